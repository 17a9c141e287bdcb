"""The update of one pool: like assets, in one class of outage."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.stats import ks_2samp

from gridrisk.core.arrays import Floats
from gridrisk.fleet.asset import Spread, Update
from gridrisk.fleet.joint_trips import Charge
from gridrisk.fleet.outage_classes import OutageClass
from gridrisk.lifetime.updating import (
    Pooled,
    gamma_shape,
    pooled_rates,
    pooled_repair,
    prior_weight,
    squared_cv,
)

_DAY_H = 24
# More borrowing steadies the estimates of a small pool, and hides more of how it differs. The weights and thresholds
# here are chosen by judgement; _Z_99 is the normal law's 99th percentile.
_BORROWED_REPAIRS = 30  # the weight of the skew in all like plant, against that in a pool's own repairs
_TAIL_SHAPE = gamma_shape(2)  # assumed: joint and single outages differ in mean length by this error factor
_SEEN_TO_DIFFER = 0.05  # a p-value
_MIN_FOR_SKEW, _Z_99 = 10, 2.33


@dataclass
class Member:
    """One asset in a pool: its modelled rate and repair time, the outages `expected` in the log, and those seen."""

    position: int
    rate_per_year: float
    repair_h: float
    expected: float
    charges: list[Charge] = field(default_factory=list)


@dataclass
class Pool:
    """Assets whose records count for each other.

    Attributes:
        prior: The gamma prior of the factor on their rates, as failures (seen, expected). None are seen for a class
            that the model lacks; the members' rates then say only how it is shared among them.
        borrows_tail: Its outages are taken to be about as long as others of like plant, until the log shows otherwise.
    """

    name: str
    outage_class: OutageClass
    prior: tuple[float, float]
    repair_error_factor: float
    within_factor: float
    members: list[Member]
    borrows_tail: bool = False

    @property
    def is_new(self) -> bool:
        """Whether the model lacks this class of outage."""
        return self.prior[0] == 0

    @property
    def counts_remainders(self) -> bool:
        """Whether remainders of joint trips count as failures: they do if they outnumber the others and the prior's."""
        charges = [charge for member in self.members for charge in member.charges]
        return sum(c.weight * (1 if c.is_remainder else -1) for c in charges) > self.prior[0]

    def rates(self, part_observed: float = 1.0) -> Pooled:
        """Return the posterior factors on the members' rates, if the charges are `part_observed` of their outages."""
        takes_all = self.counts_remainders
        failures = [sum(c.weight for c in m.charges if takes_all or not c.is_remainder) for m in self.members]
        expected = part_observed * np.array([member.expected for member in self.members])
        weight = 1.0 if self.is_new else prior_weight(sum(failures), expected.sum(), self.prior)
        prior = self.prior[0], weight * self.prior[1]
        return pooled_rates(
            np.array(failures, float), expected, prior, self.within_factor if len(failures) > 1 else 1
        )


class RepairTimes(NamedTuple):
    """The outages whose length is known, each as a multiple of its modelled mean."""

    length: Floats
    weight: Floats
    has_ended: Floats
    is_remainder: Floats


def repair_times(members: Sequence[Member]) -> RepairTimes:
    """Return the members' outages that have an end. Those with dates alone count only where repairs take days."""
    timed = [(member, charge) for member in members for charge in member.charges if charge.outage.end]
    rough = [(c.outage.length_h, m.repair_h) for m, c in timed if c.outage.has_dates_only]
    takes_days = bool(rough) and np.mean(rough, axis=0).max() >= _DAY_H
    rows = [
        (c.outage.length_h / m.repair_h, c.weight, not c.outage.is_cut_short, c.is_remainder)
        for m, c in timed
        if takes_days or not c.outage.has_dates_only
    ]
    return RepairTimes(*np.array(rows, float).reshape(-1, 4).T)


class Learnt(NamedTuple):
    """A pool's update for each member. `repair_cv` is None unless its repair times are more skewed than exponential."""

    updates: list[Update]
    repair_cv: float | None


def learnt_from(pool: Pool, related: RepairTimes) -> Learnt:
    """Return each member's update from the pool's outages. Where repairs are few, `related` ones lend their skew."""
    rates = pool.rates()
    longer, repair_sigma, cv = (
        (1.0, 0.0, None) if pool.outage_class == OutageClass.MOMENTARY else _repair(pool, related)
    )
    name = pool.outage_class.of(pool.name)
    updates = [
        Update(mean, rates.mean, longer, spread=Spread(name, rates.sigma, sigma, repair_sigma))
        for mean, sigma in zip(rates.own_mean.tolist(), rates.own_sigma.tolist(), strict=True)
    ]
    return Learnt(updates, cv)


def _repair(pool: Pool, related: RepairTimes) -> tuple[float, float, float | None]:
    """Return the factor on repair times, its sigma, and their coefficient of variation if skewed, or else None."""
    times = repair_times(pool.members)
    extra = times.weight * times.is_remainder * (not pool.counts_remainders)
    whole = times.weight - extra
    ended = whole * times.has_ended
    repairs, time = float(ended.sum()), float(whole @ times.length)
    own, related_cv_squared = squared_cv(times.length, whole), squared_cv(related.length, related.weight)
    cv_squared = max(own, squared_cv(times.length, whole, related_cv_squared, _BORROWED_REPAIRS))
    stands_alone = pool.is_new and repairs >= 1 and time > 0
    factor, sigma = pooled_repair(
        repairs, time, cv_squared, None if stands_alone else pool.repair_error_factor
    )
    if stands_alone and pool.borrows_tail:
        factor, sigma = _with_related_tail(
            factor, sigma, times.length[ended > 0], related, related_cv_squared
        )
    if extra.any():  # spread over all failures, so that the hours out stay as logged
        failures = pool.prior[0] + sum(
            c.weight for m in pool.members for c in m.charges if not c.is_remainder
        )
        more, variance = float(extra @ times.length) / failures, float(extra @ times.length**2) / failures**2
        variance += factor**2 * np.expm1(sigma**2)
        factor += more
        sigma = float(np.sqrt(np.log1p(variance / factor**2)))
    seen = float(ended @ times.length**2) * repairs / max(float(ended @ times.length) ** 2, 1e-300) - 1
    is_skewed = repairs >= _MIN_FOR_SKEW and seen > 1 + _Z_99 * 2 / np.sqrt(repairs)
    return factor, sigma, float(np.sqrt(seen)) if is_skewed else None


def _with_related_tail(
    factor: float, sigma: float, lengths: Floats, related: RepairTimes, cv_squared: float
) -> tuple[float, float]:
    """Return the factor on the length of joint trips and its sigma, drawn towards that of like plant's outages.

    A few trips often lack the rare long repair that makes up most of the mean. So they borrow the more, the more
    skewed the others are, but nothing if their lengths are seen to differ.
    """
    others = related.length[related.is_remainder == 0]
    borrowed = min(_TAIL_SHAPE * (cv_squared - 1), len(others) - len(lengths))
    if borrowed <= 0 or ks_2samp(lengths, others, method="asymp").pvalue < _SEEN_TO_DIFFER:
        return factor, sigma
    own = len(lengths) / (len(lengths) + borrowed)
    variance = own**2 * np.expm1(sigma**2) + (1 - own) ** 2 * (1 / _TAIL_SHAPE + cv_squared / len(others))
    mean = float(np.average(others, weights=related.weight[related.is_remainder == 0]))
    return own * factor + (1 - own) * mean, float(np.sqrt(np.log1p(variance)))
