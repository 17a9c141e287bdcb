"""Counting the interruptions that begin when the grid passes from one state to another."""

import numpy as np
from scipy import sparse

from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.compiled import compiled
from gridrisk.grid.model import Grid
from gridrisk.simulation.engine.tally import Values

NOTHING_LOST = -1


def lost_fraction(grid: Grid, lost_mw: sparse.csr_array, hours: Ints) -> Floats:
    """For each stored entry, the part of that demand which is lost."""
    demand, hour = lost_mw.indices, np.repeat(hours, np.diff(lost_mw.indptr))
    return lost_mw.data / (grid.demands.p_mw[demand] * grid.series[hour, grid.demands.series[demand]])


def with_data(matrix: sparse.csr_array, data: Floats) -> sparse.csr_array:
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def customer_shares(grid: Grid) -> Floats | None:
    customers = grid.demands.customers
    return customers / customers.sum() if customers.any() else None


def durations(grid: Grid, lost_mw: sparse.csr_array, hours: Ints, span_h: Floats) -> dict[str, Values]:
    """Energy and hours lost if each row lasts `span_h`. Shedding part of a load cuts off that part of its customers."""
    spans_h = np.repeat(span_h, np.diff(lost_mw.indptr))
    values: dict[str, Values] = {
        "eens": lost_mw.sum(axis=1) * span_h,
        "lole": (np.diff(lost_mw.indptr) > 0) * span_h,
        "load.eens": with_data(lost_mw, lost_mw.data * spans_h),
        "load.lole": with_data(lost_mw, spans_h),
    }
    if (shares := customer_shares(grid)) is not None:
        values["saidi"] = with_data(lost_mw, lost_fraction(grid, lost_mw, hours) * spans_h) @ shares
    return values


def frequencies(
    grid: Grid,
    lost_mw: sparse.csr_array,
    hours: Ints,
    samples: int,
    sample: Ints,
    before: Ints,
    after: Ints,
    times: Floats,
) -> dict[str, Values]:
    """Each transition goes from row `before` to row `after`, and counts `times` for its `sample`."""
    losing = np.append(np.diff(lost_mw.indptr) > 0, False)
    order = np.flatnonzero(losing[after])
    order = order[np.argsort(sample[order], kind="stable")]
    sample, before, after, times = sample[order], before[order], after[order], times[order]
    shares = customer_shares(grid)
    start, demand, count, customers = _begun(
        lost_mw.indptr.astype(np.int64),
        lost_mw.indices.astype(np.int64),
        np.zeros(lost_mw.nnz)
        if shares is None
        else lost_fraction(grid, lost_mw, hours) * shares[lost_mw.indices],
        (samples, len(grid.demands)),
        sample.astype(np.int64),
        before.astype(np.int64),
        after.astype(np.int64),
        times,
    )
    values: dict[str, Values] = {
        "lolf": np.bincount(sample, times * ~losing[before], samples).astype(float),
        "load.lolf": sparse.csr_array((count, demand, start), shape=(samples, len(grid.demands))),
    }
    return values if shares is None else values | {"saifi": customers}


@compiled
def _begun(
    row_start: Ints,
    demand: Ints,
    cut: Floats,
    shape: tuple[int, int],
    sample: Ints,
    before: Ints,
    after: Ints,
    times: Floats,
) -> tuple[Ints, Ints, Floats, Floats]:
    """Interruptions by sample and demand, as sparse rows, and the share of customers newly cut off."""
    most = min(int(np.sum(row_start[after + 1] - row_start[after])), shape[0] * shape[1])
    found, count = np.empty(most, np.int64), np.empty(most)
    start, customers = np.zeros(shape[0] + 1, np.int64), np.zeros(shape[0])
    place, cut_before = np.full(shape[1], -1), np.full(shape[1], -1.0)
    written = first_of_sample = 0
    for pair in range(len(sample)):
        if pair and sample[pair] != sample[pair - 1]:
            first_of_sample = written
        earlier = (
            (0, 0) if before[pair] == NOTHING_LOST else (row_start[before[pair]], row_start[before[pair] + 1])
        )
        for entry in range(earlier[0], earlier[1]):
            cut_before[demand[entry]] = cut[entry]
        for entry in range(row_start[after[pair]], row_start[after[pair] + 1]):
            here = demand[entry]
            customers[sample[pair]] += times[pair] * max(cut[entry] - max(cut_before[here], 0.0), 0.0)
            if cut_before[here] < 0:
                if place[here] < first_of_sample:
                    place[here], found[written], count[written] = written, here, 0.0
                    written += 1
                    start[sample[pair] + 1] += 1
                count[place[here]] += times[pair]
        for entry in range(earlier[0], earlier[1]):
            cut_before[demand[entry]] = -1.0
    return np.cumsum(start), found[:written], count[:written], customers
