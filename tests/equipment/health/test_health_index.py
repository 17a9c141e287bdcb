"""Published values are from CNAIM 2.1 (6.7.2 and appendix F.1), and from the tests of Utiligize's R package."""

import math
from datetime import date

import pandapower as pp
import pandas as pd
import pytest

import gridrisk as gr
from gridrisk.equipment.health import method
from tests.support.registers import message_of, small_net
from tests.support.studies import assert_near, down

TODAY = date(2026, 1, 1)
SITE = {"coast_km": 5, "altitude_m": 100, "corrosion_index": 3, "indoors": False}
EXAMPLE_4 = SITE | {"utilisation_percent": 50, "taps_per_day": 5, "normal_life_years": 60}
GASES = ("hydrogen_ppm", "methane_ppm", "ethylene_ppm", "ethane_ppm", "acetylene_ppm")


def condition(type, age, as_of=TODAY, years_ahead=0.0, **columns):
    device = gr.HealthIndex(type=type, commissioned=as_of.year - age, **columns)
    return device.condition(gr.Service(as_of, years_ahead, length_km=1.0))


def score(*arguments, **columns):
    return condition(*arguments, **columns).details["health_score"]


def published(value):
    return pytest.approx(value, rel=1e-3)


def test_factors_combine_as_published():
    assert method.combined([1.2, 1.0, 1.1, 1.02, 0.9], 4, 2) == published(1.26)
    assert method.combined([1, 1, 0.8, 1, 0.9], 4, 2) == published(0.75)


@pytest.mark.parametrize(
    ("age", "factor", "collar", "today", "later", "rate", "later_rate"),
    [
        (1, 1, 0.5, 0.52962, 0.7062, 0.00827, 0.00827),
        (50, 1, 0.5, 5.5, 6.4534, 0.01753, 0.02614),
        (25, 1.4, 5.5, 5.5, 7.57208, 0.01753, 0.03945),
    ],
)
def test_the_formulas_on_the_published_steel_pole(age, factor, collar, today, later, rate, later_rate):
    found = method.scored(age, 50 / 1.2, [method.Modifier("condition", factor, collar)], 2)
    assert (found.value, found.after(5)) == published((today, later))
    assert [method.failure_rate(0.00029, found.after(years)) for years in (0, 5)] == published(
        [rate, later_rate]
    )
    assert age != 25 or found.by_age * factor == published(2.95076)


def test_the_published_transformer():
    assert method.location_factor("transformer", False, 5, 100, 3) == published(1.1)
    assert score("33kV Transformer (GM)", 40, **EXAMPLE_4) == published(2.90174)
    tap_changer_is_worse = EXAMPLE_4 | {"normal_life_years": 300}
    assert score("33kV Transformer (GM)", 40, **tap_changer_is_worse) == published(2.43382)
    assert method.gas_score([10, 10, 10, 10, 5]) == 240
    oil = {"moisture_ppm": 15, "acidity_mg_koh_g": 0.2, "breakdown_kv": 25}
    gases = dict(zip(GASES, (50, 25, 25, 25, 10), strict=True), previous_dga_score=240)
    found = condition("33kV Transformer (GM)", 40, **EXAMPLE_4, **oil, **gases)
    assert (found.details["dga_score"], found.details["health_score"]) == (1040, 5.5)
    assert "oil test" in found.reason
    factors = [
        method.oil_modifier("ehv", list(oil.values())).factor,
        method.gas_modifier("ehv", 1040, 240).factor,
    ]
    assert factors == [1.2, 1.5] and 2.90174 * method.combined(factors, 4) == published(4.7395)
    assert method.oil_modifier("hv", [15, 0.15, 30]).factor == 1.4


def test_the_scores_of_an_independent_implementation():
    assert score("66kV Transformer (GM)", 43, date(2023, 1, 1)) == published(3.931585)
    assert score("132kV CB (Air Insulated Busbars)(ID)(GM)", 10) == published(0.72363)
    cable = {"utilisation_percent": 80, "voltage_percent": 60, "subtype": "Lead sheath - Copper conductor"}
    assert score("132kV UG Cable (Non Pressurised)", 50, **cable) == published(1.86955)
    idle = cable | {"utilisation_percent": 10, "voltage_percent": 10}
    assert score("33kV UG Cable (Oil)", 40, **idle) == published(1.385358)
    conductor = condition("66kV OHL (Tower Line) Conductor", 30, health_score=5.5)
    assert conductor.failure_rate_per_year == published(0.00484)


def test_only_failures_that_force_an_outage_count():
    assert condition("33kV Transformer (GM)", 5).failure_rate_per_year == published(0.01294 * 0.55)
    oil_cable = condition("33kV UG Cable (Oil)", 5)
    assert oil_cable.failure_rate_per_year == pytest.approx(oil_cable.details["cnaim_rate_per_year"] / 1000)
    assert "external_rate_per_year" in oil_cable.warnings[0]


def test_old_readings_age_and_work_restores():
    worn = {"furfural_ppm": 5, "inspected": "2021-01-01"}
    then = 2.33 * 5**0.68
    assert score("132kV Transformer (GM)", 30, **worn) == published(then * math.exp(0.0959 * 5 / 1.5))
    device = gr.HealthIndex(type="132kV Transformer (GM)", commissioned=1996, furfural_ppm=5)
    after = [
        device.condition(gr.Service(TODAY, restored=part)).details["health_score"] for part in (0, 0.5, 1)
    ]
    assert after == published([then, math.sqrt(then * 0.5), 0.5])


def test_it_joins_a_study_with_its_outside_causes():
    net = small_net()
    net.sgen["in_service"] = False
    device = gr.HealthIndex(health_score=8, repair_h=100, switching_h=0, external_rate_per_year=0.02)
    net.bus.loc[0, "vn_kv"] = net.trafo.loc[0, "vn_hv_kv"] = 132
    gr.attach(net, "trafo", 0, device, id="T1")
    x = 1.087 * 8
    rate, new_rate = (0.000454 * 0.55 * curve + 0.02 for curve in (1 + x + x**2 / 2 + x**3 / 6, 28.5))
    result = gr.assess(pp.from_json_string(pp.to_json(net)))
    assert_near(result, "eens_mwh_per_year", 2.2 * 8760 * down(rate, 100), rel=1e-6)
    saved = result.assets.set_index("id").at["T1", "eens_saved_by_replacement_mwh_per_year"]
    assert saved == published(2.2 * 8760 * (down(rate, 100) - down(new_rate, 100)))


def test_what_is_outside_the_method_is_refused_or_flagged():
    def fleet(**cells):
        row = {"id": "A", "kind": "health_index", "element": "trafo", "index": 0, "commissioned": 1990}
        return pd.DataFrame([row | cells])

    net = small_net()
    assert "no asset class" in message_of(gr.assess, net, fleet=fleet(type="400kV Transformer"))
    assert "cannot sit on a trafo" in message_of(gr.assess, net, fleet=fleet(type="33kV RMU"))
    assert any("not meant" in text for text in gr.assess(net, fleet=fleet(type="33kV Transformer")).warnings)
    net.bus.loc[0, "vn_kv"] = net.trafo.loc[0, "vn_hv_kv"] = 400
    assert "400 kV" in message_of(gr.assess, net, fleet=fleet())
