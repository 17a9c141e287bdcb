import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridrisk as gr
from gridrisk.consequence.dc.solver import DcSolver
from gridrisk.equipment.base import KINDS
from gridrisk.grid.compile import compile_grid
from gridrisk.inputs.gather import gather
from gridrisk.preparation.model import prepare
from gridrisk.simulation.engine.execution import Execution
from gridrisk.studies.assessment import assess_prepared
from tests.support.plain_lp import plain_curtailment_mw
from tests.support.random_grids import (
    attach_random_failures,
    available_without,
    every_state,
    flipped,
    random_net,
)
from tests.support.studies import assert_near, down, empty_net, fails, line, with_seed


def enumerated(net, assets, levels=(1.0,)):
    """Indices from every state and every transition. The load steps through `levels`, an hour each."""
    base = compile_grid(net).grid
    grids = [base.with_load_scaled(level) for level in levels]
    solvers, states = [DcSolver(grid) for grid in grids], every_state(assets)
    total, by_load = {}, {}
    for state in states:
        available = available_without(
            base, [asset[:2] for asset, out in zip(assets, state, strict=True) if out]
        )
        for hour, grid in enumerate(grids):
            total[state, hour] = round(plain_curtailment_mw(grid, available), 7)
            by_load[state, hour] = solvers[hour].solve(available, 0).lost_mw
    found = dict.fromkeys(("eens", "lole", "lolf", "saifi", "load_eens", "load_lolf"), 0.0)
    found["saved"] = np.zeros(len(assets))
    customers = base.demands.customers / base.demands.customers.sum()
    for (state, hour), lost in total.items():
        hours = states[state] * 8760 / len(levels)
        found["eens"] += hours * lost
        found["lole"] += hours * (lost > 0)
        found["load_eens"] += hours * by_load[state, hour]
        moves = [
            ((flipped(state, n), hour), asset[3] if state[n] else asset[2]) for n, asset in enumerate(assets)
        ]
        for after, per_h in [*moves, ((state, (hour + 1) % len(levels)), 1.0)]:
            found["lolf"] += hours * per_h * (lost == 0 and total[after] > 0)
            found["load_lolf"] += hours * per_h * ((by_load[state, hour] == 0) & (by_load[after] > 0))
            rise = by_load[after] / grids[after[1]].demand_mw(0) - by_load[state, hour] / grids[
                hour
            ].demand_mw(0)
            found["saifi"] += hours * per_h * np.maximum(rise, 0) @ customers
        found["saved"] += [
            hours * out * (lost - total[flipped(state, n), hour]) for n, out in enumerate(state)
        ]
    return found


def assert_column(table, column, expected):
    difference = np.abs(table[column].to_numpy() - expected)
    assert np.all(difference <= 4 * table[f"{column}_std_error"].to_numpy() + 1e-6 * np.max(np.abs(expected)))


@pytest.mark.parametrize(("seed", "levels"), [(1, (1.0,)), (2, (1.0,)), (5, (1.0,)), (3, (0.5, 1.0, 0.8))])
def test_indices_and_attribution_match_full_enumeration(seed, levels):
    net = random_net(seed)
    assets = attach_random_failures(net, seed, 7 if len(levels) == 1 else 6)
    exact = enumerated(net, assets, levels)
    profile = None if len(levels) == 1 else np.tile(levels, 8760 // len(levels))
    for variance_reduction in ("none", "auto"):
        result = gr.assess(net, profile=profile, samples=200_000, variance_reduction=variance_reduction)
        assert_near(result, "eens_mwh_per_year", exact["eens"])
        assert_near(result, "lole_h_per_year", exact["lole"])
        assert_near(result, "lolf_per_year", exact["lolf"])
        assert_near(result, "lold_h", exact["lole"] / exact["lolf"])
        assert_near(result, "saifi_per_year", exact["saifi"])
        assert_column(result.loads, "eens_mwh_per_year", exact["load_eens"])
        assert_column(result.loads, "lolf_per_year", exact["load_lolf"])
        by_id = result.assets.set_index("id")
        assert_column(
            by_id.loc[[f"A{n}" for n in range(len(assets))]], "eens_saved_mwh_per_year", exact["saved"]
        )
        for table in (result.assets, result.loads, result.events):
            assert table.eens_mwh_per_year.sum() == pytest.approx(
                result.indices.value["eens_mwh_per_year"], rel=1e-3
            )


def test_a_repair_that_causes_a_loss_counts_in_the_frequency():
    """With the weak line in, it binds and load is shed; with it out, the strong line carries everything."""
    net = empty_net(2)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, 100)
    line(net, 0, 1, mw=100)
    line(net, 0, 1, mw=10)
    fails(net, "line", 1, rate=3)
    result = gr.assess(net, samples=100)
    assert result.indices.value["lolf_per_year"] == pytest.approx(3 * (1 - down(3, 10)))
    assert result.assets.set_index("id").eens_saved_mwh_per_year.min() == pytest.approx(
        -80 * 8760 * down(3, 10)
    )


def two_lines(rate=5.0, repair_h=100.0, **more):
    net = empty_net(2)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, 10)
    for number in range(2):
        fails(net, "line", line(net, 0, 1), rate, repair_h, id=f"L{number}", **more)
    return net


@pytest.mark.parametrize("variance_reduction", ["none", "auto"])
@pytest.mark.sweep
def test_intervals_cover_the_exact_value_95_times_in_100(variance_reduction):
    study = prepare(gather(two_lines(rate=20), samples=3000, variance_reduction=variance_reduction))
    both = down(20, 100) ** 2
    exact = {"eens_mwh_per_year": both * 87_600, "lolf_per_year": both * 2 / 100 * 8760}
    runs = [assess_prepared(with_seed(study, seed), Execution(), False).indices for seed in range(200)]
    for name, value in exact.items():
        covered = np.mean([run.ci95_low[name] <= value <= run.ci95_high[name] for run in runs])
        assert covered == pytest.approx(0.95, abs=2.6 * (0.95 * 0.05 / 200) ** 0.5)


def test_a_very_rare_pair_is_resolved_with_shares_and_replacement_savings():
    result = gr.assess(two_lines(0.01, 2, new_failure_rate_per_year=0.0025))
    exact = down(0.01, 2) ** 2 * 87_600
    assert (result.stop, result.converged) == ("rel_error", True)
    assert_near(result, "eens_mwh_per_year", exact)
    assert_column(result.assets, "eens_mwh_per_year", exact / 2)
    assert_column(result.assets, "eens_saved_by_replacement_mwh_per_year", exact * 0.75)
    assert result.events.outages.tolist() == ["L0 + L1"]
    assert result.diagnostics["plain_samples_worth"] > 1e12


def test_replacing_an_asset_of_two_units_is_not_taken_as_linear():
    net = empty_net(1)
    pp.create_gen(net, 0, 0, max_p_mw=20)
    pp.create_load(net, 0, 10)
    fails(net, "gen", 0, 10, 50, units=2, new_failure_rate_per_year=5, switching_h=0)
    exact = (down(10, 50) ** 2 - down(5, 50) ** 2) * 87_600
    assert_column(gr.assess(net).assets, "eens_saved_by_replacement_mwh_per_year", exact)


def test_with_no_event_there_is_an_upper_bound():
    result = gr.assess(two_lines(0.01, 2), variance_reduction="none", max_samples=10_000)
    assert (result.stop, result.converged, result.samples) == ("max_samples", False, 10_000)
    lolp = result.indices.loc["lolp"]
    assert (lolp.value, lolp.ci95_high) == (0, pytest.approx(3e-4, rel=0.01))
    assert np.all(result.indices.drop("lold_h").std_error > 0)
    assert result.loads.eens_mwh_per_year_ci95_high[0] == pytest.approx(3e-4 * 87_600, rel=0.01)
    assert any("upper bound" in warning for warning in result.warnings)
    assert any("sample cap" in warning for warning in result.warnings)


def test_a_cut_of_eight_infeeds_is_found():
    net = empty_net(1)
    pp.create_load(net, 0, 1)
    for _ in range(8):
        fails(net, "ext_grid", pp.create_ext_grid(net, 0), 2, 5)
    assert_near(gr.assess(net), "lolp", down(2, 5) ** 8)


def test_a_search_that_meets_no_loss_gives_a_bound():
    net = two_lines()
    line(net, 0, 1)
    result = gr.assess(net, samples=300_000)
    assert result.diagnostics["cuts"] == 0
    assert 0 < result.diagnostics["effective_sample_size"] < 300_000
    assert result.indices.ci95_low["lolp"] == 0 < result.indices.ci95_high["lolp"]


def test_assess_leaves_the_net_alone_and_runs_exactly_the_samples_asked_for():
    net = two_lines()
    before = copy.deepcopy(net)
    assert gr.assess(net, samples=12_345).samples == 12_345
    assert pp.toolbox.nets_equal(net, before)
    assert set(net) == set(before)


def test_a_series_for_each_load_and_for_generation():
    net = empty_net(1)
    pp.create_gens(net, [0, 0], 0, max_p_mw=[10, 100])
    pp.create_sgen(net, 0, 8)
    pp.create_loads(net, [0, 0], [10, 20])
    fails(net, "gen", 1)
    rng = np.random.default_rng(0)
    first, second, sun = rng.random((3, 8760))
    result = gr.assess(
        net,
        profile=gr.Profiles(8760, None, {("load", 0): first, ("sgen", 0): sun}, {("load", 1): 20 * second}),
    )
    short_mw = np.maximum(10 * first + 20 * second - 10 - 8 * sun, 0)
    assert_near(result, "eens_mwh_per_year", down(1, 10) * short_mw.sum())


def test_a_kind_of_ones_own_needs_one_class(monkeypatch):
    monkeypatch.setitem(KINDS, "derating", None)  # so that it is forgotten afterwards

    class Derating(gr.Equipment):
        def failure_modes(self, service):
            return [gr.FailureMode("hot", 4, [gr.Stage(6, gr.Effect.DERATE, 0.75)])]

        kind = "derating"

    net = empty_net(2)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, 10)
    gr.attach(net, "line", line(net, 0, 1, mw=16), Derating())
    assert gr.assess(net).indices.value["edns_mw"] == pytest.approx(6 * down(4, 6))


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_cut_of_three_is_found_among_many_assets_that_do_not_matter(seed):
    net = empty_net(3)
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, [1, 2], [1, 300])
    pp.create_sgens(net, [0] * 30, 1)
    for bus in (1, 1, 2, 2, 2):
        line(net, 0, bus)
    rows = [("line", index, 1, 10) for index in range(5)] + [("sgen", index, 5, 50) for index in range(30)]
    fleet = pd.DataFrame(rows, columns=["element", "index", "failure_rate_per_year", "repair_h"])
    result = gr.assess(net, fleet=fleet.assign(id=fleet.index, kind="component"), seed=seed)
    assert_column(result.loads, "edns_mw", np.array([down(1, 10) ** 2, 300 * down(1, 10) ** 3]))
    assert_near(result, "edns_mw", down(1, 10) ** 2 + 300 * down(1, 10) ** 3)


def test_derating_applies_to_the_true_capacity_of_a_large_unit():
    net = empty_net(1)
    pp.create_load(net, 0, 10)
    fails(net, "gen", pp.create_gen(net, 0, 0, max_p_mw=1000), 50, 200, units=10, switching_h=0)
    assert_near(gr.assess(net), "lolp", down(50, 200) ** 10)
