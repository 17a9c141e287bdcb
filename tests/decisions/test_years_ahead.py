"""Assets that enter and leave service, and load that grows by year and by area."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridrisk as gr
from tests.support.studies import down, empty_net, fails, line

TERMS = {"as_of": "2026-01-01", "rel_error": 0.02}
Q = down(1, 10)


def assert_years(outlook, expected):
    value, error = outlook.table["eens_mwh_per_year"], outlook.table["eens_mwh_per_year_std_error"]
    assert np.all(np.abs(value - expected) <= 4 * error + 1e-6 * np.array(expected)) and np.all(
        error <= 0.05 * value.max()
    )


def test_a_unit_counts_from_its_commissioning_until_it_is_retired():
    net = empty_net(1)
    pp.create_load(net, 0, 90)
    for size_mw, dates in ((100, {"commissioned": 1980, "retired": 2029}), (95, {"commissioned": 2028})):
        unit = pp.create_gen(net, 0, 0, max_p_mw=size_mw, slack=True)
        gr.attach(net, "gen", unit, gr.Component(forced_outage_rate=0.05, repair_h=50, **dates))
    found = gr.outlook(net, 3, **TERMS)
    assert_years(found, 8760 * 90 * np.array([0.05, 0.05, 0.05**2, 0.05]))
    assert any(warning.code == "not_in_service" and "gen:1" in warning for warning in found.warnings)


def test_an_unbuilt_line_is_no_tie_and_ages_from_its_own_commissioning():
    net = empty_net(2)
    pp.create_ext_grid(net, 0), pp.create_load(net, 1, 10)
    fails(net, "line", line(net, 0, 1), retired=2028, switching_h=0)
    law = gr.Component(weibull_shape=2, weibull_scale_years=2, repair_h=10, commissioned=2027, switching_h=0)
    gr.attach(net, "line", line(net, 0, 1), law)
    found = gr.outlook(net, 3, out_of_service_ties=True, **TERMS)
    assert_years(found, 87600 * np.array([Q, 0, down(0.5, 10), down(1, 10)]))


def test_a_row_with_dates_alone_takes_the_generic_rate():
    net = empty_net(2)
    pp.create_ext_grid(net, 0), pp.create_load(net, 1, 10), line(net, 0, 1), line(net, 0, 1)
    fleet = pd.DataFrame([{"id": "A", "kind": "component", "element": "line", "index": 1, "retired": 2027}])
    both, one = gr.outlook(net, 1, fleet=fleet, defaults=True, **TERMS).table["eens_mwh_per_year"]
    net.line = net.line.drop(1)
    assert both < 0.01 * one and one == pytest.approx(
        gr.assess(net, **TERMS).indices["value"].iloc[0], rel=0.01
    )


def test_growth_by_year_and_by_area():
    net = empty_net(3)
    net.bus["zone"] = ["A", "A", "B"]
    pp.create_ext_grid(net, 0)
    for bus in (1, 2):
        pp.create_load(net, bus, 10 * bus), fails(net, "line", line(net, 0, bus))
    load = {"growth_percent_per_year": [10, 0, 5], "area_growth_percent_per_year": {"B": -50}}
    expected = 10 * np.array([1, 1.1, 1.1, 1.155, 1.21275]) + 20 * 0.5 ** np.arange(5)
    assert_years(gr.outlook(net, 4, load=load, **TERMS), 8760 * Q * expected)
    with pytest.raises(gr.InputError, match="area 'C'"):
        gr.outlook(net, 1, load={"area_growth_percent_per_year": {"C": 1}}, **TERMS)


def test_a_plan_spends_nothing_on_what_is_about_to_retire():
    net = empty_net(3)
    pp.create_ext_grid(net, 0), pp.create_load(net, 1, 10), pp.create_load(net, 2, 6)
    for bus, name, dates in (
        (1, "going", {"retired": 2027}),
        (1, "coming", {"commissioned": 2027}),
        (2, "staying", {}),
    ):
        new = {} if name == "coming" else {"new_failure_rate_per_year": 0.1}
        gr.attach(
            net,
            "line",
            line(net, 0, bus),
            gr.Component(failure_rate_per_year=1, repair_h=10, **new, **dates),
            id=name,
            cost=1,
        )
    found = gr.plan(net, 1, horizon_years=3, discount_percent_per_year=0, **TERMS)
    assert found.works["id"].tolist() == ["staying"]
    assert found.diagnostics["risk_without"] == pytest.approx(3 * 8760 * 16 * Q, rel=0.01)


@pytest.mark.parametrize(("retired", "pays"), [(2031, False), (2080, True)])
def test_a_replacement_must_pay_before_the_retirement(retired, pays):
    """It saves 900 a year, which is worth 4,000 over five years and 17,000 over fifty-four."""
    net = empty_net(2)
    pp.create_ext_grid(net, 0), pp.create_load(net, 1, 1)
    rates = {"failure_rate_per_year": 1, "new_failure_rate_per_year": 0.1, "failure_cost": 1000}
    gr.attach(net, "line", line(net, 0, 1), gr.Component(repair_h=1, retired=retired, **rates), cost=10_000)
    assert len(gr.plan(net, horizon_years=2, **TERMS).works) == pays
