"""A network with its machines, as arrays. Nothing here needs pandapower.

Voltages are per unit and powers in MW, so admittances are in MVA and no system base is left.
"""

from dataclasses import dataclass

from gridrisk.core.arrays import Bools, Complexes, Floats, Ints


@dataclass(frozen=True)
class Circuit:
    """The passive network. Rows are those of the grid's branches. A `joint` is a switch without impedance."""

    nodes: int
    ends: Ints  # [branch, from or to]
    closed: Bools  # [branch, from or to]
    admittance: Complexes  # [branch, 2, 2]
    ratio: Complexes  # of the ideal transformer at the from end
    series_impedance: Complexes
    is_joint: Bools


@dataclass(frozen=True)
class Machines:
    """The synchronous machines in the classical model. An infinite bus is a machine that no power accelerates,
    behind next to no reactance."""

    names: tuple[str, ...]
    node: Ints
    admittance: Complexes
    acceleration: Floats  # rad/s² per MW
    damping_per_s: Floats

    def __len__(self) -> int:
        return len(self.node)


@dataclass(frozen=True)
class OperatingPoint:
    """The steady state before a fault, at one load level. `load_factor` is demand over that of the net as given.
    `emf` is by machine, in pu. `shunt` is by node: the admittance that stands for all injections but the machines'."""

    probability: float
    load_factor: float
    emf: Complexes
    shunt: Complexes


@dataclass(frozen=True)
class DynamicModel:
    """The network and its machines, with their operating `points` in the order of rising load."""

    circuit: Circuit
    machines: Machines
    points: tuple[OperatingPoint, ...]


@dataclass(frozen=True)
class Switched:
    """The result of protection: the branch ends (branch, 0 or 1) opened, and the nodes whose machines tripped."""

    opened: frozenset[tuple[int, int]] = frozenset()
    dead: frozenset[int] = frozenset()


@dataclass(frozen=True)
class Spot:
    """The location of a fault: on `branch`, evenly between two fractions of its length; or else at `node`."""

    branch: int | None = None
    span: tuple[float, float] = (0.0, 0.0)
    node: int = 0


@dataclass(frozen=True)
class Disturbance:
    """A fault and its clearing. `first_step` opens first; stuck breakers add `backups` steps until `cleared`."""

    spot: Spot
    first_step: Switched
    cleared: Switched
    backups: int = 0
