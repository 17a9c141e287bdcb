"""The network as the machines' internal voltages see it."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridrisk.core.arrays import Bools, Complexes, Ints
from gridrisk.grid.graph import components
from gridrisk.transient.dynamics.model import Circuit, Machines, OperatingPoint, Spot, Switched
from gridrisk.transient.dynamics.swing import TRIPPED, Fault, Network


def branch_admittances(circuit: Circuit, closed: Bools) -> Complexes:
    """Return each branch's 2 x 2 admittances with these ends closed. A branch that is open at one end still draws
    its charging current at the other."""
    whole = circuit.admittance
    admittance = whole * (closed[:, 0] & closed[:, 1])[:, None, None]
    for near, far in ((0, 1), (1, 0)):
        rows = closed[:, near] & ~closed[:, far] & ~circuit.is_joint
        admittance[rows, near, near] = (
            whole[rows, near, near] - whole[rows, near, far] * whole[rows, far, near] / whole[rows, far, far]
        )
    return admittance


class Topology:
    """The connectivity of the network after some switching. `group` numbers the nodes so that joined ones are one.
    `island` numbers the machines' islands."""

    def __init__(self, circuit: Circuit, machines: Machines, switched: Switched) -> None:
        self.circuit, self.closed = circuit, circuit.closed.copy()
        for end in switched.opened:
            self.closed[end] = False
        conducts = self.closed.all(axis=1)
        self.group = components(circuit.nodes, *circuit.ends[conducts & circuit.is_joint].T)
        part = components(circuit.nodes, *circuit.ends[conducts].T)
        self.running = np.array([node not in switched.dead for node in machines.node.tolist()])
        self.island = np.full(len(machines), TRIPPED)
        fed, self.island[self.running] = np.unique(part[machines.node[self.running]], return_inverse=True)
        self.live = np.isin(part, fed)


class Reduction:
    """The Kron reduction of the network to the machines' internal nodes, at one operating point."""

    def __init__(self, topology: Topology, machines: Machines, point: OperatingPoint) -> None:
        self._topology, self._emf = topology, np.abs(point.emf)
        circuit, group = topology.circuit, topology.group
        self._behind, self._at = machines.admittance * topology.running, group[machines.node]
        branches = branch_admittances(circuit, topology.closed) * topology.live[circuit.ends][:, :, None]
        ends, size = group[circuit.ends], int(group.max()) + 1
        shunt = np.where(topology.live, point.shunt, 1.0)  # earths what is dead, or the matrix is singular
        values = np.concatenate([branches.ravel(), shunt, self._behind])
        rows = np.concatenate([np.repeat(ends, 2), group, self._at])
        columns = np.concatenate([np.tile(ends, 2).ravel(), group, self._at])
        self._factors = splu(sparse.csc_array((values, (rows, columns)), (size, size)))
        self._voltage_per_emf = self._impedances(self._at) * self._behind
        self.admittance = np.diag(self._behind) - self._behind[:, None] * self._voltage_per_emf[self._at]
        scaled = self.admittance * np.outer(self._emf, self._emf)
        self.network = Network(scaled.real.T.copy(), scaled.imag.T.copy(), topology.island)

    def _impedances(self, groups: Ints) -> Complexes:
        """Return the columns of the bus impedance matrix for these groups of nodes."""
        injected = np.zeros((self._factors.shape[0], len(groups)), complex, order="F")
        injected[groups, np.arange(len(groups))] = 1
        return self._factors.solve(injected)

    def fault(self, spot: Spot) -> Fault:
        """Return what a fault anywhere on the spot's branch adds to `network`, as a term of rank one."""
        topology, circuit, branch = self._topology, self._topology.circuit, spot.branch
        if branch is None:
            nodes, closed, turns, series = np.array([spot.node] * 2), (True, False), np.ones(2), 0j
        else:
            nodes, closed = circuit.ends[branch], topology.closed[branch].tolist()
            turns, series = (
                np.array([1 / circuit.ratio[branch], 1]),
                complex(circuit.series_impedance[branch]),
            )
        groups = topology.group[nodes]
        impedances = self._impedances(groups) * turns.conj()
        return Fault(
            np.ascontiguousarray(turns[:, None] * self._voltage_per_emf[groups] * self._emf),
            np.ascontiguousarray(impedances[self._at].T * self._behind * self._emf),
            np.ascontiguousarray(turns[:, None] * impedances[groups]),
            series,
            *closed,
        )
