"""The compiled loop over states."""

from gridrisk.consequence.dc.factors import Factors, update
from gridrisk.consequence.dc.network import Network, Point
from gridrisk.consequence.dc.program import Columns
from gridrisk.consequence.dc.redispatch import redispatch, redispatch_from_last
from gridrisk.consequence.dc.screen import compute_flows, dispatch_plainly, energise, inject
from gridrisk.consequence.dc.simplex import Program
from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.compiled import kernel
from gridrisk.grid.outages import Losses

BY_BOUND, BY_SIMPLEX, UNSETTLED = 0, 1, 2
LEAST_NODES_FOR_REUSE = 100  # in a smaller grid, starting afresh is as quick


@kernel
def tolerance_mw(total_demand_mw: float) -> float:
    """Less curtailment than this is rounding: load equal to capacity is served."""
    return 1e-8 + 1e-9 * total_demand_mw


@kernel
def apply_outages(losses: Losses, outages: Ints, available: Floats) -> None:
    """Negative entries of `outages` are padding."""
    for resource in range(len(available)):
        available[resource] = losses.intact[resource]
    for outage in outages:
        if outage >= 0:
            for change in range(losses.start[outage], losses.start[outage + 1]):
                available[losses.resource[change]] -= losses.amount[change]
    for resource in range(len(available)):
        if available[resource] < 1e-9:  # three thirds must leave nothing
            available[resource] = 0.0


@kernel
def solve_state(
    net: Network, f: Factors, point: Point, p: Program, c: Columns, hour: int, after_simplex: bool
) -> int:
    """Solves the state in `point.available`, and says how. `after_simplex`: the last state's program may be reused."""
    for branch in range(len(net.susceptance) if after_simplex else 0):
        after_simplex &= f.susceptance[branch] == net.susceptance[branch] * point.available[branch]
    if not update(f, net.susceptance, point.available):
        return UNSETTLED
    tolerance = tolerance_mw(energise(net, f.island, point, hour))
    if after_simplex and redispatch_from_last(net, f, point, p, c, tolerance):
        return BY_SIMPLEX
    short = dispatch_plainly(net, f.island, point, hour)
    shares_are_plain = not short or (len(net.link_from) == 0 and not net.has_weights and not net.has_losses)
    if shares_are_plain and not net.manages_stores:
        inject(net, point, point.shed)
        if compute_flows(net, f, point):
            return BY_BOUND
    return BY_SIMPLEX if redispatch(net, f, point, p, c, tolerance) else UNSETTLED


@kernel
def list_lost_load(net: Network, point: Point, demand_out: Ints, lost_out: Floats, written: int) -> int:
    """Appends the demands that lose load, leaving out what is only rounding. Returns the new length."""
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
    how: Ints,
    count: Ints,
    demand_out: Ints,
    lost_out: Floats,
) -> int:
    """Solves states until they end or the output is full. Returns how many were done."""
    written = 0
    for state in range(len(states)):
        if written + len(net.p_mw) > len(lost_out):
            return state
        apply_outages(losses, states[state], point.available)
        reuses = len(f.island) > LEAST_NODES_FOR_REUSE and state > 0 and how[state - 1] == BY_SIMPLEX
        how[state] = solve_state(net, f, point, p, c, hours[state], reuses)
        if how[state] != UNSETTLED:
            count[state] = list_lost_load(net, point, demand_out, lost_out, written) - written
            written += count[state]
    return len(states)
