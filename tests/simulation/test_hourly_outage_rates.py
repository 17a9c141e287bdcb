"""Hourly forced outage rates hold in every table and study, and so do a profile's dates."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridrisk as gr
from tests.support.studies import assert_near, empty_net, line

IS_FIRST_HALF = np.arange(8760) < 4380
RATES = {"forced_outage_rate:unit": np.where(IS_FIRST_HALF, 0.19, 0.01)}


def pocket(**more):
    """A load of 80 MW has a line of 50 MW, and a unit of its own."""
    net = empty_net(2)
    pp.create_ext_grid(net, 0)
    line(net, 0, 1, mw=50)
    pp.create_load(net, 1, 80)
    pp.create_gen(net, 1, 0, max_p_mw=100)
    gr.attach(net, "gen", 0, gr.Component(forced_outage_rate=0.1, repair_h=5, **more), id="unit")
    return net


def test_the_n_1_list_and_the_limiting_ratings_follow_them():
    profile = pd.DataFrame({"factor": np.where(IS_FIRST_HALF, 1, 0.5), **RATES})
    tables, short_h = gr.assess(pocket(), profile=profile, samples=2000).tables, 4380 * 0.19
    assert tables["contingencies"]["eens_mwh_per_year"][0] == pytest.approx(30 * short_h)
    saved_mwh, error_mwh = tables["limiting_ratings"].filter(like="per_mw").iloc[0]
    assert abs(saved_mwh - short_h) <= 4 * error_mwh + 1 < short_h / 3


def test_outage_windows_in_any_state_follow_them():
    profile = pd.DataFrame({"factor": np.ones(8760), **RATES})
    table = gr.outage_windows(pocket(), "line:0", 168, step_h=4380, profile=profile, rel_error=0.02).table
    expected = 50 * 168 * np.array([0.19, 0.01])
    assert np.all(
        abs(table["added_eens_mwh"] - expected) < 4 * table["added_eens_mwh_std_error"] + 0.01 * expected
    )


def test_the_best_windows_avoid_the_hours_of_high_rates():
    profile = pd.DataFrame({"factor": np.ones(8760), **RATES})
    windows = gr.outage_windows(pocket(), "line:0", 168, step_h=168, profile=profile)
    table, is_early = windows.table, windows.table["start_h"] < 4380 - 168
    assert (windows.best["start_h"] > 4380 - 168).all() and not table["is_as_safe"][is_early].any()
    assert "begun in any state, is safest from" in windows.summary
    assert list(windows.plot().data[-1].y) == windows.best["added_eens_mwh"].tolist()


def test_a_spare_shortens_the_outages_of_every_hour():
    """A fifth of the repair time leaves a fifth of the odds."""
    rate = np.where(IS_FIRST_HALF, 0.6, 0.01)
    profile, odds = pd.DataFrame({"factor": 1.0, "forced_outage_rate:unit": rate}), rate / (1 - rate) / 5
    result = gr.assess(pocket(spare_h=1), profile=profile, defaults=False)
    assert_near(result, "eens_mwh_per_year", 30 * np.sum(odds / (1 + odds)), errors=4)


STORMS = {"periods_per_year": 10, "duration_h": 10, "rate_factor": 20, "assets": ["unit"]}


@pytest.mark.parametrize(
    ("unit", "settings"),
    [({}, {"weather": STORMS}), ({"spare_h": 2, "spare_pool": "store"}, {"spares": {"store": 1}})],
)
def test_sampling_warns_of_a_unit_that_also_has_weather_or_a_pool(unit, settings):
    def codes(rates, method):
        profile = pd.DataFrame({"factor": np.ones(8760), "forced_outage_rate:unit": rates})
        result = gr.assess(pocket(**unit), profile=profile, method=method, samples=20, **settings)
        return [note.code for note in result.warnings if "at their mean forced outage rate" in note]

    varying = RATES["forced_outage_rate:unit"]
    assert codes(varying, "sampling") == ["needs_sequential"]
    assert codes(varying, "sequential") == codes(0.1, "sampling") == []


@pytest.mark.parametrize(
    ("start", "hours"), [("2023-07-01", 8784), ("2024-07-01", 8760), ("2022-10-01 06:00", 8760)]
)
def test_outage_windows_have_the_profiles_own_dates(start, hours):
    times = pd.date_range(start, periods=hours, freq="h")
    profile = pd.DataFrame({"time": times, "factor": 1.0})
    table = gr.outage_windows(pocket(), "line:0", 24, profile=profile, samples=200).table
    assert table["start"].tolist() == times[table["start_h"]].strftime("%m-%d %H:%M").tolist()
