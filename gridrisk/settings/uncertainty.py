"""The [uncertainty] and [records] sections."""

from datetime import date
from pathlib import Path

from pydantic import Field

from gridrisk.settings.section import Section

MOST_ERROR_FACTOR = 30


class UncertaintySettings(Section):
    """Each is an assumed error factor: the 95th percentile over the median. 1 takes the figures as exact."""

    catalogue_rate_factor: float = Field(
        3.0, ge=1, le=MOST_ERROR_FACTOR, description="error factor of rates from a catalogue or a model"
    )
    catalogue_repair_factor: float = Field(
        2.0, ge=1, le=MOST_ERROR_FACTOR, description="the same, of their repair times"
    )
    breaker_share_factor: float = Field(
        2.0, ge=1, le=MOST_ERROR_FACTOR, description="the same, of each assumed share of a breaker's failures"
    )


class RecordSettings(Section):
    outage_log: Path = Field(description="a table with asset, start, end and cause")
    observed_from: date = Field(description="the first day that the log covers")
    observed_to: date | None = Field(None, description="the last; by default the day before as_of")
    planned_causes: tuple[str, ...] = Field(
        (), description="your further causes that are no failure of the asset"
    )
    within_type_factor: float = Field(
        2.0,
        ge=1,
        le=MOST_ERROR_FACTOR,
        description="error factor between assets of one type; 1 pools them fully",
    )
