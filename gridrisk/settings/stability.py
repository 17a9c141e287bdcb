"""The [stability] section."""

from pathlib import Path
from typing import Self

from pydantic import Field, PositiveFloat, model_validator

from gridrisk.settings.section import Section

# How far rounded shares may add up to more or less than 1.
_ROUNDING_OF_SHARES = 0.005


class StabilitySettings(Section):
    """The machines, faults and clearing times of a transient stability study."""

    machines: Path | None = Field(None, description="the machine table; absent: catalogue values")
    cost_per_event: float | None = Field(
        None, ge=0, description="cost of one loss of synchronism; with it, instability joins costs and plans"
    )
    horizon_years: float = Field(1.0, gt=0, le=100, description="span of instability_probability")
    outlook_years: int = Field(10, ge=0, le=100, description="length of the outlook")
    clearing_s: float = Field(0.1, gt=0, le=5, description="mean time to clear a fault (assumed)")
    backup_clearing_s: float = Field(
        0.25, gt=0, le=10, description="the same with a stuck breaker, from the start of the fault (assumed)"
    )
    clearing_cv: float = Field(
        0.1,
        ge=0,
        le=1,
        description="standard deviation / mean of clearing time and of backup delay (assumed)",
    )
    share_three_phase: float = Field(0.05, ge=0, le=1, description="of all faults (assumed)")
    share_two_phase_earth: float = Field(0.10, ge=0, le=1, description="of all faults (assumed)")
    share_two_phase: float = Field(0.15, ge=0, le=1, description="of all faults (assumed)")
    share_single_phase: float = Field(0.70, ge=0, le=1, description="of all faults (assumed)")
    negative_sequence_ratio: float = Field(1.0, gt=0, description="Z2 / Z1, seen from a fault (assumed)")
    zero_sequence_ratio: float = Field(1.0, gt=0, description="Z0 / Z1, seen from a fault (assumed)")
    load_levels: int = Field(8, ge=1, le=100, description="bands into which the load profile is cut")
    load_factors: tuple[PositiveFloat, ...] | None = Field(
        None,
        min_length=1,
        max_length=100,
        description="equally likely factors on load, in place of the profile",
    )
    simulated_s: float = Field(3.0, ge=0.5, le=60, description="time simulated after a fault is cleared")
    angle_limit_degrees: float = Field(
        180.0, ge=90, le=720, description="two machines that have moved this far apart have lost synchronism"
    )
    longest_clearing_s: float = Field(1.0, gt=0, le=10, description="critical times are sought up to this")

    @property
    def fault_shares(self) -> dict[str, float]:
        """The share of each type of fault, the most severe first."""
        return {
            "three-phase": self.share_three_phase,
            "two-phase-to-earth": self.share_two_phase_earth,
            "two-phase": self.share_two_phase,
            "single-phase": self.share_single_phase,
        }

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        """Refuse fault shares that do not add up to 1, and backup clearing that is faster than the main one."""
        wrong = []
        if abs((total := sum(self.fault_shares.values())) - 1) > _ROUNDING_OF_SHARES:
            wrong.append(
                f"The four share_ keys add up to {total:g}: give all four, and make them add up to 1"
            )
        if self.backup_clearing_s < self.clearing_s:
            wrong.append(
                f"backup_clearing_s ({self.backup_clearing_s:g}) must be at least clearing_s ({self.clearing_s:g})"
            )
        if wrong:
            raise ValueError(". ".join(wrong))
        return self
