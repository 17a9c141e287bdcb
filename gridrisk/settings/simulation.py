"""The [simulation] and [weather] sections."""

from typing import Any, Literal

from pydantic import Field, field_validator

from gridrisk.settings.listed import listed
from gridrisk.settings.section import Section

# A guard against slips, far beyond what a run can draw. It and the cap on kinds of weather are chosen by judgement.
MAX_SAMPLES = 10**12
USUAL_ELEMENTS = ("line",)
_MAX_KINDS = 16  # time and memory grow with the kinds that reach the same assets


class SimulationSettings(Section):
    """The method of simulation, its seed, and when it stops."""

    method: Literal["sampling", "sequential"] = Field(
        "sampling", description="sequential simulates whole years: for storage and maintenance"
    )
    variance_reduction: Literal["auto", "none"] = Field("auto", description="none samples plainly")
    seed: int = Field(1, ge=0, description="the same seed gives the same numbers")
    rel_error: float = Field(0.01, gt=0, lt=1, description="stop at this standard error / EENS")
    samples: int | None = Field(
        None, ge=2, le=MAX_SAMPLES, description="run exactly this many states, or years, instead"
    )
    max_samples: int | None = Field(
        None,
        ge=2,
        le=MAX_SAMPLES,
        description="stop here if rel_error is not reached; by default set by the grid's size",
    )
    max_minutes: float | None = Field(
        None, gt=0, description="the time for a study, with all its phases, from when its inputs are read"
    )
    all_contingencies: bool = Field(False, description="solve the whole N-1 list, however long that takes")
    risk_level: float = Field(0.95, gt=0, lt=1, description="level of VaR and CVaR (sequential)")


class WeatherSettings(Section):
    """One kind of adverse weather. Kinds come independently of each other."""

    periods_per_year: float = Field(ge=1e-6, le=10_000, description="adverse-weather periods a year")
    duration_h: float = Field(ge=0.01, le=8760, description="their mean duration")
    rate_factor: float = Field(
        ge=1, le=1e6, description="failure rate in adverse weather / in normal weather"
    )
    elements: tuple[str, ...] = Field(USUAL_ELEMENTS, description="the tables whose elements are exposed")
    name: str = Field("adverse", min_length=1, description="how the tables call it")
    repair_factor: float = Field(1, ge=1, le=1000, description="on the length of an outage that begins in it")
    areas: tuple[str, ...] = Field((), description="only elements with an end in one of these are exposed")
    assets: tuple[str, ...] = Field(
        (), description="ids that are exposed; alone, unless areas or other tables are given"
    )
    cables: bool = Field(False, description="underground cables are exposed too")
    breakers: bool = Field(False, description="breakers on the ends of exposed elements are exposed too")

    @field_validator("name")
    @classmethod
    def _not_normal(cls, value: str) -> str:
        if value.strip().casefold() == "normal":
            raise ValueError("Give another name: this is that of all other weather")
        return value

    @field_validator("areas", "assets", mode="before")
    @classmethod
    def _as_texts(cls, value: Any) -> Any:
        return tuple(map(str, value)) if isinstance(value, list | tuple) else value


def read_weather(value: Any) -> WeatherSettings | tuple[WeatherSettings, ...] | None:
    """Return the validated [weather] section, a tuple for several, or None. Raise `ValueError` if one is wrong."""
    if not isinstance(value, list | tuple):
        return None if value is None else WeatherSettings.model_validate(value)
    kinds = listed(WeatherSettings, value)
    if len({kind.name for kind in kinds}) < len(kinds):
        raise ValueError("Give each kind of weather a name of its own")
    if len(kinds) > _MAX_KINDS:
        raise ValueError(f"Give at most {_MAX_KINDS} kinds of weather")
    return kinds or None


def weather_kinds(
    weather: WeatherSettings | tuple[WeatherSettings, ...] | None,
) -> tuple[WeatherSettings, ...]:
    """Return the kinds of weather, however many a study has."""
    return weather if isinstance(weather, tuple) else () if weather is None else (weather,)
