"""The least curtailment that lossless DC flow allows, as a consequence model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar

import numpy as np
from scipy import sparse

from gridrisk.consequence.dc.loop import MIN_NODES_FOR_REUSE
from gridrisk.consequence.dc.network import Limits
from gridrisk.consequence.dc.solver import FAILED, SOLVERS, DcSolver
from gridrisk.consequence.model import BY_STRUCTURE, DENSE_ENTRIES, Answer, Outcomes
from gridrisk.consequence.state_cache import Solve, StateCache
from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.outages import WHOLLY, Losses

_ROUNDING = 1e-8  # of a demand, and in MW: a claim is met within this
# The work spent on alternative switching plans, in states times `Grid.size` (some 30 ms), and the fewest that are
# tried. More find better plans, more slowly. Chosen by judgement.
_ALTERNATIVE_WORK, _MIN_ALTERNATIVES = 400_000, 12


@dataclass(frozen=True)
class DcFlow:
    """Lossless DC flow with free redispatch."""

    is_convex_in_load: ClassVar[bool] = True
    supply_never_harms: ClassVar[bool] = True
    sees_taps: ClassVar[bool] = False
    relative_work: ClassVar[float] = 1
    solvers: ClassVar[Mapping[int, str]] = SOLVERS | {BY_STRUCTURE: "radial"}

    def evaluator(self, solver: DcSolver, losses: Losses) -> "_DcEvaluator":
        """Return an evaluator of the states of the solver's grid."""
        return _DcEvaluator(solver, losses)


class _DcEvaluator:
    """The `Evaluator` for DC flow. Where areas serve themselves first, no load may lose more than in its area alone."""

    def __init__(self, solver: DcSolver, losses: Losses) -> None:
        self._solver, self._losses, self._grid = solver, losses, solver.grid
        self._solve: Solve = partial(solver.solve_many, losses)
        self._cached: Solve = self._solve
        if self._grid.time.is_constant and len(self._grid.nodes) <= MIN_NODES_FOR_REUSE:
            self._cached = StateCache(self._solve, len(self._grid.demands)).solve

    def evaluate(
        self, states: Ints, hours: Ints, may_recur: bool, store_mw: Floats | None = None
    ) -> Outcomes:
        solve = self._cached if may_recur else self._solve
        outcomes = Outcomes(
            *(
                solve(states, hours)
                if store_mw is None
                else self._solver.solve_many(self._losses, states, hours, store_mw)
            )
        )
        if not self._grid.serves_locally:
            return outcomes
        rows = np.flatnonzero((np.diff(outcomes.lost_mw.indptr) > 0) & (outcomes.solved_by != FAILED))
        lost, by_rule_mw, limits = [], [], Limits.of_stores(store_mw)
        for part in np.array_split(rows, 1 + len(rows) * len(self._grid.demands) // DENSE_ENTRIES):
            own, shared_mw = (
                (states[part], hours[part], limits.of_rows(part)),
                outcomes.lost_mw[part].toarray(),
            )
            lost_mw = self._honouring([self._alone_mw(*own)], shared_mw, *own)
            lost.append(sparse.csr_array(lost_mw))
            by_rule_mw.append(_added_mw(lost_mw, shared_mw))
        local = Outcomes(
            sparse.vstack(lost, format="csr"), outcomes.solved_by[rows], None, np.concatenate(by_rule_mw)
        )
        return outcomes.replaced(rows, local)

    def answers(
        self, states: Ints, hours: Ints, claims: Sequence[Floats] = (), store_mw: Floats | None = None
    ) -> list[Answer]:
        own = states, hours, Limits.of_stores(store_mw)
        least_mw, solved_by = self._solver.solve_few(self._losses, *own)
        lost_mw = shared_mw = self._honouring(claims, least_mw, *own) if claims else least_mw
        if self._grid.serves_locally and least_mw.any():
            lost_mw = self._honouring([*claims, self._alone_mw(*own)], least_mw, *own)
        lost_mw = np.where((solved_by == FAILED)[:, None], least_mw, lost_mw)
        return list(
            map(
                Answer,
                lost_mw,
                solved_by.tolist(),
                (_added_mw(lost_mw, shared_mw) * (solved_by != FAILED)).tolist(),
            )
        )

    def least_lost_mw(self, states: Ints, hour: int, store_mw: Floats | None = None) -> Floats:
        count = min(len(states), max(_ALTERNATIVE_WORK // self._grid.size, _MIN_ALTERNATIVES))
        limits = Limits.of_stores(None if store_mw is None else np.tile(store_mw, (count, 1)))
        lost_mw = self._solver.solve_few(self._losses, states[:count], np.full(count, hour), limits)[0]
        return np.append(lost_mw.sum(axis=1), np.full(len(states) - count, np.inf))

    def findings(self, answer: Answer, hour: int) -> Sequence[str]:
        text = f"Serving each area first adds {answer.by_rule_mw:,.4g} MW to the least loss."
        return [text] if answer.by_rule_mw else []

    def _honouring(
        self, claims: Sequence[Floats], least_mw: Floats, states: Ints, hours: Ints, limits: Limits
    ) -> Floats:
        """Return the least lost MW, by state and demand, within the claims' bounds. `least_mw` is that with no claims.

        Serving only the load that a claim covers shows how far it can be met, and so makes the next program feasible.
        """
        demands, claimed_mw = self._grid.demands, np.minimum.reduce([least_mw, *claims])
        wanted_mw = demands.p_mw * self._grid.series[hours[:, None], demands.series]
        slack_mw = _ROUNDING * (1 + wanted_mw)
        is_broken = np.any(least_mw > claimed_mw + slack_mw, axis=1)
        most_mw = np.where(is_broken[:, None], 2 * wanted_mw + 1, claimed_mw)
        for claim_mw in (*claims, 0 * least_mw):
            if not len(rows := np.flatnonzero(is_broken & np.any(claim_mw < most_mw, axis=1))):
                continue
            off_mw, slack = np.minimum(claim_mw[rows], most_mw[rows]), slack_mw[rows]
            own = Limits(limits.of_rows(rows).store_mw, off_mw, most_mw[rows] + slack)
            found_mw = self._solver.solve_few(self._losses, states[rows], hours[rows], own)[0]
            found_mw = np.where(np.abs(found_mw - off_mw) <= slack * (off_mw > 0), off_mw, found_mw)
            # Where no solver succeeds, the last bound stands.
            most_mw[rows] = np.minimum(found_mw, most_mw[rows])
        return most_mw

    def _alone_mw(self, states: Ints, hours: Ints, limits: Limits) -> Floats:
        """Return the loss by state and demand if no power crossed the border of an area."""
        solver, losses = self._areas_apart
        return solver.solve_few(losses, states, hours, limits)[0]

    @cached_property
    def _areas_apart(self) -> tuple[DcSolver, Losses]:
        """A solver and losses with all borders open. The areas stay live, so any source counts as forming the grid."""
        grid, area, intact = self._grid, self._grid.nodes.balancing_area, self._losses.intact.copy()
        for first, rows in ((0, grid.branches), (grid.first_link, grid.links)):
            intact[first + np.flatnonzero(area[rows.from_node] != area[rows.to_node])] = -WHOLLY
        sources = replace(grid.sources, forms_grid=np.ones(len(grid.sources), dtype=bool))
        return DcSolver(replace(grid, sources=sources)), self._losses._replace(intact=intact)


def _added_mw(lost_mw: Floats, least_mw: Floats) -> Floats:
    """Return, by state, the MW by which the total of `lost_mw` exceeds that of `least_mw`; zero within rounding."""
    added_mw = lost_mw.sum(axis=1) - least_mw.sum(axis=1)
    return np.where(added_mw > 1e-5 * least_mw.sum(axis=1) + 1e-6, added_mw, 0.0)
