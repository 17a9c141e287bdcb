"""The smaller model on which cut sets are sought: the grid with passive radial parts lumped at their roots.

One outage in a radial part (*tree*) cuts off what lies downstream, which the exact sums cover. So a tree stays only as
far as it leads to a backup for its feed: a unit, a second circuit, or a tie within a station. A unit on a *spur* with
no load, as behind its step-up transformer, moves to the spur's root, and the spur's outages take that unit away.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gridrisk.consequence.dc_flow import DcFlow
from gridrisk.consequence.evaluate import RiskModel
from gridrisk.consequence.prices import Prices
from gridrisk.consequence.radial.core import Core, folded
from gridrisk.consequence.radial.forest import Islands, needed_sources
from gridrisk.consequence.states import looked_up
from gridrisk.core.arrays import Bools, Floats, Ints, ranges
from gridrisk.grid.graph import Trees
from gridrisk.grid.model import Grid
from gridrisk.grid.outages import PLAIN_COLUMNS, UP, WHOLLY, Causes, Outages, Switching, losses_of
from gridrisk.grid.ties import ALL_WORK, Switchgear


@dataclass(frozen=True)
class Reduction:
    """A reduced `model`, and where the `whole` one's parts are in it.

    Attributes:
        outage: By outage of the whole model, its number in the reduced one; UP if it has none.
        demand: The same for demands, several of which may be one.
        is_searched: By contingency of the whole model, whether the reduced one shows all that it does.
    """

    whole: RiskModel
    model: RiskModel
    outage: Ints
    demand: Ints
    is_searched: Bools

    @classmethod
    def none(cls, model: RiskModel) -> "Reduction":
        """Return the reduction that leaves the model as it is."""
        outages = model.outages
        return cls(
            model,
            model,
            np.arange(len(outages)),
            np.arange(len(model.grid.demands)),
            np.ones(outages.effects, bool),
        )

    @property
    def demand_part(self) -> Floats:
        """By demand of the whole model, its part of the one that it is merged into."""
        merged_mw = looked_up(self.model.grid.demands.p_mw, self.demand)
        return self.whole.grid.demands.p_mw / np.where(merged_mw > 0, merged_mw, np.inf)

    def inner(self, by_outage: np.ndarray) -> np.ndarray:
        """Return the entries of an array over the whole model's outages that belong to the reduced model's outages."""
        return by_outage[self.outage >= 0]


def reduction_of(model: RiskModel) -> Reduction:
    """Return the model with passive radial parts lumped at their roots. Under AC flow, all stay for their voltages."""
    grid, outages = model.grid, model.outages
    if model.flow != DcFlow():
        return Reduction.none(model)
    root, spurs = _roots(grid, outages)
    is_core = root == np.arange(len(root))
    if is_core.all():
        return Reduction.none(model)
    demands, at_core = grid.demands, np.flatnonzero(is_core[grid.demands.node])
    curve = 0 * demands.series if model.prices is None else model.prices.curve
    kind = np.unique(
        np.column_stack([demands.series, demands.is_loss, demands.shed_weight, curve]),
        axis=0,
        return_inverse=True,
    )[1].ravel()
    kind[at_core] = len(demands) + at_core
    core = folded(grid, root, np.flatnonzero(root[grid.sources.node] >= 0), kind)
    taken = _resources_in(core, grid, spurs, at_core)
    lost = sparse.csr_array(outages.lost @ taken)
    touches = np.diff(lost.indptr) > 0
    chosen = np.flatnonzero(np.isin(outages.process, outages.process[touches[outages.effect]]))
    number = np.full(len(outages), UP, np.int32)
    number[chosen] = np.arange(len(chosen))
    is_left_out = np.append(np.diff(taken.indptr)[: grid.first_tap] == 0, np.zeros(len(grid.branches)))
    loses_ties = (outages.switching > 0) & is_left_out[outages.switchgear.ties].any()
    is_searched = touches & (outages.lost @ is_left_out == 0) & ~loses_ties
    inner = RiskModel(core.grid, _outages_on(core, outages, lost, chosen, number))
    reduction = Reduction(model, inner, number, core.demand, is_searched)
    return replace(reduction, model=replace(inner, prices=_prices_in(reduction)))


def _roots(grid: Grid, outages: Outages) -> tuple[Ints, Trees]:
    """Return, by node, the node that it is lumped into, and the spurs with no load.

    The node is -1 throughout a radial island with no backup, which the exact sums cover.
    """
    branches, sources, ties = grid.branches, grid.sources, outages.switchgear.ties
    is_derated = np.zeros(len(grid.intact), dtype=bool)
    is_derated[outages.lost.indices[outages.lost.data < 1]] = True
    in_station = ties[(grid.feeder[branches.from_node[ties]] < 0) & (grid.feeder[branches.to_node[ties]] < 0)]
    twins = np.append(np.flatnonzero(is_derated[: len(branches)]), in_station)
    is_active = np.zeros(len(grid.nodes), dtype=bool)
    for nodes in (
        branches.from_node[twins],
        branches.to_node[twins],
        grid.links.from_node,
        grid.links.to_node,
    ):
        is_active[nodes] = True
    is_active[grid.demands.node[is_derated[grid.first_demand : grid.first_tap]]] = True
    spurs = _spurs(grid, is_active, ties)
    stands_in = (
        sources.forms_grid & ~grid.is_infeed
        | is_derated[grid.first_source : grid.first_link] & grid.is_infeed
    )
    stands_in[needed_sources(grid) - grid.first_source] = True
    is_active[spurs.root_nodes[sources.node[stands_in]]] = True
    islands = Islands(grid)
    is_kept = (islands.is_meshed | (islands.count(np.flatnonzero(is_active)) > 0))[grid.island]
    is_active[spurs.root_nodes[sources.node[grid.is_infeed]]] = True
    return np.where(is_kept, grid.trees_around(is_active).root_nodes, -1), spurs


def _spurs(grid: Grid, is_active: Bools, ties: Ints) -> Trees:
    """Return the trees that hold no load and no tie, and whose ratings cannot bind."""
    kept, branches = is_active.copy(), grid.branches
    kept[np.concatenate([grid.demands.node, branches.from_node[ties], branches.to_node[ties]])] = True
    spurs, sources = grid.trees_around(kept), grid.sources
    most_mw = (
        np.minimum(sources.capacity_mw, grid.total_demand_mw.max()) * grid.series.max(axis=0)[sources.series]
    )
    reach_mw = np.append(0, np.cumsum(np.bincount(spurs.position[sources.node], most_mw, len(kept))))
    below_mw = reach_mw[spurs.end] - reach_mw[:-1]
    kept[spurs.order[below_mw > looked_up(grid.lowest_rating_mw, spurs.edge, np.inf)]] = True
    return grid.trees_around(kept)


def _resources_in(core: Core, grid: Grid, spurs: Trees, demands: Ints) -> sparse.csr_array:
    """Return a matrix by resource of the grid and of the core, with ones where losing the first loses the second."""
    source = core.resources[core.grid.first_source : core.grid.first_link] - grid.first_source
    position = spurs.position[grid.sources.node[source]]
    order, hanging = np.argsort(position, kind="stable"), np.flatnonzero(spurs.edge >= 0)
    first, end = (np.searchsorted(position[order], places) for places in (hanging, spurs.end[hanging]))
    spur, below = ranges(first, end - first)
    rows = core.resources, grid.first_demand + demands, spurs.edge[hanging[spur]]
    columns = (
        np.arange(len(core.resources)),
        core.grid.first_demand + core.demand[demands],
        core.grid.first_source + order[below],
    )
    places = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.ones(len(places[0])), places), (len(grid.intact), len(core.grid.intact)))


def _prices_in(reduction: Reduction) -> Prices | None:
    """Return the interruption prices of the reduced model's merged demands; None if there are no prices."""
    if (prices := reduction.whole.prices) is None:
        return None
    demand, count = reduction.demand, len(reduction.model.grid.demands)
    curve = np.zeros(count + 1, np.int64)
    curve[demand] = prices.curve
    factor = np.bincount(demand + 1, reduction.demand_part * prices.factor, count + 1)[1:].astype(float)
    return Prices(prices.curves, curve[:-1], factor)


def _outages_on(core: Core, outages: Outages, lost: sparse.csr_array, chosen: Ints, number: Ints) -> Outages:
    """Return the `chosen` outages, with what they take from the core, which is `lost`. A failed tie is taken too."""
    gear, branch = outages.switchgear, core.resources[: len(core.grid.branches)]
    tie = np.flatnonzero(np.isin(gear.ties, branch))
    effects, effect = np.unique(outages.effect[chosen], return_inverse=True)
    lost, kind = lost[effects], []
    kinds: dict[tuple[tuple, int], int] = {}
    for row, whole in enumerate(effects.tolist()):
        entries = slice(lost.indptr[row], lost.indptr[row + 1])
        amounts = dict(zip(lost.indices[entries].tolist(), lost.data[entries].tolist(), strict=True))
        switching = outages.switching[whole] if amounts and len(tie) else Switching.NONE
        if switching and (failed := list(outages.tie_cases[whole].failed)):
            amounts |= dict.fromkeys(np.flatnonzero(np.isin(branch, gear.ties[failed])).tolist(), 1.0)
        key = tuple(
            sorted((resource, WHOLLY if amount >= 1 else amount) for resource, amount in amounts.items())
        )
        kind.append(kinds.setdefault((key, switching), len(kinds)))
    causes, counts = outages.causes, np.diff(outages.causes.start)[chosen]
    cause = ranges(causes.start[chosen], counts)[1]
    taken = [np.array(pairs, float).reshape(-1, 2).T for pairs, _ in kinds]
    return replace(
        outages,
        **{name: getattr(outages, name)[chosen] for name in PLAIN_COLUMNS},
        keys=tuple(outages.keys[outage] for outage in chosen.tolist()),
        process=np.unique(outages.process[chosen], return_inverse=True)[1],
        next=looked_up(number, outages.next[chosen], UP),
        outlasting=looked_up(number, outages.outlasting[chosen], UP),
        effect=np.array(kind, np.int32)[effect],
        causes=Causes(
            np.append(0, np.cumsum(counts)),
            causes.asset[cause],
            looked_up(number, causes.otherwise[cause], UP),
            causes.renewal_gain[cause],
        ),
        losses=losses_of(
            core.grid, [(pairs[0].astype(np.int64), pairs[1]) for pairs in taken], bool(len(tie))
        ),
        switching=np.array([switching for _, switching in kinds], np.int8),
        earlier=np.full(len(kinds), UP, np.int32),
        tie_cases=(ALL_WORK,) * len(kinds),
        turns=(),
        switchgear=Switchgear(
            np.searchsorted(branch, gear.ties[tie]),
            gear.closes_remotely[tie],
            np.ones(len(tie)),
            gear.is_transfer[tie],
            gear.openable[branch],
            gear.opens_remotely[branch],
            gear.rank[branch],
        ),
    )
