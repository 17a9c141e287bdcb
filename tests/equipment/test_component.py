from datetime import date

import pytest
from scipy import stats

from gridrisk.core.errors import InputError
from gridrisk.equipment.base import Service
from gridrisk.equipment.component import Component
from gridrisk.equipment.entries import entries
from gridrisk.equipment.modes import Effect, Stage

WEIBULL = {"weibull_shape": 3, "weibull_scale_years": 50, "commissioned": 1996}
AGEING = {"failure_rate_per_year": 0.1, "ageing_percent_per_year": 5}


def rate(row, **service):
    device = Component(repair_h=10, **row)
    return device.condition(Service(as_of=date(2026, 1, 1), **service)).failure_rate_per_year


def weibull_hazard(age):
    return 3 * age**2 / 50**3


def test_three_plain_ways_to_give_a_rate():
    assert rate({"failure_rate_per_year": 0.39}) == 0.39
    assert rate({"mttf_h": 4380, "units": 3}) == 6
    assert rate({"failure_rate_per_km_year": 0.05}, length_km=4) == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("service", "age"),
    [
        ({}, 30),
        ({"years_ahead": 10}, 40),
        ({"years_ahead": 10, "restored": 1, "restored_after_years": 4}, 6),
        ({"years_ahead": 10, "restored": 0.5, "restored_after_years": 4}, 23),
        ({"years_ahead": 3, "restored": 1, "restored_after_years": 4}, 33),
    ],
)
def test_a_life_law_gives_the_hazard_at_the_effective_age(service, age):
    assert rate(WEIBULL, **service) == pytest.approx(weibull_hazard(age))


def test_a_lognormal_law_and_its_wear():
    law = stats.lognorm(0.4, scale=45)
    device = Component(repair_h=1, lognormal_sigma=0.4, lognormal_median_years=45, commissioned=1996)
    condition = device.condition(Service(as_of=date(2026, 1, 1)))
    assert condition.failure_rate_per_year == pytest.approx(law.pdf(30) / law.sf(30))
    assert condition.wear == pytest.approx(30 / law.mean())


def test_a_falling_hazard_is_finite_when_new_and_work_never_raises_it():
    early = WEIBULL | {"weibull_shape": 0.5}
    assert rate(early | {"commissioned": 2026}) == pytest.approx(50**-0.5)
    assert rate(early, restored=1) == rate(early)


@pytest.mark.parametrize(
    ("row", "restored", "expected"),
    [
        (AGEING, 0, 0.1 * 1.05**10),
        (AGEING, 1, 0.1 * 1.05**6),
        (AGEING | {"commissioned": 2006}, 1, 0.1 * 1.05 ** (6 - 20)),
        (AGEING | {"commissioned": 2006}, 0.5, 0.1 * 1.05 ** (10 - 12)),
        (AGEING | {"new_failure_rate_per_year": 0.02}, 1, 0.02 * 1.05**6),
        ({"failure_rate_per_year": 0.1}, 1, 0.1),
        ({"failure_rate_per_year": 0.1, "new_failure_rate_per_year": 0.02}, 0.25, 0.08),
        ({"failure_rate_per_year": 0.1, "new_failure_rate_per_year": 0.5}, 1, 0.1),
        (WEIBULL | {"new_failure_rate_per_year": 0.004}, 1, 0.004),
    ],
)
def test_ageing_and_work(row, restored, expected):
    assert rate(row, years_ahead=10, restored=restored, restored_after_years=4) == pytest.approx(expected)


def test_a_type_fills_only_empty_cells():
    (mode,) = Component(type="rbts_transformer_with_spare").condition(Service()).modes
    assert (mode.rate_per_year, mode.stages) == (0.015, (Stage(1, Effect.TRIP), Stage(9, Effect.OUT)))
    own_rate = Component(type="rbts_cable", mttf_h=8760)
    assert (own_rate.rate_per_year(Service()), own_rate.repair_h) == (1, 30)
    assert Component(type="TDTN-40000", mttf_h=8760, repair_h=5).type == "TDTN-40000"


def test_assumed_figures_are_listed_until_the_user_gives_them():
    assert Component(type="cigre_transformer").condition(Service()).assumed == ("repair_h",)
    assert Component(type="cigre_transformer", repair_h=100).condition(Service()).assumed == ()


@pytest.mark.parametrize("name", entries("components"))
def test_every_entry_is_a_whole_row(name):
    assert Component(type=name).condition(Service(length_km=1)).failure_rate_per_year > 0


@pytest.mark.parametrize(
    ("row", "column"),
    [
        ({}, "failure_rate_per_year"),
        ({"type": "rbts_lin"}, "type"),
        (WEIBULL | {"mttf_h": 5}, "mttf_h"),
        (WEIBULL | {"commissioned": None}, "commissioned"),
        (WEIBULL | {"commissioned": 2030}, "commissioned"),
        (WEIBULL | {"weibull_scale_years": None}, "weibull_scale_years"),
        (WEIBULL | {"lognormal_sigma": 1}, "lognormal_sigma"),
        (WEIBULL | {"ageing_percent_per_year": 1}, "ageing_percent_per_year"),
    ],
)
def test_rows_that_do_not_fit_together(row, column):
    with pytest.raises(InputError) as caught:
        rate(row)
    assert [problem.column for problem in caught.value.problems] == [column]
