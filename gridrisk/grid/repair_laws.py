"""The probability distributions of repair times, in units of their mean."""

import math
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammainc, ndtr

from gridrisk.core.arrays import Floats
from gridrisk.core.errors import Problem
from gridrisk.fleet.asset import Asset

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
_MEANS = np.array([0.1, 0.2, 0.3, 0.45, 0.7, 1.5, 5])  # of `as_exponentials`; more fit better, and take time


def law_problems(asset: Asset) -> list[Problem]:
    """Return what is wrong with an asset's law of repair."""
    law, cv = asset.equipment.repair_distribution, asset.equipment.repair_cv
    if (law in ("lognormal", "weibull")) == (cv is not None):
        return []
    message = f"repair_cv goes with a lognormal or Weibull repair time, and each needs the other (asset {asset.id!r})"
    return [Problem(message, "Give both, or neither", asset.file, asset.row, "repair_cv")]


def repair_shape(law: str | None, cv: float | None) -> float:
    """Return the sigma of a lognormal law, or the shape of a Weibull one; else one."""
    if cv is None:
        return 1.0
    if law == "lognormal":
        return math.sqrt(math.log1p(cv**2))
    return brentq(lambda k: math.lgamma(1 + 2 / k) - 2 * math.lgamma(1 + 1 / k) - math.log1p(cv**2), 0.1, 1e7)


def spent_by(law: str | None, cv: float | None, age: Floats) -> Floats:
    """Return the mean of min(repair time, `age`), where both are in units of the mean repair time."""
    shape, age = repair_shape(law, cv), np.maximum(age, 1e-300)
    if law == "fixed":
        return np.minimum(age, 1)
    if law == "lognormal":
        return ndtr(np.log(age) / shape - shape / 2) + age * ndtr(-np.log(age) / shape - shape / 2)
    if law == "weibull":
        exponent = shape * np.log(age * math.gamma(1 + 1 / shape))
        return np.where(exponent < -30, age, gammainc(1 / shape, np.exp(exponent.clip(-30, 30))))
    return -np.expm1(-age)


@cache
def as_exponentials(law: str | None, cv: float | None) -> tuple[Floats, Floats]:
    """Return the weights and means of exponential survival functions whose sum approximates this distribution's.

    Weights may be negative, and means are in units of the mean repair time.
    """
    if law in (None, "exponential"):
        return np.ones(1), np.ones(1)
    age = np.append(np.geomspace(0.01, 30, 80), np.full(200, 1e3))  # the mean counts most
    terms = -_MEANS * np.expm1(-age[:, None] / _MEANS) / age.clip(max=1)[:, None]
    return np.linalg.lstsq(terms, spent_by(law, cv, age) / age.clip(max=1), rcond=1e-6)[0], _MEANS
