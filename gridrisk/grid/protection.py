"""Choosing how faults spread, and saying so."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridrisk.core.errors import InputError, Problem, some_of
from gridrisk.core.notes import Code, Note
from gridrisk.equipment.base import Condition
from gridrisk.fleet.asset import Asset
from gridrisk.grid.model import Grid
from gridrisk.grid.zones import Place, Zones, has_drawn_breakers
from gridrisk.settings.grid import GridSettings

_TRANSMISSION_KV = 60
_MOST_TRANSMISSION_LINES = 4
_MOST_LINES = 150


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
    zones = Zones(grid, breakers, implied, spreads=mode == "zones")
    warnings = []
    if mode == "element":
        choice = Note(
            Code.METHOD,
            f"Protection is by element ({why}): a fault removes only its element, and no tie is closed.",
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
        choice = Note(Code.METHOD, f"Protection is by zones ({why}): a fault spreads to the {where}.")
        warnings += _large_zones(zones)
    return Protection(mode, zones, _breakers_by_device(zones, assets, positions), choice, tuple(warnings))


def _automatic(grid: Grid, assets: Sequence[Asset], drawn: bool, listed: bool) -> tuple[str, str]:
    if drawn:
        return "zones", "chosen because the network has breakers or fuses"
    if listed:
        return "zones", "chosen because the study has breakers"
    timed = any(a.equipment.own_switching_h is not None and not a.generic for a in assets)
    if timed and not grid.branches.closed.all():
        return "zones", "chosen because the network has open ties, and the fleet has switching times"
    return "element", "chosen because no switch is of type CB or fuse"


def _breakers_by_device(zones: Zones, assets: Sequence[Asset], positions: list[int]) -> dict[int, int]:
    found: dict[int, int] = {}
    problems = []
    for position in positions:
        asset, device = assets[position], zones.device_at(place_of(assets[position]))
        if device is not None and found.setdefault(device, position) != position:
            message = f"the breakers {assets[found[device]].id!r} and {asset.id!r} are at the same branch end"
            problems.append(Problem(message, "Keep one, or draw a bus between them", asset.file, asset.row))
    if problems:
        raise InputError(problems)
    return found


def _large_zones(zones: Zones) -> list[Note]:
    grid, nodes = zones.grid, len(zones.grid.nodes)
    demand_mw = np.bincount(grid.demands.node, grid.demands.p_mw, nodes + len(grid.branches))
    found = []
    for sections in zones.protection_zones():
        lines = [p - nodes for p in sections if p >= nodes and grid.branches.table[p - nodes] == "line"]
        if len(lines) <= _MOST_TRANSMISSION_LINES:
            continue
        line_kv = grid.nodes.vn_kv[grid.branches.from_node[lines]]
        load_mw = demand_mw[sections].sum()
        if (
            len(lines) > _MOST_LINES
            or line_kv.max() > 2 * line_kv.min()
            or np.sum(line_kv >= _TRANSMISSION_KV) > _MOST_TRANSMISSION_LINES
            or load_mw > 0.5 * demand_mw.sum()
        ):
            found.append(
                (load_mw, f"{len(lines)} lines and {load_mw:.3g} MW round {grid.branches.label(lines[0])}")
            )
    if not found:
        return []
    listed = some_of((text for _, text in sorted(found, reverse=True)), most=3)
    return [
        Note(
            Code.LARGE_PROTECTION_ZONE,
            f"Implausibly large protection zone: one fault trips {listed}. If the network leaves out breakers, the "
            'risk is overstated: add switches of type CB, or set implied_breakers = true or protection = "element".',
        )
    ]
