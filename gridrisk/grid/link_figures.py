"""The availability of DC links, as CIGRE's surveys count it, and what their unavailable capacity costs.

The states of a link's own assets are enumerated. Outages of the AC grid around it do not count.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridrisk.core.arrays import Floats
from gridrisk.core.units import HOURS_PER_YEAR
from gridrisk.equipment.base import Condition
from gridrisk.equipment.modes import Effect, FailureMode, Stage
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.service_life import is_absent
from gridrisk.grid.link_capacity import Scheme, schemes_of
from gridrisk.grid.maintenance import Turn, planned_turns
from gridrisk.grid.model import Grid

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# So many of a link's likeliest states are kept. More matter only in a large DC grid, and cost time in proportion.
MAX_STATES = 20_000
_MIN_PROBABILITY = 1e-16  # of a state; less is rounding
_TRACE = 1e-9  # of a link: the weight of an outage that loses capacity only together with another


class Unavailability(NamedTuple):
    """The fractions of a link's yearly transfer capability, in energy, that forced and scheduled outages take."""

    forced: float
    scheduled: float


class _States(NamedTuple):
    """Enumerated states of a link, with their probabilities.

    `columns` has a row for each state: the lost fraction of each of the scheme's rows, then a flag for each planned
    outage.
    """

    probability: Floats
    columns: Floats

    def with_one_of(self, chances: Floats, changes: Floats, unless: int | None = None) -> "_States":
        """Return the states combined with one more independent component, which is up or in one of its outages.

        Outage n has the probability `chances[n]`, and adds `changes[n]` to the columns, except where the column
        `unless` is set. Equal states are merged, and only the likeliest are kept.
        """
        chances, changes = np.append(1 - chances.sum(), chances), np.vstack([0 * changes[0], changes])
        acts = np.ones(len(self.columns)) if unless is None else 1 - self.columns[:, unless]
        columns = np.minimum(self.columns[:, None] + acts[:, None, None] * changes, 1)
        probability = np.outer(self.probability, chances).ravel()
        likely = probability > _MIN_PROBABILITY
        columns = columns.reshape(len(probability), -1)[likely]
        keys = np.rint(columns * 1e9).astype(np.int32)
        _, first, number = np.unique(keys.view(f"V{keys.strides[0]}").ravel(), True, True)
        merged = np.bincount(number, probability[likely]).astype(float)
        kept = np.argsort(-merged, kind="stable")[:MAX_STATES]
        return _States(merged[kept], columns[first[kept]])


class Link:
    """The availability of one DC scheme, from the outages of the assets on it."""

    def __init__(
        self,
        grid: Grid,
        scheme: Scheme,
        assets: Sequence[Asset],
        conditions: Sequence[Condition],
        turns: Sequence[Turn],
    ) -> None:
        self.scheme, self._assets, self._conditions = scheme, assets, conditions
        self._rows = {
            element: np.isin(scheme.rows, rows)
            for element, rows in grid.links.rows_needing.items()
            if grid.links.scheme[rows[0]] == grid.links.scheme[scheme.rows[0]]
        }
        self.members = [n for n, asset in enumerate(assets) if self.carries(asset)]
        self._turns = [turn for turn in turns if self._taken(assets[turn.asset]).any()]
        self._lost_alone: dict[bytes, float] = {}
        prices = (assets[n].equipment.lost_transfer_per_mwh for n in self.members)
        self.price_per_mwh = max((price for price in prices if price is not None), default=None)

    def carries(self, asset: Asset) -> bool:
        """Return whether this asset is on the link, or on an element that the link needs. Breakers never are."""
        places = ((asset.element, asset.index), *asset.equipment.places())
        return not asset.equipment.is_breaker and any(place in self._rows for place in places)

    def _taken(self, asset: Asset, also: Sequence[tuple[str, int]] = ()) -> Floats:
        """Return ones for the scheme's rows that need the asset's element, or one of the elements in `also`."""
        places = ((str(asset.element), asset.index or 0), *also) * self.carries(asset)
        rows = [self._rows[place] for place in places if place in self._rows]
        return np.any([np.zeros(len(self.scheme.rows)), *rows], axis=0).astype(float)

    def _stages(self, asset: Asset, condition: Condition) -> Iterator[tuple[float, Floats]]:
        """Yield, for each stage of one unit's forced outages, its probability and the part of each row that is out."""
        for mode, per_h in _frequencies(condition):
            for stage in mode.stages:
                yield per_h * stage.duration_h, _part(stage) * self._taken(asset, mode.also)

    def _with_forced(self, states: _States, turns: Sequence[Turn] = ()) -> _States:
        """Return the states combined with the forced outages of every unit that is not in maintenance."""
        rows = len(self.scheme.rows)
        resting = {turn.asset: (turn.resting, rows + n) for n, turn in enumerate(turns)}
        for position in self.members:
            condition = self._conditions[position]
            if stages := list(self._stages(self._assets[position], condition)):
                chances, changes = map(np.array, zip(*stages, strict=True))
                changes, (count, column) = (
                    np.pad(changes, ((0, 0), (0, len(turns)))),
                    resting.get(position, (0, 0)),
                )
                for unit in range(condition.units):
                    states = states.with_one_of(chances, changes, column if unit < count else None)
        return states

    def _planned(self) -> _States:
        """Return the states of maintenance. Those with a given start share one calendar; others come at random."""
        rows, turns = len(self.scheme.rows), self._turns
        states = _States(np.ones(1), np.zeros((1, rows + len(turns))))
        calendars = defaultdict(list)
        for number, turn in enumerate(turns):
            asset = self._assets[turn.asset]
            given_h = asset.equipment.maintenance_start_h
            change = np.append(turn.lost_fraction * self._taken(asset), np.arange(len(turns)) == number)
            begins_h = (given_h or 0) + turn.delay_h
            calendars[turn.leader if given_h is None else None].append((begins_h, turn.duration_h, change))
        for calendar in calendars.values():
            start_h, duration_h, changes = map(np.array, zip(*calendar, strict=True))
            edges = np.unique([0, HOURS_PER_YEAR, *np.append(start_h, start_h + duration_h) % HOURS_PER_YEAR])
            middles = np.array([(early + late) / 2 for early, late in pairwise(edges)])
            under_way = (middles[:, None] - start_h) % HOURS_PER_YEAR < duration_h
            states = states.with_one_of(np.diff(edges) / HOURS_PER_YEAR, under_way @ changes)
        return states

    @cached_property
    def _enumerated(self) -> tuple[Unavailability, float]:
        rows = len(self.scheme.rows)
        forced = self._with_forced(_States(np.ones(1), np.zeros((1, rows))))
        both = self._with_forced(self._planned(), self._turns) if self._turns else forced
        means = [
            float(each.probability @ self.scheme.lost_fraction(each.columns[:, :rows]))
            for each in (forced, both)
        ]
        left_out = 1 - min(forced.probability.sum(), both.probability.sum())
        return Unavailability(means[0], max(means[1] - means[0], 0.0)), float(left_out)

    @property
    def unavailability(self) -> Unavailability:
        """The link's energy unavailability. What is out for both reasons at once counts as forced."""
        return self._enumerated[0]

    @property
    def probability_left_out(self) -> float:
        """The probability of the states beyond `MAX_STATES`, which bounds the error of `unavailability`."""
        return self._enumerated[1]

    @property
    def forced_outages_per_year(self) -> float:
        """The yearly number of failures that take away some capacity even with all else in service."""
        return HOURS_PER_YEAR * sum(
            self._conditions[n].units * per_h
            for n in self.members
            for mode, per_h in _frequencies(self._conditions[n])
            if self._alone(max(map(_part, mode.stages)) * self._taken(self._assets[n], mode.also)) > _TRACE
        )

    def _alone(self, lost: Floats) -> float:
        """Return the part of the link's capacity that is lost with only these parts of its rows out."""
        if (key := lost.tobytes()) not in self._lost_alone:
            self._lost_alone[key] = float(self.scheme.lost_fraction(lost[None])[0]) + _TRACE * lost.max() / 2
        return self._lost_alone[key]

    def _own(self, asset: Asset, condition: Condition) -> Floats:
        """Return the forced and the scheduled unavailability that an asset would bring if no other were ever out."""
        forced = condition.units * sum(p * self._alone(lost) for p, lost in self._stages(asset, condition))
        planned = (turn for turn in self._turns if self._assets[turn.asset].id == asset.id)
        scheduled_h = sum(t.duration_h * self._alone(t.lost_fraction * self._taken(asset)) for t in planned)
        return np.array([forced, scheduled_h / HOURS_PER_YEAR])

    @cached_property
    def _overlap_factors(self) -> Floats:
        """The link's forced and scheduled unavailability, each over the sum of what its assets bring alone."""
        apart = np.sum(
            [np.zeros(2), *(self._own(self._assets[n], self._conditions[n]) for n in self.members)], axis=0
        )
        return np.divide(self.unavailability, apart, np.ones(2), where=apart > 0)

    def cost_per_year(self, asset: Asset, condition: Condition) -> Floats:
        """Return the yearly cost of the transfer that an asset's outages lose, as [forced, scheduled].

        The link's unavailability is shared in proportion to what each asset would bring alone. In another condition, as
        after work, an asset keeps that ratio.
        """
        if is_absent(condition) or not self.carries(asset):
            return np.zeros(2)
        own = asset.equipment.lost_transfer_per_mwh
        price = (self.price_per_mwh if own is None else own) or 0.0
        whole_mwh = np.nan_to_num(self.scheme.rating_mw) * HOURS_PER_YEAR
        return price * whole_mwh * self._overlap_factors * self._own(asset, condition)


def links_of(grid: Grid, assets: Sequence[Asset], conditions: Sequence[Condition]) -> list[Link]:
    """Return the grid's DC links. Their states are enumerated only when an availability or a cost is asked for."""
    needed = grid.links.rows_needing
    near = [
        n
        for n, asset in enumerate(assets if needed else ())
        if (asset.element, asset.index) in needed or asset.equipment.places()
    ]
    assets, conditions = [assets[n] for n in near], [conditions[n] for n in near]
    turns = planned_turns(grid, assets, conditions)
    return [Link(grid, scheme, assets, conditions, turns) for scheme in schemes_of(grid)]


def priced_links(
    grid: Callable[[], Grid], assets: Sequence[Asset], conditions: Sequence[Condition]
) -> list[Link]:
    """Return the links whose lost transfer has a price. The grid is asked for only if an asset gives one."""
    if all(asset.equipment.lost_transfer_per_mwh is None for asset in assets):
        return []
    return [link for link in links_of(grid(), assets, conditions) if link.price_per_mwh is not None]


def transfer_costs(links: Sequence[Link], assets: Sequence[Asset], conditions: Sequence[Condition]) -> Floats:
    """Return the yearly cost of lost transfer on these links, by asset, in two columns: forced and scheduled."""
    costs = np.zeros((len(assets), 2))
    for link in links:
        for position in (n for n, asset in enumerate(assets) if link.carries(asset)):
            costs[position] += link.cost_per_year(assets[position], conditions[position])
    return costs


def _frequencies(condition: Condition) -> Iterator[tuple[FailureMode, float]]:
    """Yield each mode with one unit's failures in an hour. A fault that a restart clears is no outage."""
    modes = [
        mode for mode in condition.modes if mode.rate_per_year and mode.stages[0].effect != Effect.TEMPORARY
    ]
    cycle_h = HOURS_PER_YEAR + sum(m.rate_per_year * stage.duration_h for m in modes for stage in m.stages)
    return ((mode, mode.rate_per_year / cycle_h) for mode in modes)


def _part(stage: Stage) -> float:
    """Return the fraction of its element's capacity that a stage takes away."""
    if stage.effect in (Effect.DERATE, Effect.TRIP):
        return stage.lost_fraction
    return float(stage.effect != Effect.TAP_LOCKED)
