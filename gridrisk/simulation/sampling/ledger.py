"""The risk of the cuts found so far, and how much of it each new lot has added."""

from typing import NamedTuple

import numpy as np

from gridrisk.consequence.prices import Prices
from gridrisk.core.arrays import Floats
from gridrisk.grid.outages import UP
from gridrisk.simulation.engine.unmet import Unmet
from gridrisk.simulation.sampling.cuts.cut_sets import CutModel, CutSampler, sampler_of
from gridrisk.simulation.sampling.cuts.effects import Effects
from gridrisk.simulation.sampling.cuts.learning import Learner
from gridrisk.simulation.sampling.cuts.risks import CutRisks
from gridrisk.simulation.sampling.proposal import Proposal, forced_on

_TRIALS_PER_CUT = 8
_LEAST_OWN = 0.02  # so few trials cannot show that a cut adds nothing


class Finds(NamedTuple):
    """The risk that a round's new cuts alone stand for, and the weight that their states had without them."""

    risks: CutRisks
    weight: Floats

    @property
    def unmet(self) -> Unmet:
        return Unmet(self.risks.probability / self.weight, self.risks.adds)


class Ledger:
    """`general` is how states are drawn apart from cuts. `risks` are those of the last review."""

    def __init__(
        self,
        learner: Learner,
        effects: Effects,
        prices: Prices | None,
        general: Proposal,
        rng: np.random.Generator,
    ) -> None:
        self.learner, self._effects, self._prices, self._general, self._rng = (
            learner,
            effects,
            prices,
            general,
            rng,
        )
        self.risks = self._risks_with(np.zeros(0))

    def _risks_with(self, own: Floats) -> CutRisks:
        model = self.learner.model
        return CutRisks(
            model, self._effects, self._prices, own, model.cuts.probability(self._effects.probability)
        )

    def sampler(self) -> CutSampler | None:
        return sampler_of(self.risks.model, self.risks.attention(np.ones(len(self.risks.own))))

    def review(self, extrapolation: float = 1.0) -> Finds:
        """Takes in the cuts that are new since the last review, and tries states of each against the old ones."""
        rng, learner, old = self._rng, self.learner, self.risks
        new = CutModel(
            learner.model.cuts[np.arange(len(old.own), len(learner.model.cuts))], learner.model.space
        )
        count = len(new.cuts)
        cut = np.repeat(np.flatnonzero(new.can_be_drawn), _TRIALS_PER_CUT)
        units, forced, hours = new.draw(rng, cut, np.full((len(cut), 1), UP, np.int32))
        states, possible = forced_on(new.space.process, units, forced)
        cut, hours = cut[possible], hours[possible]
        load = new.cuts.some_load(rng, cut)
        places = states, hours, np.arange(len(cut)), load, learner.wanted_mw(hours, load)
        (before_mw, _), (now_mw, together_mw) = old.model.predicted_mw(*places), new.predicted_mw(*places)
        losing = together_mw > 0
        added = np.maximum(now_mw - before_mw, 0) / np.where(losing, together_mw, 1)
        own = np.bincount(cut, added, count) / np.maximum(np.bincount(cut, losing, count), 1)
        weight = self._general.with_cuts(self.sampler(), plainly=True).weights(states, hours)
        mean_weight = np.bincount(cut, added * weight, count) / np.maximum(
            np.bincount(cut, added, count), 1e-300
        )

        present = new.cuts.probability(self._effects.probability)
        risks = CutRisks(new, self._effects, self._prices, own * extrapolation, present)
        learner.model = old.model.joined(new)
        self.risks = self._risks_with(np.append(old.own, np.maximum(own, _LEAST_OWN)))
        return Finds(risks, np.maximum(mean_weight, 1e-300))
