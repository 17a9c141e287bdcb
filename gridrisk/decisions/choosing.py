"""Choosing a plan's works on the surrogate, with the rules of thumb beside it and the value of missing readings."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.notes import Note
from gridrisk.core.work import SECOND_US
from gridrisk.decisions.candidates import Candidates
from gridrisk.decisions.economics import Economics
from gridrisk.decisions.horizon import TotalRisk
from gridrisk.decisions.inspections import Decision, inspections
from gridrisk.decisions.net_benefit import NetCost
from gridrisk.decisions.obligations import Obligations
from gridrisk.decisions.plan_limits import IndexLimits
from gridrisk.decisions.rules_of_thumb import RULES, by_rules
from gridrisk.decisions.search import Search
from gridrisk.decisions.works import Terms
from gridrisk.simulation.engine.execution import Execution
from gridrisk.tables.assets import described_assets

PLAN = "plan"
STRATEGIES = PLAN, *RULES
# The multiples of the budget on the curve of risk against money. Each costs a search. Chosen by judgement.
_BUDGET_FACTORS = (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0)
# The most work, in seconds: for the plan, for any other search, and for all missing readings. Small fleets end sooner,
# and large ones are then within a fraction of a percent of what ten times as much finds.
_PLAN_S, _SIDE_S, _READINGS_S = 3.0, 0.15, 60.0


class Weights(NamedTuple):
    """The factors on the prices of risk and of asset cost that it takes to keep the study's limits."""

    risk: float = 1.0
    asset_cost: float = 1.0


@dataclass(frozen=True)
class Chosen:
    """The outcome of the search for a plan.

    Attributes:
        by_budget: For multiples of the budget, each strategy's choice.
        economics: The works in money, if value was sought.
        gains: By option and asset, what the plan's objective would gain by it, with the other works as they are.
        gap: By what part the plan may fall short of the best.
    """

    described: pd.DataFrame
    by_budget: dict[float, dict[str, Ints]]
    economics: Economics | None
    gains: Floats
    gap: float
    weights: Weights
    inspections: pd.DataFrame
    warnings: tuple[Note, ...]


def choose(
    obligations: Obligations,
    terms: Terms,
    risk: TotalRisk,
    is_money: bool,
    matters: Bools,
    execution: Execution,
) -> Chosen:
    """Return the best plan found, with the rules of thumb's plans and the values of missing readings.

    `matters` is a mask of the assets that bear on the goal. Raises `InputError` if required works exceed the budget.
    """
    inputs, works = obligations.inputs, obligations.works
    assert inputs.study.as_of is not None
    described = described_assets(inputs.assets, inputs.conditions, inputs.study.as_of)
    nothing = np.zeros(len(matters), np.int64)

    def posed(goal: NetCost, budgets: Floats, work_s: float) -> tuple[Search, Ints]:
        """Return a search within these budgets, and a start that meets the obligations."""
        candidates, start = obligations.candidates(matters, goal.gains(nothing), budgets)
        allowance = execution.allowance("choosing works", work_s * SECOND_US, 0.4)
        return Search(candidates, goal.risk, goal.gains, allowance), start

    def drafted(goal: NetCost) -> Ints:
        search, start = posed(goal, terms.budgets, _SIDE_S)
        return search.good([start])

    goal, economics, weights = NetCost(risk, 1.0, np.zeros(works.cost.shape)), None, Weights()
    limits = IndexLimits(inputs, works, terms, risk, execution)
    search, start = posed(goal, terms.budgets, 0.0)
    obligations.check_met(start)
    unweighted, fallback = goal, None
    if terms.seeks_value:
        # What an asset's failures cost after the horizon turns on the state that the plan leaves the others in.
        economics, price = Economics.of(inputs, works, terms), float(is_money)
        draft = drafted(
            NetCost(risk, price, economics.with_risk(price * risk.attributable(nothing)).besides_risk)
        )
        economics = economics.with_risk(price * risk.attributable(draft))
        unweighted = NetCost(risk, price, economics.besides_risk)
        goal, weights, fallback = _within_limits(unweighted, economics, limits, drafted)

    by_budget: dict[float, dict[str, Ints]] = {}
    last: Ints = nothing
    for factor in _BUDGET_FACTORS if terms.budgets.any() and terms.has_budget else (1.0,):
        search, start = posed(goal, terms.budgets * factor, _PLAN_S if factor == 1 else _SIDE_S)
        rules = by_rules(works, search.candidates, start, described, goal.risk) if terms.has_budget else []
        # It starts from the rules and from the last plan too, and so is never worse than they are.
        last = (search.best if factor == 1 else search.good)([start, last, *rules])
        if factor == 1:
            last = fallback if fallback is not None and limits.keeps_less(last, fallback) else last
            decision = Decision(
                inputs, terms, works, goal, economics, search.candidates, last, weights.asset_cost
            )
            gap = search.gap(last)
        rules = rules or by_rules(works, *_with_money_of(last, search.candidates), described, goal.risk)
        by_budget[factor] = dict(zip(STRATEGIES, (last, *rules), strict=True))
    broken = *obligations.warnings(decision.choice), *limits.warnings(decision.choice)
    readings, notes = inspections(decision, execution.allowance("valuing readings", _READINGS_S * SECOND_US))
    gains = unweighted.gains(decision.choice)
    return Chosen(described, by_budget, economics, gains, gap, weights, readings, (*broken, *notes))


def _within_limits(
    goal: NetCost, economics: Economics, limits: IndexLimits, drafted: Callable[[NetCost], Ints]
) -> tuple[NetCost, Weights, Ints | None]:
    """Return the goal with the least weights that keep the limits, those weights, and a choice made with them.

    With no limits, the goal is unchanged and the choice is None.
    """
    nothing = np.zeros(goal.besides_risk.shape[1], np.int64)
    if not limits.are_given:
        return goal, Weights(), None
    # Lost load with no price gets one at which all of it is worth a thousandth of all works.
    unit = goal.risk_price or 1e-3 * np.abs(goal.besides_risk).max(axis=0).sum() / (
        goal.surrogate.risk(nothing) or 1
    )

    def weighed(weights: Weights) -> NetCost:
        price = goal.risk_price + (weights.risk - 1) * unit
        return NetCost(goal.surrogate, price, economics.weighted(weights.asset_cost))

    choice_at = cache(lambda weights: drafted(weighed(weights)))
    # Weight on lost load may keep a limit on asset cost too, but by works that are far dearer than need be.
    on_assets = limits.min_weight(lambda weight: choice_at(Weights(1.0, weight)), of_asset_cost=True)
    weights = Weights(limits.min_weight(lambda weight: choice_at(Weights(weight, on_assets))), on_assets)
    return weighed(weights), weights, choice_at(weights)


def _with_money_of(plan: Ints, candidates: Candidates) -> tuple[Candidates, Ints]:
    """Return the candidates with a plan's yearly spending as budgets, and the choice of only its required works."""
    return replace(candidates, budgets=candidates.spent(plan)), plan * candidates.required
