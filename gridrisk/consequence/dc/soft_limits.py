"""A small, dense linear program whose limits may be broken at a cost, as one step of an AC correction needs."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from gridrisk.consequence.dc import simplex
from gridrisk.consequence.dc.simplex import Program, empty_program
from gridrisk.core.arrays import Bools, Floats
from gridrisk.core.bundles import Bundle
from gridrisk.core.compiled import kernel

# More broken rows at once save rounds, and add rows that may not bind. Chosen by judgement.
_ROWS_AT_ONCE = 4
_MAX_EXCESS = 1e4  # a finite stand-in for no limit, since the simplex needs bounded variables
# Tolerances of a row and of the optimum, and the cost that breaks ties.
_KEPT, _OPTIMAL, _TIE_COST = 1e-7, 1e-6, 1e-10


@dataclass(frozen=True, eq=False)
class SoftProgram(Bundle):
    """A linear program for one step of the controls, with penalties on broken rows. `cost` and `most` are those of
    each control's rise, and then of each one's fall.

    Each row of `slopes`, times the step, should be from `low` to `high`.
    """

    cost: Floats
    most: Floats
    slopes: Floats
    low: Floats
    high: Floats
    cost_below: Floats
    cost_above: Floats


def best_step(program: SoftProgram) -> Floats | None:
    """Return the optimal step of each control, or None if no solver finds one."""
    rows, controls = program.slopes.shape
    step = np.zeros(controls)
    if _solved(
        program, empty_program(2 * (controls + rows), rows), step, np.zeros(rows), np.zeros(rows, bool)
    ):
        return step
    moves, eye = np.hstack([program.slopes, -program.slopes]), np.eye(rows)
    matrix, limit = (
        np.block([[-moves, -eye, 0 * eye], [moves, 0 * eye, -eye]]),
        np.append(-program.low, program.high),
    )
    most = np.append(program.most, np.full(2 * rows, np.inf))
    found = linprog(
        np.concatenate([program.cost, program.cost_below, program.cost_above]),
        matrix[np.isfinite(limit)],
        limit[np.isfinite(limit)],
        bounds=np.column_stack([np.zeros(len(most)), most]),
    )
    return found.x[:controls] - found.x[controls : 2 * controls] if found.success else None


@kernel
def _solved(s: SoftProgram, p: Program, step: Floats, excess: Floats, is_added: Bools) -> bool:
    """Fill in `step` by the compiled simplex, and return whether it is confirmed as optimal. Few rows bind, so the
    worst are added until the step breaks no other."""
    controls = len(step)
    for column in range(2 * controls):
        simplex.add_column(p, s.most[column], s.cost[column], _TIE_COST * (1 + column * 0.618034 % 1))
    simplex.reprice(p)
    while simplex.optimise(p):
        for control in range(controls):
            step[control] = p.value[control] - p.value[controls + control]
        for row in range(len(excess)):
            change = 0.0
            for control in range(controls):
                change += s.slopes[row, control] * step[control]
            excess[row] = 0.0 if is_added[row] else max(s.low[row] - change, change - s.high[row])
        for added in range(_ROWS_AT_ONCE):
            worst = 0
            for row in range(len(excess)):
                worst = row if excess[row] > excess[worst] else worst
            if excess[worst] <= _KEPT:
                if not added:
                    return simplex.is_optimal(p, _OPTIMAL)
                break
            excess[worst], is_added[worst] = 0.0, True
            _add_row(s, p, worst)
    return False


@kernel
def _add_row(s: SoftProgram, p: Program, row: int) -> None:
    """Add one limit to the simplex, with a penalised variable for breaking it on each side."""
    below = simplex.add_column(p, _MAX_EXCESS, s.cost_below[row], 0.0)
    above = simplex.add_column(p, _MAX_EXCESS, s.cost_above[row], 0.0)
    written, controls = p.matrix[p.size[1]], s.slopes.shape[1]
    for column in range(2 * controls, below):
        written[column] = 0.0
    for control in range(controls):
        written[control], written[controls + control] = s.slopes[row, control], -s.slopes[row, control]
    written[below], written[above] = 1.0, -1.0
    simplex.add_row(p, max(s.low[row], -_MAX_EXCESS), min(s.high[row], _MAX_EXCESS))
