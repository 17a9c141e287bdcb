"""An asset: one piece of equipment, and its place on the net."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from gridrisk.equipment.base import Equipment
from gridrisk.fleet.outage_classes import OutageClass


class Spread(NamedTuple):
    """The lognormal sigmas of a rate and a repair time after a log's update. `pool` names the pooled assets."""

    pool: str
    sigma: float  # shared with its pool
    own_sigma: float
    repair_sigma: float


class Update(NamedTuple):
    """The change to one class of an asset's failure modes, from a log or from [dependence]. Rates are of one unit.

    Attributes:
        pool_factor: The `rate_factor` of a new unit of its type.
        joint_per_year: The rate that has moved to common modes. It comes off before the factor is applied.
        new_per_year: The rate of a class that the equipment lacks, before the factor.
        spread: None if no log bears on the class.
        joint_later: Pairs of years ahead and the `joint_per_year` from then on, as parallel circuits come and go.
    """

    rate_factor: float = 1.0
    pool_factor: float = 1.0
    repair_factor: float = 1.0
    joint_per_year: float = 0.0
    new_per_year: float = 0.0
    spread: Spread | None = None
    joint_later: tuple[tuple[float, float], ...] = ()

    def after(self, years: float) -> "Update":
        """Return the update as it holds so many years ahead, with no later change."""
        rates = [self.joint_per_year, *(rate for since, rate in self.joint_later if since <= years + 1e-9)]
        return self._replace(joint_per_year=rates[-1], joint_later=())


@dataclass(frozen=True, slots=True)
class Asset:
    """A device with its id and its place on the net.

    `element` and `index` are None only in a fleet that is read without a network.
    """

    id: str
    equipment: Equipment
    element: str | None = None
    index: int | None = None
    side: str | None = None
    extra: Mapping[str, Any] = field(default_factory=dict)  # the user's own columns
    generic: bool = False  # not listed by the user: it has the catalogue's default rate
    file: str | None = None  # where it was read, for messages
    row: int | str | None = None
    update: Mapping[OutageClass, Update] = field(default_factory=dict)
    joint_of: tuple[str, ...] = ()  # for a common mode that the study has made, the ids of its members
    built_after_years: float = 0.0  # a new unit that an option puts in later starts to age only then
    is_renewed: bool = False  # it stands for a replacement of its equipment, as the twin of an old unit does

    @property
    def pool(self) -> str:
        """The name of the group of assets whose records count for each other."""
        device = self.equipment
        return device.rate_group or device.rate_source or device.type or f"{device.kind} on {self.element}"

    @property
    def plant(self) -> str:
        """The kind of plant, as an operator's log has it or lacks it: "line", "trafo", "breaker" and so on."""
        device = self.equipment
        if device.is_breaker:
            return "breaker"
        return str(self.element) if device.kind in ("component", "health_index") else device.kind


def with_joint_share_after(asset: Asset, years: float) -> Asset:
    """Return the asset with the part of its rate that is joint fixed as it is so many years ahead."""
    if not any(update.joint_later for update in asset.update.values()):
        return asset
    return replace(asset, update={each: update.after(years) for each, update in asset.update.items()})
