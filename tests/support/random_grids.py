"""Seeded small networks with everything that makes curtailment hard: tight ratings, islands, links, shifts."""

from itertools import product

import numpy as np
import pandapower as pp

from tests.support.studies import empty_net, fails, line


def random_net(seed, buses=6, extras=True):
    rng = np.random.default_rng(seed)
    net = empty_net()
    index = np.sort(rng.choice(1000, buses, replace=False))[rng.permutation(buses)]
    pp.create_buses(net, buses, 110, index=index)
    ends = [(index[n], index[rng.integers(n)]) for n in range(1, buses)]
    ends += [tuple(rng.choice(index, 2, replace=False)) for _ in range(rng.integers(1, 4))]
    for start, end in ends:
        line(net, start, end, mw=10 * rng.integers(2, 9), x_ohm=rng.uniform(2, 30))
    for bus in rng.choice(index, 3):
        pp.create_gen(net, bus, 10, max_p_mw=10 * rng.integers(3, 9))
    for bus in rng.choice(index, 4):
        pp.create_load(net, bus, 5 * rng.integers(1, 8), customers=rng.integers(1, 100))
    if extras:
        pp.create_sgen(net, rng.choice(index), 10 * rng.integers(1, 4))
        pp.create_switch(net, *rng.choice(index, 2, replace=False), "b", closed=bool(rng.integers(2)))
        if rng.integers(2):
            pp.create_dcline(net, *rng.choice(index, 2, replace=False), 10, 3, 0, 1, 1, max_p_mw=20)
        if rng.integers(2):
            ends = rng.choice(index, 2, replace=False)
            pp.create_transformer_from_parameters(net, *ends, 60, 110, 110, 0, 10, 0, 0, shift_degree=0.5)
    return net


def attach_random_failures(net, seed, count=7):
    """Returns (element, index, failures an hour, repairs an hour) for each asset, in order."""
    rng = np.random.default_rng(seed)
    places = [(table, index) for table in ("gen", "line", "bus") for index in net[table].index]
    chosen = [places[n] for n in sorted(rng.choice(len(places), count, replace=False))]
    assets = [(table, index, rng.uniform(2, 20), rng.uniform(10, 100)) for table, index in chosen]
    for number, (table, index, rate, repair_h) in enumerate(assets):
        fails(net, table, index, rate, repair_h, id=f"A{number}")
    return [(table, index, rate / 8760, 1 / repair_h) for table, index, rate, repair_h in assets]


def available_without(grid, elements):
    available = grid.intact.copy()
    for table, index in elements:
        if table == "bus":
            node = grid.nodes.rows_of[table, index][0]
            touching = [
                (grid.branches.from_node == node) | (grid.branches.to_node == node),
                grid.sources.node == node,
                (grid.links.from_node == node) | (grid.links.to_node == node),
                grid.demands.node == node,
            ]
            available[: grid.first_tap][np.concatenate(touching)] = 0
        elif table == "gen":
            available[grid.first_source + grid.sources.rows_of[table, index][0]] = 0
        else:
            available[grid.branches.rows_of[table, index][0]] = 0
    return available


def every_state(assets):
    """Each state as a tuple of "is down", with its probability."""
    down = np.array([failing / (failing + repairing) for _, _, failing, repairing in assets])
    return {
        state: np.prod(np.where(state, down, 1 - down))
        for state in product((False, True), repeat=len(assets))
    }


def flipped(state, position):
    return (*state[:position], not state[position], *state[position + 1 :])
