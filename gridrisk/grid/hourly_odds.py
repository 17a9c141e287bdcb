"""How much more likely states become under other failure rates, where forced outage rates vary by the hour."""

import numpy as np
from scipy import sparse

from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.hourly_outages import HourlyOutages


class HourlyOdds:
    """The factors on the weights of fixed states under other failure rates, beyond those for steady rates.

    In a spell, a unit is down for much of the time, so other rates also change how often it is up to fail. The states
    are in these `hours`, and were drawn with this steady `probability` of each outage.
    """

    def __init__(self, law: HourlyOutages, probability: Floats, hours: Ints) -> None:
        forced, shape = np.flatnonzero(law.forced[:-1]), (law.factor.shape[1] - 1, len(probability))
        self._by_unit = sparse.csr_array((np.ones(len(forced)), (law.column[forced], forced)), shape)
        self._down = self._by_unit @ probability
        hours, self._place = np.unique(hours, return_inverse=True)
        # By unit and hour, how the inverse of the factor grows with the unit's steady probability of a forced outage.
        self._slope = np.ascontiguousarray(((law.factor[hours, :-1] - 1) / (1 - self._down)).T)

    @property
    def entries(self) -> int:
        """The most array entries that one set of probabilities works through, as a measure of its cost."""
        return self._slope.size

    def under(self, probability: Floats) -> Floats:
        """Return each state's factor under these steady probabilities by outage, which may have a column by draw."""
        more_down = ((self._by_unit @ probability).T - self._down).T
        inverse = np.ones((self._slope.shape[1], *probability.shape[1:]))
        for slope, more in zip(self._slope, more_down, strict=True):
            if more.any():
                inverse *= 1 + np.multiply.outer(slope, more)
        return 1 / inverse[self._place]

    def slopes(self, probability: Floats, terms: Floats) -> Floats:
        """Return by outage the derivative, through these factors alone, of a risk with these `terms` by state."""
        inverse = 1 + self._slope * (self._by_unit @ probability - self._down)[:, None]
        by_hour = np.bincount(self._place, terms, self._slope.shape[1])
        return -self._by_unit.T @ (self._slope / inverse @ by_hour)
