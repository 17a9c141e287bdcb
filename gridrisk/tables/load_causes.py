"""The assets that cause most of each load's lost energy and interruptions."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from gridrisk.consequence.evaluate import RiskModel
from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.notes import Code, Note
from gridrisk.core.sparse_matrices import entries_at, only_entries, with_data
from gridrisk.fleet.asset import Asset
from gridrisk.simulation.engine.cause_sums import as_pairs, squared
from gridrisk.simulation.engine.estimates import Estimator
from gridrisk.simulation.sampling.exact.first_order import FirstOrder
from gridrisk.tables.data import INTACT_ID, PLANNED_ID, REST_ID

_COLUMNS = ("eens_mwh_per_year", "lolf_per_year")
# More causes leave less in the row for the rest, and make the table longer. Chosen by judgement.
_NAMED = 5  # causes of each load by energy, and as many by interruptions
_ROUNDING = 1e-9  # of a load's EENS or LOLF; a smaller cause counts as zero
_GROUPS = 16  # with so many, about six entries of a column are left to sort; more take memory
CAUSES_ROUGH = Note(
    Code.SHARES_ROUGH,
    "The network is so large that a load's causes name only assets that cut it off alone and in every hour. What "
    "takes several outages at once is among its other causes.",
)


def load_causes_table(
    estimator: Estimator,
    first_order: FirstOrder | None,
    model: RiskModel,
    assets: Sequence[Asset],
    loads: pd.DataFrame,
) -> pd.DataFrame:
    """Return a row for each of a load's largest causes, and one for the rest. They add up to its EENS and LOLF."""
    demands = np.flatnonzero(~model.grid.demands.is_loss)
    total, total_error = np.zeros((2, len(model.grid.demands), 2))
    total[demands] = loads[list(_COLUMNS)]
    total_error[demands] = loads[[f"{column}_std_error" for column in _COLUMNS]]
    solved, variance = _solved_parts(estimator, (model.outages.assets + 2, len(total)))
    largest = sparse.coo_array(_largest(solved, first_order, _ROUNDING * total))
    load, value = largest.col, np.maximum(as_pairs(largest.data), 0)
    listed_variance = as_pairs(entries_at(variance, largest.row, load))
    listed = _by_load(load, value, len(total))
    value *= np.minimum(total / np.where(listed > 0, listed, 1), 1)[load]
    rest = np.where(total - listed > _ROUNDING * total, total - listed, 0)
    unlisted = as_pairs(variance.sum(axis=0)) - _by_load(load, listed_variance, len(total))
    load, value = np.append(load, demands), np.vstack([value, rest[demands]])
    error = np.sqrt(np.vstack([listed_variance, np.maximum(unlisted, 0)[demands]]))
    # The load's own error allows for events that no sample met, and each cause has its share of that.
    share = np.divide(value, total[load], out=np.ones(value.shape), where=total[load] > 0)
    error = np.maximum(error, share * total_error[load])
    ids = np.array([*(asset.id for asset in assets), INTACT_ID, PLANNED_ID, REST_ID], dtype=object)
    cause = np.append(largest.row, np.full(len(demands), len(ids) - 1))
    order = np.lexsort((-value[:, 0], 2 * load + (cause == len(ids) - 1)))
    table = loads[["element", "index", "name"]].iloc[np.searchsorted(demands, load[order])]
    table = table.reset_index(drop=True).assign(id=ids[cause[order]])
    for figure, column in enumerate(_COLUMNS):
        table[column], table[f"{column}_std_error"] = value[order, figure], error[order, figure]
    return table


def _by_load(load: Ints, pairs: Floats, loads: int) -> Floats:
    """Return the sums of `pairs`, whose columns are for EENS and LOLF, in the shape (loads, 2)."""
    return np.column_stack([np.bincount(load, own, loads) for own in pairs.T]).astype(float)


def _solved_parts(estimator: Estimator, shape: tuple[int, int]) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return the solved states' EENS and LOLF by cause and load, and their variances, each as in `CauseSums`."""
    exact, drawn, samples = (
        estimator.exact.causes,
        estimator.sampled.causes,
        max(estimator.sampled.samples, 1),
    )
    none = sparse.csr_array(shape, dtype=complex)
    solved, variance = (exact.sums, exact.thinned) if exact else (none, none)
    if drawn is None:
        return solved, variance
    mean = drawn.sums / samples
    spread = (drawn.squares / samples - with_data(mean, squared(mean.data))) / max(samples - 1, 1)
    spread.data = np.maximum(as_pairs(spread.data), 0).view(complex)[:, 0]
    return solved + mean, variance + spread + drawn.thinned / samples**2


def _largest(solved: sparse.csr_array, first_order: FirstOrder | None, least: Floats) -> sparse.csr_array:
    """Return, by cause and load, each load's largest causes by EENS or by LOLF, if they exceed its `least`.

    What single outages lose, by `first_order`, is added to `solved` for a few assets at a time, to save memory.
    """
    blocks, done, causes = [], 0, solved.shape[0]
    for first, means in first_order.means_by_cause() if first_order else ():
        done = first + means.shape[0]
        blocks.append(_leading(means + solved[first:done], np.arange(first, done) / causes, least))
    return _leading(sparse.vstack([*blocks, solved[done:]], "csr"), np.arange(causes) / causes, least)


def _leading(figures: sparse.csr_array, rank: Floats, least: Floats) -> sparse.csr_array:
    """Return the entries that are among their column's `_NAMED` largest by EENS or by LOLF, and above its `least`.

    `rank` rises from 0 to 1 with the row, and decides between entries that differ only by rounding.
    """
    counts, leads = np.diff(figures.indptr), np.zeros(figures.nnz, dtype=bool)
    handicap = np.repeat(1 - _ROUNDING * rank, counts)
    slot = figures.indices * _GROUPS + np.repeat(np.arange(len(rank)) % _GROUPS, counts)
    for value, floor in zip(as_pairs(figures.data).T, least.T, strict=True):
        score = value * handicap
        left = np.flatnonzero(score >= _bound(score, slot, floor)[figures.indices])
        for _ in range(_NAMED):
            column, top = figures.indices[left], np.zeros(len(floor))
            np.maximum.at(top, column, score[left])
            is_top = score[left] == top[column]
            leads[left[is_top]], left = True, left[~is_top]
    return only_entries(figures, np.flatnonzero(leads))


def _bound(score: Floats, slot: Ints, least: Floats) -> Floats:
    """Return, by column, a score above `least` that its `_NAMED` largest entries reach, without sorting them.

    Each column has `_GROUPS` slots. The fifth largest of their maxima is at most the fifth largest entry.
    """
    largest = np.zeros(len(least) * _GROUPS)
    np.maximum.at(largest, slot, score)
    bound = np.partition(largest.reshape(-1, _GROUPS), -_NAMED, axis=1)[:, -_NAMED]
    return np.maximum(bound, np.nextafter(least, np.inf))
