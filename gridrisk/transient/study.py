"""The risk of losing transient stability."""

import math
import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.errors import InputError
from gridrisk.core.indices import Risk
from gridrisk.core.notes import Code, Note
from gridrisk.core.units import Z_95
from gridrisk.files.hashes import hash_frame
from gridrisk.files.quiet import warning_filters_kept
from gridrisk.inputs.gather import gather
from gridrisk.inputs.limits import check_limits
from gridrisk.preparation.model import conditions_at
from gridrisk.preparation.over_time import left_out_of_stability
from gridrisk.results.building import build_result
from gridrisk.results.result import Result
from gridrisk.settings.stability import StabilitySettings
from gridrisk.simulation.engine.allowance import Logbook
from gridrisk.simulation.engine.estimates import Estimate
from gridrisk.simulation.engine.execution import Execution
from gridrisk.simulation.engine.report import RunReport
from gridrisk.simulation.engine.runner import Watched
from gridrisk.tables.assets import described_assets, with_users_columns
from gridrisk.tables.indices import estimate_columns
from gridrisk.tables.parts import RiskPart
from gridrisk.tables.trust import trust_in
from gridrisk.transient.asset_tables import (
    RENEWED,
    SAVED,
    SHARE,
    asset_estimates,
    breaker_tables,
    share_bounds,
)
from gridrisk.transient.fault_tables import case_tables, faults_table, separation
from gridrisk.transient.machine_table import read_machines
from gridrisk.transient.notes import model_assumptions, model_warnings
from gridrisk.transient.risk import InstabilityRisk

_COST = "cost_per_year"
_COST_COLUMNS = {_COST: SHARE, "cost_saved_per_year": SAVED, "cost_saved_by_replacement_per_year": RENEWED}


@warning_filters_kept()
def stability(
    source: Any,
    *,
    machines: str | os.PathLike[str] | pd.DataFrame | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Callable[[int, int, float], None] | None = None,
    **settings: Any,
) -> Result:
    """Return how often faults cost synchronism. Changes no input.

    Args:
        source: What `assess` takes.
        machines: In place of the study's machine table.
        jobs: As for `assess`, like all that follow.
        scheduler: The address of a Dask cluster.
        progress: Is told how the run goes.
        **settings: Override the study's. The keys of [stability] can be given by their own names too.

    Returns:
        The rate of instability, the assets' parts in it, and critical clearing times.

    Raises:
        InputError: If an input is bad, or the net has no operating point to start from.
    """
    execution, is_frame = Execution(jobs, scheduler, progress=progress), isinstance(machines, pd.DataFrame)
    own = {key: settings.pop(key) for key in StabilitySettings.model_fields if key in settings}
    own |= {} if is_frame else {"machines": machines}
    section = settings.get("stability") or {}
    if isinstance(section, StabilitySettings):
        section = section.model_dump(exclude_unset=True)
    if isinstance(section, dict):
        settings["stability"] = section | {key: value for key, value in own.items() if value is not None}
    if settings.get("samples"):
        settings["method"] = "sampling"  # so that the count is not taken for years
    inputs = gather(source, **settings)
    check_limits(inputs, stability=True)
    table = None
    if isinstance(machines, pd.DataFrame):
        table = read_machines(machines, inputs.net, inputs.study.reading)
        unnamed = inputs.study.stability.model_copy(update={"machines": None})
        inputs = replace(
            inputs,
            study=inputs.study.model_copy(update={"stability": unnamed}),
            hashes=inputs.hashes | {"stability.machines": hash_frame(machines)},
        )
    part = instability_part(InstabilityRisk(inputs, execution, table))
    return build_result(part, inputs.name, inputs.study, inputs.net, inputs.hashes)


def _at_least_once(events: Estimate) -> Estimate:
    """Return the probability of at least one event, for a Poisson count with this mean."""
    value, low, high = (-np.expm1(-count) for count in (events.value, events.low, events.high))
    return Estimate(value, np.where(value > 0, (1 - value) * events.std_error, high / Z_95), low, high)


def instability_part(risk: InstabilityRisk) -> RiskPart:
    """Return the stability study's part of a result: its indices, assets, tables and notes."""
    inputs, settings, cases, today = risk.inputs, risk.settings, risk.cases, risk.today
    study, hazards = inputs.study, cases.hazards(inputs.conditions)
    assert study.as_of is not None
    rates = cases.rates_per_year(hazards)
    years = range(max(settings.outlook_years + 1, math.ceil(settings.horizon_years)))
    yearly = [risk.rates(conditions_at(inputs, year)) if year else rates for year in years]
    total = today.estimate(rates)
    estimates = {SHARE: total, "instability_probability": _probability(risk, yearly, settings.horizon_years)}
    by_asset = asset_estimates(cases, today, hazards, cases.hazards(risk.renewed))
    if (cost := settings.cost_per_event) is not None:
        estimates[_COST] = total * cost
        by_asset |= {name: by_asset[events] * cost for name, events in _COST_COLUMNS.items()}
    assets = described_assets(inputs.assets, inputs.conditions, study.as_of).assign(
        **estimate_columns(by_asset)
    )
    bounds = share_bounds(cases, today, rates, by_asset[SHARE])
    assets.insert(list(assets).index(SHARE) + 2, f"{SHARE}_ci95_high", bounds)
    faults = faults_table(risk.grid, cases, hazards, risk.simulator, risk.execution)
    outlook, outlook_warnings = _outlook(risk, yearly[: settings.outlook_years + 1])
    report = RunReport(today.stop, today.tally.samples, Watched(total), Logbook())
    trust = trust_in(report, study.simulation.model_copy(update={"method": "sampling"}))
    warnings = [
        *inputs.warnings,
        *risk.protection.warnings,
        *risk.dynamics.warnings,
        *model_warnings(risk.grid, cases, faults, [condition.units for condition in inputs.conditions]),
        *outlook_warnings,
        *left_out_of_stability(inputs, len(years) > 1),
    ]
    if not total.value[0]:
        warnings.append(
            Note(
                Code.NOTHING_SEEN,
                "No loss of synchronism was seen, so its rate is known only by its upper bound.",
            )
        )
    else:
        warnings += [note.after("Stability: ") for note in trust.warnings]
    separations = float(rates @ [separation(risk.simulator, each) for each in cases.disturbances])
    measured = {
        name + end: _COST if name in _COST_COLUMNS else SHARE
        for name in by_asset
        for end in ("", "_std_error")
    }
    return RiskPart(
        risks=(Risk.INSTABILITY,),
        estimates=estimates,
        assets=with_users_columns(assets, inputs.assets).sort_values(
            SHARE, ascending=False, kind="stable", ignore_index=True
        ),
        asset_columns=measured | {f"{SHARE}_ci95_high": SHARE},
        samples=report.samples,
        converged=trust.is_converged,
        stop=today.stop,
        warnings=tuple(warnings),
        assumptions=(
            risk.protection.choice,
            *model_assumptions(settings, risk.simulator.model, separations),
            *risk.dynamics.assumptions,
        ),
        diagnostics={
            **{key: trust.diagnostics[key] for key in ("stopped", "rel_error")},
            "protection": risk.protection.mode,
            "machines": len(risk.simulator.model.machines),
            "cases": len(cases),
            "faults_per_year": float(rates.sum()),
            "separations_per_year": separations,
            "unstable_after_calm": int(today.tally.sums["late"][0]),
        },
        tables={
            "faults": faults,
            **breaker_tables(cases, today, hazards),
            **case_tables(risk.grid, cases, rates, today, risk.simulator),
            "instability_outlook": outlook,
            "convergence": pd.DataFrame(today.tally.records["convergence"]),
        },
    )


def _probability(risk: InstabilityRisk, yearly: list[np.ndarray], horizon_years: float) -> Estimate:
    """Return the probability of at least one instability within the horizon. Each year of the horizon has the rate
    of its first day."""
    years = range(math.ceil(horizon_years))
    return _at_least_once(
        risk.estimate({year: min(1.0, horizon_years - year) * yearly[year] for year in years})
    )


def _outlook(risk: InstabilityRisk, yearly: list[np.ndarray]) -> tuple[pd.DataFrame, list[Note]]:
    """Return the table of instability by year, and a warning if a year without an operating point ends it early."""
    assert risk.inputs.study.as_of is not None
    rows, warnings = [], []
    for year, rates in enumerate(yearly):
        try:
            events = risk.estimate({year: rates})
        except InputError as error:
            warnings.append(
                Note(
                    Code.OPERATING_POINT,
                    f"The stability outlook ends before year {year}, when {error.problems[0].message}.",
                )
            )
            break
        columns = estimate_columns(
            {SHARE: events, "cumulative_probability": _probability(risk, yearly, year + 1)}
        )
        columns |= {f"{SHARE}_ci95_low": events.low, f"{SHARE}_ci95_high": events.high}
        when = {"years_ahead": year, "year": risk.inputs.study.as_of.year + year}
        rows.append(when | {name: float(values[0]) for name, values in columns.items()})
    return pd.DataFrame(rows), warnings
