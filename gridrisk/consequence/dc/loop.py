"""The compiled loop over states."""

from gridrisk.consequence.dc.factors import Factors, update
from gridrisk.consequence.dc.network import Limits, Network, Point
from gridrisk.consequence.dc.program import Columns, add_columns
from gridrisk.consequence.dc.redispatch import CURTAILMENT, SHARES, redispatch, start_from_last
from gridrisk.consequence.dc.screen import compute_flows, dispatch_plainly, energise, inject
from gridrisk.consequence.dc.simplex import SMALLEST_PIVOT, Program
from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.compiled import kernel, step
from gridrisk.grid.outages import Losses

BY_BOUND, BY_SIMPLEX, UNSETTLED = 0, 1, 2
# The tasks. LISTED solves the listed states, and APART does so without reusing the last state's basis. GIVEN solves the
# state in `point.available`; PRICES stops at its least curtailment, and FACTORS at its factorisation.
LISTED, APART, GIVEN, PRICES, FACTORS = range(5)
# Only a larger grid reuses the last state's basis: in a smaller one, starting afresh is as quick. Chosen by
# judgement.
MIN_NODES_FOR_REUSE = 100
# Among many loads, sharing can turn on sensitivities so nearly equal that pivoting on them ruins the tableau. Each
# retry ignores larger differences, trading even shares for stability. Chosen by judgement.
_MANY_LOADS, _MIN_SENSITIVITIES = 300, (SMALLEST_PIVOT, 1e-5, 1e-4, 1e-3)


@kernel
def tolerance_mw(total_demand_mw: float) -> float:
    """Return the curtailment in MW below which it is only rounding, so that load equal to capacity is served."""
    return 1e-8 + 1e-9 * total_demand_mw


@kernel
def apply_outages(losses: Losses, outages: Ints, available: Floats) -> None:
    """Fill in `available`, the part of each resource that these outages leave. Negative entries of `outages` are
    padding."""
    for resource in range(len(available)):
        available[resource] = losses.intact[resource]
    for outage in outages:
        if outage >= 0:
            for change in range(losses.start[outage], losses.start[outage + 1]):
                available[losses.resource[change]] -= losses.amount[change]
    for resource in range(len(available)):
        if available[resource] < 1e-9:  # three thirds must leave nothing
            available[resource] = 0.0


@step
def solve_state(
    net: Network, f: Factors, point: Point, p: Program, c: Columns, hour: int, after_simplex: bool, task: int
) -> int:
    """Solve the state in `point.available`, and return BY_BOUND, BY_SIMPLEX or UNSETTLED. If `after_simplex`, the
    last state's program may be reused."""
    for branch in range(len(net.susceptance) if after_simplex else 0):
        after_simplex &= f.susceptance[branch] == net.susceptance[branch] * point.available[branch]
    if not update(f, net.susceptance, point.available) or task == FACTORS:
        return UNSETTLED
    tolerance = tolerance_mw(energise(net, f.island, point, hour))
    reuses = after_simplex and start_from_last(net, point, p, c)
    for attempt in range(
        0 if reuses else 1, 1 + (len(_MIN_SENSITIVITIES) if len(net.p_mw) > _MANY_LOADS else 1)
    ):
        c.least_sensitivity[0] = _MIN_SENSITIVITIES[max(attempt - 1, 0)]
        if attempt:
            short = dispatch_plainly(net, f.island, point, hour)
            is_uneven = len(net.link_from) > 0 or net.has_weights or net.has_losses or point.is_bounded[0]
            if not (short and is_uneven) and task != PRICES:
                inject(net, point, point.shed)
                if compute_flows(net, f, point):
                    return BY_BOUND
            add_columns(net, f.island, point, p, c)
        if redispatch(net, f, point, p, c, tolerance, CURTAILMENT if task == PRICES else SHARES):
            return BY_SIMPLEX
    return UNSETTLED


@kernel
def list_lost_load(net: Network, point: Point, demand_out: Ints, lost_out: Floats, written: int) -> int:
    """Write the demands that lose load, and their MW, from position `written` on, and return the next free position."""
    total, shed, deepest = 0.0, 0.0, 0.0
    for demand in range(len(net.p_mw)):
        total += point.demand[demand] + point.cut_off[demand]
        if point.shed[demand] > 0.0 and not net.is_loss[demand]:
            shed += point.shed[demand]
            deepest = max(deepest, point.shed[demand] / point.demand[demand])
    least_fraction = 1e-6 * deepest if shed > tolerance_mw(total) else 2.0
    for demand in range(len(net.p_mw)):
        lost = point.cut_off[demand]
        if point.shed[demand] > least_fraction * point.demand[demand]:
            lost += point.shed[demand]
        if lost > 0.0 and not net.is_loss[demand]:
            demand_out[written], lost_out[written] = demand, lost
            written += 1
    return written


@kernel
def solve_states(
    net: Network,
    f: Factors,
    point: Point,
    p: Program,
    c: Columns,
    losses: Losses,
    states: Ints,
    hours: Ints,
    limits: Limits,
    how: Ints,
    count: Ints,
    demand_out: Ints,
    lost_out: Floats,
    task: int,
) -> int:
    """Solve states until they end or the output is full, and return how many were done.

    By state, `how` gets the solver's code and `count` its number of entries in `demand_out` and `lost_out`.
    """
    written = 0
    for state in range(len(states)):
        if written + len(net.p_mw) > len(lost_out):
            return state
        if task <= APART:
            apply_outages(losses, states[state], point.available)
        for store in range(limits.store_mw.shape[1]):
            net.capacity[net.store_source[store]] = limits.store_mw[state, store]
        for demand in range(limits.most_lost_mw.shape[1]):
            point.least_lost[demand] = limits.least_lost_mw[state, demand]
            point.most_lost[demand] = limits.most_lost_mw[state, demand]
        reuses = (
            task == LISTED
            and len(f.island) > MIN_NODES_FOR_REUSE
            and state > 0
            and how[state - 1] == BY_SIMPLEX
        )
        how[state] = solve_state(net, f, point, p, c, hours[state], reuses, task)
        if how[state] != UNSETTLED:
            count[state] = list_lost_load(net, point, demand_out, lost_out, written) - written
            written += count[state]
    return len(states)
