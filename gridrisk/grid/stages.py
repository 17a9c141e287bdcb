"""The stages of a failure mode, and what the grid loses in each."""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridrisk.core.arrays import Bools, Ints
from gridrisk.equipment.modes import Effect, FailureMode, Stage
from gridrisk.fleet.asset import Asset
from gridrisk.grid.devices import Place
from gridrisk.grid.graph import components
from gridrisk.grid.outages import WHOLLY, Switching
from gridrisk.grid.protection import Protection, place_of
from gridrisk.grid.stuck import Stuck, stuck_cases
from gridrisk.grid.zones import Reach
from gridrisk.settings.grid import GridSettings

NONE_STUCK: Stuck = frozenset()
_FAULTS = (Effect.TRIP, Effect.TEMPORARY)
_SECONDS_PER_HOUR = 3600


@dataclass(frozen=True, eq=False, slots=True)
class Lost:
    """The loss of a fraction, `amount`, of each of some resources. It `calls_for_ties` if ties may relieve it.

    Equal losses are one object, so they can be compared by identity.
    """

    resources: Ints
    amount: float
    calls_for_ties: bool


class GridStage(NamedTuple):
    """One stage of an outage. `zones` are the labels, at that `reach`, of what is dead.

    The devices that are `held_open` have tripped, and need a crew though the fault has been isolated beyond them.
    """

    name: str
    elapsed_h: float
    duration_h: float
    lost: Lost
    switching: Switching
    reach: Reach = Reach.PROTECTION
    zones: frozenset[int] = frozenset()
    held_open: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False, slots=True)
class FaultSequence:
    """The course of a failure mode: a clearing that depends on which breakers are stuck, then stages that do not."""

    probability: dict[Stuck, float]
    clearing: dict[Stuck, list[GridStage]]
    later: list[GridStage]


class _Site(NamedTuple):
    """The place where a failure mode strikes.

    Attributes:
        faulted: The sections with the fault.
        needing_room: The sections that are isolated for the repair. A breaker is taken to have its own disconnectors.
        own: The resources of the elements themselves; empty if they are lost with the zones anyway.
    """

    faulted: frozenset[int]
    needing_room: frozenset[int]
    own: frozenset[int]


class FaultSequencer:
    """The builder of fault sequences under one protection model, with caches of equal parts."""

    def __init__(self, protection: Protection, settings: GridSettings) -> None:
        self._zones, self._devices, self._grid = (
            protection.zones,
            protection.zones.devices,
            protection.zones.grid,
        )
        self._spreads = protection.mode == "zones"
        self._remote_h, self._switching_h = settings.remote_switching_h, settings.switching_h
        self._reclosing_h = settings.reclosing_s / _SECONDS_PER_HOUR
        self._has_remote = self._spreads and bool(self._devices.remote.any())
        self._has_stuck = self._spreads and bool(self._devices.stuck_probability.any())
        self._saves_fuses = self._spreads and bool(self._devices.saves_fuses.any())
        self._has_ties = self._spreads and not self._grid.branches.closed.all()
        # Faults in one zone are many, and have the same consequences.
        self._known: dict[tuple[bytes, float], Lost] = {}
        self._sequences: dict[tuple, FaultSequence] = {}
        self._clearings: dict[tuple, list[GridStage]] = {}
        self._losses: dict[tuple, Lost] = {}
        self._labels, self._fuse_saver = cache(self._zones.labels), cache(self._zones.behind_fuse_saver)
        self._stuck_cases, self._feeding = (
            cache(partial(stuck_cases, self._zones)),
            cache(self._zones.feeding),
        )

    def sequence(self, asset: Asset, mode: FailureMode) -> FaultSequence:
        """Return the stages that the grid goes through when an asset fails in this mode."""
        key = self._site(asset, mode), mode.stages, asset.equipment.own_switching_h
        return self._sequences.get(key) or self._sequences.setdefault(key, self._sequence_at(*key))

    @cached_property
    def _stand_ins(self) -> list[_Site]:
        """By section, a shared fault site: that of the first section that lies in the same zones at every reach."""
        protection, remote, isolation = self._zones.label
        keys = (protection * len(remote) + remote) * len(isolation) + isolation
        _, first, number = np.unique(keys, return_index=True, return_inverse=True)
        sites = [_Site(sections := frozenset([section]), sections, frozenset()) for section in first.tolist()]
        return [sites[site] for site in number.tolist()]

    def _site(self, asset: Asset, mode: FailureMode) -> _Site:
        """Return where a failure mode strikes. Faults with the same consequences share a site."""
        table, index, side = place_of(asset)
        side = side if asset.equipment.is_breaker else None
        if (
            side is None
            and table not in ("switch", "bus_dc")
            and not mode.also
            and _takes_zones_only(mode.stages)
        ):
            sections = self._zones.sections_of(table, index)
            if len(sections) == 1:
                return self._stand_ins[sections.pop()]
        places: list[Place] = [*((table, index, None) for table, index in mode.also), (table, index, side)]
        needing_room = self.faulted_sections([place for place in places if not self._is_breaker(place)])
        return _Site(frozenset(self.faulted_sections(places)), frozenset(needing_room), self._own(places))

    def _sequence_at(
        self, site: _Site, stages: tuple[Stage, ...], own_switching_h: float | None
    ) -> FaultSequence:
        """Return the fault sequence for a mode's stages at a site."""
        first, elapsed_h = stages[0], 0.0
        cases = {NONE_STUCK: 1.0}
        clearing: dict[Stuck, list[GridStage]] = {NONE_STUCK: []}
        if first.effect in _FAULTS:
            cases = self._stuck_cases(site.faulted) if self._has_stuck else cases
            clear, known = self._clearing if first.effect == Effect.TRIP else self._reclosing, self._clearings
            keys = ((site, first, stuck) for stuck in cases)
            clearing = {key[2]: known.get(key) or known.setdefault(key, clear(*key)) for key in keys}
            elapsed_h = first.duration_h
        later = []
        for stage in stages[first.effect in _FAULTS :]:
            later.append(self._stage(site, stage, elapsed_h))
            elapsed_h += stage.duration_h
        if first.effect in (Effect.OPEN, Effect.DERATE):
            later[:1] = self._as_ties_close(
                later[0], self._switching_h if own_switching_h is None else own_switching_h
            )
        if len(cases) == 1:
            steps = [step for step in clearing[NONE_STUCK] if later or len(step.lost.resources)]
            return FaultSequence(cases, {NONE_STUCK: []}, _merged(steps + later))
        return FaultSequence(cases, clearing, _merged(later))

    def faulted_sections(self, places: list[Place]) -> set[int]:
        """Return the sections that have a fault at these places. A fault in a switch is a fault on both its sides."""
        sections: set[int] = set()
        for place in places:
            device = self._devices.at(place)
            if device is None and place[2] is None:
                sections |= self._zones.sections_of(*place[:2])
            elif device is not None and self._spreads:
                sections |= set(self._devices.sections[device].tolist())
        return sections

    def _cleared(self, site: _Site, stage: Stage, step: GridStage) -> GridStage:
        """Return a clearing step, in which a parallel circuit is lost alone if its zone holds nothing else."""
        if stage.lost_fraction < 1 and self._zones.members(step.zones, step.reach) <= site.faulted:
            lost = self._interned(site.own, stage.lost_fraction)
            return step._replace(lost=lost, switching=_possible(lost, step.switching), zones=frozenset())
        return step

    def _dead(
        self,
        name: str,
        site: _Site,
        span_h: tuple[float, float],
        reach: Reach,
        zones: frozenset[int],
        ties: Switching,
    ) -> GridStage:
        """Return a stage in which these zones are de-energised, between these hours since the fault."""
        lost = self._lost(site.own, zones, reach)
        return GridStage(name, span_h[0], span_h[1] - span_h[0], lost, _possible(lost, ties), reach, zones)

    def _clearing(self, site: _Site, stage: Stage, stuck: Stuck) -> list[GridStage]:
        """Return the stages of a permanent fault until it is isolated. A recloser that saves fuses tries a permanent
        fault too, before it lets the fuse melt."""
        tripped = self._labels(site.faulted, Reach.PROTECTION, stuck)
        saver = self._fuse_saver(self._labels(site.faulted, Reach.PROTECTION)) if self._saves_fuses else None
        melted_h = min(self._reclosing_h, stage.duration_h) if saver else 0.0
        remote_h = (
            min(max(self._remote_h, melted_h), stage.duration_h) if self._has_remote else stage.duration_h
        )
        steps = []
        if saver:
            steps.append(
                self._dead(
                    "reclosing", site, (0.0, melted_h), Reach.PROTECTION, saver | tripped, Switching.NONE
                )
            )
        if remote_h > melted_h:
            steps.append(
                self._dead("tripped", site, (melted_h, remote_h), Reach.PROTECTION, tripped, Switching.NONE)
            )
        if stage.duration_h > remote_h:
            steps.append(self._switched_remotely(site, stuck, tripped, (remote_h, stage.duration_h)))
        return [self._cleared(site, stage, step) for step in steps]

    def _switched_remotely(
        self, site: _Site, stuck: Stuck, tripped: frozenset[int], span_h: tuple[float, float]
    ) -> GridStage:
        """Return the stage in which only remote-controlled devices have moved, and those that tripped."""
        devices, opened = self._devices, self._feeding(tripped)
        zones = self._zones.dead_until_crew(self._labels(site.faulted, Reach.REMOTE, stuck), opened)
        held_open = tuple(device for device in opened if devices.by_hand[device])
        lost = self._lost(site.own.union(devices.branch[list(held_open)].tolist()), zones, Reach.REMOTE)
        start_h, ties = span_h[0], _possible(lost, Switching.REMOTE)
        return GridStage(
            "switched remotely", start_h, span_h[1] - start_h, lost, ties, Reach.REMOTE, zones, held_open
        )

    def _reclosing(self, site: _Site, stage: Stage, stuck: Stuck) -> list[GridStage]:
        """Return the stages of a temporary fault, which ends when what tripped is closed again. With a breaker
        stuck, that takes a crew."""
        own, tripped = (self._labels(site.faulted, Reach.PROTECTION, case) for case in (NONE_STUCK, stuck))
        saver = self._fuse_saver(own) if self._saves_fuses else frozenset()
        feeding, devices = self._feeding(own) if self._spreads else [], self._devices
        name, end_h = "tripped", stage.duration_h
        if saver or devices.recloses[feeding].all():
            name, end_h = "reclosing", self._reclosing_h
        elif devices.remote[feeding].all():
            end_h = min(max(self._remote_h, self._reclosing_h), end_h)
        steps = [self._dead(name, site, (0.0, end_h), Reach.PROTECTION, saver | tripped, Switching.NONE)]
        if stage.duration_h > end_h:
            waiting = self._dead(
                "tripped", site, (end_h, stage.duration_h), Reach.PROTECTION, tripped, Switching.NONE
            )
            nothing = self._interned(frozenset(), WHOLLY)
            steps.append(
                waiting if stuck else waiting._replace(name="cleared", lost=nothing, zones=frozenset())
            )
        return [self._cleared(site, stage, step) if len(step.lost.resources) else step for step in steps]

    def _as_ties_close(self, stage: GridStage, switching_h: float) -> list[GridStage]:
        """Return a stage split at the times of remote and manual switching. An outage that begins with no fault to
        clear must still wait for the operators."""
        if stage.switching == Switching.NONE:
            return [stage]
        remote_h = min(self._remote_h, switching_h) if self._has_remote else switching_h
        ends_h = [min(end_h, stage.duration_h) for end_h in (0.0, remote_h, switching_h, stage.duration_h)]
        return [
            stage._replace(elapsed_h=start_h, duration_h=end_h - start_h, switching=ties)
            for (start_h, end_h), ties in zip(pairwise(ends_h), Switching, strict=True)
            if end_h > start_h
        ]

    def _stage(self, site: _Site, stage: Stage, elapsed_h: float) -> GridStage:
        """Return what the grid loses in one stage of a mode, after any clearing."""
        reach, zones, ties = Reach.ISOLATION, frozenset[int](), Switching.ALL
        if stage.effect == Effect.TAP_LOCKED:
            taps = (self._grid.first_tap + r for r in site.own if r < len(self._grid.branches))
            name, lost = "tap locked", self._interned(frozenset(taps), WHOLLY)
        elif stage.effect == Effect.DERATE:
            name, lost = "derated", self._interned(site.own, stage.lost_fraction)
        elif stage.effect == Effect.OPEN:
            name, lost = "open", self._interned(site.own, WHOLLY)
        elif stage.effect in _FAULTS:
            reach, zones, ties = (
                Reach.PROTECTION,
                self._labels(site.faulted, Reach.PROTECTION),
                Switching.NONE,
            )
            name, lost = "tripped", self._lost(site.own, zones, reach)
        else:
            zones = self._labels(site.needing_room, reach)
            name, lost = "isolated", self._lost(site.own, zones, reach)
        return GridStage(name, elapsed_h, stage.duration_h, lost, _possible(lost, ties), reach, zones)

    def _is_breaker(self, place: Place) -> bool:
        device = self._devices.at(place)
        return device is not None and bool(self._devices.interrupts[device])

    def _own(self, places: list[Place]) -> frozenset[int]:
        """Return the resources of the elements at these places, without what protection takes with them."""
        grid, own = self._grid, set()
        blocks = (
            (grid.first_source, grid.sources.rows_of),
            (grid.first_link, grid.links.rows_needing),
            (grid.first_demand, grid.demands.rows_of),
        )
        for place in places:
            if (device := self._devices.at(place)) is not None:
                own.add(int(self._devices.branch[device]))
            elif place[2] is None:
                own |= self._zones.resources(self._zones.sections_of(*place[:2]))
                own.update(first + row for first, rows in blocks for row in rows.get(place[:2], ()))
        return frozenset(own)

    def _lost(self, own: frozenset[int], zones: frozenset[int], reach: Reach) -> Lost:
        """Return the total loss of the resources `own`, and of all resources in these zones."""
        if (key := (own, zones, reach)) not in self._losses:
            resources = own.union(*(self._zones.resources_of_zone(label, reach) for label in zones))
            self._losses[key] = self._interned(resources, WHOLLY)
        return self._losses[key]

    def _interned(self, resources: frozenset[int], amount: float) -> Lost:
        """Return the one `Lost` object for these resources and this amount."""
        ordered = np.array(sorted(resources), np.int64)
        key = ordered.tobytes(), amount
        if key not in self._known:
            self._known[key] = Lost(
                ordered, amount, self._has_ties and bool(self._calls_for_ties[ordered].any())
            )
        return self._known[key]

    @cached_property
    def _calls_for_ties(self) -> Bools:
        """A mask of the resources whose loss ties may relieve. These are branches, external grids, and the sources
        and links of an island that has no external grid but a tie to another."""
        grid, branches = self._grid, self._grid.branches
        island = components(
            len(grid.nodes), branches.from_node[branches.closed], branches.to_node[branches.closed]
        )
        start, end = island[branches.from_node], island[branches.to_node]
        is_external = grid.sources.table == "ext_grid"
        on_its_own = np.isin(island, [start[start != end], end[start != end]]) & ~np.isin(
            island, island[grid.sources.node[is_external]]
        )
        calls = np.zeros(len(grid.intact), dtype=bool)
        calls[: grid.first_demand] = np.concatenate(
            [
                np.ones(len(branches), dtype=bool),
                is_external | on_its_own[grid.sources.node],
                on_its_own[grid.links.from_node] | on_its_own[grid.links.to_node],
            ]
        )
        return calls


@lru_cache(1024)
def _takes_zones_only(stages: tuple[Stage, ...]) -> bool:
    """Return whether every stage takes out whole zones, and none only a part of an element."""
    return all(stage.lost_fraction == 1 and stage.effect in (*_FAULTS, Effect.OUT) for stage in stages)


def _possible(lost: Lost, ties: Switching) -> Switching:
    """Return `ties`, or no switching if no tie can relieve this loss."""
    return ties if lost.calls_for_ties else Switching.NONE


def _merged(stages: list[GridStage]) -> list[GridStage]:
    """Return the stages, with consecutive ones joined where they have the same loss and the same switching."""
    merged: list[GridStage] = []
    for stage in stages:
        if merged and (merged[-1].lost, merged[-1].switching) == (stage.lost, stage.switching):
            merged[-1] = merged[-1]._replace(
                name=stage.name, duration_h=merged[-1].duration_h + stage.duration_h
            )
        else:
            merged.append(stage)
    return merged
