"""The textbook curtailment LP, one `linprog` per state. It shares only the compiled arrays with the product."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components


def plain_program(grid, available, hour=0):
    """Arguments for linprog. Columns: angles, flows, outputs, link flows each way, curtailments."""
    branches, sources, links, demands = grid.branches, grid.sources, grid.links, grid.demands
    nodes = len(grid.nodes)
    up = np.flatnonzero(available[: grid.first_source] > 0)
    link_up = available[grid.first_link : grid.first_demand]
    with np.errstate(invalid="ignore"):
        capacity = np.nan_to_num(grid.capacity_mw(hour) * available[grid.first_source : grid.first_link])
    ends = (
        np.r_[branches.from_node[up], links.from_node[link_up > 0]],
        np.r_[branches.to_node[up], links.to_node[link_up > 0]],
    )
    island = connected_components(
        sparse.coo_array((np.ones(len(ends[0])), ends), (nodes, nodes)), directed=False
    )[1]
    live = np.isin(island, island[sources.node[sources.forms_grid & (capacity > 0)]])
    up = up[live[branches.from_node[up]]]

    def at(node):
        return sparse.csc_array((np.ones(len(node)), (node, np.arange(len(node)))), shape=(nodes, len(node)))

    leaving = at(branches.from_node[up]) - at(branches.to_node[up])
    kept = sparse.diags_array(links.efficiency)
    forward, backward = (
        at(links.to_node) @ kept - at(links.from_node),
        at(links.from_node) @ kept - at(links.to_node),
    )
    reactance = sparse.diags_array(-100 / branches.susceptance_mw[up] / available[up])
    blocks = [
        [None, -leaving, at(sources.node), forward, backward, at(demands.node)],
        [100 * leaving.T, reactance, None, None, None, None],
    ]
    demand = grid.demand_mw(hour)
    rating = branches.rating_mw[up] * available[up]
    forced = demand * (1 - available[grid.first_demand : grid.first_tap] * live[demands.node])
    high = [np.full(nodes, np.inf), rating, capacity * live[sources.node], links.forward_mw * link_up]
    high = np.concatenate([*high, links.backward_mw * link_up, demand])
    low = np.concatenate([np.full(nodes, -np.inf), -rating, np.zeros(len(sources) + 2 * len(links)), forced])
    return {
        "c": np.r_[np.zeros(len(high) - len(demand)), np.ones(len(demand))],
        "A_eq": sparse.block_array(blocks, format="csc"),
        "b_eq": np.r_[at(demands.node) @ demand, 100 * branches.shift_rad[up]],
        "bounds": np.column_stack([low, np.minimum(high, np.where(high > 1e300, np.inf, high))]),
    }


def plain_curtailment_mw(grid, available, hour=0):
    """NaN where the program has no solution."""
    result = linprog(**plain_program(grid, available, hour))
    return result.fun if result.success else np.nan
