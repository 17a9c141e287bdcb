"""Choosing the best set of options within a budget, where they may overlap, exclude or need each other."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.work import SECOND_US, count_work
from gridrisk.decisions.candidates import ROUNDING, Candidates
from gridrisk.decisions.option_values import NOTHING, Built, OptionValues
from gridrisk.decisions.search import Search
from gridrisk.decisions.switch_screening import Screened
from gridrisk.simulation.engine.execution import Execution

# These limits trade the quality of the chosen set against time and memory. Chosen by judgement.
_ALL_SETS = 128  # so many are all tried, which costs no more than a search among them would
_SETS_PER_RUN = 64  # more share their draws better, and hold more models in memory
# Prices for `core.work`: of preparing and sampling one case, and for each of its assets.
_CASE_US, _ASSET_US = 60_000, 1500
_MAX_WORK_S = 300  # beyond the first step, which values every option; small studies end long before
_KICKS_S = 10  # of that, for kicks; a dozen options on a small grid then reach the best of all sets
_STEPS_PER_KICK = 2  # at least: each values every option again. Kicks that would not fit are not begun
_WORTH_BUILDING = 1e-5  # of today's risk. Money that is left is not spent on less, and no run resolves it


class Choice(NamedTuple):
    """The chosen options. `tried_all` says whether every set within the budget was valued.

    `std_error` is that of the chosen set's discounted gain over the set that it was valued against, on the samples
    that chose it. `tried_kicks` says whether the search went on to force single options in or out.
    """

    built: Built
    gain_alone: dict[int, float]  # by option, on the samples that chose
    tried_all: bool
    is_cut_short: bool
    std_error: float
    tried_kicks: bool = False


class _Goal:
    """The net cost of sets of options, relative to building nothing. Each is simulated once, against a known set."""

    def __init__(self, values: OptionValues, quantity: str, execution: Execution) -> None:
        self._values, self._quantity, self._execution = values, quantity, execution
        self._known: dict[Built, float] = {NOTHING: 0.0}
        self._std_errors: dict[Built, float] = {NOTHING: 0.0}
        self._against, edits = NOTHING, [option.edits for option in values.options]
        self.clashes = np.array([[a is not b and a.clashes_with(b) for b in edits] for a in edits], bool)
        self._prices = np.array([option.cost for option in values.options])

    def is_possible(self, built: Built) -> bool:
        """Return whether no two of these options exclude each other."""
        return not self.clashes[np.ix_(list(built), list(built))].any()

    def learn(self, sets: Iterable[Built], against: Built) -> None:
        """Simulate those sets that are new and possible against the known set `against`, and store their net costs."""
        values, terms = self._values, self._values.terms
        new = [built for built in dict.fromkeys(sets) if built not in self._known and self.is_possible(built)]
        for first in range(0, len(new), _SETS_PER_RUN):
            savings = {built: values.saved(built, against) for built in new[first : first + _SETS_PER_RUN]}
            cases = dict.fromkeys(
                case for own in (values.over_horizon(NOTHING), *savings.values()) for case in own
            )
            count_work(len(cases) * (_CASE_US + _ASSET_US * len(values.inputs.assets)))
            run = values.run(cases, against or max(savings, key=len), self._execution.part(0.2), False)
            least = _WORTH_BUILDING * run.of(self._quantity, values.over_horizon(NOTHING)).value[0]
            for built, weights in savings.items():
                saved = run.of(self._quantity, weights)
                gain, self._std_errors[built] = saved.value[0], float(saved.std_error[0])
                if terms.seeks_value:
                    gain = gain + run.asset_cost(weights) - values.price(built)
                    gain += values.price(against)
                # Of sets that do alike, the smaller and cheaper is better.
                burden = [
                    len(own) + self._prices[list(own)].sum() / (self._prices.sum() or 1)
                    for own in (built, against)
                ]
                self._known[built] = (
                    self._known[against] - gain + (least or _WORTH_BUILDING) * (burden[0] - burden[1])
                )

    def choice(self, built: Built, tried_all: bool, is_cut_short: bool, tried_kicks: bool = False) -> Choice:
        """Return the choice of a set that has been valued, with the gain of each option alone as far as known."""
        alone = {min(own): -cost for own, cost in self._known.items() if len(own) == 1}
        return Choice(built, alone, tried_all, is_cut_short, self._std_errors[built], tried_kicks)

    def of(self, built: Built) -> float:
        """Return a set's net cost; infinite if it cannot be built."""
        self.learn([built], self._against)
        return self._known.get(built, np.inf)

    def risk(self, choice: Ints) -> float:
        """Return the net cost of the set that a choice stands for."""
        return self.of(_built(choice))

    def gains(self, choice: Ints) -> Floats:
        """Return what each option adds to the rest of this choice, in place of those that it excludes.

        The array is as `Search` takes it: a row of zeros for not building, and a row of these gains.
        """
        built = _built(choice)
        if not self.is_possible(built):
            return self.gains(0 * choice)
        self.of(built)
        flipped = [(built ^ {n}) - set(np.flatnonzero(own).tolist()) for n, own in enumerate(self.clashes)]
        self.learn(flipped, built)
        self._against = built
        change = np.array([self._known[each] - self._known[built] for each in flipped])
        return np.array([np.zeros(len(choice)), np.where(choice, change, -change)])


def _built(choice: Ints) -> Built:
    """Return the numbers of the options that a choice takes."""
    return frozenset(np.flatnonzero(choice).tolist())


def best_set(values: OptionValues, quantity: str, screened: Screened, execution: Execution) -> Choice:
    """Return the set that gains most: in money if value is sought, and else in this quantity.

    A search starts from the set that screening proposed.
    """
    goal, (budget,) = _Goal(values, quantity, execution), values.terms.budgets
    costs = np.array([option.cost for option in values.options])

    def within_budget(built: Built, first: int, left: float) -> Iterator[Built]:
        yield built
        for n in range(first, len(costs)):
            if costs[n] <= left and goal.is_possible(built | {n}):
                yield from within_budget(built | {n}, n + 1, left - costs[n])

    every = list(islice(within_budget(NOTHING, 0, budget * ROUNDING), _ALL_SETS + 1))
    if len(every) <= _ALL_SETS:
        goal.learn(every, NOTHING)
        return goal.choice(min(every, key=goal.of), True, False)
    candidates = Candidates.of_costs(costs, values.terms.budgets)
    allowance = execution.allowance("choosing options", _MAX_WORK_S * SECOND_US)
    search, start = Search(candidates, goal.risk, goal.gains, allowance, has_bound=False), candidates.nothing
    goal.gains(start)
    can_kick = _STEPS_PER_KICK * allowance.spent_us <= _KICKS_S * SECOND_US
    start[list(screened.proposed)] = 1
    found = [search.good([start] if goal.risk(start) < 0 else [candidates.nothing])]
    if screened.has_searched:
        return goal.choice(_built(found[0]), False, not allowance.goes_on())
    if allowance.goes_on():
        # Options that need each other are worth nothing alone, and show their worth when all is built.
        everything = (~np.tril(goal.clashes).any(axis=1) & candidates.open[1]).astype(np.int64)
        found.append(search.good([found[0], search.rounded(everything)]))
    is_cut_short = not allowance.goes_on()
    kicking = replace(search, allowance=execution.allowance("trying other options", _KICKS_S * SECOND_US))
    best = kicking.improved(found[-1]) if can_kick and not is_cut_short else found[-1]
    return goal.choice(_built(best), False, is_cut_short, can_kick and not is_cut_short)
