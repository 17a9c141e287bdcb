"""The value of sets of options. Each is a variant of the study in each year, on common random numbers."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.interpolate import make_interp_spline

from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.indices import ASSET_COST
from gridrisk.core.work import uncounted_work
from gridrisk.decisions.works import Terms
from gridrisk.fleet.service_life import is_dated, service_span_years
from gridrisk.inputs.designs import keeps_network
from gridrisk.inputs.edits import variant
from gridrisk.inputs.gather import Inputs
from gridrisk.inputs.option import PricedEdits
from gridrisk.inputs.option_dates import first_year_from
from gridrisk.preparation.model import Prepared, conditions_at, prepare
from gridrisk.preparation.over_time import grid_changes
from gridrisk.simulation.engine.estimates import Estimate, normal_estimate
from gridrisk.simulation.engine.execution import Execution
from gridrisk.simulation.paired.sampler import KEPT_MODELS, Designs
from gridrisk.simulation.paired.values import WITHOUT_NEIGHBOURS
from gridrisk.studies.side_by_side import SideBySide, side_by_side

Built = frozenset[int]  # the numbers of some options
Case = tuple[Built, float]  # those that stand, and the years ahead
NOTHING: Built = frozenset()
TODAY: Case = NOTHING, 0.0
# Between simulated years. A shorter gap follows a curve better, and costs variants in proportion.
_GAPS_YEARS = (5, 3, 2, 1)
# Smaller values of these two give a surer choice, for more years and samples. Chosen by judgement.
# Of the discounted risk: what interpolation may miss, year by year, however small rel_error is.
_MIN_MISFIT = 0.02
# On rel_error: sets that differ by less than common random numbers then show do alike.
_CHOICE_ERROR_FACTOR = 2


@dataclass(frozen=True)
class Valued:
    """A paired run of some cases. `cases` gives each one's number among the variants in `found`."""

    cases: dict[Case, int]
    found: SideBySide

    def factors(self, weights: Counter[Case]) -> Floats:
        """Return the weights of cases as an array by variant of the run."""
        return np.bincount(
            [self.cases[case] for case in weights], list(weights.values()), len(self.cases)
        ).astype(float)

    def of(self, quantity: str, weights: Counter[Case]) -> Estimate:
        """Return the weighted sum of a quantity, such as "eens", over cases; zero if it was not measured."""
        if quantity not in self.found.joint.quantities:
            return normal_estimate(0.0, 0.0)
        return self.found.joint.combined(quantity, self.factors(weights))

    def asset_cost(self, weights: Counter[Case]) -> float:
        """Return the weighted sum of `asset_cost_per_year`."""
        costs = [own[ASSET_COST].value[0] if ASSET_COST in own else 0.0 for own in self.found.estimates]
        return float(np.sum(self.factors(weights) * costs))


class OptionValues:
    """The valuation of sets of options, which turns them into weighted cases and runs those."""

    def __init__(self, inputs: Inputs, options: Sequence[PricedEdits], terms: Terms) -> None:
        self.inputs, self.options, self.terms = inputs, options, terms
        self.designs, own = Designs(), inputs.study.simulation
        # With another seed, the samples that make the choice have no part in its figures.
        rough = {"rel_error": _CHOICE_ERROR_FACTOR * own.rel_error, "seed": own.seed + 1}
        self._choice_settings = own.model_copy(update=rough)
        self.prepared = lru_cache(KEPT_MODELS)(self._prepared)
        self._inputs_with = lru_cache(KEPT_MODELS)(
            lambda built: variant(inputs, [options[n].edits for n in sorted(built)])
        )
        with_assets = [frozenset([n]) for n, option in enumerate(options) if option.edits.assets]
        studies = [self._inputs_with(built) for built in (NOTHING, *with_assets)]
        self.gap_years = _GAPS_YEARS[0]
        self.is_steady = not any(grid_changes(each) or _ages(each, terms.horizon_years) for each in studies)
        # All sets have the same simulated years, or the whole system's error of interpolation would count as a saving.
        built_in = {option.wait_years for option in options}
        self._breaks = sorted(
            {0, terms.horizon_years, *built_in, *_dated_years(studies, terms.horizon_years)}
        )

    def _prepared(self, case: Case) -> Prepared:
        """Return the study for a case. It shares the compiled network if the options leave that as it is."""
        is_shared = case[0] and all(keeps_network(self.options[n].edits, self.inputs) for n in case[0])
        network = self.prepared((NOTHING, case[1])).network if is_shared else None
        return prepare(self._inputs_with(case[0]), case[1], network, is_mid_year=case[1] > 0)

    def follow_growth(self, quantity: str, execution: Execution) -> None:
        """Narrow `gap_years` until the risk with nothing built is interpolated well between the simulated years.

        It runs every year once, and only if load grows. Load that outgrows a rating puts a kink in the risk.
        """
        load = self.inputs.study.load
        if not any(map(np.any, (load.growth_percent_per_year, *load.area_growth_percent_per_year.values()))):
            return
        cases = [(NOTHING, middle) for middle in self.terms.middles.tolist()]
        run, discount = self.run(cases, NOTHING, execution, False), self.terms.discount(self.terms.middles)
        risk = np.array([run.of(quantity, Counter([case])).value[0] for case in cases])
        allowed = max(_MIN_MISFIT, self.inputs.study.simulation.rel_error) * np.sum(discount * risk)
        for gap_years in _GAPS_YEARS:
            self.gap_years = gap_years
            fitted = np.concatenate([shares @ risk[knots] for _, knots, shares in self._stretches()])
            if np.sum(discount * np.abs(fitted - risk)) <= allowed:
                return

    def _stretches(self) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Yield for each span in which nothing is built or retired: its years, the simulated ones, and their weights.

        The weights interpolate, and are by year and simulated year.
        """
        for start, end in pairwise(self._breaks):
            years = np.arange(start, end)
            knots = np.unique([start, *years[years % self.gap_years == 0], end - 1])
            degree = min(len(knots) - 1, 3)  # wear-out is far from straight
            yield years, knots, make_interp_spline(knots, np.eye(len(knots)), degree)(years)

    def price(self, built: Iterable[int]) -> float:
        """Return the discounted price of these options."""
        return sum(
            (self.options[n].cost - self.options[n].refund)
            * float(self.terms.discount(np.array(self.options[n].wait_years)))
            for n in built
        )

    def over_horizon(self, built: Built) -> Counter[Case]:
        """Return weights by case, such that the weighted sum of a yearly quantity is its present value for this set.

        Between the years in which something is built or retired, a few are simulated and the others interpolated.
        """
        weights: Counter[Case] = Counter()
        discount = self.terms.discount(self.terms.middles)
        for years, knots, shares in self._stretches():
            standing = frozenset(n for n in built if self.options[n].wait_years <= years[0])
            for knot, weight in zip(knots.tolist(), (discount[years] @ shares).tolist(), strict=True):
                weights[standing, 0.0 if self.is_steady else knot + 0.5] += weight
        return weights

    def saved(self, built: Built, against: Built = NOTHING) -> Counter[Case]:
        """Return weights by case that give the present value of what the set `built` saves against another."""
        weights = self.over_horizon(against)
        weights.subtract(self.over_horizon(built))
        return weights

    def in_year(self, built: Built, year: int) -> Prepared:
        """Return the study in the middle of a year, from 0, with those of these options that stand by then."""
        standing = frozenset(n for n in built if self.options[n].wait_years <= year)
        return self.prepared((standing, 0.0 if self.is_steady else year + 0.5))

    def run(self, cases: Iterable[Case], last: Built, execution: Execution, is_final: bool) -> Valued:
        """Return a paired run of today, these cases, and the set `last` over the horizon.

        Unless it `is_final`, it only serves the choice: it has another seed, and as many samples as the first such run.
        """
        final = max(self.over_horizon(last), key=lambda case: (len(case[0]), case[1]))
        listed = dict.fromkeys(
            [TODAY, *(case for case in (*cases, *self.over_horizon(last)) if case != final), final]
        )
        with uncounted_work():  # workers do some of it, so the count would depend on their number
            variants = [self.prepared(case) for case in listed]
            if self.inputs.study.simulation.method != "sequential":
                self.designs.of(variants[0].model, self.inputs.study.simulation, execution.part(0.5), True)
            found = side_by_side(
                variants,
                execution,
                slice(1),
                WITHOUT_NEIGHBOURS if is_final else ("eens", "cost"),
                settings=None if is_final else self._choice_settings,
                designs=self.designs,
                aims_at_last=is_final or not self.is_steady,
            )
        self._choice_settings = self._choice_settings.model_copy(
            update={"samples": self._choice_settings.samples or found.trust.diagnostics["samples"]}
        )
        return Valued({case: number for number, case in enumerate(listed)}, found)


def _ages(inputs: Inputs, years: int) -> bool:
    """Return whether any asset's failure modes, rates or chance of sticking differ after so many years."""
    pairs = zip(inputs.conditions, conditions_at(inputs, years), strict=True)
    return any(
        (now.modes, now.stuck_probability, now.all_failures_per_year)
        != (then.modes, then.stuck_probability, then.all_failures_per_year)
        for now, then in pairs
    )


def _dated_years(studies: Iterable[Inputs], horizon_years: int) -> set[int]:
    """Return the first years, from 0, in whose middle an asset has entered or left service."""
    found = set()
    for inputs in studies:
        as_of = inputs.study.as_of
        assert as_of is not None
        for device in (asset.equipment for asset in inputs.assets if is_dated(asset.equipment, as_of)):
            found |= {first_year_from(min(end, horizon_years)) for end in service_span_years(device, as_of)}
    return found
