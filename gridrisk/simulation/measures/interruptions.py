"""Energy, hours, cost and interruptions, from lost load, for each grouping of the loads."""

import numpy as np
from scipy import sparse

from gridrisk.consequence.evaluate import RiskModel
from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.compiled import compiled
from gridrisk.core.sparse_matrices import with_data
from gridrisk.grid.groupings import SYSTEM, Grouping
from gridrisk.grid.model import Grid
from gridrisk.simulation.engine.tally import Values

NOTHING_LOST = -1
_ROUNDING = 1e-9


def lost_fraction(grid: Grid, lost_mw: sparse.csr_array, hours: Ints) -> Floats:
    """Return, for each stored entry of `lost_mw`, the fraction of that demand which is lost."""
    if grid.time.is_constant:
        return lost_mw.data / grid.demand_mw(0)[lost_mw.indices]
    demand, hour = lost_mw.indices, np.repeat(hours, np.diff(lost_mw.indptr))
    return lost_mw.data / (grid.demands.p_mw[demand] * grid.series[hour, grid.demands.series[demand]])


def without_rounding(whole: sparse.csr_array, part: sparse.csr_array) -> sparse.csr_array:
    """Return `whole - part`, without the entries that are only rounding beside their column's usual size."""
    rest, columns = whole - part, part.shape[1]
    usual = np.bincount(part.indices, np.abs(part.data), columns) / np.maximum(
        np.bincount(part.indices, minlength=columns), 1
    )
    rest.data[np.abs(rest.data) <= _ROUNDING * usual[rest.indices]] = 0
    rest.eliminate_zeros()
    return rest


def _named(grouping: Grouping, by_quantity: dict[str, sparse.csr_array]) -> dict[str, Values]:
    """Return the quantities under the grouping's prefix. The system's become plain vectors."""
    return {
        grouping.prefix + name: values.toarray().ravel() if grouping.prefix == SYSTEM else values
        for name, values in by_quantity.items()
    }


def durations(
    model: RiskModel, lost_mw: sparse.csr_array, sustained_mw: sparse.csr_array, hours: Ints, span_h: Floats
) -> dict[str, Values]:
    """Return "eens" (MWh), "lole" (h) and "saidi" (h per customer) by row and group, if each row lasts `span_h`.

    Shedding part of a load cuts off that part of its customers. Only `sustained_mw` counts in SAIDI.
    """
    values: dict[str, Values] = {}
    cut_h = lost_fraction(model.grid, sustained_mw, hours) * np.repeat(span_h, np.diff(sustained_mw.indptr))
    for grouping in model.groupings:
        lost = grouping.summed(lost_mw)
        spans_h = np.repeat(span_h, np.diff(lost.indptr))
        found = {"eens": with_data(lost, lost.data * spans_h), "lole": with_data(lost, spans_h)}
        if grouping.customer_share is not None:
            found["saidi"] = grouping.summed(
                with_data(sustained_mw, cut_h * grouping.customer_share[sustained_mw.indices])
            )
        values |= _named(grouping, found)
    return values


def costs(model: RiskModel, lost_mw: sparse.csr_array, per_mw: Floats | float) -> dict[str, Values]:
    """Return the interruption cost by row, for each grouping of the loads.

    `per_mw` is, for each stored entry, the price on its demand's curve times the hours that it stands for.
    """
    assert model.prices is not None
    cost = with_data(lost_mw, lost_mw.data * per_mw * model.prices.factor[lost_mw.indices])
    values: dict[str, Values] = {}
    for grouping in model.groupings:
        values |= _named(grouping, {"cost": grouping.summed(cost)})
    return values


def frequencies(
    model: RiskModel,
    lost_mw: sparse.csr_array,
    sustained_mw: sparse.csr_array,
    hours: Ints,
    samples: int,
    sample: Ints,
    before: Ints,
    after: Ints,
    times: Floats,
) -> dict[str, Values]:
    """Return LOLF, SAIFI and MAIFI by sample and group, from the transitions in which a loss begins or grows.

    Each transition goes from row `before` to row `after`, and counts `times` for its `sample`.
    """
    order = np.flatnonzero(np.append(np.diff(lost_mw.indptr) > 0, False)[after])
    order = order[np.argsort(sample[order], kind="stable")]
    sample, before, after = (rows[order].astype(np.int64) for rows in (sample, before, after))

    def rises(levels: sparse.csr_array, group: Ints, groups: int) -> sparse.csr_array:
        matrix = levels.indptr.astype(np.int64), levels.indices.astype(np.int64), levels.data
        found = _rises(matrix, group.astype(np.int64), (samples, groups), sample, before, after, times[order])
        return sparse.csr_array(found, shape=(samples, groups))

    cut_off = []  # the fractions of customers without supply: sustained, and then including momentary
    if model.grid.demands.customers.any():
        levels = [sustained_mw] if sustained_mw is lost_mw else [sustained_mw, lost_mw]
        cut_off = [with_data(mw, lost_fraction(model.grid, mw, hours)) for mw in levels]
    values: dict[str, Values] = {}
    for grouping in model.groupings:
        lost, groups = grouping.summed(lost_mw), grouping.groups
        found = {"lolf": rises(with_data(lost, np.ones(lost.nnz)), np.arange(groups), groups)}
        if grouping.customer_share is not None:
            share = grouping.customer_share
            cuts = [
                rises(with_data(part, part.data * share[part.indices]), grouping.group, groups)
                for part in cut_off
            ]
            found["saifi"] = cuts[0]
            found["maifi"] = (
                without_rounding(cuts[1], cuts[0]) if len(cuts) > 1 else sparse.csr_array((samples, groups))
            )
        values |= _named(grouping, found)
    return values


@compiled
def _rises(
    levels: tuple[Ints, Ints, Floats],
    group: Ints,
    shape: tuple[int, int],
    sample: Ints,
    before: Ints,
    after: Ints,
    times: Floats,
) -> tuple[Floats, Ints, Ints]:
    """Return the increases of `levels` in the transitions, weighted by `times` and summed by sample and `group`.

    The result is a CSR matrix's (data, indices, indptr), while `levels` is given as (indptr, indices, data).
    """
    row_start, column, level = levels
    most = min(int(np.sum(row_start[after + 1] - row_start[after])), shape[0] * shape[1])
    found, total, start = np.empty(most, np.int64), np.empty(most), np.zeros(shape[0] + 1, np.int64)
    place, level_before = np.full(shape[1], -1), np.zeros(len(group))
    written = first_of_sample = 0
    for pair in range(len(sample)):
        if pair and sample[pair] != sample[pair - 1]:
            first_of_sample = written
        earlier = (
            (0, 0) if before[pair] == NOTHING_LOST else (row_start[before[pair]], row_start[before[pair] + 1])
        )
        for entry in range(earlier[0], earlier[1]):
            level_before[column[entry]] = level[entry]
        for entry in range(row_start[after[pair]], row_start[after[pair] + 1]):
            rise, here = level[entry] - level_before[column[entry]], group[column[entry]]
            if rise > 0:
                if place[here] < first_of_sample:
                    place[here], found[written], total[written] = written, here, 0.0
                    written += 1
                    start[sample[pair] + 1] += 1
                total[place[here]] += times[pair] * rise
        for entry in range(earlier[0], earlier[1]):
            level_before[column[entry]] = 0.0
    return total[:written], found[:written], np.cumsum(start)
