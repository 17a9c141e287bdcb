"""The course of an outage in words. The figures are those that a run counts; nothing is solved another way here."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gridrisk.consequence.dc.network import Limits
from gridrisk.consequence.dc.solver import FAILED, OperatingPoint
from gridrisk.consequence.evaluate import Consequences, Story
from gridrisk.consequence.model import SWITCHING_UNPROVEN
from gridrisk.consequence.states import states_of
from gridrisk.consequence.stores import Course
from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.units import HOURS_PER_YEAR
from gridrisk.equipment.modes import LONGEST_OUTAGE_H
from gridrisk.fleet.asset import Asset
from gridrisk.grid.outages import UP
from gridrisk.grid.protection import Protection
from gridrisk.grid.stages import GridStage

UNKNOWN_REPAIR_H = LONGEST_OUTAGE_H / 2
_MOST_PARTS = 4  # into which a stage is split as stores run down; a daily energy limit would make hundreds
_BY_SOLVER = {
    FAILED: "No solver could settle this state, so all load counts as lost.",
    SWITCHING_UNPROVEN: "There are too many ways to switch to try them all, so another may restore more.",
}

Stages = dict[str, tuple[GridStage, int]]  # by what has failed: its present stage, and that stage's outage


@dataclass(frozen=True)
class Interval:
    """A span in which nothing changes. `end_h` is infinite if no repair time is known."""

    start_h: float
    end_h: float
    stages: dict[str, str]  # by what failed
    opened: list[str]
    closed: list[str]
    out: list[str]
    lost_mw: dict[str, float]
    findings: list[str]


class _Part(NamedTuple):
    """A part of a stage in which the stores do the same. It `is_mean` if it stands for many."""

    start_h: float
    end_h: float
    lost_mw: Floats
    store_mw: Floats
    is_mean: bool = False


@dataclass(frozen=True)
class StoryTeller:
    """The describer of outages, stage by stage, at one hour's load. If it `runs_stores`, they begin full."""

    net: Any
    protection: Protection
    assets: list[Asset]
    consequences: Consequences
    hour: int
    runs_stores: bool

    @property
    def _full_mw(self) -> Floats | None:
        """The MW that each store can give when full; None if stores are not simulated."""
        stores = self.consequences.model.grid.stores
        return stores.discharge_mw.copy() if self.runs_stores and len(stores) else None

    def intact_lost_mw(self) -> float:
        """Return the MW lost in this hour with nothing failed."""
        return float(self.consequences.explain(np.array([UP]), self.hour, self._full_mw).answer.lost_mw.sum())

    def intervals(self, timelines: dict[str, list[tuple[GridStage, int]]]) -> list[Interval]:
        """Return the course of these failures, each of which is given as its stages with their outages."""
        times_h = sorted(
            {0.0} | {round(s.elapsed_h + s.duration_h, 9) for line in timelines.values() for s, _ in line}
        )
        stages: list[Stages] = [
            {
                name: (stage, outage)
                for name, line in timelines.items()
                for stage, outage in line
                if stage.elapsed_h <= (start_h + end_h) / 2 < stage.elapsed_h + stage.duration_h
            }
            for start_h, end_h in pairwise(times_h)
        ]
        states = states_of([[outage for _, outage in now.values()] for now in stages])
        if self._full_mw is None:
            spans = zip(stages, states, pairwise(times_h), strict=True)
            return [self._interval(now, state, *span_h) for now, state, span_h in spans]
        return [
            self._interval(stages[span], states[span], part.start_h, part.end_h, part)
            for span, part in self._as_stores_run_down(states, np.array(times_h))
        ]

    def _as_stores_run_down(self, states: Ints, times_h: Floats) -> Iterator[tuple[int, _Part]]:
        """Yield each state's position with each `_Part` into which its span splits as the stores run down."""
        model, full_mw = self.consequences.model, self._full_mw
        assert full_mw is not None
        year = int(model.grid.time.year_of[self.hour])
        first_h, nothing_mw = (
            float(self.hour - model.grid.time.first_row[year]),
            np.zeros(len(model.grid.demands)),
        )
        ends_h, is_known = times_h[1:], times_h < UNKNOWN_REPAIR_H / 2
        # A year stands for an unknown repair.
        times_h = np.minimum(times_h, times_h[is_known].max() + HOURS_PER_YEAR)
        whole_h, effects = first_h + times_h[None, [0, -1]], model.outages.effects_in(states)
        course = Course(
            year, 0, first_h, first_h + times_h[1:], effects, np.ascontiguousarray(whole_h), self.hour
        )
        steps = self.consequences.stores.losing_steps([course])
        for span, (start_h, end_h) in enumerate(pairwise(times_h.tolist())):
            if start_h == end_h:
                continue
            parts, own = [_Part(start_h, start_h, nothing_mw, full_mw)], np.flatnonzero(steps.span == span)
            for step, lost_mw in zip(own, _dense_rows(steps.lost_mw[own]), strict=True):
                from_h, until_h = steps.start_h[step] - first_h, steps.end_h[step] - first_h
                _extend(parts, _Part(parts[-1].end_h, from_h, nothing_mw, full_mw))
                _extend(parts, _Part(from_h, until_h, lost_mw, steps.store_mw[step]))
            _extend(parts, _Part(parts[-1].end_h, end_h, nothing_mw, full_mw))
            if len(parts) > _MOST_PARTS:
                rest = parts[_MOST_PARTS - 1 :]
                mean_mw = np.average([p.lost_mw for p in rest], 0, [p.end_h - p.start_h for p in rest])
                parts[_MOST_PARTS - 1 :] = [_Part(rest[0].start_h, end_h, mean_mw, rest[0].store_mw, True)]
            parts[-1] = parts[-1]._replace(end_h=float(ends_h[span]))
            yield from ((span, part) for part in parts)

    def _interval(
        self, now: Stages, state: Ints, start_h: float, end_h: float, part: _Part | None = None
    ) -> Interval:
        """Return what is open, out and lost while the outage is in these stages."""
        grid, devices, store_mw = (
            self.consequences.model.grid,
            self.protection.zones.devices,
            part and part.store_mw,
        )
        story = self.consequences.explain(state, self.hour, store_mw)
        limits = Limits.of_stores(store_mw)
        point = self.consequences.solver.solve(story.switched, self.hour, limits=limits)
        lost_mw, findings = (
            story.answer.lost_mw if part is None else part.lost_mw,
            self._findings(story, point),
        )
        if part is not None:
            findings += self._store_findings(state, part)
        dead = {
            s for stage, _ in now.values() for s in self.protection.zones.members(stage.zones, stage.reach)
        }
        operated = np.isin(devices.branch, story.plan.operated)
        splitting = np.flatnonzero(operated & devices.switched & grid.branches.closed[devices.branch])
        opened = self._opened(now, dead, point)
        opened += splitting[np.unique(devices.branch[splitting], return_index=True)[1]].tolist()
        held_open = {devices.branch[device] for stage, _ in now.values() for device in stage.held_open}
        out = [
            self._named(grid.resource_label(resource)) + self._part_lost(resource, story.unswitched[resource])
            for resource in np.flatnonzero(story.unswitched < grid.intact).tolist()
            if not grid.first_demand <= resource < grid.first_tap and resource not in held_open
        ]
        return Interval(
            start_h,
            math.inf if end_h > UNKNOWN_REPAIR_H / 2 else end_h,
            {name: stage.name for name, (stage, _) in now.items()},
            [self._device_name(device) for device in dict.fromkeys(opened)],
            [self._device_name(device) for device in np.flatnonzero(operated & ~devices.closed).tolist()],
            [name for name in dict.fromkeys(out) if not (dead and name.startswith("switch:"))],
            {self._named(grid.demands.label(row)): float(lost_mw[row]) for row in np.flatnonzero(lost_mw)},
            findings,
        )

    def _opened(self, now: Stages, dead: set[int], point: OperatingPoint) -> list[int]:
        """Return the devices that cut off the dead sections. In a trip, only those that carried fault current open."""
        zones = self.protection.zones
        opened = zones.border(dead) if self.protection.mode == "zones" else []
        if all(stage.name in ("tripped", "reclosing") for stage, _ in now.values()):
            sides = (set(zones.devices.sections[device].tolist()) - dead for device in opened)
            is_fed = [any(point.live[zones.nodes_at(section)].any() for section in own) for own in sides]
            opened = [device for device, fed in zip(opened, is_fed, strict=True) if fed]
        return [*(device for stage, _ in now.values() for device in stage.held_open), *opened]

    def _findings(self, story: Story, point: OperatingPoint) -> list[str]:
        """Return sentences on how a state was solved, and on the limits that cost load in it."""
        grid, answer = self.consequences.model.grid, story.answer
        findings = [_BY_SOLVER[answer.solved_by]] if answer.solved_by in _BY_SOLVER else []
        if np.any(point.lost_mw > point.cut_off_mw) and point.binding.any():
            names = (self._named(grid.branches.label(branch)) for branch in np.flatnonzero(point.binding))
            findings.append("At their rating: " + ", ".join(names))
        return [*findings, *self.consequences.findings(answer, self.hour)]

    def _store_findings(self, state: Ints, part: _Part) -> list[str]:
        """Return sentences on the MW that stores save in this part, and on which of them have run out."""
        stores = self.consequences.model.grid.stores
        averted_mw = self.consequences.explain(state, self.hour).answer.lost_mw.sum() - part.lost_mw.sum()
        findings = [f"Stores and units with limited energy avert the loss of {averted_mw:,.6g} MW."] * bool(
            averted_mw > 1e-6
        )
        if part.is_mean:
            return [*findings, "They run out and are refilled again and again, so these figures are means."]
        at_best_mw = self.consequences.explain(state, self.hour, self._full_mw).answer.lost_mw.sum()
        if part.lost_mw.sum() > at_best_mw + 1e-6:
            spent = np.flatnonzero(part.store_mw < stores.discharge_mw * (1 - 1e-6))
            findings.append(
                "At the limit of their energy: " + ", ".join(self._named(stores.label(s)) for s in spent)
            )
        return findings

    def _part_lost(self, resource: int, available: float) -> str:
        """Return the words after a resource's name that say how much of it is lost; none if all is."""
        if resource >= self.consequences.model.grid.first_tap:
            return " (tap changer only)"
        return f" ({100 * (1 - available):.0f} % of it)" if available > 0 else ""

    def _device_name(self, device: int) -> str:
        """Return a switching device's name, which is its asset's id if it is a breaker of the fleet."""
        breaker = self.protection.breaker_at.get(device)
        return (
            self._named(self.protection.zones.devices.name(device))
            if breaker is None
            else self.assets[breaker].id
        )

    def _named(self, label: str) -> str:
        """Return a label such as "line:3" with the element's name after it, if it has one."""
        table, _, index = label.partition(" ")[0].partition(":")
        name = self.net[table].get("name", {}).get(int(index))
        return f"{label} {name}" if isinstance(name, str) and name else label


def _dense_rows(matrix: sparse.csr_array) -> Iterator[Floats]:
    """Yield a matrix's rows one by one."""
    for entries in map(slice, matrix.indptr[:-1], matrix.indptr[1:]):
        yield np.bincount(matrix.indices[entries], matrix.data[entries], matrix.shape[1]).astype(float)


def _extend(parts: list[_Part], part: _Part) -> None:
    """Add a part to the list; or lengthen the last, if that is no different or this one is only rounding."""
    last = parts[-1]
    if part.end_h - part.start_h < 1e-7 or np.allclose(part.lost_mw, last.lost_mw, 1e-7, 1e-9):
        parts[-1] = last._replace(end_h=part.end_h)
    elif last.end_h - last.start_h < 1e-7:
        parts[-1] = part._replace(start_h=last.start_h)
    else:
        parts.append(part)
