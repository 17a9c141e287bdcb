"""The parts of the search, each against something that does not use them."""

from dataclasses import replace
from itertools import combinations

import networkx as nx
import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridrisk as gr
from gridrisk.consequence.dc.solver import DcSolver
from gridrisk.consequence.evaluate import Consequences
from gridrisk.consequence.states import distinct, looked_up, membership
from gridrisk.grid.compile import compile_grid
from gridrisk.grid.graph import components
from gridrisk.inputs.gather import gather
from gridrisk.preparation.model import prepare
from gridrisk.simulation.engine.execution import Execution
from gridrisk.simulation.sampling.cuts.aim import CutDraws
from gridrisk.simulation.sampling.cuts.edge_cuts import EdgeCuts
from gridrisk.simulation.sampling.cuts.effects import Effects
from gridrisk.simulation.sampling.cuts.islands import islands_of
from gridrisk.simulation.sampling.design import design_for
from tests.support.plain_lp import plain_curtailment_mw
from tests.support.random_grids import attach_random_failures, random_net
from tests.support.studies import assert_near, down, empty_net, fails, line


@pytest.mark.parametrize("by_highs", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_a_nodes_price_lies_between_the_slopes_of_curtailment_in_its_load(seed, by_highs):
    net = random_net(seed)
    net.load["p_mw"] *= 2.37
    solver = DcSolver(compile_grid(net).grid)
    solver.is_congested = by_highs
    grid, step_mw = solver.grid, 1e-3
    prices, shed_mw = solver.prices(grid.intact, 0)[0], plain_curtailment_mw(grid, grid.intact)
    for load, node in zip(grid.demands.index, grid.demands.node, strict=True):
        slopes = []
        for sign in (-1, 1):
            net.load.loc[load, "p_mw"] += sign * step_mw
            moved = compile_grid(net).grid
            slopes.append(sign * (plain_curtailment_mw(moved, moved.intact) - shed_mw) / step_mw)
            net.load.loc[load, "p_mw"] -= sign * step_mw
        assert slopes[0] - 1e-4 <= min(prices[node], 1) <= slopes[1] + 1e-4


def design_of(study):
    return design_for(Consequences(study.model), study.inputs.study.simulation, Execution(), None)


def test_a_load_whose_risk_all_but_vanishes_in_a_variant_leaves_the_draws_to_the_others():
    net = empty_net(3)
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, [1, 2], 10)
    for bus in (1, 1, 2, 2):
        fails(net, "line", line(net, 0, bus), 1, 10)
    risks = design_of(prepare(gather(net))).cuts.found.risks
    hits_load = risks.model.cuts.split[:, [risks.model.cuts.split.indices[-1]]].toarray().ravel() > 0
    tiny, none = (
        replace(risks, present=np.where(hits_load, chance, 0.01)).attention(np.ones(len(hits_load)))
        for chance in (1e-320, 0)
    )
    assert none.sum() == pytest.approx(1) and tiny == pytest.approx(none)


@pytest.mark.parametrize("farms", [0, 3])
@pytest.mark.parametrize("with_more", [False, True])
def test_states_come_from_cuts_as_often_as_their_density_says(with_more, farms):
    net = random_net(2)
    attach_random_failures(net, 2, 6)
    pp.create_gen(net, net.bus.index[0], 0, max_p_mw=17)
    fails(net, "gen", 3, 9, 40, units=2, switching_h=0)
    profile = {"factor": np.tile([0.7, 1.3, 1.6], 2920)}
    for number in range(farms):
        farm = pp.create_sgen(net, net.load.bus.iloc[0], 9 + 7 * number)
        fails(net, "sgen", farm, 9, 40, units=1 + number % 2, switching_h=0)
        profile[f"sgen:{farm}"] = np.tile(np.roll([0.9, 0, 0.37], number), 2920)
    study = prepare(gather(net, profile=pd.DataFrame(profile)))
    outages = study.model.outages
    part = [part for part, _ in design_of(study).proposal.parts if isinstance(part, CutDraws)][with_more]
    cuts = part.sampler.model.cuts
    assert cuts.unit_mw.nnz and bool(cuts.farm_price.nnz) == bool(farms)
    samples = 1_000_000 if farms else 200_000
    states, hours = part.draw(np.random.default_rng(1), samples)
    first, number = distinct(states, hours % 3)
    up = 1 - np.bincount(outages.process, outages.probability)
    probability = (
        looked_up(outages.probability / up[outages.process], states[first], 1).prod(axis=1) * up.prod() / 3
    )
    expected = samples * probability * part.density(states[first], hours[first])
    common = expected > 20
    assert expected[common].sum() > 0.95 * len(states)
    chi_squared = np.sum((np.bincount(number) - expected)[common] ** 2 / expected[common])
    assert abs(chi_squared - common.sum()) < 4 * np.sqrt(2 * common.sum())


def test_each_islands_border_is_what_parts_it_from_the_source():
    graph, rng = nx.gnm_random_graph(14, 20, seed=4), np.random.default_rng(0)
    assert nx.is_connected(graph)
    net, edges = empty_net(14), list(graph.edges)
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, range(1, 14), 1)
    for edge in edges:
        fails(net, "line", line(net, *edge), switching_h=0)
    model = prepare(gather(net)).model
    effects, checked = Effects(model.grid, model.outages), 0
    for _ in range(30):
        state = np.flatnonzero(rng.random(20) < 0.4)
        islands = islands_of(effects, state[None], np.zeros(1, bool), np.ones(14))
        for row in range(islands.nodes.shape[0]):
            nodes = set(islands.nodes[[row]].indices)
            if 0 not in nodes:
                fed = nx.node_connected_component(graph.subgraph(set(graph) - nodes), 0)
                border = {n for n, edge in enumerate(edges) if set(edge) & nodes and set(edge) & fed}
                assert set(islands.border[[row]].indices) == border
                assert islands.beyond_mw[row] == 14 - len(nodes) - len(fed)
                checked += 1
    assert checked > 30


def test_the_search_finds_every_pair_of_a_ring_and_no_single():
    net = empty_net(9)
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, range(1, 9), 1)
    for bus in range(9):
        fails(net, "line", line(net, bus, (bus + 1) % 9), switching_h=0)
    found = design_of(prepare(gather(net))).cuts.found
    pairs = membership(np.array(list(combinations(range(9), 2))), 9)
    assert found.report.is_saturated
    assert sorted(found.risks.model.cuts.members.toarray().tolist()) == sorted(pairs.toarray().tolist())


def test_a_source_that_two_assets_can_take_is_lost_once():
    net = empty_net(1)
    pp.create_load(net, 0, 10)
    pp.create_gens(net, [0, 0], 0, max_p_mw=20)
    for unit, rate in ((0, 1), (0, 5), (1, 2)):
        fails(net, "gen", unit, rate, 100, id=f"G{rate}")
    first_down = 1 - (1 - down(1, 100)) * (1 - down(5, 100))
    assert_near(gr.assess(net), "eens_mwh_per_year", 10 * 8760 * first_down * down(2, 100))


def test_components_are_those_of_networkx():
    graph = nx.gnm_random_graph(300, 200, seed=1)
    label = components(300, *np.array(graph.edges).T)
    by_first_member = sorted(nx.connected_components(graph), key=min)
    assert [set(np.flatnonzero(label == n)) for n in range(label.max() + 1)] == by_first_member


@pytest.mark.parametrize("seed", range(4))
def test_edge_cuts_are_all_the_pairs_and_triples_that_part_the_grid(seed):
    rng = np.random.default_rng(seed)
    edges = [(n, rng.integers(n)) for n in range(1, 12)] + [
        rng.choice(12, 2, replace=False) for _ in range(8)
    ]
    net = empty_net(12)
    for bus in (0, 7):
        pp.create_ext_grid(net, bus)
    for edge in edges:
        line(net, *edge)

    def parts(out):
        left = [tuple(edge) for n, edge in enumerate(edges) if n not in out]
        return not nx.is_connected(nx.Graph([(0, 7), *((n, n) for n in range(12)), *left]))

    def is_minimal(out):
        return parts(out) and not any(parts(set(out) - {n}) for n in out)

    expected = {out for size in (2, 3) for out in combinations(range(19), size) if is_minimal(out)}
    cuts = EdgeCuts(compile_grid(net).grid, np.ones(19, bool), np.ones(19), rng)
    drawn = cuts.drawn(np.repeat(np.arange(len(cuts.cuts)), 500))
    assert {tuple(sorted(set(row) - {-1})) for row in drawn.tolist() if row[0] != row[1]} == expected
