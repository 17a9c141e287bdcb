"""Planned outages: what each takes out, and how those of a DC link's poles follow one another."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from gridrisk.equipment.base import LONGEST_MAINTENANCE_H, Condition
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.service_life import is_absent
from gridrisk.grid.model import Grid


class Turn(NamedTuple):
    """An asset's planned outage in a year.

    Attributes:
        asset: Its position in the fleet, like `leader`.
        resting: How many of its `units` are out at a time.
        leader: The asset whose planned outage sets the start. This one begins `delay_h` hours after that.
    """

    asset: int
    duration_h: float
    resting: int
    units: int
    leader: int
    delay_h: float = 0.0

    @property
    def lost_fraction(self) -> float:
        """The part of its element that is out."""
        return self.resting / self.units


def planned_turns(grid: Grid, assets: Sequence[Asset], conditions: Sequence[Condition]) -> list[Turn]:
    """Return the planned outages, in the fleet's order.

    On a DC link, an asset's units go one after another. So do like assets on different poles, unless their
    `maintenance_start_h` differs; those on one pole go together.
    """
    turns, links = [], grid.links
    groups = defaultdict[tuple, dict[frozenset[int], list[Turn]]](dict)
    for position, (asset, condition) in enumerate(zip(assets, conditions, strict=True)):
        device, hours = asset.equipment, asset.equipment.planned_h_per_year
        if not hours or is_absent(condition):
            continue
        if not (rows := links.rows_of.get((str(asset.element), asset.index or 0))) or device.is_breaker:
            turns.append(Turn(position, hours, 1, 1, position))
            continue
        units = getattr(device, "units", None) or 1
        # More than one only if a year is too short.
        resting = math.ceil(units * hours / LONGEST_MAINTENANCE_H)
        own = links.scheme == links.scheme[rows[0]]
        ends = [*links.from_node[own], *links.to_node[own]]
        corridor = frozenset(grid.station[node] for node in ends if grid.nodes.table[node] == "bus")
        poles = groups[corridor, device.kind, asset.element, device.maintenance_start_h]
        turn = Turn(position, units * hours / resting, resting, units, position)
        poles.setdefault(frozenset(links.pole[rows].tolist()), []).append(turn)
    for poles in groups.values():
        leader, delay_h = next(iter(poles.values()))[0].asset, 0.0
        for together in poles.values():
            turns += [turn._replace(leader=leader, delay_h=delay_h) for turn in together]
            delay_h += max(turn.duration_h for turn in together)
    return sorted(turns)
