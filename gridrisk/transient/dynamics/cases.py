"""The cases: each fault that an asset can have, with each set of breakers that can stick on it."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gridrisk.core.arrays import Floats
from gridrisk.equipment.base import Condition
from gridrisk.equipment.modes import Effect, FailureMode
from gridrisk.fleet.asset import Asset
from gridrisk.grid.devices import Place
from gridrisk.grid.protection import Protection, place_of
from gridrisk.grid.stages import NONE_STUCK, FaultSequencer
from gridrisk.grid.stuck import Stuck, stuck_cases
from gridrisk.grid.zones import Reach, Zones
from gridrisk.settings.grid import GridSettings
from gridrisk.transient.dynamics.compile import device_ends
from gridrisk.transient.dynamics.model import Disturbance, Spot, Switched

# With switching_h = 0 these have no stage in which the zone is tripped, but they are short circuits still.
_SHORT_CIRCUITS = ("fault", "internal_fault", "common_mode")
_NEARLY_ONE = 1 - 1e-12  # keeps the logarithm of the probability of opening finite
_SLIGHT = 1e-9  # a stuck probability so small that it gives every case of one stuck breaker, and none of two

ModeKey = tuple[int, str, tuple[tuple[str, int], ...]]  # the asset's position, the mode's name and `also`


@dataclass(frozen=True)
class Site:
    """The location of the fraction `share` of a failure mode's faults. The first of its `cases` has none stuck."""

    mode: int
    asset: int
    share: float
    spot: Spot
    cases: range


@dataclass(frozen=True)
class Hazards:
    """The fault rates and stuck probabilities: all that the cases' rates take from the assets' conditions."""

    rate_per_year: Floats  # by mode
    stuck_probability: Floats  # by asset


def _short_circuits(condition: Condition) -> Iterator[FailureMode]:
    """Yield the failure modes that begin with a short circuit."""
    return (
        m
        for m in condition.modes
        if m.stages[0].effect in (Effect.TRIP, Effect.TEMPORARY) or m.name in _SHORT_CIRCUITS
    )


class Cases:
    """The faults to simulate, each with each set of breakers that can stick on it. `foreseen` has lists of
    conditions, which decide the rare sets of stuck breakers that are followed."""

    def __init__(
        self, protection: Protection, assets: Sequence[Asset], foreseen: Sequence[Sequence[Condition]]
    ) -> None:
        self._protection, self._zones, self.assets = protection, protection.zones, assets
        self._sequencer = FaultSequencer(protection, GridSettings())
        self.modes: dict[ModeKey, int] = {}
        for conditions in foreseen:
            for position, condition in enumerate(conditions):
                for mode in _short_circuits(condition):
                    self.modes.setdefault((position, mode.name, mode.also), len(self.modes))
        chances = [self.hazards(conditions).stuck_probability for conditions in foreseen]
        self._variants = [self._zones_with(p) for p in (np.full(len(assets), _SLIGHT), *chances)]
        self.sites: list[Site] = []
        self.disturbances: list[Disturbance] = []
        self.stuck: list[tuple[int, ...]] = []
        self._opening: list[tuple[int, ...]] = []
        for key in self.modes:
            self._add_mode(key)
        self.site = np.repeat(np.arange(len(self.sites)), [len(site.cases) for site in self.sites])
        self.mode_asset = np.array([key[0] for key in self.modes], np.int64)
        self.faulted = np.array([site.asset for site in self.sites], np.int64)[self.site]
        self.none_stuck = np.array([site.cases[0] for site in self.sites], np.int64)[self.site]
        self._mode = np.array([site.mode for site in self.sites], np.int64)[self.site]
        self._share = np.array([site.share for site in self.sites])[self.site]
        self.is_stuck, self._opens = self._incidence(self.stuck), self._incidence(self._opening)

    def __len__(self) -> int:
        return len(self.disturbances)

    def hazards(self, conditions: Sequence[Condition]) -> Hazards:
        """Return the fault rates and stuck probabilities of the assets in these conditions."""
        if len(conditions) != len(self.assets):
            raise ValueError(f"there are {len(conditions)} conditions for {len(self.assets)} assets")
        rates = np.zeros(len(self.modes))
        for position, condition in enumerate(conditions):
            for mode in _short_circuits(condition):
                if (key := (position, mode.name, mode.also)) not in self.modes:
                    raise ValueError(
                        f"the mode {mode.name!r} of {self.assets[position].id} was not simulated"
                    )
                rates[self.modes[key]] += mode.rate_per_year * condition.units
        return Hazards(rates, np.array([condition.stuck_probability for condition in conditions], float))

    def rates_per_year(self, hazards: Hazards) -> Floats:
        """Return how many times a year each case happens. Sets of stuck breakers too rare to follow count with the
        others."""
        chance = np.minimum(hazards.stuck_probability, _NEARLY_ONE)
        with np.errstate(divide="ignore"):
            probability = np.exp(self.is_stuck @ np.log(chance) + self._opens @ np.log1p(-chance))
        any_stuck = self.none_stuck != np.arange(len(self))
        followed = np.bincount(self.site, probability * any_stuck, len(self.sites))[self.site]
        scale = (1 - probability[self.none_stuck]) / np.where(followed > 0, followed, 1)
        return hazards.rate_per_year[self._mode] * self._share * probability * np.where(any_stuck, scale, 1)

    def _incidence(self, rows: list[tuple[int, ...]]) -> sparse.csr_array:
        """Return a matrix by case and asset, with ones at the listed assets."""
        starts = np.cumsum([0, *map(len, rows)])
        columns = np.array([asset for row in rows for asset in row], np.int64)
        return sparse.csr_array((np.ones(len(columns)), columns, starts), (len(rows), len(self.assets)))

    def _zones_with(self, stuck_probability: Floats) -> Zones:
        """Return a copy of the zones with these stuck probabilities, which are by asset."""
        zones = copy.copy(self._zones)
        by_device, breaker_at = np.zeros(len(zones.devices)), self._protection.breaker_at
        by_device[list(breaker_at)] = stuck_probability[list(breaker_at.values())]
        zones.devices = replace(zones.devices, stuck_probability=by_device)
        return zones

    def _add_mode(self, key: ModeKey) -> None:
        """Add a mode's sites, and at each a case for every set of stuck breakers."""
        asset, zones = self.assets[key[0]], self._zones
        own = place_of(asset) if asset.equipment.is_breaker else (*place_of(asset)[:2], None)
        places: list[Place] = [own, *((table, index, None) for table, index in key[2])]
        spots = next(filter(None, map(self._spots, places)), [])
        if not spots:
            return  # a generator, a load, or something out of service
        sections, sets = self._sequencer.faulted_sections(places), {NONE_STUCK}
        spreads = self._protection.mode == "zones"
        if spreads:
            sets.update(stuck for variant in self._variants for stuck in stuck_cases(variant, sections))
        own_devices = [] if spreads else [g for place in places if (g := zones.devices.at(place)) is not None]
        breaker_at = self._protection.breaker_at if spreads else {}
        first_zone = zones.zone(sections, Reach.PROTECTION)
        for spot in spots:
            start = len(self)
            for stuck in sorted(sets, key=sorted):
                zone = zones.zone(sections, Reach.PROTECTION, stuck)
                border = zones.border(zone)
                first_step = self._switched(set(zones.border(first_zone)) - stuck, first_zone)
                cleared = self._switched({*border, *own_devices}, zone)
                self.disturbances.append(
                    Disturbance(spot, first_step, cleared, self._backups(sections, stuck))
                )
                self.stuck.append(tuple(breaker_at[device] for device in sorted(stuck)))
                self._opening.append(tuple(breaker_at[device] for device in border if device in breaker_at))
            self.sites.append(Site(self.modes[key], key[0], 1 / len(spots), spot, range(start, len(self))))

    def _switched(self, switching_devices: set[int], zone: set[int]) -> Switched:
        """Return the branch ends that these devices open, with the nodes that are dead in this zone."""
        ends = frozenset(end for device in switching_devices for end in device_ends(self._zones, device))
        return Switched(ends, frozenset(section for section in zone if section < len(self._zones.grid.nodes)))

    def _backups(self, sections: set[int], stuck: Stuck) -> int:
        """Return the number of backup steps that clear the fault. A stuck breaker behind a stuck breaker adds the
        backup delay again."""
        met, steps = NONE_STUCK, 0
        while more := stuck.intersection(
            self._zones.border(self._zones.zone(sections, Reach.PROTECTION, met))
        ):
            met, steps = met | more, steps + 1
        return steps

    def _spots(self, place: Place) -> list[Spot]:
        """Return where a fault at this place can lie. A line faults anywhere along it, any other branch at one of
        its terminals."""
        zones, branches = self._zones, self._zones.grid.branches
        if (device := zones.devices.at(place)) is not None:
            branch, end = device_ends(zones, device)[0]
            if branches.table[branch] == "switch":
                return [Spot(node=int(branches.from_node[branch]))]
            return [Spot(branch, (float(end), float(end)))]
        if place[2] is not None or place[0] == "switch":
            return []
        rows = branches.rows_of.get(place[:2], [])
        if place[0] == "line":
            return [Spot(row, (0.0, 1.0)) for row in rows]
        sides = (branches.from_side, branches.to_side)
        terminals = [Spot(row, (end, end)) for row in rows for end in (0.0, 1.0) if sides[int(end)][row]]
        buses = sorted(zones.sections_of(*place[:2])) if place[0] in ("bus", "substation") else []
        return terminals or [Spot(node=node) for node in buses if zones.grid.nodes.table[node] == "bus"]
