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
