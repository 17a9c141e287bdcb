"""The breakers that a network leaves out, and that must be there all the same."""

from dataclasses import dataclass

import networkx
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from gridrisk.core.arrays import Bools, Ints
from gridrisk.grid.devices import SwitchingDevices
from gridrisk.grid.graph import components
from gridrisk.grid.model import TRANSMISSION_KV, Grid

# The most lines that one protection zone plausibly has, as in a tapped circuit. A lower value finds more missing
# breakers, and mistakes more real circuits. Chosen by judgement.
FEW_LINES = 4


@dataclass(frozen=True)
class Implied:
    """Flags by device, for what a user must be warned of.

    Attributes:
        heads: The breakers at the heads of radial feeders whose other branch ends only isolate.
        bays: The breakers in transmission bays that have none drawn.
        bare_heads: The heads of feeders that have protection drawn only further out, and so trip their neighbours.
    """

    heads: Bools
    bays: Bools
    bare_heads: Bools


def imply_breakers(devices: SwitchingDevices, is_drawn: bool, setting: bool | None) -> Implied:
    """Add the implied breakers to `devices` in place, and return masks of those that need a warning.

    `is_drawn` says whether the net has any breaker or fuse. `setting` is the study's `implied_breakers`; only if it is
    None are breakers inferred from the grid's shape.
    """
    at_branch = devices.grid.branches.table[devices.branch] != "switch"
    is_asked = at_branch & devices.grid.nodes.implies_breakers[devices.sections[:, 1]]
    heads = bays = bare_heads = np.zeros(len(devices), bool)
    _make_breakers(devices, is_asked)
    if setting and is_drawn:
        in_drawn_station = np.isin(devices.sections[:, 1], devices.sections[~at_branch])
        _make_breakers(devices, at_branch & ~devices.switched & ~in_drawn_station)
    elif setting:
        _make_breakers(devices, at_branch)
    elif setting is None and is_drawn:
        _make_breakers(devices, bays := at_branch & _bare_bays(devices))
        heads, along, feeder = _along_feeders(devices, at_branch)
        exposed = _exposed_heads(devices, heads)
        is_bare = np.isin(feeder, feeder[exposed]) & ~np.isin(
            feeder, feeder[devices.interrupts & devices.closed]
        )
        heads, bare_heads = exposed & is_bare, exposed & ~is_bare
        _make_breakers(devices, heads)
        devices.switched[along & is_bare] = True
    elif setting is None:
        heads, along, _ = _along_feeders(devices, at_branch)
        _make_breakers(devices, at_branch & ~along)
        devices.switched[along] = True
    return Implied(heads, bays, bare_heads)


def _make_breakers(devices: SwitchingDevices, chosen: Bools) -> None:
    """Make the chosen devices breakers that can reclose."""
    devices.by_hand[chosen & ~devices.interrupts] = False
    for flags in (devices.switched, devices.interrupts, devices.recloses):
        flags |= chosen


def _along_feeders(devices: SwitchingDevices, at_branch: Bools) -> tuple[Bools, Bools, Ints]:
    """Return three arrays by device: masks of feeder heads and of feeders' other branch ends, and a feeder label.

    Only radial feeders with a line and with more than one section count.
    """
    grid, branches, branch, node = devices.grid, devices.grid.branches, devices.branch, devices.sections[:, 1]
    if np.all(grid.feeder < 0):
        return np.zeros(len(devices), bool), np.zeros(len(devices), bool), np.zeros(len(devices), np.int64)
    joins = branches.closed & (branches.table == "switch")
    busbar = components(len(grid.nodes), branches.from_node[joins], branches.to_node[joins])
    number = np.where(grid.feeder >= 0, busbar + 1, 0)  # all supply stations are one node
    start, end = number[branches.from_node], number[branches.to_node]
    conducts = branches.closed & (start != end)
    is_radial = _is_bridge(grid, start, end, conducts) & (branches.circuits == 1)
    is_meshed = conducts & ~is_radial
    is_root = np.isin(number[node], np.concatenate([[0], start[is_meshed], end[is_meshed]]))
    graph = sparse.csr_array(
        (np.ones(conducts.sum()), (start[conducts], end[conducts])), (len(number) + 1,) * 2
    )
    depth = shortest_path(graph, directed=False, unweighted=True, indices=0)
    is_upper = depth[number[node]] < np.maximum(depth[start], depth[end])[branch]
    is_tie = ~branches.closed[branch]
    is_head = at_branch & is_radial[branch] & is_upper & is_root
    along = at_branch & ((is_radial[branch] & ~is_head) | (is_tie & ~is_root)) & ~devices.interrupts
    tree = components(len(number) + 1, *(ends[is_radial & (start > 0) & (end > 0)] for ends in (start, end)))
    own = tree[np.where(is_tie, number[node], np.where(depth[start] > depth[end], start, end)[branch])]
    is_long = np.isin(own, own[along & is_upper & ~is_tie])
    # Transformers alone, as the legs of one with three windings, are no feeder.
    is_long &= np.isin(own, own[(is_radial & (branches.table == "line"))[branch]])
    return is_head & is_long, along & is_long, own


def _protection_zones(devices: SwitchingDevices) -> Ints:
    """Return each section's protection zone, by the breakers and fuses that there are so far."""
    sections = len(devices.grid.nodes) + len(devices.grid.branches)
    return components(sections, *devices.sections[devices.closed & ~devices.interrupts].T)


def _exposed_heads(devices: SwitchingDevices, heads: Bools) -> Bools:
    """Return a mask of the feeder heads that have no breaker or fuse, and share a protection zone with another head."""
    if not (bare := heads & ~devices.interrupts).any():
        return bare
    zone = _protection_zones(devices)
    own = zone[devices.sections[:, 1]]
    return bare & (np.bincount(own[heads], minlength=len(zone))[own] > 1)


def _is_bridge(grid: Grid, start: Ints, end: Ints, conducts: Bools) -> Bools:
    """Return, by branch, whether it is the only way between its ends. Only the grid's core needs a search."""
    found = conducts & (grid.position_below >= 0)
    core = np.flatnonzero(conducts & ~found)
    pairs = list(zip(start[core].tolist(), end[core].tolist(), strict=True))
    bridges = set(map(frozenset, networkx.bridges(networkx.MultiGraph(pairs))))
    found[core] = [frozenset(pair) in bridges for pair in pairs]
    return found


def _bare_bays(devices: SwitchingDevices) -> Bools:
    """Return a mask of the transmission bays that lack a breaker, in zones of more than FEW_LINES lines."""
    grid, branches, node = devices.grid, devices.grid.branches, devices.sections[:, 1]
    nodes, is_switch = len(grid.nodes), branches.table == "switch"
    zone = _protection_zones(devices)
    is_high = grid.nodes.vn_kv >= TRANSMISSION_KV
    lines = np.flatnonzero((branches.table == "line") & is_high[branches.from_node])
    is_vast = np.bincount(zone[nodes + lines], minlength=len(zone)) > FEW_LINES
    yard = components(nodes, branches.from_node[is_switch], branches.to_node[is_switch])
    has_injection = np.isin(np.arange(nodes), yard[np.append(grid.demands.node, grid.sources.node)])
    # Two lines that meet are one circuit; it takes a third bay to make a substation.
    bays = np.bincount(yard[node[~is_switch[devices.branch]]], minlength=nodes) + has_injection
    return is_vast[zone[node]] & is_high[node] & (bays[yard[node]] > 2) & ~devices.interrupts
