"""The [load] section."""

import math
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from gridrisk.settings.section import Section

_Percent = Annotated[float, Field(gt=-100, le=100)]
Growth = _Percent | Annotated[tuple[_Percent, ...], Field(min_length=1)]


def growth_factor(percent_per_year: float | tuple[float, ...], years_ahead: float) -> float:
    """Return the factor on load after `years_ahead`. A tuple has a rate for each year, and its last goes on."""
    *first, last = percent_per_year if isinstance(percent_per_year, tuple) else (percent_per_year,)
    early = math.prod((1 + rate / 100) ** min(max(years_ahead - n, 0), 1) for n, rate in enumerate(first))
    return early * (1 + last / 100) ** max(years_ahead - len(first), 0)


class LoadSettings(Section):
    """The load's profile, its uncertainty and its growth."""

    profile: Path | tuple[Path, ...] | None = Field(
        None,
        description="one or more years of load, in a file or a list of files; absent: the net's loads all year",
    )
    from_net: bool = Field(False, description="use the net's ConstControl controllers or SimBench profiles")
    unit: Literal["factor", "mw", "kw"] | None = Field(
        None, description="unit of the profile's columns whose names give none"
    )
    step_minutes: Literal[1, 5, 10, 15, 20, 30, 60] | None = Field(
        None, description="time between the rows of a profile that has no timestamps"
    )
    fill_missing_hours: int = Field(
        0, ge=0, le=240, description="so many missing hours of a series are filled in, with a warning"
    )
    switch_on_profiled: bool = Field(False, description="put in service each element that has a series")
    cap_at_max_p_mw: bool = Field(
        False, description="a unit gives at most its max_p_mw, whatever its series in MW"
    )
    year_weights: dict[str, PositiveFloat] = Field(
        default_factory=dict, description="weather year = its weight; absent: all count alike"
    )
    uncertainty_percent: float = Field(
        0.0, ge=0, le=33, description="standard deviation of the error in the forecast of all load"
    )
    growth_percent_per_year: Growth = Field(
        0.0, description="in outlooks, plans and appraisals: one rate, or a list by year whose last goes on"
    )
    area_growth_percent_per_year: dict[str, Growth] = Field(
        default_factory=dict, description="an area = its own growth, in the same form"
    )

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.profile and self.from_net:
            raise ValueError("Give either profile or from_net")
        return self
