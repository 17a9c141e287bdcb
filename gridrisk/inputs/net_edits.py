"""The difference between two nets as a value, which can be applied to the first together with other edits."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.elements import SWITCHED_TABLES
from gridrisk.fleet.places import ELEMENTS

Place = tuple[str, int]
Numbers = Mapping[Place, int]  # the new index of each added element
TABLES = (*ELEMENTS, "shunt", "asymmetric_load", "asymmetric_sgen", "load_dc")
TWIN_COLUMN = "gridrisk_twin_of"  # of an added branch: the index of the one that it copies
_IGNORED_COLUMNS = ("geo", "gridrisk_key")


@dataclass(frozen=True)
class NetEdits:
    """The changes to a net: rows added, by table; cells set, by table, index and column; and elements dropped.

    `fills` are the cells that were empty and are now false, as when a whole column is added for one true cell. They
    give way to what other edits set.
    """

    added: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    cells: Mapping[tuple[str, int, str], Any] = field(default_factory=dict)
    dropped: frozenset[Place] = frozenset()
    fills: frozenset[tuple[str, int, str]] = frozenset()

    @property
    def new_places(self) -> list[Place]:
        """The elements that are added."""
        return [(table, int(index)) for table, rows in self.added.items() for index in rows.index]

    @property
    def changed_places(self) -> set[Place]:
        """The existing elements that are changed or dropped."""
        return {(table, index) for table, index, _ in self.cells} | self.dropped

    def clashes_with(self, other: "NetEdits") -> bool:
        """Return whether both set one cell, to different values, or one changes what the other drops."""
        differ = any(
            not _is_same(self.cells[cell], other.cells[cell])
            for cell in (self.cells.keys() & other.cells.keys()) - self.fills - other.fills
        )
        return differ or bool(
            self.dropped & (other.changed_places - other.dropped)
            or other.dropped & (self.changed_places - self.dropped)
        )

    def renumbered(self, numbers: Numbers, net: Any) -> "NetEdits":
        """Return a copy with these indices for its added elements, wherever they are named. `net` is the edited one."""

        def moved(table: str, index: int, column: str, value: Any) -> Any:
            target = _table_named_by(net, table, index, column)
            return value if target is None or pd.isna(value) else numbers.get((target, int(value)), value)

        added = {}
        for table, rows in self.added.items():
            columns = {
                name: [moved(table, index, name, value) for index, value in rows[name].items()]  # type: ignore[arg-type]
                for name in rows.columns
                if _table_named_by(net, table, rows.index[0], name)
            }
            added[table] = rows.assign(**columns).set_axis([numbers[table, index] for index in rows.index])
        return replace(
            self, added=added, cells={cell: moved(*cell, value) for cell, value in self.cells.items()}
        )


def edits_between(base: Any, other: Any) -> NetEdits:
    """Return the edits that make `other` of `base`. Elements are matched by their index."""
    added, cells, dropped = {}, dict[tuple[str, int, str], Any](), set()
    fills = set[tuple[str, int, str]]()
    for table in (name for name in TABLES if name in other and name in base):
        ours, theirs = base[table], other[table].drop(columns=list(_IGNORED_COLUMNS), errors="ignore")
        dropped |= {(table, int(index)) for index in ours.index.difference(theirs.index)}
        if len(new := theirs.index.difference(ours.index)):
            added[table] = theirs.loc[new]
        shared = theirs.index.intersection(ours.index)
        before = ours.reindex(index=shared, columns=theirs.columns)
        for column in theirs.columns:
            old, now = before[column], theirs.loc[shared, column]
            if not old.equals(now):
                changed = zip(shared, old, now, strict=True)
                cells |= {
                    (table, int(n), column): value for n, was, value in changed if not _is_same(was, value)
                }
                fills |= {
                    (table, int(n), column)
                    for n in shared[old.isna()]
                    if now[n] is False or now[n] is np.False_
                }
    return NetEdits(added, cells, frozenset(dropped), frozenset(fills))


def edited_net(base: Any, edits: Iterable[NetEdits]) -> Any:
    """Return a net with all these edits, whose new elements must differ in index. It shares unchanged tables."""
    net, done = copy.copy(base), set[tuple[str, int, str]]()
    for each in edits:
        for table, rows in each.added.items():
            net[table] = pd.concat([net[table], rows.dropna(axis=1, how="all")]) if len(net[table]) else rows
        for (table, index, column), value in each.cells.items():
            if (table, index, column) not in done or (table, index, column) not in each.fills:
                net[table] = with_cell(net[table], index, column, value)
        done |= each.cells.keys()
        for table, index in each.dropped:
            net[table] = net[table].drop(index, errors="ignore")
    return net


def with_cell(table: pd.DataFrame, index: int, column: str, value: Any) -> pd.DataFrame:
    """Return a copy of the table with this cell set, whatever the column's type, and even if it had no such column."""
    values = table.reindex(columns=[column])[column].astype(object)
    return table.assign(**{column: values.mask(values.index == index, value).infer_objects()})


def _table_named_by(net: Any, table: str, index: int, column: str) -> str | None:
    """Return the table into which this cell is an index, if any."""
    if (table, column) == ("switch", "element"):
        return SWITCHED_TABLES.get(net.switch.at[index, "et"])
    if "bus_dc" in column:
        return "bus_dc"
    return "bus" if column == "bus" or column.endswith("_bus") else None


def _is_same(first: Any, second: Any) -> bool:
    """Return whether two cells agree, but for the rounding of a file."""
    if pd.isna(first) is True or pd.isna(second) is True:
        return pd.isna(first) is pd.isna(second)
    if isinstance(first, float) and isinstance(second, float):
        return bool(np.isclose(first, second, rtol=1e-9, atol=0))
    return bool(np.all(first == second))
