"""The duty of any tap changer, and the two ways in which it fails."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from gridrisk.core.errors import InputError, Problem
from gridrisk.core.units import HOURS_PER_YEAR
from gridrisk.equipment.ageing import known_age_years
from gridrisk.equipment.base import Equipment, Service
from gridrisk.equipment.modes import Effect, FailureMode, Stage, fault_stages

# The fields that both kinds have. A common base class would change the order of their columns.
CyclesPerYear = Annotated[float | None, Field(ge=0, description="operations a year")]
TripShare = Annotated[
    float | None, Field(ge=0, le=1, description="share of failures that trip the transformer")
]
LockedH = Annotated[float | None, Field(gt=0, description="time for which the tap stays locked")]
TripRepairH = Annotated[float | None, Field(gt=0, description="time from a trip to the end of repair")]
IsolationH = Annotated[
    float | None, Field(ge=0, description="time from a trip to the transformer's isolation")
]


def duty(device: Equipment, figures: Mapping[str, Any], service: Service) -> tuple[float | None, float]:
    """Return the cycles done by `as_of`, or None if unknown, and the cycles a year.

    With an age, either gives the other. `figures` are the device's fields, filled from the catalogue.
    """
    cycles, per_year = figures.get("cycles"), figures["cycles_per_year"]
    if cycles is not None and vars(device)["cycles_per_year"] is not None:
        return cycles, per_year
    age = known_age_years(device, service)
    if cycles is None:
        return None if age is None else age * per_year, per_year
    return cycles, cycles / age if age and cycles else per_year


def duty_warnings(device: Equipment, figures: Mapping[str, Any], service: Service) -> list[str]:
    """Return a warning if the cycles a year are inferred from a counter and less than a year of service."""
    if not figures.get("cycles") or vars(device)["cycles_per_year"] is not None:
        return []
    text = "its duty is inferred from `cycles` in under a year of service, and may be far off. Give cycles_per_year"
    return [text] * (0 < (known_age_years(device, service) or 0) < 1)


def tap_modes(rate_per_year: float, figures: Mapping[str, Any], service: Service) -> tuple[FailureMode, ...]:
    """Return two failure modes that share this rate: a locked tap, and a trip of the transformer."""
    if not rate_per_year < HOURS_PER_YEAR:
        remedy = "Check cycles and cycles_per_year against the life law"
        raise InputError(Problem("the figures give more than a failure an hour", remedy, column="cycles"))
    tripping = fault_stages(figures.get("switching_h", service.switching_h), figures["trip_repair_h"])
    locked = (Stage(figures["repair_h"], Effect.TAP_LOCKED),)
    return (
        FailureMode("tap_locked", rate_per_year * (1 - figures["trip_share"]), locked),
        FailureMode("transformer_trip", rate_per_year * figures["trip_share"], tripping),
    )
