"""What a way of turning states into lost load must say about itself. DC and AC flow are two."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np
from scipy import sparse

from gridrisk.consequence.dc.solver import FAILED, DcSolver
from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.outages import Losses

# Further values of `Outcomes.solved_by`.
BY_STRUCTURE, SWITCHING_UNPROVEN, SOLVED_BY = FAILED + 1, FAILED + 2, FAILED + 3


@dataclass(frozen=True)
class Outcomes:
    """What some states lead to, a row for each.

    Attributes:
        lost_mw: By demand, with sorted indices.
        solved_by: One of the model's `solvers`.
        flags: With ones, which limits were broken; None if the model checks none.
    """

    lost_mw: sparse.csr_array
    solved_by: Ints
    flags: sparse.csr_array | None = None

    def __getitem__(self, rows: Ints) -> "Outcomes":
        return Outcomes(
            self.lost_mw[rows], self.solved_by[rows], None if self.flags is None else self.flags[rows]
        )

    def replaced(self, rows: Ints, others: "Outcomes") -> "Outcomes":
        """With `others` in place of these rows."""
        source = np.arange(len(self.solved_by))
        source[rows] = len(source) + np.arange(len(rows))
        flags = None if self.flags is None else sparse.vstack([self.flags, others.flags], format="csr")
        lost_mw = sparse.vstack([self.lost_mw, others.lost_mw], format="csr")
        return Outcomes(lost_mw, np.append(self.solved_by, others.solved_by), flags)[source]

    @property
    def by_solver(self) -> Floats:
        """How many states have each value of `solved_by`."""
        return np.bincount(self.solved_by, minlength=SOLVED_BY).astype(float)


class Evaluator(Protocol):
    """Holds scratch space and caches, neither of which changes any answer."""

    def evaluate(self, states: Ints, hours: Ints, may_recur: bool) -> Outcomes:
        """States are rows of entries of the model's `Losses`. Those that `may_recur` are worth caching."""

    def evaluate_each(self, losses: Losses, hours: Ints) -> Outcomes:
        """Each entry of these `losses` is a state."""

    def lost_mw(self, available: Floats, hour: int) -> Floats:
        """Of one state, by demand."""

    def strain(self, available: Floats, hour: int) -> float:
        """A measure of one state that is quick to take, and tends to grow with its lost load."""

    def explain(self, available: Floats, hour: int) -> tuple[Floats, Sequence[str]]:
        """One state's lost load by demand, and sentences on what only this model sees in it."""


class ConsequenceModel(Protocol):
    """Data that can be sent to a worker.

    Attributes:
        is_convex_in_load: Whether lost load is a convex function of a common factor on all load.
        supply_never_harms: Whether bringing a source or a link back can only help.
        sees_taps: Whether a locked tap can cost load.
        relative_work: What a state takes, in times DC flow.
        solvers: The names of the values of `Outcomes.solved_by`.
    """

    is_convex_in_load: ClassVar[bool]
    supply_never_harms: ClassVar[bool]
    sees_taps: ClassVar[bool]
    relative_work: ClassVar[float]
    solvers: ClassVar[Mapping[int, str]]

    def evaluator(self, solver: DcSolver, losses: Losses) -> Evaluator: ...
