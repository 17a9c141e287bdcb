"""The findings of one state's AC check, and their wording."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridrisk.consequence.ac.circuit import DEAD
from gridrisk.consequence.ac.newton import Flow
from gridrisk.consequence.ac.operating_limits import TOLERANCE, Limits
from gridrisk.consequence.ac.state import State
from gridrisk.core.arrays import Bools, Floats
from gridrisk.core.errors import some_of

_MAX_NAMED = 4  # violations named for each kind: detail against length. Chosen by judgement.


class Violation(NamedTuple):
    """A voltage, reactive power or loading that is beyond its limit at one element."""

    kind: str
    element: str
    index: int  # type: ignore[assignment]
    value: float  # pu, Mvar, or part of the rating
    limit: float

    def __str__(self) -> str:
        if self.kind == "overload":
            return f"{self.element}:{self.index} at {100 * self.value:.1f} % of its rating"
        value = f"{self.value:.4g} Mvar" if self.kind == "reactive_limit" else f"{self.value:.4f} pu"
        return f"{self.element}:{self.index} at {value} (limit {self.limit:.4g})"


def violations_of(state: State, limits: Limits, values: Floats) -> list[Violation]:
    """Return the violations among these values. Each bus is held to its own limits, also where it is joined to
    others."""
    grid, model, nodes = state.grid, state.model, len(state.grid.nodes)
    bus = state.circuit.bus[:nodes]
    vm = np.where(bus == DEAD, np.nan, values[bus])
    q = values[limits.reactive][bus] * limits.island_mw[bus]
    allowed_q = np.clip(q, state.min_q[bus], state.max_q[bus])
    has_machine = np.bincount(model.machines.node, minlength=nodes)[:nodes] > 0
    at_nodes = (
        ("undervoltage", vm < model.min_vm_pu[:nodes] - TOLERANCE, vm, model.min_vm_pu),
        ("overvoltage", vm > model.max_vm_pu[:nodes] + TOLERANCE, vm, model.max_vm_pu),
        (
            "reactive_limit",
            has_machine & (np.abs(q - allowed_q) > TOLERANCE * limits.island_mw[bus]),
            q,
            allowed_q,
        ),
    )
    found = [
        Violation(kind, str(grid.nodes.table[n]), int(grid.nodes.index[n]), value[n], limit[n])
        for kind, wrong, value, limit in at_nodes
        for n in np.flatnonzero(wrong)
    ]
    loading = values[limits.loading].reshape(2, -1).max(axis=0)
    return found + [
        Violation("overload", str(grid.branches.table[b]), int(grid.branches.index[b]), loading[b], 1.0)
        for b in np.flatnonzero(loading > 1 + TOLERANCE)
    ]


def in_words(violations: list[Violation]) -> list[str]:
    """Return a phrase for each kind of violation, which names the worst first."""
    worst_first = sorted(violations, key=lambda found: -abs(found.value - found.limit))
    return [
        f"{kind.replace('_', ' ')}: {some_of((v for v in worst_first if v.kind == kind), _MAX_NAMED)}"
        for kind in dict.fromkeys(found.kind for found in violations)
    ]


@dataclass(frozen=True)
class AcOutcome:
    """The result of one state's AC check. `found` is the state before any correction, and `final` after. Either is
    None without a solution."""

    state: State
    found: Flow | None
    final: Flow | None
    lost_mw: Floats  # by demand
    violations: list[Violation]
    remaining: list[Violation]
    shed_for_limits_mw: float = 0.0

    @property
    def converged(self) -> bool:
        """Whether a solution was found, if only with less load. If not, all load counts as lost."""
        return self.final is not None

    def _by_node(self, flow: Flow | None) -> Floats:
        """Return each node's voltage at an operating point, in pu; NaN where it has none."""
        bus = self.state.circuit.bus[: len(self.state.grid.nodes)]
        has_voltage = (bus != DEAD) & (self.state.grid.nodes.table != "bus_dc")
        return np.where(has_voltage, np.nan if flow is None else flow.vm[bus], np.nan)

    @property
    def vm_pu(self) -> Floats:
        """The voltage of each node after correction, in pu. NaN where there is no voltage."""
        return self._by_node(self.final)

    @property
    def found_vm_pu(self) -> Floats:
        """The voltage of each node before correction, in pu."""
        return self._by_node(self.found)

    @property
    def system_kinds(self) -> list[str]:
        """The flags of `SYSTEM_KINDS` that hold for this state."""
        holds = {
            "any_violation": bool(self.violations) or self.found is None,
            "not_converged": self.found is None,
            "shed_for_limits": self.shed_for_limits_mw > 0,
            "not_correctable": bool(self.remaining),
            "unsolved": self.final is None,
        }
        return [kind for kind, is_so in holds.items() if is_so]

    @cached_property
    def findings(self) -> list[str]:
        """Sentences on the violations, their correction, and what remains."""
        said = [f"Found {phrase}." for phrase in in_words(self.violations)]
        if self.found is None:
            said.append("The AC power flow does not converge at this load: the voltage collapses.")
        if self.final is None:
            return [*said, "No corrected state was found, so all load counts as lost."]
        shed_mw = self.state.shed_mw(self.final).sum() - self.shed_for_limits_mw
        if shed_mw > TOLERANCE * self.state.connected_mw.sum():
            said.append(f"Sources and links are {shed_mw:,.4g} MW short of load and losses.")
        if (self.violations or self.found is None) and (actions := self._actions(self.final)):
            said.append(f"{'Relieved' if self.remaining else 'Corrected'} by {', '.join(actions)}.")
        return said + [f"Nothing corrects the {phrase}." for phrase in in_words(self.remaining)]

    def _actions(self, final: Flow) -> list[str]:
        """Return a phrase for each kind of corrective action that was taken."""
        state, found, actions = self.state, self.found, []
        if found is not None:
            sources, small = len(state.grid.sources), 1e-3 * state.connected_mw.sum()
            change = final.power - found.power
            moved_mw = min(np.clip(sign * change[:sources], 0, None).sum() for sign in (1, -1))
            reactive = np.where(found.holds_voltage, final.vm - found.vm, final.q - found.q)
            done: dict[str, Bools | np.bool_] = {
                f"redispatching {moved_mw:,.4g} MW": moved_mw > small,
                "changing the power of DC links": np.abs(change[state.demands.stop :]) > small,
                "moving voltage set-points or reactive power": np.abs(reactive) > 1e-6,
                "moving taps": np.abs(final.taps - found.taps) > 1e-6,
            }
            actions = [action for action, where in done.items() if np.any(where)]
        if self.shed_for_limits_mw:
            actions.append(f"shedding {self.shed_for_limits_mw:,.4g} MW")
        return actions
