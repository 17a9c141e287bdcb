import pandapower as pp
import pandapower.networks as pn
import pytest

import gridrisk as gr
from gridrisk.decisions.forecast import outlook
from gridrisk.decisions.planning import plan
from tests.support.stability import THREE_PHASE, one_machine

PRICE = 1e6


def weak_net():
    """Clearing takes so long that every fault of a line costs stability, and none costs load."""
    net = one_machine()
    ageing = gr.Component(failure_rate_per_year=2, ageing_percent_per_year=10, commissioned=2016, repair_h=10)
    gr.attach(net, "line", 1, ageing, id="Old", cost=10)
    pp.create_load(net, 2, 1.0)
    return net


SETTINGS = {
    "as_of": "2026-01-01",
    "samples": 5000,
    "stability": THREE_PHASE
    | {"cost_per_event": PRICE, "clearing_s": 3, "backup_clearing_s": 3, "clearing_cv": 0},
}


def assert_near(figures, name, expected):
    assert abs(figures[name] - expected) <= 4 * figures[f"{name}_std_error"] <= 0.1 * expected


@pytest.mark.parametrize("voll_per_mwh", [None, 1000])
def test_a_plan_counts_the_instability_that_it_averts(voll_per_mwh):
    terms = {"horizon_years": 2, "discount_percent_per_year": 0}
    found = plan(weak_net(), 10, voll_per_mwh=voll_per_mwh, **terms, **SETTINGS)
    averted = sum(2 * 1.1**middle * (1 - 1.1**-10) for middle in (0.5, 1.5))
    assert found.works["id"].tolist() == ["Old"]
    assert_near(found.diagnostics, "risk_removed", PRICE * averted)
    assert_near(found.works.iloc[0], "risk_removed_alone", PRICE * averted)
    assert any("no price" in warning for warning in found.warnings) == (voll_per_mwh is None)


def test_an_outlook_adds_its_cost():
    table = outlook(weak_net(), 2, voll_per_mwh=1000, **SETTINGS).table
    for year, row in table.iterrows():
        events = 1 + 2 * 1.1**year
        assert_near(row, "instability_per_year", events)
        assert_near(row, "cost_per_year", PRICE * events)
        assert_near(row, "cost_per_year_rise", PRICE * (events - 3))


def test_todays_cost_in_a_saved_plan_or_outlook_includes_instability(tmp_path):
    net = pn.case9()
    for index in (1, 2, 4, 5, 7, 8):
        line = gr.Component(failure_rate_per_year=0.5, repair_h=10, new_failure_rate_per_year=0.1)
        gr.attach(net, "line", index, line, cost=1)
    stability = {"cost_per_event": 1e6, "clearing_s": 0.3, "backup_clearing_s": 0.5, "outlook_years": 1}
    settings = {"voll_per_mwh": 1000, "samples": 4000, "stability": stability}
    today = gr.assess(net, **settings).indices.value
    assert today["cost_per_year"] > 5 * 1000 * today["eens_mwh_per_year"]
    for found in (gr.outlook(net, years=1, **settings), gr.plan(net, budget=1, horizon_years=2, **settings)):
        found.save(tmp_path / "saved")
        assert gr.load_result(tmp_path / "saved").indices.value["cost_per_year"] == pytest.approx(
            today["cost_per_year"]
        )


def test_instability_after_the_horizon_counts_in_a_works_value():
    """The price is more than two years of averted losses, and less than five."""
    net, works = weak_net(), []
    net.gridrisk_assets["cost"] = 5 * PRICE
    for horizon_years in (2, 5):
        works.append(plan(net, years=1, horizon_years=horizon_years, **SETTINGS).works)
    assert [each["id"].tolist() for each in works] == [["Old"], ["Old"]]
    assert works[0]["risk_removed_in_plan"][0] < 5 * PRICE < works[1]["risk_removed_in_plan"][0]
