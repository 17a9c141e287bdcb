"""Pairs of outages that can matter to each other: one needs an area, and the other strikes it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations, product

import numpy as np
from scipy import sparse

from gridrisk.consequence.states import looked_up
from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.groupings import LOADS
from gridrisk.simulation.engine.estimates import Z_95
from gridrisk.simulation.measures.interruptions import with_data
from gridrisk.simulation.sampling.cuts.cut_sets import drawn_within
from gridrisk.simulation.sampling.radial.areas import Areas
from gridrisk.simulation.sampling.radial.mixture import Placement, spread_draws
from gridrisk.simulation.sampling.radial.singles import SingleOutages

_ALIKE_SHARE = 0.1
_UNSEEN_HITS = 8  # the samples of an area are spread over many kinds of pair, some of which they seldom meet


@dataclass(frozen=True)
class Overlaps:
    """`chance` is by area. `first` and `second` are by effect and area: how often it is drawn there, in that role."""

    placement: Placement
    chance: Floats
    first: sparse.csr_array
    second: sparse.csr_array

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Ints, Ints]:
        area = spread_draws(rng, self.chance, count)
        effects = [
            np.repeat(np.arange(role.shape[0]), np.diff(role.indptr))[
                drawn_within(rng, role.indices, role.data, area)
            ]
            for role in (self.first, self.second)
        ]
        return self.placement.forcing(rng, np.column_stack(effects))[:2]

    def density(self, states: Ints, hours: Ints) -> Floats:
        effect, odds = looked_up(self.placement.effect, states, -1), looked_up(self.placement.odds, states)
        density = np.zeros(len(states))
        for one, other in permutations(range(states.shape[1]), 2):
            rows = np.flatnonzero((effect[:, one] >= 0) & (effect[:, other] >= 0))
            together = (self.first[effect[rows, one]] * self.second[effect[rows, other]]) @ self.chance
            density[rows] += together * odds[rows, one] * odds[rows, other]
        return density


class OverlapSurvey:
    """By area, how likely a pair is, and how often it is to be drawn."""

    def __init__(self, singles: SingleOutages, areas: Areas) -> None:
        self._singles, self._areas = singles, areas
        grid, outages = singles.model.grid, singles.model.outages
        self._present = np.bincount(outages.effect, outages.probability, outages.effects).astype(float)
        self._needing, self._striking = self._present @ areas.needs, self._present @ areas.strikes
        self._pairs = self._needing * self._striking
        self._load_area = areas.of_node[grid.demands.node]
        load_mw = np.bincount(self._load_area, grid.peak_demand_mw, len(self._pairs))
        risk = self._pairs * np.maximum(load_mw, load_mw.mean())
        self.most_mwh = float(np.sum(self._pairs * load_mw)) * grid.time.year_h
        self.areas = int(np.count_nonzero(risk))
        self._chance = 0.6 * risk / risk.sum() + 0.4 * (risk > 0) / self.areas

    def _role(self, members: sparse.csr_array) -> sparse.csr_array:
        """By probability; and evenly, for brief stages and small zones. Most go to what can block a restoration."""
        area, counts = members.indices, np.diff(members.indptr)
        present, on_path = np.repeat(self._present, counts), np.repeat(1.0 * self._areas.on_path, counts)
        parts = (0.35, present * on_path), (0.4, on_path), (0.15, present), (0.1, np.ones(len(area)))
        weight = sum(
            share * part / np.maximum(np.bincount(area, part), 1e-300)[area] for share, part in parts
        )
        return with_data(members, weight / np.bincount(area, weight)[area])

    @cached_property
    def _draws(self) -> tuple[Floats, sparse.csr_array, sparse.csr_array]:
        """As `Overlaps` takes them. After the areas come the small groups of effects that begin with the same load."""
        always = self._singles.patterns.always[:-1].sorted_indices()
        losing = np.flatnonzero(np.diff(always.indptr))
        firsts, group = np.unique(always.indices[always.indptr[losing]], return_inverse=True)
        alike = self._role(
            sparse.csr_array((np.ones(len(group)), (losing, group)), (always.shape[0], len(firsts)))
        )
        present = np.bincount(group, self._present[losing], len(firsts))
        chance = np.append((1 - _ALIKE_SHARE) * self._chance, _ALIKE_SHARE * present / (present.sum() or 1))
        first, second = (
            sparse.hstack([self._role(role), alike], format="csr")
            for role in (self._areas.needs, self._areas.strikes)
        )
        return chance / chance.sum(), first, second

    def part(self, placement: Placement) -> Overlaps:
        return Overlaps(placement, *self._draws)

    def unseen(self, share: float, other_draws: Floats, probed: float) -> "UnseenOverlaps":
        """`other_draws` is by effect: the chance that a sample has it in a pair from elsewhere.

        Of the pairs that may block a restoration, the part `probed` has been solved, though in one hour only.
        """
        model, areas = self._singles.model, self._areas
        grid, outages, prices = model.grid, model.outages, model.prices
        hours_h, mean_mw = self._pairs[self._load_area] * grid.time.year_h, grid.demand_mw(grid.time.mean_row)
        ending_per_h = np.bincount(outages.effect, outages.probability / outages.duration_h, outages.effects)
        events = grid.time.year_h * (self._needing * (ending_per_h @ areas.strikes))[self._load_area]
        worth = {"eens": mean_mw} | (
            {} if prices is None else {"cost": mean_mw * prices.first_hour_per_mwh()}
        )
        by_demand = {name: hours_h * per_h for name, per_h in worth.items()}
        by_demand |= dict.fromkeys(("lole", "saidi"), hours_h) | dict.fromkeys(("lolf", "saifi"), events)
        by_demand |= {"maifi": events} if outages.has_momentary else {}
        most: dict[str, Floats] = {}
        chance: dict[str, Floats] = {}
        in_area = np.bincount(self._load_area)[self._load_area]
        for grouping, (name, values) in product(model.groupings, by_demand.items()):
            own, key = grouping.group, grouping.prefix + name
            if name in ("lole", "lolf") and grouping.prefix != LOADS:
                values = values / in_area
            elif name not in (*worth, "lole", "lolf"):
                values = values * (0 if grouping.customer_share is None else grouping.customer_share)
            most[key] = np.bincount(own, values, grouping.groups).astype(float)
            by_area = self._chance[self._load_area] / (1 if grouping.prefix == LOADS else in_area)
            chance[key] = share * np.bincount(own, by_area, grouping.groups)

        # Any overlap can cost an asset what its outage does; one on a tie's path, what its worst stage does.
        causes, (by_area, first, second) = outages.causes, self._draws
        effect, probability = (
            np.repeat(by_outage, np.diff(causes.start)) for by_outage in (outages.effect, outages.probability)
        )
        on_path, drawn = self._present * areas.on_path, share * (first + second) @ by_area + other_draws
        company = areas.strikes @ self._striking
        blockers = (
            (1 - 0.9 * probed)
            * areas.on_path
            * (
                (outages.switching > 0) * (areas.needs @ (on_path @ areas.strikes))
                + areas.strikes @ (on_path * (outages.switching > 0) @ areas.needs)
            )
        )
        for name, per_h in worth.items():
            own = (self._singles.patterns.always @ per_h)[effect] * grid.time.year_h
            largest, gain = np.zeros((2, outages.assets + 1))
            np.maximum.at(largest, causes.asset, own)
            np.maximum.at(gain, causes.asset, np.abs(causes.renewal_gain))
            by_cause = probability * (company[effect] * own / 2 + blockers[effect] * largest[causes.asset])
            total, weighted = (np.bincount(causes.asset, by_cause * f, len(gain)) for f in (1, drawn[effect]))
            for kind, factor in (("share", 1), ("saved", 1), ("renewed", gain)):
                most[f"asset.{name}.{kind}"] = total * factor
                chance[f"asset.{name}.{kind}"] = weighted / np.where(total > 0, total, 1)
        return UnseenOverlaps(most, chance)


@dataclass(frozen=True)
class UnseenOverlaps:
    """A load or an asset meets few of the samples, or none. By item, the `most` that all its overlaps can add, and
    the `chance` that a sample is one of them."""

    most: Mapping[str, Floats]
    chance: Mapping[str, Floats]

    def error(self, name: str, samples: int) -> Floats | float:
        if name not in self.most:
            return 0.0
        return self.most[name] / np.maximum(samples * self.chance[name] / _UNSEEN_HITS, 1) / Z_95
