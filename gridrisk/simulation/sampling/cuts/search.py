"""The search for cut sets, which goes on until it stops finding any that matter.

It works in rounds, each as long as all before it. What a round finds is what the rounds before had missed, so the last
round measures what may be missing still. That goes into the errors, as far as sampling would not meet it by itself.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridrisk.consequence.dc_flow import DcFlow
from gridrisk.consequence.evaluate import Consequences
from gridrisk.consequence.states import stacked_states
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.simulation.engine.allowance import Allowance
from gridrisk.simulation.engine.execution import Execution
from gridrisk.simulation.engine.report import SearchReport
from gridrisk.simulation.engine.unsampled import RareEvents, hidden_error
from gridrisk.simulation.sampling.budgets import SearchBudget
from gridrisk.simulation.sampling.cuts.borders import Borders
from gridrisk.simulation.sampling.cuts.critical_hours import CriticalHours
from gridrisk.simulation.sampling.cuts.effects import Effects
from gridrisk.simulation.sampling.cuts.learning import Learner
from gridrisk.simulation.sampling.cuts.ledger import Ledger, NewCutSets, Purpose
from gridrisk.simulation.sampling.cuts.risks import SMALL_ITEM, CutRisks
from gridrisk.simulation.sampling.cuts.targets import Targets
from gridrisk.simulation.sampling.cuts.trial_contingencies import TrialContingencies

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# The part of rel_error that the last round may have added to each index's error, and the factor on that for the round
# before. Lower values miss less, and search longer.
_SATURATED, _SETTLING = {"eens": 0.25, "cost": 0.4, "lolf": 0.8, "saifi": 0.8}, 8
# Likewise, the error for all that is missing, which must leave room for sampling's own.
_MISSING = {"eens": 0.6}
_ITEMS = ("load.eens", "asset.eens.saved")
# The cap on rel_error in those tests. With a looser one, the search could end while large cut sets are still missing.
_LOOSEST_ERROR = 0.02
_ITEM_CHANGE, _CHANGED_ITEMS = 0.05, 0.02  # a last round may move 2 % of the loads or assets by over 5 %
_PAIR_PASSES = 4  # a pair that is tried so often on average is left out once in 50 times
# More rounds guard against stopping after a lucky one, and each doubles the work.
_MIN_ROUNDS = 3
_MIN_TRIALS, _FIRST_TRIALS = 8, 48  # of each kind in the first round: if states are slow, and if not
_STATES_PER_TRIAL = 400  # the rough solves in `_MIN_ROUNDS` rounds, for each trial of one kind in the first
# The work for trials at any hour in a usual first round. Few show a loss, so a small grid needs about a thousand.
_ANY_HOUR_US = 30_000
_TRIALS_AT_ONCE = 2000  # the random trials made at a time; more are wasted if the work runs out
_MAX_DOWN, _MAX_DOWN_IF_SLOW = 48, 6  # network outages in a trial; switching and AC flow are slow with many
# The parts of the work for pairs that are allowed if states are slow, and for triples. More miss fewer cut sets.
_IF_SLOW, _FOR_TRIPLES = 1 / 16, 1 / 16
# The cap on scaling up the risk of pairs found at random. Higher is safer, but lets one find swamp the error.
_MAX_EXTRAPOLATION = 30
_DECAYS = 0.5, 0.8  # the least and the most that a round is taken to find, as a part of the one before
# New cut sets' errors assume a run with at least this part of the search's work, since sampling may be the cheaper.
_RUN_PER_SEARCH = 0.25
_OVERRUN = 1.5  # a round that has begun may go on to so many times the budget


@dataclass(frozen=True)
class Found:
    """The cut sets that a search found. `last_finds` are those of its last round, under each kind of flow."""

    risks: CutRisks
    last_finds: tuple[NewCutSets, ...]
    report: SearchReport


def search_cuts(
    consequences: Consequences,
    is_harmless: Bools,
    purpose: Purpose,
    budget: SearchBudget,
    execution: Execution,
    rng: np.random.Generator,
) -> Found:
    """Return the cut sets that a search of the model finds. `is_harmless` marks outages that lose nothing alone."""
    model, is_dc = consequences.model, consequences.model.flow == DcFlow()
    allowance = execution.allowance(
        "searching for rare failures", _OVERRUN * budget.work_us, 1 if is_dc else 0.5
    )
    dc = consequences if is_dc else Consequences(replace(model, flow=DcFlow()))
    effects = Effects(model.grid, model.outages)
    tools = effects, Targets(effects, rng), CriticalHours(model.grid), rng
    learner = Learner(dc, effects, tools[2], rng)
    ledger = Ledger(learner, effects, model.prices, purpose, rng)
    found = _Search(dc, ledger, TrialContingencies(*tools), Borders(*tools), budget, allowance).run(
        is_harmless
    )
    if is_dc:
        return found
    # What parts the grid or overloads it is known by now. AC flow adds what breaks a limit of voltage.
    budget = replace(budget, work_us=budget.ac_us, item_us=0, pair_us=budget.ac_us / 2)
    allowance = execution.allowance("searching under AC flow", _OVERRUN * budget.work_us)
    more = _Search(consequences, ledger, TrialContingencies(*tools), None, budget, allowance).run(is_harmless)
    report = replace(
        found.report, cuts=more.report.cuts, solved=more.report.solved, ac_pair_passes=more.report.pair_passes
    )
    return Found(more.risks, found.last_finds + more.last_finds, report)


class _Search:
    """The search under one kind of flow. That under AC flow has no `borders`."""

    def __init__(
        self,
        consequences: Consequences,
        ledger: Ledger,
        trials: TrialContingencies,
        borders: Borders | None,
        budget: SearchBudget,
        allowance: Allowance,
    ) -> None:
        self._consequences, self._ledger, self._learner = consequences, ledger, ledger.learner
        self._trials, self._borders, self._budget, self._allowance = trials, borders, budget, allowance
        self._effects, self._pair_passes, self._triple_passes = ledger.risks.effects, 0.0, 0.0
        # What each group test found, and its passes over all pairs.
        self._tests: list[tuple[NewCutSets, float]] = []
        self._is_slow = borders is None or bool(self._effects.outages.switching.any())
        self._most_down = int(
            np.clip(np.sqrt(len(self._effects)), 3, _MAX_DOWN_IF_SLOW if self._is_slow else _MAX_DOWN)
        )

    def run(self, is_harmless: Bools) -> Found:
        """Try single outages, screened pairs and likely borders, then random rounds until they find little."""
        budget, ledger, allowance = self._budget, self._ledger, self._allowance
        singles = self._trials.singles(is_harmless)
        has_likely = self._learn(singles, budget.work_us / 2) == len(singles[0])
        ledger.review()
        if self._borders is not None and self._could_matter(2) and allowance.goes_on():
            until_us = allowance.spent_us + budget.screening_us
            self._learn(self._trials.screened(self._consequences.solver, allowance, until_us), until_us)
            ledger.review()
        if self._borders is not None and allowance.goes_on():
            # The rounds favour some islands, so what they find says little of those that they have yet to try.
            self._borders.seek(ledger.risks.known, allowance.goes_on)
            likely = self._borders.likely(budget.rel_error * self._known_mw)
            has_likely &= self._learn(likely, budget.work_us * 3 / 4) == len(likely[0])
            ledger.review()
        finds: tuple[NewCutSets, ...] = ()
        found_mwh = []  # by round
        count, first_us, next_us = self._first_count(), allowance.spent_us, 0
        rounds, changed, was_settling, is_saturated = 0, 1.0, False, False
        while not is_saturated and allowance.goes_on(budget.work_us - next_us):
            before_us, aimed = allowance.spent_us, self._aimed_round(count, is_first=not rounds)
            at_random = self._group_test([(count // 2, self._most_down, np.inf)])
            if not allowance.goes_on():  # a part of a round says too little, so the one before still counts
                finds += (aimed, at_random)
                break
            rounds, growth = rounds + 1, 2 if rounds else 1
            next_us, count = (allowance.spent_us - before_us) * growth, count * growth
            found_mwh.append(sum(each.risks.adds["eens"].sum() for each in (aimed, at_random)))
            changed = self._changed_items((aimed, at_random))
            has_items = changed <= _CHANGED_ITEMS or allowance.spent_us - first_us + next_us > budget.item_us
            if (
                rounds >= _MIN_ROUNDS
                and was_settling
                and has_items
                and self._is_within((aimed, at_random), _SATURATED)
            ):
                is_saturated = self._is_within((aimed, self._thorough_test() or at_random), _SATURATED)
            was_settling = self._is_within((aimed, at_random), _SATURATED, _SETTLING)
            finds = aimed, self._missing_pairs()
            is_saturated = is_saturated and self._is_within(finds, _MISSING)
        if not is_saturated:
            # All later rounds would find a geometric series. The first few say nothing of its ratio.
            ratio = found_mwh[-1] / (found_mwh[-2] or 1) if rounds > _MIN_ROUNDS else 1
            decay = float(np.clip(ratio, *_DECAYS))
            finds = tuple(each.extrapolated(decay / (1 - decay)) for each in finds)
        # Triples are so many that they may add up, even if no one of them could matter.
        pairs, triples = (
            (self._pair_passes, self._triple_passes) if self._could_matter(2) else (np.inf, np.inf)
        )
        is_judged = rounds >= 2 and has_likely
        report = SearchReport(
            len(ledger.risks.own), self._learner.solved, is_saturated, is_judged, changed, pairs, triples
        )
        return Found(ledger.risks, finds, report)

    def _first_count(self) -> int:
        """Return the trials of each kind in the first round."""
        budget, trial_us = self._budget, _STATES_PER_TRIAL * self._budget.state_us
        wanted = max(budget.item_us / trial_us, min(budget.work_us / 4 / trial_us, _FIRST_TRIALS))
        most = max(len(self._effects) // 2, _FIRST_TRIALS) if self._borders else _MIN_TRIALS
        return int(np.clip(wanted, _MIN_TRIALS, most))

    def _learn(self, trials: tuple[Ints, Ints], until_us: float = np.inf) -> int:
        """Look for cut sets in these states and hours, and return how many were examined before `until_us`."""
        known, state_us = (
            self._ledger.risks.known,
            self._budget.state_us * self._consequences.model.flow.relative_work,
        )
        states, hours = self._trials.with_one_of(self._ledger.purpose.focus, trials[0]), trials[1]
        return self._learner.learn(
            self._consequences, states, hours, known, self._allowance, until_us, state_us
        )

    def _aimed_round(self, count: int, is_first: bool) -> NewCutSets:
        """Run trials at islands' borders, near known cut sets and in random regions, and return the new cut sets."""
        trials, sampler, known = self._trials, self._ledger.sampler(), self._ledger.risks.known
        kinds = [trials.scattered(count // 2, self._most_down, everywhere=False)]
        if sampler is not None:
            kinds.append(trials.near_cuts(sampler, count, min(self._most_down, 6)))
        if sampler is not None and self._borders is not None and not self._effects.grid.follows_one_factor:
            cheap = count / _FIRST_TRIALS * _ANY_HOUR_US / self._budget.state_us
            kinds.append(trials.at_any_hour(sampler, int(np.clip(cheap, count, max(count, _TRIALS_AT_ONCE)))))
        if self._borders is not None:
            if not is_first:
                self._borders.seek(known, self._allowance.goes_on)
            kinds.append(self._borders.trials(3 * count, known))
        states, hours = zip(*reversed(kinds), strict=True)
        self._learn((stacked_states(list(states)), np.concatenate(hours)))
        return self._ledger.review()

    def _group_test(self, tests: list[tuple[int, int, float]]) -> NewCutSets:
        """Return the cut sets found by random trials all over the grid.

        Each of the `tests` is a number of trials, the most outages in one, and the work at which to stop.
        """
        passes = 0.0
        for count, most_down, until_us in tests:
            while count > 0 and self._allowance.goes_on(until_us):
                states, hours = self._trials.scattered(
                    min(count, _TRIALS_AT_ONCE), most_down, everywhere=True
                )
                examined = states[: self._learn((states, hours), until_us)]
                passes += self._trials.passes_in(examined, 2)
                self._triple_passes += self._trials.passes_in(examined, 3)
                count -= len(states)
        self._pair_passes += passes
        self._tests.append((self._ledger.review(), passes))
        return self._tests[-1][0]

    def _missing_pairs(self) -> NewCutSets:
        """Return the latest cut sets from random trials all over the grid, scaled up for the pairs not yet tried.

        Tests are pooled until they cover each pair once. The first is not added, as it overlaps with aimed trials.
        """
        found, passes = self._tests[-1]
        for earlier, more in self._tests[-2:0:-1]:
            if passes < 1:
                found, passes = found.joined(earlier), passes + more
        return found.extrapolated(1 / float(np.clip(passes, 1 / _MAX_EXTRAPOLATION, 1)))

    def _could_matter(self, order: int) -> bool:
        """Return whether `order` network outages at once could matter, if the likeliest lost all load."""
        effects = self._effects
        likeliest = np.sort(np.bincount(effects.of_outage, effects.outages.probability * ~effects.is_unit))[
            -order:
        ]
        most_mw = np.prod(likeliest) * effects.grid.total_demand_mw.max() * (len(likeliest) == order)
        return bool(most_mw > _SATURATED["eens"] * self._budget.rel_error * self._known_mw)

    @property
    def _known_mw(self) -> float:
        """The mean MW that the system is known to lose, by its cut sets or by the exact sums."""
        summed_mw = self._budget.known.get("eens", 0) / self._effects.grid.time.year_h
        return max(self._ledger.risks.known.lost_mw, summed_mw)

    def _thorough_test(self) -> NewCutSets | None:
        """Try every pair several times, and some triples, and return the new cut sets; None if no such test is due."""
        trials, spent_us, tests = self._trials, self._allowance.spent_us, []
        work_us, most_down = self._budget.pair_us * (_IF_SLOW if self._is_slow else 1), self._most_down
        if self._could_matter(3) and not self._is_slow:
            more = most_down * 3 // 2
            tests.append((trials.needed_for(3, _PAIR_PASSES, more), more, spent_us + work_us * _FOR_TRIPLES))
        if self._pair_passes < _PAIR_PASSES and self._could_matter(2):
            tests.append(
                (
                    trials.needed_for(2, _PAIR_PASSES - self._pair_passes, most_down),
                    most_down,
                    spent_us + work_us,
                )
            )
        return self._group_test(tests) if tests else None

    def _errors(self, finds: tuple[NewCutSets, ...], name: str) -> Floats:
        """Return the relative error that these new cut sets add to a quantity, for each item that has any risk."""
        adds = self._ledger.risks.adds
        if name not in adds:
            return np.zeros(0)
        missed = [RareEvents(each.chance, each.risks.adds) for each in finds]
        total = np.maximum(adds[name].sum(axis=0), self._budget.known.get(name, 0.0))
        mean = adds["eens" if name in _ITEMS else name].sum() / len(total)
        affordable = _RUN_PER_SEARCH * self._allowance.spent_us / self._budget.sample_us
        error = hidden_error(missed, name, max(self._budget.samples, int(affordable)))
        return error[total > 0] / np.maximum(total, SMALL_ITEM * mean)[total > 0]

    def _is_within(self, finds: tuple[NewCutSets, ...], parts: dict[str, float], times: float = 1) -> bool:
        """Return whether the errors from these new cut sets are within the given parts of the target error."""
        error = times * min(self._budget.rel_error, _LOOSEST_ERROR)
        return all(np.all(self._errors(finds, name) <= part * error) for name, part in parts.items())

    def _changed_items(self, finds: tuple[NewCutSets, ...]) -> float:
        """Return the share of the loads, or of the assets if larger, that these new cut sets still change."""
        errors = [self._errors(finds, name) for name in _ITEMS]
        return max(np.sum(each > _ITEM_CHANGE) / max(len(each), 1) for each in errors)
