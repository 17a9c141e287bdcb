"""A tap changer whose thyristor modules wear with each switching cycle."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

from pydantic import Field, model_validator

from gridrisk.core.errors import InputError, Problem
from gridrisk.equipment.ageing import age_and_rate, law_of_row, work_is_done
from gridrisk.equipment.base import Condition, Equipment, Service
from gridrisk.equipment.entries import Entry, entry
from gridrisk.equipment.oltc.common import (
    CyclesPerYear,
    IsolationH,
    LockedH,
    TripRepairH,
    TripShare,
    duty,
    duty_warnings,
    tap_modes,
)
from gridrisk.equipment.oltc.design import ModuleDesign, module_chain
from gridrisk.equipment.oltc.transitions import chain_of_text, text_of_file
from gridrisk.lifetime.laws import LifeLaw
from gridrisk.lifetime.markov import MarkovChain

if TYPE_CHECKING:
    import pandas as pd

_DESIGN_FIELDS = tuple(field.name for field in fields(ModuleDesign))
_WEIBULL_FIELDS = ("weibull_shape", "weibull_scale_cycles")
# A unit less likely than this to have lasted gets a warning. A higher value catches more wrong counts, and more true
# ones. Chosen by judgement.
_RARE_SURVIVAL = 1e-3


class ThyristorOLTC(Equipment):
    """A thyristor on-load tap changer.

    It fails when any of its modules does. Empty fields come from the catalogue entry `type`.
    """

    kind: ClassVar[str] = "thyristor_oltc"
    regulates_voltage: ClassVar[bool] = True
    elements: ClassVar[frozenset[str]] = frozenset({"trafo", "trafo3w"})

    modules: int | None = Field(None, ge=1, le=1000, description="thyristor modules, all of them needed")
    branches: int | None = Field(None, ge=1, le=1000, description="parallel branches of a module (g)")
    spare_branches: int | None = Field(None, ge=0, le=100, description="of these, how many may be open (h)")
    series: int | None = Field(None, ge=1, le=1000, description="thyristors in series in a branch (q)")
    spare_series: int | None = Field(None, ge=0, le=100, description="of these, how many may be shorted (r)")
    antiparallel: bool | None = Field(None, description="each position is an antiparallel pair")
    k_voltage: float | None = Field(None, ge=0.1, le=20, description="hazard factor per short in the branch")
    k_current: float | None = Field(None, ge=0.1, le=20, description="hazard factor per open branch")
    k_open: float | None = Field(None, ge=0, le=1000, description="rate of opens / rate of shorts")
    transitions: str | None = Field(None, description='a chain of your own: "new>worn:4; worn>failed:2"')
    transitions_file: Path | None = Field(None, description="a table (from, to, rate) read into transitions")
    weibull_shape: float | None = Field(None, ge=0.1, le=50, description="of one thyristor's life to a short")
    weibull_scale_cycles: float | None = Field(None, gt=0, description="cycles by which 63 % have shorted")
    lognormal_sigma: float | None = Field(None, ge=0.01, le=5, description="standard deviation of ln(life)")
    lognormal_median_cycles: float | None = Field(None, gt=0, description="cycles by which half have shorted")
    burn_in_cycles: float | None = Field(None, ge=0, description="service cycles passed before assembly")
    cycles: float | None = Field(None, ge=0, description="operations since the modules were new")
    cycles_per_year: CyclesPerYear = None
    trip_share: TripShare = None
    repair_h: LockedH = None
    trip_repair_h: TripRepairH = None
    switching_h: IsolationH = None
    fixed_cost: float | None = Field(None, ge=0, description="cost of a replacement, less its thyristors")
    thyristor_cost: float | None = Field(None, ge=0, description="cost of one thyristor, fitted")

    @model_validator(mode="before")
    @classmethod
    def _read_transitions(cls, row: Any) -> Any:
        """Replace a row's `transitions_file` by its contents, so that a stored net does not depend on it."""
        if not isinstance(row, Mapping) or not isinstance(path := row.get("transitions_file"), str | Path):
            return row
        if row.get("transitions"):
            raise InputError(Problem("the chain is given twice", "Keep one", column="transitions_file"))
        return {**row, "transitions": text_of_file(Path(path)), "transitions_file": None}

    @model_validator(mode="after")
    def _can_be_solved(self) -> Self:
        """Refuse a row whose type, life law or Markov chain is wrong, with all problems."""
        problems: list[Problem] = []
        for check in (self._entry, self._law, self._chain):
            try:
                check()
            except InputError as error:
                problems += error.problems
        if problems:
            raise InputError(dict.fromkeys(problems))
        return self

    def _entry(self) -> Entry:
        return entry("tap_changers", self.type or "generic")

    def _figures(self) -> dict[str, Any]:
        """Return the fields by name, with the empty ones filled from the catalogue."""
        return self._entry().filling(vars(self))

    def _design(self) -> ModuleDesign:
        figures = self._figures()
        return ModuleDesign(**{name: figures[name] for name in _DESIGN_FIELDS if name in figures})

    def _chain(self) -> MarkovChain:
        """Return the Markov chain of one module: the user's own, or else that of its design."""
        return chain_of_text(self.transitions) if self.transitions else module_chain(self._design())

    def _law(self) -> LifeLaw:
        """Return the life law of one thyristor in cycles, after any burn-in."""
        is_lognormal = self.lognormal_sigma or self.lognormal_median_cycles
        law = law_of_row(vars(self) if is_lognormal else self._figures(), "cycles")
        assert law  # every catalogue entry has one
        return law.after_burn_in(self.burn_in_cycles or 0)

    def thyristors(self) -> int:
        """Return the number of thyristors in all modules."""
        return self._figures()["modules"] * self._design().thyristors

    def catalogue_cost(self) -> float:
        """Return the price of a replacement: the fixed cost plus that of its thyristors."""
        figures = self._figures()
        return float(figures["fixed_cost"] + figures["thyristor_cost"] * self.thyristors())

    def _exposure(self, cycles: float) -> float:
        """Return one thyristor's cumulative hazard after `cycles`, which is the chain's time."""
        if not cycles >= 0:
            raise InputError(f"a number of cycles cannot be {cycles}")
        return float(self._law().cumulative_hazard(cycles))

    def survival(self, cycles: float) -> float:
        """Return the probability that a new tap changer, with all its modules, lasts `cycles`."""
        return self._chain().survival_and_hazard(self._exposure(cycles))[0] ** self._figures()["modules"]

    def hazard_per_cycle(self, cycles: float) -> float:
        """Return the failures per cycle of a tap changer that has lasted `cycles`.

        It allows for the hidden loss of spares that is likely by then.
        """
        _, per_exposure = self._chain().survival_and_hazard(self._exposure(cycles))
        return self._figures()["modules"] * per_exposure * float(self._law().hazard(cycles))

    def mean_life_cycles(self) -> float:
        """Return the mean number of cycles from new until the first module fails."""
        return self._chain().mean_life(self._law(), self._figures()["modules"])

    def state_probabilities(self, cycles: Sequence[float]) -> "pd.DataFrame":
        """Return the probabilities of one module's states.

        There is a row for each number of cycles, and a column for each state, the failed one last.
        """
        import pandas as pd

        chain = self._chain()
        probabilities = chain.probabilities([self._exposure(count) for count in cycles])
        return pd.DataFrame(probabilities, pd.Index(cycles, name="cycles"), chain.states)

    def _redesigned(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """Return the changed cells. Spare branches and thyristors come on top of those that must work."""
        figures, cells = self._figures(), dict(changes)
        for total, spare in (("branches", "spare_branches"), ("series", "spare_series")):
            if isinstance(changes.get(spare), int):
                cells.setdefault(total, figures[total] - figures[spare] + changes[spare])
        return cells

    def _cycles_and_rate(
        self, done: float | None, per_year: float, service: Service
    ) -> tuple[float | None, float]:
        """Return the cycles done by `years_ahead`, or None if unknown, and the failures a year then."""

        def rate_at(years: float) -> float:
            if years < 1:  # the hazard starts at zero or at infinity, so the first year has its mean
                return max(-math.log(self.survival(per_year) or math.ulp(0)), 0.0)
            return self.hazard_per_cycle(years * per_year) * per_year

        if not per_year:
            return done and done * (1 - service.restored * work_is_done(service)), 0.0
        if done is not None:
            years, rate = age_and_rate(done / per_year, service, rate_at)
            return years * per_year, rate
        long_run = per_year / self.mean_life_cycles()
        if work_is_done(service) and service.restored >= 1:
            years = service.years_ahead - service.restored_after_years
            return years * per_year, min(long_run, rate_at(years))
        return None, long_run

    def condition(self, service: Service) -> Condition:
        figures = self._figures()
        done, per_year = duty(self, figures, service)
        cycles, rate = self._cycles_and_rate(done, per_year, service)
        modes = tap_modes(rate, figures, service)
        mean_life = self.mean_life_cycles()
        details = {"mean_life_cycles": mean_life, "catalogue_cost": self.catalogue_cost()}
        assumed = self._assumed(per_year)
        if cycles is None:
            warning = "neither cycles nor commissioned is given, so the rate is the mean over a whole life"
            reason = f"age unknown; a mean life of {mean_life:,.0f} cycles at {per_year:,.0f} a year"
            return Condition(modes, reason=reason, assumed=assumed, warnings=(warning,), details=details)
        survival = self.survival(cycles)
        warnings = duty_warnings(self, figures, service)
        if self.survival(done or 0) < _RARE_SURVIVAL:
            warnings.append(
                f"under 1 in 1,000 would last {done:,.0f} cycles; count from the modules' last renewal"
            )
        return Condition(
            modes,
            wear=min(1.0, cycles / mean_life),
            reason=f"{cycles:,.0f} cycles done, of a mean life of {mean_life:,.0f}; {per_year:,.0f} a year",
            assumed=assumed,
            warnings=tuple(warnings),
            details={"survival": survival, **details},
        )

    def _assumed(self, per_year: float) -> tuple[str, ...]:
        """Return the names of the assumed figures that bear on this unit's risk."""
        unused = {"fixed_cost", "thyristor_cost"}  # they do not bear on risk
        if self.transitions:
            unused.update(_DESIGN_FIELDS)
        if self.lognormal_sigma:
            unused.update(_WEIBULL_FIELDS)
        if per_year != self._entry().figures["cycles_per_year"]:
            unused.add("cycles_per_year")
        assumed = tuple(name for name in self._entry().assumed_in(vars(self)) if name not in unused)
        return (*assumed, "cycles") if self.cycles is None else assumed
