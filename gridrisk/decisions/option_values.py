"""What sets of options are worth: each is a variant of the study in each year, and all meet the same random numbers."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from gridrisk.core.arrays import Floats
from gridrisk.core.indices import ASSET_COST
from gridrisk.core.work import uncounted_work
from gridrisk.decisions.side_by_side import SideBySide, side_by_side
from gridrisk.decisions.works import Terms
from gridrisk.fleet.service_life import is_dated, service_span_years
from gridrisk.inputs.edits import variant
from gridrisk.inputs.gather import Inputs
from gridrisk.inputs.option import PricedEdits
from gridrisk.preparation.model import Prepared, conditions_at, prepare
from gridrisk.preparation.over_time import grid_changes
from gridrisk.simulation.engine.estimates import Estimate
from gridrisk.simulation.engine.execution import Execution

Built = frozenset[int]  # the numbers of some options
Case = tuple[Built, float]  # those that stand, and the years ahead
NOTHING: Built = frozenset()
TODAY: Case = NOTHING, 0.0
MOST_GAP_YEARS = (
    5  # between simulated years. A shorter one follows a curve better, and costs variants in proportion
)
_KEPT_CASES = 64  # as prepared studies; more save time in a search, and hold more memory


@dataclass(frozen=True)
class Valued:
    """A run of some cases side by side."""

    cases: dict[Case, int]
    found: SideBySide

    def factors(self, weights: Counter[Case]) -> Floats:
        """Return the weights by variant."""
        return np.bincount(
            [self.cases[case] for case in weights], list(weights.values()), len(self.cases)
        ).astype(float)

    def of(self, quantity: str, weights: Counter[Case]) -> Estimate:
        """Return the weighted sum of a quantity, such as "eens", over cases."""
        return self.found.joint.combined(quantity, self.factors(weights))

    def asset_cost(self, weights: Counter[Case]) -> float:
        """Return the weighted sum of `asset_cost_per_year`."""
        costs = [own[ASSET_COST].value[0] if ASSET_COST in own else 0.0 for own in self.found.estimates]
        return float(np.sum(self.factors(weights) * costs))


class OptionValues:
    """Turns sets of options into weighted cases, and runs them."""

    def __init__(self, inputs: Inputs, options: Sequence[PricedEdits], terms: Terms) -> None:
        self.inputs, self.options, self.terms = inputs, options, terms
        self.gain_alone: dict[int, float] = {}  # by option, as far as a search has found it
        self.prepared = lru_cache(_KEPT_CASES)(self._prepared)
        self._inputs_with = lru_cache(_KEPT_CASES)(
            lambda built: variant(inputs, [options[n].edits for n in sorted(built)])
        )
        with_assets = [frozenset([n]) for n, option in enumerate(options) if option.edits.assets]
        studies = [self._inputs_with(built) for built in (NOTHING, *with_assets)]
        self.is_steady = not any(grid_changes(each) or _ages(each, terms.horizon_years) for each in studies)
        self._breaks = sorted({0, terms.horizon_years, *_dated_years(studies, terms.horizon_years)})

    def _prepared(self, case: Case) -> Prepared:
        return prepare(self._inputs_with(case[0]), case[1])

    def price(self, built: Iterable[int]) -> float:
        """Return the discounted price of these options."""
        return sum(
            self.options[n].cost * float(self.terms.discount(np.array(self.options[n].wait_years)))
            for n in built
        )

    def over_horizon(self, built: Built) -> Counter[Case]:
        """Return the cases, with weights, whose sum is the discounted one over the years of the horizon.

        Between the years in which something is built or retired, a few are simulated and the others interpolated.
        """
        weights: Counter[Case] = Counter()
        discount = self.terms.discount(self.terms.middles)
        for start, end in pairwise(sorted({*self._breaks, *(self.options[n].wait_years for n in built)})):
            standing, years = (
                frozenset(n for n in built if self.options[n].wait_years <= start),
                np.arange(start, end),
            )
            knots = np.unique([start, *years[years % MOST_GAP_YEARS == 0], end - 1])
            for knot, one in zip(knots.tolist(), np.eye(len(knots)), strict=True):
                weight = float(np.sum(discount[years] * np.interp(years, knots, one)))
                weights[standing, 0.0 if self.is_steady else knot + 0.5] += weight  # type: ignore[assignment]
        return weights

    def saved(self, built: Built, against: Built = NOTHING) -> Counter[Case]:
        """Return the weights of what one set saves against another over the horizon."""
        weights = self.over_horizon(against)
        weights.subtract(self.over_horizon(built))
        return weights

    def run(self, cases: Iterable[Case], last: Built, execution: Execution, is_whole: bool) -> Valued:
        """Run today, these cases and those of `last`. If not `is_whole`, only energy and cost are measured."""
        final = max(self.over_horizon(last), key=lambda case: (len(case[0]), case[1]))
        listed = dict.fromkeys(
            [TODAY, *(case for case in (*cases, *self.over_horizon(last)) if case != final), final]
        )
        with uncounted_work():  # workers do some of it, so the count would depend on their number
            variants = [self.prepared(case) for case in listed]
            found = side_by_side(variants, execution, slice(1), *(() if is_whole else [("eens", "cost")]))
        return Valued({case: number for number, case in enumerate(listed)}, found)


def _ages(inputs: Inputs, years: int) -> bool:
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
            found |= {
                int(np.ceil(min(max(end - 0.5, 0), horizon_years)))
                for end in service_span_years(device, as_of)
            }
    return found
