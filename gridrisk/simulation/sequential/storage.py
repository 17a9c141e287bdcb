"""Stores, stepped through the simulated years in which they are needed."""

import math
from collections.abc import Iterator
from functools import cache, partial

import numpy as np
from scipy import sparse

from gridrisk.consequence.dc.solver import FAILED, DcSolver, OperatingPoint
from gridrisk.consequence.evaluate import Consequences
from gridrisk.core.arrays import Floats, Ints
from gridrisk.simulation.sequential.energy import Levels, calendar_of
from gridrisk.simulation.sequential.intervals import Spans
from gridrisk.simulation.sequential.policies import NEGLIGIBLE, Holding, StoragePolicy


class StoreSimulator:
    def __init__(self, consequences: Consequences, policy: StoragePolicy) -> None:
        self._consequences, self._policy = consequences, policy
        self._grid = consequences.model.grid
        self._solver = DcSolver(self._grid, manages_stores=True)
        self._calendar = cache(partial(calendar_of, self._grid))
        self.failures = 0

    def relieve(self, spans: Spans, short: Spans) -> tuple[Spans, sparse.csr_array]:
        """The intervals that still lose load, and how much. `short` has those that lose some without storage."""
        rows: list[tuple[int, float, float]] = []
        lost: list[Floats] = []
        for year in np.unique(short.year):
            first, last = np.searchsorted(spans.year, [year, year + 1])
            short_h = short.start_h[slice(*np.searchsorted(short.year, [year, year + 1]))]
            for span, start_h, end_h, lost_mw in self._walk(spans, first, last, short_h):
                rows.append((span, start_h, end_h))
                lost.append(lost_mw)
        span, starts_h, ends_h = np.array(rows).reshape(-1, 3).T
        whole = spans[span.astype(np.int64)]
        lost_mw = sparse.csr_array(np.array(lost).reshape(len(rows), len(self._grid.demands)))
        return Spans(whole.year, starts_h, ends_h, whole.states, whole.weather_year), lost_mw

    def _walk(
        self, spans: Spans, first: int, last: int, short_h: Floats
    ) -> Iterator[tuple[int, float, float, Floats]]:
        """Steps through a year, skipping the time in which the stores are at rest and not needed."""
        stores, time, year = self._grid.stores, self._grid.time, spans.weather_year[first]
        levels, span = Levels(stores, self._calendar(year), float(spans.start_h[first])), -1
        while math.floor(levels.now_h) <= short_h[-1] and levels.now_h < spans.end_h[last - 1]:
            if self._policy.is_at_rest(stores, levels.usable_mwh):
                coming_h = float(short_h[np.searchsorted(short_h, math.floor(levels.now_h))])
                if coming_h > levels.now_h:
                    levels.wait(coming_h)
            now_h = levels.now_h
            if span < 0 or now_h >= spans.end_h[span]:
                span = first + int(np.searchsorted(spans.end_h[first:last], now_h, side="right"))
            until_h = min(math.floor(now_h) + 1, float(spans.end_h[span]))
            holding = Holding(levels.usable_mwh, levels.usable_inflow_mw, until_h - now_h)
            point = self._dispatched(spans.states[span], int(time.row_at(np.array(now_h), year)), holding)
            self.failures += point.solved_by == FAILED
            levels.run(point.output_mw[stores.source], until_h)
            if point.lost_mw.any() and levels.now_h - now_h > 10 * NEGLIGIBLE:
                yield span, now_h, levels.now_h, point.lost_mw

    def _dispatched(self, state: Ints, hour: int, holding: Holding) -> OperatingPoint:
        def dispatch(available: Floats) -> OperatingPoint:
            return self._policy.dispatch(self._solver, available, hour, holding)

        effects = self._consequences.model.outages.effects_in(state)
        return dispatch(
            self._consequences.operators.restored(effects, hour, lambda left: dispatch(left).lost_mw)
        )
