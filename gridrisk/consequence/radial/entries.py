"""The kernels that Python calls with a graph of its own.

They return plain tuples. Numba looks up a named tuple's class as it returns one, and crashes if Ctrl-C comes just then.
"""

from gridrisk.consequence.radial.sweeps import Graph, graph_of, least_shed_mw, root_trees
from gridrisk.consequence.radial.switching import Feeders, restore
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.compiled import allocating_kernel


@allocating_kernel
def graph_fields(nodes: int, first: Ints, second: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    """Return the fields of the `Graph` with these edges."""
    graph = graph_of(nodes, first, second)
    return graph.first, graph.second, graph.start, graph.edges


@allocating_kernel
def search_fields(
    feeders: Feeders, closed: Bools, at_least: int
) -> tuple[Ints, Bools, Floats, Floats, bool, bool]:
    """Run `restore`, and return the fields of its `Splits`."""
    found = restore(feeders, closed, at_least)
    return found.edges, found.closed, found.cost_mw, found.imbalance, found.is_proven, found.are_all


@allocating_kernel
def roots_and_shed_mw(
    graph: Graph, closed: Bools, forms_grid: Bools, rating_mw: Floats, draw_mw: Floats
) -> tuple[Ints, float]:
    """Return each node's root, or NONE if it is dead; and the least MW that the live trees must shed in all."""
    trees = root_trees(graph, closed, forms_grid)
    return trees.root, least_shed_mw(trees, rating_mw, draw_mw)
