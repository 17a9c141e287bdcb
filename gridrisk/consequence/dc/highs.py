"""Minimum curtailment by HiGHS on the full angle formulation, for states that the fast path cannot confirm. The
objectives are those of `redispatch`. Every state starts from the intact network's basis, so that its answer does not
depend on which states a worker met before."""

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from gridrisk.consequence.dc.highs_order import NoOptimumError, next_optimum, optimum, share_evenly
from gridrisk.consequence.dc.levels import Offers
from gridrisk.consequence.dc.loop import tolerance_mw
from gridrisk.consequence.dc.network import Network, Point
from gridrisk.consequence.dc.program import LOSS_COST
from gridrisk.consequence.dc.screen import energise
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.grid.graph import components

_ATTEMPTS: tuple[dict[str, str], ...] = ({}, {"presolve": "on"}, {"solver": "ipm"})
_WARM = {"simplex_dual_edge_weight_strategy": 1}  # exact weights cost more to set up than a few pivots save
# Lifts the differences in merit well above HiGHS's tolerance, at the price of a wider range of costs. Chosen by
# judgement.
_STORE_COST_SCALE = 1e3
_BY_COLUMN, _MINIMISE = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize)
_BLOCKS = ("angle", "flow", "output", "forward", "backward", "shed")


def _find_basis(highs: Any) -> None:
    """Solve by a retry's method, and hand over to the simplex: asking for factors that it lacks crashes HiGHS."""
    optimum(highs)
    basis = highs.getBasis()
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("solver", "simplex")
    highs.clearSolver()
    highs.setBasis(basis)


class HighsCurtailment:
    """The curtailment program of one grid, built afresh and solved by HiGHS for each state."""

    def __init__(self, net: Network, has_impedance: Bools, intact: Point, peak_hour: int) -> None:
        self._net, self._has_impedance = net, has_impedance
        self._intact, self._peak_hour = intact, peak_hour
        self._basis: Any = None
        sources, links = len(net.capacity), len(net.link_from)
        sizes = [len(intact.angle), len(net.rating), sources, links, links, len(net.p_mw)]
        self._columns = dict(
            zip(_BLOCKS, np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1]), strict=True)
        )

    def solve(self, point: Point, hour: int, offers: Offers | None = None) -> bool:
        """Fill in `point` for the state in `point.available`, or else the output of the stores that make `offers`.

        Returns false if every attempt failed.
        """
        for options in _ATTEMPTS:
            try:
                highs = self._model(point, hour, options)
                if options:
                    _find_basis(highs)
                else:
                    self._start_warm(highs)
                if offers is None:
                    self._optimise_in_order(highs, point)
                else:
                    self._dispatch_stores(highs, point, offers)
            except NoOptimumError:
                continue
            return True
        return False

    def prices(self, point: Point, hour: int) -> tuple[Floats, Floats] | None:
        """Return the duals of the balances by node and of the ratings by branch, or None if HiGHS fails."""
        highs = self._model(point, hour, {})
        self._start_warm(highs)
        try:
            optimum(highs)
        except NoOptimumError:
            return None
        solution = highs.getSolution()
        return np.array(solution.row_dual)[: len(point.angle)], np.abs(solution.col_dual)[
            self._columns["flow"]
        ]

    def _start_warm(self, highs: Any) -> None:
        """Start a model from the optimal basis of the intact grid at its peak, which is solved once."""
        if self._basis is None:
            intact = self._model(self._intact, self._peak_hour, {"presolve": "on"})
            intact.run()
            self._basis = intact.getBasis()
        if self._basis.valid:
            highs.setBasis(self._basis)

    def _model(self, point: Point, hour: int, options: dict[str, str]) -> Any:
        """Return a HiGHS model of the state in `point.available`, and energise `point` for it."""
        net, columns, nodes = self._net, self._columns, len(point.angle)
        branch_up, _, link_up, _ = np.split(
            point.available, np.cumsum([len(net.rating), len(net.capacity), len(net.link_from)])
        )
        joined = branch_up > 0
        island = self._islands(joined)
        energise(net, island, point, hour)
        live = point.live[island]
        conducts = joined & live[net.from_node]
        link_up = link_up * live[net.link_from] * live[net.link_to]

        free_angle = np.full(nodes, np.inf)
        free_angle[np.unique(island, return_index=True)[1]] = 0
        rating = np.where(conducts, net.exact_rating, 0.0) * branch_up * point.rating_factor
        transfers = np.minimum(np.array([net.forward, net.backward]) * link_up, net.ample_mw)
        high = np.concatenate([free_angle, rating, point.capacity, *transfers, point.most_shed])
        low = np.concatenate([-free_angle, -rating, np.zeros(len(high) - nodes - len(rating))])
        cost = self._cost(len(high), shed=np.where(net.is_loss, LOSS_COST, 1.0))

        # Ohm's law is written in MW, so that the solver's tolerance means the same as in the balances.
        susceptance = np.where(self._has_impedance, net.susceptance * branch_up, 1e4)
        demand = np.bincount(net.demand_node, point.demand, nodes)
        row_low = np.concatenate([demand, np.where(conducts, susceptance * net.shift, -np.inf)])
        row_high = np.concatenate([demand, np.where(conducts, susceptance * net.shift, np.inf)])
        ohm = nodes + np.arange(len(rating))
        terms: list[tuple[Ints, Ints, Any]] = [
            (net.from_node, columns["flow"], -1.0),
            (net.to_node, columns["flow"], 1.0),
            (net.source_node, columns["output"], 1.0),
            (net.link_from, columns["forward"], -1.0),
            (net.link_to, columns["forward"], net.efficiency),
            (net.link_to, columns["backward"], -1.0),
            (net.link_from, columns["backward"], net.efficiency),
            (net.demand_node, columns["shed"], 1.0),
            (ohm, net.from_node, susceptance),
            (ohm, net.to_node, -susceptance),
            (ohm, columns["flow"], -self._has_impedance.astype(float)),
        ]
        values = np.concatenate([np.broadcast_to(value, len(rows)) for rows, _, value in terms])
        places = tuple(np.concatenate([term[axis] for term in terms]) for axis in (0, 1))
        matrix = sparse.csc_array((values, places), shape=(len(row_low), len(high)))
        matrix.eliminate_zeros()

        highs = highspy.Highs()
        for name, value in {"output_flag": False, "presolve": "off", **(options or _WARM)}.items():
            highs.setOptionValue(name, value)
        # Filling in a HighsLp would copy each array number by number, which takes as long as a warm solve.
        sizes, layout = (len(high), len(row_low), matrix.nnz), (_BY_COLUMN, _MINIMISE, 0.0)
        entries, continuous = (matrix.indptr, matrix.indices, matrix.data), np.zeros(len(high), np.int32)
        highs.passModel(*sizes, *layout, cost, low, high, row_low, row_high, *entries, continuous)
        return highs

    def _islands(self, joined: Bools) -> Ints:
        """Return the island of each node, if only the `joined` branches conduct."""
        net, nodes = self._net, len(self._intact.angle)
        return components(nodes, net.from_node[joined], net.to_node[joined])

    def _cost(self, length: int, **blocks: Floats) -> Floats:
        """Return a cost vector with these values in the named blocks of columns, and zeros elsewhere."""
        cost = np.zeros(length)
        for block, values in blocks.items():
            cost[self._columns[block]] = values
        return cost

    def _optimise_in_order(self, highs: Any, point: Point) -> None:
        """Fill in `point` with the least curtailment, then the least `shed_weight`, then the most even shares."""
        net, columns = self._net, self._columns
        value = optimum(highs)
        price = np.array(highs.getSolution().row_dual)[: len(point.angle)]
        alike = np.abs(price[net.from_node] - price[net.to_node]) < 1e-7
        pocket = self._islands(alike & (point.available[: len(alike)] > 0))[net.demand_node]
        tolerance = tolerance_mw(point.demand.sum())
        if value[columns["shed"]].sum() > tolerance:
            if net.has_weights:
                value = next_optimum(highs, self._cost(len(value), shed=net.shed_weight))
            value = share_evenly(highs, value, columns["shed"], point.demand, pocket, tolerance)
        point.shed[:] = np.clip(value[columns["shed"]], 0, point.demand)
        point.output[:] = value[columns["output"]]
        point.sent[:] = value[columns["forward"]] - value[columns["backward"]]
        point.flow[:] = value[columns["flow"]]

    def _dispatch_stores(self, highs: Any, point: Point, offers: Offers) -> None:
        """Add a column for each store's discharge and one for its charge, and let those of equal merit share."""
        net, count, first = self._net, len(offers.cost), highs.getNumCol()
        is_live = point.live[point.island[net.source_node[net.store_source]]]
        own = self._columns["output"][net.store_source].astype(np.int32)
        highs.changeColsBounds(count, own, np.zeros(count), offers.free_mw * is_live)
        shed = self._columns["shed"].astype(np.int32)
        highs.changeColsCost(len(shed), shed, _STORE_COST_SCALE * np.where(net.is_loss, LOSS_COST, 1.0))
        most_mw, added = (
            np.append(offers.stored_mw, offers.charge_mw) * np.tile(is_live, 2),
            np.arange(2 * count),
        )
        cost, rows = np.append(offers.cost, -offers.value), np.tile(net.source_node[net.store_source], 2)
        entries = added.astype(np.int32), rows.astype(np.int32), np.repeat([1.0, -1.0], count)
        highs.addCols(2 * count, _STORE_COST_SCALE * cost, 0 * most_mw, most_mw, 2 * count, *entries)
        size_mw = np.append(offers.stored_mw, offers.charge_size_mw) * (most_mw > 0)
        tolerance = tolerance_mw(point.demand.sum())
        value = share_evenly(highs, optimum(highs), first + added, size_mw, 0 * added, tolerance)
        offers.output_mw[:] = value[first : first + count] - value[first + count : first + 2 * count]
