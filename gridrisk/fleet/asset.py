"""An asset: one piece of equipment, and its place on the net."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from gridrisk.equipment.base import Equipment


@dataclass(frozen=True, slots=True)
class Asset:
    """`element` and `index` are None only in a fleet that is read without a network."""

    id: str
    equipment: Equipment
    element: str | None = None
    index: int | None = None
    side: str | None = None
    extra: Mapping[str, Any] = field(default_factory=dict)  # the user's own columns
    generic: bool = False  # not listed by the user: it has the catalogue's default rate
    file: str | None = None  # where it was read, for messages
    row: int | str | None = None
