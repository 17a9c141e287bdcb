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


class Utility:
    """Feeders of 100 buses, ten to a station. Each has a trunk of 50 sections with a switch on every fifth, fused
    laterals of one to four sections, and a tie from its end to its neighbour's. Rates and repair times vary."""

    def __init__(self, buses, seed=0, limit_mw=100.0):
        rng, feeders = np.random.default_rng(seed), buses // 100
        stations, trunk = -(-feeders // 10), 50
        place, first = np.arange(100 * feeders) % 100, np.arange(100 * feeders) // 100 * 100
        self.is_fused = (place == trunk) | (
            (place > trunk) & ((rng.random(len(place)) < 0.4) | (place % 4 == 0))
        )
        self.is_switched, self.first = (place < trunk) & (place % 5 == 0), first
        self.parent = np.where(self.is_fused, first + rng.integers(trunk, size=len(place)), first + place - 1)
        self.parent[place == 0] = -1
        lines = np.arange(len(place))
        start, end = np.where(place == 0, first // 1000, stations + self.parent), stations + lines
        self.net = net = empty_net(stations + len(lines), KV)
        for station in range(stations):
            pp.create_ext_grid(net, station)
        pp.create_lines_from_parameters(net, start, end, 0.2, 0.16, 0.11, 0.0, limit_mw / KV / 3**0.5)
        guarded = lines[self.is_switched | self.is_fused]
        kinds = np.where(place == 0, "CB", np.where(self.is_fused, "fuse", "LBS"))[guarded]
        pp.create_switches(net, start[guarded], guarded, "l", type=list(kinds))
        ends = end[place == trunk - 1][: feeders // 2 * 2]
        pp.create_switches(net, ends[::2], ends[1::2], "b", closed=False, type="LBS")
        self.has_tie = first < 100 * len(ends)
        pp.create_loads(net, end, rng.uniform(0.005, 0.05, len(lines)))
        net.load["customers"] = rng.integers(1, 40, len(lines))
        self.fleet = pd.DataFrame(
            {"id": [f"L{line}" for line in lines], "kind": "component", "element": "line", "index": lines}
        )
        self.fleet["failure_rate_per_year"] = rng.uniform(0.002, 0.02, len(lines)).round(4)
        self.fleet = self.fleet.assign(repair_h=rng.choice([3.0, 5.0, 8.0], len(lines)), switching_h=1.0)

    def first_order(self):
        """Each load's interruptions and hours a year, and each line's energy, with no overlaps and ample ties."""
        rate, repair_h = self.fleet.failure_rate_per_year.to_numpy(), self.fleet.repair_h.to_numpy()
        count, load_mw = len(rate), self.net.load.p_mw.to_numpy()
        zone, section = np.zeros((2, count), int)  # the line with the fuse or the switch that is next above
        for own, above in enumerate(self.parent):
            zone[own] = own if above < 0 or self.is_fused[own] else zone[above]
            section[own] = own if self.is_switched[own] or self.is_fused[own] else section[above]
        host = np.where(
            self.is_fused[zone], section[self.parent[zone]], section
        )  # the trunk's section that it hangs on
        on_trunk = ~self.is_fused[zone]
        trips = np.bincount(zone, rate, count)
        events = trips[self.first] + trips[zone] * ~on_trunk
        waits_h = np.bincount(section, rate * (repair_h - 1), count)
        hours_h, waiting_mw = (
            events + waits_h[section] * ~on_trunk,
            np.bincount(section, load_mw * ~on_trunk, count),
        )
        tripped_mw = np.where(
            on_trunk, np.bincount(self.first, load_mw, count)[self.first], waiting_mw[section]
        )
        for feeder in np.unique(self.first):
            own, heads = slice(feeder, feeder + 100), np.arange(feeder, feeder + 50, 5)
            waits = (host[own, None] == heads) if self.has_tie[feeder] else (host[own, None] >= heads)
            hours_h[own] += waits @ waits_h[heads]
            waiting_mw[heads] = load_mw[own] @ waits
        return events, hours_h, rate * (tripped_mw + (repair_h - 1) * waiting_mw[section])
