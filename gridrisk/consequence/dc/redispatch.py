"""Minimum curtailment by linear programming, with a limit added only once it is broken.

Columns are changes from the screen's dispatch. The objectives come in order, each choosing among the
optima of those before: least curtailment, least use of storage, lightest loads first, and then the
most even shares. An answer counts only if a fresh power flow and the dual bound both confirm it.
"""

from gridrisk.consequence.dc import simplex
from gridrisk.consequence.dc.factors import Factors
from gridrisk.consequence.dc.network import Network, Point
from gridrisk.consequence.dc.program import (
    BACKWARD,
    FORWARD,
    LOSS_COST,
    LOWER,
    RAISE,
    SHARE,
    SHED,
    Columns,
    add_columns,
    solve_within_limits,
)
from gridrisk.consequence.dc.sharing import share_evenly
from gridrisk.consequence.dc.simplex import Program
from gridrisk.core.compiled import kernel

CHARGE_VALUE = 0.5  # below 1, so that no store empties to fill another


@kernel
def redispatch(net: Network, f: Factors, point: Point, p: Program, c: Columns, tolerance_mw: float) -> bool:
    """Improves `point` to the optimum. False if that could not be confirmed."""
    add_columns(net, f.island, point, p, c)
    return _optimise_in_order(net, f, point, p, c, tolerance_mw)


@kernel
def redispatch_from_last(
    net: Network, f: Factors, point: Point, p: Program, c: Columns, tolerance_mw: float
) -> bool:
    """The same from the last state's rows and basis, if the two differ only in which sources are down."""
    if c.kind[p.size[0] - 1] == SHARE or len(net.link_from) or net.manages_stores:
        return False
    for demand in range(len(net.p_mw)):
        point.shed[demand] = 0.0
        if point.demand[demand] != c.start_demand[demand]:
            return False
    for column in range(p.size[0]):
        item, low, high, cost = c.item[column], 0.0, 0.0, 0.0
        if c.kind[column] == SHED:
            high, cost = point.demand[item], LOSS_COST if net.is_loss[item] else 1.0
        elif c.kind[column] == RAISE:
            point.output[item] = c.start_output[item]
            high = max(point.capacity[item] - c.start_output[item], 0.0)
        else:
            low, high = max(c.start_output[item] - point.capacity[item], 0.0), c.start_output[item]
        p.low[column], p.high[column], p.cost[column] = low, high, cost
    for row in range(p.size[1]):
        slack = simplex.first_slack(p) + row
        p.low[slack], p.high[slack] = c.row_low[row], c.row_high[row]
    simplex.rebound(p)
    return _optimise_in_order(net, f, point, p, c, tolerance_mw)


@kernel
def _optimise_in_order(
    net: Network, f: Factors, point: Point, p: Program, c: Columns, tolerance_mw: float
) -> bool:
    if not solve_within_limits(net, f, point, p, c, tolerance_mw):
        return False
    columns = p.size[0]
    if net.manages_stores:
        simplex.hold_optimum(p)
        for column in range(columns):
            stores = c.kind[column] in (RAISE, LOWER) and net.is_store[c.item[column]]
            p.cost[column] = (1.0 if c.kind[column] == RAISE else -CHARGE_VALUE) if stores else 0.0
        simplex.reprice(p)
        if not solve_within_limits(net, f, point, p, c, tolerance_mw):
            return False
    shed_mw = 0.0
    for column in range(columns):
        shed_mw += p.value[column] if c.kind[column] == SHED else 0.0
    if shed_mw > tolerance_mw:
        if net.has_weights:
            simplex.hold_optimum(p)
            for column in range(columns):
                p.cost[column] = net.shed_weight[c.item[column]] if c.kind[column] == SHED else 0.0
            simplex.reprice(p)
            if not solve_within_limits(net, f, point, p, c, tolerance_mw):
                return False
        if not share_evenly(net, f, point, p, c, tolerance_mw):
            return False
    return _read_off(point, p, c, shed_mw, tolerance_mw)


@kernel
def _read_off(point: Point, p: Program, c: Columns, least_shed_mw: float, tolerance_mw: float) -> bool:
    shed_mw = 0.0
    for column in range(p.size[0]):
        kind, item, value = c.kind[column], c.item[column], p.value[column]
        if kind == SHED:
            point.shed[item] = min(max(value, 0.0), point.demand[item])
            shed_mw += point.shed[item]
        elif kind in (RAISE, LOWER):
            point.output[item] += c.gain[column] * value
        elif kind in (FORWARD, BACKWARD):
            point.sent[item] += value if kind == FORWARD else -value
    return abs(shed_mw - least_shed_mw) <= 10 * tolerance_mw
