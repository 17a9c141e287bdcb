"""From states to lost load: switching, then power flow."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from gridrisk.consequence.dc.solver import DcSolver
from gridrisk.consequence.dc_flow import DcFlow
from gridrisk.consequence.model import ConsequenceModel, Evaluator, Outcomes
from gridrisk.consequence.prices import Prices
from gridrisk.consequence.radial.evaluator import RadialEvaluator, is_largely_radial
from gridrisk.consequence.restoration.operators import Operators
from gridrisk.consequence.state_cache import SafeLoads
from gridrisk.consequence.states import distinct, looked_up, padded
from gridrisk.core.arrays import Bools, Ints
from gridrisk.grid.groupings import Grouping, usual_groupings
from gridrisk.grid.model import COMMON_FACTOR, Grid
from gridrisk.grid.outages import UP, Outages

LARGE_GRID = 1500
_MOST_WORK_PER_SAMPLE = 2.5e6
_TRIAL_STATES, _OFTEN = 64, 0.1
_VAST = 1.5e6  # a grid's size times the outages that it has at once


def measured_work(pivoted: int, outcomes: Outcomes) -> float:
    """In a large grid, a state's size says little: congestion and widespread shedding take the time."""
    return pivoted / 6 + 150 * outcomes.lost_mw.nnz


@dataclass(frozen=True)
class RiskModel:
    """All that a worker needs."""

    grid: Grid
    outages: Outages
    prices: Prices | None = None
    flow: ConsequenceModel = field(default_factory=DcFlow)
    more_groupings: tuple[Grouping, ...] = ()

    @cached_property
    def groupings(self) -> tuple[Grouping, ...]:
        """The system, the single loads, and any more."""
        return *usual_groupings(self.grid.demands), *self.more_groupings


class Consequences:
    """Holds scratch space and caches, neither of which changes any answer."""

    def __init__(self, model: RiskModel, uses_structure: bool = True) -> None:
        self.model = model
        grid = model.grid
        self._evaluate: Callable[[Ints, Ints, bool], Outcomes] = self._generally
        self.is_radial = model.flow == DcFlow() and uses_structure and is_largely_radial(grid)
        if self.is_radial:
            self._evaluate = RadialEvaluator(grid, model.outages, self._generally).evaluate
        self.is_convex_in_load = grid.follows_one_factor and model.flow.is_convex_in_load
        # With no phase shift and no fixed loss, a dispatch that serves a load serves any smaller one, scaled.
        self.peak_is_worst = not (
            grid.branches.shift_rad.any() or np.any(grid.demands.series < COMMON_FACTOR)
        )

    @cached_property
    def solver(self) -> DcSolver:
        return DcSolver(self.model.grid)

    @cached_property
    def evaluator(self) -> Evaluator:
        return self.model.flow.evaluator(self.solver, self.model.outages.losses)

    @cached_property
    def operators(self) -> Operators:
        return Operators(self.solver, self.evaluator, self.model.outages, self.model.flow.relative_work)

    @cached_property
    def safe_loads(self) -> SafeLoads:
        return SafeLoads()

    def _generally(self, states: Ints, hours: Ints, may_recur: bool) -> Outcomes:
        return self.operators.evaluate(states, hours, may_recur)

    @property
    def _dc_work(self) -> float:
        return self.model.grid.size * (1 + (self.solver.intact_rows / 8) ** 2)

    @property
    def compares_one(self) -> bool:
        """Whether states are so slow, and have so many outages, that each is solved again for only one of them."""
        grid, down = self.model.grid, self.model.outages.probability.sum()
        return bool(grid.size * down > _VAST and not self.is_radial) or self.solver.is_congested

    @property
    def compares_few(self) -> bool:
        """Whether solving a state again for each of its outages is out of reach."""
        down = self.model.outages.probability.sum()
        return self.compares_one or bool(self._dc_work * down > _MOST_WORK_PER_SAMPLE)

    @property
    def work(self) -> float:
        """How long a state takes, roughly, in units that depend on the model alone and not on the machine."""
        work = max(self._dc_work, _MOST_WORK_PER_SAMPLE * (2 if self.compares_one else self.compares_few / 4))
        return work * (5 if self.model.outages.switching.any() else 1) * self.model.flow.relative_work

    @cached_property
    def trial(self) -> tuple[float, float]:
        """From a few states of a large meshed grid: the part that lose load, and the work of a sample."""
        grid, outages = self.model.grid, self.model.outages
        if (
            grid.size <= LARGE_GRID
            or self.is_radial
            or self.compares_one
            or self.model.flow.relative_work > 1
        ):
            return 0.0, 0.0
        rng, pivoted = np.random.default_rng(0), self.solver.pivoted
        down = rng.random((_TRIAL_STATES, len(outages))) < outages.probability
        states = padded(down.sum(axis=1), np.nonzero(down)[1].astype(np.int32))
        outcomes = self.evaluate(states, grid.time.draw(rng, _TRIAL_STATES), may_recur=False)
        work = measured_work(self.solver.pivoted - pivoted, outcomes) / _TRIAL_STATES
        return float(np.mean(np.diff(outcomes.lost_mw.indptr) > 0)), work * (1 + outages.probability.sum())

    @property
    def loses_often(self) -> bool:
        """So often that rare events can add little to the system's risk."""
        return self.trial[0] >= _OFTEN

    def evaluate(self, states: Ints, hours: Ints, may_recur: bool = True) -> Outcomes:
        """Each row is solved: merge equal ones first, or use `evaluate_merged`. Those that `may_recur` are cached."""
        return self._evaluate(self.model.outages.effects_in(states), hours, may_recur)

    def evaluate_merged(self, states: Ints, hours: Ints) -> Outcomes:
        first, number = distinct(states, hours)
        return self.evaluate(states[first], hours[first])[number]

    def sustained_mw(self, states: Ints, hours: Ints, lost_mw: sparse.csr_array) -> sparse.csr_array:
        """The part of these states' `lost_mw` that is still lost when their momentary stages have passed."""
        outages = self.model.outages
        if not outages.has_momentary:
            return lost_mw
        later = looked_up(outages.outlasting, states, UP)
        passes = np.any(later != states, axis=1) & (np.diff(lost_mw.indptr) > 0)
        rows = np.flatnonzero(passes)
        left_mw = lost_mw[rows].minimum(self.evaluate_merged(later[rows], hours[rows]).lost_mw)
        source = np.where(passes, len(passes) + np.cumsum(passes) - 1, np.arange(len(passes)))
        return sparse.vstack([lost_mw, left_mw], format="csr")[source]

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
