"""Trial contingencies that take out all or part of an island's boundary, with some of the island's own units."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridrisk.consequence.states import distinct, looked_up, padded, stacked_states
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.sparse_matrices import with_data
from gridrisk.core.work import count_work
from gridrisk.grid.outages import UP
from gridrisk.simulation.sampling.cuts.critical_hours import CriticalHours
from gridrisk.simulation.sampling.cuts.cut_sets import RowSet
from gridrisk.simulation.sampling.cuts.edge_cuts import EdgeCuts
from gridrisk.simulation.sampling.cuts.effects import Effects
from gridrisk.simulation.sampling.cuts.islands import islands_of
from gridrisk.simulation.sampling.cuts.risks import Known
from gridrisk.simulation.sampling.cuts.targets import MAX_MORE_UNITS, Targets, log_uniform
from gridrisk.simulation.sampling.draws.plain import drawn_within

# Prices for `core.work` were fitted. Other values were chosen by judgement, unless a comment gives a measurement.
# Larger blocks are quicker, and take more memory.
_ENTRIES_AT_ONCE = 1_000_000
_ENTRY_US = 0.05  # a price for `core.work`
# The percolations in a round: this over the grid's size, within these limits. More find more islands, slowly.
_PERCOLATED_ENTRIES, _PERCOLATIONS = 300_000, (200, 500)
# The most outages round an island; larger boundaries are left to random trials. More find rarer cut sets, slowly.
_MAX_BORDER = 12
_MAX_NODES = 200  # an island with more, and with most of the grid, is only the other side of a pocket
_MIN_PROMISE = 1e-4  # of the known risk of the system, a load or a contingency: less is not worth a trial
_FOR_SYSTEM = 100  # an island with 1 % of the system's risk ranks equal to one with all of a load's risk
_RATING_USABLE = 0.6  # parallel branches share unequally, so a border may bind at this part of its ratings
# The longest boundary whose subsets are all tried in turn. Their number doubles with each outage.
_SHORT_BORDER = 4
# The most trials of one boundary in a round. More go deeper into a few islands, and reach fewer.
_TRIALS_PER_ROUND = 16


@dataclass(frozen=True)
class _Pockets(RowSet):
    """The islands that are worth a trial contingency, one in each row.

    Attributes:
        needed: The fraction of its boundary's branches that must fail before the others may be overloaded.
        stake_mw: The most that the island can lose, or can withhold from the others.
        exports: Whether `stake_mw` is its surplus of generation, and not its load.
        tried: The number of trials that it has had.
    """

    nodes: sparse.csr_array
    border: sparse.csr_array
    needed: Floats
    stake_mw: Floats
    exports: Bools
    tried: Ints


class Borders:
    """The source of trial contingencies on islands' boundaries. It favours promising islands that were seldom tried."""

    def __init__(
        self, effects: Effects, targets: Targets, hours: CriticalHours, rng: np.random.Generator
    ) -> None:
        self._effects, self._targets, self._hours, self._rng = effects, targets, hours, rng
        self._grid = grid = effects.grid
        self._peak_mw = np.bincount(grid.demands.node, grid.peak_demand_mw, len(grid.nodes)).astype(float)
        capacity_mw = grid.sources.capacity_mw.clip(0, self._peak_mw.sum())
        self._capacity_mw = np.bincount(grid.sources.node, capacity_mw, len(grid.nodes))
        self._cutting = sparse.csr_array(effects.lost[:, : len(grid.branches)].T)
        self._cutting.data = effects.outages.probability[self._cutting.indices] * (self._cutting.data >= 1)
        conducts = grid.branches.closed.copy()
        conducts[effects.outages.switchgear.ties] = True
        self._edge_cuts = EdgeCuts(grid, conducts, self._cutting.sum(axis=1), rng)
        self._pockets, self._is_first = self._around(np.zeros((0, 1), np.int32), np.zeros(0, bool)), True

    def seek(self, known: Known, goes_on: Callable[[], bool]) -> None:
        """Look for more islands while the search `goes_on`, and keep those that are promising beside the known risk."""
        pockets = self._pockets
        for found in self._new_pockets():
            pockets += found[np.flatnonzero(self._promise(found, known) > _MIN_PROMISE)]
            effect = looked_up(self._effects.of_outage, _rows(pockets.border), UP)
            pockets = pockets[
                distinct(effect, (pockets.nodes @ np.arange(len(self._peak_mw))).astype(np.int64))[0]
            ]
            if not goes_on():
                break
        self._pockets = pockets[np.flatnonzero(self._promise(pockets, known) > _MIN_PROMISE)]

    def likely(self, negligible_mw: float) -> tuple[Ints, Ints]:
        """Return trials of the subsets of short boundaries. The least risky are left out, up to `negligible_mw` in all.

        Each comes without the island's units and with all, the riskiest first. A whole boundary also comes with just
        the grid-forming units, in the island's easiest hour: the linear model would have wind carry it alone.
        """
        pockets, outages, is_whole = self._risky_subsets(negligible_mw)
        sources, every = self._grid.sources, np.ones(len(pockets))
        follows = pockets.nodes @ np.bincount(sources.node, ~sources.forms_grid, len(self._peak_mw)) > 0
        critical = self._hours.of_regions(pockets.nodes)
        kinds = (
            (
                self._with_units(pockets, outages, 0 * every),
                np.where(pockets.exports, self._grid.peak_hour, critical),
            ),
            (self._with_units(pockets, outages, every), critical),
            (
                self._with_units(pockets, outages, every, self._targets.forms_grid),
                self._hours.of_regions(-pockets.nodes),
            ),
        )
        states, hours = (
            stacked_states([kind[0] for kind in kinds]),
            np.concatenate([kind[1] for kind in kinds]),
        )
        row, kind = np.nonzero(np.column_stack([every, every, is_whole & follows]))
        wanted = kind * len(pockets) + row
        wanted = wanted[np.sort(distinct(states[wanted], hours[wanted])[0])]
        return states[wanted], hours[wanted]

    def _risky_subsets(self, negligible_mw: float) -> tuple[_Pockets, Ints, Bools]:
        """Return subsets of short boundaries, the riskiest first: their islands, outages, and which are whole."""
        pockets = self._pockets[np.flatnonzero(np.diff(self._pockets.border.indptr) <= _SHORT_BORDER)]
        order, outages, effects = np.diff(pockets.border.indptr), _rows(pockets.border), self._effects
        row, left_out = np.nonzero(np.arange(2**_SHORT_BORDER) < 2 ** order[:, None])
        outages = np.where(_bits(left_out, outages.shape[1]), UP, outages[row])
        risk_mw = looked_up(effects.probability[effects.of_outage], outages, 1).prod(axis=1)
        may_bind = np.maximum(np.sum(outages >= 0, axis=1), 1) > (pockets.needed * order)[row] - 1
        risk_mw *= pockets.stake_mw[row] * may_bind
        chosen = np.argsort(risk_mw, kind="stable")
        chosen = chosen[np.cumsum(risk_mw[chosen]) > negligible_mw][::-1]
        return pockets[row[chosen]], outages[chosen], left_out[chosen] == 0

    def trials(self, count: int, known: Known) -> tuple[Ints, Ints]:
        """Return up to `count` trial states and their hours, and count them as tried."""
        rng, pockets = self._rng, self._pockets
        # A border that can only cut its island off needs one trial. Any other, one for each way to be short, and more.
        has_units = (
            pockets.nodes @ np.bincount(self._targets.node, self._targets.is_unit, len(self._peak_mw)) > 0
        )
        ways = np.where((pockets.needed < 1) | has_units, 4 * 2 ** np.diff(pockets.border.indptr), 1)
        row, turn = np.nonzero(np.arange(_TRIALS_PER_ROUND) < (ways - pockets.tried)[:, None])
        turn += pockets.tried[row]
        rank = (
            np.log10(self._promise(pockets, known))[row]
            - (turn + np.diff(pockets.border.indptr)[row]) / 5
            + rng.normal(0, 0.1, len(row))
        )
        chosen = np.argsort(-rank, kind="stable")[:count]
        pockets.tried[:] += np.bincount(row[chosen], minlength=len(pockets))
        return self._trials(pockets[row[chosen]], turn[chosen])

    def _new_pockets(self) -> Iterator[_Pockets]:
        """Yield batches of islands: those that two or three branches cut off, then those of random mass outages."""
        rng, targets, cuts = self._rng, self._targets, len(self._edge_cuts.cuts)
        percolations = int(np.clip(_PERCOLATED_ENTRIES / self._grid.size, *_PERCOLATIONS))
        at_once = max(_ENTRIES_AT_ONCE // (self._grid.size + len(self._effects.outages)), 1)
        rows = rng.permutation(np.tile(np.arange(cuts), percolations // max(cuts, 1) + 1))
        rows, self._is_first = rows[: max(percolations, cuts * self._is_first)], False
        branch = np.repeat(np.arange(self._cutting.shape[0]), np.diff(self._cutting.indptr))
        for first in range(0, len(rows), at_once):
            states = self._edge_cuts.drawn(rows[first : first + at_once])
            entries = drawn_within(rng, branch, np.sqrt(self._cutting.data), states[states >= 0])
            states[states >= 0] = self._cutting.indices[entries]
            yield self._around(targets.possible(states), np.ones(len(states), bool))
        for first in range(0, percolations, at_once):
            count = min(at_once, percolations - first)
            is_down = rng.random((count, len(targets))) < log_uniform(rng, 0.08, 0.7, count)[:, None]
            yield self._around(targets.states(is_down & ~targets.is_unit), rng.random(count) < 0.7)

    def _around(self, states: Ints, ties_closed: Bools) -> _Pockets:
        """Return the islands that these states form, but for those that are too large or have nothing at stake."""
        count_work(len(states) * (self._grid.size + len(self._effects.outages)) * _ENTRY_US)
        islands = islands_of(self._effects, states, ties_closed, self._peak_mw)
        load_mw = islands.nodes @ self._peak_mw
        surplus_mw = np.minimum(islands.nodes @ self._capacity_mw, self._peak_mw.sum()) - load_mw
        stake_mw, order = np.maximum(load_mw + islands.beyond_mw, surplus_mw), np.diff(islands.border.indptr)
        spare = np.floor(stake_mw / np.maximum(_RATING_USABLE * islands.least_rating_mw, 1e-9))
        needed = np.maximum(islands.branches - spare, 1) / np.maximum(islands.branches, 1)
        pockets = _Pockets(islands.nodes, islands.border, needed, stake_mw, stake_mw == surplus_mw, 0 * order)
        is_pocket = np.diff(islands.nodes.indptr) <= max(_MAX_NODES, len(self._peak_mw) / 2)
        return pockets[np.flatnonzero(is_pocket & (order > 0) & (order <= _MAX_BORDER) & (stake_mw > 0))]

    def _promise(self, pockets: _Pockets, known: Known) -> Floats:
        """Return a high guess at each island's risk, over the known risk of the system, a load or an outage."""
        effects, demands = self._effects, self._grid.demands
        probability = np.exp(
            pockets.needed * (pockets.border @ np.log(effects.probability[effects.of_outage]))
        )
        if not len(pockets):
            return probability
        lost_mw = probability * pockets.stake_mw
        promise = _FOR_SYSTEM * lost_mw / max(known.lost_mw, lost_mw.max())
        by_node = np.full(len(self._peak_mw), np.inf)
        np.minimum.at(by_node, demands.node, np.where(self._grid.peak_demand_mw > 0, known.by_demand, np.inf))
        for members, least in (
            (pockets.nodes, by_node),
            (pockets.border, known.by_effect[effects.of_outage]),
        ):
            of_entry, best = np.repeat(probability, np.diff(members.indptr)), np.zeros(len(least))
            np.maximum.at(best, members.indices, of_entry)
            least = np.where(least > 0, least, best)[members.indices]
            promise = np.maximum(
                promise, with_data(members, np.minimum(of_entry / least, 1)).max(axis=1).toarray().ravel()
            )
        return promise

    def _trials(self, pockets: _Pockets, turn: Ints) -> tuple[Ints, Ints]:
        """Return a trial state and its hour for each island.

        Successive turns take the subsets of a short boundary in order, the whole first, without units and with all.
        """
        rng, count = self._rng, len(pockets)
        outages, order = _rows(pockets.border), np.diff(pockets.border.indptr)
        laps, part = np.divmod(turn // 2, 2**order - 1)
        place = np.argsort(np.argsort(rng.random(outages.shape) + (outages < 0), axis=1), axis=1)
        at_random = place < rng.integers(1, _SHORT_BORDER + 1, (count, 1))
        in_order = _bits(part, outages.shape[1])
        outages[~np.where((order > _SHORT_BORDER)[:, None], at_random, in_order) & (part > 0)[:, None]] = UP
        fraction = np.where(turn % 2, 1.0, 0.5 * (laps > 0))
        at_peak = pockets.exports & (fraction == 0)
        hours = np.where(at_peak, self._grid.peak_hour, self._hours.of_regions(pockets.nodes))
        return self._with_units(pockets, outages, fraction), hours

    def _with_units(
        self, pockets: _Pockets, outages: Ints, fraction: Floats, among: Bools | None = None
    ) -> Ints:
        """Return these outages with a `fraction` of each island's units, or of those `among` them."""
        rng, targets = self._rng, self._targets
        units = np.flatnonzero(targets.is_unit if among is None else among)
        own = sparse.csr_array(pockets.nodes[:, targets.node[units]])
        fraction = fraction * np.minimum(MAX_MORE_UNITS / np.maximum(np.diff(own.indptr), 1), 1)
        own.data = 1.0 * (rng.random(own.nnz) < np.repeat(fraction, np.diff(own.indptr)))
        own.eliminate_zeros()
        down = padded(np.diff(own.indptr), targets.outages(units[own.indices]))
        return targets.possible(np.hstack([outages, down]))


def _bits(numbers: Ints, count: int) -> Bools:
    """Return the lowest `count` bits of each number, as a row."""
    return (numbers[:, None] >> np.arange(count)) % 2 == 1


def _rows(matrix: sparse.csr_array) -> Ints:
    """Return the columns of each row's entries, padded like states."""
    return padded(np.diff(matrix.indptr), matrix.indices)
