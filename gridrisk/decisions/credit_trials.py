"""Fixed random states, or years, on which a system is solved again and again as load or firm capacity is added.

As in any sampled run, each variant's single outages are summed exactly, and the states count for the rest.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gridrisk.consequence.dc.solver import FAILED
from gridrisk.consequence.evaluate import Consequences, RiskModel
from gridrisk.consequence.model import SOLVED_BY
from gridrisk.consequence.states import distinct
from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.load_uncertainty import with_own_load_series
from gridrisk.grid.model import CONSTANT
from gridrisk.grid.outages import without_losing
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.simulation.engine.execution import Execution
from gridrisk.simulation.engine.pilot import piloted_schedule
from gridrisk.simulation.engine.report import SearchReport
from gridrisk.simulation.engine.tally import Tally, record_of
from gridrisk.simulation.engine.unsampled import HiddenError, hidden_error
from gridrisk.simulation.engine.workers import Batch, batches_in_order
from gridrisk.simulation.paired.values import Columns
from gridrisk.simulation.sampling.design import SamplingDesign, design_for
from gridrisk.simulation.sampling.draws.mixture import Mixture
from gridrisk.simulation.sampling.exact.control import ControlVariate
from gridrisk.simulation.sampling.exact.part import ExactPart, exact_part
from gridrisk.simulation.sampling.exact.patterns import patterns_of
from gridrisk.simulation.sampling.exact.states_tally import Recording
from gridrisk.simulation.sequential.intervals import Spans, maybe_losing
from gridrisk.simulation.sequential.job import SequentialJob
from gridrisk.simulation.sequential.missed import rare_events
from gridrisk.simulation.sequential.runs import year_sizes, year_work_us
from gridrisk.simulation.sequential.storage import losing_intervals

# More memory holds more trials, for a more precise credit. Larger groups of batches may overshoot it more. Chosen by
# judgement.
_MAX_KEPT_BYTES = 500e6
_BATCHES_AT_ONCE = 16  # between looks at the memory
# The label that keeps these random numbers apart from others of the same seed.
_STREAM = 15
# Of the time that is left, for one variant's exact sums; a round has some fifteen variants.
_SUMMING_TIME_SHARE = 0.03
_ENERGY = Columns(("eens",))


class Variant(NamedTuple):
    """A system with the elements and `mw` more load, or with `mw` of firm capacity in their place."""

    has_elements: bool
    mw: float


WITH, WITHOUT = Variant(True, 0.0), Variant(False, 0.0)


class Systems:
    """The builder of each `Variant` of one risk model. `sources` are the elements' rows in `grid.sources`."""

    def __init__(self, model: RiskModel, sources: Ints, capacity_mw: Floats) -> None:
        grid, self._is_load = with_own_load_series(model.grid)
        self._model, self._sources = replace(model, grid=grid, more_groupings=()), sources
        self._firm_outages = without_losing(model.outages, grid.first_source + sources)
        self._share, self.capacity_mw = capacity_mw / capacity_mw.sum(), float(capacity_mw.sum())

    def model(self, variant: Variant) -> RiskModel:
        """Return the risk model of one variant."""
        grid = self._model.grid
        if variant.has_elements:
            # Each load takes its share of the year's energy, the same in every hour.
            means = grid.series[-1] * self._is_load
            added = means * variant.mw / (grid.demands.p_mw @ means[grid.demands.series])
            return replace(self._model, grid=replace(grid, series=grid.series + added))
        capacity_mw, series = grid.sources.capacity_mw.copy(), grid.sources.series.copy()
        capacity_mw[self._sources], series[self._sources] = variant.mw * self._share, CONSTANT
        sources = replace(grid.sources, capacity_mw=capacity_mw, series=series)
        stores = grid.stores.only(np.flatnonzero(~np.isin(grid.stores.source, self._sources)))
        return replace(
            self._model, grid=replace(grid, sources=sources, stores=stores), outages=self._firm_outages
        )


@dataclass(frozen=True)
class _StateDraws:
    """Random states as trials.

    Those are kept that lose load in one of the `hardest` variants, or from which one of the `controls` subtracts.
    """

    systems: Systems
    hardest: tuple[Variant, ...]
    controls: tuple[ControlVariate, ...]
    proposal: Mixture
    stream: tuple[int, ...]

    def workspace(self) -> list[Consequences]:
        return [Consequences(self.systems.model(variant)) for variant in self.hardest]

    def run(self, workspace: list[Consequences], batch: Batch) -> Tally:
        states, hours = self.proposal.draw(np.random.default_rng([*self.stream, batch.number]), batch.samples)
        tally = Tally(batch.samples)
        lost_mw = [_lost_mw(each, states, hours, tally) for each in workspace]
        rows = np.flatnonzero(
            np.any([*lost_mw, *(each.is_nonzero(states) for each in self.controls)], axis=0)
        )
        model, states, hours = workspace[0].model, states[rows], hours[rows]
        weight = self.proposal.weights(states, hours, model.dependence)
        tally.records["states"] = record_of(states=states, hour=hours, weight=weight)
        return tally

    def ens_mwh(
        self, consequences: Consequences, control: ControlVariate, kept: Tally, tally: Tally
    ) -> Floats:
        """Return what each kept state adds to the exact sums, weighted and in MWh a year; zeros for other samples."""
        rows = kept.records["states"]
        rows = rows[is_left := control.leaves(rows["states"])]
        first, number = distinct(rows["states"], rows["hour"])
        added_mwh = _ENERGY.residuals(
            control, consequences, rows["states"][first], rows["hour"][first], tally
        )
        found_mwh = np.zeros(kept.samples)
        found_mwh[np.flatnonzero(is_left)] = added_mwh[number, 0] * rows["weight"]
        return found_mwh


@dataclass(frozen=True)
class _YearDraws:
    """Simulated years as trials. The intervals that lose load in one of the `hardest` variants are kept."""

    systems: Systems
    hardest: tuple[Variant, ...]
    job: SequentialJob

    def workspace(self) -> list[Consequences]:
        return [Consequences(self.systems.model(variant)) for variant in self.hardest]

    def run(self, workspace: list[Consequences], batch: Batch) -> Tally:
        """Return a tally whose records hold the "intervals" of a batch's years that lose load in any variant.

        If the grid has stores, the record "spans" holds the whole of each year with such an interval.
        """
        spans, tally = self.job.spans(batch.first_sample, batch.samples)[0], Tally(batch.samples)
        intervals = spans[np.any([maybe_losing(each, spans) for each in workspace], axis=0)].by_the_hour()
        hours = intervals.rows(self.job.model.grid.time)
        intervals = intervals[
            np.any([_lost_mw(each, intervals.states, hours, tally) for each in workspace], axis=0)
        ]
        is_needed = np.isin(spans.year, intervals.year) & bool(len(self.job.model.grid.stores))
        for name, each in (("spans", spans[is_needed]), ("intervals", intervals)):
            tally.records[name] = record_of(
                **{column.name: getattr(each, column.name) for column in fields(each)}
            )
        return tally

    def ens_mwh(
        self, consequences: Consequences, control: ControlVariate, kept: Tally, tally: Tally
    ) -> Floats:
        """Return the energy not served in each year of a kept batch, in MWh. Years have no control variate."""
        spans, intervals = (
            Spans(*(kept.records[name][column.name] for column in fields(Spans)))
            for name in ("spans", "intervals")
        )
        outcomes = consequences.evaluate_merged(
            intervals.states, intervals.rows(consequences.model.grid.time)
        )
        losing = losing_intervals(consequences, spans, intervals, outcomes)
        tally.add("by_solver", outcomes.by_solver + losing.failures * np.eye(SOLVED_BY)[FAILED])
        intervals, lost_mw = losing.intervals, losing.lost_mw.sum(axis=1)
        span_h = (intervals.end_h - intervals.start_h) * (intervals.start_h >= 0)
        return np.bincount(intervals.year, lost_mw * span_h, kept.samples).astype(float)


def _lost_mw(consequences: Consequences, states: Ints, hours: Ints, tally: Tally) -> Floats:
    """Return the total MW lost in each state, and count its solvers in the tally."""
    outcomes = consequences.evaluate_merged(states, hours)
    tally.add("by_solver", outcomes.by_solver)
    return outcomes.lost_mw.sum(axis=1)


@dataclass(frozen=True)
class _KeptBatch(Batch):
    """A batch that brings its trials along. The job goes to a worker with every batch, and must stay small."""

    kept: Tally


@dataclass(frozen=True)
class _SolveJob:
    """A job that solves the kept batches for one variant, which is the model of the `control`."""

    draws: _StateDraws | _YearDraws
    control: ControlVariate

    def workspace(self) -> Consequences:
        return Consequences(self.control.model)

    def run(self, consequences: Consequences, batch: Batch) -> Tally:
        assert isinstance(batch, _KeptBatch)
        tally = Tally(batch.samples)
        tally.records["ens"] = self.draws.ens_mwh(consequences, self.control, batch.kept, tally)
        return tally


class Trials:
    """A growing set of trials, which are years if there is a sequential `job`, and else states.

    Attributes:
        first: How many a first round should have; `most` is the cap.
        solver_counts: By `Outcomes.solved_by`, the most states of any one variant.
    """

    def __init__(
        self, systems: Systems, job: SequentialJob | None, settings: SimulationSettings, execution: Execution
    ) -> None:
        self._systems, self._job, self._settings, self._execution = systems, job, settings, execution
        self._designs: list[SamplingDesign] = []
        self._unsampled: dict[Variant, tuple[HiddenError, ...]] = {}
        self._kept, self._most_added_mw = list[Tally](), 1.05 * systems.capacity_mw
        self.solver_counts = np.zeros(SOLVED_BY)
        for variant, share in ((WITHOUT, 0.15), (WITH, 0.18)):
            self._design(variant, execution.part(share))
        draws, state_us = self._draws(), self._designs[0].budget.state_us
        guess_us = 2 * (year_work_us(job, state_us, settings) if job else state_us)
        sizes = year_sizes([job], settings) if job else None
        schedule, _ = piloted_schedule(
            draws, draws.workspace(), None, settings, execution.part(0.3), guess_us, sizes=sizes
        )
        self.first, self.most = schedule.least, schedule.most
        self._batch = schedule.largest_batch

    @property
    def searches(self) -> tuple[SearchReport, ...]:
        """The reports of the searches for cut sets."""
        return tuple(search for design in self._designs for search in design.searches)

    @property
    def count(self) -> int:
        """The number of trials so far."""
        return sum(tally.samples for tally in self._kept)

    def _design(self, variant: Variant, execution: Execution) -> None:
        """Add a sampling design for this variant, and note its error for unsampled events."""
        model = self._systems.model(variant)
        if self._job:
            design, self._unsampled[variant] = rare_events(model, self._settings, execution)
        else:
            design = design_for(
                Consequences(model), self._settings, execution, Recording(False), for_items=False
            )
            self._unsampled[variant] = design.unsampled
        self._designs.append(design)

    def _draws(self) -> Any:
        """Return the job that draws trials: years if the study is sequential, and else states."""
        hardest = WITHOUT, Variant(True, self._most_added_mw)
        if self._job:
            return _YearDraws(self._systems, hardest, self._job)
        proposal = Mixture.blend([design.proposal for design in self._designs])
        controls = tuple(design.exact.control for design in self._designs)
        return _StateDraws(
            self._systems, hardest, controls, proposal, (self._settings.seed, _STREAM, len(self._designs))
        )

    def aim_at(self, added_mw: float) -> None:
        """Aim sampling also at the system with `added_mw` more load, and discard the states so far. Years are kept.

        More load may move the risk to other hours.
        """
        if added_mw and not self._job:
            self._design(Variant(True, added_mw), self._execution.part(0.2))
            self._kept = []

    def draw(self, count: int, most_added_mw: float, execution: Execution) -> None:
        """Add trials until there are `count`, or time or memory ends. A larger `most_added_mw` starts afresh."""
        if most_added_mw > self._most_added_mw:
            self._kept, self._most_added_mw = [], most_added_mw
        draws = self._draws()
        workspace, size = draws.workspace(), max(min(self._batch, count // 8), 1)
        while self.count < count and not self.is_full and not (execution.is_late and self.count > 1):
            firsts = range(self.count, count, size)[:_BATCHES_AT_ONCE]
            batches = [
                Batch(len(self._kept) + n, first, min(size, count - first)) for n, first in enumerate(firsts)
            ]
            self._kept += batches_in_order(draws, batches, execution, workspace)

    @property
    def is_full(self) -> bool:
        """Whether no more trials can be kept in memory."""
        return sum(rows.nbytes for tally in self._kept for rows in tally.records.values()) > _MAX_KEPT_BYTES

    def ens_mwh(self, variant: Variant) -> Floats:
        """Return each trial's estimate of a variant's EENS, in MWh a year. Their mean is the estimate."""
        exact = self._exact_part(variant)
        job = _SolveJob(self._draws(), exact.control)
        batches = [_KeptBatch(number, 0, tally.samples, tally) for number, tally in enumerate(self._kept)]
        total = sum(batches_in_order(job, batches, self._execution.untimed()), Tally())
        self.solver_counts = np.maximum(self.solver_counts, total.sums["by_solver"])
        return total.records["ens"] + exact.system_means(exact.control.model.outages.probability)["eens"]

    def _exact_part(self, variant: Variant) -> ExactPart:
        """Return a variant's exact sums, which are empty if the trials are years or plain states.

        A contingency whose loss varies by the hour has the terms of the system without the elements. Its samples then
        hold only what the variant changes, which is far less noisy than the whole loss.
        """
        model, without = self._systems.model(variant), self._designs[0]
        if self._job or without.exact.patterns is None:
            return ExactPart.nothing(model)
        consequences, effects = Consequences(model), np.arange(model.outages.effects)
        allowance = self._execution.allowance(
            "summing single outages", without.budget.exact_us, _SUMMING_TIME_SHARE
        )
        own = patterns_of(consequences, effects, allowance)
        both = sparse.vstack([own.always, without.exact.patterns.always], format="csr")
        always = both[np.append(effects + (len(effects) + 1) * ~own.is_whole, len(effects))]
        return exact_part(consequences, replace(own, always=always), Recording(False), allowance, 0)

    def unsampled_mwh(self, variant: Variant) -> float:
        """Return the error in the EENS of `WITH` or `WITHOUT` for rare events that the trials have hardly met."""
        samples = self.count if self._job else self.count // len(self._designs)
        return float(np.max(hidden_error(self._unsampled[variant], "eens", samples)))
