"""Periods with a known start, against closed forms and Markov chains."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.stats import binom

import gridrisk as gr
from gridrisk.studies.outage import outage_timeline
from tests.support.cli import command_line
from tests.support.periods import alone_mwh, ring_with_spur, spurs, twins, twins_by_chain
from tests.support.studies import assert_near, empty_net, fails

ENS, CHANCE = "ens_mwh", "loss_probability"
FIXED = {"repair_distribution": "fixed"}
QUICK = {"rel_error": 0.03}


def codes(found):
    return [warning.code for warning in found.warnings]


def share(result, asset):
    return result.assets.set_index("id").loc[asset, ENS]


@pytest.mark.parametrize(
    ("hours", "rate", "repair_h"), [(168, 0.02, 2000), (8, 0.02, 2000), (0.5, 2, 10), (100.5, 200, 30)]
)
def test_one_of_two_out_follows_the_closed_form(hours, rate, repair_h):
    result = gr.assess_period(twins(rate, repair_h), hours, out={"T1": [0, hours]}, **QUICK)
    assert_near(result, ENS, alone_mwh(rate, repair_h, hours))
    assert_near(result, CHANCE, -np.expm1(-rate * hours / 8760))
    assert result.assets["id"][0] == "T2"
    assert [*result.plot_assets().data[0].x] == pytest.approx([share(result, "T2")])
    assert share(result, "T2") == pytest.approx(result.indices.value[ENS])
    ends_h = np.minimum(np.arange(np.ceil(hours) + 1), hours)
    mean_mw = np.diff(alone_mwh(rate, repair_h, ends_h)) / np.diff(ends_h)
    assert result.tables["hours"]["unserved_mw"].to_numpy() == pytest.approx(mean_mw, rel=0.01)


@pytest.mark.parametrize(("rate", "reduction"), [(0.05, "auto"), (60, "auto"), (60, "none")])
def test_overlaps_in_a_forecast_storm_follow_the_chain(rate, reduction):
    load, storm = 0.7 + 0.3 * np.sin(np.arange(48) / 4), np.where(abs(np.arange(48) - 15) < 3, 30.0, 1.0)
    profile = pd.DataFrame({"factor": load, "rate:trafo": storm})
    result = gr.assess_period(
        twins(rate, 12), 40, start=5, profile=profile, variance_reduction=reduction, **QUICK
    )
    hourly_mw, chance = twins_by_chain(rate * storm[5:45], 12, 20 * load[5:45])
    assert_near(result, ENS, hourly_mw.sum())
    assert_near(result, CHANCE, chance)
    hours = result.tables["hours"]
    assert np.all(abs(hours["unserved_mw"] - hourly_mw) < 4.5 * hours["unserved_mw_std_error"])
    assert result.assets["ens_saved_mwh"].tolist() == pytest.approx([result.indices.value[ENS]] * 2)


def test_work_in_mid_period_meets_what_failed_before_it():
    result = gr.assess_period(twins(5, 40), 96, out={"trafo:0": [24, 48]}, **QUICK)
    hourly_mw, chance = twins_by_chain(np.full(96, 5), 40, np.full(96, 20), out=range(24, 48))
    assert_near(result, ENS, hourly_mw.sum())
    assert_near(result, CHANCE, chance)


@pytest.mark.parametrize("law", [FIXED, {"repair_distribution": "lognormal", "repair_cv": 1.5}])
def test_other_laws_of_repair_agree_with_plain_simulation(law):
    rng, count, times_h = np.random.default_rng(1), 40_000, np.arange(0.25, 48, 0.5)
    sigma = np.sqrt(np.log1p(law.get("repair_cv", 0) ** 2))
    repair_h = 10 * rng.lognormal(-(sigma**2) / 2, sigma, (2, count, 8))
    end_h = np.cumsum(rng.exponential(8760 / 100, repair_h.shape) + repair_h, axis=2)
    is_dark = np.array([((end_h - repair_h <= t) & (t < end_h)).any(axis=2).all(axis=0) for t in times_h])
    overlap = np.minimum(end_h[0, :, :, None], end_h[1, :, None, :]).clip(max=48) > np.maximum(
        (end_h - repair_h)[0, :, :, None], (end_h - repair_h)[1, :, None, :]
    )
    result = gr.assess_period(twins(100, 10, **law), 48, rel_error=0.01)
    for name, values in ((ENS, 10 * is_dark.sum(axis=0)), (CHANCE, overlap.any(axis=(1, 2)))):
        assert_near(result, name, values.mean(), reference_error=values.std() / count**0.5)


def test_a_breaker_that_may_stick_is_ranked():
    net = ring_with_spur()
    fails(net, "line", 3, 0.05, 10, id="spur")
    gr.attach(
        net, "switch", 6, gr.Breaker(failure_rate_per_year=0, repair_h=1, stuck_probability=0.2), id="CB"
    )
    result = gr.assess_period(net, 100, out={"line:2": [0, 100]}, **QUICK)
    assert_near(result, ENS, 50 * 0.2 * 0.05 / 8760 * 99.5, rel=1e-3)
    assert_near(result, CHANCE, 0.2 * 0.05 / 8760 * 100)
    assert share(result, "CB") == pytest.approx(result.indices.value[ENS] / 2)


def test_work_that_sheds_load_is_booked_apart_in_every_weather_year():
    profile = pd.DataFrame({"year": np.repeat([2001, 2002], 8760), "factor": np.repeat([0.5, 1.0], 8760)})
    net = spurs([10], [5])
    result = gr.assess_period(net, 10, start=8755, out={"L0": [[1, 2.5], [6, 99]]}, profile=profile)
    assert share(result, "(planned maintenance)") == pytest.approx(7.5 * 5.5)
    assert result.tables["hours"]["unserved_mw"].tolist() == [0, 7.5, 3.75, 0, 0, 0, 7.5, 7.5, 7.5, 7.5]
    assert result.indices.value[CHANCE] == 1


@pytest.mark.parametrize("count", [4, 14])
def test_one_crew_takes_separate_spurs_by_load_over_repair_time(count):
    loads_mw, repair_h = np.random.default_rng(count).uniform(1, 6, (2, count))
    damage = {f"L{number}": 1 for number in range(count)}
    result = gr.assess_period(spurs(loads_mw, repair_h, **FIXED), 72, damage=damage, crews=1, samples=50)
    order = np.argsort(-loads_mw / repair_h)
    back_h, left_mw = np.cumsum(repair_h[order]), loads_mw.sum() - np.cumsum(loads_mw[order])
    assert result.tables["repairs"]["id"].tolist() == [f"L{number}" for number in order]
    assert result.tables["repairs"]["back_h"].to_numpy() == pytest.approx(back_h)
    assert result.indices.value[ENS] == pytest.approx(loads_mw[order] @ back_h)
    assert result.indices.value["restoration_h"] == pytest.approx(back_h[left_mw <= 0.05 * loads_mw.sum()][0])


def test_uncertain_damage_and_random_repairs_add_up_over_all_cases():
    loads_mw, repair_h, chance = np.array([9.0, 4, 6]), np.array([3.0, 2, 6]), np.array([0.3, 0.8, 0.5])
    damage = {f"L{number}": each for number, each in enumerate(chance)}
    result = gr.assess_period(spurs(loads_mw, repair_h), 120, damage=damage, crews=1, rel_error=0.02)
    ahead_h = np.cumsum(chance * repair_h) - chance * repair_h
    assert_near(result, ENS, np.sum(chance * loads_mw * (ahead_h + repair_h)))
    assert_near(result, CHANCE, 1 - np.prod(1 - chance))
    first = result.tables["hours"].iloc[0]
    assert first["unserved_p05_mw"] == 0 < first["unserved_mw"] < first["unserved_p95_mw"] <= 19


def test_rare_damage_that_must_coincide_is_resolved():
    result = gr.assess_period(twins(0, 10, **FIXED), 24, damage={"T1": 1e-4, "T2": 2e-4}, **QUICK)
    assert_near(result, ENS, 2e-8 * 200)
    assert_near(result, CHANCE, 2e-8)


@pytest.mark.parametrize(("crews", "dark_h"), [(1, 7), (2, 4), (None, 4)])
def test_a_substation_is_back_when_a_path_through_it_is(crews, dark_h):
    net = twins(0, 4, **FIXED)
    fails(net, "bus", 1, 0, 3, id="Bar", switching_h=0, **FIXED)
    result = gr.assess_period(net, 24, damage={"substation:1": 1}, crews=crews, samples=50)
    assert result.indices.value[ENS] == pytest.approx(20 * dark_h)
    assert result.assets[ENS].sum() == pytest.approx(20 * dark_h)


def test_damage_with_no_repair_time_lasts_and_says_so():
    result = gr.assess_period(twins(0, 4), 12, damage={"bus:1": 1}, samples=50)
    assert share(result, "bus:1") == pytest.approx(240)
    assert {"asset_data", "risk_left_out"} <= set(codes(result))


def test_a_battery_runs_out():
    net = twins(1, 5, **FIXED)
    pp.create_storage(net, 1, 0, 40, soc_percent=100, min_p_mw=-20, max_p_mw=20, grid_forming=True)
    result = gr.assess_period(net, 24, out={"T1": [0, 24]}, **QUICK)
    # The battery carries two hours of five, and a late failure is cut off by the period's end.
    assert_near(result, ENS, 20 / 8760 * (3 * 19 + 4.5), rel=2e-3)
    assert_near(result, CHANCE, 22 / 8760, rel=2e-3)


@pytest.mark.parametrize("dates", [{"commissioned": 2035}, {"commissioned": 1980, "retired": 2020}])
def test_an_asset_that_is_not_in_service_cannot_fail(dates):
    net = twins(1, 5)
    third = pp.create_transformer(net, 0, 1, "40 MVA 110/20 kV")
    fails(net, "trafo", third, 1, 5, id="absent", **dates)
    with pytest.raises(gr.InputError, match="'absent' is out of service"):
        outage_timeline(net, ["absent"], as_of="2026-01-01")


def test_a_dated_forecast_is_found_by_its_timestamps_and_a_year_by_its_dates():
    net, work = spurs([10], [5]), {"out": {"L0": [0, 3]}, "samples": 20}
    times = pd.date_range("2026-03-02 06:00", periods=30, freq="h")
    forecast = pd.DataFrame({"time": times, "factor": np.arange(1, 31) / 30})
    hours = gr.assess_period(net, 3, start="2026-03-02 08:00", profile=forecast, **work).tables["hours"]
    assert hours["unserved_mw"].tolist() == pytest.approx([1, 4 / 3, 5 / 3])
    assert hours["time"][2] == "2026-03-02 10:00"
    year = np.arange(1, 8761) / 8760
    hours = gr.assess_period(net, 3, start=pd.Timestamp("2027-02-01 05:00"), profile=year, **work).tables[
        "hours"
    ]
    assert hours["unserved_mw"][0] == pytest.approx(10 * year[31 * 24 + 5])
    with pytest.raises(gr.InputError, match="whole years"):
        gr.assess(net, profile=forecast)


def test_the_factors_of_a_whole_year_are_scaled_as_in_a_yearly_run():
    profile = pd.DataFrame({"factor": np.ones(8760), "rate:all": 3.0})
    for rows, factor in ((8760, 1), (24, 3)):
        result = gr.assess_period(twins(1, 10), 24, out={"T1": [0, 24]}, profile=profile[:rows], samples=200)
        assert_near(result, ENS, alone_mwh(factor, 10, 24))


def test_what_a_period_leaves_out_is_said():
    weather = {"periods_per_year": 5, "duration_h": 4, "rate_factor": 30, "elements": ["trafo"]}
    result = gr.assess_period(twins(1, 10, maintenance_h_per_year=20), 24, weather=weather, samples=200)
    said = " ".join(warning for warning in result.warnings if warning.code == "risk_left_out")
    assert "[weather]" in said and "maintenance" in said


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"hours": 0}, "hours = 0"),
        ({"crews": 0}, "crews = 0"),
        ({"out": {"T3": [0, 1]}}, "no asset or element"),
        ({"out": {"T1": [30, 40]}}, "not a span"),
        ({"out": ["T1"]}, "not a dictionary"),
        ({"damage": {"T1": 2}}, "not a probability"),
        ({"damage": {"substation:7": 1}}, "no bus 7"),
        ({"start": "soon"}, "not understood"),
        ({"profile": np.ones(20)}, "has 20 hours"),
        ({"profile": np.ones(30), "start": "2026-01-01"}, "has no dates"),
    ],
)
def test_bad_input_is_refused(given, words):
    with pytest.raises(gr.InputError, match=words):
        gr.assess_period(twins(1, 10), **{"hours": 24} | given)


def test_workers_change_no_digit_and_no_time_is_said():
    study = twins(2, 10), 24
    one, two = (gr.assess_period(*study, damage={"T1": 0.5}, samples=600, jobs=jobs) for jobs in (1, 2))
    pd.testing.assert_frame_equal(one.indices, two.indices, check_exact=True)
    assert "time_cap" in codes(gr.assess_period(*study, max_minutes=1e-9, rel_error=1e-5))


def test_the_command_writes_a_report_that_opens_again(tmp_path, monkeypatch, capsys):
    pp.to_json(spurs([3, 8, 5], [4, 4, 2]), str(tmp_path / "net.json"))
    events = "--damage", "L0", "--damage", "L1=0.5", "--outage", "L2=3:5", "--crews", 1, "--hours", 48
    gridrisk = command_line(monkeypatch, capsys)
    ran = gridrisk("period", tmp_path / "net.json", *events, "--samples", 200, "--out", tmp_path / "out")
    assert ran.status == 0 and "Order of repair" in ran.out
    assert "restoration curve" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert gr.load_result(tmp_path / "out").tables["repairs"]["id"].tolist() == ["L1", "L0"]
    assert gridrisk("period", tmp_path / "net.json", "--outage", "L2=3").status == 2


@pytest.mark.parametrize("hours", [8, 30.5])
def test_windows_lead_with_a_known_start_and_share_their_failures(hours):
    day = np.array([0.5] * 8 + [1.0] * 12 + [0.7] * 4)
    found = gr.outage_windows(
        twins(0.02, 2000), "T1", hours, step_h=24, profile=np.tile(day, 365), rel_error=0.02
    )
    ends_h = np.minimum(np.arange(np.ceil(hours) + 1), hours)
    right_mwh = np.diff(alone_mwh(0.02, 2000, ends_h)) @ np.resize(day, len(ends_h) - 1)
    value, error = found.table["known_start_mwh"], found.table["known_start_mwh_std_error"]
    assert abs(value[0] - right_mwh) < 4 * error[0] < 0.5 * right_mwh
    assert value.to_numpy() == pytest.approx(value[0])
    assert "whenever it starts" in found.summary and found.table["is_as_safe"].all()
    assert found.table["added_eens_mwh"].mean() > 50 * right_mwh


def test_a_window_among_many_failing_units_is_that_period():
    net = empty_net(1)
    pp.create_load(net, 0, 100)
    for _ in range(30):
        fails(net, "gen", pp.create_gen(net, 0, 5, max_p_mw=5, slack=True), 60, 30)
    load = 1.1 + 0.1 * np.cos(2 * np.pi * np.arange(8760) / 8760)
    row = gr.outage_windows(net, "gen:0", 48, step_h=2190, profile=load, rel_error=0.02).table.iloc[0]
    times_h, k = np.arange(0.05, 48, 0.1), 60 / 8760 + 1 / 30
    down = 60 / 8760 / k * -np.expm1(-k * times_h)

    def mwh(units):
        counts = np.arange(units + 1)[:, None]
        short_mw = np.maximum(100 * load[times_h.astype(int)] - 5 * (units - counts), 0)
        return 0.1 * np.sum(binom.pmf(counts, units, down) * short_mw)

    error = row["known_start_mwh_std_error"]
    assert abs(row["known_start_mwh"] - (mwh(29) - mwh(30))) < 4 * error < 0.4 * (mwh(29) - mwh(30))
    assert_near(gr.assess_period(net, 48, out={"gen:0": [0, 48]}, profile=load, **QUICK), ENS, mwh(29))


def test_an_outage_follows_the_profile():
    profile = np.tile([0.4] * 16 + [1.0] * 4 + [0.4] * 4, 365)
    told = outage_timeline(spurs([10], [722]), ["L0"], hour=8755, profile=profile)
    assert told.ens_mwh == pytest.approx(30 * 120 + 10 + 4)
