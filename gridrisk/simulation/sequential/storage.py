"""The effect of energy storage on the simulated intervals that would lose load without it."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridrisk.consequence.evaluate import Consequences
from gridrisk.consequence.model import Outcomes
from gridrisk.consequence.stores import Course
from gridrisk.core.arrays import Floats
from gridrisk.simulation.sequential.intervals import Spans


class Losing(NamedTuple):
    """The intervals that lose load. The other fields are as in `Steps`, with no `store_mw` if there is no store."""

    intervals: Spans
    lost_mw: sparse.csr_array
    by_rule_mw: Floats
    store_mw: Floats | None = None
    failures: int = 0


def losing_intervals(
    consequences: Consequences, spans: Spans, intervals: Spans, outcomes: Outcomes
) -> Losing:
    """Return the intervals that still lose load once stores have helped. `outcomes` are those without stores."""
    rows = np.flatnonzero(np.diff(outcomes.lost_mw.indptr))
    short = intervals[rows]
    if not len(consequences.model.grid.stores) or not len(rows):
        return Losing(short, outcomes.lost_mw[rows], outcomes.added_by_rule_mw[rows])
    years, short_h = np.unique(short.year), np.column_stack([short.start_h, short.end_h])
    own_spans, own_short = (
        map(slice, np.searchsorted(each.year, years), np.searchsorted(each.year, years + 1))
        for each in (spans, short)
    )
    effects_in, stores, failures = (
        consequences.model.outages.effects_in,
        consequences.stores,
        consequences.stores.failures,
    )
    steps = stores.losing_steps(
        Course(
            spans.weather_year[own.start],
            own.start,
            spans.start_h[own.start],
            np.ascontiguousarray(spans.end_h[own]),
            effects_in(spans.states[own]),
            short_h[among],
        )
        for own, among in zip(own_spans, own_short, strict=True)
    )
    whole = spans[steps.span]
    left = Spans(whole.year, steps.start_h, steps.end_h, whole.states, whole.weather_year)
    return Losing(left, steps.lost_mw, steps.by_rule_mw, steps.store_mw, stores.failures - failures)
