"""Failure modes: the only thing that equipment tells the grid."""

import math
from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache
from typing import Literal, get_args

# Far beyond real use. Outside them, probabilities overflow, or a simulated year does not end. Chosen by judgement.
MAX_RATE_PER_YEAR, LONGEST_OUTAGE_H = 100_000, 10_000_000
_MIN_RATE_PER_YEAR, _SHORTEST_H = 1e-100, 1e-9

Origin = Literal["condition", "external", "joint"]
_ORIGINS = get_args(Origin)

PLANNED_MODE = "planned"  # the name of the mode that takes plant out for work, which no weather affects


class Effect(StrEnum):
    """The loss during a stage, relative to the element that the equipment sits on."""

    TRIP = "trip"  # protection clears a fault: the whole protection zone is lost
    TEMPORARY = "temporary"  # a fault that tripping clears: as TRIP, but a recloser cuts the stage short
    OUT = "out"  # the element is isolated for repair, and operators have switched around it
    OPEN = "open"  # the element carries nothing, and nothing else changes
    DERATE = "derate"  # `lost_fraction` of the element is lost
    TAP_LOCKED = "tap_locked"  # the transformer works, but cannot regulate


@dataclass(frozen=True)
class Stage:
    """A span of an outage, with its mean duration.

    `lost_fraction` counts in DERATE, and in a TRIP whose zone is the element alone, as for one of several circuits.
    """

    duration_h: float
    effect: Effect = Effect.OUT
    lost_fraction: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "effect", Effect(self.effect))
        if not 0 < self.duration_h < math.inf:
            raise ValueError(f"a stage must last a positive, finite time, not {self.duration_h} h")
        if not 0 < self.lost_fraction <= 1:
            raise ValueError(f"lost_fraction must be above 0 and at most 1, not {self.lost_fraction}")


@dataclass(frozen=True)
class FailureMode:
    """One way to fail. The rate counts failures per 8760 h in service.

    `also` names further elements, as (table, index), that share every stage. The table
    "substation" stands for all buses joined to that bus by switches and transformers.

    `origin` says what causes it: the device's own "condition", something "external" that no work
    removes, or a "joint" cause that strikes several elements. An outage log updates each apart.
    """

    name: str
    rate_per_year: float
    stages: tuple[Stage, ...]
    also: tuple[tuple[str, int], ...] = ()
    origin: Origin = "condition"

    def __post_init__(self) -> None:
        object.__setattr__(self, "stages", tuple(self.stages))
        if self.origin not in _ORIGINS:
            raise ValueError(f"an origin must be one of {', '.join(_ORIGINS)}, not {self.origin!r}")
        if not 0 <= self.rate_per_year <= MAX_RATE_PER_YEAR:
            raise ValueError(
                f"a failure rate must be from 0 to {MAX_RATE_PER_YEAR:,} a year, not {self.rate_per_year:g}"
            )
        if self.rate_per_year < _MIN_RATE_PER_YEAR:
            object.__setattr__(self, "rate_per_year", 0.0)
        if (
            self.rate_per_year
            and not _SHORTEST_H <= sum(stage.duration_h for stage in self.stages) <= LONGEST_OUTAGE_H
        ):
            raise ValueError(f"an outage must last from {_SHORTEST_H:g} to {LONGEST_OUTAGE_H:,} hours")
        if not self.stages:
            raise ValueError(f"the failure mode {self.name!r} needs at least one stage")


@lru_cache(1024)
def fault_stages(switching_h: float, repair_h: float, lost_fraction: float = 1.0) -> tuple[Stage, ...]:
    """Return the stages of a short circuit: the zone trips, and is cut back to the faulty part.

    Both times count from the fault.
    """
    if switching_h >= repair_h:
        return (Stage(repair_h, Effect.TRIP, lost_fraction),)
    waiting = Stage(
        repair_h - switching_h, Effect.OUT if lost_fraction == 1 else Effect.DERATE, lost_fraction
    )
    return (Stage(switching_h, Effect.TRIP, lost_fraction), waiting) if switching_h > 0 else (waiting,)
