"""The [plan] section."""

from numbers import Real
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from gridrisk.settings.section import Section

# The longest horizon. A longer one takes more time and memory, for years that discounting makes slight. Chosen by
# judgement.
MAX_YEARS = 60


class PlanSettings(Section):
    """The budget, horizon and discount rate of plans and appraisals."""

    budget: tuple[Annotated[float, Field(ge=0)], ...] | None = Field(
        None,
        min_length=1,
        max_length=MAX_YEARS,
        description="money for each year of spending: one amount, or a list with one for each year",
    )
    objective: Literal["risk", "value"] | None = Field(
        None,
        description="most risk removed, or most net present value; by default risk with a budget, else value",
    )
    years: int | None = Field(
        None,
        ge=1,
        le=MAX_YEARS,
        description="years of spending; by default one for each amount in budget, or else the horizon",
    )
    horizon_years: int | None = Field(
        None,
        ge=1,
        le=MAX_YEARS,
        description="years whose risk counts; by default until ten years after the last work, or else 20",
    )
    discount_percent_per_year: float = Field(5.0, ge=0, le=100, description="real rate, on risk and on costs")
    overhaul_restores: float = Field(
        0.5, gt=0, lt=1, description="the part of an asset's spent life that an overhaul gives back"
    )

    @field_validator("budget", mode="before")
    @classmethod
    def _one_amount(cls, value: Any) -> Any:
        """Read a single amount as a list of one."""
        return (value,) if isinstance(value, Real | str) else value
