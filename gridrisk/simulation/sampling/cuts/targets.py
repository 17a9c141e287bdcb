"""The equipment that a trial contingency can take out."""

import numpy as np

from gridrisk.consequence.states import padded
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.simulation.sampling.cuts.effects import Effects
from gridrisk.simulation.sampling.draws.plain import drawn_within

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# The units down in a trial beyond the usual. More reveal deeper shortages, and take longer to reduce.
MAX_MORE_UNITS = 30


class Targets:
    """The *targets* that a trial can take out: one for each component's network outages, one for its unit outages."""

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
        forming = effects.supply_lost[:, grid.first_source : grid.first_link] @ (
            1.0 * grid.sources.forms_grid
        )
        self.forms_grid = forming[first] > 0

    def __len__(self) -> int:
        return len(self.node)

    def outages(self, targets: Ints) -> Ints:
        """Return a random outage of each target. Rare ones, as with a stuck breaker, are favoured."""
        return drawn_within(self._rng, self._of_outage, np.sqrt(self._outages.probability), targets)

    def states(self, is_down: Bools) -> Ints:
        """Return states with a random outage for each target that is down. `is_down` is by state and target."""
        return padded(is_down.sum(axis=1), self.outages(np.nonzero(is_down)[1]))

    def possible(self, states: Ints) -> Ints:
        """Return the states with only the first outage of each component, which cannot be in two at once."""
        row, column = np.nonzero(states >= 0)
        keys = row * self._outages.processes + self._outages.process[states[row, column]]
        first = np.unique(keys, return_index=True)[1]
        return padded(np.bincount(row[first], minlength=len(states)), states[row[first], column[first]])


def log_uniform(rng: np.random.Generator, low: float, high: float, count: int) -> Floats:
    """Return `count` random numbers between `low` and `high`, uniform in their logarithm."""
    return np.exp(rng.uniform(np.log(low), np.log(high), count))
