"""Profiles as operators publish them, and outage rates by the hour. All data are synthetic."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridrisk as gr
from gridrisk.files.profile import read_profile
from gridrisk.settings.reading import ReadingSettings
from tests.support.registers import message_of, small_net
from tests.support.studies import empty_net

SHAPE = np.round(0.6 + 0.4 * np.sin(np.arange(8760) / 9), 4)


def year(first="2023", zone="UTC", column="factor", values=SHAPE):
    return pd.DataFrame({"time": pd.date_range(first, periods=8760, freq="h", tz=zone), column: values})


def read(source, **reading):
    profiles, warnings = read_profile(source, small_net(), reading=ReadingSettings(**reading))
    return profiles, " ".join(warnings)


def test_files_side_by_side_are_joined_by_instant():
    profiles, said = read([year(zone="Europe/Berlin"), year(column="sgen:0_factor")])
    assert np.array_equal(profiles.factors["sgen", 0][1:], SHAPE[:-1]) and "starts 1 h after" in said


def test_files_year_after_year_are_weather_years():
    profiles, _ = read([year("2023", values=SHAPE / 2), year("2021")])
    assert [own.name for own in profiles.years] == ["2021", "2023"]
    assert np.array_equal(profiles.factor, np.append(SHAPE, SHAPE / 2))
    assert "already has a series" in message_of(read, [year(), year()])


def test_a_join_of_different_years_is_said():
    profiles, said = read([year(), year("2019", column="sgen:0_factor")])
    assert np.array_equal(profiles.factors["sgen", 0], SHAPE) and "2019 is joined to the year 2023" in said


def test_a_join_of_undated_rows_to_a_year_from_july_is_said():
    undated = pd.DataFrame({"factor": SHAPE})
    assert "row by row" in read([undated, year("2022-07-01", column="sgen:0_factor")])[1]
    assert read([undated, year(column="sgen:0_factor")])[1] == ""


def test_a_spare_column_is_refused_until_it_is_ignored():
    table = year(column="load_mw", values=2 * SHAPE).assign(price=50)
    assert '"price" = "price"' in message_of(read, table)
    assert read(table, columns={"price": "price"})[0].factor == pytest.approx(2 * SHAPE / 2.2)
    assert "'price' names no element" in read(table.assign(price="high"))[1]


@pytest.mark.parametrize("header", ["Time (CET/CEST)", "time"])
def test_the_empty_hour_of_spring(header):
    local = year(zone="Europe/Berlin").time.dt.tz_localize(None)
    table = pd.DataFrame({header: [*local, pd.Timestamp("2023-03-26 02:00")], "factor": [*SHAPE, None]})
    assert np.array_equal(read(table.sort_values(header, kind="stable"))[0].factor, SHAPE)


@pytest.mark.parametrize("zone", [None, "Europe/London"])
def test_british_settlement_periods(zone):
    days = pd.Series(
        pd.date_range("2023", periods=17520, freq="30min", tz="Europe/London").strftime("%Y-%m-%d")
    )
    table = pd.DataFrame({"SETTLEMENT_DATE": days, "SETTLEMENT_PERIOD": days.groupby(days).cumcount() + 1})
    assert read(table.assign(factor=np.repeat(SHAPE, 2)), time_zone=zone)[0].factor == pytest.approx(SHAPE)


def test_a_spike_is_named_by_file_and_hour(tmp_path):
    assert read(year())[1] == ""
    year(values=np.where(np.arange(8760) == 100, 1.9, SHAPE)).to_csv(
        path := tmp_path / "load.csv", index=False
    )
    said = read(path)[1]
    assert "load.csv" in said and "1.9 at 2023-01-05 04:00 (row 102)" in said


def station():
    """Two units of 100 MW, with forced outage rates and no repair times, feed 150 MW."""
    net = empty_net()
    pp.create_load(net, pp.create_bus(net, 110), 150)
    pp.create_gens(net, [0, 0], 75, max_p_mw=100, slack=True)
    fleet = pd.DataFrame({"id": ["A", "B"], "index": [0, 1], "forced_outage_rate": 0.05})
    return net, fleet.assign(kind="component", element="gen")


@pytest.mark.parametrize("method", ["sampling", "sequential"])
def test_an_outage_rate_that_rises_with_the_load(method):
    net, fleet = station()
    fleet["repair_h"] = [5, None]  # short, so that simulated outages do not lag the rate
    is_peak = np.arange(8760) < 2190
    profile = pd.DataFrame(
        {"factor": np.where(is_peak, 1, 0.5), "forced_outage_rate:A": np.where(is_peak, 0.3, 0.02)}
    )
    result = gr.assess(
        net, fleet=fleet, profile=profile, method=method, rel_error=0.01, attribution=False, seed=1
    )
    at_peak_mw = 50 * (0.3 * 0.95 + 0.7 * 0.05) + 150 * 0.3 * 0.05
    expected = 2190 * at_peak_mw + 6570 * 75 * 0.02 * 0.05
    assert result.indices.value["eens_mwh_per_year"] == pytest.approx(expected, rel=0.035)
    assert any("no repair_h" in warning for warning in result.warnings)


def test_the_plan_of_a_sequential_study_samples_the_rates_as_given():
    net, fleet = station()
    fleet = fleet.assign(repair_h=5, new_failure_rate_per_year=[None, 10], cost=1000)
    rates = np.where(np.arange(8760) < 2190, 0.3, 0.02)
    profile = pd.DataFrame({"forced_outage_rate:A": rates})
    settings = {"method": "sequential", "voll_per_mwh": 1, "horizon_years": 1, "rel_error": 0.01, "seed": 1}
    plan = gr.plan(net, fleet=fleet, profile=profile, **settings)
    expected = np.sum(50 * (rates * 0.95 + (1 - rates) * 0.05) + 150 * rates * 0.05)
    assert plan.years.risk_without[0] == pytest.approx(expected, rel=0.03)


def test_slips_in_outage_rates_are_refused():
    net, fleet = station()
    for column, value, cause in (("A", 5.0, "not a forced outage rate"), ("C", 0.1, "has that id")):
        profile = pd.DataFrame({f"forced_outage_rate:{column}": np.full(8760, value)})
        assert cause in message_of(gr.assess, net, fleet=fleet, profile=profile)
    line = pd.DataFrame(
        [{"id": "L", "kind": "component", "element": "line", "index": 0, "forced_outage_rate": 0.01}]
    )
    assert "repair_h" in message_of(gr.assess, small_net(), fleet=line)
