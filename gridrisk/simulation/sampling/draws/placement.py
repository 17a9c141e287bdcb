"""The mapping from a model's contingencies to the outages that are drawn for them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridrisk.consequence.states import looked_up
from gridrisk.core.arrays import Floats, Ints, ranges
from gridrisk.grid.outages import UP, Outages
from gridrisk.simulation.sampling.draws.plain import Plain, drawn_within, forced_on


@dataclass(frozen=True)
class Placement:
    """The mapping from the outages that are drawn to one model's own. A comparison draws those of all its variants.

    Attributes:
        own: By outage of `plain`, the model's outage that it stands for; UP if none.
        per_h: By outage of `plain`, one over its duration in hours.
        favours_brief: Whether a contingency is drawn in its briefest stages.
    """

    plain: Plain
    own: Ints
    per_h: Floats
    favours_brief: bool = False

    @classmethod
    def of(cls, plain: Plain, outages: Outages, own: Ints | None = None) -> "Placement":
        """Return the placement of these outages; by default they are the very ones that are drawn."""
        own = np.arange(len(outages)) if own is None else own
        return cls(plain, own, 1 / looked_up(outages.duration_h, own, 1))

    def by_brief_stages(self, outages: Outages) -> "Placement | None":
        """Return the placement in which a momentary stage stands for the one that outlasts it, if there is any.

        A sustained interruption is counted as its fault begins, so where a later stage loses load, SAIFI lies in the
        first. That stage may lose the load whatever else is down, so no other draws would aim at it.
        """
        later = looked_up(outages.outlasting, self.own, UP)
        own = np.where(later == UP, self.own, later)
        return None if np.array_equal(own, self.own) else replace(self, own=own, favours_brief=True)

    def stand_ins(self, effect: Ints) -> "StandIns":
        """Return the outages that are drawn for each contingency.

        `effect` is by the model's outage, and -1 for none.
        """
        effect, probability = looked_up(effect, self.own, -1), self.plain.probability
        if self.favours_brief:
            return StandIns(self.plain, effect, _within(effect, probability * self.per_h**2))
        return StandIns(self.plain, effect, stand_in_chance(effect, probability, self.per_h))


def stand_in_chance(effect: Ints, probability: Floats, per_h: Floats) -> Floats:
    """Return the probability of picking each outage for its contingency.

    It blends three rules: by probability, for energy; by frequency; and nearly evenly, for rare outages' assets.
    """
    parts = (0.55, probability), (0.25, probability * per_h), (0.2, probability**0.25)
    return np.sum([share * _within(effect, weight) for share, weight in parts], axis=0)


def _within(effect: Ints, weight: Floats) -> Floats:
    """Return each outage's share of the weight of its contingency."""
    return weight / np.bincount(effect + 1, weight)[effect + 1]


@dataclass(frozen=True)
class StandIns:
    """By drawn outage, its contingency (`effect`), and its `chance` of being picked when that contingency is forced."""

    plain: Plain
    effect: Ints
    chance: Floats

    @cached_property
    def odds(self) -> Floats:
        """By outage, its chance over its probability."""
        return self.chance / self.plain.probability

    def forcing(self, rng: np.random.Generator, effects: Ints) -> tuple[Ints, Ints, Ints]:
        """Return random states with each row of contingencies forced, their hours, and their rows in `effects`.

        A row is left out if it forces one component twice, or has a contingency with no outage.
        """
        rows = np.flatnonzero(np.isin(effects, self.effect).all(axis=1))
        states, hours = self.plain.draw(rng, len(rows))
        forced = drawn_within(rng, self.effect, self.chance, effects[rows].ravel())
        states, possible = forced_on(self.plain.process, states, forced.reshape(-1, effects.shape[1]))
        return states, hours[possible], rows[possible]


def spread_draws(rng: np.random.Generator, chance: Floats, count: int) -> Ints:
    """Return `count` indices in proportion to `chance`, by systematic sampling. That makes stated errors cautious."""
    reach = np.cumsum(chance)
    return np.searchsorted(reach, (np.arange(count) + rng.random()) / count * reach[-1])


def slot_pairs(effect: Ints) -> tuple[Ints, Ints, Ints]:
    """Return the row and both columns of every ordered pair of contingencies within these states."""
    row, column = np.nonzero(effect >= 0)
    counts = np.bincount(row, minlength=len(effect))
    one, other = ranges((np.cumsum(counts) - counts)[row], counts[row])
    one, other = one[one != other], other[one != other]
    return row[one], column[one], column[other]
