"""How far a fault spreads: the zones that breakers, fuses and disconnectors cut the grid into.

The grid is seen as *sections* (nodes, and the bodies of two-ended branches) joined by *switching devices*.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from gridrisk.core.arrays import Ints
from gridrisk.grid.graph import components
from gridrisk.grid.model import Grid

Place = tuple[str, int, str | None]  # table, index, side


class Reach(IntEnum):
    """What bounds a zone."""

    PROTECTION = 0  # breakers and fuses
    REMOTE = 1  # those, and remote-controlled switches
    ISOLATION = 2  # any switch


@dataclass
class SwitchingDevice:
    """A branch's end, or a switch between buses. Switches in series at one end act as one device."""

    sections: tuple[int, int]
    branch: int
    name: str
    closed: bool = True
    switched: bool = False
    interrupts: bool = False
    remote: bool = False  # can be opened remotely
    open_by_hand: bool = False  # is open, and cannot be closed remotely
    stuck_probability: float = 0.0


def _components(count: int, pairs: list[tuple[int, int]]) -> Ints:
    return components(count, *np.array(pairs, dtype=np.int64).reshape(-1, 2).T)


class Zones:
    """`breakers` maps the places of breaker assets to their probability of failing to open.

    With `spreads` false, every section is its own zone.
    """

    def __init__(
        self, grid: Grid, breakers: Mapping[Place, float], implied: bool, spreads: bool = True
    ) -> None:
        self.grid = grid
        self.switching_devices: list[SwitchingDevice] = []
        self._device_at: dict[Place, int] = {}
        self._lay_devices()
        for place, stuck_probability in breakers.items():
            if place in self._device_at:
                device = self.switching_devices[self._device_at[place]]
                device.switched = device.interrupts = True
                device.stuck_probability = stuck_probability
        if implied:
            self._imply_breakers(everywhere=not has_drawn_breakers(grid, breakers))
        sections = len(grid.nodes) + len(grid.branches)
        self._label = [
            _components(
                sections,
                [device.sections for device in self.switching_devices if spreads and _passes(device, reach)],
            ).tolist()
            for reach in Reach
        ]
        self._members: list[dict[int, list[int]]] = [defaultdict(list) for _ in Reach]
        for members, labels in zip(self._members, self._label, strict=True):
            for section, label in enumerate(labels):
                members[label].append(section)
        self._devices_of: dict[int, list[int]] = defaultdict(list)
        for number, device in enumerate(self.switching_devices):
            for section in device.sections:
                self._devices_of[section].append(number)
        self._at_node: dict[int, list[int]] = defaultdict(list)
        for first, nodes in (
            (grid.first_source, grid.sources.node),
            (grid.first_link, grid.links.from_node),
            (grid.first_link, grid.links.to_node),
            (grid.first_demand, grid.demands.node),
        ):
            for row, node in enumerate(nodes.tolist()):
                self._at_node[node].append(first + row)

    def _lay_devices(self) -> None:
        grid, branches, switches = self.grid, self.grid.branches, self.grid.switches
        at_end: dict[tuple[str, int, int], int] = {}
        columns = (branches.table, branches.index, branches.from_node, branches.to_node)
        for row, (table, index, start, end) in enumerate(zip(*(c.tolist() for c in columns), strict=True)):
            if table == "switch":
                self._device_at[table, index, None] = len(self.switching_devices)
                self.switching_devices.append(SwitchingDevice((start, end), row, f"switch:{index}"))
                continue
            sides = str(branches.from_side[row]), str(branches.to_side[row])
            body = start if not sides[0] else end if not sides[1] else len(grid.nodes) + row
            for node, side in zip((start, end), sides, strict=True):
                if side:
                    self._device_at[table, index, side] = at_end[table, index, node] = len(
                        self.switching_devices
                    )
                    self.switching_devices.append(
                        SwitchingDevice((body, node), row, f"{table}:{index} ({side} end)")
                    )
        for row, index in enumerate(switches.index.tolist()):
            key = str(switches.element_table[row]), int(switches.element_index[row]), int(switches.node[row])
            number = self._device_at.get(("switch", index, None), at_end.get(key))
            if number is not None:
                self._device_at["switch", index, None] = number
                device = self.switching_devices[number]
                device.name, device.switched = device.name if device.interrupts else f"switch:{index}", True
                device.closed &= bool(switches.closed[row])
                device.interrupts |= bool(switches.interrupts[row])
                device.remote |= bool(switches.remote[row])
                device.open_by_hand |= not (switches.closed[row] or switches.remote[row])

    def _imply_breakers(self, everywhere: bool) -> None:
        """In a grid with some substations drawn, only the bare ends at other buses get one."""
        between_buses = self.grid.branches.table == "switch"
        drawn = {
            section
            for device in self.switching_devices
            if between_buses[device.branch]
            for section in device.sections
        }
        for device in self.switching_devices:
            if not between_buses[device.branch] and (
                everywhere or not (device.switched or device.sections[1] in drawn)
            ):
                device.switched = device.interrupts = True

    def device_at(self, place: Place) -> int | None:
        return self._device_at.get(place)

    def sections_of(self, table: str, index: int) -> set[int]:
        """Empty for what is out of service, and for what hangs on a bus behind its own protection."""
        grid = self.grid
        if table == "substation":
            return self._substation(index)
        if table == "switch":
            device = self._device_at.get((table, index, None))
            return set() if device is None else set(self.switching_devices[device].sections)
        nodes = {node for node in grid.nodes.rows_of.get((table, index), ()) if grid.nodes.in_service[node]}
        return nodes or {len(grid.nodes) + row for row in grid.branches.rows_of.get((table, index), ())}

    def _substation(self, bus: int) -> set[int]:
        branches = self.grid.branches
        inside = np.isin(branches.table, ("switch", "trafo", "trafo3w"))
        label = components(len(self.grid.nodes), branches.from_node[inside], branches.to_node[inside])
        return set(np.flatnonzero(label == label[self.grid.nodes.rows_of["bus", bus][0]]).tolist())

    def zone(self, sections: Iterable[int], reach: Reach, stuck: Iterable[int] = ()) -> set[int]:
        """The sections that are dead with these, if the switching devices in `stuck` do not open."""
        label = self._label[reach]
        labels = {label[section] for section in sections}
        bridges = [
            {label[section] for section in self.switching_devices[device].sections} for device in stuck
        ]
        for _ in bridges:
            for sides in bridges:
                if sides & labels:
                    labels |= sides
        return {section for found in labels for section in self._members[reach][found]}

    def border(self, zone: set[int]) -> list[int]:
        """The switching devices that open to cut this zone off."""
        touching = sorted({device for section in zone for device in self._devices_of[section]})
        return [
            g
            for g in touching
            if self.switching_devices[g].closed and not zone.issuperset(self.switching_devices[g].sections)
        ]

    def resources(self, zone: Iterable[int]) -> set[int]:
        """All that is lost with these sections."""
        lost: set[int] = set()
        for section in zone:
            lost.update(self.switching_devices[device].branch for device in self._devices_of[section])
            lost.update(self._at_node.get(section, ()))
        return lost

    def nodes_at(self, section: int) -> list[int]:
        """The node itself, or those at a branch's ends."""
        nodes = len(self.grid.nodes)
        return (
            [section]
            if section < nodes
            else [self.switching_devices[device].sections[1] for device in self._devices_of[section]]
        )

    def protection_zones(self) -> list[list[int]]:
        return list(self._members[Reach.PROTECTION].values())


def _passes(device: SwitchingDevice, reach: Reach) -> bool:
    if reach == Reach.ISOLATION:
        return not device.switched
    return device.closed and not device.interrupts and not (device.remote and reach == Reach.REMOTE)


def has_drawn_breakers(grid: Grid, breakers: Iterable[Place]) -> bool:
    return bool(grid.switches.interrupts.any()) or any(table == "switch" for table, _, _ in breakers)
