"""Any element with a plain failure rate and repair time."""

from typing import ClassVar, Self

from pydantic import Field, model_validator

from gridrisk.equipment.base import Condition, Equipment, Service
from gridrisk.equipment.modes import FailureMode, fault_stages
from gridrisk.errors import InputError, Problem
from gridrisk.units import HOURS_PER_YEAR

_RATE_FIELDS = ("failure_rate_per_year", "failure_rate_per_km_year", "mttf_h")


class Component(Equipment):
    """An element that fails at a given rate and is repaired."""

    kind: ClassVar[str] = "component"

    failure_rate_per_year: float | None = Field(None, ge=0, description="failures per 8760 h in service")
    failure_rate_per_km_year: float | None = Field(None, ge=0, description="the same, per km of line")
    mttf_h: float | None = Field(None, gt=0, description="mean time to failure")
    repair_h: float = Field(gt=0, description="mean time from the fault to the end of repair")
    switching_h: float | None = Field(None, ge=0, description="time from the fault to its isolation")
    spare_h: float | None = Field(None, gt=0, description="time to put a spare in, if one is kept")
    units: int = Field(1, ge=1, le=1000, description="equal parts of the element, each failing at the rate")

    @model_validator(mode="after")
    def _one_rate(self) -> Self:
        given = [name for name in _RATE_FIELDS if getattr(self, name) is not None]
        if len(given) != 1:
            found = "the failure rate is given twice" if given else "the failure rate is missing"
            remedy = "Give exactly one of " + ", ".join(_RATE_FIELDS)
            raise InputError(Problem(found, remedy, column=given[-1] if given else _RATE_FIELDS[0]))
        return self

    def rate_per_year(self, service: Service) -> float:
        if self.failure_rate_per_km_year is not None:
            if service.length_km is None:
                remedy = "Attach it to a line, or give failure_rate_per_year"
                raise InputError(Problem("a rate per km needs a length", remedy, column=_RATE_FIELDS[1]))
            return self.failure_rate_per_km_year * service.length_km
        return HOURS_PER_YEAR / self.mttf_h if self.mttf_h else self.failure_rate_per_year or 0.0

    def condition(self, service: Service) -> Condition:
        switching_h = service.switching_h if self.switching_h is None else self.switching_h
        out_h = min(self.repair_h, self.spare_h or self.repair_h)
        stages = fault_stages(switching_h, out_h, 1 / self.units)
        return Condition((FailureMode("fault", self.rate_per_year(service), stages),), units=self.units)
