"""From spans of constant outages to *intervals*, in which the load is constant too."""

from dataclasses import dataclass, fields

import numpy as np

from gridrisk.consequence.evaluate import Consequences
from gridrisk.consequence.states import distinct
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.compiled import compiled


@dataclass(frozen=True)
class Spans:
    """In order of time. A negative start is in the warm-up, which borrows the hours at the year's end."""

    year: Ints
    start_h: Floats
    end_h: Floats
    states: Ints

    def __len__(self) -> int:
        return len(self.year)

    def __getitem__(self, rows: Ints | Bools) -> "Spans":
        return Spans(*(getattr(self, column.name)[rows] for column in fields(self)))

    def by_the_hour(self) -> "Spans":
        first = np.floor(self.start_h)
        counts = (np.ceil(self.end_h) - first).astype(np.int64)
        span = np.repeat(np.arange(len(self)), counts)
        hour = first[span] + np.arange(len(span)) - np.repeat(np.cumsum(counts) - counts, counts)
        whole = self[span]
        return Spans(
            whole.year, np.maximum(whole.start_h, hour), np.minimum(whole.end_h, hour + 1), whole.states
        )


def maybe_losing(consequences: Consequences, spans: Spans) -> Bools:
    """False for spans that are safe throughout, as shown by their highest and lowest load."""
    grid = consequences.model.grid
    if not consequences.is_convex_in_load:
        return np.ones(len(spans), dtype=bool)
    first, number = distinct(spans.states)
    suspect = ~consequences.safe_all_year(spans.states[first])[number]
    if not grid.time.is_constant:
        open_spans = spans[suspect]
        lowest, highest = _extreme_hours(grid.total_demand_mw, open_spans.start_h, open_spans.end_h)
        suspect[suspect] = ~consequences.safe_between(open_spans.states, lowest, highest)
    return suspect


@compiled
def _extreme_hours(load: Floats, start_h: Floats, end_h: Floats) -> tuple[Ints, Ints]:
    lowest, highest = np.empty(len(start_h), np.int64), np.empty(len(start_h), np.int64)
    for span in range(len(start_h)):
        first = int(np.floor(start_h[span]))
        low = high = first % len(load)
        for time in range(first + 1, int(np.ceil(end_h[span]))):
            hour = time % len(load)
            low, high = hour if load[hour] < load[low] else low, hour if load[hour] > load[high] else high
        lowest[span], highest[span] = low, high
    return lowest, highest
