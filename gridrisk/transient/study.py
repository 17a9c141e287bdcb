"""The risk of losing transient stability."""

import math
import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.errors import InputError
from gridrisk.core.notes import Code, Note
from gridrisk.files.hashes import hash_frame
from gridrisk.inputs.gather import Inputs, gather
from gridrisk.inputs.limits import check_limits
from gridrisk.preparation.model import conditions_at
from gridrisk.results.result import Result
from gridrisk.settings.stability import StabilitySettings
from gridrisk.simulation.engine.estimates import Z_95, Estimate, Estimator
from gridrisk.simulation.engine.runner import Execution
from gridrisk.simulation.engine.tally import Tally
from gridrisk.tables.assets import described_assets, with_users_columns
from gridrisk.tables.indices import convergence_table, estimate_columns, indices_table
from gridrisk.tables.network import network_tables
from gridrisk.tables.provenance import settings_of, versions
from gridrisk.tables.wording import stop_sentence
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


def stability(
    source: Any,
    *,
    machines: str | os.PathLike[str] | pd.DataFrame | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Callable[[int, int, float], None] | None = None,
    **settings: Any,
) -> Result:
    """How often faults cost synchronism. Changes no input.

    `source`, `jobs`, `scheduler`, `progress` and `settings` are as for `assess`, and the keys of [stability]
    can be given by their own names too. `machines` takes the place of the study's machine table.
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
    return _result(InstabilityRisk(inputs, execution, table))


def with_instability(result: Result, inputs: Inputs, execution: Execution) -> Result:
    """An adequacy result, with the instability indices, tables and columns, and their cost in its costs."""
    more = _result(InstabilityRisk(inputs, execution))
    priced = _COST in result.indices.index
    indices = pd.concat(
        [result.indices, more.indices.drop(index=_COST) if priced and _has_cost(more) else more.indices]
    )
    assumptions = [*result.assumptions, *more.assumptions]
    if _has_cost(more):
        if priced:
            indices.loc[_COST, ["value", "std_error", "ci95_low", "ci95_high"]] = _summed(
                result.indices.loc[_COST], more.indices.loc[_COST]
            )
        parts = "lost load and losses of synchronism" if priced else "losses of synchronism alone"
        assumptions.append(Note(Code.METHOD, f"Costs are those of {parts}."))
    assets, joined = result.assets.copy(), more.assets.set_index("id").reindex(result.assets["id"])
    for name in (SHARE, SAVED, RENEWED, *(_COST_COLUMNS if _has_cost(more) else ())):
        if name in _COST_COLUMNS and priced and name not in assets:
            continue  # lost load was not attributed, so this would be only a part of the cost
        error = f"{name}_std_error"
        assets[name] = assets.get(name, 0.0) + joined[name].fillna(0).to_numpy()
        assets[error] = np.hypot(assets.get(error, 0.0), joined[error].fillna(0).to_numpy())
    assets[f"{SHARE}_ci95_high"] = joined[f"{SHARE}_ci95_high"].fillna(0).to_numpy()
    return replace(
        result,
        indices=indices,
        assets=assets,
        converged=result.converged and more.converged,
        warnings=tuple(dict.fromkeys(result.warnings + more.warnings)),
        assumptions=tuple(dict.fromkeys(assumptions)),
        diagnostics=result.diagnostics | {"stability": more.diagnostics},
        tables=result.tables | {name: t for name, t in more.tables.items() if name not in result.tables},
    )


def _has_cost(result: Result) -> bool:
    return _COST in result.indices.index


def _summed(first: pd.Series, second: pd.Series) -> list[float]:
    """Of two independent estimates."""
    value = first["value"] + second["value"]
    below, above = (
        math.hypot(first[end] - first["value"], second[end] - second["value"])
        for end in ("ci95_low", "ci95_high")
    )
    return [value, math.hypot(first["std_error"], second["std_error"]), value - below, value + above]


def _times(estimate: Estimate, factor: float) -> Estimate:
    return Estimate(**{name: factor * values for name, values in vars(estimate).items()})


def _at_least_once(events: Estimate) -> Estimate:
    value, low, high = (-np.expm1(-count) for count in (events.value, events.low, events.high))
    return Estimate(value, np.where(value > 0, (1 - value) * events.std_error, high / Z_95), low, high)


def _result(risk: InstabilityRisk) -> Result:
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
        estimates[_COST] = _times(total, cost)
        by_asset |= {name: _times(by_asset[events], cost) for name, events in _COST_COLUMNS.items()}
    assets = described_assets(inputs.assets, inputs.conditions, study.as_of).assign(
        **estimate_columns(by_asset)
    )
    bounds = share_bounds(cases, today, rates, by_asset[SHARE])
    assets.insert(list(assets).index(SHARE) + 2, f"{SHARE}_ci95_high", bounds)
    faults = faults_table(risk.grid, cases, hazards, risk.simulator, risk.execution)
    outlook, outlook_warnings = _outlook(risk, yearly[: settings.outlook_years + 1])
    rel_error = float(total.std_error[0] / total.value[0]) if total.value[0] else None
    samples, target = today.tally.samples, study.simulation.rel_error
    stopped = stop_sentence(today.stop, samples, "sampling", rel_error, target)
    warnings = [
        *inputs.warnings,
        *risk.protection.warnings,
        *risk.dynamics.warnings,
        *model_warnings(risk.grid, cases, faults, [condition.units for condition in inputs.conditions]),
        *outlook_warnings,
    ]
    if rel_error is None:
        warnings.append(
            Note(
                Code.NOTHING_SEEN,
                "No loss of synchronism was seen, so its rate is known only by its upper bound.",
            )
        )
    elif today.stop == "max_samples":
        warnings.append(Note(Code.SAMPLE_CAP, f"Stability: {stopped}"))
    separations = float(rates @ [separation(risk.simulator, each) for each in cases.disturbances])
    return Result(
        name=inputs.name,
        indices=indices_table(estimates, study.cost.currency),
        loads=pd.DataFrame({"index": pd.Series(dtype=np.int64)}),
        assets=with_users_columns(assets, inputs.assets).sort_values(
            SHARE, ascending=False, kind="stable", ignore_index=True
        ),
        events=pd.DataFrame({"outages": pd.Series(dtype=object)}),
        samples=samples,
        converged=bool(total.rel_error <= target),
        stop=today.stop,
        warnings=tuple(warnings),
        assumptions=(
            risk.protection.choice,
            *model_assumptions(settings, risk.simulator.model, separations),
            *risk.dynamics.assumptions,
        ),
        settings=settings_of(study),
        versions=versions(),
        hashes=inputs.hashes,
        diagnostics={
            "stopped": stopped,
            "rel_error": rel_error,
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
            "convergence": convergence_table(Estimator(Tally(), today.tally)),
            **network_tables(inputs.net),
        },
    )


def _probability(risk: InstabilityRisk, yearly: list[np.ndarray], horizon_years: float) -> Estimate:
    """Each year of the horizon has the rate of its first day."""
    years = range(math.ceil(horizon_years))
    return _at_least_once(
        risk.estimate({year: min(1.0, horizon_years - year) * yearly[year] for year in years})
    )


def _outlook(risk: InstabilityRisk, yearly: list[np.ndarray]) -> tuple[pd.DataFrame, list[Note]]:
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
