"""Setting up a sequential study."""

from dataclasses import replace

import numpy as np

from gridrisk.consequence.dc_flow import DcFlow
from gridrisk.core.errors import InputError, Problem, some_of, suggest
from gridrisk.core.notes import Code, Note
from gridrisk.grid.model import Grid
from gridrisk.preparation.model import Prepared
from gridrisk.simulation.sequential.job import SequentialJob
from gridrisk.simulation.sequential.policies import Reserve
from gridrisk.simulation.sequential.processes import processes_of, weather_of


def sequential_job(prepared: Prepared, attributes: bool) -> SequentialJob:
    model, inputs = prepared.model, prepared.inputs
    study = inputs.study
    _check(prepared)
    processes = processes_of(
        model.outages, inputs.assets, prepared.fleet.conditions, prepared.fleet.next_conditions, study.weather
    )
    model = replace(model, grid=_with_idle_stores(model.grid))
    return SequentialJob(
        model, processes, weather_of(study.weather), study.simulation.seed, attributes, Reserve()
    )


def sequential_notes(prepared: Prepared) -> list[Note]:
    notes = [Note(Code.METHOD, "The simulated year begins on 1 January, and failure rates age through it.")]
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
        rows, remedy = (
            some_of(stores.index[powerless]),
            "Give min_p_mw (negative) or sn_mva, or take it out of service",
        )
        problems.append(Problem("no power rating", remedy, "net.storage", rows, "min_p_mw"))
    if len(stores) and not isinstance(prepared.model.flow, DcFlow):
        problems.append(
            Problem("storage with a state of charge needs DC flow", 'Set flow = "dc", or method = "sampling"')
        )
    tables = sorted({asset.element or "" for asset in prepared.inputs.assets})
    for table in weather.elements if weather else ():
        if table not in tables:
            problems.append(
                Problem(f"[weather] exposes {table!r}, but no asset is on one", suggest(table, tables))
            )
    if problems:
        raise InputError(problems)


def _with_idle_stores(grid: Grid) -> Grid:
    """Stores then act only through their state of charge."""
    idle = grid.sources.table == "storage"
    capacity_mw, series = (
        np.where(idle, 0.0, grid.sources.capacity_mw),
        np.where(idle, 0, grid.sources.series),
    )
    return replace(grid, sources=replace(grid.sources, capacity_mw=capacity_mw, series=series))
