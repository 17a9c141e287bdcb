"""The risk of the cut sets found so far, and how much of it each round of the search has added."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridrisk.consequence.prices import Prices
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.grid.outages import UP
from gridrisk.simulation.sampling.cuts.cut_sets import CutModel, CutSampler, sampler_of
from gridrisk.simulation.sampling.cuts.effects import Effects
from gridrisk.simulation.sampling.cuts.learning import Learner
from gridrisk.simulation.sampling.cuts.risks import CutRisks
from gridrisk.simulation.sampling.draws.plain import forced_on

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# The states drawn from a new cut set to see how much of its risk is new. More are more exact, and slower.
_TRIALS_PER_CUT = 8
# The least part of a cut set's risk that counts as new, since so few trials cannot show it is none.
_MIN_OWN = 0.02


class NewCutSets(NamedTuple):
    """The risk that one round's cut sets added, and the chance that a sample met each before that round."""

    risks: CutRisks
    chance: Floats

    def joined(self, other: "NewCutSets") -> "NewCutSets":
        """Return the cut sets of both rounds together."""
        one, two = self.risks, other.risks
        own, present = np.append(one.own, two.own), np.append(one.present, two.present)
        risks = replace(one, model=one.model.joined(two.model), own=own, present=present)
        return NewCutSets(risks, np.append(self.chance, other.chance))

    def extrapolated(self, factor: float) -> "NewCutSets":
        """Return these with the risk of multiple outages times `factor`. Single ones have all been tried."""
        is_single = np.diff(self.risks.model.cuts.members.indptr) <= 1
        return self._replace(risks=replace(self.risks, own=self.risks.own * np.where(is_single, 1, factor)))


class Purpose(NamedTuple):
    """What a search is for: the draws that will follow it, and the losses that they are to measure.

    Attributes:
        unaimed: The density, at states and hours, of the draws that will be plain or forced, times their share.
        cut_share: The share of the draws that will come from cut sets.
        focus: By outage, whether the run measures only losses in which one such plays a part; None for all losses.
    """

    unaimed: Callable[[Ints, Ints], Floats]
    cut_share: float
    focus: Bools | None


class Ledger:
    """The record of the cut sets' `risks` as of the last review. Those that do not serve the `purpose` have none."""

    def __init__(
        self,
        learner: Learner,
        effects: Effects,
        prices: Prices | None,
        purpose: Purpose,
        rng: np.random.Generator,
    ) -> None:
        self.learner, self._effects, self._prices, self._rng = learner, effects, prices, rng
        self.purpose = purpose
        self.risks = self._risks_with(1.0 * self._counts(learner.model))

    def _counts(self, model: CutModel) -> Bools:
        """Return a mask of the cut sets that involve an outage in the purpose's `focus`; all, if there is none."""
        cuts, focus = model.cuts, self.purpose.focus
        if focus is None:
            return np.ones(len(cuts), dtype=bool)
        return cuts.members @ np.bincount(self._effects.of_outage, focus) + cuts.unit_mw @ (1.0 * focus) > 0

    def _risks_with(self, own: Floats) -> CutRisks:
        """Return the risks of all cut sets so far, of which each counts with its `own` part."""
        model = self.learner.model
        return CutRisks(
            model, self._effects, self._prices, own, model.cuts.probability(self._effects.probability)
        )

    def sampler(self) -> CutSampler | None:
        """Return a sampler of the cut sets so far."""
        return sampler_of(self.risks.model, self.risks.attention(np.ones(len(self.risks.own))))

    def review(self) -> NewCutSets:
        """Record the cut sets found since the last review, and return the risk that they add to the older ones."""
        rng, learner, old = self._rng, self.learner, self.risks
        new = CutModel(
            learner.model.cuts[np.arange(len(old.own), len(learner.model.cuts))], learner.model.space
        )
        count, counts = len(new.cuts), self._counts(new)
        cut = np.repeat(np.flatnonzero(new.can_be_drawn & counts), _TRIALS_PER_CUT)
        units, forced, hours = new.draw(rng, cut, np.full((len(cut), 1), UP, np.int32))
        states, possible = forced_on(new.space.process, units, forced)
        cut, hours = cut[possible], hours[possible]
        load = new.cuts.some_load(rng, cut)
        # Infinite losses are never covered, so each cut set predicts its own share.
        shape = len(cut), new.cuts.split.shape[1]
        asked = sparse.csr_array((np.full(len(cut), np.inf), load, np.arange(len(cut) + 1)), shape)
        places = states, hours, asked, learner.wanted_mw(hours, load)
        (before_mw, _), (now_mw, together_mw) = old.model.predicted_mw(*places), new.predicted_mw(*places)
        losing = together_mw > 0
        added = np.maximum(now_mw - before_mw, 0) / np.where(losing, together_mw, 1)
        own = np.bincount(cut, added, count) / np.maximum(np.bincount(cut, losing, count), 1)
        unaimed, cut_share, _ = self.purpose
        sampler = self.sampler() if cut_share and len(cut) else None
        weight = 1 / (unaimed(states, hours) + (cut_share * sampler.density(states, hours) if sampler else 0))
        mean_weight = np.bincount(cut, added * weight, count) / np.maximum(
            np.bincount(cut, added, count), 1e-300
        )

        present = new.cuts.probability(self._effects.probability)
        risks = CutRisks(new, self._effects, self._prices, own, present)
        learner.model = old.model.joined(new)
        self.risks = self._risks_with(np.append(old.own, np.maximum(own, _MIN_OWN * counts)))
        return NewCutSets(risks, risks.probability / np.maximum(mean_weight, 1e-300))
