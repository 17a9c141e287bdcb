"""State sampling for several variants of a study at once, on common random numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridrisk.consequence.evaluate import Consequences, RiskModel
from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.indices import RATIOS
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
from gridrisk.simulation.paired.job import PairedJob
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

_FIRST_STREAM = 100
_LEAST_SAMPLES = 20_000  # fewer can miss the cut sets in which the variants differ
_ENTRIES_PER_BATCH = 2**21  # of values by sample, variant and quantity
_FORCED_IF_DIFFERENT = 0.4  # of the forced outages are those in which the variants differ
_DIFFERENCE_MARGIN = 3  # a difference may have this many times the relative error of the risk itself
_NEGLIGIBLE_DIFFERENCE = 0.1  # of the risk; a smaller difference needs no more samples than this one


@dataclass(frozen=True)
class LossStates:
    """A variant's states that add to its risk, which is the sum of `count` times `value`.

    An enumerated state has no `sample` (-1), and the peak as its hour. The states only correct a sum: of what goes
    with the probability of each outage, and of the intact grid's own risk.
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


class PairedSampler:
    """Each run draws fresh samples. A model that comes again keeps its design.

    The first of the `quantities`, which are named as in `measure`, is the risk whose error ends a run.
    """

    def __init__(self, settings: SimulationSettings, quantities: Sequence[str]) -> None:
        self._settings, self._quantities, self._runs = settings, tuple(quantities), 0
        self.neighbours: Neighbours = "all"  # which outages of a sample the last run examined
        self._designs: dict[
            int, tuple[SamplingDesign, bool]
        ] = {}  # by the model's identity; with whether it has aims

    def _design(self, model: RiskModel, execution: Execution, with_aims: bool) -> SamplingDesign:
        """Return a model's design. Only the variants that draws are aimed for need a search."""
        if id(model) not in self._designs or with_aims > self._designs[id(model)][1]:
            design = design_for(Consequences(model), self._settings, execution, Recording(False), with_aims)
            self._designs[id(model)] = design, with_aims
        return self._designs[id(model)][0]

    def run(
        self,
        models: Sequence[RiskModel],
        levels: Floats,
        contrast: Floats,
        execution: Execution,
        stored: Sequence[int] = (),
        strata: Ints | None = None,
    ) -> Paired:
        """Go on until each row of `levels`, and `contrast`, is precise enough. Both weigh the variants.

        Variants in different `strata`, numbered from 0, get different samples: that suits a sum over them.
        """
        strata = np.zeros(len(models), np.int64) if strata is None else strata
        settings, quantities, union = self._settings, self._quantities, unite(models)
        failing = [n for n, model in enumerate(models) if len(model.outages)]
        references = list(dict.fromkeys(failing[:1] + failing[-1:]))  # the variants that draws are aimed for
        aimed_hosts = {union.variants[n].host for n in references}
        designing = execution.part(DESIGN_TIME_SHARE)
        designs = {
            host: self._design(
                union.hosts[host], designing.part(1 / (len(union.hosts) - done)), host in aimed_hosts
            )
            for done, host in enumerate(sorted(union.hosts, key=aimed_hosts.__contains__))
        }
        aimed = [designs[host] for host in sorted(aimed_hosts)]
        on_hosts = [_on_host(union, variant) for variant in union.variants]
        parts = [designs[variant.host].exact for variant in union.variants]
        means = [part.system_means(probability) for part, probability in zip(parts, on_hosts, strict=True)]
        exact = np.array([[own[name] for name in quantities] for own in means])
        settled = [
            part.settled_probability(probability) for part, probability in zip(parts, on_hosts, strict=True)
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
        job = PairedJob(
            union, proposal, controls, slowest.neighbours, quantities, stream, tuple(stored), strata
        )
        workspace = {host: design.consequences for host, design in designs.items()}
        usual = (
            _LEAST_SAMPLES * (3 if strata.any() else 1)
            if any(design.cuts for design in aimed)
            else sizes.usual
        )
        sizes = sizes._replace(usual=usual, batch=min(sizes.batch, max(_ENTRIES_PER_BATCH // exact.size, 16)))
        wanted = max((design.least_samples for design in aimed), default=0)
        schedule, _ = piloted_schedule(
            job, workspace, watched, settings, execution, slowest.sample_us * len(designs), wanted, sizes
        )
        tally, stop = run(
            job, schedule, watched, execution, {host: each.afresh() for host, each in workspace.items()}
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
                    _alone(n, model, means[n], tally, quantities, common),
                    sampled_probability=max(1 - settled[n], 0.0),
                ),
                Bounds.of_states(model),
                report,
            )
            for n, model in enumerate(models)
        )
        losses = {n: _loss_states(n, union, parts[n], quantities[0], tally) for n in stored}
        return Paired(found, tuple(simulated), losses, report)


def _host_outages(union: Union, variant: Variant) -> Ints:
    """Return the number that each of a variant's outages has in the model that it is solved on."""
    return union.variants[variant.host].own[variant.in_union]


def _on_host(union: Union, variant: Variant) -> Floats:
    """Return a variant's probabilities by the outages of the model that it is solved on."""
    count = len(union.hosts[variant.host].outages)
    return np.bincount(_host_outages(union, variant), variant.probability, count).astype(float)


def _proposal(
    union: Union, designs: dict[int, SamplingDesign], references: list[int], contrast: Floats
) -> Mixture:
    """Return the mixture that suits these variants, and forces the outages on which `contrast` turns."""
    plain, placed = Plain(union.process, union.probability, union.time), []
    if not references:
        return Mixture(plain)
    change = np.abs(np.sum(contrast[:, None] * union.probabilities(), axis=0)) / union.probability
    forcing = even_by_asset(union.asset, union.probability)
    if (differing := np.where(change > 1e-9, change, 0.0) * forcing).any():
        forcing = (1 - _FORCED_IF_DIFFERENT) * forcing + _FORCED_IF_DIFFERENT * differing / differing.sum()
    for variant in (union.variants[number] for number in references):
        design, host = designs[variant.host], union.variants[variant.host]
        emphasis = Emphasis(_on_host(union, variant), change[host.in_union] > 1e-9)
        placed.append((design, Placement.of(plain, design.model.outages, host.own), emphasis))
    return mixture_of(plain, forcing, placed)


def _least_precise(joint: Joint, levels: Floats, contrast: Floats, is_known: bool) -> Estimate:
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
    means: dict[str, float],
    tally: Tally,
    quantities: tuple[str, ...],
    common: Estimator,
) -> Estimator:
    """Return one variant's estimator, with these exact `means`, and all else as in the `common` one."""
    lacking = {"cost"} if model.prices is None else set()
    lacking |= set() if model.grid.demands.customers.any() else {"saidi", "saifi", "maifi"}
    column = {name: number * len(quantities) + n for n, name in enumerate(quantities) if name not in lacking}
    sums, products, hits = (tally.sums[name] for name in ("sums", "products", "hits"))
    sampled, exact = Tally(tally.samples), Tally()
    for name, n in column.items():
        sampled.add(name, np.array([[sums[n]], [products[n, n]], [hits[n]]]))
        exact.add(name, np.array([[means[name]]]))
    for top, bottom in RATIOS:
        if top in column and bottom in column:
            sampled.add(f"{top}*{bottom}", products[column[top], [column[bottom]]])
    return replace(common, exact=exact, sampled=sampled)


def _loss_states(number: int, union: Union, exact: ExactPart, quantity: str, tally: Tally) -> LossStates:
    """Return a stored variant's drawn states, then its enumerated ones, with the sums that they correct."""
    variant, first_order = union.variants[number], exact.control.first_order
    on_host, none = _host_outages(union, variant), np.zeros(len(exact.is_settled) - 1)
    worth = (
        exact.alone.get(quantity, none)[on_host]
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
        (first_order.per_probability.get(quantity, none) if first_order else none)[on_host]
        * variant.probability,
        exact.intact.get(quantity, 0.0),
    )
