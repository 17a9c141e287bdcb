"""Finding the clock of a profile table, by whichever columns it has: timestamps, dates, years or a counter."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, time, timedelta
from itertools import compress
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from gridrisk.core.arrays import Bools, Ints
from gridrisk.core.errors import InputError, Problem
from gridrisk.core.profiles import YEAR_HOURS
from gridrisk.files.clock import (
    FILL_REMEDY,
    Clock,
    averaging_notes,
    counted_clock,
    rows_by_step,
    step_breaks,
    years_of,
)
from gridrisk.files.local_time import (
    after_midnight,
    is_skipped_hour,
)
from gridrisk.files.profile_stamps import column_named, row_times, whole_numbers, zone_named_in
from gridrisk.files.table import Table
from gridrisk.files.table_header import text_of
from gridrisk.files.timestamp_clock import TimestampReader
from gridrisk.settings.load import LoadSettings


def table_clock(
    table: Table,
    names: Sequence[str],
    time_zone: str | None,
    load: LoadSettings,
    is_empty: Bools,
    may_be_short: bool,
) -> Clock:
    """Return a table's clock, from the columns in `names`: timestamps, a date and an hour, a year, or a counter.

    A row that `is_empty` is left out if it stands for the hour that the clocks skip in spring.
    """
    year = column_named(names, "weatheryear", "year")
    labels = np.array([text_of(cell) for cell in table.others[year]] if year else ["1"] * len(table))
    times = row_times(table, names)
    groups = [np.flatnonzero(labels == label) for label in dict.fromkeys(labels.tolist())]
    # Calendar years that are not whole are parts of a year that starts in another month.
    is_parted = times and (
        min(map(len, groups)) < 0.98 * max(map(len, groups))
        or (may_be_short and _crosses_new_year(times[1], groups))
    )
    if len(groups) < 2 or is_parted:
        clock = _clock_of(table, names, np.arange(len(table)), times, time_zone, load, is_empty, may_be_short)
        is_labelled = len(groups) == len(clock.years) == 1 and not times and labels[0].isdecimal()
        return replace(clock, years=(replace(clock.years[0], name=str(labels[0])),)) if is_labelled else clock
    clocks = [
        _clock_of(table, names, rows, times, time_zone, load, is_empty, may_be_short) for rows in groups
    ]
    if len({clock.rows_per_hour for clock in clocks}) > 1 or any(len(clock.years) > 1 for clock in clocks):
        raise InputError(
            Problem("its years differ in their steps", "Give each the same", table.file, column=year)
        )
    return Clock(
        np.concatenate([clock.order for clock in clocks]),
        clocks[0].rows_per_hour,
        tuple(
            replace(clock.years[0], name=str(labels[rows[0]]))
            for clock, rows in zip(clocks, groups, strict=True)
        ),
        list(dict.fromkeys(warning for clock in clocks for warning in clock.warnings)),
        {row: moment for clock in clocks for row, moment in clock.moments.items()},
    )


def _crosses_new_year(moments: list[datetime], groups: Sequence[Ints]) -> bool:
    """Return whether two groups of rows are one forecast: the end of a calendar year, and the start of the next."""
    if len(groups) != 2:
        return False
    earlier, later = sorted(sorted(moments[row].date() for row in rows) for rows in groups)
    return earlier[-1].year < later[0].year and (later[-1] - earlier[0]).days < min(YEAR_HOURS) // 24 - 1


def _clock_of(
    table: Table,
    names: Sequence[str],
    rows: Ints,
    times: Any,
    zone: str | None,
    load: LoadSettings,
    is_empty: Bools,
    may_be_short: bool,
) -> Clock:
    """Return the clock of some rows that follow each other in time. `times` is what `row_times` gives."""
    if times is None:
        order = _counter_order(table, names, rows, load.fill_missing_hours)
        return counted_clock(table.file, len(order), load.step_minutes, order, may_be_short)
    column, moments, offsets = times
    zone = zone_named_in(names) or zone
    if offsets is not None:
        rows = rows[::-1] if moments[rows[0]] > moments[rows[-1]] else rows
        rows = np.array(
            sorted(rows, key=lambda row: (moments[row], offsets[row] if _is_hourly(offsets) else 0))
        )
        # A count that passes the day's end is of time elapsed since midnight, as settlement periods are.
        if (
            zone
            and max(offsets) >= timedelta(days=1)
            and sum(map(timedelta(days=1).__le__, offsets)) < len(offsets) / 365
        ):
            own = [after_midnight(moments[row], offsets[row], ZoneInfo(zone)) for row in rows]
        else:
            own = [moments[row] + offsets[row] for row in rows]
    elif all(moments[row].time() == time() for row in rows):
        return _daily_clock(
            table, column, rows, [moments[row] for row in rows], load.step_minutes, may_be_short
        )
    else:
        own = [moments[row] for row in rows]
    kept = ~is_skipped_hour(own, is_empty[rows], zone)
    return TimestampReader(table, column, rows[kept], list(compress(own, kept)), zone, load).clock(
        may_be_short
    )


def _is_hourly(offsets: list[timedelta]) -> bool:
    """Return whether the first few times of day are whole hours."""
    return not any(offset.seconds % 3600 for offset in offsets[:4])


def _counter_order(table: Table, names: Sequence[str], rows: Ints, most_missing: int) -> Ints:
    """Return the row positions in the order of a column that counts them, with -1 for gaps; unsorted if none does."""
    for name in names:
        numbers = whole_numbers([table.others[name][row] for row in rows])
        if not numbers or 2 * len(set(numbers)) <= len(numbers):
            continue
        ranks = np.argsort(numbers, kind="stable")
        counts, rows = np.array(numbers)[ranks], rows[ranks]
        step = max(int(np.median(np.diff(counts))), 1) if len(counts) > 1 else 1
        if len(breaks := step_breaks(counts, step, most_missing)):
            remedy = f"Give each step once, or {FILL_REMEDY}"
            raise InputError(
                table.problem(rows[at + 1], name, f"{counts[at + 1]} follows {counts[at]}", remedy)
                for at in breaks
            )
        return rows_by_step(rows, (counts - counts[0]) // step)
    return rows


def _daily_clock(
    table: Table, column: str, rows: Ints, days: list[datetime], step_minutes: int | None, may_be_short: bool
) -> Clock:
    """Return the clock of rows that give only the day. They are taken in their order within it."""
    _, counts = np.unique([day.toordinal() for day in days], return_counts=True)
    per_hour = 60 // step_minutes if step_minutes else max(round(float(np.median(counts)) / 24), 1)
    span_days = (max(days) - min(days)).days + 1
    lacks_leap_day = span_days - len(counts) == 1 and len(counts) == 365
    odd = sorted((counts[counts != 24 * per_hour] // per_hour).tolist())
    if (len(counts) != span_days and not lacks_leap_day) or odd != [23] * (len(odd) // 2) + [25] * (
        len(odd) // 2
    ):
        found = f"the rows cover {len(counts)} of {span_days} days, of which {len(odd)} do not have 24 hours"
        raise InputError(Problem(found, "Give whole years, or add a column hour", table.file, column=column))
    order = rows[np.argsort([day.toordinal() for day in days], kind="stable")]
    years = years_of(
        table.file,
        min(days),
        len(order) / per_hour,
        {min(days).year} if lacks_leap_day else set(),
        may_be_short,
    )
    moments: dict[int, datetime] = {}
    steps: Counter[datetime] = Counter()
    for row, day in zip(rows.tolist(), days, strict=True):
        moments[row] = day + timedelta(hours=steps[day] / per_hour)
        steps[day] += 1
    return Clock(order, per_hour, years, averaging_notes(table.file, per_hour), moments)
