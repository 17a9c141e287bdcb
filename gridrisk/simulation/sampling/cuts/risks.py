"""The rough risk of each cut set, by its linear model.

These figures steer the sampling, and size the errors for unsampled events. No estimate is made of them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gridrisk.consequence.prices import Prices
from gridrisk.core.arrays import Floats
from gridrisk.core.sparse_matrices import scaled, with_data
from gridrisk.grid.groupings import LOADS, SYSTEM, usual_groupings
from gridrisk.simulation.sampling.cuts.cut_sets import CutModel
from gridrisk.simulation.sampling.cuts.effects import Effects

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# The floor on a load's, asset's or contingency's risk, as a part of the mean. Lower makes the search chase small ones.
SMALL_ITEM = 0.2
_PEAK_H = 4.0  # the typical length of a shortfall that ends as the load falls
_MIN_ATTENTION = 1e-7  # a cut set with less is next to nothing to the system, and to every load and asset
_NO_RISK = 1e-200  # an item with less gets no draws, since the inverse of its risk could overflow
# The parts of all draws that go by each quantity. Those of loads and assets are shared out equally among them.
_ATTENTION = {
    "eens": 0.42,
    "lole": 0.04,
    "lolf": 0.06,
    "saifi": 0.16,
    "saidi": 0.04,
    "cost": 0.08,
    "load.eens": 0.14,
    "load.lolf": 0.03,
    "asset.eens.saved": 0.15,
}
_UNITS_DOWN = 2  # the typical number of a cut set's units that are down when it loses load


@dataclass(frozen=True)
class Known:
    """The risk of the known cut sets: the probability of a loss by demand and by contingency, and the mean MW lost."""

    by_demand: Floats
    by_effect: Floats
    lost_mw: float


@dataclass(frozen=True)
class CutRisks:
    """The rough contribution of each cut set to each index.

    `own` is the part of its risk that no earlier cut set covers; `present` is the probability of its contingencies.
    """

    model: CutModel
    effects: Effects
    prices: Prices | None
    own: Floats
    present: Floats

    def times(self, factor: Floats) -> "CutRisks":
        """Return these with each cut set's probability multiplied by its `factor`."""
        return replace(self, present=self.present * factor)

    @cached_property
    def probability(self) -> Floats:
        """The probability of a loss through each cut set."""
        return self.own * self.present * self.model.loss_probability

    @cached_property
    def repairs_per_h(self) -> Floats:
        """By cut set, the rough hourly rate at which a repair ends its loss."""
        cuts, outages = self.model.cuts, self.effects.outages
        weight = cuts.unit_mw @ outages.probability
        by_units = cuts.unit_mw @ (outages.probability / outages.duration_h) / np.where(weight > 0, weight, 1)
        return cuts.members @ self.effects.ending_per_h + 2 * by_units

    @cached_property
    def _ending_per_h(self) -> Floats:
        """By cut set, the rough hourly rate at which its loss ends, by a repair or as the load falls."""
        return (
            self.repairs_per_h
            + (~self.model.cuts.is_total & (not self.effects.grid.time.is_constant)) / _PEAK_H
        )

    def _events(self, prefix: str, losing: sparse.csr_array) -> dict[str, sparse.csr_array]:
        """Return "lole", "lolf", "days" and "peak_days" under the `prefix`, per year, by cut set and item.

        `losing` is by cut set and item, and has an entry wherever the item loses load.
        """
        lole, ones = self.probability * self.effects.grid.time.year_h, with_data(losing, np.ones(losing.nnz))
        lolf, at_peaks = lole * self._ending_per_h, lole / np.where(self.model.cuts.is_total, 24, _PEAK_H)
        by_cut = {"lole": lole, "lolf": lolf, "days": lolf + lole / 24, "peak_days": at_peaks}
        return {prefix + name: scaled(ones, values) for name, values in by_cut.items()}

    def of_groups(
        self, prefix: str, energy: sparse.csr_array, customers: sparse.csr_array | None
    ) -> dict[str, sparse.csr_array]:
        """Return `adds` for groups of loads. The two matrices weigh each demand (row) into each group (column)."""
        parts = {"eens": energy, "cost": energy, "saidi": customers, "saifi": customers}
        found = {
            prefix + name: self.adds[LOADS + name] @ part
            for name, part in parts.items()
            if LOADS + name in self.adds and part is not None
        }
        return found | self._events(prefix, self.model.cuts.split @ energy)

    @cached_property
    def adds(self) -> dict[str, sparse.csr_array]:
        """The yearly risk that each cut set adds, as a matrix by cut set and item for each quantity of `measure`.

        The items are demands under "load.", assets and then the intact network under "asset.", and else the system
        alone. Each quantity has its own unit, such as MWh a year for "eens" and hours a year for "lole".
        """
        cuts, grid = self.model.cuts, self.effects.grid
        year_h, ending_per_h = grid.time.year_h, self._ending_per_h
        eens = self.own * self.present * self.model.shortfall_mw * year_h
        found: dict[str, Any] = {"eens": eens, "load.eens": scaled(cuts.split, eens)}
        found |= self._events(SYSTEM, sparse.csr_array(np.ones((len(cuts), 1)))) | self._events(
            LOADS, cuts.split
        )
        if (shares := usual_groupings(grid.demands)[0].customer_share) is not None:
            mean_mw = grid.demand_mw(grid.time.mean_row)
            per_mw, mwh = 1 / np.where(mean_mw > 0, mean_mw, np.inf), found["load.eens"]
            found["load.saidi"] = with_data(mwh, mwh.data * (per_mw * (shares > 0))[mwh.indices])
            found["load.saifi"] = scaled(found["load.saidi"], ending_per_h)
            found["saidi"] = mwh @ (shares * per_mw)
            found["saifi"] = found["saidi"] * ending_per_h
        by_asset = sparse.csr_array(cuts.members @ self.effects.by_asset)
        by_asset.resize((len(cuts), by_asset.shape[1] + 1))  # the last column is the intact network's
        gain, totals = self.effects.outages.most_renewal_gain[by_asset.indices], {"eens": eens}
        if (prices := self.prices) is not None:
            per_mwh = prices.per_mwh(np.zeros(len(cuts)), 1 / np.maximum(ending_per_h, 1 / year_h))
            mwh = found["load.eens"]
            cut = np.repeat(np.arange(len(cuts)), np.diff(mwh.indptr))
            price = per_mwh[cut, prices.curve[mwh.indices]] * prices.factor[mwh.indices]
            found["load.cost"] = with_data(mwh, mwh.data * price)
            totals["cost"] = found["cost"] = found["load.cost"].sum(axis=1)
        for name, total in totals.items():
            found[f"asset.{name}.saved"] = scaled(by_asset, total)
            found[f"asset.{name}.renewed"] = scaled(with_data(by_asset, by_asset.data * gain), total)
            found[f"asset.{name}.share"] = scaled(by_asset, total / np.maximum(by_asset.sum(axis=1), 1))
        return {name: sparse.csr_array(v[:, None] if v.ndim == 1 else v) for name, v in found.items()}

    def in_natural_time(self) -> tuple[dict[str, sparse.csr_array], sparse.csr_array]:
        """Return `adds` with generating units' risk included, and the part of each cut set's losses by asset down.

        This is for plain draws and simulated years, which meet an asset only as often as it fails.
        """
        cuts, outages, adds = self.model.cuts, self.effects.outages, dict(self.adds)
        count = len(outages)
        of_asset = sparse.csr_array(
            (outages.probability, (np.arange(count), outages.asset)), (count, outages.assets)
        )
        units = sparse.csr_array(cuts.unit_mw @ of_asset)
        units = scaled(units, _UNITS_DOWN / np.maximum(units.sum(axis=1), 1e-300))
        units = with_data(units, np.minimum(units.data, 1))
        part = sparse.csr_array(cuts.members @ self.effects.events_by_asset + units)
        units.resize((len(cuts), outages.assets + 1))
        renewed = with_data(units, units.data * outages.most_renewal_gain[units.indices])
        for name in adds.keys() & {"eens", "cost"}:
            for kind, own in (("saved", units), ("share", units / _UNITS_DOWN), ("renewed", renewed)):
                key = f"asset.{name}.{kind}"
                adds[key] = adds[key] + scaled(own, adds[name].sum(axis=1))
        return adds, part

    @property
    def known(self) -> Known:
        """The risk found so far, against which the search judges whether a new cut set matters."""
        year_h, by_effect = self.effects.grid.time.year_h, self.model.cuts.members.T @ self.probability
        by_effect = np.maximum(by_effect, SMALL_ITEM * self.probability.sum() / len(by_effect))
        return Known(self.adds["load.lole"].sum(axis=0) / year_h, by_effect, self.adds["eens"].sum() / year_h)

    def attention(self, sampled: Floats) -> Floats:
        """Return the probability of drawing each cut set, if the part `sampled` of its risk is left to sampling."""
        weight = np.zeros(len(self.own))
        for name, share in _ATTENTION.items():
            if name in self.adds:
                totals = self.adds[name].sum(axis=0)
                part = np.sqrt(sampled) * (
                    self.adds[name] @ (1 / np.where(totals > _NO_RISK, totals, np.inf))
                )
                weight += share * part / (part.sum() or 1)
        weight *= weight > _MIN_ATTENTION
        # A little by the root, for cut sets whose risk the linear model underrates.
        root = np.sqrt(weight)
        # A state is solved again for each of its cut set's units that is down, and the best shares go by the root of
        # cost.
        units_down = (self.model.cuts.unit_mw > 0) @ self.effects.outages.probability
        weight = (weight + 0.05 * root / (root.sum() or 1)) / np.sqrt(1 + units_down)
        return weight / (weight.sum() or 1)
