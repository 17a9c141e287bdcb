"""The compiled loop that steps the stores through time. It returns to Python for switching, HiGHS or more room."""

from dataclasses import dataclass

import numpy as np

from gridrisk.consequence.dc import levels
from gridrisk.consequence.dc.dispatch import BY_MERIT, BY_PROGRAM, FALLS_SHORT, dispatch_stores
from gridrisk.consequence.dc.factors import Factors, update
from gridrisk.consequence.dc.levels import NEGLIGIBLE, Calendar, Levels, Offers
from gridrisk.consequence.dc.loop import (
    GIVEN,
    UNSETTLED,
    apply_outages,
    list_lost_load,
    solve_state,
    tolerance_mw,
)
from gridrisk.consequence.dc.network import Network, Point
from gridrisk.consequence.dc.program import Columns
from gridrisk.consequence.dc.screen import energise
from gridrisk.consequence.dc.simplex import Program
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.bundles import Bundle
from gridrisk.core.compiled import kernel
from gridrisk.grid.outages import Losses

# Why the walk stops.
DONE, IS_FULL, NEEDS_PLAN, NEEDS_LOSS, NEEDS_OUTPUT = range(5)
# What is known of the present step. With a PLAN_ code it is the switching for the worst of the year. That holds always
# (STANDS), if no load is shed (IF_SERVED), if no store discharges either (IF_IDLE), or never (OPEN). With LOSS_KNOWN it
# is the step's own switching and lost load, and with OUTPUT_KNOWN the stores' output too.
NOTHING, PLAN_STANDS, PLAN_IF_SERVED, PLAN_IF_IDLE, PLAN_OPEN, LOSS_KNOWN, OUTPUT_KNOWN = range(7)
# The places in `Walk.counts`.
SPAN, SHORT, HOUR, ROW, KNOWN, MEETINGS, STEPS, ENTRIES, SOLVED, BY_SIMPLEX = range(10)
COUNTS = BY_SIMPLEX + 1


@dataclass(frozen=True, eq=False)
class Walk(Bundle):
    """The position of a simulation through time, and the steps so far that lose load.

    Attributes:
        store_of: By resource, its store or -1.
        switches: By effect, whether operators switch for it.
        sheds_by_rule: Whether Python decides who is shed; `leaves_all` is for a grid that only HiGHS can solve.
        available: By resource, after any switching that is known. `known_mw` is the lost MW by demand, once known.
        offered_mw: By store, what it offers in the present step, scaled up to the whole store.
        span: By step, like the next four.
        store_mw: What each store could have given, had it been in service and within reach.
        entry_end: Where the step's entries in `demand` and `lost_mw` end.
    """

    store_of: Ints
    switches: Bools
    sheds_by_rule: bool
    leaves_all: bool
    now_h: Floats
    counts: Ints
    available: Floats
    known_mw: Floats
    offered_mw: Floats
    span: Ints
    start_h: Floats
    end_h: Floats
    store_mw: Floats
    entry_end: Ints
    demand: Ints
    lost_mw: Floats


@kernel
def walk_on(
    net: Network,
    f: Factors,
    point: Point,
    p: Program,
    c: Columns,
    losses: Losses,
    s: Levels,
    o: Offers,
    calendar: Calendar,
    w: Walk,
    states: Ints,
    ends_h: Floats,
    short_h: Floats,
) -> int:
    """Step the stores through spans with these states and ends, record lost load in `w`, and return why it stopped.

    `short_h` has the start and end of each interval that would lose load without stores. A new call goes on from `w`.
    """
    n, hours, entered, switches = w.counts, len(calendar.row), -1, False
    while n[SPAN] < len(states):
        now_h, span = w.now_h[0], n[SPAN]
        while n[SHORT] < len(short_h) and short_h[n[SHORT], 1] <= now_h:
            n[SHORT] += 1
        if n[SHORT] == len(short_h):
            return DONE
        if span != entered:
            entered, switches = span, _enter(losses, s, o, w, states[span])
        whole_h = int(np.floor(now_h))
        hour, until_h = max(whole_h, 0) % hours, min(whole_h + 1.0, ends_h[span])
        if whole_h != n[HOUR]:
            n[HOUR], n[MEETINGS] = whole_h, 0
            if whole_h >= 0:
                levels.begin_hour(s, calendar, hour)
        is_short, is_active = short_h[n[SHORT], 0] <= now_h, False
        for store in range(len(s.up)):
            o.inflow_mw[store] = calendar.inflow_mw[hour, store] * (whole_h >= 0)
            if n[KNOWN] != OUTPUT_KNOWN:
                o.free_mw[store] = o.output_mw[store] = 0.0
            is_active |= is_short or levels.wants_charge(s, store)
        if is_active:
            if n[STEPS] == len(w.span) or n[ENTRIES] + len(net.p_mw) > len(w.lost_mw):
                return IS_FULL
            if n[KNOWN] == NOTHING and switches:
                return NEEDS_PLAN
            n[ROW] = calendar.row[whole_h % hours]
            for store in range(len(s.up)):
                scale = s.up[store] * net.series[n[ROW], net.source_series[net.store_source[store]]]
                o.power_mw[store] = s.discharge_mw[store] * scale
            if n[KNOWN] != OUTPUT_KNOWN:
                levels.make_offers(s, calendar, hour, now_h - whole_h, o)
            stop = _solve_step(net, f, point, p, c, losses, s, o, w, states[span])
            if stop != DONE:
                return stop
            until_h = min(until_h, now_h + levels.until_limit_h(s, o))
            met_h = now_h + levels.until_meeting_h(s, o)
            if n[MEETINGS] < 2 * len(s.up) and met_h < until_h:
                until_h, n[MEETINGS] = met_h, n[MEETINGS] + 1
            if is_short and until_h - now_h > 10 * NEGLIGIBLE:
                _record(net, point, s, o, w, until_h)
            n[KNOWN] = NOTHING if n[KNOWN] >= LOSS_KNOWN else n[KNOWN]
        levels.advance(s, o, until_h - now_h)
        for store in range(0 if is_short else len(s.up)):
            refill_mw = s.charge_mw[store] + o.inflow_mw[store]
            s.owed_mwh[store] = max(s.owed_mwh[store] - refill_mw * (until_h - now_h), 0.0)
        w.now_h[0] = until_h
        if until_h >= ends_h[span]:
            n[SPAN], n[KNOWN] = span + 1, NOTHING
    return DONE


@kernel
def _enter(losses: Losses, s: Levels, o: Offers, w: Walk, state: Ints) -> bool:
    """Set each store's available fraction for this state, and return whether operators switch in it."""
    up, switches = o.power_mw, False
    for store in range(len(up)):
        up[store] = 1.0
    for effect in state:
        if effect >= 0:
            switches |= w.switches[effect]
            for entry in range(losses.start[effect], losses.start[effect + 1]):
                own = w.store_of[losses.resource[entry]]
                if own >= 0:
                    up[own] -= losses.amount[entry]
    for store in range(len(up)):
        levels.set_available(s, store, up[store] if up[store] > NEGLIGIBLE else 0.0)
    return switches


@kernel
def _solve_step(
    net: Network,
    f: Factors,
    point: Point,
    p: Program,
    c: Columns,
    losses: Losses,
    s: Levels,
    o: Offers,
    w: Walk,
    state: Ints,
) -> int:
    """Fill in the stores' output, and the lost load in `point.cut_off`. Return DONE, NEEDS_LOSS or NEEDS_OUTPUT."""
    n, row = w.counts, w.counts[ROW]
    for store in range(len(s.up)):
        offered = (o.free_mw[store] + o.stored_mw[store]) / max(o.power_mw[store], 1e-300)
        net.capacity[net.store_source[store]] = w.offered_mw[store] = s.discharge_mw[store] * offered
    need = NEEDS_LOSS if n[KNOWN] < LOSS_KNOWN else NEEDS_OUTPUT
    if n[KNOWN] == NOTHING:
        apply_outages(losses, state, point.available)
    for resource in range(len(w.available) if n[KNOWN] != NOTHING else 0):
        point.available[resource] = w.available[resource]
    is_factored = update(f, net.susceptance, point.available)
    if n[KNOWN] == PLAN_OPEN or (n[KNOWN] != OUTPUT_KNOWN and (w.leaves_all or not is_factored)):
        return need
    point.is_bounded[0] = n[KNOWN] >= LOSS_KNOWN
    while True:
        for demand in range(len(net.p_mw) if point.is_bounded[0] else 0):
            point.least_lost[demand], point.most_lost[demand] = w.known_mw[demand], np.inf
        tolerance = tolerance_mw(energise(net, f.island, point, row))
        how = (
            BY_MERIT if n[KNOWN] == OUTPUT_KNOWN else dispatch_stores(net, f, point, p, c, o, row, tolerance)
        )
        n[SOLVED], n[BY_SIMPLEX] = n[SOLVED] + 1, n[BY_SIMPLEX] + (how == BY_PROGRAM)
        if how < FALLS_SHORT:
            if n[KNOWN] == PLAN_IF_IDLE and levels.is_drawn_on(o):
                return need
            if not levels.use_called_in_full(s, o):
                return DONE
            if n[KNOWN] == OUTPUT_KNOWN:
                return need
            continue
        if point.is_bounded[0] or w.sheds_by_rule or n[KNOWN] > PLAN_STANDS:
            return need
        if solve_state(net, f, point, p, c, row, False, GIVEN) == UNSETTLED:
            return need
        for demand in range(len(net.p_mw)):
            w.known_mw[demand] = 0.0
        for entry in range(n[ENTRIES], list_lost_load(net, point, w.demand, w.lost_mw, n[ENTRIES])):
            w.known_mw[w.demand[entry]] = w.lost_mw[entry]
        point.is_bounded[0] = True


@kernel
def _record(net: Network, point: Point, s: Levels, o: Offers, w: Walk, until_h: float) -> None:
    """Add the present step to the output if it loses load, with the MW that each store could have given in it."""
    n, step, step_h, lost_mw = w.counts, w.counts[STEPS], until_h - w.now_h[0], 0.0
    for demand in range(len(net.p_mw)):
        point.shed[demand] = 0.0
    end = list_lost_load(net, point, w.demand, w.lost_mw, n[ENTRIES])
    if end == n[ENTRIES]:
        return
    for entry in range(n[ENTRIES], end):
        lost_mw += w.lost_mw[entry]
    w.span[step], w.start_h[step], w.end_h[step], w.entry_end[step] = n[SPAN], w.now_h[0], until_h, end
    n[STEPS], n[ENTRIES] = step + 1, end
    for store in range(len(s.up)):
        to_whole = s.discharge_mw[store] / o.power_mw[store] if o.power_mw[store] > 0 else 0.0
        drawn_mw, is_modular = max(o.output_mw[store], 0.0), s.is_modular[store]
        used_mw = (o.free_mw[store] + drawn_mw) * to_whole
        held_mwh = s.down_mwh[store] if is_modular and s.up[store] == 0 else s.stored_mwh[store]
        left_mw = (held_mwh - s.owed_mwh[store]) / step_h - drawn_mw * (to_whole if is_modular else 1.0)
        left_mw = (left_mw + o.inflow_mw[store] - o.free_mw[store]) * (s.hours_left[store] > NEGLIGIBLE)
        more_mw = max(min(left_mw, s.discharge_mw[store] - used_mw), 0.0)
        s.owed_mwh[store] += min(more_mw, lost_mw) * step_h
        # An idle store still holds up its island.
        w.store_mw[step, store] = max(used_mw + more_mw, NEGLIGIBLE * w.offered_mw[store])
