"""Each store's inflows and periods through one weather year."""

import numpy as np

from gridrisk.consequence.dc.levels import DAY_H, Calendar
from gridrisk.core.arrays import Ints
from gridrisk.core.profiles import YEAR_HOURS
from gridrisk.grid.model import Grid

_PERIOD_H = {"day": DAY_H, "week": 7 * DAY_H}


def calendar_of(grid: Grid, year: int) -> Calendar:
    """Return the stores' hourly inflows and renewals in one weather year.

    A store that cannot charge is reset at the start of each of its periods, or else of the year. A budget has a surplus
    while it is spent more slowly than evenly. A reservoir has one while a day's inflow would make it spill.
    """
    time, stores = grid.time, grid.stores
    hours = np.arange(int(time.lengths_h[year]))
    years = np.full(len(hours), year)
    rows, month = time.row_at(hours, years), time.month_and_hour(hours, years)[0]
    inflow_mw = np.ascontiguousarray(grid.series[np.ix_(rows, stores.inflow_series)] * stores.inflow_mw)
    fresh_mwh, left_h = np.full(inflow_mw.shape, np.nan), np.full(inflow_mw.shape, np.inf)
    flowed_mwh = np.vstack([np.zeros(len(stores)), np.cumsum(inflow_mw, axis=0)])
    surplus_above_mwh = (
        stores.energy_mwh - flowed_mwh[np.minimum(hours + DAY_H, len(hours))] + flowed_mwh[:-1]
    )
    for store in np.flatnonzero(stores.charge_mw == 0):
        period = _periods(stores.period[store], hours, month)
        start_h, end_h = np.searchsorted(period, period), np.searchsorted(period, period, side="right")
        held_mwh, left_h[:, store] = np.full(len(hours), stores.initial_mwh[store]), end_h - hours
        if stores.has_budget[store]:
            held_mwh = (
                stores.budget_mwh[store, month[start_h]] + np.bincount(period, inflow_mw[:, store])[period]
            )
            inflow_mw[:, store], surplus_above_mwh[:, store] = (
                0,
                held_mwh * (end_h - hours) / (end_h - start_h),
            )
        fresh_mwh[start_h, store] = held_mwh
    return Calendar(rows, inflow_mw, fresh_mwh, left_h, np.ascontiguousarray(surplus_above_mwh))


def _periods(name: str, hours: Ints, month: Ints) -> Ints:
    """Return the number of the day, week, month or year that each hour is in.

    The days left over at the end of a whole year join its last week. In a shorter calendar they begin another.
    """
    if name == "month":
        return np.append(0, np.cumsum(np.diff(month) != 0))
    length_h = _PERIOD_H.get(name, len(hours))
    last = len(hours) // length_h - (len(hours) in YEAR_HOURS)
    return np.minimum(hours // length_h, last)
