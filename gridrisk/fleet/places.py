"""Where on a net an asset may sit, and finding the element that a row means."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

from gridrisk.core.errors import InputError, Problem, some_of, suggest
from gridrisk.equipment.base import Equipment
from gridrisk.files.table_header import loose_name, text_of
from gridrisk.fleet.asset import Asset

ELEMENTS = (
    *("bus", "line", "trafo", "trafo3w", "impedance", "tcsc", "switch"),
    *("dcline", "line_dc", "vsc", "vsc_stacked", "vsc_bipolar", "bus_dc", "source_dc"),
    *("gen", "sgen", "ext_grid", "storage", "load", "motor", "ward", "xward"),
)
UNITS = ("gen", "sgen", "ext_grid", "storage")  # tables of sources, whose failures spread nowhere
SIDES = dict.fromkeys(("line", "impedance", "tcsc", "dcline"), ("from", "to")) | {
    "trafo": ("hv", "lv"),
    "trafo3w": ("hv", "mv", "lv"),
}
_PARTS = frozenset({"thyristor_oltc", "mechanical_oltc", "hvdc_valve", "common_mode"})
_CIM_COLUMNS = ("origin_id", "cim_id", "mRID", "mrid", "uuid")
# Unknown names that get a suggestion: help against time on a large table. Chosen by judgement.
_MAX_SUGGESTIONS = 30  # each one compares the name with every name in the table
# A breaker has one pole for each phase.
_MAX_POLES = 3


@cache
def stands_for_element(kind: type[Equipment]) -> bool:
    """Return whether a kind's rate is that of its element.

    A breaker, tap changer, valve or common mode fails on top of the element that it sits on.
    """
    return not kind.is_breaker and not any(getattr(base, "kind", None) in _PARTS for base in kind.__mro__)


def members_of(equipment: Equipment) -> list[tuple[str, int]]:
    """Return the elements of a common-mode group, with a substation as the bus that names it."""
    return [("bus" if table == "substation" else table, index) for table, index in equipment.places()]


def wrong(column: str, message: str, remedy: str) -> InputError:
    """Return an input error about this column of a fleet row."""
    return InputError(Problem(message, remedy, column=column))


class Locator:
    """A finder of a net's elements by index, name or CIM id. Its errors have a column, but no row."""

    def __init__(self, net: Any) -> None:
        self._net = net
        self._indices: dict[str, set[int]] = {}
        self._labels: dict[tuple[str, str], dict[str, list[int]]] = {}
        self._suggestions = 0

    def find(self, element: str, index: int | None, name: str | None, cim_id: str | None) -> int:
        """Return the index of the element that a row means.

        Beside an index or a CIM id, a name may be the asset's own; but it must not be another element's.
        """
        if index is None and cim_id is not None:
            index = self._only(element, "cim_id", cim_id)
        elif index is None and name is not None:
            return self._only(element, "name", name)
        elif index is None:
            raise wrong("index", f"the row does not say which {element}", "Give its index, name or cim_id")
        self.check(element, index, "index")
        for column, label in (("name", name), ("cim_id", cim_id)):
            named = [] if label is None else self._matches(element, column, label)
            if named and index not in named:
                found = f"{label!r} is {element} {some_of(named)} in the network, but the row is on {element} {index}"
                raise wrong(column, found, "Correct one of them, or leave one empty")
        return index

    def check(self, element: str, index: int, column: str) -> None:
        """Refuse a table that cannot carry assets, or an index that it lacks. The error names `column`."""
        if element not in ELEMENTS:
            raise wrong(
                column, f"{element!r} is not a table that can carry assets", suggest(element, ELEMENTS)
            )
        if element not in self._indices:
            self._indices[element] = set(self._net[element].index) if element in self._net else set()
        known = self._indices[element]
        if index not in known:
            there = f"indices from {min(known)} to {max(known)}" if known else "no rows"
            raise wrong(
                column, f"the network has no {element} {index}", f"Correct it: net.{element} has {there}"
            )

    def _only(self, element: str, column: str, label: str) -> int:
        """Return the index of the one element with this name or CIM id, and refuse none or several."""
        found = self._matches(element, column, label)
        if len(found) == 1:
            return found[0]
        if found:
            candidates = some_of(f"{element} {index}" for index in found)
            raise wrong(column, f"{label!r} is ambiguous: it fits {candidates}", "Give the index as well")
        labels = (
            [text for _, text in self._texts(element, column)] if self._suggestions < _MAX_SUGGESTIONS else []
        )
        self._suggestions += 1
        remedy = suggest(label, dict.fromkeys(labels)) if labels else "Give the index instead"
        raise wrong(column, f"no {element} in the network has the {column} {label!r}", remedy)

    def _matches(self, element: str, column: str, label: str) -> list[int]:
        """Return the indices with this name or CIM id. An exact match wins over one that differs in case or spacing."""
        if (element, column) not in self._labels:
            labels: dict[str, list[int]] = defaultdict(list)
            self._labels[element, column] = labels
            for index, text in self._texts(element, column):
                labels[text].append(index)
                labels[_loose(text, column)].append(index)
        labels = self._labels[element, column]
        return list(dict.fromkeys(labels.get(label) or labels.get(_loose(label, column), [])))

    def _texts(self, element: str, column: str) -> Iterator[tuple[int, str]]:
        """Yield each element's index with its name, or with each of its CIM ids."""
        table = self._net.get(element, {})
        for source in ("name",) if column == "name" else _CIM_COLUMNS:
            if source in table:
                yield from ((int(index), text_of(cell)) for index, cell in table[source].dropna().items())


def _loose(label: str, column: str) -> str:
    """Return a label in the form for inexact matches, marked so that it equals no exact one."""
    text = loose_name(label)
    return "\0" + (text if column == "name" else text.removeprefix("urn:uuid:").lstrip("#_"))


@cache
def check_seat(kind: type[Equipment], element: str, side: str | None) -> None:
    """Refuse a kind of equipment on a table that cannot carry it, and a breaker on a side that the branch lacks."""
    seats = [table for table in ELEMENTS if kind.elements is None or table in kind.elements]
    if kind.is_breaker:
        seats = [table for table in seats if table == "switch" or table in SIDES]
    if element not in seats:
        raise wrong("element", f"a {kind.kind} cannot sit on a {element}", f"Use one of: {', '.join(seats)}")
    if kind.is_breaker and element != "switch" and side not in SIDES[element]:
        found = f"a {element} has no side {side!r}" if side else f"a breaker on a {element} needs a side"
        raise wrong("side", found, f"Use one of: {', '.join(SIDES[element])}")


def clashes(assets: Iterable[Asset]) -> list[Problem]:
    """Return a problem for each repeated id, other than of one breaker's poles, and for breakers that share a place."""
    problems = []
    firsts: dict[str, Asset] = {}
    poles: dict[str, list[Asset]] = {}
    seats: dict[tuple[str | None, int, str | None], Asset] = {}
    for asset in assets:
        first = firsts.setdefault(asset.id, asset)
        if first is not asset:
            rows = poles.setdefault(asset.id, [first])
            if len(rows) <= _MAX_POLES:
                rows.append(asset)
            if not _are_poles(rows):
                remedy = "Give each asset its own id"
                if asset.equipment.is_breaker:
                    remedy += (
                        "; up to three poles share one if they have one kind and place, and differ in `pole`"
                    )
                found = f"the id {asset.id!r} is a duplicate: it is already used {_where(first, asset)}"
                problems.append(Problem(found, remedy, asset.file, asset.row, "id"))
        elif asset.equipment.is_breaker and asset.index is not None:
            other = seats.setdefault((asset.element, asset.index, asset.side), asset)
            if other is not asset:
                found = f"{asset.element} {asset.index} already has the breaker {other.id!r} in this place"
                remedy = (
                    "Correct the place; if the rows are poles of one breaker, give them one id and a `pole`"
                )
                problems.append(
                    Problem(f"{found} ({_where(other, asset)})", remedy, asset.file, asset.row, "index")
                )
    return problems


def _are_poles(rows: list[Asset]) -> bool:
    """Return whether these rows, which share an id, are the poles of one breaker."""
    equipment = rows[0].equipment
    seats = {(row.equipment.kind, row.element, row.index, row.side) for row in rows}
    if not equipment.is_breaker or len(seats) > 1 or len(rows) > _MAX_POLES:
        return False
    poles = {row.extra.get("pole") for row in rows}
    if poles == {None}:
        return equipment.has_poles
    return None not in poles and len(poles) == len(rows)


def _where(earlier: Asset, later: Asset) -> str:
    """Return the words for an earlier asset's row, with its file if the later one is in another."""
    return f"in row {earlier.row}" + ("" if earlier.file == later.file else f" of {earlier.file}")
