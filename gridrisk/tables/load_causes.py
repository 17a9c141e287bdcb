"""The assets that cause most of each load's lost energy and interruptions."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from gridrisk.consequence.evaluate import RiskModel
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.notes import Code, Note
from gridrisk.fleet.asset import Asset
from gridrisk.simulation.engine.cause_sums import CAUSE_SUM, CAUSES, merged
from gridrisk.simulation.engine.estimates import Estimator, mean_and_error
from gridrisk.simulation.measures.interruptions import entries_at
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
    solved = _solved_parts(estimator)
    rows = _largest(solved, first_order, total)
    load, value = rows["load"], np.maximum(rows["sum"], 0)
    listed = _by_load(load, value, len(total))
    value *= np.minimum(total / np.where(listed > 0, listed, 1), 1)[load]
    rest = np.where(total - listed > _ROUNDING * total, total - listed, 0)
    unlisted = _by_load(solved["load"], solved["squares"], len(total)) - _by_load(
        load, rows["squares"], len(total)
    )
    load, value = np.append(load, demands), np.vstack([value, rest[demands]])
    error = np.sqrt(np.vstack([rows["squares"], np.maximum(unlisted, 0)[demands]]))
    # The load's own error allows for events that no sample met, and each cause has its share of that.
    share = np.divide(value, total[load], out=np.ones(value.shape), where=total[load] > 0)
    error = np.maximum(error, share * total_error[load])
    ids = np.array([*(asset.id for asset in assets), INTACT_ID, PLANNED_ID, REST_ID], dtype=object)
    cause = np.append(rows["cause"], np.full(len(demands), len(ids) - 1))
    order = np.lexsort((-value[:, 0], cause == len(ids) - 1, load))
    table = loads[["element", "index", "name"]].iloc[np.searchsorted(demands, load[order])]
    table = table.reset_index(drop=True).assign(id=ids[cause[order]])
    for figure, column in enumerate(_COLUMNS):
        table[column], table[f"{column}_std_error"] = value[order, figure], error[order, figure]
    return table


def _by_load(load: Ints, pairs: Floats, loads: int) -> Floats:
    """Return the sums of `pairs`, whose columns are for EENS and LOLF, in the shape (loads, 2)."""
    return np.column_stack([np.bincount(load, own, loads) for own in pairs.T]).astype(float)


def _solved_parts(estimator: Estimator) -> np.ndarray:
    """Return `CAUSE_SUM` records of the solved states: EENS and LOLF in "sum", and their variances in "squares"."""
    exact, drawn = (
        merged(tally.records.get(CAUSES, np.zeros(0, CAUSE_SUM)))
        for tally in (estimator.exact, estimator.sampled)
    )
    samples = max(estimator.sampled.samples, 1)
    mean, error = mean_and_error(drawn["sum"], drawn["squares"], samples)
    drawn["sum"], drawn["squares"] = mean, error**2 + drawn["thinned"] / samples**2
    exact["squares"] = exact["thinned"]
    return merged(np.concatenate([exact, drawn]))


def _largest(solved: np.ndarray, first_order: FirstOrder | None, total: Floats) -> np.ndarray:
    """Return the `CAUSE_SUM` records of each load's largest causes, by EENS or by LOLF.

    What single outages lose, by `first_order`, is added to `solved` for a few assets at a time, to save memory.
    """
    found, least = np.zeros(0, CAUSE_SUM), _ROUNDING * total
    solved, done = solved[np.argsort(solved["cause"], kind="stable")], 0
    for first, means in first_order.means_by_cause() if first_order else ():
        end = int(np.searchsorted(solved["cause"], first + means.shape[0]))
        rows = _with_first_order(solved[done:end], first, means, least)
        is_contested = np.bincount(rows["load"], minlength=len(total))[found["load"]] > 0
        leading, least = _leading(np.concatenate([found[is_contested], rows]), least)
        found, done = np.concatenate([found[~is_contested], leading]), end
    return _leading(np.concatenate([found, solved[done:]]), least)[0]


def _with_first_order(solved: np.ndarray, first: int, means: sparse.csr_array, least: Floats) -> np.ndarray:
    """Return the records of `solved` plus the single outages' `means`, without new ones too small to be listed.

    `means` has a row for each asset from number `first` on, and columns for all loads' EENS, then for their LOLF.
    """
    loads = len(least)
    row = np.repeat(np.arange(means.shape[0]), np.diff(means.indptr))
    is_large = _may_lead(
        means.data * (1 - _ROUNDING * row / max(means.shape[0], 1)), row, means.indices, least.T.ravel()
    )
    rows = np.zeros(is_large.sum(), CAUSE_SUM)
    rows["load"], rows["cause"] = means.indices[is_large] % loads, first + row[is_large]
    rows = merged(np.concatenate([solved, rows]))
    for figure in range(2):
        rows["sum"][:, figure] += entries_at(means, rows["cause"] - first, rows["load"] + figure * loads)
    return rows


def _may_lead(value: Floats, row: Ints, column: Ints, least: Floats) -> Bools:
    """Return a mask of the entries above `least` that may be among their column's `_NAMED` largest, without sorting.

    The rows are dealt into groups. The fifth largest of the groups' maxima is at most the fifth largest entry.
    """
    largest = np.zeros(len(least) * _GROUPS)
    np.maximum.at(largest, column * _GROUPS + row % _GROUPS, value)
    bound = np.partition(largest.reshape(-1, _GROUPS), -_NAMED, axis=1)[:, -_NAMED]
    return value >= np.maximum(bound, np.nextafter(least, np.inf))[column]


def _leading(rows: np.ndarray, least: Floats) -> tuple[np.ndarray, Floats]:
    """Return the records among their load's `_NAMED` largest by EENS or by LOLF, and the new `least`.

    `least` has the shape (loads, 2), and holds the EENS and the LOLF that a further cause must exceed to be listed.
    """
    least, loads = least.copy(), np.ascontiguousarray(rows["load"])
    leads: Bools = np.zeros(len(rows), dtype=bool)
    for figure, value in enumerate(rows["sum"].T):
        order = np.flatnonzero(value > least[loads, figure] * (1 - _ROUNDING))
        order = order[np.lexsort((-value[order], loads[order]))]
        load, value, counts = loads[order], value[order], np.bincount(loads[order])
        rank = np.arange(len(load)) - (np.cumsum(counts) - counts)[load]
        leads[order[rank < _NAMED]] = True
        last = rank == _NAMED - 1
        least[load[last], figure] = np.maximum(value[last], least[load[last], figure])
    return rows[leads], least
