"""SF6 and air breakers: the failure rate that follows from their wear and their age."""

import math
from collections.abc import Sequence
from datetime import date
from typing import ClassVar, Self

from pydantic import Field

from gridrisk.core.errors import InputError, Problem
from gridrisk.equipment.ageing import known_age_years
from gridrisk.equipment.base import Condition, Outcome, Service
from gridrisk.equipment.breaker.assessed import AssessedWear, WearGroup, assessed_wear
from gridrisk.equipment.breaker.catalogue import find_type, kind_figures, unknown_type
from gridrisk.equipment.breaker.explanation import Explanation, fired_rules, input_findings
from gridrisk.equipment.breaker.gaps import PROBABILITIES
from gridrisk.equipment.breaker.life import restored_part
from gridrisk.equipment.breaker.measured import MeasuredBreaker


class FuzzyBreaker(MeasuredBreaker):
    """A breaker whose rate is a new one's, aged, plus what its wear adds; or wear / age, by the paper's model."""

    inspected: date | None = Field(None, description="date of the measurements; by default the study's as_of")

    def condition(self, service: Service) -> Condition:
        return self.conditions([self], [service])[0]

    @classmethod
    def conditions(cls, devices: Sequence[Self], services: Sequence[Service]) -> list[Condition]:
        """Return the conditions. A breaker that comes again, for other years or works, is assessed only once."""
        keys = [(id(d), s.as_of, id(s.fault_current_ka)) for d, s in zip(devices, services, strict=True)]
        distinct = dict(zip(keys, zip(devices, services, strict=True), strict=True))
        assessed = dict(zip(distinct, assessed_wear(*zip(*distinct.values(), strict=True)), strict=True))
        return [d._worn(s, assessed[key]) for d, s, key in zip(devices, services, keys, strict=True)]

    def _possible_readings(self, service: Service) -> dict[str, list[Outcome]]:
        (assessed,) = assessed_wear([self], [service])
        return {
            column: [
                Outcome(chance, self.model_copy(update={column: value}))
                for chance, value in zip(PROBABILITIES.tolist(), values.tolist(), strict=True)
            ]
            for column, values in assessed.outcomes.items()
        }

    def explain(self, service: Service | None = None) -> Explanation:
        """Return the inputs' grades, the rules that fired, and what drives the wear. The result prints as a report."""
        service = service or Service()
        if self.wear is not None:
            return Explanation(self.condition(service), known_age_years(self, service))
        group = WearGroup([self], [service])
        return Explanation(
            self._worn(service, group.assessed()[0]),
            known_age_years(self, service),
            self.inference,
            input_findings(group.system, group.columns, group.readings[0], group.weights, group.assessment),
            fired_rules(group.system, group.assessment.grades, group.weights, self.inference),
        )

    def _worn(self, service: Service, assessed: AssessedWear) -> Condition:
        """Return the condition that follows from the assessed wear, the age and any work."""
        assumed, warnings = list(assessed.notes.assumed), [*assessed.notes.warnings, *self._doubts()]
        age_years, part = self._age_or_assumed_years(service), restored_part(service)
        assumed += ["commissioned"] * (self.commissioned is None)
        age_then_years = self._age_when_read_years(service, age_years)
        if self.rate_model == "paper":
            today = self._paper_rate(assessed.wear, age_years, age_then_years, assumed)
            rate, wear = self._future_rate(service, today, age_years, assumed), assessed.wear * (1 - part)
            reason, details = assessed.reason, assessed.details
        else:
            # Any work restores the gas.
            left = assessed.refilled_rate_per_year * math.sqrt(1 - part) if part else assessed.rate_per_year
            today, rate = self._rates_by_age(service, assessed.rate_per_year, age_years, assumed)
            today, rate = today + assessed.rate_per_year, rate + left
            wear = assessed.wear - part * max(assessed.wear - assessed.new_wear, 0.0)
            age = (
                "age unknown"
                if self.commissioned is None
                else f"{age_years + service.years_ahead:.0f} years old"
            )
            reason = f"{assessed.reason}; {age}"
            details = assessed.details | {"wear_rate_per_year": left}
        return self._condition(
            service,
            today,
            rate,
            wear=wear,
            reason=reason,
            assumed=assumed,
            warnings=warnings,
            details=details,
        )

    def _rates_by_age(
        self, service: Service, wear_rate_per_year: float, age_years: float, assumed: list[str]
    ) -> tuple[float, float]:
        """Return the failures a year from age alone: today, and `years_ahead`. An overhaul leaves the age as it is.

        A replacement's rate is capped at the old breaker's, with its `wear_rate_per_year`.
        """
        law, part = self._ageing_law(assumed), restored_part(service)
        new = kind_figures(self.kind)["new_rate_per_year"]
        rate = new * law.growth(age_years + service.years_ahead)
        if part >= 1:
            renewed = self._new_rate_per_year * law.growth(service.years_ahead - service.restored_after_years)
            rate = min(renewed, rate + wear_rate_per_year)
        return new * law.growth(age_years), rate

    def _paper_rate(self, wear: float, age_years: float, age_then_years: float, assumed: list[str]) -> float:
        """Return wear / age on the day of the readings, aged from then until the study's date."""
        rate = wear / max(age_then_years, kind_figures(self.kind)["least_age_years"])
        if not (self.inspected and self.commissioned):
            return rate
        law = self._ageing_law(assumed)
        return rate * law.growth(age_years) / law.growth(age_then_years)

    def _age_when_read_years(self, service: Service, age_years: float) -> float:
        """Return the age on the day of the readings; `age_years` if that is not known."""
        if not (self.inspected and self.commissioned):
            return age_years
        age_then_years = self.age_years(self.inspected) or 0.0
        if not 0 <= age_then_years <= age_years:
            message = f"{self.inspected} is not between commissioning and the study's date, {service.as_of}"
            raise InputError(Problem(message, "Correct it, or set a later as_of", column="inspected"))
        return age_then_years

    def _doubts(self) -> list[str]:
        """Return the warnings on a missing age, an unknown type, and a pressure below lockout."""
        figures, doubts, is_paper = kind_figures(self.kind), [], self.rate_model == "paper"
        if self.commissioned is None:
            taken = f"the breaker is taken to be {figures['unknown_age_years']:g} years old"
            doubts.append(
                f"commissioned is missing, so {'the rate is the highest that this wear allows' if is_paper else taken}"
            )
        if self.type and not find_type(self.kind, self.type):
            doubts.append(f"{unknown_type(self.kind, self.type).message}, and is not used")
        pressure = self.pressure_pu
        if pressure == "low" or (isinstance(pressure, float) and pressure < figures["lockout_pressure_pu"]):
            shown = "the rate does not show it" if is_paper or self.wear is not None else "top it up"
            doubts.append(f"the pressure is so low that tripping may be blocked; {shown}")
        return doubts


class SF6Breaker(FuzzyBreaker):
    """An SF6 breaker. Give `commissioned`, and its measurements or `wear`."""

    kind: ClassVar[str] = "sf6_breaker"


class AirBreaker(FuzzyBreaker):
    """An air-blast breaker. Give `commissioned`, and its measurements or `wear`."""

    kind: ClassVar[str] = "air_breaker"
