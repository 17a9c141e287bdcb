"""Sparse L·D·Lᵀ factors of the susceptance matrix, kept up to date as branches come and go.

No bus is grounded, so each pivot is the sum of its column, with no subtraction. Three things follow:
a closed switch can be a branch of huge susceptance without loss of digits; the last node of each
island gets a pivot of exactly zero, which finds the islands; and an outage changes only the columns
on the path from its ends to the root of the elimination tree, so only those are computed again.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.bundles import Bundle
from gridrisk.core.compiled import kernel

# A pivot this small beside its terms, as negative reactances can make it, is not trusted. A larger value is safer,
# and sends more states to HiGHS. Chosen by judgement.
_CANCELLED = 1e-9
_ONE = np.uint64(1)  # keeps an index unsigned


@dataclass(frozen=True, eq=False)
class Factors(Bundle):
    """The factors of the susceptance matrix, and the islands that they show. Nodes are numbered in elimination
    order. An *entry* is a place below the diagonal."""

    column_start: Ints
    entry_row: Ints
    entry_column: Ints
    term_start: Ints  # by entry: the pairs of earlier entries whose product falls on it
    term_left: Ints
    term_right: Ints
    branch_start: Ints  # by entry: the branches that join its two nodes
    entry_branch: Ints
    branch_entry: Ints  # -1 for a branch that returns to its own node
    susceptance: Floats  # by branch, as now factored
    weight: Floats
    multiplier: Floats
    inverse_pivot: Floats
    doubtful: Bools
    stale: Bools
    island: Ints  # named by its last node, which is also its angle reference


def elimination_order(nodes: int, from_node: Ints, to_node: Ints) -> Ints:
    """Return each node's position in a minimum-degree order."""
    joined = sparse.coo_array((np.ones(len(from_node)), (from_node, to_node)), shape=(nodes, nodes))
    joined = joined + joined.T
    dominant = sparse.csc_array(sparse.diags_array(joined.sum(axis=0) + 1.0) - joined)
    options = {"SymmetricMode": True}
    return splu(dominant, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).perm_c.astype(
        np.int64
    )


def empty_factors(nodes: int, from_node: Ints, to_node: Ints) -> Factors:
    """Return factors with the sparsity pattern for all these branches, and none of them conducting yet."""
    low, high = np.minimum(from_node, to_node), np.maximum(from_node, to_node)
    columns = _filled_columns(nodes, low, high)
    counts = [len(rows) for rows in columns]
    column_start = np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)
    entry_row = np.array([row for rows in columns for row in rows], dtype=np.int64)
    entry_column = np.repeat(np.arange(nodes), counts)
    entry_key = entry_column * nodes + entry_row
    entries = len(entry_row)

    later = column_start[entry_column + 1] - np.arange(entries) - 1
    left = np.repeat(np.arange(entries), later)
    right = left + 1 + np.arange(len(left)) - np.repeat(np.cumsum(later) - later, later)
    term_start, term_order = _grouped(
        np.searchsorted(entry_key, entry_row[left] * nodes + entry_row[right]), entries
    )

    proper = np.flatnonzero(low != high)
    branch_entry = np.full(len(low), -1)
    branch_entry[proper] = np.searchsorted(entry_key, low[proper] * nodes + high[proper])
    branch_start, branch_order = _grouped(branch_entry[proper], entries)
    # Unsigned indices spare numba its check for negative ones.
    return Factors(
        column_start=column_start.astype(np.uint32),
        entry_row=entry_row.astype(np.uint32),
        entry_column=entry_column.astype(np.uint32),
        term_start=term_start.astype(np.uint32),
        term_left=left[term_order].astype(np.uint32),
        term_right=right[term_order].astype(np.uint32),
        branch_start=branch_start,
        entry_branch=proper[branch_order],
        branch_entry=branch_entry,
        susceptance=np.zeros(len(low)),
        weight=np.zeros(entries),
        multiplier=np.zeros(entries),
        inverse_pivot=np.zeros(nodes),
        doubtful=np.zeros(nodes, dtype=bool),
        stale=np.zeros(nodes, dtype=bool),
        island=np.arange(nodes),
    )


def _filled_columns(nodes: int, low: Ints, high: Ints) -> list[list[int]]:
    """Return each column's rows below the diagonal, fill included."""
    below: list[set[int]] = [set() for _ in range(nodes)]
    for column, row in zip(low.tolist(), high.tolist(), strict=True):
        if column != row:
            below[column].add(row)
    columns = []
    for column in range(nodes):
        rows = sorted(below[column])
        if rows:
            below[rows[0]].update(rows[1:])
        columns.append(rows)
    return columns


def _grouped(group: Ints, groups: int) -> tuple[Ints, Ints]:
    """Return the start of each group, and the order that sorts the members by group."""
    start = np.concatenate([[0], np.cumsum(np.bincount(group, minlength=groups))]).astype(np.int64)
    return start, np.argsort(group, kind="stable")


@kernel
def update(factors: Factors, susceptance: Floats, available: Floats) -> bool:
    """Bring the factors to this state, and return whether all pivots can be trusted. They come out the same, bit for
    bit, whatever state they were in."""
    f = factors
    changed = False
    for branch in range(len(susceptance)):
        wanted = susceptance[branch] * available[branch]
        if wanted != f.susceptance[branch]:
            f.susceptance[branch] = wanted
            if f.branch_entry[branch] >= 0:
                f.stale[f.entry_column[f.branch_entry[branch]]] = True
                changed = True
    if changed:
        _refactor_stale(f)
        for node in range(len(f.island) - 1, -1, -1):
            f.island[node] = node
            for entry in range(f.column_start[node], f.column_start[node + 1]):
                if f.weight[entry] != 0.0:
                    f.island[node] = f.island[f.entry_row[entry]]
                    break
    doubts = 0
    for doubtful in f.doubtful:
        doubts += doubtful
    return doubts == 0


@kernel
def _refactor_stale(f: Factors) -> None:
    """Compute again the columns of the factorisation that are marked as stale."""
    for node in range(len(f.stale)):
        if not f.stale[node]:
            continue
        f.stale[node] = False
        first, last = f.column_start[node], f.column_start[node + 1]
        pivot, size = 0.0, 0.0
        for entry in range(first, last):
            weight = 0.0
            for place in range(f.branch_start[entry], f.branch_start[entry + 1]):
                weight += f.susceptance[f.entry_branch[place]]
            for term in range(f.term_start[entry], f.term_start[entry + 1]):
                weight += f.weight[f.term_left[term]] * f.multiplier[f.term_right[term]]
            f.weight[entry] = weight
            pivot += weight
            size += abs(weight)
        f.doubtful[node] = abs(pivot) < _CANCELLED * size
        f.inverse_pivot[node] = 0.0 if pivot == 0.0 else 1.0 / pivot
        for entry in range(first, last):
            f.multiplier[entry] = f.weight[entry] * f.inverse_pivot[node]
        if last > first:
            f.stale[f.entry_row[first]] = True


@kernel
def solve(factors: Factors, values: Floats) -> None:
    """Turn injections into angles, in place. Each island's reference takes up its imbalance."""
    start, rows, multiplier = factors.column_start, factors.entry_row, factors.multiplier
    for column in range(len(values)):
        value = values[column]
        if value != 0.0:  # most are zero, if the injections are a transfer over one branch
            for own in range(start[column], start[column + 1]):
                values[rows[own]] += multiplier[own] * value
    for done in range(len(values)):
        node = np.uint64(len(values) - 1 - done)
        angle, end = values[node] * factors.inverse_pivot[node], np.uint64(start[node + _ONE])
        # A column's first row has only just been worked out, so it comes last and the others need not wait for it.
        for back in range(end - np.uint64(start[node])):
            entry = end - _ONE - np.uint64(back)
            angle += multiplier[entry] * values[rows[entry]]
        values[node] = angle
