"""The base of every equipment kind: validated data that turns into failure modes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any, ClassVar, Literal, NamedTuple, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from gridrisk.core.errors import InputError, Problem, suggest
from gridrisk.equipment.modes import Effect, FailureMode
from gridrisk.settings.uncertainty import MAX_ERROR_FACTOR

KINDS: dict[str, type["Equipment"]] = {}
# A year of 52 weeks, in hours.
LONGEST_MAINTENANCE_H = 8736
Action = Literal["replace", "overhaul", "any"]


@dataclass(frozen=True)
class Service:
    """The site and the time at which a device serves.

    The register describes the device on `as_of`; its condition is wanted `years_ahead` later.
    `restored` is the part of its spent life that work gives back `restored_after_years` after
    `as_of`: 1 is a replacement, less an overhaul.
    """

    as_of: date = field(default_factory=date.today)
    years_ahead: float = 0.0
    restored: float = 0.0
    restored_after_years: float = 0.0
    switching_h: float = 1.0  # for a device that gives none
    length_km: float | None = None
    vn_kv: float | None = None  # of its bus, for users' own kinds
    fault_current_ka: Callable[[], float] | None = None  # runs a short-circuit study, so call it only at need
    element: str | None = None  # the table that it sits on


@dataclass(frozen=True)
class Condition:
    """A device at one time. Each of its `units` fails on its own, in any one of `modes` at a time."""

    modes: tuple[FailureMode, ...]
    units: int = 1
    stuck_probability: float = 0.0  # of failing to open on demand
    wear: float | None = None  # spent life, 0 to 1
    reason: str = ""  # why the rate is what it is, in a few words
    assumed: tuple[str, ...] = ()  # figures that neither the user nor a source gave
    warnings: tuple[str, ...] = ()
    details: Mapping[str, float | str] = field(default_factory=dict)  # further columns of the fleet listing
    hidden_rate_per_year: float = 0.0  # failures that take nothing out: they show as `stuck_probability`
    minor_rate_per_year: float = 0.0  # failures that force no outage, but bring a bill
    running_cost_per_year: float = 0.0
    sf6_leak_kg_per_year: float = 0.0
    # By mode, the hours of the full repair where a spare cuts it short, and else 0; empty if a spare shortens none.
    lead_h: tuple[float, ...] = ()

    @property
    def failure_rate_per_year(self) -> float:
        """The failures a year of all units, hidden ones included.

        Temporary faults leave nothing to repair, and do not count.
        """
        lasting = (mode.rate_per_year for mode in self.modes if mode.stages[0].effect != Effect.TEMPORARY)
        return self.units * sum(lasting) + self.hidden_rate_per_year

    @property
    def all_failures_per_year(self) -> float:
        """The failures for which `failure_cost` is paid, whether or not they force an outage."""
        return self.failure_rate_per_year + self.minor_rate_per_year

    @property
    def outage_h_per_year(self) -> float:
        """The hours out in a year of all units, with a derating counted by the part that it takes."""
        stages = ((mode.rate_per_year, stage) for mode in self.modes for stage in mode.stages)
        return self.units * sum(rate * stage.duration_h * stage.lost_fraction for rate, stage in stages)


class Outcome(NamedTuple):
    """One value that a missing reading may turn out to have: its probability, and the device with it filled in."""

    probability: float
    device: "Equipment"


class Equipment(BaseModel):
    """Base of all kinds. A subclass sets `kind`, declares its fleet columns as fields, and
    implements `failure_modes`; defining it makes the kind known to fleet tables."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    kind: ClassVar[str]
    elements: ClassVar[frozenset[str] | None] = None  # tables that it may sit on; None for any
    is_breaker: ClassVar[bool] = False  # sits on a switch, or on a side of a branch
    has_poles: ClassVar[bool] = False  # is measured pole by pole, so that rows with one id are its poles
    regulates_voltage: ClassVar[bool] = False  # moves its transformer's tap under AC flow, with no controller
    readings: ClassVar[tuple[str, ...]] = ()  # the fields that a field `inspected` dates

    type: str | None = Field(None, description="catalogue entry that fills empty cells")
    commissioned: date | None = Field(None, description="date, or year, of entry into service")
    retired: date | None = Field(None, description="date, or year, from which its element is gone")
    repair_distribution: Literal["exponential", "lognormal", "weibull", "fixed"] | None = Field(
        None, description="law of the repair time, for sequential studies and weather; exponential if absent"
    )
    repair_cv: float | None = Field(
        None, gt=0, le=5, description="standard deviation / mean of a lognormal or Weibull repair time"
    )
    spare_h: float | None = Field(None, gt=0, description="time to put a spare in, if one is kept")
    spare_pool: str | None = Field(None, description="the store that it draws on, whose stock `spares` gives")
    maintenance_h_per_year: float | None = Field(
        None, ge=0, lt=LONGEST_MAINTENANCE_H, description="planned outage, once a year, in sequential studies"
    )
    maintenance_start_h: float | None = Field(
        None, ge=0, lt=8784, description="hour of the year at which it starts; at random if absent"
    )

    external_rate_per_year: float | None = Field(
        None, ge=0, description="failures from outside causes, which no work removes"
    )
    weather_factor: float | None = Field(
        None, ge=0, le=1000, description="on the failures that adverse weather adds; 0 if it is sheltered"
    )
    failure_cost: float | None = Field(None, ge=0, description="the bill for one failure, besides lost load")
    running_cost_per_year: float | None = Field(None, ge=0, description="upkeep, losses and the like")
    new_running_cost_per_year: float | None = Field(
        None, ge=0, description="that of a replacement; the same if absent"
    )
    lost_transfer_per_mwh: float | None = Field(
        None, ge=0, description="on a DC link, the price of its unavailable capacity"
    )
    sf6_kg: float | None = Field(None, ge=0, description="the SF6 that it holds")
    sf6_leak_kg_per_year: float | None = Field(
        None, ge=0, description="SF6 topped up; 0.5 % of sf6_kg if absent, as for a replacement"
    )
    require_work: Action | None = Field(None, description="a plan must do this work on it")
    forbid_work: Action | None = Field(None, description="a plan may not do this work on it")
    work_year: int | None = Field(
        None, ge=1900, le=2300, description="the calendar year in which a plan must work on it"
    )
    rate_error_factor: float | None = Field(
        None, ge=1, le=MAX_ERROR_FACTOR, description="95th percentile / median of its lognormal rate"
    )
    repair_error_factor: float | None = Field(
        None, ge=1, le=MAX_ERROR_FACTOR, description="the same, of its mean repair time"
    )
    rate_group: str | None = Field(None, description="assets that err together, and pool their records")

    def __init__(self, **fields: Any) -> None:
        try:
            super().__init__(**fields)
        except ValidationError as error:
            raise InputError(field_problems(error, self.__class__)) from None

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        """Register each subclass that sets its own `kind`, so that fleet tables can name it."""
        if "kind" in cls.__dict__:
            KINDS[cls.kind] = cls

    @field_validator("commissioned", "retired", "inspected", mode="before", check_fields=False)
    @classmethod
    def _year_as_date(cls, value: Any) -> Any:
        """Read a bare year as 1 January of that year."""
        is_year = isinstance(value, int | float) and 1800 <= value <= 2200 and value == int(value)
        return date(int(value), 1, 1) if is_year else value

    @field_validator("retired")
    @classmethod
    def _after_commissioning(cls, value: date | None, info: ValidationInfo) -> date | None:
        if value and value <= (info.data.get("commissioned") or date.min):
            raise ValueError("Give a date after `commissioned`")
        return value

    @model_validator(mode="after")
    def _pool_has_spares(self) -> Self:
        if self.spare_pool is not None and self.spare_h is None:
            raise InputError(
                Problem("a spare_pool needs the time to fit a spare", "Fill it in", column="spare_h")
            )
        return self

    @property
    def own_switching_h(self) -> float | None:
        """The value of its field `switching_h`, if the kind has one and it is filled in."""
        return getattr(self, "switching_h", None)

    @property
    def planned_h_per_year(self) -> float:
        """The mean hours in a year for which each unit is out for maintenance."""
        return self.maintenance_h_per_year or 0.0

    @property
    def rate_source(self) -> str | None:
        """The model or catalogue entry that gives its rate; None if the user does."""
        return self.kind if self.__class__.__module__.startswith("gridrisk.") else None

    @property
    def repair_is_listed(self) -> bool:
        """Whether its repair time comes from a model or a catalogue, and not from the user."""
        return "repair_h" in self.__class__.model_fields and "repair_h" not in self.model_fields_set

    @property
    def needs_length(self) -> bool:
        """Whether it has a rate per km."""
        fields = vars(self)
        return fields.get("failure_rate_per_km_year") is not None or bool(
            fields.get("temporary_rate_per_km_year")
        )

    def places(self) -> list[tuple[str, int]]:
        """Return the elements that it takes out, as (table, index), if it is not tied to one."""
        return []

    def age_years(self, as_of: date) -> float | None:
        """Return its age on that day; None if `commissioned` is missing."""
        return None if self.commissioned is None else years_between(self.commissioned, as_of)

    def failure_modes(self, service: Service) -> Sequence[FailureMode]:
        """Return the ways in which it fails in this service.

        A kind implements this, or `condition` if it has more to say.
        """
        if self.__class__.condition is Equipment.condition:
            raise NotImplementedError(f"{self.__class__.__name__} must implement failure_modes or condition")
        return self.condition(service).modes

    def condition(self, service: Service) -> Condition:
        """Return the device's failure modes in this service, with its wear and whatever else the kind knows."""
        return Condition(tuple(self.failure_modes(service)))

    @classmethod
    def conditions(cls, devices: Sequence[Self], services: Sequence[Service]) -> list[Condition]:
        """Return the conditions of many devices of this kind. A kind overrides it where arrays are faster."""
        return [device.condition(service) for device, service in zip(devices, services, strict=True)]

    @classmethod
    def in_fleet(cls, devices: Sequence[Self], as_of: date) -> list[Self]:
        """Return all devices of this kind in a register, each with whatever it learns from the others."""
        return list(devices)

    def _redesigned(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """Return the fleet cells to set for a new design: `changes`, and any that must follow. None empties a cell."""
        return dict(changes)

    def _possible_readings(self, service: Service) -> dict[str, list[Outcome]]:
        """Return the possible outcomes of each missing reading, by its column. Most kinds have none."""
        return {}


def years_between(start: date, end: date) -> float:
    """Return the calendar years from one day to another, which are whole on every anniversary."""
    return end.year - start.year + (end.month - start.month + (end.day - start.day) / 31) / 12


def field_problems(error: ValidationError, model: type[BaseModel]) -> list[Problem]:
    """Return pydantic's findings as problems with a column. An `InputError` from a validator passes through."""
    problems: list[Problem] = []
    for item in error.errors():
        column = str(item["loc"][0]) if item["loc"] else None
        cause = item.get("ctx", {}).get("error")
        if isinstance(cause, InputError):
            problems += [Problem(p.message, p.remedy, column=p.column or column) for p in cause.problems]
        elif item["type"] == "extra_forbidden":
            problems.append(
                Problem("unknown field", suggest(column or "", model.model_fields), column=column)
            )
        elif item["type"] == "missing":
            problems.append(Problem("the value is missing", "Fill it in", column=column))
        else:
            remedy = item["msg"].removeprefix("Value error, ").replace("Input should be", "It must be")
            found = f"{item['input']!r} is not allowed" if column else "the values do not fit together"
            problems.append(Problem(found, remedy, column=column))
    return problems
