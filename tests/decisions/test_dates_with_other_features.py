"""Dates, twins and hourly series together with outlooks, plans and appraisals, against hand calculations."""

import copy
import math

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridrisk as gr
from tests.support.studies import assert_near, empty_net, line

EENS = "eens_mwh_per_year"
FROM_2027 = {"as_of": "2027-01-01", "rel_error": 0.02}
UNDISCOUNTED = {**FROM_2027, "discount_percent_per_year": 0}


def town(lines=1, **rating):
    """A load of 10 MW on so many lines."""
    net = empty_net(2)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, 10)
    for _ in range(lines):
        line(net, 0, 1, **rating)
    return net


def row(name, index, rate=1.0, repair_h=10, element="line", **more):
    figures = {} if rate is None else {"failure_rate_per_year": rate, "repair_h": repair_h}
    return {"id": name, "kind": "component", "element": element, "index": index, **figures, **more}


def fleet(*rows):
    return pd.DataFrame(list(rows))


def risk_left_with_a_twin(tmp_path, net, rows, **settings):
    pp.to_json(net, tmp_path / "net.json")
    fleet(*rows).to_csv(tmp_path / "fleet.csv", index=False)
    option = '[[option]]\nname = "twin"\ncost = 1\ndouble = ["line:0"]\n'
    (tmp_path / "study.toml").write_text(f'network = "net.json"\nfleet = "fleet.csv"\n{option}')
    found = gr.appraise(tmp_path / "study.toml", horizon_years=1, **UNDISCOUNTED, **settings)
    return found.diagnostics[EENS] - found.table["eens_saved_mwh_per_year"][0]


def test_a_circuit_that_comes_later_shares_outages_with_its_twin():
    rows = fleet(row("A", 0), row("B", 1, commissioned=2028))
    found = gr.outlook(town(2), 1, fleet=rows, dependence={"parallel_share": 0.2}, **FROM_2027)
    assert found.table[EENS].tolist() == pytest.approx([100, 20], rel=0.01)


def test_a_circuit_shares_no_outages_before_it_is_built_and_its_successor_has_its_own_share():
    rows = (
        row("A", 0, retired=2029),
        row("new", 0, 0.1, commissioned=2029),
        row("B", 1, 1, 100, commissioned=2028),
    )
    settings = {"fleet": fleet(*rows), "dependence": {"parallel_share": 0.2}, "rel_error": 0.02}
    by_year = gr.outlook(town(2), 2, as_of="2027-01-01", **settings).table[EENS]
    then = [
        gr.assess(town(2), as_of=f"{year}-01-02", **settings).indices.value[EENS] for year in (2028, 2029)
    ]
    assert by_year.tolist() == pytest.approx([100, *then], rel=0.02)


@pytest.mark.parametrize("method", ["sampling", "sequential"])
def test_a_twin_that_comes_within_the_year_changes_nothing_today(method):
    rows = fleet(row("A", 0), row("B", 1, commissioned="2027-04-01"))
    found = gr.assess(town(2), fleet=rows, dependence={"parallel_share": 0.5}, method=method, **FROM_2027)
    assert_near(found, EENS, 100, rel=0.002)
    assert found.assets.filter(like="eens_saved_by_replacement").iloc[0, 0] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("settings", [{}, {"dependence": {"parallel_share": 0.15}}])
@pytest.mark.parametrize("index", [0, 2])
def test_a_circuit_to_come_takes_no_part_of_the_logged_joint_trips(tmp_path, index, settings):
    days = pd.date_range("2017-03-01", periods=10, freq="300D")
    trips = [{"id": name, "start": day, "end": day + pd.Timedelta(hours=10)} for day in days for name in "AB"]
    pd.DataFrame(trips).to_csv(log := tmp_path / "log.csv", index=False)
    settings = {"records": {"outage_log": log, "observed_from": "2017-01-01"}, **settings, **FROM_2027}
    today = gr.assess(town(2), fleet=fleet(row("A", 0), row("B", 1)), **settings)
    rows = (
        row("A", 0, retired=2035 if index == 0 else None),
        row("B", 1),
        row("new", index, commissioned=2035),
    )
    found = gr.outlook(town(max(index + 1, 2)), 1, fleet=fleet(*rows), **settings)
    assert found.table[EENS][0] == pytest.approx(today.indices.value[EENS], rel=0.05)
    assert any("joint trips are those of today's circuits" in warning for warning in found.warnings)


def test_a_store_of_the_middle_years_is_said_to_need_simulated_years():
    net = town()
    pp.create_storage(net, 1, 0, 10, min_p_mw=-10, max_p_mw=10, controllable=True)
    rows = fleet(row("A", 0), row("battery", 0, 0, element="storage", commissioned=2028, retired=2029))
    assert "needs_sequential" in [
        warning.code for warning in gr.outlook(net, 2, fleet=rows, **FROM_2027).warnings
    ]


def test_joint_trips_follow_the_hourly_rates_of_their_circuits():
    storm = pd.DataFrame({"factor": np.ones(24), "rate:A": 50.0, "rate:B": 50.0})
    settings = {"fleet": fleet(row("A", 0), row("B", 1)), "dependence": {"parallel_share": 0.2}, **FROM_2027}
    by_id, by_table = (
        gr.assess_period(town(2), 24, profile=profile, **settings).indices.value["ens_mwh"]
        for profile in (storm, storm.drop(columns="rate:B").rename(columns={"rate:A": "rate:line"}))
    )
    assert by_id == pytest.approx(by_table, rel=0.05)


@pytest.mark.parametrize(("start", "is_named"), [("2027-03-01", False), ("2027-09-08", True)])
def test_a_period_says_if_plant_is_retired_before_its_end(start, is_named):
    rows = fleet(row("A", 0), row("B", 1, retired="2027-06-01"))
    found = gr.assess_period(town(2), 24, start=start, fleet=rows, samples=20, **FROM_2027)
    assert any("B: commissioned or retired" in warning for warning in found.warnings) == is_named


def test_a_plan_says_if_a_limit_is_broken_after_its_years_of_spending():
    rows = fleet(row("A", 0, new_failure_rate_per_year=0.1, cost=1e8))
    terms = {"objective": "value", "voll_per_mwh": 1000, "horizon_years": 4, "limits": {EENS: 120}}
    found = gr.plan(town(), 1e9, fleet=rows, load={"growth_percent_per_year": 10}, **terms, **FROM_2027)
    assert any(warning.startswith("In 2030, after the plan's years") for warning in found.warnings)


def test_blank_rows_hand_an_element_over():
    rows = fleet(row("A", 0), row("old", 1, None, retired=2028), row("new", 1, None, commissioned=2028))
    assert gr.outlook(town(2), 1, fleet=rows, defaults=True, **FROM_2027).table[EENS].max() < 1


def test_a_blank_row_keeps_its_dates_on_an_element_that_never_fails():
    net = town()
    pp.create_load(net, 1, 30)
    rows = fleet(row("A", 0), row("works", 1, None, element="load", commissioned=2028))
    found = gr.outlook(net, 1, fleet=rows, defaults=True, **FROM_2027)
    assert found.table[EENS].tolist() == pytest.approx([100, 400], rel=0.01)


@pytest.mark.parametrize(
    ("lines", "retired", "other"),
    [(1, {"retired": 2033}, row("B", 0, 0.9, commissioned=2033)), (2, {}, row("B", 1, commissioned=2033))],
)
def test_a_replacement_gains_no_life_from_a_risk_that_the_grid_ends(lines, retired, other):
    rows = fleet(row("A", 0, new_failure_rate_per_year=0.9, cost=200_000, **retired), other)
    # It would save 10,000 a year for six years.
    assert gr.plan(town(lines), fleet=rows, voll_per_mwh=1000, horizon_years=8, **FROM_2027).works.empty


def test_simulated_years_of_an_appraisal_age_as_the_calendar_does():
    option = gr.Option("second", town(2), 1, fleet=fleet(row("B", 1, 0)))
    rows = fleet(row("A", 0, 10, 1, ageing_percent_per_year=20))
    settings = UNDISCOUNTED | {"method": "sequential", "rel_error": 0.005}
    (found,) = gr.appraise(town(), [option], fleet=rows, horizon_years=2, **settings).table.itertuples()
    expected = 100 * (1.2**2 - 1) / math.log(1.2)
    assert found.risk_removed == pytest.approx(expected, abs=4 * found.risk_removed_std_error + 0.5)


def test_a_twin_has_no_retired_asset(tmp_path):
    rows = row("old", 0, 5, 100, commissioned=1970, retired=2020), row("new", 0, 1, 100, commissioned=2020)
    assert risk_left_with_a_twin(tmp_path, town(), rows) == pytest.approx(87_600 / 88.6**2, rel=0.1)


def test_a_twin_has_the_hourly_rating_of_its_line(tmp_path):
    profile = pd.DataFrame({"factor": np.ones(8760), "rating:line:0": 1.5})
    left = risk_left_with_a_twin(tmp_path, town(mw=8), [row("A", 0, 1, 100)], profile=profile)
    assert left == pytest.approx(87_600 / 88.6**2, rel=0.1)


@pytest.mark.parametrize("as_of", ["2027-01-01", "2027-10-01"])
def test_a_successor_is_valued_in_the_place_of_the_unit_that_retires(as_of):
    option = gr.Option("renew", None, 1, year=2029, fleet=fleet(row("new", 0, 0.1, commissioned=2029)))
    found = gr.appraise(
        town(), [option], fleet=fleet(row("old", 0, retired=2029)), horizon_years=4, as_of=as_of
    )
    assert found.table["eens_saved_mwh_per_year"][0] == pytest.approx(90, rel=0.01)


def two_feeders(sections):
    """A long feeder with tiny loads, and one of two sections with 5 MW at its first. Its last switch is worth most."""
    net, rows = empty_net(1), []
    pp.create_ext_grid(net, 0)
    for count, load_mw in ((sections, 0.005), (2, 5)):
        start = 0
        for number in range(count):
            index = line(net, start, end := pp.create_bus(net, net.bus.vn_kv[0]))
            pp.create_switch(net, start, index, "l", type="LBS" if number else "CB")
            rows.append(row(f"L{index}", index, 0.1, 5))
            if load_mw < 1 or not number:
                pp.create_load(net, end, load_mw)
            start = end
    return net, rows


def test_switches_are_screened_for_a_load_that_comes_later():
    net, rows = two_feeders(21)
    rows = fleet(*rows, row("works", net.load.index[-1], 0, element="load", commissioned=2028))
    found = gr.appraise(
        net, remote_switch_cost=1, budget=1, fleet=rows, horizon_years=2, samples=500, **FROM_2027
    )
    assert found.table.query("chosen")["option"].tolist() == ["remote:switch:22"]


def test_options_that_each_add_a_whole_column_combine():
    (net, rows), options = two_feeders(3), []
    for index in (1, 4):
        changed = copy.deepcopy(net)
        changed.switch["remote"] = (changed.switch.index == index) | (changed.switch.type == "CB")
        options.append(gr.Option(f"switch {index}", changed, 1))
    assert gr.appraise(net, options, fleet=fleet(*rows), voll_per_mwh=1e4, **FROM_2027).table["chosen"].all()
