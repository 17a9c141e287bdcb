"""The [[energy_limit]] tables."""

from typing import Literal, Self

from pydantic import Field, NonNegativeFloat, model_validator

from gridrisk.settings.section import Section


class EnergyLimit(Section):
    """A limit on one unit's energy or running hours: a reservoir, or an allowance for each period."""

    unit: str = Field(description='a gen, sgen or ext_grid: its name, or as "gen:3"')
    reservoir_mwh: float | None = Field(None, gt=0, description="the most that its reservoir holds")
    initial_mwh: float | None = Field(
        None, ge=0, description="what it holds as the year begins; by default, all"
    )
    inflow_mw: float = Field(0.0, ge=0, description="a steady inflow")
    inflow_from_profile: bool = Field(False, description="its series is the inflow, and max_p_mw its power")
    period: Literal["day", "week", "month", "year"] | None = Field(
        None, description="for a budget, or for hours; what is left at its end is lost"
    )
    budget_mwh: NonNegativeFloat | tuple[NonNegativeFloat, ...] | None = Field(
        None, description="energy for each period, besides its inflow: one figure, or one for each month"
    )
    hours: float | None = Field(None, gt=0, description="the most that it runs in each period")

    @property
    def has_budget(self) -> bool:
        """Whether the unit has a limited energy for each period, given outright or as an inflow."""
        has_inflow = self.inflow_from_profile or self.inflow_mw > 0
        return self.budget_mwh is not None or (has_inflow and self.period is not None)

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        """Refuse keys that do not describe exactly one reservoir, or one allowance for each period."""
        if isinstance(self.budget_mwh, tuple) and len(self.budget_mwh) != 12:
            raise ValueError("Give one budget_mwh, or twelve from January on")
        if self.inflow_from_profile and self.inflow_mw:
            raise ValueError("Give either inflow_mw or inflow_from_profile")
        if self.reservoir_mwh is not None:
            if self.period or self.budget_mwh is not None or self.hours:
                raise ValueError("Give either a reservoir, or a period with its budget or hours")
            if (self.initial_mwh or 0) > self.reservoir_mwh:
                raise ValueError("Give an initial_mwh of at most reservoir_mwh")
        elif not self.period or not (self.has_budget or self.hours) or self.initial_mwh is not None:
            raise ValueError("Give reservoir_mwh, or a period with budget_mwh, an inflow or hours")
        return self
