"""Finding sets of three or more outages that cost a load its supply, where no fewer do.

There are too many such sets to try. So states with a great deal down are drawn, and each is pared
down to the likeliest outages without which one of its loads would be served.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridrisk.arrays import Bools, Floats, Ints
from gridrisk.consequence.evaluate import LARGE_GRID, Consequences
from gridrisk.consequence.states import distinct, looked_up
from gridrisk.grid.outages import UP, process_start

_MOST_ORDER = 6
_DOWN_FRACTIONS = (0.15, 0.35, 0.6, 0.85)


@dataclass(frozen=True)
class HarmfulCuts:
    """`cuts` are padded like states, and `chance` is the probability of drawing each."""

    cuts: Ints
    chance: Floats

    def draw(self, rng: np.random.Generator, count: int) -> Ints:
        return self.cuts[rng.choice(len(self.chance), count, p=self.chance)]

    def density(self, states: Ints, probability: Floats) -> Floats:
        """How much more often than plain sampling these states come from forcing a drawn cut."""
        odds = self.chance / looked_up(probability, self.cuts, 1).prod(axis=1)
        shared = sparse.csr_array(
            _members(states, len(probability)) @ _members(self.cuts, len(probability)).T
        )
        shared.data = odds[shared.indices] * (shared.data == np.sum(self.cuts >= 0, axis=1)[shared.indices])
        return shared.sum(axis=1)


def _members(states: Ints, outages: int) -> sparse.csr_array:
    row, column = np.nonzero(states >= 0)
    return sparse.csr_array((np.ones(len(row)), (row, states[row, column])), shape=(len(states), outages))


def search_cuts(
    consequences: Consequences, most_states: int, rng: np.random.Generator
) -> tuple[HarmfulCuts | None, int]:
    """Also returns how many states it solved. The search uses DC flow and no ties; its finds are then checked."""
    grid, outages = consequences.model.grid, consequences.model.outages
    searches = int(most_states / (_MOST_ORDER * (np.log2(outages.processes + 1) + 2) + 2))
    if outages.processes < 3 or grid.size > LARGE_GRID or searches == 0:
        return None, 0
    search = _Search(consequences, rng, searches)
    cuts = search.pared_down()
    cuts = cuts[np.sum(cuts >= 0, axis=1) >= 3]
    cuts = cuts[distinct(cuts)[0]]
    lost_mw = consequences.evaluate(cuts, np.full(len(cuts), grid.peak_hour)).lost_mw.sum(axis=1)
    extra_mw = np.maximum(lost_mw - consequences.solver.intact.lost_mw.sum(), 0)
    risk, solved = extra_mw * looked_up(outages.probability, cuts, 1).prod(axis=1), search.solved + len(cuts)
    if not risk.any():
        return None, solved
    cuts, risk = cuts[risk > 0], risk[risk > 0]
    return HarmfulCuts(cuts, (risk / risk.sum() + np.sqrt(risk) / np.sqrt(risk).sum()) / 2), solved


class _Search:
    def __init__(self, consequences: Consequences, rng: np.random.Generator, searches: int) -> None:
        self._solver, self._outages, self.solved = consequences.solver, consequences.model.outages, 0
        outages, start = self._outages, process_start(consequences.model.outages.process)
        # For each process one outage, by its probability; then the least likely come first.
        reach = np.concatenate(
            [
                [0],
                np.cumsum(
                    outages.probability / np.bincount(outages.process, outages.probability)[outages.process]
                ),
            ]
        )
        drawn = np.searchsorted(reach, reach[start[:-1]] + rng.random((searches, outages.processes))) - 1
        drawn = np.clip(drawn, start[:-1], start[1:] - 1)
        drawn[rng.random(drawn.shape) > rng.choice(_DOWN_FRACTIONS, (searches, 1))] = UP
        order = np.argsort(looked_up(outages.probability, drawn) * rng.lognormal(0, 1, drawn.shape), axis=1)
        states = np.take_along_axis(drawn, order, axis=1)
        extra_mw = self._extra_mw(states)
        losing = extra_mw.max(axis=1) > 0
        self._states = states[losing]
        self._load = np.argmax(np.sqrt(extra_mw) / rng.standard_exponential(extra_mw.shape), axis=1)[losing]

    def _extra_mw(self, states: Ints) -> Floats:
        self.solved += len(states)
        hours = np.full(len(states), self._solver.grid.peak_hour)
        lost_mw = self._solver.solve_many(self._outages.losses, states, hours)[0].toarray()
        return np.where(
            lost_mw > self._solver.intact.lost_mw * (1 + 1e-6), lost_mw - self._solver.intact.lost_mw, 0
        )

    def _loses(self, rows: Ints, needed: Ints, first: Ints) -> Bools:
        """With the needed outages, and those of each state from column `first` on."""
        rest = np.where(np.arange(self._states.shape[1]) >= first[:, None], self._states[rows], UP)
        return self._extra_mw(np.hstack([needed[rows], rest]))[np.arange(len(rows)), self._load[rows]] > 0

    def pared_down(self) -> Ints:
        """By bisection, the last outage from which on a state still loses is needed; and so on with those after it."""
        count, width = self._states.shape
        needed, first = np.full((count, _MOST_ORDER), UP, np.int32), np.zeros(count, np.int64)
        open_rows, whole = np.arange(count), np.zeros(count, dtype=bool)
        for order in range(_MOST_ORDER):
            low, high = first[open_rows], np.full(len(open_rows), width)
            while np.any(apart := high - low > 1):
                middle = (low + high)[apart] // 2
                loses = self._loses(open_rows[apart], needed, middle)
                low[apart], high[apart] = (
                    np.where(loses, middle, low[apart]),
                    np.where(loses, high[apart], middle),
                )
            needed[open_rows, order], first[open_rows] = self._states[open_rows, low], low + 1
            whole[open_rows] = self._loses(open_rows, needed, np.full(len(open_rows), width))
            open_rows = open_rows[~whole[open_rows] & (first[open_rows] < width)]
        return needed[whole]
