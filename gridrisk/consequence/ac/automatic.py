"""The automatic response before an operator acts: islands balance, machines meet their limits, taps move."""

from typing import NamedTuple

import numpy as np

from gridrisk.consequence.ac.circuit import DEAD, Circuit, assemble
from gridrisk.consequence.ac.model import Controls, Regulators, Wiring
from gridrisk.consequence.ac.newton import Flow, guess_angles, newton
from gridrisk.core.arrays import Bools, Complexes, Floats
from gridrisk.core.compiled import allocating_kernel

# More rounds let hard states converge, and waste time on those that never will. Chosen by judgement.
_MAX_BALANCING_ROUNDS = 40
_MAX_TAP_ROUNDS = 60
_BALANCED_MW = 1e-7  # the mismatch at which an island counts as balanced
# The first groups of `Controls.raising` are sources, which rise; the later ones are demands, which are shed.
_SOURCE_GROUPS = 2


class Duty(NamedTuple):
    """The bounds of the controls, the fixed injections and the voltage set-points of one state."""

    least: Floats  # by control
    most: Floats
    tap_moves: Bools
    fixed: Complexes  # this and the rest go by bus
    holds_voltage: Bools
    vm_pu: Floats
    min_q: Floats  # with the machines that hold no voltage at their scheduled power
    max_q: Floats


@allocating_kernel
def inject(controls: Controls, c: Circuit, fixed: Complexes, f: Flow) -> None:
    """Fill in `f.triple` with each bus's injection: the fixed part plus that of the controls."""
    triple, term_triple = f.triple, controls.term_triple
    for bus in range(len(fixed)):
        for part in range(3):
            triple[bus, part] = fixed[bus, part]
    for term in range(len(controls.term_node)):
        bus, power = c.bus[controls.term_node[term]], f.power[controls.term_control[term]]
        for part in range(3):
            triple[bus, part] += power * term_triple[term, part]


@allocating_kernel
def _share_out(controls: Controls, c: Circuit, d: Duty, planned: Floats, extra: Floats, f: Flow) -> Floats:
    """Spread each island's `extra` MW over its controls, and return the MW that could not be placed. Groups are used
    in turn, and within one in proportion to the room that each control has."""
    left = extra.copy()
    for control in range(len(planned)):
        f.power[control] = planned[control]
    for sign in (1.0, -1.0):
        order, start = (controls.raising, controls.raising_start)
        if sign < 0:
            order, start = controls.lowering, controls.lowering_start
        for group in range(len(start) - 1):
            room = np.zeros(len(left))
            for sweep in range(2):
                for control in order[start[group] : start[group + 1]]:
                    island = c.island[c.bus[controls.term_node[control]]]
                    rises = sign > 0 and group < _SOURCE_GROUPS
                    way = (d.most[control] if rises else d.least[control]) - planned[control]
                    if not sweep:
                        room[island] += abs(way)
                    elif sign * left[island] > 0 and way != 0:
                        f.power[control] += way * min(sign * left[island] / room[island], 1.0)
            for island in range(len(left)):
                left[island] -= sign * min(max(sign * left[island], 0.0), room[island])
    return left


@allocating_kernel
def _balanced(controls: Controls, c: Circuit, d: Duty, planned: Floats, extra: Floats, f: Flow) -> bool:
    """Repeat the power flow until each island's losses are covered, and return whether it converged.

    `extra` is each island's MW beyond the `planned` dispatch, and is updated in place, like `f`.
    """
    for _ in range(_MAX_BALANCING_ROUNDS):
        left = _share_out(controls, c, d, planned, extra, f)
        inject(controls, c, d.fixed, f)
        if not newton(c, f):
            return False
        lacking = np.zeros(len(extra))
        for bus in range(DEAD + 1, len(f.vm)):
            if f.is_reference[bus]:
                lacking[c.island[bus]] += f.lacking[bus].real
        done = True
        for island in range(len(extra)):
            is_spent = left[island] * lacking[island] > 0
            if abs(lacking[island]) > _BALANCED_MW * (1 + 1e-2 * abs(extra[island])) and not is_spent:
                extra[island] += lacking[island] - left[island]
                done = False
        if done:
            return True
    return False


@allocating_kernel
def _limit_machines(d: Duty, f: Flow) -> bool:
    """Turn PV buses beyond a reactive limit into PQ buses, and return whether any changed. As in pandapower, all
    that exceed a limit stay at it, and a reference never does."""
    changed = False
    for bus in range(len(f.vm)):
        allowed = min(max(f.q[bus], d.min_q[bus]), d.max_q[bus])
        if f.holds_voltage[bus] and not f.is_reference[bus] and allowed != f.q[bus]:
            f.q[bus], f.holds_voltage[bus], changed = allowed, False, True
    return changed


@allocating_kernel
def _move_taps(r: Regulators, c: Circuit, d: Duty, f: Flow) -> bool:
    """Move each tap whose bus is outside its voltage band, and return whether any moved."""
    moved = False
    for tap in range(len(f.taps)):
        bus = c.bus[r.node[tap]]
        if (
            d.tap_moves[tap]
            and not f.holds_voltage[bus]
            and not r.lower_pu[tap] <= f.vm[bus] <= r.upper_pu[tap]
        ):
            steps = ((r.lower_pu[tap] + r.upper_pu[tap]) / 2 - f.vm[bus]) / r.step_pu[tap]
            wanted = f.taps[tap] + (steps if r.is_stepless[tap] else np.sign(steps))
            wanted = min(max(wanted, 0.0), r.last[tap])
            moved |= wanted != f.taps[tap]
            f.taps[tap] = wanted
    return moved


@allocating_kernel
def settle(w: Wiring, r: Regulators, controls: Controls, c: Circuit, d: Duty, f: Flow) -> bool:
    """Solve the power flow from the dispatch in `f.power`, with automatic controls, and return whether it converged.
    Taps that hunt are left where they are."""
    planned, extra = f.power.copy(), np.zeros(c.islands)
    inject(controls, c, d.fixed, f)
    for bus in range(DEAD + 1, len(f.vm)):
        extra[c.island[bus]] -= (f.triple[bus, 0] + f.triple[bus, 1] + f.triple[bus, 2]).real
    _share_out(controls, c, d, planned, extra, f)
    inject(controls, c, d.fixed, f)
    guess_angles(w, c, f)
    for tap_round in range(_MAX_TAP_ROUNDS + 1):
        assemble(w, c, f.taps, f.branch_admittance, f.matrix)
        for bus in range(len(f.vm)):
            f.holds_voltage[bus] = d.holds_voltage[bus]
            f.q[bus] = 0.0 if d.holds_voltage[bus] else d.min_q[bus]
            if d.holds_voltage[bus] or tap_round == 0:
                f.vm[bus] = d.vm_pu[bus]
        changed = True
        while changed:
            if not _balanced(controls, c, d, planned, extra, f):
                return False
            changed = _limit_machines(d, f)
        if tap_round == _MAX_TAP_ROUNDS or not _move_taps(r, c, d, f):
            break
    return True
