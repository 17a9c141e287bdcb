"""The [cost] section."""

from itertools import pairwise

from pydantic import Field, field_validator

from gridrisk.settings.section import Section

DamageCurve = tuple[tuple[float, float], ...]


class CostSettings(Section):
    voll_per_mwh: float | None = Field(None, ge=0, description="value of lost load, for loads with none")
    damage_per_kw: dict[str, DamageCurve] = Field(
        default_factory=dict,
        description="[duration in h, cost per kW] points, for each `sector` of net.load or for `default`",
    )
    currency: str = Field("", description="label for money in reports")

    @field_validator("damage_per_kw")
    @classmethod
    def _curves_rise(cls, curves: dict[str, DamageCurve]) -> dict[str, DamageCurve]:
        for sector, points in curves.items():
            if not points or any(b[0] <= a[0] or b[1] < a[1] for a, b in pairwise(((0.0, 0.0), *points))):
                raise ValueError(
                    f"In {sector!r}, durations must be positive and rise, and costs must not fall"
                )
        return curves
