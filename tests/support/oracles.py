"""Independent readings of network files, and how gridrisk's differs from them."""

from datetime import date

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from gridrisk.consequence.dc.solver import DcSolver
from gridrisk.files.formats.cgmes_files import as_archive, model_parts
from gridrisk.files.network import network_files
from gridrisk.fleet.generic import with_defaults
from gridrisk.grid.compile import compile_grid


def dc_flows_mw(nodes, start, end, susceptance_mw, shift_rad, injected_mw):
    """By branch. The first node of each island takes up its balance."""
    rows = np.tile(np.arange(len(start)), 2)
    incidence = sparse.csr_array(
        (np.repeat([1.0, -1.0], len(start)), (rows, np.append(start, end))), (len(start), nodes)
    )
    matrix = (incidence.T @ sparse.diags_array(susceptance_mw) @ incidence).tocsc()
    island = connected_components(abs(incidence.T) @ abs(incidence))[1]
    free = np.setdiff1d(np.arange(nodes), np.unique(island, return_index=True)[1])
    angle, given = np.zeros(nodes), injected_mw + incidence.T @ (susceptance_mw * shift_rad)
    if len(free):
        angle[free] = spsolve(matrix[free][:, free], given[free])
    return susceptance_mw * (incidence @ angle - shift_rad)


def grid_flows_mw(grid, injected_mw, stiff_mw=1e9):
    """By (table, index), from the branch's first end."""
    branches = grid.branches
    on = branches.closed
    susceptance_mw = np.where(np.isinf(branches.susceptance_mw), stiff_mw, branches.susceptance_mw)[on]
    ends = branches.from_node[on], branches.to_node[on]
    flows = dc_flows_mw(len(grid.nodes), *ends, susceptance_mw, branches.shift_rad[on], injected_mw)
    index = pd.MultiIndex.from_arrays([branches.table[on], branches.index[on]])
    return pd.DataFrame({"mw": flows, "node": ends[0], "rating_mw": branches.rating_mw[on]}, index)


def matpower_tables(path):
    """By matpowercaseframes, which runs no code: None for a case that changes its units."""
    import re

    from matpowercaseframes import CaseFrames
    from scipy.io import loadmat

    if path.suffix == ".mat":
        return loadmat(path, simplify_cells=True)["mpc"]
    if re.search(r"(?m)^mpc\.\w+\(|^function \[|sqrt", path.read_text(errors="replace")):
        return None
    case = CaseFrames(str(path))
    tables = {name: getattr(case, name).to_numpy(float) for name in ("bus", "gen", "branch")}
    return tables | {"baseMVA": case.baseMVA}


def differences_from_tables(net, case):
    """Relative, in load, capacity, ratings and DC flows."""
    grid = compile_grid(net).grid
    bus, gen, branch = (np.atleast_2d(case[name]) for name in ("bus", "gen", "branch"))
    position, alive = pd.Index(bus[:, 0]), bus[:, 1] != 4
    gen = gen[(gen[:, 7] > 0) & alive[position.get_indexer(gen[:, 0])]]
    load_mw = np.clip(bus[alive, 2], 0, None).sum() - np.clip(gen[:, 8], None, 0).sum()
    capacity_mw = np.clip(gen[:, 8], 0, 1e9).sum()
    start, end = position.get_indexer(branch[:, 0]), position.get_indexer(branch[:, 1])
    on = (branch[:, 10] > 0) & alive[start] & alive[end]
    reactance = branch[:, 3] * np.where(branch[:, 8] == 0, 1, branch[:, 8]) / case["baseMVA"]
    susceptance_mw = np.divide(1, reactance, out=np.full(len(branch), 1e9), where=reactance != 0)
    injected_mw = np.bincount(position.get_indexer(gen[:, 0]), gen[:, 1], len(bus)) - bus[:, 2]
    expected = dc_flows_mw(
        len(bus), start[on], end[on], susceptance_mw[on], np.radians(branch[on, 9]), injected_mw
    )
    lookup, flows = net._from_ppc_lookups["branch"][on], grid_flows_mw(grid, injected_mw)
    found = flows.loc[list(zip(lookup.element_type, lookup.element.astype(int), strict=True))]
    found_mw = np.where(found.node == start[on], found.mw, -found.mw)
    rating_mw = np.where((branch[:, 5] == 0) | (reactance == 0), np.inf, branch[:, 5])[on]
    dispatched_mw = np.minimum(grid.sources.capacity_mw[grid.sources.is_dispatched], 1e9).sum()
    return {
        "load": _relative(grid.demands.p_mw[~grid.demands.is_loss].sum(), load_mw),
        "capacity": _relative(dispatched_mw, capacity_mw),
        "branches": abs(len(flows) - on.sum()),
        "ratings": np.max(np.abs(1 / found.rating_mw.to_numpy() - 1 / rating_mw), initial=0),
        "flows": np.max(np.abs(found_mw - expected), initial=0) / np.max(np.abs(expected), initial=1e-3),
    }


def failing_units(net):
    """What a study with generic rates knows of its units: bus, capacity and kind of rate, whatever their tables."""
    assets = [
        asset
        for asset in with_defaults(net, [], date(2026, 1, 1))[0]
        if asset.element in ("ext_grid", "gen", "sgen")
    ]
    rows = [(net[asset.element].loc[asset.index], asset.equipment.type) for asset in assets]
    return sorted((int(row.bus), float(row.max_p_mw), kind) for row, kind in rows)


def powsybl_network(path):
    import io

    import pypowsybl

    if path.suffix.lower() in (".raw", ".rawx", ".uct", ".xiidm"):
        return pypowsybl.network.load(path)
    archive = as_archive(model_parts(str(path), network_files(str(path))))
    return pypowsybl.network.load_from_binary_buffer(
        io.BytesIO(archive), {"iidm.import.cgmes.cgm-with-subnetworks": "false"}
    )


def breakers_in_text(path):
    return sum(
        part.count(b"<cim:Breaker rdf:ID") for part in model_parts(str(path), network_files(str(path)))
    )


def differences_from_powsybl(net, network):
    """In load and capacity, relative; in the count of breakers; and what is shed with nothing failed, in MW."""
    grid = compile_grid(net).grid

    def table(name):
        frame = getattr(network, f"get_{name}")(all_attributes=True)
        return frame.assign(kind_of=frame.get("CGMES.originalClass", ""))

    loads, units, switches = table("loads"), table("generators"), table("switches")
    at_a_unit = loads.bus_breaker_bus_id.isin(units.bus_breaker_bus_id) & (loads.node >= 0)  # with no busbar
    loads = loads[(loads.connected | at_a_unit) & (loads.kind_of != "EquivalentInjection")]
    units = units[(units.kind_of != "EquivalentInjection") & (units.max_p < 1e30)]
    units = units[
        (units.kind_of != "ExternalNetworkInjection") | (units.max_p != 0)
    ]  # that stands for no limit
    ids = {
        name: net[name].get("origin_id", pd.Series()).str.lstrip("_") for name in ("gen", "sgen", "ext_grid")
    }
    sources = pd.Series(
        [
            ids[name].get(index) if name in ids else None
            for name, index in zip(grid.sources.table, grid.sources.index, strict=True)
        ]
    )
    connected = units.index[units.connected].str.lstrip("_")
    is_load = np.isin(grid.demands.table, ("load", "motor", "sgen"))
    breakers = (switches.kind == "BREAKER") & ~switches.fictitious
    breakers &= switches.kind_of.isin(["", "Breaker", "DisconnectingCircuitBreaker"])
    return {
        "load": _relative(grid.demands.p_mw[is_load].sum(), loads.p0.clip(lower=0).sum()),
        "capacity": _relative(
            grid.sources.capacity_mw[sources.isin(connected).to_numpy() & grid.sources.is_dispatched].sum(),
            units.max_p[units.connected].clip(lower=0).sum(),
        ),
        "breakers": abs(int((net.switch["type"] == "CB").sum()) - int(breakers.sum())),
        "shed_mw": DcSolver(grid).intact.lost_mw.sum(),
    }


def flow_difference_from_powsybl(net, network):
    """The largest on a line, over the largest flow, with the injections of pypowsybl's own DC flow."""
    import pypowsybl

    settings = pypowsybl.loadflow.Parameters(
        distributed_slack=True, component_mode=pypowsybl.loadflow.ComponentMode.ALL_CONNECTED
    )
    pypowsybl.loadflow.run_dc(network, settings)
    grid, lines = compile_grid(net).grid, network.get_lines()
    injected_mw, node = np.zeros(len(grid.nodes)), net.bus.index.get_indexer
    taken_mw = pd.concat(
        [network.get_loads().p, network.get_generators().p, network.get_batteries().p]
    ).fillna(0)
    for name in ("load", "motor", "gen", "sgen", "ext_grid", "storage", "ward", "xward"):
        if len(own := net[name][net[name].in_service]):
            known_mw = own.origin_id.str.lstrip("_").map(taken_mw.rename(lambda id: id.lstrip("_")))
            np.subtract.at(injected_mw, node(own.bus), known_mw.fillna(own.get("ps_mw", 0)).to_numpy(float))
    if len(net.dcline) or not len(net.line):
        return np.nan
    flows = grid_flows_mw(grid, injected_mw).mw.get("line", pd.Series())
    expected = net.line.origin_id.str.lstrip("_").map(lines.p1.rename(lambda id: id.lstrip("_")))
    return (flows.abs() - expected.abs()).abs().max() / max(expected.abs().max(), 1.0)


def cause_of_shedding(network):
    """What pypowsybl itself finds wrong with the intact network, after its DC flow; None if nothing."""
    part = network.get_buses().connected_component
    units, loads, edges = network.get_generators(), network.get_loads(), network.get_boundary_lines()
    edges = edges[edges.tie_line_id == ""]
    given_mw = network.get_boundary_lines_generation().target_p.reindex(edges.index).fillna(0)
    shunts, kv = network.get_shunt_compensators(), network.get_voltage_levels().nominal_v
    shunt_mw = shunts.g * shunts.voltage_level_id.map(kv) ** 2
    spare_mw = pd.concat([units.max_p, -loads.p0, given_mw - edges.p0, -shunt_mw])
    where = pd.concat([units.bus_id, loads.bus_id, edges.bus_id, shunts.bus_id]).map(part)
    balance = spare_mw.groupby(where.to_numpy()).sum()
    has_load = balance.index.isin(where[spare_mw.to_numpy() < 0])
    if ((balance < 0) | (has_load & ~balance.index.isin(units.bus_id.map(part)))).any():
        return "an island lacks generation"
    if (network.get_hvdc_lines().max_p == 0).any():
        return "a DC link is rated zero"
    limits = network.get_operational_limits().reset_index().query("acceptable_duration == -1")
    terminals = []
    for name, sides in (
        ("lines", "12"),
        ("2_windings_transformers", "12"),
        ("3_windings_transformers", "123"),
        ("boundary_lines", [""]),
    ):
        frame = getattr(network, f"get_{name}")(all_attributes=True)
        for side in sides:
            own = {"mw": frame[f"p{side}"].abs(), "kv": frame[f"voltage_level{side}_id"].map(kv)}
            rated = frame.get(f"rated_s{side}", frame.get("rated_s", np.nan))
            terminals.append(
                pd.DataFrame(
                    own | {"rated": rated, "side": {"": "NONE", "1": "ONE", "2": "TWO", "3": "THREE"}[side]}
                )
            )
    ends = (
        pd.concat(terminals)
        .rename_axis("element_id")
        .reset_index()
        .merge(limits, "left", on=["element_id", "side"])
    )
    limit_mw = ends.value.where(ends["type"] != "CURRENT", ends.value * ends.kv * 3**0.5 / 1e3).fillna(
        ends.rated
    )
    return "a branch is overloaded" if (ends.mw > limit_mw).any() else None


def _relative(found, expected):
    return abs(found - expected) / max(abs(expected), 1e-9)
