"""The [records] section."""

from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, field_validator

from gridrisk.settings.section import Section
from gridrisk.settings.uncertainty import MAX_ERROR_FACTOR

CauseClass = Literal["condition", "external", "unknown", "derating", "momentary", "planned"]


class RecordSettings(Section):
    """An outage log, and how its rows are to be counted."""

    outage_log: Path = Field(description="a table with asset, start, end and cause")
    observed_from: date = Field(description="the first day that the log covers")
    observed_to: date | None = Field(None, description="the last; by default the day before as_of")
    where: dict[str, tuple[str, ...]] = Field(
        default_factory=dict, description="your column = the value, or values, of the rows to keep"
    )
    causes: dict[str, CauseClass] = Field(
        default_factory=dict, description="your cause = how it counts, whatever its words suggest"
    )
    planned_causes: tuple[str, ...] = Field(
        (), description="your further causes that are no failure of the asset"
    )
    covers: tuple[str, ...] | None = Field(
        None, description='plant that the log covers though it has no failure of it, or "all"'
    )
    joint_within_minutes: float = Field(
        1.0, ge=0, le=60, description="trips that start at most so far apart are simultaneous"
    )
    within_type_factor: float = Field(
        2.0,
        ge=1,
        le=MAX_ERROR_FACTOR,
        description="error factor between assets of one type; 1 pools them fully",
    )

    @field_validator("where", mode="before")
    @classmethod
    def _values_as_text(cls, where: Any) -> Any:
        """Read `where` as a tuple of texts for each column."""
        if not isinstance(where, Mapping):
            raise ValueError('Write it as { OutageType = "Auto" }')
        return {
            column: tuple(map(str, values if isinstance(values, list | tuple) else [values]))
            for column, values in where.items()
        }

    @field_validator("covers", mode="before")
    @classmethod
    def _one_as_list(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str) else value
