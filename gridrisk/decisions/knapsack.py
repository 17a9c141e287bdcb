"""The best choice under yearly budgets, where gains add: a multiple-choice knapsack with a budget for each year.

Its linear relaxation prices each year's money, and bounds the gain. An option's *regret* is what it loses, at those
prices, against its item's best. A beam search then varies the items of least regret, as in the expanding-core methods.
A MILP solver proves more, but takes minutes when prices are alike, and a plan solves hundreds of these.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.work import count_work
from gridrisk.decisions.candidates import ROUNDING, Candidates, chosen

# A wider beam or a larger core finds more, in proportionally more time. Few items afford the widest beam. These and the
# multiples below are chosen by judgement.
_BEAM, _WIDEST_BEAM, _CORE = 400, 2000, 60
# A state ranks by its gain, with money that it has left, or has overspent, at these multiples of the price. Further
# from 1, they favour states that spend the budget exactly over those that gain more.
_SLACK_WORTH, _OVERSPENDING_WORTH = 0.7, 1.3
_WORTH_A_CHANGE = 1e-9  # of the gains' sizes; less is rounding
_LP_US, _COLUMN_US, _ITEM_US, _STATE_US = 3000, 12, 100, 0.15  # prices for `core.work`


class Packed(NamedTuple):
    """A choice, with a gain that no choice can exceed."""

    choice: Ints
    bound: float


class Knapsack:
    """The problem of choosing one option for each item within the budgets. `gains` is by option and item."""

    def __init__(self, candidates: Candidates, gains: Floats) -> None:
        self._candidates, is_open = candidates, candidates.open
        self._gains = np.where(is_open & ((gains > 0) | ~is_open[0]), gains, -np.inf)
        self._gains[0, is_open[0]] = 0.0
        self._true_gains, self._cost = gains, np.where(is_open, candidates.cost, 0.0)

    def relaxed(self) -> tuple[Floats, Ints]:
        """Return the shadow price of each year's budget in the linear relaxation, and its solution rounded down."""
        candidates, gains = self._candidates, self._gains
        option, item = np.nonzero(np.isfinite(gains) & np.isfinite(gains[1:]).any(axis=0))
        prices = np.zeros(len(candidates.budgets))
        if not candidates.has_budget or not len(option):
            return prices, gains.argmax(axis=0)
        each, year, scale = (
            np.arange(len(option)),
            candidates.year[option],
            np.abs(gains[option, item]).max() or 1,
        )
        budgets, row = (
            np.where(candidates.budgets > 0, candidates.budgets, 1),
            np.unique(item, return_inverse=True)[1],
        )
        count_work(_LP_US + _COLUMN_US * len(each))
        found = linprog(
            -gains[option, item] / scale,
            sparse.csr_array(
                (self._cost[option, item] / budgets[year], (year, each)), (len(prices), len(each))
            ),
            candidates.budgets / budgets,
            sparse.csr_array((np.ones(len(each)), (row, each))),
            np.ones(row.max() + 1),
            method="highs-ds",
        )
        share = np.zeros(gains.shape)
        if found.success:
            share[option, item], prices = found.x, np.maximum(-found.ineqlin.marginals, 0) * scale / budgets
        is_whole = (share.max(axis=0) > 1 - 1e-6) | candidates.required
        return prices, np.where(is_whole, (share - np.isinf(gains)).argmax(axis=0), 0)

    def improved(self, start: Ints, prices: Floats, max_new: float = np.inf) -> Packed:
        """Return the best choice found near `start`, with at most `max_new` new works, and an upper bound on the gain.

        The choice is `start` itself if none keeps the budgets and is better. `prices` are those of `relaxed`.
        """
        candidates, gains = self._candidates, self._gains
        if not candidates.has_budget:
            return self._without_budget(start, max_new)
        reduced = gains - prices[candidates.year, None] * self._cost
        bound = float(reduced.max(axis=0).sum() + prices @ candidates.budgets)
        regret = reduced.max(axis=0) - reduced
        others = np.where(np.arange(len(gains))[:, None] == start, np.inf, regret).min(axis=0)
        core = np.argsort(others, kind="stable")[: np.isfinite(others).sum()]
        width = int(np.clip(_BEAM * _CORE / 2 / max(len(core), 1), _BEAM, _WIDEST_BEAM))
        beam = _Beam(self, start, prices, bound, max_new, width)
        for item in core[:_CORE].tolist():
            if others[item] >= beam.gap:
                break
            beam.vary(item, regret[:, item])
        is_proven = beam.is_whole and np.isinf(max_new) and np.all(others[core[_CORE:]] >= beam.gap)
        return Packed(beam.best, beam.best_gain if is_proven and np.isfinite(beam.best_gain) else bound)

    def _without_budget(self, start: Ints, max_new: float) -> Packed:
        """Return the choice with no budget: each item's best option, for the `max_new` items that gain most."""
        best = self._gains.argmax(axis=0)
        better = chosen(self._gains, best) - chosen(self._true_gains, start)
        changing = np.argsort(-better, kind="stable")[: int(min(max_new, np.sum(better > 0)))]
        proposed = start.copy()
        proposed[changing] = best[changing]
        return Packed(proposed, float(self._gains.max(axis=0).sum()))


class _Beam:
    """The most promising choices that differ from a start only in the items varied so far. Some overspend.

    Attributes:
        best: The best choice so far that keeps the budgets, with its `best_gain`; the start if there is none.
        is_whole: Whether no choice that could lead to a better one has been dropped.
    """

    def __init__(
        self, knapsack: Knapsack, start: Ints, prices: Floats, bound: float, max_new: float, width: int
    ) -> None:
        self._knapsack, self._start, self._bound, self._max_new = knapsack, start, bound, max_new
        candidates, gain = knapsack._candidates, chosen(knapsack._true_gains, start)
        self._limits, self._prices = candidates.budgets * ROUNDING, prices
        self._min_change = _WORTH_A_CHANGE * (abs(bound) + np.abs(gain).sum())
        self._gain, self._spent = np.array([gain.sum()]), candidates.spent(start)[None]
        self._regret, self._new = np.zeros(1), np.zeros(1)
        self._items: list[int] = []
        self._options = np.zeros((1, 0), np.int64)
        self.best, self.best_gain = start, gain.sum() if np.all(self._spent <= self._limits) else -np.inf
        self._width, self.is_whole = width, True

    @property
    def gap(self) -> float:
        """The regret beyond which a choice cannot beat the best."""
        return self._bound - self.best_gain - self._min_change

    def vary(self, item: int, regret: Floats) -> None:
        """Give one more item each of its options, in every choice, and keep the most promising."""
        knapsack, own, year = self._knapsack, self._start[item], self._knapsack._candidates.year
        is_new = (np.arange(len(regret)) != own) & (np.arange(len(regret)) > 0)
        state, option = np.nonzero(
            (self._regret[:, None] + regret < self.gap) & (self._new[:, None] + is_new <= self._max_new)
        )
        count_work(_ITEM_US + _STATE_US * len(state) * (2 + len(self._limits)))
        by_year = np.eye(len(self._limits))[year] * knapsack._cost[:, item, None]
        spent = self._spent[state] + (by_year - by_year[own])[option]
        gain = self._gain[state] + knapsack._true_gains[option, item] - knapsack._true_gains[own, item]
        self._items.append(item)
        fitting = np.where(np.all(spent <= self._limits, axis=1), gain, -np.inf)
        if len(gain) and fitting.max() > self.best_gain + self._min_change:
            row, self.best, self.best_gain = fitting.argmax(), self._start.copy(), float(fitting.max())
            self.best[self._items] = np.append(self._options[state[row]], option[row])
        kept = self._most_promising(gain, spent)
        state, option, self._gain, self._spent = state[kept], option[kept], gain[kept], spent[kept]
        self._regret, self._new = self._regret[state] + regret[option], self._new[state] + is_new[option]
        self._options = np.column_stack([self._options[state], option])

    def _most_promising(self, gain: Floats, spent: Floats) -> Ints:
        """Return the rows to keep. Of choices that spend alike, only the best can lead anywhere."""
        if len(gain) <= self._width:
            return np.arange(len(gain))
        left, dear = self._limits - spent, np.maximum(self._prices, self._prices.mean())
        worth = np.where(left > 0, _SLACK_WORTH * self._prices, _OVERSPENDING_WORTH * dear)
        order = np.argsort(-gain - np.sum(worth * left, axis=1), kind="stable")
        keys = np.sum(spent[order] * np.sqrt(np.arange(len(dear)) + np.pi), axis=1)
        distinct = np.sort(np.unique(keys, return_index=True)[1])
        self.is_whole &= len(distinct) <= self._width
        return order[distinct[: self._width]]
