"""Further objectives on a solved HiGHS model, each among the optima of those before."""

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from gridrisk.consequence.dc.simplex import ZERO_COST
from gridrisk.core.arrays import Bools, Floats, Ints

_PRIMAL_SIMPLEX = 4  # a new objective leaves the point feasible
# Beyond so many loads that still share the shedding, independent pockets of them are evened out at once. That takes
# fewer solves, but relies on a tolerance. Chosen by judgement.
_MANY_SHARES = 40


class NoOptimumError(Exception):
    """The error raised when HiGHS ends without an optimal solution."""


def optimum(highs: Any) -> Floats:
    """Solve the model and return its columns' values, or raise `NoOptimumError`."""
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise NoOptimumError
    return np.array(highs.getSolution().col_value)


def next_optimum(highs: Any, cost: Floats) -> Floats:
    """Return the optimum of a new cost among the optima of the present one."""
    _hold_optimum(highs)
    highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
    return optimum(highs)


def _hold_optimum(highs: Any) -> Bools:
    """Fix the columns and rows that have a dual price, and return a mask of those rows."""
    highs.setOptionValue("simplex_strategy", _PRIMAL_SIMPLEX)
    solution = highs.getSolution()
    column_value, row_value = np.array(solution.col_value), np.array(solution.row_value)
    columns, rows = np.abs(solution.col_dual) > ZERO_COST, np.abs(solution.row_dual) > ZERO_COST
    held = np.flatnonzero(columns).astype(np.int32)
    highs.changeColsBounds(len(held), held, column_value[held], column_value[held])
    lp = highs.getLp()
    for row in np.flatnonzero(rows & (np.array(lp.row_lower_) < np.array(lp.row_upper_))):
        highs.changeRowBounds(int(row), row_value[row], row_value[row])
    return rows


def _free_step(highs: Any) -> Floats:
    """Return each column's change along a random direction among the optima. Zero means that its value is settled."""
    lp, basic = highs.getLp(), np.array(highs.getBasicVariables()[1])
    free = np.array(lp.col_lower_) < np.array(lp.col_upper_)
    free_rows = np.array(lp.row_lower_) < np.array(lp.row_upper_)
    free[basic[basic >= 0]] = free_rows[-1 - basic[basic < 0]] = False
    stored = lp.a_matrix_
    layout = sparse.csc_array if stored.format_ == highspy.MatrixFormat.kColwise else sparse.csr_array
    matrix = layout((stored.value_, stored.index_, stored.start_), shape=(lp.num_row_, lp.num_col_))
    lengths = np.random.default_rng(0).uniform(1, 2, len(free) + len(free_rows))  # unrelated, so none cancel
    step = free * lengths[: len(free)]
    basic_step = np.array(highs.getBasisSolve(free_rows * lengths[len(free) :] - matrix @ step)[1])
    step[basic[basic >= 0]] = basic_step[basic >= 0]
    return step


def share_evenly(
    highs: Any, value: Floats, shed: Ints, demand_mw: Floats, pocket: Ints, tolerance: float
) -> Floats:
    """Return the solution whose largest shed fraction is as small as it can be, then the next largest, and so on.

    `shed` has the loads' columns, and `pocket` labels connected loads with one nodal price. Where very many loads
    share, the pockets whose totals are settled are evened out at once.
    """
    _hold_optimum(highs)
    sharing = np.flatnonzero(demand_mw > 0)
    while True:
        step = _free_step(highs)[shed]
        sharing = sharing[np.abs(step[sharing]) > 1e-7]
        if len(sharing) < 2 or value[shed[sharing]].sum() <= tolerance:
            return value
        apart = (np.abs(np.bincount(pocket, step)) < 1e-6) & (len(sharing) > _MANY_SHARES)
        group = np.unique(np.where(apart[pocket], pocket, -1)[sharing], return_inverse=True)[1]
        group_mw, first_column, first_row = (
            np.bincount(group, demand_mw[sharing]),
            len(value),
            highs.getNumRow(),
        )
        groups, count = len(group_mw), len(sharing)
        # A group's new column is what it would keep if all its loads lost the largest fraction.
        highs.changeColsCost(first_column, np.arange(first_column, dtype=np.int32), np.zeros(first_column))
        empty = np.zeros(0, np.int32)
        highs.addCols(
            groups,
            -np.ones(groups),
            np.zeros(groups),
            group_mw,
            0,
            np.zeros(groups, np.int32),
            empty,
            np.zeros(0),
        )
        index = np.column_stack([shed[sharing], first_column + group]).ravel().astype(np.int32)
        slopes = np.column_stack([np.ones(count), demand_mw[sharing] / group_mw[group]]).ravel()
        starts = np.arange(0, 2 * count, 2, dtype=np.int32)
        highs.addRows(count, np.full(count, -np.inf), demand_mw[sharing], 2 * count, starts, index, slopes)
        value = optimum(highs)
        at_largest = _hold_optimum(highs)[first_row:]
        # A group with no load at its largest fraction sheds nothing, and is settled too.
        sharing = sharing[~at_largest & (np.bincount(group, at_largest) > 0)[group]]
