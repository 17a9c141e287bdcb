"""Remembering answers from batch to batch. At constant load, the same few thousand states keep coming."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from gridrisk.consequence.states import state_keys
from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.compiled import compiled

# States and their losses that are kept: memory and copying against solves. Chosen by judgement.
_MAX_ENTRIES = 1_500_000
# The hash table of `SafeLoads`: 16 MB, and so many slots tried for a key. More of either keep more states, for memory
# or time. Chosen by judgement.
_SLOTS, _PROBES = 2**20, 4

Solve = Callable[[Ints, Ints], tuple[sparse.csr_array, Ints]]


class StateCache:
    """A cache of the answers of the first states that it meets, which are the likely ones. `solve` must not depend
    on their order."""

    def __init__(self, solve: Solve, demands: int) -> None:
        self._solve = solve
        self._keys, self._row = np.zeros(0, np.uint64), np.zeros(0, np.int64)
        self._lost_mw = sparse.csr_array((0, demands))
        self._solved_by: Ints = np.zeros(0, np.int8)

    def solve(self, states: Ints, hours: Ints) -> tuple[sparse.csr_array, Ints]:
        """Return the lost MW by state and demand, and how each state was solved. Only new states are solved."""
        keys, known = state_keys(states, hours), len(self._keys)
        place = np.searchsorted(self._keys, keys)
        new = np.append(self._keys, np.uint64(0))[place] != keys
        # Sorted, so that deratings add up to the same bits however the state was drawn.
        lost_mw, solved_by = self._solve(np.sort(states[new], axis=1), hours[new])
        row = np.where(new, known + np.cumsum(new) - 1, np.append(self._row, 0)[place])
        lost_mw, solved_by = (
            sparse.vstack([self._lost_mw, lost_mw], format="csr"),
            np.append(self._solved_by, solved_by),
        )
        if new.any() and lost_mw.nnz + len(solved_by) <= _MAX_ENTRIES:
            all_keys = np.append(self._keys, keys[new])
            order = np.argsort(all_keys, kind="stable")
            self._keys, self._row = all_keys[order], np.append(self._row, row[new])[order]
            self._lost_mw, self._solved_by = lost_mw, solved_by
        return lost_mw[row], solved_by[row]


class SafeLoads:
    """A hash table of the highest total load in MW that each state is known to serve. Keys are from `state_keys`."""

    def __init__(self) -> None:
        self._slots = np.zeros(_SLOTS, [("key", np.uint64), ("load_mw", float)])

    def look_up(self, keys: np.ndarray) -> Floats:
        """Return the load in MW that each state is known to serve, or NaN for one that is not kept."""
        return _exchange(self._slots, keys, np.zeros(0))

    def raise_to(self, keys: np.ndarray, load_mw: Floats) -> None:
        """Record that these states serve these loads, where the table has room."""
        _exchange(self._slots, keys, load_mw)


@compiled
def _exchange(slots: np.ndarray, keys: np.ndarray, raised_mw: Floats) -> Floats:
    """Return the loads kept for these keys, and raise them to `raised_mw` unless that is empty."""
    found_mw = np.full(len(keys), np.nan)
    for row in range(len(keys)):
        for probe in range(_PROBES):
            slot = slots[np.int64((keys[row] + np.uint64(probe)) & np.uint64(_SLOTS - 1))]
            if slot.key == 0 and len(raised_mw):
                slot.key, slot.load_mw = keys[row], raised_mw[row]
            if slot.key == keys[row]:
                found_mw[row] = slot.load_mw
                if len(raised_mw):
                    slot.load_mw = max(slot.load_mw, raised_mw[row])
            if slot.key in (keys[row], np.uint64(0)):
                break
    return found_mw
