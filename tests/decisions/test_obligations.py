"""What a plan must do or leave, and what it says of it."""

import pytest

import gridrisk as gr
from gridrisk.core.notes import Code
from tests.support.decisions import spur_breakers, spurs

WORN, SOUND = {"wear": 0.8}, {"wear": 0.2}


def planned(loads_mw, rows, budget, columns=None, **terms):
    return gr.plan(
        spurs(loads_mw), budget, **{"horizon_years": 2} | terms, **spur_breakers(*rows, **columns or {})
    )


def broken(found):
    return [str(warning) for warning in found.warnings if warning.code == Code.LIMIT_STAYS_BROKEN]


def test_the_fleet_requires_forbids_and_dates_works():
    rows = [
        WORN | {"forbid_work": "any"},
        SOUND | {"work_year": 2027},
        WORN,
        SOUND,
        WORN | {"require_work": "overhaul"},
    ]
    found = planned([50, 1, 30, 20, 1], rows, [140, 100], {"overhaul_cost": 40})
    works = found.works.set_index("id")
    assert works.at["Q1", "date"][:4] == "2027" and works.at["Q4", "action"] == "overhaul"
    assert works.at["Q2", "year"] == 1 and "requires it" in works.at["Q4", "reason"]
    assert found.left_out.set_index("id").at["Q0", "why"] == "forbidden by the fleet table"
    assert sorted([*works.index, *found.left_out["id"]]) == [f"Q{n}" for n in range(5)]
    rules = found.curve.query("resimulated and strategy != 'plan'")
    assert (rules["works"] >= 3).all() and (rules["spent"] <= 240).all()


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"work_year": 2040}, "row.*work_year.*years of spending"),
        ({"require_work": "replace", "forbid_work": "replace"}, "both required and forbidden"),
        ({"require_work": "overhaul"}, "overhaul_cost.*no price"),
        ({"require_work": "replace", "cost": 500}, "cannot pay"),
    ],
)
def test_a_requirement_that_cannot_be_met_is_refused(row, message):
    with pytest.raises(gr.InputError, match=message):
        planned([10, 10], [WORN | row, WORN], 100)


def test_a_limit_on_assets_goes_before_risk_and_what_stays_broken_is_named():
    found = planned([50, 1, 2], [SOUND, WORN, WORN], 100, limits={"wear": 0.7})
    assert found.works["id"].tolist() == ["Q2"] and "limit on wear" in found.works["reason"][0]
    (warning,) = broken(found)
    assert "Q1" in warning and "budget" in warning and "Q2" not in warning


def test_a_limit_on_an_index_is_kept_at_the_least_cost_or_said_to_stay_broken():
    """At this price nothing pays. Q0 alone brings EENS from about 41 MWh to 14, and both to 4."""
    rows, terms = [WORN, WORN], {"voll_per_mwh": 0.01}
    assert planned([40, 15], rows, None, **terms).works.empty
    kept = planned([40, 15], rows, None, limits={"eens_mwh_per_year": 20}, **terms)
    assert kept.works[["id", "year"]].to_numpy().tolist() == [["Q0", 1]] and not broken(kept)
    (warning,) = broken(planned([40, 15], rows, 100, limits={"eens_mwh_per_year": 8}))
    assert "EENS" in warning and "within the budget" in warning


def test_a_reason_names_the_reading_the_load_and_the_money():
    row = {"mechanical_wear": 0.1, "switching_wear": 0.9, "pressure_pu": 1, "insulation_pu": 1}
    (reason,) = planned([40], [row], 100, voll_per_mwh=100, currency="EUR").works["reason"]
    for words in (
        "90% of the switching life",
        "internal fault",
        "40 MW at Town 0",
        "price of 100 EUR",
        "net gain",
    ):
        assert words in reason


def test_a_new_breaker_is_not_replaced_before_a_spent_one():
    new = {"commissioned": "2025-12-01", "pressure_pu": 1, "insulation_pu": 1}
    spent = new | {"commissioned": "1975-01-01", "mechanical_wear": 0, "switching_wear": 1}
    assert planned([15, 15], [new, spent], 100).works["id"].tolist() == ["Q1"]


def test_what_one_pole_says_of_the_whole_breaker_holds_whichever_pole_is_worst():
    whole = {"require_work": "replace", "cost": 70, "failure_cost": 1000, "running_cost_per_year": 5}
    pole = {"id": "Q0", "index": 0, "cost": None}
    poles = [SOUND | pole | {"pole": "A"} | whole, WORN | pole | {"pole": "B"}]
    found, alone = (planned([10], rows, None, voll_per_mwh=0.01) for rows in (poles, [WORN | whole]))
    assert found.works[["id", "cost"]].to_numpy().tolist() == [["Q0", 70]]
    assert found.years["asset_cost_without"].tolist() == alone.years["asset_cost_without"].tolist()
    poles[1]["running_cost_per_year"] = 6
    with pytest.warns(UserWarning, match="Q0: the poles differ in running_cost_per_year,"):
        gr.list_fleet(spur_breakers(*poles)["fleet"])


def test_a_limit_that_needs_simulated_years_is_not_said_to_be_broken():
    limits = {"ens_cvar_mwh": 1e9, "eens_mwh_per_year": 1e9}
    found = planned([10], [WORN], 100, method="sequential", limits=limits)
    (warning,) = [str(each) for each in found.warnings if each.code == Code.LIMIT_UNSETTLED]
    assert "not held to the limit on ens_cvar_mwh" in warning and not broken(found)


def test_an_age_limit_is_kept_although_no_rate_improves():
    row = {"kind": "breaker", "failure_rate_per_year": 0.1, "repair_h": 10}
    found = planned([10, 10], [row, row | {"commissioned": 1950}], 500, limits={"age_years": 50})
    assert found.works["id"].tolist() == ["Q1"] and not broken(found)


def test_a_limit_on_asset_cost_is_kept_by_the_cheapest_work():
    """Upkeep is 2.1 a year. No work pays, and replacing Q1, which feeds next to nothing, is enough."""
    upkeep = {"running_cost_per_year": 1, "new_running_cost_per_year": 0}
    rows = [WORN | upkeep | {"cost": 500}, SOUND | upkeep, WORN | upkeep | {"running_cost_per_year": 0.1}]
    loads_mw, terms = [40, 1e-3, 40], {"voll_per_mwh": 0.01}
    assert planned(loads_mw, rows, None, **terms).works.empty
    kept = planned(loads_mw, rows, None, limits={"asset_cost_per_year": 1.5}, **terms)
    assert kept.works[["id", "year"]].to_numpy().tolist() == [["Q1", 1]] and not broken(kept)
    assert kept.years["asset_cost_with"].tolist() == pytest.approx([1.1, 1.1])
