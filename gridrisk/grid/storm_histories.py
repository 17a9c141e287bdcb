"""A few hundred weighted weather histories, called *pasts*, that represent all possible ones.

What is down now depends on when storms came and how long they lasted. The pasts are evenly spread draws that favour
recent storms. Their weights are then adjusted until the weather, averaged over any span, has its exact first moments.
"""

from functools import lru_cache
from itertools import combinations, combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.special import hyp1f1
from scipy.stats import qmc

from gridrisk.core.arrays import Floats

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# The number of pasts for one kind of weather, two, and more. More are more accurate, and take time for every state.
_PASTS = 256, 1024, 2048
_STORMS = 64  # of each kind in each past; before the earliest, the weather is taken as average
# The ratios from one bin of age to the next, and from one adjusted span to the next. Nearer one is finer, and slower.
_AGE_STEP, _SPAN_STEP = 1.2, 2.5
# The ages in hours that stand for now, for the oldest resolved weather, and for all time.
_NOW_H, _LONG_AGO_H, _EVER_H = 1e-6, 1e5, 1e12
_IN_STORM, _LONGER = 0.2, 1.7  # of the favoured pasts, those that end in a storm; and how much longer it is
_FIERCENESS = 1.0, 5.0  # failures that one storm would bring an asset, for which the chance of any is matched
# Beyond so many kinds, fewer joint moments are matched; and each needs so many pasts. More moments make weights uneven.
_FEW_KINDS, _MIN_PASTS = 4, 30
_ADJUSTMENTS, _RIDGE = 12, 1e-7  # a smaller ridge matches the moments more closely, with less even weights


class Climate(NamedTuple):
    """The mean hours that one kind of adverse weather lasts, and the mean hours between. Both are exponential."""

    adverse_h: float
    normal_h: float

    @property
    def adverse(self) -> float:
        """The fraction of the time for which the weather is adverse."""
        return self.adverse_h / (self.adverse_h + self.normal_h)


class Histories(NamedTuple):
    """The weather histories, with the edges of their bins of age in hours, and their probabilities.

    `adverse` has, by kind, bin of age and past, the part of the bin in that weather. The first bin is now.
    """

    age_h: Floats
    adverse: Floats
    weight: Floats


@lru_cache(16)
def histories(climates: tuple[Climate, ...], needs_most: bool = False) -> Histories:
    """Return the weighted histories of independent kinds of weather. They do not depend on the study's seed.

    With `needs_most`, there are as many as for three kinds or more.
    """
    kinds, shortest_h = len(climates), min(1.0, *(min(each) for each in climates))
    count = _PASTS[-1 if needs_most else min(kinds, len(_PASTS)) - 1]
    age_h = np.concatenate([[0, _NOW_H], _ladder(shortest_h / 20, _LONG_AGO_H, _AGE_STEP), [_EVER_H]])
    even = qmc.Sobol(2 * _STORMS * kinds, seed=0).random(count).T.reshape(_STORMS, kinds, 2, count)
    favoured = min(0.85, 1.3 / kinds)  # more in several kinds at once would make the weights uneven
    drawn = [_pasts(each, even[:, kind], favoured, age_h) for kind, each in enumerate(climates)]
    adverse, weight = np.array([own for own, _ in drawn]), np.prod([own for _, own in drawn], axis=0) / count
    span_h = np.append(_NOW_H / 100, _ladder(shortest_h / 5, _LONG_AGO_H / 10, _SPAN_STEP))
    averaged = -np.diff(np.exp(-age_h / span_h[:, None])) @ adverse
    moments = _moments(climates, span_h, averaged)
    for _ in range(_ADJUSTMENTS):
        terms = moments * weight
        step = np.linalg.solve(terms @ terms.T + _RIDGE * np.eye(len(terms)), 1 - terms.sum(axis=1)) @ terms
        weight = weight * np.exp(step.clip(-1, 1))
    return Histories(age_h, adverse, weight / weight.sum())


def _ladder(first: float, last: float, step: float) -> Floats:
    """Return a geometric series with the ratio `step`, from `first` until it reaches `last`."""
    return first * step ** np.arange(np.ceil(np.log(last / first) / np.log(step)) + 1)


def _pasts(climate: Climate, even: Floats, favoured: float, age_h: Floats) -> tuple[Floats, Floats]:
    """Return one kind's adverse fraction by bin of age and past, and each past's importance weight.

    `even` has uniform numbers by storm, the latest first: for the calm after it, and for its length.
    """
    (adverse_h, normal_h), adverse = climate, climate.adverse
    lengths_h = -np.log1p(-even) * np.array([normal_h, adverse_h])[:, None]
    near_h, far_h = min(adverse_h, normal_h, 1.0) / 2, 10 * normal_h
    is_favoured, reach = even[0, 0] < favoured, np.log1p(far_h / near_h)
    own = np.where(is_favoured, even[0, 0] / favoured, (even[0, 0] - favoured) / (1 - favoured))
    in_storm = np.where(is_favoured, _IN_STORM, adverse)
    rest = np.maximum(own - in_storm, 0) / (1 - in_storm)
    calm_h = lengths_h[0, 0] = np.where(
        is_favoured, near_h * np.expm1(rest * reach), -np.log1p(-rest) * normal_h
    )
    lengths_h[0, 1] *= np.where(is_favoured, _LONGER, 1)
    usual = np.where(calm_h > 0, (1 - adverse) * np.exp(-calm_h / normal_h) / normal_h, adverse)
    aimed = np.where(calm_h > 0, (1 - _IN_STORM) * (calm_h < far_h) / (calm_h + near_h) / reach, _IN_STORM)
    aimed *= np.exp(lengths_h[0, 1] / adverse_h * (1 - 1 / _LONGER)) / _LONGER
    ends_h, stormy_h = (
        np.cumsum((lengths_h * counts).reshape(2 * _STORMS, -1), axis=0)
        for counts in (1, np.array([[0], [1]]))
    )
    so_far_h = [
        np.interp(age_h, np.append(0, ends), np.append(0, stormy)) + adverse * np.maximum(age_h - ends[-1], 0)
        for ends, stormy in zip(ends_h.T, stormy_h.T, strict=True)
    ]
    return (np.diff(so_far_h) / np.diff(age_h)).T.clip(0, 1), usual / (
        (1 - favoured) * usual + favoured * aimed
    )


def _moments(climates: tuple[Climate, ...], span_h: Floats, averaged: Floats) -> Floats:
    """Return, by moment and past, functions of the weather whose exact mean is 1. The weights are fitted to them.

    `averaged` is the adverse fraction by kind, span and past, weighted exponentially by age. One such average has a
    beta distribution, and two have the covariance of a telegraph signal.
    """
    rows, per_h = [np.ones(averaged.shape[2])], 1 / span_h
    for climate, own in zip(climates, averaged, strict=True):
        adverse, forgets = climate.adverse, 1 / climate.adverse_h + 1 / climate.normal_h
        rows += [*(own / adverse)]
        for one, other in combinations_with_replacement(range(len(span_h)), 2):
            a, b = per_h[one], per_h[other]
            alike = a * b / (a + b) * (1 / (a + forgets) + 1 / (b + forgets))
            rows.append(own[one] * own[other] / (adverse**2 + adverse * (1 - adverse) * alike))
        cube = np.prod([(span_h / climate.normal_h + n) / (span_h * forgets + n) for n in range(3)], axis=0)
        rows += [*(own**3 / cube[:, None])]
        for fierce in _FIERCENESS:  # an asset that has failed in a storm cannot fail again
            times = fierce / (adverse + 1 / (1 + span_h / climate.adverse_h))
            failed = 1 - hyp1f1(span_h / climate.normal_h, span_h * forgets, -times)
            rows += [*(-np.expm1(-times[:, None] * own) / failed[:, None])[1:]]
    step = 2 if len(climates) <= _FEW_KINDS else len(climates)  # or the pairs would outnumber the pasts
    relative = [own[::step] / each.adverse for each, own in zip(climates, averaged, strict=True)]
    for one, other in combinations(relative, 2):
        both = (one[:, None] * other).reshape(-1, one.shape[1])
        rows += [*both[np.sum(both > 1, axis=1) >= _MIN_PASTS]]  # fewer could not be made to fit
    return np.array(rows)
