"""The load that a planned outage adds to what is lost, hour by hour.

The work is one more component, down half of the time, so that the search finds the cut sets that it is a part of. Each
state drawn with it is solved with and without it.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridrisk.consequence.evaluate import Consequences, RiskModel
from gridrisk.consequence.states import looked_up, padded
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.profiles import WeatherYear
from gridrisk.grid.outages import UP
from gridrisk.grid.time_base import TimeBase
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.simulation.engine.allowance import Allowance
from gridrisk.simulation.engine.execution import Execution
from gridrisk.simulation.engine.tally import Tally, record_of
from gridrisk.simulation.engine.unsampled import hidden_error
from gridrisk.simulation.engine.workers import Batch
from gridrisk.simulation.sampling.design import SamplingDesign, design_for
from gridrisk.simulation.sampling.draws.mixture import Mixture
from gridrisk.simulation.sampling.thinning import thinned

# Shorter seasons follow the risk more closely, and need more samples. This and the next bounds were chosen by
# judgement.
_SEASON_H, _SEASON_SAMPLES = 336, 10_000  # a season's hours, and the samples that show which are quiet
_QUIETEST = 1e-3  # of the mean risk: a season with less is favoured no further
# The first samples keep their states, of which so many are explained.
# More of either sharpens the list of threats, and costs memory and solves.
_KEEPING_SAMPLES, _EXPLAINED = 300_000, 3000
# The number that keeps these random draws apart from all others.
_STREAM = 16


@dataclass(frozen=True)
class Work:
    """Planned work in a model. `is_work` marks its outages, and `is_idle` those that cannot occur meanwhile."""

    model: RiskModel
    is_work: Bools
    is_idle: Bools

    @property
    def probability(self) -> float:
        """The probability that the work is under way, in the model."""
        return float(self.model.outages.probability[self.is_work].sum())

    def added(self, consequences: Consequences, states: Ints, hours: Ints, tally: Tally) -> Floats:
        """Return two rows by state: the MW lost with the work minus without, and the same for whether any is lost.

        The second row is 1, 0 or -1. The states solved are counted in `tally`.
        """
        lost_mw = []
        for absent in (self.is_idle, self.is_work):
            outcomes = consequences.evaluate_merged(
                np.where(looked_up(absent, states, False), UP, states), hours
            )
            lost_mw.append(outcomes.lost_mw.sum(axis=1))
            tally.add("by_solver", outcomes.by_solver)
        during, usual = lost_mw
        return np.array(
            [
                np.where(np.isclose(during, usual, 1e-8, 0), 0, during - usual),
                1.0 * (during > 0) - (usual > 0),
            ]
        )


@dataclass(frozen=True)
class WorkJob:
    """The job that samples the loss which planned work adds.

    It tallies "added" and its "squares", each with the two rows of `Work.added` and a column for each row of time.

    `alone` has the same two rows by stage of the work, with nothing else down. If given, it is a control variate.
    """

    work: Work
    proposal: Mixture
    alone: Floats | None
    stream: tuple[int, ...]

    def workspace(self) -> Consequences:
        """Return the solver and caches of one worker."""
        return Consequences(self.work.model)

    def run(self, consequences: Consequences, batch: Batch) -> Tally:
        """Return the batch's sums. The first batches also record the states in which other outages mattered to it."""
        work, time, tally = self.work, self.work.model.grid.time, Tally(batch.samples)
        states, hours = self.proposal.draw(np.random.default_rng([*self.stream, batch.number]), batch.samples)
        at_work = looked_up(work.is_work, states, False)
        left = at_work.any(axis=1) & (np.sum(states >= 0, axis=1) > (self.alone is not None))
        stage, states, hours = (
            np.cumsum(work.is_work)[states[left][at_work[left]]] - 1,
            states[left],
            hours[left],
        )
        whole = work.added(consequences, states, hours, tally)
        known = 0 * whole if self.alone is None else self.alone[:, stage, hours]
        added = np.where(np.isclose(whole, known, 1e-8, 0), 0, whole - known)
        rows = np.flatnonzero(added.any(axis=0))
        states, hours, added = states[rows], hours[rows], added[:, rows]
        weight = self.proposal.weights(states, hours, work.model.dependence)
        weight = (
            weight * work.model.hourly_likelihood(states, hours) / work.probability / time.probability[hours]
        )
        for name, power in (("added", 1), ("squares", 2)):
            tally.add(
                name,
                np.array([np.bincount(hours, worth**power, time.rows) for worth in added * weight], float),
            )
        if batch.first_sample < _KEEPING_SAMPLES:
            tally.add("keeping", np.array([batch.samples]))
            tally.records["kept"] = record_of(
                hour=hours,
                weight=weight,
                mw=whole[0, rows],
                beyond_mw=added[0],
                down=np.sum(states >= 0, axis=1),
            )
            tally.records["kept_outages"] = record_of(outage=states[states >= 0])
        return tally


class PlannedOutage:
    """The sampling designs and the exact sums for planned work, prepared before its states are drawn.

    Attributes:
        exact: The two rows of `Work.added` by hour, for the work with nothing else down; zeros if not summed.
        alone: The same by row, stage of the work and hour; None if it is left to sampling.
    """

    def __init__(self, work: Work, settings: SimulationSettings, execution: Execution) -> None:
        self.work, self._settings, self.consequences = work, settings, Consequences(work.model)
        self.designs = [self._design(self.consequences, execution.part(0.4))]
        self.exact, self.solved = np.zeros((2, work.model.grid.time.rows)), Tally()
        self.alone = self._sum_alone(
            execution.allowance("summing the work alone", self.designs[0].budget.work_us("exact"), 0.3)
        )
        if work.model.grid.time.is_hourly and settings.variance_reduction == "auto":
            self._favour_quiet_seasons(execution)

    def _design(self, consequences: Consequences, execution: Execution) -> SamplingDesign:
        """Return a sampling design that aims only at the cut sets which include the work."""
        design = design_for(consequences, self._settings, execution, None, focus=self.work.is_work)
        return replace(design, aims=tuple((design.cuts, share) for _, share in design.aims if design.cuts))

    def job(self, stream: int = 0) -> WorkJob:
        """Return the job that samples what the exact part leaves."""
        proposal = Mixture.blend([design.proposal for design in self.designs])
        return WorkJob(self.work, proposal, self.alone, (self._settings.seed, _STREAM, stream))

    def unsampled_mw(self, samples: int) -> float:
        """Return the standard error of the mean added load, for cut sets that so many samples seldom meet."""
        error_mwh = hidden_error(self.designs[0].unsampled, "eens", samples // len(self.designs))
        return float(np.max(error_mwh)) / self.work.probability / self.work.model.grid.time.year_h

    def shed_alone_mw(self) -> Floats:
        """Return the MW that the work sheds alone in its worst stage: by hour, or only at the peak if not summed."""
        if self.alone is not None:
            return self.alone[0].max(axis=0)
        states = np.flatnonzero(self.work.is_work)[:, None].astype(np.int32)
        hours = np.full(len(states), self.work.model.grid.peak_hour)
        return self.work.added(self.consequences, states, hours, Tally())[:1].max(axis=1)

    def _sum_alone(self, allowance: Allowance) -> Floats | None:
        """Solve the work alone in every hour, set `exact`, and return `alone`; None if the allowance is too small."""
        work, outages, rows = self.work, self.work.model.outages, self.work.model.grid.time.rows
        stages = np.flatnonzero(work.is_work)
        if 2 * rows * len(stages) * self.designs[0].budget.state_us > allowance.work_us:
            return None
        stage, hours = np.divmod(np.arange(len(stages) * rows), rows)
        added, done = np.zeros((2, len(stage))), 0
        for part in allowance.slices(len(stage)):
            states = stages[stage[part], None].astype(np.int32)
            added[:, part], done = work.added(self.consequences, states, hours[part], self.solved), part.stop
        if done < len(stage):
            return None
        by_stage, chance = added.reshape(2, len(stages), rows), outages.probability[stages] / work.probability
        self.exact = np.einsum("s,qsh->qh", chance, by_stage)
        return by_stage

    def _favour_quiet_seasons(self, execution: Execution) -> None:
        """Append a design that draws seasons of low added risk more often, since the best windows lie in those."""
        grid, time, job, tally = self.work.model.grid, self.work.model.grid.time, self.job(stream=1), Tally()
        count = min(_SEASON_SAMPLES, self._settings.samples or self._settings.max_samples or _SEASON_SAMPLES)
        for part in execution.allowance(
            "finding quiet seasons", self.designs[0].budget.work_us("tables"), 0.2
        ).slices(count):
            tally += job.run(self.consequences, Batch(part.start, part.start, part.stop - part.start))
        added_mw = self.exact[0] + (tally.sums["added"][0] / tally.samples if tally.samples else 0)
        if not tally.samples or not added_mw.any():
            return
        season = (np.arange(time.rows) - time.first_row[time.year_of]) // _SEASON_H
        risk = np.bincount(season, np.abs(added_mw) * time.probability) / np.bincount(
            season, time.probability
        )
        around = np.pad(risk, 1, mode="wrap")
        favour = 1 / np.maximum((around[:-2] + 8 * risk + around[2:]) / 10, _QUIETEST * risk.mean())
        first = np.flatnonzero(np.diff(season, prepend=-1))
        hours, weights = np.diff(first, append=time.rows), time.probability[first] * favour[season[first]]
        skewed = replace(
            grid, time=TimeBase(tuple(map(WeatherYear, "1" * len(first), hours.tolist(), weights.tolist())))
        )
        self.designs.append(self._design(Consequences(replace(self.work.model, grid=skewed)), execution))

    def by_incident(self, tally: Tally, hours_h: Floats, allowance: Allowance) -> tuple[Floats, Floats]:
        """Return, by failure event, the MWh that the work would not add without it, and their standard errors.

        `hours_h` is how long the work lasts in each row of the time base. Both are zeros if time runs out.
        """
        work, outages, kept = self.work, self.work.model.outages, tally.records["kept"]
        states = padded(kept["down"], tally.records["kept_outages"]["outage"])
        rng = np.random.default_rng([self._settings.seed, _STREAM])
        weight = kept["weight"] * hours_h[kept["hour"]] / tally.sums["keeping"][0]
        budget = self.designs[0].budget
        rows, chance = thinned(
            rng,
            weight * np.abs(kept["beyond_mw"]),
            int(np.clip(budget.work_us("tables") / budget.sample_us, 8, _EXPLAINED)),
        )
        slot, column = np.nonzero(looked_up(~work.is_work & ~work.is_idle, states[rows], False))
        row, without, worth = rows[slot], states[rows[slot]], np.zeros(len(slot))
        without[np.arange(len(row)), column] = UP
        for part in allowance.slices(len(row)):
            worth[part] = (
                kept["mw"][row[part]]
                - work.added(self.consequences, without[part], kept["hour"][row[part]], Tally())[0]
            )
        worth *= weight[row] / chance[slot] * (not allowance.is_cut_short)
        incident, count = outages.incident[states[row, column]], len(outages.incidents)
        return np.bincount(incident, worth, count).astype(float), np.sqrt(
            np.bincount(incident, worth**2, count)
        )
