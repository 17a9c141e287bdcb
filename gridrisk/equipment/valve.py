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
from gridrisk.equipment.base import Condition, Equipment, Service
from gridrisk.equipment.entries import Entry, entry
from gridrisk.equipment.modes import Effect, FailureMode, Stage
from gridrisk.lifetime.blocks import Block, Group, Part

_PER_MILLION = 1e-6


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
        None, ge=0.001, description="time between outages at which failed cells are replaced; never if absent"
    )
    cell_rate_per_million_h: float | None = Field(
        None, ge=1e-6, le=1e4, description="of a whole cell, in place of the diagram of its parts"
    )
    leak_rate_per_million_h: float | None = Field(None, ge=0, le=1e4, description="coolant leaks, per block")
    repair_h: float | None = Field(None, gt=0, description="mean time for which a failed unit is out")
    block_cost: float | None = Field(None, ge=0, description="cost of replacing one block")

    @model_validator(mode="after")
    def _some_cells_work(self) -> Self:
        cells, spare = (self._figures()[name] for name in ("cells", "spare_cells"))
        if spare >= cells:
            found = f"{spare} spare of {cells} leaves no cell to work"
            raise InputError(Problem(found, "Give a spare_cells below cells", column="spare_cells"))
        return self

    def _entry(self) -> Entry:
        return entry("hvdc_valves", self.type or "vyborg")

    def _figures(self) -> dict[str, Any]:
        return self._entry().filling(vars(self))

    def diagram(self) -> Group:
        """One valve block, with rates per hour and no group simplified."""
        figures = self._figures()
        nodes = dict(figures["diagram"])
        if self.cell_rate_per_million_h:
            nodes["cell"] = {"rate": self.cell_rate_per_million_h, "count": "cells"}
        return _group("block", nodes, figures)

    def contributions(self) -> dict[str, float]:
        """Failures a year of one converter unit by their cause, largest first."""
        interval_h = (self.maintenance_interval_years or math.inf) * HOURS_PER_YEAR
        per_unit_year = self._figures()["blocks"] * HOURS_PER_YEAR
        causes = _block_causes(self.diagram(), self.method, interval_h)
        return {name: causes[name] * per_unit_year for name in sorted(causes, key=lambda name: -causes[name])}

    def _replacement(self) -> Self:
        """The successor's blocks, in the same station."""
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
        assumed = self._entry().assumed_in(vars(self))
        return Condition(
            (FailureMode("converter_unit", rate, (stage,)),),
            units=units,
            reason=f"{rate:.3g} failures a year per converter unit; main cause: {chief} ({causes[chief] / rate:.0%})",
            assumed=tuple(name for name in assumed if name != "block_cost"),  # it does not bear on risk
            details={
                "unit_failure_rate_per_year": rate,
                "block_mttf_h": block_mttf_h,
                "block_availability": block_mttf_h / (block_mttf_h + figures["repair_h"]),
                "catalogue_cost": float(figures["block_cost"] * blocks * units),
            },
        )


def _group(name: str, nodes: Mapping[str, Mapping[str, Any]], figures: Mapping[str, Any]) -> Group:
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
    simplified = block.equivalent(interval_h) if method == "equivalent" else block
    assert isinstance(simplified, Group)  # a block's own parts are in series
    return simplified.contributions(interval_h)
