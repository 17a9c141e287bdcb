"""HVDC thyristor valves: from a block diagram of one valve block to the failure rate of a converter unit.

After Alekseev and others, on the new valves of the Vyborg back-to-back link.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from gridrisk.core.errors import InputError, Problem
from gridrisk.core.units import HOURS_PER_YEAR
from gridrisk.equipment.ageing import work_is_done
from gridrisk.equipment.base import LONGEST_MAINTENANCE_H, Condition, Equipment, Service
from gridrisk.equipment.entries import Entry, entry
from gridrisk.equipment.modes import Effect, FailureMode, Stage
from gridrisk.lifetime.blocks import Block, Group, Part

_PER_MILLION, _VALVES_PER_BLOCK = 1e-6, 2
_OUTAGE_BY_THE_YEAR = (
    "maintenance_h_per_year counts in every year, whatever maintenance_interval_years is. For an outage that follows "
    "the interval, give maintenance_h in its place"
)


class HVDCValve(Equipment):
    """The valves of a link, in `units` converter units that share its rating. A unit needs all its blocks.
    Empty fields come from the catalogue entry `type`."""

    kind: ClassVar[str] = "hvdc_valve"
    elements: ClassVar[frozenset[str]] = frozenset({"dcline", "vsc", "vsc_stacked", "vsc_bipolar"})

    cells: int | None = Field(None, ge=1, le=1000, description="thyristor cells in a valve, spares included")
    spare_cells: int | None = Field(None, ge=0, le=100, description="of these, how many may fail")
    blocks: int | None = Field(None, ge=1, le=1000, description="valve blocks, of two valves, in a unit")
    units: int | None = Field(None, ge=1, le=1000, description="converter units that share the rating")
    method: Literal["equivalent", "exact"] = Field(
        "equivalent", description="equivalent gives each redundant group a constant rate, as in the paper"
    )
    maintenance_interval_years: float | None = Field(
        None, ge=0.001, description="time between outages at which failed cells are replaced"
    )
    maintenance_h: float | None = Field(None, ge=0, description="the length of one such outage, for one unit")
    maintenance_cost: float | None = Field(
        None, ge=0, description="the bill for one such outage, for one unit"
    )
    cell_rate_per_million_h: float | None = Field(
        None, ge=1e-6, le=1e4, description="of a whole cell, in place of the diagram of its parts"
    )
    leak_rate_per_million_h: float | None = Field(None, ge=0, le=1e4, description="coolant leaks, per block")
    repair_h: float | None = Field(None, gt=0, description="mean time for which a failed unit is out")
    block_cost: float | None = Field(None, ge=0, description="cost of replacing one block")
    cell_cost: float | None = Field(None, ge=0, description="of that, the part for one cell")

    @model_validator(mode="after")
    def _some_cells_work(self) -> Self:
        cells, spare = (self._figures()[name] for name in ("cells", "spare_cells"))
        if spare >= cells:
            found = f"{spare} spare of {cells} leaves no cell to work"
            raise InputError(Problem(found, "Give a spare_cells below cells", column="spare_cells"))
        return self

    @model_validator(mode="after")
    def _outage_fits(self) -> Self:
        """Refuse a maintenance outage that is given twice, or that fills its whole interval."""
        if self.maintenance_h is not None and self.maintenance_h_per_year is not None:
            remedy = "Give maintenance_h or maintenance_h_per_year"
            raise InputError(Problem("the outage is given twice", remedy, column="maintenance_h"))
        if self.planned_h_per_year >= LONGEST_MAINTENANCE_H:
            found, remedy = "the outage is as long as the interval", "Lengthen it, or shorten maintenance_h"
            raise InputError(Problem(found, remedy, column="maintenance_interval_years"))
        return self

    @property
    def _interval_years(self) -> float:
        """The time between maintenance outages: a year, if an outage is given without one; infinite if neither is."""
        is_maintained = self.maintenance_h_per_year or self.maintenance_h is not None or self.maintenance_cost
        return self.maintenance_interval_years or (1.0 if is_maintained else math.inf)

    @property
    def planned_h_per_year(self) -> float:
        """The hours a year of maintenance for each unit: as given, or one outage's length over the interval."""
        if self.maintenance_h_per_year is not None:
            return self.maintenance_h_per_year
        return float(self._figures()["maintenance_h"] / self._interval_years)

    def _block_cost(self) -> float:
        """Return the price of one valve block: as given, or else that of a bare block plus its cells."""
        figures = self._figures()
        by_cells = figures["bare_block_cost"] + _VALVES_PER_BLOCK * figures["cells"] * figures["cell_cost"]
        return float(figures.get("block_cost", by_cells))

    def _redesigned(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """Return the changed fleet columns, together with those that must change with them.

        Spare cells come on top of those that must work, a block's price follows, and an outage keeps its length.
        """
        figures, cells = self._figures(), dict(changes)
        if isinstance(spare := changes.get("spare_cells"), int):
            cells.setdefault("cells", figures["cells"] - figures["spare_cells"] + spare)
        if self.block_cost is not None and isinstance(cells.get("cells"), int):
            more = _VALVES_PER_BLOCK * (cells["cells"] - figures["cells"]) * figures["cell_cost"]
            cells.setdefault("block_cost", self.block_cost + more)
        if "maintenance_h_per_year" in changes:
            cells.setdefault("maintenance_h", None)
        elif self.maintenance_h_per_year is not None:
            outage_h = self.maintenance_h_per_year and self.maintenance_h_per_year * self._interval_years
            if outage_h or {"maintenance_h", "maintenance_interval_years"} & set(changes):
                cells = {"maintenance_h": outage_h, "maintenance_h_per_year": None} | cells
        return cells

    def _entry(self) -> Entry:
        return entry("hvdc_valves", self.type or "vyborg")

    def _figures(self) -> dict[str, Any]:
        """Return the fields by name, with the empty ones filled from the catalogue."""
        return self._entry().filling(vars(self))

    def diagram(self) -> Group:
        """Return the reliability block diagram of one valve block, with rates per hour and no group simplified."""
        figures = self._figures()
        nodes = dict(figures["diagram"])
        if self.cell_rate_per_million_h:
            nodes["cell"] = {"rate": self.cell_rate_per_million_h, "count": "cells"}
        return _group("block", nodes, figures)

    def contributions(self) -> dict[str, float]:
        """Return the failures a year of one converter unit by their cause, largest first."""
        interval_h = self._interval_years * HOURS_PER_YEAR
        per_unit_year = self._figures()["blocks"] * HOURS_PER_YEAR
        causes = _block_causes(self.diagram(), self.method, interval_h)
        return {name: causes[name] * per_unit_year for name in sorted(causes, key=lambda name: -causes[name])}

    def _replacement(self) -> Self:
        """Return a copy with the catalogue's successor as its type, and with that type's rate of leaks."""
        return self.model_copy(update={"type": self._entry().replaced_by, "leak_rate_per_million_h": None})

    def condition(self, service: Service) -> Condition:
        figures, causes = self._figures(), self.contributions()
        if work_is_done(service):
            new = self._replacement().contributions()
            if sum(new.values()) < sum(causes.values()):
                causes = {name: rate + service.restored * (new[name] - rate) for name, rate in causes.items()}
        rate, units, blocks = sum(causes.values()), figures["units"], figures["blocks"]
        chief = max(causes, key=lambda name: causes[name])
        block_mttf_h = blocks * HOURS_PER_YEAR / rate
        stage = Stage(figures["repair_h"], Effect.DERATE, 1 / units)
        return Condition(
            (FailureMode("converter_unit", rate, (stage,)),),
            units=units,
            reason=f"{rate:.3g} failures a year per converter unit; main cause: {chief} ({causes[chief] / rate:.0%})",
            assumed=self._assumed(),
            warnings=(_OUTAGE_BY_THE_YEAR,) * bool(self.maintenance_h_per_year and self._interval_years != 1),
            running_cost_per_year=units * (self.maintenance_cost or 0.0) / self._interval_years,
            details={
                "unit_failure_rate_per_year": rate,
                "block_mttf_h": block_mttf_h,
                "block_availability": block_mttf_h / (block_mttf_h + figures["repair_h"]),
                "catalogue_cost": self._block_cost() * blocks * units,
            },
        )

    def _assumed(self) -> tuple[str, ...]:
        """Return the names of the assumed figures that bear on these valves' risk."""
        is_maintained = math.isfinite(self._interval_years)
        unused = {"bare_block_cost", "cell_cost"}  # they do not bear on risk
        if not is_maintained or self.maintenance_h_per_year is not None:
            unused.add("maintenance_h")
        assumed = tuple(name for name in self._entry().assumed_in(vars(self)) if name not in unused)
        return assumed + ("maintenance_interval_years",) * (
            is_maintained and not self.maintenance_interval_years
        )


def _group(name: str, nodes: Mapping[str, Mapping[str, Any]], figures: Mapping[str, Any]) -> Group:
    """Return the named group of the catalogue's diagram. A count or rate there may be the name of a figure."""

    def figure(node: str, key: str, default: int = 0) -> Any:
        value = nodes[node].get(key, default)
        return figures[value] if isinstance(value, str) else value

    parts: list[Block] = []
    for part in nodes[name]["parts"]:
        is_group = "parts" in nodes[part]
        block = _group(part, nodes, figures) if is_group else Part(part, figure(part, "rate") * _PER_MILLION)
        parts += [block] * figure(part, "count", 1)
    return Group(name, tuple(parts), figure(name, "spares"))


@lru_cache(maxsize=256)
def _block_causes(block: Group, method: str, interval_h: float) -> dict[str, float]:
    """Return one block's failures per hour, by cause."""
    simplified = block.equivalent(interval_h) if method == "equivalent" else block
    assert isinstance(simplified, Group)  # a block's own parts are in series
    return simplified.contributions(interval_h)
