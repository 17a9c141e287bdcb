"""Minimum curtailment of one state, or of many."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridrisk.consequence.dc import loop
from gridrisk.consequence.dc.duals import simplex_prices
from gridrisk.consequence.dc.factors import Factors, elimination_order, empty_factors, solve
from gridrisk.consequence.dc.highs import HighsCurtailment
from gridrisk.consequence.dc.levels import Offers
from gridrisk.consequence.dc.loop import BY_BOUND, BY_SIMPLEX, UNSETTLED
from gridrisk.consequence.dc.network import NO_LIMITS, Limits, Network, Point, empty_point, network_of
from gridrisk.consequence.dc.program import TIE_COST, Columns, empty_columns, outputs_of
from gridrisk.consequence.dc.simplex import PIVOTED, Program, empty_program
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.work import count_work, uncounted_work
from gridrisk.grid.model import Grid
from gridrisk.grid.outages import Losses

BY_HIGHS, FAILED = UNSETTLED + 1, UNSETTLED + 2
SOLVERS = {BY_BOUND: "bound", BY_SIMPLEX: "simplex", BY_HIGHS: "highs", FAILED: "failed"}
# An intact grid that the simplex gives up on with the first number of rows is congested, and goes to HiGHS. The
# second caps the tableau: memory and slow pivots against calls of HiGHS. Chosen by judgement.
_MANY_ROWS, _MAX_ROWS = 150, 600
_ROWS = 1  # in `Program.size`
# The starting dispatch aims at this part of each rating. More margin lets more outages pass the screen, but takes
# longer to find; a higher tie cost ends that search sooner. Chosen by judgement.
_PREFERRED_LOADING, _ROUGH_TIE_COST = 0.8, 1e-3
# Sizes of the dense tableau: beyond the first for the intact grid, or the second for any state, HiGHS is taken to be
# quicker. Chosen by judgement.
_ENTRIES_IF_INTACT, _ENTRIES_AT_MOST = 1_200_000, 4_000_000
_OUTPUT_ENTRIES = 1 << 18  # the output buffer trades memory against calls from Python. Chosen by judgement.
# Prices for `core.work`: by unit of `Grid.size`, for a state that the bound, the simplex or HiGHS settles.
_BOUND_US, _SIMPLEX_US, _HIGHS_US = 0.014, 0.06, 25
_PIVOTED_US, _SOLVE_CALL_US, _HIGHS_CALL_US = 4e-4, 120, 2000  # an entry of the tableau; calls from Python
_MIN_FACTOR = 1e-6  # a branch that takes all but this of a transfer between its ends has no parallel path
_ONE_STATE = np.zeros((1, 0), np.int32)


@dataclass(frozen=True)
class OperatingPoint:
    """The least-curtailment solution of a state. If no solver found one, all load counts as lost."""

    lost_mw: Floats  # by demand
    cut_off_mw: Floats  # the part of it that has no connection to a live source
    output_mw: Floats  # by source
    capacity_mw: Floats
    sent_mw: Floats  # by link, at the sending end, positive forward
    flow_mw: Floats  # by branch; not meaningful for those without impedance
    rating_mw: Floats  # by branch, as derated
    island: Ints  # by node
    live: Bools  # by node
    solved_by: int

    @property
    def binding(self) -> Bools:
        """A mask of the branches that are at their rating."""
        return np.abs(self.flow_mw) >= self.rating_mw * (1 - 1e-6)


class Workspace(NamedTuple):
    """The grid's arrays and the scratch space, which the kernels take as their first arguments."""

    net: Network
    factors: Factors
    point: Point
    program: Program
    columns: Columns


class DcSolver:
    """The minimum-curtailment solver for the states of one grid. It holds scratch space, so each thread needs its
    own."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        branches, nodes = grid.branches, len(grid.nodes)
        self._position = position = elimination_order(nodes, branches.from_node, branches.to_node)
        self._net = net = network_of(grid, position)
        self._point = empty_point(grid)
        self._factors = empty_factors(nodes, position[branches.from_node], position[branches.to_node])
        rows = self._make_room(_ENTRIES_IF_INTACT)
        self._highs = HighsCurtailment(
            net, np.isfinite(branches.susceptance_mw), empty_point(grid), grid.peak_hour
        )
        self._demand_out = np.zeros(_OUTPUT_ENTRIES + len(grid.demands), dtype=np.int32)
        self._lost_out = np.zeros(len(self._demand_out))
        self._no_losses = Losses(np.zeros(1, np.int64), np.zeros(0, np.int64), np.zeros(0), grid.intact)
        self.is_congested = False  # so much, even intact, that every state goes straight to HiGHS
        with uncounted_work():
            self._solve_intact(rows)

    def _solve_intact(self, rows: int) -> None:
        """Solve the intact grid at its peak, and keep a secure dispatch as the start for all other states."""
        grid = self.grid
        self._prefer(grid.sources.scheduled_mw)
        self.intact = self.solve(grid.intact, grid.peak_hour)
        self.intact_rows = int(self.workspace.program.size[_ROWS])
        self.is_congested = self.intact.solved_by > UNSETTLED and self.intact_rows >= min(rows, _MANY_ROWS)
        self._make_room(_ENTRIES_AT_MOST)
        self._prefer(self.intact.output_mw)
        if not self.intact.lost_mw.any():
            self._prefer_margins()

    def _make_room(self, entries: int) -> int:
        """Allocate a tableau of about so many entries, and return its number of rows."""
        grid = self.grid
        columns = len(grid.demands) + 2 * (len(grid.sources) + len(grid.stores) + len(grid.links)) + 1
        rows = int(np.clip(entries // columns, 16, _MAX_ROWS))
        program, meaning = empty_program(columns, rows), empty_columns(columns, rows, len(grid.nodes))
        self.workspace = Workspace(self._net, self._factors, self._point, program, meaning)
        return rows

    def _prefer_margins(self) -> None:
        """Start from a dispatch that keeps clear of the ratings. Such a one stays within them after most outages."""
        limits = self._net.rating, self._net.exact_rating
        true_limits = [limit.copy() for limit in limits]
        for limit in limits:
            limit *= _PREFERRED_LOADING
        self._point.available[:] = self.grid.intact
        # Any dispatch will do as a start. The last MW of relief, from far away, takes most of the pivots.
        work = self.workspace
        work.columns.tie_cost[0] = _ROUGH_TIE_COST
        self._solve_given(self.grid.peak_hour, loop.PRICES)
        work.columns.tie_cost[0] = TIE_COST
        self._prefer(outputs_of(work.program, work.columns, len(self.grid.sources)))
        for limit, true_limit in zip(limits, true_limits, strict=True):
            limit[:] = true_limit
        self._prefer(self.solve(self.grid.intact, self.grid.peak_hour).output_mw)

    def _prefer(self, output_mw: Floats) -> None:
        """Make these outputs at peak load the dispatch from which every state starts."""
        net = self._net
        capacity_mw = np.minimum(
            net.capacity * net.series[self.grid.peak_hour, net.source_series], net.ample_mw
        )
        net.preferred_share[:] = np.clip(output_mw / np.where(capacity_mw > 0, capacity_mw, np.inf), 0, 1)

    def _solve_states(
        self, losses: Losses, states: Ints, hours: Ints, limits: Limits, how: Ints, count: Ints, task: int
    ) -> int:
        """Run the compiled loop, and count its work. Returns how many states it did before the output was full."""
        outputs = how, count, self._demand_out, self._lost_out
        done = loop.solve_states(*self.workspace, losses, states, hours, limits, *outputs, task)
        self.count_solves(done, int(np.count_nonzero(how[:done])))
        return done

    def count_solves(self, states: int, by_simplex: int) -> None:
        """Count the work of one call of compiled code that solved so many states."""
        size, by_size_us = self.workspace.program.size, states * _BOUND_US + by_simplex * _SIMPLEX_US
        count_work(self.grid.size * by_size_us + size[PIVOTED] * _PIVOTED_US + _SOLVE_CALL_US)
        size[PIVOTED] = 0

    @contextmanager
    def within(self, limits: Limits) -> Iterator[None]:
        """Apply the stores' MW and the bounds on lost load in the first row of `limits`, inside a `with` block."""
        net, point = self._net, self._point
        usual_mw = net.capacity[net.store_source]
        if len(limits.store_mw):
            net.capacity[net.store_source] = limits.store_mw[0]
        if len(limits.most_lost_mw):
            point.least_lost[:], point.most_lost[:] = limits.least_lost_mw[0], limits.most_lost_mw[0]
            point.is_bounded[0] = True
        try:
            yield
        finally:
            net.capacity[net.store_source], point.is_bounded[0] = usual_mw, False

    @contextmanager
    def limits_raised(self, branches: Ints, links: Ints, factor: float) -> Iterator[None]:
        """Multiply the ratings of these branches, and the limits of these links, by `factor` inside a `with` block."""
        net = self._net
        limits = (
            (net.rating, branches),
            (net.exact_rating, branches),
            (net.forward, links),
            (net.backward, links),
        )
        before = [limit[rows] for limit, rows in limits]
        for limit, rows in limits:
            limit[rows] *= factor
        try:
            yield
        finally:
            for (limit, rows), old_mw in zip(limits, before, strict=True):
                limit[rows] = old_mw

    def set_demands(self, p_mw: Floats) -> None:
        """Replace the demands' MW. The preferred dispatch stays that for the grid's own demands."""
        self._net.p_mw[:] = p_mw

    def _solve_given(self, hour: int, task: int = loop.GIVEN) -> tuple[int, int]:
        """Solve the state in `point.available`, and return how it was solved and how many demands lose load."""
        how, count = np.zeros(1, np.int8), np.zeros(1, np.int64)
        self._solve_states(
            self._no_losses, _ONE_STATE, np.full(1, hour, np.int64), NO_LIMITS, how, count, task
        )
        return int(how[0]), int(count[0])

    def solve(
        self, available: Floats, hour: int, by_highs: bool = False, limits: Limits = NO_LIMITS
    ) -> OperatingPoint:
        """Return the solution of one state. `available` is the part of each resource that is in service."""
        point = self._point
        point.available[:] = available
        with self.within(limits):
            solved_by, count = (UNSETTLED, 0) if by_highs or self.is_congested else self._solve_given(hour)
            if solved_by == UNSETTLED:
                count_work(_HIGHS_CALL_US + self.grid.size * _HIGHS_US)
                solved_by = BY_HIGHS if self._highs.solve(point, hour) else FAILED
                if solved_by == FAILED:
                    point.shed[:] = point.demand
                    point.output[:] = point.sent[:] = point.flow[:] = 0
                count = loop.list_lost_load(self._net, point, self._demand_out, self._lost_out, 0)
        lost_mw = np.zeros(len(point.demand))
        lost_mw[self._demand_out[:count]] = self._lost_out[:count]
        island, branch_up = point.island[self._position], point.available[: len(point.flow)]
        return OperatingPoint(
            lost_mw=lost_mw,
            cut_off_mw=np.minimum(point.cut_off, lost_mw),
            output_mw=point.output.copy(),
            capacity_mw=point.capacity.copy(),
            sent_mw=point.sent.copy(),
            flow_mw=point.flow.copy(),
            rating_mw=self.grid.rating_mw(hour) * np.where(branch_up > 0, branch_up, 1),
            island=island,
            live=point.live[island],
            solved_by=solved_by,
        )

    def dispatch_by_highs(self, available: Floats, hour: int, limits: Limits, offers: Offers) -> bool:
        """Fill in the stores' output for a state that the compiled dispatch could not settle. False if that fails."""
        self._point.available[:] = available
        count_work(_HIGHS_CALL_US + self.grid.size * _HIGHS_US)
        with self.within(limits):
            return self._highs.solve(self._point, hour, offers)

    def prices(self, available: Floats, hour: int) -> tuple[Floats, Floats] | None:
        """Return the MW shed per MW more load, by node, and the MW saved per MW more rating, by branch.

        A dead node's is zero. Returns None if the state has no solution.
        """
        self._point.available[:] = available
        work = self.workspace
        is_solved = not self.is_congested and self._solve_given(hour, loop.PRICES)[0] != UNSETTLED
        count_work(0 if is_solved else _HIGHS_CALL_US + self.grid.size * _HIGHS_US)
        prices = (
            simplex_prices(work.net, work.factors, work.program, work.columns)
            if is_solved
            else self._highs.prices(self._point, hour)
        )
        if prices is None:
            return None
        return (prices[0] * self._point.live[self._point.island])[self._position], prices[1]

    def distribution_factors(self, branches: Ints) -> tuple[Floats, Floats]:
        """Return the intact grid's LODFs and PTDFs, each with a row for each of these branches.

        The LODFs have a column for every branch: the fraction of the row's flow that moves there when it opens, and
        zero if that splits the grid. The PTDFs have one for every source: the row's flow per MW sent to all loads pro
        rata.
        """
        net, factors = self._net, self._factors
        self._point.available[:] = self.grid.intact
        self._solve_given(self.grid.peak_hour, loop.FACTORS)
        rows, angles = np.arange(len(branches)), np.zeros((len(branches), len(factors.island)))
        angles[rows, net.from_node[branches]] += 1
        angles[rows, net.to_node[branches]] -= 1
        for angle in angles:
            solve(factors, angle)
        moved = (angles[:, net.from_node] - angles[:, net.to_node]) * factors.susceptance
        elsewhere = 1 - moved[rows, branches]
        moved[rows, branches] = 0
        count_work(len(branches) * self.grid.size * _BOUND_US)
        to_loads = np.average(angles[:, net.demand_node], axis=1, weights=net.p_mw + 1e-9)
        by_source = (angles[:, net.source_node] - to_loads[:, None]) * factors.susceptance[branches, None]
        return moved / np.where(np.abs(elsewhere) > _MIN_FACTOR, elsewhere, np.inf)[:, None], by_source

    def solve_many(
        self, losses: Losses, states: Ints, hours: Ints, store_mw: Floats | None = None
    ) -> tuple[sparse.csr_array, Ints]:
        """Return the lost load by state and demand, and which of SOLVERS solved each state."""
        limits = Limits.of_stores(store_mw)
        row, demand, lost_mw, solved_by = self._entries(losses, states, hours, limits, loop.LISTED)
        start = np.append(0, np.cumsum(np.bincount(row, minlength=len(states))))
        return sparse.csr_array(
            (lost_mw, demand, start), shape=(len(states), len(self.grid.demands))
        ), solved_by

    def solve_few(self, losses: Losses, states: Ints, hours: Ints, limits: Limits) -> tuple[Floats, Ints]:
        """Return what `solve_many` does, with the lost MW dense. No state starts from another's basis."""
        row, demand, entries_mw, solved_by = self._entries(losses, states, hours, limits, loop.APART)
        lost_mw = np.zeros((len(states), len(self.grid.demands)))
        lost_mw[row, demand] = entries_mw
        return lost_mw, solved_by

    def _entries(
        self, losses: Losses, states: Ints, hours: Ints, limits: Limits, task: int
    ) -> tuple[Ints, Ints, Floats, Ints]:
        """Return the state's row, the demand and the MW of each loss, sorted by row; and how each state was solved."""
        states, hours = np.ascontiguousarray(states, np.int32), np.ascontiguousarray(hours, np.int64)
        solved_by, count = np.full(len(states), UNSETTLED, np.int8), np.zeros(len(states), np.int64)
        demands, lost, first = [self._demand_out[:0]], [self._lost_out[:0]], 0
        with self.within(limits):
            while first < len(states) and not self.is_congested:
                rest = slice(first, None)
                first += self._solve_states(
                    losses,
                    states[rest],
                    hours[rest],
                    limits.of_rows(rest),
                    solved_by[rest],
                    count[rest],
                    task,
                )
                written = count[rest].sum()
                demands.append(self._demand_out[:written].copy())
                lost.append(self._lost_out[:written].copy())
        rows = [np.repeat(np.arange(len(states)), count)]
        for state in np.flatnonzero(solved_by == UNSETTLED):
            own = limits.of_rows(slice(state, state + 1))
            point = self.solve(availability(losses, states[state]), hours[state], True, own)
            solved_by[state], losing = point.solved_by, np.flatnonzero(point.lost_mw)
            rows.append(np.full(len(losing), state))
            demands.append(losing.astype(np.int32))
            lost.append(point.lost_mw[losing].astype(float))
        row = np.concatenate(rows)
        order = np.argsort(row, kind="stable") if len(rows) > 1 else slice(None)
        return row[order], np.concatenate(demands)[order], np.concatenate(lost)[order], solved_by


def availability(losses: Losses, outages: Ints) -> Floats:
    """Return the part of each resource that is in service during these outages."""
    available = np.empty(len(losses.intact))
    loop.apply_outages(losses, np.ascontiguousarray(outages, np.int32), available)
    return available
