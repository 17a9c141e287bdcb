"""The breaker catalogue: figures by kind and by maker's type."""

import tomllib
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

from gridrisk.core.errors import Problem, suggest
from gridrisk.core.shipped import shipped_folder


@dataclass(frozen=True)
class BreakerType:
    """A maker's type: its mechanical life, its endurance curve, and the weights of its four inputs."""

    kind: str
    rated_operations: float
    endurance: str
    weights: list[float]
    aliases: list[str]


@cache
def catalogue_file(name: str) -> dict[str, Any]:
    """Return the parsed contents of one file of the breaker catalogue."""
    return tomllib.loads((shipped_folder("equipment") / "breakers" / f"{name}.toml").read_text("utf-8"))


@cache
def kind_figures(kind: str) -> dict[str, Any]:
    """Return the catalogue's figures for a kind by name, those common to all kinds included."""
    data = catalogue_file("kinds")
    return {name: figure["value"] for name, figure in (data["all"] | data[kind]).items()}


@lru_cache(maxsize=4096)
def find_type(kind: str, name: str | None) -> BreakerType | None:
    """Return the catalogue's type of this name and kind, or None. Case and spaces do not count."""
    entry = _types().get(_key(name or ""))
    return entry if entry and entry.kind == kind else None


@lru_cache(maxsize=4096)
def unknown_type(kind: str, name: str) -> Problem:
    """Return the problem with a type that the catalogue lacks, or has for another kind."""
    if other := _types().get(_key(name)):
        return Problem(f"the type {name!r} is of kind {other.kind}", "Check the kind", column="type")
    known = [listed for listed, entry in catalogue_file("types")["types"].items() if entry["kind"] == kind]
    remedy = suggest(name, known) if known else ""
    return Problem(f"the type {name!r} is not in the catalogue", remedy, column="type")


@cache
def _types() -> dict[str, BreakerType]:
    """Return the catalogue's breaker types, by the key of each name and alias."""
    entries = {name: BreakerType(**entry) for name, entry in catalogue_file("types")["types"].items()}
    return {_key(alias): entry for name, entry in entries.items() for alias in [name, *entry.aliases]}


def _key(name: str) -> str:
    """Return a type's name for look-up: in lower case, without spaces, and with commas as points."""
    return "".join(name.split()).casefold().replace(",", ".")
