"""Which reinforcements and remote switches to build, for the greatest net present value or within a budget."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.errors import InputError, Problem, some_of
from gridrisk.core.notes import Code, Note
from gridrisk.decisions.appraisal_tables import AppraisalTables
from gridrisk.decisions.appraisal_words import appraisal_assumptions, appraisal_summary, appraisal_warnings
from gridrisk.decisions.findings import Findings
from gridrisk.decisions.option_choice import best_set
from gridrisk.decisions.option_values import TODAY, OptionValues
from gridrisk.decisions.works import Terms
from gridrisk.inputs.gather import Inputs, gather
from gridrisk.inputs.option import (
    Option,
    PricedEdits,
    by_place,
    priced_edits,
    remote_switch_options,
    study_options,
)
from gridrisk.preparation.methods import by_method
from gridrisk.simulation.engine.execution import Execution

_DEFAULT_HORIZON_YEARS = 20
_CHOICE_TIME_SHARE = 0.6  # of max_minutes; the rest values the choice afresh
_BY_YEARS = Note(
    Code.METHOD,
    "An option has limited energy, so all are valued in simulated years, and not by state sampling.",
)


@dataclass(frozen=True, eq=False, repr=False)
class Appraisal(Findings):
    """The options side by side. Sums over the horizon are discounted; those of risk are in `diagnostics["unit"]`.

    Attributes:
        table: A row for each option: whether it is chosen, what it saves alone, and what it adds to the chosen set.
        curve: The risk that is left as the chosen options are built, the best for its money first.
    """

    table: pd.DataFrame
    curve: pd.DataFrame

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"appraisal": self.table, "appraisal_curve": self.curve}


def appraise(
    source: Any,
    options: Iterable[Option] | None = None,
    budget: float | None = None,
    *,
    remote_switch_cost: float | None = None,
    objective: str | None = None,
    horizon_years: int | None = None,
    discount_percent_per_year: float | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Callable[[int, int, float], None] | None = None,
    **settings: Any,
) -> Appraisal:
    """Values each option on common random numbers, and chooses the best set of them.

    Args:
        source: What `assess` takes.
        options: The changes, with their prices; by default the study file's.
        budget: The money for all options together.
        remote_switch_cost: With this price, making any one switch remote-controlled is an option too.
        objective: "value" for the greatest net present value, or "risk" for the most risk removed. By default "risk"
            if there is a budget, or if lost load has no price.
        horizon_years: Whose risk counts; by default as under [plan], or else 20.
        discount_percent_per_year: The real rate; by default as under [plan].
        jobs: As for `assess`, like all that follow.
        scheduler: The address of a Dask cluster.
        progress: Is told how the run goes.
        **settings: Override the study's.

    Returns:
        A row for each option, and the risk against the money spent.

    Raises:
        InputError: If an input or an option is bad, or there is no option.
    """
    execution = Execution(jobs, scheduler, progress=progress)
    keys = {"budget": budget, "objective": objective, "horizon_years": horizon_years}
    keys |= {"discount_percent_per_year": discount_percent_per_year}
    section = dict(settings.pop("plan", None) or {}) | {key: v for key, v in keys.items() if v is not None}
    inputs = gather(source, plan=section, **settings)
    timed = execution.started(inputs.study.simulation.max_minutes)
    priced = _options(inputs, options, remote_switch_cost)
    valued_on = _as_valued(inputs, priced)
    values = OptionValues(valued_on, priced, _terms(inputs, priced, budget is not None))
    is_priced = values.prepared(TODAY).model.prices is not None
    seeks_value = inputs.study.plan.objective == "value" or (
        not inputs.study.plan.objective and budget is None and is_priced
    )
    if seeks_value and not is_priced:
        remedy = 'Set voll_per_mwh under [cost], or objective = "risk"'
        raise InputError(Problem("lost load has no price, so options have no net present value", remedy))
    values.terms = replace(values.terms, seeks_value=seeks_value)
    quantity = "cost" if is_priced else "eens"
    choice = best_set(values, quantity, timed.part(_CHOICE_TIME_SHARE))
    tables = AppraisalTables(values, choice.built, quantity, timed)
    table, figures = tables.table(), tables.figures() | {"tried_all": choice.tried_all}
    today, trust = values.prepared(TODAY), tables.run.found.trust
    by_years = (_BY_YEARS,) * (valued_on.study.simulation.method != inputs.study.simulation.method)
    return Appraisal(
        inputs.name,
        appraisal_summary(figures, table),
        figures,
        (*appraisal_warnings(values, table, choice), *trust.warnings, *today.warnings),
        (*by_years, *appraisal_assumptions(values, figures), *trust.assumptions, *today.assumptions),
        table,
        tables.curve(),
        _today=today,
        _execution=execution,
    )


def _options(
    inputs: Inputs, options: Iterable[Option] | None, switch_cost: float | None
) -> list[PricedEdits]:
    given = (
        study_options(inputs)
        if options is None
        else [options]
        if isinstance(options, Option)
        else list(options)
    )
    priced = priced_edits(inputs, given) + (
        [] if switch_cost is None else remote_switch_options(inputs, switch_cost)
    )
    if not priced:
        remedy = "Pass options, write [[option]] in the study file, or give remote_switch_cost for a net with switches"
        raise InputError(Problem("there is no option to appraise", remedy))
    if twice := [name for name, count in Counter(option.name for option in priced).items() if count > 1]:
        raise InputError(
            Problem(f"two options are named {some_of(map(repr, twice))}", "Give each its own name")
        )
    return priced


def _terms(inputs: Inputs, options: Sequence[PricedEdits], has_budget: bool) -> Terms:
    """Return the terms. The budget under [plan] is for renewals, and does not count."""
    plan = inputs.study.plan
    horizon = plan.horizon_years or _DEFAULT_HORIZON_YEARS
    if has_budget and plan.budget and len(plan.budget) > 1:
        raise InputError(Problem("an appraisal has one budget, for all years together", "Give one amount"))
    if late := [option.name for option in options if option.wait_years >= horizon]:
        raise InputError(
            Problem(f"{some_of(late)}: built after the horizon of {horizon} years", "Lengthen horizon_years")
        )
    return Terms(np.array(plan.budget if has_budget else [np.inf]), horizon, plan.discount_percent_per_year)


def _as_valued(inputs: Inputs, options: Sequence[PricedEdits]) -> Inputs:
    """Return the inputs, run year by year if an option adds or changes something whose energy is limited."""
    study, limited = inputs.study, by_place(inputs.study.energy_limit, inputs.net)
    units = {limit.unit for limit in limited}
    places = (
        place for each in options for place in (*each.edits.net.new_places, *each.edits.net.changed_places)
    )
    has_limit = any(table == "storage" or f"{table}:{index}" in units for table, index in places)
    has_limit |= any(option.edits.energy_limits for option in options)
    inputs = replace(inputs, study=study.model_copy(update={"energy_limit": limited}))
    return by_method(inputs, "sequential") if has_limit else inputs
