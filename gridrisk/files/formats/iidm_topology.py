"""The buses and switches of a pypowsybl network. In a node-breaker (*drawn*) voltage level, every node is a bus."""

from typing import Any

import networkx
import numpy as np
import pandas as pd

from gridrisk.core.arrays import Bools, Floats, Ints

_TYPE_BY_KIND = {"BREAKER": "CB", "DISCONNECTOR": "DS", "LOAD_BREAK_SWITCH": "LBS"}
TYPE_BY_CLASS = {
    **dict.fromkeys(("Switch", "ProtectedSwitch", "Jumper", "Cut", "Sectionaliser"), "LS"),
    "GroundDisconnector": "DS",
    "DisconnectingCircuitBreaker": "CB",
    "Fuse": "fuse",
    "Recloser": "recloser",
}

Place = tuple[str, int | str]  # a voltage level, and a node or bus in it


def table_of(network: Any, name: str) -> pd.DataFrame:
    """Return one of the network's tables with all its attributes, and each element's CGMES class as `origin_class`."""
    frame = getattr(network, f"get_{name}")(all_attributes=True)
    return frame.assign(origin_class=frame.get("CGMES.originalClass", ""))


def labels(frame: pd.DataFrame) -> dict[str, Any]:
    """Return the name, id and class columns that every element gets."""
    return {
        "name": frame["name"].where(frame["name"] != "", frame.index).to_numpy(),
        "origin_id": frame.index.to_numpy(),
        "origin_class": frame["origin_class"].to_numpy(),
    }


class Topology:
    """The buses of a pypowsybl network's terminals. Creating it adds the buses and switches to `net`."""

    def __init__(self, network: Any, net: Any) -> None:
        self._net, self._levels = net, network.get_voltage_levels(all_attributes=True)
        self._is_drawn = self._levels.topology_kind == "NODE_BREAKER"
        switches = table_of(network, "switches")
        ends = [self._places(switches, side, level="voltage_level_id") for side in "12"]
        joined, names = self._joined(network)
        is_wire = (switches.fictitious & ~switches.open).to_numpy()
        joined.add_edges_from(
            pair for pair, wire in zip(zip(*ends, strict=True), is_wire, strict=True) if wire
        )
        groups = list(networkx.connected_components(joined))
        self._bus = {place: number for number, group in enumerate(groups) for place in group}
        self._add_buses(
            network, [min(group, key=lambda place: (place not in names, place)) for group in groups], names
        )
        real = ~switches.fictitious.to_numpy()  # an open one that is fictitious marks a loose terminal
        self._add_switches(
            switches[real], *(np.array([self._bus[p] for p in end], np.int64)[real] for end in ends)
        )

    def buses(self, frame: pd.DataFrame, side: str = "") -> Ints:
        """Return the net's bus for each element's terminal at this side."""
        return np.array([self._bus[place] for place in self._places(frame, side)], np.int64)

    def is_attached(self, frame: pd.DataFrame, side: str = "") -> Bools:
        """Return a mask of the terminals that are connected. In a node-breaker level all are: its switches decide."""
        return (
            frame[f"connected{side}"].to_numpy() | self._is_drawn[frame[f"voltage_level{side}_id"]].to_numpy()
        )

    def kv(self, buses: Ints) -> Floats:
        """Return the nominal voltages of these buses, in kV."""
        return self._net.bus.vn_kv.to_numpy()[buses]

    def _places(self, frame: pd.DataFrame, side: str, level: str | None = None) -> list[Place]:
        """Return each terminal's voltage level, with its node if switches are drawn there, and else its bus."""
        levels = frame[level or f"voltage_level{side}_id"]
        ends = zip(
            levels,
            self._is_drawn[levels],
            frame[f"node{side}"],
            frame[f"bus_breaker_bus{side}_id"],
            strict=True,
        )
        return [(level, node if is_drawn else bus) for level, is_drawn, node, bus in ends]

    def _joined(self, network: Any) -> tuple[networkx.Graph, dict[Place, tuple[str, str]]]:
        """Return the graph of all places with the wires between them, and the name and id of those that have one."""
        joined, names = networkx.Graph(), {}
        buses = network.get_bus_breaker_view_buses()
        for id, name, level in buses[["name", "voltage_level_id"]].itertuples():
            if not self._is_drawn[level]:
                joined.add_node((level, id))
                names[level, id] = name or id, id
        for level in self._levels.index[self._is_drawn]:
            drawn = network.get_node_breaker_topology(level)
            joined.add_nodes_from((level, node) for node in drawn.nodes.index)
            joined.add_edges_from(
                ((level, a), (level, b)) for a, b in drawn.internal_connections.to_numpy().tolist()
            )
        bars = network.get_busbar_sections(all_attributes=True)
        for id, name, level, node in bars[["name", "voltage_level_id", "node"]].itertuples():
            names[level, node] = name or id, id
        return joined, names

    def _add_buses(self, network: Any, places: list[Place], names: dict[Place, tuple[str, str]]) -> None:
        """Add a bus for each place, with its name, voltage limits and area."""
        import pandapower

        levels = self._levels.loc[[level for level, _ in places]]
        titles = levels["name"].where(levels["name"] != "", levels.index)
        named = [
            names.get(place, (f"{title}/{place[1]}", None))
            for place, title in zip(places, titles, strict=True)
        ]
        areas = network.get_areas_voltage_levels().reset_index().drop_duplicates("voltage_level_id")
        area_names = network.get_areas()["name"]
        area = areas.set_index("voltage_level_id")["id"].map(lambda id: area_names[id] or id)
        pandapower.create_buses(
            self._net,
            len(places),
            levels.nominal_v.to_numpy(),
            name=[name for name, _ in named],
            zone=levels.substation_id.map(network.get_substations().country).replace("", None).to_numpy(),
            origin_id=[id for _, id in named],
            implied_breakers=~self._is_drawn[levels.index].to_numpy(),
        )
        for column, limit_kv in (
            ("min_vm_pu", levels.low_voltage_limit),
            ("max_vm_pu", levels.high_voltage_limit),
        ):
            self._net.bus[column] = (limit_kv / levels.nominal_v).to_numpy()
        if len(area):
            self._net.bus["area"] = area.reindex(levels.index).to_numpy()

    def _add_switches(self, switches: pd.DataFrame, first: Ints, second: Ints) -> None:
        import pandapower

        types = switches.origin_class.map(TYPE_BY_CLASS).fillna(switches.kind.map(_TYPE_BY_KIND))
        if len(switches):
            pandapower.create_switches(
                self._net, first, second, "b", ~switches.open.to_numpy(), types.to_numpy(), **labels(switches)
            )
