"""The choice of reinforcements and remote switches, for the greatest net present value or within a budget."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.errors import InputError, Problem, some_of
from gridrisk.core.indices import ASSET_COST
from gridrisk.core.notes import Code, Note
from gridrisk.decisions.appraisal_tables import AppraisalTables
from gridrisk.decisions.appraisal_words import appraisal_assumptions, appraisal_summary, appraisal_warnings
from gridrisk.decisions.areas import areas_over_horizon, before_areas
from gridrisk.decisions.design_table import design_table
from gridrisk.decisions.findings import FindingsByArea, warnings_over_time
from gridrisk.decisions.option_choice import best_set
from gridrisk.decisions.option_values import NOTHING, OptionValues
from gridrisk.decisions.planned_work import maintenance_sheds_load
from gridrisk.decisions.switch_screening import screened
from gridrisk.decisions.works import Terms
from gridrisk.files.quiet import warning_filters_kept
from gridrisk.fleet.circuits import place_of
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
from gridrisk.preparation.model import prepare
from gridrisk.preparation.weather import weather_reaches_a_pool
from gridrisk.simulation.engine.execution import Execution
from gridrisk.studies.asset_costs import asset_cost_columns

# A longer horizon counts more of the savings, and simulates more years. Chosen by judgement.
_DEFAULT_HORIZON_YEARS = 20
# Of what is left of max_minutes. More for choosing leaves less for the figures' precision. Chosen by judgement.
_SCREENING_TIME_SHARE, _GROWTH_TIME_SHARE, _CHOICE_TIME_SHARE = 0.2, 0.1, 0.6
_BY_YEARS = Note(
    Code.METHOD,
    "The options are valued in simulated years, to follow limited energy, maintenance, or storms that take spares. "
    'The settings `samples` and `max_samples` count years only under method = "sequential", and are not used.',
)


@dataclass(frozen=True, eq=False, repr=False)
class Appraisal(FindingsByArea):
    """The options side by side. Sums over the horizon are discounted; those of risk are in `diagnostics["unit"]`.

    Attributes:
        table: A row for each option: whether it is chosen, what it saves alone, and what it adds to the chosen set.
        curve: The risk that is left as the chosen options are built, the best for its money first.
        designs: Those that put another design in an asset's place, with price, failures, risk and whole-life cost.
    """

    table: pd.DataFrame
    curve: pd.DataFrame
    designs: pd.DataFrame = field(default_factory=pd.DataFrame)

    def _tables(self) -> dict[str, pd.DataFrame]:
        designs = {"designs": self.designs} if len(self.designs) else {}
        return self._with_areas({"appraisal": self.table, "appraisal_curve": self.curve} | designs)


@warning_filters_kept()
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
    """Value each option on common random numbers, and choose the best set of them.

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
    has_budget = section.get("budget") is not None
    inputs = gather(source, plan=section, **settings)
    timed = execution.started(inputs.study.simulation.max_minutes)
    priced = _options(inputs, options, remote_switch_cost)
    valued_on, terms = _as_valued(inputs, priced), _terms(inputs, priced, has_budget)
    if maintenance_sheds_load(valued_on, priced, terms.horizon_years, timed):
        valued_on = by_method(valued_on, "sequential")
    today = prepare(valued_on)
    asks_for_value = inputs.study.plan.objective == "value" or all(option.design for option in priced)
    is_priced = today.model.prices is not None or (asks_for_value and ASSET_COST in asset_cost_columns(today))
    seeks_value = inputs.study.plan.objective == "value" or (
        not inputs.study.plan.objective and not has_budget and is_priced
    )
    if seeks_value and not is_priced:
        remedy = 'Set voll_per_mwh under [cost], or objective = "risk"'
        raise InputError(Problem("lost load has no price, so options have no net present value", remedy))
    terms, quantity = replace(terms, seeks_value=seeks_value), "cost" if is_priced else "eens"
    valuing = before_areas(timed, today)
    left = screened(valued_on, today, priced, terms, valuing.part(_SCREENING_TIME_SHARE))
    values = OptionValues(valued_on, left.options, terms)
    values.follow_growth(quantity, valuing.part(_GROWTH_TIME_SHARE))
    choice = best_set(values, quantity, left, valuing.part(_CHOICE_TIME_SHARE))
    tables = AppraisalTables(values, choice, quantity, valuing)
    table, trust = tables.table(), tables.run.found.trust
    figures = tables.figures() | {"tried_all": choice.tried_all and len(left.options) == len(priced)}
    figures["switches_screened_out"] = len(priced) - len(left.options)
    designs = design_table(values, tables.run, choice.built, quantity)
    areas, area_warnings, area_notes = areas_over_horizon(
        today,
        lambda year: (values.in_year(NOTHING, year), values.in_year(choice.built, year)),
        terms.horizon_years,
        timed,
        values.designs,
    )
    by_years = (_BY_YEARS,) * (valued_on.study.simulation.method != inputs.study.simulation.method)
    return Appraisal(
        inputs.name,
        appraisal_summary(figures, table, designs),
        figures,
        (
            *appraisal_warnings(values, table, choice, designs),
            *trust.warnings,
            *area_warnings,
            *warnings_over_time([today, *map(values.prepared, values.over_horizon(NOTHING))]),
        ),
        (
            *by_years,
            *appraisal_assumptions(values, figures, choice),
            *area_notes,
            *trust.assumptions,
            *today.assumptions,
        ),
        table,
        tables.curve(),
        designs,
        areas=areas,
        _today=today,
        _execution=execution,
    )


def _options(
    inputs: Inputs, options: Iterable[Option] | None, switch_cost: float | None
) -> list[PricedEdits]:
    """Return the options as priced edits, remote switches included. Refuse an empty list, or a repeated name."""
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
    """Return the budget, horizon and discount rate. The study file's own budget is for renewals, and does not count."""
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
    """Return the inputs, made sequential if an option touches limited energy or storms can use up a pool of spares."""
    study, limited = inputs.study, by_place(inputs.study.energy_limit, inputs.net)
    units = {limit.unit for limit in limited}
    places = [
        place for each in options for place in (*each.edits.net.new_places, *each.edits.net.changed_places)
    ]
    places += [place_of(asset) for each in options for asset in each.edits.assets]
    has_limit = any(table == "storage" or f"{table}:{index}" in units for table, index in places)
    has_limit |= any(option.edits.energy_limits for option in options)
    inputs = replace(inputs, study=study.model_copy(update={"energy_limit": limited}))
    return by_method(inputs, "sequential") if has_limit or weather_reaches_a_pool(inputs) else inputs
