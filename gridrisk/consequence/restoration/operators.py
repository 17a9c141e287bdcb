"""From a state to its lost load, once operators have switched.

One plan for each set of isolated faults, made at the worst of the year, serves every hour in which it sheds nothing.
Any other hour gets a plan of its own. Faults that have only just tripped come on top of the plan.
"""

from collections.abc import Iterable
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from gridrisk.consequence.dc.solver import FAILED, DcSolver, OperatingPoint, availability
from gridrisk.consequence.model import SWITCHING_UNPROVEN, Evaluator, Outcomes
from gridrisk.consequence.restoration.closing import NEGLIGIBLE_MW, TieCloser
from gridrisk.consequence.restoration.pick_up import Flow, limited
from gridrisk.consequence.restoration.splitting import Configurations
from gridrisk.consequence.states import distinct, looked_up, membership, padded
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.grid.graph import components
from gridrisk.grid.outages import UP, Losses, Outages, Switching

_CACHED_PLANS = 50_000
# Configurations that are tried in splitting an area. Where few can be solved, the search by strain leads.
_MOST_TRIALS, _LEAST_TRIALS, _TRIAL_WORK, _GUIDED_TRIALS = 400, 12, 1.5e5, 24


class Plan(NamedTuple):
    """`operated` are the branches that are closed or opened. `cut_off` are the demands that stay so."""

    operated: tuple[int, ...] = ()
    is_proven: bool = True
    cut_off: tuple[int, ...] = ()


class Operators:
    """States here have effects in place of outages."""

    def __init__(
        self, solver: DcSolver, evaluator: Evaluator, outages: Outages, relative_work: float
    ) -> None:
        self._solver, self._evaluator, self._grid, self._outages = solver, evaluator, solver.grid, outages
        work = self._grid.size * relative_work**1.25
        self._is_guided = relative_work > 1
        self._most_trials = int(
            np.clip(_TRIAL_WORK / work, 1 if self._is_guided else _LEAST_TRIALS, _MOST_TRIALS)
        )
        self._plan, self._answer = (
            lru_cache(_CACHED_PLANS)(self._planned),
            lru_cache(_CACHED_PLANS)(self._answered),
        )

    def evaluate(self, states: Ints, hours: Ints, may_recur: bool) -> Outcomes:
        outages = self._outages
        if not outages.switching.any():
            return self._evaluator.evaluate(states, hours, may_recur)
        known = np.where(looked_up(outages.switching, states) > Switching.NONE, states, UP)
        first, number = distinct(known)
        plans = [self._plan(_present(row), None) for row in known[first].tolist()]
        closing = _rows([plan.operated for plan in plans], outages.effects)
        outcomes = self._evaluator.evaluate(np.hstack([states, closing[number]]), hours, may_recur)
        cut_off = membership(_rows([plan.cut_off for plan in plans]), len(self._grid.demands))
        rows = np.flatnonzero(np.any(closing >= 0, axis=1)[number] & (np.diff(outcomes.lost_mw.indptr) > 0))
        beyond_mw = outcomes.lost_mw[rows] - outcomes.lost_mw[rows] * cut_off[number[rows]]
        rows = rows[beyond_mw.sum(axis=1) > 0]
        return outcomes.replaced(rows, self._one_by_one(states[rows], hours[rows])) if len(rows) else outcomes

    def operated(self, state: Ints, hour: int) -> tuple[int, ...]:
        return self._hourly_plan(_present(state.tolist()), hour).operated

    def available(self, state: Iterable[int], operated: Iterable[int] = ()) -> Floats:
        entries = [*state, *(self._outages.effects + branch for branch in operated)]
        return availability(self._outages.losses, np.array(entries, np.int32))

    def restored(self, state: Ints, hour: int, flow: Flow | None = None) -> Floats:
        """What is available after switching, less the load that the ties cannot pick up under that `flow`."""
        operated = self.operated(state, hour)
        unswitched, switched = self.available(state), self.available(state, operated)
        if not operated:
            return switched
        flow = flow or partial(self._evaluator.lost_mw, hour=hour)
        grid, branches = self._grid, self._grid.branches
        if not np.any(flow(switched) > self._solver.solve(switched, hour).cut_off_mw * (1 + 1e-9)):
            return switched
        was_dead = ~self._solver.solve(unswitched, hour).live
        joins = (switched[: len(branches)] > 0) & was_dead[branches.from_node] & was_dead[branches.to_node]
        area = np.where(
            was_dead, components(len(grid.nodes), branches.from_node[joins], branches.to_node[joins]), -1
        )
        return limited(grid, hour, flow, unswitched, switched, area[grid.demands.node])

    def _one_by_one(self, states: Ints, hours: Ints) -> Outcomes:
        answers = [
            self._answer(_present(row), hour)
            for row, hour in zip(states.tolist(), hours.tolist(), strict=True)
        ]
        resources, amounts, is_proven = zip(*answers, strict=True)
        start = np.cumsum([0, *map(len, resources)])
        losses = Losses(start, np.concatenate(resources), np.concatenate(amounts), self._grid.intact)
        outcomes = self._evaluator.evaluate_each(losses, hours)
        outcomes.solved_by[~np.array(is_proven) & (outcomes.solved_by != FAILED)] = SWITCHING_UNPROVEN
        return outcomes

    def _answered(self, present: tuple[int, ...], hour: int) -> tuple[Ints, Floats, bool]:
        """The resources that differ from the intact grid's, what each has lost, and whether no plan is better."""
        taken = self._grid.intact - self.restored(np.array(present), hour)
        return np.flatnonzero(taken), taken[taken != 0], self._hourly_plan(present, hour).is_proven

    def _hourly_plan(self, present: tuple[int, ...], hour: int) -> Plan:
        switched = tuple(effect for effect in present if self._outages.switching[effect])
        usual = self._plan(switched, None)
        if usual.operated:
            lost_mw = self._evaluator.lost_mw(self.available(switched, usual.operated), hour)
            if np.delete(lost_mw, usual.cut_off).any():
                return self._plan(switched, hour)
        return usual

    @cached_property
    def _at_worst(self) -> tuple[DcSolver, TieCloser]:
        if self._grid.follows_one_factor:
            return self._by_the_hour
        solver = DcSolver(self._grid.at_its_worst())
        return solver, TieCloser(solver)

    @cached_property
    def _by_the_hour(self) -> tuple[DcSolver, TieCloser]:
        return self._solver, TieCloser(self._solver)

    def _planned(self, switched: tuple[int, ...], hour: int | None) -> Plan:
        """With no `hour`, for the worst of the year. Isolated faults come before those switched remotely."""
        outages, gear = self._outages, self._outages.switchgear
        works: dict[int, bool] = {}
        for effect in reversed(switched):  # of two faults that need one tie, the first decides its luck
            case = outages.tie_cases[effect]
            works |= {tie: tie not in case.failed for tie in case.needed}
        usable = np.ones(len(gear.ties), dtype=bool)
        usable[list(works)] = list(works.values())
        older, plan = (
            tuple(effect for effect in switched if outages.switching[effect] == Switching.ALL),
            Plan(),
        )
        if older:
            plan = self._continued(plan, older, gear.ties[usable], gear.openable, hour)
        if len(older) < len(switched):
            plan = self._continued(
                plan, switched, gear.ties[usable & gear.closes_remotely], gear.opens_remotely, hour
            )
        return plan

    def _continued(
        self, plan: Plan, present: tuple[int, ...], ties: Ints, openable: Bools, hour: int | None
    ) -> Plan:
        solver, closer = self._at_worst if hour is None else self._by_the_hour
        row, earlier = solver.grid.peak_hour if hour is None else hour, list(plan.operated)
        ties = np.setdiff1d(ties[self.available(present, ties.tolist())[ties] > 0], earlier)
        earlier += closer.bus_transfers(self.available(present, earlier), ties)
        ties = np.setdiff1d(ties, earlier)

        def available(operated: list[int]) -> Floats:
            return self.available(present, earlier + operated)

        before = solver.solve(available([]), row)
        operated, is_proven = closer.closed(available, ties, before, row), plan.is_proven
        after = solver.solve(available(operated), row) if operated else before
        if operated and hour is not None:
            conducts = available([])[: len(openable)] > 0
            choice = self._configurations(before, after, conducts, openable, ties)
            was_closed = conducts[choice.branches]

            def configured(closed: Bools) -> Floats:
                return available(choice.branches[closed != was_closed].tolist())

            def lost_mw(closed: Bools) -> float:
                return self._evaluator.lost_mw(configured(closed), hour).sum()

            def strain(closed: Bools) -> float:
                return self._evaluator.strain(configured(closed), hour)

            least_mw = after.cut_off_mw.sum() + NEGLIGIBLE_MW
            closed = was_closed | np.isin(choice.branches, operated)
            if self._is_guided:
                closed = choice.best(closed, strain, least_mw, _GUIDED_TRIALS)[0]
            closed, is_best = choice.best(closed, lost_mw, least_mw, self._most_trials)
            operated = [
                *np.setdiff1d(operated, choice.branches).tolist(),
                *choice.branches[closed != was_closed].tolist(),
            ]
            is_proven &= is_best
        return Plan(
            (*earlier, *operated),
            is_proven,
            tuple(np.flatnonzero(~after.live[self._grid.demands.node]).tolist()),
        )

    def _configurations(
        self, before: OperatingPoint, after: OperatingPoint, conducts: Bools, openable: Bools, ties: Ints
    ) -> Configurations:
        """Only switches in the dead area may open. All that external grids supply counts as one block."""
        branches, closer = self._grid.branches, self._by_the_hour[1]
        start, end = branches.from_node, branches.to_node
        movable = conducts & openable & ~before.live[start] & after.live[start]
        fixed, fed = conducts & ~movable, np.flatnonzero(closer.fed_externally(before)[before.island])
        block = components(
            len(before.live), np.append(start[fixed], fed[1:]), np.append(end[fixed], fed[:-1])
        )
        ties = ties[after.live[start[ties]] & after.live[end[ties]]]
        return Configurations(branches, block, np.append(np.flatnonzero(movable), ties))


def _present(state: list[int]) -> tuple[int, ...]:
    return tuple(sorted(effect for effect in state if effect >= 0))


def _rows(lists: list[tuple[int, ...]], offset: int = 0) -> Ints:
    values = np.array([value + offset for own in lists for value in own], np.int32)
    return padded(np.array([len(own) for own in lists], np.int64), values)
