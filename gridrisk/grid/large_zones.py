"""Protection zones that are too large to be true: a sign that the network leaves out breakers or fuses."""

from collections.abc import Mapping

import numpy as np

from gridrisk.core.arrays import Bools, Ints
from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note
from gridrisk.grid.devices import Place, has_drawn_breakers, lay_devices
from gridrisk.grid.implied import FEW_LINES, imply_breakers
from gridrisk.grid.model import TRANSMISSION_KV
from gridrisk.grid.zones import Reach, Zones

# A zone of several feeders with more lines is reported. A lower value finds more missing breakers, and gives more
# false alarms. Chosen by judgement.
_MANY_LINES = 150


class _Contents:
    """The lines and load in each protection zone, and masks of the implausible zones. A single feeder of any length
    behind its breaker is of no concern."""

    def __init__(self, zones: Zones) -> None:
        grid, branches, label = zones.grid, zones.grid.branches, zones.label[Reach.PROTECTION]
        lines = np.flatnonzero(branches.table == "line")
        zone, line_kv = label[len(grid.nodes) + lines], grid.nodes.vn_kv[branches.from_node[lines]]
        self.lines = np.bincount(zone, minlength=len(label))
        self.load_mw = np.bincount(label[grid.demands.node], grid.demands.p_mw, len(label))
        self.some_line = np.zeros(len(label), np.int64)
        self.some_line[zone[::-1]] = lines[::-1]
        highest_kv, lowest_kv = np.zeros(len(label)), np.full(len(label), np.inf)
        np.maximum.at(highest_kv, zone, line_kv)
        np.minimum.at(lowest_kv, zone, line_kv)
        in_feeder = grid.feeder >= 0
        pairs = np.unique(label[: len(grid.nodes)][in_feeder] * len(label) + grid.feeder[in_feeder])
        feeders = np.bincount(pairs // len(label), minlength=len(label))
        is_large = (self.lines > _MANY_LINES) | (self.load_mw > 0.5 * self.load_mw.sum())
        self.of_transmission: Bools = np.bincount(zone, line_kv >= TRANSMISSION_KV, len(label)) > FEW_LINES
        self.across_levels: Bools = (self.lines > FEW_LINES) & (highest_kv > 2 * lowest_kv)
        self.of_feeders: Bools = (self.lines > FEW_LINES) & (feeders > 1) & is_large


def large_zone_warnings(zones: Zones, breakers: Mapping[Place, float]) -> list[Note]:
    """Return a warning for each kind of implausibly large zone, with the remedy that suits it."""
    found, branches = _Contents(zones), zones.grid.branches

    def warning(chosen: Bools, remedy: str) -> Note:
        largest: Ints = np.flatnonzero(chosen)[np.argsort(-found.load_mw[chosen], kind="stable")]
        listed = (
            f"{found.lines[zone]} lines and {found.load_mw[zone]:.3g} MW round {branches.label(found.some_line[zone])}"
            for zone in largest
        )
        return Note(
            Code.LARGE_PROTECTION_ZONE,
            f"Implausibly large protection zone: one fault trips {some_of(listed, most=3)}. If the network leaves out "
            f"protection, the risk is overstated: {remedy}.",
        )

    warnings = []
    if found.of_transmission.any():
        remedy = "give each line a switch of type CB at both ends"

        # Either setting would also put a breaker on every section of a feeder.
        if np.all(zones.grid.feeder < 0):
            devices = lay_devices(zones.grid, breakers)
            imply_breakers(devices, has_drawn_breakers(zones.grid, breakers), True)
            implied = _Contents(Zones(devices))
            helps = implied.lines[implied.of_transmission].sum() < found.lines[found.of_transmission].sum()
            remedy += ", or set " + (
                "implied_breakers = true" if helps else 'protection = "element" if each has them'
            )
        warnings.append(warning(found.of_transmission, remedy))
    if np.any(chosen := found.across_levels & ~found.of_transmission):
        warnings.append(warning(chosen, "give the transformers in it a switch of type fuse or CB"))
    if np.any(chosen := found.of_feeders & ~found.across_levels & ~found.of_transmission):
        warnings.append(warning(chosen, "give each feeder a switch of type CB or fuse at its head"))
    return warnings
