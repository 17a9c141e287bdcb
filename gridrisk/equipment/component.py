"""Any element with a failure rate, plain or from a life law, and a repair time."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, ClassVar, Self

from pydantic import Field, ModelWrapValidatorHandler, model_validator

from gridrisk.core.errors import InputError, Problem
from gridrisk.core.units import HOURS_PER_YEAR
from gridrisk.equipment.ageing import age_and_rate, known_age_years, law_of_row, work_is_done
from gridrisk.equipment.base import Condition, Equipment, Service
from gridrisk.equipment.entries import entries, entry
from gridrisk.equipment.modes import Effect, FailureMode, Stage, fault_stages
from gridrisk.equipment.spares import with_spare
from gridrisk.lifetime.laws import Lognormal, Weibull

TEMPORARY_FAULT = "temporary_fault"
# One second: long enough to count as an event, too short to lose much energy. Chosen by judgement.
_SHORTEST_FAULT_H = 1 / 3600  # even with switching_h = 0, the lights blink
STAND_IN_REPAIR_H = 1.0  # of a row with a rate of zero, which needs none
ASSUMED_REPAIR_H = 50.0  # assumed, for a forced outage rate that comes without one
_CATALOGUE = "components"
_RATE_FIELDS = ("failure_rate_per_year", "failure_rate_per_km_year", "mttf_h", "forced_outage_rate")
_DERATED_FIELDS = ("derated_fraction", "derated_mttf_h", "derated_repair_h")
_LAW_FIELDS = ("weibull_shape", "weibull_scale_years", "lognormal_sigma", "lognormal_median_years")


class Component(Equipment):
    """An element that fails and is repaired. A repair leaves it as old as it was."""

    kind: ClassVar[str] = "component"

    failure_rate_per_year: float | None = Field(None, ge=0, description="failures per 8760 h in service")
    failure_rate_per_km_year: float | None = Field(None, ge=0, description="the same, per km of line")
    mttf_h: float | None = Field(None, gt=0, description="mean time to failure")
    forced_outage_rate: float | None = Field(
        None, ge=0, lt=1, description="part of the time that it is wholly down"
    )
    derated_fraction: float | None = Field(
        None, gt=0, lt=1, description="part of its capacity left when derated"
    )
    derated_mttf_h: float | None = Field(None, gt=0, description="mean time from full output to derating")
    derated_repair_h: float | None = Field(None, gt=0, description="mean time back to full output")
    weibull_shape: float | None = Field(
        None, ge=0.05, le=50, description="of a life law, with `commissioned`"
    )
    weibull_scale_years: float | None = Field(None, gt=0, description="age by which 63 % have failed")
    lognormal_sigma: float | None = Field(None, ge=0.01, le=20, description="standard deviation of ln(life)")
    lognormal_median_years: float | None = Field(None, gt=0, description="age by which half have failed")
    ageing_percent_per_year: float | None = Field(None, ge=0, le=100, description="growth of a plain rate")
    new_failure_rate_per_year: float | None = Field(None, ge=0, description="rate of a replacement")
    temporary_rate_per_year: float | None = Field(None, ge=0, description="faults that reclosing clears")
    temporary_rate_per_km_year: float | None = Field(None, ge=0, description="the same, per km of line")
    repair_h: float = Field(gt=0, description="mean time from the fault to the end of repair")
    switching_h: float | None = Field(None, ge=0, description="time from the fault to its isolation")
    units: int = Field(1, ge=1, le=1000, description="equal parts of the element, each failing at the rate")

    @model_validator(mode="before")
    @classmethod
    def _fill_from_catalogue(cls, row: Any) -> Any:
        """Fill a row's empty cells from the catalogue entry that `type` names. Its own rate stays."""
        row = _as_tables_give_it(row) if isinstance(row, Mapping) else row
        if not isinstance(row, Mapping) or not isinstance(name := row.get("type"), str):
            return row
        has_rate = any(row.get(field) is not None for field in (*_RATE_FIELDS, *_LAW_FIELDS))
        if has_rate and row.get("repair_h") is not None and name.casefold() not in entries(_CATALOGUE):
            return row  # the row needs nothing, and `type` is the owner's own label
        filled = entry(_CATALOGUE, name).filling(row)
        return filled | {field: row.get(field) for field in _RATE_FIELDS if has_rate and field in filled}

    @model_validator(mode="wrap")
    @classmethod
    def _assume_repair(cls, row: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        """Validate a row, supplying a repair time if it has only a forced outage rate.

        A forced outage rate alone gives the risk of a shortage. The repair time stays unset, to be told apart.
        """
        if (
            not isinstance(row, Mapping)
            or not row.get("forced_outage_rate")
            or row.get("repair_h") is not None
        ):
            return validate(row)
        if str(row.get("type")).casefold() in entries(_CATALOGUE):
            return validate(row)
        down, mttf_h = row["forced_outage_rate"], row.get("mttf_h")
        if isinstance(mttf_h, Real) and isinstance(down, Real) and float(down) < 1:
            return validate({**row, "repair_h": float(mttf_h) * float(down) / (1 - float(down))})
        component = validate({**row, "repair_h": ASSUMED_REPAIR_H})
        component.model_fields_set.discard("repair_h")
        return component

    @property
    def repair_is_assumed(self) -> bool:
        """Whether the row gave no repair time, so that `ASSUMED_REPAIR_H` stands in."""
        return "repair_h" not in self.model_fields_set

    @model_validator(mode="after")
    def _one_rate(self) -> Self:
        """Refuse a failure rate that is missing or given twice, and fields that do not fit together."""
        law = self._law()
        given = [name for name in _RATE_FIELDS if getattr(self, name) is not None]
        if len(given) + (law is not None) != 1:
            found = "the failure rate is given twice" if given else "the failure rate is missing"
            remedy = "Give exactly one of " + ", ".join(_RATE_FIELDS) + ", or a life law"
            raise InputError(Problem(found, remedy, column=given[-1] if given else _RATE_FIELDS[0]))
        problems = []
        lacking = [name for name in _DERATED_FIELDS if getattr(self, name) is None]
        if 0 < len(lacking) < len(_DERATED_FIELDS):
            remedy = f"Give {', '.join(_DERATED_FIELDS)}, or none of them"
            problems.append(Problem("the derated state is incomplete", remedy, column=lacking[0]))
        if self.temporary_rate_per_year is not None and self.temporary_rate_per_km_year is not None:
            found = "the rate of temporary faults is given twice"
            problems.append(Problem(found, "Give it per year or per km", column="temporary_rate_per_km_year"))
        if law and self.commissioned is None:
            problems.append(Problem("a life law needs an age", "Fill it in", column="commissioned"))
        if law and self.ageing_percent_per_year:
            remedy = "Leave it empty: it is for plain rates"
            problems.append(Problem("the life law already ages", remedy, column="ageing_percent_per_year"))
        if problems:
            raise InputError(problems)
        return self

    def _law(self) -> Weibull | Lognormal | None:
        """Return the life law in years that the row gives, or None."""
        if not (
            self.weibull_shape
            or self.weibull_scale_years
            or self.lognormal_sigma
            or self.lognormal_median_years
        ):
            return None
        return law_of_row(vars(self), "years")

    def rate_per_year(self, service: Service) -> float:
        """Return the failures a year of one unit, `years_ahead` and after the work that `service` describes."""
        law = self._law()
        return self._by_law(law, service)[1] if law else self._aged_plain_rate(service)

    def _by_law(self, law: Weibull | Lognormal, service: Service) -> tuple[float, float]:
        """Return the effective age in years, and the failures a year that the life law gives there."""

        def rate_at(age: float) -> float:
            # A falling hazard starts at infinity, so the first year has its mean.
            is_infant = age < 1 and isinstance(law, Weibull) and law.shape < 1
            return float(law.cumulative_hazard(1) if is_infant else law.hazard(age))

        age_today = known_age_years(self, service) or 0.0
        age, rate = age_and_rate(age_today, service, rate_at)
        if self.new_failure_rate_per_year is not None and work_is_done(service) and service.restored >= 1:
            rate = min(self.new_failure_rate_per_year, rate_at(age_today + service.years_ahead))
        if not rate < HOURS_PER_YEAR:
            found = f"at the age of {age:.0f} years the life law gives more than a failure an hour"
            raise InputError(Problem(found, "Check the law, and that it is in years", column="commissioned"))
        return age, rate

    def _rate_today(self, service: Service) -> float:
        """Return the failures a year of one unit before any ageing, from whichever column gives them."""
        if self.failure_rate_per_km_year is not None:
            return self.failure_rate_per_km_year * _length_km(service, "failure_rate")
        if self.forced_outage_rate:
            derated_odds = (self.derated_repair_h or 0) / (self.derated_mttf_h or 1)
            odds = self.forced_outage_rate / (1 - self.forced_outage_rate) * (1 + derated_odds)
            return odds * HOURS_PER_YEAR / self.repair_h
        return HOURS_PER_YEAR / self.mttf_h if self.mttf_h else self.failure_rate_per_year or 0.0

    def _aged_plain_rate(self, service: Service) -> float:
        """Return the given rate per year after compound ageing and any work."""
        today, growth = self._rate_today(service), 1 + (self.ageing_percent_per_year or 0) / 100
        if not work_is_done(service):
            return today * growth**service.years_ahead
        new = self.new_failure_rate_per_year
        if new is None:
            new = today / growth ** max(0.0, self.age_years(service.as_of) or 0.0)
        before, part = today * growth**service.restored_after_years, service.restored
        # Under compound ageing, giving back a part of the years is a geometric mean.
        geometric = growth > 1 and new > 0
        after = before ** (1 - part) * new**part if geometric else (1 - part) * before + part * new
        return (before if new >= before else after) * growth ** (
            service.years_ahead - service.restored_after_years
        )

    def _temporary(self, service: Service, switching_h: float) -> list[FailureMode]:
        """Return the mode of temporary faults, if any.

        Branches, birds and lightning cause them, so they neither age nor go with a replacement.
        """
        rate = self.temporary_rate_per_year
        if self.temporary_rate_per_km_year:
            rate = self.temporary_rate_per_km_year * _length_km(service, "temporary_rate")
        if not rate:
            return []
        stage = Stage(max(switching_h, _SHORTEST_FAULT_H), Effect.TEMPORARY, 1 / self.units)
        return [FailureMode(TEMPORARY_FAULT, rate, (stage,))]

    def _listed(self) -> set[str]:
        """Return the names of the fields whose values equal those of its catalogue entry."""
        known = entries(_CATALOGUE).get(self.type.casefold()) if self.type else None
        return (
            {name for name, value in known.figures.items() if getattr(self, name) == value}
            if known
            else set()
        )

    @property
    def rate_source(self) -> str | None:
        """The catalogue entry whose rate it has; None if the rate is the user's."""
        return self.type if self._listed().intersection(_RATE_FIELDS) else None

    @property
    def repair_is_listed(self) -> bool:
        return "repair_h" in self._listed()

    @property
    def only_wears_out(self) -> bool:
        """Whether it has a life law, and neither an external rate nor a rate for its replacement."""
        return (
            self.external_rate_per_year is None
            and self.new_failure_rate_per_year is None
            and self._law() is not None
        )

    def _derated(self) -> list[FailureMode]:
        """Return the mode of partial outage, if the row has one."""
        if not (self.derated_fraction and self.derated_mttf_h and self.derated_repair_h):
            return []
        stage = Stage(self.derated_repair_h, Effect.DERATE, (1 - self.derated_fraction) / self.units)
        return [FailureMode("derated", HOURS_PER_YEAR / self.derated_mttf_h, (stage,))]

    def condition(self, service: Service) -> Condition:
        return with_spare(self._without_spare(service), self.spare_h)

    def _without_spare(self, service: Service) -> Condition:
        """Return the condition as it is if no spare shortens a repair."""
        switching_h = service.switching_h if self.switching_h is None else self.switching_h
        stages = fault_stages(switching_h, self.repair_h, 1 / self.units)
        modes = (
            FailureMode("fault", self.rate_per_year(service), stages),
            *self._temporary(service, switching_h),
            *self._derated(),
        )
        known = entries(_CATALOGUE).get(self.type.casefold()) if self.type else None
        listed = self._listed()
        assumed = tuple(name for name in known.assumed if name in listed) if known else ()
        assumed += ("repair_h",) * self.repair_is_assumed
        if law := self._law():
            age, _ = self._by_law(law, service)
            reason = f"{age:.0f} years old, of a mean life of {law.mean:.3g} years"
            details = {"mean_life_years": law.mean} if math.isfinite(law.mean) else {}
            wear = min(1.0, age / law.mean)
            return Condition(modes, self.units, wear=wear, reason=reason, assumed=assumed, details=details)
        reason = f"catalogue rate of {self.type}" if listed.intersection(_RATE_FIELDS) else "given rate"
        if self.ageing_percent_per_year:
            reason += f", growing {self.ageing_percent_per_year:g} % a year"
        return Condition(modes, self.units, reason=reason, assumed=assumed)


def with_forced_outage_rate(component: Component, rate: float) -> Component:
    """Return a copy with this forced outage rate in place of whatever rate or life law it had."""
    return component.model_copy(
        update=dict.fromkeys((*_RATE_FIELDS, *_LAW_FIELDS)) | {"forced_outage_rate": rate}
    )


def _as_tables_give_it(row: Mapping[str, Any]) -> dict[str, Any]:
    """Return the row without the redundant cells of published tables.

    There, zeros stand for what does not occur, and a forced outage rate often stands beside the times that give it.
    """
    row = dict(row)
    if not any(row.get(name) for name in _DERATED_FIELDS):
        row = {name: value for name, value in row.items() if name not in _DERATED_FIELDS}
    given = [name for name in (*_RATE_FIELDS, *_LAW_FIELDS) if row.get(name) is not None]
    mttf_h, repair_h, down = (row.get(name) for name in ("mttf_h", "repair_h", "forced_outage_rate"))
    is_zero = bool(given) and all(row[name] == 0 for name in given) and set(given) <= set(_RATE_FIELDS)
    if (
        is_zero
        and not repair_h
        and not row.get("external_rate_per_year")
        and (repair_h == 0 or "type" not in row)
    ):
        kept = {name: value for name, value in row.items() if name not in given}
        return kept | {"failure_rate_per_year": 0.0, "repair_h": STAND_IN_REPAIR_H}
    if isinstance(mttf_h, Real) and isinstance(repair_h, Real) and isinstance(down, Real):
        implied = float(repair_h) / max(float(mttf_h) + float(repair_h), 1e-300)
        if math.isclose(implied, down, rel_tol=0.03, abs_tol=5e-4):
            del row["forced_outage_rate"]
    return row


def _length_km(service: Service, rate: str) -> float:
    """Return the length of the device's line, or raise `InputError` that this `rate` per km needs one."""
    if service.length_km is None:
        remedy = f"Attach it to a line, or give {rate}_per_year"
        raise InputError(Problem("a rate per km needs a length", remedy, column=f"{rate}_per_km_year"))
    return service.length_km
