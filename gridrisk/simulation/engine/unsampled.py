"""Error terms for events that a run has sampled too seldom for the samples' variance to show them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from scipy import sparse

from gridrisk.core.arrays import Floats, Ints

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# The hits over which an event's error term fades, as the samples' own variance takes over. More widens intervals.
_ENOUGH_HITS = 15


class HiddenError(Protocol):
    """A part of the error that the spread of the samples does not show."""

    def error(self, name: str, samples: int) -> Floats | float:
        """Return the standard error of a quantity, by item, after so many samples."""


def hidden_error(parts: Iterable[HiddenError], name: str, samples: int) -> Floats:
    """Return the standard error that these independent parts give a quantity together."""
    return np.sqrt(sum(np.square(part.error(name, samples)) for part in parts))


@dataclass(frozen=True)
class RareEvents:
    """The error term for known rare events, such as cut sets.

    `chance` is the probability that one sample hits each event, and `adds` is its risk by quantity and item.

    An item's events are ranked by what one hit is worth. The heaviest, of which less than one hit is expected in
    all, count with their whole risk. The next count with their variance, until enough hits are expected.
    Where several assets can cause one kind, `asset_part` has the part of its hits that each has, by kind and asset.
    """

    chance: Floats
    adds: Mapping[str, sparse.csr_array]  # by kind of event and item
    asset_part: sparse.csr_array | None = None
    _ranked: dict[str, tuple[Ints, Floats, Floats, Floats]] = field(default_factory=dict, repr=False)

    def error(self, name: str, samples: int) -> Floats | float:
        if name not in self.adds:
            return 0.0
        if name not in self._ranked:
            self._ranked[name] = self._rank(
                self.adds[name], self.asset_part if name.startswith("asset.") else None
            )
        item, risk, chance, heavier = self._ranked[name]
        hits, items = samples * heavier, self.adds[name].shape[1]
        variance = (
            (hits > 1)
            * risk**2
            * (1 - chance)
            / np.maximum(samples * chance, 1e-300)
            * np.exp(-hits / _ENOUGH_HITS)
        )
        return np.sqrt(np.bincount(item, risk * (hits <= 1), items) ** 2 + np.bincount(item, variance, items))

    def _rank(
        self, adds: sparse.csr_array, part: sparse.csr_array | None
    ) -> tuple[Ints, Floats, Floats, Floats]:
        """Return the item, risk and chance per sample of each positive entry of `adds`, and the running sum of chances.

        Entries are sorted by item, and then by falling risk per hit. The running sum begins anew for each item.
        """
        entries = sparse.coo_array(adds)
        kept = entries.data > 0
        item, risk = entries.col[kept], entries.data[kept]
        own = 1.0 if part is None or not len(item) else part[entries.row[kept], item]
        chance = (self.chance[entries.row[kept]] * own).clip(1e-100, 1)
        order = np.lexsort((chance / risk, item))
        item, risk, chance = item[order], risk[order], chance[order]
        reach = np.cumsum(chance)
        return item, risk, chance, np.maximum(reach - (reach - chance)[np.searchsorted(item, item)], chance)


@dataclass(frozen=True)
class Resolution:
    """The error for an asset worsening a loss that it was never drawn with: half the effect of one such sample.

    `worth` has that effect times the number of samples, by quantity and asset.
    """

    worth: Mapping[str, Floats]

    def error(self, name: str, samples: int) -> Floats | float:
        return self.worth.get(name, 0.0) / (2 * max(samples, 1))
