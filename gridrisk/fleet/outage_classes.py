"""The classes of outage that an outage log updates apart, and what a condition gives for each."""

from enum import StrEnum
from typing import NamedTuple

from gridrisk.equipment.base import Condition
from gridrisk.equipment.modes import Effect, FailureMode


class OutageClass(StrEnum):
    """Full outages by their origin; and then those that take only a part of a unit, or no time."""

    CONDITION = "condition"
    EXTERNAL = "external"
    JOINT = "joint"
    DERATING = "derating"
    MOMENTARY = "momentary"

    def of(self, name: str) -> str:
        """Return the label of this class of outages for the asset or pool `name`, such as "T1 (external)"."""
        return name if self in (self.CONDITION, self.JOINT) else f"{name} ({self})"


FULL = (OutageClass.CONDITION, OutageClass.EXTERNAL, OutageClass.JOINT)


class Figures(NamedTuple):
    """The outages a year of all of an asset's units, and the hours a year that they last."""

    rate_per_year: float = 0.0
    outage_h_per_year: float = 0.0

    @property
    def repair_h(self) -> float:
        """The mean length of an outage; NaN if there are none."""
        return self.outage_h_per_year / self.rate_per_year if self.rate_per_year else float("nan")


def class_of(mode: FailureMode, units: int) -> OutageClass:
    """Return a mode's class. The loss of one whole unit among several is a full outage, and no derating."""
    if mode.stages[0].effect == Effect.TEMPORARY:
        return OutageClass.MOMENTARY
    if all(stage.effect == Effect.DERATE and stage.lost_fraction * units < 1 - 1e-9 for stage in mode.stages):
        return OutageClass.DERATING
    return OutageClass(mode.origin)


def length_h(mode: FailureMode) -> float:
    """Return the mean time from the start of an outage to its end."""
    return sum(stage.duration_h for stage in mode.stages)


def figures_of(condition: Condition, *classes: OutageClass) -> Figures:
    """Return the outages and the hours out in a year, of all units, summed over the modes of these classes."""
    modes = [mode for mode in condition.modes if class_of(mode, condition.units) in classes]
    return Figures(
        condition.units * sum(mode.rate_per_year for mode in modes),
        condition.units * sum(mode.rate_per_year * length_h(mode) for mode in modes),
    )
