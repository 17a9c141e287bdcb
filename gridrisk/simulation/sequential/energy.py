"""What stores hold through a year, with their inflows, budgets and limits on hours."""

import math
from dataclasses import dataclass

import numpy as np

from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.model import Grid, Stores
from gridrisk.simulation.sequential.policies import NEGLIGIBLE

_PERIOD_H = {"day": 24, "week": 168}
_ROUNDING_MW = 1e-6


@dataclass(frozen=True)
class Calendar:
    """By hour of one weather year, and store.

    Attributes:
        inflow_mwh: Since the year began; it has one more row.
        period_start_h: When the store last began afresh; minus infinity for one that can charge.
        fresh_mwh: What it held then.
    """

    inflow_mwh: Floats
    period_start_h: Floats
    fresh_mwh: Floats


def calendar_of(grid: Grid, year: int) -> Calendar:
    time, stores = grid.time, grid.stores
    hours = np.arange(int(time.lengths_h[year]))
    years = np.full(len(hours), year)
    inflow_mw = grid.series[np.ix_(time.row_at(hours, years), stores.inflow_series)] * stores.inflow_mw
    month = time.month_and_hour(hours, years)[0]
    start_h, fresh_mwh = np.zeros(inflow_mw.shape), np.tile(stores.initial_mwh, (len(hours), 1))
    start_h[:, stores.charge_mw > 0] = -np.inf
    for store in np.flatnonzero(stores.period != ""):
        period = _periods(stores.period[store], hours, month)
        start_h[:, store] = np.searchsorted(period, period)
        if stores.has_budget[store]:
            flows_in_mwh = np.bincount(period, inflow_mw[:, store])[period]
            fresh_mwh[:, store], inflow_mw[:, store] = stores.budget_mwh[store, month] + flows_in_mwh, 0
    return Calendar(np.vstack([np.zeros(len(stores)), np.cumsum(inflow_mw, axis=0)]), start_h, fresh_mwh)


def _periods(name: str, hours: Ints, month: Ints) -> Ints:
    if name == "month":
        return np.append(0, np.cumsum(np.diff(month) != 0))
    length_h = _PERIOD_H.get(name, len(hours))
    return np.minimum(
        hours // length_h, len(hours) // length_h - 1
    )  # a day or two left over join the last week


class Levels:
    """The stores at `now_h`. Those that cannot charge begin afresh with the year, whatever the warm-up took."""

    def __init__(self, stores: Stores, calendar: Calendar, now_h: float) -> None:
        self._stores, self._calendar, self.now_h = stores, calendar, now_h
        self._stored_mwh, self._hours_left = stores.initial_mwh.copy(), stores.call_h.copy()
        self._all_charge = bool(np.all(stores.charge_mw > 0))

    @property
    def usable_mwh(self) -> Floats:
        return self._stored_mwh * (self._hours_left > NEGLIGIBLE)

    @property
    def inflow_mw(self) -> Floats:
        hour, reach = max(math.floor(self.now_h), 0), self._calendar.inflow_mwh
        return (reach[hour + 1] - reach[hour]) * (self.now_h >= 0)

    @property
    def usable_inflow_mw(self) -> Floats:
        return self.inflow_mw * (self._hours_left > NEGLIGIBLE)

    def wait(self, until_h: float) -> None:
        """Nothing is drawn meanwhile."""
        since_h = np.maximum(self._refresh(until_h), 0)
        gain_mwh = self._flowed_mwh(np.full(len(since_h), max(until_h, 0))) - self._flowed_mwh(since_h)
        self._stored_mwh = np.minimum(self._stored_mwh + gain_mwh, self._stores.energy_mwh)
        self.now_h = until_h

    def run(self, output_mw: Floats, until_h: float) -> None:
        """Within one hour. It ends early if a store becomes full or empty, or has used its hours."""
        stores, stored_mwh = self._stores, self._stored_mwh
        gain_mw = self.inflow_mw - output_mw * np.where(output_mw < 0, stores.efficiency, 1)
        gain_mw[np.abs(gain_mw) < _ROUNDING_MW] = 0
        room_mwh, is_called = (
            np.where(gain_mw > 0, stores.energy_mwh - stored_mwh, stored_mwh),
            output_mw > _ROUNDING_MW,
        )
        changes = (gain_mw != 0) & (room_mwh > NEGLIGIBLE)
        lasts_h = min(
            (room_mwh[changes] / np.abs(gain_mw[changes])).min(initial=1.0),
            self._hours_left[is_called].min(initial=1.0),
        )
        until_h = min(until_h, self.now_h + max(lasts_h, NEGLIGIBLE))
        self._stored_mwh = (stored_mwh + gain_mw * (until_h - self.now_h)).clip(0, stores.energy_mwh)
        self._hours_left[is_called] -= until_h - self.now_h
        if not self._all_charge:
            self._refresh(until_h)
        self.now_h = until_h

    def _refresh(self, until_h: float) -> Floats:
        """Begins the periods that start by then. Returns, by store, the later of that start and now."""
        calendar = self._calendar
        hour = min(max(math.floor(until_h), 0), len(calendar.fresh_mwh) - 1)
        start_h = calendar.period_start_h[hour]
        begins = (start_h > self.now_h) & (start_h <= until_h)
        self._stored_mwh[begins] = calendar.fresh_mwh[hour, begins]
        self._hours_left[begins] = self._stores.call_h[begins]
        return np.where(begins, start_h, self.now_h)

    def _flowed_mwh(self, time_h: Floats) -> Floats:
        reach, each = self._calendar.inflow_mwh, np.arange(len(time_h))
        hour = np.minimum(time_h.astype(np.int64), len(reach) - 2)
        return reach[hour, each] + (time_h - hour) * (reach[hour + 1, each] - reach[hour, each])
