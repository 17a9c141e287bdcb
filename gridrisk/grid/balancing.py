"""The areas that serve their own load first."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gridrisk.grid.graph import components
from gridrisk.grid.model import Grid


def with_balancing_areas(grid: Grid, bus_areas: pd.Series) -> Grid:
    """Return the grid with each node's area, from the areas' names by bus.

    Nodes with none, such as star points and DC buses, belong to the area around them. Between several areas they are
    one of their own.
    """
    nodes = grid.nodes
    area = pd.factorize(bus_areas.reindex(nodes.index).where(nodes.table == "bus"))[0]
    start = np.concatenate(
        [grid.branches.from_node, grid.links.from_node, grid.branches.to_node, grid.links.to_node]
    )
    end = np.roll(start, len(start) // 2)
    is_inner = (area[start] < 0) & (area[end] < 0)
    part, is_border = components(len(nodes), start[is_inner], end[is_inner]), (area[start] < 0) & ~is_inner
    lowest, highest = np.full(len(nodes), len(nodes)), np.full(len(nodes), -1)
    np.minimum.at(lowest, part[start[is_border]], area[end[is_border]])
    np.maximum.at(highest, part[start[is_border]], area[end[is_border]])
    around = np.where(lowest == highest, lowest, len(nodes) + np.arange(len(nodes)))[part]
    area = np.unique(np.where(area < 0, around, area), return_inverse=True)[1]
    return replace(grid, nodes=replace(nodes, balancing_area=area))
