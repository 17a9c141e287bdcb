"""Hourly forced outage rates hold in every table and study, and so do a profile's dates."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridrisk as gr
from tests.support.studies import empty_net, line

IS_FIRST_HALF = np.arange(8760) < 4380
RATES = {"forced_outage_rate:unit": np.where(IS_FIRST_HALF, 0.19, 0.01)}


def pocket():
    """A load of 80 MW has a line of 50 MW, and a unit of its own."""
    net = empty_net(2)
    pp.create_ext_grid(net, 0)
    line(net, 0, 1, mw=50)
    pp.create_load(net, 1, 80)
    pp.create_gen(net, 1, 0, max_p_mw=100)
    gr.attach(net, "gen", 0, gr.Component(forced_outage_rate=0.1, repair_h=5), id="unit")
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


@pytest.mark.parametrize(
    ("start", "hours"), [("2023-07-01", 8784), ("2024-07-01", 8760), ("2022-10-01 06:00", 8760)]
)
def test_outage_windows_have_the_profiles_own_dates(start, hours):
    times = pd.date_range(start, periods=hours, freq="h")
    profile = pd.DataFrame({"time": times, "factor": 1.0})
    table = gr.outage_windows(pocket(), "line:0", 24, profile=profile, samples=200).table
    assert table["start"].tolist() == times[table["start_h"]].strftime("%m-%d %H:%M").tolist()
