"""Circuits that fail together: by a log, by the beta-factor model, or not at all."""

import re
from datetime import datetime, timedelta

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridrisk as gr
from gridrisk.fleet.circuits import Circuits
from gridrisk.fleet.conditions import conditions_of
from gridrisk.inputs.gather import gather
from tests.support.logs import YEARS, lines, logged, row, said, star, steady, updates_of
from tests.support.studies import assert_near, down

EENS = "eens_mwh_per_year"
TOWERS = [
    {"id": f"tower {n}", "kind": "common_mode", "members": f"line:{2 * n} line:{2 * n + 1}"}
    | {"failure_rate_per_year": 0.5, "repair_h": 6}
    for n in range(4)
]


@pytest.fixture(scope="module")
def net():
    return star(4, circuits=2)


def twin_trips(late_minutes=0, hours=(6, 6), name="L{}".format):
    """Each circuit has 20 outages, 5 of them with its twin: the four loads lose 2 MWh a year for each joint hour."""
    rows = []
    for n, k in np.ndindex(8, 20):
        is_joint, day = k % 4 == 0, 180 * k + 10 * (n // 2)
        day += n % 2 * (late_minutes / 1440 if is_joint else 3)
        rows.append(row(name(n), day, hours[n % 2] if is_joint else 6, "Lightning"))
    return rows


def joint_hours_per_year(inputs):
    joint = inputs.tables["joint_trips"]
    return joint["rate_per_year"] @ joint["repair_h"]


def test_simultaneous_trips_make_common_modes_and_the_result_lists_them(tmp_path, net):
    result = gr.assess(net, **logged(tmp_path, lines(8), twin_trips()), samples=2000)
    assert_near(result, EENS, 12, rel=0.03)
    joint, updates = result.tables["joint_trips"], updates_of(result)
    assert joint["members"].tolist() == ["L0 + L1", "L2 + L3", "L4 + L5", "L6 + L7"]
    assert joint["trips"].tolist() == [5] * 4
    total = updates["rate_after_per_year"] + updates["joint_rate_per_year"]
    assert total.tolist() == pytest.approx([2] * 8, rel=0.02)
    assert [warning.code for warning in result.warnings] == ["joint_trips_found"]
    result.save(tmp_path / "out")
    assert "bears the model out, but for joint trips" in (tmp_path / "out/report.html").read_text("utf-8")


@pytest.mark.parametrize(("towers", "late_minutes"), [(0, 1), (0, 3), (1, 0), (1, 60), (4, 0), (4, 3)])
def test_the_hours_out_together_are_the_logs_whatever_is_declared(tmp_path, net, towers, late_minutes):
    fleet = lines(8, rate=1.5) + TOWERS[:towers]
    inputs = gather(net, **logged(tmp_path, fleet, twin_trips(late_minutes)))
    assert joint_hours_per_year(inputs) == pytest.approx(2 * (6 - late_minutes / 60), rel=0.05)
    assert sorted(inputs.tables["joint_trips"]["source"]) == ["fleet"] * towers + ["log"] * (4 - towers)


def test_a_joint_trip_ends_when_one_is_back_and_no_hour_is_lost(tmp_path, net):
    inputs = gather(net, **logged(tmp_path, lines(8), twin_trips(hours=(3, 30))))
    assert joint_hours_per_year(inputs) == pytest.approx(6, rel=0.03)
    own = updates_of(inputs)
    circuit_h = own["rate_after_per_year"] @ own["repair_after_h"] + 2 * joint_hours_per_year(inputs)
    assert circuit_h == pytest.approx((120 * 6 + 20 * 33) / YEARS, rel=0.03)


def test_a_log_overrules_generic_rates_that_are_far_too_low(tmp_path, net):
    inputs = gather(net, **logged(tmp_path, None, twin_trips(name="line:{}".format)))
    assert joint_hours_per_year(inputs) == pytest.approx(12, rel=0.07)


def test_like_pairs_share_a_single_joint_trip(tmp_path, net):
    rows = [each for n, each in enumerate(twin_trips()) if n % 4 or n in (0, 20)]
    rates = gather(net, **logged(tmp_path, lines(8), rows)).tables["joint_trips"]["rate_per_year"]
    assert rates.sum() == pytest.approx(1 / YEARS, rel=0.05)
    assert rates.min() > rates.max() / 2


def test_chance_coincidences_make_no_common_mode(tmp_path, net):
    """With dates alone, or long repairs, independent twins often seem to be out together."""
    rng = np.random.default_rng(3)
    rows = [row(f"L{n}", day, 40) for n in range(8) for day in rng.uniform(0, 3650, 100)]
    for own in (rows, [(name, start.date(), end.date(), cause) for name, start, end, cause in rows]):
        inputs = gather(net, **logged(tmp_path, lines(8, 10, 40), own))
        assert "joint_trips" not in inputs.tables
    assert "give finer times" in said(inputs, "independence_assumed")


def test_joint_trips_that_reclose_are_reported(tmp_path, net):
    inputs = gather(net, **logged(tmp_path, lines(8), twin_trips(hours=(0, 0))))
    assert "20 times parallel circuits tripped together" in said(inputs, "records_mended")


def test_a_row_for_the_common_mode_stands_for_its_members_rows(tmp_path, net):
    _, start, end, cause = (rows := twin_trips())[0]
    rows.append(("tower 0", start + timedelta(minutes=1), end, cause))
    inputs = gather(net, **logged(tmp_path, lines(8, rate=1.5) + TOWERS, rows))
    assert updates_of(inputs)["failures"].tolist() == [15] * 8 + [5] * 4


@pytest.mark.parametrize("is_one_element", [False, True])
def test_the_beta_factor_model_equals_its_closed_form(is_one_element):
    net, fleet = (star(1, parallel=2), lines(1, units=2)) if is_one_element else (star(1, 2), lines(2))
    result = gr.assess(net, fleet=pd.DataFrame(fleet), dependence={"parallel_share": 0.15}, samples=2000)
    assert_near(result, EENS, 8760 * (1 - (1 - down(0.3, 6)) * (1 - down(1.7, 6) ** 2)), rel=1e-4)


def test_the_beta_factor_model_keeps_each_total_and_no_work_removes_the_joint_part():
    fleet = lines(2, new_failure_rate_per_year=1.0)
    fleet[1] |= {"failure_rate_per_year": 3.0, "external_rate_per_year": 1.0}
    inputs = gather(star(1, 2), fleet=pd.DataFrame(fleet), dependence={"parallel_share": 0.2})
    assert [each.failure_rate_per_year for each in inputs.conditions] == pytest.approx([1.4, 3.4, 0.6])
    all_new = {asset.id: (1.0, 0.0) for asset in inputs.assets}
    renewed = conditions_of(inputs.assets, inputs.net, inputs.study.as_of, restorations=all_new)
    assert [each.failure_rate_per_year for each in renewed] == pytest.approx([0.4, 1.4, 0.6])


def test_a_declared_common_mode_goes_before_the_share(net):
    inputs = gather(net, fleet=pd.DataFrame(lines(8) + TOWERS[:3]), dependence={"parallel_share": 0.15})
    assert [asset.id for asset in inputs.assets[11:]] == ["joint:L6+L7"]


def test_assumed_independence_is_said_with_what_a_typical_share_adds(net):
    def warning(fleet, **settings):
        return said(
            gr.assess(net, fleet=pd.DataFrame(fleet), samples=500, **settings), "independence_assumed"
        )

    added_mwh = float(re.search(r"add about ([\d.]+)", warning(lines(8)))[1])
    assert added_mwh == pytest.approx(4 * 0.15 * 2 * 6, rel=0.01)
    assert not warning(lines(8), dependence={"parallel_share": 0})
    assert not warning(lines(8) + TOWERS)


@pytest.mark.parametrize(
    ("towers", "settings"), [([], {}), (TOWERS, {}), ([], {"dependence": {"parallel_share": 0.25}})]
)
def test_joint_trips_are_set_against_the_years_in_which_the_circuits_served(tmp_path, net, towers, settings):
    rows = [each for each in twin_trips() if each[1] >= datetime(2021, 10, 1)]
    inputs = gather(net, **logged(tmp_path, lines(8, commissioned="2021-10-01") + towers, rows), **settings)
    joint = inputs.tables["joint_trips"]
    assert joint["rate_per_year"].sum() == pytest.approx(8 / 4.25, rel=0.05)


@pytest.mark.parametrize("towers", [[], TOWERS])
def test_a_new_part_of_an_old_circuit_leaves_its_joint_trips_the_whole_period(tmp_path, net, towers):
    parts = [each | {"id": f"cable {each['id']}"} for each in lines(8, rate=0.01, commissioned="2025-01-01")]
    joint = gather(net, **logged(tmp_path, lines(8) + parts + towers, twin_trips())).tables["joint_trips"]
    assert joint["rate_per_year"].sum() == pytest.approx(20 / YEARS, rel=0.05)


def test_rows_with_a_date_alone_among_timed_ones_do_not_trip_together(tmp_path, net):
    rng = np.random.default_rng(3)
    rows = [row(f"L{n}", minute / 1440, 2) for n in range(8) for minute in rng.integers(0, 5_200_000, 60)]
    rows = [(a, s.date(), e.date(), c) if s.year < 2019 else (a, s, e, c) for a, s, e, c in rows]
    assert len({(a, s) for a, s, *_ in rows}) > len({s for _, s, *_ in rows}) + 3
    assert "joint_trips" not in gather(net, **logged(tmp_path, lines(8, rate=6), rows)).tables
    rows += [row(f"L{n}", day, 2) for n in (0, 1) for day in (2000, 2500, 3000)]
    joint = gather(net, **logged(tmp_path, lines(8, rate=6), rows)).tables["joint_trips"]
    assert joint["trips"].tolist() == [3, 0, 0, 0]


def test_a_large_trip_that_is_restored_in_stages_keeps_its_hours(tmp_path):
    rng = np.random.default_rng(4)
    rows = [row(f"L{k % 12}", 30 * k, rng.lognormal(1, 1.5)) for k in range(120)]
    storm = [row(f"L{n}", 1005, 0.5 + 0.1 * n) for n in range(12)]
    joint = gather(star(12), **logged(tmp_path, lines(12, rate=1), rows + storm)).tables["joint_trips"]
    hours = joint["rate_per_year"] * joint["repair_h"] @ (joint["members"].str.count("L"))
    assert hours == pytest.approx((sum(0.5 + 0.1 * n for n in range(12)) - 0.1) / YEARS, rel=0.15)


@pytest.mark.parametrize("has_log", [False, True])
def test_failures_that_become_joint_are_still_paid_for(tmp_path, net, has_log):
    fleet = [each | {"failure_cost": 100.0 * (1 + n % 2)} for n, each in enumerate(lines(8))]
    share = {"fleet": pd.DataFrame(fleet), "dependence": {"parallel_share": 0.5}}
    result = gr.assess(net, **logged(tmp_path, fleet, twin_trips()) if has_log else share, samples=200)
    assert result.indices.loc["asset_cost_per_year", "value"] == pytest.approx(4 * 2 * 300, rel=0.02)


def test_independence_is_said_of_the_lines_that_no_share_and_no_log_speaks_for(tmp_path, net):
    def added_mwh(**settings):
        warning = said(gr.assess(net, samples=200, **settings), "independence_assumed")
        return float(re.search(r"add about ([\d.]+)", warning)[1])

    of_trafos = {"parallel_share": 0.15, "elements": ["trafo"]}
    assert added_mwh(fleet=pd.DataFrame(lines(8)), dependence=of_trafos) == pytest.approx(7.2, rel=0.01)
    fleet = lines(6) + lines(8, rate_group="not logged")[6:]
    assert added_mwh(**logged(tmp_path, fleet, steady(6))) == pytest.approx(1.8, rel=0.01)


def test_a_substation_shows_by_its_branches_and_a_bus_by_its_own():
    net = star(3)
    pp.create_switch(net, 1, 2, "b")
    modes = [TOWERS[0] | {"id": members, "members": members} for members in ("substation:1", "bus:1")]
    inputs = gather(net, fleet=pd.DataFrame(lines(3) + modes))
    shown = Circuits(net, inputs.assets, inputs.conditions).common_modes
    assert shown == {3: {("line", 0), ("line", 1)}, 4: {("line", 0)}}


def test_joint_trips_of_only_some_units_are_reported(tmp_path):
    rows = twin_trips(name=lambda n: f"L{n // 2}")
    inputs = gather(star(4, parallel=3), **logged(tmp_path, lines(4, units=3), rows))
    assert "20 times parallel circuits tripped together" in said(inputs, "independence_assumed")
