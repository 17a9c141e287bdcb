"""The conversion of a pandapower net to a `Grid`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.arrays import Floats
from gridrisk.core.errors import InputError, Problem, some_of
from gridrisk.core.notes import Code, Note
from gridrisk.core.profiles import Profiles
from gridrisk.grid.branches import compile_branches, compile_switches
from gridrisk.grid.flow_options import unfollowed_options
from gridrisk.grid.injections import Injections, compile_stores
from gridrisk.grid.links import compile_links
from gridrisk.grid.model import Demands, Grid, Nodes
from gridrisk.grid.net_tables import NetTables

_MODELLED = frozenset(
    {"bus", "line", "trafo", "trafo3w", "impedance", "tcsc", "switch"}
    | {"bus_dc", "line_dc", "dcline", "vsc", "vsc_stacked", "vsc_bipolar"}
    | {"gen", "sgen", "asymmetric_sgen", "ext_grid", "source_dc", "storage"}
    | {"load", "asymmetric_load", "load_dc", "motor", "ward", "xward", "shunt"}
)
_TRACE = 1e-12  # a power in MW, or a factor on it, that is not zero and yet too small to change any result
_BUS_COLUMNS = ("bus", "from_bus", "hv_bus", "bus_dc", "from_bus_dc")


@dataclass(frozen=True)
class CompiledGrid:
    """A grid, with the warnings and assumptions of its compilation."""

    grid: Grid
    warnings: tuple[Note, ...]
    assumptions: tuple[Note, ...]


def compile_grid(
    net: Any, profiles: Profiles | None = None, out_of_service_ties: bool = False
) -> CompiledGrid:
    """Return the net as a grid, without changing it, or raise `InputError` with all that is wrong in it."""
    tables = NetTables(net)
    _check_indices(tables)
    nodes = _nodes(tables)
    switches = compile_switches(tables)
    injections = Injections(tables, nodes, profiles)
    sources, links = injections.sources(), compile_links(tables, nodes)
    stores = compile_stores(tables, sources)
    demands = _with_shed_weights(tables, injections.demands())
    branches = compile_branches(tables, nodes, switches, out_of_service_ties)
    if tables.problems:
        raise InputError(dict.fromkeys(tables.problems))
    _name_what_is_not_modelled(tables)
    tables.warnings += unfollowed_options(net, is_ac=False)
    demands, series = _with_customers_always_there(demands, injections.series())
    grid = Grid(nodes, branches, sources, stores, links, demands, switches, series, injections.time)
    grid = _with_hourly_ratings(tables, grid, {} if profiles is None else profiles.ratings)
    _name_island_holders(tables, grid)
    return CompiledGrid(grid, tuple(dict.fromkeys(tables.warnings)), tuple(tables.assumptions))


def _check_indices(tables: NetTables) -> None:
    """Refuse a net that has no buses, or a table in which an index is used twice."""
    if tables.table("bus").empty:
        raise InputError(Problem("the network has no buses", "Check that this is the right file", "net"))
    for table in sorted(_MODELLED):
        repeated = tables.table(table).index.duplicated()
        tables.refuse(table, repeated, None, "the index is used twice", "Give each row its own")
    if tables.problems:
        raise InputError(tables.problems)


def _nodes(tables: NetTables) -> Nodes:
    """Return the grid's nodes: the buses, the star points of three-winding transformers, and the DC buses."""
    names = ("bus", "trafo3w", "bus_dc")
    bus_kv = tables.required("bus", "vn_kv")
    tables.refuse(
        "bus", (bus_kv <= 0) & tables.in_service("bus"), "vn_kv", "not positive", "Give its voltage"
    )
    return Nodes(
        np.repeat(names, [len(tables.table(name)) for name in names]),
        np.concatenate([tables.table(name).index.to_numpy(np.int64) for name in names]),
        np.concatenate(
            [bus_kv, bus_kv[tables.nodes("trafo3w", "hv_bus")], tables.required("bus_dc", "vn_kv")]
        ),
        np.concatenate([tables.in_service(name) for name in names]),
        np.concatenate([tables.flags(name, "implied_breakers", False) for name in names]),
        np.zeros(sum(len(tables.table(name)) for name in names), np.int64),
    )


def _with_shed_weights(tables: NetTables, demands: Demands) -> Demands:
    """Return the demands with their priorities turned into ranks, and with missing counts of customers as zero.

    Without priorities all weights are 1, and the study's costs may set them later.
    """
    priority, counted = demands.shed_weight, ~demands.is_loss
    given = ~np.isnan(priority)
    weight = np.ones(len(demands))
    if given.any():
        weight[given] += 1 + np.unique(priority[given], return_inverse=True)[1]
        tables.assumptions.append(
            Note(Code.METHOD, "Loads with a higher `priority` are shed last; those with none, first.")
        )
    uncounted = counted & np.isnan(demands.customers)
    if uncounted.any() and not np.isnan(demands.customers).all():
        names = demands.some(uncounted)
        tables.warnings.append(
            Note(Code.CUSTOMERS_MISSING, f"{names}: no `customers`, so not in SAIFI and SAIDI.")
        )
    return replace(demands, shed_weight=weight, customers=np.nan_to_num(demands.customers))


def _with_customers_always_there(demands: Demands, series: Floats) -> tuple[Demands, Floats]:
    """Return the demands and series with a negligible power wherever customers draw none. `series` changes in place.

    An interruption shows only as lost power, so those customers would otherwise never count as interrupted.
    """
    served = demands.customers > 0
    columns = np.unique(demands.series[served])
    series[:, columns] = np.maximum(series[:, columns], _TRACE)
    return replace(demands, p_mw=np.maximum(demands.p_mw, _TRACE * served)), series


def _with_hourly_ratings(tables: NetTables, grid: Grid, factors: Mapping[tuple[str, int], Floats]) -> Grid:
    """Return the grid with these hourly factors on branch ratings as new series, apart from those of the loads."""
    branches, columns = grid.branches, dict[bytes, tuple[int, Floats]]()
    series, idle = branches.rating_series.copy(), []
    for (table, index), hourly in factors.items():
        rows, hourly = branches.rows_of.get((table, index), []), np.asarray(hourly, float)
        if np.isfinite(branches.rating_mw[rows]).any():
            series[rows] = columns.setdefault(
                hourly.tobytes(), (grid.series.shape[1] + len(columns), hourly)
            )[0]
        else:
            idle.append(f"{table}:{index}")
    if idle:
        text = f"{some_of(idle)}: out of service or without a rating, so the profile's factors on it are not used."
        tables.warnings.append(Note(Code.PROFILE_UNUSED, text))
    if not columns:
        return grid
    added = [np.append(hourly, grid.time.mean(hourly)) for _, hourly in columns.values()]
    return replace(
        grid, branches=replace(branches, rating_series=series), series=np.column_stack([grid.series, *added])
    )


def _name_island_holders(tables: NetTables, grid: Grid) -> None:
    """Note the units that are taken to ride through the loss of the external grid. On a feeder, few really do."""
    sources = grid.sources
    if not np.any(sources.table == "ext_grid"):
        return
    holds = "taken to hold up an island that is cut off from the external grid"
    for table in ("gen", "sgen"):
        own, index = (sources.table == table) & sources.forms_grid, tables.table(table).index
        embedded = index.isin(sources.index[own & (grid.feeder[sources.node] >= 0)])
        doubtful = embedded & ~tables.flags(table, "grid_forming", False)
        remedy = "Set grid_forming to false if it trips, as on loss of mains, or to true."
        tables.warn(table, doubtful, Note(Code.ISLANDS_HELD, f"embedded generation, {holds}. {remedy}"))
        others = index.isin(sources.index[own]) & ~doubtful
        tables.assume(table, others, Note(Code.ISLANDS_HELD, f"{holds}, unless grid_forming is false."))


def _name_what_is_not_modelled(tables: NetTables) -> None:
    """Warn of the net's elements and controllers that are in service, and that the model leaves out."""
    for name, frame in tables.net.items():
        if (
            not isinstance(frame, pd.DataFrame)
            or name in _MODELLED
            or name.startswith(("res_", "_", "gridrisk"))
        ):
            continue
        if name == "controller":
            tables.warn(
                name,
                tables.in_service(name),
                Note(
                    Code.ELEMENT_SIMPLIFIED, "not run, except as profiles (from_net) or as tap control in AC."
                ),
            )
        elif "in_service" in frame and any(column in frame for column in _BUS_COLUMNS):
            tables.warn(
                name,
                tables.in_service(name),
                Note(Code.ELEMENT_SIMPLIFIED, "not modelled, and taken to exchange no active power."),
            )
