"""The search for cuts, which goes on until it stops finding any that matter.

It works in rounds, each as long as all before it. What a round finds is what the rounds before had missed, so the last
round measures what may be missing still. That goes into the errors, as far as sampling would not meet it by itself.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats
from gridrisk.consequence.evaluate import Consequences
from gridrisk.grid.outages import UP
from gridrisk.simulation.cuts.cut_sets import CutModel, CutSampler, sampler_of
from gridrisk.simulation.cuts.effects import Effects
from gridrisk.simulation.cuts.learning import Learner
from gridrisk.simulation.cuts.probes import Known, Probes
from gridrisk.simulation.cuts.risks import CutRisks
from gridrisk.simulation.proposal import Proposal, forced_on
from gridrisk.simulation.unmet import Unmet

_SYSTEM, _ITEMS = ("eens", "lolf", "saifi", "cost"), ("load.eens", "asset.eens.saved")
_SATURATED = 0.2  # of rel_error: what the last round may have added to the error of a system index
_ITEM_CHANGE, _CHANGED_ITEMS = (
    0.05,
    0.02,
)  # and it may have moved this part of the loads or assets by that much
_PAIR_PASSES = 4  # a pair that is tried so often on average is left out once in 50 times
_LEAST_ROUNDS = 3
_STATES_PER_PROBE = 4  # about, with paring
_LEAST_PROBES, _FIRST_PROBES, _FIRST_PERCOLATIONS = 4, 48, 48
_MOST_DOWN, _MOST_DOWN_IF_SLOW = 48, 4  # network outages in a probe; switching and AC flow are slow with many
_MOST_EXTRAPOLATION = 30
_TRIALS_PER_CUT = 8
_LEAST_OWN = 0.02


@dataclass(frozen=True)
class Budget:
    """How many states a search may solve, for a run of about `samples`.

    Attributes:
        states: Under DC flow.
        item_states: Of those, for the sake of single loads and assets.
        ac_states: Under AC flow, if the study has it.
    """

    states: int
    item_states: int
    ac_states: int
    samples: int
    rel_error: float


class Finds(NamedTuple):
    """The risk that a round's new cuts alone stand for, and the weight that their states had without them."""

    risks: CutRisks
    weight: Floats

    @property
    def unmet(self) -> Unmet:
        return Unmet(self.risks.probability / self.weight, self.risks.adds)


@dataclass(frozen=True)
class Found:
    """What a search found.

    Attributes:
        last_finds: Those of its last round, under each kind of flow.
        solved: The states that it took.
        is_saturated: Whether the last round added next to nothing to the system's indices.
        is_judged: Whether it had the rounds that `last_finds` needs to mean something.
        pair_passes: How often an average pair of network outages was tried under DC flow; and the next, under AC.
    """

    risks: CutRisks
    last_finds: tuple[Finds, ...]
    solved: int
    is_saturated: bool
    is_judged: bool
    pair_passes: float
    ac_pair_passes: float | None = None


def search_cuts(
    consequences: Consequences, general: Proposal, budget: Budget, rng: np.random.Generator
) -> Found:
    """`general` is how states are drawn apart from cuts."""
    model = consequences.model
    dc = consequences if model.ac is None else Consequences(replace(model, ac=None))
    search = _Search(dc, general, budget, rng)
    found = search.run(dc, budget.states)
    if model.ac is None or not budget.ac_states:
        return found
    more = search.run(consequences, budget.ac_states)
    return replace(
        found,
        risks=more.risks,
        last_finds=found.last_finds + more.last_finds,
        solved=more.solved,
        ac_pair_passes=more.pair_passes,
    )


class _Search:
    def __init__(self, dc: Consequences, general: Proposal, budget: Budget, rng: np.random.Generator) -> None:
        self._dc, self._general, self._budget, self._rng = dc, general, budget, rng
        self._effects = Effects(dc.model.grid, dc.model.outages)
        self._learner = Learner(dc, self._effects, rng)
        self._risks = self._risks_with(np.zeros(0))

    def _risks_with(self, own: Floats) -> CutRisks:
        model = self._learner.model
        present = model.cuts.probability(self._effects.probability)
        return CutRisks(model, self._effects, self._dc.model.prices, own, present)

    def _known(self) -> Known:
        risks, year_h = self._risks, self._effects.grid.hours_per_year
        by_effect = risks.model.cuts.members.T @ risks.probability
        return Known(
            risks.adds["load.lole"].sum(axis=0) / year_h, by_effect, risks.adds["eens"].sum() / year_h
        )

    def _sampler(self) -> CutSampler | None:
        return sampler_of(self._risks.model, self._risks.attention(np.ones(len(self._risks.own))))

    def run(self, consequences: Consequences, states: int) -> Found:
        learner, effects, probes = self._learner, self._effects, Probes(self._effects, self._rng)
        is_dc, start = consequences is self._dc, learner.solved
        is_slow = not is_dc or effects.outages.switching.any()
        most_down = _MOST_DOWN_IF_SLOW if is_slow else int(np.clip(np.sqrt(len(effects)), 3, _MOST_DOWN))
        affordable = states // (3 * _STATES_PER_PROBE * 2**_LEAST_ROUNDS)
        count, percolations = min(max(len(effects), _FIRST_PROBES), affordable), _FIRST_PERCOLATIONS
        finds: tuple[Finds, ...] = ()
        rounds, is_saturated, cost = 0, False, 0
        if states >= 4:
            learner.learn(consequences, *probes.singles(states // 2), self._known(), start + states)
            self._review(None, 1.0)
        while count >= _LEAST_PROBES and learner.solved + cost <= start + states:
            before, passes, sampler, known = (
                learner.solved,
                probes.pair_passes,
                self._sampler(),
                self._known(),
            )
            batches = [probes.borders(percolations, 2 * count, known)] if is_dc else []
            batches += [probes.scattered(count, most_down)]
            batches += [probes.near_cuts(sampler, count, min(most_down, 6))] if sampler else []
            is_whole = all(
                learner.learn(consequences, *batch, known, start + 1.5 * states) for batch in batches
            )
            # Cuts that only scattered probes can find are missed in proportion as pairs are left untried.
            untried = 1 / max(probes.pair_passes - passes, 1 / _MOST_EXTRAPOLATION) if passes < np.inf else 1
            finds = (self._review(sampler, 1.0 if is_slow else max(untried, 1.0)),)
            if not is_whole:
                is_saturated = False
                break
            rounds, cost = rounds + 1, 2 * (learner.solved - before)
            unmet, next_total = finds[0].unmet, learner.solved - start + cost
            is_saturated = self._system_is_saturated(unmet)
            has_pairs = is_slow or probes.pair_passes >= _PAIR_PASSES or next_total > states / 2
            has_items = next_total > self._budget.item_states * is_dc or self._items_are_saturated(unmet)
            if rounds >= _LEAST_ROUNDS and is_saturated and has_pairs and has_items:
                break
            count, percolations = count * min(rounds, 2), percolations * min(rounds, 2)
        return Found(self._risks, finds, learner.solved, is_saturated, rounds >= 2, probes.pair_passes)

    def _review(self, sampler: CutSampler | None, extrapolation: float) -> Finds:
        """Takes in the cuts that are new since the last review, and tries states of each against the old ones."""
        rng, learner, old = self._rng, self._learner, self._risks
        new = CutModel(
            learner.model.cuts[np.arange(len(old.own), len(learner.model.cuts))], learner.model.space
        )
        count = len(new.cuts)
        cut = np.repeat(np.flatnonzero(new.can_be_drawn), _TRIALS_PER_CUT)
        units, forced, hours = new.draw(rng, cut, np.full((len(cut), 1), UP, np.int32))
        states, possible = forced_on(new.space.process, units, forced)
        cut, hours = cut[possible], hours[possible]
        split = new.cuts.split
        load = split.indices[split.indptr[cut] + rng.integers(np.diff(split.indptr)[cut])]
        places = states, hours, np.arange(len(cut)), load, learner.wanted_mw(hours, load)
        (before_mw, _), (now_mw, together_mw) = old.model.predicted_mw(*places), new.predicted_mw(*places)
        losing = together_mw > 0
        added = np.maximum(now_mw - before_mw, 0) / np.where(losing, together_mw, 1)
        own = np.bincount(cut, added, count) / np.maximum(np.bincount(cut, losing, count), 1)
        weight = self._general.with_cuts(sampler, plainly=True).weights(states, hours)
        mean_weight = np.bincount(cut, added * weight, count) / np.maximum(
            np.bincount(cut, added, count), 1e-300
        )

        present = new.cuts.probability(self._effects.probability)
        risks = CutRisks(new, self._effects, old.prices, own * extrapolation, present)
        learner.model = old.model.joined(new)
        self._risks = self._risks_with(np.append(old.own, np.maximum(own, _LEAST_OWN)))
        return Finds(risks, np.maximum(mean_weight, 1e-300))

    def _parts(self, unmet: Unmet, names: tuple[str, ...]) -> list[Floats]:
        """For each quantity, the error that `unmet` brings to each item that has any risk, as a part of that risk."""
        totals = {name: self._risks.adds[name].sum(axis=0) for name in names if name in self._risks.adds}
        return [
            (unmet.error(name, self._budget.samples) / np.where(total > 0, total, 1))[total > 0]
            for name, total in totals.items()
        ]

    def _system_is_saturated(self, unmet: Unmet) -> bool:
        return all(
            np.all(part <= _SATURATED * self._budget.rel_error) for part in self._parts(unmet, _SYSTEM)
        )

    def _items_are_saturated(self, unmet: Unmet) -> bool:
        return all(
            np.sum(part > _ITEM_CHANGE) <= _CHANGED_ITEMS * len(part) for part in self._parts(unmet, _ITEMS)
        )
