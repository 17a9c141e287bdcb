"""The value of a missing reading, against every outcome of it and every plan."""

from itertools import combinations

import numpy as np
import pytest

import gridrisk as gr
from gridrisk.inputs.gather import gather
from tests.support.decisions import AS_OF, spur_breakers, spurs

SOUND = {"mechanical_wear": 0.1, "switching_wear": 0.15, "pressure_pu": 0.98, "insulation_pu": 0.95}
ROWS = [
    SOUND | {"switching_wear": None},
    SOUND | {"switching_wear": 0.2},
    SOUND | {"mechanical_wear": 0.7, "switching_wear": 0.9},
    SOUND | {"mechanical_wear": None},
]
LOADS_MW = np.array([20, 20, 20, 0.5])
ONE_YEAR = {"horizon_years": 1, "discount_percent_per_year": 0}


def saved_mwh(device, load_mw):
    old, new = (device.condition(gr.Service(AS_OF, 0.5, part)).failure_rate_per_year for part in (0, 1))
    return (old - new) * (0.25 * 72 + 0.35 * 8) * load_mw


def test_the_value_is_that_of_enumeration():
    net, settings = spurs(LOADS_MW), spur_breakers(*ROWS)
    devices = [asset.equipment for asset in gather(net, **settings).assets]
    usual = np.array([saved_mwh(*pair) for pair in zip(devices, LOADS_MW, strict=True)])
    found = gr.plan(net, 200, **ONE_YEAR, **settings).inspections.set_index("id")
    for number in (0, 3):
        ((reading, outcomes),) = devices[number]._possible_readings(gr.Service(AS_OF)).items()
        saved = np.tile(usual, (len(outcomes), 1))
        saved[:, number] = [saved_mwh(outcome.device, LOADS_MW[number]) for outcome in outcomes]
        by_plan = np.array([saved[:, pair].sum(axis=1) for pair in combinations(range(4), 2)])
        chance = np.array([outcome.probability for outcome in outcomes])
        exact = by_plan.max(axis=0) @ chance - (by_plan @ chance).max()
        assert found.at[f"Q{number}", "reading"] == reading
        assert found.at[f"Q{number}", "value"] == pytest.approx(exact, rel=1e-3, abs=1e-12)
    assert found.at["Q0", "value"] > 0 == found.at["Q3", "value"]


def test_with_no_budget_a_reading_is_worth_the_mistakes_that_it_spares():
    """Each outcome is planned afresh as if it had been read, and so is the plan that must replace, or may not."""
    net, terms = spurs([20]), {"voll_per_mwh": 1000, "horizon_years": 1}
    settings = spur_breakers(ROWS[0], cost=70_000)
    found = gr.plan(net, **terms, **settings)
    (outcomes,) = gather(net, **settings).assets[0].equipment._possible_readings(gr.Service(AS_OF)).values()
    rows = [SOUND | {"switching_wear": outcome.device.switching_wear} for outcome in outcomes]
    forced = gr.plan(
        spurs([20] * len(rows)), **terms, **spur_breakers(*rows, cost=70_000, require_work="replace")
    )
    benefit = forced.works.sort_values("index")["net_benefit"].to_numpy()
    chance = np.array([outcome.probability for outcome in outcomes])
    exact = np.maximum(benefit, 0) @ chance - max(benefit @ chance, 0)
    assert exact > 0 and found.inspections["value"][0] == pytest.approx(exact, rel=0.01)


def test_no_reading_matters_where_all_is_replaced_anyway_and_the_worst_case_has_none():
    assert not gr.plan(spurs(LOADS_MW), 400, **ONE_YEAR, **spur_breakers(*ROWS)).inspections["value"].any()
    worst = gr.plan(spurs(LOADS_MW), 200, **ONE_YEAR, **spur_breakers(*ROWS, missing_readings="worst"))
    assert worst.inspections.empty and "Q0" in worst.works["id"].tolist()


def test_a_plan_names_the_simplifications_that_bear_on_it():
    for row, has_gap in ((ROWS[0], True), (ROWS[1], False)):
        said = " ".join(gr.plan(spurs([20]), 100, **ONE_YEAR, **spur_breakers(row)).assumptions)
        assert "wear is held at today's" in said and ("worst pole alone" in said) == has_gap
