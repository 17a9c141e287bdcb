"""Pairs of outages that can matter to each other: one needs an area, and the other strikes it."""

from dataclasses import dataclass
from functools import cached_property
from itertools import permutations

import numpy as np
from scipy import sparse

from gridrisk.consequence.states import looked_up
from gridrisk.core.arrays import Floats, Ints
from gridrisk.simulation.measures.interruptions import with_data
from gridrisk.simulation.sampling.cuts.cut_sets import drawn_within
from gridrisk.simulation.sampling.radial.areas import Areas
from gridrisk.simulation.sampling.radial.mixture import Placement, spread_draws
from gridrisk.simulation.sampling.radial.singles import SingleOutages

_ALIKE_SHARE = 0.1


@dataclass(frozen=True)
class Overlaps:
    """`chance` is by area. `first` and `second` are by effect and area: how often it is drawn there, in that role."""

    placement: Placement
    chance: Floats
    first: sparse.csr_array
    second: sparse.csr_array

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Ints, Ints]:
        area = spread_draws(rng, self.chance, count)
        effects = [
            np.repeat(np.arange(role.shape[0]), np.diff(role.indptr))[
                drawn_within(rng, role.indices, role.data, area)
            ]
            for role in (self.first, self.second)
        ]
        return self.placement.forcing(rng, np.column_stack(effects))[:2]

    def density(self, states: Ints, hours: Ints) -> Floats:
        effect, odds = looked_up(self.placement.effect, states, -1), looked_up(self.placement.odds, states)
        density = np.zeros(len(states))
        for one, other in permutations(range(states.shape[1]), 2):
            rows = np.flatnonzero((effect[:, one] >= 0) & (effect[:, other] >= 0))
            together = (self.first[effect[rows, one]] * self.second[effect[rows, other]]) @ self.chance
            density[rows] += together * odds[rows, one] * odds[rows, other]
        return density


class OverlapSurvey:
    """By area, how likely a pair is, and how often it is to be drawn."""

    def __init__(self, singles: SingleOutages, areas: Areas) -> None:
        self._singles, self._areas = singles, areas
        grid, outages = singles.model.grid, singles.model.outages
        self._present = np.bincount(outages.effect, outages.probability, outages.effects).astype(float)
        self._pairs = (self._present @ areas.needs) * (self._present @ areas.strikes)
        load_mw = np.bincount(areas.of_node[grid.demands.node], grid.peak_demand_mw, len(self._pairs))
        risk = self._pairs * np.maximum(load_mw, load_mw.mean())
        self.most_mwh = float(np.sum(self._pairs * load_mw)) * grid.time.year_h
        self.areas = int(np.count_nonzero(risk))
        self._chance = 0.6 * risk / risk.sum() + 0.4 * (risk > 0) / self.areas

    def _role(self, members: sparse.csr_array) -> sparse.csr_array:
        """By probability; and evenly, for brief stages and small zones. Most go to what can block a restoration."""
        area, counts = members.indices, np.diff(members.indptr)
        present, on_path = np.repeat(self._present, counts), np.repeat(1.0 * self._areas.on_path, counts)
        parts = (0.35, present * on_path), (0.4, on_path), (0.15, present), (0.1, np.ones(len(area)))
        weight = sum(
            share * part / np.maximum(np.bincount(area, part), 1e-300)[area] for share, part in parts
        )
        return with_data(members, weight / np.bincount(area, weight)[area])

    @cached_property
    def _draws(self) -> tuple[Floats, sparse.csr_array, sparse.csr_array]:
        """As `Overlaps` takes them. After the areas come the small groups of effects that begin with the same load."""
        always = self._singles.patterns.always[:-1].sorted_indices()
        losing = np.flatnonzero(np.diff(always.indptr))
        firsts, group = np.unique(always.indices[always.indptr[losing]], return_inverse=True)
        alike = self._role(
            sparse.csr_array((np.ones(len(group)), (losing, group)), (always.shape[0], len(firsts)))
        )
        present = np.bincount(group, self._present[losing], len(firsts))
        chance = np.append((1 - _ALIKE_SHARE) * self._chance, _ALIKE_SHARE * present / (present.sum() or 1))
        first, second = (
            sparse.hstack([self._role(role), alike], format="csr")
            for role in (self._areas.needs, self._areas.strikes)
        )
        return chance / chance.sum(), first, second

    def part(self, placement: Placement) -> Overlaps:
        return Overlaps(placement, *self._draws)

    def by_area(self) -> Floats:
        """The chance that a pair is drawn in each."""
        return self._chance

    def by_effect(self) -> Floats:
        """The chance that a drawn pair has it."""
        chance, first, second = self._draws
        return (first + second) @ chance
