"""The conversion of a pandapower net and its AC power flow to a `DynamicModel`."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from gridrisk.core.arrays import Complexes
from gridrisk.core.errors import InputError, Problem, some_of
from gridrisk.core.notes import Code, Note
from gridrisk.core.profiles import Profiles
from gridrisk.files.quiet import quiet_pandapower
from gridrisk.grid.flow_options import flow_options
from gridrisk.grid.model import Grid
from gridrisk.grid.net_tables import NetTables
from gridrisk.grid.parameters import WINDINGS
from gridrisk.grid.zones import Zones
from gridrisk.transient.dynamics.levels import Level, net_at
from gridrisk.transient.dynamics.machines import compile_machines, output_mva
from gridrisk.transient.dynamics.model import Circuit, DynamicModel, OperatingPoint, Switched
from gridrisk.transient.dynamics.reduction import Reduction, Topology, branch_admittances
from gridrisk.transient.machine_table import MachineTable

# The part of all machines' output by which the model may miss the power flow: rounding against a wrong model. Chosen
# by judgement.
_MISMATCH = 1e-4
# A unit above this times its limit is reported, which leaves room for losses. Chosen by judgement.
_OVERLOAD = 1.1


def _solve(net: Any, case: str, remedy: str) -> Any:
    """Return the net with its AC power flow solved from one of three starts, or raise."""
    import pandapower as pp

    for options in ({}, {"init": "dc", "max_iteration": 50}, {"init": "flat", "max_iteration": 50}):
        try:
            with quiet_pandapower():
                pp.runpp(net, calculate_voltage_angles=True, numba=False, lightsim2grid=False, **options)
            return net
        except pp.LoadflowNotConverged:
            cause = "does not converge"
        except (UserWarning, ValueError, FloatingPointError, NotImplementedError) as error:
            cause = f"cannot be computed ({str(error).strip()})"
    raise InputError(
        Problem(f"the AC power flow of {case} {cause}, so no fault can start from it", remedy, "net")
    )


def device_ends(zones: Zones, device: int) -> list[tuple[int, int]]:
    """Return the branch ends that a device opens, as (branch, 0 or 1)."""
    branch, node = int(zones.devices.branch[device]), zones.devices.sections[device, 1]
    branches = zones.grid.branches
    if branches.table[branch] == "switch":
        return [(branch, 0), (branch, 1)]
    return [(branch, int(branches.from_node[branch] != node))]


class Dynamics:
    """A net with its power flows solved at each load level, from which `model` makes the `DynamicModel`."""

    def __init__(
        self, net: Any, zones: Zones, profiles: Profiles | None, table: MachineTable, levels: list[Level]
    ) -> None:
        if not 0 < net.f_hz < np.inf:
            raise InputError(Problem(f"f_hz is {net.f_hz}", "Give the frequency, as 50 or 60", "net"))
        self._net, self._grid, self._profiles = net, zones.grid, profiles
        self._levels = levels
        remedy = "Mend the net until pandapower.runpp solves it; pandapower.diagnostic may find the cause"
        solved = _solve(copy.deepcopy(net), "the base case", remedy)
        self._today = [self._solved_at(level, 1.0) for level in levels]
        compiled = compile_machines(solved, [net for net, _ in self._today], table)
        self._machines, self._elements = compiled.machines, compiled.elements
        self._circuit = _circuit(solved, zones)
        self._intact = Topology(self._circuit, self._machines, Switched())
        self.warnings, self.assumptions = list(compiled.warnings), list(compiled.assumptions)
        unfed = solved.res_bus.index[solved.res_bus["vm_pu"].isna() & solved.bus["in_service"]]
        if len(unfed):
            self.warnings.append(
                Note(
                    Code.OPERATING_POINT,
                    f"bus {some_of(unfed)}: no slack feeds it, so it and its machines are left out.",
                )
            )
        if np.bincount(self._intact.island).max() < 2:
            self.warnings.append(
                Note(
                    Code.MACHINE_DATA,
                    "No machine has another, or an infinite bus, in its island to lose step with.",
                )
            )

    def model(self, growth: float = 1.0) -> DynamicModel:
        """Return the dynamic model with all demand times `growth`, or raise if a load level has no steady state."""
        solved = self._today if growth == 1 else [self._solved_at(level, growth) for level in self._levels]
        points = []
        for level, (net, load_factor) in zip(self._levels, solved, strict=True):
            points.append(OperatingPoint(level.probability, load_factor, *self._emf_and_shunt(net)))
            self._check(points[-1], net, _level_name(load_factor))
        return DynamicModel(self._circuit, self._machines, tuple(points))

    def _solved_at(self, level: Level, growth: float) -> tuple[Any, float]:
        """Return the solved net at a load level, and its demand over that of the net as given."""
        grown = replace(level, factor=level.factor * growth)
        net, load_factor = net_at(self._net, self._grid, self._profiles, grown)
        remedy = "Give the net voltage support for that level, or choose load_factors under [stability]"
        return _solve(net, _level_name(load_factor), remedy), load_factor

    def _emf_and_shunt(self, solved: Any) -> tuple[Complexes, Complexes]:
        """Return the machines' internal voltages, and each node's shunt admittance, which stands for all else there."""
        machines, circuit = self._machines, self._circuit
        voltage, output = _voltages(solved, self._grid), output_mva(solved, self._elements)
        emf = voltage[machines.node] + np.conj(output / voltage[machines.node]) / machines.admittance
        taken = np.zeros(circuit.nodes, complex)
        taken[: len(solved.bus)] = np.nan_to_num(
            (solved.res_bus["p_mw"] + 1j * solved.res_bus["q_mvar"]).loc[solved.bus.index].to_numpy()
        )
        # What res_bus leaves out, as converters, shows in the balance of each group of joined nodes.
        balance, at_ends = taken.copy(), voltage[circuit.ends]
        currents = np.einsum("bij,bj->bi", branch_admittances(circuit, circuit.closed), at_ends)
        np.add.at(balance, circuit.ends, at_ends * currents.conj())
        first = np.unique(self._intact.group, return_index=True)[1]
        np.subtract.at(taken, first[self._intact.group], balance)
        np.add.at(taken, machines.node, output)
        taken /= np.where(voltage == 0, np.inf, np.abs(voltage) ** 2)
        return emf, taken.conj()

    def _check(self, point: OperatingPoint, solved: Any, case: str) -> None:
        """Raise unless the model reproduces the power flow and is small-signal stable. Warn of overloaded units."""
        machines, names = self._machines, np.array(self._machines.names)
        reduced = Reduction(self._intact, machines, point).admittance
        power = point.emf[:, None] * np.conj(reduced * point.emf)
        output = output_mva(solved, self._elements)
        off = np.abs(power.sum(axis=1).real - output.real) > _MISMATCH * (1 + np.abs(output).sum())
        if np.any(off := off & (machines.acceleration > 0)):
            found = f"at {case}, the dynamic model does not reproduce the power flow of {some_of(names[off])}"
            raise InputError(Problem(found, "Replace unusual series elements by impedances", "net"))
        coupling = power.imag - np.diag(np.diag(power.imag))
        stiffness = machines.acceleration[:, None] * (coupling - np.diag(coupling.sum(axis=1)))
        values, shapes = np.linalg.eig(stiffness)
        if values.real.min() < -1e-3:
            shape = np.abs(shapes[:, np.argmin(values.real)])
            found = (
                f"at {case}, {some_of(names[shape > shape.max() / 2])} cannot hold step even without a fault"
            )
            raise InputError(
                Problem(found, "Check that xd_transient_pu is per unit on sn_mva, and the dispatch")
            )
        tables = NetTables(solved)
        for table in ("gen", "ext_grid"):
            limit_mw = tables.numbers(table, "max_p_mw", np.inf)
            over = solved[table].index[solved[f"res_{table}"]["p_mw"].to_numpy() > _OVERLOAD * limit_mw + 1]
            warning = Note(
                Code.OPERATING_POINT,
                f"{table} {some_of(over)}: well above max_p_mw at some load levels, where it balances the net.",
            )
            if len(over) and warning not in self.warnings:
                self.warnings.append(warning)


def _level_name(load_factor: float) -> str:
    return f"the load level {load_factor:.3g} (times the net's demand)"


def _voltages(solved: Any, grid: Grid) -> Complexes:
    """Return each node's complex voltage in pu, which is zero where it is dead and at DC buses."""
    buses, stars = solved.res_bus.loc[solved.bus.index], solved.res_trafo3w.reindex(solved.trafo3w.index)
    size = np.concatenate([buses["vm_pu"], stars["vm_internal_pu"]]).astype(float)
    angle = np.concatenate([buses["va_degree"], stars["va_internal_degree"]]).astype(float)
    voltage = np.nan_to_num(size * np.exp(1j * np.radians(angle)))
    return np.pad(voltage, (0, len(grid.nodes) - len(voltage)))


def _circuit(solved: Any, zones: Zones) -> Circuit:
    """Return the branches' admittances and switch states, from a solved net."""
    from pandapower.pypower.idx_brch import BR_R, BR_STATUS, BR_X, SHIFT, TAP
    from pandapower.pypower.makeYbus import branch_vectors

    grid, branches = zones.grid, zones.grid.branches
    is_joint = (branches.table == "switch") & np.isinf(branches.susceptance_mw)
    series = np.ones(len(branches), complex)
    ratio = series.copy()
    resistive = (branches.table == "switch") & ~is_joint
    series[resistive] = (flow_options(solved).switch_rx_ratio + 1j) / branches.susceptance_mw[resistive]
    if np.any(controlled := branches.table == "tcsc"):
        x_ohm = solved.res_tcsc["x_ohm"].loc[branches.index[controlled]].to_numpy()
        series[controlled] = 1j * x_ohm / grid.nodes.vn_kv[branches.from_node[controlled]] ** 2
    admittance = (~is_joint / series)[:, None, None] * np.array([[1, -1], [-1, 1]])
    for table in ("line", "trafo", "trafo3w", "impedance"):
        if not len(rows := np.flatnonzero(branches.table == table)):
            continue
        position = solved[table].index.get_indexer(branches.index[rows])
        if table == "trafo3w":
            winding = [WINDINGS.index(branches.from_side[row] or branches.to_side[row]) for row in rows]
            position = position + len(solved.trafo3w) * np.array(winding)
        data = solved._ppc["branch"][solved._pd2ppc_lookups["branch"][table][0] + position].real
        data[:, BR_STATUS] = 1
        to_to, from_from, from_to, to_from = branch_vectors(data, len(data))
        admittance[rows] = solved.sn_mva * np.stack([from_from, from_to, to_from, to_to], 1).reshape(-1, 2, 2)
        series[rows] = (data[:, BR_R] + 1j * data[:, BR_X]) / solved.sn_mva
        ratio[rows] = np.where(data[:, TAP] == 0, 1, data[:, TAP]) * np.exp(1j * np.radians(data[:, SHIFT]))
    closed = np.ones((len(branches), 2), bool)
    for device, is_closed in enumerate(zones.devices.closed):
        for end in device_ends(zones, device):
            closed[end] = is_closed
    ends = np.column_stack([branches.from_node, branches.to_node])
    return Circuit(len(grid.nodes), ends, closed, admittance, ratio, series, is_joint)
