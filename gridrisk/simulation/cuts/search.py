"""The search for cuts, which goes on until it stops finding any that matter.

It works in rounds, each as long as all before it. What a round finds is what the rounds before had missed, so the last
round measures what may be missing still. That goes into the errors, as far as sampling would not meet it by itself.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk.consequence.evaluate import Consequences
from gridrisk.grid.outages import UP
from gridrisk.simulation.cuts.borders import Borders
from gridrisk.simulation.cuts.cut_sets import CutModel, CutSampler, sampler_of
from gridrisk.simulation.cuts.effects import Effects
from gridrisk.simulation.cuts.hard_hours import HardHours
from gridrisk.simulation.cuts.learning import Learner
from gridrisk.simulation.cuts.probes import Probes
from gridrisk.simulation.cuts.risks import SMALL_ITEM, CutRisks
from gridrisk.simulation.cuts.targets import Targets
from gridrisk.simulation.proposal import Proposal, forced_on
from gridrisk.simulation.unmet import Unmet

_SYSTEM, _ITEMS = ("eens", "lolf", "saifi", "cost"), ("load.eens", "asset.eens.saved")
# Of rel_error: what the last round may have added to the error of a system index, and what the round before may have.
_SATURATED, _SETTLING = 0.2, 2.0
_LOOSEST_ERROR = 0.02  # a round that finds more than a part of this is no sign that few large cuts are left
_ITEM_CHANGE, _CHANGED_ITEMS = (
    0.05,
    0.02,
)  # and it may have moved this part of the loads or assets by that much
PAIR_PASSES = 4  # a pair that is tried so often on average is left out once in 50 times
_LEAST_ROUNDS = 3
_FIRST_PROBES, _FIRST_AC_PROBES = 64, 8  # of each kind
_FIRST_ROUNDS_STATES = (
    200  # that the least rounds take, about, for each of the first round's probes of a kind
)
_FIRST_PERCOLATIONS, _MOST_PERCOLATIONS = 64, 512
_MOST_DOWN, _MOST_DOWN_IF_SLOW = 48, 4  # network outages in a probe; switching and AC flow are slow with many
_MOST_EXTRAPOLATION = 30
_TRIALS_PER_CUT = 8
_LEAST_OWN = 0.02


@dataclass(frozen=True)
class Budget:
    """The work that a search may do, as `Learner` counts it, for a run of about `samples`.

    Attributes:
        work: Under DC flow, as long as it finds cuts that matter to the system.
        item_work: Of that, as long as it finds cuts that matter to single loads or assets.
        pair_work: Of that, for trying pairs at random once all else is saturated.
        ac_work: Under AC flow, if the study has it.
    """

    work: float
    item_work: float
    pair_work: float
    ac_work: float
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
        changed_items: The part of the loads, or of the assets, whose risk the last round still changed.
        pair_passes: How often an average pair of network outages was tried at random; infinite if there is none.
        ac_pair_passes: The same under AC flow.
    """

    risks: CutRisks
    last_finds: tuple[Finds, ...]
    solved: int
    is_saturated: bool
    is_judged: bool
    changed_items: float
    pair_passes: float
    ac_pair_passes: float | None = None


def search_cuts(
    consequences: Consequences, general: Proposal, budget: Budget, rng: np.random.Generator
) -> Found:
    """`general` is how states are drawn apart from cuts."""
    model = consequences.model
    dc = consequences if model.ac is None else Consequences(replace(model, ac=None))
    search = _Search(dc, general, budget, rng)
    found = search.run(dc, budget)
    if model.ac is None or not budget.ac_work:
        return found
    more = search.run(consequences, replace(budget, work=budget.ac_work, item_work=0))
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
        self._tools = self._effects, Targets(self._effects, rng), HardHours(dc.model.grid), rng
        self._borders = Borders(*self._tools)

    def _risks_with(self, own: Floats) -> CutRisks:
        model = self._learner.model
        present = model.cuts.probability(self._effects.probability)
        return CutRisks(model, self._effects, self._dc.model.prices, own, present)

    def _sampler(self) -> CutSampler | None:
        return sampler_of(self._risks.model, self._risks.attention(np.ones(len(self._risks.own))))

    def run(self, consequences: Consequences, budget: Budget) -> Found:
        learner, effects, probes = self._learner, self._effects, Probes(*self._tools)
        is_dc, start = consequences is self._dc, learner.work
        is_slow = not is_dc or bool(effects.outages.switching.any())
        most_down = _MOST_DOWN_IF_SLOW if is_slow else int(np.clip(np.sqrt(len(effects)), 3, _MOST_DOWN))

        def learnt(batches: list[tuple[Ints, Ints]], passes: float, limit: float) -> tuple[Finds, bool]:
            """The finds, and whether all probes were tried. These tried an average pair `passes` times."""
            sampler, known = self._sampler(), self._risks.known
            parts = [learner.learn(consequences, *batch, known, start + limit) for batch in batches]
            probes.pair_passes += passes * parts[-1] if passes < np.inf else 0
            # Cuts that only scattered probes can find are missed in proportion as pairs are left untried.
            tried = 1 if is_slow else np.clip(passes * parts[-1], 1 / _MOST_EXTRAPOLATION, 1)
            return self._review(sampler, 1 / tried), min(parts) == 1

        learnt([probes.singles()], np.inf, budget.work / 2)
        affordable = int(budget.item_work / (_FIRST_ROUNDS_STATES * learner.mean_state_work))
        count = max(min(len(effects), affordable), _FIRST_PROBES) if is_dc else _FIRST_AC_PROBES
        percolations, was_settling = _FIRST_PERCOLATIONS, False
        finds: tuple[Finds, ...] = ()
        rounds, is_saturated, changed, next_work = 0, False, 1.0, 0.0
        while learner.work + next_work <= start + budget.work:
            before, sampler = learner.work, self._sampler()
            aimed = [self._borders.probes(percolations, 3 * count, self._risks.known)] if is_dc else []
            aimed += [probes.near_cuts(sampler, count, min(most_down, 6))] if sampler else []
            aimed += [probes.scattered(count // 2, most_down, everywhere=False)]
            first, is_whole = learnt(aimed, np.inf, 1.5 * budget.work)
            anywhere = probes.scattered(count // 2, most_down, everywhere=True)
            second, is_also_whole = learnt([anywhere], probes.passes_in(anywhere[0]), 1.5 * budget.work)
            finds, changed = (first, second), self._changed_items((first, second))
            is_saturated = is_whole and is_also_whole and was_settling and self._is_within(finds, _SATURATED)
            was_settling = self._is_within(finds, _SETTLING)
            rounds += is_whole and is_also_whole
            growth = 1 if rounds == 1 else 2
            next_work = (learner.work - before) * growth
            import os, time

            if os.environ.get("DBG"):
                print(
                    round(time.process_time()),
                    round(learner.work / budget.work, 3),
                    rounds,
                    count,
                    learner.solved,
                    len(self._risks.own),
                    round(probes.pair_passes, 2),
                    [p.round(5) for p in self._parts(finds, _SYSTEM)],
                    changed,
                    flush=True,
                )
            has_items = changed <= _CHANGED_ITEMS or learner.work + next_work > start + budget.item_work
            if rounds >= _LEAST_ROUNDS and is_saturated and has_items:
                if is_slow or probes.pair_passes >= PAIR_PASSES or not budget.pair_work:
                    break
                anywhere = probes.all_pairs(PAIR_PASSES - probes.pair_passes, most_down)
                limit = learner.work - start + budget.pair_work
                finds = first, learnt([anywhere], probes.passes_in(anywhere[0]), limit)[0]
                if is_saturated := self._is_within(finds, _SATURATED):
                    break
            count, percolations = count * growth, min(percolations * growth, _MOST_PERCOLATIONS)
        return Found(
            self._risks, finds, learner.solved, is_saturated, rounds >= 2, changed, probes.pair_passes
        )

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
        load = new.cuts.some_load(rng, cut)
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

    def _parts(self, finds: tuple[Finds, ...], names: tuple[str, ...]) -> list[Floats]:
        """For each quantity, the error that these finds bring to each item that has any risk, as a part of that risk."""
        parts = []
        for name in names:
            if name in self._risks.adds:
                total = self._risks.adds[name].sum(axis=0)
                error = np.hypot(*(each.unmet.error(name, self._budget.samples) for each in finds))
                mean = self._risks.adds["eens" if name in _ITEMS else name].sum() / len(total)
                parts.append(error[total > 0] / np.maximum(total, SMALL_ITEM * mean)[total > 0])
        return parts

    def _is_within(self, finds: tuple[Finds, ...], part_of_error: float) -> bool:
        allowed = part_of_error * min(self._budget.rel_error, _LOOSEST_ERROR)
        return all(np.all(part <= allowed) for part in self._parts(finds, _SYSTEM))

    def _changed_items(self, finds: tuple[Finds, ...]) -> float:
        return max(np.sum(part > _ITEM_CHANGE) / max(len(part), 1) for part in self._parts(finds, _ITEMS))
