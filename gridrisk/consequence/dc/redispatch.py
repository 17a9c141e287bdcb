"""Minimum curtailment by linear programming, with a limit added only once it is broken.

Columns are changes from the screen's dispatch. The objectives come in order, each choosing among the
optima of those before: least curtailment, lowest `shed_weight` first, and then the most even shares.
An answer counts only if a fresh power flow and the dual bound both confirm it.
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
    SHED,
    Columns,
    solve_within_limits,
)
from gridrisk.consequence.dc.sharing import share_evenly
from gridrisk.consequence.dc.simplex import Program
from gridrisk.core.compiled import kernel, step

CURTAILMENT, WEIGHTS, SHARES = range(3)  # the objectives


@kernel
def start_from_last(net: Network, point: Point, p: Program, c: Columns) -> bool:
    """Keep the last state's rows and basis if the two differ only in which sources are down, and return whether so."""
    if len(net.link_from) or len(net.rated):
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
    return True


@step
def redispatch(
    net: Network, f: Factors, point: Point, p: Program, c: Columns, tolerance_mw: float, last_objective: int
) -> bool:
    """Improve `point` to the optimum of its program, and return whether that could be confirmed."""
    shed_mw, is_confirmed = 0.0, True
    for objective in range(CURTAILMENT, min(last_objective, WEIGHTS) + 1):
        if objective == WEIGHTS:
            if not (net.has_weights and shed_mw > tolerance_mw):
                break
            _price_by_weight(net, p, c)
        is_confirmed = is_confirmed and solve_within_limits(net, f, point, p, c, tolerance_mw, True)
        for column in range(p.size[0] if objective == CURTAILMENT else 0):
            shed_mw += p.value[column] if c.kind[column] == SHED else 0.0
    if is_confirmed and shed_mw > tolerance_mw and last_objective == SHARES:
        for column in range(p.size[0]):
            c.sharing[column] = c.kind[column] == SHED and not net.is_loss[c.item[column]]
        is_confirmed = share_evenly(net, f, point, p, c, tolerance_mw)
        p.smallest_pivot[0] = simplex.SMALLEST_PIVOT
    return is_confirmed and _read_off(point, p, c, shed_mw, tolerance_mw)


@kernel
def _price_by_weight(net: Network, p: Program, c: Columns) -> None:
    """Hold the least curtailment, and make the weighted shedding the next objective."""
    simplex.hold_optimum(p)
    for column in range(p.size[0]):
        p.cost[column] = net.shed_weight[c.item[column]] if c.kind[column] == SHED else 0.0
    simplex.reprice(p)


@kernel
def _read_off(point: Point, p: Program, c: Columns, least_shed_mw: float, tolerance_mw: float) -> bool:
    """Copy the solution into `point`, and return whether it still sheds `least_shed_mw`."""
    shed_mw = 0.0
    for column in range(p.size[0]):
        kind, item, value = c.kind[column], c.item[column], p.value[column]
        if kind == SHED:
            point.shed[item] = min(max(value, 0.0), point.demand[item])
            shed_mw += point.shed[item]
        elif RAISE <= kind <= LOWER:
            point.output[item] += c.gain[column] * value
        elif FORWARD <= kind <= BACKWARD:
            point.sent[item] += value if kind == FORWARD else -value
    return abs(shed_mw - least_shed_mw) <= 10 * tolerance_mw
