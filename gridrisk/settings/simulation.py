"""The [simulation] and [weather] sections."""

from typing import Literal

from pydantic import Field

from gridrisk.settings.section import Section

MOST_SAMPLES = 10**12


class SimulationSettings(Section):
    method: Literal["sampling", "sequential"] = Field(
        "sampling", description="sequential simulates whole years: for storage, maintenance and weather"
    )
    variance_reduction: Literal["auto", "none"] = Field("auto", description="none samples plainly")
    seed: int = Field(1, ge=0, description="the same seed gives the same numbers")
    rel_error: float = Field(0.01, gt=0, lt=1, description="stop at this standard error / EENS")
    samples: int | None = Field(
        None, ge=2, le=MOST_SAMPLES, description="run exactly this many states, or years, instead"
    )
    max_samples: int | None = Field(
        None,
        ge=2,
        le=MOST_SAMPLES,
        description="stop here if rel_error is not reached; by default set by the grid's size",
    )
    max_minutes: float | None = Field(
        None, gt=0, description="the time for a study, with all its phases, from when its inputs are read"
    )
    all_contingencies: bool = Field(False, description="solve the whole N-1 list, however long that takes")
    risk_level: float = Field(0.95, gt=0, lt=1, description="level of VaR and CVaR (sequential)")


class WeatherSettings(Section):
    periods_per_year: float = Field(ge=1e-6, le=10_000, description="adverse-weather periods a year")
    duration_h: float = Field(ge=0.01, le=8760, description="their mean duration")
    rate_factor: float = Field(
        ge=1, le=1e6, description="failure rate in adverse weather / in normal weather"
    )
    elements: tuple[str, ...] = Field(("line",), description="the tables whose elements are exposed")
