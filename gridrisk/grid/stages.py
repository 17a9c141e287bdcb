"""From a failure mode to what the grid loses in each of its stages."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from gridrisk.core.arrays import Bools
from gridrisk.equipment.modes import Effect, FailureMode, Stage
from gridrisk.fleet.asset import Asset
from gridrisk.grid.graph import components
from gridrisk.grid.outages import WHOLLY, Switching
from gridrisk.grid.protection import Protection, place_of
from gridrisk.grid.stuck import Stuck, stuck_cases
from gridrisk.grid.zones import Place, Reach
from gridrisk.settings.grid import GridSettings

NONE_STUCK: Stuck = frozenset()


@dataclass(frozen=True)
class GridStage:
    """`lost` pairs resources with amounts. `zone` has the dead sections."""

    name: str
    elapsed_h: float
    duration_h: float
    lost: tuple[tuple[int, float], ...]
    switching: Switching
    zone: frozenset[int] = frozenset()


@dataclass(frozen=True)
class FaultSequence:
    """How a mode runs: a clearing that depends on which breakers are stuck, then stages that do not."""

    probability: dict[Stuck, float]
    clearing: dict[Stuck, list[GridStage]]
    later: list[GridStage]


class FaultSequencer:
    def __init__(self, protection: Protection, settings: GridSettings) -> None:
        self._zones, self._grid = protection.zones, protection.zones.grid
        self._spreads = protection.mode == "zones"
        self._remote_h, self._switching_h = settings.remote_switching_h, settings.switching_h
        self._has_remote = self._spreads and bool(self._grid.switches.remote.any())
        self._has_stuck = self._spreads and any(
            device.stuck_probability for device in self._zones.switching_devices
        )
        self._has_ties = self._spreads and not self._grid.branches.closed.all()

    def sequence(self, asset: Asset, mode: FailureMode) -> FaultSequence:
        places: list[Place] = [(table, index, None) for table, index in mode.also]
        on_side = asset.equipment.is_breaker and asset.side is not None
        places.append(place_of(asset) if on_side else (*place_of(asset)[:2], None))
        first, elapsed_h = mode.stages[0], 0.0
        cases = {NONE_STUCK: 1.0}
        clearing: dict[Stuck, list[GridStage]] = {NONE_STUCK: []}
        if first.effect == Effect.TRIP:
            if self._has_stuck:
                cases = stuck_cases(self._zones, self.faulted_sections(places))
            clearing = {stuck: self._clearing(places, first, stuck) for stuck in cases}
            elapsed_h = first.duration_h
        later = []
        for stage in mode.stages[first.effect == Effect.TRIP :]:
            later.append(self._stage(places, stage, elapsed_h))
            elapsed_h += stage.duration_h
        if first.effect in (Effect.OPEN, Effect.DERATE):
            own_h = asset.equipment.own_switching_h
            later[:1] = self._as_ties_close(later[0], self._switching_h if own_h is None else own_h)
        if len(cases) == 1:
            return FaultSequence(cases, {NONE_STUCK: []}, _merged(clearing[NONE_STUCK] + later))
        return FaultSequence(cases, clearing, _merged(later))

    def faulted_sections(self, places: list[Place]) -> set[int]:
        """A fault in a switch is a fault on both its sides."""
        sections: set[int] = set()
        for place in places:
            device = self._zones.device_at(place)
            if device is None and place[2] is None:
                sections |= self._zones.sections_of(*place[:2])
            elif device is not None and self._spreads:
                sections |= set(self._zones.switching_devices[device].sections)
        return sections

    def _clearing(self, places: list[Place], stage: Stage, stuck: Stuck) -> list[GridStage]:
        sections = self.faulted_sections(places)

        def cleared(name: str, reach: Reach, start_h: float, end_h: float, ties: Switching) -> GridStage:
            zone = self._zones.zone(sections, reach, stuck)
            lost = self._lost(places, zone)
            if stage.lost_fraction < 1 and zone <= sections:
                zone, lost = set(), self._derated(places, stage)
            return GridStage(
                name, start_h, end_h - start_h, lost, self._switching(lost, ties), frozenset(zone)
            )

        if not self._has_remote or self._remote_h >= stage.duration_h:
            return [cleared("tripped", Reach.PROTECTION, 0.0, stage.duration_h, Switching.NONE)]
        return [
            cleared("tripped", Reach.PROTECTION, 0.0, self._remote_h, Switching.NONE),
            cleared("switched remotely", Reach.REMOTE, self._remote_h, stage.duration_h, Switching.REMOTE),
        ]

    def _as_ties_close(self, stage: GridStage, switching_h: float) -> list[GridStage]:
        """An outage that begins with no fault to clear must still wait for the operators."""
        if stage.switching == Switching.NONE:
            return [stage]
        remote_h = min(self._remote_h, switching_h) if self._has_remote else switching_h
        ends_h = [min(end_h, stage.duration_h) for end_h in (0.0, remote_h, switching_h, stage.duration_h)]
        return [
            replace(stage, elapsed_h=start_h, duration_h=end_h - start_h, switching=ties)
            for (start_h, end_h), ties in zip(pairwise(ends_h), Switching, strict=True)
            if end_h > start_h
        ]

    def _derated(self, places: list[Place], stage: Stage) -> tuple[tuple[int, float], ...]:
        return tuple((resource, stage.lost_fraction) for resource in self._own(places))

    def _stage(self, places: list[Place], stage: Stage, elapsed_h: float) -> GridStage:
        zone: set[int] = set()
        if stage.effect == Effect.TAP_LOCKED:
            name = "tap locked"
            lost = tuple(
                (self._grid.first_tap + r, WHOLLY) for r in self._own(places) if r < len(self._grid.branches)
            )
        elif stage.effect == Effect.DERATE:
            name, lost = "derated", self._derated(places, stage)
        elif stage.effect == Effect.OPEN:
            name, lost = "open", self._lost(places, zone)
        elif stage.effect == Effect.TRIP:
            zone = self._zones.zone(self.faulted_sections(places), Reach.PROTECTION)
            name, lost = "tripped", self._lost(places, zone)
        else:
            # A breaker is taken to have disconnectors of its own; anything else needs the next switches.
            needing_room = [place for place in places if not self._is_breaker(place)]
            zone = self._zones.zone(self.faulted_sections(needing_room), Reach.ISOLATION)
            name, lost = "isolated", self._lost(places, zone)
        switching = self._switching(lost, Switching.NONE if stage.effect == Effect.TRIP else Switching.ALL)
        return GridStage(name, elapsed_h, stage.duration_h, lost, switching, frozenset(zone))

    def _is_breaker(self, place: Place) -> bool:
        device = self._zones.device_at(place)
        return device is not None and self._zones.switching_devices[device].interrupts

    def _own(self, places: list[Place]) -> list[int]:
        """The resources of the elements themselves."""
        grid, own = self._grid, set()
        for place in places:
            if (device := self._zones.device_at(place)) is not None:
                own.add(self._zones.switching_devices[device].branch)
            elif place[2] is None:
                own |= self._zones.resources(self._zones.sections_of(*place[:2]))
                blocks = (
                    (grid.first_source, grid.sources),
                    (grid.first_link, grid.links),
                    (grid.first_demand, grid.demands),
                )
                own.update(first + row for first, rows in blocks for row in rows.rows_of.get(place[:2], ()))
        return sorted(own)

    def _lost(self, places: list[Place], zone: set[int]) -> tuple[tuple[int, float], ...]:
        return tuple(
            (resource, WHOLLY) for resource in sorted({*self._own(places), *self._zones.resources(zone)})
        )

    def _switching(self, lost: tuple[tuple[int, float], ...], possible: Switching) -> Switching:
        return (
            possible if self._has_ties and any(self._calls_for_ties[r] for r, _ in lost) else Switching.NONE
        )

    @cached_property
    def _calls_for_ties(self) -> Bools:
        """By resource: a path, an infeed, or a source of an island that has no infeed but a tie to another."""
        grid, branches = self._grid, self._grid.branches
        island = components(
            len(grid.nodes), branches.from_node[branches.closed], branches.to_node[branches.closed]
        )
        start, end = island[branches.from_node], island[branches.to_node]
        is_infeed = grid.sources.table == "ext_grid"
        on_its_own = np.isin(island, [start[start != end], end[start != end]]) & ~np.isin(
            island, island[grid.sources.node[is_infeed]]
        )
        calls = np.zeros(len(grid.intact), dtype=bool)
        calls[: grid.first_demand] = np.concatenate(
            [
                np.ones(len(branches), dtype=bool),
                is_infeed | on_its_own[grid.sources.node],
                on_its_own[grid.links.from_node] | on_its_own[grid.links.to_node],
            ]
        )
        return calls


def _merged(stages: list[GridStage]) -> list[GridStage]:
    """Joins neighbouring stages that the grid cannot tell apart."""
    merged: list[GridStage] = []
    for stage in stages:
        if merged and (merged[-1].lost, merged[-1].switching) == (stage.lost, stage.switching):
            merged[-1] = replace(
                merged[-1], name=stage.name, duration_h=merged[-1].duration_h + stage.duration_h
            )
        else:
            merged.append(stage)
    return merged
