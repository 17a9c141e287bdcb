"""Mechanical tap changers against their formulas, and new tap changers over a horizon."""

import math
from datetime import date

import pandas as pd
import pytest

import gridrisk as gr
from tests.support.studies import at_peak

TODAY = date(2026, 1, 1)
PLAIN = {
    "branches": 1,
    "spare_branches": 0,
    "series": 1,
    "spare_series": 0,
    "cycles": 0,
    "cycles_per_year": 30_000,
}


def rate(row, **service):
    return gr.MechanicalOLTC(**row).condition(gr.Service(TODAY, **service)).failure_rate_per_year


def test_a_tenth_of_contacts_fail_within_their_life():
    row = {
        "id": "T",
        "kind": "mechanical_oltc",
        "cycles": 0,
        "cycles_per_year": 25_000,
        "mechanism_rate_per_year": 0,
    }
    assert gr.list_fleet(pd.DataFrame([row]), horizon_years=20)["failure_probability"][0] == pytest.approx(
        0.1
    )


@pytest.mark.parametrize(("taps_a_day", "life_years"), [(10, 60), (20, 50)])
def test_the_mechanism_follows_cnaim(taps_a_day, life_years):
    row = {"cycles_per_year": 365 * taps_a_day, "contact_life_cycles": 1e12}
    x = 1.087 * 5.5
    assert rate(row | {"commissioned": 2020}) == pytest.approx(0.3 * 0.012939, rel=1e-3)
    worn = 0.3 * 0.000454 * (1 + x + x**2 / 2 + x**3 / 6)
    assert rate(row | {"commissioned": 2026 - life_years}) == pytest.approx(worn, rel=1e-3)


def test_measured_wear_takes_the_place_of_the_counter_and_goes_on():
    row = {"cycles_per_year": 50_000, "commissioned": 2016}
    assert rate(row | {"contact_wear": 0.2}, years_ahead=3) == pytest.approx(rate(row | {"cycles": 250_000}))
    assert rate(row, restored=0.5) == pytest.approx(rate(row | {"cycles": 250_000}))


@pytest.mark.parametrize(("cycles_per_year", "interval_years"), [(50_000, 2), (1000, 7)])
def test_it_is_serviced_by_wear_or_by_time(cycles_per_year, interval_years):
    device = gr.MechanicalOLTC(cycles=0, cycles_per_year=cycles_per_year, maintenance_cost=1400)
    assert device.condition(gr.Service()).running_cost_per_year == pytest.approx(1400 / interval_years)


def test_contacts_that_are_renewed_fail_at_the_mean_rate_of_their_life():
    device = gr.MechanicalOLTC(cycles=0, cycles_per_year=1e5, mechanism_rate_per_year=0, contact_cost=1e4)
    late = device.condition(gr.Service(TODAY, years_ahead=23))
    assert (late.failure_rate_per_year, late.running_cost_per_year) == pytest.approx(
        (-math.log(0.9) / 5, 1e4 / 5)
    )
    assert not late.warnings


@pytest.mark.parametrize("years", [1, 20])
def test_the_listing_follows_a_new_unit_as_it_ages(years):
    weibull = {"kind": "component", "weibull_shape": 3, "weibull_scale_years": 30, "repair_h": 1}
    rows = [
        {"id": "tap", "kind": "thyristor_oltc", **PLAIN},
        {"id": "new", "commissioned": 2026, **weibull},
        {"id": "brief", "commissioned": 2031, "retired": 2041, **weibull},
    ]
    with pytest.warns(UserWarning, match="rate of zero"):
        listed = gr.list_fleet(pd.DataFrame(rows), as_of=TODAY, horizon_years=years).set_index("id")
    hazards = {"tap": 7.5 * (0.015 * years) ** 2, "new": (years / 30) ** 3, "brief": (years > 5) / 27}
    assert listed["failure_probability"].to_dict() == pytest.approx(
        {n: -math.expm1(-h) for n, h in hazards.items()}
    )
    assert listed.loc["tap", "failure_rate_per_year"] == pytest.approx(7.5 * 0.015**2)


def test_it_regulates_as_a_thyristor_one_does_and_a_component_is_said_not_to():
    def fleet(**row):
        return pd.DataFrame(
            [{"id": f"T{n}", "element": "trafo", "index": n, "repair_h": 72} | row for n in (0, 1)]
        )

    thyristor = fleet(kind="thyristor_oltc", **PLAIN, weibull_shape=1, trip_share=0)
    same = {"mechanism_rate_per_year": 7.5 * 0.015, "cycles": 0, "trip_share": 0}
    study, run = at_peak("industrial"), {"samples": 200, "attribution": False}
    first, second = (
        gr.assess(study, fleet=own, **run).indices.value
        for own in (thyristor, fleet(kind="mechanical_oltc", **same))
    )
    assert second.to_numpy() == pytest.approx(first.to_numpy(), nan_ok=True)
    option = gr.Option("plain", None, 1, fleet=fleet(kind="component", failure_rate_per_year=0.1))
    found = gr.appraise(study, [option], fleet=thyristor, horizon_years=1, samples=200)
    assert any("does not regulate" in text for text in found.warnings)


@pytest.mark.parametrize("kind", [gr.MechanicalOLTC, gr.ThyristorOLTC])
def test_a_duty_from_a_few_weeks_of_service_is_doubted(kind):
    def doubts(commissioned, **row):
        found = kind(cycles=20_000, commissioned=commissioned, **row).condition(gr.Service(TODAY))
        return any("under a year" in warning for warning in found.warnings)

    assert doubts(date(2025, 12, 1))
    assert not doubts(date(2025, 12, 1), cycles_per_year=5000) and not doubts(2020)
