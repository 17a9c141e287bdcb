"""Running sums by load and cause, of which only a bounded number are kept for each load."""

import numpy as np
from scipy import sparse

from gridrisk.core.arrays import Floats

CAUSES = "load_causes"  # the name of these sums in `Tally.records`
# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# Each figure is a pair: for energy, and for interruptions. `thinned` is the variance that resampling has added to
# `sum`.
CAUSE_SUM = np.dtype(
    [("load", np.int32), ("cause", np.int32), ("sum", float, 2), ("squares", float, 2), ("thinned", float, 2)]
)
# A cause with a 64th of its load's energy or events is never dropped. Keeping more takes more memory.
_KEPT_PER_LOAD = 64
_FEW_ROWS = 2**17  # take 7 MB, and are not worth merging


def cause_sums(cause: np.ndarray, values: sparse.csr_array, weight: Floats, count: Floats) -> np.ndarray:
    """Return `CAUSE_SUM` records of the rows of `values`, summed by load and `cause` with `weight` and `count`.

    The columns of `values` are the loads' energy, then their interruptions. The two get separate records.
    """
    loads, shape = values.shape[1] // 2, (cause.max(initial=0) + 1, len(cause))

    def by_cause(factor: Floats, matrix: sparse.csr_array) -> sparse.csr_array:
        return sparse.csr_array((factor, (cause, np.arange(len(cause)))), shape) @ matrix

    # One product of complex numbers sums the values and their squares alike.
    worth = values.data * np.repeat(weight, np.diff(values.indptr))
    both = sparse.csr_array((worth + 1j * worth**2, values.indices, values.indptr), values.shape)
    found = sparse.coo_array(by_cause(count, both))
    rows, (figure, load) = np.zeros(found.nnz, CAUSE_SUM), np.divmod(found.col, max(loads, 1))
    rows["load"], rows["cause"] = load, found.row
    rows["sum"][np.arange(found.nnz), figure] = found.data.real
    rows["squares"][np.arange(found.nnz), figure] = found.data.imag
    return rows


def merged(rows: np.ndarray) -> np.ndarray:
    """Return the `CAUSE_SUM` records added up to one for each load and cause, sorted by load and then cause."""
    keys, number = np.unique(rows["load"].astype(np.int64) << 32 | rows["cause"], return_inverse=True)
    found = np.zeros(len(keys), CAUSE_SUM)
    found["load"], found["cause"] = keys >> 32, keys & 0xFFFFFFFF
    for name in ("sum", "squares", "thinned"):
        found[name] = np.column_stack([np.bincount(number, own, len(keys)) for own in rows[name].T])
    return found


def bounded(rows: np.ndarray) -> np.ndarray:
    """Return the `CAUSE_SUM` records; if many, small ones are dropped at random and the rest scaled to avoid bias."""
    if len(rows) <= max(_FEW_ROWS, 4 * _KEPT_PER_LOAD * (int(rows["load"].max(initial=0)) + 1)):
        return rows
    rows = merged(rows)
    load, size = rows["load"], np.abs(rows["sum"])
    share = sum(own / np.maximum(np.bincount(load, own), 1e-300)[load] for own in size.T)
    chance = np.minimum(_KEPT_PER_LOAD * share, 1)
    stays = np.random.default_rng(len(rows)).random(len(rows)) < chance
    rows, chance = rows[stays], chance[stays, None]
    rows["sum"] /= chance
    rows["squares"] /= chance
    rows["thinned"] = rows["thinned"] / chance + rows["sum"] ** 2 * (1 - chance)
    return rows
