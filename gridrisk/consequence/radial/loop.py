"""The compiled loop over states."""

from typing import NamedTuple

import numpy as np

from gridrisk.consequence.radial.affected import (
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
from gridrisk.consequence.radial.sweeps import NONE, Hung, Loads, draws_mw, hang, least_shed_mw, shed_fairly
from gridrisk.consequence.radial.switching import conducting, restore
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.compiled import allocating_kernel, kernel

SOLVED, UNPROVEN, UNSETTLED = range(3)


class Output(NamedTuple):
    """`how` and `losses` are by state; `resource` and `lost_mw` list the losses of all, one after the other.

    `moved_mw` is by state and `column` of a root: how much more that supplies than when nothing has failed.
    """

    how: Ints
    losses: Ints
    resource: Ints
    lost_mw: Floats
    column: Ints
    moved_mw: Floats


@allocating_kernel
def solve_states(f: Forest, effects: EffectArrays, states: Ints, hours: Ints, s: Scratch, out: Output) -> int:
    """Solves states until they end or the output is full. Returns how many were done."""
    written = 0
    for row in range(len(states)):
        if written + len(f.demand_mw) > len(out.lost_mw):
            return row
        state, hour = states[row], hours[row]
        take_away(effects, state, 0, s.taken)
        part = affected_by(f, effects, state, hour, s)
        rating_mw, loads = np.empty(len(part.upstream)), empty_loads(f.demand_start, part.nodes)
        forms_grid, closed = np.empty(len(part.nodes) + 1, np.bool_), np.empty(len(rating_mw), np.bool_)
        for edge in range(len(closed)):
            closed[edge] = edge < len(part.nodes)
        is_proven = True
        # Isolated faults come before those switched remotely, and fresh ones on top of both.
        for switching in range(NEVER - 1, -1, -1):
            if not switching or (len(part.ties) and _has_any(effects, state, switching)):
                take_away(effects, state, switching, s.taken)
                read_ratings(f, part, s.taken, rating_mw)
                read_loads(f, part.nodes, s.taken, hour, loads, forms_grid)
                if switching:
                    operable, draw_mw = closed.copy(), draws_mw(loads, np.zeros(len(loads.weight)))
                    _mark_operable(f, part, switching, operable)
                    is_proven &= restore(part.graph, closed, operable, rating_mw, draw_mw, forms_grid)
        hung = hang(part.graph, conducting(closed, rating_mw), forms_grid)
        shed_mw, is_kept = _shed(part, hung, rating_mw, loads, forms_grid)
        out.how[row] = UNSETTLED if not (is_kept and part.is_supported) else SOLVED if is_proven else UNPROVEN
        supplier = _suppliers(hung, part.upstream, out.column)
        done = _list_within(f, part, hung, supplier, loads, shed_mw, hour, out, row, written)
        done = _list_beyond(f, effects, state, hour, s, out, row, done)
        out.losses[row], written = done - written, done
        take_away(effects, state, NEVER, s.taken)
        for node in part.nodes:
            s.number[node] = NONE
    return len(states)


@kernel
def _has_any(effects: EffectArrays, state: Ints, switching: int) -> bool:
    found = False
    for effect in state:
        found |= effect >= 0 and effects.switching[effect] == switching
    return found


@kernel
def _mark_operable(f: Forest, part: Affected, switching: int, flags: Bools) -> None:
    """`flags` comes with the edges that are closed."""
    for edge, node in enumerate(part.nodes):
        flags[edge] = flags[edge] and f.opens_at[node] <= switching
    for edge, tie in enumerate(part.ties, len(part.nodes)):
        flags[edge] = not flags[edge] and f.closes_at[tie] <= switching


@allocating_kernel
def _shed(
    part: Affected, hung: Hung, rating_mw: Floats, loads: Loads, forms_grid: Bools
) -> tuple[Floats, bool]:
    """By demand, of what is live: no more than it would lose with no switching. And whether that keeps the ratings."""
    shed_mw = np.zeros(len(loads.weight))
    if least_shed_mw(hung, rating_mw, draws_mw(loads, shed_mw)) == 0:
        return shed_mw, True
    normal = np.zeros(len(rating_mw), np.bool_)
    for edge in range(len(part.nodes)):
        normal[edge] = rating_mw[edge] > 0
    unswitched, most_mw = hang(part.graph, normal, forms_grid), shed_mw.copy()
    is_kept = shed_fairly(unswitched, rating_mw, loads, loads.connected_mw, most_mw)
    for node in range(len(part.nodes)):
        if unswitched.root[node] == NONE:
            for demand in range(loads.start[node], loads.start[node + 1]):
                most_mw[demand] = loads.connected_mw[demand]
    return shed_mw, shed_fairly(hung, rating_mw, loads, most_mw, shed_mw) and is_kept


@allocating_kernel
def _suppliers(hung: Hung, upstream: Ints, column: Ints) -> Ints:
    """By node, the column of the root that supplies it."""
    supplier = np.full(len(hung.edge), NONE)
    for node in hung.order:
        above = hung.parent[node]
        if above != NONE:
            supplier[node] = (
                column[upstream[hung.edge[node]]] if above == len(supplier) - 1 else supplier[above]
            )
    return supplier


@kernel
def _list_within(
    f: Forest,
    part: Affected,
    hung: Hung,
    supplier: Ints,
    loads: Loads,
    shed_mw: Floats,
    hour: int,
    out: Output,
    row: int,
    written: int,
) -> int:
    for number, node in enumerate(part.nodes):
        for own, demand in enumerate(
            range(f.demand_start[node], f.demand_start[node + 1]), loads.start[number]
        ):
            wanted_mw = f.demand_mw[demand] * f.series[hour, f.demand_series[demand]]
            lost_mw = (
                wanted_mw if hung.root[number] == NONE else wanted_mw - loads.connected_mw[own] + shed_mw[own]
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
    """Demands that have failed themselves, at nodes that are not affected."""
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
