"""Weibull and lognormal laws from censored data: by maximum likelihood, and on probability paper.

In both, z = (ln life - location) / spread has a fixed law, so one likelihood serves the two.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.optimize import approx_fprime, brentq, minimize, minimize_scalar
from scipy.special import log_ndtr, ndtri, ndtri_exp

from gridrisk.core.errors import InputError, Problem, suggest
from gridrisk.lifetime.data import LifeData
from gridrisk.lifetime.laws import Floats, Lognormal, Weibull

Family = Literal["weibull", "lognormal"]
FAMILIES: tuple[Family, ...] = ("weibull", "lognormal")

# The range of the search. A wider one accepts more extreme laws, and comes nearer to overflow. Chosen by judgement.
_LOG_SPREAD_LIMITS = (-6.0, 3.0)
_LOCATION_LIMIT = 40.0  # in ln life, either side of the failures
_LIKELIHOOD_DROP = float(ndtri(0.975)) ** 2 / 2  # bounds a 95 % interval


@dataclass(frozen=True)
class Fit:
    """A fitted life law. `ci95` has a profile-likelihood interval for each parameter of the law, and for `b10`, the
    life by which a tenth fail. An end that the data do not bound is 0 or infinite."""

    law: Weibull | Lognormal
    log_likelihood: float
    ci95: dict[str, tuple[float, float]]


def paper_ordinate(family: Family, cumulative_hazard: Floats) -> Floats:
    """Return the ordinate z on probability paper of a cumulative hazard. Against ln life, a law is a straight line."""
    return np.log(cumulative_hazard) if family == "weibull" else -ndtri_exp(-cumulative_hazard)


def family_of(law: Weibull | Lognormal) -> Family:
    """Return the name of a law's family."""
    return "weibull" if isinstance(law, Weibull) else "lognormal"


def _law(family: Family, location: float, spread: float) -> Weibull | Lognormal:
    """Return the law whose ln life has this location and spread."""
    return (
        Weibull(1 / spread, math.exp(location))
        if family == "weibull"
        else Lognormal(spread, math.exp(location))
    )


class _Likelihood:
    """The likelihood of (location, ln spread), with the location counted from the failures' mean ln life."""

    def __init__(self, data: LifeData, family: Family) -> None:
        if family not in FAMILIES:
            raise InputError(Problem(f"there is no law {family!r}", suggest(family, FAMILIES)))
        if len(np.unique(data.life[data.failed])) < 2:
            remedy = "With fewer, use a plain rate: failures / unit-years"
            raise InputError(Problem("a fit needs failures at two different lives at least", remedy))
        self.family = family
        self.centre = float(np.log(data.life[data.failed]).mean())
        self.failures = np.log(data.life[data.failed]) - self.centre
        # Exposure counts up to each exit, less what came before each entry; equal ages are taken together.
        ages = np.concatenate([data.life, data.entry])
        distinct, which = np.unique(ages[ages > 0], return_inverse=True)
        self.ages = np.log(distinct) - self.centre
        self.net_exits = np.bincount(which, np.repeat([1.0, -1.0], len(data))[ages > 0])

    def _standard(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the cumulative hazard, its ln hazard and the slope of that, at each z of the standardised law."""
        if self.family == "weibull":
            return np.exp(np.minimum(z, 100)), z, np.ones_like(z)
        cumulative = -log_ndtr(-z)
        log_hazard = cumulative - z**2 / 2 - math.log(2 * math.pi) / 2
        return cumulative, log_hazard, np.exp(log_hazard) - z

    def loss(self, parameters: Floats) -> tuple[float, Floats]:
        """Return minus the log-likelihood, and its gradient."""
        location, log_spread = parameters
        spread = math.exp(log_spread)
        z_failed, z_ages = (self.failures - location) / spread, (self.ages - location) / spread
        _, log_hazard, slope = self._standard(z_failed)
        cumulative, log_hazard_at_ages, _ = self._standard(z_ages)
        growth = self.net_exits * np.exp(np.minimum(log_hazard_at_ages, 100))
        count = len(z_failed)
        value = self.net_exits @ cumulative - log_hazard.sum() + count * (log_spread + self.centre)
        gradient = [(slope.sum() - growth.sum()) / spread, slope @ z_failed - growth @ z_ages + count]
        return float(value), np.array(gradient)

    def maximum(self, start: Floats | None = None) -> Floats:
        """Return the most likely parameters, or raise if the data do not determine them. It uses a trust region,
        since a free first step can land where the likelihood overflows."""
        count = len(self.failures)
        found = minimize(
            self.loss,
            [self.ages.max(), 0.0] if start is None else start,
            jac=True,
            hess=lambda at: approx_fprime(at, lambda near: self.loss(near)[1]),
            method="trust-exact",
            options={"gtol": 1e-6 * count, "max_trust_radius": 2.0, "maxiter": 100},
        )
        location, log_spread = found.x
        inside = (
            abs(location) < _LOCATION_LIMIT and _LOG_SPREAD_LIMITS[0] < log_spread < _LOG_SPREAD_LIMITS[1]
        )
        if not (inside and np.abs(found.jac * [math.exp(log_spread), 1]).max() < 1e-4 * count):
            remedy = "More failures are needed, over a wider range of ages"
            raise InputError(Problem(f"these data do not determine a {self.family} law", remedy))
        return found.x

    def law(self, parameters: Floats) -> Weibull | Lognormal:
        """Return the life law with these parameters, which are (location, ln spread)."""
        return _law(self.family, self.centre + parameters[0], math.exp(parameters[1]))


def refit(data: LifeData, near: Weibull | Lognormal) -> Weibull | Lognormal:
    """Return the maximum-likelihood law in the family of `near`, where the search starts. It has no intervals."""
    likelihood = _Likelihood(data, family_of(near))
    life, spread = (near.scale, 1 / near.shape) if isinstance(near, Weibull) else (near.median, near.sigma)
    return likelihood.law(likelihood.maximum(np.log([life, spread]) - [likelihood.centre, 0]))


def fit_law(data: LifeData, family: Family = "weibull") -> Fit:
    """Return the maximum-likelihood law and its 95 % intervals. Survivors and late entries count for the time that
    they were watched."""
    likelihood = _Likelihood(data, family)
    best = likelihood.maximum()
    least, _ = likelihood.loss(best)
    location, log_spread = best
    spread = math.exp(log_spread)

    def excess(at_location: float, at_log_spread: float) -> float:
        """Return how far the log-likelihood lies below the edge of the 95 % region; negative inside it."""
        return likelihood.loss(np.array([at_location, at_log_spread]))[0] - least - _LIKELIHOOD_DROP

    def life_interval(z: float) -> tuple[float, float]:
        """Return the 95 % interval of the life at this standard ordinate."""

        def profile(log_life: float) -> float:
            """Return the least excess over all spreads, at this ln life."""
            return _local_minimum(
                lambda s: excess(log_life - z * math.exp(s), s), log_spread, _LOG_SPREAD_LIMITS
            )

        low, high = _crossings(profile, location + z * spread, (-_LOCATION_LIMIT, _LOCATION_LIMIT))
        return math.exp(likelihood.centre + low), math.exp(likelihood.centre + high)

    def spread_profile(s: float) -> float:
        """Return the least excess over all locations, at this ln spread."""
        return _local_minimum(
            lambda at: excess(at, s), location, (-10 * _LOCATION_LIMIT, 10 * _LOCATION_LIMIT)
        )

    low, high = _crossings(spread_profile, log_spread, _LOG_SPREAD_LIMITS)
    if family == "weibull":
        ci95 = {"shape": (math.exp(-high), math.exp(-low)), "scale": life_interval(0)}
    else:
        ci95 = {"sigma": (math.exp(low), math.exp(high)), "median": life_interval(0)}
    ci95["b10"] = life_interval(float(paper_ordinate(family, np.array(-math.log(0.9)))))
    return Fit(likelihood.law(best), -least, ci95)


def _local_minimum(function: Callable[[float], float], start: float, limits: tuple[float, float]) -> float:
    """Return the minimum downhill of `start`; far from it the likelihood is too flat or too steep to search."""
    step = 0.05 if function(start + 1e-6) < function(start) else -0.05
    behind, here, value = start - step, start, function(start)
    while True:
        ahead = min(max(here + step, limits[0]), limits[1])
        value_ahead = function(ahead)
        if not value_ahead < value:
            return min(value, minimize_scalar(function, bounds=sorted([behind, ahead]), method="bounded").fun)
        behind, here, value, step = here, ahead, value_ahead, 2 * step


def _crossings(profile: Callable[[float], float], best: float, limits: tuple[float, float]) -> list[float]:
    """Return where `profile` rises through 0 on either side of `best`; infinite if it does not within `limits`."""
    ends = []
    for direction in (-1, 1):
        inside, step, end = best, 0.05, direction * math.inf
        while limits[0] < (outside := inside + direction * step) < limits[1]:
            if profile(outside) > 0:
                end = brentq(profile, inside, outside, xtol=1e-7)
                break
            inside, step = outside, 1.5 * step
        ends.append(end)
    return ends


def paper_points(data: LifeData, law: Weibull | Lognormal) -> tuple[Floats, Floats]:
    """Return the lives, and the observed cumulative hazard at each. A point with all units failed is off the paper.

    The product-limit estimate is failures / N until a survivor leaves. With late entry, one failure among
    the few first units could end it, so hazards are summed instead, from the law's value at the first entry.
    """
    lives, counts, at_risk = data.failures_and_at_risk()
    if data.late_entries:
        return lives, law.cumulative_hazard(data.entry.min()) + np.cumsum(counts / at_risk)
    some_left = counts < at_risk
    return lives[some_left], -np.cumsum(np.log1p(-(counts / at_risk)[some_left]))


def fit_on_paper(data: LifeData, law: Weibull | Lognormal) -> Weibull | Lognormal | None:
    """Return the law fitted by least squares on probability paper, in the family of `law`; None below two points."""
    lives, cumulative_hazard = paper_points(data, law)
    if len(lives) < 2:
        return None
    slope, intercept = np.polyfit(np.log(lives), paper_ordinate(family_of(law), cumulative_hazard), 1)
    return _law(family_of(law), float(-intercept / slope), float(1 / slope))
