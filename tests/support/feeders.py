"""Synthetic distribution grids, and answers for them that owe nothing to gridrisk's solvers."""

from itertools import product

import numpy as np
import pandapower as pp
import pandas as pd
from scipy.optimize import linprog

from tests.support.studies import empty_net, line

KV = 20


def small_feeders(seed, embedded=False, meshed=False, remote=False):
    """Two to four branching feeders behind breakers, with scarce ratings and ties at random. Every line fails."""
    rng = np.random.default_rng(seed)
    net, supplies = empty_net(2, KV), [0, 1]
    pp.create_ext_grid(net, 0)
    if meshed:
        line(net, 0, 1, mw=rng.uniform(4, 9)), line(net, 0, 1, mw=rng.uniform(4, 9))
    else:
        pp.create_ext_grid(net, 1, max_p_mw=100)
    buses, below = [], {}
    for feeder in range(rng.integers(2, 5)):
        own = []
        for number in range(rng.integers(1, 5)):
            start, end = (
                own[rng.integers(max(number - 2, 0), number)] if number else supplies[feeder % 2],
                pp.create_bus(net, KV),
            )
            index, own = line(net, start, end), [*own, end]
            for bus, kind in ((start, "LBS" if number else "CB"), (end, "LBS")):
                if kind == "CB" or rng.random() < 0.6:
                    pp.create_switch(net, bus, index, "l", type=kind)
            pp.create_load(net, end, rng.uniform(0.2, 1), customers=rng.integers(1, 99))
            below[end] = index, start
            if embedded and rng.random() < 0.3:
                pp.create_sgen(net, end, rng.uniform(0.05, 0.9), grid_forming=bool(rng.random() < 0.4))
        buses += own
    flow_mw = np.bincount(net.load.bus, net.load.p_mw, len(net.bus))
    for end, (index, start) in reversed(below.items()):
        flow_mw[start] += flow_mw[end]
        net.line.loc[index, "max_i_ka"] = (flow_mw[end] + rng.uniform(0.01, 1.5)) / KV / 3**0.5
    if not meshed:
        net.ext_grid.loc[1, "max_p_mw"] = flow_mw[1] + rng.uniform(0.1, 2)
    failing = net.line.index.copy()
    for _ in range(rng.integers(2, 5)):
        start, end = rng.choice(buses, 2, replace=False)
        index = line(net, start, end, mw=rng.uniform(0.3, 2))
        for bus in (start, end):
            pp.create_switch(net, bus, index, "l", closed=bus == start, type="LBS")
    net.switch["remote"] = remote & (rng.random(len(net.switch)) < 0.6)
    fleet = pd.DataFrame({"id": failing, "kind": "component", "element": "line", "index": failing})
    return net, fleet.assign(
        failure_rate_per_year=rng.uniform(0.5, 3, len(fleet)), repair_h=20.0, switching_h=2.0
    )


def least_lost_mw(net, faulted):
    """By brute force over every position of the switches that are not between live buses, once a line is isolated."""
    ends = dict(zip(net.line.index, zip(net.line.from_bus, net.line.to_bus, strict=True), strict=True))
    switched, ties = (
        set(zip(net.switch.element, net.switch.bus, strict=True)),
        set(net.switch.element[~net.switch.closed]),
    )
    lines, dead = {faulted}, set()
    for _ in ends:
        dead |= {bus for index in lines for bus in ends[index] if (index, bus) not in switched}
        lines |= {
            index for index in ends for bus in dead.intersection(ends[index]) if (index, bus) not in switched
        }
    usable = [index for index in ends if index not in lines and not dead.intersection(ends[index])]
    sources = set(net.ext_grid.bus) - dead

    def live_with(closed):
        """None if there is a loop, or a path between two sources."""
        group = {bus: -1 if bus in sources else bus for bus in net.bus.index}
        for index in closed:
            one, other = sorted(group[bus] for bus in ends[index])
            if one == other:
                return None
            group = {bus: one if own == other else own for bus, own in group.items()}
        return {bus for bus, own in group.items() if own == -1}

    healthy = live_with([index for index in usable if index not in ties])
    free = [
        i for i in usable if not healthy.issuperset(ends[i]) and any((i, bus) in switched for bus in ends[i])
    ]
    fixed, most_mw = [index for index in usable if index not in free and index not in ties], 0.0
    for positions in product((False, True), repeat=len(free)):
        closed = fixed + [index for index, is_closed in zip(free, positions, strict=True) if is_closed]
        live = live_with(closed)
        if live is not None and all(len(live.intersection(ends[index])) != 1 for index in free):
            most_mw = max(most_mw, _most_served_mw(net, closed, ends, sources, healthy))
    return net.load.p_mw.sum() - most_mw


def _most_served_mw(net, closed, ends, sources, healthy):
    columns = [{ends[index][0]: -1, ends[index][1]: 1} for index in closed]
    columns += [{bus: 1} for bus in net.ext_grid.bus] + [{bus: -1} for bus in net.load.bus]
    balance = np.array([[column.get(bus, 0) for column in columns] for bus in net.bus.index])
    bounds = [(-mw, mw) for mw in net.line.max_i_ka[closed] * KV * 3**0.5]
    bounds += [
        (0, mw * (bus in sources))
        for bus, mw in zip(net.ext_grid.bus, net.ext_grid.max_p_mw.fillna(1e6), strict=True)
    ]
    bounds += [(mw * (bus in healthy), mw) for bus, mw in zip(net.load.bus, net.load.p_mw, strict=True)]
    cost = np.append(np.zeros(len(columns) - len(net.load)), -np.ones(len(net.load)))
    return -linprog(cost, A_eq=balance, b_eq=np.zeros(len(balance)), bounds=bounds).fun
