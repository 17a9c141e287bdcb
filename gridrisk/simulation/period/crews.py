"""The order in which crews repair damage: that which loses least energy, if each repair takes its mean time.

Orders are judged by the operators' own model, so ties, meshes and ratings count. A *part* is a damaged unit. Many
sets of parts of one size are planned at once, so the first axis of each array is the set.
"""

from collections.abc import Callable

import numpy as np

from gridrisk.consequence.evaluate import Consequences
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.work import count_work
from gridrisk.simulation.period.model import Period

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# Up to so many parts are planned from all their subsets, and more by a greedy rule. Each further part doubles the work.
# The higher limit holds if few damage events are uncertain, since histories then have few different sets.
_TABULATED, _TABULATED_IF_FEW, _FEW_UNCERTAIN = 7, 12, 4
# The weight of the peak load beside the mean, so that repairs which matter only at the peak come before idle ones.
_PEAK_WEIGHT = 0.1
# The array entries that are worked on at once, and the plans that are cached: memory against time.
_ENTRIES_AT_ONCE, _MAX_CACHED = 2**21, 100_000
_ENTRY_US = 0.01  # the price, for `core.work`, of one part in one trial order
_TIE = 1e-9  # of a loss: less is rounding

Loss = Callable[[Bools], Floats]  # from the parts that are down, by set, trial and part, to the MW lost


def turns_h(length_h: Floats, crews: int) -> Floats:
    """Return the hour at which each repair begins, if crews take them in the order of the last axis."""
    free_h, start_h = np.zeros((*length_h.shape[:-1], crews)), np.zeros(length_h.shape)
    for turn in range(length_h.shape[-1]):
        free_h.sort(axis=-1)
        start_h[..., turn] = free_h[..., 0]
        free_h[..., 0] += length_h[..., turn]
    return start_h


class Dispatcher:
    """The planner of repairs, which remembers its plans. A plan depends on its set of parts alone."""

    def __init__(self, period: Period, consequences: Consequences) -> None:
        self._consequences, self._crews = consequences, period.damage.crews or 0
        self._outage, self._length_h = waiting_stages(period)
        self._work, self._known = period.works.at(np.zeros(1))[0], dict[bytes, Ints]()
        is_few = np.sum(period.damage.probability < 1) <= _FEW_UNCERTAIN
        self._tabulated = _TABULATED_IF_FEW if is_few else _TABULATED

    def orders(self, damaged: Bools) -> Ints:
        """Return, by history, all part numbers: those marked in `damaged` in their order of repair, then the others."""
        sets, number = np.unique(damaged, axis=0, return_inverse=True)
        orders, sizes = np.argsort(~sets, axis=1, kind="stable"), sets.sum(axis=1)
        is_new = sizes > self._crews
        for row in np.flatnonzero(is_new):
            if (known := self._known.get(sets[row].tobytes())) is not None:
                orders[row], is_new[row] = known, False
        for size in np.unique(sizes[is_new]).tolist():
            rows = np.flatnonzero(is_new & (sizes == size))
            entries = size * (max(2**size, size**2 * self._crews) if size <= self._tabulated else 2 * size)
            for own in np.array_split(rows, min(-(-len(rows) * entries // _ENTRIES_AT_ONCE), len(rows))):
                parts = orders[own, :size]
                orders[own, :size] = np.take_along_axis(parts, self._planned(parts), axis=1)
        if len(self._known) < _MAX_CACHED:
            self._known |= {sets[row].tobytes(): orders[row] for row in np.flatnonzero(is_new)}
        return orders[number.ravel()]

    def _planned(self, parts: Ints) -> Ints:
        """Return the order of repair for each row of `parts`, as positions in that row."""
        grid, length_h = self._consequences.model.grid, self._length_h[parts]

        def loss(is_down: Bools) -> Floats:
            """Return the MW lost with these parts down: at mean load, plus a little of that at the peak."""
            states = np.where(is_down, self._outage[parts][:, None, :], -1).reshape(-1, parts.shape[1])
            states = np.hstack([states, np.tile(self._work, (len(states), 1))], dtype=np.int32)
            levels = {grid.time.mean_row: 1, grid.peak_hour: _PEAK_WEIGHT} if grid.time.rows > 1 else {0: 1}
            lost_mw = np.zeros(len(states))
            for row, weight in levels.items():
                outcomes = self._consequences.evaluate_merged(states, np.full(len(states), row))
                lost_mw += weight * outcomes.lost_mw.sum(axis=1)
            return lost_mw.reshape(is_down.shape[:2])

        if parts.shape[1] > self._tabulated:
            return greedy_order(loss, length_h)
        return best_order(loss, length_h, self._crews)


def waiting_stages(period: Period) -> tuple[Ints, Floats]:
    """Return each part's likeliest last stage, in which it waits for its crew, and the mean time of its repair."""
    laws, outages = period.laws, period.model.outages
    by_process = np.lexsort((-laws.rate_per_h * outages.is_entry, outages.process))
    stage = laws.last[by_process[np.searchsorted(outages.process, period.damage.process)]]
    return stage, laws.offset_h[stage] + outages.duration_h[stage]


def best_order(loss: Loss, length_h: Floats, crews: int) -> Ints:
    """Return each set's order of repair, as positions in its row of `length_h`.

    For one crew it loses least energy, by dynamic programming. For more, it is improved until no single move helps.
    """
    count, size = length_h.shape
    sets, subsets, bits = np.arange(count), np.arange(2**size), 2 ** np.arange(size)
    is_down = subsets[:, None] & bits > 0
    lost_mw = loss(np.broadcast_to(is_down, (count, *is_down.shape)))
    # Among equals, short repairs go first.
    lost_mw = lost_mw + _TIE * (lost_mw.max(axis=1, keepdims=True) + 1) * is_down.sum(axis=1)
    lost_mw -= lost_mw[:, :1].copy()
    least_mwh, first = np.zeros(lost_mw.shape), np.zeros(lost_mw.shape, np.int64)
    for down in range(1, size + 1):
        own = subsets[is_down.sum(axis=1) == down]
        mwh = lost_mw[:, own, None] * length_h[:, None, :] + least_mwh[:, own[:, None] ^ bits]
        mwh[:, ~is_down[own]] = np.inf
        least_mwh[:, own], first[:, own] = mwh.min(axis=2), mwh.argmin(axis=2)
    order, left = np.zeros((count, size), np.int64), np.full(count, subsets[-1])
    for turn in range(size):
        order[:, turn] = first[sets, left]
        left = left ^ bits[order[:, turn]]
    count_work(lost_mw.size * size * _ENTRY_US)
    return order if crews == 1 else _improved(order, lost_mw, length_h, crews)


def _improved(order: Ints, lost_mw: Floats, length_h: Floats, crews: int) -> Ints:
    """Move one repair, or swap two, as long as that saves energy. `lost_mw` is by set and subset that is down."""
    size, places = order.shape[1], np.arange(order.shape[1])
    moved = [np.insert(np.delete(places, old), new, old) for old in places for new in places]
    swapped = [np.where(places == a, b, np.where(places == b, a, places)) for a in places for b in places]
    moves, sets = np.unique(moved + swapped, axis=0), np.arange(len(order))  # the first changes nothing
    while len(sets):
        trials, own = order[sets][:, moves], sets[:, None, None]
        end_h = turns_h(length_h[own, trials], crews) + length_h[own, trials]
        by_end = np.argsort(end_h, axis=2, kind="stable")
        bits = 2 ** np.take_along_axis(trials, by_end, axis=2)
        down = 2**size - 1 - np.cumsum(bits, axis=2) + bits
        span_h = np.diff(np.take_along_axis(end_h, by_end, axis=2), axis=2, prepend=0)
        mwh = np.sum(lost_mw[own, down] * span_h, axis=2)
        count_work(trials.size * (crews + 4) * _ENTRY_US)
        best, gains = mwh.argmin(axis=1), mwh.min(axis=1) < mwh[:, 0] - _TIE * np.abs(mwh[:, 0])
        sets = sets[gains]
        order[sets] = trials[gains, best[gains]]
    return order


def greedy_order(loss: Loss, length_h: Floats) -> Ints:
    """Return an order that takes next what restores most per hour: one repair, or a group that only helps together.

    The groups are the beginnings of a first order, which is made from the end by putting last what is least missed.
    """
    count, size = length_h.shape
    sets, places = np.arange(count), np.arange(size)

    def taken(parts: Ints, place: Ints) -> tuple[Ints, Ints]:
        return parts[sets, place], parts[places[: parts.shape[1]] != place[:, None]].reshape(count, -1)

    left: Ints = np.argsort(-length_h, axis=1, kind="stable")
    backwards = []
    is_down, now_mw = np.zeros((count, size), bool), loss(np.zeros((count, 1, size), bool))
    for _ in range(size):
        lost_mw = loss(is_down[:, None, :] | (left[:, :, None] == places))
        missed = (
            np.where(np.isclose(lost_mw, now_mw, _TIE, 0), 0, lost_mw - now_mw)
            / length_h[sets[:, None], left]
        )
        part, left = taken(left, place := missed.argmin(axis=1))
        is_down[sets, part], now_mw = True, lost_mw[sets, place, None]
        backwards.append(part)

    left, order = np.column_stack(backwards[::-1]), []
    for _ in range(size):
        alone = left[:, :, None] == places
        groups = np.concatenate([alone, np.logical_or.accumulate(alone, axis=1)], axis=1)
        lost_mw = loss(is_down[:, None, :] & ~groups)
        gain_mw = np.where(np.isclose(lost_mw, now_mw, _TIE, 0), 0, now_mw - lost_mw)
        singly, jointly = np.split(gain_mw / np.sum(groups * length_h[:, None, :], axis=2), 2, axis=1)
        last = np.where(singly.max(axis=1) >= jointly.max(axis=1), size, jointly.argmax(axis=1))
        # Where only the whole group helps, several crews finish it soonest if its long repairs begin first.
        helps = (singly != 0).any(axis=1, where=places[: left.shape[1]] <= last[:, None], keepdims=True)
        merit = np.where(helps, singly, length_h[sets[:, None], left] * np.where(last < size, 1, -1)[:, None])
        place = np.where(places[: left.shape[1]] <= last[:, None], merit, -np.inf).argmax(axis=1)
        part, left = taken(left, place)
        is_down[sets, part], now_mw = False, lost_mw[sets, place, None]
        order.append(part)
    return np.column_stack(order)
