"""Fixed random states, or years, on which a system is solved again and again as load or firm capacity is added."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from gridrisk.consequence.evaluate import Consequences, RiskModel
from gridrisk.consequence.states import looked_up, stacked_states
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.grid.load_uncertainty import with_own_load_series
from gridrisk.grid.model import CONSTANT
from gridrisk.grid.outages import UP
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.simulation.engine.simulated import SearchReport
from gridrisk.simulation.sampling.blend import Blend, tuned_for_the_system
from gridrisk.simulation.sampling.budgets import batch_size, most_samples
from gridrisk.simulation.sequential.intervals import Spans, maybe_losing
from gridrisk.simulation.sequential.job import SequentialJob, years_per_batch
from gridrisk.simulation.sequential.storage import StoreSimulator

_FIRST_STATES, _FIRST_YEARS = 4000, 200
_MOST_KEPT_SPANS = 5_000_000
_STREAM = 15


class Variant(NamedTuple):
    """With the elements and `mw` more load; or with `mw` of firm capacity in their place."""

    has_elements: bool
    mw: float


WITH, WITHOUT = Variant(True, 0.0), Variant(False, 0.0)


class Systems:
    """The variants of one model. `sources` are the elements' rows, and `own` marks the outages that go with them."""

    def __init__(self, model: RiskModel, sources: Ints, capacity_mw: Floats, own: Bools) -> None:
        grid, self._is_load = with_own_load_series(model.grid)
        self._model, self._sources, self._own = replace(model, grid=grid, more_groupings=()), sources, own
        self._share, self.capacity_mw = capacity_mw / capacity_mw.sum(), float(capacity_mw.sum())

    def model(self, variant: Variant) -> RiskModel:
        grid = self._model.grid
        if variant.has_elements:
            # Each load takes its share of the year's energy, the same in every hour.
            means = grid.series[-1] * self._is_load
            added = means * variant.mw / (grid.demands.p_mw @ means[grid.demands.series])
            return replace(self._model, grid=replace(grid, series=grid.series + added))
        capacity_mw, series = grid.sources.capacity_mw.copy(), grid.sources.series.copy()
        capacity_mw[self._sources], series[self._sources] = variant.mw * self._share, CONSTANT
        sources = replace(grid.sources, capacity_mw=capacity_mw, series=series)
        stores = grid.stores.only(np.flatnonzero(~np.isin(grid.stores.source, self._sources)))
        return replace(self._model, grid=replace(grid, sources=sources, stores=stores))

    def states(self, variant: Variant, states: Ints) -> Ints:
        return states if variant.has_elements else np.where(looked_up(self._own, states, False), UP, states)


class Trials(Protocol):
    """`searches` say how well rare failures were looked for."""

    first: int
    most: int

    @property
    def searches(self) -> list[SearchReport]: ...

    def draw(self, count: int, added_mw: float, most_added_mw: float) -> int:
        """Makes up to `count` trials, suited to so much more load, and valid for any up to the most. Says how many."""

    def ens_mwh(self, variant: Variant) -> Floats:
        """By trial."""


class StateTrials:
    def __init__(self, systems: Systems, settings: SimulationSettings) -> None:
        self._systems, self._settings = systems, settings
        both = [Consequences(systems.model(variant)) for variant in (WITHOUT, WITH)]
        self._tuned = [tuned_for_the_system(each, settings) for each in both]
        self._batch = batch_size(both[0])
        self.first, self.most = min(_FIRST_STATES, self._batch), most_samples(settings, self._batch)

    @property
    def searches(self) -> list[SearchReport]:
        return [each.search for each in self._tuned if each.search]

    def draw(self, count: int, added_mw: float, most_added_mw: float) -> int:
        if added_mw and len(self._tuned) == 2:  # more load may move the risk to other hours
            loaded = Consequences(self._systems.model(Variant(True, added_mw)))
            self._tuned.append(tuned_for_the_system(loaded, self._settings))
        blend, rng = (
            Blend(tuple(each.proposal for each in self._tuned)),
            np.random.default_rng([self._settings.seed, _STREAM]),
        )
        self._count, parts = count, list[tuple[np.ndarray, ...]]()
        hardest = [(v, Consequences(self._systems.model(v))) for v in (WITHOUT, Variant(True, most_added_mw))]
        for first in range(0, count, self._batch):
            states, hours = blend.draw(rng, min(self._batch, count - first))
            loses = np.any(
                [self._lost_mw(each, variant, states, hours) > 0 for variant, each in hardest], axis=0
            )
            parts.append((states[loses], hours[loses], blend.weights(states[loses], hours[loses])))
        self._states = stacked_states([part[0] for part in parts])
        self._hours, self._weight = (np.concatenate([part[n] for part in parts]) for n in (1, 2))
        return count

    def _lost_mw(self, consequences: Consequences, variant: Variant, states: Ints, hours: Ints) -> Floats:
        return consequences.evaluate_merged(self._systems.states(variant, states), hours).lost_mw.sum(axis=1)

    def ens_mwh(self, variant: Variant) -> Floats:
        model = self._systems.model(variant)
        mwh = self._lost_mw(Consequences(model), variant, self._states, self._hours) * model.grid.time.year_h
        return np.pad(mwh * self._weight, (0, self._count - len(mwh)))


class YearTrials:
    def __init__(self, systems: Systems, job: SequentialJob, settings: SimulationSettings) -> None:
        self._systems, self._job, self._batch = systems, job, years_per_batch(job, job.workspace())
        self.first = max(min(_FIRST_YEARS, 20 * self._batch), 20, 2 * len(job.model.grid.time.years))
        self.most = settings.samples or settings.max_samples or max(250 * self._batch, 2 * self.first)
        self.searches: list[SearchReport] = []
        self._count, self._most_added_mw = 0, 0.0
        self._batches: list[tuple[int, Spans, Spans]] = []

    def draw(self, count: int, added_mw: float, most_added_mw: float) -> int:
        if most_added_mw > self._most_added_mw:
            self._count, self._most_added_mw, self._batches = 0, most_added_mw, []
        hardest = [
            (v, Consequences(self._systems.model(v))) for v in (WITHOUT, Variant(True, self._most_added_mw))
        ]
        while self._count < count and sum(len(a) + len(b) for _, a, b in self._batches) < _MOST_KEPT_SPANS:
            years = min(self._batch, count - self._count)
            spans = self._job.spans(self._count, years)[0]
            suspect = [maybe_losing(each, self._seen(variant, spans)) for variant, each in hardest]
            intervals = spans[np.any(suspect, axis=0)].by_the_hour()
            intervals = intervals[
                np.any([self._lost_mw(each, v, intervals) > 0 for v, each in hardest], axis=0)
            ]
            is_needed = np.isin(spans.year, intervals.year) & bool(len(self._job.model.grid.stores))
            self._batches.append((years, spans[is_needed], intervals))
            self._count += years
        return self._count

    def _seen(self, variant: Variant, spans: Spans) -> Spans:
        return replace(spans, states=self._systems.states(variant, spans.states))

    def _lost_mw(self, consequences: Consequences, variant: Variant, intervals: Spans) -> Floats:
        rows = intervals.rows(consequences.model.grid.time)
        return consequences.evaluate_merged(self._seen(variant, intervals).states, rows).lost_mw.sum(axis=1)

    def ens_mwh(self, variant: Variant) -> Floats:
        return np.concatenate(list(self._by_batch(variant)))

    def _by_batch(self, variant: Variant) -> Iterator[Floats]:
        consequences = Consequences(self._systems.model(variant))
        stores = (
            StoreSimulator(consequences, self._job.storage) if len(consequences.model.grid.stores) else None
        )
        for years, spans, intervals in self._batches:
            lost_mw = self._lost_mw(consequences, variant, intervals)
            if stores is not None:
                intervals, by_demand = stores.relieve(self._seen(variant, spans), intervals[lost_mw > 0])
                lost_mw = by_demand.sum(axis=1)
            span_h = (intervals.end_h - intervals.start_h) * (intervals.start_h >= 0)
            yield np.bincount(intervals.year, lost_mw * span_h, years).astype(float)
