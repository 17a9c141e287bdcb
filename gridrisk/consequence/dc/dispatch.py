"""The stores' output in one step: the cheapest by their offers that serves all connected load.

It is worked out by merit order within each island. If that breaks a rating, or a link between two islands may help, a
program decides.
"""

import numpy as np

from gridrisk.consequence.dc import simplex
from gridrisk.consequence.dc.factors import Factors
from gridrisk.consequence.dc.levels import CHARGE_VALUE, Offers
from gridrisk.consequence.dc.network import Network, Point
from gridrisk.consequence.dc.program import (
    CHARGE,
    DISCHARGE,
    SHED,
    Columns,
    add_column,
    add_columns,
    solve_within_limits,
)
from gridrisk.consequence.dc.screen import compute_flows, dispatch_plainly, inject
from gridrisk.consequence.dc.sharing import share_evenly
from gridrisk.consequence.dc.simplex import Program
from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.compiled import kernel

BY_MERIT, BY_PROGRAM, FALLS_SHORT, UNDECIDED = range(4)


@kernel
def dispatch_stores(
    net: Network, f: Factors, point: Point, p: Program, c: Columns, o: Offers, hour: int, tolerance_mw: float
) -> int:
    """Fill in `o.output_mw` for the state that `point` has been energised for.

    Returns BY_MERIT or BY_PROGRAM if solved, FALLS_SHORT if load must be shed first, or UNDECIDED if the simplex fails.
    """
    for store in range(len(o.cost)):
        source = net.store_source[store]
        point.capacity[source], o.output_mw[store] = min(point.capacity[source], o.free_mw[store]), 0.0
    is_served, links_may_help = _by_merit(net, f.island, point, o, tolerance_mw), False
    for link in range(len(net.link_from)):
        links_may_help |= f.island[net.link_from[link]] != f.island[net.link_to[link]]
    if links_may_help:  # but not where each island fills its own stores as fast as they allow
        links_may_help = not is_served
        for store in range(len(o.cost)):
            links_may_help |= o.island[store] >= 0 and o.output_mw[store] > -o.charge_mw[store]
    if not links_may_help:
        if not (is_served or point.is_bounded[0]):
            return FALLS_SHORT
        if _keeps_ratings(net, f, point, o, hour):
            return BY_MERIT
    dispatch_plainly(net, f.island, point, hour)
    add_columns(net, f.island, point, p, c)
    first = p.size[0]
    for store in range(len(o.cost)):
        node, o.output_mw[store] = net.source_node[net.store_source[store]], 0.0
        if point.live[f.island[node]]:
            column = add_column(p, c, DISCHARGE, store, node, 1.0, o.stored_mw[store], o.cost[store])
            c.share_size[column] = o.stored_mw[store]
            column = add_column(p, c, CHARGE, store, node, -1.0, o.charge_mw[store], -o.value[store])
            c.share_size[column] = o.charge_size_mw[store]
    for column in range(first, p.size[0]):
        c.share_most[column], c.share_class[column], c.sharing[column] = p.high[column], p.cost[column], True
    simplex.reprice(p)
    if not solve_within_limits(net, f, point, p, c, tolerance_mw, True):
        return UNDECIDED
    shed_mw = 0.0
    for column in range(first):
        shed_mw += p.value[column] if c.kind[column] == SHED else 0.0
    if shed_mw > tolerance_mw and not point.is_bounded[0]:
        return FALLS_SHORT
    c.least_sensitivity[0] = simplex.SMALLEST_PIVOT
    if not share_evenly(net, f, point, p, c, tolerance_mw):
        return UNDECIDED
    for column in range(first, p.size[0]):
        o.output_mw[c.item[column]] += c.gain[column] * p.value[column]
    return BY_PROGRAM


@kernel
def _by_merit(net: Network, island: Ints, point: Point, o: Offers, tolerance_mw: float) -> bool:
    """Dispatch each island as if it were one bus. Returns whether all their load is served."""
    spare_mw = point.angle
    for node in range(len(island)):
        spare_mw[node] = 0.0
    for source in range(len(net.capacity)):
        spare_mw[island[net.source_node[source]]] += point.capacity[source]
    for demand in range(len(net.p_mw)):
        spare_mw[island[net.demand_node[demand]]] -= point.demand[demand]
    for store in range(len(o.cost)):
        home = island[net.source_node[net.store_source[store]]]
        o.island[store] = home if point.live[home] else -1
    for store in range(len(o.cost)):
        home, is_first, surplus_mw = o.island[store], True, 0.0
        for other in range(len(o.cost)):
            if o.island[other] == home:
                is_first &= other >= store
                surplus_mw += o.stored_mw[other] * (o.cost[other] < CHARGE_VALUE)
        if home >= 0 and is_first:
            taken_mw = _fill(
                o, home, spare_mw[home] + surplus_mw, o.value, o.charge_mw, o.charge_size_mw, -1.0
            )
            given_mw = _fill(o, home, taken_mw - spare_mw[home], o.cost, o.stored_mw, o.stored_mw, 1.0)
            spare_mw[home] += given_mw - taken_mw
    is_served = True
    for node in range(len(island)):
        is_served &= spare_mw[node] >= -tolerance_mw
    return is_served


@kernel
def _fill(
    o: Offers, home: int, wanted_mw: float, price: Floats, most_mw: Floats, size_mw: Floats, sign: float
) -> float:
    """Share `wanted_mw` among the stores of island `home`, add it to `o.output_mw`, and return the MW placed.

    With `sign` 1 they discharge, the lowest price first; with -1 they charge, the highest first. Those of equal price
    get the same fraction of their `size_mw`, up to `most_mw`.
    """
    done, total_mw = -np.inf, 0.0
    while total_mw < wanted_mw:
        merit, room_mw = np.inf, 0.0
        for store in range(len(price)):
            if o.island[store] == home and most_mw[store] > 0 and done < sign * price[store] <= merit:
                room_mw = most_mw[store] + (room_mw if sign * price[store] == merit else 0.0)
                merit = sign * price[store]
        if merit == np.inf:
            break
        part_mw, fraction = (
            min(room_mw, wanted_mw - total_mw),
            0.0 if room_mw > wanted_mw - total_mw else np.inf,
        )
        for _ in range(len(price) if fraction == 0 else 0):  # each round finds more of those at their limit
            open_mw, left_mw = 0.0, part_mw
            for store in range(len(price)):
                if o.island[store] == home and sign * price[store] == merit:
                    is_full = fraction * size_mw[store] >= most_mw[store]
                    open_mw, left_mw = (
                        open_mw + size_mw[store] * (not is_full),
                        left_mw - most_mw[store] * is_full,
                    )
            if open_mw == 0 or left_mw / open_mw <= fraction:
                break
            fraction = left_mw / open_mw
        for store in range(len(price)):
            if o.island[store] == home and most_mw[store] > 0 and sign * price[store] == merit:
                o.output_mw[store] += sign * min(fraction * size_mw[store], most_mw[store])
        if fraction < np.inf:
            return wanted_mw
        done, total_mw = merit, total_mw + part_mw
    return total_mw


@kernel
def _keeps_ratings(net: Network, f: Factors, point: Point, o: Offers, hour: int) -> bool:
    """Return whether the stores' outputs, with the plain dispatch of the rest, are within all ratings."""
    for store in range(len(o.cost)):
        point.from_stores[max(o.island[store], 0)] += o.output_mw[store]
    dispatch_plainly(net, f.island, point, hour)
    for demand in range(len(net.p_mw)):
        point.shed[demand] = 0.0  # no more than rounding
    inject(net, point, point.shed)
    for store in range(len(o.cost)):
        point.from_stores[max(o.island[store], 0)] = 0.0
        point.injection[net.source_node[net.store_source[store]]] += o.output_mw[store]
    return compute_flows(net, f, point)
