"""Outages that are not independent, because they share a circumstance: a stock of spares, or the weather.

A *coupling* has a few *cases*, of which one holds at any moment. Given the case, its processes are independent again.
Each outage keeps the probability that `Outages` gives it, so sums over single outages hold as they are.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.work import count_work

# Prices for `core.work` were fitted. Other values were chosen by judgement, unless a comment gives a measurement.
_MIN_PROBABILITY = 1e-200  # keeps the logarithm of what cannot happen finite
_ENTRIES_AT_ONCE = 2**19  # states times cases in one step; more would not fit the processor's cache
_ENTRY_US, _PLACE_US = 0.008, 0.01  # prices for `core.work`: of such an entry, and of a place in a state


@dataclass(frozen=True)
class Coupling:
    """A group of outages whose probabilities depend on a shared case, such as the recent weather.

    Attributes:
        rows: The outages' numbers. `process` has the component of each.
        weight: The probability of each case.
        chance: By row and case, the outage's probability, given that no earlier coupling has its component down.
    """

    rows: Ints
    process: Ints
    weight: Floats
    chance: Floats

    @cached_property
    def members(self) -> tuple[Ints, Ints]:
        """The distinct components of its rows, and for each row the position of its component among those."""
        return np.unique(self.process, return_inverse=True)

    @cached_property
    def _summing(self) -> sparse.csr_array:
        """The matrix that sums the coupling's outages by component."""
        (processes, member), count = self.members, len(self.rows)
        return sparse.csr_array((np.ones(count), (member, np.arange(count))), (len(processes), count))

    def by_member(self, by_row: Floats) -> Floats:
        """Return values that go by row, summed over each component of `members`."""
        return self._summing @ by_row

    @cached_property
    def up(self) -> Floats:
        """By component of `members` and by case, the probability that it is in none of the coupling's outages."""
        return np.maximum(1 - self.by_member(self.chance), 1e-12)

    def with_odds(self, factor: Floats) -> Self:
        """Return the coupling with the odds of each row's outage, against being up, times its factor."""
        raised = self.chance * factor[:, None]
        return self._changed(chance=raised / (self.up + self.by_member(raised))[self.members[1]])

    def _changed(self, **changes: Any) -> Self:
        """Return a copy with these fields replaced. The rows must stay the same, since their caches are kept."""
        found = replace(self, **changes)
        vars(found).update(members=self.members, _summing=self._summing)
        return found

    def weight_slopes(self, by_case: Floats) -> Floats:
        """Return, by row, the derivative of the sum of `by_case` with respect to the logarithm of the row's odds.

        Each term is in proportion to its case's weight. Here the weights are fixed, so the result is zero.
        """
        return np.zeros(len(self.rows))


class _Ratios(NamedTuple):
    """The logarithms of a coupling's probabilities over those of independent outages, with a column for each case.

    Attributes:
        place: By outage its row in `odds`, and last that of a state's padding. Row 0 is of zeros.
        odds: What an outage adds to `all_up`, which is for a state with none of the rows.
        member: By outage its process's row in `up`, in the same way.
        marks: By row of `odds`, a random number. Their sum tells states apart.
    """

    place: Ints
    odds: Floats
    all_up: Floats
    member: Ints
    up: Floats
    marks: Ints


@dataclass(frozen=True)
class Dependence:
    """The joint distribution of outages that depend on each other. Couplings are independent of each other.

    `process` and `probability` are by outage, as in `Outages`. Methods take a coupling by its `number`.
    """

    process: Ints
    probability: Floats
    couplings: tuple[Coupling, ...]

    @cached_property
    def is_coupled(self) -> Bools:
        """By outage, whether it is a row of some coupling."""
        found = np.zeros(len(self.process), dtype=bool)
        found[np.concatenate([each.rows for each in self.couplings])] = True
        return found

    @cached_property
    def layers(self) -> tuple[Coupling, ...]:
        """The couplings, and last one with a single case for all other outages."""
        rest = np.flatnonzero(~self.is_coupled)
        left = 1 - np.bincount(self.process, self.probability * self.is_coupled)[self.process[rest]]
        chance = (self.probability[rest] / left)[:, None]
        return *self.couplings, Coupling(rest, self.process[rest], np.ones(1), chance)

    @cached_property
    def _ratios(self) -> tuple[_Ratios, ...]:
        found, is_earlier = [], np.zeros(len(self.process), dtype=bool)
        for each in self.couplings:
            (processes, own), cases = each.members, len(each.weight)
            left = 1 - np.bincount(self.process, self.probability * is_earlier)[each.process]
            steady = self.probability[each.rows] / left
            up = np.vstack([np.zeros(cases), np.log(each.up / (1 - each.by_member(steady))[:, None])])
            member = np.append(
                np.isin(self.process, processes) * (1 + np.searchsorted(processes, self.process)), 0
            )
            taken = np.flatnonzero(is_earlier & (member[:-1] > 0))
            odds = np.log(np.maximum(each.chance / steady[:, None], _MIN_PROBABILITY)) - up[own + 1]
            odds = np.vstack([np.zeros(cases), odds, -up[member[taken]]])
            place = np.zeros(len(member), np.int32)
            place[np.append(each.rows, taken)] = np.arange(1, len(odds))
            marks = np.append(0, np.random.default_rng(0).integers(2**62, size=len(odds) - 1))
            all_up = np.log(np.maximum(each.weight, _MIN_PROBABILITY)) + up.sum(axis=0)
            found.append(_Ratios(place, odds, all_up, member, up, marks))
            is_earlier[each.rows] = True
        return tuple(found)

    def patterns(self, number: int, states: Ints) -> tuple[Ints, Ints]:
        """Return one state of each group that a coupling cannot tell apart, and the group's number for every state."""
        ratios = self._ratios[number]
        keys = ratios.marks[ratios.place[states]].sum(axis=1)
        _, first, pattern = np.unique(keys, return_index=True, return_inverse=True)
        count_work(states.size * _PLACE_US)
        return states[first], pattern

    def cases(self, number: int, states: Ints) -> tuple[Floats, Floats]:
        """Return the probability of each case given each state, by state and case; and each state's `log_factor`."""
        ratios = self._ratios[number]
        return _normalised(ratios.all_up + _summed(ratios.odds, ratios.place[states]))

    def cases_with(self, number: int, outages: Ints) -> tuple[Floats, Floats]:
        """Return what `cases` does, given only that each row's outages are present, whatever else is down."""
        ratios, weight = self._ratios[number], np.maximum(self.couplings[number].weight, _MIN_PROBABILITY)
        given = _summed(ratios.odds, ratios.place[outages]) + _summed(ratios.up, ratios.member[outages])
        return _normalised(np.log(weight) + given)

    def in_parts(self, number: int, count: int) -> list[slice]:
        """Return slices that split `count` states into blocks that are small enough for one call of `cases`."""
        step = max(_ENTRIES_AT_ONCE // len(self.couplings[number].weight), 1)
        return [slice(first, first + step) for first in range(0, count, step)]

    def log_factor(self, number: int, states: Ints) -> Floats:
        """Return, by state, the logarithm of its probability with one coupling over that with independent outages."""
        distinct, pattern = self.patterns(number, states)
        parts = [self.cases(number, distinct[part])[1] for part in self.in_parts(number, len(distinct))]
        return np.concatenate([np.zeros(0), *parts])[pattern]

    def log_likelihood(self, states: Ints) -> Floats:
        """Return the logarithm of each state's probability over that which it has if outages are independent."""
        return np.sum([self.log_factor(number, states) for number in range(len(self.couplings))], axis=0)

    @cached_property
    def crowding(self) -> Floats:
        """By outage, the factor by which it is more likely while another of its coupling is present; 1 if uncoupled."""
        found = np.ones(len(self.process))
        for each in self.couplings:
            busy = each.weight * each.chance.sum(axis=0)
            found[each.rows] = each.chance @ (busy / busy.sum()) / (each.chance @ each.weight)
        return found


def _summed(table: Floats, rows: Ints) -> Floats:
    """Return, for each row of `rows`, the sum of those rows of the table. Row 0 is taken to be of zeros."""
    is_real = rows > 0
    start = np.append(0, np.cumsum(is_real.sum(axis=1)))
    return sparse.csr_array((np.ones(start[-1]), rows[is_real], start), (len(rows), len(table))) @ table


def _normalised(logarithms: Floats) -> tuple[Floats, Floats]:
    """Return rows of logarithms as probabilities that sum to one, and the logarithm of each row's former sum."""
    count_work(logarithms.size * _ENTRY_US)
    top = logarithms.max(axis=1, keepdims=True)
    terms = np.exp(np.maximum(logarithms - top, -600))
    total = terms.sum(axis=1, keepdims=True)
    return terms / total, (top + np.log(total))[:, 0]
