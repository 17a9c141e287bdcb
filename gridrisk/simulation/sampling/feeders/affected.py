"""The feeders that each contingency affects. A station that is in no feeder counts as a feeder by itself."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridrisk.consequence.evaluate import RiskModel
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.sparse_matrices import with_data
from gridrisk.grid.model import Grid
from gridrisk.simulation.sampling.exact.patterns import Patterns


@dataclass(frozen=True)
class Feeders:
    """The feeders and stations that each contingency bears on, as matrices of ones by contingency and feeder.

    Attributes:
        strikes: The feeders in which it takes out equipment, loses load, or moves load onto scarce capacity.
        needs: The feeders in which a second outage could change its loss: its own, those that ties may restore them
            from, their stations, and if it is short of capacity, all other feeders of those stations.
        on_path: By contingency, whether it breaks a path between a tie and the supply.
    """

    of_node: Ints
    strikes: sparse.csr_array
    needs: sparse.csr_array
    on_path: Bools


def feeders_of(model: RiskModel, patterns: Patterns, is_searched: Bools) -> Feeders:
    """Return the feeders that each contingency affects.

    One that `is_searched` for cut sets, and loses no load alone, needs none.
    """
    grid, outages, branches = model.grid, model.outages, model.grid.branches
    ties = model.outages.switchgear.ties
    feeder = np.unique(np.where(grid.feeder >= 0, -1 - grid.feeder, grid.station), return_inverse=True)[1]
    count, start, end = int(feeder.max()) + 1, branches.from_node, branches.to_node

    def pairs(row: Ints, column: Ints, rows: int = count) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(row)), (row, column)), (rows, count))

    inner, leads = np.where(grid.feeder[start] >= 0, start, end), _leads_to_ties(grid, ties)
    outer = start + end - inner
    of_resource = feeder[
        np.concatenate([inner, grid.sources.node, grid.links.to_node, grid.demands.node, inner])
    ]
    places = np.append(np.arange(len(of_resource)), ties), np.append(of_resource, feeder[outer[ties]])
    losing, of_demand = (patterns.always + patterns.at_worst)[:-1], feeder[grid.demands.node]
    strikes = outages.lost @ pairs(*places, len(of_resource))
    strikes += losing @ pairs(np.arange(len(of_demand)), of_demand, len(of_demand))

    is_head = branches.closed & (grid.feeder[inner] >= 0) & (grid.feeder[outer] < 0)
    tied = pairs(feeder[start[ties]], feeder[end[ties]])
    supplied = pairs(feeder[inner[is_head]], feeder[outer[is_head]])
    tied, on_path = tied + tied.T, outages.lost @ leads > 0
    backups = _rows(on_path & (outages.switching > 0), strikes) @ tied
    backups += backups @ supplied
    is_short = (np.diff(patterns.at_worst.indptr) > 0) | (
        with_data(patterns.always, 1 - patterns.always.data).sum(axis=1) > 1e-9
    )
    own = _rows(is_short[:-1], strikes + backups)
    sharing = (own + own @ supplied) @ supplied.T

    load_mw = np.bincount(of_demand, grid.peak_demand_mw, count)
    most_mw, least_mw = load_mw + _ones(tied) @ load_mw, np.full(count, np.inf)
    limit_mw = np.append(grid.lowest_rating_mw, grid.sources.capacity_mw)
    np.minimum.at(
        least_mw, of_resource[: len(limit_mw)], np.where(leads[: len(limit_mw)] > 0, limit_mw, np.inf)
    )
    is_scarce = least_mw < most_mw + _ones(supplied).T @ most_mw
    leaning = backups @ sparse.diags_array(1.0 * is_scarce)
    needs = _rows(~is_searched | (np.diff(patterns.always.indptr)[:-1] > 0), strikes + backups + sharing)
    return Feeders(feeder, _ones(strikes + leaning), _ones(needs), on_path)


def _leads_to_ties(grid: Grid, ties: Ints) -> Floats:
    """Return ones, by resource, for what may feed a tie: infeeds, meshed branches, and branches upstream of one."""
    radial, below, branches = grid.radial, grid.position_below, grid.branches
    ends = np.sort(radial.position[np.append(branches.from_node[ties], branches.to_node[ties])])
    leads = np.zeros(len(grid.intact))
    leads[: len(branches)] = (below < 0) | (
        np.searchsorted(ends, below) < np.searchsorted(ends, radial.end[below])
    )
    leads[grid.first_source : grid.first_link] = grid.is_infeed
    return leads


def _rows(chosen: Bools, matrix: sparse.csr_array) -> sparse.csr_array:
    """Return the matrix with all but the chosen rows empty."""
    return sparse.diags_array(1.0 * chosen) @ matrix


def _ones(matrix: sparse.csr_array) -> sparse.csr_array:
    """Return the matrix with a one for each entry that is not zero."""
    matrix = sparse.csr_array(matrix)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return with_data(matrix, np.ones(matrix.nnz))
