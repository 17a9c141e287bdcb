"""States solved by the grid's structure, and by the general solver where that is not enough.

The trees are solved as if the core could supply anything. If it can supply what they then draw, no answer is better.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from gridrisk.consequence.dc.network import Limits
from gridrisk.consequence.model import BY_STRUCTURE, SWITCHING_UNPROVEN, Outcomes
from gridrisk.consequence.radial import loop
from gridrisk.consequence.radial.affected import Scratch
from gridrisk.consequence.radial.core import CoreCheck, core_of
from gridrisk.consequence.radial.forest import NONE, core_nodes, effect_arrays, forest_of
from gridrisk.consequence.states import distinct, looked_up
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.work import count_work
from gridrisk.grid.model import Grid
from gridrisk.grid.outages import Outages

# From so many nodes in trees, solving by structure repays its overhead sooner. Chosen by judgement.
_MANY_NODES = 1000
_OUTPUT_ENTRIES = 1 << 18  # the output buffer trades memory against calls from Python. Chosen by judgement.
_STATE_US, _OUTAGE_US, _CORE_NODE_US = 8, 2, 0.06  # prices for `core.work`
_TRIED_EDGE_US = 0.1  # and of each edge of a configuration that the search for switching tries

General = Callable[[Ints, Ints, bool, Floats | None], Outcomes]


def is_largely_radial(grid: Grid, has_switching: bool) -> bool:
    """Return whether so many nodes lie in radial trees that `RadialEvaluator` is quicker than the general solver."""
    in_trees = np.sum(~core_nodes(grid))
    return bool((3 if in_trees >= _MANY_NODES and has_switching else 2) * in_trees > len(grid.nodes))


class RadialEvaluator:
    """The solver of a largely radial grid's states by sweeps over its trees. States here have effects in place of
    outages."""

    def __init__(self, grid: Grid, outages: Outages) -> None:
        self._grid, self._outages, nodes = grid, outages, len(grid.nodes)
        self._forest, self._effects = forest_of(grid, outages), effect_arrays(outages)
        self._scratch = Scratch(
            np.zeros(len(grid.intact)),
            np.full(nodes, NONE),
            np.zeros(nodes, np.int64),
            np.zeros(2 * len(self._forest.tie), np.int64),
        )
        core = core_of(grid)
        self._check = None if core is None else CoreCheck(core, outages)
        roots = np.zeros(0, np.int64) if core is None else core.nodes
        self._column = np.full(nodes, NONE)
        self._column[grid.radial.position[roots]] = np.arange(len(roots))
        self._columns = len(roots) + 1  # the last takes what no core supplies
        self._resource = np.zeros(_OUTPUT_ENTRIES + len(grid.demands), np.int64)
        self._lost_mw = np.zeros(len(self._resource))

    def evaluate(
        self, states: Ints, hours: Ints, may_recur: bool, store_mw: Floats | None, general: General
    ) -> Outcomes:
        """Solve the states by the grid's structure, and pass those that this cannot settle to `general`."""
        first, number = distinct(states, hours if store_mw is None else np.arange(len(hours)))
        states, hours = np.sort(states[first], axis=1).astype(np.int32), hours[first].astype(np.int64)
        usual_mw = self._forest.capacity_mw.copy()
        outcomes, is_settled = self._by_structure(states, hours, Limits.of_stores(store_mw))
        self._forest.capacity_mw[:] = usual_mw
        # The kernels' plans do not spare stores.
        if store_mw is not None and np.any(self._forest.store_place != NONE):
            is_settled &= ~looked_up(self._outages.switching, states).any(axis=1)
        if len(rows := np.flatnonzero(~is_settled)):
            offered_mw = None if store_mw is None else store_mw[rows]
            outcomes = outcomes.replaced(rows, general(states[rows], hours[rows], may_recur, offered_mw))
        return outcomes if len(first) == len(number) else outcomes[number]

    def _by_structure(self, states: Ints, hours: Ints, limits: Limits) -> tuple[Outcomes, Bools]:
        """Return the outcomes by the compiled loop, and a mask of the states that it settled."""
        width, states = states.shape[1], np.hstack([states, self._outages.earlier_stages(states)])
        how, count = np.zeros(len(states), np.int64), np.zeros(len(states), np.int64)
        demands, lost_mw, first = [self._resource[:0]], [self._lost_mw[:0]], 0
        while first < len(states):
            part = slice(first, first + max(_OUTPUT_ENTRIES // self._columns, 1))
            moved_mw = np.zeros((len(how[part]), self._columns))
            output = loop.Output(
                how[part],
                count[part],
                self._resource,
                self._lost_mw,
                self._column,
                moved_mw,
                np.zeros(1, np.int64),
            )
            done = loop.solve_states(
                self._forest,
                self._effects,
                states[part],
                width,
                hours[part],
                limits.of_rows(part).store_mw,
                self._scratch,
                output,
            )
            part, first = slice(first, first + done), first + done
            if self._check is not None:
                how[part][~self._check.supplies(states[part], hours[part], moved_mw[:done, :-1])] = (
                    loop.UNSETTLED
                )
            count_work(
                done * (_STATE_US + self._columns * _CORE_NODE_US)
                + np.sum(states[part] >= 0) * _OUTAGE_US
                + output.searched[0] * _TRIED_EDGE_US
            )
            written = count[part].sum()
            demands.append(self._resource[:written] - self._grid.first_demand)
            lost_mw.append(self._lost_mw[:written].copy())
        lost = sparse.csr_array(
            (
                np.concatenate(lost_mw),
                np.concatenate(demands).astype(np.int32),
                np.append(0, np.cumsum(count)),
            ),
            shape=(len(states), len(self._grid.demands)),
        )
        lost.sort_indices()
        solved_by = np.where(how == loop.UNPROVEN, SWITCHING_UNPROVEN, BY_STRUCTURE).astype(np.int8)
        return Outcomes(lost, solved_by), how != loop.UNSETTLED
