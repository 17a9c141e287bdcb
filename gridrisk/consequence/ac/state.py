"""One state at one hour, laid out for the power flow."""

import numpy as np

from gridrisk.consequence.ac.automatic import Duty, inject, settle
from gridrisk.consequence.ac.circuit import DEAD, assemble, circuit_of
from gridrisk.consequence.ac.model import AMPLE_MW, NONE, AcModel
from gridrisk.consequence.ac.newton import Flow, empty_flow, newton
from gridrisk.consequence.dc.solver import OperatingPoint
from gridrisk.core.arrays import Bools, Floats
from gridrisk.grid.model import Grid

_FLOW_US, _FLOW_BY_SIZE_US = 300, 1.0  # prices for `core.work`


def flow_us(grid: Grid) -> float:
    """Return the work of laying out and solving one state, or of one step of its correction, in microseconds."""
    return _FLOW_US + grid.size * _FLOW_BY_SIZE_US


class State:
    """One state at one hour, with the buses, references and bounds for its AC power flow. The DC solution says what
    is live, and what each source has. No correction sheds a demand beyond `most_lost_mw`, if that is given."""

    def __init__(
        self,
        model: AcModel,
        grid: Grid,
        available: Floats,
        hour: int,
        dc: OperatingPoint,
        most_lost_mw: Floats | None = None,
    ) -> None:
        self.model, self.grid, self.dc = model, grid, dc
        sources, demands = len(grid.sources), len(grid.demands)
        self.demands = slice(sources, sources + demands)
        self._available = up = np.append(available, 1.0)  # so that NONE is always there
        self.wanted_mw = grid.demand_mw(hour)
        self.connected_mw = (
            self.wanted_mw * up[grid.first_demand : grid.first_tap] * dc.live[grid.demands.node]
        )
        self._link_up = up[grid.first_link : grid.first_demand] * dc.live[grid.links.from_node]
        self._link_up *= dc.live[grid.links.to_node]
        share = np.ones(len(model.wiring.from_node))
        share[: grid.first_source] = up[: grid.first_source]
        self.circuit = circuit_of(model.wiring, share, self._live()[model.grid_node])
        self.buses = len(self.circuit.island)
        self.control_bus = self.circuit.bus[model.controls.term_node]
        self._choose_references()
        self.duty = self._duty(hour)
        if most_lost_mw is not None:
            least_mw = self.duty.least[self.demands]
            least_mw[:] = np.clip(self.wanted_mw - most_lost_mw, least_mw, self.connected_mw)

    def _live(self) -> Bools:
        """Return a mask of the energised nodes. A unit that is left with nothing to feed shuts down."""
        grid, machines, island = self.grid, self.model.machines, self.dc.island
        needed = np.zeros(len(island), bool)
        needed[island[grid.demands.node[self.connected_mw > 0]]] = True
        anchors = machines.is_slack | ((machines.source == NONE) & (machines.resource != NONE))
        anchors &= self._available[machines.resource] > 0
        needed[island[machines.node[anchors]]] = True
        return self.dc.live & needed[island]

    def _choose_references(self) -> None:
        """Choose the angle references: the net's slacks; in an island without one, its largest unit, or else a
        converter."""
        machines, circuit = self.model.machines, self.circuit
        self._machine_bus = bus = circuit.bus[machines.node]
        self._machine_up = self._available[machines.resource] * (bus != DEAD)
        running, island = self._machine_up > 0, circuit.island[bus]
        self.leads = running & machines.is_slack
        led = np.zeros(circuit.islands, bool)
        led[DEAD] = led[island[self.leads]] = True
        if not led.all():
            size = np.append(self.dc.capacity_mw * self.grid.sources.forms_grid, 0.0)[machines.source]
            size = np.where(machines.source == NONE, 1e-12 * (machines.resource != NONE), size)
            for number in np.flatnonzero(~led):
                self.leads[np.argmax(np.where(running & (island == number), size, -1))] = True
        self.is_reference = np.zeros(self.buses, bool)
        self.is_reference[DEAD] = self.is_reference[bus[self.leads]] = True
        self.balancing_source = np.full(self.buses, NONE)
        self.balancing_source[bus[self.leads]] = machines.source[self.leads]

    def _q_range(self, moving: Bools) -> tuple[Floats, Floats]:
        """Return the lowest and highest Mvar by bus, if only the `moving` machines use their reactive range."""
        machines, up = self.model.machines, self._machine_up
        moving = moving & (up > 0)
        low, high = (
            np.bincount(self._machine_bus, up * np.where(moving, limit, machines.q_mvar), self.buses).astype(
                float
            )
            for limit in (machines.min_q_mvar, machines.max_q_mvar)
        )
        low[DEAD], high[DEAD] = -np.inf, np.inf
        return low, high

    def _duty(self, hour: int) -> Duty:
        """Return the bounds of the controls, the fixed injections and the voltage set-points in this hour."""
        model, grid, bus = self.model, self.grid, self.circuit.bus
        machines, fixed, links = model.machines, model.fixed, grid.links
        holding = self.leads | (machines.holds_voltage & (self._machine_up > 0))
        holds_voltage, vm_pu = np.zeros(self.buses, bool), np.ones(self.buses)
        holds_voltage[DEAD] = holds_voltage[self._machine_bus[holding]] = True
        vm_pu[self._machine_bus[holding][::-1]] = machines.vm_pu[holding][::-1]  # the first at a bus decides
        self.min_q, self.max_q = self._q_range(holding | machines.is_adjustable)
        self._holding = holding

        triple = np.zeros((self.buses, 3), complex)
        if len(fixed.node):
            size = self._available[fixed.resource] * grid.series[hour, fixed.series]
            np.add.at(triple, bus[fixed.node], size[:, None] * fixed.triple)
        live = bus[grid.sources.node] != DEAD
        source_up = self._available[grid.first_source : grid.first_link] * live
        capacity_mw = np.minimum(grid.sources.capacity_mw, AMPLE_MW) * grid.series[hour, grid.sources.series]
        both_ways = np.minimum([links.forward_mw, links.backward_mw], AMPLE_MW) * self._link_up
        most = np.concatenate([capacity_mw * source_up, self.connected_mw, *both_ways])
        least = np.zeros(len(most))
        least[: len(live)] = model.schedule.least_mw * source_up
        least[self.demands] = self.connected_mw * grid.demands.is_loss
        return Duty(least, most, self._tap_moves(), triple, holds_voltage, vm_pu, *self._q_range(holding))

    def _tap_moves(self) -> Bools:
        """Return a mask of the regulators whose transformer conducts and whose tap is not locked."""
        regulator = self.model.wiring.regulator
        moves = np.zeros(len(self.model.regulators.node), bool)
        if len(moves):
            tapped = np.flatnonzero(regulator != NONE)
            moves[regulator[tapped[self.circuit.share[tapped] > 0]]] = True
            moves[regulator[tapped[self._available[self.grid.first_tap + tapped] == 0]]] = False
        return moves

    def adjustable_buses(self) -> Bools:
        """Return a mask of the buses where a correction may move the voltage set-point, or the reactive power."""
        machines, bus = self.model.machines, self._machine_bus
        adjustable = np.zeros(self.buses, bool)
        adjustable[bus[(machines.is_adjustable | self._holding) & (self._machine_up > 0)]] = True
        adjustable[bus[self._holding & ~machines.is_adjustable & machines.holds_voltage]] = False
        return adjustable

    def _plan(self, output_mw: Floats, served_mw: Floats, sent_mw: Floats) -> Floats:
        """Return the vector of active power controls, clipped to their bounds."""
        plan = np.concatenate([output_mw, served_mw, sent_mw, -sent_mw])
        return np.minimum(np.maximum(plan, self.duty.least), self.duty.most)

    def as_scheduled(self, links_too: bool = True) -> Flow | None:
        """Return the power flow of the net's dispatch scaled to the hour's load, or None if it diverges. It serves
        all demand that sources can cover. Unless `links_too`, links follow the DC solution."""
        schedule = self.model.schedule
        level = self.wanted_mw.sum() / schedule.demand_mw
        output_mw = schedule.output_mw * np.where(schedule.follows_load, level, 1.0)
        sent_mw = np.where(np.isfinite(schedule.sent_mw) & links_too, schedule.sent_mw, self.dc.sent_mw)
        return self._settled(self.duty, self._plan(output_mw, self.connected_mw, sent_mw))

    def relieved(self, part: float) -> Flow | None:
        """Return the power flow with the DC solution's powers times `part` and no reactive limits; None if it diverges.

        It is a starting point for correcting a state whose voltage has collapsed.
        """
        duty, dc = self.duty, self.dc
        served_mw = self.wanted_mw - dc.lost_mw
        unlimited = duty._replace(
            min_q=np.where(duty.holds_voltage, -np.inf, duty.min_q),
            max_q=np.where(duty.holds_voltage, np.inf, duty.max_q),
        )
        return self._settled(unlimited, self._plan(part * dc.output_mw, part * served_mw, part * dc.sent_mw))

    def _settled(self, duty: Duty, plan: Floats) -> Flow | None:
        """Return the power flow of a dispatch once the automatic controls have acted, or None if it diverges."""
        model = self.model
        flow = empty_flow(self.circuit, plan, model.regulators.home, self.is_reference)
        flow.va[self._machine_bus[self.leads]] = model.machines.va_rad[self.leads]
        if not settle(model.wiring, model.regulators, model.controls, self.circuit, duty, flow):
            return None
        if np.count_nonzero(flow.is_reference) > self.circuit.islands:
            self._keep_one_reference(flow)
        return flow

    def _keep_one_reference(self, flow: Flow) -> None:
        """Leave one reference bus in each island of `flow`. Further slacks keep their output, as dispatched sources."""
        references = np.flatnonzero(flow.is_reference)
        self._book_lacking(flow)
        flow.is_reference[:] = False
        flow.is_reference[references[np.unique(self.circuit.island[references], return_index=True)[1]]] = True

    def _book_lacking(self, flow: Flow) -> None:
        """Add each reference bus's mismatch to its source's output, as far as the source can give it."""
        buses = np.flatnonzero(flow.is_reference & (self.balancing_source != NONE))
        source = self.balancing_source[buses]
        before = flow.power[source]
        flow.power[source] = np.clip(
            before + flow.lacking[buses].real, self.duty.least[source], self.duty.most[source]
        )
        flow.lacking[buses] -= flow.power[source] - before

    def solve_again(self, flow: Flow) -> bool:
        """Solve the power flow after its controls were moved, with nothing automatic. Return whether it converged."""
        assemble(self.model.wiring, self.circuit, flow.taps, flow.branch_admittance, flow.matrix)
        inject(self.model.controls, self.circuit, self.duty.fixed, flow)
        if not newton(self.circuit, flow):
            return False
        self._book_lacking(flow)
        return True

    def shed_mw(self, flow: Flow) -> Floats:
        """Return the connected MW of each demand that an operating point does not serve."""
        return self.connected_mw - flow.power[self.demands]
