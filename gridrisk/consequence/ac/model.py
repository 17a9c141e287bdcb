"""The data that AC flow needs beyond the `Grid`, as plain arrays.

Powers are in MW and Mvar, voltages in per unit, and admittances in MVA at 1 pu. The nodes and branches
are the grid's, followed by the inner ones of extended wards. A *triple* is a complex power that is
injected, split into the parts that go with the voltage to the powers 0, 1 and 2.
"""

from dataclasses import dataclass
from typing import NamedTuple

from gridrisk.core.arrays import Bools, Complexes, Floats, Ints

NONE = -1  # in place of a resource, node, control or regulator
AMPLE_MW = 1e7  # stands in for "unlimited"


class Wiring(NamedTuple):
    """The branches of the AC model. Admittances come in fours: from-from, from-to, to-from, to-to."""

    position: Ints  # by node, in the order of elimination
    from_node: Ints
    to_node: Ints
    admittance: Complexes
    fuses: Bools  # the branch has no impedance, so it fuses its nodes into one bus
    stiffness: (
        Floats  # 1 / |impedance|, signed as the reactance; with `shift_rad`, it gives the starting angles
    )
    shift_rad: Floats
    stub_node: Ints  # the end from which an open tie stays charged
    stub_admittance: Complexes
    regulator: Ints
    tap_row: Ints
    tap_admittance: Complexes  # by `tap_row` and tap position


class Regulators(NamedTuple):
    """Tap changers that regulate. Positions count from tap_min."""

    node: Ints
    lower_pu: Floats
    upper_pu: Floats
    step_pu: Floats  # negative if a higher position lowers the voltage
    is_stepless: Bools
    last: Floats
    home: Floats  # where every state starts, and where a locked tap stays


class Controls(NamedTuple):
    """Active powers: outputs, demands served, then what links send forward and backward.

    A *term* is what one MW of a control injects at a node. The first terms go with the controls, one
    each. An island's deficit is made up by the groups of `raising` in turn, a surplus by `lowering`.
    """

    term_control: Ints
    term_node: Ints
    term_triple: Complexes
    raising: Ints
    raising_start: Ints
    lowering: Ints
    lowering_start: Ints


@dataclass(frozen=True)
class Schedule:
    """The net's own dispatch, which was made for `demand_mw`."""

    demand_mw: float
    output_mw: Floats  # infinite for a source that gives all that it has
    follows_load: Bools
    least_mw: Floats
    sent_mw: Floats  # by link; NaN where the DC solution decides


@dataclass(frozen=True)
class FixedPowers:
    """The injections that no control moves, such as shunts. Each scales with its series and its availability."""

    node: Ints
    resource: Ints
    series: Ints
    triple: Complexes


@dataclass(frozen=True)
class Machines:
    """The units that can hold a voltage or an island's angle: generators, external grids, converters."""

    node: Ints
    resource: Ints
    source: Ints
    vm_pu: Floats
    va_rad: Floats
    q_mvar: Floats  # while it holds no voltage
    min_q_mvar: Floats
    max_q_mvar: Floats
    is_slack: Bools
    holds_voltage: Bools
    is_adjustable: Bools  # a correction may move its voltage or reactive power


@dataclass(frozen=True)
class AcModel:
    """The compiled data of a grid's AC power flow, with its voltage limits."""

    wiring: Wiring
    regulators: Regulators
    controls: Controls
    schedule: Schedule
    fixed: FixedPowers
    machines: Machines
    grid_node: Ints  # by node: itself, or the bus of its extended ward
    min_vm_pu: Floats
    max_vm_pu: Floats
    rated_pu: Floats  # by end and branch: the voltage at which the rating holds; 0 at an end without one
