"""Stores stepped through time: the one dispatch of batteries, budgets and reservoirs that every study uses."""

from collections.abc import Iterable
from dataclasses import fields, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridrisk.consequence.dc import walk
from gridrisk.consequence.dc.levels import Calendar, Levels, Offers
from gridrisk.consequence.dc.network import Limits
from gridrisk.consequence.dc.solver import FAILED, DcSolver, availability
from gridrisk.consequence.dc_flow import DcFlow
from gridrisk.consequence.restoration.operators import Operators
from gridrisk.consequence.store_calendar import calendar_of
from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.model import Stores
from gridrisk.grid.outages import UP, losses_of

# The time in which stores that can charge forget how they began. A longer one leaves less bias, and costs more steps.
# Chosen by judgement.
WARM_UP_H = 168.0
# The output buffers trade memory against calls from Python; a walk goes on when they have been emptied. Chosen by
# judgement.
_STEPS_AT_ONCE, _ENTRIES_AT_ONCE = 4096, 1 << 17
# Hours times stores that are kept: 64 MB, against building calendars again. Chosen by judgement.
_CALENDAR_ENTRIES = 2_000_000


class Course(NamedTuple):
    """A stretch of one weather year from `start_h` on, as spans that each have one state of effects until `ends_h`.

    One that starts before hour 0 has the stores as the study gives them, and a later one has them full.

    Attributes:
        first_span: The number of its first span, among those of all courses.
        short_h: The start and the end of each interval that loses load without stores.
        held_row: If given, the load stays at this row of the series.
    """

    weather_year: int
    first_span: int
    start_h: float
    ends_h: Floats
    states: Ints
    short_h: Floats
    held_row: int | None = None


class Steps(NamedTuple):
    """The steps in which load is lost in spite of the stores.

    Attributes:
        store_mw: By step and store, the MW that it could have given, had it been in service and connected.
        by_rule_mw: What serving each area first adds to the loss.
    """

    span: Ints
    start_h: Floats
    end_h: Floats
    store_mw: Floats
    lost_mw: sparse.csr_array
    by_rule_mw: Floats


class StoreSimulator:
    """The chronological dispatch of a grid's stores. With no `operators`, only intact states can be met. `failures`
    counts unsolved steps."""

    def __init__(self, solver: DcSolver, operators: Operators | None = None) -> None:
        self._solver, self._operators, self._grid, self.failures = solver, operators, solver.grid, 0
        grid, count = solver.grid, len(solver.grid.stores)
        self._losses = operators.outages.losses if operators else losses_of(grid, [], False)
        self._calendar = lru_cache(_CALENDAR_ENTRIES // (8760 * count) + 1)(partial(calendar_of, grid))
        self._levels = _levels_of(grid.stores)
        self._offers = Offers(np.zeros(count, np.int64), *np.zeros((len(fields(Offers)) - 1, count)))
        store_of, entries = np.full(len(grid.intact), -1), _ENTRIES_AT_ONCE + len(grid.demands)
        store_of[grid.first_source + grid.stores.source] = np.arange(count)
        self._walk = walk.Walk(
            store_of=store_of,
            switches=operators.outages.switching > 0 if operators else np.zeros(0, dtype=bool),
            sheds_by_rule=grid.serves_locally and operators is not None,
            leaves_all=solver.is_congested,
            now_h=np.zeros(1),
            counts=np.zeros(walk.COUNTS, np.int64),
            available=grid.intact.copy(),
            known_mw=np.zeros(len(grid.demands)),
            offered_mw=np.zeros(count),
            span=np.zeros(_STEPS_AT_ONCE, np.int64),
            start_h=np.zeros(_STEPS_AT_ONCE),
            end_h=np.zeros(_STEPS_AT_ONCE),
            store_mw=np.zeros((_STEPS_AT_ONCE, count)),
            entry_end=np.zeros(_STEPS_AT_ONCE, np.int64),
            demand=np.zeros(entries, np.int32),
            lost_mw=np.zeros(entries),
        )
        self._by_rule_mw: dict[float, float] = {}

    def losing_steps(self, courses: Iterable[Course]) -> Steps:
        """Dispatch the stores through these courses, and return the time steps in which load is still lost."""
        self._walk.counts[:] = 0
        parts = [self._taken(0)]
        for course in courses:
            calendar = self._start(course)
            while self._walk_on(course, calendar) == walk.IS_FULL:
                parts.append(self._taken(course.first_span))
            parts.append(self._taken(course.first_span))
        *by_step, counts, by_rule_mw, demand, lost_mw = (
            np.concatenate(each) for each in zip(*parts, strict=True)
        )
        shape = len(counts), len(self._grid.demands)
        lost = sparse.csr_array((lost_mw, demand, np.append(0, np.cumsum(counts))), shape=shape)
        return Steps(*by_step, lost, by_rule_mw)  # type: ignore[call-arg, arg-type]

    def intact_steps(self) -> Steps:
        """Return the steps that lose load with nothing failed. Their `span` is their weather year."""
        time, intact = self._grid.time, np.full((self._grid.time.rows, 1), UP, np.int32)
        is_short = np.diff(self._solver.solve_many(self._losses, intact, np.arange(time.rows))[0].indptr) > 0
        courses = []
        for year, length_h in enumerate(time.lengths_h):
            hours = np.arange(-WARM_UP_H, length_h)
            hours = hours[is_short[time.row_at(hours, np.full(len(hours), year))]]
            short_h = np.column_stack([hours, hours + 1])
            courses.append(Course(year, year, -WARM_UP_H, np.array([length_h]), intact[:1], short_h))
        steps = self.losing_steps(courses)
        return Steps._make(column[steps.start_h >= 0] for column in steps)

    def _start(self, course: Course) -> Calendar:
        """Set the stores as they are when a course begins, and return its calendar."""
        stores, levels, calendar = self._grid.stores, self._levels, self._calendar(course.weather_year)
        hour, held_mwh = int(np.floor(course.start_h)), stores.initial_mwh
        if hour >= 0:  # as for an outage: batteries are full, and nothing of a budget is spent
            fresh_mwh = calendar.fresh_mwh[hour::-1]
            latest_mwh = fresh_mwh[np.argmin(np.isnan(fresh_mwh), axis=0), np.arange(len(stores))]
            held_mwh = np.where(stores.charge_mw > 0, stores.energy_mwh, latest_mwh)
        if hour >= 0 and course.ends_h[-1] > len(calendar.row):
            goes_on = stores.period == ""  # a reservoir is not refilled because the year ends
            fresh_mwh = np.where(goes_on, np.nan, calendar.fresh_mwh)
            calendar = replace(
                calendar, fresh_mwh=fresh_mwh, left_h=np.where(goes_on, np.inf, calendar.left_h)
            )
        if course.held_row is not None:
            calendar = replace(calendar, row=np.full(len(calendar.row), course.held_row))
        levels.stored_mwh[:] = levels.down_mwh[:] = held_mwh
        levels.up[:], levels.hours_left[:], levels.owed_mwh[:] = 1.0, stores.call_h, 0.0
        self._walk.counts[:], self._walk.now_h[0] = 0, course.start_h
        self._walk.counts[walk.HOUR] = hour
        self._by_rule_mw.clear()
        return calendar

    def _walk_on(self, course: Course, calendar: Calendar) -> int:
        """Run the compiled loop, solving in Python the steps that it cannot. Return `walk.DONE` or `walk.IS_FULL`."""
        solver, w, counts = self._solver, self._walk, self._walk.counts
        fixed = *solver.workspace, self._losses, self._levels, self._offers, calendar, w
        while True:
            with solver.within(Limits()):
                stop = walk.walk_on(*fixed, course.states, course.ends_h, course.short_h)
            solver.count_solves(counts[walk.SOLVED], counts[walk.BY_SIMPLEX])
            counts[walk.SOLVED] = counts[walk.BY_SIMPLEX] = 0
            if stop in (walk.DONE, walk.IS_FULL):
                return stop
            state, row = course.states[counts[walk.SPAN]], int(counts[walk.ROW])
            if stop == walk.NEEDS_PLAN:
                counts[walk.KNOWN] = self._take_usual_plan(state)
            elif stop == walk.NEEDS_LOSS:
                self._take_loss(state, row)
                counts[walk.KNOWN] = walk.LOSS_KNOWN
            else:
                limits = Limits(w.offered_mw[None], w.known_mw[None], np.full((1, len(w.known_mw)), np.inf))
                if not solver.dispatch_by_highs(w.available, row, limits, self._offers):
                    self._offers.output_mw[:], self.failures = 0, self.failures + 1
                counts[walk.KNOWN] = walk.OUTPUT_KNOWN

    def _take_usual_plan(self, state: Ints) -> int:
        """Apply the switching for the worst of the year, and return the `walk.PLAN_*` code for when it holds."""
        assert self._operators is not None
        operated, is_ample, is_hit = self._operators.usual_switching(state)
        self._walk.available[:] = self._operators.available(state, operated)
        if is_ample or not operated:
            return walk.PLAN_IF_SERVED if operated else walk.PLAN_STANDS
        return walk.PLAN_OPEN if is_hit else walk.PLAN_IF_IDLE

    def _take_loss(self, state: Ints, row: int) -> None:
        """Solve the present step's switching and lost load by the general evaluator, and store both in the walk."""
        w = self._walk
        if self._operators:
            plan, answer = self._operators.respond(state, row, w.offered_mw)
            w.available[:] = self._operators.available(state, plan.operated)
        else:
            evaluator = DcFlow().evaluator(self._solver, self._losses)
            (answer,) = evaluator.answers(state[None], np.array([row]), (), w.offered_mw[None])
            w.available[:] = availability(self._losses, state)
        w.known_mw[:], self._by_rule_mw[w.now_h[0]] = answer.lost_mw, answer.by_rule_mw
        self.failures += answer.solved_by == FAILED

    def _taken(self, first_span: int) -> tuple[np.ndarray, ...]:
        """Empty the walk's output, and return copies of its arrays.

        By step: span, start_h, end_h, store_mw, the number of losses, and by_rule_mw. By loss: the demand and its MW.
        """
        w, (steps, entries) = self._walk, self._walk.counts[[walk.STEPS, walk.ENTRIES]]
        w.counts[walk.STEPS] = w.counts[walk.ENTRIES] = 0
        by_rule_mw = np.zeros(steps)
        if w.sheds_by_rule:
            by_rule_mw[:] = [self._by_rule_mw.get(start_h, 0.0) for start_h in w.start_h[:steps].tolist()]
        return (
            w.span[:steps] + first_span,
            *(each[:steps].copy() for each in (w.start_h, w.end_h, w.store_mw)),
            np.diff(w.entry_end[:steps], prepend=0),
            by_rule_mw,
            *(each[:entries].copy() for each in (w.demand, w.lost_mw)),
        )


def _levels_of(stores: Stores) -> Levels:
    """Return `Levels` for these stores, all empty. Of units with equal hours left, the largest is called first."""
    figures = stores.discharge_mw, stores.charge_mw, stores.energy_mwh, stores.efficiency, stores.call_h
    call_order = np.argsort(np.lexsort((stores.call_h, stores.discharge_mw))).astype(float)
    fixed = *(np.array(each, float) for each in figures), stores.table == "storage", call_order
    return Levels(*fixed, *np.zeros((5, len(stores))))
