"""Pairs in which one outage blocks the restoration after another. They matter to the top assets' precise shares."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridrisk.consequence.evaluate import Consequences
from gridrisk.consequence.states import looked_up
from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.outages import UP
from gridrisk.simulation.engine.allowance import Allowance
from gridrisk.simulation.sampling.draws.placement import Placement, StandIns, slot_pairs, spread_draws
from gridrisk.simulation.sampling.exact.patterns import some_outage
from gridrisk.simulation.sampling.feeders.affected import Feeders

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# The pairs that are screened. More aim the draws better, and take up to four solves each.
_MAX_PAIRS = 10_000
_MIN_SOLVED = 0.4  # of all such pairs' probability: knowing less gains too little to be worth the solving


@dataclass(frozen=True)
class Blocking:
    """The mixture component that draws pairs of contingencies, by their `chance`."""

    stand_ins: StandIns
    chance: sparse.csr_array

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Ints, Ints]:
        """Return states and hours."""
        pairs = sparse.coo_array(self.chance)
        drawn = spread_draws(rng, pairs.data, count)
        return self.stand_ins.forcing(rng, np.column_stack([pairs.row[drawn], pairs.col[drawn]]))[:2]

    def density(self, states: Ints, hours: Ints) -> Floats:
        """Return how much more often than plain sampling it draws each state."""
        effect, odds = looked_up(self.stand_ins.effect, states, -1), looked_up(self.stand_ins.odds, states)
        row, one, other = slot_pairs(effect)
        chance = self.chance[effect[row, one], effect[row, other]] if len(row) else 0.0
        return np.bincount(row, chance * odds[row, one] * odds[row, other], len(states)).astype(float)


class BlockingScreening:
    """The screening of pairs in which one outage may block restoration: the likeliest are solved at mean load.

    Attributes:
        solved: The solved pairs' part of the probability of all such pairs.
        matters: Whether any loses more or less than its two outages do alone.
    """

    def __init__(
        self, consequences: Consequences, feeders: Feeders, allowance: Allowance, work_us: float
    ) -> None:
        grid, self._outages = consequences.model.grid, consequences.model.outages
        outages, outage = self._outages, some_outage(self._outages)
        present = np.bincount(outages.effect, outages.probability, outages.effects) * feeders.on_path
        relying = sparse.diags_array(present * (outages.switching > 0)) @ feeders.needs
        pairs = sparse.coo_array(relying @ (sparse.diags_array(present) @ feeders.strikes).T)
        chosen, total = np.argsort(-pairs.data, kind="stable")[:_MAX_PAIRS], pairs.data.sum() or 1
        chosen = chosen if pairs.data[chosen].sum() >= _MIN_SOLVED * total else chosen[:0]
        effects = np.column_stack([pairs.row, pairs.col])[chosen]
        hour = grid.time.mean_row * (grid.time.rows > 1)
        added_mw, self.solved = np.zeros(len(chosen)), 0.0
        for part in allowance.slices(len(chosen), until_us=allowance.spent_us + work_us):
            states = np.tile(outage[effects[part]], (4, 1, 1))  # both, each alone, and neither
            states[1::2, :, 0] = states[2:, :, 1] = UP
            states = states.reshape(-1, 2)
            lost_mw = consequences.evaluate_merged(states, np.full(len(states), hour)).lost_mw.sum(axis=1)
            both_mw, second_mw, first_mw, intact_mw = lost_mw.reshape(4, -1)
            joint_mw = np.abs(both_mw - first_mw - second_mw + intact_mw)
            added_mw[part] = joint_mw * (joint_mw > 1e-6 * both_mw) * (effects[part, 0] != effects[part, 1])
            self.solved += float(pairs.data[chosen[part]].sum() / total)
        risk = present[effects].prod(axis=1) * added_mw
        self.matters = bool(risk.any())
        chance = (0.7 * risk / (risk.sum() or 1) + 0.3 * np.sqrt(risk) / (np.sqrt(risk).sum() or 1))[risk > 0]
        self._chance = sparse.csr_array(
            (chance, tuple(effects[risk > 0].T)), (outages.effects, outages.effects)
        )

    def by_effect(self) -> Floats:
        """Return the chance that a drawn pair has each contingency."""
        return self._chance.sum(axis=0) + self._chance.sum(axis=1)

    def part(self, placement: Placement) -> Blocking:
        """Return the mixture component that draws the pairs which were found to matter."""
        return Blocking(placement.stand_ins(self._outages.effect), self._chance)
