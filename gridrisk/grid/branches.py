"""Lines, transformers, impedances and switches as arrays."""

from typing import Any

import numpy as np

from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.elements import SWITCHED_TABLES
from gridrisk.core.errors import InputError
from gridrisk.core.notes import Code, Note
from gridrisk.grid.flow_options import flow_options
from gridrisk.grid.model import CONSTANT, TRANSMISSION_KV, Branches, Nodes, Switches
from gridrisk.grid.net_tables import NetTables, stacked
from gridrisk.grid.parameters import WINDINGS, pandapower_branches

NOT_BUILT_COLUMN = "gridrisk_not_built"  # marks a branch that is out of service and can be no tie
_SIDES = {"line": ("from", "to"), "trafo": ("hv", "lv"), "impedance": ("from", "to"), "tcsc": ("from", "to")}
_INTERRUPTING_TYPES = ("cb", "fuse", "breaker", "circuit breaker", "circuit_breaker", "recloser")
_ISOLATING_TYPES = ("", "ls", "lbs", "ds", "none", "nan")
_TYPE_BY_DEVICE = {"Fuse": "fuse", "OCRelay": "cb"}  # pandapower's classes
_COLUMNS: dict[str, type] = {
    "table": str,
    "index": np.int64,
    "from_node": np.int64,
    "to_node": np.int64,
    "from_side": str,
    "to_side": str,
    "susceptance_mw": float,
    "shift_rad": float,
    "rating_mw": float,
    "circuits": np.int64,
    "closed": bool,
    "in_service": bool,
}


def compile_switches(tables: NetTables) -> Switches:
    """Return the net's switches as arrays, and note what is wrong with them in `tables`."""
    frame = tables.table("switch")
    kinds = np.array([SWITCHED_TABLES.get(kind, "") for kind in tables.texts("switch", "et")], dtype=str)
    tables.refuse("switch", kinds == "", "et", "unknown kind of switch", "Use b, l, t or t3")
    elements = tables.numbers("switch", "element", -1).astype(np.int64)
    for table in SWITCHED_TABLES.values():
        dangling = (kinds == table) & ~np.isin(elements, tables.table(table).index)
        tables.refuse("switch", dangling, "element", f"net.{table} has no such row", "Drop the switch")
    types = _switch_types(tables)
    unknown = ~np.isin(types, _INTERRUPTING_TYPES + _ISOLATING_TYPES)
    tables.warn(
        "switch",
        unknown,
        Note(
            Code.ELEMENT_REINTERPRETED,
            "of unknown type, so taken as disconnectors. Set type to CB or fuse if they trip.",
        ),
    )
    rated = np.isfinite(tables.numbers("switch", "in_ka")) & (kinds == "bus")
    tables.warn(
        "switch",
        rated,
        Note(Code.ELEMENT_SIMPLIFIED, "the rating in_ka of a switch between buses is not enforced."),
    )
    success = tables.numbers("switch", "success_probability", 1)
    tables.refuse(
        "switch", (success < 0) | (success > 1), "success_probability", "out of range", "Give 0 to 1"
    )
    interrupts, is_fuse = np.isin(types, _INTERRUPTING_TYPES), types == "fuse"
    saves_fuses = tables.flags("switch", "fuse_saving", False)
    tables.refuse(
        "switch",
        saves_fuses & (is_fuse | ~interrupts),
        "fuse_saving",
        "only a recloser or a breaker can save fuses",
        "Set its type to recloser, or this to false",
    )
    remote = tables.flags("switch", "remote", False)
    tables.warn(
        "switch", remote & is_fuse, Note(Code.COLUMN_IGNORED, "remote is ignored, since a fuse needs a crew.")
    )
    return Switches(
        np.full(len(frame), "switch"),
        frame.index.to_numpy(np.int64, copy=True),
        _switch_nodes(tables, kinds, elements),
        kinds,
        elements,
        tables.flags("switch", "closed", True).copy(),
        interrupts,
        is_fuse,
        (types == "recloser") | saves_fuses,
        saves_fuses.copy(),
        remote & ~is_fuse,
        is_fuse | ~tables.flags("switch", "remote", True),
        success,
    )


def _switch_types(tables: NetTables) -> np.ndarray:
    """Return each switch's type in lower case. A fuse or a relay in net.protection makes its switch interrupt."""
    types, index = (
        [text.strip().lower() for text in tables.texts("switch", "type")],
        tables.table("switch").index,
    )
    is_on, is_unused = tables.in_service("protection"), []
    for device, row_is_on in zip(tables.table("protection").get("object", ()), is_on, strict=False):
        kinds = [_TYPE_BY_DEVICE[c.__name__] for c in type(device).__mro__ if c.__name__ in _TYPE_BY_DEVICE]
        row = index.get_indexer([getattr(device, "switch_index", -1)])[0]
        acts = bool(row_is_on and getattr(device, "in_service", True))
        is_unused.append(acts and not (kinds and row >= 0))
        # pandapower's examples give every switch the type CB, so a fuse overrules it.
        if acts and not is_unused[-1] and (kinds[0] == "fuse" or types[row] not in _INTERRUPTING_TYPES):
            types[row] = kinds[0]
    text = "not a fuse or an overcurrent relay on a switch of the net, so it clears no fault. Set that switch's type."
    tables.warn("protection", np.array(is_unused, bool), Note(Code.ELEMENT_SIMPLIFIED, text))
    return np.array(types, dtype=str)


def _switch_nodes(tables: NetTables, kinds: np.ndarray, elements: Ints) -> Ints:
    """Return each switch's node. One whose bus is not an end of its branch goes where pandapower takes it to be."""
    node = tables.nodes("switch", "bus")
    for table, sides in (("line", ("from", "to")), ("trafo", ("lv", "hv")), ("trafo3w", WINDINGS)):
        row = np.where(kinds == table, tables.table(table).index.get_indexer(elements), -1)
        if np.all(row < 0):
            continue
        ends = np.array([tables.nodes(table, f"{side}_bus")[row] for side in sides])
        is_astray, found = (row >= 0) & np.all(ends != node, axis=0), f"its bus is not an end of its {table}"
        if table == "trafo3w":
            tables.refuse("switch", is_astray, "bus", found, "Give the bus of the winding that it switches")
        text = f"{found}, so it is taken to be at the {sides[0]} end, as in pandapower. Correct its bus."
        tables.warn("switch", is_astray, Note(Code.ELEMENT_REINTERPRETED, text))
        node = np.where(is_astray, ends[0], node)
    return node


def compile_branches(tables: NetTables, nodes: Nodes, switches: Switches, spare_ties: bool) -> Branches:
    """Return the net's branches and bus-to-bus switches as arrays. With `spare_ties`, lines and transformers that
    are out of service are ties."""
    parts = [_two_ended(tables, table) for table in _SIDES] + [_winding(tables, side) for side in WINDINGS]
    if tables.problems:
        raise InputError(tables.problems)  # pandapower would stumble over them
    matrices = pandapower_branches(tables.net)
    parts = [part for part in parts if len(part["index"])]
    for part in parts:
        has_ends = nodes.in_service[part["from_node"]] & nodes.in_service[part["to_node"]]
        spare = has_ends & ~part["in_service"] & (part["table"] in ("line", "trafo"))
        spare &= ~tables.flags(part["table"], NOT_BUILT_COLUMN, False)
        if not spare_ties:
            _name_unused(tables, part["table"], spare, nodes.vn_kv[part["to_node"]] < TRANSMISSION_KV)
        part["keep"] = (has_ends & part["in_service"]) | (spare & spare_ties)
        part["circuits"] = tables.numbers(part["table"], "parallel", 1)
        part["closed"] = _no_switch_open(part, switches) & part["in_service"]
        _add_electrical(tables, nodes, part, matrices)
    columns = stacked([*parts, _bus_switches(tables, nodes, switches)], _COLUMNS)
    return Branches(**columns, rating_series=np.full(len(columns["index"]), CONSTANT))


def _name_unused(tables: NetTables, table: str, spare: Bools, in_distribution: Bools) -> None:
    """Note the branches that are out of service and not used as ties. In a distribution grid that is a warning,
    since they are likely to be ties, and to change the result."""
    note = Note(
        Code.TIES_UNUSED,
        "out of service, so never closed to restore supply. If these are open points, set out_of_service_ties = true.",
    )
    tables.warn(table, spare & in_distribution, note)
    tables.assume(table, spare & ~in_distribution, note)


def _two_ended(tables: NetTables, table: str) -> dict[str, Any]:
    """Return the ends and service state of a table of branches with two ends."""
    first, second = _SIDES[table]
    return {
        "table": table,
        "index": tables.table(table).index.to_numpy(),
        "from_node": tables.nodes(table, f"{first}_bus"),
        "to_node": tables.nodes(table, f"{second}_bus"),
        "from_side": first,
        "to_side": second,
        "in_service": tables.in_service(table),
    }


def _winding(tables: NetTables, side: str) -> dict[str, Any]:
    """Return one winding of each three-winding transformer, as a branch between its bus and the star point."""
    frame = tables.table("trafo3w")
    outer, star = tables.nodes("trafo3w", f"{side}_bus"), len(tables.table("bus")) + np.arange(len(frame))
    inward = side == "hv"
    return {
        "table": "trafo3w",
        "index": frame.index.to_numpy(),
        "from_node": outer if inward else star,
        "to_node": star if inward else outer,
        "from_side": side if inward else "",
        "to_side": "" if inward else side,
        "in_service": tables.in_service("trafo3w"),
    }


def _no_switch_open(part: dict[str, Any], switches: Switches) -> np.ndarray:
    """Return a mask of the branches with no open switch at either end."""
    here = ~switches.closed & (switches.element_table == part["table"])
    opened = set(zip(switches.element_index[here].tolist(), switches.node[here].tolist(), strict=True))
    ends = zip(part["index"].tolist(), part["from_node"].tolist(), part["to_node"].tolist(), strict=True)
    return np.array([(index, a) not in opened and (index, b) not in opened for index, a, b in ends])


def _add_electrical(
    tables: NetTables, nodes: Nodes, part: dict[str, Any], matrices: dict[str, Floats]
) -> None:
    """Add the susceptances, phase shifts and ratings to the columns in `part`."""
    from pandapower.pypower.idx_brch import BR_X, SHIFT, TAP

    table, side = part["table"], part["from_side"] or part["to_side"]
    if table == "tcsc":
        reactance = _tcsc_ohm(tables) / nodes.vn_kv[part["from_node"]] ** 2
        part["shift_rad"] = 0.0
    else:
        rows = np.split(matrices[table], 3)[WINDINGS.index(side)] if table == "trafo3w" else matrices[table]
        reactance = rows[:, BR_X] * np.where(rows[:, TAP] == 0, 1.0, rows[:, TAP]) / tables.net.sn_mva
        part["shift_rad"] = np.radians(rows[:, SHIFT])
    unusable = part["keep"] & ~(np.isfinite(reactance) & np.isfinite(part["shift_rad"]))
    tables.refuse(table, unusable, None, "its reactance cannot be computed", "Fill in its electrical data")
    tables.warn(
        table,
        part["keep"] & (reactance == 0),
        Note(Code.ELEMENT_REINTERPRETED, "no reactance, so joined like a closed switch and not rated."),
    )
    with np.errstate(divide="ignore"):
        part["susceptance_mw"] = np.where(reactance == 0, np.inf, 1 / reactance)
    part["rating_mw"] = np.where(reactance == 0, np.inf, _rating_mw(tables, nodes, part, side))


def _rating_mw(tables: NetTables, nodes: Nodes, part: dict[str, Any], side: str) -> Floats:
    """Return the branches' ratings in MW, which are infinite where none is given."""
    table = part["table"]
    if table == "tcsc":
        return np.full(len(part["index"]), np.inf)
    if table == "line":
        nominal = tables.numbers(table, "max_i_ka") * nodes.vn_kv[part["from_node"]] * np.sqrt(3)
    elif table == "impedance":
        nominal = _impedance_mva(tables, part["keep"])
    else:
        nominal = tables.numbers(table, f"sn_{side}_mva" if table == "trafo3w" else "sn_mva")
    rating = nominal * tables.numbers(table, "df", 1) * tables.numbers(table, "parallel", 1)
    rating = rating * tables.numbers(table, "max_loading_percent", 100) / 100
    tables.refuse(table, part["keep"] & (rating < 0), None, "its rating is negative", "Correct it")
    unrated = ~(rating > 0)  # pandapower too reads a zero as "no limit"
    tables.warn(
        table, part["keep"] & unrated, Note(Code.LIMIT_MISSING, "no rating, so the flow is not limited.")
    )
    return np.where(unrated, np.inf, rating)


def _impedance_mva(tables: NetTables, kept: Bools) -> Floats:
    """Return each impedance's sn_mva as its rating, or NaN where that seems to be only the net's per-unit base."""
    base_mva = tables.numbers("impedance", "sn_mva")
    is_unsaid = kept & np.isnan(tables.numbers("impedance", "max_loading_percent"))
    is_base = is_unsaid & (base_mva == tables.net.sn_mva)
    for chosen, text in (
        (is_base, "its sn_mva is the net's per-unit base, and is not taken as a rating"),
        (is_unsaid & ~is_base, "its sn_mva is taken as its rating, though it may be only a per-unit base"),
    ):
        remedy = "Set max_loading_percent to the rating as a percentage of sn_mva, or to 0 for none."
        tables.warn("impedance", chosen, Note(Code.LIMIT_DOUBTFUL, f"{text}. {remedy}"))
    return np.where(is_base, np.nan, base_mva)


def _tcsc_ohm(tables: NetTables) -> Floats:
    """Return each TCSC's reactance in ohms at its present firing angle."""
    tables.warn(
        "tcsc", tables.in_service("tcsc"), Note(Code.ELEMENT_SIMPLIFIED, "held at its present firing angle.")
    )
    angle = np.radians(tables.required("tcsc", "thyristor_firing_angle_degree"))
    reactor, capacitor = tables.required("tcsc", "x_l_ohm"), tables.required("tcsc", "x_cvar_ohm")
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.pi * reactor / (2 * (np.pi - angle) + np.sin(2 * angle) + np.pi * reactor / capacitor)


def _bus_switches(tables: NetTables, nodes: Nodes, switches: Switches) -> dict[str, Any]:
    """Return the columns of `Branches` for the switches between buses."""
    between_buses = switches.element_table == "bus"
    far = np.where(between_buses, tables.table("bus").index.get_indexer(switches.element_index), 0)
    x_ohm = tables.numbers("switch", "z_ohm", 0) / np.hypot(1, flow_options(tables.net).switch_rx_ratio)
    with np.errstate(divide="ignore"):
        susceptance = np.where(x_ohm > 0, nodes.vn_kv[switches.node] ** 2 / x_ohm, np.inf)
    return {
        "table": "switch",
        "index": switches.index,
        "from_node": switches.node,
        "to_node": far,
        "from_side": "",
        "to_side": "",
        "susceptance_mw": susceptance,
        "shift_rad": 0.0,
        "rating_mw": np.inf,
        "circuits": 1,
        "closed": switches.closed,
        "in_service": True,
        "keep": between_buses & nodes.in_service[switches.node] & nodes.in_service[far],
    }
