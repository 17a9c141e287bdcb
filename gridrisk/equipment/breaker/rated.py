"""The base of the breaker kinds with one total rate: its split into modes, and its future."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import ClassVar, Self

from pydantic import Field, model_validator

from gridrisk.core.errors import InputError, Problem
from gridrisk.equipment.base import Condition, Equipment, Service
from gridrisk.equipment.breaker.catalogue import kind_figures
from gridrisk.equipment.breaker.life import AgeingLaw, future_rate, restored_part
from gridrisk.equipment.breaker.plain import BREAKER_ELEMENTS
from gridrisk.equipment.modes import Effect, FailureMode, Stage, fault_stages

_SHARES = ("share_internal_fault", "share_spurious_opening", "share_stuck")
_FOR_MODES = (*_SHARES, "repair_h", "spurious_h", "inspection_interval_years")
_FOR_AGEING = ("doubling_age_years", "ageing_exponent")
# How far rounded shares may add up to more or less than 1.
_ROUNDING_OF_SHARES = 0.025


class RatedBreaker(Equipment):
    """A breaker whose total failure rate is split by shares. Empty figures come from the catalogue."""

    elements: ClassVar[frozenset[str]] = BREAKER_ELEMENTS
    is_breaker: ClassVar[bool] = True

    repair_h: float | None = Field(None, gt=0, description="mean time from an internal fault to its repair")
    switching_h: float | None = Field(None, ge=0, description="time from that fault to its isolation")
    spurious_h: float | None = Field(None, gt=0, description="time to close it after a spurious opening")
    share_internal_fault: float | None = Field(None, ge=0, le=1, description="of all its failures")
    share_spurious_opening: float | None = Field(None, ge=0, le=1, description="of all its failures")
    share_stuck: float | None = Field(None, ge=0, le=1, description="failures hidden until a test or a fault")
    inspection_interval_years: float | None = Field(None, gt=0, le=50, description="between trip tests")
    stuck_probability: float | None = Field(None, ge=0, le=1, description="today's, if known from records")
    doubling_age_years: float | None = Field(None, ge=1, description="age at which the rate has doubled")
    ageing_exponent: float | None = Field(None, gt=0, le=10, description="power of age in the ageing law")
    new_failure_rate_per_year: float | None = Field(
        None, ge=0, description="rate of a replacement of another design; by default a new one's of this kind"
    )

    @model_validator(mode="after")
    def _whole_shares(self) -> Self:
        """Refuse shares of the failure rate that are given only in part, or do not add up to 1."""
        if problems := share_problems({name: getattr(self, name) for name in _SHARES}):
            raise InputError(problems)
        return self

    def _figures(self, names: tuple[str, ...], assumed: list[str]) -> list[float]:
        """Return the row's value of each of these fields, or else the catalogue's, whose name is added to `assumed`."""
        given, catalogue = self.__dict__, kind_figures(self.kind)
        assumed += [name for name in names if given[name] is None]
        return [catalogue[name] if given[name] is None else given[name] for name in names]

    def _ageing_law(self, assumed: list[str]) -> AgeingLaw:
        """Return the ageing law, and add the figures that it takes from the catalogue to `assumed`."""
        return AgeingLaw(*self._figures(_FOR_AGEING, assumed))

    @property
    def _new_rate_per_year(self) -> float:
        """The rate of a replacement on its first day."""
        given = self.new_failure_rate_per_year
        return kind_figures(self.kind)["new_rate_per_year"] if given is None else given

    def _future_rate(
        self, service: Service, rate_today: float, age_years: float, assumed: list[str], by_age: bool = False
    ) -> float:
        """Return today's rate, scaled by the ageing law and by the work that `service` describes."""
        if not (service.years_ahead or restored_part(service)):
            return rate_today
        law = self._ageing_law(assumed)
        return future_rate(rate_today, age_years, law, self._new_rate_per_year, service, by_age)

    def _condition(
        self,
        service: Service,
        rate_today: float,
        rate: float,
        *,
        reason: str,
        assumed: list[str],
        warnings: list[str],
        wear: float | None = None,
        details: Mapping[str, float | str] | None = None,
    ) -> Condition:
        """Return the condition with this total `rate`, split into its modes."""
        catalogue, part = kind_figures(self.kind), restored_part(service)
        if part:
            reason = "replaced" if part >= 1 else f"overhauled; before that: {reason}"
        internal, spurious, stuck, repair_h, spurious_h, interval = self._figures(_FOR_MODES, assumed)
        per_share = rate / (internal + spurious + stuck)
        internal, spurious = internal * per_share, spurious * per_share
        hidden = max(0.0, rate - (internal + spurious)) if stuck else 0.0  # so that the sum is the rate
        stuck_probability = _mean_unavailability(hidden * interval)
        if self.stuck_probability is not None:
            recorded = min(1.0, self.stuck_probability * (rate / rate_today if rate_today else 1.0))
            if part >= 1:  # a new unit leaves its forerunner's record behind, unless that was better
                recorded = min(stuck_probability, self.stuck_probability)
            stuck_probability = recorded
        switching_h = service.switching_h if self.switching_h is None else self.switching_h
        faulted, opened = _stages(switching_h, repair_h, spurious_h)
        return Condition(
            (
                FailureMode("internal_fault", internal, faulted),
                FailureMode("spurious_opening", spurious, opened),
            ),
            stuck_probability=stuck_probability,
            hidden_rate_per_year=hidden,
            wear=wear,
            reason=reason,
            assumed=tuple(dict.fromkeys(assumed)),
            warnings=tuple(warnings),
            details={**(details or {}), "catalogue_cost": catalogue["cost"]},
        )


def share_problems(shares: Mapping[str, float | None], advice: str = "") -> list[Problem]:
    """Return the problems with some shares, which must be given all or not at all, and add up to 1 but for rounding."""
    given = [share for share in shares.values() if share is not None]
    if given and len(given) < len(shares):
        remedy = f"Give all of {', '.join(shares)}, or none"
        return [Problem("the value is missing", remedy, column=n) for n, s in shares.items() if s is None]
    if given and abs(sum(given) - 1) > _ROUNDING_OF_SHARES:
        found = f"{', '.join(shares)} add up to {sum(given):g}"
        return [Problem(found, "Make them add up to 1" + advice, column=next(iter(shares)))]
    return []


def _mean_unavailability(failures_per_interval: float) -> float:
    """Return the chance that a hidden failure is present at a random time between two tests, which mend it."""
    x = failures_per_interval
    return x / 2 if x < 1e-6 else 1 + math.expm1(-x) / x


@lru_cache(maxsize=1024)
def _stages(switching_h: float, repair_h: float, spurious_h: float) -> tuple[tuple[Stage, ...], ...]:
    """Return the stages of an internal fault, and those of a spurious opening."""
    return fault_stages(switching_h, repair_h), (Stage(spurious_h, Effect.OPEN),)
