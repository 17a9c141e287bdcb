"""The choice of assets to replace or overhaul, and when, for the greatest net present value or most risk removed."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.errors import InputError, Problem
from gridrisk.decisions.areas import areas_over_horizon, before_areas
from gridrisk.decisions.choosing import PLAN, STRATEGIES, choose
from gridrisk.decisions.economics import Economics, Pricing
from gridrisk.decisions.findings import FindingsByArea, warnings_over_time
from gridrisk.decisions.horizon import Horizon
from gridrisk.decisions.left_out import left_out_table
from gridrisk.decisions.obligations import Obligations
from gridrisk.decisions.plan_tables import PlanTables
from gridrisk.decisions.plan_words import plan_assumptions, plan_summary, plan_warnings
from gridrisk.decisions.works import Works, list_works, terms_of
from gridrisk.files.quiet import warning_filters_kept
from gridrisk.inputs.gather import gather
from gridrisk.inputs.limits import check_limits
from gridrisk.preparation.changes import NO_BETTER_REMEDY, SetConditions, changed
from gridrisk.preparation.methods import by_method
from gridrisk.preparation.model import prepare
from gridrisk.simulation.engine.execution import Execution

# The shares of what is left of max_minutes for screening, and then for choosing. Larger ones give a better plan, and
# leave less time to simulate it. Chosen by judgement.
_SCREENING_TIME_SHARE, _CHOICE_TIME_SHARE = 0.5, 0.4


@dataclass(frozen=True, eq=False, repr=False)
class Plan(FindingsByArea):
    """A replacement plan.

    Risk is in `diagnostics["unit"]`; except in `years`, it is discounted and summed over the horizon.

    Attributes:
        works: What to do and when, with the risk removed, the net benefit, the chance that it pays, and why.
        years: The money and the risk in each year.
        curve: The risk against the budget, for the plan and two simple rules.
        left_out: Every asset that has no work, with the reason.
        inspections: Each missing reading, with the expected gain from knowing it before deciding.
    """

    works: pd.DataFrame
    years: pd.DataFrame
    curve: pd.DataFrame
    left_out: pd.DataFrame
    inspections: pd.DataFrame = field(default_factory=pd.DataFrame)

    def _tables(self) -> dict[str, pd.DataFrame]:
        return self._with_areas(
            {
                "plan": self.works,
                "plan_years": self.years,
                "budget_curve": self.curve,
                "plan_left_out": self.left_out,
                "plan_inspections": self.inspections,
            }
        )


@warning_filters_kept()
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
    """Return the works that pay, each in its best year; or, with a `budget`, those that remove most risk.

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
        The works, each year's money and risk, what was left out, and which readings are worth taking.

    Raises:
        InputError: If no work has a cost or improves its asset, if value is sought and nothing has a price,
            or if a work that the fleet requires cannot be done.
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
    check_limits(inputs)
    terms, sampled = terms_of(inputs), by_method(inputs, "sampling")
    timed = execution.started(inputs.study.simulation.max_minutes)
    works = list_works(sampled, terms)
    obligations = Obligations.of(sampled, works, terms)
    if not obligations.call_for_work:
        _check_works(works)
    horizon = Horizon(sampled, terms, works, timed)
    has_bills = Pricing(inputs).is_priced()
    if terms.seeks_value and not (horizon.is_money or has_bills.any()):
        remedy = "Set voll_per_mwh under [cost], or give the fleet a column `failure_cost`; or give a budget"
        raise InputError(Problem("a plan with no price on lost load or on failures needs a budget", remedy))
    surrogate, matters = horizon.screen(timed.part(_SCREENING_TIME_SHARE))
    matters = matters | has_bills * terms.seeks_value
    found = choose(obligations, terms, surrogate, horizon.is_money, matters, timed.part(_CHOICE_TIME_SHARE))
    choice, economics = found.by_budget[1.0][PLAN], found.economics
    trial = horizon.trial(
        [found.by_budget[1.0][strategy] for strategy in STRATEGIES], before_areas(timed, horizon.years[0])
    )
    if economics is None and horizon.is_money:
        economics = Economics.of(sampled, works, terms).with_risk(trial.surrogate.attributable(choice))
    tables = PlanTables(obligations, terms, found, trial, economics, horizon.years)
    figures = tables.figures()
    chosen = tables.works_table(figures)
    left_out = left_out_table(
        found.described, obligations, choice, matters, terms.budgets, found.gains, figures
    )
    areas, area_warnings, area_notes = areas_over_horizon(
        horizon.years[0],
        lambda year: (
            own := horizon.years[year],
            changed(own, [SetConditions(works.conditions_with(choice, year))]),
        ),
        terms.horizon_years,
        timed,
    )
    return Plan(
        inputs.name,
        plan_summary(figures, chosen),
        figures,
        found.warnings
        + plan_warnings(inputs, figures, chosen, left_out)
        + trial.trust.warnings
        + tables.warnings
        + area_warnings
        + warnings_over_time(horizon.years),
        plan_assumptions(inputs, figures, works)
        + area_notes
        + trial.trust.assumptions
        + horizon.years[0].assumptions,
        chosen,
        tables.years_table(),
        tables.curve_table(),
        left_out,
        found.inspections,
        areas=areas,
        _today=prepare(inputs),
        _execution=execution,
    )


def _check_works(works: Works) -> None:
    """Raise `InputError` if no work both improves its asset and has a price."""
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
