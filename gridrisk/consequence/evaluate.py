"""From states to lost load: switching, then power flow."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gridrisk.consequence.dc.solver import DcSolver
from gridrisk.consequence.dc_flow import DcFlow
from gridrisk.consequence.model import ConsequenceModel, Outcomes
from gridrisk.consequence.prices import Prices
from gridrisk.consequence.restoration import Restoration
from gridrisk.consequence.states import distinct
from gridrisk.core.arrays import Bools, Ints
from gridrisk.grid.groupings import Grouping, usual_groupings
from gridrisk.grid.model import COMMON_FACTOR, Grid
from gridrisk.grid.outages import Outages

LARGE_GRID = 1500
_MOST_WORK_PER_SAMPLE = 2.5e6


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

    def __init__(self, model: RiskModel) -> None:
        self.model = model
        self.solver = DcSolver(model.grid)
        self.restoration = Restoration(self.solver, model.outages)
        self.evaluator, grid = model.flow.evaluator(self.solver, model.outages.losses), model.grid
        self.is_convex_in_load = grid.follows_one_factor and model.flow.is_convex_in_load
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
        return work * (5 if self.model.outages.switching.any() else 1) * self.model.flow.relative_work

    def evaluate(self, states: Ints, hours: Ints, may_recur: bool = True) -> Outcomes:
        """Each row is solved: merge equal ones first, or use `evaluate_merged`. Those that `may_recur` are cached."""
        return self.evaluator.evaluate(self.restoration.switched(states), hours, may_recur)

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
