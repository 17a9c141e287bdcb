"""The steps in which operators switch for a state, and what they see in each.

Faults that are isolated come first, after what was restored remotely before. Those that have been switched only
remotely come next, and fresh faults come on top of the plan.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridrisk.consequence.dc.solver import availability
from gridrisk.consequence.restoration.scene import Layout, Scene
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.grid.model import Grid
from gridrisk.grid.outages import UP, Outages, Switching

# The caches trade memory against laying steps out again. The second limit is for what grows with the grid, some 100
# MB. Chosen by judgement.
_CACHED_STATES, _CACHED_ENTRIES = 50_000, 2_000_000

Effects = tuple[int, ...]
Operated = tuple[int, ...]  # the branches that are closed or opened


class Step(NamedTuple):
    """One step of restoration: what is out, and what may be switched. Some steps start from the normal positions."""

    effects: Effects
    switching: Switching
    failed_ties: tuple[int, ...] = ()
    starts_afresh: bool = False


class Steps:
    """The restoration steps of a model's states, with caches of the latest."""

    def __init__(self, grid: Grid, outages: Outages) -> None:
        self._grid, self._outages, self._layout = grid, outages, Layout(grid, outages.switchgear)
        self.of, few = lru_cache(_CACHED_STATES)(self._steps_of), _CACHED_ENTRIES // grid.size + 8
        self.scene, self.cut_off_by = lru_cache(few)(self._scene_of), lru_cache(few)(self._cut_off_by)

    def _steps_of(self, present: Effects) -> tuple[Step, ...]:
        """Return the steps of restoration for these effects, in order. The last step has all the effects."""
        outages, works = self._outages, dict[int, bool]()
        earlier = effects_of(outages.earlier_stages(np.array([present], np.int32))[0])
        # Of two faults that need one tie, the first decides.
        for effect in sorted(present + earlier, reverse=True):
            case = outages.tie_cases[effect]
            works |= {tie: tie not in case.failed for tie in case.needed}
        failed = tuple(sorted(tie for tie, is_working in works.items() if not is_working))
        isolated, switched = (
            tuple(effect for effect in present if outages.switching[effect] >= least)
            for least in (Switching.ALL, Switching.REMOTE)
        )
        steps = (
            (Step(earlier, Switching.REMOTE, failed, True), earlier),
            (Step(isolated, Switching.ALL, failed, True), isolated),
            (Step(switched, Switching.REMOTE, failed), switched != isolated),
            (Step(present, Switching.NONE), present != switched or not present),
        )
        return tuple(step for step, applies in steps if applies)

    def _scene_of(self, step: Step, operated: Operated) -> tuple[Scene, Operated]:
        """Return the state of the switches in a step, with what may be closed or opened, and the branches operated.

        Those are the branches operated before the step's search: `operated`, and then the bus transfers.
        """
        gear, by_hand = self._outages.switchgear, step.switching == Switching.ALL

        def available(branches: Iterable[int]) -> Floats:
            return available_after(self._outages, step.effects, branches)

        usable = gear.closes_remotely | by_hand
        usable[list(step.failed_ties)] = False
        if_closed, now = available({*gear.ties.tolist(), *operated}), available(operated)
        ties = gear.ties[usable & (if_closed[gear.ties] > 0) & (now[gear.ties] == 0)]
        if moved := self._layout.bus_transfers(now, ties):
            operated, ties = (*operated, *moved), np.setdiff1d(ties, moved)
            now = available(operated)
        return Scene(
            self._layout, now, if_closed, ties, gear.openable if by_hand else gear.opens_remotely
        ), operated

    def _cut_off_by(self, effects: Effects) -> Bools:
        """Return a mask of the demands that these effects cut off from the main supply, with no switching."""
        return ~self._layout.main_nodes(available_after(self._outages, effects, ()))[self._grid.demands.node]


def effects_of(state: Ints) -> Effects:
    """Return a state's effects in order, without the padding."""
    return tuple(sorted(effect for effect in state.tolist() if effect >= 0))


def entries_of(outages: Outages, effects: Iterable[int], operated: Iterable[int]) -> tuple[int, ...]:
    """Return the rows of `Losses` that apply these effects and operate these branches, for use as a state."""
    return *effects, *(outages.effects + branch for branch in operated)


def available_after(outages: Outages, effects: Iterable[int], operated: Iterable[int]) -> Floats:
    """Return the part of each resource that is in service after this switching."""
    return availability(outages.losses, np.array([*entries_of(outages, effects, operated), UP], np.int32))
