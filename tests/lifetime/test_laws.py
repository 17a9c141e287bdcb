import numpy as np
import pytest
from scipy import stats

from gridrisk.core.errors import InputError
from gridrisk.lifetime.accelerated import forced_current_a, in_service, rectangular_pulse
from gridrisk.lifetime.laws import Lognormal, Weibull

LAWS = [
    (Weibull(2.5, 40), stats.weibull_min(2.5, scale=40)),
    (Lognormal(0.6, 30), stats.lognorm(0.6, scale=30)),
]
LIVES = np.array([0, 1, 20, 55, 120.0])


@pytest.mark.parametrize(("law", "oracle"), LAWS)
def test_laws_equal_scipy(law, oracle):
    assert law.survival(LIVES) == pytest.approx(oracle.sf(LIVES))
    assert law.hazard(LIVES) == pytest.approx(oracle.pdf(LIVES) / oracle.sf(LIVES))
    assert law.quantile([1e-6, 0.1, 0.99]) == pytest.approx(oracle.ppf([1e-6, 0.1, 0.99]))
    assert law.mean == pytest.approx(oracle.mean())


@pytest.mark.parametrize(("law", "oracle"), LAWS)
def test_burn_in_is_conditional_survival(law, oracle):
    later = law.after_burn_in(15)
    assert later.survival(LIVES) == pytest.approx(oracle.sf(LIVES + 15) / oracle.sf(15))
    assert later.hazard(5) == pytest.approx(oracle.pdf(20) / oracle.sf(20))
    assert later.quantile(0.5) == pytest.approx(oracle.isf(oracle.sf(15) / 2) - 15)


@pytest.mark.parametrize(("law", "oracle"), LAWS)
def test_transfer_to_service_keeps_probabilities(law, oracle):
    assert in_service(law, 9.5).survival(9.5 * LIVES) == pytest.approx(oracle.sf(LIVES))


def test_a_half_sine_becomes_a_shorter_rectangle():
    time_s = np.linspace(0, 0.01, 2001)
    pulse = rectangular_pulse(time_s, -300 * np.sin(100 * np.pi * time_s))
    assert pulse == pytest.approx((300, 0.02 / np.pi))


def test_impossible_figures_are_refused():
    with pytest.raises(InputError, match="shape = 0"):
        Weibull(0, 1)
    with pytest.raises(InputError, match="hotter"):
        forced_current_a(threshold_v=1, slope_ohm=1e-3, thermal_k_per_w=0.1, ambient_c=40, junction_c=30)
