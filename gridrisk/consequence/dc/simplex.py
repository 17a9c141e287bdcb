"""A dual simplex for programs with many bounded columns and a few rows that arrive one by one.

It exists for speed alone: a general solver spends longer on setting up such a program than this
spends on solving it. No answer is taken on trust; see `is_optimal`.
"""

from dataclasses import dataclass

import numpy as np

from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.bundles import Bundle
from gridrisk.core.compiled import kernel, step

BLOCKED_ROW, PIVOTED = 2, 3  # in `Program.size`
# Tolerances for rounding: of a bound, of a reduced cost, and of a pivot.
FEASIBLE = 1e-9
ZERO_COST = 1e-7
# From so many columns on the tolerance is tighter, since thousands of small prices add up. That keeps the optimum
# exact, and leaves later objectives less freedom. Chosen by judgement.
MANY_COLUMNS, _ZERO_COST_OF_MANY = 2000, 1e-10
SMALLEST_PIVOT = 1e-9
# Candidates are split at the lowest ratio among about so many, as few are flipped as a rule. Chosen by judgement.
_SPLIT_AMONG = 6
_MAX_PIVOTS_PER_ROW = 40  # more pivots spare calls of HiGHS, and waste time on cycling. Chosen by judgement.


@dataclass(frozen=True, eq=False)
class Program(Bundle):
    """A linear program and its simplex tableau. Variables are the columns, then, from `first_slack`, the values of
    the rows.

    `tableau[i, j]` is the change of the i-th basic variable with the j-th nonbasic one. Beside
    the true cost there is a tiny `tie_cost`, which keeps columns at rest unless they are needed.
    """

    size: Ints  # four counts: columns, rows, the row that `optimise` found infeasible or -1, and entries pivoted
    matrix: Floats
    tableau: Floats
    low: Floats
    high: Floats
    value: Floats
    cost: Floats
    tie_cost: Floats
    reduced: Floats  # of the true cost, by nonbasic place
    guiding: Floats  # of both costs together
    basic: Ints
    nonbasic: Ints
    direction: Floats  # by nonbasic place: +1 at its lower bound, -1 at its upper, 0 if fixed
    candidate: Ints
    ratio: Floats
    smallest_pivot: Floats  # one number


def empty_program(most_columns: int, most_rows: int) -> Program:
    """Return a program with room for so many columns and rows."""
    variables = most_columns + most_rows
    return Program(
        size=np.zeros(4, dtype=np.int64),
        matrix=np.zeros((most_rows, most_columns)),
        tableau=np.zeros((most_rows, most_columns)),
        low=np.zeros(variables),
        high=np.zeros(variables),
        value=np.zeros(variables),
        cost=np.zeros(variables),
        tie_cost=np.zeros(variables),
        reduced=np.zeros(most_columns),
        guiding=np.zeros(most_columns),
        basic=np.zeros(most_rows, dtype=np.int64),
        nonbasic=np.zeros(most_columns, dtype=np.int64),
        direction=np.zeros(most_columns),
        candidate=np.zeros(most_columns + 1, dtype=np.int64),
        ratio=np.zeros(most_columns),
        smallest_pivot=np.full(1, SMALLEST_PIVOT),
    )


@kernel
def first_slack(p: Program) -> int:
    """Return the number of the first variable that is the value of a row."""
    return len(p.nonbasic)


@kernel
def add_column(p: Program, high: float, cost: float, tie_cost: float) -> int:
    """Add a variable from 0 to `high` that is in no row so far, and return its column. After a negative cost, call
    `reprice`."""
    column = p.size[0]
    p.size[0] += 1
    p.low[column], p.high[column], p.value[column] = 0.0, high, 0.0
    p.cost[column], p.tie_cost[column] = cost, tie_cost
    p.reduced[column], p.guiding[column] = cost, cost + tie_cost
    p.nonbasic[column] = column
    p.direction[column] = 1.0 if high > 0.0 else 0.0
    for row in range(p.size[1]):
        p.matrix[row, column] = 0.0
        p.tableau[row, column] = 0.0
    return column


@kernel
def add_row(p: Program, low: float, high: float) -> None:
    """Take in the row that the caller has written to `matrix[size[1]]`."""
    columns, row = p.size[0], p.size[1]
    written, new = p.matrix[row], p.tableau[row]
    total = 0.0
    for place in range(columns):
        total += written[place] * p.value[place]
        new[place] = written[p.nonbasic[place]] if p.nonbasic[place] < columns else 0.0
    for other in range(row):
        if p.basic[other] < columns:
            _add_scaled(new, p.tableau[other], written[p.basic[other]], columns)
    slack = first_slack(p) + row
    p.low[slack], p.high[slack], p.value[slack] = low, high, total
    p.cost[slack], p.tie_cost[slack] = 0.0, 0.0
    p.basic[row] = slack
    p.size[1] += 1


@kernel
def drop_row(p: Program, position: int) -> int:
    """Remove the row whose slack is basic at this position, and return its number, which the last row now has."""
    last, row = p.size[1] - 1, p.basic[position] - first_slack(p)
    slack, last_slack = first_slack(p) + row, first_slack(p) + last
    p.basic[position], p.size[1] = p.basic[last], last
    for place in range(p.size[0]):
        p.tableau[position, place], p.matrix[row, place] = p.tableau[last, place], p.matrix[last, place]
        p.nonbasic[place] = slack if p.nonbasic[place] == last_slack else p.nonbasic[place]
    for other in range(last):
        p.basic[other] = slack if p.basic[other] == last_slack else p.basic[other]
    p.low[slack], p.high[slack], p.value[slack] = p.low[last_slack], p.high[last_slack], p.value[last_slack]
    return row


@kernel
def _add_scaled(target: Floats, source: Floats, factor: float, length: int) -> None:
    """Add `factor` times the first `length` entries of `source` to `target`."""
    if factor != 0.0:
        for place in range(length):
            target[place] += factor * source[place]


@kernel
def _move(p: Program, place: int, step: float) -> None:
    """Change a nonbasic variable by `step`, and the basic ones with it."""
    p.value[p.nonbasic[place]] += step
    for row in range(p.size[1]):
        p.value[p.basic[row]] += p.tableau[row, place] * step


@kernel
def _flip(p: Program, place: int) -> None:
    """Move a nonbasic variable to its other bound."""
    variable = p.nonbasic[place]
    bound = p.high[variable] if p.direction[place] > 0 else p.low[variable]
    _move(p, place, bound - p.value[variable])
    p.value[variable] = bound
    p.direction[place] = -p.direction[place]


@kernel
def optimise(p: Program) -> bool:
    """Pivot until every row holds, and return True; return False if a row cannot hold, or if it takes too long."""
    p.size[BLOCKED_ROW] = -1
    for _ in range(_MAX_PIVOTS_PER_ROW * (p.size[1] + 2)):
        leaving = _leaving(p)
        if leaving < 0:
            return True
        variable = p.basic[leaving]
        bound = p.low[variable] if p.value[variable] < p.low[variable] else p.high[variable]
        entering = _entering(p, leaving, bound)
        if entering < 0:
            p.size[BLOCKED_ROW] = leaving
            return False
        p.size[PIVOTED] += p.size[0] * p.size[1]
        _pivot(p, leaving, entering, bound)
    return False


@step
def _leaving(p: Program) -> int:
    """Return the row to leave the basis, by the dual steepest-edge rule; -1 if all rows are within their bounds."""
    slacks = 0
    for place in range(p.size[0]):
        p.candidate[slacks] = place
        slacks += p.nonbasic[place] >= p.size[0]
    leaving, worst = -1, 0.0
    for row in range(p.size[1]):
        variable = p.basic[row]
        excess = max(p.low[variable] - p.value[variable], p.value[variable] - p.high[variable])
        if excess > FEASIBLE:
            squared = 1.0 if variable >= p.size[0] else 1e-12
            for slack in range(slacks):
                squared += p.tableau[row, p.candidate[slack]] ** 2
            if excess * excess > worst * squared:
                leaving, worst = row, excess * excess / squared
    return leaving


@step
def _entering(p: Program, row: int, bound: float) -> int:
    """Return the nonbasic place that enters the basis to bring this row to its bound, or -1 if none can.

    Cheaper candidates whose range is too small for that are flipped to their other bound.
    """
    leaving, slopes = p.basic[row], p.tableau[row]
    sign, gap = 1.0 if bound > p.value[leaving] else -1.0, abs(bound - p.value[leaving])
    found, smallest = 0, p.smallest_pivot[0]
    for place in range(p.size[0]):
        slope = slopes[place] * p.direction[place] * sign
        p.candidate[found] = place
        p.ratio[found] = (abs(p.guiding[place]) + 1e-18) / max(slope, smallest)
        found += slope > smallest
    # A weighted quickselect: those before `first` are flipped, and the one that enters is before `last`.
    first, last = 0, found
    while first < last:
        split, closed = _split(p, first, last), 0.0
        for entry in range(first, split):
            closed += abs(slopes[p.candidate[entry]]) * _reach(p, p.candidate[entry])
        if split > first and closed >= gap - FEASIBLE / 2:
            last = split
            continue
        closed += abs(slopes[p.candidate[split]]) * _reach(p, p.candidate[split])
        if closed >= gap - FEASIBLE / 2:
            first = last = split
        else:
            gap, first = gap - closed, split + 1
    entering = p.candidate[first] if first < found else -1
    _flip_all(p, first)
    return entering


@kernel
def _reach(p: Program, place: int) -> float:
    """Return the distance between the bounds of the nonbasic variable at this place."""
    return p.high[p.nonbasic[place]] - p.low[p.nonbasic[place]]


@step
def _split(p: Program, first: int, last: int) -> int:
    """Order these candidates around one with a low ratio, the lower ones before it, and return its position."""
    chosen, split = first, first
    for entry in range(first, last, 1 + (last - first) // _SPLIT_AMONG):
        chosen = entry if p.ratio[entry] < p.ratio[chosen] else chosen
    place, ratio = p.candidate[chosen], p.ratio[chosen]
    p.candidate[chosen], p.ratio[chosen] = p.candidate[last - 1], p.ratio[last - 1]
    for entry in range(first, last - 1):  # with no branch, which would be hard to predict
        own_place, own_ratio = p.candidate[entry], p.ratio[entry]
        p.candidate[entry], p.ratio[entry] = p.candidate[split], p.ratio[split]
        p.candidate[split], p.ratio[split] = own_place, own_ratio
        split += (own_ratio < ratio) | ((own_ratio == ratio) & (own_place < place))
    p.candidate[last - 1], p.ratio[last - 1] = p.candidate[split], p.ratio[split]
    p.candidate[split], p.ratio[split] = place, ratio
    return split


@kernel
def _flip_all(p: Program, count: int) -> None:
    """Send the first so many candidates to their other bounds."""
    for entry in range(count):
        p.ratio[entry] = _reach(p, p.candidate[entry]) * p.direction[p.candidate[entry]]
    for row in range(p.size[1] if count else 0):
        change, slopes = 0.0, p.tableau[row]
        for entry in range(count):
            change += slopes[p.candidate[entry]] * p.ratio[entry]
        p.value[p.basic[row]] += change
    for entry in range(count):
        place = p.candidate[entry]
        variable = p.nonbasic[place]
        p.value[variable] = p.high[variable] if p.direction[place] > 0 else p.low[variable]
        p.direction[place] = -p.direction[place]


@kernel
def _pivot(p: Program, row: int, place: int, bound: float) -> None:
    """Exchange a row's basic variable, which goes to `bound`, for the nonbasic one at `place`."""
    columns, leaving, pivot_row = p.size[0], p.basic[row], p.tableau[row]
    pivot = pivot_row[place]
    _move(p, place, (bound - p.value[leaving]) / pivot)
    p.value[leaving] = bound
    pivot_row[place] = -1.0
    scale = -1.0 / pivot
    for column in range(columns):
        pivot_row[column] *= scale
    for other in range(p.size[1]):
        if other != row:
            _substitute(p.tableau[other], pivot_row, place, columns)
    _substitute(p.reduced, pivot_row, place, columns)
    _substitute(p.guiding, pivot_row, place, columns)
    p.basic[row], p.nonbasic[place] = p.nonbasic[place], leaving
    fixed = p.high[leaving] <= p.low[leaving]
    p.direction[place] = 0.0 if fixed else 1.0 if bound == p.low[leaving] else -1.0


@kernel
def _substitute(target: Floats, pivot_row: Floats, place: int, columns: int) -> None:
    """Rewrite a row of the tableau in terms of the new nonbasic variable."""
    factor = target[place]
    target[place] = 0.0
    _add_scaled(target, pivot_row, factor, columns)


@kernel
def hold_optimum(p: Program) -> None:
    """Fix every variable that has a reduced cost, so that a further objective chooses only among the present optima."""
    for place in range(p.size[0]):
        if abs(p.reduced[place]) > (ZERO_COST if p.size[0] < MANY_COLUMNS else _ZERO_COST_OF_MANY):
            fix(p, place)


@kernel
def fix(p: Program, place: int) -> None:
    """Fix the nonbasic variable in this place at its present value."""
    variable = p.nonbasic[place]
    p.low[variable] = p.high[variable] = p.value[variable]
    p.direction[place] = 0.0


@kernel
def follow_bounds(p: Program) -> None:
    """Move the free nonbasic variables to their changed upper bounds, and undo the flips of a step that failed."""
    for place in range(p.size[0]):
        if p.direction[place] != 0.0:
            variable = p.nonbasic[place]
            if p.guiding[place] * p.direction[place] < -1e-14:
                p.direction[place] = -p.direction[place]
            bound = p.low[variable] if p.direction[place] > 0 else p.high[variable]
            if bound != p.value[variable]:
                _move(p, place, bound - p.value[variable])
                p.value[variable] = bound


@kernel
def reprice(p: Program) -> None:
    """Recompute the reduced costs after `cost` has changed, keeping the basis."""
    columns = p.size[0]
    for place in range(columns):
        variable = p.nonbasic[place]
        p.reduced[place] = p.cost[variable]
        p.guiding[place] = p.cost[variable] + p.tie_cost[variable]
    for row in range(p.size[1]):
        variable = p.basic[row]
        _add_scaled(p.reduced, p.tableau[row], p.cost[variable], columns)
        _add_scaled(p.guiding, p.tableau[row], p.cost[variable] + p.tie_cost[variable], columns)
    for place in range(columns):
        if p.guiding[place] * p.direction[place] < -1e-14:
            _flip(p, place)


@kernel
def rebound(p: Program) -> None:
    """Recompute values and reduced costs after bounds and costs have changed, keeping the basis."""
    columns, at_bound = p.size[0], p.ratio
    for place in range(columns):
        variable = p.nonbasic[place]
        at_high = p.value[variable] > (p.low[variable] + p.high[variable]) / 2
        at_bound[place] = p.value[variable] = p.high[variable] if at_high else p.low[variable]
        p.direction[place] = 0.0 if p.high[variable] <= p.low[variable] else -1.0 if at_high else 1.0
    for row in range(p.size[1]):
        total = 0.0
        for place in range(columns):
            total += p.tableau[row, place] * at_bound[place]
        p.value[p.basic[row]] = total
    reprice(p)


@kernel
def is_optimal(p: Program, tolerance: float) -> bool:
    """Return whether the cost meets the lower bound that weak duality gives from the rows as they were written.

    That bound holds for any prices, so errors in the tableau can only make this check fail.
    """
    columns, reduced = p.size[0], p.ratio
    for column in range(columns):
        reduced[column] = p.cost[column]
    bound = 0.0
    for place in range(columns):
        slack, price = p.nonbasic[place], p.reduced[place]
        if slack >= columns:
            _add_scaled(reduced, p.matrix[slack - first_slack(p)], -price, columns)
            bound += price * (p.low[slack] if price > 0 else p.high[slack])
    cost = 0.0
    for column in range(columns):
        cost += p.cost[column] * p.value[column]
        bound += reduced[column] * (p.low[column] if reduced[column] > 0 else p.high[column])
    return cost - bound <= tolerance
