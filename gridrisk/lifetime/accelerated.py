"""Forced life tests of thyristors, and their transfer to service.

Zhorniak, Afanasiev, Schus and Levchenko, on the initial parameters for contact-thyristor tap changers.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from gridrisk.core.errors import InputError
from gridrisk.lifetime.laws import Lognormal, Weibull, require_positive

# The coefficients of the empirical law of solder fatigue in `cycles_to_failure`.
FATIGUE_EXPONENT = 2.986
_FATIGUE_CYCLES = 5.422e13
_AMBIENT_EXPONENT = 2.542
_MEAN_OVER_RMS = 2 * math.sqrt(2) / math.pi  # of a sine wave


def rectangular_pulse(time_s: ArrayLike, current_a: ArrayLike) -> tuple[float, float]:
    """Return the height in A and duration in s of the rectangle with the same peak and area as a sampled pulse."""
    size_a = np.abs(np.asarray(current_a, float))
    peak_a = float(size_a.max())
    require_positive(peak_a=peak_a)
    return peak_a, float(np.trapezoid(size_a, np.asarray(time_s, float))) / peak_a


def conduction_loss_w(current_a: float, threshold_v: float, slope_ohm: float) -> float:
    """Return the loss in a thyristor at an r.m.s. current, in W."""
    return threshold_v * _MEAN_OVER_RMS * current_a + slope_ohm * current_a**2


def forced_current_a(
    *, threshold_v: float, slope_ohm: float, thermal_k_per_w: float, ambient_c: float, junction_c: float
) -> float:
    """Return the r.m.s. current in A that heats the junction to `junction_c`: the most that a test may use."""
    require_positive(threshold_v=threshold_v, slope_ohm=slope_ohm, thermal_k_per_w=thermal_k_per_w)
    if not junction_c > ambient_c:
        raise InputError(f"the junction, at {junction_c} °C, must be hotter than the ambient {ambient_c} °C")
    loss_w = (junction_c - ambient_c) / thermal_k_per_w
    linear_v = threshold_v * _MEAN_OVER_RMS
    return 2 * loss_w / (linear_v + math.sqrt(linear_v**2 + 4 * slope_ohm * loss_w))


def cycles_to_failure(rise_k: float, ambient_c: float) -> float:
    """Return the cycles to failure by solder fatigue, if the junction warms by `rise_k` in each.

    The law is empirical, and needs an ambient temperature above 0 °C.
    """
    require_positive(rise_k=rise_k, ambient_c=ambient_c)
    return _FATIGUE_CYCLES * rise_k**-FATIGUE_EXPONENT * ambient_c**-_AMBIENT_EXPONENT


def acceleration_factor(
    test_rise_k: float, service_rise_k: float, exponent: float = FATIGUE_EXPONENT
) -> float:
    """Return the cycles in service that one cycle of the test stands for, at equal ambient temperature."""
    require_positive(test_rise_k=test_rise_k, service_rise_k=service_rise_k, exponent=exponent)
    return (test_rise_k / service_rise_k) ** exponent


def in_service(law: Weibull | Lognormal, acceleration: float) -> Weibull | Lognormal:
    """Return the life law in service for one found in a forced test. By equal probabilities, the shape carries over,
    and every life is `acceleration` times as long."""
    require_positive(acceleration=acceleration)
    if isinstance(law, Weibull):
        return Weibull(law.shape, law.scale * acceleration)
    return Lognormal(law.sigma, law.median * acceleration)
