"""The quantities that a state must keep within limits, in one vector, and their slopes."""

import numpy as np

from gridrisk.consequence.ac.circuit import DEAD
from gridrisk.consequence.ac.newton import Flow
from gridrisk.consequence.ac.sensitivities import slopes_of
from gridrisk.consequence.ac.state import State
from gridrisk.core.arrays import Bools, Floats, Ints

TOLERANCE = 1e-5  # of the nominal voltage, a rating, or an island's demand


class Limits:
    """The lower and upper bounds on a state's vector of monitored quantities.

    The vector has three blocks by bus: voltage in pu, active power mismatch, and the machines' reactive power. The two
    powers are fractions of the island's demand. Then come the loadings at all from ends, and at all to ends.
    """

    def __init__(self, state: State) -> None:
        self._state = state
        model, circuit, buses = state.model, state.circuit, state.buses
        self.voltage, self.balance, self.reactive = (slice(n * buses, (n + 1) * buses) for n in range(3))
        self.loading = slice(3 * buses, None)
        island = circuit.island[state.control_bus[state.demands]]
        demand_mw = np.bincount(island, state.connected_mw, circuit.islands)
        self.total_mw = max(float(demand_mw.sum()), 1e-6)
        self.island_mw = np.where(demand_mw > 0, demand_mw, max(self.total_mw, 1.0))[circuit.island]

        branches = len(state.grid.branches)
        self._ends = circuit.bus[[model.wiring.from_node[:branches], model.wiring.to_node[:branches]]]
        share = circuit.share[:branches]
        self._per_ampere = model.rated_pu / np.where(share > 0, state.dc.rating_mw, np.inf)
        self.low = np.full(3 * buses + 2 * branches, -np.inf)
        self.high = np.ones(len(self.low))
        self.high[self.voltage] = np.inf
        np.maximum.at(self.low, circuit.bus, model.min_vm_pu)
        np.minimum.at(self.high, circuit.bus, model.max_vm_pu)
        self.low[self.balance] = self.high[self.balance] = 0
        self.low[self.reactive], self.high[self.reactive] = (
            state.min_q / self.island_mw,
            state.max_q / self.island_mw,
        )
        self.low[DEAD : 3 * buses : buses], self.high[DEAD : 3 * buses : buses] = -np.inf, np.inf

    def values(self, flow: Flow) -> Floats:
        """Return the vector of monitored quantities at an operating point."""
        y, (start, end) = flow.branch_admittance[: self._ends.shape[1]].T, flow.voltage[self._ends]
        loading = np.abs(y[::2] * start + y[1::2] * end) * self._per_ampere
        return np.concatenate(
            [flow.vm, flow.lacking.real / self.island_mw, flow.q / self.island_mw, *loading]
        )

    def broken(self, values: Floats) -> Bools:
        """Return a mask of the values that are outside their limits by more than the tolerance."""
        return (values < self.low - TOLERANCE) | (values > self.high + TOLERANCE)

    def dependent(self, flow: Flow) -> Bools:
        """Return a mask of the rows that are results of the power flow. Only they have slopes."""
        rows = np.ones(len(self.low), bool)
        rows[self.balance], rows[self.reactive] = flow.is_reference, flow.holds_voltage
        return rows

    def slopes(self, flow: Flow, rows: Ints) -> Floats:
        """Return the sensitivities of these rows to each control, then to each bus's voltage set-point or, where it
        has none, its reactive power, and then to each tap."""
        model, circuit = self._state.model, self._state.circuit
        network = model.wiring, model.regulators, model.controls, circuit
        return slopes_of(*network, flow, self._ends, self._per_ampere, self.island_mw, rows)
