"""Finding the elements of stored assets in a net that has been re-indexed, merged or cut since.

A row notes where its elements were, in `gridrisk_place`, and their keys. A row that still names those places goes
where the keys are now. One that names others was edited by hand, and is taken at its word if the keys allow.
"""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import cache
from itertools import count
from typing import Any

import pandas as pd

from gridrisk.core.errors import Problem, some_of
from gridrisk.core.notes import Code, Note
from gridrisk.files.table_header import text_of
from gridrisk.fleet.keys import KEY, MIN_RANDOM_KEY, are_twins, holders_of, keys_of
from gridrisk.fleet.places import ELEMENTS

TABLE = "gridrisk_assets"
LABEL = f"net.{TABLE}"
PLACE = "gridrisk_place"
Place = tuple[str, int]
_MEMBER = re.compile(r"([a-z][a-z0-9_]*)\s*:\s*([0-9]+)")
_REMEDY_IF_GONE = (
    "Drop that row; gr.reattach(net) drops all such rows. To keep the asset, give the row the element and index "
    f"that it is on now, and empty its {KEY}"
)
_REMEDY_IF_MERGED = (
    "If nets were merged, call gr.reattach(net) on each of them, and merge them again. If a row of net.{table} was "
    f"copied, empty the copy's {KEY}"
)


@dataclass
class Followed:
    """The stored table of assets with today's indices, and the rows that could not be placed, by row label.

    Attributes:
        gone: Rows of which an element is gone.
        unclear: Rows that could be on more than one element.
        is_as_noted: Whether every row's stored keys and places are still right, and need no rewriting.
    """

    frame: pd.DataFrame
    gone: dict[Any, Problem] = field(default_factory=dict)
    unclear: dict[Any, Problem] = field(default_factory=dict)
    warnings: list[Note] = field(default_factory=list)
    assumptions: list[Note] = field(default_factory=list)
    is_as_noted: bool = True

    @property
    def placed(self) -> pd.DataFrame:
        """The rows whose elements were found."""
        return self.frame.drop([*self.gone, *self.unclear]) if self.gone or self.unclear else self.frame


@dataclass(slots=True)
class Row:
    """A stored asset: the places that it names, its own first, and the keys and places that it has noted."""

    label: Any
    id: str
    places: list[Place]
    keys: list[int]
    noted: str


def rows_of(frame: pd.DataFrame) -> list[Row]:
    """Return the rows of a stored table. What cannot be read is left out, for the fleet's reader to report."""
    cells = frame.reindex(columns=["id", "element", "index", "members", KEY, PLACE])
    texts = [
        [
            "" if is_empty else text_of(cell)
            for cell, is_empty in zip(own.tolist(), own.isna().tolist(), strict=True)
        ]
        for _, own in cells.items()
    ]
    rows = []
    for label, id, element, index, members, keys, noted in zip(frame.index, *texts, strict=True):
        places = _members(members) if members else []
        seat = [(element.lower(), int(index))] if index.isdecimal() else places[:1]
        rows.append(
            Row(label, id, seat + places, [int(key) for key in keys.split() if key.isdecimal()], noted)
        )
    return rows


def spelt(places: list[Place]) -> str:
    """Return places as "line:3 bus:4"."""
    return " ".join(f"{table}:{index}" for table, index in places)


def follow(net: Any, frame: pd.DataFrame, lenient: bool = False) -> Followed:
    """Return the stored table `frame` with each asset's index brought up to date. The net is not changed.

    If `lenient`, a common mode is kept though some of its members are gone.
    """
    frame = frame.rename_axis(None) if frame.index.is_unique else frame.reset_index(drop=True)
    if frame.empty or _is_untouched(net, frame):
        return Followed(frame)
    return _Follower(net, frame, lenient).followed()


def _is_untouched(net: Any, frame: pd.DataFrame) -> bool:
    """Return whether no stored row needs another index or id. This is quick, since `attach` asks each time."""
    if not {"id", "element", "index", KEY, PLACE} <= set(frame):
        return False
    ids, elements, indices, keys, noted = (
        frame[name].tolist() for name in ("id", "element", "index", KEY, PLACE)
    )
    now = {table: keys_of(net, table) for table in set(elements)}
    has_copies = any(len(set(own.values())) < len(own) for own in now.values())
    if has_copies or len(set(zip(ids, elements, indices, strict=True))) > len(set(ids)):
        return False
    is_plain = [
        place == f"{table}:{index}" and key == str(now[table].get(index))
        for table, index, key, place in zip(elements, indices, keys, noted, strict=True)
    ]
    others = frame[~(pd.Series(is_plain, frame.index) & frame.reindex(columns=["members"])["members"].isna())]
    found = _Follower(net, others, False).followed() if len(others) else Followed(others)
    return found.is_as_noted and not (found.gone or found.unclear)


def _members(text: str) -> list[Place]:
    """Return the distinct elements that a `members` cell names, with a substation as its bus."""
    named = dict.fromkeys((table, int(index)) for table, index in _MEMBER.findall(text.lower()))
    return [("bus" if table == "substation" else table, index) for table, index in named]


class _Follower:
    """The search for each stored row's elements in the net of today."""

    def __init__(self, net: Any, frame: pd.DataFrame, lenient: bool) -> None:
        self._net, self._frame, self._lenient, self._found = net, frame, lenient, Followed(frame)
        self._keys = cache(lambda table: keys_of(net, table))
        self._holders = cache(lambda table: holders_of(self._keys(table)))
        self._rows = [row for row in rows_of(frame) if row.places]
        # By row, table and a key that several elements have.
        self._chosen: dict[tuple[Any, str, int], int] = {}
        self._doubts: dict[str, list[str]] = defaultdict(list)

    def followed(self) -> Followed:
        """Return the table with today's indices and ids, and the rows whose elements are gone or unclear."""
        tied, loose = list[Row](), list[Row]()
        for row in self._rows:
            (tied if self._is_tied(row) else loose).append(row)
        self._resolve_shared_keys(tied)
        moves = {row.label: own for row in tied if (own := self._moves(row))}
        moves |= {row.label: own for row in loose if (own := self._check_loose(row, bool(moves)))}
        ids = self._ids(tied, moves)
        found = self._found
        found.is_as_noted = not (moves or ids or loose or self._chosen)
        if moves or ids:
            found.frame = self._rewritten(moves, ids)
        self._add_notes(moves)
        return found

    def _is_tied(self, row: Row) -> bool:
        """Return whether the row names the places that its keys were taken from."""
        if row.keys and row.noted:
            return row.noted == spelt(row.places)
        return len(row.keys) == len(row.places)  # earlier releases noted no places

    def _moves(self, row: Row) -> dict[Place, int | None]:
        """Return today's index, by old place, of the row's elements that have moved; None for one that is gone."""
        moves: dict[Place, int | None] = {}
        for (table, index), key in zip(row.places, row.keys, strict=False):
            holders = self._holders(table).get(key, [None])
            now = holders[0] if len(holders) == 1 else self._chosen.get((row.label, table, key), index)
            if now != index:
                moves[table, index] = now
        return self._unless_gone(row, moves)

    def _unless_gone(self, row: Row, moves: dict[Place, int | None]) -> dict[Place, int | None]:
        """Return the moves; or none, if the row is unclear or has lost an element, which is then recorded.

        In a lenient search, a common mode that keeps some members keeps its moves too.
        """
        gone = [place for place, now in moves.items() if now is None]
        if row.label in self._found.unclear:
            return {}
        if gone and self._lenient and set(gone) < set(row.places) and set(row.places[1:]) - set(gone):
            self._doubts["it has lost members, and its rate now holds for the rest"].append(row.id)
        elif gone:
            table, index = gone[0]
            text = (
                f"{row.id!r} names {table} {index}, but the element that it was attached to was dropped or replaced"
                if index in self._net.get(table, pd.DataFrame()).index
                else f"{row.id!r} was attached to {table} {index}, which was dropped or replaced"
            )
            self._found.gone[row.label] = Problem(text, _REMEDY_IF_GONE, LABEL, row.label, "index")
            return {}
        return moves

    def _check_loose(self, row: Row, others_moved: bool) -> dict[Place, int | None]:
        """Check a row that was added or edited by hand against its keys, and record any problem or doubt.

        The result is as from `_unless_gone`, and holds only lost members: such a row never follows its element.
        """
        named = {self._keys(table).get(index) for table, index in row.places}
        noted = [(table, int(index)) for table, index in _MEMBER.findall(row.noted)] or row.places
        for (table, _), key in zip(noted, row.keys, strict=False):
            if key not in named and (holders := self._holders(table).get(key)):
                text = f"{row.id!r} was attached to what is now {table} {holders[0]}, which its row does not name"
                remedy = f"Name that; or, if the row is right as it is, empty its {KEY}"
                self._found.unclear[row.label] = Problem(text, remedy, LABEL, row.label, "index")
        table, index = row.places[0]
        if row.keys and table == noted[0][0] and self._keys(table).get(index) not in row.keys:
            return self._unless_gone(row, {(table, index): None})  # it may have been replaced after the edit
        if (others_moved or row.keys) and not named <= set(row.keys):
            self._doubts[
                "placed by hand, so it keeps its index if its element gets another. Check the index, and call "
                "gr.reattach(net)"
            ].append(row.id)
        there = (place for place in row.places if place[0] in ELEMENTS and place[0] in self._net)
        return self._unless_gone(
            row, {place: None for place in there if place[1] not in self._net[place[0]].index}
        )

    def _resolve_shared_keys(self, rows: list[Row]) -> None:
        """Record in `_chosen` which element each row means where several have its key, or else mark it as unclear."""
        claims: dict[tuple[str, int], dict[Any, tuple[Row, int]]] = defaultdict(dict)
        for row in rows:
            for (table, index), key in zip(row.places, row.keys, strict=False):
                if len(self._holders(table).get(key, ())) > 1:
                    claims[table, key][row.label] = row, index
        if not claims:
            return
        cells = self._frame.astype(object).where(self._frame.notna(), None)
        contents = dict(zip(cells.index, map(repr, cells.to_numpy().tolist()), strict=True))
        roles = cells.reindex(columns=["kind", "side", "members", "pole"]).astype(str).agg(tuple, axis=1)
        for (table, key), own in claims.items():
            holders, named = self._holders(table)[key], {index for _, index in own.values()}
            chosen: dict[Any, int] | None = {label: index for label, (_, index) in own.items()}
            if named != set(holders):
                claimants = [row for row, _ in own.values()]
                chosen = _one_copy_each(claimants, holders, contents) or (
                    chosen if self._is_copied_row(table, key, named, claimants, roles) else None
                )
            for label, (row, _) in own.items():
                if chosen is None:
                    self._ambiguous(row, table, holders)
                else:
                    self._chosen[label, table, key] = chosen[label]
        for row in rows:
            self._check_one_net(row)

    def _is_copied_row(
        self, table: str, key: int, named: set[int], rows: list[Row], roles: pd.Series
    ) -> bool:
        """Return whether the rows are of one element, and the others with its key are later copies of that."""
        holders = self._holders(table)[key]
        if len(named) > 1 or not named < set(holders):
            return False
        has_rivals = len({roles[row.label] for row in rows}) < len(rows)
        if are_twins(self._net, table, holders):
            return not has_rivals or (key >= MIN_RANDOM_KEY and "bus" not in self._net[table])
        if has_rivals or len({row.id for row in rows}) > 1:
            return False
        self._doubts[
            f"several elements have its {KEY}, and it stays at its index. If that is right, call gr.reattach(net)"
        ].append(rows[0].id)
        return True

    def _check_one_net(self, row: Row) -> None:
        """Refuse a common mode whose members may have gone to different copies of a net."""
        shifts = defaultdict(set)
        for (table, index), key in zip(row.places, row.keys, strict=False):
            if (now := self._chosen.get((row.label, table, key))) is not None:
                shifts[table].add(now - index)
                if len(shifts[table]) > 1:
                    self._ambiguous(row, table, self._holders(table)[key])

    def _ambiguous(self, row: Row, table: str, holders: list[int]) -> None:
        """Record that the row could be on any of these elements."""
        text = f"it is ambiguous where {row.id!r} is: {table} {some_of(holders)} have the same {KEY}"
        self._found.unclear[row.label] = Problem(
            text, _REMEDY_IF_MERGED.format(table=table), LABEL, row.label, "index"
        )

    def _ids(self, rows: list[Row], moves: dict[Any, dict[Place, int | None]]) -> dict[Any, str]:
        """Return new ids by row label, where an id was made from an index that has changed, or two assets share it."""
        rows = [
            row for row in rows if row.label not in self._found.gone and row.label not in self._found.unclear
        ]
        seats: dict[str, Place] = {}
        renamed: list[tuple[Row, str, Place]] = []
        for row in rows:
            table, index = seat = row.places[0]
            if (now := moves.get(row.label, {}).get(seat)) is not None:
                made = re.fullmatch(rf"((?:\w+:)?{table}:){index}((?::[a-z]+)?(?:#\d+)?)", row.id)
                seat = table, now
                if made:
                    renamed.append((row, f"{made[1]}{now}{made[2]}", seat))
                    continue
            if seats.setdefault(row.id, seat) != seat:
                renamed.append((row, row.id, seat))
        ids = {}
        for row, stem, seat in renamed:
            names = (stem if n == 1 else f"{stem}#{n}" for n in count(1))
            ids[row.label] = next(name for name in names if seats.setdefault(name, seat) == seat)
            if stem == row.id:
                self._doubts[
                    "renamed, since another asset has its id, as after a merge. Logs and plans know it by the new id"
                ].append(ids[row.label])
        return ids

    def _rewritten(self, moves: dict[Any, dict[Place, int | None]], ids: dict[Any, str]) -> pd.DataFrame:
        """Return the stored table with these new indices and ids."""
        frame = self._frame
        columns = {
            name: frame[name].to_dict() for name in ("id", "element", "index", "members") if name in frame
        }
        columns["id"] |= ids
        for row in (row for row in self._rows if row.label in moves):
            now = {place: moves[row.label].get(place, place[1]) for place in row.places}
            if "element" in columns and "index" in columns:
                seat = next(place for place in row.places if now[place] is not None)
                columns["element"][row.label], columns["index"][row.label] = seat[0], now[seat]
            if len(row.places) > 1:
                members = (
                    (word, now["bus" if word == "substation" else word, int(index)])
                    for word, index in _MEMBER.findall(columns["members"][row.label].lower())
                )
                columns["members"][row.label] = " ".join(
                    f"{word}:{n}" for word, n in members if n is not None
                )
        return frame.assign(**{name: list(cells.values()) for name, cells in columns.items()})

    def _add_notes(self, moves: dict[Any, dict[Place, int | None]]) -> None:
        """Add a warning for each kind of doubt, and a note on the assets that have moved."""
        found = self._found
        found.warnings += [
            Note(Code.ASSET_DATA, f"{some_of(dict.fromkeys(ids))}: {doubt}.")
            for doubt, ids in self._doubts.items()
        ]
        if moved := [row.id for row in self._rows if row.label in moves]:
            text = (
                f"Assets have followed their elements to new indices: {some_of(dict.fromkeys(moved))}. Fleet tables, "
                "profiles and settings name elements by the indices of today."
            )
            found.assumptions.append(Note(Code.METHOD, text))


def _one_copy_each(rows: list[Row], holders: list[int], contents: dict[Any, str]) -> dict[Any, int] | None:
    """Return an element's index by row label, if each of `holders` has its own copy of the rows; else None.

    That is so in a net that was merged with itself.
    """
    copies, seen = Counter(contents[row.label] for row in rows), Counter[str]()
    has_groups = any(len(set(row.places)) > 1 for row in rows)
    if any(number % len(holders) for number in copies.values()) or (
        has_groups and holders != sorted(holders)
    ):
        return None
    chosen = {}
    for row in rows:
        content = contents[row.label]
        chosen[row.label] = holders[seen[content] * len(holders) // copies[content]]
        seen[content] += 1
    return chosen
