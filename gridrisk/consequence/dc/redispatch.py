"""Minimum curtailment by linear programming, with a limit added only once it is broken.

Columns are changes from the screen's dispatch. The objectives come in order, each choosing among the
optima of those before: least curtailment, least use of storage, lightest loads first, and then the
most even shares. An answer counts only if a fresh power flow and the dual bound both confirm it.
"""

from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Bools, Floats, Ints
from gridrisk.compiled import kernel
from gridrisk.consequence.dc import simplex
from gridrisk.consequence.dc.factors import Factors, solve
from gridrisk.consequence.dc.network import MOST_SHARING_ROUNDS, Network, Point
from gridrisk.consequence.dc.screen import compute_flows, inject
from gridrisk.consequence.dc.simplex import Program

LOSS_COST = 1e3  # a shunt's losses cannot really be shed
CHARGE_VALUE = 0.5  # below 1, so that no store empties to fill another
_TIE_COST = 1e-9
_LIMITS_PER_ROUND = 4
_SHED, _RAISE, _LOWER, _FORWARD, _BACKWARD, _SHARE = range(6)


class Columns(NamedTuple):
    """What each column of the program stands for. It injects `gain` at `node`, and `far_gain` at `far_node`."""

    kind: Ints
    item: Ints
    node: Ints
    gain: Floats
    far_node: Ints
    far_gain: Floats
    sharing: Bools  # a shed column whose share is still open
    share_row: Ints
    row_branch: Ints  # by row; -1 for other than branch limits
    row_low: Floats
    row_high: Floats
    start_output: Floats
    start_demand: Floats
    start_injection: Floats
    sensitivity: Floats


def empty_columns(most_columns: int, most_rows: int, nodes: int) -> Columns:
    return Columns(
        kind=np.zeros(most_columns, dtype=np.int8),
        item=np.zeros(most_columns, dtype=np.int64),
        node=np.zeros(most_columns, dtype=np.uint32),
        gain=np.zeros(most_columns),
        far_node=np.zeros(most_columns, dtype=np.uint32),
        far_gain=np.zeros(most_columns),
        sharing=np.zeros(most_columns, dtype=bool),
        share_row=np.zeros(most_columns, dtype=np.int64),
        row_branch=np.zeros(most_rows, dtype=np.int64),
        row_low=np.zeros(most_rows),
        row_high=np.zeros(most_rows),
        start_output=np.zeros(most_columns),
        start_demand=np.zeros(most_columns),
        start_injection=np.zeros(nodes),
        sensitivity=np.zeros(nodes),
    )


@kernel
def redispatch(net: Network, f: Factors, point: Point, p: Program, c: Columns, tolerance_mw: float) -> bool:
    """Improves `point` to the optimum. False if that could not be confirmed."""
    _add_columns(net, f.island, point, p, c)
    return _optimise_in_order(net, f, point, p, c, tolerance_mw)


@kernel
def redispatch_from_last(
    net: Network, f: Factors, point: Point, p: Program, c: Columns, tolerance_mw: float
) -> bool:
    """The same from the last state's rows and basis, if the two differ only in which sources are down."""
    if c.kind[p.size[0] - 1] == _SHARE or len(net.link_from) or net.manages_stores:
        return False
    for demand in range(len(net.p_mw)):
        point.shed[demand] = 0.0
        if point.demand[demand] != c.start_demand[demand]:
            return False
    for column in range(p.size[0]):
        item, low, high, cost = c.item[column], 0.0, 0.0, 0.0
        if c.kind[column] == _SHED:
            high, cost = point.demand[item], LOSS_COST if net.is_loss[item] else 1.0
        elif c.kind[column] == _RAISE:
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
    if not _solve(net, f, point, p, c, tolerance_mw):
        return False
    columns = p.size[0]
    if net.manages_stores:
        simplex.hold_optimum(p)
        for column in range(columns):
            stores = c.kind[column] in (_RAISE, _LOWER) and net.is_store[c.item[column]]
            p.cost[column] = (1.0 if c.kind[column] == _RAISE else -CHARGE_VALUE) if stores else 0.0
        simplex.reprice(p)
        if not _solve(net, f, point, p, c, tolerance_mw):
            return False
    shed_mw = 0.0
    for column in range(columns):
        shed_mw += p.value[column] if c.kind[column] == _SHED else 0.0
    if shed_mw > tolerance_mw:
        if net.has_weights:
            simplex.hold_optimum(p)
            for column in range(columns):
                p.cost[column] = net.shed_weight[c.item[column]] if c.kind[column] == _SHED else 0.0
            simplex.reprice(p)
            if not _solve(net, f, point, p, c, tolerance_mw):
                return False
        if not _share_evenly(net, f, point, p, c, tolerance_mw):
            return False
    return _read_off(point, p, c, shed_mw, tolerance_mw)


@kernel
def _add(
    p: Program, c: Columns, kind: int, item: int, node: int, gain: float, high: float, cost: float
) -> int:
    # Unequal tie costs keep the pivots from going round in circles.
    column = simplex.add_column(p, high, cost, _TIE_COST * (1.0 + (item * 0.618034) % 1.0 / 8))
    c.kind[column], c.item[column], c.node[column], c.gain[column] = kind, item, node, gain
    c.far_node[column], c.far_gain[column], c.sharing[column] = node, 0.0, False
    return column


@kernel
def _add_columns(net: Network, island: Ints, point: Point, p: Program, c: Columns) -> None:
    p.size[0] = p.size[1] = 0
    first_source = len(net.from_node)
    for demand in range(len(net.p_mw)):
        point.shed[demand], c.start_demand[demand] = 0.0, point.demand[demand]
        if point.demand[demand] > 0.0:
            cost = LOSS_COST if net.is_loss[demand] else 1.0
            _add(p, c, _SHED, demand, net.demand_node[demand], 1.0, point.demand[demand], cost)
    for source in range(len(net.capacity)):
        node, output = net.source_node[source], point.output[source]
        c.start_output[source] = output
        _add(p, c, _RAISE, source, node, 1.0, max(point.capacity[source] - output, 0.0), 0.0)
        room = output + net.charge[source] * point.available[first_source + source]
        if room > 0.0 and point.live[island[node]]:
            _add(p, c, _LOWER, source, node, -1.0, room, 0.0)
    for link in range(len(net.link_from)):
        start, end = net.link_from[link], net.link_to[link]
        if point.live[island[start]] and point.live[island[end]]:
            available = point.available[first_source + len(net.capacity) + link]
            column = _add(
                p, c, _FORWARD, link, start, -1.0, min(net.forward[link] * available, net.ample_mw), 0.0
            )
            c.far_node[column], c.far_gain[column] = end, net.efficiency[link]
            column = _add(
                p, c, _BACKWARD, link, end, -1.0, min(net.backward[link] * available, net.ample_mw), 0.0
            )
            c.far_node[column], c.far_gain[column] = start, net.efficiency[link]
    inject(net, point, point.shed)
    for node in range(len(island)):
        c.start_injection[node] = point.injection[node]


@kernel
def _sum_injections(point: Point, p: Program, c: Columns) -> None:
    for node in range(len(point.injection)):
        point.injection[node] = c.start_injection[node]
    for column in range(p.size[0]):
        if p.value[column] != 0.0:
            point.injection[c.node[column]] += c.gain[column] * p.value[column]
            point.injection[c.far_node[column]] += c.far_gain[column] * p.value[column]


@kernel
def _solve(net: Network, f: Factors, point: Point, p: Program, c: Columns, tolerance_mw: float) -> bool:
    """Optimises and adds broken rows in turn, until none is broken."""
    while simplex.optimise(p):
        rows = p.size[1]
        _sum_injections(point, p, c)
        if not _add_balances(f.island, point, p, c, tolerance_mw / 10):
            return False
        if p.size[1] > rows:
            continue
        if compute_flows(net, f, point):
            return simplex.is_optimal(p, 10 * tolerance_mw)
        if not _add_limits(net, f, point, p, c):
            return False
    return False


@kernel
def _add_sensed_row(p: Program, c: Columns, branch: int, now: float, limit: float) -> bool:
    """Keeps a quantity, which is `now` and follows the nodes' injections by `sensitivity`, within ±limit."""
    row = p.size[1]
    if row == len(p.basic):
        return False
    written, at_start = p.matrix[row], now
    for column in range(p.size[0]):
        slope = c.gain[column] * c.sensitivity[c.node[column]]
        written[column] = slope + c.far_gain[column] * c.sensitivity[c.far_node[column]]
        at_start -= written[column] * p.value[column]
    c.row_branch[row], c.row_low[row], c.row_high[row] = branch, -limit - at_start, limit - at_start
    simplex.add_row(p, c.row_low[row], c.row_high[row])
    return True


@kernel
def _add_balances(island: Ints, point: Point, p: Program, c: Columns, tolerance_mw: float) -> bool:
    surplus = point.angle
    for node in range(len(island)):
        surplus[node] = 0.0
    for node in range(len(island)):
        surplus[island[node]] += point.injection[node]
    for reference in range(len(island)):
        if not abs(surplus[reference]) <= tolerance_mw:
            for node in range(len(island)):
                c.sensitivity[node] = 1.0 if island[node] == reference else 0.0
            if not _add_sensed_row(p, c, -1, surplus[reference], 0.0):
                return False
    return True


@kernel
def _add_limits(net: Network, f: Factors, point: Point, p: Program, c: Columns) -> bool:
    for added in range(_LIMITS_PER_ROUND):
        worst, most = -1, 0.0
        for branch in range(len(net.rating)):
            excess = abs(point.flow[branch]) - net.rating[branch] * point.available[branch]
            if excess > most:
                worst, most = branch, excess
        if worst < 0:
            return added > 0
        for row in range(p.size[1]):
            if c.row_branch[row] == worst:
                return False  # the tableau has drifted from the network
        for node in range(len(c.sensitivity)):
            c.sensitivity[node] = 0.0
        c.sensitivity[net.from_node[worst]] += f.susceptance[worst]
        c.sensitivity[net.to_node[worst]] -= f.susceptance[worst]
        solve(f, c.sensitivity)
        if not _add_sensed_row(
            p, c, worst, point.flow[worst], net.exact_rating[worst] * point.available[worst]
        ):
            return False
        point.flow[worst] = 0.0
    return True


@kernel
def _share_evenly(
    net: Network, f: Factors, point: Point, p: Program, c: Columns, tolerance_mw: float
) -> bool:
    """Makes the largest shed fraction as small as it can be, then the next largest, and so on."""
    for column in range(p.size[0]):
        c.sharing[column] = c.kind[column] == _SHED
    for _ in range(MOST_SHARING_ROUNDS):
        simplex.hold_optimum(p)
        open_mw, shed_mw, count = 0.0, 0.0, 0
        _close_settled_shares(p, c)
        for column in range(p.size[0]):
            p.cost[column] = 0.0
            if c.sharing[column]:
                open_mw, shed_mw, count = (
                    open_mw + point.demand[c.item[column]],
                    shed_mw + p.value[column],
                    count + 1,
                )
        if count < 2 or shed_mw <= tolerance_mw / 10:
            return True
        if _shares_pro_rata(net, f, point, p, c, shed_mw / open_mw):
            return True
        if p.size[1] + count > len(p.basic):
            return False
        largest = _add(p, c, _SHARE, 0, 0, 0.0, open_mw, 1.0)  # the largest fraction, times open_mw
        for column in range(largest):
            if c.sharing[column]:
                row, demand_mw = p.size[1], point.demand[c.item[column]]
                for other in range(p.size[0]):
                    p.matrix[row, other] = 0.0
                p.matrix[row, column], p.matrix[row, largest] = 1.0, -demand_mw / open_mw
                c.row_branch[row], c.share_row[column] = -1, row
                simplex.add_row(p, -2 * demand_mw, 0.0)
        simplex.reprice(p)
        if not _solve(net, f, point, p, c, tolerance_mw):
            return False
        simplex.hold_optimum(p)
        for column in range(largest):
            slack = simplex.first_slack(p) + c.share_row[column]
            if c.sharing[column] and p.low[slack] == p.high[slack]:
                c.sharing[column] = False
    return False


@kernel
def _shares_pro_rata(net: Network, f: Factors, point: Point, p: Program, c: Columns, fraction: float) -> bool:
    """Gives all open shares the same fraction, if they are alike and the ratings allow it. Nothing is more even."""
    first = -1
    _sum_injections(point, p, c)
    for column in range(p.size[0]):
        if c.sharing[column]:
            demand = c.item[column]
            first = demand if first < 0 else first
            alike = (
                net.shed_weight[demand] == net.shed_weight[first]
                and net.is_loss[demand] == net.is_loss[first]
            )
            if not alike or f.island[net.demand_node[demand]] != f.island[net.demand_node[first]]:
                return False
            point.injection[c.node[column]] += fraction * point.demand[demand] - p.value[column]
    if not compute_flows(net, f, point):
        return False
    for column in range(p.size[0]):
        if c.sharing[column]:
            p.value[column] = fraction * point.demand[c.item[column]]
    return True


@kernel
def _close_settled_shares(p: Program, c: Columns) -> None:
    """A share is settled if it is fixed, or if nothing that is still free can change it."""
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


@kernel
def _read_off(point: Point, p: Program, c: Columns, least_shed_mw: float, tolerance_mw: float) -> bool:
    shed_mw = 0.0
    for column in range(p.size[0]):
        kind, item, value = c.kind[column], c.item[column], p.value[column]
        if kind == _SHED:
            point.shed[item] = min(max(value, 0.0), point.demand[item])
            shed_mw += point.shed[item]
        elif kind in (_RAISE, _LOWER):
            point.output[item] += c.gain[column] * value
        elif kind in (_FORWARD, _BACKWARD):
            point.sent[item] += value if kind == _FORWARD else -value
    return abs(shed_mw - least_shed_mw) <= 10 * tolerance_mw
