"""A circuit's switches and protection, and the failure rates that go with them."""

import re
from dataclasses import dataclass
from typing import Any

import networkx
import pandas as pd

from gridrisk.core.elements import SWITCH_TYPES
from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note
from gridrisk.files.formats.opendss.branches import Branch
from gridrisk.files.formats.opendss.circuit import Circuit, Element, Key
from gridrisk.files.formats.opendss.vocabulary import DEVICES
from gridrisk.files.formats.read_net import FILES_OWN, ReadNet

_TRIPS_ON_FAULTS = ("c", "d", "t")  # the first letters of current, distance, doc and td21


@dataclass(frozen=True)
class Switch:
    """A switch at the end of a branch, which is given by its position among the circuit's branches."""

    name: str
    branch: int
    bus: str
    type: str
    closed: bool
    saves_fuses: bool = False


def settle_devices(read: ReadNet, circuit: Circuit) -> None:
    """Open or close each fuse, relay, recloser and switch control in `circuit` as its `normal` property says.

    Without that property, the last statement on the device or on its terminal counts. Warnings go to `read`.
    """
    abnormal, partly = [], []
    for key, device in circuit.elements.items():
        if key[0] not in DEVICES or not device.is_enabled:
            continue
        target, terminal = _switched(circuit, key, device)
        switched = circuit.elements[target]
        is_commanded = switched.operated.get(terminal, -1) > device.operated.get(1, 0)
        stated = set() if is_commanded else _are_open(device, "state")
        present = stated or {terminal in switched.open_terminals}
        normal = _are_open(device, "normal") or present
        if len(normal) > 1:
            partly.append(".".join(key))
        elif (stated or is_commanded) and normal != present:
            abnormal.append(".".join(key))
        device.open_terminals = {1} if all(normal) else set()
        if not all(normal):
            switched.open_terminals.discard(terminal)
    for names, text in (
        (abnormal, "the script leaves it in another state than its normal one, which counts all year."),
        (partly, "open in some phases only, so it is taken as closed."),
    ):
        if names:
            read.warnings.append(Note(Code.ELEMENT_SIMPLIFIED, f"{some_of(names)}: {text}"))


def _are_open(device: Element, name: str) -> set[bool]:
    """Return the set of a property's states, as True for open or tripped. A fuse may give one for each phase."""
    return {word[0] in "ot" for word in re.findall(r"[a-z]+", device.given.get(name, "").lower())}


def _switched(circuit: Circuit, key: Key, device: Element) -> tuple[Key, int]:
    """Return the element and the terminal that a device opens."""
    side = "switched" if "switchedobj" in device.given else "monitored"
    kind, _, name = device.given.get(f"{side}obj", "").lower().partition(".")
    if (kind, name) not in circuit.elements:
        raise device.statement.error(f"{'.'.join(key)} is on no element that is defined")
    return (kind, name), _whole(device, "switchedterm", _whole(device, "monitoredterm", 1))


def switches_of(read: ReadNet, circuit: Circuit, branches: list[Branch]) -> list[Switch]:
    """Return a switch for each device, each line that is a switch, and each open terminal."""
    holder = {key: number for number, branch in enumerate(branches) for key in branch.members}
    found, elsewhere = [], []

    def bus_at(key: tuple[str, str], terminal: int) -> str:
        circuit.engine.ActiveCircuit.SetActiveElement(".".join(key))
        terminals = circuit.engine.ActiveCircuit.ActiveCktElement.BusNames
        if not 1 <= terminal <= len(terminals):
            raise circuit.elements[key].statement.error(f"{'.'.join(key)} has no terminal {terminal}")
        return terminals[terminal - 1].partition(".")[0].lower()

    for key, element in circuit.elements.items():
        if key in holder:
            is_switch = _is_yes(element.given.get("switch", "no"))
            opened = element.open_terminals or ({1} if is_switch and not element.is_enabled else set())
            for terminal in sorted(opened) or [1] * is_switch:
                found.append(Switch(element.name, holder[key], bus_at(key, terminal), "LBS", not opened))
        elif key[0] in DEVICES and element.is_enabled:
            (target, terminal), closed = _switched(circuit, key, element), not element.open_terminals
            if target in holder:
                place = holder[target], bus_at(target, terminal)
                type_, saves_fuses = _type_of(key[0], element)
                found.append(Switch(element.name, *place, type_, closed, saves_fuses))
            elif not closed:
                elsewhere.append(".".join(key))
    if elsewhere:
        text = f"{some_of(elsewhere)}: open, but not on a line or a transformer, so left out. Disable what it switches."
        read.warnings.append(Note(Code.ELEMENT_SIMPLIFIED, text))
    return found


def _is_yes(word: str) -> bool:
    return word[:1].lower() in ("y", "t")


def is_in_service(element: Element) -> bool:
    """Return whether a branch is there at all. A switch that is disabled is how scripts draw an open tie."""
    return element.is_enabled or _is_yes(element.given.get("switch", "no"))


def _whole(element: Element, name: str, default: int) -> int:
    """Return a property as a whole number, or raise if it is no number."""
    try:
        return int(float(element.given.get(name, default)))
    except (ValueError, OverflowError):
        raise element.statement.error(f"{name} of {element.name} is not a number") from None


def _type_of(kind: str, element: Element) -> tuple[str, bool]:
    """Return the type of the device's switch, and whether it trips before the fuses behind it melt."""
    if kind == "fuse":
        return "fuse", False
    if kind == "swtcontrol" or not element.given.get("type", "c").lower().startswith(_TRIPS_ON_FAULTS):
        return "LBS", False
    is_single = element.given.get("recloseintervals", "").lower() == "none" and kind == "relay"
    if is_single or _whole(element, "shots", 4) <= 1:
        return "CB", False
    return "recloser", kind == "recloser" and _whole(element, "numfast", 1) > 0


def add_switches(
    net: Any, switches: list[Switch], places: list[tuple[str, int]], bus: dict[str, int]
) -> None:
    """Add the switches to the net. `places` has each branch's table and index."""
    net.switch = pd.concat(
        [
            net.switch,
            pd.DataFrame(
                {
                    "bus": [bus[switch.bus] for switch in switches],
                    "element": [places[switch.branch][1] for switch in switches],
                    "et": [SWITCH_TYPES[places[switch.branch][0]] for switch in switches],
                    **{
                        name: [getattr(switch, name) for switch in switches]
                        for name in ("type", "closed", "name")
                    },
                    "z_ohm": 0.0,
                    "fuse_saving": [switch.saves_fuses for switch in switches],
                }
            ),
        ]
    ).astype(net.switch.dtypes.to_dict())


def add_failures(
    read: ReadNet, branches: list[Branch], places: list[tuple[str, int]], names: list[str], reclosed: set[int]
) -> None:
    """Store a fleet in the net, with an asset for each branch. Temporary faults count only on `reclosed` branches."""
    rows = [
        {"id": names[number], "kind": "component", "element": table, "index": index, "type": FILES_OWN}
        | {"failure_rate_per_year": branch.permanent_per_year, "repair_h": max(branch.repair_h, 1 / 3600)}
        | {"temporary_rate_per_year": branch.temporary_per_year if number in reclosed else None}
        for number, (branch, (table, index)) in enumerate(zip(branches, places, strict=True))
    ]
    read.net["gridrisk_assets"] = pd.DataFrame(rows)
    if others := [
        names[n] for n, branch in enumerate(branches) if branch.temporary_per_year and n not in reclosed
    ]:
        text = (
            f"{some_of(others, most=4)}: no recloser clears its temporary faults. They are left out, as in "
            "OpenDSS; if they blow a fuse or trip a breaker, raise pctperm."
        )
        read.warnings.append(Note(Code.NO_RECLOSER, text))


def reclosed_branches(
    branches: list[Branch], switches: list[Switch], sources: list[str], idle: set[int]
) -> set[int]:
    """Return the positions in `branches` of those whose temporary faults a recloser clears.

    A circuit with no fuse, breaker or recloser is taken to have a recloser at its source.
    """
    devices: dict[tuple[int, str], list[Switch]] = {}
    for switch in switches:
        devices.setdefault((switch.branch, switch.bus), []).append(switch)
    graph = networkx.Graph(
        (number, bus)
        for number, branch in enumerate(branches)
        for bus in branch.buses
        if number not in idle and all(switch.closed for switch in devices.get((number, bus), ()))
    )
    graph.add_edges_from((-1, bus) for bus in sources)
    state: dict[Any, tuple[bool, bool]] = {-1: (all(switch.type == "LBS" for switch in switches), False)}
    for above, below in networkx.bfs_edges(graph, -1) if sources else ():
        is_cleared, is_saved = state[above]
        own = devices.get((above, below) if isinstance(below, str) else (below, above), [])
        for switch in sorted(own, key=lambda switch: switch.type == "recloser"):
            if switch.type == "fuse":
                is_cleared = is_saved
            elif switch.type != "LBS":
                is_cleared, is_saved = switch.type == "recloser", switch.saves_fuses
        state[below] = is_cleared, is_saved
    return {number for number in range(len(branches)) if state.get(number, (False,))[0]}
