"""Finding a result's elements in a net that has been re-indexed or merged since it was assessed."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import pandas as pd

from gridrisk.fleet.following import Place
from gridrisk.fleet.keys import are_twins, holders_of, keyed_tables, keys_of
from gridrisk.fleet.likeness import Sketch, certain_buses, figures_of, like_buses
from gridrisk.fleet.places import ELEMENTS
from gridrisk.tables.data import ResultData
from gridrisk.tables.network import network_tables

_Sketches = dict[int, Sketch]  # of one table, by index
_ENDS = {"buses": ("bus",), "branches": ("from_bus", "to_bus"), "connections": ("bus",)}
_OF_FIGURES = " figures"
# The electrical data in an element's checksum: columns that reading a net leaves as they are.
_FIGURES = ("vn_kv", "length_km", "r_ohm_per_km", "x_ohm_per_km", "max_i_ka", "sn_mva", "vk_percent", "p_mw")


def element_keys(net: Any) -> dict[str, str]:
    """Return, by table, the keys that identify a net's elements after re-indexing, as "index:key index:key".

    A net with no keys gives checksums of its electrical data in their place, under names such as "line figures".
    """
    found = {table: keys_of(net, table) for table in keyed_tables(net)} or _figures(net)
    return {name: " ".join(f"{index}:{key}" for index, key in own.items()) for name, own in found.items()}


def _figures(net: Any) -> dict[str, dict[int, int]]:
    """Return a checksum of each element's electrical data, by "<table> figures" and index."""
    return {
        table + _OF_FIGURES: dict(
            zip(net[table].index.tolist(), figures_of(net[table], _FIGURES), strict=True)
        )
        for table in ELEMENTS
        if len(net.get(table, ()))
    }


def traced(
    result: ResultData, keys: Mapping[str, str], net: Any
) -> tuple[Callable[[str, int], int | None], set[Place]]:
    """Return a function that finds a result's element in `net`, and the set of (table, index) that it may get wrong.

    The function takes a table and an index of the result, and returns the index now, or None. Elements are matched by
    their keys; failing that, by their names, electrical data and buses; and else by their indices.
    """
    stored = {
        name: {int(index): int(key) for index, _, key in (pair.partition(":") for pair in text.split())}
        for name, text in keys.items()
    }
    found = _by_keys({table: own for table, own in stored.items() if table in ELEMENTS}, net)
    doubtful = set[Place]()
    if "buses" in result.tables and len(net.bus) > 0:
        figures = {name: own for name, own in stored.items() if name.endswith(_OF_FIGURES)}
        then, now = (
            _sketches(result.tables, figures),
            _sketches(network_tables(net), figures and _figures(net)),
        )
        doubtful = _add_by_sketch(found, then, now)
    taken = {table: set(own.values()) for table, own in found.items()}

    def index_now(table: str, index: int) -> int | None:
        if index in found[table]:
            return found[table][index]
        return (
            index
            if table in net and index in net[table].index and index not in taken.get(table, ())
            else None
        )

    return index_now, doubtful


def _add_by_sketch(
    found: dict[str, dict[int, int | None]], then: dict[str, _Sketches], now: dict[str, _Sketches]
) -> set[Place]:
    """Match the elements that have no keys by name, data and buses, and return the doubtful (table, index) pairs.

    The matches are added to `found`, which has the new index by table and old index.
    """
    is_same_net = bool(found)
    old, new = ([each for own in net.values() for each in own.values()] for net in (then, now))
    buses: Mapping[int, int | None] = {}
    guessed, misplaced, twins = set[Place](), set[Place](), set[Place]()
    for table in ELEMENTS:  # buses come first
        own, is_taken = found[table], set(found[table].values())
        lacking = {
            index: each._replace(buses=() if table == "bus" else _later(each.buses, buses))
            for index, each in then[table].items()
            if index not in own
        }
        free = {
            index: each._replace(buses=()) if table == "bus" else each
            for index, each in now[table].items()
            if index not in is_taken
        }
        pairs = _by_shape(lacking, free, is_same_net)
        if table == "bus" and not is_same_net:
            usual = {index: index for index in lacking.keys() & free.keys() - set(pairs.values())} | pairs
            better = like_buses(old, new, _by_name(lacking, free, {}), usual)
            pairs, is_same_net = (pairs, False) if better is usual else (dict(better), True)
        own |= pairs
        buses = own if table == "bus" else buses
        misplaced |= {
            (table, n)
            for n, each in lacking.items()
            if n not in own and free.get(n, each).buses != each.buses
        }
        # Re-indexing keeps the order of the rows, which then tells twins apart, unless they were sorted.
        if list(free) == sorted(free):
            guessed |= {(table, index) for index in lacking}
            counts = Counter(lacking.values()) | Counter(free.values())
            twins |= {(table, n) for n, each in lacking.items() if each.buses and counts[each] > 1}
    if not guessed or all(was == index for own in found.values() for was, index in own.items()):
        return misplaced
    sure = certain_buses(
        old, new, {n: m for n, m in found["bus"].items() if ("bus", n) not in guessed and m is not None}
    )
    unsure = then["bus"].keys() - sure.keys()
    return misplaced | twins | {(t, n) for t, n in guessed if unsure.intersection(then[t][n].buses)}


def _later(ends: tuple[int, ...], buses: Mapping[int, int | None]) -> tuple[int, ...]:
    """Return these buses' indices in the later net, with -1 for one that is gone."""
    return tuple(-1 if (bus := buses.get(end, end)) is None else bus for end in ends)


def _by_keys(keys: Mapping[str, dict[int, int]], net: Any) -> dict[str, dict[int, int | None]]:
    """Return the index in `net` of each element that has a key, by table; None where it is gone or unclear.

    The result is empty for a net that has none of the keys, such as one that was built again.
    """
    found: dict[str, dict[int, int | None]] = defaultdict(dict)
    shares_keys = False
    for table, own in keys.items():
        now = holders_of(keys_of(net, table))
        for key, indices in holders_of(own).items():
            holders = now.get(key, [])
            shares_keys |= bool(holders)
            is_copied = set(indices) < set(holders) and are_twins(net, table, holders)
            if is_copied or indices == holders:
                holders = indices
            found[table] |= (
                dict(zip(indices, holders, strict=True))
                if len(holders) == len(indices)
                else dict.fromkeys(indices)
            )
    return found if shares_keys else defaultdict(dict)


def _sketches(
    tables: Mapping[str, pd.DataFrame], figures: Mapping[str, dict[int, int]]
) -> dict[str, _Sketches]:
    """Return each element's name, checksum and buses, by table and index, from a result's network tables."""
    found: dict[str, _Sketches] = defaultdict(dict)
    for name in (name for name in _ENDS if name in tables):
        for table, index, label, *ends in (
            tables[name][["element", "index", "name", *_ENDS[name]]].to_numpy().tolist()
        ):
            earlier = found[table][index].buses if index in found[table] else ()  # some have two rows
            own = figures.get(table + _OF_FIGURES, {}).get(index)
            found[table][index] = Sketch(table, label, own, (*earlier, *ends))
    return found


def _by_shape(then: _Sketches, now: _Sketches, is_same_net: bool) -> dict[int, int]:
    """Return the new index by the old, for elements that match by name and buses, or else by a unique name.

    Name and buses count only if `is_same_net`, or if every element of `now` has such a match in `then`.
    """

    def shape(each: Sketch) -> Hashable:
        return each.name, each.buses

    pairs: dict[int, int] = {}
    if is_same_net or Counter(map(shape, now.values())) <= Counter(map(shape, then.values())):
        after = _grouped(now, shape)
        for key, indices in _grouped(then, shape).items():
            if len(others := after.get(key, [])) != len(indices):
                continue
            # Re-indexing keeps the order of rows, and sorting does not.
            others = indices if sorted(indices) == others else others
            if then[indices[0]].buses and Counter(then[n] for n in indices) == Counter(
                now[n] for n in others
            ):
                indices = sorted(indices, key=lambda n: str(then[n].figures))
                others = sorted(others, key=lambda n: str(now[n].figures))
            pairs |= dict(zip(indices, others, strict=True))
    return _by_name(then, now, pairs)


def _by_name(then: _Sketches, now: _Sketches, pairs: dict[int, int]) -> dict[int, int]:
    """Add to `pairs`, the new index by the old, the elements whose name is unique in both nets, and return it."""
    after, taken = _grouped(now, lambda each: each.name), set(pairs.values())
    for name, (index, *namesakes) in _grouped(then, lambda each: each.name).items():
        others = after.get(name, [])
        if name and not namesakes and index not in pairs and len(others) == 1 and others[0] not in taken:
            pairs[index] = others[0]
    return pairs


def _grouped(sketches: _Sketches, by: Callable[[Sketch], Hashable]) -> dict[Hashable, list[int]]:
    """Return the elements' indices, grouped by the key that `by` gives."""
    groups = defaultdict(list)
    for index, each in sketches.items():
        groups[by(each)].append(index)
    return groups
