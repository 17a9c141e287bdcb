"""Whole histories of a period, for what needs chronology: the chance of any loss, crews and stores.

A rare loss is forced by drawing a moment as for the energy, and then a history that passes through it. Such a history
could have come from any of its moments, so its weight is the inverse of the proposal's density summed over them all.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridrisk.consequence.dc.solver import FAILED
from gridrisk.consequence.evaluate import Consequences
from gridrisk.consequence.model import SOLVED_BY
from gridrisk.consequence.states import compacted, stacked_states
from gridrisk.core.arrays import Bools, Floats
from gridrisk.core.work import count_work
from gridrisk.simulation.engine.tally import Tally, Values, record_of
from gridrisk.simulation.engine.workers import Batch
from gridrisk.simulation.period.crews import Dispatcher, turns_h
from gridrisk.simulation.period.failures import (
    Stays,
    by_stage,
    failures_through,
    possible_times,
    spans_of,
    together,
)
from gridrisk.simulation.period.proposal import MAX_LIKELIHOOD_RATIO, Proposal
from gridrisk.simulation.period.shares import by_asset
from gridrisk.simulation.sampling.budgets import Neighbours, subsampling
from gridrisk.simulation.sequential.intervals import Spans, maybe_losing
from gridrisk.simulation.sequential.storage import Losing, losing_intervals

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# Supply counts as restored when this share of the most load that the damage interrupts is back. A higher one waits for
# the last small loads.
RESTORED_SHARE = 0.95
# The entries of states that are worked on at once, in a few copies: memory against overhead.
_ENTRIES_AT_ONCE = 2**23
_INTERVAL_US = 0.5  # the price, for `core.work`, of handling an interval
# The moments of each history whose loss is split among the assets. More make the assets' shares more precise, and each
# takes a solve for each outage.
_ATTRIBUTED_MOMENTS = 2
# The hours of histories' curves that are kept, 8 MB: the precision of their range against memory.
_RECORDED_HOURS = 2**21
# A history's likeliest intervals are solved first, up to these ranks in turn, since one loss spares the rest. More
# rounds save solves, and add overhead.
_TRIED_FIRST = 1, 8
_BEFORE_START_H = 1e-9  # stores begin their budgets as an hour turns
_ROUNDING = 1e-6  # of a loss: a smaller difference is the solver's noise
_STREAM = 32  # keeps these draws apart from the seed's other uses


def followed(
    consequences: Consequences, spans: Spans, runs_stores: bool, are_full: bool = False
) -> tuple[Losing, Floats]:
    """Solve these histories, with stores if `runs_stores`. Return the intervals that lose load, and solver counts.

    Stores begin with their initial charge at hour 0, unless they `are_full` whenever a history starts.
    """
    intervals = spans[maybe_losing(consequences, spans)].by_the_hour()
    count_work(len(intervals) * _INTERVAL_US)
    outcomes = consequences.evaluate_merged(intervals.states, intervals.rows(consequences.model.grid.time))
    if not runs_stores:
        rows = np.flatnonzero(np.diff(outcomes.lost_mw.indptr))
        return Losing(intervals[rows], outcomes.lost_mw[rows], np.zeros(len(rows))), outcomes.by_solver
    starts_h = spans.start_h if are_full else np.where(spans.start_h > 0, spans.start_h, -_BEFORE_START_H)
    losing = losing_intervals(consequences, replace(spans, start_h=starts_h), intervals, outcomes)
    return losing, outcomes.by_solver + losing.failures * np.eye(SOLVED_BY)[FAILED]


class _Repairs(NamedTuple):
    """The repairs, by history and part: whether it is damaged, its turn from 1, and when it is back."""

    damaged: Bools
    turn: Floats
    end_h: Floats


class Workspace(NamedTuple):
    """The solver and caches of one worker."""

    consequences: Consequences
    dispatcher: Dispatcher


@dataclass(frozen=True)
class HistoriesJob:
    """The job that tallies whether histories lose load and, if the period is chronological, their energy too.

    Each quantity has its products with the weight under "NAME*weight", since weights have a known mean of one.
    """

    proposal: Proposal
    plain_share: float
    seed: int
    neighbours: Neighbours

    def workspace(self, consequences: Consequences | None = None) -> Workspace:
        """Return one worker's solver and planner of repairs, using `consequences` if it is given."""
        consequences = consequences or Consequences(self.proposal.period.model)
        return Workspace(consequences, Dispatcher(self.proposal.period, consequences))

    def run(self, workspace: Workspace, batch: Batch) -> Tally:
        """Return the batch's sums."""
        period, rng = self.proposal.period, np.random.default_rng([self.seed, _STREAM, batch.number])
        down = max(mixture.plain.probability.sum() for mixture in self.proposal.mixtures)
        width = 2 * (down + period.damage.probability @ period.damage.breaks.sum(axis=1)) + 8
        entries = period.model.outages.processes + (period.laws.steps + 4 * period.transient.failures) * width
        at_once, tally = max(int(_ENTRIES_AT_ONCE / entries), 1), Tally()
        for first in range(0, batch.samples, at_once):
            is_recorded = (batch.first_sample + first) * period.whole_hours < _RECORDED_HOURS
            tally += self._part(workspace, rng, min(at_once, batch.samples - first), is_recorded)
        return tally

    def _part(self, workspace: Workspace, rng: np.random.Generator, count: int, is_recorded: bool) -> Tally:
        """Return the weighted sums of so many histories."""
        period, tally = self.proposal.period, Tally(count)
        drawn, spans, damage_events, repairs = self._draw(workspace.dispatcher, rng, count)
        intervals = drawn.by_the_hour() if period.model.grid.time.is_hourly else drawn
        density = self._density(intervals, damage_events)
        weight = 1 / (
            self.plain_share
            + (1 - self.plain_share) * np.bincount(intervals.year, density, len(damage_events))
        )
        values: dict[str, Values] = {}
        if period.is_chronological:
            losing, by_solver = followed(workspace.consequences, spans, period.runs_stores)
            values = self._energies(workspace.consequences, rng, losing, len(damage_events))
            loses = np.bincount(losing.intervals.year, minlength=len(damage_events)) > 0
            tally += self._restoration(workspace.consequences, losing, repairs, weight)
            if is_recorded and len(period.damage.label):
                curves = sparse.csr_array(values["hours"]).toarray().astype(np.float32)
                tally.records["curves"] = record_of(weight=weight, mwh=curves)
        else:
            loses, by_solver = _any_loss(workspace.consequences, intervals, density, len(damage_events))
        values |= {"loses": 1.0 * loses, "safe": 1.0 * ~loses, "weight": np.ones(len(damage_events))}
        tally.observe(values, weight, np.ones(len(damage_events)))
        tally.observe(
            {f"{name}*weight": each for name, each in values.items()}, weight**2, np.ones(len(damage_events))
        )
        tally.add("by_solver", by_solver)
        return tally

    def _draw(
        self, dispatcher: Dispatcher, rng: np.random.Generator, count: int
    ) -> tuple[Spans, Spans, Bools, _Repairs]:
        """Return up to `count` histories: their spans as drawn and as they occur, their damage events, and repairs.

        The second spans lack the failures of assets that still await repair. The events are a mask by history and
        event.
        """
        period, plain = self.proposal.period, rng.binomial(count, self.plain_share)
        time, damage, works, laws = period.model.grid.time, period.damage, period.works, period.laws
        moments = self.proposal.draw(rng, count - plain)
        moments = moments.of(rng.random(len(moments.rows)) < MAX_LIKELIHOOD_RATIO * moments.likelihood)
        failed = np.where(moments.states < len(period.transient), moments.states, -1)
        time_h = possible_times(rng, laws, failed, moments.time_h, moments.cell_h)
        kept = np.flatnonzero(~np.isnan(time_h))
        damage_events = np.vstack(
            [
                (moments.states[kept, :, None] == damage.label).any(axis=1),
                rng.random((plain, len(damage.label))) < damage.probability,
            ]
        )
        years = np.append(
            time.year_of[moments.rows[kept]], rng.choice(len(time.years), plain, p=time.weights)
        )
        states = stacked_states([failed[kept], np.full((plain, 1), -1)])
        processes = int(period.transient.process.max(initial=-1)) + 1
        failures = failures_through(
            rng, laws, processes, states, np.append(time_h[kept], np.full(plain, -1.0))
        )
        history, work = np.divmod(np.arange(len(years) * len(works.outage)), max(len(works.outage), 1))
        broken, repairs = self._repairs(dispatcher, rng, damage_events)
        planned = Stays(history, works.outage[work], works.from_h[work], works.to_h[work])

        def spans(own: Stays) -> Spans:
            return spans_of(
                together([by_stage(laws, together([own, broken])), planned]), period.edges_h, years
            )

        part = damage.part_of[laws.outages.process[failures.outage]]
        occurs = failures.start_h >= np.pad(repairs.end_h, ((0, 0), (0, 1)))[failures.history, part]
        drawn = spans(failures)
        return drawn, drawn if occurs.all() else spans(failures.of(occurs)), damage_events, repairs

    def _repairs(
        self, dispatcher: Dispatcher, rng: np.random.Generator, damage_events: Bools
    ) -> tuple[Stays, _Repairs]:
        """Return the outages that these damage events cause, and their repairs. Only last stages wait for a crew."""
        period = self.proposal.period
        damage, laws, damaged = period.damage, period.laws, 1.0 * damage_events @ period.damage.breaks > 0
        history, part = np.nonzero(damaged)
        entry, end_h, turn = (
            laws.entries_of(rng, damage.process[part]),
            np.zeros(damaged.shape),
            1.0 * damaged,
        )
        end_h[history, part] = laws.length_h(rng, entry)
        if damage.crews is not None and damage.crews < damaged.sum(axis=1).max(initial=0):
            place = np.arange(len(damaged))[:, None], dispatcher.orders(damaged)
            end_h[place] += turns_h(end_h[place], damage.crews)
            turn[place] = np.arange(1, damaged.shape[1] + 1)
            turn[damaged.sum(axis=1) <= damage.crews] = 1
        held, damage_event = np.nonzero(damage_events & damage.holds)
        first_back_h = np.min(end_h[held], axis=1, where=damage.breaks[damage_event], initial=np.inf)
        whole = laws.entries_of(rng, period.model.outages.process[damage.label[damage_event]])
        broken = (
            Stays(history, entry, np.zeros(len(entry)), end_h[history, part]),
            Stays(held, whole, np.zeros(len(held)), first_back_h),
        )
        return together(broken), _Repairs(damaged, turn, end_h)

    def _density(self, intervals: Spans, damage_events: Bools) -> Floats:
        """Return each interval's term in its history's density: the draws' probability over the true one."""
        period = self.proposal.period
        if self.plain_share == 1:
            return intervals.end_h - intervals.start_h
        count_work(len(intervals) * _INTERVAL_US)
        is_drawn = (intervals.states < len(period.transient)) | np.isin(intervals.states, period.works.outage)
        labels = compacted(np.where(damage_events, period.damage.label, -1))[intervals.year]
        states = compacted(np.hstack([np.where(is_drawn, intervals.states, -1), labels]))
        rows = intervals.rows(period.model.grid.time)
        return self.proposal.density(states, rows, intervals.start_h, intervals.end_h)

    def _energies(
        self, consequences: Consequences, rng: np.random.Generator, losing: Losing, count: int
    ) -> dict[str, Values]:
        """Return each history's lost MWh: in all ("eens"), by hour ("hours"), and by asset from a few moments."""
        period, intervals, lost_mw = self.proposal.period, losing.intervals, losing.lost_mw.sum(axis=1)
        mwh = lost_mw * (intervals.end_h - intervals.start_h)
        total_mwh = np.bincount(intervals.year, mwh, count).astype(float)
        history = np.repeat(np.flatnonzero(total_mwh), _ATTRIBUTED_MOMENTS)
        part = (
            np.arange(len(history)) % _ATTRIBUTED_MOMENTS + rng.random(len(history))
        ) / _ATTRIBUTED_MOMENTS
        reach = np.cumsum(mwh / np.maximum(total_mwh, 1e-300)[intervals.year])
        first, end = (np.searchsorted(intervals.year, history, side) for side in ("left", "right"))
        chosen = np.searchsorted(reach, np.arange(len(history)) // _ATTRIBUTED_MOMENTS + part).clip(
            first, end - 1
        )
        hours = intervals[chosen].rows(period.model.grid.time)
        if losing.store_mw is not None:
            consequences, hours = (
                consequences.in_steps(hours, losing.store_mw[chosen]),
                np.arange(len(chosen)),
            )
        examined = subsampling(self.neighbours, rng)
        parts = by_asset(
            period, consequences, intervals.states[chosen], hours, losing.lost_mw[chosen], examined
        )
        stands_for_h = total_mwh[history] / lost_mw[chosen] / _ATTRIBUTED_MOMENTS
        into_histories = sparse.csr_array(
            (stands_for_h, (history, np.arange(len(history)))), (count, len(history))
        )
        places = intervals.year, intervals.start_h.astype(np.int64)
        return {
            "eens": total_mwh,
            "hours": sparse.csr_array((mwh, places), (count, period.whole_hours)),
            **{kind: into_histories @ values for kind, values in parts.items()},
        }

    def _lost_to_damage_mw(self, consequences: Consequences, losing: Losing) -> Floats:
        """Return the load that the damage interrupts in each interval, alone or beside the work, if nothing fails."""
        period, states = self.proposal.period, losing.intervals.states
        is_work = np.isin(states, period.works.outage)
        is_damage = (states >= len(period.transient)) & ~is_work
        lost_mw, own = np.zeros(len(states)), np.flatnonzero(is_damage.any(axis=1))
        if not len(own):
            return lost_mw
        hours, whole_mw = losing.intervals.rows(period.model.grid.time), losing.lost_mw.sum(axis=1)
        if losing.store_mw is not None:
            consequences, hours = consequences.in_steps(hours, losing.store_mw), np.arange(len(hours))

        def loss_mw(is_kept: Bools) -> Floats:
            found_mw, other = whole_mw.copy(), own[np.any((states >= 0) & ~is_kept, axis=1)[own]]
            if len(other):
                kept = compacted(np.where(is_kept, states, -1)[other])
                found_mw[other] = consequences.evaluate_merged(kept, hours[other]).lost_mw.sum(axis=1)
            return found_mw

        for beside in (is_work, np.zeros_like(is_work))[: 1 + bool(is_work.any())]:
            lost_mw = np.maximum(lost_mw, loss_mw(beside | is_damage) - loss_mw(beside))
        return lost_mw * (lost_mw > _ROUNDING * whole_mw)

    def _restoration(
        self, consequences: Consequences, losing: Losing, repairs: _Repairs, weight: Floats
    ) -> Tally:
        """Return the "given." sums that `PeriodRun.given_damage` is made from: times of restoration and of repairs."""
        period, intervals = self.proposal.period, losing.intervals
        lost_mw = self._lost_to_damage_mw(consequences, losing)
        most_mw, back_h = np.zeros(len(weight)), np.zeros(len(weight))
        np.maximum.at(most_mw, intervals.year, lost_mw)
        is_short = lost_mw > (1 - RESTORED_SHARE) * most_mw[intervals.year] * (1 + 1e-9)
        np.maximum.at(back_h, intervals.year[is_short], intervals.end_h[is_short])
        is_hit = most_mw[:, None] > 0
        given = {
            "restored_h": (back_h[:, None], is_hit),
            "unrestored": (1.0 * (back_h[:, None] >= period.hours), is_hit),
            "turn": (repairs.turn, repairs.damaged),
            "back_h": (repairs.end_h, repairs.damaged),
        }
        sums = {}
        for name, (values, counts) in given.items():
            own = weight[:, None] * counts
            terms = own, own * values, own**2, own**2 * values, (own * values) ** 2
            sums[f"given.{name}"] = np.sum(terms, axis=1)
        return Tally(sums=sums)


def _any_loss(
    consequences: Consequences, intervals: Spans, density: Floats, count: int
) -> tuple[Bools, Floats]:
    """Return which histories lose load, and how many states each solver took. The likeliest intervals go first."""
    order = np.lexsort((-density / (intervals.end_h - intervals.start_h), intervals.year))
    rank = np.arange(len(order)) - np.searchsorted(intervals.year, intervals.year)
    turn, loses, by_solver = (
        np.searchsorted(_TRIED_FIRST, rank, side="right"),
        np.zeros(count, bool),
        np.zeros(SOLVED_BY),
    )
    for number in range(len(_TRIED_FIRST) + 1):
        own = intervals[order[(turn == number) & ~loses[intervals.year]]]
        own = own[maybe_losing(consequences, own)] if consequences.model.grid.time.is_hourly else own
        outcomes = consequences.evaluate_merged(own.states, own.rows(consequences.model.grid.time))
        loses[own.year[np.diff(outcomes.lost_mw.indptr) > 0]] = True
        by_solver += outcomes.by_solver
    return loses, by_solver
