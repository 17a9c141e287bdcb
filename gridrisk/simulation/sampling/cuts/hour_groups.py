"""The hours that states are drawn in, grouped by the row of a cut set's series that holds in them.

There are more hours than rows if, for example, the load is constant and outage rates change by the hour.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridrisk.core.arrays import Floats, Ints


@dataclass(frozen=True)
class HourGroups:
    """The `row` of the series that holds in each hour, and each hour's `probability`. Every row has an hour."""

    row: Ints
    probability: Floats

    @cached_property
    def weight(self) -> Floats:
        """The probability of each row."""
        return np.bincount(self.row, self.probability).astype(float)

    @cached_property
    def _members(self) -> tuple[Ints, Ints, Floats]:
        """The hours in the order of their rows, where those of each row start, and their cumulative probability."""
        order = np.argsort(self.row, kind="stable")
        start = np.append(0, np.cumsum(np.bincount(self.row)))
        return order, start, np.append(0, np.cumsum(self.probability[order]))

    def draw(self, rng: np.random.Generator, rows: Ints) -> Ints:
        """Return a random one of the hours of each of these rows."""
        order, start, reach = self._members
        if len(order) == len(self.weight):
            return order[rows]
        wanted = reach[start[rows]] + rng.random(len(rows)) * self.weight[rows]
        return order[np.clip(np.searchsorted(reach, wanted, "right") - 1, start[rows], start[rows + 1] - 1)]
