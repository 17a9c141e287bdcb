"""Areas, the N-1 list, limiting ratings, capacity credit and outage windows."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.optimize import brentq

import gridrisk as gr
from gridrisk.inputs.gather import gather
from gridrisk.simulation.sampling import budgets
from gridrisk.simulation.sampling.thinning import thinned
from tests.support.adequacy import (
    DOWN,
    HOUR,
    SEASONAL,
    SIZES_MW,
    assert_column,
    capacity_table,
    plant,
    shortfall,
)
from tests.support.cli import command_line
from tests.support.studies import down, empty_net, fails, line

SUN = np.clip(np.sin(2 * np.pi * (HOUR - 2) / 24), 0, None)


def star(rates=(2.0, 3.0, 5.0)):
    """Two loads in area 1, and one in area 2, each on its own line."""
    net = empty_net(4)
    net.bus["area"] = [1, 1, 1, 2]
    pp.create_ext_grid(net, 0)
    for bus, rate in enumerate(rates, 1):
        pp.create_load(net, bus, 10 * bus)
        fails(net, "line", line(net, 0, bus), rate, 500, id=f"L{bus}")
    return net


@pytest.mark.parametrize("method", [{}, {"method": "sequential", "samples": 3000}])
def test_an_areas_hours_are_measured_and_not_summed(method):
    areas = gr.assess(star(), **method).tables["areas"]
    first, second, third = (down(rate, 500) for rate in (2, 3, 5))
    both_up = (1 - first) * (1 - second)
    assert areas["area"].tolist() == ["1", "2"]
    assert_column(areas, "lole_h_per_year", 8760 * np.array([1 - both_up, third]))
    assert_column(areas, "lolf_per_year", np.array([5 * both_up, 5 * (1 - third)]))
    assert_column(areas, "eens_mwh_per_year", 8760 * np.array([10 * first + 20 * second, 30 * third]))
    if method:
        assert np.all(areas["lole_days_per_year"] > areas["lole_h_per_year"] / 24)
        assert np.all(areas["ens_cvar_mwh"] > areas["ens_var_mwh"])


def test_areas_have_limits_and_a_history(tmp_path):
    limits = {"areas": {"*": {"lole_h_per_year": 3000}, "2": {"lole_h_per_year": 1000}}}
    first = gr.periodic_report(star(), tmp_path / "h.db", tmp_path / "out", as_of="2026-01-01", limits=limits)
    assert [text[:15] for text in gr.exceeded_limits(first)] == ["In area 2: LOLE"]
    second = gr.periodic_report(star((2, 3, 9)), tmp_path / "h.db", tmp_path / "out", as_of="2026-02-01")
    assert second.tables["area_history"]["area"].tolist() == ["1", "2"] * 2
    assert any("sampling error in 2 (" in sentence for sentence in second.diagnostics["trend"])
    with pytest.raises(gr.InputError, match="area '3'"):
        gr.assess(star(), limits={"areas": {"3": {"lolp": 0.1}}})


def corridor(load_mw=100.0, circuits=2):
    net = empty_net(2)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, load_mw)
    for number in range(circuits):
        fails(net, "line", line(net, 0, 1, 60), 1 + number, 100, id=f"L{number}")
    return net


@pytest.mark.parametrize("factor", [np.ones(8760), SEASONAL], ids=["constant", "hourly"])
def test_the_single_outages_and_the_limiting_ratings_match_a_hand_calculation(factor):
    tables = gr.assess(corridor(), profile=factor if factor is SEASONAL else None).tables
    singles, short_mw, is_down = (
        tables["contingencies"],
        np.maximum(100 * factor - 60, 0),
        np.array([down(2, 100), down(1, 100)]),
    )
    assert singles[["id", "rate_per_year", "duration_h"]].values.tolist() == [
        ["L1", pytest.approx(2), pytest.approx(100)],
        ["L0", pytest.approx(1), pytest.approx(100)],
    ]
    assert singles["worst_lost_mw"].tolist() == pytest.approx([short_mw.max()] * 2)
    assert_column(singles, "eens_mwh_per_year", is_down * short_mw.sum())
    assert tables["limiting_ratings"]["index"].tolist() == [0, 1]
    assert_column(
        tables["limiting_ratings"],
        "eens_saved_mwh_per_year_per_mw",
        is_down * (1 - is_down[::-1]) * np.minimum(short_mw, 1).sum(),
    )


def test_a_limiting_rating_saves_what_a_second_study_shows():
    best = gr.assess("rbts", rating_factor=0.7).tables["limiting_ratings"].head(1)
    scenario, before, after = gr.load_study("rbts"), gather("rbts").net, gather("rbts").net
    after.line.loc[best["index"].iloc[0], "max_i_ka"] *= 1 + 1 / best["rating_mw"].iloc[0]
    row = gr.compare(
        before, after, rating_factor=0.7, fleet=scenario.fleet, profile=scenario.load.profile
    ).table.loc["eens_mwh_per_year"]
    value, error = best.filter(like="saved").iloc[0]
    assert error < 0.3 * value
    assert abs(value + row["difference"]) < 4 * np.hypot(error, row["difference_std_error"])


def test_a_list_that_would_take_long_says_so(monkeypatch):
    monkeypatch.setitem(budgets._SECONDS, "tables", 1e-6)
    result = gr.assess(corridor(), samples=100)
    assert result.tables["contingencies"]["worst_lost_mw"].isna().all()
    assert "contingencies_unsolved" in [note.code for note in result.assumptions]
    assert gr.assess(corridor(), samples=100, all_contingencies=True).tables["contingencies"][
        "worst_lost_mw"
    ].tolist() == pytest.approx([40, 40])


def test_thinning_keeps_the_sum():
    rng = np.random.default_rng(1)
    size, value = rng.lognormal(0, 3, 500), rng.random(500)
    sums = [
        np.sum((size * value)[rows] / chance) for rows, chance in (thinned(rng, size, 40) for _ in range(400))
    ]
    assert abs(np.mean(sums) - size @ value) < 4 * np.std(sums) / 20


def exact_credit(load_mw, mwh_with):
    without = shortfall(load_mw)[0].sum()
    elcc_mw = brentq(lambda mw: mwh_with(load_mw + mw) - without, 0, 100)
    return elcc_mw, brentq(lambda mw: shortfall(load_mw - mw)[0].sum() - mwh_with(load_mw), 0, 100)


def assert_credit(credit, expected):
    for name, mw in zip(("elcc_mw", "efc_mw"), expected, strict=True):
        value, error = getattr(credit, name), getattr(credit, f"{name}_std_error")
        assert error < 0.03 * credit.capacity_mw
        assert abs(value - mw) < 4 * error + 1e-3 * mw, (name, value, error, mw)


@pytest.mark.parametrize("method", [{}, {"method": "sequential", "samples": 300}])
def test_the_credit_of_sun_and_of_a_unit_match_a_convolution(method):
    net, load_mw = plant(), 110 * SEASONAL
    pp.create_sgen(net, 1, 40)
    profile = pd.DataFrame({"factor": SEASONAL, "sgen:0_mw": 40 * SUN})
    assert_credit(
        gr.capacity_credit(net, ["sgen:0"], profile=profile, **method),
        exact_credit(load_mw, lambda mw: shortfall(mw - 40 * SUN)[0].sum()),
    )
    table = capacity_table([{mw: 1 - DOWN, 0: DOWN} for mw in (*SIZES_MW, 60)])
    credit = gr.capacity_credit(
        plant(sizes_mw=(*SIZES_MW, 60)),
        "gen:4",
        profile=SEASONAL,
        **method | ({"samples": 2000} if method else {}),
    )
    assert_credit(credit, exact_credit(load_mw, lambda mw: shortfall(mw, table)[0].sum()))


def test_the_credit_of_a_battery_is_its_energy_over_the_peak():
    """Each day 20 MW are short for four hours. 40 MWh carry 10 MW more through them."""
    net = plant(100, (100,), 0)
    pp.create_storage(net, 1, 0, 40, min_p_mw=-30, max_p_mw=30)
    is_peak = (HOUR % 24 >= 17) & (HOUR % 24 < 21) & (HOUR < 240)
    credit = gr.capacity_credit(net, ["storage:0"], profile=np.where(is_peak, 1.2, 0.5), samples=2)
    assert credit.diagnostics["method"] == "sequential"
    assert (credit.elcc_mw, credit.efc_mw) == pytest.approx((10, 10), abs=0.02)


def test_firm_capacity_shares_no_common_mode():
    """With a gas unit EENS is 0.66 MW. With x MW in its place it is 0.02 (33 - x) + 0.049 (40 - x)."""
    net = empty_net(1)
    pp.create_gens(net, [0, 0, 0], 30, max_p_mw=[50, 50, 60], slack=True)
    pp.create_load(net, 0, 90)
    fleet = pd.DataFrame(
        [
            {"id": "Coal", "kind": "component", "element": "gen", "index": 2, "forced_outage_rate": 0.05},
            {"id": "Pipeline", "kind": "common_mode", "members": "gen:0 gen:1", "forced_outage_rate": 0.02},
        ]
    )
    found = gr.capacity_credit(net, "gen:0", fleet=fleet.assign(repair_h=50), defaults=False, rel_error=0.02)
    assert found.efc_mw == pytest.approx(
        (0.02 * 33 + 0.049 * 40 - 0.66) / 0.069, abs=3.5 * found.efc_mw_std_error
    )


def test_a_credit_that_cannot_be_measured_is_refused():
    with pytest.raises(gr.InputError, match="no load was lost"):
        gr.capacity_credit(plant(10, (100, 100), 0), ["gen:0"], samples=100)
    with pytest.raises(gr.InputError, match="none of the network's"):
        gr.capacity_credit(plant(), ["line:0"])


def weekly(hourly):
    return hourly[: 52 * 168].reshape(52, 168).sum(axis=1)


def test_windows_for_a_unit_match_a_convolution():
    windows = gr.outage_windows(plant(), ["gen:0"], duration_h=168, step_h=168, profile=SEASONAL)
    during = capacity_table([{mw: 1 - DOWN, 0: DOWN} for mw in SIZES_MW[1:]])
    added_mw, added_chance = np.subtract(shortfall(110 * SEASONAL, during), shortfall(110 * SEASONAL))
    assert_column(windows.table, "added_eens_mwh", weekly(added_mw), 4.5)
    assert_column(windows.table, "added_lole_h", weekly(added_chance), 4.5)
    assert 20 * 168 < windows.best["start_h"].iloc[0] < 31 * 168
    assert "work_sheds_load" in [warning.code for warning in windows.warnings]


def test_windows_over_weighted_years_name_the_failures_that_hurt():
    levels, weights, is_down = (1.0, 1.1), (0.75, 0.25), [down(rate, 100) for rate in (1, 2, 3)]
    profile = pd.DataFrame(
        {"year": np.repeat([2001, 2002], 8760), "factor": np.outer(levels, SEASONAL).ravel()}
    )
    windows = gr.outage_windows(
        corridor(circuits=3),
        "line:0",
        168,
        step_h=168,
        profile=profile,
        load={"year_weights": {"2001": 3, "2002": 1}},
    )
    during, usual = (capacity_table([{60: 1 - p, 0: p} for p in is_down[first:]]) for first in (1, 0))
    added_mw = sum(
        w * (shortfall(100 * x * SEASONAL, during)[0] - shortfall(100 * x * SEASONAL, usual)[0])
        for x, w in zip(levels, weights, strict=True)
    )
    assert_column(windows.table, "added_eens_mwh", weekly(added_mw), 4.5)
    assert windows.threats["outage"].tolist() == ["L2", "L1"]


def test_a_worn_breaker_next_door_shows_in_a_window():
    def threats(stuck_probability):
        net = empty_net(4)
        pp.create_ext_grid(net, 0)
        pp.create_load(net, 3, 50)
        for start, end in ((0, 1), (1, 3), (0, 3), (1, 2)):
            number = line(net, start, end)
            for bus in (start, end):
                pp.create_switch(net, bus, number, "l", type="CB")
        fails(net, "line", 3, 5, 10, id="spur")
        gr.attach(
            net,
            "switch",
            6,
            gr.Breaker(failure_rate_per_year=0, repair_h=1, stuck_probability=stuck_probability),
            id="CB",
        )
        return gr.outage_windows(net, "line:2", 100, protection="zones")

    worn = threats(0.2)
    assert worn.threats["outage"].tolist() == ["spur with CB stuck"]
    assert_column(worn.table, "added_eens_mwh", 100 * 50 * 0.2 * down(5, 10) / 10, rel=1e-3)


def test_both_commands_write_their_reports(tmp_path, monkeypatch, capsys):
    gridrisk = command_line(monkeypatch, capsys)
    for arguments, words in (
        (("credit", "rbts", "gen:1"), "ELCC"),
        (("windows", "rbts", "line:1"), "Best windows"),
    ):
        ran = gridrisk(*arguments, "--rel-error", 0.05, "--out", tmp_path / arguments[0])
        assert ran.status == 0 and words in ran.out
        assert arguments[2] in (tmp_path / arguments[0] / "report.html").read_text(encoding="utf-8")


def test_a_full_tie_is_the_rating_that_limits_supply():
    """The tie carries 2 of 5 MW from the end of switching to that of the repair."""
    net = empty_net(5, 20)
    pp.create_ext_grid(net, 0)
    for start, end in ((0, 1), (1, 2), (0, 3), (3, 4)):
        pp.create_switch(net, start, index := line(net, start, end), "l", type="LBS" if start else "CB")
        pp.create_switch(net, end, index, "l", type="LBS")
    pp.create_switch(net, 4, tie := line(net, 2, 4, mw=2), "l", closed=False, type="LBS")
    pp.create_load(net, 2, 5)
    fails(net, "line", 0, 0.5, 11, switching_h=1)
    ratings = gr.assess(net).tables["limiting_ratings"]
    assert ratings["index"].tolist() == [tie]
    assert_column(ratings, "eens_saved_mwh_per_year_per_mw", 0.5 * 10, rel=1e-3)


def test_a_run_that_is_out_of_time_ranks_no_ratings_and_says_so():
    result = gr.assess("rbts", max_minutes=1e-6, rel_error=1e-4)
    assert result.stop == "max_minutes" and "limiting_ratings" not in result.tables
    assert any("are not ranked" in note for note in result.assumptions)
