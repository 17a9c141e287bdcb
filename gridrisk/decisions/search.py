"""Choosing works under yearly budgets.

A MILP is exact for benefits that add. These do not, so it is solved again on the benefits at the margin
of the plan so far, and a step is kept only if the surrogate confirms it. Striking out or forcing in one work
at a time then leads out of plans that no such step improves.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.decisions.works import REPLACE, Works, chosen
from gridrisk.simulation.engine.allowance import Allowance
from gridrisk.simulation.engine.execution import Execution

_MOST_STEPS = 30
_MOST_KICKS = 10  # of each sort, in a round
_MOST_ROUNDS = 4
_SHORTLIST = 200
_ROUNDING = 1 + 1e-12  # so that 0.1 and 0.2 fit into 0.3
_WORTH_A_STEP = 1e-7  # of the risk
_SOLVER_SLACK = 1e-5  # by which its tolerances can let a plan exceed a budget
_LEAST_MILP_S = 0.2  # in which the solver finds a first plan
_MILP_OPTIONS = {"mip_rel_gap": 1e-3, "node_limit": 200}


@contextmanager
def _standard_output_muted() -> Iterator[None]:
    """The HiGHS inside scipy now and then prints a line of its own debugging, whatever its options."""
    try:
        kept = os.dup(1)
    except OSError:  # a windowed program has none
        yield
        return
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), 1)
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)


def by_rule(works: Works, budgets: Floats, order: Ints) -> Ints:
    """Each year, replaces down the list whatever can be improved and still fits."""
    choice, possible = np.zeros(works.cost.shape[1], np.int64), works.possible
    for option in np.flatnonzero(np.array(works.action) == REPLACE):
        left = budgets[works.year[option]] * _ROUNDING
        for asset in order[possible[option, order] & (choice[order] == 0)]:
            if works.cost[option, asset] <= left:
                choice[asset], left = option, left - works.cost[option, asset]
    return choice


def _freely(choice: Ints, gains: Floats, most_new: int, forced: int | None) -> Ints:
    """With no budget each asset takes its best option; of those that change, the ones that gain most."""
    best = gains.argmax(axis=0)
    better = chosen(gains, best) - chosen(gains, choice)
    if forced is not None:
        better[forced] = 0
    changing = np.argsort(-better, kind="stable")[: min(most_new, np.sum(better > 0))]
    proposed = choice.copy()
    proposed[changing] = best[changing]
    return proposed


class Clock(NamedTuple):
    """The time for choosing works. Only max_minutes limits it, and each descent still gets its first step."""

    allowance: Allowance
    execution: Execution

    @classmethod
    def of(cls, execution: Execution) -> "Clock":
        """Return the clock for all the time that `execution` has."""
        return cls(execution.allowance("choosing works", np.inf), execution)

    @property
    def milp_options(self) -> dict[str, float]:
        """The solver's options. If its time limit is met, the allowance records that at its next step."""
        return _MILP_OPTIONS | {"time_limit": max(self.execution.left_s, _LEAST_MILP_S)}


@dataclass(frozen=True)
class Search:
    """Looks for the best works within the budgets. `allowed` is by option and asset; the rest is as in `Surrogate`."""

    works: Works
    allowed: Bools
    budgets: Floats
    risk: Callable[[Ints], float]
    gains: Callable[[Ints], Floats]
    clock: Clock = field(default_factory=lambda: Clock.of(Execution()))

    def good(self, starts: Iterable[Ints] = ()) -> Ints:
        """No worse than any of `starts`, less the works that are not allowed."""
        nothing = np.zeros(self.allowed.shape[1], np.int64)
        kept = (start * chosen(self.allowed, start) for start in starts)
        best = min([self._descend(nothing, self.allowed), *filter(self._fits, kept)], key=self.risk)
        return self._descend(best, self.allowed)

    def best(self, starts: Iterable[Ints] = ()) -> Ints:
        choice = self.good(starts)
        for _ in range(_MOST_ROUNDS):
            before = choice
            for option, asset in self._kicks(choice):
                if not self.clock.allowance.goes_on():
                    return choice
                kicked = self._kicked(choice, option, asset)
                if self._is_better(kicked, choice):
                    choice = self._descend(kicked, self.allowed)
            if choice is before:
                break
        return choice

    def _fits(self, choice: Ints) -> bool:
        return bool(np.all(self.works.spent(choice) <= self.budgets * _ROUNDING))

    def _is_better(self, choice: Ints, other: Ints) -> bool:
        risk = self.risk(other)
        return self.risk(choice) < risk - _WORTH_A_STEP * abs(risk)

    def _affordable(self, allowed: Bools) -> Bools:
        return allowed & (self.works.cost <= self.budgets[self.works.year, None] * _ROUNDING)

    def _kicks(self, choice: Ints) -> list[tuple[int, int]]:
        """The dearest works in the plan, and the most promising ones outside it."""
        inside = np.flatnonzero(choice)
        inside = inside[np.argsort(-self.works.costs_of(choice)[inside], kind="stable")[:_MOST_KICKS]]
        promise = np.maximum(self.gains(choice), self.gains(0 * choice)) * self._affordable(self.allowed)
        promise[choice, np.arange(len(choice))] = 0
        outside = np.argsort(-promise.max(axis=0), kind="stable")[:_MOST_KICKS]
        outside = outside[promise[:, outside].any(axis=0)]
        options = np.concatenate([choice[inside], promise[:, outside].argmax(axis=0)])
        return list(zip(options.tolist(), [*inside.tolist(), *outside.tolist()], strict=True))

    def _kicked(self, choice: Ints, option: int, asset: int) -> Ints:
        """The best plan nearby without this work if it is chosen, and with it if not."""
        start, allowed = choice.copy(), self.allowed.copy()
        if choice[asset] == option:
            start[asset], allowed[option, asset] = 0, False
            return self._descend(start, allowed)
        start[asset] = option
        start = self._step(start, self.gains(start), allowed, len(choice), forced=asset)
        return self._descend(start, allowed, forced=asset)

    def _descend(self, choice: Ints, allowed: Bools, forced: int | None = None) -> Ints:
        """A step that fails is tried again with fewer changes, over which the benefits add better."""
        gains, most_new, has_budget = self.gains(choice), len(choice), not np.isinf(self.budgets).all()
        for _ in range(_MOST_STEPS):
            proposed = self._step(choice, gains, allowed, most_new, forced)
            new = int(np.sum((proposed != choice) & ((proposed > 0) | (not has_budget))))
            promised = np.sum(chosen(gains, proposed) - chosen(gains, choice))
            if self._is_better(proposed, choice):
                choice, gains = proposed, self.gains(proposed)
            elif (
                new <= 1
                or promised <= _MILP_OPTIONS["mip_rel_gap"] * chosen(gains, choice).sum() * has_budget
            ):
                break
            else:
                most_new = new // 2
            if not self.clock.allowance.goes_on():
                break
        return choice

    def _shortlist(self, gains: Floats, wanted: Bools) -> Bools:
        """In a large fleet, the works with the most gain, and the best value up to thrice the budget."""
        gain, cost = gains[wanted], self.works.cost[wanted]
        by_value = np.argsort(cost / gain, kind="stable")
        reach = np.searchsorted(np.cumsum(cost[by_value]), 3 * self.budgets.sum() * len(gains))
        kept = np.zeros(len(gain), dtype=bool)
        kept[by_value[: reach + _SHORTLIST]] = kept[np.argsort(-gain, kind="stable")[:_SHORTLIST]] = True
        listed = wanted.copy()
        listed[wanted] = kept
        return listed

    def _step(self, choice: Ints, gains: Floats, allowed: Bools, most_new: int, forced: int | None) -> Ints:
        if np.isinf(self.budgets).all():
            return _freely(choice, np.where(allowed, gains, 0), most_new, forced)
        listed = self._shortlist(gains, self._affordable(allowed) & (gains > 0))
        listed[choice, np.arange(len(choice))] |= (choice > 0) & (chosen(gains, choice) > 0)
        if forced is not None:
            listed[:, forced] = np.arange(len(listed)) == choice[forced]
        option, asset = np.nonzero(listed)
        proposed = np.zeros_like(choice)
        if not len(option):
            return proposed
        each, year, gain = np.arange(len(option)), self.works.year[option], gains[listed]
        shares = self.works.cost[listed] / np.where(self.budgets > 0, self.budgets, 1)[year]
        one_work_each = LinearConstraint(sparse.csr_array((np.ones(len(each)), (asset, each))), ub=1)
        few_changes = LinearConstraint(1.0 * (option != choice[asset]), ub=most_new)
        for limit in (1, 1 - _SOLVER_SLACK):
            within_budget = LinearConstraint(sparse.csr_array((shares, (year, each))), ub=limit)
            with _standard_output_muted():
                solution = milp(
                    -1e4 * gain / (np.abs(gain).max() or 1),
                    constraints=[within_budget, one_work_each, few_changes],
                    integrality=1,
                    bounds=Bounds(1.0 * (asset == forced), 1),
                    options=self.clock.milp_options,
                )
            taken = np.zeros(len(each), dtype=bool) if solution.x is None else solution.x > 0.5
            proposed[asset[taken]] = option[taken]
            if self._fits(proposed):
                break
            proposed[:] = 0
        return proposed
