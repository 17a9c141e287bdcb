"""AC flow with limits of voltage and reactive power, as a consequence model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gridrisk.consequence.ac.checker import AcChecker
from gridrisk.consequence.ac.model import AcModel
from gridrisk.consequence.dc.solver import BY_BOUND, BY_HIGHS, FAILED, DcSolver
from gridrisk.consequence.model import Outcomes
from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.outages import Losses


@dataclass(frozen=True)
class AcFlow:
    model: AcModel

    is_convex_in_load: ClassVar[bool] = False
    supply_never_harms: ClassVar[bool] = False
    sees_taps: ClassVar[bool] = True
    relative_work: ClassVar[float] = 100
    solvers: ClassVar[Mapping[int, str]] = {BY_BOUND: "power flow", BY_HIGHS: "correction", FAILED: "failed"}

    def evaluator(self, solver: DcSolver, losses: Losses) -> "_AcEvaluator":
        return _AcEvaluator(AcChecker(self.model, solver), losses)


@dataclass(frozen=True)
class _AcEvaluator:
    checker: AcChecker
    losses: Losses

    def evaluate(self, states: Ints, hours: Ints, may_recur: bool) -> Outcomes:
        return self.checker.check_many(self.losses, states, hours)

    def evaluate_each(self, losses: Losses, hours: Ints) -> Outcomes:
        return self.checker.check_many(losses, np.arange(len(hours))[:, None], hours)

    def lost_mw(self, available: Floats, hour: int) -> Floats:
        return self.checker.lost_mw(available, hour)

    def strain(self, available: Floats, hour: int) -> float:
        return self.checker.strain(available, hour)

    def explain(self, available: Floats, hour: int) -> tuple[Floats, Sequence[str]]:
        outcome = self.checker.check(available, hour)
        return outcome.lost_mw, outcome.findings
