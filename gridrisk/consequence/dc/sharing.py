"""Choosing, among the dispatches that shed least, the one that shares the shedding most evenly."""

from gridrisk.consequence.dc import simplex
from gridrisk.consequence.dc.factors import Factors
from gridrisk.consequence.dc.network import MOST_SHARING_ROUNDS, Network, Point
from gridrisk.consequence.dc.program import (
    SHARE,
    SHED,
    Columns,
    add_column,
    solve_within_limits,
    sum_injections,
)
from gridrisk.consequence.dc.screen import compute_flows
from gridrisk.consequence.dc.simplex import Program
from gridrisk.core.compiled import kernel, step


@step
def share_evenly(net: Network, f: Factors, point: Point, p: Program, c: Columns, tolerance_mw: float) -> bool:
    """Makes the largest shed fraction as small as it can be, then the next largest, and so on."""
    for column in range(p.size[0]):
        c.sharing[column] = c.kind[column] == SHED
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
        largest = add_column(p, c, SHARE, 0, 0, 0.0, open_mw, 1.0)  # the largest fraction, times open_mw
        for column in range(largest):
            if c.sharing[column]:
                row, demand_mw = p.size[1], point.demand[c.item[column]]
                for other in range(p.size[0]):
                    p.matrix[row, other] = 0.0
                p.matrix[row, column], p.matrix[row, largest] = 1.0, -demand_mw / open_mw
                c.row_branch[row], c.share_row[column] = -1, row
                simplex.add_row(p, -2 * demand_mw, 0.0)
        simplex.reprice(p)
        if not solve_within_limits(net, f, point, p, c, tolerance_mw):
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
    sum_injections(point, p, c)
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
