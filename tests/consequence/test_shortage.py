"""Areas that serve their own load first, against closed forms and a plain linear program."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandapower as pp
import pytest
from scipy.optimize import linprog

import gridrisk as gr
from gridrisk.consequence.dc.network import Limits
from gridrisk.consequence.dc.solver import DcSolver
from gridrisk.grid.compile import compile_grid
from tests.support.plain_lp import plain_program
from tests.support.studies import down, empty_net, fails, line

EENS = "eens_mwh_per_year"
LOAD_MW, UNIT_MW, TIE_MW = np.array([90.0, 70.0]), 50.0, 25.0


def two_areas(tie):
    net = empty_net(2)
    net.bus["area"] = ["North", "South"]
    pp.create_loads(net, [0, 1], LOAD_MW)
    for bus in (0, 0, 1, 1):
        fails(net, "gen", pp.create_gen(net, bus, 0, max_p_mw=UNIT_MW, slack=True), 10, 80)
    if tie == "dc":
        pp.create_dcline(net, 0, 1, 0, 0, 0, 1, 1, max_p_mw=TIE_MW)
    else:
        line(net, 0, 1, TIE_MW)
    return net


@pytest.mark.parametrize("tie", ["ac", "dc"])
@pytest.mark.parametrize("method", ["sampling", "sequential"])
def test_each_of_two_areas_exports_only_its_surplus(method, tie):
    expected, chance = np.zeros(2), down(10, 80)
    for is_up in product((False, True), repeat=4):
        margin_mw = UNIT_MW * np.reshape(is_up, (2, 2)).sum(axis=1) - LOAD_MW
        lost_mw = np.maximum(-margin_mw - np.clip(margin_mw[::-1], 0, TIE_MW), 0)
        expected += 8760 * np.prod(np.where(is_up, 1 - chance, chance)) * lost_mw
    result = gr.assess(two_areas(tie), shortage="local", method=method, rel_error=0.015)
    areas = result.tables["areas"].set_index("area").loc[["North", "South"]]
    assert np.all(np.abs(areas[EENS] - expected) <= 3.5 * areas[f"{EENS}_std_error"] + 1e-6)
    assert result.diagnostics["eens_added_by_local_mwh_per_year"] == 0
    assert any("A shortage is local" in note for note in result.assumptions)


def test_sharing_stays_the_default_and_is_stated(tmp_path):
    result = gr.assess(two_areas("ac"), samples=2000)
    assert any("A shortage is shared across areas" in note for note in result.assumptions)
    result.save(tmp_path)
    assert "A shortage is shared across areas, so an area" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("method", ["sampling", "sequential"])
@pytest.mark.parametrize("has_store", [False, True])
def test_in_a_loop_the_total_rises_and_the_result_says_by_how_much(method, has_store):
    """Line A-B is 20 MW over its rating. A MW shed at B takes two thirds off it, and one at C a third."""
    net = empty_net(3)
    net.bus["area"] = ["A", "B", "C"]
    fails(net, "gen", pp.create_gen(net, 0, 0, max_p_mw=1000, slack=True), rate=1e-9)
    pp.create_gen(net, 1, 0, max_p_mw=100)
    pp.create_loads(net, [1, 2], [100, 300])
    line(net, 0, 1, 80), line(net, 0, 2), line(net, 1, 2)
    if has_store:
        pp.create_storage(net, 0, 0, 10, sn_mva=1)
    study = {
        "method": method,
        "samples": 2 if method == "sequential" else 20_000,
        "profile": np.where(np.arange(8760) < 100, 1.0, 0.1),
        "attribution": not has_store,
    }
    assert gr.assess(net, **study).loads[EENS].tolist() == pytest.approx([3000, 0], abs=1e-3)
    result = gr.assess(net, shortage="local", **study)
    assert result.loads[EENS].tolist() == pytest.approx([0, 6000], abs=1e-3)
    assert result.diagnostics["eens_added_by_local_mwh_per_year"] == pytest.approx(3000)
    assert "local_shortage_adds" in {note.code for note in result.warnings}


def test_wind_and_a_battery_serve_their_own_area_first():
    """In the evening North has 80 MW of wind and 20 from its battery, for 100 MW. South is 30 MW short."""
    net = empty_net(3)
    net.bus["area"] = ["North", "South", None]
    pp.create_loads(net, [0, 1], [100, 130])
    pp.create_sgen(net, 2, 80)
    pp.create_storage(net, 0, 0, 100, sn_mva=20)
    fails(net, "gen", pp.create_gen(net, 1, 0, max_p_mw=100, slack=True), rate=1e-9)
    line(net, 0, 1), line(net, 0, 2)
    profile = np.where(np.arange(8760) % 240 == 18, 1.0, 0.5)
    result = gr.assess(net, profile=profile, shortage="local", method="sequential", samples=2)
    assert result.loads[EENS].tolist() == pytest.approx([0, 30 * np.sum(profile == 1)])


@pytest.mark.parametrize(
    ("settings", "message"), [({"flow": "ac"}, "needs DC flow"), ({"areas": "name"}, "no bus has one")]
)
def test_what_it_cannot_do_is_refused(settings, message):
    with pytest.raises(gr.InputError, match=message):
        gr.assess(two_areas("ac"), shortage="local", **settings)


@pytest.mark.parametrize("seed", range(12))
def test_bounds_on_lost_load_give_what_a_plain_program_does(seed):
    rng, net = np.random.default_rng(seed), empty_net(7)
    for start, end in [*((bus, (bus + 1) % 7) for bus in range(7)), (0, 3), (2, 5)]:
        line(net, start, end, rng.uniform(15, 60), rng.uniform(5, 20))
    pp.create_loads(net, range(7), rng.uniform(10, 40, 7))
    pp.create_gens(net, [0, 2, 4], 0, max_p_mw=rng.uniform(20, 60, 3), slack=True)
    grid = compile_grid(net).grid
    grid = replace(
        grid, demands=replace(grid.demands, shed_weight=rng.integers(1, 2 + seed % 2, 7).astype(float))
    )
    most_mw = grid.demands.p_mw * np.where(np.isin(range(7), [0, 2]), rng.uniform(0, 0.6, 7) + 0.1, 1)
    program = plain_program(grid, grid.intact)
    program["bounds"][-7:, 1] = most_mw
    solver, limits = DcSolver(grid), Limits(least_lost_mw=np.zeros((1, 7)), most_lost_mw=most_mw[None])
    by_simplex, by_highs = (solver.solve(grid.intact, 0, flag, limits).lost_mw for flag in (False, True))
    assert by_simplex.sum() == pytest.approx(linprog(**program).fun)
    assert by_simplex == pytest.approx(by_highs, abs=1e-5)
    assert np.all(by_simplex <= most_mw + 1e-7)
