"""The correction of a state in which limits are given up where shedding load cannot keep them."""

import numpy as np

from gridrisk.consequence.ac.correction import Corrected, Correction
from gridrisk.consequence.ac.newton import Flow
from gridrisk.consequence.ac.operating_limits import TOLERANCE, Limits
from gridrisk.consequence.ac.state import State
from gridrisk.core.arrays import Bools

# A limit that can be kept is given up only if the shedding then falls below this part. A higher value saves more load
# and breaks more limits. Chosen by judgement.
_WORTH_GIVING_UP = 0.95


def correct(state: State, start: Flow, shortage_mw: float) -> Corrected | None:
    """Return the corrected state, giving up limits for which shedding is in vain; None if the search fails. A bus
    whose voltage stays too low loses its load, and then its lower limit. After that go the upper limits that cannot
    be kept, and an external grid's limit on the reactive power that it takes."""
    limits, demand_bus = Limits(state), state.control_bus[state.demands]
    sheddable = state.connected_mw * ~state.grid.demands.is_loss
    has_load = np.bincount(demand_bus, sheddable, state.buses) > 0
    dropped = np.zeros(len(demand_bus), bool)
    corrected = Correction(state, limits, start, shortage_mw, dropped).run()
    while corrected and (shed_mw := state.shed_mw(corrected.flow).sum()) > shortage_mw * (1 + 1e-9):
        flow, broken = corrected.flow, corrected.broken
        values = limits.values(flow)
        below, above = broken & (values < limits.low), broken & (values > limits.high)
        served_mw = np.bincount(demand_bus, flow.power[state.demands] * (sheddable > 0), state.buses)
        emptied = has_load & (served_mw <= 0) & (values < limits.low + 10 * TOLERANCE)[limits.voltage]
        surplus = below[limits.reactive] & _is_fed(state)
        if (too_low := below[limits.voltage] if broken.any() else emptied).any():
            limits.low[limits.voltage][too_low] = -np.inf
            dropped |= too_low[demand_bus] & (sheddable > 0)
            start = start.copy()
            start.power[state.demands][dropped] = 0.0
        elif above[limits.voltage].any() or surplus.any():
            limits.high[limits.voltage][above[limits.voltage]] = np.inf
            limits.low[limits.reactive][surplus] = -np.inf
        else:
            break
        again = Correction(state, limits, start, shortage_mw, dropped).run()
        if again is None:
            break
        if not broken.any() and (
            again.broken.any() or state.shed_mw(again.flow).sum() > _WORTH_GIVING_UP * shed_mw
        ):
            break
        corrected = again
    return corrected


def _is_fed(state: State) -> Bools:
    """Return a mask of the buses whose island has an external grid."""
    sources, circuit = state.grid.sources, state.circuit
    infeeds = sources.node[(sources.table == "ext_grid") & (state.dc.capacity_mw > 0)]
    return np.isin(circuit.island, circuit.island[circuit.bus[infeeds]])


def in_failed_island(state: State, limits: Limits, corrected: Corrected) -> Bools:
    """Return a mask of the demands in islands that collapse, because their machines cannot give what they take."""
    broken, island = corrected.broken, state.circuit.island
    if not broken.any():
        return np.zeros(len(state.connected_mw), bool)
    failing = broken[limits.balance] | (broken[limits.reactive] & ~_is_fed(state))
    return np.isin(island[state.control_bus[state.demands]], island[failing])
