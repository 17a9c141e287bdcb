"""`asset_cost_per_year` by hand, and the same wherever it stands."""

import pandapower as pp
import pandas as pd
import pytest

import gridrisk as gr
from gridrisk.core.notes import Code
from tests.support.decisions import AS_OF, spur_breakers, spurs

COST = "asset_cost_per_year"
PLAIN = {"kind": "breaker", "repair_h": 10, "failure_rate_per_year": 0.2, "new_failure_rate_per_year": 0.05}
ROWS = [
    PLAIN | {"failure_cost": 1000, "running_cost_per_year": 70, "new_running_cost_per_year": 30},
    PLAIN | {"sf6_kg": 100, "sf6_leak_kg_per_year": 4},
]
TODAY, RENEWED = 0.2 * 1000 + 70 + 4 * 25, 0.05 * 1000 + 30 + 0.5 * 25


def test_runs_assets_comparisons_outlooks_and_plans_agree():
    net, settings = spurs([10, 10]), spur_breakers(*ROWS) | {"sf6_cost_per_kg": 25, "voll_per_mwh": 5}
    run = gr.assess(net, **settings)
    assert run.indices.loc[COST, ["value", "std_error"]].tolist() == pytest.approx([TODAY, 0])
    assert run.assets.set_index("id")[COST].to_dict() == pytest.approx({"Q0": 270, "Q1": 100})
    assert run.indices.at["cost_per_year", "value"] == pytest.approx(
        5 * run.indices.at["eens_mwh_per_year", "value"]
    )
    row = gr.compare(net, replace=["Q0", "Q1"], **settings).table.loc[COST]
    assert row[["a", "b", "difference_std_error"]].tolist() == pytest.approx([TODAY, RENEWED, 0])
    assert gr.outlook(net, 1, **settings).table[COST].tolist() == pytest.approx([TODAY] * 2)
    plan = gr.plan(net, 200, horizon_years=1, discount_percent_per_year=0, **settings)
    assert plan.years.loc[0, ["asset_cost_without", "asset_cost_with"]].tolist() == pytest.approx(
        [TODAY, RENEWED]
    )
    assert plan.works["asset_cost_saved"].sum() == pytest.approx(TODAY - RENEWED)


def test_a_leak_with_no_price_is_named_and_a_fleet_with_no_prices_has_no_index():
    run = gr.assess(spurs([10]), **spur_breakers(ROWS[1]))
    assert COST not in run.indices.index and Code.COST_UNPRICED in {warning.code for warning in run.warnings}
    with pytest.raises(gr.InputError, match="failure_cost"):
        gr.assess(spurs([10]), limits={COST: 1}, **spur_breakers(ROWS[1]))


def test_a_health_index_pays_for_failures_that_force_no_outage():
    """CNAIM's curve for a score of 9, with the constants of a 33 kV oil cable, of 2 km."""
    net = spurs([10])
    row = {
        "id": "T",
        "kind": "health_index",
        "type": "33kV UG Cable (Oil)",
        "health_score": 9,
        "failure_cost": 6000,
    }
    line = pp.create_line_from_parameters(net, 0, 1, 2, 0.1, 0.4, 9, 5)
    fleet = pd.DataFrame(
        [row | {"element": "line", "index": line, "commissioned": 1960, "external_rate_per_year": 0}]
    )
    x = 1.087 * 9
    run = gr.assess(net, fleet=fleet, as_of=AS_OF, defaults=False, samples=500)
    assert run.indices.at[COST, "value"] == pytest.approx(
        6000 * 2 * 0.020944 * (1 + x + x**2 / 2 + x**3 / 6), rel=1e-3
    )


def test_a_leak_from_an_unknown_charge_of_gas_is_listed_as_assumed():
    rows = {"wear": 0.5, "sf6_leak_kg_per_year": 5}, {"wear": 0.5, "sf6_leak_kg_per_year": 5, "sf6_kg": 100}
    assumed = gr.list_fleet(spur_breakers(*rows)["fleet"]).set_index("id")["assumed"]
    assert "sf6_kg" in assumed["Q0"] and "sf6_kg" not in assumed["Q1"]
