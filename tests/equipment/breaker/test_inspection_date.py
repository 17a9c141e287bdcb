from datetime import date

import pytest

import gridrisk as gr


def rate(as_of, years_ahead=0.0, **more):
    breaker = gr.SF6Breaker(wear=0.4, commissioned=2000, rate_model="paper", **more)
    return breaker.condition(gr.Service(as_of, years_ahead)).failure_rate_per_year


def test_under_the_papers_model_dated_readings_age_instead_of_looking_healthier():
    assert rate(date(2030, 1, 1)) < rate(date(2020, 1, 1), inspected=2020) == pytest.approx(0.4 / 20)
    assert rate(date(2030, 1, 1), inspected=2020) == pytest.approx(rate(date(2020, 1, 1), years_ahead=10))


def test_readings_from_the_future_are_refused():
    with pytest.raises(gr.InputError, match="column inspected"):
        rate(date(2019, 1, 1), inspected=2020)
