"""The least curtailment that lossless DC flow allows, as a consequence model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from gridrisk.consequence.dc.loop import LEAST_NODES_FOR_REUSE
from gridrisk.consequence.dc.solver import SOLVERS, DcSolver
from gridrisk.consequence.model import BY_STRUCTURE, Outcomes
from gridrisk.consequence.state_cache import Solve, StateCache
from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.outages import Losses


@dataclass(frozen=True)
class DcFlow:
    is_convex_in_load: ClassVar[bool] = True
    supply_never_harms: ClassVar[bool] = True
    sees_taps: ClassVar[bool] = False
    relative_work: ClassVar[float] = 1
    solvers: ClassVar[Mapping[int, str]] = SOLVERS | {BY_STRUCTURE: "radial"}

    def evaluator(self, solver: DcSolver, losses: Losses) -> "_DcEvaluator":
        return _DcEvaluator(solver, losses)


class _DcEvaluator:
    def __init__(self, solver: DcSolver, losses: Losses) -> None:
        self._solver, grid = solver, solver.grid
        self._solve: Solve = partial(solver.solve_many, losses)
        self._cached: Solve = self._solve
        if grid.time.is_constant and len(grid.nodes) <= LEAST_NODES_FOR_REUSE:
            self._cached = StateCache(self._solve, len(grid.demands)).solve

    def evaluate(self, states: Ints, hours: Ints, may_recur: bool) -> Outcomes:
        return Outcomes(*(self._cached if may_recur else self._solve)(states, hours))

    def evaluate_each(self, losses: Losses, hours: Ints) -> Outcomes:
        return Outcomes(*self._solver.solve_many(losses, np.arange(len(hours))[:, None], hours))

    def lost_mw(self, available: Floats, hour: int) -> Floats:
        return self._solver.solve(available, hour).lost_mw

    def strain(self, available: Floats, hour: int) -> float:
        return float(self.lost_mw(available, hour).sum())

    def explain(self, available: Floats, hour: int) -> tuple[Floats, Sequence[str]]:
        return self.lost_mw(available, hour), ()
