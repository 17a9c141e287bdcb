"""The quick check that settles most states without a linear program.

No dispatch can shed less than an island's shortage of capacity. So one that sheds just that, pro rata, and keeps within
all ratings is optimal.
"""

from gridrisk.consequence.dc.factors import Factors, solve
from gridrisk.consequence.dc.network import Network, Point
from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.compiled import kernel

_DEMAND, _CAPACITY, _PREFERRED = 0, 1, 2  # the columns of `Point.island_sums`


@kernel
def energise(net: Network, island: Ints, point: Point, hour: int) -> float:
    """Fill in the live islands and this hour's ratings, capacities and demands, and return the total demand in MW."""
    first_source = len(net.from_node)
    first_link = first_source + len(net.capacity)
    first_demand = first_link + len(net.link_from)
    live, available = point.live, point.available
    for node in range(len(live)):
        live[node], point.island[node] = False, island[node]
    for entry in range(len(net.rated)):
        point.rating_factor[net.rated[entry]] = net.series[hour, net.rated_series[entry]]
    for source in range(len(net.capacity)):
        capacity = net.capacity[source] * net.series[hour, net.source_series[source]]
        point.capacity[source] = min(capacity * available[first_source + source], net.ample_mw)
        if net.forms_grid[source] and point.capacity[source] > 0.0:
            live[island[net.source_node[source]]] = True
    spreading = len(net.link_from) > 0
    while spreading:
        spreading = False
        for link in range(len(net.link_from)):
            start, end = island[net.link_from[link]], island[net.link_to[link]]
            limit = net.forward[link] if live[start] else net.backward[link]
            if live[start] != live[end] and limit * available[first_link + link] > 0.0:
                live[start] = live[end] = spreading = True
    for source in range(len(net.capacity)):
        if not live[island[net.source_node[source]]]:
            point.capacity[source] = 0.0
    total = 0.0
    for demand in range(len(net.p_mw)):
        wanted = net.p_mw[demand] * net.series[hour, net.demand_series[demand]]
        connected = (
            wanted * available[first_demand + demand] if live[island[net.demand_node[demand]]] else 0.0
        )
        most_shed = connected
        if point.is_bounded[0] and not net.is_loss[demand]:
            connected = max(min(connected, wanted - point.least_lost[demand]), 0.0)
            most_shed = max(min(connected, point.most_lost[demand] - wanted + connected), 0.0)
        point.demand[demand], point.cut_off[demand] = connected, wanted - connected
        point.most_shed[demand] = most_shed
        total += wanted
    return total


@kernel
def dispatch_plainly(net: Network, island: Ints, point: Point, hour: int) -> bool:
    """Balance each island by itself, near the preferred dispatch and ignoring ratings. Return whether any is short."""
    sums = point.island_sums
    for node in range(len(island)):
        sums[node, _DEMAND], sums[node, _CAPACITY], sums[node, _PREFERRED] = (
            -point.from_stores[node],
            0.0,
            0.0,
        )
    for demand in range(len(net.p_mw)):
        sums[island[net.demand_node[demand]], _DEMAND] += point.demand[demand]
    for source in range(len(net.capacity)):
        home = island[net.source_node[source]]
        capacity = point.capacity[source]
        point.output[source] = capacity * net.preferred_share[source] * net.load_level[hour]
        sums[home, _CAPACITY] += capacity
        sums[home, _PREFERRED] += point.output[source]
    for source in range(len(net.capacity)):
        home = island[net.source_node[source]]
        wanted, capacity, preferred = sums[home, _DEMAND], sums[home, _CAPACITY], sums[home, _PREFERRED]
        if wanted >= capacity:
            point.output[source] = point.capacity[source]
        elif wanted < preferred:
            point.output[source] *= wanted / preferred
        else:
            headroom = point.capacity[source] - point.output[source]
            point.output[source] += headroom * (wanted - preferred) / (capacity - preferred)
    short = False
    for demand in range(len(net.p_mw)):
        home = island[net.demand_node[demand]]
        wanted, capacity = sums[home, _DEMAND], sums[home, _CAPACITY]
        point.shed[demand] = 0.0
        if wanted > capacity:
            point.shed[demand] = point.demand[demand] * (wanted - capacity) / wanted
            short = True
    for link in range(len(point.sent)):
        point.sent[link] = 0.0
    return short


@kernel
def inject(net: Network, point: Point, shed: Floats) -> None:
    """Fill in `point.injection` with each node's outputs less its served demands."""
    injection = point.injection
    for node in range(len(injection)):
        injection[node] = 0.0
    for source in range(len(net.capacity)):
        injection[net.source_node[source]] += point.output[source]
    for demand in range(len(net.p_mw)):
        injection[net.demand_node[demand]] += shed[demand] - point.demand[demand]


@kernel
def compute_flows(net: Network, factors: Factors, point: Point) -> bool:
    """Compute the flows from `point.injection`, and return whether all live branches are within their ratings."""
    angle, susceptance = point.angle, factors.susceptance
    for node in range(len(angle)):
        angle[node] = point.injection[node]
    for branch in net.shifted:
        angle[net.from_node[branch]] += susceptance[branch] * net.shift[branch]
        angle[net.to_node[branch]] -= susceptance[branch] * net.shift[branch]
    solve(factors, angle)
    for branch in range(len(susceptance)):
        across = angle[net.from_node[branch]] - angle[net.to_node[branch]] - net.shift[branch]
        point.flow[branch] = susceptance[branch] * across
    within = True
    for branch in range(len(susceptance)):
        limit = net.rating[branch] * point.available[branch] * point.rating_factor[branch]
        if point.flow[branch] != 0.0 and not abs(point.flow[branch]) <= limit:
            if point.live[factors.island[net.from_node[branch]]]:
                within = False
            else:
                point.flow[branch] = 0.0  # phase shifts drive no current round a dead loop
    return within
