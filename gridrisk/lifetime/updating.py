"""Bayes' rule for factors on modelled rates and repair times. Every prior has a mean of 1.

An error factor is a lognormal law's 95th percentile over its median. Other laws stand in for it by their variance.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import nbinom, poisson

from gridrisk.core.arrays import Floats

Z_90 = float(ndtri(0.95))
_NODES = 401


def sigma_of(error_factor: float) -> float:
    return math.log(error_factor) / Z_90


def gamma_shape(error_factor: float) -> float:
    return 1 / max(math.expm1(sigma_of(error_factor) ** 2), 1e-12)


class Pooled(NamedTuple):
    """Posterior factors, with the sigmas of lognormal laws that are as wide. `own_sigma` comes on top of `sigma`."""

    mean: float
    sigma: float
    own_mean: Floats
    own_sigma: Floats


def pooled_rates(failures: Floats, expected: Floats, error_factor: float, within_factor: float) -> Pooled:
    """An asset's count is Poisson, about its `expected` one times a gamma factor for the type and one of its own."""
    shape, own_shape = gamma_shape(error_factor), gamma_shape(within_factor)
    pairs, pair, count = np.unique(
        np.column_stack([failures, expected]), axis=0, return_inverse=True, return_counts=True
    )
    seen, due = pairs.T
    # Spread between assets only widens the fully pooled posterior, which is a gamma law.
    centre = math.log((shape + failures.sum()) / (shape + expected.sum()))
    width = 14 / math.sqrt(shape + np.sum(count * seen / (1 + seen / own_shape))) + 2 * (own_shape < 1e6)
    for _ in range(2):
        factor = np.exp(centre + np.linspace(-width, min(width, 12), _NODES))
        log_density = (shape + failures.sum()) * np.log(factor) - shape * factor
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


def pooled_repair(repairs: int, relative_time: float, error_factor: float) -> tuple[float, float]:
    """The mean and sigma of a factor on exponential repair times, with an inverse gamma prior.

    `relative_time` sums each outage's length over its modelled mean, with those that have not ended.
    """
    shape = gamma_shape(error_factor) + 2
    return (shape - 1 + relative_time) / (shape - 1 + repairs), math.sqrt(
        math.log1p(1 / (shape - 2 + repairs))
    )


def count_p_value(failures: float, expected: Floats, within_factor: float) -> float:
    """Two-sided, for the sum of counts with these means, allowing for the spread between assets."""
    mean, extra = float(expected.sum()), float(np.sum(expected**2)) / gamma_shape(within_factor)
    law = nbinom(mean**2 / extra, mean / (mean + extra)) if extra > 1e-6 * mean else poisson(mean)
    return float(min(1.0, 2 * law.cdf(failures), 2 * law.sf(failures - 1)))
