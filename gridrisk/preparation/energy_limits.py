"""Reservoirs, energy budgets and limited hours, from the study to the grid's stores."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from gridrisk.core.elements import GENERATION_TABLES
from gridrisk.core.errors import InputError, Problem, some_of
from gridrisk.fleet.references import element_named
from gridrisk.grid.model import CONSTANT, Grid, Stores
from gridrisk.inputs.gather import Inputs
from gridrisk.settings.energy import EnergyLimit

_AMPLE_H = 9000  # more than any year has


def limited_sources(net: Any, grid: Grid, limits: Sequence[EnergyLimit]) -> list[int]:
    """Return each limit's row among the grid's sources. Raises `InputError` for one that cannot apply."""
    rows: list[int] = []
    problems: list[Problem] = []
    for limit in limits:
        where = f"[[energy_limit]] for {limit.unit!r}"
        try:
            found = grid.sources.rows_of.get(element_named(net, limit.unit, GENERATION_TABLES), [])
        except InputError as error:
            problems += [Problem(f"{where}: {each.message}", each.remedy) for each in error.problems]
            continue
        if not found or found[0] in rows:
            fault = "the unit has two" if found else "the unit is out of service"
            problems.append(Problem(f"{where}: {fault}", "Remove this one"))
        elif limit.inflow_from_profile and grid.sources.series[found[0]] == CONSTANT:
            problems.append(
                Problem(f"{where}: the profile has no series for it", "Add one, or give inflow_mw")
            )
        elif not 0 < _power_mw(net, grid, found[0], limit) < np.inf:
            problems.append(Problem(f"{where}: the unit has no power rating", "Give it a max_p_mw"))
        rows += found[:1]
    if problems:
        raise InputError(problems)
    return rows


def with_energy_limits(inputs: Inputs, grid: Grid) -> Grid:
    """Return the grid with its energy-limited units added to the stores, for a chronological simulation.

    Every store's capacity as a source becomes zero, so that it gives only the MW that the simulation passes in.
    """
    net, limits = inputs.net, inputs.study.energy_limit
    _check_stores(grid.stores, bool(limits), inputs.study.grid.flow)
    rows, sources = limited_sources(net, grid, limits), grid.sources
    added = [_store(net, grid, row, limit) for row, limit in zip(rows, limits, strict=True)]
    stores = Stores(
        *(
            np.concatenate([getattr(grid.stores, column.name), *([one[column.name]] for one in added)])
            for column in fields(Stores)
        )
    )
    capacity_mw, series = sources.capacity_mw.copy(), sources.series.copy()
    capacity_mw[stores.source] = 0
    series[stores.source[(stores.table == "storage") | (stores.inflow_series != CONSTANT)]] = CONSTANT
    return replace(grid, stores=stores, sources=replace(sources, capacity_mw=capacity_mw, series=series))


def _check_stores(stores: Stores, has_limits: bool, flow: str) -> None:
    """Raise `InputError` for storage without usable energy or a power rating, and for any store under AC flow."""
    problems = []
    if (unknown := ~(stores.energy_mwh >= 0)).any():
        rows = some_of(stores.index[unknown])
        problems.append(
            Problem("no usable energy", "Give max_e_mwh, above min_e_mwh", "net.storage", rows, "max_e_mwh")
        )
    if (powerless := ~((stores.discharge_mw > 0) & (stores.discharge_mw < np.inf))).any():
        rows = some_of(stores.index[powerless])
        remedy = "Give min_p_mw (negative) or sn_mva, or take it out of service"
        problems.append(Problem("no power rating", remedy, "net.storage", rows, "min_p_mw"))
    if (len(stores) or has_limits) and flow != "dc":
        found = "storage with a state of charge, and limits on energy, need DC flow"
        problems.append(Problem(found, 'Set flow = "dc", or method = "sampling"'))
    if problems:
        raise InputError(problems)


def _power_mw(net: Any, grid: Grid, row: int, limit: EnergyLimit) -> float:
    """Return the power rating of an energy-limited unit, in MW; NaN if it has none."""
    sources = grid.sources
    if not limit.inflow_from_profile:
        return float(sources.capacity_mw[row])
    return float(net[sources.table[row]].get("max_p_mw", {}).get(sources.index[row], np.nan))


def _store(net: Any, grid: Grid, row: int, limit: EnergyLimit) -> dict[str, Any]:
    """Return the row of `Stores` that models an energy-limited unit."""
    sources, power_mw = grid.sources, _power_mw(net, grid, row, limit)
    energy_mwh = _AMPLE_H * power_mw if limit.reservoir_mwh is None else limit.reservoir_mwh
    return {
        "table": sources.table[row],
        "index": sources.index[row],
        "source": row,
        "discharge_mw": power_mw,
        "charge_mw": 0.0,
        "energy_mwh": energy_mwh,
        "initial_mwh": energy_mwh if limit.initial_mwh is None else limit.initial_mwh,
        "efficiency": 1.0,
        "inflow_mw": sources.capacity_mw[row] if limit.inflow_from_profile else limit.inflow_mw,
        "inflow_series": sources.series[row] if limit.inflow_from_profile else CONSTANT,
        "period": limit.period or "",
        "has_budget": limit.has_budget,
        "budget_mwh": np.zeros(12)
        + (np.sum if limit.period == "year" else np.asarray)(limit.budget_mwh or 0),
        "call_h": np.inf if limit.hours is None else limit.hours,
    }
