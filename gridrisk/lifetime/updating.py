"""Bayes' rule for factors on modelled rates and repair times.

An error factor is a lognormal law's 95th percentile over its median. Other laws stand in for it by their variance.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv, ndtri
from scipy.stats import gamma, nbinom, poisson

from gridrisk.core.arrays import Floats

Z_90 = float(ndtri(0.95))  # standard deviations on each side of a 90 % interval
# The p-value below which a count is not put down to chance. A higher one finds more wrong models, and gives more
# false alarms. Chosen by judgement.
IMPLAUSIBLE = 0.01
_NODES = 401  # of the grid on which the posterior is integrated: precision against time. Chosen by judgement.


def sigma_of(error_factor: float) -> float:
    """Return the standard deviation of the logarithm, for a lognormal law with this error factor."""
    return math.log(error_factor) / Z_90


def gamma_shape(error_factor: float) -> float:
    """Return the shape of the gamma law with the same relative variance as a lognormal one with this error factor."""
    return 1 / max(math.expm1(sigma_of(error_factor) ** 2), 1e-12)


class Pooled(NamedTuple):
    """Posterior factors on rates: `mean` for the whole pool, and `own_mean` as each asset's total factor.

    The sigmas are those of lognormal laws that are as wide. By asset, `own_sigma` comes on top of the shared `sigma`.
    """

    mean: float
    sigma: float
    own_mean: Floats
    own_sigma: Floats


def prior_weight(events: float, exposure: float, prior: tuple[float, float]) -> float:
    """Return the factor, up to 1, that weakens a gamma prior if far more events are seen than it allows.

    `prior` is (shape, exposure), and the factor goes on that exposure.

    The gamma law's upper tail is far thinner than the lognormal one that it stands in for, and would hold a rate down
    however long the log. So beyond its plausible range it pulls no harder than at the edge of that range.
    """
    shape, prior_exposure = prior
    edge = float(gammainccinv(shape, IMPLAUSIBLE / 2))
    beyond = shape + events - edge
    return (
        edge * exposure / (prior_exposure * beyond) if prior_exposure * beyond > edge * exposure > 0 else 1.0
    )


def pooled_rates(
    failures: Floats, expected: Floats, prior: tuple[float, float], within_factor: float
) -> Pooled:
    """Return the posterior factors on the modelled rates of a pool, from each asset's failures seen and expected.

    Counts are Poisson, about `expected` times a gamma factor for the pool and one for the asset, whose error factor is
    `within_factor`. The pool's `prior` is (failures seen, failures expected) beforehand; none seen stands for a class
    of outages that the model lacked.
    """
    (shape, exposure), own_shape = prior, gamma_shape(within_factor)
    pairs, pair, count = np.unique(
        np.column_stack([failures, expected]), axis=0, return_inverse=True, return_counts=True
    )
    seen, due = pairs.T
    # Spread between assets only widens the fully pooled posterior, which is a gamma law.
    centre = math.log((shape + failures.sum()) / (exposure + expected.sum()))
    width = 14 / math.sqrt(shape + np.sum(count * seen / (1 + seen / own_shape))) + 2 * (own_shape < 1e6)
    for _ in range(2):
        factor = np.exp(centre + np.linspace(-width, min(width, 12), _NODES))
        log_density = (shape + failures.sum()) * np.log(factor) - exposure * factor
        log_density -= [
            np.sum(count * (own_shape + seen) * np.log1p(each * due / own_shape)) for each in factor
        ]
        weight = np.exp(log_density - log_density.max())
        weight /= weight.sum()
        centre = float(weight @ np.log(factor))
        width = max(14 * math.sqrt(weight @ (np.log(factor) - centre) ** 2), width / 30)
    own_mean, own_square = np.zeros((2, len(pairs)))
    for each, chance in zip(factor, weight, strict=True):
        given = each * (own_shape + seen) / (own_shape + each * due)
        own_mean, own_square = (
            own_mean + chance * given,
            own_square + chance * given**2 * (1 + 1 / (own_shape + seen)),
        )
    mean = float(weight @ factor)
    variance, whole = (
        math.log(max(weight @ factor**2 / mean**2, 1)),
        np.log(np.maximum(own_square / own_mean**2, 1)),
    )
    variance = min(variance, float(np.average(whole, weights=count)))
    pair = pair.ravel()
    return Pooled(mean, math.sqrt(variance), own_mean[pair], np.sqrt(np.maximum(whole - variance, 0))[pair])


def squared_cv(lengths: Floats, weights: Floats, otherwise: float = 1.0, otherwise_count: float = 4) -> float:
    """Return the squared coefficient of variation of repair times, blended with a prior value.

    The prior, `otherwise`, counts as `otherwise_count` repairs. A sample of a skewed law usually lacks its tail, so the
    time that is furthest from the mean counts twice.
    """
    count = float(weights.sum())
    if count <= 1 or not weights @ lengths > 0:
        return otherwise
    squares = (lengths * count / (weights @ lengths) - 1) ** 2 * weights
    return float(squares.sum() + squares.max() + otherwise_count * otherwise) / (count - 1 + otherwise_count)


def pooled_repair(
    repairs: float, relative_time: float, cv_squared: float, error_factor: float | None
) -> tuple[float, float]:
    """Return the posterior mean and lognormal sigma of the factor on a pool's repair times, after so many `repairs`.

    `relative_time` sums each outage's length over its modelled mean, with those that have not ended. For a
    `cv_squared` of 1 this is the update of exponential times under an inverse gamma prior. With no `error_factor`
    the model has no figure, and the repairs stand alone.
    """
    if error_factor is None:
        return relative_time / repairs, math.sqrt(math.log1p(cv_squared / repairs))
    shape = gamma_shape(error_factor)
    variance = (shape + repairs * cv_squared) / (shape + repairs) ** 2
    prior_time = (shape + 1) * prior_weight(repairs, relative_time, (shape + 2, shape + 1))
    return (prior_time + relative_time) / (shape + 1 + repairs), math.sqrt(math.log1p(variance))


def count_p_value(failures: float, expected: Floats, within_factor: float) -> float:
    """Return the two-sided p-value of a total of `failures`, given those `expected` of each asset.

    `within_factor` is the error factor by which the rates of like assets differ.
    """
    mean, extra = float(expected.sum()), float(np.sum(expected**2)) / gamma_shape(within_factor)
    is_spread = extra > 1e-6 * mean
    law, figures = (nbinom, [mean**2 / extra, mean / (mean + extra)]) if is_spread else (poisson, [mean])
    return float(min(1.0, 2 * law.cdf(failures, *figures), 2 * law.sf(failures - 1, *figures)))


def hours_p_value(
    hours: float, expected: Floats, repair_h: Floats, cv_squared: float, within_factor: float
) -> float:
    """Return the two-sided p-value of the hours out, given each asset's expected failures and mean repair time.

    The hours are nil if nothing fails, and else follow the gamma law with the right mean and variance.
    """
    due_h, any_fails = expected * repair_h, -math.expm1(-float(expected.sum()))
    variance = float(due_h @ repair_h * (1 + cv_squared) + due_h @ due_h / gamma_shape(within_factor))
    mean_h = float(due_h.sum()) / any_fails
    scale_h = (variance + float(due_h.sum()) ** 2) / any_fails / mean_h - mean_h
    above = any_fails * gamma.sf(hours, mean_h / scale_h, scale=scale_h)
    return float(min(1.0, 2 * (1 - above), 2 * above if hours > 0 else 1))
