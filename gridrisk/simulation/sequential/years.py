"""The indices of each simulated year."""

import numpy as np
from scipy import sparse

from gridrisk.consequence.evaluate import Consequences, RiskModel
from gridrisk.consequence.states import blocks_of
from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.compiled import compiled
from gridrisk.core.sparse_matrices import ones_at, scaled
from gridrisk.grid.groupings import AREAS
from gridrisk.grid.time_base import TimeBase
from gridrisk.simulation.engine.tally import MAX_RECORDS, Tally, Values, record_of
from gridrisk.simulation.measures.attribution import Attribution, tally_combinations
from gridrisk.simulation.measures.calendar import at_daily_peaks
from gridrisk.simulation.measures.interruptions import NOTHING_LOST, costs, durations, frequencies
from gridrisk.simulation.measures.load_causes import LoadCauses, stacked_causes
from gridrisk.simulation.measures.measure import BY_RULE, compared_slots, priced_loss
from gridrisk.simulation.measures.neighbours import Neighbourhood
from gridrisk.simulation.measures.weather import lost_by_weather
from gridrisk.simulation.sequential.intervals import Spans
from gridrisk.simulation.sequential.storage import Losing

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# The failure events that are named for each loss. More widen every record.
RECORDED_INCIDENTS = 6
_SAME_TIME_H = 1e-7
_ENTRIES_AT_ONCE = 2**23  # of neighbouring states and their lost load; smaller parts share fewer of them


def tally_years(
    consequences: Consequences,
    weather_years: Ints,
    first_year: int,
    losing: Losing,
    attributes: bool,
) -> Tally:
    """Return the sums and records of some years, from their intervals that lose load."""
    model, years, (intervals, lost_mw, by_rule_mw, store_mw, _) = (
        consequences.model,
        len(weather_years),
        losing,
    )
    grid, rows = model.grid, np.arange(len(intervals))
    hours, counted = intervals.rows(grid.time), intervals.start_h >= 0
    span_h = (intervals.end_h - intervals.start_h) * counted
    follows = np.zeros(len(intervals), dtype=bool)
    follows[1:] = (np.diff(intervals.year) == 0) & (
        intervals.start_h[1:] - intervals.end_h[:-1] < _SAME_TIME_H
    )
    before = np.where(follows, rows - 1, NOTHING_LOST)

    # States beside an interval's own are solved with what the stores could offer in it.
    beside, times = (
        (consequences, hours) if store_mw is None else (consequences.in_steps(hours, store_mw), rows)
    )
    sustained_mw = beside.sustained_mw(intervals.states, times, lost_mw)
    by_interval = durations(model, lost_mw, sustained_mw, hours, span_h)
    by_interval["heat"] = _by_month_and_hour(intervals, np.asarray(by_interval["eens"]), grid.time)
    day = np.where(counted, intervals.year * 400 + intervals.start_h // 24, -1)
    by_interval["days"] = 1.0 * (counted & (np.diff(day, prepend=-1) != 0))
    by_interval |= at_daily_peaks(grid, by_interval, hours)
    if AREAS + "lole" in by_interval:
        by_interval[AREAS + "days"] = _first_of_day(sparse.coo_array(by_interval[AREAS + "lole"]), day)
    if grid.serves_locally:
        by_interval[BY_RULE] = by_rule_mw * span_h
    per_mw = None
    if model.prices is not None:
        by_entry, per_mw = _prices(model, intervals, lost_mw, follows, span_h)
        by_interval |= costs(model, lost_mw, by_entry)
    tally = Tally(years)
    incidents = np.where(intervals.states >= 0, np.append(model.outages.incident, -1)[intervals.states], -1)
    if attributes:
        struck = ones_at(lost_mw)
        begun = scaled(
            (struck - scaled(struck[np.maximum(before, 0)], 1.0 * follows)).maximum(0), 1.0 * counted
        )
        by_asset, incidents, causes = _attribute_in_parts(
            beside, intervals.states, times, (lost_mw, begun), span_h, per_mw
        )
        causes = causes._replace(sample=intervals.year[causes.sample])
        tally += causes.tally(model.outages.assets, np.ones(years), np.ones(years))
        by_interval |= by_asset
        tally.add_combinations(
            tally_combinations(
                incidents, intervals.year, np.asarray(by_interval["eens"]), span_h, np.ones(years)
            )
        )

    into_years = sparse.csr_array((np.ones(len(rows)), (intervals.year, rows)), shape=(years, len(rows)))
    by_year: dict[str, Values] = {name: into_years @ values for name, values in by_interval.items()}
    by_year |= frequencies(
        model, lost_mw, sustained_mw, hours, years, intervals.year, before, rows, 1.0 * counted
    )
    tally.observe(by_year, np.ones(years), np.ones(years))
    recorded = (name for name in ("eens", "lole", "lolf", "days", "cost") if name in by_year)
    tally.records["years"] = record_of(**{name: np.asarray(by_year[name]) for name in recorded})
    if len(grid.time.names) > 1:
        tally.records["weather_years"] = record_of(name=grid.time.name_of[weather_years])
    if AREAS + "eens" in by_year:
        tally.records["area_years"] = record_of(eens=sparse.csr_array(by_year[AREAS + "eens"]).toarray())
    tally.records["largest"] = _events(intervals, lost_mw.sum(axis=1), follows, incidents, first_year)
    return tally


def _first_of_day(lost_h: sparse.coo_array, day: Floats) -> sparse.csr_array:
    """Return ones, by interval and group, for the first loss of each day."""
    counted = np.flatnonzero(day[lost_h.row] >= 0)
    first = counted[
        np.unique((day[lost_h.row] * lost_h.shape[1] + lost_h.col)[counted], return_index=True)[1]
    ]
    return sparse.csr_array((np.ones(len(first)), (lost_h.row[first], lost_h.col[first])), shape=lost_h.shape)


def _by_month_and_hour(intervals: Spans, mwh: Floats, time: TimeBase) -> sparse.csr_array:
    """Return each interval's lost energy in MWh, in the column of its month and hour of the day."""
    month, hour = time.month_and_hour(intervals.start_h, intervals.weather_year)
    return sparse.csr_array((mwh, (np.arange(len(mwh)), month * 24 + hour)), shape=(len(mwh), 12 * 24))


def _prices(
    model: RiskModel, intervals: Spans, lost_mw: sparse.csr_array, follows: np.ndarray, span_h: Floats
) -> tuple[Floats, Floats]:
    """Return the cost of one lost MW over its interval: by stored entry of `lost_mw`, and by interval and curve.

    Each entry is priced by how long its demand has been without supply. The second array has their weighted means.
    """
    assert model.prices is not None
    prices, demand = model.prices, lost_mw.indices.astype(np.int64)
    interval = np.repeat(np.arange(len(intervals)), np.diff(lost_mw.indptr))
    elapsed_h = _elapsed_h(interval, demand, intervals.start_h, follows, len(prices.curve))
    price = prices.per_mwh(elapsed_h, elapsed_h + (intervals.end_h - intervals.start_h)[interval])[
        np.arange(len(interval)), prices.curve[demand]
    ]
    valued_mw = lost_mw.data * prices.factor[demand]
    cost = valued_mw * price * span_h[interval]
    cell, shape = interval * len(prices.curves) + prices.curve[demand], (len(intervals), len(prices.curves))
    total_cost, total_mw = (
        np.bincount(cell, amounts, np.prod(shape)).reshape(shape) for amounts in (cost, valued_mw)
    )
    return price * span_h[interval], total_cost / np.where(total_mw > 0, total_mw, 1)


@compiled
def _elapsed_h(interval: Ints, demand: Ints, start_h: Floats, follows: np.ndarray, demands: int) -> Floats:
    """Return, for each entry, the hours for which that demand has already been interrupted."""
    since_h, last_interval, elapsed_h = np.zeros(demands), np.full(demands, -2), np.empty(len(interval))
    for entry in range(len(interval)):
        here, now = demand[entry], interval[entry]
        if not (follows[now] and last_interval[here] == now - 1):
            since_h[here] = start_h[now]
        last_interval[here], elapsed_h[entry] = now, start_h[now] - since_h[here]
    return elapsed_h


def _attribute_in_parts(
    consequences: Consequences,
    states: Ints,
    hours: Ints,
    by_load: tuple[sparse.csr_array, sparse.csr_array],
    span_h: Floats,
    per_mw: Floats | None,
) -> tuple[dict[str, Values], Ints, LoadCauses]:
    """Return the assets' figures, the decisive incidents and the loads' causes, by interval.

    `by_load` is the lost load, and ones where an interruption begins. Only so many neighbours are solved at once.
    """
    model, (lost_mw, begun) = consequences.model, by_load

    def attribute(rows: Ints) -> tuple[dict[str, sparse.csr_array], Ints, LoadCauses]:
        around = Neighbourhood(consequences, states[rows], hours[rows], lost_mw[rows])
        attribution = Attribution(model.outages, around, slots := compared_slots(consequences, around, None))
        values = attribution.by_asset("eens", lambda at, samples: around.total_mw[at] * span_h[rows[samples]])
        if per_mw is not None:
            values |= attribution.by_asset("cost", priced_loss(model, around.lost_mw, per_mw[rows]))
        values |= lost_by_weather(model, around, slots, attribution.added_mw(), span_h[rows], in_order=True)
        causes = attribution.by_load(scaled(lost_mw[rows], span_h[rows]), begun[rows])
        return values, attribution.combinations(), causes._replace(sample=rows[causes.sample])

    parts = blocks_of(states, np.diff(lost_mw.indptr), _ENTRIES_AT_ONCE)
    values, incidents, causes = zip(*map(attribute, parts), strict=True)
    by_asset: dict[str, Values] = {
        name: sparse.vstack([each[name] for each in values], format="csr") for name in values[0]
    }
    return by_asset, np.vstack(incidents), stacked_causes(causes)


def _events(
    intervals: Spans, total_mw: Floats, follows: np.ndarray, incidents: Ints, first_year: int
) -> Floats:
    """Return records of the largest unbroken losses, each with the incidents at its peak."""
    event, span_h = np.cumsum(~follows) - 1, intervals.end_h - intervals.start_h
    first = np.flatnonzero(~follows)
    worst = np.lexsort((-total_mw, event))[first]
    named = np.pad(-np.sort(-incidents[worst], axis=1), ((0, 0), (0, RECORDED_INCIDENTS)), constant_values=-1)
    rows = record_of(
        year=intervals.year[first] + first_year,
        start_h=intervals.start_h[first],
        duration_h=np.bincount(event, span_h).astype(float),
        ens_mwh=np.bincount(event, total_mw * span_h).astype(float),
        peak_mw=total_mw[worst],
        incidents=named[:, :RECORDED_INCIDENTS].astype(np.int64),
    )
    rows = rows[rows["start_h"] + rows["duration_h"] > 0]
    return rows[np.argsort(-rows["ens_mwh"], kind="stable")[:MAX_RECORDS]]
