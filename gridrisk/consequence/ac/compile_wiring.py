"""Branch admittances and tap changers, from pandapower's own branch parameters."""

import copy
from collections import Counter
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from gridrisk.consequence.ac.model import NONE, Regulators, Wiring
from gridrisk.consequence.dc.factors import elimination_order
from gridrisk.core.arrays import Complexes, Floats, Ints
from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note
from gridrisk.grid.flow_options import flow_options
from gridrisk.grid.model import Grid
from gridrisk.grid.net_tables import NetTables
from gridrisk.grid.parameters import WINDINGS, pandapower_branches

Element = tuple[str, int]
# A wider default dead band stops taps hunting, and holds the voltage less closely. Chosen by judgement.
_BAND_BEYOND_HALF_STEP_PU = 1e-3
# A tap changer with more does not regulate, since each position is tabulated. Chosen by judgement.
_MAX_POSITIONS = 200


class _Regulator(NamedTuple):
    """One row of `Regulators`, with its transformer."""

    element: Element
    first: float  # tap_min
    node: int
    lower_pu: float
    upper_pu: float
    step_pu: float
    is_stepless: bool
    last: float
    home: float


def compile_wiring(
    tables: NetTables, grid: Grid, wards: Ints, regulating: Collection[Element], middle_pu: Floats
) -> tuple[Wiring, Regulators]:
    """Return the branch admittances and the regulating tap changers. `wards` are the rows of net.xward that get an
    inner node."""
    branches, nodes = grid.branches, len(grid.nodes)
    impedance, admittance = _admittances(tables.net, grid)
    ward_node = tables.nodes("xward", "bus")[wards]
    ward_ohm = (tables.numbers("xward", "r_ohm", 0) + 1j * tables.numbers("xward", "x_ohm", 0))[wards]
    ward_impedance = np.asarray(ward_ohm / grid.nodes.vn_kv[ward_node] ** 2, complex)
    impedance = np.append(impedance, ward_impedance)
    admittance = np.vstack([admittance, _series_only(ward_impedance)])
    from_node = np.append(branches.from_node, ward_node)
    to_node = np.append(branches.to_node, nodes + np.arange(len(wards)))

    found = _regulators(tables, grid, regulating, middle_pu)
    regulator = np.full(len(from_node), NONE)
    for number, each in enumerate(found):
        regulator[branches.rows_of[each.element]] = number
    tapped = np.flatnonzero(regulator != NONE)
    stub_node, stub_admittance = _stubs(grid, admittance)
    stub_admittance *= not flow_options(tables.net).neglect_open_switch_branches
    wiring = Wiring(
        position=elimination_order(nodes + len(wards), from_node, to_node),
        from_node=from_node,
        to_node=to_node,
        admittance=admittance,
        fuses=impedance == 0,
        stiffness=np.where(impedance.imag < 0, -1, 1) / np.where(impedance == 0, np.inf, np.abs(impedance)),
        shift_rad=np.append(branches.shift_rad, np.zeros(len(wards))),
        stub_node=stub_node,
        stub_admittance=stub_admittance,
        regulator=regulator,
        tap_row=np.cumsum(regulator != NONE) - 1,
        tap_admittance=_by_position(tables.net, grid, found, tapped),
    )
    kinds = {"node": np.int64, "is_stepless": bool}
    columns = (
        np.array([getattr(r, name) for r in found], kinds.get(name, float)) for name in Regulators._fields
    )
    return wiring, Regulators(*columns)


def rated_voltages(tables: NetTables, grid: Grid) -> Floats:
    """Return the rated voltage in pu by end and branch, or 0 at an end without a rating. Loading goes by current, as
    in pandapower, so a winding's own rated voltage counts."""
    branches, rated = grid.branches, np.ones((2, len(grid.branches)))
    ends = (branches.from_side, branches.from_node), (branches.to_side, branches.to_node)
    for end, (sides, node) in enumerate(ends):
        rated[end, sides == ""] = 0.0
        for table, side in [("trafo", "hv"), ("trafo", "lv"), *(("trafo3w", side) for side in WINDINGS)]:
            here = (branches.table == table) & (sides == side)
            row = tables.table(table).index.get_indexer(branches.index[here])
            rated[end, here] = tables.numbers(table, f"vn_{side}_kv")[row] / grid.nodes.vn_kv[node[here]]
    return rated


def _series_only(impedance: Complexes) -> Complexes:
    """Return the four admittances of plain series impedances, or zeros where the impedance is zero."""
    return np.outer(1 / np.where(impedance == 0, np.inf, impedance), [1, -1, -1, 1]).astype(complex)


def _admittances(net: Any, grid: Grid) -> tuple[Complexes, Complexes]:
    """Return each branch's series impedance, and its four admittances."""
    from pandapower.pypower.idx_brch import BR_R, BR_STATUS, BR_X
    from pandapower.pypower.makeYbus import branch_vectors

    branches = grid.branches
    r_per_x = flow_options(net).switch_rx_ratio
    impedance = (1j + r_per_x * (branches.table == "switch")) * (1 / branches.susceptance_mw)
    admittance = _series_only(impedance)
    for table, matrix in pandapower_branches(net).items():
        here = np.flatnonzero(branches.table == table)
        row = net[table].index.get_indexer(branches.index[here])
        if table == "trafo3w":
            sides = np.char.add(branches.from_side[here], branches.to_side[here])
            row = row + len(net[table]) * np.array([WINDINGS.index(side) for side in sides], int)
        impedance[here] = (matrix[row, BR_R] + 1j * matrix[row, BR_X]) / net.sn_mva
        proper = (impedance[here] != 0) & np.isfinite(matrix[row, BR_R])
        rows = np.nan_to_num(matrix[row[proper]])
        rows[:, BR_STATUS] = 1
        to_to, from_from, from_to, to_from = branch_vectors(rows, len(rows))
        admittance[here[proper]] = np.column_stack([from_from, from_to, to_from, to_to]) * net.sn_mva
    return impedance, admittance


def _stubs(grid: Grid, admittance: Complexes) -> tuple[Ints, Complexes]:
    """Return, by branch, the node from which an open one stays charged (or NONE) and its shunt admittance there. A
    branch that is open at one end still takes its charging or magnetising current at the other."""
    branches, switches = grid.branches, grid.switches
    columns = switches.element_table, switches.element_index, switches.node
    opened = set(zip(*(column[~switches.closed].tolist() for column in columns), strict=True))
    node, shunt = np.full(len(admittance), NONE), np.zeros(len(admittance), complex)
    for branch in np.flatnonzero(~branches.closed & branches.in_service & (branches.table != "switch")):
        ends, y = (branches.from_node[branch], branches.to_node[branch]), admittance[branch]
        for near, far in ((0, 1), (1, 0)):
            if (branches.table[branch], branches.index[branch], ends[near]) not in opened and y[3 * far]:
                node[branch], shunt[branch] = ends[near], y[3 * near] - y[1] * y[2] / y[3 * far]
    return node, shunt


def dead_end_charging(tables: NetTables, grid: Grid) -> tuple[Ints, Complexes]:
    """Return the node and the admittance of each live line whose other bus is out of service, and so is no branch."""
    from pandapower.pypower.idx_brch import BR_STATUS
    from pandapower.pypower.makeYbus import branch_vectors

    start, end = tables.nodes("line", "from_bus"), tables.nodes("line", "to_bus")
    is_live, switches = grid.nodes.in_service, grid.switches
    node, is_open = (
        np.where(is_live[start], start, end),
        ~switches.closed & (switches.element_table == "line"),
    )
    opened = set(zip(switches.element_index[is_open].tolist(), switches.node[is_open].tolist(), strict=True))
    rows = np.flatnonzero(tables.in_service("line") & (is_live[start] != is_live[end]))
    rows = rows[[(tables.table("line").index[row], node[row]) not in opened for row in rows]]
    if not len(rows):
        return node[rows], np.zeros(0, complex)
    matrix = np.nan_to_num(pandapower_branches(tables.net)["line"][rows])
    matrix[:, BR_STATUS] = 1
    with np.errstate(divide="ignore", invalid="ignore"):  # a line with no impedance
        to_to, from_from, from_to, to_from = branch_vectors(matrix, len(rows))
        return node[rows], np.nan_to_num(from_from - from_to * to_from / to_to) * tables.net.sn_mva


def _by_position(net: Any, grid: Grid, regulators: list[_Regulator], tapped: Ints) -> Complexes:
    """Return the admittances of the `tapped` branches at each tap position. One position beyond the last is filled,
    so that the last can be interpolated too."""
    positions = int(max((each.last for each in regulators), default=-2)) + 2
    table = np.zeros((len(tapped), positions, 4), complex)
    work = copy.copy(net)
    for name in {each.element[0] for each in regulators}:
        work[name] = net[name].astype({"tap_pos": float})
    for position in range(positions):
        for each in regulators:
            work[each.element[0]].at[each.element[1], "tap_pos"] = each.first + min(position, each.last)
        table[:, position] = _admittances(work, grid)[1][tapped]
    return table


def _controllers(tables: NetTables) -> dict[Element, Any]:
    """Return, by transformer, its tap controller in service and its position among that controller's transformers."""
    from pandapower.control import ContinuousTapControl, DiscreteTapControl

    frame = tables.table("controller")
    running = frame["object"][tables.in_service("controller")] if len(frame) else []
    pairs = [
        ((controller.element, int(index)), (controller, number))
        for controller in running
        if isinstance(controller, DiscreteTapControl | ContinuousTapControl)
        for number, index in enumerate(np.atleast_1d(controller.element_index))
    ]
    if shared := [
        "{}:{}".format(*key) for key, count in Counter(key for key, _ in pairs).items() if count > 1
    ]:
        text = f"{some_of(shared)}: several tap controllers act on it, and only the last is followed."
        tables.warnings.append(Note(Code.ELEMENT_SIMPLIFIED, text))
    return dict(pairs)


def _regulators(
    tables: NetTables, grid: Grid, regulating: Collection[Element], middle_pu: Floats
) -> list[_Regulator]:
    """Return the tap changers that regulate: those with a controller in the net, and those in `regulating`.

    One with no controller holds its secondary bus at `middle_pu`, the middle of each node's voltage limits in per
    unit. Notes on those that cannot or do not regulate are added to `tables`.
    """
    controllers = _controllers(tables)
    found, unfit = [], []
    for element in sorted({*controllers, *regulating} & grid.branches.rows_of.keys()):
        regulator = _regulator(tables, element, controllers.get(element), middle_pu)
        if regulator is None:
            unfit.append("{}:{}".format(*element))
        else:
            found.append(regulator)
    if unfit:
        tables.warnings.append(
            Note(
                Code.ASSET_WITHOUT_EFFECT,
                f"{some_of(unfit)}: cannot regulate, so a locked tap changes nothing. It needs tap_side, tap_min, "
                'tap_max, tap_neutral, tap_step_percent and tap_changer_type = "Ratio", or a whole table.',
            )
        )
    by_default = ["{}:{}".format(*each.element) for each in found if each.element not in controllers]
    if by_default:
        tables.assumptions.append(
            Note(
                Code.DEFAULT_USED,
                f"{some_of(by_default)}: no tap controller in the net, so the tap changer holds its secondary bus "
                "in the middle of that bus's voltage limits, to half a step.",
            )
        )
    for table in ("trafo", "trafo3w"):
        has_steps = tables.numbers(table, "tap_max") > tables.numbers(table, "tap_min")
        is_idle = [
            (table, n) not in controllers and (table, n) not in regulating for n in tables.table(table).index
        ]
        text = (
            "its tap stays where it stands. Only a tap controller, a mechanical_oltc or a thyristor_oltc moves it, "
            "and a component does not."
        )
        tables.assume(
            table, has_steps & np.array(is_idle, bool) & tables.in_service(table), Note(Code.METHOD, text)
        )
    return found


def _tabled_step_percent(tables: NetTables, table: str, row: int, first: float, last: float) -> float:
    """Return the mean step of a tap changer that follows a table; NaN if the table lacks one of its positions."""
    steps = tables.table("trafo_characteristic_table").reindex(
        columns=["id_characteristic", "step", "voltage_ratio"]
    )
    steps = steps.astype(float)
    own = steps[steps.id_characteristic == tables.numbers(table, "id_characteristic_table")[row]]
    ratio = own.drop_duplicates("step").set_index("step").voltage_ratio
    if not 1 <= last - first <= _MAX_POSITIONS or ratio.reindex(np.arange(first, last + 1)).isna().any():
        return np.nan
    return float(100 * (ratio[last] - ratio[first]) / (last - first))


def _regulator(tables: NetTables, element: Element, controlled: Any, middle_pu: Floats) -> _Regulator | None:
    """Return a transformer's regulator, or None if its tap changer lacks the data to regulate."""
    table, row = element[0], tables.table(element[0]).index.get_loc(element[1])
    first, last, neutral, now, percent, degree = (
        tables.numbers(table, f"tap_{name}")[row]
        for name in ("min", "max", "neutral", "pos", "step_percent", "step_degree")
    )
    tap_side = tables.texts(table, "tap_side")[row]
    changes_ratio = tables.texts(table, "tap_changer_type")[row] in ("Ratio", "Symmetrical", "Tabular")
    if tables.flags(table, "tap_dependency_table", False)[row]:
        percent, degree, neutral, changes_ratio = (
            _tabled_step_percent(tables, table, row, first, last),
            0,
            first,
            True,
        )
    has_steps = 1 <= last - first <= _MAX_POSITIONS and abs(percent) > 0 and np.isfinite(neutral)
    if not (changes_ratio and has_steps and tap_side in WINDINGS):
        return None
    controller, number = controlled or (None, 0)
    side = controller.side if controller else "mv" if table == "trafo3w" and tap_side != "lv" else "lv"
    node = tables.nodes(table, f"{side}_bus")[row]
    # More turns on a winding raise the voltage at its own bus, beside the other's.
    step_pu = percent / 100 * (1 if (tap_side == "hv") == (side == "hv") else -1)
    step_pu *= -1 if np.cos(np.radians(degree)) < -1e-9 else 1

    def setting(name: str) -> float:
        values = np.atleast_1d(getattr(controller, name))
        return float(values[min(number, len(values) - 1)])

    is_stepless = controller is not None and not hasattr(controller, "vm_lower_pu")
    if controller is None:
        band = middle_pu[node] + np.array([-1, 1]) * (abs(step_pu) / 2 + _BAND_BEYOND_HALF_STEP_PU)
    elif is_stepless:
        band = setting("vm_set_pu") * (1 + np.array([-1, 1]) * setting("tol"))
    else:
        band = np.array([setting("vm_lower_pu"), setting("vm_upper_pu")])
    home = np.clip(neutral if np.isnan(now) else now, first, last) - first
    return _Regulator(element, first, node, band[0], band[1], step_pu, is_stepless, last - first, home)
