"""The [dependence] section, and the stocks of spares."""

from typing import Annotated, Literal

from pydantic import Field

from gridrisk.settings.section import Section

TYPICAL_PARALLEL_SHARE = 0.15  # of a parallel circuit's outages, those that are joint with its twin; assumed
Stock = Annotated[int, Field(ge=0, le=1000)]  # beyond it, the rule for a pool's cases overflows


class DependenceSettings(Section):
    """The share of parallel circuits' outages that are joint: the beta-factor model."""

    parallel_share: float = Field(
        ge=0, le=1, description="the share of each parallel circuit's outages that are joint with its twin"
    )
    elements: tuple[Literal["line", "trafo", "impedance", "dcline"], ...] = Field(
        ("line",), description="the tables whose elements count as circuits"
    )
