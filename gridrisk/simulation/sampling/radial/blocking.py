"""Pairs in which one outage blocks the restoration after another. They decide the last per cent of the top assets."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import sparse

from gridrisk.consequence.evaluate import Consequences
from gridrisk.consequence.states import looked_up
from gridrisk.core.arrays import Floats, Ints
from gridrisk.simulation.sampling.budgets import most_probed_pairs
from gridrisk.simulation.sampling.radial.areas import Areas
from gridrisk.simulation.sampling.radial.mixture import Placement, spread_draws
from gridrisk.simulation.sampling.radial.patterns import Patterns, some_outage

_LEAST_PROBED = 0.4  # of all such pairs' probability: knowing less gains too little
_PAIRS_AT_ONCE = 1000


@dataclass(frozen=True)
class Blocking:
    """`chance` is by effect and effect."""

    placement: Placement
    chance: sparse.csr_array

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Ints, Ints]:
        pairs = sparse.coo_array(self.chance)
        drawn = spread_draws(rng, pairs.data, count)
        return self.placement.forcing(rng, np.column_stack([pairs.row[drawn], pairs.col[drawn]]))[:2]

    def density(self, states: Ints, hours: Ints) -> Floats:
        effect, odds = looked_up(self.placement.effect, states, -1), looked_up(self.placement.odds, states)
        density, either = np.zeros(len(states)), self.chance + self.chance.T
        for one, other in combinations(range(states.shape[1]), 2):
            if len(rows := np.flatnonzero((effect[:, one] >= 0) & (effect[:, other] >= 0))):
                density[rows] += (
                    either[effect[rows, one], effect[rows, other]] * odds[rows, one] * odds[rows, other]
                )
        return density


class BlockingSurvey:
    """Solves the likeliest pairs at mean load. `probed` is their part of all; `matters`, whether any is more or
    less than its two outages."""

    def __init__(self, consequences: Consequences, patterns: Patterns, areas: Areas) -> None:
        grid, outages = consequences.model.grid, consequences.model.outages
        present = np.bincount(outages.effect, outages.probability, outages.effects) * areas.on_path
        relying = sparse.diags_array(present * (outages.switching > 0)) @ areas.needs
        pairs = sparse.coo_array(relying @ (sparse.diags_array(present) @ areas.strikes).T)
        chosen = np.argsort(-pairs.data, kind="stable")[: most_probed_pairs(np.diff(patterns.always.indptr))]
        probed = float(pairs.data[chosen].sum() / (pairs.data.sum() or 1))
        self.probed, chosen = (probed, chosen) if probed >= _LEAST_PROBED else (0.0, chosen[:0])
        effects = np.column_stack([pairs.row, pairs.col])[chosen]
        effects = effects[effects[:, 0] != effects[:, 1]]
        hour, outage = (
            0 if grid.time.is_constant else grid.time.mean_row,
            some_outage(outages.effect, outages.effects),
        )

        def total_mw(states: Ints) -> Floats:
            parts = np.array_split(states, len(states) // _PAIRS_AT_ONCE + 1)
            return np.concatenate(
                [consequences.evaluate(part, np.full(len(part), hour)).lost_mw.sum(axis=1) for part in parts]
            )

        each, number = np.unique(effects, return_inverse=True)
        alone_mw = total_mw(np.append(outage[each], -1)[:, None])
        together_mw = total_mw(outage[effects])
        added_mw = np.abs(together_mw - alone_mw[number.reshape(effects.shape)].sum(axis=1) + alone_mw[-1])
        risk = present[effects].prod(axis=1) * added_mw * (added_mw > 1e-6 * together_mw)
        self.matters = bool(risk.any())
        chance = (0.7 * risk / (risk.sum() or 1) + 0.3 * np.sqrt(risk) / (np.sqrt(risk).sum() or 1))[risk > 0]
        self._chance = sparse.csr_array(
            (chance, tuple(effects[risk > 0].T)), (outages.effects, outages.effects)
        )

    def by_effect(self) -> Floats:
        """The chance that a drawn pair has it."""
        return self._chance.sum(axis=0) + self._chance.sum(axis=1)

    def part(self, placement: Placement) -> Blocking:
        return Blocking(placement, self._chance)
