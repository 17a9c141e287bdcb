"""Draws of outages that depend on each other: as they come, in the worst cases, and with a known cut set down."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from gridrisk.consequence.states import looked_up, membership, padded
from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.dependence import Coupling, Dependence
from gridrisk.grid.outages import UP
from gridrisk.simulation.sampling.draws.plain import Plain

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# About the fewest of a coupling's outages down in its worst cases: most cut sets are pairs.
_DOWN_IF_WORST = 2.0
# The share of aimed draws for known cut sets, if there are any. More leaves less for unknown ones.
SETS_SHARE = 0.5
# The states that are matched with the sets at once. More are quicker, and take memory.
_STATES_AT_ONCE = 2**14


class OutageSets(NamedTuple):
    """Outages that lose load together, padded like states, and how often each set is to be drawn."""

    outages: Ints
    chance: Floats


NO_SETS = OutageSets(np.full((0, 1), UP, np.int32), np.zeros(0))


@dataclass(frozen=True)
class DependentDraws:
    """The mixture component for dependent outages. Its densities can exceed a float, so they are logarithms.

    Attributes:
        natural: The share of its draws that come as they occur. The others are aimed, and go by `hour_chance`.
    """

    plain: Plain
    law: Dependence
    natural: float
    sets: OutageSets
    hour_chance: Floats

    @classmethod
    def placed(
        cls, plain: Plain, own: Ints, law: Dependence, natural: float, sets: OutageSets, hour_chance: Floats
    ) -> "DependentDraws":
        """Return the component over the outages of `plain`. `own` has each one's number in `law` and `sets`."""
        at = np.zeros(len(law.process), np.int32)
        at[own[own != UP]] = np.flatnonzero(own != UP)
        couplings = (
            Coupling(at[c.rows], plain.process[at[c.rows]], c.weight, c.chance) for c in law.couplings
        )
        placed = Dependence(plain.process, plain.probability, tuple(couplings))
        return cls(
            plain, placed, natural, sets._replace(outages=looked_up(at, sets.outages, UP)), hour_chance
        )

    @cached_property
    def _worst(self) -> tuple[Dependence, ...]:
        """By coupling, the law in which that one is in its worst cases."""
        own = self.law.couplings
        return tuple(
            replace(self.law, couplings=(*own[:number], at_its_worst(each), *own[number + 1 :]))
            for number, each in enumerate(own)
        )

    @cached_property
    def _worst_alone(self) -> tuple[tuple[Dependence, int], ...]:
        """By coupling, its law in `_worst` cut down to it and earlier ones with shared components, and its position."""
        found = []
        for number, law in enumerate(self._worst):
            last = law.couplings[number]
            earlier = [each for each in law.couplings[:number] if np.isin(each.process, last.process).any()]
            found.append((replace(law, couplings=(*earlier, last)), len(earlier)))
        return tuple(found)

    @cached_property
    def _shares(self) -> Floats:
        """The shares of the draws: from the true joint law, with a set forced, and with each coupling at its worst."""
        aimed, with_sets = 1 - self.natural, SETS_SHARE * bool(len(self.sets.chance))
        return np.array(
            [self.natural, aimed * with_sets, *(aimed * (1 - with_sets) * worst_shares(self.law))]
        )

    @cached_property
    def _given_sets(self) -> tuple[list[Floats], Floats]:
        """By coupling the chances of its cases given each set; and each set's chance over its probability."""
        law, outages = self.law, self.sets.outages
        found = [law.cases_with(number, outages) for number in range(len(law.couplings))]
        logarithm = looked_up(np.log(law.probability), outages).sum(axis=1) + sum(lift for _, lift in found)
        return [chances for chances, _ in found], self.sets.chance * np.exp(-logarithm)

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Ints, Ints]:
        """Return states and hours."""
        natural, with_sets, *at_worst = rng.multinomial(count, self._shares).tolist()
        law, time = self.law, self.plain.time
        chosen = (
            rng.choice(len(self.sets.chance), with_sets, p=self.sets.chance)
            if with_sets
            else np.zeros(0, int)
        )
        row, column = np.nonzero(self.sets.outages[chosen] != UP)
        hits: list[tuple[Ints, Ints]] = [(row, self.sets.outages[chosen][row, column])]
        first = np.cumsum([with_sets + natural, *at_worst])
        for number, layer in enumerate(law.layers):
            case, samples = rng.choice(len(layer.weight), count, p=layer.weight), np.arange(count)
            if number < len(law.couplings):
                reach = np.cumsum(self._given_sets[0][number], axis=1)
                wanted = rng.random(with_sets)[:, None] * reach[chosen, -1:]
                case[:with_sets] = np.sum(reach[chosen] < wanted, axis=1)
                worst, own = self._worst[number].couplings[number], samples[first[number] : first[number + 1]]
                hits.append(_down(rng, worst, own, rng.choice(len(worst.weight), len(own), p=worst.weight)))
                samples = np.delete(samples, own)
            hits.append(_down(rng, layer, samples, case[samples]))
        sample, outage = (np.concatenate(each) for each in zip(*hits, strict=True))
        # A component is in the first outage that hits it.
        kept = np.unique(sample * (law.process.max() + 1) + law.process[outage], return_index=True)[1]
        hours = time.draw(rng, count, self.hour_chance)
        hours[with_sets : first[0]] = time.draw(rng, natural)
        return padded(np.bincount(sample[kept], minlength=count), outage[kept].astype(np.int32)), hours

    def log_density(self, states: Ints, hours: Ints) -> Floats:
        """Return the logarithm of how much more often it draws each state than independent outages would."""
        shares, law = self._shares, self.law
        factors = [law.log_factor(number, states) for number in range(len(law.couplings))]
        if self.natural == 1:
            return np.sum(factors, axis=0)
        aimed = [np.log(np.maximum(shares[1] * self._by_sets(states), 1e-300))] + [
            np.log(share) + worst.log_factor(number, states) - factor
            for share, (worst, number), factor in zip(shares[2:], self._worst_alone, factors, strict=True)
        ]
        by_hour = np.log(self.plain.time.density(self.hour_chance))[hours]
        return np.sum(factors, axis=0) + np.logaddexp(np.log(shares[0]), by_hour + logsumexp(aimed, axis=0))

    def _by_sets(self, states: Ints) -> Floats:
        """Return how much more often than the law the draws with a set give each state."""
        size, found = len(self.law.process), np.zeros(len(states))
        sets, order = membership(self.sets.outages, size).T.tocsr(), np.sum(self.sets.outages != UP, axis=1)
        for first in range(0, len(states) if len(order) else 0, _STATES_AT_ONCE):
            met = membership(states[first : first + _STATES_AT_ONCE], size) @ sets
            met.data = 1.0 * (met.data == order[met.indices])
            found[first : first + _STATES_AT_ONCE] = met @ self._given_sets[1]
        return found


def worst_shares(law: Dependence) -> Floats:
    """Return each coupling's share of the draws that have one in its worst cases."""
    busy = np.sqrt([each.chance.sum(axis=0) @ each.weight for each in law.couplings])
    return busy / busy.sum()


def at_its_worst(coupling: Coupling) -> Coupling:
    """Return the coupling biased towards cases with many outages, and with about two or more down in each case."""
    down = coupling.chance.sum(axis=0)
    weight = sum(each / each.sum() for each in (coupling.weight * down, coupling.weight * down**2)) / 2
    raised = coupling.chance * np.maximum(_DOWN_IF_WORST / np.maximum(down, 1e-100), 1)
    chance = raised / (coupling.up + coupling.by_member(raised))[coupling.members[1]]
    return replace(coupling, weight=np.asarray(weight), chance=chance)


def _down(rng: np.random.Generator, coupling: Coupling, samples: Ints, case: Ints) -> tuple[Ints, Ints]:
    """Draw a coupling's outages for samples in these cases, and return the sample and the outage of each hit.

    Hits are a Poisson process, so the work grows only with their number, and a component may be hit twice.
    """
    if not len(coupling.rows) or not len(samples):
        return samples[:0], coupling.rows[:0]
    down = np.minimum(coupling.by_member(coupling.chance), 1 - 1e-12)
    per_chance = -np.log1p(-down) / np.maximum(down, 1e-300)
    reach = np.cumsum((coupling.chance * per_chance[coupling.members[1]]).T, axis=1)
    hit = np.repeat(np.arange(len(samples)), rng.poisson(reach[case, -1]))
    ordered = reach / np.maximum(reach[:, -1:], 1e-300) + np.arange(len(reach))[:, None]
    row = (
        np.searchsorted(ordered.ravel(), case[hit] + rng.random(len(hit)), "right")
        - case[hit] * reach.shape[1]
    )
    return samples[hit], coupling.rows[np.minimum(row, reach.shape[1] - 1)]
