"""The reactive side of loads and sources, their dependence on voltage, and the net's own dispatch."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridrisk.consequence.ac.model import AMPLE_MW, NONE, Controls, FixedPowers, Schedule
from gridrisk.core.arrays import Bools, Complexes, Floats, Ints
from gridrisk.grid.flow_options import flow_options
from gridrisk.grid.model import CONSTANT, Grid, Rows
from gridrisk.grid.net_tables import NetTables, stacked

_FIXED_COLUMNS: dict[str, type] = {"node": np.int64, "resource": np.int64, "series": np.int64}
_CONSTANT_POWER, _CONSTANT_IMPEDANCE = np.eye(3)[[0, 2]]


def column_of(tables: NetTables, rows: Rows, column: str, default: float = np.nan) -> Floats:
    """Return a numeric column of the net for these rows, each read from its own table."""
    values = np.full(len(rows), float(default))
    for table in np.unique(rows.table).tolist():
        here = rows.table == table
        values[here] = tables.numbers(table, column, default)[
            tables.table(table).index.get_indexer(rows.index[here])
        ]
    return values


def flag_of(tables: NetTables, rows: Rows, table: str, column: str) -> Bools:
    """Return a mask of the rows that belong to `table` and have this flag set."""
    return (rows.table == table) & np.isin(
        rows.index, tables.table(table).index[tables.flags(table, column, False)]
    )


def slack_sources(tables: NetTables, grid: Grid) -> Bools:
    """Return a mask of the sources that are slacks: external grids, DC sources and slack generators."""
    return np.isin(grid.sources.table, ("ext_grid", "source_dc")) | flag_of(
        tables, grid.sources, "gen", "slack"
    )


def _taken(tables: NetTables) -> Iterator[tuple[str, Complexes]]:
    """Yield each table with the MVA that its elements consume at 1 pu: constant power, current and impedance."""

    def power(table: str, p: str, q: str) -> Complexes:
        total = tables.numbers(table, p, 0) + 1j * tables.numbers(table, q, 0)
        return np.asarray(total * tables.numbers(table, "scaling", 1), complex)

    def shares(part: str) -> Floats:
        """Return each load's parts of constant power, current and impedance."""
        z, i = (tables.numbers("load", f"const_{kind}_{part}_percent", 0) / 100 for kind in "zi")
        tables.refuse(
            "load", z + i > 1 + 1e-9, f"const_z_{part}_percent", "with const_i, over 100", "Correct it"
        )
        z, i = np.array([z, i]) * flow_options(tables.net).voltage_depend_loads
        return np.column_stack([1 - z - i, i, z])

    load = power("load", "p_mw", "q_mvar")[:, None]
    yield "load", np.asarray(load.real * shares("p") + 1j * load.imag * shares("q"), complex)
    for table, sign in (("asymmetric_load", 1), ("asymmetric_sgen", -1)):
        phases = [power(table, f"p_{phase}_mw", f"q_{phase}_mvar") for phase in "abc"]
        yield table, np.outer(sign * np.sum(phases, axis=0), _CONSTANT_POWER)
    for table in ("ward", "xward"):
        constant, impedance = power(table, "ps_mw", "qs_mvar"), power(table, "pz_mw", "qz_mvar")
        yield table, np.outer(constant, _CONSTANT_POWER) + np.outer(impedance, _CONSTANT_IMPEDANCE)
    cos_phi = tables.numbers("motor", "cos_phi", 1)
    tables.refuse("motor", (cos_phi <= 0) | (cos_phi > 1), "cos_phi", "out of range", "Give 0 to 1")
    motor = tables.numbers("motor", "pn_mech_mw", 0) * tables.numbers("motor", "scaling", 1)
    motor *= tables.numbers("motor", "loading_percent", 100) / tables.numbers(
        "motor", "efficiency_percent", 100
    )
    yield "motor", np.outer(motor * (1 + 1j * np.tan(np.arccos(np.clip(cos_phi, 1e-9, 1)))), _CONSTANT_POWER)
    bus_kv = tables.numbers("bus", "vn_kv")[tables.nodes("shunt", "bus")]
    size = tables.numbers("shunt", "step", 1) * (bus_kv / tables.numbers("shunt", "vn_kv", bus_kv)) ** 2
    yield "shunt", np.outer(power("shunt", "p_mw", "q_mvar") * size, _CONSTANT_IMPEDANCE)
    yield "sgen", np.outer(-power("sgen", "p_mw", "q_mvar"), _CONSTANT_POWER)
    yield "storage", np.outer(power("storage", "p_mw", "q_mvar"), _CONSTANT_POWER)


def compile_powers(
    tables: NetTables, grid: Grid, charging: tuple[Ints, Complexes]
) -> tuple[Controls, FixedPowers, Schedule]:
    """Return the controls, the fixed injections and the net's own dispatch. An element keeps its ratio of Q to P.
    Where it has none, or is a shunt or a store, its Q is fixed.

    `charging` has further shunts, as nodes and admittances.
    """
    sources, demands = grid.sources, grid.demands
    given = np.outer(np.ones(len(sources), complex), _CONSTANT_POWER)
    taken = np.outer(np.ones(len(demands), complex), _CONSTANT_POWER)
    nominal_mw = np.array(demands.p_mw)
    parts: list[dict[str, Any]] = [
        {"node": charging[0], "resource": NONE, "series": CONSTANT, "keep": np.ones(len(charging[0]), bool)}
    ]
    triples = [np.outer(-charging[1].conj(), _CONSTANT_IMPEDANCE)]
    for table, triple in _taken(tables):
        index, node = tables.table(table).index, tables.nodes(table, "bus")
        p_mw = triple.real.sum(axis=1)
        is_machine = np.isin(index, sources.index[(sources.table == table) & sources.is_dispatched])
        follows = (p_mw != 0) & (table not in ("shunt", "storage")) & ~is_machine
        per_mw = np.where(follows[:, None], triple, triple.real) / np.where(p_mw != 0, p_mw, 1)[:, None]
        per_mw[p_mw == 0] = _CONSTANT_POWER
        resource, series = np.full(len(index), NONE), np.full(len(index), CONSTANT)
        for rows, first, target in ((sources, grid.first_source, given), (demands, grid.first_demand, taken)):
            here = np.flatnonzero(rows.table == table)
            row = index.get_indexer(rows.index[here])
            target[here], resource[row] = per_mw[row], first + here
            if rows is demands:
                nominal_mw[here] = np.clip(p_mw[row], 0, None)
                series[row] = demands.series[here]
        rest = np.where((p_mw != 0)[:, None], 1j * triple.imag, triple)
        keep = tables.in_service(table) & ~follows & ~is_machine & rest.any(axis=1)
        parts.append({"node": node, "resource": resource, "series": series, "keep": keep})
        triples.append(-rest[keep])
    fixed = FixedPowers(**stacked(parts, _FIXED_COLUMNS), triple=np.vstack(triples))
    slack = slack_sources(tables, grid)
    demand_mw = nominal_mw.sum() or grid.total_demand_mw.max()
    return _controls(grid, given, taken, slack), fixed, _schedule(tables, grid, slack, float(demand_mw))


def _groups(members: list[Ints]) -> tuple[Ints, Ints]:
    """Return the groups' members in one array, and the start of each group."""
    return np.concatenate(members), np.cumsum([0, *map(len, members)])


def _controls(grid: Grid, given: Complexes, taken: Complexes, slack: Bools) -> Controls:
    """Return the controls. Slacks balance first, then other sources; then loads are shed, lowest weight first.

    `given` and `taken` are the triples for one MW of each source and of each demand.
    """
    sources, demands, links = grid.sources, grid.demands, grid.links
    ends = np.concatenate([links.from_node, links.to_node, links.to_node, links.from_node])
    per_mw = np.concatenate([-np.ones(2 * len(links)), links.efficiency, links.efficiency])
    count = len(sources) + len(demands) + 2 * len(links)
    by_weight = [
        len(sources) + np.flatnonzero(demands.shed_weight == w) for w in np.unique(demands.shed_weight)
    ]
    slacks, others = np.flatnonzero(slack), ~slack
    return Controls(
        np.append(np.arange(count), np.arange(count - 2 * len(links), count)),
        np.concatenate([sources.node, demands.node, ends]),
        np.vstack([given, -taken, np.outer(per_mw, _CONSTANT_POWER)]),
        *_groups([slacks, np.flatnonzero(others), *by_weight]),
        *_groups(
            [
                slacks,
                *(np.flatnonzero(others & kind) for kind in (sources.is_dispatched, ~sources.is_dispatched)),
            ]
        ),
    )


def _schedule(tables: NetTables, grid: Grid, slack: Bools, demand_mw: float) -> Schedule:
    """Return the dispatch that the net gives its sources and links, from which each state's power flow starts."""
    sources, links = grid.sources, grid.links
    has_profile = sources.series != CONSTANT
    follows_load = sources.is_dispatched & ~has_profile & (sources.table != "storage")
    output_mw = np.where(slack, 0.0, np.where(has_profile, np.inf, sources.scheduled_mw))
    is_demand_too = [element in grid.demands.rows_of for element in sources.rows_of]
    pumping_mw = np.where(follows_load & ~np.array(is_demand_too, bool), np.minimum(output_mw, 0), 0.0)
    export_mw = np.clip(column_of(tables, sources, "min_p_mw", -np.inf), -AMPLE_MW, 0)
    exports = slack & ((sources.table != "gen") | np.isinf(sources.capacity_mw))
    sent_mw = np.where(links.table == "dcline", column_of(tables, links, "p_mw"), np.nan)
    return Schedule(demand_mw, output_mw, follows_load, np.where(exports, export_mw, pumping_mw), sent_mw)
