"""The assets that stand for whole elements, the parallel groups among them, and the members of common modes."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridrisk.equipment.base import Condition
from gridrisk.equipment.modes import Effect
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.service_life import NOT_BUILT

Place = tuple[str, int]
Group = frozenset[Place]
_ENDS = dict.fromkeys(("line", "impedance", "dcline"), ("from_bus", "to_bus")) | {
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}


def place_of(asset: Asset) -> Place:
    """Return the table and index of the element that an asset sits on."""
    assert asset.element is not None and asset.index is not None
    return asset.element, asset.index


def is_whole_element(asset: Asset, condition: Condition) -> bool:
    """Return whether an asset stands for its element, unlike a breaker, a tap changer or a common mode on it."""
    effects = (stage.effect for mode in condition.modes for stage in mode.stages)
    return not (asset.equipment.is_breaker or asset.equipment.places() or Effect.TAP_LOCKED in effects)


class Circuits:
    """The elements of a net that assets stand for."""

    def __init__(self, net: Any, assets: Sequence[Asset], conditions: Sequence[Condition]) -> None:
        self._net, self._assets, self._conditions = net, assets, conditions

    @cached_property
    def at(self) -> dict[Place, list[int]]:
        """By element, the positions of the assets that stand for it."""
        found: dict[Place, list[int]] = {}
        for position, (asset, condition) in enumerate(zip(self._assets, self._conditions, strict=True)):
            if is_whole_element(asset, condition):
                found.setdefault(place_of(asset), []).append(position)
        return found

    def units(self, place: Place) -> int:
        """Return the number of circuits, or other equal parts, that one element stands for."""
        return max(self._conditions[position].units for position in self.at[place])

    def is_to_come(self, position: int) -> bool:
        """Return whether the asset at this position is not yet built."""
        return self._conditions[position] is NOT_BUILT

    def as_built(self, groups: Iterable[Group]) -> list[Group]:
        """Return the groups without their elements that are not yet built, if two circuits are left."""
        left = (frozenset(p for p in group if not all(map(self.is_to_come, self.at[p]))) for group in groups)
        return [group for group in left if sum(map(self.units, group)) > 1]

    def positions(self, group: Iterable[Place]) -> list[int]:
        """Return the positions of the assets that stand for these elements, in the order of their ids."""
        return sorted((n for place in group for n in self.at[place]), key=lambda n: self._assets[n].id)

    @cached_property
    def parallel(self) -> list[Group]:
        """The groups of like branches in service that join the same buses. One with several units is a group too."""
        busbar, groups = pd.Series(self._joined(by_transformers=False)), list[Group]()
        pairs = zip(self._assets, self._conditions, strict=True)
        several = {place_of(asset) for asset, own in pairs if own.units > 1 and is_whole_element(asset, own)}
        for table, rows in self._in_service():
            ends = np.sort([busbar.reindex(rows[end], fill_value=-1) for end in rows], axis=0)
            if len(ends) == 3:  # two windings at one busbar count once
                ends[1] = np.where(ends[1] == ends[2], ends[0], ends[1])
            route = pd.DataFrame(ends.T, rows.index)[ends[0] != ends[-1]]
            has_units = route.index.isin([index for own, index in several if own == table])
            route = route[route.duplicated(keep=False).to_numpy() | has_units]
            for indices in route.groupby(list(route), sort=False).groups.values():
                group = frozenset((table, index) for index in indices.tolist() if (table, index) in self.at)
                groups += [group] * (sum(map(self.units, group)) > 1)
        return groups

    @cached_property
    def common_modes(self) -> dict[int, Group]:
        """The elements by which a log would show each common mode, keyed by the mode's position.

        A bus or a substation shows by the branches that it takes with it.
        """
        return {
            position: frozenset(
                shown for member in (place_of(asset), *members) for shown in self._showing(*member)
            )
            for position, asset in enumerate(self._assets)
            if (members := asset.equipment.places())
        }

    def without_common_mode(self, elements: Iterable[str]) -> list[Group]:
        """Return the parallel groups in these tables of which no common mode names two, or the only one."""
        named: dict[Place, list[set[Place]]] = defaultdict(list)
        for position in self.common_modes if self.parallel else ():
            members = {place_of(asset := self._assets[position]), *asset.equipment.places()}
            for member in members:
                named[member].append(members)
        tables = set(elements)
        return [
            group
            for group in self.parallel
            if min(group)[0] in tables
            and not any(len(group & each) >= min(len(group), 2) for place in group for each in named[place])
        ]

    def _showing(self, table: str, index: int) -> list[Place]:
        """Return the elements by which a log shows this member: itself, or the branches at a bus or substation."""
        if table not in ("bus", "substation"):
            return [(table, index)] if (table, index) in self.at else []
        return self._branches_at.get((table, index if table == "bus" else self._stations[index]), [])

    @cached_property
    def _branches_at(self) -> dict[Place, list[Place]]:
        """The branches that end at each bus, and at each substation, by its label."""
        found = defaultdict(list)
        for place, buses in self._ends.items():
            for bus in buses:
                found["bus", bus].append(place)
                found["substation", self._stations[bus]].append(place)
        return dict(found)

    @cached_property
    def _ends(self) -> dict[Place, list[int]]:
        """The buses of each branch that is in service and has an asset."""
        return {
            (table, index): buses
            for table, rows in self._in_service()
            for index, *buses in rows.itertuples()
            if (table, index) in self.at
        }

    def _in_service(self) -> Iterator[tuple[str, pd.DataFrame]]:
        """Yield the name of each table of branches, with the buses of its rows that are in service."""
        for table, columns in _ENDS.items():
            if (rows := self._net.get(table)) is not None and len(rows):
                yield table, rows.loc[rows.in_service.astype(bool), list(columns)]

    @cached_property
    def _stations(self) -> dict[int, int]:
        """A label for each bus, the same throughout a substation."""
        return self._joined(by_transformers=True)

    def _joined(self, by_transformers: bool) -> dict[int, int]:
        """Return a label by bus index, shared by buses that switches, open or not, and optionally transformers join."""
        net, buses = self._net, self._net.bus.index
        pairs = [net.switch.loc[net.switch.et == "b", ["bus", "element"]].to_numpy(np.int64)]
        if by_transformers:
            pairs.append(net.trafo[["hv_bus", "lv_bus"]].to_numpy(np.int64))
            pairs += [net.trafo3w[["hv_bus", side]].to_numpy(np.int64) for side in ("mv_bus", "lv_bus")]
        ends = buses.get_indexer(np.concatenate(pairs).ravel()).reshape(-1, 2)
        first, second = ends[(ends >= 0).all(axis=1)].T
        graph = sparse.csr_matrix((np.ones(len(first)), (first, second)), (len(buses), len(buses)))
        labels = connected_components(graph, directed=False)[1].tolist()
        return defaultdict(lambda: -1, zip(buses.tolist(), labels, strict=True))
