"""The swing equations, integrated by the leapfrog rule. Each stage ends exactly at its switching time."""

import math
from typing import NamedTuple

import numpy as np

from gridrisk.core.arrays import Bools, Complexes, Floats, Ints
from gridrisk.core.compiled import reordering_kernel

TRIPPED = -1  # the island of a machine that is off the grid
STABLE, UNSTABLE, UNSTABLE_AFTER_CALM = range(3)
# A trial is calm if no swing was wider than this, and each machine has reversed so often. Looser values stop sooner,
# and leave more late instability for the audited trials to find. Chosen by judgement.
_CALM_RAD = math.radians(60)
_CALM_TURNS = 2
# A fault at a branch's end is this part along it, so that it does not earth an infinite bus.
_OFF_THE_END = 1e-4


class Network(NamedTuple):
    """The reduced network in MW: entry [j, i] is the admittance Y[i, j] times both machines' internal voltages."""

    conductance_mw: Floats
    susceptance_mw: Floats
    island: Ints


class Fault(NamedTuple):
    """The terms from which a fault anywhere on one branch is built. Rows are the branch's two ends, behind its ideal
    transformer; columns are machines."""

    voltage: Complexes  # that each machine sets up there
    current: Complexes  # that each machine takes of a current drawn there
    impedance: Complexes  # between the ends
    series_impedance: complex
    from_closed: bool
    to_closed: bool


class Rotors(NamedTuple):
    """The machines' state before the fault, their inertia and damping, and the settings of the integration."""

    angle_rad: Floats  # before the fault
    power_mw: Floats
    acceleration: Floats
    damping_per_s: Floats
    step_s: float
    simulated_s: float
    limit_rad: float


class FaultSequence(NamedTuple):
    """The networks with the fault on, after the first breakers have opened, and after the last."""

    faulted: Network
    fault: Fault
    half_cleared: Network
    half_cleared_fault: Fault
    cleared: Network


class Trials(NamedTuple):
    """The place, type and clearing times of each simulated fault. `severity` is Z1 / (Z1 + the fault's equivalent
    shunt). `backup_s` is the time added by stuck breakers."""

    fraction: Floats
    severity: Floats
    clearing_s: Floats
    backup_s: Floats
    may_stop_when_calm: Bools


@reordering_kernel
def _apply(network: Network, fault: Fault, fraction: float, severity: float, out: Floats) -> None:
    """Fill in `out` with the conductances and susceptances of the network with the fault on."""
    x = min(max(fraction, _OFF_THE_END), 1 - _OFF_THE_END)
    if fault.from_closed and fault.to_closed:
        a, b, own = 1 - x, x, x * (1 - x)
    elif fault.from_closed:
        a, b, own = 1.0, 0.0, x
    else:
        a, b, own = 0.0, 1.0, 1 - x
    z = fault.impedance
    thevenin = a * a * z[0, 0] + a * b * (z[0, 1] + z[1, 0]) + b * b * z[1, 1] + own * fault.series_impedance
    scale = severity / thevenin if fault.from_closed or fault.to_closed else 0j
    for j in range(len(network.island)):
        drawn = scale * (a * fault.voltage[0, j] + b * fault.voltage[1, j])
        for i in range(len(network.island)):
            added = drawn * (a * fault.current[0, i] + b * fault.current[1, i])
            out[0, j, i] = network.conductance_mw[j, i] + added.real
            out[1, j, i] = network.susceptance_mw[j, i] + added.imag


@reordering_kernel
def _accelerate(rotors: Rotors, g: Floats, b: Floats, moved: Floats, work: Floats, out: Floats) -> None:
    """Fill in `out` with each rotor's acceleration in rad/s², before damping."""
    count = len(moved)
    for i in range(count):
        angle = rotors.angle_rad[i] + moved[i]
        work[0, i], work[1, i], work[2, i], work[3, i] = math.cos(angle), math.sin(angle), 0.0, 0.0
    for j in range(count):
        cosine, sine = work[0, j], work[1, j]
        for i in range(count):
            work[2, i] += g[j, i] * cosine - b[j, i] * sine
            work[3, i] += g[j, i] * sine + b[j, i] * cosine
    for i in range(count):
        electrical_mw = work[0, i] * work[2, i] + work[1, i] * work[3, i]
        out[i] = rotors.acceleration[i] * (rotors.power_mw[i] - electrical_mw)


@reordering_kernel
def _widest_swing(island: Ints, moved: Floats, work: Floats) -> float:
    """Return the widest angle in radians by which two machines of one island have moved apart."""
    for i in range(len(island)):
        work[0, i], work[1, i] = 1e30, -1e30
    widest = 0.0
    for i in range(len(island)):
        k = island[i]
        if k != TRIPPED:
            work[0, k], work[1, k] = min(work[0, k], moved[i]), max(work[1, k], moved[i])
            widest = max(widest, work[1, k] - work[0, k])
    return widest


@reordering_kernel
def _all_swung_back(rotors: Rotors, island: Ints, speed: Floats, turns: Floats, work: Floats) -> bool:
    """Count in `turns` each machine's reversals against its centre of inertia, and return if all have _CALM_TURNS."""
    for i in range(len(island)):
        work[0, i], work[1, i], work[2, i] = 0.0, 0.0, 0.0
    for i in range(len(island)):
        k = island[i]
        if k != TRIPPED:
            inertia = 1 / max(rotors.acceleration[i], 1e-12)
            work[0, k] += inertia * speed[i]
            work[1, k] += inertia
            work[2, k] += 1
    done = True
    for i in range(len(island)):
        k = island[i]
        if k != TRIPPED and work[2, k] > 1 and rotors.acceleration[i] > 0:
            relative = speed[i] - work[0, k] / work[1, k]
            turns[0, i] += relative * turns[1, i] < 0
            turns[1, i] = relative
            done &= turns[0, i] >= _CALM_TURNS
    return done


@reordering_kernel
def simulate(rotors: Rotors, course: FaultSequence, trials: Trials, trace: Floats) -> Ints:
    """Return the verdict on each trial. As far as it has rows, `trace` gets the time and the angles moved.

    A trial is calm once every machine has swung out and back, and no swing was wide.
    """
    count = len(rotors.angle_rad)
    verdicts = np.full(len(trials.fraction), STABLE)
    faulted, work, turns = np.empty((2, count, count)), np.empty((4, count)), np.empty((2, count))
    moved, speed, pull = np.empty(count), np.empty(count), np.empty(count)
    for trial in range(len(verdicts)):
        moved[:], speed[:], turns[:] = 0.0, 0.0, 0.0
        time_s, steps_done, widest, calm = 0.0, 0, 0.0, False
        for stage in range(3):
            span_s = (trials.clearing_s[trial], trials.backup_s[trial], rotors.simulated_s)[stage]
            if span_s == 0 or verdicts[trial] != STABLE:
                continue
            network = (course.faulted, course.half_cleared, course.cleared)[stage]
            g, b, island = network
            if stage < 2:
                fault = (course.fault, course.half_cleared_fault)[stage]
                _apply(network, fault, trials.fraction[trial], trials.severity[trial], faulted)
                g, b = faulted[0], faulted[1]
            steps = math.ceil(span_s / rotors.step_s)
            half_s = span_s / steps / 2
            _accelerate(rotors, g, b, moved, work, pull)
            for _ in range(steps):
                for i in range(count):
                    speed[i] = (speed[i] + half_s * pull[i]) / (1 + half_s * rotors.damping_per_s[i])
                    moved[i] += 2 * half_s * speed[i]
                _accelerate(rotors, g, b, moved, work, pull)
                for i in range(count):
                    speed[i] += half_s * (pull[i] - rotors.damping_per_s[i] * speed[i])
                time_s += 2 * half_s
                if steps_done < len(trace):
                    trace[steps_done, 0] = time_s
                    for i in range(count):
                        trace[steps_done, 1 + i] = moved[i]
                steps_done += 1
                widest = max(widest, _widest_swing(island, moved, work))
                if widest > rotors.limit_rad:
                    verdicts[trial] = UNSTABLE_AFTER_CALM if calm else UNSTABLE
                    break
                if stage == 2 and not calm and widest < _CALM_RAD and steps_done % 4 == 0:
                    calm = _all_swung_back(rotors, island, speed, turns, work)
                    if calm and trials.may_stop_when_calm[trial]:
                        break
    return verdicts
