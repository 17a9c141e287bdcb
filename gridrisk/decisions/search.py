"""Choosing among candidates whose benefits do not add, within a bounded amount of work.

A knapsack is exact for benefits that add. So it is solved again on the benefits at the margin of the choice so far,
and a step is kept only if the risk confirms it. A *kick*, which strikes out or forces in one option, then leads out
of choices that no such step improves.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from gridrisk.core.arrays import Floats, Ints
from gridrisk.decisions.candidates import Candidates, chosen
from gridrisk.decisions.knapsack import Knapsack
from gridrisk.simulation.engine.allowance import Allowance

# These limits and tolerances trade the quality of the choice against time. Chosen by judgement.
_MAX_STEPS = 30  # of one descent; it mostly ends after three to six
# Kicks of each sort in a round, and rounds. With these, small fleets reach the best of all choices.
_MAX_KICKS, _MAX_ROUNDS = 10, 4
_WORTH_A_STEP = 1e-7  # of the risk
_NEAR_ENOUGH = 1e-3  # of the gain: a smaller promise, or gap to the bound, is far within sampling error


@dataclass(frozen=True)
class Search:
    """A search for the choice with the least risk.

    Attributes:
        risk: Gives that of a choice, in which the net cost of its options may be included.
        gains: Gives, by option and item, the risk that it removes with all other items as chosen.
        allowance: Bounds the work. Each descent gets its first step in any case.
        has_bound: Whether benefits are taken to overlap only, so that a choice near `gap`'s bound ends the search.
    """

    candidates: Candidates
    risk: Callable[[Ints], float]
    gains: Callable[[Ints], Floats]
    allowance: Allowance
    has_bound: bool = True

    def good(self, starts: Iterable[Ints]) -> Ints:
        """Return a local optimum that is no worse than any feasible one of `starts`. The first must be feasible."""
        first, *others = starts
        descended = self._descend(first)
        best = min([descended, *filter(self.candidates.admits, others)], key=self.risk)
        return best if best is descended else self._descend(best)

    def rounded(self, around: Ints) -> Ints:
        """Return the knapsack's choice for the marginal gains at `around`, which may itself exceed the budgets."""
        knapsack = Knapsack(self.candidates, self.gains(around))
        prices, rounded = knapsack.relaxed()
        return knapsack.improved(rounded, prices).choice

    def best(self, starts: Iterable[Ints]) -> Ints:
        """Return a good choice, improved by kicks until none helps, the bound is near, or the work is spent."""
        return self.improved(self.good(starts))

    def improved(self, choice: Ints) -> Ints:
        """Return the choice after rounds of kicks, each followed by improving steps, within the allowance."""
        for _ in range(_MAX_ROUNDS):
            before = choice
            for option, item in (
                self._kicks(choice) if not self.has_bound or self.gap(choice) > _NEAR_ENOUGH else ()
            ):
                if not self.allowance.goes_on():
                    return choice
                kicked = self._kicked(choice, option, item)
                if self._is_better(kicked, choice):
                    choice = self._descend(kicked)
            if choice is before:
                break
        return choice

    def gap(self, choice: Ints) -> float:
        """Return how far this choice's gain may fall short of the best, as a part, from 0, of an upper bound on that.

        Where benefits overlap, no option adds more than it does alone, and none that is dropped loses less than it
        does at the margin (Nemhauser and Wolsey's inequality). Each of the two gives a knapsack, and so a bound.
        """
        nothing = self.candidates.nothing
        achieved, alone = self.risk(nothing) - self.risk(choice), self.gains(nothing)
        mixed = np.where(np.arange(len(alone))[:, None] == choice, self.gains(choice), alone)
        bounds = []
        for gains, offset in ((alone, 0.0), (mixed, achieved - chosen(mixed, choice).sum())):
            knapsack = Knapsack(self.candidates, gains)
            prices, rounded = knapsack.relaxed()
            bounds.append(offset + knapsack.improved(rounded, prices).bound)
        scale = max(abs(min(bounds)), abs(achieved))
        return max(min(bounds) - achieved, 0.0) / scale if scale else 0.0

    def stepped(self, choice: Ints, gains: Floats, prices: Floats | None = None) -> Ints:
        """Return a better choice by these gains, or the same. With `prices` of money, only nearby ones are tried.

        A step that the risk does not confirm is tried again with fewer changes, over which the benefits add better.
        """
        knapsack, max_new = Knapsack(self.candidates, gains), np.inf
        prices, start = knapsack.relaxed() if prices is None else (prices, choice)
        while True:
            proposed = knapsack.improved(start, prices, max_new).choice
            promised = np.sum(chosen(gains, proposed) - chosen(gains, choice))
            is_changed = (proposed != choice) & ((proposed > 0) | (not self.candidates.has_budget))
            is_sound = promised > 0 and self.candidates.admits(proposed)
            if is_sound and self._is_better(proposed, choice):
                return proposed
            is_slight = (
                promised <= _NEAR_ENOUGH * abs(chosen(gains, choice).sum()) * self.candidates.has_budget
            )
            if start is choice and (is_changed.sum() <= 1 or is_slight):
                return choice
            start, max_new = choice, max(is_changed.sum() // 2, 1) if is_sound else np.inf

    def _descend(self, choice: Ints) -> Ints:
        """Return the choice after improving steps, until none helps or the steps or the work run out."""
        for _ in range(_MAX_STEPS):
            before, choice = choice, self.stepped(choice, self.gains(choice))
            if choice is before or not self.allowance.goes_on():
                break
        return choice

    def _is_better(self, choice: Ints, other: Ints) -> bool:
        """Return whether a choice has less risk than another, by more than rounding."""
        risk = self.risk(other)
        return self.risk(choice) < risk * (1 - _WORTH_A_STEP * np.sign(risk))

    def _kicks(self, choice: Ints) -> list[tuple[int, int]]:
        """Return the (option, item) pairs to kick: by turns, the dearest chosen and the most promising others."""
        inside = np.flatnonzero(choice)
        inside = inside[np.argsort(-chosen(self.candidates.cost, choice)[inside], kind="stable")[:_MAX_KICKS]]
        promise = np.maximum(self.gains(choice), self.gains(0 * choice)) * self.candidates.open
        promise[choice, np.arange(len(choice))] = 0
        outside = np.argsort(-promise.max(axis=0), kind="stable")[:_MAX_KICKS]
        outside = outside[promise[:, outside].max(axis=0) > 0]
        options = np.concatenate([choice[inside], promise[:, outside].argmax(axis=0)])
        turns = np.argsort(np.append(np.arange(len(inside)), np.arange(len(outside))), kind="stable")
        return list(zip(options[turns].tolist(), np.append(inside, outside)[turns].tolist(), strict=True))

    def _kicked(self, choice: Ints, option: int, item: int) -> Ints:
        """Return the best choice nearby without this option if it is chosen, and with it if not."""
        start, allowed, required = (
            choice.copy(),
            self.candidates.allowed.copy(),
            self.candidates.required.copy(),
        )
        if choice[item] == option:
            start[item], allowed[option, item] = 0, False
        else:
            start[item], allowed[:, item], required[item] = option, np.arange(len(allowed)) == option, True
        narrowed = replace(self.candidates, allowed=allowed, required=required)
        if not narrowed.open[:, item].any():
            return choice
        search = replace(self, candidates=narrowed)
        start = start if narrowed.admits(start) else search.rounded(start)
        return search._descend(start) if narrowed.admits(start) else choice
