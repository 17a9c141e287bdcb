"""The search for cuts, which goes on until it stops finding any that matter.

It works in rounds, each as long as all before it. What a round finds is what the rounds before had missed, so the last
round measures what may be missing still. That goes into the errors, as far as sampling would not meet it by itself.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gridrisk.consequence.dc_flow import DcFlow
from gridrisk.consequence.evaluate import Consequences
from gridrisk.core.arrays import Floats, Ints
from gridrisk.simulation.engine.simulated import SearchReport
from gridrisk.simulation.sampling.cuts.borders import Borders
from gridrisk.simulation.sampling.cuts.effects import Effects
from gridrisk.simulation.sampling.cuts.hard_hours import HardHours
from gridrisk.simulation.sampling.cuts.hour_groups import hour_groups
from gridrisk.simulation.sampling.cuts.learning import Learner
from gridrisk.simulation.sampling.cuts.probes import Probes
from gridrisk.simulation.sampling.cuts.risks import SMALL_ITEM, CutRisks
from gridrisk.simulation.sampling.cuts.targets import Targets
from gridrisk.simulation.sampling.ledger import Finds, Ledger
from gridrisk.simulation.sampling.proposal import Proposal

_SYSTEM, _ITEMS = ("eens", "lolf", "saifi", "cost"), ("load.eens", "asset.eens.saved")
# Of rel_error: what the last round may have added to the error of a system index, and what the round before may have.
_SATURATED, _SETTLING = 0.2, 2.0
_LOOSEST_ERROR = 0.02  # a round that finds more than a part of this is no sign that few large cuts are left
_ITEM_CHANGE, _CHANGED_ITEMS = (
    0.05,
    0.02,
)  # and it may have moved this part of the loads or assets by that much
_PAIR_PASSES = 4  # a pair that is tried so often on average is left out once in 50 times
_LEAST_ROUNDS = 3
_FIRST_PROBES, _FIRST_AC_PROBES = 64, 8  # of each kind
_FIRST_ROUNDS_STATES = (
    200  # that the least rounds take, about, for each of the first round's probes of a kind
)
_PERCOLATED_ENTRIES, _PERCOLATIONS = 300_000, (200, 500)  # in a round
_MOST_DOWN, _MOST_DOWN_IF_SLOW = 48, 6  # network outages in a probe; switching and AC flow are slow with many
_IF_SLOW, _FOR_TRIPLES = 1 / 16, 1 / 16  # of the work for pairs
_MOST_EXTRAPOLATION = 30
_OVERRUN = 1.5  # a round that has begun may go on to so many times the budget


@dataclass(frozen=True)
class Budget:
    """The work that a search may do, as `Learner` counts it, for a run of about `samples`.

    Attributes:
        work: Under DC flow, as long as it finds cuts that matter to the system.
        item_work: Of that, as long as it finds cuts that matter to single loads or assets.
        pair_work: Of that, for trying pairs at random once all else is saturated.
        ac_work: Under AC flow, if the study has it.
        goes_on: Is told the part of the work that is spent, and can end the search.
    """

    work: float
    item_work: float
    pair_work: float
    ac_work: float
    samples: int
    rel_error: float
    goes_on: Callable[[float], bool] = lambda _: True


@dataclass(frozen=True)
class Found:
    """What a search found. `last_finds` are those of its last round, under each kind of flow."""

    risks: CutRisks
    last_finds: tuple[Finds, ...]
    report: SearchReport


def search_cuts(
    consequences: Consequences, general: Proposal, budget: Budget, rng: np.random.Generator
) -> Found:
    """`general` is how states are drawn apart from cuts."""
    model = consequences.model
    dc = consequences if model.flow == DcFlow() else Consequences(replace(model, flow=DcFlow()))
    effects = Effects(model.grid, model.outages)
    tools = effects, Targets(effects, rng), HardHours(model.grid), rng
    most_work = budget.work + budget.ac_work * (dc is not consequences)
    learner = Learner(
        dc,
        effects,
        hour_groups(model.grid, tools[2].hours),
        rng,
        lambda work: budget.goes_on(work / most_work),
    )
    ledger = Ledger(learner, effects, model.prices, general, rng)
    found = _Search(dc, ledger, Probes(*tools), Borders(*tools), budget).run()
    if dc is consequences:
        return found
    # What parts the grid or overloads it is known by now. AC flow adds what breaks a limit of voltage.
    ac_budget = replace(budget, work=budget.ac_work, item_work=0, pair_work=budget.ac_work / 2)
    more = _Search(consequences, ledger, Probes(*tools), None, ac_budget).run()
    report = replace(
        found.report, cuts=more.report.cuts, solved=more.report.solved, ac_pair_passes=more.report.pair_passes
    )
    return Found(more.risks, found.last_finds + more.last_finds, report)


class _Search:
    """Under one kind of flow."""

    def __init__(
        self,
        consequences: Consequences,
        ledger: Ledger,
        probes: Probes,
        borders: Borders | None,
        budget: Budget,
    ) -> None:
        self._consequences, self._ledger, self._learner = consequences, ledger, ledger.learner
        self._probes, self._borders, self._budget = probes, borders, budget
        self._effects, self._start, self._pair_passes = ledger.risks.effects, ledger.learner.work, 0.0
        self._is_slow = borders is None or bool(self._effects.outages.switching.any())
        self._most_down = int(
            np.clip(np.sqrt(len(self._effects)), 3, _MOST_DOWN_IF_SLOW if self._is_slow else _MOST_DOWN)
        )

    @property
    def _spent(self) -> float:
        return self._learner.work - self._start

    def run(self) -> Found:
        budget, ledger = self._budget, self._ledger
        self._learn(self._probes.singles(), budget.work / 2)
        ledger.review()
        affordable = int(budget.item_work / (_FIRST_ROUNDS_STATES * self._learner.mean_state_work))
        count = (
            _FIRST_AC_PROBES
            if self._borders is None
            else max(min(len(self._effects), affordable), _FIRST_PROBES)
        )
        finds: tuple[Finds, ...] = ()
        rounds, was_settling, is_saturated, changed, next_work = 0, False, False, 1.0, 0.0
        while self._spent + next_work <= budget.work:
            before = self._spent
            finds = self._round(count)
            if self._spent >= _OVERRUN * budget.work:
                is_saturated = False
                break
            rounds, growth = rounds + 1, 2 if rounds else 1
            next_work, changed = (self._spent - before) * growth, self._changed_items(finds)
            is_saturated = was_settling and self._is_within(finds, _SATURATED)
            was_settling = self._is_within(finds, _SETTLING)
            has_items = changed <= _CHANGED_ITEMS or self._spent + next_work > budget.item_work
            if rounds >= _LEAST_ROUNDS and is_saturated and has_items:
                finds = self._after_group_tests(finds)
                if is_saturated := self._is_within(finds, _SATURATED):
                    break
            count *= growth
        passes = self._pair_passes if self._could_matter(2) else np.inf
        report = SearchReport(
            len(ledger.risks.own), self._learner.solved, is_saturated, rounds >= 2, changed, passes
        )
        return Found(ledger.risks, finds, report)

    def _learn(self, probes: tuple[Ints, Ints], most_work: float) -> float:
        return self._learner.learn(
            self._consequences, *probes, self._ledger.risks.known, self._start + most_work
        )

    def _round(self, count: int) -> tuple[Finds, Finds]:
        """What the aimed probes found, and what those all over the grid did."""
        probes, most_work, sampler = self._probes, _OVERRUN * self._budget.work, self._ledger.sampler()
        if self._borders is not None:
            percolations = int(np.clip(_PERCOLATED_ENTRIES / self._effects.grid.size, *_PERCOLATIONS))
            self._learn(self._borders.probes(percolations, 3 * count, self._ledger.risks.known), most_work)
        if sampler is not None:
            self._learn(probes.near_cuts(sampler, count, min(self._most_down, 6)), most_work)
        self._learn(probes.scattered(count // 2, self._most_down, everywhere=False), most_work)
        aimed = self._ledger.review()
        return aimed, self._group_test(
            [(probes.scattered(count // 2, self._most_down, everywhere=True), most_work)]
        )

    def _group_test(self, tests: list[tuple[tuple[Ints, Ints], float]]) -> Finds:
        """What only such probes can find is missed in proportion as they leave pairs untried."""
        passes = sum(
            self._learn(probes, most_work) * self._probes.passes_in(probes[0]) for probes, most_work in tests
        )
        self._pair_passes += passes
        return self._ledger.review(1 / float(np.clip(passes, 1 / _MOST_EXTRAPOLATION, 1)))

    def _could_matter(self, order: int) -> bool:
        """Whether so many network outages could, if they were the likeliest and cost all load."""
        effects = self._effects
        likeliest = np.sort(np.bincount(effects.of_outage, effects.outages.probability * ~effects.is_unit))[
            -order:
        ]
        most_mw = np.prod(likeliest) * effects.grid.total_demand_mw.max() * (len(likeliest) == order)
        return bool(most_mw > _SATURATED * self._budget.rel_error * self._ledger.risks.known.lost_mw)

    def _after_group_tests(self, finds: tuple[Finds, ...]) -> tuple[Finds, ...]:
        """Tries every pair several times, and triples as far as a small budget goes."""
        probes, work, tests = self._probes, self._budget.pair_work * (_IF_SLOW if self._is_slow else 1), []
        if self._pair_passes < _PAIR_PASSES and self._could_matter(2):
            tests.append(
                (probes.all_sets(2, _PAIR_PASSES - self._pair_passes, self._most_down), self._spent + work)
            )
        if self._could_matter(3) and not self._is_slow:
            most_work = self._spent + work * _FOR_TRIPLES
            tests.insert(0, (probes.all_sets(3, _PAIR_PASSES, self._most_down * 3 // 2), most_work))
        return (finds[0], self._group_test(tests)) if tests else finds

    def _parts(self, finds: tuple[Finds, ...], names: tuple[str, ...]) -> list[Floats]:
        """By quantity, the error that these finds bring to each item that has any risk, as a part of that risk."""
        parts = []
        for name in names:
            if name in self._ledger.risks.adds:
                total = self._ledger.risks.adds[name].sum(axis=0)
                error = np.sqrt(sum(each.unmet.error(name, self._budget.samples) ** 2 for each in finds))
                mean = self._ledger.risks.adds["eens" if name in _ITEMS else name].sum() / len(total)
                parts.append(error[total > 0] / np.maximum(total, SMALL_ITEM * mean)[total > 0])
        return parts

    def _is_within(self, finds: tuple[Finds, ...], part_of_error: float) -> bool:
        allowed = part_of_error * min(self._budget.rel_error, _LOOSEST_ERROR)
        return all(np.all(part <= allowed) for part in self._parts(finds, _SYSTEM))

    def _changed_items(self, finds: tuple[Finds, ...]) -> float:
        return max(np.sum(part > _ITEM_CHANGE) / max(len(part), 1) for part in self._parts(finds, _ITEMS))
