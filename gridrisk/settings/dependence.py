"""The [dependence] section."""

from typing import Literal

from pydantic import Field

from gridrisk.settings.section import Section

TYPICAL_PARALLEL_SHARE = 0.15  # assumed


class DependenceSettings(Section):
    """How often parallel circuits fail together: the beta-factor model."""

    parallel_share: float = Field(
        ge=0, le=1, description="the share of each parallel circuit's outages that are joint with its twin"
    )
    elements: tuple[Literal["line", "trafo", "impedance", "dcline"], ...] = Field(
        ("line",), description="the tables whose elements count as circuits"
    )
