"""The error for overlaps that a load or an asset has met seldom or never, as most have in a large grid."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from gridrisk.consequence.evaluate import RiskModel
from gridrisk.core.arrays import Floats
from gridrisk.core.sparse_matrices import with_data
from gridrisk.core.units import Z_95
from gridrisk.grid.groupings import LOADS
from gridrisk.simulation.sampling.exact.patterns import Patterns
from gridrisk.simulation.sampling.feeders.affected import Feeders

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
_UNSEEN_HITS = 8  # the hits after which an item's bound begins to shrink; more are safer, and widen intervals
_AFTER_SCREENING = 0.1  # the part of a screened pair's bound that stays, since it was solved in only one hour
_MOMENTARY = 0.15  # of the pairs that are drawn, about, have a momentary stage
_UNFORESEEN = 0.02  # of all pairs in a feeder, for ways to matter that are not listed here

_Bounds = dict[str, tuple[Floats, Floats]]


@dataclass(frozen=True)
class UnseenOverlaps:
    """The error term for overlaps that are seldom sampled.

    `bounds` has, by quantity and item, the most that its overlaps can add, and the chance that a sample is one.
    """

    bounds: Mapping[str, tuple[Floats, Floats]]

    def error(self, name: str, samples: int) -> Floats | float:
        if name not in self.bounds:
            return 0.0
        most, chance = self.bounds[name]
        return most / np.maximum(samples * chance / _UNSEEN_HITS, 1) / Z_95


def unseen_overlaps(
    model: RiskModel,
    patterns: Patterns,
    feeders: Feeders,
    by_feeder: Floats,
    by_effect: Floats,
    screened: float,
) -> UnseenOverlaps:
    """Return the error for overlaps. `by_feeder` and `by_effect` are the chances that a sample is a pair there.

    Of the pairs that may block a restoration, the part `screened` has been solved.
    """
    overlapping = _OverlapProbabilities(model, patterns, feeders, 1 - (1 - _AFTER_SCREENING) * screened)
    return UnseenOverlaps(overlapping.of_groups(by_feeder) | overlapping.of_assets(by_effect))


class _OverlapProbabilities:
    """The probability, by contingency, that a second overlaps it nearby, or that either blocks restoration."""

    def __init__(self, model: RiskModel, patterns: Patterns, feeders: Feeders, unscreened: float) -> None:
        self._model, self._always, self._feeders = model, patterns.always[:-1], feeders
        grid, outages, prices = self._model.grid, self._model.outages, self._model.prices
        self._present = present = np.bincount(outages.effect, outages.probability, outages.effects).astype(
            float
        )
        relies = feeders.on_path & (outages.switching > 0)
        self._near = feeders.needs @ (present @ feeders.strikes)
        self._blocked = unscreened * relies * (feeders.needs @ (present * feeders.on_path @ feeders.strikes))
        self._blocking = unscreened * feeders.on_path * (feeders.strikes @ (present * relies @ feeders.needs))
        mean_mw = grid.demand_mw(grid.time.mean_row)
        self._worth = {"eens": mean_mw} | (
            {} if prices is None else {"cost": mean_mw * prices.first_hour_per_mwh()}
        )
        self._partly = with_data(self._always, 1.0 * (self._always.data < 1)) + patterns.at_worst[:-1]

    def of_groups(self, by_feeder: Floats) -> _Bounds:
        """Return the `UnseenOverlaps.bounds` of the system, the loads and every other grouping."""
        model, feeders, present = self._model, self._feeders, self._present
        grid, outages, feeder = (
            model.grid,
            model.outages,
            self._feeders.of_node[self._model.grid.demands.node],
        )
        in_feeder = (present * (self._blocked + _UNFORESEEN * self._near)) @ feeders.strikes
        probability = (
            (present @ self._always) ** 2 + (present * self._near) @ self._partly + in_feeder[feeder]
        )
        ending = (
            np.bincount(outages.effect, outages.probability / outages.duration_h, outages.effects)
            @ feeders.strikes
        )
        hours_h = probability * grid.time.year_h
        events = 2 * hours_h * (ending / np.maximum(present @ feeders.strikes, 1e-300))[feeder]
        by_demand = {name: hours_h * per_h for name, per_h in self._worth.items()}
        by_demand |= {"lole": hours_h, "saidi": hours_h, "lolf": events, "saifi": events}
        by_demand |= {"maifi": events} if outages.has_momentary else {}
        bounds: _Bounds = {}
        for grouping, (name, values) in product(model.groupings, by_demand.items()):
            part = 1 if grouping.prefix == LOADS else 1 / np.bincount(feeder)[feeder]
            if name not in self._worth:
                share = part if name in ("lole", "lolf") else grouping.customer_share
                values = values * (0 if share is None else share)
            most, chance = (
                np.bincount(grouping.group, each).astype(float) for each in (values, by_feeder[feeder] * part)
            )
            bounds[grouping.prefix + name] = most, chance * (_MOMENTARY if name == "maifi" else 1)
        return bounds

    def of_assets(self, by_effect: Floats) -> _Bounds:
        """Return the assets' `UnseenOverlaps.bounds`, from each outage's own loss, or its asset's worst if blocked."""
        outages, causes = self._model.outages, self._model.outages.causes
        outage = np.repeat(np.arange(len(outages)), np.diff(causes.start))
        effect, probability = outages.effect[outage], outages.probability[outage]
        bounds: _Bounds = {}
        for name, per_h in self._worth.items():
            own = (self._always @ per_h)[effect] * self._model.grid.time.year_h
            largest, gain = np.zeros(outages.assets + 1), outages.most_renewal_gain
            np.maximum.at(largest, causes.asset, own)
            most = probability * (
                self._near[effect] * own / 2
                + (self._blocked + self._blocking)[effect] * largest[causes.asset]
            )
            total, drawn = (
                np.bincount(causes.asset, most * factor, len(gain)) for factor in (1, by_effect[effect])
            )
            for kind, factor in (("share", 1), ("saved", 1), ("renewed", gain)):
                bounds[f"asset.{name}.{kind}"] = total * factor, drawn / np.where(total > 0, total, 1)
        return bounds
