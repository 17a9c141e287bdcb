"""What can be wrong with the grid, as arrays.

A *process* is one unit of one asset; processes are independent. Each is up, or in one of its
*outages*: a stage of a failure mode. Outages that take away the same, and leave operators the same
means, have one *effect*. A *state* is a row of outage numbers, padded with -1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.grid.model import Grid
from gridrisk.grid.ties import Switchgear, TieCase

UP = -1
WHOLLY = 2.0  # an amount lost that closing a tie cannot make good


class Switching(IntEnum):
    """Which ties operators have had time to close."""

    NONE = 0
    REMOTE = 1
    ALL = 2


class Incident(NamedTuple):
    """A failure mode of an asset, with the breakers that stay closed. Assets are given by position."""

    asset: int
    mode: str
    stuck: tuple[int, ...] = ()


class Losses(NamedTuple):
    """What each effect takes away. If there are ties, an entry follows for each branch, which closes or opens it."""

    start: Ints
    resource: Ints
    amount: Floats
    intact: Floats


@dataclass(frozen=True)
class Causes:
    """The assets without which an outage would not be as it is: its own first, then stuck breakers."""

    start: Ints
    asset: Ints
    otherwise: Ints  # the outage that there would be if that asset never failed
    renewal_gain: Floats  # the part of this cause's probability that replacing the asset removes


@dataclass(frozen=True)
class Outages:
    keys: Sequence[tuple]  # name the same outage in two variants of a study: (asset id, unit, ...)
    process: Ints  # ascending
    probability: Floats
    duration_h: Floats
    elapsed_h: Floats  # from the fault to this stage
    is_entry: Bools  # the first stage of its mode
    is_planned: Bools  # maintenance, which only sequential studies meet
    next: Ints
    outlasting: Ints  # itself; or, for a stage that ends within `momentary_minutes`, the first later one that does not
    repair_never_harms: Bools  # takes away only sources or links, so that ending it cannot add to curtailment
    effect: Ints
    incident: Ints
    incidents: tuple[Incident, ...]
    causes: Causes
    losses: Losses
    switching: Ints  # by effect, like the next two
    earlier: Ints  # for an isolated fault, the effect in which remote switching restored load before; else UP
    tie_cases: tuple[TieCase, ...]
    switchgear: Switchgear
    ties_share_luck: bool
    assets: int

    def __len__(self) -> int:
        return len(self.process)

    @property
    def effects(self) -> int:
        return len(self.switching)

    def effects_in(self, states: Ints) -> Ints:
        """The states, with effects in place of outages."""
        return self._padded_effect[states]

    def earlier_stages(self, states: Ints) -> Ints:
        """Return the isolated faults of these states of effects, as they were when switched only remotely.

        A row is empty if none of its faults had such a stage, and there are no columns if no fault has.
        """
        if not np.any(self.earlier != UP):
            return states[:, :0]
        earlier = np.append(self.earlier, np.int32(UP))[states]
        stays = (np.append(self.switching, 0)[states] == Switching.ALL) & np.any(earlier != UP, axis=1)[
            :, None
        ]
        return np.where(stays & (earlier == UP), states, earlier)

    @cached_property
    def _padded_effect(self) -> Ints:
        return np.append(self.effect, np.int32(UP))

    @cached_property
    def has_momentary(self) -> bool:
        return bool(np.any(self.outlasting != np.arange(len(self))))

    @cached_property
    def lost(self) -> sparse.csr_array:
        """By effect and resource, the part that is taken away."""
        losses, end = self.losses, self.losses.start[self.effects]
        return sparse.csr_array(
            (losses.amount[:end].clip(0, 1), losses.resource[:end], losses.start[: self.effects + 1]),
            shape=(self.effects, len(losses.intact)),
            copy=True,
        )

    @cached_property
    def asset(self) -> Ints:
        return self.causes.asset[self.causes.start[:-1]]

    @cached_property
    def most_renewal_gain(self) -> Floats:
        """By asset, the largest part of any of its causes that a replacement changes; and last zero, for no asset."""
        gain = np.zeros(self.assets + 1)
        np.maximum.at(gain, self.causes.asset, np.abs(self.causes.renewal_gain))
        return gain

    @cached_property
    def processes(self) -> int:
        return int(self.process.max(initial=-1)) + 1


def process_start(process: Ints) -> Ints:
    """Where each process's outages begin, and where the last one's end."""
    return np.concatenate([[0], np.cumsum(np.bincount(process))]).astype(np.int64)


def up_probability(process: Ints, probability: Floats) -> Floats:
    return 1.0 - np.bincount(process, probability)


def losses_of(grid: Grid, effects: Sequence[tuple[Ints, Floats | float]], has_ties: bool) -> Losses:
    """Each effect is its resources, and the amounts of them."""
    switched = np.arange(len(grid.branches) if has_ties else 0)
    lengths = [len(resources) for resources, _ in effects]
    amounts = (np.full(length, amount) for length, (_, amount) in zip(lengths, effects, strict=True))
    return Losses(
        np.cumsum([0, *lengths, *[1] * len(switched)]),
        np.concatenate([*(resources for resources, _ in effects), switched]),
        np.concatenate([*amounts, np.where(grid.branches.closed, WHOLLY, -1.0)[switched]]),
        grid.intact,
    )


def without_losing(outages: Outages, resources: Ints) -> Outages:
    """Return the outages with these resources never taken away."""
    losses = outages.losses
    kept = ~np.isin(losses.resource, resources)
    start = np.append(0, np.cumsum(kept))[losses.start]
    return replace(outages, losses=Losses(start, losses.resource[kept], losses.amount[kept], losses.intact))
