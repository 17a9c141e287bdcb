"""Verdicts, critical clearing times and swing curves, with the reduced matrices kept for reuse."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridrisk.core.arrays import Floats, Ints
from gridrisk.settings.stability import StabilitySettings
from gridrisk.transient.dynamics.model import Disturbance, DynamicModel, Spot, Switched
from gridrisk.transient.dynamics.reduction import Reduction, Topology
from gridrisk.transient.dynamics.swing import STABLE, Fault, FaultSequence, Network, Rotors, Trials, simulate

_INTACT = Switched()
# Shorter time steps are more exact, and slower. Chosen by judgement.
_LONGEST_STEP_S = 0.01
_RAD_PER_STEP = 0.2  # of the fastest swing that the network could have
_CACHE_BYTES = 2**27  # for each cache: memory against repeated reductions. Chosen by judgement.
_FACTOR_BYTES = 2**17  # SuperLU's least
# The search for a critical time: the scan's step, its trials at once, and the bisections after it. Finer steps miss
# fewer unstable times and give more digits, for more trials. Chosen by judgement.
_SCAN_STEP_S = 0.01
_SCAN_BLOCK = 8
_HALVINGS = 9


class Critical(NamedTuple):
    """The critical clearing time in s, infinite if all tried are stable; and whether a longer one is stable again."""

    time_s: float
    stable_again: bool


def severities(settings: StabilitySettings) -> Floats:
    """Return each fault type's severity, in the order of `fault_shares`. The equivalent shunts are 0, Z2 ∥ Z0, Z2
    and Z2 + Z0."""
    negative, zero = settings.negative_sequence_ratio, settings.zero_sequence_ratio
    return 1 / (1 + np.array([0, negative * zero / (negative + zero), negative, negative + zero]))


def trials_of(
    fraction: Floats | float, severity: Floats | float, clearing_s: Floats | float, backup_s: Floats | float
) -> Trials:
    """Return trials with these values, broadcast together, that run to the end however calm they are."""
    a, b, c, d = np.array(np.broadcast_arrays(np.atleast_1d(fraction), severity, clearing_s, backup_s), float)
    return Trials(a, b, c, d, np.zeros(len(a), bool))


class Simulator:
    """The time-domain simulator of one dynamic model, with caches of its reduced networks."""

    def __init__(self, model: DynamicModel, settings: StabilitySettings) -> None:
        self.model, self.settings = model, settings
        machines, nodes = len(model.machines), model.circuit.nodes
        reductions = max(4, _CACHE_BYTES // (_FACTOR_BYTES + 16 * nodes * (machines + 40)))
        matrices = max(4, _CACHE_BYTES // (2000 + 16 * machines**2))
        self.topology = lru_cache(_CACHE_BYTES // (2000 + 16 * nodes))(self._topology)
        self._reduction = lru_cache(reductions)(self._reduce)
        self._network = lru_cache(matrices)(lambda level, switched: self._reduction(level, switched).network)
        self._faulted = lru_cache(matrices)(self._with_fault)
        self.rotors = [self._rotors(level) for level in range(len(model.points))]

    def _topology(self, switched: Switched) -> Topology:
        return Topology(self.model.circuit, self.model.machines, switched)

    def _reduce(self, level: int, switched: Switched) -> Reduction:
        """Return the Kron reduction of the network after this switching, at one load level."""
        return Reduction(self.topology(switched), self.model.machines, self.model.points[level])

    def _with_fault(self, level: int, switched: Switched, spot: Spot) -> tuple[Network, Fault]:
        """Return the reduced network after this switching, and the terms that a fault at this spot adds."""
        reduction = self._reduction(level, switched)
        return reduction.network, reduction.fault(spot)

    def _rotors(self, level: int) -> Rotors:
        """Return the machines' state before a fault at one load level, and a time step that suits them."""
        machines, settings, network = self.model.machines, self.settings, self._network(level, _INTACT)
        admittance = (network.conductance_mw + 1j * network.susceptance_mw).T
        angle = np.angle(self.model.points[level].emf)
        power_mw = (np.exp(1j * angle) * np.conj(admittance @ np.exp(1j * angle))).real.copy()
        coupling_mw = np.abs(admittance - np.diag(np.diag(admittance))).sum(axis=1)
        fastest = math.sqrt(2 * np.max(machines.acceleration * coupling_mw))  # by Gershgorin's theorem
        step_s = _RAD_PER_STEP / max(fastest, _RAD_PER_STEP / _LONGEST_STEP_S)
        limit_rad = math.radians(settings.angle_limit_degrees)
        return Rotors(
            angle,
            power_mw,
            machines.acceleration,
            machines.damping_per_s,
            step_s,
            settings.simulated_s,
            limit_rad,
        )

    def _course(self, disturbance: Disturbance, level: int) -> FaultSequence:
        """Return the reduced networks for the three stages of a disturbance."""
        first = self._faulted(level, _INTACT, disturbance.spot)
        second = (
            self._faulted(level, disturbance.first_step, disturbance.spot) if disturbance.backups else first
        )
        return FaultSequence(*first, *second, self._network(level, disturbance.cleared))

    def verdicts(self, disturbance: Disturbance, level: int, trials: Trials) -> Ints:
        """Return STABLE, UNSTABLE or UNSTABLE_AFTER_CALM for each trial of a disturbance at one load level."""
        return simulate(self.rotors[level], self._course(disturbance, level), trials, np.empty((0, 0)))

    def trace(self, disturbance: Disturbance, level: int, trial: Trials) -> tuple[Floats, Floats]:
        """Return times in s, and the radians that each machine has moved by then, until well past the loss of step."""
        rotors = self.rotors[level]._replace(limit_rad=2 * self.rotors[level].limit_rad)
        span_s = trial.clearing_s[0] + trial.backup_s[0] + rotors.simulated_s
        rows = np.zeros((math.ceil(span_s / rotors.step_s) + 5, 1 + len(rotors.angle_rad)))
        simulate(rotors, self._course(disturbance, level), trial, rows[1:])
        rows = rows[: np.argmax(rows[:, 0]) + 1]
        return rows[:, 0], rows[:, 1:]

    def critical_time(self, disturbance: Disturbance, level: int, fraction: float) -> Critical:
        """Return the critical clearing time of a three-phase fault at this fraction of its branch. Times are scanned
        upwards, since a longer fault can be stable again."""
        first_s = self.settings.clearing_s if disturbance.backups else math.inf

        def unstable(times_s: Floats) -> np.ndarray:
            """Return a mask of the total clearing times at which synchronism is lost."""
            clearing_s = np.minimum(times_s, first_s)
            trials = trials_of(fraction, 1.0, clearing_s, times_s - clearing_s)
            return self.verdicts(disturbance, level, trials) != STABLE

        longest_s = self.settings.longest_clearing_s
        times_s = np.linspace(0, longest_s, math.ceil(longest_s / _SCAN_STEP_S) + 1)
        for start in range(0, len(times_s), _SCAN_BLOCK):
            if (found := unstable(times_s[start : start + _SCAN_BLOCK])).any():
                first = start + int(np.argmax(found))
                break
        else:
            return Critical(math.inf, False)
        low, high = times_s[max(first - 1, 0)], times_s[first]
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (low, middle) if unstable(np.array([middle]))[0] else (middle, high)
        return Critical(float(low + high) / 2, not unstable(times_s[first : first + _SCAN_BLOCK]).all())
