"""Grids whose risk lies where plain sampling seldom looks. Each has an exact answer."""

import copy
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from scipy.stats import binom

import gridrisk as gr
from gridrisk.simulation.sampling import budgets
from gridrisk.simulation.sampling.cuts import search
from gridrisk.simulation.sampling.cuts.borders import Borders
from tests.support.exact.building import Builder
from tests.support.exact.coverage import FAMILIES, comparison_trial, trial
from tests.support.studies import assert_near, down

EENS = "eens_mwh_per_year"
HOURS = np.arange(8760)


def star(groups, **more):
    """Each (MW, lines, rate, repair_h) is a load behind its own parallel lines. Also returns each one's EENS."""
    grid = Builder(buses=1, infeeds=[0])
    for mw, lines, rate, repair_h in groups:
        bus = grid.bus()
        grid.load(bus, mw, 1)
        for _ in range(lines):
            grid.asset("line", grid.line(0, bus, x_ohm=0.2), rate, repair_h, **more)
    return grid.case(None), np.array([mw * 8760 * down(*failing) ** lines for mw, lines, *failing in groups])


RARE_AND_LARGE = [(10, 2, 2, 20)] * 80 + [(400, 2, 0.03, 1000)]


@pytest.mark.parametrize("seed", [1, 2])
def test_a_rare_pair_among_162_assets(seed):
    case, exact = star(RARE_AND_LARGE)
    result = gr.assess(case.net, seed=seed, **case.settings)
    assert result.converged
    assert_near(result, EENS, exact.sum())
    assert result.loads[EENS].iloc[-1] == pytest.approx(
        exact[-1], abs=4 * result.loads[f"{EENS}_std_error"].iloc[-1]
    )


@pytest.mark.parametrize("settings", [{"variance_reduction": "none"}, {"method": "sequential"}])
def test_a_run_that_has_not_met_the_rare_pair_says_so_and_does_not_converge(settings):
    case, exact = star([(1, 1, 20, 20)] * 3 + [(1e6, 2, 1e-3, 3000)])
    cap = 400 if "method" in settings else 200_000
    result = gr.assess(case.net, max_samples=cap, rel_error=0.05, **case.settings, **settings)
    eens = result.indices.loc[EENS]
    assert eens.value < 0.6 * exact.sum() < exact.sum() < eens.ci95_high
    assert not result.converged
    assert any("rare combinations of outages that so short a run" in warning for warning in result.warnings)


def test_a_search_that_is_cut_short_cannot_vouch(monkeypatch):
    monkeypatch.setitem(budgets._SECONDS, "search", 0.005)
    case, _ = star(RARE_AND_LARGE)
    result = gr.assess(case.net, rel_error=0.3, **case.settings)
    assert not result.converged
    assert any("too soon to tell" in warning and "max_samples" in warning for warning in result.warnings)


def test_what_an_unsaturated_search_still_found_is_in_the_error(monkeypatch):
    monkeypatch.setitem(budgets._SECONDS, "search", 100)  # four rounds, with room to spare
    monkeypatch.setattr(Borders, "likely", lambda *_: (np.zeros((0, 1), np.int32), np.zeros(0, int)))
    case = FAMILIES["mesh_of_triples"](512, 1)
    result = gr.assess(case.net, attribution=False, max_samples=20_000, **case.settings)
    eens = result.indices.loc[EENS]
    assert not result.diagnostics["search_saturated"]
    assert not result.converged
    assert eens.ci95_low < case.truth.eens < eens.ci95_high
    assert any("still finding" in warning for warning in result.warnings)
    assert any("of all triples were tried" in note for note in result.assumptions)


def test_a_search_that_leaves_likely_borders_untried_cannot_vouch(monkeypatch):
    monkeypatch.setitem(budgets._SECONDS, "search", 70)
    case = FAMILIES["mesh_of_triples"](512, 1)
    result = gr.assess(case.net, attribution=False, max_samples=20_000, **case.settings)
    assert not result.converged
    assert any("too soon to tell" in warning for warning in result.warnings)
    assert_near(result, EENS, case.truth.eens)


@pytest.mark.parametrize("family", ["seasonal_pockets", "windy_pockets"])
def test_the_risk_of_pockets_is_known_before_any_random_round(family, monkeypatch):
    """In a large grid the first rounds reach few pockets, and may find so little that the search ends."""
    case, known_mwh, first_count = FAMILIES[family](80, 3), [], search._Search._first_count

    def spy(self):
        known_mwh.append(self._ledger.risks.adds["eens"].sum())
        return first_count(self)

    monkeypatch.setattr(search._Search, "_first_count", spy)
    gr.assess(case.net, attribution=False, rel_error=0.02, **case.settings)
    assert known_mwh == [pytest.approx(case.truth.eens, rel=0.05)]


def test_a_mesh_whose_risk_is_all_in_triples():
    edges, rng = list(nx.random_regular_graph(3, 40, seed=2).edges), np.random.default_rng(0)
    grid, mw = Builder(buses=40, infeeds=[0, 1, 2, 3]), rng.uniform(10, 60, 40)
    failing = [(rng.uniform(0.2, 0.8), rng.uniform(5, 15)) for _ in edges]
    for bus in range(4, 40):
        grid.load(bus, mw[bus], 1)
    for edge, figures in zip(edges, failing, strict=True):
        grid.asset("line", grid.line(*edge), *figures)
    graph, exact = nx.Graph(edges), 0.0
    graph.add_edges_from((-1, bus) for bus in range(4))
    for triple in combinations(range(60), 3):
        graph.remove_edges_from(edges[n] for n in triple)
        cut_off = set(graph) - nx.node_connected_component(graph, -1)
        graph.add_edges_from(edges[n] for n in triple)
        exact += 8760 * np.prod([down(*failing[n]) for n in triple]) * mw[list(cut_off)].sum()
    case = grid.case(None)
    for seed in (1, 2, 3):
        result = gr.assess(case.net, seed=seed, **case.settings)
        assert result.converged
        assert_near(result, EENS, exact, rel=0.01)  # cuts of four add under 1 %


def test_a_load_that_peaks_apart_from_the_system():
    winter = 0.7 + 0.15 * np.sin(2 * np.pi * (HOURS - 12) / 24) + 0.15 * np.cos(2 * np.pi * HOURS / 8760)
    summer = np.where((HOURS // 24 // 10 == 20) & (HOURS % 24 // 4 == 3), 1.0, 0.3)
    case, _ = star([(100, 2, 1, 20)] * 4 + [(60, 3, 1, 20)])
    case.net.line.loc[8:, "max_i_ka"] = 30.01 / 110 / 3**0.5
    exact = sum(
        binom.pmf(k, 3, down(1, 20)) * np.maximum(60 * summer - 30.01 * (3 - k), 0).sum() for k in range(4)
    )
    load = gr.assess(
        case.net, profile=gr.Profiles(8760, winter, {("load", 4): summer}), **case.settings
    ).loads.iloc[4]
    assert abs(load[EENS] - exact) < 3.5 * load[f"{EENS}_std_error"] < 0.3 * exact


def test_pockets_with_units_among_hundreds_of_harmless_assets():
    grid = Builder(buses=2)
    grid.load(0, 3000, 1)
    for _ in range(60):
        grid.asset("gen", grid.gen(0, 100), 8760 / 950, 50)
    for _ in range(150):
        grid.asset("line", grid.line(0, 1), 0.31, 10)
    wave, exact = np.cos(2 * np.pi * HOURS / 24), 0.0
    for rate in (0.32, 0.3):
        bus = grid.bus()
        grid.load(bus, 105, 1)
        grid.asset("line", grid.line(0, bus), rate, 10)
        for _ in range(2):
            grid.asset("gen", grid.gen(bus, 55), 8760 / 969, 31)
        short_mwh = [np.maximum(85 + 20 * wave - 55 * (2 - out), 0).sum() for out in range(3)]
        exact += down(rate, 10) * binom.pmf(range(3), 2, 0.031) @ short_mwh
    powers = {("load", 0): 2500 + 500 * wave, ("load", 1): 85 + 20 * wave, ("load", 2): 85 + 20 * wave}
    case = grid.case(None, profile=gr.Profiles(8760, None, {}, powers))
    result = gr.assess(case.net, **case.settings)
    assert result.converged
    assert_near(result, EENS, exact)


def test_an_ac_run_meets_the_double_outage():
    case, exact = star([(0.5, 1, 0.1, 8)] * 40 + [(17, 2, 0.02, 768)])
    result = gr.assess(case.net, flow="ac", **case.settings)
    assert result.converged
    assert_near(result, EENS, exact.sum())
    assert (
        abs(result.loads[EENS].iloc[-1] - exact[-1])
        < 3.5 * result.loads[f"{EENS}_std_error"].iloc[-1]
        < exact[-1]
    )


def test_a_pair_that_only_breaks_a_limit_of_voltage_is_found_under_ac():
    """Three long lines carry the load well, and two do; one alone does only under DC flow."""
    case, exact = star([(0.1, 1, 1, 8)] * 3 + [(60, 3, 0.02, 500)])
    case.net.line.loc[3:, "x_ohm_per_km"] = 120
    one_left = copy.deepcopy(case.net)
    one_left.line.loc[4:, "in_service"] = False
    shed_mwh = gr.assess(one_left, flow="ac", fleet=case.settings["fleet"].iloc[:1]).loads[EENS].iloc[-1]
    expected = exact[-1] + binom.pmf(2, 3, down(0.02, 500)) * shed_mwh
    load = gr.assess(case.net, flow="ac", **case.settings).loads.iloc[-1]
    assert expected > 100 * exact[-1]
    assert abs(load[EENS] - expected) < 3.5 * load[f"{EENS}_std_error"] < 0.3 * expected


def test_an_outlook_and_a_plan_count_the_rare_pair():
    case, exact = star(RARE_AND_LARGE[60:], cost=1)
    fleet = case.settings["fleet"]
    fleet["new_failure_rate_per_year"] = fleet["failure_rate_per_year"] / 2
    years = gr.outlook(case.net, years=1, load={"growth_percent_per_year": 10}, **case.settings).table
    assert np.all(np.abs(years[EENS] - exact.sum() * np.array([1, 1.1])) < 3.5 * years[f"{EENS}_std_error"])
    plan = gr.plan(case.net, budget=1, horizon_years=2, **case.settings)
    assert plan.works["id"].tolist() in (["A40"], ["A41"])


def test_the_other_headline_figures_are_brought_within_three_times_rel_error():
    """Nearly all energy is lost at one load, and nearly all customers are at the others."""
    case, _ = star([(1000, 1, 1, 100)] + [(0.01, 2, 0.1, 5)] * 30)
    case.net.load["customers"] = [0] + [100] * 30
    result = gr.assess(case.net, voll_per_mwh=1000, rel_error=0.001, **case.settings)
    error = result.indices.std_error / result.indices.value
    assert result.converged
    assert error[EENS] < 1e-4 < 0.002 < error["saifi_per_year"] <= 0.003
    short = gr.assess(case.net, rel_error=0.001, max_samples=20_000, **case.settings)
    assert not short.converged
    assert any("relative error of SAIFI" in warning for warning in short.warnings)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_small_grid_of_every_family_is_right(family):
    run = trial(family, 20, 3)
    assert run["converged"]
    assert max(abs(run[f"{name}_z"]) for name in ("eens", "lolf", "saifi")) < 4.5


@pytest.mark.sweep
def test_intervals_hold_on_every_family():
    """The quick part of scripts/check_coverage.py. Each bound is three standard errors below 95 %."""
    runs = [trial(family, buses, buses + n) for n, family in enumerate(FAMILIES) for buses in (20, 30, 50)]
    assert all(run["converged"] for run in runs)
    assert max(abs(run[f"{name}_z"]) for run in runs for name in ("eens", "lolf", "saifi")) < 4.5
    for name in ("eens", "lolf", "saifi"):
        assert np.mean([run[name] for run in runs]) >= 0.95 - 3 * (0.95 * 0.05 / len(runs)) ** 0.5
    for name in ("loads", "assets"):
        parts = [run[name] for run in runs]
        assert np.mean(parts) >= 0.95 - 3 * np.std(parts, ddof=1) / len(runs) ** 0.5


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.sweep
def test_a_comparison_holds_on_every_family(family):
    run = comparison_trial(family, 30, 7)
    assert run["converged"]
    assert max(abs(run[f"{name}_z"]) for name in ("a", "b", "difference")) < 4


def test_plain_sampling_gives_each_unit_an_error_for_the_losses_that_it_was_never_drawn_in():
    """Any two of 30 units out lose load, so each has a thirtieth of the risk; most are in no sampled loss."""
    grid = Builder(buses=2)
    grid.load(1, 285, 1), grid.line(0, 1)
    for _ in range(30):
        grid.asset("gen", grid.gen(0, 10), 1, 17.52)
    out, case = np.arange(31), grid.case(None)
    each_mwh = 8760 * binom.pmf(out, 30, down(1, 17.52)) @ np.maximum(10 * out - 15, 0) / 30
    assets = gr.assess(case.net, **case.settings, variance_reduction="none", samples=6000).assets
    assert (assets[EENS] == 0).sum() > 5
    assert np.all(np.abs(assets[EENS] - each_mwh) <= 4 * assets[f"{EENS}_std_error"])
