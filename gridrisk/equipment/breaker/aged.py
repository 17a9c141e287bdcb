"""Oil and vacuum breakers: a rate by age, or a plain one."""

from typing import ClassVar, Self

from pydantic import Field, model_validator

from gridrisk.core.errors import InputError, Problem
from gridrisk.core.units import HOURS_PER_YEAR
from gridrisk.equipment.ageing import known_age_years
from gridrisk.equipment.base import Condition, Service
from gridrisk.equipment.breaker.catalogue import find_type, kind_figures, unknown_type
from gridrisk.equipment.breaker.life import restored_part
from gridrisk.equipment.breaker.rated import RatedBreaker


class AgedBreaker(RatedBreaker):
    """A breaker whose failure rate is given, or follows from its age."""

    failure_rate_per_year: float | None = Field(None, ge=0, description="today's, of all modes together")
    mttf_h: float | None = Field(None, gt=0, description="the same, as a mean time to failure")

    @model_validator(mode="after")
    def _age_or_rate(self) -> Self:
        """Refuse a breaker with two failure rates, or with neither a rate nor an age."""
        if self.failure_rate_per_year is not None and self.mttf_h is not None:
            raise InputError(Problem("the failure rate is given twice", "Give only one", column="mttf_h"))
        if self.commissioned is None and self.failure_rate_per_year is None and self.mttf_h is None:
            remedy = "Give commissioned or failure_rate_per_year"
            raise InputError(Problem("there is neither an age nor a rate", remedy, column="commissioned"))
        return self

    def condition(self, service: Service) -> Condition:
        age, warnings = known_age_years(self, service), []
        if self.type and not find_type(self.kind, self.type):
            warnings.append(f"{unknown_type(self.kind, self.type).message}, and is not used")
        if age is None and (service.years_ahead or restored_part(service)):
            warnings.append("commissioned is missing, so the breaker is taken to age as a new one does")
        age = age or 0.0
        given = HOURS_PER_YEAR / self.mttf_h if self.mttf_h else self.failure_rate_per_year
        assumed = ["failure_rate_per_year"] * (given is None)
        if given is None:
            today = kind_figures(self.kind)["new_rate_per_year"] * self._ageing_law(assumed).growth(age)
            reason = f"age of {age + service.years_ahead:.0f} years"
        else:
            today, reason = given, "given rate"
        rate = self._future_rate(service, today, age, assumed, by_age=given is None)
        return self._condition(service, today, rate, reason=reason, assumed=assumed, warnings=warnings)


class OilBreaker(AgedBreaker):
    """An oil breaker. Give `commissioned`, `failure_rate_per_year`, or both."""

    kind: ClassVar[str] = "oil_breaker"


class VacuumBreaker(AgedBreaker):
    """A vacuum breaker. Give `commissioned`, `failure_rate_per_year`, or both."""

    kind: ClassVar[str] = "vacuum_breaker"
