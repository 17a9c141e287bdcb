"""From states to lost load: switching, then power flow."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
from scipy import sparse

from gridrisk.consequence.dc.loop import LEAST_NODES_FOR_REUSE
from gridrisk.consequence.dc.solver import DcSolver
from gridrisk.consequence.prices import Prices
from gridrisk.consequence.restoration import Restoration
from gridrisk.consequence.state_cache import Solve, StateCache
from gridrisk.consequence.states import distinct
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.grid.model import COMMON_FACTOR, Grid
from gridrisk.grid.outages import Losses, Outages

LARGE_GRID = 1500
_MOST_WORK_PER_SAMPLE = 2.5e6


@dataclass(frozen=True)
class Outcomes:
    """One row for each state. `flags` marks, with ones, what else a limit check found."""

    lost_mw: sparse.csr_array  # by demand, with sorted indices
    solved_by: Ints  # see `dc.solver.SOLVERS`; under AC, BY_BOUND is a power flow and BY_HIGHS a correction
    flags: sparse.csr_array | None = None

    def __getitem__(self, rows: Ints) -> "Outcomes":
        return Outcomes(
            self.lost_mw[rows], self.solved_by[rows], None if self.flags is None else self.flags[rows]
        )


class Checked(Protocol):
    @property
    def lost_mw(self) -> Floats: ...

    @property
    def findings(self) -> Sequence[str]: ...


class LimitChecker(Protocol):
    def check(self, available: Floats, hour: int) -> Checked: ...

    def check_many(self, losses: Losses, states: Ints, hours: Ints) -> Outcomes: ...


class LimitModel(Protocol):
    """Limits beyond DC flow, as data that can be sent to a worker."""

    def checker(self, solver: DcSolver) -> LimitChecker: ...


@dataclass(frozen=True)
class RiskModel:
    """All that a worker needs."""

    grid: Grid
    outages: Outages
    prices: Prices | None = None
    ac: LimitModel | None = None


class Consequences:
    """Holds scratch space and caches, neither of which changes any answer."""

    def __init__(self, model: RiskModel) -> None:
        self.model = model
        self.solver = DcSolver(model.grid)
        self.restoration = Restoration(self.solver, model.outages)
        self.checker = None if model.ac is None else model.ac.checker(self.solver)
        grid = model.grid
        self._solve: Solve = partial(self.solver.solve_many, model.outages.losses)
        self._cached: Solve = self._solve
        if grid.hours == 1 and len(grid.nodes) <= LEAST_NODES_FOR_REUSE:
            self._cached = StateCache(self._solve, len(grid.demands)).solve
        self.is_convex_in_load = grid.follows_one_factor and model.ac is None
        # With no phase shift and no fixed loss, a dispatch that serves a load serves any smaller one, scaled.
        self.peak_is_worst = not (
            grid.branches.shift_rad.any() or np.any(grid.demands.series < COMMON_FACTOR)
        )

    @property
    def _dc_work(self) -> float:
        return self.model.grid.size * (1 + (self.solver.intact_rows / 8) ** 2)

    @property
    def compares_few(self) -> bool:
        """Whether solving a state again for each of its outages is out of reach."""
        down = self.model.outages.probability.sum()
        return self.solver.is_congested or bool(self._dc_work * down > _MOST_WORK_PER_SAMPLE)

    @property
    def work(self) -> float:
        """How long a state takes, roughly, in units that depend on the model alone and not on the machine."""
        work = max(self._dc_work, _MOST_WORK_PER_SAMPLE / 4 * self.compares_few)
        return work * (5 if self.model.outages.switching.any() else 1) * (1 if self.model.ac is None else 100)

    def evaluate(self, states: Ints, hours: Ints, may_recur: bool = True) -> Outcomes:
        """Each row is solved: merge equal ones first, or use `evaluate_merged`. Those that `may_recur` are cached."""
        states = self.restoration.switched(states)
        if self.checker is not None:
            return self.checker.check_many(self.model.outages.losses, states, hours)
        return Outcomes(*(self._cached if may_recur else self._solve)(states, hours))

    def evaluate_merged(self, states: Ints, hours: Ints) -> Outcomes:
        first, number = distinct(states, hours)
        return self.evaluate(states[first], hours[first])[number]

    def safe_between(self, states: Ints, lowest_hours: Ints, highest_hours: Ints) -> Bools:
        """Which states shed nothing at any load between those of two hours. Needs `is_convex_in_load`."""
        safe = np.diff(self.evaluate(states, highest_hours).lost_mw.indptr) == 0
        if not self.peak_is_worst:
            safe[safe] = np.diff(self.evaluate(states[safe], lowest_hours[safe]).lost_mw.indptr) == 0
        return safe

    def safe_all_year(self, states: Ints) -> Bools:
        load = self.model.grid.total_demand_mw
        return self.safe_between(
            states, np.full(len(states), load.argmin()), np.full(len(states), load.argmax())
        )
