"""The best switching for states in their own hours.

No step takes supply from a load that would have had it with no switching, or that an earlier step has restored. The
flow of a tree bounds the true loss, and so ranks the choices. Many states go through each step together, since a call
of the solver costs more than a state.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gridrisk.consequence.dc.solver import FAILED
from gridrisk.consequence.model import SWITCHING_UNPROVEN, Answer, Evaluator
from gridrisk.consequence.radial.switching import NEGLIGIBLE_MW, Feeders
from gridrisk.consequence.restoration.scene import TRACE, Powers, Scene
from gridrisk.consequence.restoration.steps import Effects, Operated, Step, Steps, entries_of
from gridrisk.consequence.states import states_of
from gridrisk.core.arrays import Bools, Floats
from gridrisk.grid.model import Grid
from gridrisk.grid.outages import Outages

# Configurations that are looked for where the flow of a tree does not tell the whole loss. More find better plans,
# more slowly. Chosen by judgement.
_ALTERNATIVES = 400
_ROUNDING = 1e-6  # of a loss or a demand


class SwitchingPlan(NamedTuple):
    """The branches that operators close or open, and whether no other choice restores more."""

    operated: Operated = ()
    is_proven: bool = True


@dataclass
class _Case:
    """A state on its way through the steps. `kept_mw` is by demand: the most that earlier steps let it lose."""

    hour: int
    store_mw: Floats | None
    powers: Powers
    steps: list[Step]
    kept_mw: Floats
    operated: Operated = ()
    is_proven: bool = True
    unswitched: Answer = field(init=False)
    answer: Answer = field(init=False)

    @property
    def lost_mw(self) -> float:
        """The total loss by which plans are ranked, without what serving each area first adds."""
        return float(self.answer.lost_mw.sum() - self.answer.by_rule_mw)


class _Choice(NamedTuple):
    """The best switch positions by radial flow, as `closed` by edge of the scene, and the branches operated before."""

    scene: Scene
    feeders: Feeders
    before: Operated
    closed: Bools
    is_proven: bool


class Planner:
    """The planner of switching for states of effects, which also solves them."""

    def __init__(self, grid: Grid, evaluator: Evaluator, outages: Outages, steps: Steps) -> None:
        self._grid, self._evaluator, self._outages, self._steps = grid, evaluator, outages, steps

    def responses(
        self, states: Sequence[tuple[Effects, int, Floats | None]]
    ) -> list[tuple[SwitchingPlan, Answer]]:
        """Return what operators do and what is then lost, for states with their hours and their stores' offers."""
        left = cases = [self._case(*state) for state in states]
        while left := [case for case in left if case.steps]:
            self._take_step(left)
        for case in (case for case in cases if not case.is_proven and case.answer.solved_by != FAILED):
            case.answer = case.answer._replace(solved_by=SWITCHING_UNPROVEN)
        return [(SwitchingPlan(case.operated, case.is_proven), case.answer) for case in cases]

    def _case(self, effects: Effects, hour: int, store_mw: Floats | None) -> _Case:
        """Return a state at the start of its restoration, with the demands and capacities of its hour."""
        grid, capacity_mw = self._grid, np.minimum(self._grid.sources.capacity_mw, 1e30)
        if store_mw is not None:
            capacity_mw[grid.stores.source] = store_mw
        powers = Powers(
            grid.demand_mw(hour), capacity_mw * grid.series[hour, grid.sources.series], grid.series[hour]
        )
        return _Case(hour, store_mw, powers, list(self._steps.of(effects)), powers.demand_mw)

    def _answers(self, cases: list[_Case], is_switched: bool, claims: Sequence[Floats] = ()) -> list[Answer]:
        """Return each case's answer in its present step, with or without its switching."""
        if not cases:
            return []
        states = states_of(
            [entries_of(self._outages, c.steps[0].effects, c.operated * is_switched) for c in cases]
        )
        store_mw = None if cases[0].store_mw is None else np.array([case.store_mw for case in cases])
        return self._evaluator.answers(states, np.array([case.hour for case in cases]), claims, store_mw)

    def _take_step(self, cases: list[_Case]) -> None:
        """Take each case through the first of its steps that is left."""
        for case, answer in zip(cases, self._answers(cases, False), strict=True):
            case.unswitched = case.answer = answer
            case.operated = () if case.steps[0].starts_afresh else case.operated
        chosen = [
            (case, choice) for case in cases if case.steps[0].switching and (choice := self._chosen(case))
        ]
        self._solve_switched(cases)
        for case, choice in chosen:
            case.is_proven &= self._improve(case, choice)
        for case in cases:
            step = case.steps.pop(0)
            if case.steps:
                case.kept_mw = np.where(
                    self._steps.cut_off_by(step.effects), case.answer.lost_mw, case.powers.demand_mw
                )

    def _solve_switched(self, cases: list[_Case]) -> None:
        """Set each case's answer to that after its switching. Switching that makes any load lose more is undone."""
        switched = [case for case in cases if case.operated]
        claims = np.array([c.unswitched.lost_mw for c in switched]), np.array([c.kept_mw for c in switched])
        for case, answer in zip(switched, self._answers(switched, True, claims), strict=True):
            # In a mesh, or under AC flow, switching can do harm however little it picks up.
            harms = np.any(answer.lost_mw > case.unswitched.lost_mw + _ROUNDING * case.powers.demand_mw)
            case.operated, case.answer = ((), case.unswitched) if harms else (case.operated, answer)

    def _chosen(self, case: _Case) -> _Choice | None:
        """Add the best switching by radial flow to `case.operated`, and return that choice; None if no tie can help."""
        scene, case.operated = self._steps.scene(case.steps[0], case.operated)
        if not scene.can_switch:
            return None
        feeders, before = (
            scene.feeders(case.powers, np.minimum(case.unswitched.lost_mw, case.kept_mw)),
            case.operated,
        )
        closed, splits = scene.search(feeders)
        if case.store_mw is not None:
            closed = self._sparing_stores(case, scene, feeders, closed)
        case.operated += scene.operated(closed)
        return _Choice(scene, feeders, before, closed, splits.is_proven)

    def _sparing_stores(self, case: _Case, scene: Scene, feeders: Feeders, best: Bools) -> Bools:
        """Return the switch positions that are best without the stores, unless they lose more than `best` with them."""
        capacity_mw = case.powers.capacity_mw.copy()
        capacity_mw[self._grid.stores.source] *= TRACE
        closed = scene.search(scene.feeders(case.powers._replace(capacity_mw=capacity_mw)))[0]
        for seen in (feeders, feeders._replace(demand_mw=feeders.claimed_mw)):
            if (
                scene.tree_loss_mw(seen, closed, case.powers)
                > scene.tree_loss_mw(seen, best, case.powers) + NEGLIGIBLE_MW
            ):
                return best
        return closed

    def _improve(self, case: _Case, choice: _Choice) -> bool:
        """Try other plans on the case if its loss exceeds the radial bound. Return whether its plan is proven best."""
        scene, step, powers = choice.scene, case.steps[0], case.powers
        slack_mw = _ROUNDING * case.lost_mw + NEGLIGIBLE_MW
        bound_mw = scene.tree_loss_mw(choice.feeders, choice.closed, powers) + slack_mw
        # No tie to a dead part mends what the meshes lose anyway.
        if case.lost_mw > bound_mw and not scene.joins_live_parts:
            normal = self._steps.scene(step, ())[0]
            in_trees_mw = normal.tree_loss_mw(normal.feeders(powers), normal.closed, powers)
            bound_mw += max(case.unswitched.lost_mw.sum() - case.unswitched.by_rule_mw - in_trees_mw, 0.0)
        if case.lost_mw <= bound_mw:
            return choice.is_proven
        others, are_all = _alternatives(choice, case.lost_mw - bound_mw)
        if others:
            states = states_of([entries_of(self._outages, step.effects, own) for own in others])
            lost_mw = self._evaluator.least_lost_mw(states, case.hour, case.store_mw)
            # Those losses ignore the claims, and so only bound what each plan loses in truth.
            for number in np.argsort(np.maximum(lost_mw, lost_mw.min() + slack_mw), kind="stable"):
                if lost_mw[number] >= case.lost_mw - slack_mw:
                    break
                trial = copy(case)
                trial.operated, trial.answer = others[number], case.unswitched
                self._solve_switched([trial])
                if trial.lost_mw < case.lost_mw - slack_mw:
                    case.operated, case.answer = trial.operated, trial.answer
            are_all = are_all and bool(np.isfinite(lost_mw).all())
        return are_all or (choice.is_proven and case.lost_mw <= bound_mw)


def _alternatives(choice: _Choice, within_mw: float) -> tuple[list[Operated], bool]:
    """Return the other plans within `within_mw` of the best by radial flow, best first, and whether that is all."""
    splits, found = choice.scene.search(choice.feeders, _ALTERNATIVES)[1], []
    more_mw = splits.cost_mw - splits.cost_mw.min()
    for trial in np.lexsort((splits.imbalance.round(9), more_mw.round(6)))[: np.sum(more_mw < within_mw)]:
        closed = choice.closed.copy()
        closed[splits.edges] = splits.closed[trial]
        if not np.array_equal(closed, choice.closed):
            found.append(choice.before + choice.scene.operated(closed))
    return found, splits.are_all
