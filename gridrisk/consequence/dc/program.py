"""The curtailment program of one state: its columns, and its rows, which are added as they are broken."""

from dataclasses import dataclass

import numpy as np

from gridrisk.consequence.dc import simplex
from gridrisk.consequence.dc.factors import Factors, solve
from gridrisk.consequence.dc.network import Network, Point
from gridrisk.consequence.dc.screen import compute_flows, inject
from gridrisk.consequence.dc.simplex import Program
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.bundles import Bundle
from gridrisk.core.compiled import kernel

# Costs beside 1 for a MW shed. The further they are from 1, the stricter the priority and the worse the scaling.
# Chosen by judgement.
LOSS_COST = 1e3  # a shunt's losses cannot really be shed
TIE_COST = 1e-9  # of moving a MW, which only breaks ties between equal optima
# More broken ratings at once save power flows, and add rows that may not bind. Chosen by judgement.
_LIMITS_PER_ROUND = 4
# Beyond so many rows, those with this part of their range to spare are dropped, for so many rounds. That speeds up
# the pivots, but a dropped row may have to come back. Chosen by judgement.
_MANY_ROWS, _SLACK, _MAX_ROUNDS_OF_DROPPING = 32, 0.05, 100
SHED, RAISE, LOWER, FORWARD, BACKWARD, DISCHARGE, CHARGE = range(7)
BALANCE = -2  # see `Columns.row_branch`


@dataclass(frozen=True, eq=False)
class Columns(Bundle):
    """The meaning of the program's columns and rows. One MW of a column injects `gain` and `far_gain` at its nodes."""

    kind: Ints
    item: Ints
    node: Ints
    gain: Floats
    far_node: Ints
    far_gain: Floats
    sharing: Bools  # its share of the shedding is not yet settled
    share_size: Floats  # what that share is a fraction of
    share_most: Floats
    share_class: Floats  # equal for columns that can stand in for each other
    blocks: Bools  # by variable: it is in the row that keeps the largest share up
    last_value: Floats  # before this round of sharing
    row_branch: Ints  # by row; BALANCE less its reference node for an island's balance
    row_low: Floats
    row_high: Floats
    start_output: Floats
    start_demand: Floats
    start_injection: Floats
    sensitivity: Floats
    tie_cost: Floats  # one number: of moving a MW, beside shedding one
    least_sensitivity: Floats  # one number: in sharing, two that differ by less are taken as equal


def empty_columns(most_columns: int, most_rows: int, nodes: int) -> Columns:
    """Return room for the meanings of so many columns and rows."""
    return Columns(
        kind=np.zeros(most_columns, dtype=np.int8),
        item=np.zeros(most_columns, dtype=np.int64),
        node=np.zeros(most_columns, dtype=np.uint32),
        gain=np.zeros(most_columns),
        far_node=np.zeros(most_columns, dtype=np.uint32),
        far_gain=np.zeros(most_columns),
        sharing=np.zeros(most_columns, dtype=bool),
        share_size=np.zeros(most_columns),
        share_most=np.zeros(most_columns),
        share_class=np.zeros(most_columns),
        blocks=np.zeros(most_columns + most_rows, dtype=bool),
        last_value=np.zeros(most_columns),
        row_branch=np.zeros(most_rows, dtype=np.int64),
        row_low=np.zeros(most_rows),
        row_high=np.zeros(most_rows),
        start_output=np.zeros(most_columns),
        start_demand=np.zeros(most_columns),
        start_injection=np.zeros(nodes),
        sensitivity=np.zeros(nodes),
        tie_cost=np.full(1, TIE_COST),
        least_sensitivity=np.full(1, simplex.SMALLEST_PIVOT),
    )


def outputs_of(p: Program, c: Columns, sources: int) -> Floats:
    """Return each source's output in MW where the program stands, whether or not that is its optimum."""
    columns = np.flatnonzero(np.isin(c.kind[: p.size[0]], (RAISE, LOWER)))
    return c.start_output[:sources] + np.bincount(
        c.item[columns], (c.gain * p.value[: len(c.gain)])[columns], sources
    )


@kernel
def add_column(
    p: Program, c: Columns, kind: int, item: int, node: int, gain: float, high: float, cost: float
) -> int:
    """Add a variable from 0 to `high` that injects `gain` times its value at `node`, and return its column."""
    # Unequal tie costs keep the pivots from going round in circles.
    column = simplex.add_column(p, high, cost, c.tie_cost[0] * (1.0 + (item * 0.618034) % 1.0 / 8))
    c.kind[column], c.item[column], c.node[column], c.gain[column] = kind, item, node, gain
    c.far_node[column], c.far_gain[column], c.sharing[column] = node, 0.0, False
    return column


@kernel
def add_columns(net: Network, island: Ints, point: Point, p: Program, c: Columns) -> None:
    """Start a new program, with columns for shedding, redispatch and links around the dispatch in `point`."""
    p.size[0] = p.size[1] = 0
    first_source = len(net.from_node)
    for demand in range(len(net.p_mw)):
        point.shed[demand], c.start_demand[demand] = 0.0, point.demand[demand]
        if point.demand[demand] > 0.0:
            cost = LOSS_COST if net.is_loss[demand] else 1.0
            column = add_column(
                p, c, SHED, demand, net.demand_node[demand], 1.0, point.most_shed[demand], cost
            )
            c.share_size[column], c.share_most[column] = point.demand[demand], point.most_shed[demand]
            c.share_class[column] = net.shed_weight[demand]
    for source in range(len(net.capacity)):
        node, output = net.source_node[source], point.output[source]
        c.start_output[source] = output
        add_column(p, c, RAISE, source, node, 1.0, max(point.capacity[source] - output, 0.0), 0.0)
        if output > 0.0:
            add_column(p, c, LOWER, source, node, -1.0, output, 0.0)
    for link in range(len(net.link_from)):
        start, end = net.link_from[link], net.link_to[link]
        if point.live[island[start]] and point.live[island[end]]:
            available = point.available[first_source + len(net.capacity) + link]
            column = add_column(
                p, c, FORWARD, link, start, -1.0, min(net.forward[link] * available, net.ample_mw), 0.0
            )
            c.far_node[column], c.far_gain[column] = end, net.efficiency[link]
            column = add_column(
                p, c, BACKWARD, link, end, -1.0, min(net.backward[link] * available, net.ample_mw), 0.0
            )
            c.far_node[column], c.far_gain[column] = start, net.efficiency[link]
    inject(net, point, point.shed)
    for node in range(len(island)):
        c.start_injection[node] = point.injection[node]


@kernel
def sum_injections(point: Point, p: Program, c: Columns) -> None:
    """Fill in `point.injection` from the program's present values."""
    for node in range(len(point.injection)):
        point.injection[node] = c.start_injection[node]
    for column in range(p.size[0]):
        if p.value[column] != 0.0:
            point.injection[c.node[column]] += c.gain[column] * p.value[column]
            point.injection[c.far_node[column]] += c.far_gain[column] * p.value[column]


@kernel
def solve_within_limits(
    net: Network, f: Factors, point: Point, p: Program, c: Columns, tolerance_mw: float, may_drop: bool
) -> bool:
    """Optimise and add broken rows in turn until none is broken, and return whether the optimum is confirmed."""
    rounds = 0
    while simplex.optimise(p):
        rounds += 1
        rows = p.size[1]
        sum_injections(point, p, c)
        if not _add_balances(f.island, point, p, c, tolerance_mw / 10):
            return False
        if p.size[1] > rows:
            continue
        if compute_flows(net, f, point):
            return simplex.is_optimal(p, 10 * tolerance_mw)
        if p.size[1] > _MANY_ROWS and rounds < _MAX_ROUNDS_OF_DROPPING and may_drop:
            _drop_slack_limits(p, c)
        if not _add_limits(net, f, point, p, c):
            return False
    return False


@kernel
def _drop_slack_limits(p: Program, c: Columns) -> None:
    """Drop the rows of ratings that are far from binding. Each row slows every pivot. One that is broken again comes
    back."""
    for position in range(p.size[1] - 1, -1, -1):
        slack, last = p.basic[position], p.size[1] - 1
        room = min(p.value[slack] - p.low[slack], p.high[slack] - p.value[slack])
        if slack >= p.size[0] and room > _SLACK * (p.high[slack] - p.low[slack]) > 0:
            row = simplex.drop_row(p, position)
            c.row_branch[row], c.row_low[row], c.row_high[row] = (
                c.row_branch[last],
                c.row_low[last],
                c.row_high[last],
            )


@kernel
def _add_sensed_row(p: Program, c: Columns, branch: int, now: float, limit: float) -> bool:
    """Add a row that keeps a flow or an island's balance within ±limit MW, and return whether there was room.

    Its present value is `now`, and `c.sensitivity` has its change per MW injected at each node.
    """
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
    """Add a balance row for each island that is out of balance, and return whether there was room."""
    surplus = point.angle
    for node in range(len(island)):
        surplus[node] = 0.0
    main, main_mw = island[len(island) - 1], 0.0  # most nodes are in this one, which is summed in a register
    for node in range(len(island)):
        if island[node] == main:
            main_mw += point.injection[node]
        else:
            surplus[island[node]] += point.injection[node]
    surplus[main] = main_mw
    for reference in range(len(island)):
        if not abs(surplus[reference]) <= tolerance_mw:
            for node in range(len(island)):
                c.sensitivity[node] = 1.0 if island[node] == reference else 0.0
            if not _add_sensed_row(p, c, BALANCE - reference, surplus[reference], 0.0):
                return False
    return True


@kernel
def _add_limits(net: Network, f: Factors, point: Point, p: Program, c: Columns) -> bool:
    """Add rows for the worst overloads, and return whether that succeeded."""
    for added in range(_LIMITS_PER_ROUND):
        worst, most = -1, 0.0
        for branch in range(len(net.rating)):
            limit = net.rating[branch] * point.available[branch] * point.rating_factor[branch]
            excess = abs(point.flow[branch]) - limit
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
        limit = net.exact_rating[worst] * point.available[worst] * point.rating_factor[worst]
        if not _add_sensed_row(p, c, worst, point.flow[worst], limit):
            return False
        point.flow[worst] = 0.0
    return True
