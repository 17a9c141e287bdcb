"""Single outages that the sums do not cover in full, each drawn with the hours that are hardest in its own areas."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse

from gridrisk.consequence.evaluate import Consequences
from gridrisk.consequence.states import distinct, looked_up, padded
from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.model import Grid
from gridrisk.simulation.engine.unmet import Unmet
from gridrisk.simulation.sampling.cuts.risks import scaled
from gridrisk.simulation.sampling.radial.areas import Areas
from gridrisk.simulation.sampling.radial.mixture import Placement, spread_draws
from gridrisk.simulation.sampling.radial.patterns import some_outage
from gridrisk.simulation.sampling.radial.summed import Summed

_PROBED_RANKS = np.array([0, 11, 101, 601, 2503, 5002, 8003])  # each stands for the hours up to the next
_EVEN_HOURS = 0.3  # of the draws; the others are even in the logarithm of the hour's rank
_LEAST_HIT = 0.25  # of an effect's draws, about, meet a congestion that lasts ten hours a year


@dataclass(frozen=True)
class Congestion:
    """`chance` and `ranking` are by effect; `rank` is by ranking and hour, with the hardest at 0."""

    placement: Placement
    chance: Floats
    ranking: Ints
    rank: Ints

    @property
    def _by_rank(self) -> Floats:
        edges = np.log1p(np.arange(self.rank.shape[1] + 1))
        return (1 - _EVEN_HOURS) * np.diff(edges) / edges[-1] + _EVEN_HOURS / self.rank.shape[1]

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Ints, Ints]:
        effect = spread_draws(rng, self.chance, count)
        rank = rng.choice(self.rank.shape[1], count, p=self._by_rank)
        hours = np.empty(count, np.int64)
        for ranking in np.unique(self.ranking[effect]):
            own = self.ranking[effect] == ranking
            hours[own] = np.argsort(self.rank[ranking], kind="stable")[rank[own]]
        return self.placement.forcing(rng, effect[:, None])[0], hours

    def density(self, states: Ints, hours: Ints) -> Floats:
        effect = looked_up(self.placement.effect, states, -1)
        by_hour = self._by_rank[self.rank[looked_up(self.ranking, effect), hours[:, None]]]
        by_hour /= self.placement.plain.time.probability[hours, None]
        return np.sum(
            looked_up(self.chance, effect) * looked_up(self.placement.odds, states) * by_hour, axis=1
        )


class CongestionSurvey:
    """A few hours of each effect that the sums may not cover. `congested` counts those that they did not."""

    def __init__(self, consequences: Consequences, summed: Summed, areas: Areas) -> None:
        self._model = model = consequences.model
        grid, outages, patterns = model.grid, model.outages, summed.patterns
        self._effects = effects = np.flatnonzero(~patterns.is_whole)
        self._ranking = np.zeros(outages.effects, np.int64)
        self._ranking[effects], order = _hardest_hours(grid, areas, effects)
        self._rank = np.argsort(order, axis=1, kind="stable").astype(order.dtype)
        present = np.bincount(outages.effect, outages.probability).astype(float)[effects]
        self._adds = self._probed(consequences, summed, order, present)
        mwh = self._adds["eens"].sum(axis=1)
        hours_h = np.sum(
            [adds.sum(axis=1) for name, adds in self._adds.items() if name.endswith("lole")], axis=0
        )
        self.congested, self.mwh = int(np.count_nonzero(hours_h + mwh)), float(mwh.sum())
        feared = present * (patterns.at_worst[effects] @ grid.peak_demand_mw)
        parts = (
            (0.35, mwh),
            (0.15, hours_h),
            (0.3, 1.0 * (hours_h + mwh > 0)),
            (0.1, feared),
            (0.1, np.ones(len(effects))),
        )
        chance = np.sum([share * part / (part.sum() or 1) for share, part in parts], axis=0)
        self._chance = np.bincount(effects, chance / chance.sum(), outages.effects).astype(float)

    def _probed(
        self, consequences: Consequences, summed: Summed, order: Ints, present: Floats
    ) -> dict[str, sparse.csr_array]:
        """By effect and item, roughly how far the sums are out."""
        outages, time = self._model.outages, self._model.grid.time
        hours = time.rows
        states = some_outage(outages.effect, outages.effects)[self._effects, None].astype(np.int32)
        ranks = _PROBED_RANKS * len(time.years) if time.is_hourly else np.arange(hours)
        blocks: dict[str, list[sparse.csr_array]] = defaultdict(list)
        for first in range(0, len(states), step := max(summed.batch // len(ranks), 1)):
            rows = np.repeat(np.arange(first, min(first + step, len(states))), len(ranks))
            rank, lasts = (
                np.resize(values, len(rows)) for values in (ranks, np.diff(ranks, append=hours) / hours)
            )
            weights = sparse.csr_array((present[rows] * lasts, (rows - first, np.arange(len(rows)))))
            at = order[self._ranking[self._effects[rows]], rank].astype(np.int64)
            for name, residual in summed.residuals.of(consequences, states[rows], at, attributes=False)[
                0
            ].items():
                blocks[name].append(weights @ abs(residual))
        return {name: sparse.vstack(parts, format="csr") for name, parts in blocks.items()}

    def part(self, placement: Placement) -> Congestion:
        return Congestion(placement, self._chance, self._ranking, self._rank)

    def unmet(self, share: float) -> Unmet:
        outages, adds = self._model.outages, dict(self._adds)
        of_effect = outages.probability / np.bincount(outages.effect, outages.probability)[outages.effect]
        by_asset = sparse.csr_array(
            (of_effect, (outages.effect, outages.asset)), (outages.effects, outages.assets + 1)
        )
        for name, kind in product(adds.keys() & {"eens", "cost"}, ("share", "saved")):
            adds[f"asset.{name}.{kind}"] = scaled(by_asset[self._effects], adds[name].sum(axis=1))
        return Unmet(_LEAST_HIT * share * self._chance[self._effects], adds)


def _hardest_hours(grid: Grid, areas: Areas, effects: Ints) -> tuple[Ints, Ints]:
    """For each effect its ranking; and for each of those the hours, by the demand less generation in its areas."""
    if grid.follows_one_factor:
        return np.zeros(len(effects), np.int64), np.argsort(-grid.stress_mw, kind="stable")[None]
    needs, demands, sources = areas.needs[effects], grid.demands, grid.sources
    first, ranking = distinct(padded(np.diff(needs.indptr), needs.indices))
    power_mw = np.append(
        demands.p_mw, -np.where(grid.is_infeed | np.isinf(sources.capacity_mw), 0, sources.capacity_mw)
    )
    places = areas.of_node[np.append(demands.node, sources.node)], np.append(demands.series, sources.series)
    by_series = needs[first] @ sparse.csr_array((power_mw, places), (needs.shape[1], grid.series.shape[1]))
    return ranking, np.argsort(-(by_series @ grid.series[:-1].T), axis=1, kind="stable").astype(
        np.min_scalar_type(-grid.time.rows)
    )
