"""Each store's inflows and periods through one weather year."""

import numpy as np

from gridrisk.consequence.dc.levels import DAY_H, Calendar
from gridrisk.core.arrays import Ints
from gridrisk.grid.model import Grid
from gridrisk.grid.time_base import TimeBase

_YEAR_H = 365 * DAY_H
_PERIOD_H = {"day": DAY_H, "week": 7 * DAY_H}


def calendar_of(grid: Grid, year: int) -> Calendar:
    """Return the stores' hourly inflows in MW, and the MWh that they hold when reset, in one weather year.

    A store that cannot charge is reset at the start of each of its periods, or else of the year. A budget has a surplus
    while it is spent more slowly than evenly. A reservoir has one while a day's inflow would make it spill. A budget
    has its period's whole inflow from the start.
    """
    time, stores = grid.time, grid.stores
    hours, month = _hours_and_months(time, year)
    rows, places = time.row_at(hours, np.full(len(hours), year)), np.arange(len(hours))
    first, is_whole_year = int(np.searchsorted(hours, 0)), time.years[year].begins is None
    inflow_mw = np.ascontiguousarray(grid.series[np.ix_(rows, stores.inflow_series)] * stores.inflow_mw)
    fresh_mwh, left_h = np.full(inflow_mw.shape, np.nan), np.full(inflow_mw.shape, np.inf)
    flowed_mwh = np.vstack([np.zeros(len(stores)), np.cumsum(inflow_mw, axis=0)])
    surplus_above_mwh = (
        stores.energy_mwh - flowed_mwh[np.minimum(places + DAY_H, len(hours))] + flowed_mwh[:-1]
    )
    for store in np.flatnonzero(stores.charge_mw == 0):
        period = _periods(stores.period[store], hours, month, is_whole_year)
        start_h, end_h = np.searchsorted(period, period), np.searchsorted(period, period, side="right")
        held_mwh, left_h[:, store] = np.full(len(hours), stores.initial_mwh[store]), end_h - places
        if stores.has_budget[store]:
            budget_mwh = stores.budget_mwh[store, month[start_h]]
            if is_whole_year and period[-1] == 12 and stores.period[store] == "month":
                # The year starts within a month, whose two parts share its budget.
                is_split = month == month[0]
                budget_mwh = np.where(is_split, budget_mwh * (end_h - start_h) / is_split.sum(), budget_mwh)
            held_mwh = budget_mwh + np.bincount(period, inflow_mw[:, store])[period]
            inflow_mw[:, store], surplus_above_mwh[:, store] = (
                0,
                held_mwh * (end_h - places) / (end_h - start_h),
            )
        fresh_mwh[np.maximum(start_h[first:], first), store] = held_mwh[first:]
    columns = rows, inflow_mw, fresh_mwh, left_h, surplus_above_mwh
    return Calendar(*(np.ascontiguousarray(each[first:]) for each in columns))


def _hours_and_months(time: TimeBase, year: int) -> tuple[Ints, Ints]:
    """Return the hours that the calendar covers, counted from the year's start, and the month of each, from 0.

    Budgets outlast a period. Its calendar therefore runs from the start of its calendar year until a year after its
    end, and the period's own series repeat.
    """
    length_h, begins = int(time.lengths_h[year]), time.years[year].begins
    if begins is None:
        hours = np.arange(length_h)
        return hours, time.month_and_hour(hours, np.full(length_h, year))[0]
    hours = np.arange(-(DAY_H * (begins.timetuple().tm_yday - 1) + begins.hour), length_h + _YEAR_H)
    return hours, (np.datetime64(begins, "h") + hours).astype("datetime64[M]").astype(np.int64) % 12


def _periods(name: str, hours: Ints, month: Ints, is_whole_year: bool) -> Ints:
    """Return the number, from 0, of the day, week, month or year that each hour is in; with no `name`, all are in one.

    In a whole year, the days left over at its end join the last week.
    """
    if name == "month":
        return np.append(0, np.cumsum(np.diff(month) != 0))
    if not name or (is_whole_year and name == "year"):
        return np.zeros(len(hours), np.int64)
    if name == "year":
        return np.append(0, np.cumsum(np.diff(month) < 0))
    number = hours // _PERIOD_H[name]
    return np.minimum(number, len(hours) // _PERIOD_H[name] - 1) if is_whole_year else number - number[0]
