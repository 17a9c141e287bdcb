"""From states that lose load to the cut sets that stand for them, and for all states like them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridrisk.consequence.evaluate import Consequences
from gridrisk.consequence.states import distinct, looked_up, membership
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.sparse_matrices import with_data
from gridrisk.core.work import count_work
from gridrisk.grid.graph import components
from gridrisk.grid.model import CONSTANT
from gridrisk.grid.outages import UP
from gridrisk.simulation.measures.interruptions import lost_fraction
from gridrisk.simulation.sampling.cuts.critical_hours import CriticalHours
from gridrisk.simulation.sampling.cuts.cut_sets import Cuts
from gridrisk.simulation.sampling.cuts.effects import Effects

# Prices for `core.work` were fitted. Other values were chosen by judgement, unless a comment gives a measurement.
WHOLE = 1 - 1e-9  # losing at least this fraction of a demand is a total loss
# The nodal price below which a node is outside a load pocket. Lower gives larger pockets, and slower cut sets.
_MIN_PRICE = 1e-4
# The margin for near misses, as a part of a pocket's load: about the network losses under AC flow.
_NEAR = 0.04
# The standard deviations of lost capacity that a table covers. More reach further, in coarser steps.
_RANGE_DEVIATIONS = 5
_CUT_US, _CUT_BY_SIZE_US = 400, 0.05  # prices for `core.work`

_Row = tuple[Ints, Floats]


class _Cut(NamedTuple):
    """One row of `Cuts`."""

    members: _Row
    unit_mw: _Row
    farm_price: _Row
    series_mw: _Row
    split: _Row
    range_mw: float
    near_mw: float

    @property
    def key(self) -> bytes:
        """The bytes by which repeats of a cut set are recognised."""
        return self.members[0].tobytes() + self.split[0].tobytes() + self.series_mw[1].round(1).tobytes()


class _Units(NamedTuple):
    """The shortfall that unit outages add to a load pocket: the MW by outage, and `farm_price` as in `Cuts`."""

    fixed_mw: Floats
    farm_price: Floats


class Lineariser:
    """The builder of cut sets' linear models of shortfall, from the nodal prices of states that lose load.

    `consequences` are under DC flow.
    """

    def __init__(self, consequences: Consequences, effects: Effects, hours: CriticalHours) -> None:
        self._consequences, self._effects, self._hours = consequences, effects, hours
        self._grid, self._outages = grid, _ = consequences.model.grid, consequences.model.outages
        self._variable_mw, self._series_count = effects.variable_capacity_mw, grid.series.shape[1]
        can_fail = effects.variable_mw.sum(axis=0) > 0
        self._swing = np.ptp(grid.series, axis=0)[grid.sources.series] * can_fail

    def cuts(self, states: Ints, hours: Ints, lost_mw: sparse.csr_array, load: Ints, by_dc: Bools) -> Cuts:
        """Return a cut set for the loss of each state's `load`, without repeats.

        `by_dc` is false for a loss that DC flow does not account for, and so has no prices for.
        """
        is_whole = with_data(lost_mw, 1.0 * (lost_fraction(self._grid, lost_mw, hours) >= WHOLE))
        is_total = is_whole.sum(axis=1) == np.diff(lost_mw.indptr)
        rows: dict[bytes, _Cut] = {}
        for row in np.flatnonzero(~is_total):
            lost = np.zeros(lost_mw.shape[1])
            entries = slice(lost_mw.indptr[row], lost_mw.indptr[row + 1])
            lost[lost_mw.indices[entries]] = lost_mw.data[entries]
            cut = self._partial(states[row][states[row] >= 0], hours[row], lost, load[row], by_dc[row])
            is_total[row] = cut is None
            if cut is not None:
                rows.setdefault(cut.key, cut)
        totals = np.flatnonzero(is_total)
        totals = totals[distinct(looked_up(self._effects.of_outage, states[totals], UP))[0]]
        return self._totals(states[totals], is_whole[totals]) + self._assembled(list(rows.values()))

    def shortages(self) -> Cuts:
        """Return a cut set for each interconnected system that can be short of capacity, which needs no search."""
        grid, effects, demands, sources = self._grid, self._effects, self._grid.demands, self._grid.sources
        rows = []
        system = components(
            grid.island.max() + 1, grid.island[grid.links.from_node], grid.island[grid.links.to_node]
        )[grid.island]
        can_fail = effects.supply_lost.sum(axis=0)[grid.first_source : grid.first_link] > 0
        for price in (1.0 * (system == each) for each in np.unique(system[sources.node[can_fail]])):
            load_mw = price[demands.node] * grid.demand_mw(grid.time.mean_row) * ~demands.is_loss
            peak_mw = price[demands.node] @ grid.peak_demand_mw
            is_sure = (price[sources.node] > 0) & ~can_fail & (self._variable_mw == 0)
            if not load_mw.any() or sources.capacity_mw[is_sure].sum() >= peak_mw:
                continue
            series_mw = self._series_mw(price, price[demands.node], grid.intact)
            hour = self._hours.of_shortfall(series_mw)
            worth_mw = self._worth_mw(price, hour)
            firm_mw = worth_mw[grid.first_source : grid.first_link] @ (self._variable_mw == 0)
            series_mw[CONSTANT] -= firm_mw
            load_mw *= demands.shed_weight == demands.shed_weight[load_mw > 0].min()
            margin_mw = -np.sum(series_mw * grid.series[hour])
            losing, no_outage = np.flatnonzero(load_mw), np.zeros(len(effects), dtype=bool)
            units = self._units(price, grid.intact, series_mw, peak_mw, np.inf)
            rows.append(self._cut(no_outage, units, series_mw, (losing, load_mw[losing]), margin_mw, peak_mw))
        return self._assembled(rows)

    def _totals(self, states: Ints, is_whole: sparse.csr_array) -> Cuts:
        """Return the cut sets of states that cut their loads off entirely."""
        grid, demands, count = self._grid, self._grid.demands, len(states)
        is_whole.eliminate_zeros()
        by_series = sparse.csr_array(
            (demands.p_mw, (np.arange(len(demands)), demands.series)),
            shape=(len(demands), grid.series.shape[1]),
        )
        mean_mw = with_data(is_whole, grid.demand_mw(grid.time.mean_row)[is_whole.indices])
        members = membership(looked_up(self._effects.of_outage, states, UP), len(self._effects))
        return Cuts(
            with_data(members, np.ones(members.nnz)),
            sparse.csr_array((count, len(self._outages))),
            sparse.csr_array((count, len(grid.sources))),
            sparse.csr_array(is_whole @ by_series),
            with_data(mean_mw, mean_mw.data / np.repeat(mean_mw.sum(axis=1), np.diff(mean_mw.indptr))),
            np.ones(count, dtype=bool),
            np.zeros(count),
            np.zeros(count),
        )

    def _assembled(self, rows: list[_Cut]) -> Cuts:
        """Return single cut sets as one table."""

        def matrix(parts: list[_Row], width: int) -> sparse.csr_array:
            start = np.cumsum([0, *(len(columns) for columns, _ in parts)])
            columns = np.concatenate([np.zeros(0, np.int64), *(columns for columns, _ in parts)])
            values = np.concatenate([np.zeros(0), *(values for _, values in parts)])
            return sparse.csr_array((values, columns, start), shape=(len(parts), width))

        return Cuts(
            matrix([row.members for row in rows], len(self._effects)),
            matrix([row.unit_mw for row in rows], len(self._outages)),
            matrix([row.farm_price for row in rows], len(self._grid.sources)),
            matrix([row.series_mw for row in rows], self._series_count),
            matrix([row.split for row in rows], len(self._grid.demands)),
            np.zeros(len(rows), dtype=bool),
            np.array([row.range_mw for row in rows]),
            np.array([row.near_mw for row in rows]),
        )

    def _partial(self, state: Ints, hour: int, lost_mw: Floats, load: int, by_dc: bool) -> _Cut | None:
        """Return the cut set of a state that sheds part of a pocket's load; None if the load is simply cut off."""
        grid, effects, demands = self._grid, self._effects, self._grid.demands
        is_partial = (lost_mw > 0) & (lost_mw < WHOLE * grid.demand_mw(hour))
        units = state[effects.is_unit[state]]
        price, rating_mw, available = (
            self._pocket_prices(state, hour, load) if by_dc else (None, 0, grid.intact)
        )
        if price is None:
            if not is_partial[load]:
                return None
            # With no prices, all outages are the cut set's own, and its shortfall follows the loads that are short.
            units, price = units[:0], np.bincount(demands.node, lost_mw > 0, len(grid.nodes)).clip(0, 1)
            available = np.concatenate([np.zeros(grid.first_demand), available[grid.first_demand :]])
        demand_price = np.minimum(price[demands.node], 1) * available[grid.first_demand : grid.first_tap]
        peak_mw = float(np.sum(np.maximum(demand_price, 0) * grid.peak_demand_mw))
        series_mw = self._series_mw(price, demand_price, available) - rating_mw
        worth = self._units(price, available, series_mw, peak_mw, peak_mw)
        margin_mw = (worth.fixed_mw + self._farms_mw(worth, hour))[units].sum()
        # Loads that come earlier in the order of shedding are lost whole, and belong to other cut sets.
        losing = np.flatnonzero((is_partial if is_partial[load] else lost_mw > 0) & (price[demands.node] > 0))
        margin_mw -= lost_mw[losing].sum()
        series_mw[CONSTANT] -= margin_mw + np.sum(series_mw * grid.series[hour])

        is_member = np.zeros(len(effects), dtype=bool)
        is_member[effects.of_outage[state]], is_member[effects.of_outage[units]] = True, False
        return self._cut(is_member, worth, series_mw, (losing, lost_mw[losing]), margin_mw, peak_mw)

    def _units(
        self, price: Floats, available: Floats, series_mw: Floats, peak_mw: float, most_mw: float
    ) -> _Units:
        """Return what unit outages add to a pocket's shortfall, of which a fixed part is at most `most_mw`.

        Farms count by the hour if one outage of them can swing by more than a near miss. Others count as they do in
        the critical hour.
        """
        grid, effects, sources = (
            self._grid,
            self._effects,
            slice(self._grid.first_source, self._grid.first_link),
        )
        farm_price, hour = np.zeros(len(grid.sources)), grid.time.mean_row
        if self._swing.any() and peak_mw > 0:
            by_source, hour = (
                price[grid.sources.node].clip(0) * available[sources],
                self._hours.of_shortfall(series_mw),
            )
            is_large = effects.variable_mw @ (by_source * self._swing) > _NEAR * peak_mw
            farm_price = by_source * (is_large @ effects.variable_mw > 0)
        worth_mw = np.minimum(self._worth_mw(price, hour) * available, most_mw)
        worth_mw[sources] *= farm_price == 0
        return _Units(np.minimum(effects.supply_lost @ worth_mw, most_mw), farm_price)

    def _farms_mw(self, units: _Units, hour: int) -> Floats:
        """Return, by outage, the shortfall in MW that it adds in this hour through the farms that count by the hour."""
        if not units.farm_price.any():
            return np.zeros(len(self._outages))
        return self._effects.variable_mw @ (
            units.farm_price * self._grid.series[hour, self._grid.sources.series]
        )

    def _cut(
        self,
        is_member: Bools,
        units: _Units,
        series_mw: Floats,
        lost_mw: _Row,
        margin_mw: float,
        peak_mw: float,
    ) -> _Cut:
        """Return the cut set of these contingencies, in a pocket with this peak demand.

        `lost_mw` has the demands that are short, and their MW. `margin_mw` is the spare capacity with all units up.
        """
        effects, outages, farms = self._effects, self._outages, np.flatnonzero(units.farm_price)
        count_work(_CUT_US + self._grid.size * _CUT_BY_SIZE_US)
        farms_mw = self._farms_mw(units, self._grid.time.mean_row)
        unit_mw = units.fixed_mw + farms_mw
        is_listed = np.bincount(outages.process, unit_mw, outages.processes) > 0
        is_listed[outages.process[is_member[effects.of_outage]]] = False
        listed, terms = np.flatnonzero(is_listed[outages.process]), np.flatnonzero(series_mw)
        firm = listed[farms_mw[listed] == 0]
        return _Cut(
            (np.flatnonzero(is_member), np.ones(is_member.sum())),
            (listed, unit_mw[listed]),
            (farms, units.farm_price[farms]),
            (terms, series_mw[terms]),
            (lost_mw[0], lost_mw[1] / lost_mw[1].sum()),
            _range_mw(unit_mw[firm], outages.probability[firm], margin_mw),
            _NEAR * peak_mw,
        )

    def _series_mw(self, price: Floats, demand_price: Floats, available: Floats) -> Floats:
        """Return the shortfall in MW per unit of each series: that of loads, less that of variable sources."""
        grid, demands, sources = self._grid, self._grid.demands, self._grid.sources
        source_price = price[sources.node].clip(0) * available[grid.first_source : grid.first_link]
        series_mw = np.bincount(demands.series, demand_price * demands.p_mw, self._series_count).astype(float)
        return series_mw - np.bincount(sources.series, source_price * self._variable_mw, self._series_count)

    def _pocket_prices(self, state: Ints, hour: int, load: int) -> tuple[Floats | None, Floats | int, Floats]:
        """Return the nodal prices in the load pocket around `load`, which are zero outside it; None if it has none.

        The second item is the MW of shortfall that hourly ratings relieve, per unit of each series. The third is the
        available fraction of each resource under the state's network outages alone.
        """
        grid, branches, consequences = self._grid, self._grid.branches, self._consequences
        plan = consequences.plan(state, int(hour))
        price, relief = consequences.solver.prices(consequences.available(state, plan), hour) or (None, None)
        available, node = (
            consequences.available(state[~self._effects.is_unit[state]], plan),
            grid.demands.node[load],
        )
        if (
            price is None
            or relief is None
            or price[node] < _MIN_PRICE
            or available[grid.first_demand + load] < 1
        ):
            return None, 0, grid.intact
        is_priced = np.abs(price) >= _MIN_PRICE
        start = np.append(branches.from_node[available[: len(branches)] > 0], grid.links.from_node)
        end = np.append(branches.to_node[available[: len(branches)] > 0], grid.links.to_node)
        joins = is_priced[start] & is_priced[end]
        pocket = components(len(price), start[joins], end[joins])
        inside, rated = pocket == pocket[node], grid.hourly_rated
        rated = rated[inside[branches.from_node[rated]] | inside[branches.to_node[rated]]]
        relief_mw = relief[rated] * branches.rating_mw[rated] * available[rated]
        return (
            price * inside,
            np.bincount(branches.rating_series[rated], relief_mw, self._series_count).astype(float),
            available,
        )

    def _worth_mw(self, price: Floats, hour: int) -> Floats:
        """Return, by resource, the shortfall in MW that losing a source or a link adds."""
        grid, links = self._grid, self._grid.links
        start, end = price[links.from_node], price[links.to_node]
        most_mw = grid.total_demand_mw.max()
        worth_mw = np.zeros(len(grid.intact))
        worth_mw[grid.first_source : grid.first_link] = price[grid.sources.node].clip(0) * np.minimum(
            np.nan_to_num(grid.capacity_mw(hour)), most_mw
        )
        worth_mw[grid.first_link : grid.first_demand] = np.maximum(
            (links.efficiency * end - start).clip(0) * np.minimum(links.forward_mw, most_mw),
            (links.efficiency * start - end).clip(0) * np.minimum(links.backward_mw, most_mw),
        )
        return worth_mw


def _range_mw(unit_mw: Floats, probability: Floats, margin_mw: float) -> float:
    """Return the MW that a capacity outage table covers: the margin, twice the largest unit, and several deviations."""
    mean_mw, deviation_mw = np.sum(probability * unit_mw), np.sqrt(np.sum(probability * unit_mw**2))
    reach_mw = max(margin_mw, mean_mw) + 2 * unit_mw.max(initial=0) + _RANGE_DEVIATIONS * deviation_mw
    return float(min(unit_mw.sum(), reach_mw))
