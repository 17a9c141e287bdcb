"""From states to lost load: switching, then power flow."""

from copy import copy
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from typing import Protocol

import numpy as np
from scipy import sparse

from gridrisk.consequence.dc.solver import DcSolver
from gridrisk.consequence.dc_flow import DcFlow
from gridrisk.consequence.model import ConsequenceModel, Evaluator, Outcomes
from gridrisk.consequence.prices import Prices
from gridrisk.consequence.radial.evaluator import RadialEvaluator, is_largely_radial
from gridrisk.consequence.restoration.operators import Operators
from gridrisk.consequence.spare_solver import solver_for
from gridrisk.consequence.state_cache import SafeLoads
from gridrisk.consequence.states import distinct, looked_up
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.work import count_work
from gridrisk.grid.groupings import Grouping, usual_groupings
from gridrisk.grid.model import COMMON_FACTOR, Grid
from gridrisk.grid.outages import UP, Outages

# Prices for `core.work`, beside the solvers' own: of a call, of handling a state, and of each load that it cuts.
_CALL_US, _STATE_US, _ENTRY_US = 300, 1.5, 0.3


class StateLaw(Protocol):
    """A joint law of outages and hours, for failures that depend on the hour, the weather or each other."""

    def likelihood(self, states: Ints, hours: Ints) -> Floats:
        """Return each state's probability in its hour, over that of independent outages with the model's chances."""


@dataclass(frozen=True)
class RiskModel:
    """All that a worker needs to solve and weigh states. With no `law`, outages are independent and steady."""

    grid: Grid
    outages: Outages
    prices: Prices | None = None
    flow: ConsequenceModel = field(default_factory=DcFlow)
    more_groupings: tuple[Grouping, ...] = ()
    law: StateLaw | None = None

    @cached_property
    def groupings(self) -> tuple[Grouping, ...]:
        """The system, the single loads, and any more."""
        return *usual_groupings(self.grid.demands), *self.more_groupings


class Consequences:
    """Holds scratch space and caches, neither of which changes any answer."""

    def __init__(self, model: RiskModel, uses_structure: bool = True) -> None:
        self.model = model
        grid = model.grid
        self.is_radial = (
            model.flow == DcFlow()
            and uses_structure
            and is_largely_radial(grid, bool(model.outages.switching.any()))
        )
        self._by_structure = RadialEvaluator(grid, model.outages) if self.is_radial else None
        self._solver = cache(partial(solver_for, grid))
        self.is_convex_in_load = grid.follows_one_factor and model.flow.is_convex_in_load
        # With no phase shift and no fixed loss, a dispatch that serves a load serves any smaller one, scaled.
        self.peak_is_worst = not (
            grid.branches.shift_rad.any() or np.any(grid.demands.series < COMMON_FACTOR)
        )

    @property
    def solver(self) -> DcSolver:
        """The DC solver, which twins share. A radial grid may never need it, so it is made on first use."""
        return self._solver()

    @cached_property
    def evaluator(self) -> Evaluator:
        return self.model.flow.evaluator(self.solver, self.model.outages.losses)

    @cached_property
    def operators(self) -> Operators:
        return Operators(self.solver, self.evaluator, self.model.outages, self.model.flow.relative_work)

    @cached_property
    def safe_loads(self) -> SafeLoads:
        return SafeLoads()

    def afresh(self) -> "Consequences":
        """Return a twin with empty caches, whose counted work does not depend on what this one has solved."""
        twin = copy(self)
        for cached in ("evaluator", "operators", "safe_loads"):
            vars(twin).pop(cached, None)
        return twin

    def _generally(self, states: Ints, hours: Ints, may_recur: bool) -> Outcomes:
        return self.operators.evaluate(states, hours, may_recur)

    def evaluate(self, states: Ints, hours: Ints, may_recur: bool = True) -> Outcomes:
        """Solve every row; `evaluate_merged` solves equal ones once. Those that `may_recur` are cached."""
        effects = self.model.outages.effects_in(states)
        if self._by_structure is None:
            outcomes = self._generally(effects, hours, may_recur)
        else:
            outcomes = self._by_structure.evaluate(effects, hours, may_recur, self._generally)
        count_work(_CALL_US + len(states) * _STATE_US + outcomes.lost_mw.nnz * _ENTRY_US)
        return outcomes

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
