"""What a probe can take out."""

import numpy as np

from gridrisk.consequence.states import padded
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.simulation.sampling.cuts.effects import Effects
from gridrisk.simulation.sampling.draws.plain import drawn_within

MOST_MORE_UNITS = 30  # down in one probe, beyond those that usually are


class Targets:
    """A *target* is a process's network outages, or its unit outages. The arrays are by target."""

    def __init__(self, effects: Effects, rng: np.random.Generator) -> None:
        self._outages, self._rng = outages, _ = effects.outages, rng
        grid, links = effects.grid, effects.grid.links
        _, first, self._of_outage = np.unique(2 * outages.process + effects.is_unit, True, True)
        self.is_unit, self.node = effects.is_unit[first], effects.node[first]
        self.probability = np.bincount(self._of_outage, outages.probability)
        size_mw = np.zeros(len(grid.intact))
        size_mw[grid.first_source : grid.first_link] = grid.sources.capacity_mw
        size_mw[grid.first_link : grid.first_demand] = np.maximum(links.forward_mw, links.backward_mw)
        self.size_mw = (effects.supply_lost @ size_mw.clip(0, grid.total_demand_mw.max()))[first]

    def __len__(self) -> int:
        return len(self.node)

    def outages(self, targets: Ints) -> Ints:
        """One of each. Rare ones, as with a stuck breaker, come far more often than they occur."""
        return drawn_within(self._rng, self._of_outage, np.sqrt(self._outages.probability), targets)

    def states(self, is_down: Bools) -> Ints:
        return padded(is_down.sum(axis=1), self.outages(np.nonzero(is_down)[1]))

    def possible(self, states: Ints) -> Ints:
        """With only the first outage of each process."""
        row, column = np.nonzero(states >= 0)
        keys = row * self._outages.processes + self._outages.process[states[row, column]]
        first = np.unique(keys, return_index=True)[1]
        return padded(np.bincount(row[first], minlength=len(states)), states[row[first], column[first]])


def log_uniform(rng: np.random.Generator, low: float, high: float, count: int) -> Floats:
    return np.exp(rng.uniform(np.log(low), np.log(high), count))
