"""The compiled loop over states."""

from typing import NamedTuple

import numpy as np

from gridrisk.consequence.radial.affected import (
    UNSHEDDABLE,
    Affected,
    Scratch,
    affected_by,
    empty_loads,
    left_of,
    read_loads,
    read_ratings,
    take_away,
)
from gridrisk.consequence.radial.forest import NEVER, EffectArrays, Forest
from gridrisk.consequence.radial.sweeps import (
    NONE,
    Loads,
    RootedTrees,
    draws_mw,
    least_shed_mw,
    root_trees,
    shed_fairly,
)
from gridrisk.consequence.radial.switching import Feeders, conducting, restore
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.compiled import allocating_kernel, kernel

SOLVED, UNPROVEN, UNSETTLED = range(3)
_REMOTE, _ALL = 1, 2  # as in `Switching`
# The steps of restoration: the earlier remote switching for faults that are now isolated; their isolation; faults that
# are switched only remotely so far; and faults not yet switched. `_SWITCHING` has the least that each step includes.
_EARLIER, _ISOLATED, _REMOTELY, _FRESH = range(4)
_SWITCHING = (_REMOTE, _ALL, _REMOTE, 0)


class Output(NamedTuple):
    """The arrays that the loop fills in. `how` and `losses` are by state; `resource` and `lost_mw` list the losses
    of all, one after the other.

    `moved_mw` is by state and `column` of a root: how much more that supplies than when nothing has failed.
    `searched` has one entry: the configurations that were tried for switching plans, times their edges.
    """

    how: Ints
    losses: Ints
    resource: Ints
    lost_mw: Floats
    column: Ints
    moved_mw: Floats
    searched: Ints


@allocating_kernel
def solve_states(
    f: Forest,
    effects: EffectArrays,
    states: Ints,
    width: int,
    hours: Ints,
    store_mw: Floats,
    s: Scratch,
    out: Output,
) -> int:
    """Solve states until they end or the output is full, and return how many were done.

    After the first `width` columns, a state has the earlier stages of its isolated faults.
    """
    written = 0
    for row in range(len(states)):
        if written + len(f.demand_mw) > len(out.lost_mw):
            return row
        for store in range(store_mw.shape[1]):
            f.capacity_mw[f.store_place[store]] = store_mw[row, store]
        both, state, earlier, hour = states[row], states[row, :width], states[row, width:], hours[row]
        take_away(effects, both, 0, s.taken)
        part = affected_by(f, effects, both, hour, s)
        rating_mw, loads = np.empty(len(part.upstream)), empty_loads(f.demand_start, part.nodes)
        forms_grid, closed = np.empty(len(part.nodes) + 1, np.bool_), np.empty(len(rating_mw), np.bool_)
        restored_mw, is_proven, is_settled, is_done = (
            np.zeros(len(loads.weight)),
            True,
            part.is_supported,
            False,
        )
        for step in range(_FRESH + 1):
            own, switching = earlier if step == _EARLIER else state, _SWITCHING[step]
            applies = _has_any(effects, own, switching)
            if not (applies and len(part.ties) if step != _FRESH else applies or not is_done):
                continue
            for edge in range(len(closed) if step <= _ISOLATED or not is_done else 0):
                closed[edge] = edge < len(part.nodes)
            take_away(effects, both, NEVER, s.taken)
            take_away(effects, own, switching, s.taken)
            read_ratings(f, part, s.taken, hour, rating_mw)
            read_loads(f, part.nodes, s.taken, hour, loads, forms_grid)
            most_mw, shed_mw, is_met = loads.connected_mw, np.zeros(len(restored_mw)), True
            if step != _FRESH:
                unswitched, most_mw, is_met = _claims(part, rating_mw, loads, forms_grid, restored_mw)
                feeders = _feeders(f, part, switching, closed, rating_mw, loads, most_mw, forms_grid)
                splits = restore(feeders, closed, 1)
                is_proven &= splits.is_proven
                out.searched[0] += len(splits.cost_mw) * len(splits.edges)
            trees = root_trees(part.graph, conducting(closed, rating_mw), forms_grid)
            if least_shed_mw(trees, rating_mw, draws_mw(loads, shed_mw)) > 0:
                # Claims arise only from switching, and bind only in a shortage.
                if step == _FRESH and is_done:
                    unswitched, most_mw, is_met = _claims(part, rating_mw, loads, forms_grid, restored_mw)
                is_settled &= (
                    is_met and shed_fairly(trees, rating_mw, loads, most_mw, shed_mw) and not f.sheds_by_rule
                )
            if step != _FRESH:
                _note_restored(unswitched, trees, loads, shed_mw, restored_mw)
            is_done = True
        out.how[row] = UNSETTLED if not is_settled else SOLVED if is_proven else UNPROVEN
        supplier = _suppliers(trees, part.upstream, out.column)
        done = _list_within(f, part, trees, supplier, loads, shed_mw, hour, out, row, written)
        done = _list_beyond(f, effects, state, hour, s, out, row, done)
        out.losses[row], written = done - written, done
        take_away(effects, both, NEVER, s.taken)
        for node in part.nodes:
            s.number[node] = NONE
    return len(states)


@kernel
def _has_any(effects: EffectArrays, state: Ints, switching: int) -> bool:
    """Return whether any effect of the state has exactly this `Switching`."""
    found = False
    for effect in state:
        found |= effect >= 0 and effects.switching[effect] == switching
    return found


@allocating_kernel
def _claims(
    part: Affected, rating_mw: Floats, loads: Loads, forms_grid: Bools, restored_mw: Floats
) -> tuple[RootedTrees, Floats, bool]:
    """Return the trees with no switching, the most MW that each demand may shed, and whether those trees keep ratings.

    No load may lose more than with no switching, nor any of what an earlier step has restored.
    """
    normal, most_mw, is_met = np.zeros(len(rating_mw), np.bool_), np.zeros(len(restored_mw)), True
    for edge in range(len(part.nodes)):
        normal[edge] = rating_mw[edge] > 0
    unswitched = root_trees(part.graph, normal, forms_grid)
    if least_shed_mw(unswitched, rating_mw, draws_mw(loads, most_mw)) > 0:
        is_met = shed_fairly(unswitched, rating_mw, loads, loads.connected_mw, most_mw)
    for node in range(len(part.nodes)):
        for demand in range(loads.start[node], loads.start[node + 1]):
            own_mw = loads.connected_mw[demand] if unswitched.root[node] == NONE else most_mw[demand]
            most_mw[demand] = min(own_mw, max(loads.connected_mw[demand] - restored_mw[demand], 0.0))
    return unswitched, most_mw, is_met


@allocating_kernel
def _feeders(
    f: Forest,
    part: Affected,
    switching: int,
    closed: Bools,
    rating_mw: Floats,
    loads: Loads,
    most_mw: Floats,
    forms_grid: Bools,
) -> Feeders:
    """Return the affected part as `Feeders` for the search, with the switches that this `Switching` can operate."""
    operable, rank = closed.copy(), np.empty(len(closed), np.int64)
    for edge, node in enumerate(part.nodes):
        operable[edge], rank[edge] = closed[edge] and f.opens_at[node] <= switching, f.rank[node]
    for edge, tie in enumerate(part.ties, len(part.nodes)):
        operable[edge], rank[edge] = not closed[edge] and f.closes_at[tie] <= switching, f.tie_rank[tie]
    demand_mw, claimed_mw = np.zeros(len(forms_grid)), np.zeros(len(forms_grid))
    for node in range(len(part.nodes)):
        for demand in range(loads.start[node], loads.start[node + 1]):
            demand_mw[node] += loads.connected_mw[demand]
            claimed_mw[node] += (loads.connected_mw[demand] - most_mw[demand]) * (
                loads.weight[demand] < UNSHEDDABLE
            )
    return Feeders(
        part.graph, operable, rank, rating_mw, demand_mw, claimed_mw, loads.capacity_mw, forms_grid
    )


@kernel
def _note_restored(
    unswitched: RootedTrees, trees: RootedTrees, loads: Loads, shed_mw: Floats, restored_mw: Floats
) -> None:
    """Fill in `restored_mw` with the MW served to each demand that has no path to the supply without switching."""
    supply = len(trees.root) - 1
    for node in range(supply):
        is_restored = unswitched.root[node] != supply and trees.root[node] != NONE
        for demand in range(loads.start[node], loads.start[node + 1]):
            restored_mw[demand] = (loads.connected_mw[demand] - shed_mw[demand]) * is_restored


@allocating_kernel
def _suppliers(trees: RootedTrees, upstream: Ints, column: Ints) -> Ints:
    """Return, by node, the column in `Output.moved_mw` of the root that supplies it, or NONE."""
    supplier = np.full(len(trees.edge), NONE)
    for node in trees.order:
        above = trees.parent[node]
        if above != NONE:
            supplier[node] = (
                column[upstream[trees.edge[node]]] if above == len(supplier) - 1 else supplier[above]
            )
    return supplier


@kernel
def _list_within(
    f: Forest,
    part: Affected,
    trees: RootedTrees,
    supplier: Ints,
    loads: Loads,
    shed_mw: Floats,
    hour: int,
    out: Output,
    row: int,
    written: int,
) -> int:
    """Write each affected demand's lost MW to `out` from position `written`, and return the next free position.

    In `out.moved_mw[row]`, each demand is taken off its normal root, and what is served is added to its `supplier`.
    """
    for number, node in enumerate(part.nodes):
        for own, demand in enumerate(
            range(f.demand_start[node], f.demand_start[node + 1]), loads.start[number]
        ):
            wanted_mw = f.demand_mw[demand] * f.series[hour, f.demand_series[demand]]
            lost_mw = (
                wanted_mw
                if trees.root[number] == NONE
                else wanted_mw - loads.connected_mw[own] + shed_mw[own]
            )
            if lost_mw > 1e-9 * wanted_mw and not f.is_loss[demand]:
                out.resource[written], out.lost_mw[written], written = (
                    f.demand_resource[demand],
                    lost_mw,
                    written + 1,
                )
            out.moved_mw[row, out.column[f.root[node]]] -= wanted_mw
            out.moved_mw[row, supplier[number]] += wanted_mw - lost_mw
    return written


@kernel
def _list_beyond(
    f: Forest, effects: EffectArrays, state: Ints, hour: int, s: Scratch, out: Output, row: int, written: int
) -> int:
    """Write to `out` the losses of demands that fail outside the affected part, and return the next free position."""
    for effect in state:
        for resource in effects.resource[
            effects.start[effect] : effects.start[effect + 1] if effect >= 0 else 0
        ]:
            demand = f.listed[resource]
            if demand != NONE and s.number[f.demand_node[demand]] == NONE:
                wanted_mw = f.demand_mw[demand] * f.series[hour, f.demand_series[demand]]
                lost_mw = wanted_mw - left_of(wanted_mw, s.taken, resource)
                s.taken[resource] = 0.0  # so that it is listed once
                out.moved_mw[row, out.column[f.root[f.demand_node[demand]]]] -= lost_mw
                if lost_mw > 0 and not f.is_loss[demand]:
                    out.resource[written], out.lost_mw[written], written = resource, lost_mw, written + 1
    return written
