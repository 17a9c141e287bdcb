"""The net's synchronous machines, with their data converted from each one's own base to MW and MVA."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridrisk.core.arrays import Complexes
from gridrisk.core.errors import InputError, Problem, some_of
from gridrisk.core.notes import Code, Note
from gridrisk.equipment.entries import entry
from gridrisk.grid.net_tables import NetTables
from gridrisk.transient.dynamics.model import Machines
from gridrisk.transient.machine_table import FIGURES, MACHINE_ELEMENTS, MachineTable

_INFINITE_BUS_MVA = 1e12  # an admittance so large that it leaves next to no reactance, and is still finite
_UNLIMITED = 9999  # MW or Mvar: converters write this, or more, for "no limit"
# Kinetic energy over output. Less suggests a wrong base; a higher value would also flag real, light machines. Chosen
# by judgement.
_MIN_STORED_S = 1.0

Element = tuple[str, int]


@dataclass(frozen=True)
class CompiledMachines:
    """The machines, with the net's element for each and the notes on their data."""

    machines: Machines
    elements: tuple[Element, ...]
    warnings: tuple[Note, ...]
    assumptions: tuple[Note, ...]


def output_mva(solved: Any, elements: tuple[Element, ...]) -> Complexes:
    """Return each element's complex output in a solved net, in MVA."""
    results = [(solved[f"res_{table}"], index) for table, index in elements]
    return np.array([complex(res.at[index, "p_mw"], res.at[index, "q_mvar"]) for res, index in results])


def compile_machines(solved: Any, at_levels: list[Any], table: MachineTable) -> CompiledMachines:
    """Return the running machines, with missing data filled in from the net and the catalogue.

    `solved` is the net as given, with its power flow, and `at_levels` the same at each load level.
    """
    tables = NetTables(solved)
    live = solved.res_bus["vm_pu"].notna()
    running = [
        (name, int(index))
        for name in MACHINE_ELEMENTS
        for index in solved[name].index[tables.in_service(name) & live[solved[name]["bus"]].to_numpy()]
    ]
    elements = tuple(element for element in running if element[0] != "sgen" or element in table.rows)
    infinite = np.array([element[0] == "ext_grid" and element not in table.rows for element in elements])
    if infinite.all():
        remedy = "Add a gen, or give an ext_grid or a synchronous sgen a row in the machine table"
        raise InputError(
            Problem("no synchronous machine is in service, so none can lose step", remedy, "net")
        )
    names = np.array([f"{name}:{index}" for name, index in elements])
    output = np.abs([output_mva(net, elements) for net in (solved, *at_levels)]).max(axis=0)
    figures, filled = np.ones((len(elements), len(FIGURES))), defaultdict(list)
    for row in np.flatnonzero(~infinite):
        given = table.rows.get(elements[row], {})
        fallback = _fallback(solved, elements[row], output[row])
        figures[row] = [given[name] if name in given else fallback[name][0] for name in FIGURES]
        filled[", ".join(fallback[name][1] for name in FIGURES if name not in given)].append(names[row])
    sn_mva, h_s, reactance_pu, damping_pu = figures.T
    machines = Machines(
        tuple(names.tolist()),
        solved.bus.index.get_indexer([solved[name].at[index, "bus"] for name, index in elements]),
        -1j * np.where(infinite, _INFINITE_BUS_MVA, sn_mva / reactance_pu),
        np.where(infinite, 0.0, np.pi * solved.f_hz / (h_s * sn_mva)),
        np.where(infinite, 0.0, damping_pu / (2 * h_s)),
    )
    warnings = [
        Note(
            Code.MACHINE_DATA,
            f"{some_of(listed)}: machine data are missing, so they take {what}. Give your own in the machine table.",
        )
        for what, listed in filled.items()
        if what
    ]
    doubts = {
        "it stores less than a second of its output. Check that h_s is on the base sn_mva.": names[
            ~infinite & (h_s * sn_mva < _MIN_STORED_S * output)
        ],
        "an infinite bus, since it has no machine row, though it has a max_p_mw like a power station.": [
            name
            for name, (_, index) in zip(names[infinite], np.array(elements, object)[infinite], strict=True)
            if _cell(solved, ("ext_grid", index), "max_p_mw") < _UNLIMITED
        ],
        "no machine row, so taken as a negative load without inertia.": [
            f"{name}:{index}" for name, index in running if (name, index) not in elements
        ],
    }
    warnings += [
        Note(Code.MACHINE_DATA, f"{some_of(listed)}: {text}")
        for text, listed in doubts.items()
        if len(listed)
    ]
    assumptions = [Note(Code.METHOD, f"The frequency is {solved.f_hz:g} Hz, from the net's f_hz.")]
    if infinite.any():
        assumptions.append(
            Note(
                Code.METHOD, f"Infinite bus, with no impedance and a fixed angle: {some_of(names[infinite])}."
            )
        )
    return CompiledMachines(machines, elements, (*table.warnings, *warnings), tuple(assumptions))


def _cell(net: Any, element: Element, column: str) -> float:
    """Return an element's number in one column of the net."""
    return float(NetTables(net).numbers(element[0], column)[net[element[0]].index.get_loc(element[1])])


def _fallback(net: Any, element: Element, output_mva: float) -> dict[str, tuple[float, str]]:
    """Return, by column of the machine table, the value that an empty cell takes, and its wording for a warning."""
    catalogue = entry("machines", "synchronous_machine").figures
    fallback = {name: (catalogue[name], f"an assumed {name} of {catalogue[name]:g}") for name in FIGURES[1:]}
    if (rated_mva := _cell(net, element, "sn_mva")) > 0:
        return fallback | {"sn_mva": (rated_mva, "the net's sn_mva")}
    limits = [abs(_cell(net, element, column)) for column in ("max_p_mw", "max_q_mvar", "min_q_mvar")]
    largest = max(output_mva, 1e-3, *(limit for limit in limits if limit < _UNLIMITED))
    cosine = catalogue["power_factor"]
    return fallback | {
        "sn_mva": (largest / cosine, f"an assumed sn_mva of their largest output or limit / {cosine:g}")
    }
