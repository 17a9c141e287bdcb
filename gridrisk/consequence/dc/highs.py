"""The same objectives as `redispatch`, by HiGHS on the full angle formulation: for states that the
fast path cannot confirm. Every state starts from the intact network's basis, so that its answer does
not depend on which states a worker met before."""

from typing import Any

import highspy
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridrisk.arrays import Bools, Floats, Ints
from gridrisk.consequence.dc.loop import tolerance_mw
from gridrisk.consequence.dc.network import Network, Point
from gridrisk.consequence.dc.redispatch import CHARGE_VALUE, LOSS_COST
from gridrisk.consequence.dc.screen import energise
from gridrisk.consequence.dc.simplex import ZERO_COST

_ATTEMPTS: tuple[dict[str, str], ...] = ({}, {"presolve": "on"}, {"solver": "ipm"})
_BLOCKS = ("angle", "flow", "output", "charge", "forward", "backward", "shed")


class _NoOptimumError(Exception):
    pass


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
                if not options:
                    self._start_warm(highs)
                self._optimise_in_order(highs, point)
            except _NoOptimumError:
                continue
            return True
        return False

    def _start_warm(self, highs: Any) -> None:
        if self._basis is None:
            intact = self._model(self._intact, self._peak_hour, {})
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
        graph = sparse.coo_array(
            (branch_up[joined], (net.from_node[joined], net.to_node[joined])), (nodes, nodes)
        )
        island = connected_components(graph, directed=False)[1].astype(np.int64)
        energise(net, island, point, hour)
        live = point.live[island]
        conducts = joined & live[net.from_node]
        link_up = link_up * live[net.link_from] * live[net.link_to]

        free_angle = np.full(nodes, np.inf)
        free_angle[np.unique(island, return_index=True)[1]] = 0
        rating = np.where(conducts, net.exact_rating, 0.0)
        rest = [point.capacity, net.charge * source_up * live[net.source_node], net.forward * link_up]
        high = np.concatenate([free_angle, rating, *rest, net.backward * link_up, point.demand])
        lp = highspy.HighsLp()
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
        for name, value in {"output_flag": False, "presolve": "off", **options}.items():
            highs.setOptionValue(name, value)
        highs.passModel(lp)
        return highs

    def _cost(self, length: int, **blocks: Floats) -> Floats:
        cost = np.zeros(length)
        for block, values in blocks.items():
            cost[self._columns[block]] = values
        return cost

    def _optimise_in_order(self, highs: Any, point: Point) -> None:
        net, columns = self._net, self._columns
        value = _run(highs)
        if net.manages_stores:
            value = _run_next(
                highs, self._cost(len(value), output=1.0 * net.is_store, charge=-CHARGE_VALUE * net.is_store)
            )
        tolerance = tolerance_mw(point.demand.sum())
        if value[columns["shed"]].sum() > tolerance:
            if net.has_weights:
                value = _run_next(highs, self._cost(len(value), shed=net.shed_weight))
            value = _share_evenly(highs, value, columns["shed"], point.demand, tolerance)
        point.shed[:] = np.clip(value[columns["shed"]], 0, point.demand)
        point.output[:] = value[columns["output"]] - value[columns["charge"]]
        point.sent[:] = value[columns["forward"]] - value[columns["backward"]]
        point.flow[:] = value[columns["flow"]]


def _run(highs: Any) -> Floats:
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise _NoOptimumError
    return np.array(highs.getSolution().col_value)


def _hold_optimum(highs: Any) -> Bools:
    """Fixes the columns and rows that have a price, and returns those rows."""
    solution = highs.getSolution()
    column_value, row_value = np.array(solution.col_value), np.array(solution.row_value)
    columns, rows = np.abs(solution.col_dual) > ZERO_COST, np.abs(solution.row_dual) > ZERO_COST
    held = np.flatnonzero(columns).astype(np.int32)
    highs.changeColsBounds(len(held), held, column_value[held], column_value[held])
    lp = highs.getLp()
    for row in np.flatnonzero(rows & (np.array(lp.row_lower_) < np.array(lp.row_upper_))):
        highs.changeRowBounds(int(row), row_value[row], row_value[row])
    return rows


def _run_next(highs: Any, cost: Floats) -> Floats:
    _hold_optimum(highs)
    highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
    return _run(highs)


def _still_free(highs: Any) -> Bools:
    """The columns that can still change: free nonbasic ones, and basic ones that follow any of those."""
    lp, basic = highs.getLp(), np.array(highs.getBasicVariables()[1])
    free = np.array(lp.col_lower_) < np.array(lp.col_upper_)
    free_rows = np.array(lp.row_lower_) < np.array(lp.row_upper_)
    free[basic[basic >= 0]] = free_rows[-1 - basic[basic < 0]] = False
    stored = lp.a_matrix_
    layout = sparse.csc_array if stored.format_ == highspy.MatrixFormat.kColwise else sparse.csr_array
    matrix = layout((stored.value_, stored.index_, stored.start_), shape=(lp.num_row_, lp.num_col_))
    # One step along all of them at once, with unrelated lengths so that no two cancel.
    lengths = np.random.default_rng(0).uniform(1, 2, len(free) + len(free_rows))
    step = matrix @ (free * lengths[: len(free)]) + free_rows * lengths[len(free) :]
    follows = np.abs(highs.getBasisSolve(step)[1]) > 1e-9
    free[basic[follows & (basic >= 0)]] = True
    return free


def _share_evenly(highs: Any, value: Floats, shed: Ints, demand_mw: Floats, tolerance: float) -> Floats:
    _hold_optimum(highs)
    sharing = np.flatnonzero(demand_mw > 0)
    while True:
        sharing = sharing[_still_free(highs)[shed[sharing]]]
        if len(sharing) < 2 or value[shed[sharing]].sum() <= tolerance:
            return value
        largest, first_row, count = len(value), highs.getNumRow(), len(sharing)
        highs.changeColsCost(largest, np.arange(largest, dtype=np.int32), np.zeros(largest))
        highs.addCol(1.0, 0.0, np.inf, 0, np.zeros(0, np.int32), np.zeros(0))
        index = np.column_stack([shed[sharing], np.full(count, largest)]).ravel().astype(np.int32)
        slopes = np.column_stack([np.ones(count), -demand_mw[sharing] / demand_mw[sharing].sum()]).ravel()
        starts = np.arange(0, 2 * count, 2, dtype=np.int32)
        highs.addRows(count, np.full(count, -np.inf), np.zeros(count), 2 * count, starts, index, slopes)
        value = _run(highs)
        at_largest = _hold_optimum(highs)[first_row:]
        if not at_largest.any():
            return value  # the largest fraction is zero
        sharing = sharing[~at_largest]
