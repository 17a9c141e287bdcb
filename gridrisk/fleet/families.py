"""Rows that name a `unit` or a `branch`, and leave it to the net which table that is in."""

from collections import Counter, defaultdict
from functools import cached_property
from typing import Any

import pandas as pd

from gridrisk.core.errors import InputError, some_of
from gridrisk.files.table_header import key_of, text_of
from gridrisk.fleet.places import wrong
from gridrisk.fleet.references import element_named

FAMILIES = {
    "unit": ("gen", "sgen", "ext_grid", "storage"),
    "branch": ("line", "trafo", "impedance", "dcline"),
}
_ENDS = ("from_bus", "to_bus")


class FamilyLocator:
    """The look-up of units and branches across the net's tables. Its errors have a column, but no row."""

    def __init__(self, net: Any) -> None:
        self._net, self._taken = net, Counter[frozenset[int]]()

    def find(self, family: str, record: dict[str, Any], extra: dict[str, Any]) -> tuple[str, int]:
        """Return the table and index of a row's element.

        A branch's buses are taken out of `extra`. Rows with the same ends take circuits in the net's order.
        """
        if "index" in record:
            raise wrong(
                "index", f"an index does not say which {family} it is", "Give the table as its element"
            )
        columns = [column for end in _ENDS for column in extra if key_of(column) == key_of(end)]
        if family == "branch" and len(columns) == len(_ENDS):
            return self._between({column: text_of(extra.pop(column)) for column in columns})
        column = "name" if "name" in record else "id"
        places = self._by_name[family].get(record.get(column, ""), [])
        try:
            return (
                places[0]
                if len(places) == 1
                else element_named(self._net, record.get(column, ""), FAMILIES[family])
            )
        except InputError as error:
            raise wrong(column, error.problems[0].message, error.problems[0].remedy) from None

    def _between(self, labels: dict[str, str]) -> tuple[str, int]:
        """Return the next branch between these two buses that no earlier row has taken."""
        ends = frozenset(self._bus(column, label) for column, label in labels.items())
        circuits, number = self._circuits.get(ends, []), self._taken[ends]
        self._taken[ends] += 1
        if number >= len(circuits):
            found = (
                f"the network has {f'only {len(circuits)}' if circuits else 'no branch'} between the buses "
            )
            raise wrong(
                next(iter(labels)), found + " and ".join(labels.values()), "Correct the row, or remove it"
            )
        return circuits[number]

    def _bus(self, column: str, label: str) -> int:
        """Return the index of the bus with this number, name or index, and refuse none or several."""
        for labels in self._bus_labels:
            if len(found := labels.get(label, [])) > 1:
                raise wrong(
                    column, f"{label!r} is ambiguous: it fits the buses {some_of(found)}", "Rename one"
                )
            if found:
                return found[0]
        raise wrong(column, f"no bus has the number, name or index {label!r}", "Correct it")

    @cached_property
    def _bus_labels(self) -> list[dict[str, list[int]]]:
        """The buses by label, in the order of look-up.

        A case file's own numbers come first, then names, and then indices, unless numbers or names could be taken for
        them.
        """
        buses, found = self._net.bus, list[dict[str, list[int]]]()
        for labels in (
            *(buses[name].dropna() for name in ("number", "name") if name in buses),
            buses.index.to_series(),
        ):
            if any(label.isdecimal() for known in found for label in known) and labels.name is None:
                break
            found.append(_by_label(labels))
        return found

    @cached_property
    def _by_name(self) -> dict[str, dict[str, list[tuple[str, int]]]]:
        """The table and index of each element, by family and name."""
        places: dict[str, dict[str, list[tuple[str, int]]]] = {
            family: defaultdict(list) for family in FAMILIES
        }
        for family, tables in FAMILIES.items():
            for table in tables:
                for name, indices in _by_label(self._net[table]["name"].dropna()).items():
                    places[family][name] += [(table, index) for index in indices]
        return places

    @cached_property
    def _circuits(self) -> dict[frozenset[int], list[tuple[str, int]]]:
        """The table and index of each branch, by the pair of buses that it joins."""
        circuits = defaultdict(list)
        for table in FAMILIES["branch"]:
            for index, *ends in self._net[table][
                ["hv_bus", "lv_bus"] if table == "trafo" else [*_ENDS]
            ].itertuples():
                circuits[frozenset(ends)].append((table, int(index)))
        return circuits


def _by_label(labels: pd.Series) -> dict[str, list[int]]:
    """Return the indices that have each label, by the label as text."""
    indices = defaultdict(list)
    for index, label in zip(labels.index.tolist(), labels.tolist(), strict=True):
        indices[text_of(label)].append(index)
    return indices
