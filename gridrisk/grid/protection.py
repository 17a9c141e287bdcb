"""The choice of how far faults spread, by element or by protection zones, and the notes on it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridrisk.core.errors import InputError, Problem, some_of
from gridrisk.core.notes import Code, Note
from gridrisk.equipment.base import Condition
from gridrisk.fleet.asset import Asset
from gridrisk.grid.devices import Place, SwitchingDevices, has_drawn_breakers, lay_devices
from gridrisk.grid.implied import Implied, imply_breakers
from gridrisk.grid.large_zones import large_zone_warnings
from gridrisk.grid.model import Grid
from gridrisk.grid.zones import Zones
from gridrisk.settings.grid import GridSettings


@dataclass(frozen=True)
class Protection:
    """The protection model that was chosen, with its zones and notes. `mode` is "element" or "zones". `breaker_at`
    maps switching devices to the positions of their assets."""

    mode: str
    zones: Zones
    breaker_at: dict[int, int]
    choice: Note
    warnings: tuple[Note, ...]


def place_of(asset: Asset) -> Place:
    """Return an asset's table, index and side. A switch has no side."""
    assert asset.element is not None and asset.index is not None
    return asset.element, asset.index, None if asset.element == "switch" else asset.side


def choose_protection(
    grid: Grid, assets: Sequence[Asset], conditions: Sequence[Condition], settings: GridSettings
) -> Protection:
    """Return the protection that the settings ask for or the grid suggests, with implied breakers added."""
    positions = [position for position, asset in enumerate(assets) if asset.equipment.is_breaker]
    breakers = {place_of(assets[position]): conditions[position].stuck_probability for position in positions}
    drawn = has_drawn_breakers(grid, breakers)
    devices = lay_devices(grid, breakers)
    assumed = imply_breakers(devices, drawn, settings.implied_breakers)
    mode, why = str(settings.protection), "as set"
    if mode == "auto":
        listed = bool(breakers) or bool(settings.implied_breakers)
        mode, why = _automatic(grid, assets, drawn, listed, bool(assumed.heads.any()))
    implied = not drawn if settings.implied_breakers is None else settings.implied_breakers
    zones = Zones(devices, spreads=mode == "zones")
    warnings = []
    if mode == "element":
        choice = Note(
            Code.METHOD,
            f"Protection is by element ({why}): a fault removes only its element, and no tie is closed.",
        )
        if not grid.branches.in_service.all():
            warnings.append(
                Note(Code.TIES_UNUSED, 'out_of_service_ties has no effect with protection = "element".')
            )
        if any(breakers.values()):
            warnings.append(
                Note(
                    Code.ASSET_WITHOUT_EFFECT,
                    'Stuck breakers have no effect with protection = "element"; use "zones".',
                )
            )
    else:
        where = "breakers and fuses"
        if implied:
            where += ", with a breaker implied at each branch end" + (" of the other buses" if drawn else "")
            where += ", except along radial feeders" if assumed.heads.any() else ""
        elif grid.nodes.implies_breakers.any():
            where += ", with a breaker implied at each branch end of the buses marked implied_breakers"
        choice = Note(Code.METHOD, f"Protection is by zones ({why}): a fault spreads to the {where}.")
        warnings += _assumption_warnings(devices, assumed) + large_zone_warnings(zones, breakers)
    return Protection(mode, zones, _breakers_by_device(zones, assets, positions), choice, tuple(warnings))


def _assumption_warnings(devices: SwitchingDevices, assumed: Implied) -> list[Note]:
    """Return the warnings about breakers that were implied, or that seem to be missing."""

    def names(chosen: np.ndarray) -> str:
        return some_of(map(devices.name, np.flatnonzero(chosen).tolist()), most=4)

    notes = []
    if assumed.heads.any():
        text = (
            "Each radial feeder with no breaker or fuse drawn is taken to have one breaker, at its head: "
            f"{names(assumed.heads)}. A fault interrupts the whole feeder, until a crew has cut off the branch after "
            "switching_h. Draw its protection as switches of type CB, recloser or fuse; or set implied_breakers = "
            "true for a breaker at every branch end."
        )
        notes.append(Note(Code.PROTECTION_ASSUMED, text))
    if assumed.bays.any():
        text = (
            f"{assumed.bays.sum():,} transmission bays have no breaker drawn, so that one fault would trip many lines. "
            f"Each is taken to have one: {names(assumed.bays)}. If they have none, set implied_breakers = false."
        )
        # Substations drawn with disconnectors alone are a known style. A stray breaker among plain buses is not.
        has_layout = np.any(devices.switch[assumed.bays] >= 0) or np.any(
            devices.grid.branches.table == "switch"
        )
        notes.append(Note(Code.PROTECTION_ASSUMED if has_layout else Code.LARGE_PROTECTION_ZONE, text))
    if assumed.bare_heads.any():
        text = (
            f"No breaker or fuse is drawn at the head of some feeders, so their faults also interrupt the feeders "
            f"beside them: {names(assumed.bare_heads)}. Draw it, or set implied_breakers = false if there is none."
        )
        notes.append(Note(Code.PROTECTION_ASSUMED, text))
    return notes


def _automatic(
    grid: Grid, assets: Sequence[Asset], drawn: bool, listed: bool, has_feeders: bool
) -> tuple[str, str]:
    """Return the protection mode that "auto" stands for, and the reason in words.

    `drawn` says whether the net has breakers or fuses, and `listed` whether the fleet or the settings add breakers.
    """
    if drawn:
        return "zones", "chosen because the network has breakers or fuses"
    if listed:
        return "zones", "chosen because the study has breakers"
    if not grid.branches.in_service.all():
        return "zones", "chosen because branches out of service are to be ties"
    timed = any(a.equipment.own_switching_h is not None and not a.generic for a in assets)
    if timed and not grid.branches.closed.all():
        return "zones", "chosen because the network has open ties, and the fleet has switching times"
    if has_feeders:
        return "zones", "chosen because the network has radial feeders"
    return "element", "chosen because no switch is of type CB or fuse"


def _breakers_by_device(zones: Zones, assets: Sequence[Asset], positions: list[int]) -> dict[int, int]:
    """Return the position of each device's breaker asset, or raise if two are at one device."""
    found: dict[int, int] = {}
    problems = []
    for position in positions:
        asset, device = assets[position], zones.devices.at(place_of(assets[position]))
        if device is not None and found.setdefault(device, position) != position:
            message = f"the breakers {assets[found[device]].id!r} and {asset.id!r} are at the same branch end"
            problems.append(Problem(message, "Keep one, or draw a bus between them", asset.file, asset.row))
    if problems:
        raise InputError(problems)
    return found
