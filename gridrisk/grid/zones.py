"""The zones that breakers, fuses and disconnectors cut the grid's sections into, which bound a fault's spread."""

from collections.abc import Collection, Iterable
from enum import IntEnum
from functools import cached_property

import numpy as np

from gridrisk.core.arrays import Bools, Ints
from gridrisk.grid.devices import SwitchingDevices
from gridrisk.grid.graph import Trees, components, grouped, trees


class Reach(IntEnum):
    """The kind of device that bounds a zone."""

    PROTECTION = 0  # breakers and fuses
    REMOTE = 1  # those, and remote-controlled switches
    ISOLATION = 2  # any switch


class _Lists:
    """A sorted list of distinct integers for each group, stored in two arrays."""

    def __init__(self, group: Ints, values: Ints, groups: int) -> None:
        self._start, self._values = grouped(group, values, groups)

    def __getitem__(self, group: int) -> list[int]:
        return self._values[self._start[group] : self._start[group + 1]].tolist()


class Zones:
    """The protection, remote-switching and isolation zones of a grid. `label` is by reach and section. With
    `spreads` false, every section is its own zone."""

    def __init__(self, devices: SwitchingDevices, spreads: bool = True) -> None:
        self.devices, self.grid = devices, devices.grid
        grid, sections = self.grid, len(self.grid.nodes) + len(self.grid.branches)
        self.label = np.array(
            [components(sections, *devices.sections[spreads & passes(devices, reach)].T) for reach in Reach]
        )
        device = np.repeat(np.arange(len(devices)), 2)
        self._devices_of = _Lists(devices.sections.ravel(), device, sections)
        blocks = (
            (grid.first_source, grid.sources.node),
            (grid.first_link, grid.links.from_node),
            (grid.first_link, grid.links.to_node),
            (grid.first_demand, grid.demands.node),
        )
        section = np.concatenate([devices.sections.ravel(), *(nodes for _, nodes in blocks)])
        resource = np.concatenate(
            [devices.branch[device], *(first + np.arange(len(n)) for first, n in blocks)]
        )
        self._resources_of = _Lists(section, resource, sections)
        self._resources = [_Lists(label[section], resource, sections) for label in self.label]
        self._members = [_Lists(label, np.arange(sections), sections) for label in self.label]

    def sections_of(self, table: str, index: int) -> set[int]:
        """Return an element's sections. There are none for what is out of service, or is on a bus behind its own
        protection."""
        grid = self.grid
        if table == "substation":
            return self._substation(index)
        if table == "switch":
            device = self.devices.at((table, index, None))
            return set() if device is None else set(self.devices.sections[device].tolist())
        if table in ("bus", "trafo3w", "bus_dc"):
            return {
                node for node in grid.nodes.rows_of.get((table, index), ()) if grid.nodes.in_service[node]
            }
        return {len(grid.nodes) + row for row in grid.branches.rows_of.get((table, index), ())}

    def _substation(self, bus: int) -> set[int]:
        """Return the nodes of the substation that a bus is in."""
        station = self.grid.station
        return set(np.flatnonzero(station == station[self.grid.nodes.rows_of["bus", bus][0]]).tolist())

    def labels(self, sections: Iterable[int], reach: Reach, stuck: Iterable[int] = ()) -> frozenset[int]:
        """Return the zones that are dead with these sections, if the devices in `stuck` do not open."""
        label = self.label[reach]
        labels = {label.item(section) for section in sections}
        bridges = [set(label[self.devices.sections[device]].tolist()) for device in stuck]
        for _ in bridges:
            for sides in bridges:
                if sides & labels:
                    labels |= sides
        return frozenset(labels)

    def members(self, labels: Iterable[int], reach: Reach) -> set[int]:
        """Return the sections in these zones."""
        return {section for label in labels for section in self._members[reach][label]}

    def zone(self, sections: Iterable[int], reach: Reach, stuck: Iterable[int] = ()) -> set[int]:
        """Return all sections that are dead with these, if the devices in `stuck` do not open."""
        return self.members(self.labels(sections, reach, stuck), reach)

    def border(self, zone: set[int]) -> list[int]:
        """Return the devices that open to cut this zone off."""
        touching = np.array(sorted({device for section in zone for device in self._devices_of[section]}), int)
        touching = touching[self.devices.closed[touching]]
        sides = self.devices.sections[touching].tolist()
        return [
            device for device, pair in zip(touching.tolist(), sides, strict=True) if not zone.issuperset(pair)
        ]

    def resources(self, sections: Iterable[int]) -> set[int]:
        """Return the resources that are lost with these sections."""
        return {resource for section in sections for resource in self._resources_of[section]}

    def resources_of_zone(self, label: int, reach: Reach) -> list[int]:
        """Return the resources that are lost with one zone."""
        return self._resources[reach][label]

    def nodes_at(self, section: int) -> list[int]:
        """Return a section's nodes: the node itself, or those at a branch's ends."""
        is_node = section < len(self.grid.nodes)
        return [section] if is_node else self.devices.sections[self._devices_of[section], 1].tolist()

    @cached_property
    def _supply(self) -> tuple[Ints, Trees]:
        """The closed breakers and fuses, and the protection zones as trees that hang on the infeeds by them."""
        devices, label = self.devices, self.label[Reach.PROTECTION]
        sides = label[devices.sections]
        joining = np.flatnonzero(devices.closed & devices.interrupts & (sides[:, 0] != sides[:, 1]))
        has_infeed = np.zeros(len(label), dtype=bool)
        has_infeed[label[self.grid.sources.node[self.grid.is_infeed]]] = True
        return joining, trees(len(label), sides[joining, 0], sides[joining, 1], has_infeed)

    def feeding(self, labels: frozenset[int]) -> list[int]:
        """Return the breakers and fuses through which infeeds supply a fault in these protection zones."""
        joining, supply = self._supply
        label, found = self.label[Reach.PROTECTION], []
        for own in labels:
            if (edge := supply.edge[supply.position[own]]) >= 0:
                found.append(int(joining[edge]))
            else:
                border = self.border(self.members([own], Reach.PROTECTION))
                is_core = supply.parent[supply.position[label[self.devices.sections[border]]]] < 0
                found += [device for device, sides in zip(border, is_core, strict=True) if sides.all()]
        return [
            device for device in found if not labels.issuperset(label[self.devices.sections[device]].tolist())
        ]

    def dead_until_crew(self, labels: frozenset[int], tripped: Collection[int]) -> frozenset[int]:
        """Return these remote zones, with all that hangs on them through fuses and breakers that need a crew.

        No fault current passes those, so they stay closed, unless they have `tripped` or a source lies behind them.
        """
        label, found, waiting = self.label[Reach.REMOTE], set(labels), list(labels)
        while waiting:
            for device in self._manual_ways[waiting.pop()]:
                beyond = set(label[self.devices.sections[device]].tolist()) - found
                if device not in tripped:
                    found, waiting = found | beyond, waiting + list(beyond)
        return frozenset(found)

    @cached_property
    def _manual_ways(self) -> _Lists:
        """The fuses and hand-operated breakers that lead from each remote zone to a tree without a source."""
        devices, (joining, supply), sources = self.devices, self._supply, self.grid.sources
        protection, below = self.label[Reach.PROTECTION], np.flatnonzero(supply.edge >= 0)
        holding = np.bincount(
            supply.position[protection[sources.node[sources.forms_grid]]], minlength=len(protection)
        )
        reach = np.append(0, np.cumsum(holding))
        device = joining[supply.edge[below]]
        chosen = devices.by_hand[device] & (reach[supply.end[below]] == reach[below])
        sides = devices.sections[device[chosen]]
        above = np.where(protection[sides[:, 0]] == supply.order[below[chosen]], sides[:, 1], sides[:, 0])
        return _Lists(self.label[Reach.REMOTE][above], device[chosen], len(protection))

    def behind_fuse_saver(self, labels: frozenset[int]) -> frozenset[int]:
        """Return the protection zones that a fuse-saving recloser interrupts for a fault in these, if any."""
        devices, feeding = self.devices, self.feeding(labels)
        if not (feeding and devices.is_fuse[feeding].all()):
            return frozenset()
        while fuses := [device for device in feeding if devices.is_fuse[device]]:
            labels = labels.union(self.label[Reach.PROTECTION][devices.sections[fuses]].ravel().tolist())
            feeding = self.feeding(labels)
        return labels if feeding and devices.saves_fuses[feeding].all() else frozenset()


def passes(devices: SwitchingDevices, reach: Reach) -> Bools:
    """Return a mask of the devices that a zone of this reach extends through."""
    if reach == Reach.ISOLATION:
        return ~devices.switched
    return devices.closed & ~devices.interrupts & ~(devices.remote & (reach == Reach.REMOTE))
