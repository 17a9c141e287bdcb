"""SF6 and air breakers: wear by fuzzy inference, and the rate that follows from it."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from typing import ClassVar, Self

import numpy as np
from pydantic import Field

from gridrisk.core.errors import InputError, Problem
from gridrisk.equipment.ageing import known_age_years
from gridrisk.equipment.base import Condition, Service
from gridrisk.equipment.breaker.catalogue import find_type, kind_figures, unknown_type
from gridrisk.equipment.breaker.explanation import Explanation, driver_in_words, fired_rules, input_findings
from gridrisk.equipment.breaker.measured import COLUMNS, MeasuredBreaker, Notes
from gridrisk.equipment.fuzzy.assessment import Assessment, Reading, assess_wear
from gridrisk.equipment.fuzzy.system import Floats

_MEASURED = (*COLUMNS, "insulation_mohm", "operations", "interrupted_ka", "interruptions")
_SHOWN = COLUMNS[:2]  # the inputs that may have been worked out


class FuzzyBreaker(MeasuredBreaker):
    """The rate is wear / max(age, 10 years), on the day of the measurements."""

    inspected: date | None = Field(None, description="date of the measurements; by default the study's as_of")

    def condition(self, service: Service) -> Condition:
        return self.conditions([self], [service])[0]

    @classmethod
    def conditions(cls, devices: Sequence[Self], services: Sequence[Service]) -> list[Condition]:
        found: dict[int, Condition] = {}
        alike = defaultdict(list)
        for position, device in enumerate(devices):
            if device.wear is None:
                alike[device.kind, device.inference, device.rules, device.rule_file].append(position)
            else:
                found[position] = device._given_wear(services[position], device.wear)
        for positions in alike.values():
            group = _Group([devices[at] for at in positions], [services[at] for at in positions])
            found.update(zip(positions, group.conditions(), strict=True))
        return [found[position] for position in range(len(devices))]

    def explain(self, service: Service | None = None) -> Explanation:
        """The inputs' grades, the rules that fired, and what drives the wear. It prints as a report."""
        service = service or Service()
        if self.wear is not None:
            return Explanation(self.condition(service), known_age_years(self, service))
        group = _Group([self], [service])
        return Explanation(
            group.conditions()[0],
            known_age_years(self, service),
            self.inference,
            input_findings(group.system, group.columns, group.readings[0], group.weights, group.assessment),
            fired_rules(group.system, group.assessment.grades, group.weights, self.inference),
        )

    def _given_wear(self, service: Service, wear: float) -> Condition:
        notes = Notes([], [])
        if self.measurements or any(self.__dict__[name] is not None for name in _MEASURED):
            notes.warnings.append("wear is given, so the measurements are not used")
        return self._worn(service, wear, "given wear", notes, {})

    def _worn(
        self, service: Service, wear: float, reason: str, notes: Notes, details: dict[str, float | str]
    ) -> Condition:
        catalogue, age = kind_figures(self.kind), known_age_years(self, service)
        least_age = catalogue["least_age_years"]
        if age is None:
            age = least_age
            notes.assumed.append("commissioned")
            notes.warnings.append("commissioned is missing, so the rate is the highest that this wear allows")
        if self.type and not find_type(self.kind, self.type):
            notes.warnings.append(f"{unknown_type(self.kind, self.type).message}, and is not used")
        pressure = self.pressure_pu
        if pressure == "low" or (isinstance(pressure, float) and pressure < catalogue["lockout_pressure_pu"]):
            notes.warnings.append(
                "the pressure is so low that tripping may be blocked; the rate does not show it"
            )
        rate = wear / max(age, least_age)
        if self.inspected and self.commissioned:
            age_then = self.age_years(self.inspected) or 0.0
            if not 0 <= age_then <= age:
                message = (
                    f"{self.inspected} is not between commissioning and the study's date, {service.as_of}"
                )
                raise InputError(Problem(message, "Correct it, or set a later as_of", column="inspected"))
            law = self._ageing_law(notes.assumed)
            rate = wear / max(age_then, least_age) * law.growth(age) / law.growth(age_then)
        return self._condition(
            service,
            rate,
            age,
            wear=wear,
            reason=reason,
            assumed=notes.assumed,
            warnings=notes.warnings,
            details=details,
        )


class _Group:
    """Breakers with one rule base and inference, assessed together."""

    def __init__(self, devices: Sequence[FuzzyBreaker], services: Sequence[Service]) -> None:
        base = devices[0]._rule_base()
        self.members = [
            (device, service, Notes([], [])) for device, service in zip(devices, services, strict=True)
        ]
        self.system, self.columns = base.system, (*COLUMNS, *base.extra_weights)
        self.readings: list[list[Reading]] = [
            d._readings(service, notes) for d, service, notes in self.members
        ]
        own = np.array([device._weights(notes) for device, _, notes in self.members], dtype=float).T
        extra = np.array(list(base.extra_weights.values()))
        own *= (1 - extra.sum()) / own.sum(axis=0)
        self.weights: Floats = np.vstack([own, np.repeat(extra[:, None], len(devices), axis=1)])
        by_input = list(zip(*self.readings, strict=True))
        self.assessment: Assessment = assess_wear(self.system, by_input, self.weights, devices[0].inference)

    def conditions(self) -> list[Condition]:
        found = self.assessment
        drivers, reliefs = found.relief.argmax(axis=0).tolist(), found.relief.max(axis=0).tolist()
        conditions = []
        for (device, service, notes), readings, wear, least, driver, relief in zip(
            self.members,
            self.readings,
            found.wear.tolist(),
            found.least_wear.tolist(),
            drivers,
            reliefs,
            strict=True,
        ):
            details = {
                name: value for name, value in zip(_SHOWN, readings, strict=False) if value is not None
            }
            reason = driver_in_words(self.columns[driver], readings[driver], relief)
            if None in readings:
                missing = [name for name, value in zip(self.columns, readings, strict=True) if value is None]
                details |= {"wear_low": least, "wear_high": wear}
                reason = f"worst case of {least:.2f} to {wear:.2f}, lacking {', '.join(missing)}"
                notes.assumed.extend(missing)
                notes.warnings.append(
                    f"without {', '.join(missing)}, wear is a range (wear_low to wear_high); "
                    "rate and risk are computed on its worst end"
                )
            conditions.append(device._worn(service, wear, reason, notes, details))
        return conditions


class SF6Breaker(FuzzyBreaker):
    """An SF6 breaker. Give `commissioned`, and its measurements or `wear`."""

    kind: ClassVar[str] = "sf6_breaker"


class AirBreaker(FuzzyBreaker):
    """An air-blast breaker. Give `commissioned`, and its measurements or `wear`."""

    kind: ClassVar[str] = "air_breaker"
