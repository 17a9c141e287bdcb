"""An asset: one piece of equipment, and its place on the net."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gridrisk.equipment.base import Equipment


class Update(NamedTuple):
    """What an outage log says: factors on the model's figures, and the sigmas of their lognormal errors."""

    rate_factor: float
    pool_factor: float  # on the rate of a new unit of its type
    repair_factor: float
    sigma: float  # shared with its pool
    own_sigma: float
    repair_sigma: float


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
    update: Update | None = None

    @property
    def pool(self) -> str:
        """The assets whose records count for each other."""
        device = self.equipment
        return device.rate_group or device.rate_source or device.type or f"{device.kind} on {self.element}"
