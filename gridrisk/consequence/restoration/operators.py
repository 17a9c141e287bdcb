"""The one model of restoration, which gives a state's lost load once operators have switched.

The *usual* plan is made for the highest demands with the lowest capacities and ratings. It serves every hour in which
it sheds nothing, and any other hour gets its own plan.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from gridrisk.consequence.model import DENSE_ENTRIES, Answer, Evaluator, Outcomes
from gridrisk.consequence.restoration.planning import Planner, SwitchingPlan
from gridrisk.consequence.restoration.scene import TRACE, Powers
from gridrisk.consequence.restoration.steps import (
    Effects,
    Operated,
    Steps,
    available_after,
    effects_of,
    entries_of,
)
from gridrisk.consequence.states import distinct, looked_up, membership, states_of
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.grid.model import Grid
from gridrisk.grid.outages import UP, Outages, Switching

# The caches trade memory against planning again. The second limit is for answers, which grow with the grid: 50 MB.
# Chosen by judgement.
_CACHED_PLANS, _CACHED_ENTRIES = 50_000, 6_000_000


class _Usual(NamedTuple):
    """The plan for the worst of the year. It `is_ample` if the first ties that were tried carried all load."""

    operated: Operated = ()
    cut_off: tuple[int, ...] = ()
    is_ample: bool = True


class Operators:
    """The operators' switching and the lost load after it, for states that have effects in place of outages."""

    def __init__(self, grid: Grid, evaluator: Evaluator, outages: Outages) -> None:
        self._evaluator, self._grid, self.outages = evaluator, grid, outages
        self._usual = lru_cache(_CACHED_PLANS)(self._usual_for)
        self._known: dict[tuple[Effects, int], tuple[SwitchingPlan, Answer]] = {}

    @cached_property
    def _steps(self) -> Steps:
        return Steps(self._grid, self.outages)

    def evaluate(
        self, states: Ints, hours: Ints, may_recur: bool, store_mw: Floats | None = None
    ) -> Outcomes:
        """Return the outcomes of many states, with `store_mw` as for an `Evaluator`."""
        outages = self.outages
        if not outages.switching.any():
            return self._evaluator.evaluate(states, hours, may_recur, store_mw)
        known = np.where(looked_up(outages.switching, states) > Switching.NONE, states, UP)
        first, number = distinct(known)
        plans = [self._usual(effects_of(row)) for row in known[first]]
        closing = states_of([entries_of(outages, (), plan.operated) for plan in plans])
        outcomes = self._evaluator.evaluate(np.hstack([states, closing[number]]), hours, may_recur, store_mw)
        cut_off = membership(states_of([plan.cut_off for plan in plans]), len(self._grid.demands))
        is_switched = np.any(closing >= 0, axis=1)[number]
        is_open = ~np.array([plan.is_ample for plan in plans], bool)[number] & is_switched
        is_open &= looked_up(self._is_fresh_in_network, states, False).any(axis=1)
        rows = np.flatnonzero(is_switched & (np.diff(outcomes.lost_mw.indptr) > 0))
        is_open[rows] |= (outcomes.lost_mw[rows] - outcomes.lost_mw[rows] * cut_off[number[rows]]).sum(
            axis=1
        ) > 0
        if not len(rows := np.flatnonzero(is_open)):
            return outcomes
        responses = self._responses(states[rows], hours[rows], None if store_mw is None else store_mw[rows])
        return outcomes.answered(rows, (answer for _, answer in responses))

    def respond(self, state: Ints, hour: int, store_mw: Floats | None = None) -> tuple[SwitchingPlan, Answer]:
        """Return what operators do in one state and hour, and what is then lost."""
        return next(
            self._responses(state[None], np.array([hour]), None if store_mw is None else store_mw[None])
        )

    def usual_switching(self, state: Ints) -> tuple[Operated, bool, bool]:
        """Return the usual plan's branches, its `is_ample`, and whether a fault not yet switched takes out a branch."""
        plan = self._usual(effects_of(state[looked_up(self.outages.switching, state) > Switching.NONE]))
        return plan.operated, plan.is_ample, bool(looked_up(self._is_fresh_in_network, state, False).any())

    def available(self, state: Iterable[int], operated: Operated = ()) -> Floats:
        """Return the part of each resource that is in service after this switching."""
        return available_after(self.outages, state, operated)

    def _responses(
        self, states: Ints, hours: Ints, store_mw: Floats | None
    ) -> Iterator[tuple[SwitchingPlan, Answer]]:
        """Yield each state's own plan and answer for its hour. They are cached unless `store_mw` is given."""
        planner, size = Planner(self._grid, self._evaluator, self.outages, self._steps), self._grid.size
        for part in np.array_split(np.arange(len(states)), 1 + len(states) * size // DENSE_ENTRIES):
            keys = [(effects_of(states[row]), int(hours[row])) for row in part]
            if store_mw is not None:
                yield from planner.responses(
                    [(*key, store_mw[row]) for key, row in zip(keys, part, strict=True)]
                )
                continue
            if len(self._known) > min(_CACHED_ENTRIES // size, _CACHED_PLANS):
                self._known.clear()
            new = [key for key in dict.fromkeys(keys) if key not in self._known]
            self._known |= zip(new, planner.responses([(*key, None) for key in new]), strict=True)
            yield from [self._known[key] for key in keys]

    @cached_property
    def _is_fresh_in_network(self) -> Bools:
        """A mask of the effects that take a branch before anyone has switched for them, and so may upset a plan."""
        outages = self.outages
        return (outages.switching == Switching.NONE) & (
            outages.lost[:, : len(self._grid.branches)].sum(axis=1) > 0
        )

    @cached_property
    def _at_worst(self) -> Powers:
        """The powers with each demand at its highest, and each source and rating at its lowest.

        A source that gives power at any time keeps a trace, or what only it can reach would count as always cut off.
        """
        worst = self._grid.at_its_worst()
        capacity_mw = np.maximum(
            worst.sources.capacity_mw, TRACE * np.minimum(self._grid.rated_capacity_mw, 1)
        )
        return Powers(worst.demands.p_mw, capacity_mw, self._grid.series.min(axis=0))

    def _usual_for(self, switched: Effects) -> _Usual:
        """Return the usual plan for these effects. It is used only where it sheds nothing, so it needs no claims."""
        plan, steps = _Usual(), self._steps.of(switched) if switched else ()
        for step in steps[len(steps) > 1 and steps[1].starts_afresh :]:
            scene, operated = self._steps.scene(step, () if step.starts_afresh else plan.operated)
            closed, splits = scene.search(feeders := scene.feeders(self._at_worst))
            cut_off = tuple(np.flatnonzero(scene.is_cut_off(feeders, closed)).tolist())
            is_ample = plan.is_ample and len(splits.cost_mw) == 1 and splits.cost_mw[0] == 0
            plan = _Usual(operated + scene.operated(closed), cut_off, is_ample)
        return plan
