"""Pairs of outages that can interact: one relies on a feeder (`Feeders.needs`) that the other affects (`strikes`)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from gridrisk.consequence.evaluate import RiskModel
from gridrisk.consequence.states import looked_up
from gridrisk.core.arrays import Floats, Ints, ranges
from gridrisk.core.sparse_matrices import with_data
from gridrisk.simulation.sampling.draws.placement import Placement, StandIns, spread_draws
from gridrisk.simulation.sampling.draws.plain import drawn_within
from gridrisk.simulation.sampling.exact.patterns import Patterns
from gridrisk.simulation.sampling.feeders.affected import Feeders

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# Of the draws, for pairs that cut off the same loads, which a feeder's many other pairs would swamp.
_ALIKE_SHARE = 0.1


@dataclass(frozen=True)
class Overlaps:
    """The mixture component that draws two outages in one feeder.

    `chance` is by feeder. `first` and `second` are by contingency and feeder: how often it is drawn there, in that
    role.
    """

    stand_ins: StandIns
    chance: Floats
    first: sparse.csr_array
    second: sparse.csr_array

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Ints, Ints]:
        """Return states and hours."""
        feeder = spread_draws(rng, self.chance, count)
        effects = [
            np.repeat(np.arange(role.shape[0]), np.diff(role.indptr))[
                drawn_within(rng, role.indices, role.data, feeder)
            ]
            for role in (self.first, self.second)
        ]
        return self.stand_ins.forcing(rng, np.column_stack(effects))[:2]

    def density(self, states: Ints, hours: Ints) -> Floats:
        """Return how much more often than plain sampling it draws each state."""
        effect = looked_up(self.stand_ins.effect, states, -1)
        row, column = np.nonzero(effect >= 0)
        effect, odds = effect[row, column], self.stand_ins.odds[states[row, column]]
        first, second = self.first[effect], self.second[effect]
        slot, place = (np.repeat(np.arange(len(row)), np.diff(role.indptr)) for role in (first, second))
        # Entries of both roles in one state and feeder are paired. Summing first would cancel digits for an outage
        # twice.
        keys = row[place] * len(self.chance) + second.indices
        order, wanted = np.argsort(keys, kind="stable"), row[slot] * len(self.chance) + first.indices
        start, end = (np.searchsorted(keys[order], wanted, side) for side in ("left", "right"))
        one, other = ranges(start, end - start)
        other = order[other]
        together = first.data[one] * second.data[other] * self.chance[first.indices[one]]
        together *= odds[slot[one]] * odds[place[other]] * (slot[one] != place[other])
        return np.bincount(row[slot[one]], together, len(states)).astype(float)


class OverlapScreening:
    """The screening of feeders for overlapping outages: how likely a pair is in each, and how often to draw it.

    Attributes:
        feeders: How many have any pair.
        most_mwh: The yearly energy that the pairs would cost if each lost all of its feeder's load.
    """

    def __init__(self, model: RiskModel, patterns: Patterns, feeders: Feeders) -> None:
        self._outages, self._always, self._feeders = model.outages, patterns.always, feeders
        grid, outages = model.grid, model.outages
        self._present = np.bincount(outages.effect, outages.probability, outages.effects).astype(float)
        pairs = (self._present @ feeders.needs) * (self._present @ feeders.strikes)
        load_mw = np.bincount(feeders.of_node[grid.demands.node], grid.peak_demand_mw, len(pairs))
        risk = pairs * np.maximum(load_mw, load_mw.mean())
        self.most_mwh = float(np.sum(pairs * load_mw)) * grid.time.year_h
        self.feeders = int(np.count_nonzero(risk))
        self._chance = 0.6 * risk / (risk.sum() or 1) + 0.4 * (risk > 0) / max(self.feeders, 1)

    def _role(self, members: sparse.csr_array) -> sparse.csr_array:
        """Return, by contingency and feeder, each member's chance of being drawn there, favouring paths to ties."""
        feeder, counts = members.indices, np.diff(members.indptr)
        present, on_path = np.repeat(self._present, counts), np.repeat(1.0 * self._feeders.on_path, counts)
        parts = (0.35, present * on_path), (0.4, on_path), (0.15, present), (0.1, np.ones(len(feeder)))
        weight = sum(
            share * part / np.maximum(np.bincount(feeder, part), 1e-300)[feeder] for share, part in parts
        )
        return with_data(members, weight / np.bincount(feeder, weight)[feeder])

    @cached_property
    def _draws(self) -> tuple[Floats, sparse.csr_array, sparse.csr_array]:
        """The `chance`, `first` and `second` of `Overlaps`.

        After the feeders comes a column for each group of contingencies whose lowest-numbered lost demand is the same.
        """
        always = self._always[:-1].sorted_indices()
        losing = np.flatnonzero(np.diff(always.indptr))
        firsts, group = np.unique(always.indices[always.indptr[losing]], return_inverse=True)
        alike = self._role(
            sparse.csr_array((np.ones(len(group)), (losing, group)), (always.shape[0], len(firsts)))
        )
        present = np.bincount(group, self._present[losing], len(firsts))
        chance = np.append((1 - _ALIKE_SHARE) * self._chance, _ALIKE_SHARE * present / (present.sum() or 1))
        first, second = (
            sparse.hstack([self._role(role), alike], format="csr")
            for role in (self._feeders.needs, self._feeders.strikes)
        )
        return chance / chance.sum(), first, second

    def part(self, placement: Placement) -> Overlaps:
        """Return the mixture component that draws the pairs."""
        return Overlaps(placement.stand_ins(self._outages.effect), *self._draws)

    def by_feeder(self) -> Floats:
        """Return the chance that a pair is drawn in each feeder."""
        return self._chance

    def by_effect(self) -> Floats:
        """Return the chance that a drawn pair has each contingency."""
        chance, first, second = self._draws
        return (first + second) @ chance
