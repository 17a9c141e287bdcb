"""*Regimes*: classes of hours with similar forced outage rates, such as a cold spell, by which draws are aimed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from gridrisk.core.arrays import Floats, Ints

# The values below were chosen by judgement.
# The most regimes by rates, and the most that are added by risk. More follow the rates better, and take more time.
_MAX_BY_RATES, _MAX_BY_RISK = 24, 6
_CLOSE = 0.4  # hours are not split further once the logarithms of their factors are so close
_LEAST_FACTOR = 0.1  # smaller factors on a unit's rate are all alike to the regimes
_RISKY = 4  # an hour leaves its regime if its rates make losses so many times as likely as is usual there
# An hour is in a spell if one unit's rate is so many times its regime's, or the product for three units is.
_SPELL_FACTORS = 20, 200
# Spells matter if they add this part to the probability that their units are down together.
_SPELL_SHARE = 0.02


class Regime(NamedTuple):
    """The ascending `rows` of time with similar rates, and by outage their mean `factor` on it, with a floor."""

    rows: Ints
    factor: Floats


@dataclass(frozen=True)
class Regimes:
    """A split of all hours into regimes. Iterating gives each `Regime`.

    Attributes:
        factor: By row of time and column, the factor on steady rates, as in `HourlyOutages`.
        column: By outage, its column. The last entry is for the padding of a state.
        probability: By row of time, its probability.
        label: By row of time, the number of its regime.
    """

    factor: Floats
    column: Ints
    probability: Floats
    label: Ints

    @classmethod
    def by_rates(cls, factor: Floats, column: Ints, probability: Floats) -> "Regimes":
        """Return the regimes in which all units' rates are as similar as can be."""
        return cls(factor, column, probability, _classes(_logarithm(factor[:-1]), _MAX_BY_RATES))

    def _means(self) -> Iterator[tuple[Ints, Floats]]:
        """Yield each regime's rows, and its mean factors by column."""
        for number in np.unique(self.label):
            rows = np.flatnonzero(self.label == number)
            mean = np.average(self.factor[rows], axis=0, weights=self.probability[rows])
            yield rows, np.maximum(mean, _LEAST_FACTOR)

    def __iter__(self) -> Iterator[Regime]:
        return (Regime(rows, mean[self.column]) for rows, mean in self._means())

    def log_factors(self, down: Floats) -> Floats:
        """Return the logarithm of each hour's factor on the probability of states, by row of `down` and row of time.

        A row of `down` has, by outage, how often it is in those states.
        """
        columns, outages = self.factor.shape[1], np.arange(len(self.column) - 1)
        places = outages, self.column[:-1] % columns
        by_column = down @ sparse.csr_array((np.ones(len(outages)), places), (len(outages), columns))
        return by_column @ _logarithm(self.factor[:-1]).T

    def refined(self, log_risk: Floats) -> "Regimes":
        """Return these with further regimes for the hours whose `log_risk` is far above their regime's.

        Rates alone cannot tell which units matter, so spells of those that do not may have taken all regimes.
        """
        usual = np.zeros(len(log_risk))
        for number in np.unique(self.label):
            usual[self.label == number] = np.median(log_risk[self.label == number])
        if not len(risky := np.flatnonzero(log_risk > usual + np.log(_RISKY))):
            return self
        label = self.label.copy()
        label[risky] = label.max() + 1 + _classes(log_risk[risky, None], _MAX_BY_RISK)
        return replace(self, label=label)

    @property
    def has_lost_spells(self) -> bool:
        """Whether there are spells of high rates that got no regime of their own."""
        in_spells = 0.0
        for rows, mean in self._means():
            highest = np.sort(np.maximum(self.factor[rows] / mean, 1), axis=1)[:, -3:]
            is_spell = (highest[:, -1] > _SPELL_FACTORS[0]) | (highest.prod(axis=1) > _SPELL_FACTORS[1])
            in_spells += self.probability[rows] @ (highest.prod(axis=1) * is_spell)
        return bool(in_spells > _SPELL_SHARE)


def _logarithm(factor: Floats) -> Floats:
    return np.log(np.maximum(factor, _LEAST_FACTOR))


def _classes(points: Floats, most: int) -> Ints:
    """Return each point's class, out of at `most` so many. Farthest-point clustering gives a rare spell its own."""
    label, distance = np.zeros(len(points), np.int64), np.full(len(points), np.inf)
    for number in range(most):
        if distance.max() <= _CLOSE:
            break
        own = cdist(points, points[[distance.argmax()]])[:, 0]
        label[own < distance], distance = number, np.minimum(own, distance)
    return label
