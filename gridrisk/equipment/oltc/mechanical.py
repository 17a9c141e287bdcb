"""A tap changer whose mechanism ages with its duty, and whose contacts wear with each operation."""

import math
from typing import Any, ClassVar, Self

from pydantic import Field, model_validator

from gridrisk.equipment.ageing import known_age_years, work_is_done
from gridrisk.equipment.base import Condition, Equipment, Service
from gridrisk.equipment.entries import Entry, entry
from gridrisk.equipment.health import method
from gridrisk.equipment.oltc.common import (
    CyclesPerYear,
    IsolationH,
    LockedH,
    TripRepairH,
    TripShare,
    duty,
    duty_warnings,
    tap_modes,
)

_DAYS_PER_YEAR = 365
_HAZARD_OVER_CONTACT_LIFE = -math.log(0.9)  # assumed: one set in ten fails before it is worn out
_NEVER_RENEWED = (
    "its contacts stay in use past their life. Give contact_wear if they have been renewed, and contact_cost if they "
    "will be"
)
_UNKNOWN_WEAR = 0.5  # of a unit whose age is not known: half of either life


class MechanicalOLTC(Equipment):
    """A mechanical on-load tap changer.

    Its rate is the mechanism's plus the contacts'. Empty fields come from the catalogue entry `type`.
    """

    kind: ClassVar[str] = "mechanical_oltc"
    regulates_voltage: ClassVar[bool] = True
    elements: ClassVar[frozenset[str]] = frozenset({"trafo", "trafo3w"})

    cycles: float | None = Field(None, ge=0, description="operations since it was new")
    cycles_per_year: CyclesPerYear = None
    contact_life_cycles: float | None = Field(None, ge=1, description="as on its rating plate")
    contact_wear: float | None = Field(
        None, ge=0, le=5, description="the part of that life which is spent; by cycles if absent"
    )
    contact_shape: float | None = Field(None, ge=1, le=10, description="Weibull shape of the contacts' life")
    mechanism_rate_per_year: float | None = Field(None, ge=0, description="of a sound mechanism")
    normal_life_years: float | None = Field(None, ge=1, description="of the mechanism, at 7 to 14 taps a day")
    trip_share: TripShare = None
    repair_h: LockedH = None
    trip_repair_h: TripRepairH = None
    switching_h: IsolationH = None
    maintenance_cost: float | None = Field(None, ge=0, description="the bill for one routine service")
    contact_cost: float | None = Field(
        None, ge=0, description="of new contacts, if they are renewed whenever worn"
    )
    fixed_cost: float | None = Field(None, ge=0, description="cost of a replacement")

    @model_validator(mode="after")
    def _is_in_catalogue(self) -> Self:
        self._entry()
        return self

    def _entry(self) -> Entry:
        """Return the catalogue entry that `type` names; by default "oil"."""
        return entry("mechanical_tap_changers", self.type or "oil")

    def condition(self, service: Service) -> Condition:
        figures = self._entry().filling(vars(self))
        done, per_year = duty(self, figures, service)
        life_years = figures["normal_life_years"] / method.banded(
            "tapchanger taps_per_day", per_year / _DAYS_PER_YEAR
        )
        wear_per_year, shape = per_year / figures["contact_life_cycles"], figures["contact_shape"]
        age, wear = known_age_years(self, service), self.contact_wear
        warnings = duty_warnings(self, figures, service)
        if age is None and done is not None and (per_year or not done):
            age = done / (per_year or 1)
        if age is None:
            age = _UNKNOWN_WEAR * life_years
            warnings.append(
                "its age is not known, so it is taken to be halfway through its life. Give commissioned"
            )
        if wear is None:
            wear = _UNKNOWN_WEAR if done is None else done / figures["contact_life_cycles"]
        age, wear = _later(age, 1, service), _later(wear, wear_per_year, service)
        score = min(
            method.NEW * math.exp(min(method.first_ageing_rate(life_years) * age, 10)), method.WORST_EVER
        )
        mechanism = (
            figures["mechanism_rate_per_year"] * method.failure_rate(1, score) / method.failure_rate(1, 0)
        )
        contacts = _HAZARD_OVER_CONTACT_LIFE * wear_per_year  # the mean over their life
        if self.contact_cost is not None:
            state, wear = "its contacts are renewed when worn", wear % 1
        else:
            state, contacts = (
                f"{wear:.0%} of the contact life is spent",
                contacts * shape * wear ** (shape - 1),
            )
            warnings += [_NEVER_RENEWED] * (wear > 1)
        services_per_year = max(wear_per_year / figures["service_at_wear"], 1 / figures["service_years"])
        return Condition(
            tap_modes(mechanism + contacts, figures, service),
            wear=min(max(wear, age / life_years), 1.0),
            reason=f"{state}, at {per_year:,.0f} cycles a year; {age:.0f} years old",
            assumed=self._assumed(figures, per_year, done is None),
            warnings=tuple(warnings),
            details={"contact_wear": wear, "catalogue_cost": float(figures["fixed_cost"])},
            running_cost_per_year=(self.maintenance_cost or 0.0) * services_per_year
            + (self.contact_cost or 0.0) * wear_per_year,
        )

    def _assumed(self, figures: dict[str, Any], per_year: float, lacks_cycles: bool) -> tuple[str, ...]:
        """Return the names of the assumed figures that bear on this unit."""
        unused = {"fixed_cost"}  # it does not bear on risk
        if per_year != figures["cycles_per_year"]:
            unused.add("cycles_per_year")
        if not self.maintenance_cost:
            unused |= {"service_at_wear", "service_years"}
        assumed = tuple(name for name in self._entry().assumed_in(vars(self)) if name not in unused)
        return assumed + ("cycles",) * (lacks_cycles and self.contact_wear is None)


def _later(spent: float, per_year: float, service: Service) -> float:
    """Return an age or a wear `years_ahead`, if it is `spent` now and grows `per_year`, less what work gives back."""
    given_back = service.restored * work_is_done(service) * (spent + per_year * service.restored_after_years)
    return max(spent + per_year * service.years_ahead - given_back, 0.0)
