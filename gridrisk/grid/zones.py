"""How far a fault spreads: the zones that breakers, fuses and disconnectors cut the grid into.

The grid is seen as *pieces* (nodes, and the bodies of two-ended branches) joined by *gates*.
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
class Gate:
    """A branch's end, or a switch between buses. Switches in series at one end act as one gate."""

    pieces: tuple[int, int]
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

    With `spreads` false, every piece is its own zone.
    """

    def __init__(
        self, grid: Grid, breakers: Mapping[Place, float], implied: bool, spreads: bool = True
    ) -> None:
        self.grid = grid
        self.gates: list[Gate] = []
        self._gate_at: dict[Place, int] = {}
        self._lay_gates()
        for place, stuck_probability in breakers.items():
            if place in self._gate_at:
                gate = self.gates[self._gate_at[place]]
                gate.switched = gate.interrupts = True
                gate.stuck_probability = stuck_probability
        if implied:
            self._imply_breakers(everywhere=not has_drawn_breakers(grid, breakers))
        pieces = len(grid.nodes) + len(grid.branches)
        self._label = [
            _components(
                pieces, [gate.pieces for gate in self.gates if spreads and _passes(gate, reach)]
            ).tolist()
            for reach in Reach
        ]
        self._members: list[dict[int, list[int]]] = [defaultdict(list) for _ in Reach]
        for members, labels in zip(self._members, self._label, strict=True):
            for piece, label in enumerate(labels):
                members[label].append(piece)
        self._gates_of: dict[int, list[int]] = defaultdict(list)
        for number, gate in enumerate(self.gates):
            for piece in gate.pieces:
                self._gates_of[piece].append(number)
        self._at_node: dict[int, list[int]] = defaultdict(list)
        for first, nodes in (
            (grid.first_source, grid.sources.node),
            (grid.first_link, grid.links.from_node),
            (grid.first_link, grid.links.to_node),
            (grid.first_demand, grid.demands.node),
        ):
            for row, node in enumerate(nodes.tolist()):
                self._at_node[node].append(first + row)

    def _lay_gates(self) -> None:
        grid, branches, switches = self.grid, self.grid.branches, self.grid.switches
        at_end: dict[tuple[str, int, int], int] = {}
        columns = (branches.table, branches.index, branches.from_node, branches.to_node)
        for row, (table, index, start, end) in enumerate(zip(*(c.tolist() for c in columns), strict=True)):
            if table == "switch":
                self._gate_at[table, index, None] = len(self.gates)
                self.gates.append(Gate((start, end), row, f"switch:{index}"))
                continue
            sides = str(branches.from_side[row]), str(branches.to_side[row])
            body = start if not sides[0] else end if not sides[1] else len(grid.nodes) + row
            for node, side in zip((start, end), sides, strict=True):
                if side:
                    self._gate_at[table, index, side] = at_end[table, index, node] = len(self.gates)
                    self.gates.append(Gate((body, node), row, f"{table}:{index} ({side} end)"))
        for row, index in enumerate(switches.index.tolist()):
            key = str(switches.element_table[row]), int(switches.element_index[row]), int(switches.node[row])
            number = self._gate_at.get(("switch", index, None), at_end.get(key))
            if number is not None:
                self._gate_at["switch", index, None] = number
                gate = self.gates[number]
                gate.name, gate.switched = gate.name if gate.interrupts else f"switch:{index}", True
                gate.closed &= bool(switches.closed[row])
                gate.interrupts |= bool(switches.interrupts[row])
                gate.remote |= bool(switches.remote[row])
                gate.open_by_hand |= not (switches.closed[row] or switches.remote[row])

    def _imply_breakers(self, everywhere: bool) -> None:
        """In a grid with some substations drawn, only the bare ends at other buses get one."""
        between_buses = self.grid.branches.table == "switch"
        drawn = {piece for gate in self.gates if between_buses[gate.branch] for piece in gate.pieces}
        for gate in self.gates:
            if not between_buses[gate.branch] and (
                everywhere or not (gate.switched or gate.pieces[1] in drawn)
            ):
                gate.switched = gate.interrupts = True

    def gate_at(self, place: Place) -> int | None:
        return self._gate_at.get(place)

    def pieces_of(self, table: str, index: int) -> set[int]:
        """Empty for what is out of service, and for what hangs on a bus behind its own protection."""
        grid = self.grid
        if table == "substation":
            return self._substation(index)
        if table == "switch":
            gate = self._gate_at.get((table, index, None))
            return set() if gate is None else set(self.gates[gate].pieces)
        nodes = {node for node in grid.nodes.rows_of.get((table, index), ()) if grid.nodes.in_service[node]}
        return nodes or {len(grid.nodes) + row for row in grid.branches.rows_of.get((table, index), ())}

    def _substation(self, bus: int) -> set[int]:
        branches = self.grid.branches
        inside = np.isin(branches.table, ("switch", "trafo", "trafo3w"))
        label = components(len(self.grid.nodes), branches.from_node[inside], branches.to_node[inside])
        return set(np.flatnonzero(label == label[self.grid.nodes.rows_of["bus", bus][0]]).tolist())

    def zone(self, pieces: Iterable[int], reach: Reach, stuck: Iterable[int] = ()) -> set[int]:
        """The pieces that are dead with these, if the gates in `stuck` do not open."""
        label = self._label[reach]
        labels = {label[piece] for piece in pieces}
        bridges = [{label[piece] for piece in self.gates[gate].pieces} for gate in stuck]
        for _ in bridges:
            for sides in bridges:
                if sides & labels:
                    labels |= sides
        return {piece for found in labels for piece in self._members[reach][found]}

    def border(self, zone: set[int]) -> list[int]:
        """The gates that open to cut this zone off."""
        touching = sorted({gate for piece in zone for gate in self._gates_of[piece]})
        return [g for g in touching if self.gates[g].closed and not zone.issuperset(self.gates[g].pieces)]

    def resources(self, zone: Iterable[int]) -> set[int]:
        """All that is lost with these pieces."""
        lost: set[int] = set()
        for piece in zone:
            lost.update(self.gates[gate].branch for gate in self._gates_of[piece])
            lost.update(self._at_node.get(piece, ()))
        return lost

    def nodes_at(self, piece: int) -> list[int]:
        """The node itself, or those at a branch's ends."""
        nodes = len(self.grid.nodes)
        return [piece] if piece < nodes else [self.gates[gate].pieces[1] for gate in self._gates_of[piece]]

    def protection_zones(self) -> list[list[int]]:
        return list(self._members[Reach.PROTECTION].values())


def _passes(gate: Gate, reach: Reach) -> bool:
    if reach == Reach.ISOLATION:
        return not gate.switched
    return gate.closed and not gate.interrupts and not (gate.remote and reach == Reach.REMOTE)


def has_drawn_breakers(grid: Grid, breakers: Iterable[Place]) -> bool:
    return bool(grid.switches.interrupts.any()) or any(table == "switch" for table, _, _ in breakers)
