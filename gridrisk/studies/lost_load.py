"""Simulating the loss of load, by either method, and putting its figures into tables."""

from typing import Any

import numpy as np
import pandas as pd

from gridrisk.consequence.evaluate import RiskModel
from gridrisk.core.garbage import collection_paused
from gridrisk.core.indices import Risk
from gridrisk.core.notes import Note
from gridrisk.fleet.rate_errors import RateErrors, rate_errors
from gridrisk.preparation.model import Prepared
from gridrisk.preparation.sequential import sequential_job, sequential_notes
from gridrisk.simulation.engine.execution import Execution
from gridrisk.simulation.engine.simulated import Simulated
from gridrisk.simulation.sampling.sampler import sample
from gridrisk.simulation.sequential.runs import simulate
from gridrisk.studies.asset_costs import asset_cost_columns, asset_cost_indices
from gridrisk.studies.independence import independence_warning
from gridrisk.studies.links import link_tables
from gridrisk.studies.operation import local_rule_cost, store_attribution_notes
from gridrisk.studies.uncertainty import NEEDS_SAMPLING, uncertainty_of
from gridrisk.studies.weak_points import weak_points
from gridrisk.tables.areas import area_tables
from gridrisk.tables.assets import ASSET_COLUMNS, assets_table, described_assets, events_table
from gridrisk.tables.feeders import feeder_tables
from gridrisk.tables.indices import estimated_indices, loads_table
from gridrisk.tables.load_causes import CAUSES_ROUGH, load_causes_table
from gridrisk.tables.notes import NOTHING_SEEN, SHARES_ROUGH, singles_sampled, unseen_loads, unsettled_items
from gridrisk.tables.parts import RiskPart
from gridrisk.tables.trust import trust_in
from gridrisk.tables.violations import violations_table
from gridrisk.tables.weather import weather_tables
from gridrisk.tables.weather_years import unmet_weather_years, weather_year_tables
from gridrisk.tables.years import yearly_indices, yearly_tables


def lost_load_part(prepared: Prepared, execution: Execution, attribution: bool = True) -> RiskPart:
    """Simulate the study by its method, and return its indices and tables."""
    settings, fleet = prepared.inputs.study.simulation, prepared.fleet
    errors = None
    if settings.method == "sequential":
        (simulated,) = simulate([sequential_job(prepared, attribution)], settings, execution)
    else:
        errors = (
            rate_errors(fleet.assets, fleet.conditions, prepared.inputs.study.uncertainty)
            if attribution
            else None
        )
        keeps_states = errors is not None and bool(errors.is_uncertain.any())
        simulated = sample(prepared.model, settings, execution, attribution, keeps_states)
    return _part(prepared, simulated, execution, attribution, errors)


def _run_notes(simulated: Simulated, outages: int) -> tuple[list[Note], list[Note]]:
    """Return the warnings and assumptions that only a run with figures for each load and asset needs."""
    report, eens = simulated.report, simulated.report.watched.main
    left = simulated.diagnostics.get("sampled_outages")
    warnings = [note for search in report.searches if report.is_weighted for note in unsettled_items(search)]
    warnings += [NOTHING_SEEN] if eens.value[0] == 0 and eens.high[0] > 0 else []
    warnings += [SHARES_ROUGH] if simulated.diagnostics.get("neighbours_subsampled") else []
    return warnings, [singles_sampled(int(left), outages)] if left else []


def _run_diagnostics(simulated: Simulated, model: RiskModel) -> dict[str, Any]:
    """Return the diagnostics on the run's solvers, its search for cut sets, and its error for unsampled events."""
    counts = simulated.report.solver_counts
    found: dict[str, Any] = {
        "states_solved_by": {name: int(counts[n]) for n, name in model.flow.solvers.items()}
    }
    for search in simulated.report.searches:
        found |= {
            "cuts": search.cuts,
            "search_states": search.solved,
            "search_saturated": search.is_saturated,
        }
    unsampled_mwh = float(np.max(simulated.estimator.hidden_error("eens")))
    return found | {"unmet_eens_mwh_per_year": unsampled_mwh} | simulated.diagnostics


@collection_paused()
def _part(
    prepared: Prepared,
    simulated: Simulated,
    execution: Execution,
    attribution: bool,
    errors: RateErrors | None,
) -> RiskPart:
    """Return the indices, tables and notes of a finished simulation."""
    study, model, estimator = prepared.inputs.study, prepared.model, simulated.estimator
    grid, assets = model.grid, prepared.fleet.assets
    assert study.as_of is not None
    estimates, trust = estimated_indices(simulated, model), trust_in(simulated.report, study.simulation)
    tables = {
        "loads": loads_table(simulated, model),
        "events": events_table(estimator, model.outages, assets, float(grid.total_demand_mw.max())),
        "convergence": pd.DataFrame(estimator.sampled.records["convergence"]),
    }
    tables |= feeder_tables(simulated, model, prepared.inputs.net, tables["loads"])
    tables |= area_tables(simulated, model, study.simulation.risk_level) | weather_year_tables(
        simulated, model
    )
    tables |= weather_tables(estimator, study.weather)
    run_warnings, run_assumptions = _run_notes(simulated, len(model.outages))
    rule_warnings, rule_diagnostics = local_rule_cost(simulated)
    warnings = [*prepared.warnings, *trust.warnings, *run_warnings, *rule_warnings]
    warnings += unmet_weather_years(tables, grid.time)
    assumptions = [
        *prepared.assumptions,
        *trust.assumptions,
        *run_assumptions,
        *unseen_loads(tables["loads"]),
    ]
    if attribution:
        is_summed = study.simulation.method != "sequential"
        first_order = simulated.design.exact.control.first_order if is_summed else None
        tables["load_causes"] = load_causes_table(estimator, first_order, model, assets, tables["loads"])
        warnings += [CAUSES_ROUGH] * (is_summed and simulated.design.budget.neighbours == "one")
        more, notes = weak_points(prepared, simulated, execution)
        tables, assumptions = tables | more, assumptions + notes
    warnings += independence_warning(prepared, simulated, execution, estimates["eens_mwh_per_year"].value[0])
    if study.simulation.method == "sequential":
        estimates |= yearly_indices(estimator, study.simulation.risk_level)
        tables |= yearly_tables(estimator, model.outages, assets)
        assumptions += [*sequential_notes(prepared), NEEDS_SAMPLING]
        store_warnings, store_notes = store_attribution_notes(simulated) if attribution else ([], [])
        warnings, assumptions = warnings + store_warnings, assumptions + store_notes
    if "flags" in estimator:
        tables["violations"], ac_warnings = violations_table(estimator, model)
        warnings += ac_warnings
    described = described_assets(assets, prepared.fleet.conditions, study.as_of)
    if errors is not None:
        found = uncertainty_of(prepared, simulated, estimates, errors)
        tables, warnings = tables | found.tables, warnings + found.warnings
        assumptions = assumptions + found.assumptions
        described = (
            described if found.top_ten is None else described.assign(top_ten_probability=found.top_ten)
        )
    of_links, link_warnings, link_notes = link_tables(prepared)
    tables, warnings, assumptions = tables | of_links, warnings + link_warnings, assumptions + link_notes
    costs = asset_cost_columns(prepared)
    described, estimates = described.join(costs), estimates | asset_cost_indices([costs])[0]
    most_mwh = float(grid.total_demand_mw.max() * simulated.bounds.longest_loss_h)
    return RiskPart(
        risks=(Risk.LOST_LOAD,),
        estimates=estimates,
        assets=assets_table(estimator, model.outages, assets, described, most_mwh),
        asset_columns={
            column + end: "cost_per_year" if ".cost." in name else "eens_mwh_per_year"
            for column, name in ASSET_COLUMNS.items()
            if name in estimator
            for end in ("", "_std_error")
        },
        tables=tables | dict(prepared.inputs.tables),
        samples=simulated.report.samples,
        stop=simulated.report.stop,
        converged=trust.is_converged,
        warnings=tuple(warnings),
        assumptions=tuple(assumptions),
        diagnostics={
            **trust.diagnostics,
            "protection": prepared.protection.mode,
            "hours_per_year": grid.time.year_h,
            "peak_demand_mw": float(grid.total_demand_mw.max()),
            "demand_mwh_per_year": grid.time.mean(grid.total_demand_mw) * grid.time.year_h,
            **_run_diagnostics(simulated, model),
            **rule_diagnostics,
        },
    )
