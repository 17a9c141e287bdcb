"""The possible outages of a grid, as arrays.

A *process* is a component, one unit of one asset. They are independent, unless a `Dependence` couples them. Each is up,
or in one of its *outages*: a stage of a failure mode. Outages that take away the same, and leave operators the same
means, have one *effect*: they are one contingency. A *state* is a row of outage numbers, padded with -1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gridrisk.core.arrays import Bools, Floats, Ints, ranges
from gridrisk.grid.model import Grid
from gridrisk.grid.ties import Switchgear, TieCase

# The arrays of `Outages` that a selection or a copy of its rows takes over as they are.
PLAIN_COLUMNS = (
    "probability",
    "duration_h",
    "elapsed_h",
    "is_entry",
    "is_planned",
    "repair_never_harms",
    "incident",
)

UP = -1
WHOLLY = 2.0  # the amount for a total loss: above 1, so that closing a lost tie, which adds 1, leaves it out


class Switching(IntEnum):
    """The ties that operators have had time to close: none, the remote-controlled ones, or all."""

    NONE = 0
    REMOTE = 1
    ALL = 2


class Incident(NamedTuple):
    """A failure mode of an asset, with the breakers that stay closed. Assets are given by position."""

    asset: int
    mode: str
    stuck: tuple[int, ...] = ()


class InTurn(NamedTuple):
    """A planned outage that begins `delay_h` after its drawn start. The `resting` processes cannot fail meanwhile."""

    process: int
    delay_h: float
    resting: range


class Losses(NamedTuple):
    """The resources that each contingency takes away, and the fraction of each, as compressed sparse rows.

    If there are ties, a row follows for each branch, which opens it if it is normally closed, and else closes it.
    `intact` is `Grid.intact`, from which the amounts are subtracted.
    """

    start: Ints
    resource: Ints
    amount: Floats
    intact: Floats


@dataclass(frozen=True)
class Causes:
    """The assets behind each outage, as compressed sparse rows: the one that failed, then any stuck breakers."""

    start: Ints
    asset: Ints
    otherwise: Ints  # the outage that there would be if that asset never failed
    renewal_gain: Floats  # the part of this cause's probability that replacing the asset removes


@dataclass(frozen=True)
class Outages:
    """Every stage of every failure mode of every component, as arrays by outage unless marked otherwise."""

    keys: Sequence[tuple]  # (asset id, unit, ...), equal for the same outage in two variants of a study
    process: Ints  # the component's number, ascending
    probability: Floats
    duration_h: Floats
    elapsed_h: Floats  # from the fault to this stage
    is_entry: Bools  # the first stage of its mode
    is_planned: Bools  # maintenance, which only sequential studies meet
    next: Ints  # the outage that follows; UP after the last stage
    outlasting: Ints  # itself; or, for a stage that ends within `momentary_minutes`, the first later one that does not
    repair_never_harms: Bools  # takes away only sources or links, so that ending it cannot add to curtailment
    effect: Ints  # the contingency's number
    incident: Ints
    incidents: tuple[Incident, ...]
    causes: Causes
    losses: Losses
    switching: Ints  # by effect, like the next two
    earlier: Ints  # for an isolated fault, the effect in which remote switching restored load before; else UP
    tie_cases: tuple[TieCase, ...]
    switchgear: Switchgear
    ties_share_luck: bool  # some ties are taken to fail together; see MAX_INDEPENDENT_TIES
    assets: int
    turns: tuple[InTurn, ...] = ()

    def __len__(self) -> int:
        return len(self.process)

    @property
    def effects(self) -> int:
        """The number of contingencies, that is, of distinct effects."""
        return len(self.switching)

    def effects_in(self, states: Ints) -> Ints:
        """Return the states with contingencies in place of outages. Units in maintenance cannot also fail."""
        effects = self._padded_effect[states]
        process = np.append(self.process, UP)[states] if self.turns else states
        for turn in self.turns:
            is_resting = (process >= turn.resting.start) & (process < turn.resting.stop)
            effects[is_resting & np.any(process == turn.process, axis=-1, keepdims=True)] = UP
        return effects

    def earlier_stages(self, states: Ints) -> Ints:
        """Return, for states of effects, the effects that their isolated faults had after remote switching alone.

        A row is all UP if none of its faults had such a stage. There are no columns if the model has no such stage.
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
        """Whether any stage ends within `momentary_minutes` of its fault."""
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
        """The position in the fleet of each outage's own asset."""
        return self.causes.asset[self.causes.start[:-1]]

    @cached_property
    def most_renewal_gain(self) -> Floats:
        """By asset, the largest relative change that replacing it makes to any outage's probability; then a zero."""
        gain = np.zeros(self.assets + 1)
        np.maximum.at(gain, self.causes.asset, np.abs(self.causes.renewal_gain))
        return gain

    @cached_property
    def processes(self) -> int:
        """The number of components: single units of assets, each with its own failure process."""
        return int(self.process.max(initial=-1)) + 1


def process_start(process: Ints) -> Ints:
    """Return the index at which each component's outages begin, and last the number of outages."""
    return np.concatenate([[0], np.cumsum(np.bincount(process))]).astype(np.int64)


def up_probability(process: Ints, probability: Floats) -> Floats:
    """Return the probability that each component is in service."""
    return 1.0 - np.bincount(process, probability)


def losses_of(grid: Grid, effects: Sequence[tuple[Ints, Floats | float]], has_ties: bool) -> Losses:
    """Return the `Losses` of these contingencies, each given as its resources and the amounts of them."""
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


@dataclass(frozen=True)
class _CopiedKeys(Sequence[tuple]):
    """The keys of outages with copies. Each has its `source`'s; a copy has its label before the stage's number."""

    keys: Sequence[tuple]
    source: Ints
    copy: Ints
    labels: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.source)

    def __getitem__(self, outage: Any) -> Any:
        key, copy = self.keys[self.source[outage]], self.copy[outage]
        return (*key[:-1], self.labels[copy - 1], key[-1]) if copy else key


def with_copies(outages: Outages, copies: Sequence[tuple[str, Ints]]) -> tuple[Outages, Ints, list[Ints]]:
    """Return the outages with copies added, the new number of each old outage, and the numbers of each set of copies.

    Each of `copies` is a label and the outages to copy. A copy keeps its original's component and probability. Its next
    stage is the copy in the same set, if there is one.
    """
    sources = [np.arange(len(outages)), *(rows for _, rows in copies)]
    source, copy = np.concatenate(sources), np.repeat(np.arange(len(sources)), list(map(len, sources)))
    order = np.argsort(outages.process[source], kind="stable")
    source, copy = source[order], copy[order]
    number = np.full((len(sources), len(outages) + 1), UP, np.int32)
    number[copy, source] = np.arange(len(source))
    number = np.where(number == UP, number[0], number)
    causes, counts = outages.causes, np.diff(outages.causes.start)[source]
    owner, cause = ranges(causes.start[source], counts)
    found = replace(
        outages,
        **{name: getattr(outages, name)[source] for name in (*PLAIN_COLUMNS, "process", "effect")},
        keys=_CopiedKeys(outages.keys, source, copy, tuple(label for label, _ in copies)),
        next=number[copy, outages.next[source]],
        outlasting=number[copy, outages.outlasting[source]],
        causes=Causes(
            np.append(0, np.cumsum(counts)),
            causes.asset[cause],
            number[copy[owner], causes.otherwise[cause]],
            causes.renewal_gain[cause],
        ),
    )
    return found, number[0, :-1], [number[n, rows] for n, rows in enumerate(sources) if n]
