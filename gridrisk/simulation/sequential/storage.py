"""Storage as a reserve: it discharges only to avert curtailment, and recharges as soon as the grid allows."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from gridrisk.consequence.dc.solver import FAILED, DcSolver, OperatingPoint, availability
from gridrisk.consequence.evaluate import Consequences
from gridrisk.core.arrays import Floats
from gridrisk.simulation.sequential.intervals import Spans

_NEGLIGIBLE = 1e-9


class Reserve:
    def __init__(self, consequences: Consequences) -> None:
        self._consequences = consequences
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
        """Steps through a year, skipping the time in which the stores are full and not needed."""
        stores, losses = self._grid.stores, self._consequences.model.outages.losses
        stored_mwh, now, year_end_h = stores.initial_mwh.copy(), spans.start_h[first], spans.end_h[last - 1]
        span, available = -1, losses.intact
        while now < year_end_h:
            room_mwh = stores.energy_mwh - stored_mwh
            if np.all(room_mwh <= _NEGLIGIBLE) and len(short_h):
                coming = np.searchsorted(short_h, math.floor(now))
                now = year_end_h if coming == len(short_h) else max(now, short_h[coming])
            if now >= year_end_h or (not len(short_h)):
                return
            if span < 0 or now >= spans.end_h[span]:
                span = first + int(np.searchsorted(spans.end_h[first:last], now, side="right"))
                available = availability(
                    losses, self._consequences.restoration.switched(spans.states[[span]])[0]
                )
            step_h = min(math.floor(now) + 1, spans.end_h[span]) - now
            point = self._dispatch(available, math.floor(now) % self._grid.hours, stored_mwh, step_h)
            self.failures += point.solved_by == FAILED
            output_mw = point.output_mw[stores.source]
            gain_mw = -np.where(np.abs(output_mw) > _NEGLIGIBLE, output_mw, 0) * np.where(
                output_mw < 0, stores.efficiency, 1
            )
            changing = gain_mw != 0
            lasts_h = np.min(
                np.where(gain_mw > 0, room_mwh, -stored_mwh)[changing] / gain_mw[changing], initial=1.0
            )
            until = min(math.floor(now) + 1, spans.end_h[span], now + max(lasts_h, _NEGLIGIBLE))
            stored_mwh = np.clip(stored_mwh + gain_mw * (until - now), 0, stores.energy_mwh)
            if point.lost_mw.any() and until - now > 10 * _NEGLIGIBLE:
                yield span, now, until, point.lost_mw
            now = until

    def _dispatch(self, available: Floats, hour: int, stored_mwh: Floats, step_h: float) -> OperatingPoint:
        """The solver takes any store that helps. If the grid allows, its choice is then levelled within each island."""
        stores, solver = self._grid.stores, self._solver
        discharge_mw = stores.discharge_mw * (stored_mwh > _NEGLIGIBLE)
        charge_mw = stores.charge_mw * (stores.energy_mwh - stored_mwh > _NEGLIGIBLE)
        solver.set_store_limits(discharge_mw, charge_mw)
        point = solver.solve(available, hour)
        output_mw, power_mw = point.output_mw[stores.source], point.capacity_mw[stores.source]
        island = point.island[self._grid.sources.node[stores.source]]
        levelled_mw = discharge_mw.copy()
        for here in (island == label for label in np.unique(island[output_mw > _NEGLIGIBLE])):
            if np.sum(here := here & (power_mw > 0)) > 1:
                share = _levelled(power_mw[here], stored_mwh[here], output_mw[here].clip(0).sum(), step_h)
                levelled_mw[here] *= np.maximum(share, 1e-12)  # an idle store still holds up its island
        if np.array_equal(levelled_mw, discharge_mw):
            return point
        solver.set_store_limits(levelled_mw, charge_mw)
        levelled = solver.solve(available, hour)
        return levelled if levelled.lost_mw.sum() <= point.lost_mw.sum() + _NEGLIGIBLE else point


def _levelled(power_mw: Floats, stored_mwh: Floats, needed_mw: float, step_h: float) -> Floats:
    """The part of its power that each store gives, if those that would last longest at full power go first."""
    lasts_h, step_h = stored_mwh / power_mw, min(step_h, stored_mwh.sum() / needed_mw)
    levels_h = np.sort(np.concatenate([lasts_h, lasts_h - step_h]))[::-1]
    given_mw = np.clip((lasts_h - levels_h[:, None]) / step_h, 0, 1) @ power_mw
    return np.clip((lasts_h - np.interp(needed_mw, given_mw, levels_h)) / step_h, 0, 1)
