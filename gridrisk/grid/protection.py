"""Choosing how faults spread, and saying so."""

from collections.abc import Sequence
from dataclasses import dataclass

from gridrisk.core.errors import InputError, Problem
from gridrisk.core.notes import Code, Note
from gridrisk.equipment.base import Condition
from gridrisk.fleet.asset import Asset
from gridrisk.grid.devices import Place, has_drawn_breakers, lay_devices
from gridrisk.grid.large_zones import large_zone_warnings
from gridrisk.grid.model import Grid
from gridrisk.grid.zones import Zones
from gridrisk.settings.grid import GridSettings


@dataclass(frozen=True)
class Protection:
    """`mode` is "element" or "zones". `breaker_at` maps switching devices to the positions of their assets."""

    mode: str
    zones: Zones
    breaker_at: dict[int, int]
    choice: Note
    warnings: tuple[Note, ...]


def place_of(asset: Asset) -> Place:
    assert asset.element is not None and asset.index is not None
    return asset.element, asset.index, None if asset.element == "switch" else asset.side


def choose_protection(
    grid: Grid, assets: Sequence[Asset], conditions: Sequence[Condition], settings: GridSettings
) -> Protection:
    positions = [position for position, asset in enumerate(assets) if asset.equipment.is_breaker]
    breakers = {place_of(assets[position]): conditions[position].stuck_probability for position in positions}
    drawn = has_drawn_breakers(grid, breakers)
    mode, why = str(settings.protection), "as set"
    if mode == "auto":
        mode, why = _automatic(grid, assets, drawn, bool(breakers) or bool(settings.implied_breakers))
    implied = not drawn if settings.implied_breakers is None else settings.implied_breakers
    zones = Zones(lay_devices(grid, breakers, implied), spreads=mode == "zones")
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
        elif grid.nodes.implies_breakers.any():
            where += ", with a breaker implied at each branch end of the buses marked implied_breakers"
        choice = Note(Code.METHOD, f"Protection is by zones ({why}): a fault spreads to the {where}.")
        warnings += large_zone_warnings(zones, breakers)
    return Protection(mode, zones, _breakers_by_device(zones, assets, positions), choice, tuple(warnings))


def _automatic(grid: Grid, assets: Sequence[Asset], drawn: bool, listed: bool) -> tuple[str, str]:
    if drawn:
        return "zones", "chosen because the network has breakers or fuses"
    if listed:
        return "zones", "chosen because the study has breakers"
    if not grid.branches.in_service.all():
        return "zones", "chosen because branches out of service are to be ties"
    timed = any(a.equipment.own_switching_h is not None and not a.generic for a in assets)
    if timed and not grid.branches.closed.all():
        return "zones", "chosen because the network has open ties, and the fleet has switching times"
    return "element", "chosen because no switch is of type CB or fuse"


def _breakers_by_device(zones: Zones, assets: Sequence[Asset], positions: list[int]) -> dict[int, int]:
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
