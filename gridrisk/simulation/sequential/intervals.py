"""From spans of constant outages to *intervals*, in which the load is constant too."""

from dataclasses import dataclass, fields

import numpy as np

from gridrisk.consequence.evaluate import Consequences
from gridrisk.consequence.states import distinct, state_keys
from gridrisk.core.arrays import Bools, Floats, Ints, ranges
from gridrisk.core.compiled import compiled
from gridrisk.grid.time_base import TimeBase


@dataclass(frozen=True)
class Spans:
    """Periods of simulated years in which no outage begins or ends, in order of time.

    A negative start is in the warm-up, which borrows the hours at the year's end.
    """

    year: Ints
    start_h: Floats
    end_h: Floats
    states: Ints
    weather_year: Ints  # among those of the time base

    def rows(self, time: TimeBase) -> Ints:
        """Return the row of the time base in which each span starts."""
        return time.row_at(self.start_h, self.weather_year)

    def __len__(self) -> int:
        return len(self.year)

    def __getitem__(self, rows: Ints | Bools) -> "Spans":
        return Spans(*(getattr(self, column.name)[rows] for column in fields(self)))

    def by_the_hour(self) -> "Spans":
        """Return the spans split at every full hour, so that the load is constant in each."""
        first = np.floor(self.start_h)
        counts = (np.ceil(self.end_h) - first).astype(np.int64)
        span, hour = ranges(first.astype(np.int64), counts)
        whole = self[span]
        return Spans(
            whole.year,
            np.maximum(whole.start_h, hour),
            np.minimum(whole.end_h, hour + 1),
            whole.states,
            whole.weather_year,
        )


def maybe_losing(consequences: Consequences, spans: Spans) -> Bools:
    """Return a mask of the spans that may lose load, and cache the loads found safe in `consequences.safe_loads`."""
    grid = consequences.model.grid
    if not consequences.is_convex_in_load:
        return np.ones(len(spans), dtype=bool)
    keys, known, load = state_keys(spans.states), consequences.safe_loads, grid.total_demand_mw
    safe_mw = known.look_up(keys)
    new = np.flatnonzero(np.isnan(safe_mw))
    first, number = distinct(spans.states[new])
    safe_mw[new] = np.where(consequences.safe_all_year(spans.states[new[first]]), np.inf, -1.0)[number]
    known.raise_to(keys[new[first]], safe_mw[new[first]])
    suspect = safe_mw < np.inf
    if not grid.time.is_constant:
        rows = np.flatnonzero(suspect)
        year = spans.weather_year[rows]
        lowest, highest = _extreme_hours(
            load, grid.time.first_row[year], grid.time.year_rows[year], spans.start_h[rows], spans.end_h[rows]
        )
        suspect[rows] = is_open = load[highest] > safe_mw[rows]
        rows, lowest, highest = rows[is_open], lowest[is_open], highest[is_open]
        is_safe = consequences.safe_between(spans.states[rows], lowest, highest)
        suspect[rows] = ~is_safe
        if consequences.peak_is_worst:
            known.raise_to(keys[rows[is_safe]], load[highest[is_safe]])
    return suspect


@compiled
def _extreme_hours(
    load: Floats, first_row: Ints, rows: Ints, start_h: Floats, end_h: Floats
) -> tuple[Ints, Ints]:
    """Return the rows of the lowest and of the highest load within each span."""
    lowest, highest = np.empty(len(start_h), np.int64), np.empty(len(start_h), np.int64)
    for span in range(len(start_h)):
        first, offset = int(np.floor(start_h[span])), first_row[span]
        low = high = hour = offset + first % rows[span]
        for _ in range(min(int(np.ceil(end_h[span])) - first, rows[span]) - 1):
            hour = hour + 1 if hour + 1 < offset + rows[span] else offset
            low, high = hour if load[hour] < load[low] else low, hour if load[hour] > load[high] else high
        lowest[span], highest[span] = low, high
    return lowest, highest
