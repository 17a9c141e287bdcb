"""The places where the grid can be opened: each end of a branch, and each switch between buses."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.grid.model import Grid

Place = tuple[str, int, str | None]  # table, index, side
NONE = -1


@dataclass(frozen=True)
class SwitchingDevices:
    """The grid's switching devices, as arrays by device. Switches in series at one end act as one device.

    A device joins two *sections*: nodes, and after them the bodies of two-ended branches.
    """

    grid: Grid
    sections: Ints  # the branch's body and the node; or the two nodes
    branch: Ints
    switch: Ints  # the row of the grid's switches that names it; NONE for a branch end with no switch
    closed: Bools
    switched: Bools  # can be opened to isolate a fault
    interrupts: Bools
    is_fuse: Bools
    recloses: Bools
    saves_fuses: Bools
    remote: Bools  # can be opened remotely
    by_hand: Bools  # a fuse, or a breaker that is said to need a crew
    open_by_hand: Bools  # is open, and cannot be closed remotely
    success_probability: Floats  # of closing it
    stuck_probability: Floats
    at_end: Ints  # by branch and end
    of_switch: Ints  # by row of the grid's switches

    def __len__(self) -> int:
        return len(self.branch)

    def at(self, place: Place) -> int | None:
        """Return the device at a switch or at a branch's end, or None if there is none."""
        table, index, side = place
        branches, found = self.grid.branches, []
        if table == "switch":
            found = [self.of_switch[row] for row in self.grid.switches.rows_of.get((table, index), ())]
        elif side is not None:
            found = [
                self.at_end[row, end]
                for row in branches.rows_of.get((table, index), ())
                for end, sides in enumerate((branches.from_side, branches.to_side))
                if sides[row] == side
            ]
        return int(found[0]) if found and found[0] != NONE else None

    def name(self, device: int) -> str:
        """Return a device's label for a message: its switch, or else its branch and end."""
        if self.switch[device] != NONE:
            return self.grid.switches.label(self.switch[device])
        branches, row = self.grid.branches, self.branch[device]
        sides = branches.from_side if self.at_end[row, 0] == device else branches.to_side
        return f"{branches.label(row)} ({sides[row]} end)"


def lay_devices(grid: Grid, breakers: Mapping[Place, float]) -> SwitchingDevices:
    """Return the grid's switching devices. `breakers` maps the places of breaker assets to their probability of
    failing to open."""
    branches, switches = grid.branches, grid.switches
    between_buses = branches.table == "switch"
    has_device = np.column_stack([(branches.from_side != "") | between_buses, branches.to_side != ""])
    at_end = np.where(has_device, np.cumsum(has_device).reshape(-1, 2) - 1, NONE)
    branch, end = np.nonzero(has_device)
    # A winding's body is its star point.
    body = np.where(has_device.all(axis=1), len(grid.nodes) + np.arange(len(branches)), branches.to_node)
    body = np.where(branches.from_side == "", branches.from_node, body)
    node = np.where((end == 1) | between_buses[branch], branches.to_node[branch], branches.from_node[branch])
    of_switch = _devices_of_switches(grid, branch, node)
    rows = np.flatnonzero(of_switch != NONE)

    def any_switch(flags: Bools) -> Bools:
        return np.bincount(of_switch[rows], flags[rows], len(branch)) > 0

    naming, success = np.full(len(branch), NONE), np.ones(len(branch))
    for chosen in (rows, rows[switches.interrupts[rows]][::-1]):
        naming[of_switch[chosen]] = chosen
    np.multiply.at(success, of_switch[rows], np.where(switches.closed, 1, switches.success_probability)[rows])
    disconnected = ~branches.in_service[branch]
    devices = SwitchingDevices(
        grid,
        np.column_stack([body[branch], node]),
        branch,
        naming,
        closed=~(any_switch(~switches.closed) | disconnected),
        switched=(naming != NONE) | disconnected,
        interrupts=any_switch(switches.interrupts),
        is_fuse=any_switch(switches.is_fuse),
        recloses=any_switch(switches.recloses),
        saves_fuses=any_switch(switches.saves_fuses),
        remote=any_switch(switches.remote),
        by_hand=np.append(switches.by_hand, False)[naming] & ~any_switch(switches.remote),
        open_by_hand=any_switch(~switches.closed & ~switches.remote) | disconnected,
        success_probability=success,
        stuck_probability=np.zeros(len(branch)),
        at_end=at_end,
        of_switch=of_switch,
    )
    for place, stuck_probability in breakers.items():
        if (device := devices.at(place)) is not None:
            devices.switched[device] = devices.interrupts[device] = True
            devices.stuck_probability[device] = stuck_probability
    return devices


def _devices_of_switches(grid: Grid, branch: Ints, node: Ints) -> Ints:
    """Return each switch's device, or NONE for a switch on something that is out of service."""
    branches, switches = grid.branches, grid.switches
    is_own = switches.element_table == "bus"
    wanted = zip(
        np.where(is_own, "switch", switches.element_table).tolist(),
        np.where(is_own, switches.index, switches.element_index).tolist(),
        np.where(is_own, NONE, switches.node).tolist(),
        strict=True,
    )
    chosen = np.flatnonzero(
        np.isin(branches.index[branch], np.append(switches.element_index, switches.index))
    )
    table, index = branches.table[branch[chosen]], branches.index[branch[chosen]]
    places = zip(
        table.tolist(), index.tolist(), np.where(table == "switch", NONE, node[chosen]).tolist(), strict=True
    )
    number = dict(zip(places, chosen.tolist(), strict=True))
    return np.array([number.get(place, NONE) for place in wanted], np.int64)


def has_drawn_breakers(grid: Grid, breakers: Mapping[Place, float]) -> bool:
    """Return whether any switch of the net is a breaker or a fuse, by its type or by an asset."""
    return bool(grid.switches.interrupts.any()) or any(table == "switch" for table, _, _ in breakers)
