"""The interface of a consequence model, which turns states into lost load. DC and AC flow are two."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from gridrisk.consequence.dc.solver import FAILED, DcSolver
from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.outages import Losses

# Further values of `Outcomes.solved_by`.
BY_STRUCTURE, SWITCHING_UNPROVEN, SOLVED_BY = FAILED + 1, FAILED + 2, FAILED + 3
# States times demands that are answered at once: a few arrays of 4 MB, against more calls. Chosen by judgement.
DENSE_ENTRIES = 1 << 19


class Answer(NamedTuple):
    """The outcome of one state. The fields are as in `Outcomes`, with the flags that are set listed by number.

    Under AC flow it has what explains it: the part of each resource that is `available`, and any bounds that held
    each demand's loss to `most_lost_mw`.
    """

    lost_mw: Floats
    solved_by: int
    by_rule_mw: float = 0.0
    flags: Ints | None = None
    available: Floats | None = None
    most_lost_mw: Floats | None = None


@dataclass(frozen=True)
class Outcomes:
    """The outcomes of some states, a row for each.

    Attributes:
        lost_mw: The lost load, as a sparse matrix by state and demand with sorted indices.
        solved_by: How each state was solved, as a key of the model's `solvers`.
        flags: A 1 for each broken limit, in the columns of `FlagColumns`; None if the model checks none.
        by_rule_mw: What serving each area first adds to the least total loss; None stands for zeros.
    """

    lost_mw: sparse.csr_array
    solved_by: Ints
    flags: sparse.csr_array | None = None
    by_rule_mw: Floats | None = None

    def __getitem__(self, rows: Ints) -> "Outcomes":
        flags, by_rule_mw = (None if each is None else each[rows] for each in (self.flags, self.by_rule_mw))
        return Outcomes(self.lost_mw[rows], self.solved_by[rows], flags, by_rule_mw)

    def replaced(self, rows: Ints, others: "Outcomes") -> "Outcomes":
        """Return these outcomes with `others` in place of some rows."""
        source = np.arange(len(self.solved_by))
        source[rows] = len(source) + np.arange(len(rows))
        return Outcomes(
            sparse.vstack([self.lost_mw, others.lost_mw], format="csr"),
            np.append(self.solved_by, others.solved_by),
            None if self.flags is None else sparse.vstack([self.flags, others.flags], format="csr"),
            np.append(self.added_by_rule_mw, others.added_by_rule_mw),
        )[source]

    def answered(self, rows: Ints, answers: Iterable[Answer]) -> "Outcomes":
        """Return these outcomes with answers in place of some rows."""
        losing, lost_mw, rest = list[Ints](), list[Floats](), []
        for answer in answers:
            losing.append(np.flatnonzero(answer.lost_mw))
            lost_mw.append(answer.lost_mw[losing[-1]])
            rest.append((answer.solved_by, answer.by_rule_mw, answer.flags))
        solved_by, by_rule_mw, flags = zip(*rest, strict=True)
        lost = rows_of_ones(losing, self.lost_mw.shape[1])
        lost.data[:] = np.concatenate(lost_mw)
        marks = None if self.flags is None else rows_of_ones(flags, self.flags.shape[1])
        return self.replaced(rows, Outcomes(lost, np.array(solved_by, np.int8), marks, np.array(by_rule_mw)))

    @property
    def added_by_rule_mw(self) -> Floats:
        """The MW that serving each area first adds in each state, with zeros where `by_rule_mw` is None."""
        return np.zeros(len(self.solved_by)) if self.by_rule_mw is None else self.by_rule_mw

    @property
    def by_solver(self) -> Floats:
        """The number of states with each value of `solved_by`."""
        return np.bincount(self.solved_by, minlength=SOLVED_BY).astype(float)


def rows_of_ones(columns: Sequence[Ints], width: int) -> sparse.csr_array:
    """Return a sparse matrix of `width` columns, with a row for each list and a 1 in each listed column."""
    indices = np.concatenate([np.zeros(0, np.int64), *columns])
    start = np.cumsum([0, *map(len, columns)])
    return sparse.csr_array((np.ones(len(indices)), indices, start), shape=(len(columns), width))


class Evaluator(Protocol):
    """A solver of states, which are rows of entries of the model's `Losses`. Its caches change no answer.

    `store_mw` is the most MW that each store can give, by state and store. Without it, the grid's capacities hold.
    """

    def evaluate(
        self, states: Ints, hours: Ints, may_recur: bool, store_mw: Floats | None = None
    ) -> Outcomes:
        """Return the outcomes of many states. Those that `may_recur` are worth caching."""

    def answers(
        self, states: Ints, hours: Ints, claims: Sequence[Floats] = (), store_mw: Floats | None = None
    ) -> list[Answer]:
        """Return the outcomes of a few states in which no demand loses more than the `claims` say, as far as can be.

        A claim is the most MW that may be lost, by state and demand. Where claims conflict, the earlier one holds.
        """

    def least_lost_mw(self, states: Ints, hour: int, store_mw: Floats | None = None) -> Floats:
        """Return the total lost MW in each of some alternative states; infinity for those skipped to save time."""

    def findings(self, answer: Answer, hour: int) -> Sequence[str]:
        """Return sentences that explain an answer in this model's own terms, such as its voltage violations."""


class ConsequenceModel(Protocol):
    """A way of turning states into lost load, as data that can be sent to a worker.

    Attributes:
        is_convex_in_load: Whether lost load is a convex function of a common factor on all load.
        supply_never_harms: Whether bringing a source or a link back can only help.
        sees_taps: Whether a locked tap can cost load.
        relative_work: The time to solve a state, as a multiple of that under DC flow.
        solvers: The names of the values of `Outcomes.solved_by`.
    """

    is_convex_in_load: ClassVar[bool]
    supply_never_harms: ClassVar[bool]
    sees_taps: ClassVar[bool]
    relative_work: ClassVar[float]
    solvers: ClassVar[Mapping[int, str]]

    def evaluator(self, solver: DcSolver, losses: Losses) -> Evaluator:
        """Return an evaluator of the states of the solver's grid."""
