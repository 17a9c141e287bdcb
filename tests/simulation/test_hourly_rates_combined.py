"""Three like units with a cold season, under logs, added failures, uncertain rates and plans, against enumeration."""

from itertools import product

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridrisk as gr
from tests.support.studies import assert_near, empty_net

IS_COLD = np.arange(8760) < 1000
RATE, FACTOR, REPAIR_H = np.where(IS_COLD, 0.3, 0.02), np.where(IS_COLD, 1, 0.8), 10
ODDS, EENS = RATE / (1 - RATE), "eens_mwh_per_year"
PROFILE = pd.DataFrame({"factor": FACTOR} | {f"forced_outage_rate:G{number}": RATE for number in range(3)})
METHODS = pytest.mark.parametrize("method", ["sampling", "sequential"])


def plant(**more):
    net = empty_net(1)
    pp.create_load(net, 0, 90)
    for number in range(3):
        pp.create_gen(net, 0, 0, max_p_mw=50, slack=True)
        unit = gr.Component(forced_outage_rate=0.05, repair_h=REPAIR_H, **more)
        gr.attach(net, "gen", number, unit, id=f"G{number}")
    return net


def exact_mwh(*odds, peak_mw=90):
    total = 0.0
    for down in product((0, 1), repeat=3):
        chance = np.prod([own**is_down / (1 + own) for own, is_down in zip(odds, down, strict=True)], axis=0)
        total += chance @ np.maximum(peak_mw * FACTOR - 50 * (3 - sum(down)), 0)
    return total


@METHODS
def test_added_external_failures_keep_their_rate(method):
    result = gr.assess(plant(external_rate_per_year=30), profile=PROFILE, method=method, rel_error=0.02)
    assert_near(result, EENS, exact_mwh(*[ODDS + 30 * REPAIR_H / 8760] * 3), errors=4)


def test_a_constant_rate_holds_in_simulated_years_beside_a_factor_for_all_units():
    profile = PROFILE.assign(**dict.fromkeys(PROFILE.columns[1:], 0.05), **{"rate:gen": 1.0 * IS_COLD})
    result = gr.assess(plant(), profile=profile, method="sequential", rel_error=0.03)
    assert_near(result, EENS, exact_mwh(*[np.full(8760, 0.05 / 0.95)] * 3), errors=4)


def test_a_period_says_that_added_failures_follow_the_hour():
    def warns(**more):
        result = gr.assess_period(plant(**more), 24, profile=PROFILE, samples=200)
        return any("follow the hourly forced outage rate too" in note for note in result.warnings)

    assert warns(external_rate_per_year=30) and not warns()


@METHODS
def test_a_log_that_bears_out_the_rates_changes_nothing_though_it_blames_the_weather(method, tmp_path):
    """The log is synthetic: evenly spaced failures, as many as the rates give, and every second one from outside."""
    count, hours = round(4 * RATE.mean() * 8760 / REPAIR_H), 4 * 8760
    starts = pd.Timestamp("2021-01-01") + pd.to_timedelta(np.arange(count) * (hours // count), "h")
    rows = {"start": starts, "end": starts + pd.Timedelta(hours=REPAIR_H)}
    rows["cause"] = np.resize(["weather", "boiler leak"], count)
    log = pd.concat(pd.DataFrame({"asset": f"G{n}", **rows}) for n in range(3))
    log[["start", "end"]] += pd.to_timedelta(np.repeat([0, 20, 40], count), "h").to_numpy()[:, None]
    log.to_csv(tmp_path / "log.csv", index=False)
    records = {"outage_log": tmp_path / "log.csv", "observed_from": "2021-01-01"}
    result = gr.assess(
        plant(), profile=PROFILE, method=method, as_of="2025-01-01", records=records, rel_error=0.02
    )
    assert_near(result, EENS, exact_mwh(ODDS, ODDS, ODDS), errors=4)


@pytest.mark.parametrize("with_weather", [False, True])
def test_ranges_allow_for_how_much_is_down_in_the_cold(with_weather):
    net, more = plant(rate_error_factor=3, rate_group="all"), {}
    if with_weather:  # on a line that no load needs
        line = pp.create_line(net, 0, pp.create_bus(net, 110), 1, "149-AL1/24-ST1A 110.0")
        gr.attach(net, "line", line, gr.Component(failure_rate_per_year=1, repair_h=5))
        more = {
            "weather": {"periods_per_year": 10, "duration_h": 10, "rate_factor": 20},
            "protection": "element",
        }
    row = gr.assess(net, profile=PROFILE, **more).tables["uncertainty"].iloc[0]
    sigma = np.log(3) / 1.645
    for name, deviate in (("p05", -1.645), ("p50", 0), ("p95", 1.645)):
        expected = exact_mwh(*[ODDS * np.exp(deviate * sigma - sigma**2 / 2)] * 3)
        assert abs(row[name] - expected) < 4 * row[f"{name}_std_error"] < 0.5 * expected


def test_a_plans_works_are_valued_at_each_hours_rates_however_many_regimes_those_would_take():
    rates = (0.04 * np.random.default_rng(0).lognormal(0, 1.5, (3, 365))).clip(0, 0.8).repeat(24, axis=1)
    net, profile = plant(new_failure_rate_per_year=20), PROFILE.copy()
    profile.iloc[:, 1:] = rates.T
    net.gridrisk_assets["cost"] = 1e5
    works = gr.plan(
        net, profile=profile, voll_per_mwh=1000, horizon_years=1, discount_percent_per_year=0
    ).works
    old = rates / (1 - rates)
    new = old * 20 * REPAIR_H / 8760 * (1 / rates.mean(axis=1, keepdims=True) - 1)
    assert len(works) == 3
    for _, work in works.iterrows():
        is_own = np.arange(3)[:, None] == work["index"]
        for name, expected_mwh in (
            ("risk_removed_alone", exact_mwh(*old) - exact_mwh(*np.where(is_own, new, old))),
            ("risk_removed_in_plan", exact_mwh(*np.where(is_own, old, new)) - exact_mwh(*new)),
        ):
            assert work[name] == pytest.approx(1000 * expected_mwh, abs=4 * work[f"{name}_std_error"])


@METHODS
def test_what_the_intact_grid_sheds_counts_in_full(method):
    net = plant()
    net.load["p_mw"] = 160
    result = gr.assess(net, profile=PROFILE, method=method)
    assert_near(result, EENS, exact_mwh(ODDS, ODDS, ODDS, peak_mw=160), errors=4)


def test_windows_tell_seasons_apart_whose_rates_differ_little():
    rate = np.where(np.arange(8760) < 4380, 0.07, 0.05)
    profile = PROFILE.assign(factor=0.8, **dict.fromkeys(PROFILE.columns[1:], rate))
    windows = gr.outage_windows(plant(), "gen:0", 168, step_h=168, profile=profile)
    assert windows.table["is_as_safe"].tolist()[:25] == [False] * 25
    assert windows.table["is_as_safe"][27:].all()
