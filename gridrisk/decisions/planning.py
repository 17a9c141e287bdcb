"""Which assets to replace or overhaul, and when, for the greatest net present value or the most risk removed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.arrays import Bools, Ints
from gridrisk.core.errors import InputError, Problem
from gridrisk.decisions.appraisal import NetCost
from gridrisk.decisions.economics import Economics
from gridrisk.decisions.findings import Findings, warnings_over_time
from gridrisk.decisions.horizon import Horizon, TotalRisk
from gridrisk.decisions.plan_tables import PLAN, STRATEGIES, Choices, Ledger
from gridrisk.decisions.plan_words import plan_assumptions, plan_summary, plan_warnings
from gridrisk.decisions.search import Clock, Search, by_rule
from gridrisk.decisions.works import Terms, Works, list_works, terms_of
from gridrisk.inputs.gather import Inputs, gather
from gridrisk.preparation.changes import NO_BETTER_REMEDY
from gridrisk.preparation.model import prepare
from gridrisk.simulation.engine.execution import Execution
from gridrisk.tables.assets import described_assets

_BUDGET_FACTORS = (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0)
# Of what is left of max_minutes; the rest simulates the plan.
_SURVEY_TIME_SHARE, _CHOICE_TIME_SHARE = 0.5, 0.4


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Findings):
    """Risk is in `diagnostics["unit"]`; except in `years`, it is discounted and summed over the horizon.

    Attributes:
        works: What to do and when, with the risk removed, the net benefit and the chance that it pays.
        years: The money and the risk in each year.
        curve: The risk against the budget, for the plan and two simple rules.
        left_out: The assets that could not be chosen, with the reason.
    """

    works: pd.DataFrame
    years: pd.DataFrame
    curve: pd.DataFrame
    left_out: pd.DataFrame

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {
            "plan": self.works,
            "plan_years": self.years,
            "budget_curve": self.curve,
            "plan_left_out": self.left_out,
        }


def plan(
    source: Any,
    budget: Any = None,
    *,
    objective: str | None = None,
    years: int | None = None,
    horizon_years: int | None = None,
    discount_percent_per_year: float | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Callable[[int, int, float], None] | None = None,
    **settings: Any,
) -> Plan:
    """The works that pay, each in its best year; or, with a `budget`, those that remove most risk.

    Risk is the interruption cost if the study has prices, and else EENS. What the plan removes is simulated on fresh
    samples. The first five keywords override [plan].

    Args:
        source: What `assess` takes.
        budget: Money for each year of spending: one amount, or a list.
        objective: "value" for the greatest net present value, or "risk". By default "risk" if there is a budget.
        years: In which money is spent.
        horizon_years: Whose risk is simulated.
        discount_percent_per_year: The real rate.
        jobs: As for `assess`, like all that follow.
        scheduler: The address of a Dask cluster.
        progress: Is told how the run goes.
        **settings: Override the study's.

    Returns:
        The works, each year's money and risk, and what was left out.

    Raises:
        InputError: If no work has a cost or improves its asset, or value is sought and nothing has a price.
    """
    execution = Execution(jobs, scheduler, progress=progress)
    keys = {
        "budget": budget,
        "objective": objective,
        "years": years,
        "horizon_years": horizon_years,
        "discount_percent_per_year": discount_percent_per_year,
    }
    section = dict(settings.pop("plan", None) or {}) | {key: v for key, v in keys.items() if v is not None}
    inputs = gather(source, plan=section, **settings)
    terms, sampled = terms_of(inputs), _by_sampling(inputs)
    timed = execution.started(inputs.study.simulation.max_minutes)
    works = list_works(inputs, terms)
    _check_works(works)
    horizon = Horizon(sampled, terms, works, timed)
    has_bills = np.array([bool(asset.equipment.failure_cost) for asset in inputs.assets])
    if terms.seeks_value and not (horizon.is_money or has_bills.any()):
        remedy = "Set voll_per_mwh under [cost], or give the fleet a column `failure_cost`; or give a budget"
        raise InputError(Problem("a plan with no price on lost load or on failures needs a budget", remedy))
    surrogate, matters = horizon.survey(timed.part(_SURVEY_TIME_SHARE))
    choosing = timed.part(_CHOICE_TIME_SHARE)
    assert inputs.study.as_of is not None
    described = described_assets(inputs.assets, inputs.conditions, inputs.study.as_of)
    price, nothing = float(horizon.is_money), np.zeros(len(described), np.int64)
    economics = Economics.of(inputs, works, terms) if horizon.is_money or terms.seeks_value else None
    goal: NetCost | TotalRisk = surrogate
    if economics and terms.seeks_value:
        matters = matters * horizon.is_money | has_bills
        # What an asset's failures cost after the horizon turns on the state that the plan leaves the others in.
        first = NetCost(
            surrogate, price, economics.with_risk(price * surrogate.attributable(nothing)).besides_risk
        )
        draft = Search(
            works,
            works.possible & matters,
            terms.budgets,
            first.risk,
            first.gains,
            Clock.of(choosing.part(0.3)),
        ).good()
        economics = economics.with_risk(price * surrogate.attributable(draft))
        goal = NetCost(surrogate, price, economics.besides_risk)
    by_budget = _choices(works, terms, goal, matters, described, Clock.of(choosing))
    trial = horizon.trial([by_budget[1.0][strategy] for strategy in STRATEGIES], timed)
    if economics and not terms.seeks_value:
        economics = economics.with_risk(trial.surrogate.attributable(by_budget[1.0][PLAN]))
    ledger = Ledger(inputs, terms, works, described, by_budget, trial, economics, horizon.years[-1])
    figures, chosen, left_out = ledger.figures(), ledger.works_table(), ledger.left_out_table(matters)
    return Plan(
        inputs.name,
        plan_summary(figures, chosen),
        figures,
        plan_warnings(inputs, figures, chosen, left_out)
        + trial.trust.warnings
        + ledger.warnings
        + warnings_over_time(horizon.years),
        plan_assumptions(inputs, figures, works) + trial.trust.assumptions + horizon.years[0].assumptions,
        chosen,
        ledger.years_table(),
        ledger.curve_table(),
        left_out,
        _today=prepare(inputs),
        _execution=execution,
    )


def _by_sampling(inputs: Inputs) -> Inputs:
    simulation = inputs.study.simulation
    if simulation.method == "sampling":
        return inputs
    simulation = simulation.model_copy(update={"method": "sampling", "samples": None, "max_samples": None})
    return replace(inputs, study=inputs.study.model_copy(update={"simulation": simulation}))


def _check_works(works: Works) -> None:
    if works.possible.any():
        return
    problems = []
    if np.isnan(works.cost[1:]).all() or works.improves.any():
        message = "no asset that work would improve has a cost, so there is nothing to plan"
        problems.append(Problem(message, "Give the fleet a column `cost`, or `overhaul_cost`"))
    if not works.improves.any():
        problems.append(
            Problem("replacement would improve no asset, so there is nothing to plan", NO_BETTER_REMEDY)
        )
    raise InputError(problems)


def _order(described: pd.DataFrame, *columns: str) -> Ints:
    return described.sort_values(list(columns), ascending=False, kind="stable").index.to_numpy()


def _choices(
    works: Works,
    terms: Terms,
    goal: NetCost | TotalRisk,
    matters: Bools,
    described: pd.DataFrame,
    clock: Clock,
) -> dict[float, Choices]:
    """For multiples of the budget. The search starts from the rules and from the last plan, so it beats them."""
    orders = _order(described, "age_years"), _order(described, "wear", "failure_rate_per_year")
    by_budget: dict[float, Choices] = {}
    last: Ints = np.zeros(len(described), np.int64)
    for factor in _BUDGET_FACTORS if terms.budgets.any() and terms.has_budget else (1.0,):
        budgets = terms.budgets * factor
        rules = [by_rule(works, budgets, order) for order in orders] if terms.has_budget else []
        search = Search(works, works.possible & matters, budgets, goal.risk, goal.gains, clock)
        last = (search.best if factor == 1 else search.good)([last, *rules])
        rules = rules or [by_rule(works, works.spent(last), order) for order in orders]
        by_budget[factor] = dict(zip(STRATEGIES, (last, *rules), strict=True))
    return by_budget
