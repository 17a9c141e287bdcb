"""Attribution of risk to assets, by comparing each state with the same state less one asset's failures.

What an asset's failure *adds* to a state is exactly what would be saved there if it never failed.
For *shares*, the load that the intact network sheds in that hour is set aside, and the rest is split
in proportion to what each asset adds. If none adds anything, as with two cuts in series, it is split
by what each would cost alone, and failing that, equally. An outage that adds just what it costs alone
has nothing to do with the others, and that is its share. Planned maintenance has a share apart, and no saving.
One load's energy is split by the same rule, and its interruptions in the same proportions.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from gridrisk.consequence.states import distinct
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.sparse_matrices import ones_at, scaled, with_data
from gridrisk.grid.outages import UP, Outages
from gridrisk.simulation.engine.tally import MAX_COMBINATIONS
from gridrisk.simulation.measures.load_causes import LoadCauses, energy_and_events
from gridrisk.simulation.measures.neighbours import Neighbourhood, Slots

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
_NEGLIGIBLE = 1e-7  # of a state's loss: differences below it are the solver's rounding
# The share of a state's loss that an outage must add to be named in its combination. Lower names more bystanders.
_DECISIVE = 0.05

# Gives the loss in some rows of a `Neighbourhood`, each valued as in the sampled state that it is compared with.
Loss = Callable[[Ints, Ints], Floats]


class Attribution:
    """The split of some states' losses among the assets that cause them.

    Making it solves the neighbouring states, with any others that have been requested of `around`.
    """

    def __init__(self, outages: Outages, around: Neighbourhood, slots: Slots) -> None:
        self._outages, self._around, self._slots = outages, around, slots
        causes = outages.causes
        counts = np.diff(causes.start)[slots.outage]
        self._own_cause = np.cumsum(counts) - counts
        self._blamed_slot = blamed_slot = np.repeat(np.arange(len(counts)), counts)
        self._blamed = blamed = slots[blamed_slot]
        self._cause = (
            causes.start[blamed.outage] + np.arange(counts.sum()) - np.repeat(self._own_cause, counts)
        )
        keys = (
            2 * (blamed.row * outages.assets + causes.asset[self._cause]) + outages.is_planned[blamed.outage]
        )
        keys, first, self._group = np.unique(keys, return_index=True, return_inverse=True)
        (self._row, self._asset), self._is_planned = (
            np.divmod(keys // 2, max(outages.assets, 1)),
            keys % 2 == 1,
        )
        self._stands_for = blamed.stands_for[first]
        self._without_cause = around.request_changed(blamed, causes.otherwise[self._cause])
        perfect = around.states[self._row]
        perfect[self._group, blamed.column] = causes.otherwise[self._cause]
        self._without_asset = around.request(perfect, around.hours[self._row])
        self._intact = around.request(np.full((len(around), 1), UP), around.hours)
        around.solve()
        excess_mw = around.total_mw[: len(around)] - around.total_mw[around.rows(self._intact)]
        self._excess_mw = np.where(excess_mw > _NEGLIGIBLE * around.total_mw[: len(around)], excess_mw, 0)[
            slots.row
        ]
        self._decides = (self._excess_mw > 0) & (self.added_mw() >= _DECISIVE * self._excess_mw)
        added_mw = np.bincount(slots.row, self.added_mw(), len(around))[slots.row]
        is_masked = (added_mw < self._excess_mw * (1 - _NEGLIGIBLE)) & (
            np.sum(around.states >= 0, axis=1) > 2
        )[slots.row]
        undecided = (self._excess_mw > 0) & (
            is_masked | (np.bincount(slots.row, self._decides, len(around))[slots.row] == 0)
        )
        # Beside two outages that matter to each other, a third may not.
        self._may_be_apart = (
            (np.abs(added_mw - self._excess_mw) > _NEGLIGIBLE * self._excess_mw)
            & (self.added_mw() > 0)
            & ~outages.repair_never_harms[slots.outage]
            & (np.bincount(slots.row, slots.stands_for != 1, len(around)) == 0)[slots.row]
            & (np.sum(around.states >= 0, axis=1) > 2)[slots.row]
            & (np.bincount(blamed_slot, np.bincount(self._group)[self._group], len(counts)) == counts)
        )
        is_asked = undecided | self._may_be_apart
        self._undecided, self._alone = undecided, np.zeros(len(counts), np.int64)
        self._alone[is_asked] = around.request(
            slots.outage[is_asked, None], around.hours[slots.row[is_asked]]
        )
        if is_asked.any():
            around.solve()

    def _loss_alone(self, loss: Loss, chosen: Bools) -> Floats:
        """Return, by slot, what its outage alone adds to the intact network's `loss`; zero unless `chosen`."""
        rows, row, alone = self._around.rows, self._slots.row[chosen], np.zeros(len(chosen))
        alone[chosen] = loss(rows(self._alone[chosen]), row) - loss(rows(self._intact)[row], row)
        return alone

    def _pools(self, loss: Loss, by_cause: Floats, excess: Floats) -> tuple[Ints, Floats]:
        """Return a pool number for each pair of state and asset, and the loss that each pool's members share.

        Pool i is state i's loss beyond the intact grid's. An outage that does not interact with the others is taken out
        of that, into a later pool of its own.
        """
        row, added, samples = self._slots.row, by_cause[self._own_cause], len(excess)
        is_apart = self._may_be_apart & (
            np.abs(self._loss_alone(loss, self._may_be_apart) - added) <= _NEGLIGIBLE * excess[row]
        )
        is_left = (np.bincount(row, added * is_apart, samples) < excess) & (
            np.bincount(row, ~is_apart, samples) > 0
        )
        is_apart &= is_left[row]
        pool = self._row.copy()
        pool[self._group] = np.where(is_apart, samples + np.arange(len(row)), row)[self._blamed_slot]
        return pool, np.append(excess - np.bincount(row, added * is_apart, samples), added)

    def _difference(self, loss: Loss, samples: Ints, tickets: Ints) -> Floats:
        """Return each sampled state's loss minus that of its ticket's neighbour; zero if that is only rounding."""
        here = loss(samples, samples)
        added = here - loss(self._around.rows(tickets), samples)
        return np.where(np.abs(added) > _NEGLIGIBLE * here, added, 0.0)

    def by_asset(self, name: str, loss: Loss) -> dict[str, sparse.csr_array]:
        """Return matrices by state and asset: its "share" of the loss, and what is "saved" or saved if it is "renewed".

        Keys are such as "asset.eens.share", and a last column is the intact network's. "saved" is for an asset that
        never fails. If the model has planned maintenance, its share is under "planned." and the `name`.
        """
        samples, assets, groups = np.arange(len(self._around)), self._outages.assets, len(self._row)
        added = self._difference(loss, self._row, self._without_asset) * self._stands_for
        by_cause = self._difference(loss, self._blamed.row, self._without_cause) * self._blamed.stands_for
        gain = self._outages.causes.renewal_gain[self._cause]
        mean_gain = np.bincount(self._group, gain, groups) / np.maximum(
            np.bincount(self._group, minlength=groups), 1
        )
        # Each failure is averted with probability `gain`; the square is for two failures of one asset at once.
        jointly = added - np.bincount(self._group, by_cause, groups)
        renewed = np.bincount(self._group, gain * by_cause, groups) + mean_gain**2 * jointly

        excess = np.maximum(self._difference(loss, samples, self._intact), 0)
        alone = np.maximum(self._loss_alone(loss, self._undecided), 0)[self._blamed_slot]
        (pool, pooled), claim = self._pools(loss, by_cause, excess), np.maximum(added, 0)
        for fallback in (np.bincount(self._group, alone, groups), np.ones(groups)):
            claim = np.where(np.bincount(pool, claim)[pool] > 0, claim, fallback)
        shares = pooled[pool] * claim / np.bincount(pool, claim)[pool]

        def matrix(values: Floats, rows: Ints = self._row, columns: Ints = self._asset) -> sparse.csr_array:
            return sparse.csr_array((values, (rows, columns)), shape=(len(samples), assets + 1), dtype=float)

        intact = matrix(loss(samples, samples) - excess, samples, np.full(len(samples), assets))
        fails = ~self._is_planned
        found = {
            "share": matrix(shares * fails) + intact,
            "saved": matrix(added * fails),
            "renewed": matrix(renewed * fails),
        }
        by_asset = {f"asset.{name}.{kind}": values for kind, values in found.items()}
        if self._outages.is_planned.any():
            by_asset[f"planned.{name}"] = sparse.csr_array(matrix(shares * ~fails).sum(axis=1)[:, None])
        return by_asset

    def by_load(self, energy: sparse.csr_array, events: sparse.csr_array) -> LoadCauses:
        """Return the loads' energy and events, which are given by state and load, split among their causes."""
        around, assets = self._around, self._outages.assets
        wanted = ones_at(abs(energy) + abs(events))
        states = np.flatnonzero(np.diff(wanted.indptr))
        groups = np.flatnonzero(np.diff(wanted.indptr)[self._row])
        row, lost_mw = self._row[groups], around.lost_mw[: len(around)].multiply(wanted).tocsr()
        per_mw = with_data(lost_mw, 1 / lost_mw.data)
        into_states = sparse.csr_array(
            (np.ones(len(row)), (row, np.arange(len(row)))), (len(around), len(row))
        )

        def beyond(more_mw: sparse.csr_array, tickets: Ints, rows: Ints) -> sparse.csr_array:
            """Return, by row and load, how far `more_mw` exceeds the tickets' loss, as a part of the state's loss."""
            part = (more_mw - around.lost_mw[around.rows(tickets)]).multiply(per_mw[rows]).tocsr()
            return _stored(with_data(part, part.data * (part.data > _NEGLIGIBLE)))

        everyone = np.arange(len(around))
        by_outages = beyond(lost_mw, self._intact, everyone) + wanted - ones_at(lost_mw)
        claims = scaled(beyond(lost_mw[row], self._without_asset[groups], row), self._stands_for[groups])

        def unclaimed() -> sparse.csr_array:
            return _stored(ones_at(by_outages) - ones_at(into_states @ claims).multiply(ones_at(by_outages)))[
                row
            ]

        if (left := unclaimed()).nnz:
            asked = np.flatnonzero(np.diff(left.indptr))
            outage = self._blamed.outage[np.unique(self._group, return_index=True)[1]][groups[asked]]
            tickets = around.request(outage[:, None], around.hours[row[asked]])
            around.solve()
            alone = beyond(around.lost_mw[around.rows(tickets)], self._intact[row[asked]], row[asked])
            spread = sparse.csr_array(
                (np.ones(len(asked)), (asked, np.arange(len(asked)))), (len(row), len(asked))
            )
            claims = claims + (spread @ alone).multiply(left)
            claims = claims + unclaimed()
        claimed = _stored(into_states @ claims)
        shares = claims.multiply(by_outages.multiply(with_data(claimed, 1 / claimed.data)).tocsr()[row])
        shares = sparse.vstack([shares, (wanted - by_outages)[states]], format="csr")
        sample = np.append(row, states)
        cause = np.where(self._is_planned, assets + 1, self._asset)[groups]
        parts = shares.multiply(energy_and_events(energy, events)[sample]).tocsr()
        return LoadCauses(sample, np.append(cause, np.full(len(states), assets)), parts)

    def added_mw(self) -> Floats:
        """Return, for each slot, the MW that its outage adds to the state's curtailment."""
        total_mw = self._around.total_mw
        return self._difference(
            lambda rows, _: total_mw[rows], self._slots.row, self._without_cause[self._own_cause]
        )

    def decisive(self) -> Bools:
        """Return a mask of the slots whose outage adds at least `_DECISIVE` of its state's loss.

        In a state with none, those that lose as much alone are marked, and failing that, all of its slots.
        """
        total_mw, row = self._around.total_mw, self._slots.row
        excess_mw, matters, decisive = self._excess_mw, self._excess_mw > 0, self._decides.copy()
        alone_mw = self._loss_alone(lambda rows, _: total_mw[rows], self._undecided)
        harmful_alone = self._undecided & (alone_mw > _DECISIVE * excess_mw)
        for fallback in (matters & harmful_alone, matters):
            decisive |= fallback & (np.bincount(row, decisive, len(self._around))[row] == 0)
        return decisive

    def combinations(self) -> Ints:
        """Return the failure events that decide each sampled state's loss, padded like a state."""
        named = self._slots[self.decisive()]
        incidents = np.full(self._around.states.shape, UP, np.int32)
        incidents[named.row, named.column] = self._outages.incident[named.outage]
        return incidents


def _stored(matrix: sparse.csr_array) -> sparse.csr_array:
    """Return the matrix without its stored zeros."""
    matrix = sparse.csr_array(matrix, copy=True)
    matrix.eliminate_zeros()
    return matrix


def tally_combinations(
    incidents: Ints, sample: Ints, mwh: Floats, hours_h: Floats, count: Floats
) -> dict[tuple[int, ...], Floats]:
    """Return, by sorted tuple of failure events, the sums of MWh, MWh squared, hours and hours squared.

    Only those with most energy are kept. Rows with equal `sample` are one sample, drawn `count[sample]` times.
    """
    first, number = distinct(incidents)
    pairs, pair = np.unique(number * len(count) + sample, return_inverse=True)
    combination, times = pairs // max(len(count), 1), count[pairs % max(len(count), 1)]
    energy, duration = np.bincount(pair, mwh), np.bincount(pair, hours_h)
    terms = times * energy, times * energy**2, times * duration, times * duration**2
    sums = np.column_stack([np.bincount(combination, term, len(first)) for term in terms])
    largest = np.argsort(-np.abs(sums[:, 0]), kind="stable")[: MAX_COMBINATIONS // 5]
    rows = incidents[first[largest]].tolist()
    return {
        tuple(sorted(i for i in row if i >= 0)): sums[n]
        for n, row in zip(largest, rows, strict=True)
        if sums[n, 0]
    }
