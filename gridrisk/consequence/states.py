"""Finding equal states. A state is a row of outage numbers in any order, padded with -1."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from gridrisk.core.arrays import Ints
from gridrisk.core.compiled import compiled, scrambled

# Scrambling a doubled number often doubles the result, and a state can hold one effect twice. With these added, no
# number that is scrambled is twice another.
_HOUR_OFFSET, _OUTAGE_OFFSET = np.uint64(1 << 40), np.uint64(3 << 50)


@compiled
def _keys(states: Ints, hours: Ints) -> np.ndarray:
    """Return a hash of each state and its hour, which does not depend on the order of its outages."""
    keys = np.empty(len(states), np.uint64)
    for row in range(len(states)):
        key = scrambled(np.uint64(hours[row]) + _HOUR_OFFSET)
        for column in range(states.shape[1]):
            if states[row, column] >= 0:
                key += scrambled(np.uint64(states[row, column]) + _OUTAGE_OFFSET)
        keys[row] = key
    return keys


@compiled
def _distinct(keys: np.ndarray) -> tuple[Ints, Ints]:
    """Return the first row of each distinct key, and the number of each row's key among those."""
    size = 16
    while size < 2 * len(keys):
        size *= 2
    slots = np.full(size, -1, np.int32)
    found_keys = np.empty(len(keys), np.uint64)
    first, number = np.empty(len(keys), np.int64), np.empty(len(keys), np.int64)
    found = 0
    for row, key in enumerate(keys):
        slot = np.int64(key & np.uint64(size - 1))
        while slots[slot] >= 0 and found_keys[slots[slot]] != key:
            slot = (slot + 1) & (size - 1)
        if slots[slot] < 0:
            slots[slot], found_keys[found], first[found] = found, key, row
            found += 1
        number[row] = slots[slot]
    return first[:found], number


def state_keys(states: Ints, hours: Ints | None = None) -> np.ndarray:
    """Return a 64-bit hash of each (state, hour). Two different ones share them about once in 10^19 pairs."""
    hours = np.zeros(len(states), np.int64) if hours is None else np.ascontiguousarray(hours, np.int64)
    return _keys(np.ascontiguousarray(states, np.int32), hours)


def distinct(states: Ints, hours: Ints | None = None) -> tuple[Ints, Ints]:
    """Return the first row of each distinct (state, hour), and for every row which of those it equals."""
    return _distinct(state_keys(states, hours))


def stacked_states(parts: list[Ints]) -> Ints:
    """Return arrays of states one below the other, padded to the widest."""
    stack = np.full((sum(map(len, parts)), max(part.shape[1] for part in parts)), -1, np.int32)
    first = 0
    for part in parts:
        stack[first : first + len(part), : part.shape[1]] = part
        first += len(part)
    return stack


def looked_up(values: np.ndarray, states: Ints, padding: float = 0) -> np.ndarray:
    """Return `values` at each outage of the states, and `padding` in the empty places."""
    return np.append(values, np.array(padding, values.dtype))[states]


def padded(counts: Ints, outages: Ints) -> Ints:
    """Return padded states from a flat list of outages, of which each state takes its count."""
    states = np.full((len(counts), max(counts.max(initial=0), 1)), -1, np.int32)
    states[np.arange(states.shape[1]) < counts[:, None]] = outages
    return states


def states_of(lists: Sequence[Sequence[int]]) -> Ints:
    """Return a state for each list of outages."""
    outages = np.array([outage for own in lists for outage in own], np.int32)
    return padded(np.array([len(own) for own in lists], np.int64), outages)


def compacted(states: Ints) -> Ints:
    """Return the same states in the same order, with no more padding than the longest needs."""
    return padded(np.sum(states >= 0, axis=1), states[states >= 0])


def membership(states: Ints, outages: int) -> sparse.csr_array:
    """Return a sparse matrix by state and outage, which counts each outage in each state."""
    row, column = np.nonzero(states >= 0)
    return sparse.csr_array((np.ones(len(row)), (row, states[row, column])), shape=(len(states), outages))


def blocks_of(states: Ints, losing_demands: Ints, most_entries: int) -> list[Ints]:
    """Return the states' positions, split so that each block holds about `most_entries` with its neighbouring states.

    `losing_demands` counts the demands that lose load in each state. A state has a neighbour for each of its outages.
    """
    entries = np.cumsum((losing_demands + states.shape[1]) * (1 + np.sum(states >= 0, axis=1)))
    return np.split(np.arange(len(states)), np.flatnonzero(np.diff(entries // most_entries)) + 1)
