"""The least shedding that brings a state within its limits, by successive linear programs.

Each program moves outputs, links, voltage set-points and taps at a token cost, and sheds load at a
real one. A limit may be broken at a far higher cost still, so that there is always a solution. Each
step is followed by a power flow, and only a point that the power flow confirms is returned.
"""

from dataclasses import dataclass

import numpy as np

from gridrisk.consequence.ac.newton import Flow
from gridrisk.consequence.ac.operating_limits import TOLERANCE, Limits
from gridrisk.consequence.ac.state import State, flow_us
from gridrisk.consequence.dc.soft_limits import SoftProgram, best_step
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.work import count_work

# The limits and factors of the search, down to `_REACH_PU`, trade power flows against load that is shed needlessly.
# All were chosen by judgement. A control's "reach" is its trust region: how far one step may move it.
_MAX_STEPS = 60
_STEPS_AT_FULL_REACH = 12
_WORTHWHILE = 1e-3  # of the load that is shed: a smaller gain ends the search
_WORTHWHILE_WHILE_BROKEN = 2e-2
# The reach's growth after a step that used it all, its decay for each step, and its floor as a part of the full
# reach.
_GROWTH, _CLOSING_IN, _SHORTEST = 1.5, 0.7, 0.05
# Restarts end after so many, or when one gains less than this part of the cost.
_MAX_RESTARTS, _WORTH_RESTARTING = 4, 1e-2
_MOVE_COST = 2e-4  # of moving a control by its unit, where shedding all load costs 1 to 2
# Penalties on broken limits: high enough to outweigh shedding, and low enough to keep the program well scaled.
_LIMIT_COST, _OVERVOLTAGE_COST, _MACHINE_COST, _SHORTAGE_COST = 1e3, 3e2, 1e4, 1e6
_NEAR_PU, _NEAR_LOADING, _NEAR_Q = 0.015, 0.15, 0.03  # a limit this near to binding enters the program
# The full reach of a set-point, of reactive power as a part of the island's demand, and of a tap in steps.
_REACH_PU, _REACH_Q, _REACH_TAPS = 0.05, 0.2, 4.0


@dataclass(frozen=True)
class Corrected:
    """A corrected operating point, and the limits that it still breaks."""

    flow: Flow
    broken: Bools  # the limits that nothing could keep
    merit: tuple[bool, float]  # less is better: whether any is broken, then the cost


class Correction:
    """The search for the least shedding that keeps one state within its limits. Shedding is not brought below
    `shortage_mw`, which is shared by rule and not by its effect on losses.

    `start` has none of the demands that are `dropped`, and they stay off.
    """

    def __init__(self, state: State, limits: Limits, start: Flow, shortage_mw: float, dropped: Bools) -> None:
        self._state, self._limits, self._start, self._shortage_mw = state, limits, start, shortage_mw
        duty, holds, regulators = state.duty, start.holds_voltage, state.model.regulators
        self._least = np.concatenate([duty.least, np.where(holds, 0.5, state.min_q), 0 * regulators.last])
        self._most = np.concatenate([duty.most, np.where(holds, 1.5, state.max_q), regulators.last])
        moves = np.concatenate([np.ones(len(duty.most), bool), state.adjustable_buses(), duty.tap_moves])
        moves[state.demands] = ~dropped
        self._columns = columns = np.flatnonzero(moves & (self._most > self._least))
        power_mw = np.full(len(duty.most), limits.total_mw)
        self._unit = np.concatenate(
            [power_mw, np.where(holds, 0.1, limits.total_mw), 0.1 / np.abs(regulators.step_pu)]
        )[columns]
        reach = np.where(holds, _REACH_PU, _REACH_Q * limits.island_mw)
        widest_mw = np.maximum(power_mw, np.abs(start.power))
        self._full_reach = np.concatenate([widest_mw, reach, np.full(len(start.taps), _REACH_TAPS)])[columns]
        rank = np.unique(state.grid.demands.shed_weight, return_inverse=True)[1]
        self._worth = np.zeros(len(moves))
        self._worth[state.demands] = (1 + rank / max(rank.max(), 1)) / limits.total_mw
        self._near = np.full(len(limits.low), _NEAR_LOADING)
        self._near[limits.voltage], self._near[limits.reactive] = _NEAR_PU, _NEAR_Q
        self._cost_below = np.full(len(limits.low), _LIMIT_COST)
        self._cost_below[limits.balance] = self._cost_below[limits.reactive] = _MACHINE_COST
        self._cost_above = self._cost_below.copy()
        self._cost_above[limits.voltage] = _OVERVOLTAGE_COST
        self._can_move = limits.dependent(start)
        self._steps = 0

    def run(self) -> Corrected | None:
        """Return the best corrected point, or None if no search came to an end. A search that ran long enough for
        its trust region to shrink starts again from where it ended."""
        flow = self._start.copy()
        best = self._search(flow) if self._state.solve_again(flow) else None
        for _ in range(_MAX_RESTARTS):
            if best is None or self._steps <= _STEPS_AT_FULL_REACH:
                break
            before, best = best, min(best, self._search(best.flow) or best, key=lambda found: found.merit)
            if best.merit >= (before.merit[0], (1 - _WORTH_RESTARTING) * before.merit[1]):
                break
        return best

    def _search(self, flow: Flow) -> Corrected | None:
        """Return the best point that successive linear programs reach from this flow, or None."""
        limits = self._limits
        watched = np.zeros(len(limits.low), bool)
        reach, last = self._full_reach.copy(), np.zeros(len(self._columns))
        best: Corrected | None = None
        for number in range(_MAX_STEPS):
            count_work(flow_us(self._state.grid))
            self._steps, values = number, limits.values(flow)
            broken, shed_mw = limits.broken(values), self._state.shed_mw(flow).sum()
            if not broken.any() and shed_mw <= self._shortage_mw * (1 + 1e-9):
                return Corrected(flow, broken, (False, 0.0))
            watched |= self._can_move & (
                (values < limits.low + self._near) | (values > limits.high - self._near)
            )
            rows = np.flatnonzero(watched)
            solved = self._best_step(flow, values, rows, reach, shed_mw)
            if solved is None:
                break
            step, expected = solved
            before, after = self._penalty(values, rows), self._penalty(expected, rows)
            if not (broken & ~limits.broken(expected)).any():
                loss = self._worth[self._state.demands] @ self._state.shed_mw(flow)
                gain = self._worth[self._columns] @ step + before - after
                here = Corrected(flow, broken, (bool(broken.any()), float(loss + before)))
                if best is None or here.merit < best.merit:
                    best = here
                if gain <= _WORTHWHILE * loss + _WORTHWHILE_WHILE_BROKEN * before:
                    break
            moved = self._stepped(flow, step)
            if moved is None:
                break
            flow, part = moved
            reach = self._next_reach(reach, step, last, part, number)
            last = np.where(step != 0, step, last)
        return best

    def _next_reach(self, reach: Floats, step: Floats, last: Floats, part: float, number: int) -> Floats:
        """Return each control's next trust region. It halves if the control reverses, and grows if it was used in full.

        Its bounds shrink slowly with the step's `number`, since a region that shrinks too early leads to more shedding.
        """
        turned, held_back = step * last < 0, np.abs(step) >= 0.999 * reach
        swing = np.minimum(reach, np.maximum(np.abs(step), np.abs(last)))
        reach = np.where(turned, swing / 2, np.where(held_back, _GROWTH * reach, reach))
        longest = _CLOSING_IN ** max(number - _STEPS_AT_FULL_REACH, 0) * self._full_reach
        reach = np.clip(reach, _SHORTEST * _CLOSING_IN**number * self._full_reach, longest)
        return reach if part == 1 else np.where(step != 0, np.minimum(reach, part * np.abs(step)), reach)

    def _penalty(self, values: Floats, rows: Ints) -> float:
        """Return the cost of the violations in these rows."""
        limits = self._limits
        below, above = limits.low[rows] - values[rows], values[rows] - limits.high[rows]
        return float(
            self._cost_below[rows] @ np.where(below > TOLERANCE, below, 0)
            + self._cost_above[rows] @ np.where(above > TOLERANCE, above, 0)
        )

    def _settings(self, flow: Flow) -> Floats:
        """Return all controls in one vector: active powers, voltage set-points or reactive powers, and taps."""
        return np.concatenate([flow.power, np.where(flow.holds_voltage, flow.vm, flow.q), flow.taps])

    def _best_step(
        self, flow: Flow, values: Floats, rows: Ints, reach: Floats, shed_mw: float
    ) -> tuple[Floats, Floats] | None:
        """Return the linear program's change of each control and the monitored values that it predicts, or None."""
        limits, columns, unit = self._limits, self._columns, self._unit
        slopes = limits.slopes(flow, rows)[:, columns]
        if not np.isfinite(slopes).all():
            return None
        now, worth = self._settings(flow)[columns], self._worth[columns] * unit
        up = np.clip(self._most[columns] - now, 0, reach)
        down = np.clip(now - self._least[columns], 0, np.where(worth > 0, np.inf, reach))
        # The last row keeps what is restored within what need not be shed.
        solution = best_step(
            SoftProgram(
                np.concatenate([_MOVE_COST - worth, _MOVE_COST + worth]),
                np.concatenate([up / unit, down / unit]),
                np.ascontiguousarray(np.vstack([slopes * unit, worth > 0])),
                np.append(limits.low[rows] - values[rows], -np.inf),
                np.append(limits.high[rows] - values[rows], (shed_mw - self._shortage_mw) / limits.total_mw),
                np.append(self._cost_below[rows], _LIMIT_COST),
                np.append(self._cost_above[rows], _SHORTAGE_COST),
            )
        )
        if solution is None:
            return None
        step = solution * unit
        change = slopes @ step
        expected = values.copy()
        expected[rows] += change
        return step, expected

    def _stepped(self, flow: Flow, step: Floats) -> tuple[Flow, float] | None:
        """Return the flow after as much of the step as converges, and that fraction; None if none does."""
        columns, powers, taps = self._columns, len(flow.power), len(flow.power) + len(flow.vm)
        least, most = self._least[columns], self._most[columns]
        for part in (1.0, 0.5, 0.2, 0.05):
            settings, moved = self._settings(flow), flow.copy()
            wanted = np.clip(settings[columns] + part * step, least, most)
            settings[columns] = np.where(most - wanted < 1e-9 * self._unit, most, wanted)
            moved.power[:], at_buses, moved.taps[:] = (
                settings[:powers],
                settings[powers:taps],
                settings[taps:],
            )
            np.copyto(moved.vm, at_buses, where=flow.holds_voltage)
            np.copyto(moved.q, at_buses, where=~flow.holds_voltage)
            if self._state.solve_again(moved):
                return moved, part
        return None
