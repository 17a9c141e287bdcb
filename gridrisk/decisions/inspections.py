"""The value of a missing reading: the expected gain from knowing it before the works are chosen.

An asset's risk and costs are linear in its failure rate. So two variants of it are enough, with the best and the
worst that its readings may show, and every outcome lies between them. They join the plan's options as further rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note
from gridrisk.decisions.candidates import Candidates, chosen
from gridrisk.decisions.economics import Economics
from gridrisk.decisions.horizon import TotalRisk
from gridrisk.decisions.knapsack import Knapsack
from gridrisk.decisions.net_benefit import NetCost
from gridrisk.decisions.search import Search
from gridrisk.decisions.works import Terms, Works, conditions_after, for_variants
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.conditions import services_of
from gridrisk.inputs.gather import Inputs
from gridrisk.simulation.engine.allowance import Allowance

_COLUMNS = {
    "id": object,
    "reading": object,
    "value": float,
    "value_std_error": float,
    "chance_of_change": float,
}
_ROUNDING = 1e-9  # of a plan's gain


class _MissingReadings(NamedTuple):
    """One asset's missing readings. The arrays are by outcome, with those of all its readings in a row.

    Attributes:
        part: Where the outcome's rate lies, from that of the `best` outcome (0) to that of the `worst` (1).
    """

    position: int
    reading: np.ndarray
    probability: Floats
    part: Floats
    best: Asset
    worst: Asset


@dataclass(frozen=True)
class Decision:
    """A plan as it was chosen: what it minimised, among what, and with which result."""

    inputs: Inputs
    terms: Terms
    works: Works
    goal: NetCost
    economics: Economics | None  # if it is a part of the goal
    candidates: Candidates
    choice: Ints
    asset_cost_weight: float = 1.0  # in the goal


def inspections(decision: Decision, allowance: Allowance) -> tuple[pd.DataFrame, list[Note]]:
    """Return a row for each missing reading, the most valuable first; and a warning if some were not valued."""
    gaps = _missing_readings(decision.inputs)
    found = {each.position: dict.fromkeys(each.reading.tolist(), (0.0, 0.0, 0.0)) for each in gaps}
    uncertain, skipped = [each for each in gaps if each.part.any()], []
    if uncertain:
        valuer = _Valuer(decision, uncertain)
        for number in valuer.by_promise():
            own = uncertain[number]
            if allowance.goes_on():
                found[own.position] = valuer.values(number)
            else:
                found[own.position] = dict.fromkeys(found[own.position], (np.nan, np.nan, np.nan))
                skipped.append(own.best.id)
    rows = [
        (decision.inputs.assets[n].id, name, *row) for n, own in found.items() for name, row in own.items()
    ]
    table = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
    text = (
        f"The missing readings of {some_of(skipped)} have no value in `inspections`: the time or the work for that ran "
        "out. Assets with more at stake were valued first."
    )
    table = table.sort_values("value", ascending=False, kind="stable", ignore_index=True)
    return table, [Note(Code.READINGS_UNVALUED, text)] * bool(skipped)


def _missing_readings(inputs: Inputs) -> list[_MissingReadings]:
    """Return the missing readings of each asset that has some, with the rate in each of their outcomes."""
    assert inputs.study.as_of is not None
    lacking = [n for n, condition in enumerate(inputs.conditions) if "wear_high" in condition.details]
    services = services_of([inputs.assets[n] for n in lacking], inputs.net, inputs.study.as_of, 0.0)
    outcomes = {
        position: [
            (name, outcome.probability, replace(inputs.assets[position], equipment=outcome.device))
            for name, own in inputs.assets[position].equipment._possible_readings(service).items()
            for outcome in own
        ]
        for position, service in zip(lacking, services, strict=True)
    }
    (conditions,) = conditions_after(
        inputs, [asset for own in outcomes.values() for *_, asset in own], [(0.0, 0.0, 0)]
    )
    rates, found = np.array([condition.failure_rate_per_year for condition in conditions]), []
    for position, own in outcomes.items():
        if own:
            (names, chances, assets), (rate, rates) = zip(*own, strict=True), np.split(rates, [len(own)])
            part = (rate - rate.min()) / (np.ptp(rate) or 1)
            ends = assets[rate.argmin()], assets[rate.argmax()]
            found.append(_MissingReadings(position, np.array(names), np.array(chances), part.round(9), *ends))
    return found


class _Valuer:
    """The valuation of readings, which chooses the plan again for the outcomes of one asset at a time."""

    def __init__(self, decision: Decision, gaps: Sequence[_MissingReadings]) -> None:
        self._decision, self._gaps, self._options = decision, gaps, len(decision.works.action)
        positions = np.array([each.position for each in gaps])
        inputs = [
            replace(decision.inputs, assets=ends) for ends in zip(*(each[-2:] for each in gaps), strict=True)
        ]
        ends = [for_variants(decision.works, own, decision.terms, positions) for own in inputs]
        self._risk: TotalRisk = decision.goal.surrogate.for_works(_stacked(decision.works, ends, positions))
        self._besides = [np.zeros((len(each.part), self._options)) for each in gaps]
        if decision.economics:
            best, worst = (Economics.of(*pair, decision.terms) for pair in zip(inputs, ends, strict=True))
            best = replace(best, per_driver=decision.economics.per_driver[..., positions])
            for outcome in range(max(len(each.part) for each in gaps)):
                parts = np.array([each.part[min(outcome, len(each.part) - 1)] for each in gaps])
                besides = best.toward(worst, parts).weighted(decision.asset_cost_weight)
                for own, column in zip(self._besides, besides.T, strict=True):
                    own[outcome : outcome + 1] = column
        self._prices, _ = Knapsack(decision.candidates, decision.goal.gains(decision.choice)).relaxed()

    def by_promise(self) -> list[int]:
        """Return positions in `gaps`, first those whose readings can most change what a work on the asset gains."""
        options, positions = self._options, [each.position for each in self._gaps]
        gains = self._decision.goal.risk_price * self._risk.gains(self._decision.choice)[:, positions]
        at_stake = np.abs(gains[options] - gains[2 * options]) + [
            np.ptp(each, axis=0).max() for each in self._besides
        ]
        return np.argsort(-at_stake, kind="stable").tolist()

    def values(self, number: int) -> dict[str, tuple[float, float, float]]:
        """Return by reading of `gaps[number]`: its value, the standard error, and the chance of another plan."""
        gaps, price = self._gaps[number], self._decision.goal.risk_price
        plans, costs = self._plans_and_costs(number)
        found = {}
        for name in dict.fromkeys(gaps.reading.tolist()):
            outcomes = np.flatnonzero(gaps.reading == name)
            own, chance = costs[:, outcomes], gaps.probability[outcomes]
            blind, informed = int((own @ chance).argmin()), own.argmin(axis=0)
            gain = own[blind] - own.min(axis=0)
            gain *= gain > _ROUNDING * np.abs(own).max()
            weights = np.zeros((len(plans), 2))
            for outcome, plan in zip(outcomes[gain > 0], informed[gain > 0], strict=True):
                by_end = gaps.probability[outcome] * np.array([1 - gaps.part[outcome], gaps.part[outcome]])
                weights[blind] += by_end
                weights[plan] -= by_end
            terms = [(weights[n, end], self._at_end(plans[n], gaps, end)) for n, end in np.argwhere(weights)]
            error = price * float(self._risk.estimate(terms).std_error[0]) if terms else 0.0
            found[name] = float(chance @ gain), error, float(chance @ (gain > 0))
        return found

    def _at_end(self, choice: Ints, gaps: _MissingReadings, end: int) -> Ints:
        """Return the choice with this asset in its best (0) or worst (1) outcome."""
        moved = choice.copy()
        moved[gaps.position] += (1 + end) * self._options
        return moved

    def _plans_and_costs(self, number: int) -> tuple[list[Ints], Floats]:
        """Return the plans that are best in some outcome, and their net cost by plan and outcome.

        A plan that is best in two outcomes is so in all between them, so few outcomes need a search.
        """
        decision, gaps, options = self._decision, self._gaps[number], self._options
        goal, asset, order = decision.goal, gaps.position, np.argsort(gaps.part, kind="stable")

        @lru_cache
        def risks(choice: tuple[int, ...]) -> Floats:
            return np.array([self._risk.risk(self._at_end(np.array(choice), gaps, end)) for end in (0, 1)])

        def net_costs(choice: Ints) -> Floats:
            """Return a choice's net cost in each outcome of the readings."""
            best, worst = risks(tuple(choice.tolist()))
            others = chosen(goal.besides_risk, choice).sum() - goal.besides_risk[choice[asset], asset]
            besides = others + self._besides[number][:, choice[asset]]
            return goal.risk_price * (best + gaps.part * (worst - best)) - besides

        at_ends = []
        for end in (0, 1):
            gains, first = self._risk.gains(self._at_end(decision.choice, gaps, end)), (1 + end) * options
            gains[:options, asset] = gains[first : first + options, asset] - gains[first, asset]
            at_ends.append(gains[:options])

        def plan_for(outcome: int) -> tuple[int, ...]:
            """Return the plan as it would be revised if this outcome were known."""
            besides = goal.besides_risk.copy()
            besides[:, asset] = self._besides[number][outcome]
            gains = goal.risk_price * (at_ends[0] + gaps.part[outcome] * (at_ends[1] - at_ends[0])) + besides
            search = Search(
                decision.candidates, lambda c: net_costs(c)[outcome], lambda _: gains, Allowance(0)
            )
            return tuple(search.stepped(decision.choice, gains, self._prices).tolist())

        last = len(order) - 1
        best_in, spans = {0: plan_for(order[0]), last: plan_for(order[last])}, [(0, last)]
        while spans:
            low, high = spans.pop()
            if high - low > 1 and best_in[low] != best_in[high]:
                middle = (low + high) // 2
                best_in[middle] = plan_for(order[middle])
                spans += [(low, middle), (middle, high)]
        plans = [
            np.array(plan) for plan in dict.fromkeys([tuple(decision.choice.tolist()), *best_in.values()])
        ]
        return plans, np.array([net_costs(plan) for plan in plans])


def _stacked(works: Works, ends: Sequence[Works], positions: Ints) -> Works:
    """Return the works with the options tripled: as they are, then with the assets at `positions` as in each end."""
    improves = np.zeros_like(works.improves)
    improves[0, positions], improves[1:, positions] = True, works.improves[1:, positions]
    conditions = []
    for year, by_option in enumerate(works.conditions):
        conditions.append(list(by_option))
        for end in ends:
            for nominal, own in zip(by_option, end.conditions[year], strict=True):
                conditions[-1].append(row := list(nominal))
                for position, condition in zip(positions.tolist(), own, strict=True):
                    row[position] = condition
    return Works(
        works.action * 3,
        np.tile(works.year, 3),
        np.tile(works.cost, (3, 1)),
        np.tile(works.cost_is_assumed, (3, 1)),
        np.vstack([works.improves, improves, improves]),
        conditions,
    )
