"""From sums to estimates with their errors."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv, stdtrit

from gridrisk.core.arrays import Floats
from gridrisk.core.units import Z_95
from gridrisk.simulation.engine.tally import HITS, PLAIN_SQUARES, SQUARES, SUM, Tally
from gridrisk.simulation.engine.unsampled import HiddenError, hidden_error

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# The events, taken as (value / standard error) squared, below which the wider Poisson interval replaces the normal.
_ENOUGH_FOR_NORMAL = 50
# The events below which a weighted run adds the bound for unseen losses. Higher is safer, and widens intervals.
_ENOUGH_IF_WEIGHTED = 4


@dataclass(frozen=True)
class Estimate:
    """An estimate with its standard error and its 95 % interval (`low`, `high`), as arrays by item."""

    value: Floats
    std_error: Floats
    low: Floats
    high: Floats

    def __add__(self, other: "Estimate") -> "Estimate":
        """Return the sum of two independent estimates."""
        value = self.value + other.value
        below = np.hypot(self.value - self.low, other.value - other.low)
        above = np.hypot(self.high - self.value, other.high - other.value)
        return Estimate(value, np.hypot(self.std_error, other.std_error), value - below, value + above)

    def __mul__(self, factor: float) -> "Estimate":
        """Return the estimate times a factor, which must not be negative."""
        return Estimate(factor * self.value, factor * self.std_error, factor * self.low, factor * self.high)

    def __truediv__(self, divisor: float) -> "Estimate":
        return Estimate(
            self.value / divisor, self.std_error / divisor, self.low / divisor, self.high / divisor
        )

    def complement(self) -> "Estimate":
        """Return the estimate of one minus this probability."""
        return Estimate(1 - self.value, self.std_error, 1 - self.high, 1 - self.low)

    def columns(self, name: str) -> dict[str, float]:
        """Return the first item's value and standard error, under the column names that tables use."""
        return {name: float(self.value[0]), f"{name}_std_error": float(self.std_error[0])}

    @property
    def rel_error(self) -> float:
        """The first item's relative error, from its interval, so that a few lucky events cannot end a run."""
        spread = float(self.high[0] - self.value[0]) / Z_95
        return 0.0 if spread == 0 else np.inf if self.value[0] == 0 else spread / abs(float(self.value[0]))


def normal_estimate(value: Floats | float, std_error: Floats | float) -> Estimate:
    """Return an estimate whose 95 % interval is the value plus or minus 1.96 standard errors."""
    value, std_error = np.atleast_1d(value), np.atleast_1d(std_error)
    return Estimate(value, std_error, value - Z_95 * std_error, value + Z_95 * std_error)


NO_ESTIMATE = normal_estimate(np.nan, np.nan)


def _poisson_high(events: Floats) -> Floats:
    """Return the upper end of the 95 % interval of each Poisson count. Equal counts are worked out once."""
    counts, number = np.unique(events, return_inverse=True)
    return gammaincinv(counts + 1, 0.975)[number]


def small_sample_factor(samples: int) -> float:
    """Return the factor that widens a normal interval to Student's, for a spread taken from so few samples."""
    return max(float(stdtrit(max(samples - 1, 1), 0.975)) / Z_95, 1.0)


def mean_and_error(total: Floats, squares: Floats, samples: int) -> tuple[Floats, Floats]:
    """Return the mean and its standard error, from the sums of the samples and of their squares."""
    mean = total / max(samples, 1)
    return mean, np.sqrt(np.maximum(squares / max(samples, 1) - mean**2, 0) / max(samples - 1, 1))


@dataclass(frozen=True)
class Estimator:
    """The estimator of every quantity: an exact sum, plus the mean of samples that correct it and may be negative.

    Attributes:
        sampled_probability: The total probability of the states that the exact sums leave to sampling.
        largest_weight: An upper bound on the importance weight of such a state.
        unsampled: The errors for events that the samples may have met too seldom to show their spread.
        is_vouched_for: Whether `unsampled` covers all such events. If not, an exact part alone is no precise answer.
    """

    exact: Tally
    sampled: Tally
    sampled_probability: float = 1.0
    largest_weight: float = 1.0
    unsampled: tuple[HiddenError, ...] = ()
    is_vouched_for: bool = True

    def __contains__(self, name: str) -> bool:
        return name in self.sampled.sums

    @property
    def unseen_probability(self) -> float:
        """The upper bound, at 95 % confidence, on the probability of an event that no sample showed."""
        per_sample = -np.expm1(np.log(0.05) / max(self.sampled.samples, 1))
        return float(min(per_sample * self.largest_weight, self.sampled_probability))

    def of(self, name: str, most: Floats | float = 0.0, signed: bool = False) -> Estimate:
        """Return a quantity's estimate by item, which is kept from being negative unless `signed`.

        `most` is the largest value that one sample can have. It gives an upper bound to items that no sample showed.
        """
        sums, samples = self.sampled.sums[name], self.sampled.samples
        exact = self.exact.sums[name][SUM] if name in self.exact.sums else np.zeros(sums.shape[1])
        mean, spread = mean_and_error(sums[SUM], sums[SQUARES], samples)
        if name.endswith("peak_days") and samples:
            # Only one sampled hour in 24 is a day's peak, so all hours together show its spread better.
            hourly = self.sampled.sums[name.replace("peak_days", "lole")]
            spread = np.maximum(spread, mean_and_error(hourly[SUM], hourly[SQUARES], samples)[1] / 24**0.5)
        either_sign, error = signed | (exact != 0) | (mean < 0), spread * small_sample_factor(samples)
        low, high = mean - Z_95 * error, mean + Z_95 * error
        # From a few events the mean is skewed like a Poisson count, and gets that count's interval.
        few = (error > 0) & (mean**2 < _ENOUGH_FOR_NORMAL * error**2) & (either_sign | (mean > 0))
        events = np.maximum((mean[few] / error[few]) ** 2, either_sign[few])
        each = error[few] / np.sqrt(events)
        error[few] = (_poisson_high(events) - events) * each / Z_95
        low[few], is_count = mean[few] - Z_95 * error[few], ~either_sign[few]
        low[few & ~either_sign] = gammaincinv(events[is_count], 0.025) * each[is_count]
        high[few] = mean[few] + Z_95 * error[few]
        unseen, is_system = sums[HITS] == 0, len(mean) == 1
        if self.largest_weight > 1 and is_system and not either_sign[0]:
            # A handful of light samples says little of the heavy ones that may have been missed.
            unseen |= mean**2 < _ENOUGH_IF_WEIGHTED * spread**2
        bound = (unseen & ((exact == 0) | (is_system and not self.is_vouched_for))) * most
        bound = bound * self.unseen_probability
        hidden = self.hidden_error(name)
        error = np.sqrt(error**2 + (bound / Z_95) ** 2 + hidden**2)
        low = mean - np.hypot(mean - low, Z_95 * hidden)
        high = mean + np.hypot(high + bound - mean, Z_95 * hidden)
        least = -np.inf if signed else 0.0
        value = np.maximum(exact + mean, least)
        return Estimate(value, error, np.maximum(exact + low, least), value + high - mean)

    def hidden_error(self, name: str) -> Floats:
        """Return the part of the standard error that is for `unsampled` events."""
        return hidden_error(self.unsampled, name, self.sampled.samples)

    def ratio(self, top: str, bottom: str, most: tuple[Floats | float, Floats | float]) -> Estimate:
        """Return the ratio of two quantities by item, with its error by the delta method; NaN where `bottom` is zero.

        `most` has the largest value of one sample for each of the two, as in `of`.
        """
        over, under, samples = self.of(top, most[0]), self.of(bottom, most[1]), self.sampled.samples
        sums = self.sampled.sums
        product = sums[top][SUM] * sums[bottom][SUM] / samples**2
        covariance = (sums[f"{top}*{bottom}"] / samples - product) / max(samples - 1, 1)
        divisor = np.where(under.value > 0, under.value, np.nan)
        value = over.value / divisor
        variance = over.std_error**2 - 2 * value * covariance + value**2 * under.std_error**2
        estimate = normal_estimate(value, np.sqrt(np.maximum(variance, 0)) / divisor)
        return Estimate(value, estimate.std_error, np.maximum(estimate.low, 0), estimate.high)

    def plain_samples_worth(self, name: str) -> float | None:
        """Return how many plain samples would give the same error; None if there is no error."""
        estimate, samples = self.of(name), self.sampled.samples
        if estimate.std_error[0] == 0:
            return None
        exact = self.exact.sums[name][PLAIN_SQUARES, 0] if name in self.exact.sums else 0.0
        plain_variance = exact + self.sampled.sums[name][PLAIN_SQUARES, 0] / samples - estimate.value[0] ** 2
        return float(max(plain_variance, 0) / estimate.std_error[0] ** 2)
