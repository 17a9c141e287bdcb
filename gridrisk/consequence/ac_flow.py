"""AC flow with limits of voltage and reactive power, as a consequence model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gridrisk.consequence.ac.checker import AcChecker
from gridrisk.consequence.ac.model import AcModel
from gridrisk.consequence.dc.solver import BY_BOUND, BY_HIGHS, FAILED, DcSolver, availability
from gridrisk.consequence.model import Answer, Outcomes
from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.model import Grid
from gridrisk.grid.outages import Losses

# So many alternative switching plans get one power flow each. The most promising are then corrected, up to this many
# states times `Grid.size`; a correction takes some fifteen power flows.
# Larger limits find better switching plans, more slowly. Chosen by judgement.
_SCREENED, _CORRECTION_WORK = 24, 500


@dataclass(frozen=True)
class AcFlow:
    """The `ConsequenceModel` that checks each state by AC power flow, and corrects its violations."""

    model: AcModel

    is_convex_in_load: ClassVar[bool] = False
    supply_never_harms: ClassVar[bool] = False
    sees_taps: ClassVar[bool] = True
    relative_work: ClassVar[float] = 100
    solvers: ClassVar[Mapping[int, str]] = {BY_BOUND: "power flow", BY_HIGHS: "correction", FAILED: "failed"}

    def evaluator(self, solver: DcSolver, losses: Losses) -> "_AcEvaluator":
        """Return an evaluator of the states of the solver's grid."""
        return _AcEvaluator(AcChecker(self.model, solver), solver.grid, losses)


@dataclass(frozen=True)
class _AcEvaluator:
    """The `Evaluator` for AC flow. Stores have no state of charge here, so it is never given their offers."""

    checker: AcChecker
    grid: Grid
    losses: Losses

    def evaluate(
        self, states: Ints, hours: Ints, may_recur: bool, store_mw: Floats | None = None
    ) -> Outcomes:
        return self.checker.check_many(self.losses, states, hours)

    def answers(
        self, states: Ints, hours: Ints, claims: Sequence[Floats] = (), store_mw: Floats | None = None
    ) -> list[Answer]:
        return [
            self.checker.answer(availability(self.losses, state), hour, [claim[row] for claim in claims])
            for row, (state, hour) in enumerate(zip(states, hours.tolist(), strict=True))
        ]

    def least_lost_mw(self, states: Ints, hour: int, store_mw: Floats | None = None) -> Floats:
        options = [availability(self.losses, state) for state in states[:_SCREENED]]
        lost_mw, most = np.full(len(states), np.inf), max(_CORRECTION_WORK // self.grid.size, 1)
        severity_index = [
            self.checker.severity_index(available, hour) if len(options) > most else 0
            for available in options
        ]
        for number in np.argsort(severity_index, kind="stable")[:most]:
            lost_mw[number] = self.checker.answer(options[number], hour).lost_mw.sum()
        return lost_mw

    def findings(self, answer: Answer, hour: int) -> Sequence[str]:
        assert answer.available is not None
        return self.checker.check(answer.available, hour, answer.most_lost_mw).findings
