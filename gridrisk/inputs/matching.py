"""Which elements and assets of an earlier study are which of a later one, even if they were renumbered."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from gridrisk.core.elements import SWITCHED_TABLES
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.likeness import Sketch, figure_columns, figures_of, like_buses
from gridrisk.fleet.places import members_of
from gridrisk.fleet.stored import equipment_cells
from gridrisk.inputs.gather import Inputs
from gridrisk.inputs.net_edits import TABLES, Numbers

_Sketches = dict[int, Sketch]  # of one table, by index
_LAST = ("switch",)  # which are known by the branches that they are on


def matched_elements(old: Inputs, new: Inputs, known: Numbers) -> Numbers:
    """Return the new index, by old (table, index), of each element that both nets have. `known` pairs are kept."""
    tables = [t for t in TABLES if all(len(each.net.get(t, ())) for each in (old, new))]
    columns = {t: [c for c in figure_columns(old.net[t]) if c in figure_columns(new.net[t])] for t in tables}
    then, now = _sketches(old, columns), _sketches(new, columns)
    given = {table: {was: n for (t, was), n in known.items() if t == table} for table in tables}
    named = _paired(then["bus"], now["bus"], [_names], given["bus"])
    usual = _matched_rows(then["bus"], now["bus"], None, named)
    earlier, later = ([each for own in net.values() for each in own.values()] for net in (then, now))
    buses = _paired(then["bus"], now["bus"], [_indices], like_buses(earlier, later, named, usual))
    numbers = {("bus", was): n for was, n in buses.items()}
    for table in sorted(tables[1:], key=_LAST.__contains__):
        seats: list[dict[int, Hashable]] = [
            {index: tuple(map(buses.get, each.buses)) for index, each in then[table].items()},
            {index: each.buses for index, each in now[table].items()},
        ]
        if table == "switch":
            ours, theirs = (_switched(each.net) for each in (old, new))
            seats[0] = {n: (at, ours[n][0], numbers.get(ours[n])) for n, at in seats[0].items()}
            seats[1] = {n: (at, *theirs[n]) for n, at in seats[1].items()}
        pairs = _matched_rows(then[table], now[table], seats, given[table])
        numbers |= {(table, was): n for was, n in pairs.items()}
    return numbers


def _switched(net: Any) -> dict[int, tuple[str, int]]:
    """Return the table and index of the element that each switch leads to."""
    rows = zip(net.switch.index, net.switch["et"], net.switch["element"].tolist(), strict=True)
    return {index: (SWITCHED_TABLES.get(kind, ""), element) for index, kind, element in rows}


def _sketches(inputs: Inputs, columns: Mapping[str, list[str]]) -> dict[str, _Sketches]:
    """Return the sketch of each element, by table and index.

    The ids of an element's assets join its name. Where an id was made from an index, the asset's numbers join the
    element's instead.
    """
    ids, data = defaultdict[Any, set[str]](set), defaultdict[Any, set[Any]](set)
    for asset in (asset for asset in inputs.assets if not (asset.generic or asset.joint_of)):
        if has_made_id(asset):
            cells = equipment_cells(asset.equipment).items()
            data[asset.element, asset.index] |= {c for c in cells if isinstance(c[1], float | int)}
        else:
            ids[asset.element, asset.index].add(asset.id)
    found = {}
    for name, own in columns.items():
        table = inputs.net[name]
        names = table.reindex(columns=["name"])["name"].dropna().astype(str).drop_duplicates(keep=False)
        names = names[~names.str.isdecimal()].to_dict()
        ends = table[sorted(column for column in table if str(column).split("_")[-1] == "bus")]
        at = [[index] for index in table.index] if name == "bus" else ends.to_numpy().tolist()
        found[name] = {
            index: Sketch(
                name,
                (names.get(index, ""), frozenset(ids.get((name, index), ()))),
                (figures, frozenset(data.get((name, index), ()))),
                tuple(buses),
            )
            for index, figures, buses in zip(table.index.tolist(), figures_of(table, own), at, strict=True)
        }
    if "switch" in found:
        for index, (table, other) in _switched(inputs.net).items():
            each = found["switch"][index]
            found["switch"][index] = each._replace(buses=each.buses + (other,) * (table == "bus"))
    return found


def _names(table: Any) -> Mapping[int, Hashable]:
    """Return the name of each element that has one, by its index."""
    return {index: each.name[0] for index, each in table.items() if each.name[0]}


def _indices(table: _Sketches) -> Mapping[int, Hashable]:
    """Return each element's index as the key to match it by."""
    return {index: index for index in table}


def _matched_rows(
    old: _Sketches, new: _Sketches, seats: Sequence[Mapping[int, Hashable]] | None, known: Mapping[int, int]
) -> dict[int, int]:
    """Return new indices by old for one table, matched by unique name, then by `seats`, then by numbers or index.

    `seats` has the buses of each element, as two mappings by index: for the old table and for the new.
    """

    def key(*parts: str) -> Callable[[_Sketches], Mapping[int, Hashable]]:
        """Return a function that gives each element of a table a key, made of these parts."""

        def of(table: _Sketches) -> Mapping[int, Hashable]:
            at = seats[table is new] if seats else {}
            cells = ((n, {"seat": at.get(n), "index": n} | each._asdict()) for n, each in table.items())
            return {n: tuple(own[part] for part in parts) for n, own in cells}

        return of

    keys: list[Callable[[Any], Mapping[int, Hashable]]] = [_names]
    if seats:
        alike = (("name", "figures"), ("name",), ("figures",), ())
        keys += [key("seat", *same, *index) for same in alike for index in (("index",), ())]
    if old.keys() != new.keys():
        keys += [key("figures", "index"), key("figures")]
    return _paired(old, new, [*keys, _indices], known)


def _paired(
    old: Any, new: Any, keys: Iterable[Callable[[Any], Mapping[int, Hashable]]], known: Mapping[int, int]
) -> dict[int, int]:
    """Return new items by old: the `known` pairs, then those of the rest that the first key matches, and so on."""
    pairs = dict(known)
    for key in keys:
        if len(pairs) == min(len(old), len(new)):
            break
        taken, free = set(pairs.values()), defaultdict[Hashable, list[int]](list)
        for item, value in reversed(list(key(new).items())):
            free[value] += [] if item in taken else [item]
        for item, value in key(old).items():
            if item not in pairs and free[value]:
                pairs[item] = free[value].pop()
    return pairs


def places_of(asset: Asset) -> list[tuple[str, int]]:
    """Return the elements that an asset sits on or takes out."""
    return [(str(asset.element), asset.index or 0), *members_of(asset.equipment)]


def renumbered(asset: Asset, numbers: Numbers) -> Asset | None:
    """Return the asset on the later net; None if an element of its is gone."""
    own, *members = ((table, numbers.get((table, index))) for table, index in places_of(asset))
    if any(index is None for _, index in (own, *members)):
        return None
    device = asset.equipment
    if [own, *members] != places_of(asset) and hasattr(device, "members"):
        words = (table for table, _ in device.places())  # a substation stays one
        named = " ".join(f"{word}:{n}" for word, (_, n) in zip(words, members, strict=True))
        device = device.model_copy(update={"members": named})
    return replace(asset, equipment=device, index=own[1])


def has_made_id(asset: Asset) -> bool:
    """Return whether the id was made from an index, as "line:3" is, and so passes to whatever gets that index."""
    made = re.fullmatch(r"(?:\w+:)?(\w+):(\d+)(?::[a-z]+)?(?:#\d+| \(default\))?", asset.id)
    return bool(asset.joint_of or (made and (made[1], int(made[2])) == (asset.element, asset.index)))


def later_ids(old: Sequence[Asset], new: Sequence[Asset], numbers: Numbers) -> dict[str, str]:
    """Return, by old id, each asset's id in `new`: its own if that is still there, or else that in its place.

    An asset with no match gets an id that `new` lacks.
    """
    passing = set.intersection(*({a.id for a in own if a.generic or has_made_id(a)} for own in (old, new)))
    moved = [renumbered(asset, numbers) for asset in old]

    def ids(assets: Sequence[Asset]) -> Mapping[int, Hashable]:
        return {n: asset.id for n, asset in enumerate(assets) if asset.id not in passing}

    def seats(assets: Sequence[Asset]) -> Mapping[int, Hashable]:
        own = enumerate(moved if assets is old else assets)
        return {n: (frozenset(places_of(a)), a.side, a.plant, bool(a.joint_of)) for n, a in own if a}

    def made_seats(assets: Sequence[Asset]) -> Mapping[int, Hashable]:
        own = enumerate(moved if assets is old else assets)
        return {
            n: (places_of(a)[0], a.side, a.equipment.kind) for n, a in own if a and has_made_id(assets[n])
        }

    pairs, taken = _paired(old, new, [ids, seats, made_seats], {}), {asset.id for asset in new}
    return {
        asset.id: new[pairs[n]].id if n in pairs else asset.id + " (earlier)" * (asset.id in taken)
        for n, asset in enumerate(old)
    }
