"""The poles and the neutral conductors of a DC grid.

Power travels on poles alone. A neutral conductor or an earth brings the current back, which only an unbalanced set
of converters needs.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gridrisk.core.arrays import Bools, Ints
from gridrisk.grid.graph import components
from gridrisk.grid.model import Nodes
from gridrisk.grid.net_tables import NetTables

Element = tuple[str, int]
CONVERTERS = ("vsc", "vsc_stacked", "vsc_bipolar")
# A bus below this fraction of its station's highest voltage is taken as the neutral. A higher value could mistake a
# pole for one. Chosen by judgement.
_MAX_NEUTRAL_VOLTAGE = 0.25


class Conductor(NamedTuple):
    """A converter or a DC line, with its DC nodes. A plain `vsc` has one, and earth for its other."""

    element: Element
    ends: tuple[int, ...]
    in_service: bool


def is_earth(tables: NetTables) -> Bools:
    """Return a mask of the rows of net.source_dc that are earths, because they hold their bus at zero volts."""
    return tables.numbers("source_dc", "vm_pu", 1) == 0


class DcCircuits:
    """The poles and neutrals of the net's DC grids, as arrays by node. Elements out of service help to tell which.

    Attributes:
        conductor: Equal for buses that lines join.
        station: Equal for buses that converters join.
        scheme: Equal for buses that either joins.
    """

    def __init__(self, tables: NetTables, nodes: Nodes) -> None:
        self._nodes = nodes
        self.lines = _conductors(tables, nodes, "line_dc", ("from_bus_dc", "to_bus_dc"))
        self.converters = _conductors(tables, nodes, "vsc", ("bus_dc",))
        for table in CONVERTERS[1:]:
            self.converters += _conductors(tables, nodes, table, ("bus_dc_plus", "bus_dc_minus"))
        sources, earths = _conductors(tables, nodes, "source_dc", ("bus_dc",)), is_earth(tables)
        self._earths = [source for source, earth in zip(sources, earths, strict=True) if earth]
        self.conductor, self.station = self._joined(self.lines), self._joined(self.converters)
        self.scheme = self._joined([*self.lines, *self.converters])
        loads = _conductors(tables, nodes, "load_dc", ("bus_dc",))
        self._onward = {node for each in (*self.lines, *sources, *loads) for node in each.ends}
        self._above, self._below = defaultdict[int, list[int]](list), defaultdict[int, list[int]](list)
        for plus, minus in (each.ends for each in self.converters if len(each.ends) == 2):
            self._above[minus].append(plus)
            self._below[plus].append(minus)
        self.is_neutral = np.isin(self.conductor, self.conductor[self._neutral_buses()])

    def _joined(self, conductors: Sequence[Conductor]) -> Ints:
        """Return a label for each node, the same for those that these conductors join."""
        first, last = (np.array([each.ends[end] for each in conductors], np.int64) for end in (0, -1))
        return components(len(self._nodes), first, last)

    def _is_between(self, node: int) -> bool:
        """Return whether this DC bus lies between two converters, as the midpoint of a bipole does."""
        beyond = {self.conductor[other] for other in (*self._above[node], *self._below[node])}
        in_series = self._above[node] and self._below[node]
        others = (*self._above[node], *self._below[node])
        return len(beyond) > 1 and bool(in_series or self._onward.issuperset(others))

    def _neutral_buses(self) -> list[int]:
        """Return the nodes of the neutrals: the earthed buses, and a guess for each station that has none.

        The guess is a bus between converters, one of low voltage, or a terminal with nothing connected.
        """
        found, kv = [earth.ends[0] for earth in self._earths], np.abs(self._nodes.vn_kv)
        earthed, stacks = set(self.conductor[found].tolist()), defaultdict(list)
        for node in sorted({*self._above, *self._below}):
            stacks[self.station[node]].append(node)
        for stack in (own for own in stacks.values() if earthed.isdisjoint(self.conductor[own].tolist())):
            between = sorted(filter(self._is_between, stack), key=lambda node: self._depth(node))
            low = [node for node in stack if kv[node] < _MAX_NEUTRAL_VOLTAGE * kv[stack].max()]
            idle = [node for node in stack if node not in self._onward and len(self._sides(node)) == 1]
            wired = [node for node in between if node in self._onward]
            found += wired or low or between[len(between) // 2 :][:1] or idle[-1:]
        return found

    def _sides(self, node: int) -> list[int]:
        """Return the buses one converter away from this one."""
        return self._above[node] + self._below[node]

    def _depth(self, node: int) -> int:
        """Return the number of converters in series between this bus and its station's most positive terminal."""
        seen = {node}
        while above := [other for other in self._above[node] if other not in seen]:
            seen.add(node := above[0])
        return len(seen) - 1

    def poles_of(self, converter: Conductor) -> list[int]:
        """Return the pole buses that a converter feeds, past any others that are in series with it."""
        poles = []
        for node in (end for end in converter.ends if not self.is_neutral[end]):
            seen = set(converter.ends)
            while node not in self._onward and self._above[node] and self._below[node]:
                beyond = [other for other in self._sides(node) if other not in seen]
                if not beyond or self.is_neutral[beyond[0]]:
                    break
                seen.add(node := beyond[0])
            poles.append(node)
        inner = len(poles) == 2 and any(self._is_junction(node) for node in poles)
        return [node for node in dict.fromkeys(poles) if not (inner and self._is_junction(node))]

    def _is_junction(self, node: int) -> bool:
        """Return whether the bus only joins two converters of one pole."""
        return node not in self._onward and self._is_between(node) and any(self.is_neutral[self._sides(node)])

    def return_paths(self) -> dict[Element, list[Element]]:
        """Return, by converter, the neutral lines, buses and earths without any one of which it must block."""
        paths = [
            each for each in (*self.lines, *self._earths) if each.in_service and self.is_neutral[each.ends[0]]
        ]
        fed = [
            (each.element, node, self.conductor[pole])
            for each in self.converters
            for node in each.ends
            for pole in self.poles_of(each)
            if each.in_service and self.is_neutral[node]
        ]
        needs: dict[Element, list[Element]] = defaultdict(list)
        if not fed:
            return needs
        buses = sorted({node for each in paths for node in each.ends})
        cuts = [(path.element, [each for each in paths if each is not path]) for path in paths]
        cuts += [(self.bus(node), [each for each in paths if node not in each.ends]) for node in buses]
        # Where the drawing has no earth, the first station is taken to have one.
        part, earth = self._parts(paths, ()), len(self._nodes)
        assumed = {part[node]: node for _, node, _ in reversed(fed) if part[node] != part[earth]}
        for element, left in cuts:
            part, poles = self._parts(left, assumed.values()), defaultdict(set)
            for _, node, pole in fed:
                poles[part[node]].add(pole)
            for converter, node, _ in fed:
                if part[node] != part[earth] and len(poles[part[node]]) == 1:
                    needs[converter].append(element)
        return needs

    def _parts(self, paths: Sequence[Conductor], earthed: Iterable[int]) -> Ints:
        """Return a label for each node, and last for earth, equal for those that these paths join."""
        earth = len(self._nodes)
        pairs = [(*each.ends, earth)[:2] for each in paths] + [(node, earth) for node in earthed]
        return components(earth + 1, *np.array(pairs, np.int64).reshape(-1, 2).T)

    def bus(self, node: int) -> Element:
        """Return the DC bus that this node is."""
        return "bus_dc", int(self._nodes.index[node])


def _conductors(tables: NetTables, nodes: Nodes, table: str, columns: tuple[str, ...]) -> list[Conductor]:
    """Return the elements of a table as conductors between the DC buses in these columns."""
    ends = np.array([tables.nodes(table, column, "bus_dc") for column in columns])
    ends = np.minimum(ends, len(nodes) - 1)  # a bus that is missing has been refused
    in_service = tables.in_service(table) & nodes.in_service[ends].all(axis=0)
    rows = zip(tables.table(table).index.tolist(), ends.T.tolist(), in_service.tolist(), strict=True)
    return [Conductor((table, index), tuple(own), is_in) for index, own, is_in in rows]
