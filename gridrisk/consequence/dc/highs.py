"""The same objectives as `redispatch`, by HiGHS on the full angle formulation: for states that the
fast path cannot confirm. Every state starts from the intact network's basis, so that its answer does
not depend on which states a worker met before."""

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from gridrisk.consequence.dc.highs_order import NoOptimumError, next_optimum, optimum, share_evenly
from gridrisk.consequence.dc.loop import tolerance_mw
from gridrisk.consequence.dc.network import Network, Point
from gridrisk.consequence.dc.program import LOSS_COST
from gridrisk.consequence.dc.redispatch import CHARGE_VALUE
from gridrisk.consequence.dc.screen import energise
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.grid.graph import components

_ATTEMPTS: tuple[dict[str, str], ...] = ({}, {"presolve": "on"}, {"solver": "ipm"})
_WARM = {"simplex_dual_edge_weight_strategy": 1}  # exact weights cost more to set up than a few pivots save
_BLOCKS = ("angle", "flow", "output", "charge", "forward", "backward", "shed")


def _find_basis(highs: Any) -> None:
    """Solves by a retry's method, and hands over to the simplex: asking for factors that it lacks crashes HiGHS."""
    optimum(highs)
    basis = highs.getBasis()
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("solver", "simplex")
    highs.clearSolver()
    highs.setBasis(basis)


class HighsCurtailment:
    def __init__(self, net: Network, has_impedance: Bools, intact: Point, peak_hour: int) -> None:
        self._net, self._has_impedance = net, has_impedance
        self._intact, self._peak_hour = intact, peak_hour
        self._basis: Any = None
        sources, links = len(net.capacity), len(net.link_from)
        sizes = [len(intact.angle), len(net.rating), sources, sources, links, links, len(net.p_mw)]
        self._columns = dict(
            zip(_BLOCKS, np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1]), strict=True)
        )

    def solve(self, point: Point, hour: int) -> bool:
        """Fills in `point` for the state in `point.available`. False if every attempt failed."""
        for options in _ATTEMPTS:
            try:
                highs = self._model(point, hour, options)
                if options:
                    _find_basis(highs)
                else:
                    self._start_warm(highs)
                self._optimise_in_order(highs, point)
            except NoOptimumError:
                continue
            return True
        return False

    def node_prices(self, point: Point, hour: int) -> Floats | None:
        """The duals of the nodes' balances, for the state in `point.available`."""
        highs = self._model(point, hour, {})
        self._start_warm(highs)
        try:
            optimum(highs)
        except NoOptimumError:
            return None
        return np.array(highs.getSolution().row_dual)[: len(point.angle)]

    def _start_warm(self, highs: Any) -> None:
        if self._basis is None:
            intact = self._model(self._intact, self._peak_hour, {"presolve": "on"})
            intact.run()
            self._basis = intact.getBasis()
        if self._basis.valid:
            highs.setBasis(self._basis)

    def _model(self, point: Point, hour: int, options: dict[str, str]) -> Any:
        net, columns, nodes = self._net, self._columns, len(point.angle)
        branch_up, source_up, link_up, _ = np.split(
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
        rating = np.where(conducts, net.exact_rating, 0.0) * branch_up
        rest = [point.capacity, net.charge * source_up * live[net.source_node]]
        transfers = np.minimum(np.array([net.forward, net.backward]) * link_up, net.ample_mw)
        high = np.concatenate([free_angle, rating, *rest, *transfers, point.demand])
        lp: Any = highspy.HighsLp()
        lp.num_col_, lp.num_row_ = len(high), nodes + len(rating)
        lp.col_lower_ = np.concatenate([-free_angle, -rating, np.zeros(len(high) - nodes - len(rating))])
        lp.col_upper_ = high
        lp.col_cost_ = self._cost(len(high), shed=np.where(net.is_loss, LOSS_COST, 1.0))

        # Ohm's law is written in MW, so that the solver's tolerance means the same as in the balances.
        susceptance = np.where(self._has_impedance, net.susceptance * branch_up, 1e4)
        demand = np.bincount(net.demand_node, point.demand, nodes)
        lp.row_lower_ = np.concatenate([demand, np.where(conducts, susceptance * net.shift, -np.inf)])
        lp.row_upper_ = np.concatenate([demand, np.where(conducts, susceptance * net.shift, np.inf)])
        ohm = nodes + np.arange(len(rating))
        terms: list[tuple[Ints, Ints, Any]] = [
            (net.from_node, columns["flow"], -1.0),
            (net.to_node, columns["flow"], 1.0),
            (net.source_node, columns["output"], 1.0),
            (net.source_node, columns["charge"], -1.0),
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
        matrix = sparse.csc_array((values, places), shape=(lp.num_row_, lp.num_col_))
        matrix.eliminate_zeros()
        lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = (
            matrix.indptr,
            matrix.indices,
            matrix.data,
        )

        highs = highspy.Highs()
        for name, value in {"output_flag": False, "presolve": "off", **(options or _WARM)}.items():
            highs.setOptionValue(name, value)
        highs.passModel(lp)
        return highs

    def _islands(self, joined: Bools) -> Ints:
        net, nodes = self._net, len(self._intact.angle)
        return components(nodes, net.from_node[joined], net.to_node[joined])

    def _cost(self, length: int, **blocks: Floats) -> Floats:
        cost = np.zeros(length)
        for block, values in blocks.items():
            cost[self._columns[block]] = values
        return cost

    def _optimise_in_order(self, highs: Any, point: Point) -> None:
        net, columns = self._net, self._columns
        value = optimum(highs)
        price = np.array(highs.getSolution().row_dual)[: len(point.angle)]
        alike = np.abs(price[net.from_node] - price[net.to_node]) < 1e-7
        pocket = self._islands(alike & (point.available[: len(alike)] > 0))[net.demand_node]
        if net.manages_stores:
            value = next_optimum(
                highs, self._cost(len(value), output=1.0 * net.is_store, charge=-CHARGE_VALUE * net.is_store)
            )
        tolerance = tolerance_mw(point.demand.sum())
        if value[columns["shed"]].sum() > tolerance:
            if net.has_weights:
                value = next_optimum(highs, self._cost(len(value), shed=net.shed_weight))
            value = share_evenly(highs, value, columns["shed"], point.demand, pocket, tolerance)
        point.shed[:] = np.clip(value[columns["shed"]], 0, point.demand)
        point.output[:] = value[columns["output"]] - value[columns["charge"]]
        point.sent[:] = value[columns["forward"]] - value[columns["backward"]]
        point.flow[:] = value[columns["flow"]]
