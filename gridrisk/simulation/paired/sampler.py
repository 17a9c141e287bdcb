"""State sampling for several variants of a study at once, on common random numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridrisk.consequence.evaluate import Consequences, RiskModel
from gridrisk.consequence.states import looked_up
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.indices import RATIOS
from gridrisk.grid.outages import UP
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.simulation.engine.estimates import Estimate, Estimator, normal_estimate
from gridrisk.simulation.engine.joint import Joint
from gridrisk.simulation.engine.runner import Execution, Schedule, Stop, Watched, run
from gridrisk.simulation.engine.simulated import Bounds, SearchReport, Simulated
from gridrisk.simulation.engine.tally import Tally
from gridrisk.simulation.engine.unmet import HiddenError
from gridrisk.simulation.paired.job import PairedJob
from gridrisk.simulation.paired.known import Known, enumerated_part, radial_part
from gridrisk.simulation.paired.shared_model import SharedModel, radial_proposal, shared_proposal
from gridrisk.simulation.paired.variants import Union, unite
from gridrisk.simulation.sampling.budgets import radial_schedule, schedule_for
from gridrisk.simulation.sampling.enumeration import Enumerated
from gridrisk.simulation.sampling.proposal import Proposal
from gridrisk.simulation.sampling.radial.mixture import Mixture
from gridrisk.simulation.sampling.radial.survey import RadialSurvey
from gridrisk.simulation.sampling.tuning import Tuned

_FIRST_STREAM = 100
_LEAST_SAMPLES = 20_000  # fewer can miss the states in which the variants differ
_ENTRIES_PER_BATCH = 2**21
_DIFFERENCE_MARGIN = 3  # a difference may have this many times the relative error of the risk itself
_NEGLIGIBLE_DIFFERENCE = 0.1  # of the risk; a smaller difference needs no more samples than this one


@dataclass(frozen=True)
class LossStates:
    """A variant's states that add to its risk, which is the sum of `count` times `value`.

    An enumerated state has no `sample` (-1), and the peak as its hour. Under radial sampling, the states only correct
    a sum: of what goes with the probability of each outage, and of the intact grid's own risk.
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
    """`simulated` has each variant by itself, and `losses` the states of those that were stored."""

    joint: Joint
    simulated: tuple[Simulated, ...]
    losses: dict[int, LossStates]
    samples: int
    stop: Stop
    unsolved: int
    searches: tuple[SearchReport, ...]


class _Design(NamedTuple):
    """What a run sums, and how it draws the rest. `singles` marks the states that no sample counts for."""

    known: list[Known]
    singles: Bools
    proposal: Proposal | Mixture
    schedule: Schedule
    surveys: Sequence[Tuned | RadialSurvey]


_Anchors = list[tuple[int, SharedModel]]


class PairedSampler:
    """Each run draws fresh samples. A model that comes again is not tuned or enumerated again.

    The first of the `quantities`, which are named as in `measure`, is the risk whose error ends a run.
    """

    def __init__(self, settings: SimulationSettings, execution: Execution, quantities: Sequence[str]) -> None:
        self._settings, self._execution, self._quantities = settings, execution, tuple(quantities)
        self._hosts: dict[int, SharedModel] = {}
        self._runs = 0

    def _host(self, model: RiskModel) -> SharedModel:
        if id(model) not in self._hosts:
            self._hosts[id(model)] = SharedModel(model, self._settings, self._quantities)
        return self._hosts[id(model)]

    def consequences(self, model: RiskModel) -> Consequences:
        return self._host(model).consequences

    def run(
        self,
        models: Sequence[RiskModel],
        levels: Floats,
        contrast: Floats,
        stored: Sequence[int] = (),
        strata: Ints | None = None,
    ) -> Paired:
        """Goes on until each row of `levels`, and `contrast`, is precise enough. Both weigh the variants.

        Variants in different `strata`, numbered from 0, get different samples: that suits a sum over them.
        """
        strata = np.zeros(len(models), np.int64) if strata is None else strata
        settings, union = self._settings, unite(models)
        hosts = {number: self._host(model) for number, model in union.hosts.items()}
        failing = [n for n, model in enumerate(models) if len(model.outages)]
        anchors = [(n, hosts[union.variants[n].host]) for n in dict.fromkeys(failing[:1] + failing[-1:])]
        is_radial = all(host.is_radial for host in hosts.values())
        design = (
            self._radial(union, hosts, anchors)
            if is_radial
            else self._general(union, hosts, anchors, contrast, strata)
        )
        known, proposal, singles = design.known, design.proposal, design.singles
        exact = np.array([part.total for part in known])
        # What the searches may have missed in the first and the last variant is taken to hold for all.
        unmet = tuple(part for one in design.surveys for part in one.unmet)
        self._runs += 1

        def joint(tally: Tally) -> Joint:
            drawn = Joint.of_sums(self._quantities, tally.sums["sums"], tally.sums["products"], tally.samples)
            hidden = [Estimator(Tally(), tally, unmet=unmet).hidden_error(name) for name in self._quantities]
            mean = drawn.mean + exact
            in_proportion = mean / np.where(mean.any(axis=0), np.abs(mean).max(axis=0), 1)
            return replace(drawn, mean=mean).with_common_error(in_proportion * np.hstack(hidden))

        largest_batch = min(design.schedule.largest_batch, max(_ENTRIES_PER_BATCH // exact.size, 16))
        schedule = replace(design.schedule, largest_batch=largest_batch)
        residuals = {number: host.summed.residuals for number, host in hosts.items() if is_radial}
        stream = settings.seed, _FIRST_STREAM + self._runs
        is_known = all(part.probability >= 1 for part in known) or bool(exact[:, 0].any())
        tally, stop = run(
            PairedJob(
                union,
                proposal,
                Enumerated(singles, 0.0),
                self._quantities,
                stream,
                tuple(stored),
                strata,
                residuals,
            ),
            schedule,
            lambda tally: Watched(_least_precise(joint(tally), levels, contrast, is_known)),
            self._execution,
            {number: host.consequences for number, host in hosts.items()},
        )
        if stop == "interrupted":
            raise KeyboardInterrupt
        largest = proposal.largest_weight(bool(singles.all()))
        notes = sum((host.notes for host in hosts.values()), tally)
        return Paired(
            joint(tally),
            tuple(
                _alone(number, model, known[number], tally, self._quantities, largest, stop, unmet, is_radial)
                for number, model in enumerate(models)
            ),
            {number: _loss_states(number, models[number], known[number], tally) for number in stored},
            tally.samples,
            stop,
            int(notes.sums["unsolved"][0]),
            tuple(one.search for one in design.surveys if one.search),
        )

    def _general(
        self, union: Union, hosts: dict[int, SharedModel], anchors: _Anchors, contrast: Floats, strata: Ints
    ) -> _Design:
        singles = np.all(
            [
                np.append(looked_up(host.singles[:-1], union.variants[n].own, True), host.singles[-1])
                for n, host in hosts.items()
            ],
            axis=0,
        )
        singles &= singles[-1]
        known = [enumerated_part(variant, union, hosts[variant.host], singles) for variant in union.variants]
        proposal = Proposal.plain(union.process, union.probability, union.time)
        if anchors and self._settings.variance_reduction == "auto":
            proposal = shared_proposal(union, anchors, contrast, singles)
        batch = min(host.batch for host in hosts.values())
        slowest = min(hosts.values(), key=lambda host: host.batch).consequences
        schedule = schedule_for(slowest, self._settings, len(union.process), 0)
        least = max(schedule.least, min(_LEAST_SAMPLES * (3 if strata.any() else 1), 2 * batch))
        tuned = list({id(host): host.tuned for _, host in anchors}.values())
        return _Design(known, singles, proposal, replace(schedule, first_batch=None, least=least), tuned)

    def _radial(self, union: Union, hosts: dict[int, SharedModel], anchors: _Anchors) -> _Design:
        known = [
            radial_part(variant, union, hosts[variant.host], self._quantities) for variant in union.variants
        ]
        surveys = list({id(host): host.survey for _, host in anchors}.values())
        least, batch = (
            max(survey.least_samples for survey in surveys),
            min(host.summed.batch for host in hosts.values()),
        )
        schedule, none = (
            radial_schedule(self._settings, least, batch),
            np.zeros(len(union.process) + 1, dtype=bool),
        )
        return _Design(known, none, radial_proposal(union, anchors), schedule, surveys)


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
    known: Known,
    tally: Tally,
    quantities: tuple[str, ...],
    largest_weight: float,
    stop: Stop,
    unmet: tuple[HiddenError, ...],
    is_residual: bool,
) -> Simulated:
    lacking = {"cost"} if model.prices is None else set()
    lacking |= set() if model.grid.demands.customers.any() else {"saidi", "saifi", "maifi"}
    column = {name: number * len(quantities) + n for n, name in enumerate(quantities) if name not in lacking}
    sums, products, hits = (tally.sums[name] for name in ("sums", "products", "hits"))
    sampled, exact = Tally(tally.samples), Tally()
    for name, n in column.items():
        sampled.add(name, np.array([[sums[n]], [products[n, n]], [hits[n]]]))
        exact.add(name, known.total[None, [quantities.index(name)]])
    for top, bottom in RATIOS:
        if top in column and bottom in column:
            sampled.add(f"{top}*{bottom}", products[column[top], [column[bottom]]])
    estimator = Estimator(exact, sampled, max(1 - known.probability, 0.0), largest_weight, unmet, is_residual)
    return Simulated(estimator, tally.samples, stop, Bounds.of_states(model))


def _loss_states(number: int, model: RiskModel, known: Known, tally: Tally) -> LossStates:
    losses, outages = tally.records[f"losses.{number}"], tally.records[f"outages.{number}"]
    sample, of_sample, outage = losses["sample"], outages["sample"], outages["outage"]
    column = np.arange(len(outage)) - np.searchsorted(of_sample, of_sample)
    states = np.full((len(sample) + len(known.states), column.max(initial=0) + 1), UP, np.int32)
    states[np.searchsorted(sample, of_sample), column] = outage
    states[len(sample) :, :1] = known.states
    ones = np.ones(len(known.states), np.int64)
    return LossStates(
        states,
        np.concatenate([losses["hour"], ones * model.grid.peak_hour]),
        np.concatenate([losses["value"] / tally.samples, known.worth]),
        np.concatenate([losses["count"], ones]),
        np.concatenate([sample, -ones]),
        tally.samples,
        known.by_outage,
        known.of_intact,
    )
