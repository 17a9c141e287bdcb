"""Splitting an area between ties, by branch exchange: closing one open point and opening another in its loop.

Every radial configuration can be reached so. The best ones are varied first, until all have been tried.
"""

import heapq
from collections.abc import Callable, Iterator

import numpy as np

from gridrisk.consequence.restoration.closing import NEGLIGIBLE_MW
from gridrisk.core.arrays import Bools, Ints
from gridrisk.grid.graph import components, trees
from gridrisk.grid.model import Branches


class Configurations:
    """Of the `movable` branches. `block` is by node, and equal for those that are joined whatever is switched."""

    def __init__(self, branches: Branches, block: Ints, movable: Ints) -> None:
        blocks, ends = np.unique(
            block[[branches.from_node[movable], branches.to_node[movable]]], return_inverse=True
        )
        first, second = ends.reshape(2, -1)
        in_loop = first != second
        spurs = trees(len(blocks), first[in_loop], second[in_loop], np.zeros(len(blocks), dtype=bool)).edge
        in_loop[np.flatnonzero(in_loop)[spurs[spurs >= 0]]] = False
        self.branches, self._blocks = movable[in_loop], len(blocks)
        self._first, self._second = first[in_loop], second[in_loop]

    def best(
        self, closed: Bools, lost_mw: Callable[[Bools], float], least_mw: float, most_trials: int
    ) -> tuple[Bools, bool]:
        """Which of `branches` to have closed, and whether that is proven best. None can lose less than `least_mw`."""
        best_mw, best = lost_mw(closed), closed
        tried, waiting = {closed.tobytes()}, [(best_mw, 0, closed)]
        while waiting and best_mw > least_mw + NEGLIGIBLE_MW:
            for other in self._exchanges(waiting[0][2]):
                if other.tobytes() in tried:
                    continue
                if len(tried) >= most_trials:
                    return best, False
                tried.add(other.tobytes())
                found = lost_mw(other), len(tried), other
                if found[0] < best_mw - NEGLIGIBLE_MW:
                    best_mw, best = found[0], other
                    heapq.heappush(waiting, found)
                    break
                heapq.heappush(waiting, (max(found[0], waiting[0][0]), *found[1:]))
            else:
                heapq.heappop(waiting)
        return best, True

    def _exchanges(self, closed: Bools) -> Iterator[Bools]:
        for opening in np.flatnonzero(closed):
            left = closed.copy()
            left[opening] = False
            part = components(self._blocks, self._first[left], self._second[left])
            first, second = part[self._first], part[self._second]
            sides = [first[opening], second[opening]]
            for closing in np.flatnonzero(
                ~closed & (first != second) & np.isin(first, sides) & np.isin(second, sides)
            ):
                other = left.copy()
                other[closing] = True
                yield other
