"""Draws within one regime of hourly outage rates, such as a cold spell, at the rates that hold in it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.regimes import Regime, Regimes
from gridrisk.grid.time_base import TimeBase
from gridrisk.simulation.sampling.draws.mixture import Part
from gridrisk.simulation.sampling.draws.placement import Placement
from gridrisk.simulation.sampling.draws.plain import Plain, capped, independent_states


def placed_regimes(regimes: Regimes | None, time: TimeBase, placement: Placement) -> list[Regime]:
    """Return a model's regimes, which are on its `time`, over the hours and outages that are drawn."""
    if regimes is None:
        return []
    own_row = time.rows_for(placement.plain.time)[0]
    return [
        Regime(np.flatnonzero(np.isin(own_row, each.rows)), each.factor[placement.own]) for each in regimes
    ]


def probability_in(factor: Floats, process: Ints, probability: Floats) -> Floats:
    """Return the outages' probabilities with a regime's `factor`, such that each component may still be up."""
    return capped(process, probability, probability * factor)


@dataclass(frozen=True)
class InRegime:
    """The mixture component that draws only in some `rows` of time, from a `part` that numbers them from zero."""

    plain: Plain
    rows: Ints
    part: Part

    @cached_property
    def probability(self) -> float:
        """The part of all time that the rows make up."""
        return float(self.plain.time.probability[self.rows].sum())

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Ints, Ints]:
        """Return up to `count` states, and their hours."""
        states, places = self.part.draw(rng, count)
        return states, self.rows[places]

    def density(self, states: Ints, hours: Ints) -> Floats:
        """Return how much more often than plain sampling it draws each state."""
        places, density = np.searchsorted(self.rows[:-1], hours), np.zeros(len(states))
        if len(inside := np.flatnonzero(self.rows[places] == hours)):
            density[inside] = self.part.density(states[inside], places[inside]) / self.probability
        return density


@dataclass(frozen=True)
class _AtOtherRates:
    """Independent outages with this `probability`, in hours that come by their `weight`."""

    plain: Plain
    probability: Floats
    weight: Floats

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Ints, Ints]:
        states = independent_states(rng, count, self.plain.process, self.probability)
        return states, rng.choice(len(self.weight), count, p=self.weight / self.weight.sum())

    def density(self, states: Ints, hours: Ints) -> Floats:
        return self.plain.ratio(self.probability, states)


def natural_draws(plain: Plain, regime: Regime) -> InRegime:
    """Return the mixture component that draws independent outages in a regime's hours, at about its rates."""
    probability = probability_in(regime.factor, plain.process, plain.probability)
    return InRegime(
        plain, regime.rows, _AtOtherRates(plain, probability, plain.time.probability[regime.rows])
    )
