"""Energy budgets and reservoirs follow the calendar alike in periods and in the course of an outage."""

import pandapower as pp
import pandas as pd
import pytest

import gridrisk as gr
from gridrisk.studies.outage import outage_timeline
from tests.support.studies import empty_net, fails

BY_MONTH = {"period": "month", "budget_mwh": [240, 0, 240, *[0] * 9]}


def backed_by_hydro(repair_h=12):
    """A load of 10 MW has the unit T, and the limited unit H in reserve."""
    net = empty_net(1)
    for name in ("T", "H"):
        pp.create_gen(net, 0, 10, max_p_mw=10, slack=name == "T", name=name)
    pp.create_load(net, 0, 10)
    fails(net, "gen", 0, 1e-6, repair_h, id="T")
    return net


def flat(start, hours=8760):
    return {"profile": pd.DataFrame({"time": pd.date_range(start, periods=hours, freq="h"), "factor": 1.0})}


def lost_in_work_mwh(hours, limit, **settings):
    limits, out = [{"unit": "H", **limit}], {"T": [0, hours]}
    found = gr.assess_period(backed_by_hydro(), hours, out=out, energy_limit=limits, samples=20, **settings)
    return found.indices.value["ens_mwh"]


@pytest.mark.parametrize("profile", [{}, flat("2024-01-01", 8784)])
@pytest.mark.parametrize(
    ("start", "hours", "limit", "lost_mwh"),
    [
        ("2024-01-01", 48, {"period": "week", "budget_mwh": 20}, 460),
        ("2024-01-01", 240, {"period": "week", "budget_mwh": 20}, 2360),
        ("2024-07-10", 24, BY_MONTH, 240),
        ("2024-03-31", 24, BY_MONTH, 0),
        ("2024-01-31 18:00", 24, BY_MONTH, 180),
        ("2024-12-31", 48, {"period": "year", "budget_mwh": 240}, 0),
        ("2024-04-20", 96, {"period": "month", "inflow_mw": 1}, 960 - 720),
    ],
)
def test_a_period_has_the_whole_budget_of_each_week_or_month_that_it_touches(
    start, hours, limit, lost_mwh, profile
):
    assert lost_in_work_mwh(hours, limit, start=start, **profile) == pytest.approx(lost_mwh, abs=1e-3)


def test_an_hour_of_the_year_tells_the_month_without_a_profile():
    assert lost_in_work_mwh(24, BY_MONTH, start=31 * 24) == pytest.approx(240)


@pytest.mark.parametrize(
    ("repair_h", "hour", "limit", "lost_mwh"),
    [
        (12, 18, {"period": "day", "budget_mwh": 50}, 20),
        (48, 144, {"period": "week", "budget_mwh": 240}, 0),
        (10_000, 0, {"reservoir_mwh": 5000}, 95_000),
    ],
)
def test_an_outage_loses_the_same_by_its_stages_and_over_the_profile(repair_h, hour, limit, lost_mwh):
    settings = {"method": "sequential", "energy_limit": [{"unit": "H", **limit}], **flat("2023-01-01")}
    found = outage_timeline(backed_by_hydro(repair_h), ["T"], hour=hour, **settings)
    by_stages = sum((each.end_h - each.start_h) * sum(each.lost_mw.values()) for each in found.intervals)
    assert (found.ens_mwh, by_stages) == pytest.approx((lost_mwh, lost_mwh), abs=1e-3)


@pytest.mark.parametrize("start", ["2022-10-01 06:00", "2022-10-15"])
def test_a_year_that_starts_within_a_month_has_twelve_budgets(start):
    net = backed_by_hydro()
    net.gen.loc[0, "max_p_mw"] = 5
    limit = {"unit": "H", "period": "month", "budget_mwh": 500}
    found = gr.assess(net, method="sequential", energy_limit=[limit], samples=2, **flat(start))
    assert found.indices.value["eens_mwh_per_year"] == pytest.approx(5 * 8760 - 12 * 500)


def test_the_course_of_an_outage_is_told_at_the_forecast_load():
    net = backed_by_hydro()
    net.gen.loc[1, "max_p_mw"] = 4
    found = outage_timeline(net, ["T"], hour=10, load={"uncertainty_percent": 10}, **flat("2023-01-01"))
    assert found.ens_mwh == pytest.approx(12 * 6)


@pytest.mark.parametrize(("start", "is_split"), [("2023-07-01", False), ("2023-07-16", True)])
def test_a_run_says_if_a_split_month_has_its_hours_twice(start, is_split):
    limit = {"unit": "H", "period": "month", "hours": 10}
    found = gr.assess(backed_by_hydro(), method="sequential", energy_limit=[limit], samples=2, **flat(start))
    assert any("begins within a month" in note for note in found.assumptions) == is_split
