"""A proposal made of parts, each of which forces outages on a plain state."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from gridrisk.consequence.states import compacted, looked_up, stacked_states
from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.outages import Outages
from gridrisk.simulation.sampling.cuts.cut_sets import drawn_within
from gridrisk.simulation.sampling.proposal import Proposal, forced_on


@dataclass(frozen=True)
class Placement:
    """A model's outages among those that states are drawn over, which in a comparison are more.

    Attributes:
        plain: Draws those with their own probabilities.
        own: By outage of `plain`, the model's; UP where it has none.
    """

    plain: Proposal
    outages: Outages
    own: Ints

    @cached_property
    def effect(self) -> Ints:
        return looked_up(self.outages.effect, self.own, -1)

    @cached_property
    def odds(self) -> Floats:
        """How often an outage stands for its effect, for energy and for frequency, over its probability."""
        probability, group = self.plain.probability, self.effect + 1
        per_h = 1 / looked_up(self.outages.duration_h, self.own, 1)
        return (
            0.7 / np.bincount(group, probability)[group]
            + 0.3 * per_h / np.bincount(group, probability * per_h)[group]
        )

    def forcing(self, rng: np.random.Generator, effects: Ints) -> tuple[Ints, Ints, np.ndarray]:
        """Plain states and hours, each with an outage of every effect in its row; and for which rows that can be."""
        states, hours = self.plain.draw(rng, len(effects))
        forced = drawn_within(rng, self.effect, self.odds * self.plain.probability, effects.ravel())
        states, possible = forced_on(self.plain.process, states, forced.reshape(effects.shape))
        return states, hours[possible], possible


def spread_draws(rng: np.random.Generator, chance: Floats, count: int) -> Ints:
    """Systematic sampling: each entry comes about as often as is its due, so errors err on the safe side."""
    reach = np.cumsum(chance)
    return np.searchsorted(reach, (np.arange(count) + rng.random()) / count * reach[-1])


class Part(Protocol):
    def draw(self, rng: np.random.Generator, count: int) -> tuple[Ints, Ints]: ...

    def density(self, states: Ints, hours: Ints) -> Floats:
        """How much more often than plain sampling it draws each state."""


@dataclass(frozen=True)
class Mixture:
    """`general` has what `shares` leave."""

    general: Proposal
    parts: tuple[Part, ...]
    shares: tuple[float, ...]

    def draw(self, rng: np.random.Generator, samples: int) -> tuple[Ints, Ints]:
        counts = rng.multinomial(samples, [1 - sum(self.shares), *self.shares])
        parts: tuple[Proposal | Part, ...] = self.general, *self.parts
        drawn = [part.draw(rng, count) for part, count in zip(parts, counts, strict=True) if count]
        return compacted(stacked_states([states for states, _ in drawn])), np.concatenate(
            [hours for _, hours in drawn]
        )

    def weights(self, states: Ints, hours: Ints) -> Floats:
        density = (1 - sum(self.shares)) / self.general.weights(states, hours)
        for part, share in zip(self.parts, self.shares, strict=True):
            density += share * part.density(states, hours)
        return 1 / density

    def largest_weight(self, only_multiple_outages: bool) -> float:
        return self.general.largest_weight(only_multiple_outages) / (1 - sum(self.shares))
