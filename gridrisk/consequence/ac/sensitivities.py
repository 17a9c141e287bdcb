"""The slopes of monitored quantities with respect to the controls, by one adjoint solve for each quantity.

Rows are numbered as in `operating_limits.Limits`: voltage, active balance and reactive power by bus, then loadings.
"""

import numpy as np

from gridrisk.consequence.ac.circuit import Circuit
from gridrisk.consequence.ac.lu import solve_transposed
from gridrisk.consequence.ac.model import NONE, Controls, Regulators, Wiring
from gridrisk.consequence.ac.newton import Flow, factorise_with_given, jacobian
from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.compiled import allocating_kernel

_VOLTAGE, _LOADING = 0, 3  # the first and the last block of rows


@allocating_kernel
def _along_current(f: Flow, ends: Ints, per_ampere: Floats, end: int, branch: int) -> complex:
    """Return the factor whose product with a change in this end's current has the change in loading as real part."""
    y = f.branch_admittance[branch]
    current = y[2 * end] * f.voltage[ends[0, branch]] + y[2 * end + 1] * f.voltage[ends[1, branch]]
    return per_ampere[end, branch] * (current.conjugate() / abs(current) if current != 0 else 1 + 0j)


@allocating_kernel
def _adjoint(c: Circuit, f: Flow, ends: Ints, per_ampere: Floats, island_mw: Floats, rows: Ints) -> Floats:
    """Return, by row and bus, the solution of the transposed power-flow equations for that row's gradient."""
    buses, blocks = len(f.vm), jacobian(c, f)
    adjoint = np.zeros((len(rows), buses, 2))
    for row in range(len(rows)):
        block, bus = rows[row] // buses, rows[row] % buses
        if block == _VOLTAGE:
            adjoint[row, bus, 1] = 1.0
        elif block < _LOADING:
            for entry in range(c.pattern.start[bus], c.pattern.start[bus + 1]):
                for by in range(2):
                    adjoint[row, c.pattern.column[entry], by] = (
                        blocks[entry, 2 * block - 2 + by] / island_mw[bus]
                    )
        else:
            end, branch = divmod(rows[row] - _LOADING * buses, ends.shape[1])
            along = _along_current(f, ends, per_ampere, end, branch)
            for side in range(2):
                at = ends[side, branch]
                change = along * f.branch_admittance[branch, 2 * end + side] * f.voltage[at]
                adjoint[row, at, 0] -= change.imag
                adjoint[row, at, 1] += change.real / f.vm[at]
    factorise_with_given(c, f, blocks)
    solve_transposed(c.pattern, blocks, adjoint)
    return adjoint


@allocating_kernel
def slopes_of(
    w: Wiring,
    regulators: Regulators,
    controls: Controls,
    c: Circuit,
    f: Flow,
    ends: Ints,
    per_ampere: Floats,
    island_mw: Floats,
    rows: Ints,
) -> Floats:
    """Return the rows' slopes by each active power, each bus's voltage set-point or reactive power, and each tap.

    `ends` has the buses and `per_ampere` the loading of a unit current, both by end and branch.
    """
    buses, powers, adjoint = len(f.vm), len(f.power), _adjoint(c, f, ends, per_ampere, island_mw, rows)
    slopes = np.zeros((len(rows), powers + buses + len(f.taps)))
    # The real part of its product with a power is that power's effect.
    by_injection = np.zeros(buses, np.complex128)
    for row in range(len(rows)):
        for bus in range(buses):
            active, reactive = adjoint[row, bus, 0], adjoint[row, bus, 1]
            slopes[row, powers + bus] = reactive
            if f.is_reference[bus]:
                active = -1.0 * (rows[row] == buses + bus) / island_mw[bus]
            if f.holds_voltage[bus]:
                reactive = -1.0 * (rows[row] == 2 * buses + bus) / island_mw[bus]
            by_injection[bus] = complex(active, -reactive)
        for term in range(len(controls.term_node)):
            bus, triple = c.bus[controls.term_node[term]], controls.term_triple[term]
            injected = triple[0] + f.vm[bus] * (triple[1] + f.vm[bus] * triple[2])
            slopes[row, controls.term_control[term]] += (by_injection[bus] * injected).real
        for branch in range(ends.shape[1] if len(f.taps) else 0):
            regulator = w.regulator[branch]
            if regulator == NONE:
                continue
            below = int(min(f.taps[regulator], regulators.last[regulator] - 1))
            y = w.tap_admittance[w.tap_row[branch]]
            for end in range(2):
                current, at = 0j, ends[end, branch]
                for side in range(2):
                    step = y[below + 1, 2 * end + side] - y[below, 2 * end + side]
                    current += c.share[branch] * step * f.voltage[ends[side, branch]]
                effect = -by_injection[at] * f.voltage[at] * current.conjugate()
                if rows[row] == _LOADING * buses + end * ends.shape[1] + branch:
                    effect += _along_current(f, ends, per_ampere, end, branch) * current
                slopes[row, powers + buses + regulator] += effect.real
    return slopes
