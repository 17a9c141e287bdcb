"""The importance-sampling mixture. Its plain component keeps every weight bounded, whatever the others favour."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gridrisk.consequence.states import compacted, stacked_states
from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.work import count_work
from gridrisk.grid.dependence import Dependence
from gridrisk.simulation.sampling.draws.dependent import DependentDraws
from gridrisk.simulation.sampling.draws.plain import Forced, Plain

_SAMPLE_US, _OUTAGE_US = 0.1, 0.05  # prices for `core.work`: of drawing a sample, and each place in its state


class Part(Protocol):
    """One way to draw states: a component of the mixture."""

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Ints, Ints]:
        """Return up to `count` states, and their hours. Impossible draws are left out, and count as samples of zero."""

    def density(self, states: Ints, hours: Ints) -> Floats:
        """Return how much more often than plain sampling it draws each state."""


Shared = tuple[Part | DependentDraws, float]  # with its share of the draws


@dataclass(frozen=True)
class Mixture:
    """A mixture that draws from its components (`parts`) by their shares, and by plain sampling for the rest."""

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

    @property
    def _dependent(self) -> list[tuple[DependentDraws, float]]:
        return [(part, share) for part, share in self.parts if isinstance(part, DependentDraws)]

    def _independent_density(self, states: Ints, hours: Ints) -> Floats:
        """Return how much more often than plain sampling the components for independent outages draw each state."""
        density = np.full(len(states), float(self.plain_share))
        for part, share in self.parts:
            if not isinstance(part, DependentDraws):
                density += share * part.density(states, hours)
        return density

    def log_weights(self, states: Ints, hours: Ints) -> Floats:
        """Return the logarithm of each state's importance weight, if its outages were independent."""
        density = np.log(self._independent_density(states, hours))
        for part, share in self._dependent:
            density = np.logaddexp(density, np.log(share) + part.log_density(states, hours))
        return -density

    def weights(self, states: Ints, hours: Ints, dependence: Dependence | None = None) -> Floats:
        """Return each state's importance weight: its true probability over the probability of drawing it."""
        if dependence is not None:
            return np.exp(self.log_weights(states, hours) + dependence.log_likelihood(states))
        if self._dependent:
            return np.exp(self.log_weights(states, hours))
        return 1 / self._independent_density(states, hours)

    def largest_weight(self, only_overlaps: bool) -> float:
        """Return an upper bound on any state's weight; with `only_overlaps`, only for two or more outages."""
        if self._dependent:
            return 1 / min(share * part.natural for part, share in self._dependent)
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
        return self.by_hour[hours] / np.maximum(self.mixture.weights(states, hours), 1e-300)
