"""The switchgear with which operators restore supply, and the ties that may fail to close."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product
from math import prod
from typing import NamedTuple

import numpy as np

from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.grid.devices import SwitchingDevices
from gridrisk.grid.graph import components
from gridrisk.grid.model import Grid

# A fault is followed through every case of the ties that it may need, and each tie doubles them. Beyond so many, ties
# of different feeders share a random number. Each load's indices stay exact unless its feeder has more than so many.
# Chosen by judgement.
MAX_INDEPENDENT_TIES = 5


@dataclass(frozen=True)
class Switchgear:
    """The branches that operators can switch. `ties` may be closed; three arrays by tie and three by branch follow.

    Attributes:
        is_transfer: Whether the tie joins two busbars that are one electrical node, so that closing it moves a bay.
        rank: The order in which branches are tried. It goes by their data, so that the order of rows decides nothing.
    """

    ties: Ints
    closes_remotely: Bools
    success_probability: Floats
    is_transfer: Bools
    openable: Bools
    opens_remotely: Bools
    rank: Ints

    @classmethod
    def of(cls, devices: SwitchingDevices, closes_ties: bool) -> "Switchgear":
        """Return the switchgear of these devices. It has no ties unless it `closes_ties`."""
        branches = devices.grid.branches

        def any_device(flags: Bools) -> Bools:
            return np.bincount(devices.branch, flags, len(branches)) > 0

        ties, success = np.flatnonzero(~branches.closed & closes_ties), np.ones(len(branches))
        np.multiply.at(success, devices.branch, devices.success_probability)
        by_hand, grid = any_device(devices.open_by_hand), devices.grid
        start, end, is_switch = branches.from_node, branches.to_node, np.isinf(branches.susceptance_mw)
        node = components(
            len(grid.nodes), start[is_switch & branches.closed], end[is_switch & branches.closed]
        )
        is_transfer = is_switch & (node[start] == node[end])
        load_mw = np.bincount(node[grid.demands.node], grid.peak_demand_mw, len(node))[node]
        order = np.lexsort(
            (load_mw[start] + load_mw[end], -branches.susceptance_mw, -branches.rating_mw, by_hand)
        )
        return cls(
            ties,
            ~by_hand[ties],
            success[ties],
            is_transfer[ties],
            any_device(devices.switched),
            any_device(devices.remote),
            np.argsort(order),
        )


class TieCase(NamedTuple):
    """The ties that a fault may need, and those of them that fail to close, as positions in `Switchgear.ties`."""

    needed: tuple[int, ...] = ()
    failed: tuple[int, ...] = ()


ALL_WORK = TieCase()


class TieCases:
    """The cases of ties that work or fail, for each fault. `shares_luck` tells whether any fault so far has needed
    more than MAX_INDEPENDENT_TIES."""

    def __init__(self, grid: Grid, switchgear: Switchgear) -> None:
        self._grid, self._success = grid, switchgear.success_probability
        self._ends = np.column_stack([grid.branches.from_node, grid.branches.to_node])[switchgear.ties]
        self.can_fail, self.shares_luck = bool(np.any(self._success < 1)), False

    def of(self, lost: Ints) -> dict[TieCase, float]:
        """Return the cases for a fault that takes these resources away, with probabilities that sum to 1."""
        needed = np.flatnonzero(self._near(lost) & (self._success < 1))
        is_many = len(needed) > MAX_INDEPENDENT_TIES
        self.shares_luck |= is_many
        lot = self._lot[needed] if is_many else np.arange(len(needed))
        by_lot = [self._outcomes(needed[lot == number]) for number in np.unique(lot)]
        return {
            TieCase(tuple(needed.tolist()), tuple(sorted(tie for failed, _ in case for tie in failed))): prod(
                probability for _, probability in case
            )
            for case in product(*by_lot)
        }

    def _outcomes(self, ties: Ints) -> list[tuple[list[int], float]]:
        """Return the sets of ties that fail, with their probabilities, for ties that share one random number. Each
        fails if that number is above its probability of success."""
        levels = np.unique([0.0, *self._success[ties], 1.0]).tolist()
        return [(ties[self._success[ties] <= low].tolist(), high - low) for low, high in pairwise(levels)]

    def _near(self, lost: Ints) -> Bools:
        """Return a mask of the ties that end in what is cut off, or in a dead island that such a tie leads to.

        What a loss in the meshed core cuts off may be anywhere in its island.
        """
        grid, radial, branches = self._grid, self._grid.radial, self._grid.branches
        closed = lost[lost < len(branches)]
        closed = closed[branches.closed[closed]]
        below = grid.position_below[closed]
        first, place = below[below >= 0], radial.position[self._ends][..., None]
        sources = lost[(lost >= grid.first_source) & (lost < grid.first_link)] - grid.first_source
        shaken = np.append(
            branches.from_node[closed[below < 0]], grid.sources.node[sources[grid.is_infeed[sources]]]
        )
        island = grid.island[self._ends]
        near = np.any((place >= first) & (place < radial.end[first]), axis=(1, 2))
        near |= np.isin(island, grid.island[shaken]).any(axis=1)
        is_dead = ~np.isin(island, grid.island[grid.sources.node[grid.is_infeed]])
        return near | np.isin(island, island[near[:, None] & is_dead]).any(axis=1)

    @cached_property
    def _lot(self) -> Ints:
        """By tie, which shared random number decides its failure: the one that its two feeders use least so far."""
        lots = np.zeros(len(self._ends), np.int64)
        taken: dict[int, Floats] = {}
        for tie in np.flatnonzero(self._success < 1):
            counts = [
                taken.setdefault(f, np.zeros(MAX_INDEPENDENT_TIES))
                for f in self._grid.feeder[self._ends[tie]]
            ]
            lots[tie] = np.argmin(counts[0] + counts[1])
            for count in counts:
                count[lots[tie]] += 1
        return lots
