"""A breaker whose rates the user gives."""

from dataclasses import replace
from typing import ClassVar

from pydantic import Field

from gridrisk.equipment.base import Condition, Service
from gridrisk.equipment.breaker.life import restored_part
from gridrisk.equipment.component import Component
from gridrisk.equipment.modes import Effect, FailureMode, Stage

BREAKER_ELEMENTS = frozenset({"switch", "line", "trafo", "trafo3w", "impedance"})
# A growth of so many times within so many years is doubted. A lower factor warns of more breakers. Chosen by judgement.
_STEEP_GROWTH, _STEEP_WITHIN_YEARS = 10, 20
_AGES_STEEPLY = (
    "its sticking and spurious openings age in step with its life law, whose rate is still so low that they grow over "
    f"{_STEEP_GROWTH} times in {_STEEP_WITHIN_YEARS} years. Outlooks and plans then overstate them. Give "
    "failure_rate_per_year and ageing_percent_per_year in place of the law"
)


class Breaker(Component):
    """A circuit breaker with given rates.

    Its failure rate is that of internal faults, which trip the zones on both sides.
    """

    kind: ClassVar[str] = "breaker"
    elements: ClassVar[frozenset[str]] = BREAKER_ELEMENTS
    is_breaker: ClassVar[bool] = True

    stuck_probability: float = Field(0.0, ge=0, le=1, description="of failing to open on demand")
    spurious_rate_per_year: float = Field(0.0, ge=0, description="openings without a command")
    spurious_h: float | None = Field(None, gt=0, description="time to close it again; repair_h if absent")
    new_stuck_probability: float | None = Field(None, ge=0, le=1, description="that of a replacement")

    def condition(self, service: Service) -> Condition:
        component, growth = super().condition(service), self._growth(service)
        modes = [replace(component.modes[0], name="internal_fault"), *component.modes[1:]]
        if self.spurious_rate_per_year:
            opened = Stage(self.spurious_h or self.repair_h, Effect.OPEN)
            modes.append(FailureMode("spurious_opening", self.spurious_rate_per_year * growth, (opened,)))
        stuck = self.stuck_probability * growth
        if self.new_stuck_probability is not None and (part := restored_part(service)):
            kept = self.stuck_probability * self._growth(replace(service, restored=0.0))
            stuck = (1 - part) * kept + part * min(kept, self.new_stuck_probability)
        warnings = component.warnings + (_AGES_STEEPLY,) * self._ages_steeply(service)
        return replace(component, modes=tuple(modes), stuck_probability=min(1.0, stuck), warnings=warnings)

    def _ages_steeply(self, service: Service) -> bool:
        """Return whether a young unit's life law would multiply its given sticking or spurious openings unduly."""
        if not (self.stuck_probability or self.spurious_rate_per_year) or self._law() is None:
            return False
        return self._growth(replace(service, years_ahead=_STEEP_WITHIN_YEARS, restored=0.0)) > _STEEP_GROWTH

    def _growth(self, service: Service) -> float:
        """Return the factor on today's rates in this service.

        The other modes age, and are renewed, in step with the internal faults.
        """
        if not service.years_ahead and not service.restored:
            return 1.0
        today = replace(service, years_ahead=0.0, restored=0.0)
        if rate := self.rate_per_year(today):
            return self.rate_per_year(service) / rate
        unit_rate = Component(
            failure_rate_per_year=1.0,
            repair_h=self.repair_h,
            commissioned=self.commissioned,
            ageing_percent_per_year=self.ageing_percent_per_year,
        )
        return unit_rate.rate_per_year(service)
