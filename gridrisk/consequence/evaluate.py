"""From states to lost load: switching, then power flow."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from gridrisk.consequence.dc.solver import DcSolver
from gridrisk.consequence.dc_flow import DcFlow
from gridrisk.consequence.model import Answer, ConsequenceModel, Evaluator, Outcomes
from gridrisk.consequence.prices import Prices
from gridrisk.consequence.radial.evaluator import RadialEvaluator, is_largely_radial
from gridrisk.consequence.restoration.operators import Operators
from gridrisk.consequence.restoration.planning import SwitchingPlan
from gridrisk.consequence.spare_solver import solver_for
from gridrisk.consequence.state_cache import SafeLoads
from gridrisk.consequence.states import distinct, looked_up
from gridrisk.consequence.stores import StoreSimulator
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.work import count_work
from gridrisk.grid.dependence import Dependence
from gridrisk.grid.groupings import Grouping, usual_groupings
from gridrisk.grid.hourly_odds import HourlyOdds
from gridrisk.grid.hourly_outages import HourlyOutages
from gridrisk.grid.model import COMMON_FACTOR, Grid
from gridrisk.grid.outages import UP, Outages
from gridrisk.grid.regimes import Regimes

# Prices for `core.work`, beside the solvers' own: of a call, of handling a state, and of each load that it cuts.
_CALL_US, _STATE_US, _ENTRY_US = 300, 1.5, 0.3


class StateLaw(Protocol):
    """A joint probability distribution of outages and hours, for failures that depend on the hour."""

    @property
    def forced(self) -> Bools:
        """By outage, whether its probability follows the hour. A last entry is for the padding of a state."""

    def likelihood(self, states: Ints, hours: Ints) -> Floats:
        """Return each state's probability in its hour, over that with independent outages at steady rates."""

    def factor_on(self, outages: Ints, hours: Ints) -> Floats:
        """Return each outage's probability in its hour, whatever else is down, over that at a steady rate."""


@dataclass(frozen=True)
class RiskModel:
    """The grid, its possible outages and the prices: all that a worker needs to solve and weigh states.

    A state's probability is that of independent, steady outages, times the factors of the `law` and the `dependence`.
    """

    grid: Grid
    outages: Outages
    prices: Prices | None = None
    flow: ConsequenceModel = field(default_factory=DcFlow)
    more_groupings: tuple[Grouping, ...] = ()
    law: StateLaw | None = None
    dependence: Dependence | None = None

    @property
    def regimes(self) -> Regimes | None:
        """The classes of hours with similar outage rates, which draws are aimed by; None without hourly rates."""
        return self.law.regimes if isinstance(self.law, HourlyOutages) else None

    def first_alike(self, hours: Ints) -> Ints:
        """Return, for each of these hours, the first one that has the same outage rates."""
        return self.law.first_alike[hours] if isinstance(self.law, HourlyOutages) else np.zeros_like(hours)

    def hourly_odds(self, hours: Ints) -> HourlyOdds | None:
        """Return what hourly rates add to the reweighting of states in these hours; None without such rates."""
        law = self.law
        return HourlyOdds(law, self.outages.probability, hours) if isinstance(law, HourlyOutages) else None

    def hourly_likelihood(self, states: Ints, hours: Ints) -> Floats:
        """Return each state's probability in its hour, over that at steady rates; ones without a `law`."""
        return np.ones(len(states)) if self.law is None else self.law.likelihood(states, hours)

    @cached_property
    def groupings(self) -> tuple[Grouping, ...]:
        """The groupings of loads that get indices: the whole system, each load, and then `more_groupings`."""
        return *usual_groupings(self.grid.demands), *self.more_groupings


class Story(NamedTuple):
    """The full account of one state: the switching plan, the flow solution, and what is in service.

    `unswitched` and `switched` are the available part of each resource, before and after switching.
    """

    plan: SwitchingPlan
    answer: Answer
    unswitched: Floats
    switched: Floats


class Consequences:
    """The evaluator that turns states into lost load. Its scratch space and caches change no answer."""

    def __init__(self, model: RiskModel, uses_structure: bool = True) -> None:
        self.model = model
        grid = model.grid
        self.is_radial = (
            model.flow == DcFlow()
            and uses_structure
            and is_largely_radial(grid, bool(model.outages.switching.any()))
        )
        self._by_structure = RadialEvaluator(grid, model.outages) if self.is_radial else None
        self._offers: tuple[Ints, Floats] | None = None
        self._solver = cache(partial(solver_for, grid))
        self.is_convex_in_load = grid.follows_one_factor and model.flow.is_convex_in_load
        # With no phase shift and no fixed loss, a dispatch that serves a load serves any smaller one, scaled.
        self.peak_is_worst = not (
            grid.branches.shift_rad.any() or np.any(grid.demands.series < COMMON_FACTOR)
        )

    @property
    def solver(self) -> DcSolver:
        """The DC solver, which copies of this object share. A radial grid may never need it, so it is made lazily."""
        return self._solver()

    @cached_property
    def _evaluator(self) -> Evaluator:
        return self.model.flow.evaluator(self.solver, self.model.outages.losses)

    @cached_property
    def _operators(self) -> Operators:
        return Operators(self.model.grid, self._evaluator, self.model.outages)

    @cached_property
    def stores(self) -> StoreSimulator:
        """The simulator of the grid's stores. Their limits on energy need a model from a sequential study."""
        return StoreSimulator(self.solver, self._operators)

    @cached_property
    def safe_loads(self) -> SafeLoads:
        """The cache of the total load, in MW, up to which each state is known to shed nothing."""
        return SafeLoads()

    def afresh(self) -> "Consequences":
        """Return a copy with empty caches, whose counted work does not depend on what this one has solved."""
        twin = copy(self)
        for cached in ("_evaluator", "_operators", "stores", "safe_loads"):
            vars(twin).pop(cached, None)
        return twin

    def in_steps(self, hours: Ints, store_mw: Floats) -> "Consequences":
        """Return a copy that takes step numbers in place of hours.

        Step n is in the hour `hours[n]`, and storage can give `store_mw[n]` in it.
        """
        twin = copy(self)
        twin._offers, twin._operators = (hours, store_mw), self._operators
        return twin

    def explain(self, state: Ints, hour: int, store_mw: Floats | None = None) -> Story:
        """Return what operators do in one state, and what is lost. It is the loss that `evaluate` gives."""
        effects, operators = self.model.outages.effects_in(state), self._operators
        plan, answer = operators.respond(effects, hour, store_mw)
        return Story(plan, answer, operators.available(effects), operators.available(effects, plan.operated))

    def available(self, state: Ints, plan: SwitchingPlan) -> Floats:
        """Return the part of each resource that is in service in a state, with the switches set by any plan."""
        return self._operators.available(self.model.outages.effects_in(state), plan.operated)

    def plan(self, state: Ints, hour: int) -> SwitchingPlan:
        """Return what operators do in one state. Where no fault calls for switching, nothing is solved."""
        switches = looked_up(self.model.outages.switching, self.model.outages.effects_in(state)).any()
        return self.explain(state, hour).plan if switches else SwitchingPlan()

    def findings(self, answer: Answer, hour: int) -> Sequence[str]:
        """Return sentences on what only this model of flow sees in an answer."""
        return self._evaluator.findings(answer, hour)

    def _generally(self, states: Ints, hours: Ints, may_recur: bool, store_mw: Floats | None) -> Outcomes:
        """Return the outcomes by the general solver, without the shortcuts for radial grids."""
        return self._operators.evaluate(states, hours, may_recur, store_mw)

    def evaluate(self, states: Ints, hours: Ints, may_recur: bool = True) -> Outcomes:
        """Return the load lost in each state at its hour, in MW by demand, with how it was solved.

        Results are cached if the states `may_recur`. `evaluate_merged` solves equal rows only once.
        """
        effects, store_mw = self.model.outages.effects_in(states), None
        if self._offers is not None and len(hours):
            hours, store_mw = self._offers[0][hours], self._offers[1][hours]
        if self._by_structure is None:
            outcomes = self._generally(effects, hours, may_recur, store_mw)
        else:
            outcomes = self._by_structure.evaluate(effects, hours, may_recur, store_mw, self._generally)
        count_work(_CALL_US + len(states) * _STATE_US + outcomes.lost_mw.nnz * _ENTRY_US)
        return outcomes

    def evaluate_merged(self, states: Ints, hours: Ints) -> Outcomes:
        """Return what `evaluate` does, solving each distinct state and hour only once."""
        first, number = distinct(states, hours)
        return self.evaluate(states[first], hours[first])[number]

    def sustained_mw(self, states: Ints, hours: Ints, lost_mw: sparse.csr_array) -> sparse.csr_array:
        """Return the part of these states' `lost_mw` that is still lost when their momentary stages have passed."""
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
        """Return a mask of the states that shed nothing at any load between two hours'. Needs `is_convex_in_load`."""
        safe = np.diff(self.evaluate(states, highest_hours).lost_mw.indptr) == 0
        if not self.peak_is_worst:
            safe[safe] = np.diff(self.evaluate(states[safe], lowest_hours[safe]).lost_mw.indptr) == 0
        return safe

    def safe_all_year(self, states: Ints) -> Bools:
        """Return a mask of the states that shed nothing at any load of the year. Needs `is_convex_in_load`."""
        load = self.model.grid.total_demand_mw
        return self.safe_between(
            states, np.full(len(states), load.argmin()), np.full(len(states), load.argmax())
        )
