"""The transfer capacity of a DC scheme with parts of it out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_flow

from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.model import Grid

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# The multiple of all finite ratings that stands for no limit. Higher is safer, and coarsens the solver's steps.
_AMPLE = 1000
_STEPS = 2**28  # of a scheme's rating. The flow solver counts in 32 bits, and adds an edge's two directions


@dataclass(frozen=True)
class Scheme:
    """A `dcline`, or a whole DC grid, as a graph whose first vertices are its terminals.

    Its capacity is half the sum of what each terminal can exchange with all the others. With two terminals, that is
    what can pass between them.

    Attributes:
        rows: Its rows of the grid's links, which are its first edges. Loads and sources on DC buses follow.
    """

    rows: Ints
    terminals: int
    ends: Ints
    edge_mw: Floats

    @cached_property
    def _limits_mw(self) -> Floats:
        """The limit of each edge, with a large finite number for those that have none."""
        return np.minimum(self.edge_mw, _AMPLE * self._finite_mw)

    @cached_property
    def _finite_mw(self) -> float:
        """The sum of the edges' finite limits, which sets the scale of the flows."""
        return float(self.edge_mw[np.isfinite(self.edge_mw)].sum()) or 1.0

    @cached_property
    def _whole_mw(self) -> float:
        """The MW that the scheme can transfer with nothing out."""
        if len(self.edge_mw) == 1:
            return float(self._limits_mw[0])
        rough = self._capacity_mw(np.zeros((1, len(self.rows))), self._limits_mw.sum())[0]
        return float(self._capacity_mw(np.zeros((1, len(self.rows))), 2 * rough)[0]) if rough else 0.0

    @property
    def rating_mw(self) -> float:
        """Its capacity with nothing out; not a number if nothing limits it."""
        return float(f"{self._whole_mw:.7g}") if self._whole_mw <= 2 * self._finite_mw else np.nan

    def lost_fraction(self, lost: Floats) -> Floats:
        """Return the fraction of the scheme's capacity lost in each state. `lost` is that of each row, by state."""
        if len(self.edge_mw) == 1:
            return lost[:, 0]
        whole, *left = self._capacity_mw(np.vstack([np.zeros(len(self.rows)), lost]), 2 * self._whole_mw)
        return 1 - np.array(left) / whole

    def _capacity_mw(self, lost: Floats, most_mw: float) -> Floats:
        """Return the transfer capacity in each state, in MW, by maximum flow. No edge carries more than `most_mw`."""
        left = np.pad(1 - lost, ((0, 0), (0, len(self.edge_mw) - len(self.rows))), constant_values=1)
        steps = np.rint(np.minimum(left * self._limits_mw / (most_mw or 1), 1) * _STEPS).astype(np.int32)
        size, total = int(self.ends.max(initial=0)) + 1, np.zeros(len(lost))
        first = np.arange(len(lost))[:, None] * size
        source, sink = len(lost) * size, len(lost) * size + 1
        start, end = ((first + self.ends[:, side]).ravel() for side in (0, 1))
        senders = range(1 if self.terminals == 2 else self.terminals)
        for terminal in senders:
            others = (first + np.delete(np.arange(self.terminals), terminal)).ravel()
            own = first[:, 0] + terminal
            tails = np.concatenate([start, end, np.full(len(own), source), others])
            heads = np.concatenate([end, start, own, np.full(len(others), sink)])
            limits = np.concatenate([steps.ravel(), steps.ravel(), np.full(len(own) + len(others), _STEPS)])
            graph = sparse.csr_array((limits.astype(np.int64), (tails, heads)), shape=(sink + 1, sink + 1))
            graph.data = np.minimum(graph.data, _STEPS).astype(np.int32)
            total += maximum_flow(graph, source, sink).flow[[source]].toarray()[0, own]
        return total * most_mw / _STEPS / min(len(senders), 2)


def schemes_of(grid: Grid) -> list[Scheme]:
    """Return the DC schemes that can transfer anything."""
    found = (_scheme(grid, np.flatnonzero(grid.links.scheme == n)) for n in dict.fromkeys(grid.links.scheme))
    return [scheme for scheme in found if scheme.terminals > 1 and scheme.rating_mw != 0]


def _scheme(grid: Grid, rows: Ints) -> Scheme:
    """Return the graph of the DC scheme that these rows of the grid's links make up."""
    links, is_dc = grid.links, grid.nodes.table == "bus_dc"
    rating_mw = np.maximum(links.forward_mw, links.backward_mw)[rows]
    if links.table[rows[0]] == "dcline":
        return Scheme(rows, 2, np.array([[0, 1]]), rating_mw)
    # A station's converters may hang on several AC buses. Back to back, both sides are one station.
    has_stations = len(set(links.station[rows][links.table[rows] != "line_dc"].tolist())) > 1
    edges = [
        ((True, start) if is_dc[start] else (False, station if has_stations else start), (True, end))
        for start, end, station in zip(
            links.from_node[rows], links.to_node[rows], links.station[rows], strict=True
        )
    ]
    buses = [node for edge in edges for is_bus, node in edge if is_bus]
    node = np.append(grid.sources.node, grid.demands.node)
    own_mw = np.append(grid.sources.capacity_mw, grid.demands.p_mw)
    direct = np.flatnonzero(np.isin(node, buses) & (own_mw > 0))
    edges += [((False, -1 - n), (True, node[n])) for n in direct]
    vertices = sorted({vertex for edge in edges for vertex in edge})
    ends = np.array([[vertices.index(vertex) for vertex in edge] for edge in edges])
    return Scheme(rows, sum(not is_bus for is_bus, _ in vertices), ends, np.append(rating_mw, own_mw[direct]))
