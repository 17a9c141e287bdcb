"""Neighbouring states: the sampled ones with an outage or the hour changed. They give frequencies and attribution."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridrisk.consequence.dc.solver import FAILED
from gridrisk.consequence.evaluate import Consequences
from gridrisk.consequence.states import distinct, stacked_states
from gridrisk.core.arrays import Floats, Ints


@dataclass(frozen=True)
class Slots:
    """The outages in a block of states, each a *slot* at its row and column. `stands_for` is its weight."""

    row: Ints
    column: Ints
    outage: Ints
    stands_for: Floats

    def __getitem__(self, chosen: np.ndarray) -> "Slots":
        return Slots(self.row[chosen], self.column[chosen], self.outage[chosen], self.stands_for[chosen])


def slots_of(states: Ints) -> Slots:
    """Return a slot for every outage in these states."""
    row, column = np.nonzero(states >= 0)
    return Slots(row, column, states[row, column], np.ones(len(row)))


class Neighbourhood:
    """The sampled states and their *neighbours*, which differ in an outage or the hour. Each is solved once.

    `request` returns *tickets*, which are serial numbers. After `solve`, `rows(tickets)` are their rows in `lost_mw`,
    which is by state and demand, and in `total_mw`. The sampled states themselves are the first rows.
    """

    def __init__(
        self, consequences: Consequences, states: Ints, hours: Ints, lost_mw: sparse.csr_array
    ) -> None:
        self.states, self.hours, self.lost_mw = states, hours, lost_mw
        self.total_mw = lost_mw.sum(axis=1)
        self.failures = 0
        self._consequences, self._solved = consequences, states
        self._wanted: list[tuple[Ints, Ints]] = []
        self._row = np.zeros(0, np.int64)

    def __len__(self) -> int:
        return len(self.states)

    def request(self, states: Ints, hours: Ints) -> Ints:
        """Queue these states for `solve`, and return a ticket for each."""
        first = len(self._row) + sum(len(earlier) for earlier, _ in self._wanted)
        self._wanted.append((states, hours))
        return first + np.arange(len(states))

    def request_changed(self, slots: Slots, outage: Ints | int) -> Ints:
        """Queue each slot's state with that slot set to `outage`, and return the tickets."""
        changed = self.states[slots.row]
        changed[np.arange(len(changed)), slots.column] = outage
        return self.request(changed, self.hours[slots.row])

    def solve(self) -> None:
        """Solve the queued states that are new, and append their results to `lost_mw` and `total_mw`."""
        known = len(self.hours)
        states = stacked_states([self._solved] + [states for states, _ in self._wanted])
        hours = np.concatenate([self.hours] + [hours for _, hours in self._wanted])
        first, number = distinct(states, hours)
        new = first >= known
        outcomes = self._consequences.evaluate(states[first[new]], hours[first[new]])
        self._row = np.append(self._row, np.where(new, known + np.cumsum(new) - 1, first)[number[known:]])
        self._wanted, self._solved = [], stacked_states([self._solved, states[first[new]]])
        self.hours = np.concatenate([self.hours, hours[first[new]]])
        self.lost_mw = sparse.vstack([self.lost_mw, outcomes.lost_mw], format="csr")
        self.total_mw = np.concatenate([self.total_mw, outcomes.lost_mw.sum(axis=1)])
        self.failures += int(np.sum(outcomes.solved_by == FAILED))

    def sustained_mw(self) -> sparse.csr_array:
        """Return `lost_mw` without momentary losses; or as it is, if no load has customers."""
        if not self._consequences.model.grid.demands.customers.any():
            return self.lost_mw
        return self._consequences.sustained_mw(self._solved, self.hours, self.lost_mw)

    def rows(self, tickets: Ints) -> Ints:
        """Return the rows of `lost_mw` and `total_mw` that answer these tickets."""
        return self._row[tickets]
