from datetime import date
from itertools import product

import numpy as np
import pytest

from gridrisk.core.errors import InputError
from gridrisk.equipment.base import Service
from gridrisk.equipment.breaker import AirBreaker, Breaker, OilBreaker, SF6Breaker, VacuumBreaker
from gridrisk.equipment.breaker.catalogue import catalogue_file
from gridrisk.equipment.modes import Effect, Stage
from tests.support.breakers import condition, rate

OLD = AirBreaker(
    commissioned=1992, wear=0.75, rate_model="paper"
)  # 30 years, which is the kind's doubling age


def test_the_rate_is_split_into_three_modes():
    shares = {"share_internal_fault": 0.2, "share_spurious_opening": 0.3, "share_stuck": 0.5}
    found = condition(
        AirBreaker(commissioned=1992, wear=0.75, rate_model="paper", repair_h=50, spurious_h=4, **shares),
        switching_h=2,
    )
    internal, spurious = found.modes
    assert (internal.name, internal.stages) == (
        "internal_fault",
        (Stage(2, Effect.TRIP), Stage(48, Effect.OUT)),
    )
    assert (spurious.name, spurious.stages) == ("spurious_opening", (Stage(4, Effect.OPEN),))
    rates = internal.rate_per_year, spurious.rate_per_year, found.hidden_rate_per_year
    assert rates == pytest.approx((0.005, 0.0075, 0.0125))
    assert "inspection_interval_years" in found.assumed
    assert "repair_h" not in found.assumed
    assert "repair_h" in condition(OLD).assumed


def test_stuck_probability_equals_a_simulation_of_tests_and_demands():
    found = condition(AirBreaker(commissioned=2012, wear=0.9, inspection_interval_years=6))
    random, count = np.random.default_rng(1), 400_000
    stuck = random.exponential(1 / found.hidden_rate_per_year, count) < random.uniform(0, 6, count)
    assert found.stuck_probability == pytest.approx(stuck.mean(), abs=4 * stuck.std() / count**0.5)


def test_the_paper_counts_a_young_breaker_as_ten_years_old_and_an_unborn_one_is_refused():
    assert rate(SF6Breaker(commissioned=2021, wear=0.1, rate_model="paper")) == 0.01
    with pytest.raises(InputError, match="column commissioned"):
        rate(SF6Breaker(commissioned=2023, wear=0.1))


def test_ages_are_whole_on_anniversaries():
    assert SF6Breaker(commissioned=date(2011, 3, 1)).age_years(date(2024, 3, 1)) == 13
    assert SF6Breaker(commissioned=2000).age_years(date(2020, 7, 2)) == pytest.approx(20.5, abs=0.005)


def test_the_hazard_by_hand():
    """The wear of perfect readings is 0.102, and a worn breaker's excess is read as (t / 60 years)²."""
    worn, by_wear = AirBreaker(commissioned=1992, wear=0.102 + 0.25), 2 * 30 / 60**2
    assert rate(worn) == pytest.approx(0.003 * 2 + by_wear, rel=1e-3)
    assert rate(worn, years_ahead=30) == pytest.approx(0.003 * 9 + by_wear, rel=1e-3)
    assert rate(worn, restored=0.75) == pytest.approx(0.003 * 2 + by_wear / 2, rel=1e-3)
    assert rate(worn, restored=1, years_ahead=15) == pytest.approx(0.003 * (1 + 0.5**3))


def test_lost_gas_counts_as_worn_out_whatever_else_is_read():
    perfect = {"commissioned": 2012, "mechanical_wear": 0, "switching_wear": 0, "insulation_pu": 1}
    empty = SF6Breaker(**perfect, pressure_pu=0.7)
    assert rate(empty) >= rate(SF6Breaker(commissioned=2012, wear=0.89))
    assert "pressure" in condition(empty).reason
    assert rate(empty, restored=0.1) <= rate(SF6Breaker(commissioned=2012, wear=condition(empty).wear + 0.01))


def test_the_papers_ageing_replacement_and_overhaul_by_hand():
    assert rate(OLD, years_ahead=30) == pytest.approx(0.025 * (1 + 2**3) / 2)
    assert rate(OLD, restored=1) == pytest.approx(0.003)
    assert rate(OLD, restored=1, restored_after_years=5, years_ahead=20) == pytest.approx(
        0.003 * (1 + 0.5**3)
    )
    assert rate(OLD, restored=1, restored_after_years=5, years_ahead=4) == rate(OLD, years_ahead=4)
    assert rate(OLD, restored=0.5) == pytest.approx(0.0125)
    assert rate(OLD, restored=0.5, years_ahead=15) == pytest.approx(0.0125 * 2 / (1 + 0.5**3))
    assert condition(OLD, restored=0.5).wear == 0.375
    assert rate(SF6Breaker(commissioned=1982, wear=0.08, rate_model="paper"), restored=1) == pytest.approx(
        0.002
    )


@pytest.mark.parametrize(
    "breaker",
    [
        OLD,
        AirBreaker(commissioned=1992, wear=0.75),
        SF6Breaker(commissioned=1962, wear=0.1),
        SF6Breaker(commissioned=2021, wear=0.3, stuck_probability=0.01),
        OilBreaker(commissioned=1975),
        VacuumBreaker(failure_rate_per_year=0.01),
        Breaker(
            failure_rate_per_year=0,
            repair_h=5,
            stuck_probability=0.02,
            ageing_percent_per_year=3,
            commissioned=1990,
        ),
    ],
)
def test_more_work_never_makes_a_breaker_worse(breaker):
    for after, since in product((0, 7), (0, 3, 60)):
        when = {"restored_after_years": after, "years_ahead": after + since}
        found = [condition(breaker, restored=part, **when) for part in (0, 0.2, 0.7, 0.99, 1)]
        assert (np.diff([each.failure_rate_per_year for each in found]) <= 1e-15).all()
        assert (np.diff([each.stuck_probability for each in found]) <= 1e-15).all()
    assert condition(breaker, years_ahead=10).stuck_probability > condition(breaker).stuck_probability


def test_oil_and_vacuum_breakers_go_by_age_or_a_plain_rate():
    oil = OilBreaker(commissioned=1992)
    assert rate(oil) == pytest.approx(0.0158)
    assert "failure_rate_per_year" in condition(oil).assumed
    assert rate(oil, restored=0.5) == pytest.approx(rate(OilBreaker(commissioned=2007)))
    assert rate(VacuumBreaker(mttf_h=876_000)) == pytest.approx(0.01)
    with pytest.raises(InputError, match="neither an age nor a rate"):
        VacuumBreaker()


def test_a_plain_breaker_has_the_figures_that_it_is_given():
    fields = {
        "repair_h": 10,
        "stuck_probability": 0.05,
        "spurious_rate_per_year": 0.3,
        "new_stuck_probability": 0.01,
    }
    breaker = Breaker(failure_rate_per_year=0.1, ageing_percent_per_year=10, **fields)
    today, later = condition(breaker), condition(breaker, years_ahead=2)
    assert {mode.name: mode.rate_per_year for mode in today.modes} == {
        "internal_fault": 0.1,
        "spurious_opening": 0.3,
    }
    assert today.stuck_probability == 0.05
    assert (later.failure_rate_per_year, later.stuck_probability) == pytest.approx((0.4 * 1.21, 0.05 * 1.21))
    assert condition(breaker, restored=1).stuck_probability == 0.01


def test_every_catalogue_figure_has_a_source():
    assert all(figure["source"] for kind in catalogue_file("kinds").values() for figure in kind.values())
    assert all(catalogue_file(name)["source"] for name in ("types", "rules", "memberships"))


@pytest.mark.parametrize("rules", ["monotone", "printed"])
@pytest.mark.parametrize(
    ("readings", "start"),
    [
        ({"mechanical_wear": 0.1, "switching_wear": 0.98, "pressure_pu": 1}, "98% of the switching life"),
        ({"mechanical_wear": 0.95}, "95% of the mechanical life"),
        ({"mechanical_wear": 0.3, "pressure_pu": 0.7}, "pressure at 70%"),
        ({"mechanical_wear": 0, "pressure_pu": 1}, "likely wear"),
    ],
)
def test_a_missing_reading_does_not_hide_the_bad_one_that_was_taken(readings, start, rules):
    breaker = SF6Breaker(commissioned=2015, rules=rules, **readings)
    reason = breaker.condition(Service(date(2026, 1, 1))).reason
    assert reason.startswith(start) and "lacking" in reason


def test_a_word_that_stands_for_a_lockout_gives_a_warning():
    others = {"commissioned": 2015, "mechanical_wear": 0, "switching_wear": 0, "insulation_pu": 1}
    medium, number, high = (condition(SF6Breaker(pressure_pu=p, **others)) for p in ("medium", 0.78, "high"))
    assert medium.failure_rate_per_year == pytest.approx(number.failure_rate_per_year)
    assert "taken as 0.78" in medium.warnings[0] and not high.warnings
    assert not condition(AirBreaker(pressure_pu="medium", **others)).warnings


@pytest.mark.parametrize(("commissioned", "is_doubted"), [(2025, True), (1996, False)])
def test_sticking_that_a_young_life_law_would_multiply_is_warned_of(commissioned, is_doubted):
    law = {"weibull_shape": 3, "weibull_scale_years": 50, "commissioned": commissioned, "repair_h": 50}
    today = Service(date(2026, 1, 1))
    # The hazard grows with the square of age: by (21 / 1)² in twenty years, or by (50 / 30)².
    assert bool(Breaker(**law, stuck_probability=0.005).condition(today).warnings) == is_doubted
    assert not Breaker(**law).condition(today).warnings
