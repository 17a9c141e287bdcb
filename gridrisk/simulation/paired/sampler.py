"""State sampling for several variants of a study at once, on common random numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridrisk.consequence.evaluate import Consequences, RiskModel
from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.indices import RATIOS
from gridrisk.grid.groupings import AREAS, area_names
from gridrisk.grid.outages import UP
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.simulation.engine.estimates import Estimate, Estimator, normal_estimate
from gridrisk.simulation.engine.execution import Execution
from gridrisk.simulation.engine.joint import Joint
from gridrisk.simulation.engine.pilot import piloted_schedule, sizes_for
from gridrisk.simulation.engine.report import RunReport
from gridrisk.simulation.engine.runner import Watched, run
from gridrisk.simulation.engine.simulated import Bounds, Simulated
from gridrisk.simulation.engine.tally import Tally
from gridrisk.simulation.engine.unsampled import hidden_error
from gridrisk.simulation.paired.job import EENS_CHANGE, PairedJob
from gridrisk.simulation.paired.values import WITHOUT_NEIGHBOURS, Columns
from gridrisk.simulation.paired.variants import Union, Variant, unite
from gridrisk.simulation.sampling.budgets import Neighbours
from gridrisk.simulation.sampling.design import SamplingDesign, design_for, mixture_of
from gridrisk.simulation.sampling.draws.aim import Emphasis
from gridrisk.simulation.sampling.draws.mixture import Mixture
from gridrisk.simulation.sampling.draws.placement import Placement
from gridrisk.simulation.sampling.draws.plain import Plain, even_by_asset
from gridrisk.simulation.sampling.exact.part import ExactPart, alone_probability
from gridrisk.simulation.sampling.exact.states_tally import Recording
from gridrisk.simulation.sampling.sampler import DESIGN_TIME_SHARE

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
_FIRST_STREAM = 100
_MIN_SAMPLES = 20_000  # fewer can miss the cut sets in which the variants differ
# The values in a batch, by sample, variant and quantity. More are quicker, and take memory.
_ENTRIES_PER_BATCH = 2**21
# The share of forced outages in which the variants differ. More sharpens the difference, and blurs the totals.
_FORCED_IF_DIFFERENT = 0.4
_DIFFERENCE_MARGIN = 3  # a difference may have this many times the relative error of the risk itself
_NEGLIGIBLE_DIFFERENCE = 0.1  # of the risk; a smaller difference needs no more samples than this one
KEPT_MODELS = 128  # with their designs; more save time in a search among options, and hold more memory


@dataclass(frozen=True)
class LossStates:
    """The states that correct a variant's exact sums. They add the sum of `count` times `value` to its risk.

    The exact sums are `by_outage`, each proportional to its outage's probability, and the intact grid's `of_intact`. An
    enumerated state has -1 as its `sample`, and the peak as its hour.
    """

    states: Ints
    hours: Ints
    value: Floats
    count: Floats
    sample: Ints
    samples: int
    by_outage: Floats
    of_intact: float


@dataclass(frozen=True)
class Paired:
    """A paired run: `simulated` has each variant by itself, and `losses` the states of those that were stored."""

    joint: Joint
    simulated: tuple[Simulated, ...]
    losses: dict[int, LossStates]
    report: RunReport


class Designs:
    """The designs of the models that were last run, so that a model which comes again keeps its design."""

    def __init__(self) -> None:
        # By the model's identity; with whether it has aims.
        self._known: dict[int, tuple[SamplingDesign, bool]] = {}

    def of(
        self, model: RiskModel, settings: SimulationSettings, execution: Execution, with_aims: bool
    ) -> SamplingDesign:
        """Return a model's design, cached if it has one. `with_aims` asks for the search for cut sets too."""
        known = self._known.pop(id(model), None)
        if known is None or with_aims > known[1]:
            known = (
                design_for(Consequences(model), settings, execution, Recording(False), with_aims),
                with_aims,
            )
        self._known[id(model)] = known
        if len(self._known) > KEPT_MODELS:
            del self._known[next(iter(self._known))]
        return known[0]


class PairedSampler:
    """The sampler that runs variants on the same states. Each run draws fresh samples.

    The first of the `quantities`, which are named as in `measure`, is the risk whose error ends a run.
    """

    def __init__(
        self, settings: SimulationSettings, quantities: Sequence[str], designs: Designs | None = None
    ) -> None:
        self._settings, self._quantities, self._runs = settings, tuple(quantities), 0
        self._designs = designs or Designs()
        self.neighbours: Neighbours = "all"  # which outages of a sample the last run examined

    def run(
        self,
        models: Sequence[RiskModel],
        levels: Floats,
        contrast: Floats,
        execution: Execution,
        stored: Sequence[int] = (),
        strata: Ints | None = None,
        aims_at_last: bool = True,
        area_baseline: Ints | None = None,
    ) -> Paired:
        """Return the variants' estimates, sampled until each row of `levels`, and `contrast`, is precise enough.

        Each of those is a set of weights on the variants, such as (-1, 1) for a difference.

        Variants in different `strata`, numbered from 0, get different samples: that suits a sum over them.
        Draws are aimed for the first variant, and if so asked for the last. With an `area_baseline`, which gives each
        variant the one to compare it with, the areas are measured too. They must be the same in all.
        """
        strata = np.zeros(len(models), np.int64) if strata is None else strata
        settings, quantities = self._settings, self._quantities
        union = unite(models, counts_events=not set(quantities) <= set(WITHOUT_NEIGHBOURS))
        failing = [n for n, model in enumerate(models) if len(model.outages)]
        references = list(dict.fromkeys(failing[:1] + failing[-1:] * aims_at_last))
        aimed_bases = {union.variants[n].base for n in references}
        designing = execution.part(DESIGN_TIME_SHARE)
        designs = {
            base: self._designs.of(
                union.bases[base],
                settings,
                designing.part(1 / (len(union.bases) - done)),
                base in aimed_bases,
            )
            for done, base in enumerate(sorted(union.bases, key=aimed_bases.__contains__))
        }
        aimed = [designs[base] for base in sorted(aimed_bases)]
        on_bases = [_on_base(union, variant) for variant in union.variants]
        parts = [designs[variant.base].exact for variant in union.variants]
        means = [part.system_means(probability) for part, probability in zip(parts, on_bases, strict=True)]
        exact = np.array([[own[name] for name in quantities] for own in means])
        settled = [
            part.settled_probability(probability) for part, probability in zip(parts, on_bases, strict=True)
        ]
        # What the searches may have missed in the first and the last variant is taken to hold for all.
        unsampled = tuple(error for design in aimed for error in design.unsampled)
        searches, sizes = tuple(search for design in aimed for search in design.searches), sizes_for(settings)
        is_judged = all(search.is_judged for search in searches)

        def joint(tally: Tally) -> Joint:
            drawn = Joint.of_sums(quantities, tally.sums["sums"], tally.sums["products"], tally.samples)
            mean = drawn.mean + exact
            hidden = [hidden_error(unsampled, name, tally.samples) for name in quantities]
            in_proportion = mean / np.where(mean.any(axis=0), np.abs(mean).max(axis=0), 1)
            found = replace(drawn, mean=mean).with_common_error(in_proportion * np.hstack(hidden))
            if is_judged and tally.samples >= sizes.fewest * (strata.max() + 1):
                return found
            # So short a run cannot show that a variant has no risk: it may have as much as any other, or its bound.
            bounds = Bounds.of_states(models[0])
            most = np.array([np.max(bounds.most(models[0], name)) for name in quantities]) / max(
                tally.samples, 1
            )
            is_unseen = (mean == 0) & (np.array(settled) < 1)[:, None]
            return found.with_own_errors(
                is_unseen * np.where(mean.any(axis=0), np.abs(mean).max(axis=0), most)
            )

        def watched(tally: Tally) -> Watched:
            return Watched(
                _least_precise(joint(tally), levels, contrast, min(settled) >= 1 or bool(exact[:, 0].any()))
            )

        self._runs += 1
        slowest = max((design.budget for design in designs.values()), key=lambda budget: budget.sample_us)
        proposal = _proposal(union, designs, references, contrast)
        controls = {h: d.exact.control for h, d in designs.items()}
        self.neighbours = slowest.neighbours
        stream = settings.seed, _FIRST_STREAM + self._runs
        columns = Columns(quantities, 0 if area_baseline is None else len(area_names(models[0].groupings)))
        baseline = 0 * strata if area_baseline is None else area_baseline
        job = PairedJob(
            union, proposal, controls, slowest.neighbours, columns, stream, tuple(stored), strata, baseline
        )
        by_column = _exact_by_column(columns, union, designs, on_bases) if columns.areas else exact
        workspace = {base: design.consequences for base, design in designs.items()}
        usual = (
            _MIN_SAMPLES * (3 if strata.any() else 1) if any(design.cuts for design in aimed) else sizes.usual
        )
        sizes = sizes._replace(
            usual=usual, batch=min(sizes.batch, max(_ENTRIES_PER_BATCH // by_column.size, 16))
        )
        wanted = max((design.least_samples for design in aimed), default=0)
        schedule, _ = piloted_schedule(
            job, workspace, watched, settings, execution, slowest.sample_us * len(designs), wanted, sizes
        )
        tally, stop = run(
            job, schedule, watched, execution, {base: each.afresh() for base, each in workspace.items()}
        )
        if stop == "interrupted":
            raise KeyboardInterrupt
        found = joint(tally)
        error = max(found.std_error({quantities[0]: row}) for row in np.eye(len(models)))
        report = RunReport(
            stop,
            tally.samples,
            watched(tally),
            execution.logbook,
            sum(
                (design.exact.tally.sums.get("by_solver", np.zeros(1)) for design in designs.values()),
                tally.sums["by_solver"],
            ),
            searches,
            (float(np.max(hidden_error(unsampled, quantities[0], tally.samples))) / error) ** 2
            if error
            else 0.0,
            is_weighted=bool(proposal.parts),
        )
        largest_weight = proposal.largest_weight(all(part.is_settled.all() for part in parts))
        common = Estimator(Tally(), Tally(), 1.0, largest_weight, unsampled, is_judged)
        simulated = (
            Simulated(
                replace(
                    _alone(n, model, by_column[n], by_column[baseline[n]], tally, columns, common),
                    sampled_probability=max(1 - settled[n], 0.0),
                ),
                Bounds.of_states(model),
                report,
            )
            for n, model in enumerate(models)
        )
        losses = {n: _loss_states(n, union, parts[n], quantities[0], tally) for n in stored}
        return Paired(found, tuple(simulated), losses, report)


def _base_outages(union: Union, variant: Variant) -> Ints:
    """Return the number that each of a variant's outages has in the model that it is solved on."""
    return union.variants[variant.base].own[variant.in_union]


def _on_base(union: Union, variant: Variant) -> Floats:
    """Return a variant's probabilities by the outages of its base case."""
    count = len(union.bases[variant.base].outages)
    return np.bincount(_base_outages(union, variant), variant.probability, count).astype(float)


def _exact_by_column(
    columns: Columns, union: Union, designs: dict[int, SamplingDesign], on_bases: Sequence[Floats]
) -> Floats:
    """Return the exact part of each variant's columns, given its probabilities on its base case."""
    found = np.zeros((len(on_bases), len(columns)))
    for base, design in designs.items():
        sharing = [number for number, variant in enumerate(union.variants) if variant.base == base]
        found[sharing] = columns.exact(
            design.exact.control, design.consequences, np.array([on_bases[n] for n in sharing])
        )
    return found


def _proposal(
    union: Union, designs: dict[int, SamplingDesign], references: list[int], contrast: Floats
) -> Mixture:
    """Return the mixture from the `references`' designs, favouring outages that differ across the `contrast`."""
    plain, placed = Plain(union.process, union.probability, union.time), []
    if not references:
        return Mixture(plain)
    change = np.abs(np.sum(contrast[:, None] * union.probabilities(), axis=0)) / union.probability
    forcing = even_by_asset(union.asset, union.probability)
    if (differing := np.where(change > 1e-9, change, 0.0) * forcing).any():
        forcing = (1 - _FORCED_IF_DIFFERENT) * forcing + _FORCED_IF_DIFFERENT * differing / differing.sum()
    for variant in (union.variants[number] for number in references):
        design, base = designs[variant.base], union.variants[variant.base]
        emphasis = Emphasis(_on_base(union, variant), change[base.in_union] > 1e-9)
        placed.append((design, Placement.of(plain, design.model.outages, base.own), emphasis))
    return mixture_of(plain, forcing, placed)


def _least_precise(joint: Joint, levels: Floats, contrast: Floats, is_known: bool) -> Estimate:
    """Return whichever has the largest relative error: one of the `levels`, or the `contrast`.

    The contrast's value is replaced by a scale that gives it a looser target. A zero is imprecise unless `is_known`.
    """
    risks = [joint.combined(joint.quantities[0], row) for row in levels]
    largest = max(risk.value for risk in risks)
    if not largest and not is_known:
        return normal_estimate(np.zeros(1), np.ones(1))  # nothing seen yet is not a precise zero
    difference = joint.combined(joint.quantities[0], contrast)
    scale = _DIFFERENCE_MARGIN * np.maximum(abs(difference.value), _NEGLIGIBLE_DIFFERENCE * largest)
    return max([*risks, normal_estimate(scale, difference.std_error)], key=lambda found: found.rel_error)


def _alone(
    number: int,
    model: RiskModel,
    means: Floats,
    baseline_means: Floats,
    tally: Tally,
    columns: Columns,
    common: Estimator,
) -> Estimator:
    """Return one variant's estimator, with exact `means` by column, and all else as in the `common` one."""
    quantities = columns.quantities
    lacking = {"cost"} if model.prices is None else set()
    lacking |= set() if model.grid.demands.customers.any() else {"saidi", "saifi", "maifi"}
    column = {name: number * len(quantities) + n for n, name in enumerate(quantities) if name not in lacking}
    sums, products, hits = (tally.sums[name] for name in ("sums", "products", "hits"))
    sampled, exact = Tally(tally.samples), Tally()
    for name, n in column.items():
        sampled.add(name, np.array([[sums[n]], [products[n, n]], [hits[n]]]))
        exact.add(name, means[None, [quantities.index(name)]])
    for top, bottom in RATIOS:
        if top in column and bottom in column:
            sampled.add(f"{top}*{bottom}", products[column[top], [column[bottom]]])
    if columns.areas:
        items = slice(number * columns.areas, (number + 1) * columns.areas)
        for name, by_item in tally.sums.items():
            if name.startswith(AREAS) and name.removeprefix(AREAS).partition("*")[0] not in lacking:
                sampled.add(name, by_item[..., items])
        exact.sums |= {AREAS + name: means[None, columns.of_area(name)] for name in column}
        exact.add(EENS_CHANGE, (means - baseline_means)[None, columns.of_area("eens")])
    return replace(common, exact=exact, sampled=sampled)


def _loss_states(number: int, union: Union, exact: ExactPart, quantity: str, tally: Tally) -> LossStates:
    """Return a stored variant's drawn states, then its enumerated ones, with the sums that they correct."""
    variant, first_order = union.variants[number], exact.control.first_order
    on_base, none = _base_outages(union, variant), np.zeros(len(exact.is_settled) - 1)
    worth = (
        exact.alone.get(quantity, none)[on_base]
        * alone_probability(variant.process, variant.probability)[:-1]
    )
    losses, outages = tally.records[f"losses.{number}"], tally.records[f"outages.{number}"]
    singles = np.flatnonzero(worth)
    sample, of_sample, outage = losses["sample"], outages["sample"], outages["outage"]
    column = np.arange(len(outage)) - np.searchsorted(of_sample, of_sample)
    states = np.full((len(sample) + len(singles), column.max(initial=0) + 1), UP, np.int32)
    states[np.searchsorted(sample, of_sample), column], states[len(sample) :, 0] = outage, singles
    ones = np.ones(len(singles), np.int64)
    return LossStates(
        states,
        np.concatenate([losses["hour"], ones * exact.control.model.grid.peak_hour]),
        np.concatenate([losses["value"] / tally.samples, worth[singles]]),
        np.concatenate([losses["count"], ones]),
        np.concatenate([sample, -ones]),
        tally.samples,
        (first_order.per_probability.get(quantity, none) if first_order else none)[on_base]
        * variant.probability,
        exact.intact.get(quantity, 0.0),
    )
