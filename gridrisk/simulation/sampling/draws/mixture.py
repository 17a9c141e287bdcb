"""The mixture that states are drawn from. Its plain part keeps every weight bounded, whatever the others aim at."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gridrisk.consequence.states import compacted, stacked_states
from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.work import count_work
from gridrisk.simulation.sampling.draws.plain import Forced, Plain

_SAMPLE_US, _OUTAGE_US = 0.1, 0.05  # prices for `core.work`: of drawing a sample, and each place in its state


class Part(Protocol):
    """One way to draw states: a component of the mixture."""

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Ints, Ints]:
        """Return up to `count` states, and their hours. One that is left out is a sample worth nothing."""

    def density(self, states: Ints, hours: Ints) -> Floats:
        """Return how much more often than plain sampling it draws each state."""


Shared = tuple[Part, float]  # with its share of the draws


@dataclass(frozen=True)
class Mixture:
    """Draws from `parts` by their shares, and plainly for what those leave."""

    plain: Plain
    parts: tuple[Shared, ...] = ()

    @classmethod
    def blend(cls, mixtures: Sequence["Mixture"]) -> "Mixture":
        """Return equal shares of mixtures over the same outages and hours, with weights for the first's time base."""
        plain, parts = mixtures[0].plain, list[Shared]()
        for each in mixtures:
            if each.plain.time == plain.time:
                parts += [(part, share / len(mixtures)) for part, share in each.parts]
            else:
                rebased = _OnOtherTimeBase(each, plain.time.density(each.plain.time.probability))
                parts.append((rebased, 1 / len(mixtures)))
        return cls(plain, tuple(parts))

    @property
    def plain_share(self) -> float:
        """The share of the draws that is plain."""
        return 1 - sum(share for _, share in self.parts)

    def draw(self, rng: np.random.Generator, samples: int) -> tuple[Ints, Ints]:
        """Return up to so many states, and their hours."""
        if not self.parts:
            states, hours = self.plain.draw(rng, samples)
        else:
            parts: list[Shared] = [*self.parts, (self.plain, self.plain_share)]
            counts = rng.multinomial(samples, [share for _, share in parts])
            drawn = [part.draw(rng, count) for (part, _), count in zip(parts, counts, strict=True) if count]
            states = compacted(stacked_states([own for own, _ in drawn]))
            hours = np.concatenate([own for _, own in drawn])
        count_work((samples * _SAMPLE_US + states.size * _OUTAGE_US) * (1 + len(self.parts)))
        return states, hours

    def weights(self, states: Ints, hours: Ints) -> Floats:
        """Return each state's importance weight: how much less often it occurs than it is drawn."""
        density = np.full(len(states), float(self.plain_share))
        for part, share in self.parts:
            density += share * part.density(states, hours)
        return 1 / density

    def largest_weight(self, only_overlaps: bool) -> float:
        """Return a bound on the weight of any state, or of any with two or more outages."""
        forced = [
            share * part.least_density_of_overlaps for part, share in self.parts if isinstance(part, Forced)
        ]
        return 1 / (self.plain_share + only_overlaps * sum(forced))


@dataclass(frozen=True)
class _OnOtherTimeBase:
    """A mixture whose hours come `by_hour` times as often as those that the weights are for."""

    mixture: Mixture
    by_hour: Floats

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Ints, Ints]:
        return self.mixture.draw(rng, count)

    def density(self, states: Ints, hours: Ints) -> Floats:
        return self.by_hour[hours] / self.mixture.weights(states, hours)
