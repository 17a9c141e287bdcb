"""Setting up a sequential study."""

from dataclasses import replace

import numpy as np

from gridrisk.consequence.dc_flow import DcFlow
from gridrisk.core.arrays import Floats
from gridrisk.core.errors import InputError, Problem, some_of, suggest
from gridrisk.core.notes import Code, Note
from gridrisk.preparation.energy_limits import with_energy_limits
from gridrisk.preparation.model import Prepared
from gridrisk.simulation.sequential.job import SequentialJob
from gridrisk.simulation.sequential.policies import Reserve
from gridrisk.simulation.sequential.processes import processes_of, weather_of

_MOST_ENTRIES_PER_YEAR = 10**8  # 400 MB of states, of which a batch holds a few copies


def sequential_job(prepared: Prepared, attributes: bool) -> SequentialJob:
    model, inputs = prepared.model, prepared.inputs
    study = inputs.study
    _check(prepared)
    processes = processes_of(
        model.outages,
        inputs.assets,
        prepared.fleet.conditions,
        prepared.fleet.next_conditions,
        study.weather,
        _rate_factors(prepared),
    )
    model = replace(model, grid=with_energy_limits(inputs.net, model.grid, study.energy_limit))
    job = SequentialJob(
        model, processes, weather_of(study.weather), study.simulation.seed, attributes, Reserve()
    )
    if job.entries_per_year > _MOST_ENTRIES_PER_YEAR:
        changes = np.bincount(model.outages.asset, job.changes_per_year)
        asset = prepared.fleet.assets[changes.argmax()]
        found = f"a year has {changes.sum() / 2:,.0f} outages, too many to hold in memory; {asset.id!r} has the most"
        raise InputError(
            Problem(found, 'Check its rate and units, or set method = "sampling"', asset.file, asset.row)
        )
    return job


def sequential_notes(prepared: Prepared) -> list[Note]:
    inputs, first_day = prepared.inputs, prepared.model.grid.time.years[0].first_day
    begins = "where the profile does" if first_day else "on 1 January"
    notes = [Note(Code.METHOD, f"The simulated year begins {begins}, and failure rates age through it.")]
    if inputs.profiles is not None and inputs.profiles.rates:
        names = some_of(f"rate:{name}" for name in inputs.profiles.rates)
        notes.append(
            Note(Code.METHOD, f"{names}: scaled to a mean of 1, so that each asset keeps its yearly rate.")
        )
    if inputs.study.energy_limit:
        text = (
            "Units with an energy limit are held in reserve: they run only to avert curtailment, those that would "
            "last longest first, and those with limited hours last. Running them for the market leaves less."
        )
        notes.append(Note(Code.METHOD, text))
    if len(prepared.model.grid.stores):
        notes.append(
            Note(
                Code.METHOD,
                "Storage is held in reserve: it discharges only to avert curtailment, and recharges as soon as it can. "
                "It loses no energy unless it has a round_trip_efficiency_percent, "
                "and holds up an island only if grid_forming.",
            )
        )
    return notes


def _check(prepared: Prepared) -> None:
    stores, weather = prepared.model.grid.stores, prepared.inputs.study.weather
    problems = []
    if (unknown := ~(stores.energy_mwh >= 0)).any():
        rows = some_of(stores.index[unknown])
        problems.append(
            Problem("no usable energy", "Give max_e_mwh, above min_e_mwh", "net.storage", rows, "max_e_mwh")
        )
    if (powerless := stores.discharge_mw == 0).any():
        rows = some_of(stores.index[powerless])
        remedy = "Give min_p_mw (negative) or sn_mva, or take it out of service"
        problems.append(Problem("no power rating", remedy, "net.storage", rows, "min_p_mw"))
    if (len(stores) or prepared.inputs.study.energy_limit) and not isinstance(prepared.model.flow, DcFlow):
        problems.append(
            Problem(
                "storage with a state of charge, and limits on energy, need DC flow",
                'Set flow = "dc", or method = "sampling"',
            )
        )
    tables = sorted({asset.element or "" for asset in prepared.inputs.assets})
    for table in weather.elements if weather else ():
        if table not in tables:
            problems.append(
                Problem(f"[weather] exposes {table!r}, but no asset is on one", suggest(table, tables))
            )
    if problems:
        raise InputError(problems)


def _rate_factors(prepared: Prepared) -> dict[str, Floats]:
    """Each asset keeps its yearly rate."""
    inputs, time = prepared.inputs, prepared.model.grid.time
    rates = {} if inputs.profiles is None else inputs.profiles.rates
    known = {"all"} | {name for a in inputs.assets for name in (a.id, a.equipment.type, a.element) if name}
    problems = [
        Problem(
            f"the profile has rate:{name}, but no asset has that id, type or element",
            suggest(name, sorted(known)),
        )
        for name in rates
        if name not in known
    ]
    problems += [
        Problem(f"the profile's rate:{name} is negative, or never above zero", "Give factors of zero or more")
        for name, factors in rates.items()
        if not np.max(factors) > 0 or np.min(factors) < 0
    ]
    if problems:
        raise InputError(problems)
    by_row = {name: np.resize(factors, time.rows) for name, factors in rates.items()}
    return {name: factors / time.mean(factors) for name, factors in by_row.items()}
