"""The energy that planned work adds from a known start, for every start in the year at once.

A state is drawn as for one period, and is then solved in the same hour of every day or week.
So all windows meet the same failures, and their differences are far surer than their values.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from gridrisk.consequence.evaluate import Consequences
from gridrisk.consequence.states import distinct, looked_up
from gridrisk.core.arrays import Floats, Ints, ranges
from gridrisk.core.work import count_work
from gridrisk.simulation.engine.tally import Tally, record_of
from gridrisk.simulation.engine.workers import Batch
from gridrisk.simulation.period.proposal import mixture_at
from gridrisk.simulation.period.transient import Likelihood, Transient
from gridrisk.simulation.sampling.draws.mixture import Mixture
from gridrisk.simulation.sampling.draws.plain import Plain, log_ratio
from gridrisk.simulation.sampling.planned_outage import PlannedOutage, Work

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# The groups of samples whose spread gives the error of a difference between windows: a surer error against memory.
GROUPS = 32
# The share of the draws for the phases of the work, if it has several. The rest use its mean probabilities.
_PHASED_SHARE = 0.8
# The first samples, whose states are kept to show the threats: rarer threats against memory.
_KEEPING_SAMPLES = 100_000
_ENTRIES_AT_ONCE = 2**21  # memory against overhead
_ENTRY_US = 0.05  # the price, for `core.work`, of one window or one step of a sample
_STREAM = 34  # keeps these draws apart from the seed's other uses


@dataclass(frozen=True)
class _ReweightedMixture:
    """A mixture component that draws with other outage probabilities than those of `plain`."""

    mixture: Mixture
    plain: Plain

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Ints, Ints]:
        return self.mixture.draw(rng, count)

    def density(self, states: Ints, hours: Ints) -> Floats:
        ratio = log_ratio(self.plain.process, self.mixture.plain.probability, self.plain.probability, states)
        return np.exp(np.minimum(ratio, 600)) / self.mixture.weights(states, hours)


@dataclass(frozen=True)
class StartsJob:
    """The job that tallies what work adds beyond its own loss, as "starts", and by group of samples as "groups".

    Both have a column for each of `start_h`, or a single one if the load does not follow the hour. With an empty
    `transient`, the work begins in any state.
    """

    work: Work
    proposal: Mixture
    alone: Floats | None
    transient: Transient
    start_h: Ints
    duration_h: float
    seed: int

    @classmethod
    def of(
        cls, outage: PlannedOutage, transient: Transient, start_h: Ints, duration_h: float, seed: int
    ) -> "StartsJob":
        """Return the job for work whose model has the transient's mean probabilities."""
        proposal, edges_h, phases = outage.job().proposal, transient.phase_edges_h(duration_h), []
        for phase in range(len(edges_h) - 1) if len(edges_h) > 2 else ():
            probability = proposal.plain.probability.copy()
            probability[: len(transient)] = transient.mean(*edges_h[phase : phase + 2])
            own = [mixture_at([each], probability, each.model.grid.time) for each in outage.designs]
            part = _ReweightedMixture(Mixture.blend(own), proposal.plain)
            phases.append((part, _PHASED_SHARE / (len(edges_h) - 1)))
        if phases:
            rest = ((part, share * (1 - _PHASED_SHARE)) for part, share in proposal.parts)
            proposal = replace(proposal, parts=(*rest, *phases))
        return cls(outage.work, proposal, outage.alone, transient, start_h, duration_h, seed)

    @cached_property
    def stride_h(self) -> int:
        """The hours between repeated solves of one state: the work's length in whole days, at least one."""
        return 24 * max(int(self.duration_h // 24), 1)

    @property
    def repeats(self) -> int:
        """The most hours of a year in which one state is solved."""
        return -(-int(self.work.model.grid.time.year_rows.max()) // self.stride_h)

    @cached_property
    def _likelihood(self) -> Likelihood:
        """The ratio of states' probabilities in each step to those in the proposal's plain draws."""
        return self.transient.over(self.proposal.plain.probability)

    def workspace(self) -> Consequences:
        """Return the solver and caches of one worker."""
        return Consequences(self.work.model)

    def _beyond_mw(self, consequences: Consequences, states: Ints, hours: Ints, tally: Tally) -> Floats:
        """Return two rows of MW by state: the loss that the work adds, and that less what it adds alone."""
        whole_mw = self.work.added(consequences, states, hours, tally)[0]
        stage = np.cumsum(self.work.is_work)[states[looked_up(self.work.is_work, states, False)]] - 1
        known_mw = 0 * whole_mw if self.alone is None else self.alone[0, stage, hours]
        return np.array([whole_mw, np.where(np.isclose(whole_mw, known_mw, 1e-8, 0), 0, whole_mw - known_mw)])

    def run(self, consequences: Consequences, batch: Batch) -> Tally:
        """Return the batch's sums. Only a state that matters in the hour that it was drawn for is repeated."""
        work, time, tally = self.work, self.work.model.grid.time, Tally(batch.samples)
        rng = np.random.default_rng([self.seed, _STREAM, batch.number])
        states, hours = self.proposal.draw(rng, batch.samples)
        at_work = looked_up(work.is_work, states, False).any(axis=1)
        states, hours = states[at_work], hours[at_work]
        whole_mw, beyond_mw = self._beyond_mw(consequences, states, hours, tally)
        left = np.flatnonzero(beyond_mw)
        states, hours, likelihood = states[left], hours[left], np.zeros(len(left))
        steps, starts = len(self.transient.log_all_up), len(self.start_h) if time.is_hourly else 1
        entries = 2 * starts + (steps + self.repeats) * states.shape[1]
        for rows in np.array_split(np.arange(len(left)), 1 + len(left) * entries // _ENTRIES_AT_ONCE):
            lasts_h = self._hours_by_lag(states[rows])
            mwh = self._by_start(consequences, states[rows], hours[rows], lasts_h, tally)
            likelihood[rows] = lasts_h.sum(axis=1) / self.duration_h
            places = rng.integers(GROUPS, size=len(rows)), np.arange(len(rows))
            tally.add(
                "groups",
                (sparse.csr_array((np.ones(len(rows)), places), (GROUPS, len(rows))) @ mwh).toarray(),
            )
            tally.observe({"starts": mwh}, np.ones(len(rows)), np.ones(len(rows)))
        count_work(len(left) * entries * _ENTRY_US)
        if batch.first_sample < _KEEPING_SAMPLES:
            weight = (
                self.proposal.weights(states, hours) * likelihood / work.probability / time.probability[hours]
            )
            down = np.sum(states >= 0, axis=1)
            tally.add("keeping", np.array([batch.samples]))
            tally.records["kept"] = record_of(
                hour=hours, weight=weight, mw=whole_mw[left], beyond_mw=beyond_mw[left], down=down
            )
            tally.records["kept_outages"] = record_of(outage=states[states >= 0])
        return tally

    def _hours_by_lag(self, states: Ints) -> Floats:
        """Return, by state and hour since the work began, the integral of the state's `Likelihood` over that hour."""
        step_h, steps = self.transient.step_h, np.arange(len(self.transient.log_all_up))
        first, number = distinct(states, np.zeros(len(states), np.int64))
        lasts_h = (self.duration_h - steps * step_h).clip(0, step_h)
        by_step = np.exp(self._likelihood.log_ratios(states[first])) * lasts_h
        return np.add.reduceat(by_step, steps[:: round(1 / step_h)], axis=1)[number]

    def _by_start(
        self, consequences: Consequences, states: Ints, hours: Ints, lasts_h: Floats, tally: Tally
    ) -> sparse.csr_array:
        """Return the weighted MWh that each sample adds, by sample and start, solving it again every `stride_h`."""
        time, year = self.work.model.grid.time, self.work.model.grid.time.year_of[hours]
        first = (hours - time.first_row[year]) % self.stride_h
        sample, repeat = ranges(0 * first, -((first - time.year_rows[year]) // self.stride_h))
        hour = first[sample] + repeat * self.stride_h
        rows = time.first_row[year[sample]] + hour
        beyond_mw = self._beyond_mw(consequences, states[sample], rows, tally)[1]
        sample, hour, rows, beyond_mw = (each[beyond_mw != 0] for each in (sample, hour, rows, beyond_mw))
        weight = self.proposal.weights(states[sample], rows, self.work.model.dependence)
        density = np.bincount(sample, time.probability[rows] / np.maximum(weight, 1e-300))
        worth_mw = beyond_mw * time.weights[year[sample]] / density[sample] / self.work.probability
        worth_mw *= self.work.model.hourly_likelihood(states[sample], rows)
        if not time.is_hourly:
            return sparse.csr_array(
                (worth_mw * lasts_h.sum(axis=1)[sample], (sample, 0 * sample)), (len(states), 1)
            )
        # A late window runs into the start of the year, so each hour also stands a year later.
        hour, own = np.append(hour, hour + time.year_rows[year[sample]]), np.tile(np.arange(len(sample)), 2)
        earliest = np.searchsorted(self.start_h, hour - lasts_h.shape[1], side="right")
        place, start = ranges(earliest, np.searchsorted(self.start_h, hour, side="right") - earliest)
        mwh = worth_mw[own[place]] * lasts_h[sample[own[place]], hour[place] - self.start_h[start]]
        return sparse.csr_array((mwh, (sample[own[place]], start)), (len(states), len(self.start_h)))
