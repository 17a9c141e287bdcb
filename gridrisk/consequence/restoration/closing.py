"""Which ties operators close first.

They close one at a time, each time the one that leaves least load unserved. A tie must join two islands, of which
at most one has an external grid, so no loop is ever made. Apart from that, a bay that has lost its busbar moves to
another busbar of the same electrical node.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from gridrisk.consequence.dc.solver import DcSolver, OperatingPoint
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.grid.graph import components

NEGLIGIBLE_MW = 1e-7
_CACHED_MOVES = 5_000

Available = Callable[[list[int]], Floats]  # by resource, once these branches are operated


class TieCloser:
    """Ties are given by their branches."""

    def __init__(self, solver: DcSolver) -> None:
        self._solver, self._grid = solver, solver.grid
        branches = self._grid.branches
        self._start, self._end = branches.from_node, branches.to_node
        self._is_switch = np.isinf(branches.susceptance_mw)
        self._is_external = self._grid.sources.table == "ext_grid"
        node = self._electrical_nodes(self._conducting(self._grid.intact))
        self._is_transfer = self._is_switch & (node[self._start] == node[self._end])
        self._moves = lru_cache(_CACHED_MOVES)(self._moves_for)

    def bus_transfers(self, available: Floats, usable: Ints) -> list[int]:
        candidates = tuple(usable[self._is_transfer[usable]].tolist())
        return list(self._moves(self._conducting(available), candidates)) if candidates else []

    def closed(self, available: Available, usable: Ints, before: OperatingPoint, hour: int) -> list[int]:
        closed: list[int] = []
        point = before
        while True:
            candidates = self._paths_first(point, self._candidates(point, usable))
            trials = {tie: self._solver.solve(available([*closed, tie]), hour) for tie in candidates}
            best = min(trials, key=lambda tie: round(trials[tie].lost_mw.sum(), 7), default=None)
            if best is None or trials[best].lost_mw.sum() > point.lost_mw.sum() + NEGLIGIBLE_MW:
                break
            closed.append(best)
            usable, point = usable[usable != best], trials[best]
        for tie in list(closed):  # some only led to a dead end
            others = [other for other in closed if other != tie]
            without = self._solver.solve(available(others), hour) if others else before
            if np.allclose(self._worth(without), self._worth(point), 0, NEGLIGIBLE_MW):
                closed = others
        return closed

    def fed_externally(self, point: OperatingPoint) -> Bools:
        """By island."""
        return self._islands_with(point, self._grid.sources.node[self._is_external & (point.capacity_mw > 0)])

    def _islands_with(self, point: OperatingPoint, nodes: Ints) -> Bools:
        return np.bincount(point.island[nodes], minlength=len(point.island)) > 0

    def _paths_first(self, point: OperatingPoint, ties: list[int]) -> list[int]:
        """Ties to dead islands without load go first, so that paths over two ties compete with those over one."""
        empty = ~point.live & ~self._islands_with(point, self._grid.demands.node)[point.island]
        return [tie for tie in ties if empty[self._start[tie]] or empty[self._end[tie]]][:1] or ties

    def _worth(self, point: OperatingPoint) -> tuple[float, int, float]:
        """Load lost, loads cut off, and generation that can reach a load. A tie that is full now may not be later."""
        loaded = np.isin(point.island[self._grid.sources.node], point.island[self._grid.demands.node])
        cut_off = int(np.count_nonzero(point.cut_off_mw))
        return point.lost_mw.sum(), cut_off, point.capacity_mw[loaded & ~self._is_external].sum()

    def _candidates(self, point: OperatingPoint, usable: Ints) -> list[int]:
        grid, intact, near, far = self._grid, self._solver.intact, self._start[usable], self._end[usable]
        start, end = point.island[near], point.island[far]
        joining = (start != end) & (point.live[near] | point.live[far])
        if not joining.any():
            return []
        fed = self.fed_externally(point)
        is_short = (point.lost_mw > intact.lost_mw + NEGLIGIBLE_MW) | (point.cut_off_mw > 0)
        is_meant_dead = ~intact.live[grid.demands.node] & (grid.peak_demand_mw > 0)
        needy = self._islands_with(point, grid.demands.node[is_short & ~is_meant_dead])
        meant_dead = self._islands_with(point, grid.demands.node[is_meant_dead])
        were_one = intact.island[near] == intact.island[far]
        is_dead = ~(point.live[near] & point.live[far])
        wanted = needy[start] | needy[end] | were_one | (is_dead & needy.any())
        return usable[
            joining & wanted & ~(fed[start] & fed[end]) & ~meant_dead[start] & ~meant_dead[end]
        ].tolist()

    def _moves_for(self, conducting: bytes, candidates: tuple[int, ...]) -> tuple[int, ...]:
        node, moved = self._electrical_nodes(conducting), []
        for tie in candidates:
            start, end = node[self._start[tie]], node[self._end[tie]]
            if start != end:
                node[node == start] = end
                moved.append(tie)
        return tuple(moved)

    def _conducting(self, available: Floats) -> bytes:
        """Which switches between buses conduct, in a form that can key a cache."""
        return (self._is_switch & (available[: len(self._is_switch)] > 0)).tobytes()

    def _electrical_nodes(self, conducting: bytes) -> Ints:
        joins = np.frombuffer(conducting, dtype=bool)
        return components(len(self._grid.nodes), self._start[joins], self._end[joins])
