"""Critical hours: those in which the system, or a part of it, is hardest to supply."""

import numpy as np
from scipy import sparse

from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.work import count_work
from gridrisk.grid.model import Grid

# Prices for `core.work` were fitted. Other values were chosen by judgement, unless a comment gives a measurement.
# The critical hours kept for each node and weather year. More miss fewer shortfalls, and slow the search.
_PER_NODE = 3
_SPREAD = 200  # the hours taken from all levels of system stress, most near the peak; more slow the search
# Larger blocks are quicker, and take more memory.
_ENTRIES_AT_ONCE = 1_000_000
_PRODUCT_US = 0.001  # a price for `core.work`


class CriticalHours:
    """The critical `hours` of the nodes and of the system, in order of falling system stress."""

    def __init__(self, grid: Grid) -> None:
        node, series, power_mw = grid.net_load_terms
        self._net_load_mw = sparse.csr_array(
            (power_mw, (node, series)), shape=(len(grid.nodes), grid.series.shape[1])
        )
        hours = self._candidates(grid)
        self.hours = hours[np.argsort(-grid.stress_mw[hours], kind="stable")]
        self._levels = grid.series[self.hours].T.copy()

    def _candidates(self, grid: Grid) -> Ints:
        """Return the hours of highest net load at each node, of tightest ratings, and of each level of stress."""
        by_stress = np.argsort(-grid.stress_mw, kind="stable")
        if grid.follows_one_factor:
            return np.unique(by_stress[[0, -1]])
        found = [by_stress[(np.linspace(0, 1, _SPREAD) ** 3 * (grid.time.rows - 1)).astype(np.int64)]]
        for rating in np.unique(grid.branches.rating_series[grid.hourly_rated]):
            found.append(
                np.argsort(-grid.total_demand_mw / grid.series[:-1, rating], kind="stable")[:_PER_NODE]
            )
        series, net_load_mw = np.ascontiguousarray(grid.series[:-1].T), self._distinct_nodes()
        at_once = _ENTRIES_AT_ONCE // grid.time.rows + 1
        each = min(_PER_NODE * len(grid.time.years), grid.time.rows - 1)
        for first in range(0, net_load_mw.shape[0], at_once):
            net_mw = net_load_mw[first : first + at_once] @ series
            found.append(np.argpartition(-net_mw, each)[:, :each].ravel())
        return np.unique(np.concatenate(found))

    def _distinct_nodes(self) -> sparse.csr_array:
        """Return the nodes' net load by series, with one row for all that follow the same single series."""
        by_node = self._net_load_mw
        terms = np.diff(by_node.indptr)
        single = np.flatnonzero(terms == 1)
        entry = by_node.indptr[single]
        kept = np.unique(2 * by_node.indices[entry] + (by_node.data[entry] > 0), return_index=True)[1]
        return by_node[np.append(single[kept], np.flatnonzero(terms > 1))]

    def of_regions(self, regions: sparse.csr_array) -> Ints:
        """Return the critical hour of highest net load for each row of `regions`, which has ones at its nodes."""
        by_series, at_once = regions @ self._net_load_mw, _ENTRIES_AT_ONCE // len(self.hours) + 1
        count_work(by_series.nnz * len(self.hours) * _PRODUCT_US)
        found = [
            (by_series[n : n + at_once] @ self._levels).argmax(axis=1)
            for n in range(0, regions.shape[0], at_once)
        ]
        return self.hours[np.concatenate([np.zeros(0, np.int64), *found])]

    def of_shortfall(self, series_mw: Floats) -> int:
        """Return the critical hour in which a shortfall with these MW by series is largest."""
        terms = np.flatnonzero(series_mw)
        return int(self.hours[np.einsum("s,sh->h", series_mw[terms], self._levels[terms]).argmax()])

    def of_system(self, rng: np.random.Generator, count: int) -> Ints:
        """Return `count` random critical hours, most of them near the system's peak."""
        return self.hours[(rng.random(count) ** 6 * len(self.hours)).astype(np.int64)]


def stress_bands(grid: Grid, count: int) -> Ints:
    """Return each hour's band of stress, out of `count`. Band 0 is at the peak, where the bands are narrowest."""
    rows = grid.time.rows
    band = np.empty(rows, np.int64)
    band[np.argsort(-grid.stress_mw, kind="stable")] = np.cbrt(np.arange(rows) / rows) * count
    return band
