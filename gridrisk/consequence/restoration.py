"""Which normally open ties operators close once a fault is isolated.

They close one tie at a time, each time the one that leaves least load unserved, with every load at its
peak and all variable generation at its lowest. A tie must join two islands, of which at most one has an
external grid, so no loop is ever made; what the new path cannot carry is shed. Apart from that, a bay
that has lost its busbar moves to another busbar of the same electrical node.
"""

from functools import lru_cache

import numpy as np

from gridrisk.consequence.dc.solver import DcSolver, OperatingPoint, availability
from gridrisk.consequence.states import distinct, looked_up
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.grid.graph import components
from gridrisk.grid.outages import Outages, Switching

_CACHED_PLANS, _CACHED_MOVES = 100_000, 5_000
_NEGLIGIBLE_MW = 1e-7


class Restoration:
    def __init__(self, solver: DcSolver, outages: Outages) -> None:
        if outages.switching.any() and not solver.grid.follows_one_factor:
            solver = DcSolver(solver.grid.at_its_worst())
        self._solver, self._grid, self._outages = solver, solver.grid, outages
        branches = self._grid.branches
        self._start, self._end = branches.from_node[outages.ties], branches.to_node[outages.ties]
        self._is_switch = np.isinf(branches.susceptance_mw)
        self._is_infeed = self._grid.sources.table == "ext_grid"
        node = self._electrical_nodes(self._conducting(self._grid.intact))
        self._transfers = np.flatnonzero(
            self._is_switch[outages.ties] & (node[self._start] == node[self._end])
        )
        self._moves = lru_cache(_CACHED_MOVES)(self._moves_for)
        self.plan = lru_cache(_CACHED_PLANS)(self._plan)

    def switched(self, states: Ints) -> Ints:
        """The states, with the entries of `Losses` that close their ties added."""
        outages = self._outages
        if not outages.switching.any():
            return states
        known = looked_up(np.where(outages.switching > Switching.NONE, outages.effect, -1), states, -1)
        first, number = distinct(known)
        plans = [self.plan(tuple(sorted(o for o in row if o >= 0))) for row in known[first].tolist()]
        closing = np.full((len(plans), max(map(len, plans), default=0)), -1, np.int32)
        for row, ties in enumerate(plans):
            closing[row, : len(ties)] = [len(outages) + tie for tie in ties]
        return np.hstack([states, closing[number]])

    def _plan(self, switched: tuple[int, ...]) -> tuple[int, ...]:
        """Ties, by their number, for these outages. Faults that have just tripped come on top of it."""
        outages = self._outages
        older = [o for o in switched if outages.switching[o] == Switching.ALL]
        closed: list[int] = []
        if older:
            closed = self._restore(older, closed, np.ones(len(outages.ties), bool))
        if len(older) < len(switched):
            closed = self._restore(list(switched), closed, outages.tie_is_remote)
        return tuple(closed)

    def _available(self, present: list[int], closed: list[int]) -> Floats:
        return availability(
            self._outages.losses, np.array(present + [len(self._outages) + tie for tie in closed])
        )

    def _solve(self, present: list[int], closed: list[int]) -> OperatingPoint:
        return self._solver.solve(self._available(present, closed), self._grid.peak_hour)

    def _restore(self, present: list[int], earlier: list[int], allowed: Bools) -> list[int]:
        ties = self._outages.ties
        usable = allowed & (self._available(present, list(range(len(ties))))[ties] > 0)
        usable[earlier] = False
        earlier = earlier + self._bus_transfers(present, earlier, usable)
        usable[earlier] = False
        closed: list[int] = []
        point = self._solve(present, earlier)
        while True:
            candidates = self._candidates(point, usable)
            trials = {
                tie: self._solve(present, [*earlier, *closed, tie])
                for tie in self._paths_first(point, candidates)
            }
            best = min(trials, key=lambda tie: round(trials[tie].lost_mw.sum(), 7), default=None)
            if best is None or trials[best].lost_mw.sum() > point.lost_mw.sum() + _NEGLIGIBLE_MW:
                break
            closed.append(best)
            usable[best], point = False, trials[best]
        for tie in list(closed):  # some only led to a dead end
            others = [other for other in closed if other != tie]
            if np.allclose(
                self._worth(self._solve(present, earlier + others)), self._worth(point), 0, _NEGLIGIBLE_MW
            ):
                closed = others
        return earlier + closed

    def _paths_first(self, point: OperatingPoint, ties: list[int]) -> list[int]:
        """Ties to dead islands without load go first, so that paths over two ties compete with those over one."""
        loaded = np.zeros(len(point.island), dtype=bool)
        loaded[point.island[self._grid.demands.node]] = True
        empty = ~point.live & ~loaded[point.island]
        return [tie for tie in ties if empty[self._start[tie]] or empty[self._end[tie]]][:1] or ties

    def _worth(self, point: OperatingPoint) -> tuple[float, float]:
        """Load lost, and generation that can reach a load."""
        loaded = np.isin(point.island[self._grid.sources.node], point.island[self._grid.demands.node])
        return point.lost_mw.sum(), point.capacity_mw[loaded & ~self._is_infeed].sum()

    def _candidates(self, point: OperatingPoint, usable: Bools) -> list[int]:
        start, end = point.island[self._start], point.island[self._end]
        joining = usable & (start != end) & (point.live[self._start] | point.live[self._end])
        if not joining.any():
            return []
        grid, intact = self._grid, self._solver.intact

        def islands_with(nodes: Ints) -> Bools:
            return np.bincount(point.island[nodes], minlength=len(grid.nodes)) > 0

        fed = islands_with(grid.sources.node[self._is_infeed & (point.capacity_mw > 0)])
        needy = islands_with(grid.demands.node[point.lost_mw > intact.lost_mw + _NEGLIGIBLE_MW])
        meant_dead = islands_with(grid.demands.node[intact.cut_off_mw > 0])
        were_one = intact.island[self._start] == intact.island[self._end]
        is_dead = ~(point.live[self._start] & point.live[self._end])
        wanted = needy[start] | needy[end] | were_one | (is_dead & needy.any())
        return np.flatnonzero(
            joining & wanted & ~(fed[start] & fed[end]) & ~meant_dead[start] & ~meant_dead[end]
        ).tolist()

    def _bus_transfers(self, present: list[int], closed: list[int], usable: Bools) -> list[int]:
        candidates = self._transfers[usable[self._transfers]]
        if not len(candidates):
            return []
        return list(
            self._moves(self._conducting(self._available(present, closed)), tuple(candidates.tolist()))
        )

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
        branches, joins = self._grid.branches, np.frombuffer(conducting, dtype=bool)
        return components(len(self._grid.nodes), branches.from_node[joins], branches.to_node[joins])
