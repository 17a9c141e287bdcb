"""A breaker whose rates the user gives."""

from dataclasses import replace
from typing import ClassVar

from pydantic import Field

from gridrisk.equipment.base import Condition, Service
from gridrisk.equipment.component import Component
from gridrisk.equipment.modes import Effect, FailureMode, Stage

BREAKER_ELEMENTS = frozenset({"switch", "line", "trafo", "trafo3w", "impedance"})


class Breaker(Component):
    """Its failure rate is that of internal faults, which trip the zones on both sides."""

    kind: ClassVar[str] = "breaker"
    elements: ClassVar[frozenset[str]] = BREAKER_ELEMENTS
    is_breaker: ClassVar[bool] = True

    stuck_probability: float = Field(0.0, ge=0, le=1, description="of failing to open on demand")
    spurious_rate_per_year: float = Field(0.0, ge=0, description="openings without a command")
    spurious_h: float | None = Field(None, gt=0, description="time to close it again; repair_h if absent")

    def condition(self, service: Service) -> Condition:
        component = super().condition(service)
        modes = [replace(mode, name="internal_fault") for mode in component.modes]
        if self.spurious_rate_per_year:
            opened = Stage(self.spurious_h or self.repair_h, Effect.OPEN)
            modes.append(FailureMode("spurious_opening", self.spurious_rate_per_year, (opened,)))
        return replace(component, modes=tuple(modes), stuck_probability=self.stuck_probability)
