"""Assets that share a store of spares, and wait together while it is empty.

Each failure takes a spare and orders another, and the longest wait is served first. With a stock S, a lead time L and
rates λ, the set W of w units waits with a probability in proportion to Π λL / C(S + w, w), whatever the law of the lead
time: the finite-source queue. The last factor is the mean of t^w for t ~ Beta(1, S). So given t, units wait
independently with the odds tλL, and Gauss's rule for t gives the cases of a coupling. A further one has spares left.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
from scipy.special import gammaln, roots_jacobi

from gridrisk.core.arrays import Floats, Ints
from gridrisk.equipment.base import Condition
from gridrisk.fleet.adjustments import EXTERNAL
from gridrisk.fleet.asset import Asset
from gridrisk.grid.dependence import Coupling, Dependence
from gridrisk.grid.outages import UP, Outages, with_copies

WAITING = "waiting for a spare"
# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
_MAX_NODES = 48  # exact for up to twice as many units waiting at once; each is a case, and takes time
_MIN_EMPTY = 1e-20  # of the time, so that no outage has a probability of zero


@dataclass(frozen=True)
class Pool(Coupling):
    """The coupling of the waits for a spare from one stock. In case 0 a spare is in stock, and in the others none is.

    Attributes:
        demand: By row, the expected number of failures that need a spare in one lead time, `lead_h`.
    """

    name: str
    stock: int
    lead_h: float
    demand: Floats

    @classmethod
    def of(cls, name: str, stock: int, lead_h: float, rows: Ints, process: Ints, demand: Floats) -> Self:
        """Return the pool in its steady state."""
        return cls(rows, process, np.ones(0), np.ones(0), name, stock, lead_h, demand).with_odds(
            np.ones(len(rows))
        )

    def with_odds(self, factor: Floats) -> Self:
        """Return the pool's steady state with each row's demand for spares times its factor."""
        demand, stock = self.demand * factor, self.stock
        by_member = self.by_member(demand)
        node, node_weight = _nodes(stock, min(len(by_member) // 2 + 1, _MAX_NODES))
        empty = np.log(node_weight) + np.log1p(np.outer(by_member, node)).sum(axis=0)
        stocked = np.logaddexp.reduce(_log_on_order(stock, float(demand.sum())))
        weight = _chances(np.append(min(stocked, empty.max() - np.log(_MIN_EMPTY)), empty))
        node = np.append(0, node)
        chance = np.outer(demand, node) / (1 + np.outer(by_member[self.members[1]], node))
        return self._changed(weight=weight, chance=chance, demand=demand)

    @property
    def on_order(self) -> Floats:
        """The probabilities that 0, 1, … spares are on order, given that at least one is in stock."""
        return _chances(_log_on_order(self.stock, float(self.demand.sum())))

    @property
    def empty_probability(self) -> float:
        """The part of the time for which the store is empty."""
        return float(self.weight[1:].sum())

    @property
    def wait_h(self) -> float:
        """The mean wait of a unit that finds the store empty."""
        demands = self.by_member(self.demand) @ self.up[:, 1:] @ self.weight[1:]
        return float(self.lead_h * self.chance.sum(axis=0) @ self.weight / demands)

    def weight_slopes(self, by_case: Floats) -> Floats:
        """Return, by row, the derivative of a sum over the cases with respect to the logarithm of its demand."""
        score, short = self.chance.copy(), self.on_order @ (self.stock - np.arange(self.stock))
        score[:, 0] = -short * self.demand / self.demand.sum()
        return score @ (by_case - self.weight * by_case.sum())


def pools_of(dependence: Dependence | None) -> list[Pool]:
    """Return the couplings that are pools."""
    return [each for each in (dependence.couplings if dependence else ()) if isinstance(each, Pool)]


@cache
def _nodes(stock: int, count: int) -> tuple[Floats, Floats]:
    """Return the nodes and weights of Gauss's rule for the distribution Beta(1, stock)."""
    if not stock:
        return np.ones(1), np.ones(1)
    node, weight = roots_jacobi(count, stock - 1, 0)
    return (node + 1) / 2, weight / weight.sum()


def _chances(logarithms: Floats) -> Floats:
    """Return the probabilities that are in proportion to the exponentials of these logarithms."""
    return np.exp(logarithms - np.logaddexp.reduce(logarithms))


def _log_on_order(stock: int, demand: float) -> Floats:
    """Return the log odds of each number on order below the stock, against the whole stock with none waiting."""
    count = np.arange(stock + 1)
    poisson = count * np.log(demand) - gammaln(count + 1)
    return poisson[:-1] - poisson[-1]


def lead_times_h(condition: Condition) -> dict[str, float]:
    """Return, by the name of each mode that takes a spare, the hours until a new spare arrives in stock."""
    found = {mode.name: h for mode, h in zip(condition.modes, condition.lead_h, strict=False) if h}
    if found and condition.lead_h[0]:
        found[EXTERNAL] = condition.lead_h[0]  # it runs like the first mode
    return found


def with_pools(
    outages: Outages, assets: Sequence[Asset], conditions: Sequence[Condition], stocks: Mapping[str, int]
) -> tuple[Outages, Ints, tuple[Pool, ...]]:
    """Return the outages with the waits for a spare, the new number of each old one, and the pools.

    A wait has the same effect as the fitting of the spare, which is its `next` stage. It is never an entry stage, so
    that its failure is not counted twice.
    """
    names = list(stocks)
    leads = {n: lead_times_h(conditions[n]) for n, asset in enumerate(assets) if asset.equipment.spare_pool}
    lead_h = np.array([leads.get(asset, {}).get(mode, 0.0) for asset, mode, _ in outages.incidents])
    lead_h = lead_h[outages.incident]
    fitted = np.flatnonzero((lead_h > 0) & (outages.next == UP))
    if not len(fitted):
        return outages, np.arange(len(outages)), ()
    pool = np.array([names.index(assets[n].equipment.spare_pool or "") for n in outages.asset[fitted]])
    per_h = (outages.probability / outages.duration_h)[fitted]
    whole, place, (waits,) = with_copies(outages, [(WAITING, fitted)])
    duration_h, waiting, pools = whole.duration_h.copy(), np.zeros(len(whole)), []
    for number in np.unique(pool).tolist():
        own, name = pool == number, names[number]
        rows, mean_h = waits[own], float(np.average(lead_h[fitted[own]], weights=per_h[own]))
        pools.append(Pool.of(name, stocks[name], mean_h, rows, whole.process[rows], per_h[own] * mean_h))
        waiting[rows], duration_h[rows] = pools[-1].chance @ pools[-1].weight, pools[-1].wait_h
    probability = whole.probability * (1 - np.bincount(whole.process, waiting))[whole.process]
    following, is_wait = whole.next.copy(), np.isin(np.arange(len(whole)), waits)
    following[waits] = place[fitted]
    found = replace(
        whole,
        probability=np.where(is_wait, waiting, probability),
        duration_h=duration_h,
        elapsed_h=whole.elapsed_h + is_wait * whole.duration_h,  # only the longer outages have it
        is_entry=whole.is_entry & ~is_wait,
        next=following,
        outlasting=np.where(is_wait, np.arange(len(whole), dtype=np.int32), whole.outlasting),
    )
    return found, place, tuple(pools)
