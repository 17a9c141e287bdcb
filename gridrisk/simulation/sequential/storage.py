"""The stores' state of charge through a simulated year."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from gridrisk.consequence.dc.solver import FAILED, DcSolver, OperatingPoint
from gridrisk.consequence.evaluate import Consequences
from gridrisk.core.arrays import Floats, Ints
from gridrisk.simulation.sequential.intervals import Spans
from gridrisk.simulation.sequential.policies import NEGLIGIBLE, StoragePolicy


class StoreSimulator:
    def __init__(self, consequences: Consequences, policy: StoragePolicy) -> None:
        self._consequences, self._policy = consequences, policy
        self._grid = consequences.model.grid
        self._solver = DcSolver(self._grid, manages_stores=True)
        self.failures = 0

    def relieve(self, spans: Spans, short: Spans) -> tuple[Spans, sparse.csr_array]:
        """The intervals that still lose load, and how much. `short` has those that lose some without storage."""
        rows: list[tuple[int, float, float]] = []
        lost: list[Floats] = []
        for year in np.unique(spans.year):
            first, last = np.searchsorted(spans.year, [year, year + 1])
            for span, start_h, end_h, lost_mw in self._walk(
                spans, first, last, short.start_h[short.year == year]
            ):
                rows.append((span, start_h, end_h))
                lost.append(lost_mw)
        span, starts_h, ends_h = np.array(rows).reshape(-1, 3).T
        whole = spans[span.astype(np.int64)]
        lost_mw = sparse.csr_array(np.array(lost).reshape(len(rows), len(self._grid.demands)))
        return Spans(whole.year, starts_h, ends_h, whole.states), lost_mw

    def _walk(
        self, spans: Spans, first: int, last: int, short_h: Floats
    ) -> Iterator[tuple[int, float, float, Floats]]:
        """Steps through a year, skipping the time in which the stores are at rest and not needed."""
        stores = self._grid.stores
        stored_mwh, now, year_end_h = stores.initial_mwh.copy(), spans.start_h[first], spans.end_h[last - 1]
        span = -1
        while now < year_end_h:
            room_mwh = stores.energy_mwh - stored_mwh
            if self._policy.is_at_rest(stores, stored_mwh) and len(short_h):
                coming = np.searchsorted(short_h, math.floor(now))
                now = year_end_h if coming == len(short_h) else max(now, short_h[coming])
            if now >= year_end_h or (not len(short_h)):
                return
            if span < 0 or now >= spans.end_h[span]:
                span = first + int(np.searchsorted(spans.end_h[first:last], now, side="right"))
            step_h = min(math.floor(now) + 1, spans.end_h[span]) - now
            point = self._dispatched(
                spans.states[span], int(self._grid.time.row_at(np.array(now))), stored_mwh, step_h
            )
            self.failures += point.solved_by == FAILED
            output_mw = point.output_mw[stores.source]
            gain_mw = -np.where(np.abs(output_mw) > NEGLIGIBLE, output_mw, 0) * np.where(
                output_mw < 0, stores.efficiency, 1
            )
            changing = gain_mw != 0
            lasts_h = np.min(
                np.where(gain_mw > 0, room_mwh, -stored_mwh)[changing] / gain_mw[changing], initial=1.0
            )
            until = min(math.floor(now) + 1, spans.end_h[span], now + max(lasts_h, NEGLIGIBLE))
            stored_mwh = np.clip(stored_mwh + gain_mw * (until - now), 0, stores.energy_mwh)
            if point.lost_mw.any() and until - now > 10 * NEGLIGIBLE:
                yield span, now, until, point.lost_mw
            now = until

    def _dispatched(self, state: Ints, hour: int, stored_mwh: Floats, step_h: float) -> OperatingPoint:
        def dispatch(available: Floats) -> OperatingPoint:
            return self._policy.dispatch(self._solver, available, hour, stored_mwh, step_h)

        effects = self._consequences.model.outages.effects_in(state)
        return dispatch(
            self._consequences.operators.restored(effects, hour, lambda left: dispatch(left).lost_mw)
        )
