"""Simulating the loss of load, by either method, and putting its figures into tables."""

from gridrisk.core.indices import Risk
from gridrisk.fleet.rate_errors import RateErrors, rate_errors
from gridrisk.preparation.model import Prepared
from gridrisk.preparation.sequential import sequential_job, sequential_notes
from gridrisk.simulation.engine.runner import Execution
from gridrisk.simulation.engine.simulated import Simulated
from gridrisk.simulation.sampling.sampler import sample
from gridrisk.simulation.sequential.job import simulate
from gridrisk.studies.uncertainty import NEEDS_SAMPLING, uncertainty_of
from gridrisk.studies.weak_points import weak_points
from gridrisk.tables.areas import area_tables
from gridrisk.tables.assets import ASSET_COLUMNS, assets_table, described_assets, events_table
from gridrisk.tables.feeders import feeder_tables
from gridrisk.tables.indices import convergence_table, estimated_indices, loads_table
from gridrisk.tables.notes import unseen_loads
from gridrisk.tables.parts import RiskPart
from gridrisk.tables.trust import trust_in
from gridrisk.tables.violations import violations_table
from gridrisk.tables.weather_years import weather_year_tables
from gridrisk.tables.years import yearly_indices, yearly_tables


def lost_load_part(prepared: Prepared, execution: Execution, attribution: bool = True) -> RiskPart:
    settings, fleet = prepared.inputs.study.simulation, prepared.fleet
    if settings.method == "sequential":
        return _part(
            prepared, simulate(sequential_job(prepared, attribution), settings, execution), attribution
        )
    if not attribution:
        return _part(prepared, sample(prepared.model, settings, execution, False), False)
    errors = rate_errors(fleet.assets, fleet.conditions, prepared.inputs.study.uncertainty)
    simulated = sample(prepared.model, settings, execution, True, bool(errors.is_uncertain.any()))
    return _part(prepared, simulated, True, errors if simulated.workings else None)


def _part(
    prepared: Prepared, simulated: Simulated, attribution: bool, errors: RateErrors | None = None
) -> RiskPart:
    study, model, estimator = prepared.inputs.study, prepared.model, simulated.estimator
    grid, assets = model.grid, prepared.fleet.assets
    assert study.as_of is not None
    estimates, trust = estimated_indices(simulated, model), trust_in(simulated, model, study.simulation)
    tables = {
        "loads": loads_table(simulated, model),
        "events": events_table(estimator, model.outages, assets),
        "convergence": convergence_table(estimator, int(simulated.diagnostics.get("tuning_samples") or 0)),
    }
    tables |= feeder_tables(simulated, model, prepared.inputs.net, tables["loads"])
    tables |= area_tables(simulated, model, study.simulation.risk_level) | weather_year_tables(
        simulated, model
    )
    warnings = [*prepared.warnings, *trust.warnings]
    assumptions = [*prepared.assumptions, *trust.assumptions, *unseen_loads(tables["loads"])]
    if attribution:
        more, notes = weak_points(prepared, simulated)
        tables, assumptions = tables | more, assumptions + notes
    if study.simulation.method == "sequential":
        estimates |= yearly_indices(estimator, study.simulation.risk_level)
        tables |= yearly_tables(estimator, model.outages, assets)
        assumptions += [*sequential_notes(prepared), NEEDS_SAMPLING]
    if "flags" in estimator:
        tables["violations"], ac_warnings = violations_table(estimator, model)
        warnings += ac_warnings
    described = described_assets(assets, prepared.fleet.conditions, study.as_of)
    if errors is not None:
        found = uncertainty_of(prepared, simulated, estimates, errors)
        tables, warnings, assumptions = (
            tables | found.tables,
            warnings + found.warnings,
            assumptions + found.assumptions,
        )
        described = (
            described if found.top_ten is None else described.assign(top_ten_probability=found.top_ten)
        )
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
        samples=simulated.samples,
        stop=simulated.stop,
        converged=trust.is_converged,
        warnings=tuple(warnings),
        assumptions=tuple(assumptions),
        diagnostics={
            **trust.diagnostics,
            "protection": prepared.protection.mode,
            "hours_per_year": grid.time.year_h,
            "peak_demand_mw": float(grid.total_demand_mw.max()),
            "demand_mwh_per_year": grid.time.mean(grid.total_demand_mw) * grid.time.year_h,
            **simulated.diagnostics,
        },
    )
