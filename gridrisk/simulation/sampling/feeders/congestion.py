"""Single outages that the sums do not cover in full, each drawn with the critical hours of its own feeders."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse

from gridrisk.consequence.evaluate import Consequences
from gridrisk.consequence.states import distinct, looked_up, padded
from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.sparse_matrices import scaled
from gridrisk.grid.model import Grid
from gridrisk.simulation.engine.allowance import Allowance
from gridrisk.simulation.engine.unsampled import RareEvents
from gridrisk.simulation.sampling.draws.placement import Placement, StandIns, spread_draws
from gridrisk.simulation.sampling.exact.control import ControlVariate, as_matrix
from gridrisk.simulation.sampling.exact.patterns import Patterns, some_outage
from gridrisk.simulation.sampling.feeders.affected import Feeders

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# The ranks of the hours that are screened, each standing for those up to the next. More aim better, slowly.
_SCREENED_RANKS = np.array([0, 11, 101, 601, 2503, 5002, 8003])
_EVEN_HOURS = 0.3  # of the draws; the others are even in the logarithm of the hour's rank
_MIN_HIT = 0.25  # of a contingency's draws, about, meet a congestion that lasts ten hours a year


@dataclass(frozen=True)
class Congestion:
    """The mixture component that draws one contingency, and an hour by how critical it is for its feeders.

    `chance` and `ranking` are by contingency; `rank` is by ranking and hour, with the hardest at 0.
    """

    stand_ins: StandIns
    chance: Floats
    ranking: Ints
    rank: Ints

    @property
    def _by_rank(self) -> Floats:
        """The probability of drawing the hour of each rank, the most critical first."""
        edges = np.log1p(np.arange(self.rank.shape[1] + 1))
        return (1 - _EVEN_HOURS) * np.diff(edges) / edges[-1] + _EVEN_HOURS / self.rank.shape[1]

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Ints, Ints]:
        """Return states and hours."""
        effect = spread_draws(rng, self.chance, count)
        rank = rng.choice(self.rank.shape[1], count, p=self._by_rank)
        hours = np.empty(count, np.int64)
        for ranking in np.unique(self.ranking[effect]):
            own = self.ranking[effect] == ranking
            hours[own] = np.argsort(self.rank[ranking], kind="stable")[rank[own]]
        states, _, rows = self.stand_ins.forcing(rng, effect[:, None])
        return states, hours[rows]

    def density(self, states: Ints, hours: Ints) -> Floats:
        """Return how much more often than plain sampling it draws each state."""
        effect = looked_up(self.stand_ins.effect, states, -1)
        by_hour = self._by_rank[self.rank[looked_up(self.ranking, effect), hours[:, None]]]
        by_hour /= self.stand_ins.plain.time.probability[hours, None]
        return np.sum(
            looked_up(self.chance, effect) * looked_up(self.stand_ins.odds, states) * by_hour, axis=1
        )


class CongestionScreening:
    """The screening of some contingencies in a few hours each, to see how much the exact sums leave out.

    Attributes:
        congested: How many of them the sums did not cover.
        mwh: Roughly the yearly energy that the sums leave out.
    """

    def __init__(
        self,
        consequences: Consequences,
        control: ControlVariate,
        patterns: Patterns,
        feeders: Feeders,
        effects: Ints,
        allowance: Allowance,
    ) -> None:
        self._model, self._effects = consequences.model, effects
        grid, outages = self._model.grid, self._model.outages
        self._ranking = np.zeros(outages.effects, np.int64)
        self._ranking[effects], order = _critical_hours(grid, feeders, effects)
        self._rank = np.argsort(order, axis=1, kind="stable").astype(order.dtype)
        present = np.bincount(outages.effect, outages.probability).astype(float)[effects]
        self._adds = self._left_out(consequences, control, order, present, allowance)
        none = np.zeros(len(effects))
        mwh = self._adds["eens"].sum(axis=1) if self._adds else none
        hours_h = sum((adds.sum(axis=1) for name, adds in self._adds.items() if name.endswith("lole")), none)
        self.congested, self.mwh = int(np.count_nonzero(hours_h + mwh)), float(mwh.sum())
        feared = present * (patterns.at_worst[effects] @ grid.peak_demand_mw)
        parts = (0.35, mwh), (0.15, hours_h), (0.3, 1.0 * (hours_h + mwh > 0)), (0.1, feared), (0.1, none + 1)
        chance = np.sum([share * part / (part.sum() or 1) for share, part in parts], axis=0)
        self._chance = np.bincount(effects, chance / chance.sum(), outages.effects).astype(float)

    def _left_out(
        self,
        consequences: Consequences,
        control: ControlVariate,
        order: Ints,
        present: Floats,
        allowance: Allowance,
    ) -> dict[str, sparse.csr_array]:
        """Return the rough yearly risk that the exact sums miss, by quantity, screened contingency and item."""
        time, outage = self._model.grid.time, some_outage(self._model.outages)[self._effects]
        ranks = _SCREENED_RANKS * len(time.years) if time.is_hourly else np.arange(time.rows)
        lasts, adds = np.diff(ranks, append=time.rows) / time.rows, defaultdict[str, list](list)
        for part in allowance.slices(len(outage)):
            row, rank = np.divmod(np.arange(part.start * len(ranks), part.stop * len(ranks)), len(ranks))
            states = outage[row, None]
            hours = order[self._ranking[self._effects[row]], ranks[rank]].astype(np.int64)
            weights = sparse.csc_array(
                (present[row] * lasts[rank], (row, np.arange(len(row)))), (len(outage), len(row))
            )
            for found, *_ in control.residuals(
                consequences, states, hours, consequences.evaluate(states, hours), False
            ):
                for name, residual in found.values.items():
                    adds[name].append(sparse.csr_array(weights[:, found.rows] @ abs(as_matrix(residual))))
        return {name: sum(parts[1:], parts[0]) for name, parts in adds.items()}

    def part(self, placement: Placement) -> Congestion | None:
        """Return the mixture component; None if states are drawn on another calendar than the model's."""
        if placement.plain.time != self._model.grid.time:
            return None
        return Congestion(
            placement.stand_ins(self._model.outages.effect), self._chance, self._ranking, self._rank
        )

    def unsampled(self, share: float) -> RareEvents:
        """Return the error for congestion that a run has met too seldom, if this share of its draws is aimed at it."""
        outages, adds = self._model.outages, dict(self._adds)
        of_effect = outages.probability / np.bincount(outages.effect, outages.probability)[outages.effect]
        by_asset = sparse.csr_array(
            (of_effect, (outages.effect, outages.asset)), (outages.effects, outages.assets + 1)
        )[self._effects]
        gain = sparse.diags_array(outages.most_renewal_gain, format="csr")
        for name, kind in product(adds.keys() & {"eens", "cost"}, ("share", "saved", "renewed")):
            adds[f"asset.{name}.{kind}"] = scaled(
                by_asset @ gain if kind == "renewed" else by_asset, adds[name].sum(axis=1)
            )
        return RareEvents(_MIN_HIT * share * self._chance[self._effects], adds)


def _critical_hours(grid: Grid, feeders: Feeders, effects: Ints) -> tuple[Ints, Ints]:
    """Return each contingency's row in a table, and that table: all hours, by falling net load in its feeders."""
    if grid.follows_one_factor:
        return np.zeros(len(effects), np.int64), np.argsort(-grid.stress_mw, kind="stable")[None]
    needs, (node, series, power_mw) = feeders.needs[effects], grid.net_load_terms
    first, ranking = distinct(padded(np.diff(needs.indptr), needs.indices))
    places = feeders.of_node[node], series
    by_series = needs[first] @ sparse.csr_array((power_mw, places), (needs.shape[1], grid.series.shape[1]))
    return ranking, np.argsort(-(by_series @ grid.series[:-1].T), axis=1, kind="stable").astype(
        np.min_scalar_type(-grid.time.rows)
    )
