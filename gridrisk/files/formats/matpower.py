"""A MATPOWER case as a net. pandapower's converter gives each element its table and index, and is then mended."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.errors import InputError, Problem, some_of
from gridrisk.core.notes import Code, Note
from gridrisk.files.formats.inventory import Ledger, words
from gridrisk.files.formats.matpower_tables import NAMES, NUMERIC, Case, read_case
from gridrisk.files.formats.read_net import ReadNet

# Columns, from 0.
_AREA, _BASE_KV = 6, 9
_GEN_STATUS, _PMAX, _PMIN = 7, 8, 9
_B, _RATE_A, _TAP, _STATUS = 4, 5, 8, 10
_BUS_COLUMNS = {"bus": [0], "gen": [0], "branch": [0, 1], "dcline": [0, 1]}
# Assumed where no bus has a voltage. Flows do not depend on it, but generic rates do. Chosen by judgement.
_ASSUMED_KV = 138.0
_RESULTS = (
    "lam_p lam_q mu_vmax mu_vmin mu_pmax mu_pmin mu_qmax mu_qmin pf qf pt qt mu_sf mu_st mu_angmin mu_angmax"
)
_COLUMNS = {
    "bus": "bus_i type pd qd gs bs area vm va base_kv zone vmax vmin lam_p lam_q mu_vmax mu_vmin",
    "gen": "bus pg qg qmax qmin vg mbase status pmax pmin pc1 pc2 qc1min qc1max qc2min qc2max ramp_agc ramp_10 ramp_30 "
    "ramp_q apf mu_pmax mu_pmin mu_qmax mu_qmin",
    "branch": "f_bus t_bus r x b rate_a rate_b rate_c tap shift status angmin angmax pf qf pt qt mu_sf mu_st mu_angmin "
    "mu_angmax",
}
COLUMNS = Ledger(
    words(
        "bus_i type pd qd gs bs area va base_kv zone vmax vmin bus pg qg qmax qmin vg status pmax pmin f_bus t_bus r x "
        "b rate_a tap shift"
    ),
    words(f"vm mbase ramp_agc ramp_10 ramp_30 ramp_q apf rate_b rate_c {_RESULTS}"),
)
TABLES = Ledger(
    frozenset(f"mpc.{name}" for name in (*NUMERIC, *NAMES, "gentype", "genfuel")),
    words("mpc.gencost mpc.dclinecost mpc.areas"),
)


def read_matpower(path: Path) -> ReadNet:
    """Return the net of a MATPOWER case in a .m or .mat file."""
    from pandapower.converter.pypower import from_ppc

    case = read_case(path)
    _check_tables(case, path)
    tables = {name: case[name].copy() for name in ("bus", "gen", "branch")}
    for name, table in tables.items():
        table[:, _BUS_COLUMNS[name]] -= 1
    base_kv = tables["bus"][:, _BASE_KV]
    lacks_kv = ~(base_kv > 0)
    base_kv[lacks_kv] = assumed_kv = _ASSUMED_KV if lacks_kv.all() else np.median(base_kv[~lacks_kv])
    read = ReadNet(from_ppc(tables | {"baseMVA": float(case["baseMVA"])}))
    read.warn(
        "bus",
        lacks_kv,
        Code.NETWORK_CONVERTED,
        f"no baseKV, so taken as {assumed_kv:g} kV. Flows do not depend on it, but generic rates do.",
    )
    read.net.bus["number"] = case["bus"][:, 0].astype(np.int64)
    read.net.bus["area"] = case["bus"][:, _AREA].astype(np.int64)
    read.net.ext_grid["controllable"] = True  # its voltage is set like any other unit's
    _correct_branches(read, case)
    _add_dclines(read, case.get("dcline", np.zeros((0, NUMERIC["dcline"]))))
    _add_names(read.net, case)
    _name_what_is_unused(read, case)
    _name_snapshot_units(read, case)
    return read


def _check_tables(case: Case, path: Path) -> None:
    """Raise if bus numbers are repeated or unknown, or if names do not match their table's rows."""
    problems = []

    def refuse(name: str, wrong: Any, message: str, remedy: str) -> None:
        if np.any(wrong):
            problems.append(
                Problem(message, remedy, f"{path}, mpc.{name}", some_of(np.flatnonzero(wrong) + 1))
            )

    buses = case["bus"][:, 0]
    refuse("bus", ~np.isin(np.arange(len(buses)), np.unique(buses, return_index=True)[1]), *_REPEATED)
    for name in _BUS_COLUMNS.keys() & case.keys():
        unknown = ~np.isin(case[name][:, _BUS_COLUMNS[name]], buses).all(axis=1)
        refuse(name, unknown, "mpc.bus has no such bus", "Correct the number")
    for name in NAMES:
        if name in case and len(case[name]) != len(case[name.removesuffix("_name")]):
            found = f"mpc.{name} has {len(case[name])} rows, and its table {len(case[name.removesuffix('_name')])}"
            problems.append(Problem(found, "Give one name in each row, for each row", str(path)))
    if problems:
        raise InputError(problems)


_REPEATED = "the bus number is used twice", "Give each bus its own"


def _rows_of(net: Any, source: str, table: str) -> tuple[Ints, Ints]:
    """Return the positions of the rows of the case's `source` that became elements of `table`, and their indices."""
    lookup = net._from_ppc_lookups[source]
    rows = np.flatnonzero(lookup.element_type == table)
    return rows, lookup.element.to_numpy()[rows].astype(np.int64)


def _correct_branches(read: ReadNet, case: Case) -> None:
    """Correct the converted branches' status, ratings, tap sides and charging."""
    net = read.net
    for table in ("line", "trafo", "impedance"):
        rows, indices = _rows_of(net, "branch", table)
        branch = case["branch"][rows]
        net[table].loc[indices, "in_service"] = branch[:, _STATUS] > 0
        net[table].loc[indices, "max_loading_percent"] = np.where(branch[:, _RATE_A] == 0, 0.0, 100.0)
        if table != "trafo" and branch[:, _TAP].any():
            net[table].loc[indices[branch[:, _TAP] != 0], "is_transformer"] = True
    rows, indices = _rows_of(net, "branch", "trafo")
    branch = case["branch"][rows]
    # The ratio and the shift are at the from bus, wherever the higher voltage is.
    is_turned = net.trafo.hv_bus[indices].to_numpy() != branch[:, 0] - 1
    net.trafo.loc[indices[is_turned], "tap_side"] = "lv"
    net.trafo.loc[indices[is_turned], "shift_degree"] *= -1
    _charging_as_shunts(net, indices, branch)


def _charging_as_shunts(net: Any, indices: Ints, branch: Floats) -> None:
    """Model the transformers' charging as shunts at their ends. The converter makes any susceptance a magnetising
    current, whatever its sign."""
    import pandapower

    net.trafo.loc[indices, "i0_percent"] = 0.0
    charged = branch[(branch[:, _B] != 0) & (branch[:, _STATUS] > 0)]
    if len(charged):
        half_mvar, ratio = (
            -charged[:, _B] * net.sn_mva / 2,
            np.where(charged[:, _TAP] == 0, 1, charged[:, _TAP]),
        )
        buses = charged[:, :2].T.ravel().astype(np.int64) - 1
        pandapower.create_shunts(net, buses, q_mvar=np.append(half_mvar / ratio**2, half_mvar))


def _add_dclines(read: ReadNet, rows: Floats) -> None:
    """Add the case's DC lines. One that only runs backwards is turned round."""
    import pandapower

    for start, end, status, p_mw, _, _, _, *rest in rows.tolist():
        vm_from, vm_to, least_mw, most_mw, *q_mvar, loss_mw, loss = rest[:10]
        if most_mw <= 0 and least_mw < 0:  # it only runs backwards
            start, end, vm_from, vm_to, q_mvar = end, start, vm_to, vm_from, q_mvar[2:] + q_mvar[:2]
            p_mw, least_mw, most_mw = -p_mw, -most_mw, -least_mw
        limits = dict(
            zip(("min_q_from_mvar", "max_q_from_mvar", "min_q_to_mvar", "max_q_to_mvar"), q_mvar, strict=True)
        )
        ends = int(start) - 1, int(end) - 1
        index = pandapower.create_dcline(
            read.net,
            *ends,
            p_mw,
            100 * loss,
            loss_mw,
            vm_from,
            vm_to,
            max_p_mw=most_mw,
            in_service=status > 0,
            **limits,
        )
        read.net.dcline.loc[index, "min_p_mw"] = least_mw


def _add_names(net: Any, case: Case) -> None:
    """Name the buses, units and branches as the case does, by the first text in each row of its name tables."""
    if "bus_name" in case:
        net.bus["name"] = [row[0].strip() for row in case["bus_name"]]
    for source, tables in (("gen", ("ext_grid", "gen", "sgen")), ("branch", ("line", "trafo", "impedance"))):
        for table in tables if f"{source}_name" in case else ():
            rows, indices = _rows_of(net, source, table)
            net[table].loc[indices, "name"] = [case[f"{source}_name"][row][0].strip() for row in rows]


def _name_what_is_unused(read: ReadNet, case: Case) -> None:
    """Warn of the case's tables and columns that are not used, and of its dispatchable loads."""
    tables = {f"mpc.{name}": len(value) for name, value in case.items() if not np.isscalar(value)}
    read.account("The case's", tables, TABLES)
    if harmless := sorted(TABLES.without_effect & tables.keys()):
        read.assumptions.append(Note(Code.TABLE_UNUSED, f"The case's {', '.join(harmless)}: not used."))
    for table, listed in _COLUMNS.items():
        names, filled = listed.split(), {}
        for at, cells in enumerate(case[table].T):
            name = names[at] if at < len(names) else f"column {at + 1}"
            filled[name] = int(
                np.count_nonzero(cells[np.abs(cells) < 90] if name.startswith("ang") else cells)
            )
        read.account(f"mpc.{table}'s columns", filled, COLUMNS)
    if len(loads := np.flatnonzero((case["gen"][:, _PMIN] < 0) & (case["gen"][:, _PMAX] == 0))):
        text = f"mpc.gen, rows {some_of(loads + 1)}: dispatchable loads, which give way and do not count as lost load."
        read.warnings.append(Note(Code.NETWORK_CONVERTED, text))


def _name_snapshot_units(read: ReadNet, case: Case) -> None:
    """Warn of units that are switched off, and of wind and solar units that count as firm. A case is written for one
    study, so its STATUS and PMAX are what its author means to be available."""
    gen, kinds = case["gen"], [case[name] for name in ("gentype", "genfuel") if name in case]
    kinds += [[row[1:] for row in case["gen_name"]]] if "gen_name" in case else []
    follows_weather = np.zeros(len(gen), bool)
    for rows in (rows for rows in kinds if len(rows) == len(gen)):
        follows_weather |= [
            bool(re.search(r"(?i)\b(wind|solar|(rt)?pv|w[ts1-4])\b", str(row))) for row in rows
        ]
    is_on = gen[:, _GEN_STATUS] > 0
    for chosen, text in (
        (
            ~is_on,
            "switched off, and so left out for the whole year. If they are reserve, set their STATUS to 1.",
        ),
        (
            is_on & follows_weather,
            "wind or solar, and firm at PMAX all year unless the profile has a series for each.",
        ),
    ):
        if len(rows := np.flatnonzero(chosen & (gen[:, _PMAX] > 0))):
            where = f"mpc.gen, rows {some_of(rows + 1)}, of {gen[rows, _PMAX].sum():,.5g} MW in all"
            read.warnings.append(Note(Code.SNAPSHOT_UNITS, f"{where}: {text}"))
