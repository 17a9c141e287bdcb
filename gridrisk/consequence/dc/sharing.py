"""Choosing, among the dispatches that shed least, the one that shares the shedding most evenly.

Stores of equal merit share their output in the same way.

A load's *share* is the MW that it sheds, and is *open* until it is settled. All open shares are capped at one common
fraction of their loads. That starts at the mean, and rises whenever the simplex proves a row infeasible, just far
enough to make it feasible. The shares in the last such row can go no lower, and are closed. Then the rest start again.
Only bounds change, so a thousand loads take no more rows than two.
"""

from gridrisk.consequence.dc import simplex
from gridrisk.consequence.dc.factors import Factors
from gridrisk.consequence.dc.network import Network, Point
from gridrisk.consequence.dc.program import Columns, solve_within_limits, sum_injections
from gridrisk.consequence.dc.screen import compute_flows
from gridrisk.consequence.dc.simplex import BLOCKED_ROW, Program
from gridrisk.core.compiled import kernel, step

# More and smaller rises give more exact shares, and take longer to give up. Chosen by judgement.
_MAX_RISES = 2000  # in a round
_MIN_RISE = 1e-14  # at first; it grows, so that rounding cannot hold a round up
_NO_SLOPE = 1e-9  # a smaller slope is rounding
_ROUNDING_MW = 5e-8  # within the tolerance of a rating


@step
def share_evenly(net: Network, f: Factors, point: Point, p: Program, c: Columns, tolerance_mw: float) -> bool:
    """Minimise the largest fraction of the `sharing` columns, then the next, and so on. Return whether that worked."""
    p.smallest_pivot[0] = c.least_sensitivity[0]
    simplex.hold_optimum(p)
    open_before = p.size[0] + 1
    while True:
        _close_settled_shares(p, c)
        open_mw, shed_mw, count = 0.0, 0.0, 0
        for column in range(p.size[0]):
            if c.sharing[column]:
                open_mw += c.share_size[column]
                shed_mw += p.value[column]
                count += 1
        if count < 2 or shed_mw <= tolerance_mw / 10:
            return True
        if _shares_pro_rata(net, f, point, p, c, shed_mw / open_mw):
            return True
        fraction, rises = shed_mw / open_mw, 0
        for column in range(p.size[0]):
            c.last_value[column] = p.value[column]
        _cap_shares(p, c, fraction)
        while not solve_within_limits(net, f, point, p, c, tolerance_mw, False):
            rise, rises = _rise(p, c, fraction), rises + 1
            if rise < 0 or rises > _MAX_RISES or count >= open_before:
                return open_before <= p.size[0] and _last_round_stands(net, f, point, p, c)
            fraction = min(fraction + max(rise, _MIN_RISE * min(rises, 30) ** 3), 1.0)
            _cap_shares(p, c, fraction)
        if not rises:
            return True
        _close_blocking_shares(p, c)
        open_before = count


@kernel
def _last_round_stands(net: Network, f: Factors, point: Point, p: Program, c: Columns) -> bool:
    """Go back to the last round's shares, and return whether they are acceptable. Among thousands of loads, the last
    rounds can turn on sensitivities that differ only by rounding."""
    for column in range(p.size[0]):
        p.value[column] = c.last_value[column]
    sum_injections(point, p, c)
    return p.size[0] >= simplex.MANY_COLUMNS and compute_flows(net, f, point)


@kernel
def _cap_shares(p: Program, c: Columns, fraction: float) -> None:
    """Bound each open share by this fraction of its size."""
    for column in range(p.size[0]):
        if c.sharing[column]:
            p.high[column] = min(fraction * c.share_size[column], c.share_most[column])
    simplex.follow_bounds(p)


@kernel
def _growth(p: Program, c: Columns, variable: int) -> float:
    """Return how fast a variable's upper bound grows with the common fraction."""
    grows = variable < p.size[0] and c.sharing[variable] and p.high[variable] < c.share_most[variable]
    return c.share_size[variable] if grows else 0.0


@kernel
def _rise(p: Program, c: Columns, fraction: float) -> float:
    """Return how far the fraction must rise for the blocked row to hold, and mark the variables that block it. The
    result is negative if no rise can help."""
    row = p.size[BLOCKED_ROW]
    if row < 0:
        return -1.0
    leaving = p.basic[row]
    is_high = p.value[leaving] > p.high[leaving]
    gap = p.value[leaving] - p.high[leaving] if is_high else p.low[leaving] - p.value[leaving]
    for variable in range(len(c.blocks)):
        c.blocks[variable] = variable == leaving
    gain = _growth(p, c, leaving) if is_high else 0.0
    for place in range(p.size[0]):
        variable, slope = p.nonbasic[place], -p.tableau[row, place] if is_high else p.tableau[row, place]
        c.blocks[variable] = abs(slope) > p.smallest_pivot[0]
        if p.direction[place] < 0:
            gain += slope * _growth(p, c, variable)
    if gain > _NO_SLOPE and fraction < 1:
        return gap / gain
    if gap > _ROUNDING_MW:
        return -1.0
    p.low[leaving], p.high[leaving] = (
        min(p.low[leaving], p.value[leaving]),
        max(p.high[leaving], p.value[leaving]),
    )
    return 0.0


@kernel
def _close_blocking_shares(p: Program, c: Columns) -> None:
    """Close the shares that keep the largest fraction up, and fix the variables that hold them there."""
    for column in range(p.size[0]):
        c.sharing[column] &= not c.blocks[column]
    for place in range(p.size[0]):
        if c.blocks[p.nonbasic[place]]:
            simplex.fix(p, place)


@kernel
def _shares_pro_rata(net: Network, f: Factors, point: Point, p: Program, c: Columns, fraction: float) -> bool:
    """Give all open shares the same fraction if they are alike and the ratings allow it, and return whether so.
    Nothing is more even."""
    first = -1
    sum_injections(point, p, c)
    for column in range(p.size[0]):
        if c.sharing[column]:
            first, share = column if first < 0 else first, fraction * c.share_size[column]
            if (
                c.share_class[column] != c.share_class[first]
                or f.island[c.node[column]] != f.island[c.node[first]]
                or share > c.share_most[column]
            ):
                return False
            point.injection[c.node[column]] += c.gain[column] * (share - p.value[column])
    if not compute_flows(net, f, point):
        return False
    for column in range(p.size[0]):
        if c.sharing[column]:
            p.value[column] = fraction * c.share_size[column]
    return True


@kernel
def _close_settled_shares(p: Program, c: Columns) -> None:
    """Close the shares that are fixed, or that nothing still free can change."""
    for column in range(p.size[0]):
        if p.low[column] == p.high[column]:
            c.sharing[column] = False
    for row in range(p.size[1]):
        column = p.basic[row]
        if column < p.size[0] and c.sharing[column]:
            free = False
            for place in range(p.size[0]):
                free |= abs(p.tableau[row, place] * p.direction[place]) > 1e-9
            c.sharing[column] = free
