"""Groups of loads that indices are measured for."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.model import Demands, Grid

SYSTEM, LOADS, FEEDERS, AREAS = "", "load.", "feeder.", "area."
NO_AREA = "(no area)"


@dataclass(frozen=True)
class Grouping:
    """A partition of the demands. A group's hours and events of lost load cannot be added up from its loads'.

    Attributes:
        prefix: What goes before the names of its quantities, as in "load.eens".
        group: The group's number for each demand.
        customer_share: By demand, its part of its group's customers; None for no customer indices.
    """

    prefix: str
    group: Ints
    groups: int
    customer_share: Floats | None = None
    names: tuple[str, ...] = ()

    @classmethod
    def of(cls, prefix: str, demands: Demands, group: Ints) -> "Grouping":
        """Return the grouping that puts each demand in its `group`, with customer shares if there are customers."""
        groups = int(group.max(initial=0)) + 1
        customers = np.bincount(group, demands.customers, groups)[group]
        share = demands.customers / np.where(customers > 0, customers, 1) if customers.any() else None
        return cls(prefix, group, groups, share)

    def summed(self, by_demand: sparse.csr_array) -> sparse.csr_array:
        """Return a sparse matrix with a column for each group, as the sum of its demands' columns."""
        if self.prefix == LOADS:
            return by_demand
        shape = by_demand.shape[0], self.groups
        if self.groups == 1:
            has_entry = np.diff(by_demand.indptr) > 0
            start = np.append(0, np.cumsum(has_entry))
            return sparse.csr_array(
                (by_demand.sum(axis=1)[has_entry], np.zeros(start[-1], int), start), shape=shape
            )
        total = sparse.csr_array(
            (by_demand.data, self.group[by_demand.indices], by_demand.indptr), shape=shape, copy=True
        )
        total.sum_duplicates()
        return total


def usual_groupings(demands: Demands) -> tuple[Grouping, Grouping]:
    """Return two groupings: the whole system, and each load by itself."""
    count = len(demands)
    return Grouping.of(SYSTEM, demands, np.zeros(count, np.int64)), Grouping.of(
        LOADS, demands, np.arange(count)
    )


def feeder_groupings(grid: Grid) -> tuple[Grouping, ...]:
    """Return the grouping by feeder in a tuple, which is empty if no load is on a feeder. Its groups follow
    `Grid.feeder`, so those on none come first."""
    feeder = grid.feeder[grid.demands.node]
    return (
        (Grouping.of(FEEDERS, grid.demands, np.unique(feeder, return_inverse=True)[1]),)
        if np.any(feeder >= 0)
        else ()
    )


def area_groupings(grid: Grid, bus_areas: pd.Series) -> tuple[Grouping, ...]:
    """Return the grouping by area in a tuple, which is empty if no load is in an area. Its groups are in the order
    of their first buses."""
    nodes, demands = grid.nodes, grid.demands
    areas = bus_areas.reindex(nodes.index[demands.node]).where(nodes.table[demands.node] == "bus")
    if areas[~demands.is_loss].isna().all():
        return ()
    areas = areas.astype(object).where(areas.notna(), NO_AREA)
    names = pd.Index([*bus_areas.dropna().unique(), NO_AREA]).unique()
    names = names[names.isin(areas[~demands.is_loss])]
    group = np.maximum(names.get_indexer(pd.Index(areas)), 0)  # a shunt loses no load, in whatever group
    return (replace(Grouping.of(AREAS, demands, group), names=tuple(names)),)


def area_names(groupings: Iterable[Grouping]) -> tuple[str, ...]:
    """Return the names of the areas among these groupings; none if the loads are in no area."""
    return next((each.names for each in groupings if each.prefix == AREAS), ())
