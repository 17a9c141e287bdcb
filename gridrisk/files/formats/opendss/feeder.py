"""An OpenDSS script as a net."""

from pathlib import Path
from typing import Any

import networkx
import numpy as np

from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note
from gridrisk.files.formats.opendss import protection, vocabulary
from gridrisk.files.formats.opendss.branches import Branch, branches_of, bus_of, number
from gridrisk.files.formats.opendss.circuit import Circuit
from gridrisk.files.formats.opendss.injections import add_injections
from gridrisk.files.formats.opendss.script import Script
from gridrisk.files.formats.read_net import ReadNet, empty_net, need
from gridrisk.files.size_limits import refusal

# Windings this close are one voltage level, as a regulator's 2.4 kV to earth stands for 4.16 kV. A wider margin would
# merge real levels. Chosen by judgement.
_SAME_LEVEL = 0.05
_BALANCED = Note(
    Code.NETWORK_CONVERTED,
    "The feeder is taken as balanced. A fault interrupts all phases behind its device, so single-phase fuses and "
    "reclosers on three-phase lines spare nobody. Loads draw constant power, a branch's phases share it equally, taps "
    "stay where they are, and the source has no impedance: an overload or a low voltage of one phase is not seen.",
)


def script_files(path: Path) -> list[Path]:
    """Return the script and all that it includes."""
    script = Script(path)
    for _ in script:
        pass
    return list(dict.fromkeys(script.files))


def read_opendss(path: Path) -> ReadNet:
    """Return an OpenDSS script as a balanced net, with its switches and an asset for each branch."""
    import pandapower

    need(path, "dss")
    circuit = Circuit(Script(path))
    if ("vsource", "source") not in circuit.elements:
        raise refusal(path, "the script defines no circuit", "Name the file that has the line New Circuit")
    circuit.engine.ActiveCircuit.Solution.BuildYMatrix(2, 1)
    f_hz = circuit.engine.ActiveCircuit.Solution.Frequency
    read = ReadNet(empty_net(name=circuit.options["name"], f_hz=f_hz, sn_mva=1), [_BALANCED])
    protection.settle_devices(read, circuit)
    branches = branches_of(circuit)
    kv = _voltages_kv(circuit, branches)
    bus = dict(
        zip(kv, pandapower.create_buses(read.net, len(kv), list(kv.values()), name=list(kv)), strict=True)
    )
    elements = [circuit.elements[branch.members[0]] for branch in branches]
    idle = {at for at, element in enumerate(elements) if not protection.is_in_service(element)}
    names = [
        f"{branch.members[0][0]}.{element.name}" for branch, element in zip(branches, elements, strict=True)
    ]
    places = _add_branches(read.net, branches, bus, names, idle)
    add_injections(read, circuit, bus)
    switches = protection.switches_of(read, circuit, branches)
    protection.add_switches(read.net, switches, places, bus)
    sources = read.net.bus["name"][read.net.ext_grid.bus[read.net.ext_grid.in_service]].tolist()
    protection.add_failures(
        read, branches, places, names, protection.reclosed_branches(branches, switches, sources, idle)
    )
    _name_what_is_assumed(read, circuit, branches, names)
    _account(read, circuit)
    return read


def _voltages_kv(circuit: Circuit, branches: list[Branch]) -> dict[str, float]:
    """Return each bus's voltage between phases: its source's, or that of the winding that feeds it."""
    graph = networkx.Graph()
    graph.add_nodes_from(circuit.engine.ActiveCircuit.AllBusNames)
    for branch in branches:
        rated = {bus: winding[0] for bus, winding in zip(branch.buses, branch.windings, strict=False)}
        graph.add_edges_from(((branch.buses[0], bus) for bus in branch.buses[1:]), rated=rated)
    kv = {
        bus_of(view.BusNames[0]): number(view, "basekv") * (np.sqrt(3) if view.NumPhases == 1 else 1)
        for _, view in circuit.of_class("vsource")
    }
    first = next(iter(kv.values()))
    for source in list(kv):
        for above, below in networkx.bfs_edges(graph, source):
            rated = graph.edges[above, below]["rated"]
            is_level = not rated or abs(rated[below] / rated[above] - 1) < _SAME_LEVEL
            kv.setdefault(below, kv[above] if is_level else rated[below])
    return {bus: kv.get(bus, first) for bus in graph}


def _add_branches(
    net: Any, branches: list[Branch], bus: dict[str, int], names: list[str], idle: set[int]
) -> list[tuple[str, int]]:
    """Add the branches, and return the table and the index of each."""
    places: dict[int, tuple[str, int]] = {}
    for table, windings, add in (
        ("line", 0, _add_lines),
        ("trafo", 2, _add_trafos),
        ("trafo3w", 3, _add_trafos),
    ):
        if rows := [at for at, branch in enumerate(branches) if len(branch.windings) == windings]:
            ends = np.array([[bus[name] for name in branches[at].buses] for at in rows])
            common = {
                "name": [names[at].partition(".")[2] for at in rows],
                "origin_id": [names[at] for at in rows],
                "in_service": [at not in idle for at in rows],
            }
            add(net, [branches[at] for at in rows], ends, common)
            places |= {at: (table, index) for index, at in enumerate(rows)}
    return [places[at] for at in range(len(branches))]


def _add_lines(net: Any, lines: list[Branch], ends: np.ndarray, common: dict[str, Any]) -> None:
    """Add the lines as three-phase equivalents. One of n phases gets n/3 of its rating, and 3/n of its impedance."""
    import pandapower

    share, given_km, z_ohm, y_siemens, amperes = (
        np.array(column)
        for column in zip(
            *((min(len(b.phases), 3) / 3, b.length_km, b.z_ohm, b.y_siemens, b.rating) for b in lines),
            strict=True,
        )
    )
    length_km = np.where(given_km > 0, given_km, 1.0)
    z_ohm, y_siemens = z_ohm / share / length_km, y_siemens * share / length_km
    c_nf = np.clip(y_siemens.imag, 0, None) / (2 * np.pi * net.f_hz) * 1e9
    max_i_ka = np.where(amperes > 0, amperes, 0) * share / 1e3
    pandapower.create_lines_from_parameters(
        net, *ends.T, length_km, z_ohm.real, z_ohm.imag, c_nf, max_i_ka, has_length=given_km > 0, **common
    )


def _add_trafos(net: Any, units: list[Branch], ends: np.ndarray, common: dict[str, Any]) -> None:
    """Add these transformers to the net, with their windings in order of falling voltage."""
    import pandapower

    windings, percents = (
        np.array([unit.windings for unit in units]),
        np.array([unit.percents for unit in units]),
    )
    order = np.argsort(-net.bus.vn_kv.to_numpy()[ends], axis=1, kind="stable")
    rated_kv, taps, mva, ends = (
        np.take_along_axis(own, order, 1) for own in (*windings.transpose(2, 0, 1), ends)
    )
    common["max_loading_percent"] = np.nan_to_num([100 * unit.rating for unit in units])
    if ends.shape[1] == 2:
        z = percents[:, 0]
        pandapower.create_transformers_from_parameters(
            net, *ends.T, windings[:, 0, 2], *(rated_kv * taps).T, z.real, np.abs(z), 0.0, 0.0, **common
        )
        return
    # OpenDSS refers each pair's impedance to the first winding's power, and pandapower to the lesser of the pair's.
    pair = np.array([[0, 0, 2], [0, 0, 1], [2, 1, 0]])[order, np.roll(order, -1, axis=1)]
    z = np.take_along_axis(percents, pair, 1) * np.minimum(mva, np.roll(mva, -1, axis=1)) / windings[:, :1, 2]
    pandapower.create_transformers3w_from_parameters(
        net, *ends.T, *(rated_kv * taps).T, *mva.T, *np.abs(z).T, *z.real.T, 0.0, 0.0, **common
    )


def _name_what_is_assumed(read: ReadNet, circuit: Circuit, branches: list[Branch], names: list[str]) -> None:
    """Add notes on default failure data, on loops of fewer than three phases, and on banks."""

    def named(chosen: Any) -> str:
        return some_of((name for name, branch in zip(names, branches, strict=True) if chosen(branch)), most=4)

    def lacks(branch: Branch, name: str) -> bool:
        return name not in circuit.elements[branch.members[0]].given

    def is_only_in_code(branch: Branch) -> bool:
        """Return whether a line lacks failure data that its line code has."""
        code = circuit.elements.get(
            ("linecode", circuit.elements[branch.members[0]].given.get("linecode", "").lower())
        )
        return bool(
            code and any(n in code.given and lacks(branch, n) for n in ("faultrate", "pctperm", "repair"))
        )

    unstated = [b for b in branches if lacks(b, "faultrate") and b.length_km > 0]
    per_km = sum(b.permanent_per_year for b in unstated) / (sum(b.length_km for b in unstated) or 1)
    graph = networkx.MultiGraph(
        (b.buses[0], bus)
        for b in branches
        for bus in b.buses[1:]
        if (element := circuit.elements[b.members[0]]).is_enabled and not element.open_terminals
    )
    bridges = set(map(frozenset, networkx.bridges(graph)))
    findings = (
        (
            Code.GENERIC_RATES,
            named(lambda b: lacks(b, "faultrate")),
            "no faultrate, so OpenDSS's default counts. For a line it is 0.1 a year for each unit of its length, be "
            "that a foot or a mile"
            + f", which makes {per_km:.3g} permanent faults per km here"
            * bool(unstated)
            + ". "
            "Give faultrate, pctperm and repair, or list the elements in a fleet.",
        ),
        (
            Code.GENERIC_RATES,
            named(
                lambda b: (
                    (b.windings or not lacks(b, "faultrate"))
                    and (b.permanent_per_year or b.temporary_per_year)
                    and (lacks(b, "pctperm") or lacks(b, "repair"))
                )
            ),
            "no pctperm or no repair, so OpenDSS's defaults count: for a line, 20 % and 3 h; for a transformer, "
            "0 % and 0 h, so that it is never out for repair.",
        ),
        (
            Code.COLUMN_IGNORED,
            named(is_only_in_code),
            "its LineCode gives faultrate, pctperm or repair, which OpenDSS does not pass on. Give them on the Line.",
        ),
        (
            Code.ELEMENT_SIMPLIFIED,
            named(
                lambda b: (
                    len(b.phases) < 3
                    and frozenset(b.buses[:2]) not in bridges
                    and graph.has_edge(*b.buses[:2])
                )
            ),
            "has fewer than three phases and lies in a loop. If the other way has other phases, it is no reserve, "
            "and the risk is understated.",
        ),
    )
    read.warnings += [Note(code, f"{listed}: {text}") for code, listed, text in findings if listed]
    if banks := named(lambda b: len(b.members) > 1):
        text = f"{banks}: one branch with the other phases between the same buses, and with the sum of their rates."
        read.assumptions.append(Note(Code.NETWORK_CONVERTED, text))


def _account(read: ReadNet, circuit: Circuit) -> None:
    """Warn of the script's classes, commands, options and properties that are not used."""
    found = circuit.found
    read.account("The script's classes", found["classes"], vocabulary.CLASSES)
    read.account("The script's commands", found["commands"], vocabulary.COMMANDS)
    read.account("The script's options", found["options"], vocabulary.OPTIONS)
    for kind, ledger in (vocabulary.IN_ENGINE | vocabulary.DEVICES).items():
        read.account(f"The script's {kind} properties", found[kind], ledger)
