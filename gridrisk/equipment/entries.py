"""Catalogue entries that fill a row's empty cells, and know which of their figures are only assumed."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from gridrisk.core.errors import InputError, Problem, suggest
from gridrisk.core.shipped import shipped_folder


@dataclass(frozen=True)
class Entry:
    """A catalogue entry: its values by fleet column, the names of the assumed ones, and its successor's name."""

    name: str
    figures: Mapping[str, Any]
    assumed: tuple[str, ...]
    replaced_by: str

    def filling(self, row: Mapping[str, Any]) -> dict[str, Any]:
        """Return the row with its empty cells filled from this entry."""
        return {**self.figures, **{name: value for name, value in row.items() if value is not None}}

    def assumed_in(self, row: Mapping[str, Any]) -> tuple[str, ...]:
        """Return the names of the assumed figures that this row leaves to the entry."""
        return tuple(name for name in self.assumed if row.get(name) is None)


@cache
def entries(catalogue: str) -> dict[str, Entry]:
    """Return the entries of one shipped file. An entry is `based_on` one above it, or on nothing."""
    found: dict[str, Entry] = {}
    text = (shipped_folder("equipment") / f"{catalogue}.toml").read_text(encoding="utf-8")
    for name, table in tomllib.loads(text).items():
        base = found[table["based_on"]] if "based_on" in table else Entry("", {}, (), "")
        sourced, assumed = table.get("sourced", {}), table.get("assumed", {})
        inherited = base.figures if table.get("inherited_is_assumed") else base.assumed
        unsourced = tuple(figure for figure in dict.fromkeys([*inherited, *assumed]) if figure not in sourced)
        found[name] = Entry(
            name, {**base.figures, **assumed, **sourced}, unsourced, table.get("replaced_by", name)
        )
    return found


def entry(catalogue: str, name: str) -> Entry:
    """Return one entry of a catalogue, whatever the case of its name. Raise `InputError` if there is none."""
    known = entries(catalogue)
    if name.casefold() not in known:
        problem = Problem(
            f"the catalogue has no entry {name!r}", suggest(name.casefold(), known), column="type"
        )
        raise InputError(problem)
    return known[name.casefold()]
