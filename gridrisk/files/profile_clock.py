"""The time axis of a profile: putting its rows in order, and making hours and years of them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, time, timedelta
from itertools import accumulate, compress
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.errors import InputError, Problem
from gridrisk.core.notes import Code, Note
from gridrisk.core.profiles import YEAR_HOURS, WeatherYear, stand_in_day
from gridrisk.files.local_time import (
    CLOCK_CHANGE_MONTHS,
    after_midnight,
    epoch_minutes,
    is_skipped_hour,
    undo_clock_changes,
)
from gridrisk.files.profile_stamps import column_named, row_times, whole_numbers, zone_named_in
from gridrisk.files.size_limits import refusal
from gridrisk.files.table import Table
from gridrisk.files.table_header import text_of
from gridrisk.settings.load import LoadSettings

# The gaps that an error lists: completeness against its length. Chosen by judgement.
_MAX_GAPS_SHOWN = 20
FILL_REMEDY = "set fill_missing_hours under [load] to have a few filled in"


@dataclass(frozen=True)
class Clock:
    """The place in time of each row of a profile.

    `order` has the position of the row for each step of time, or -1 where there is none. `moments` has the start of
    each row's step, by its position, if the rows are dated.
    """

    order: Ints
    rows_per_hour: int
    years: tuple[WeatherYear, ...]
    warnings: list[Note] = field(default_factory=list)
    moments: dict[int, datetime] = field(default_factory=dict)

    @property
    def hours(self) -> int:
        """The number of hours that the rows cover."""
        return len(self.order) // self.rows_per_hour

    @property
    def starts(self) -> tuple[datetime | None, ...]:
        """The first instant of each year."""
        return tuple(map(self._moment_of, accumulate((year.hours for year in self.years[:-1]), initial=0)))

    def _moment_of(self, hour: int) -> datetime | None:
        """Return the instant at which an hour of the profile begins; None if the rows have no dates."""
        later = self.order[hour * self.rows_per_hour :]
        missing = int(np.argmax(later >= 0))
        moment = self.moments.get(int(later[missing]))
        return moment and moment - timedelta(hours=missing / self.rows_per_hour)

    def name_of(self, hour: int, rows: Sequence[Any]) -> str:
        """Return an hour's timestamp or number, with its row, for a message. `rows` has the file's row numbers."""
        moment, position = self._moment_of(hour), int(self.order[hour * self.rows_per_hour])
        return (f"{moment:%Y-%m-%d %H:%M}" if moment else f"hour {hour}") + f" (row {rows[position]})" * (
            position >= 0
        )

    def by_step(self, values: Any) -> Floats:
        """Return a column's values in the order of time, with NaN where a row or its value is missing."""
        return np.append(np.asarray(values, dtype=float), np.nan)[self.order]

    def hourly(self, values: Any, fills: bool = False) -> Floats:
        """Return a column's mean in each hour. If it `fills`, gaps are interpolated first."""
        steps = self.by_step(values)
        if fills and (missing := np.isnan(steps)).any():
            steps[missing] = np.interp(np.flatnonzero(missing), np.flatnonzero(~missing), steps[~missing])
        return steps.reshape(-1, self.rows_per_hour).mean(axis=1)


def counted_clock(
    file: str, rows: int, step_minutes: int | None, order: Ints | None = None, may_be_short: bool = False
) -> Clock:
    """Return the clock of rows that have no dates. Several years need `step_minutes`, and must be equally long."""
    per_hour = 60 // step_minutes if step_minutes else 4 if rows / 4 in YEAR_HOURS else 1
    year_h = next((h for h in (8760, *YEAR_HOURS) if rows and rows % (h * per_hour) == 0), None)
    if may_be_short and 0 < rows < min(YEAR_HOURS) * per_hour and rows % per_hour == 0:
        year_h = rows // per_hour
    if year_h is None or (rows > year_h * per_hour and not step_minutes):
        remedy = "Give whole years: 8736, 8760 or 8784 hours each"
        if not step_minutes:
            remedy += (
                ". For several, or for steps under an hour, add timestamps, or set step_minutes under [load]"
            )
        raise refusal(file, f"the profile has {rows} rows, which make {rows / per_hour:g} hours", remedy)
    years = tuple(WeatherYear(str(number + 1), year_h) for number in range(rows // (year_h * per_hour)))
    warnings = _averaging_notes(file, per_hour)
    if warnings and not step_minutes:
        more = " If they are four years of hours, set step_minutes = 60 under [load], or add a column year."
        warnings = [Note(Code.PROFILE_CLOCK, warnings[0] + more)]
    return Clock(np.arange(rows) if order is None else order, per_hour, years, warnings)


def _averaging_notes(file: str, per_hour: int) -> list[Note]:
    """Return the note that rows shorter than an hour are averaged; nothing if they are hourly."""
    text = f"{file}: its rows are taken as {60 // per_hour}-minute steps, and averaged to hours."
    return [Note(Code.PROFILE_CLOCK, text)] if per_hour > 1 else []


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
    return _TimestampReader(table, column, rows[kept], list(compress(own, kept)), zone, load).clock(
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
        if len(breaks := _breaks(counts, step, most_missing)):
            remedy = f"Give each step once, or {FILL_REMEDY}"
            raise InputError(
                table.problem(rows[at + 1], name, f"{counts[at + 1]} follows {counts[at]}", remedy)
                for at in breaks
            )
        return _rows_by_step(rows, (counts - counts[0]) // step)
    return rows


def _breaks(times: Ints, step: int, most_missing: int) -> Ints:
    """Return the first few positions after which sorted times do not advance by `step`.

    Gaps of whole steps are allowed, if they lack at most `most_missing` steps in all.
    """
    jumps = np.diff(times)
    is_wrong = (jumps == 0) | (jumps % step != 0)
    if np.sum(jumps[~is_wrong] // step - 1) > most_missing:
        is_wrong |= jumps != step
    return np.flatnonzero(is_wrong)[:_MAX_GAPS_SHOWN]


def _rows_by_step(rows: Ints, slots: Ints) -> Ints:
    """Return the row at each time step, with -1 where there is none. `slots` has each row's step."""
    order = np.full(slots[-1] + 1, -1)
    order[slots] = rows
    return order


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
    years = _years(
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
    return Clock(order, per_hour, years, _averaging_notes(table.file, per_hour), moments)


def _years(
    file: str, start: datetime, hours: float, without_leap_day: set[int], may_be_short: bool
) -> tuple[WeatherYear, ...]:
    """Return the years that these hours make, each from the day on which the first one starts.

    `without_leap_day` are the calendar years whose 29 February the file leaves out.
    """

    def year_of(number: int, length_h: float) -> WeatherYear:
        day = stand_in_day(start, length_h)
        return WeatherYear(str(number), int(length_h), first_day=day, first_hour=start.hour)

    if hours in YEAR_HOURS:
        return (year_of(start.year, hours),)
    years: list[WeatherYear] = []
    while sum(year.hours for year in years) < hours:
        number = start.year + len(years)
        february = number + (start.month > 2)
        is_long = (
            datetime(february, 3, 1) - datetime(february, 2, 28)
        ).days == 2 and february not in without_leap_day
        years.append(year_of(number, 8784 if is_long else 8760))
    if sum(year.hours for year in years) != hours:
        if may_be_short and not hours % 1:
            return (year_of(start.year, hours),)
        remedy = "Give whole years: 8736, 8760 or 8784 hours each"
        raise refusal(file, f"the profile's rows make {hours:g} hours, from {start:%d %B %Y}", remedy)
    return tuple(years)


class _TimestampReader:
    """The reader of the clock of rows that each have a timestamp."""

    def __init__(
        self,
        table: Table,
        column: str,
        rows: Ints,
        moments: list[datetime],
        zone: str | None,
        load: LoadSettings,
    ) -> None:
        if moments[0].replace(tzinfo=None) > moments[-1].replace(tzinfo=None):
            rows, moments = rows[::-1], moments[::-1]  # newest first
        self._table, self._column, self._rows, self._moments = table, column, rows, moments
        self._zone, self._max_missing_h = zone, load.fill_missing_hours
        self._warnings: list[Note] = []

    def clock(self, may_be_short: bool) -> Clock:
        """Return the rows' clock, or refuse gaps and repeats that no change of the clocks explains."""
        step = self._step_minutes()
        shift = timedelta(minutes=step * self._are_endings(step))
        starts = [moment - shift for moment in self._moments]
        minutes = epoch_minutes(starts, ZoneInfo(self._zone) if self._zone else UTC)
        if not self._zone and starts[0].tzinfo is None and undo_clock_changes(minutes, starts, step):
            self._warn("its timestamps are taken as local time, with daylight saving.")
        ranks = np.argsort(minutes, kind="stable")
        minutes, starts = minutes[ranks], [starts[rank] for rank in ranks]
        without_leap_day = self._close_leap_days(minutes, starts, step)
        self._check_steps(minutes, ranks, step)
        order, start = _rows_by_step(self._rows[ranks], (minutes - minutes[0]) // step), starts[0]
        if not may_be_short or len(order) * step / 60 + self._max_missing_h >= min(YEAR_HOURS):
            order, start = self._to_whole_days(order, start, step)
        elif shift:
            self._warn(
                f"its timestamps run from {min(self._moments):%H:%M} to midnight, and are taken as the ends of their "
                "steps. If they are the starts, add a row at the end."
            )
        years = _years(self._table.file, start, len(order) * step / 60, without_leap_day, may_be_short)
        if self._zone and starts[0].tzinfo is None:
            starts = [moment.replace(tzinfo=ZoneInfo(self._zone)) for moment in starts]
        moments = dict(zip(self._rows[ranks].tolist(), starts, strict=True))
        return Clock(
            order, 60 // step, years, _averaging_notes(self._table.file, 60 // step) + self._warnings, moments
        )

    def _warn(self, text: str) -> None:
        self._warnings.append(Note(Code.PROFILE_CLOCK, f"{self._table.file}: {text}"))

    def _step_minutes(self) -> int:
        """Return the median time between rows, and refuse one that does not divide an hour."""
        steps = sorted(np.diff(np.sort(epoch_minutes(self._moments, UTC))).tolist()) or [60]
        step = steps[len(steps) // 2]
        if not 0 < step <= 60 or 60 % step:
            remedy = "Give a row for each hour, or for each part of one"
            raise InputError(
                Problem(f"the rows are {step} minutes apart", remedy, self._table.file, column=self._column)
            )
        return step

    def _are_endings(self, step: int) -> bool:
        """Return whether the timestamps mark the ends of their steps, as from 01:00 to a last midnight."""
        local = [moment.replace(tzinfo=None) for moment in self._moments]
        return (min(local) - timedelta(minutes=step)).time() == time() == max(local).time()

    def _close_leap_days(self, minutes: Ints, starts: list[datetime], step: int) -> set[int]:
        """Close each gap in `minutes` that a missing 29 February leaves, and return those calendar years."""
        days = np.flatnonzero(np.diff(minutes) == step + 24 * 60)
        gaps = [
            at for at in days if (starts[at] + timedelta(minutes=step)).strftime("%m%d%H%M") == "02290000"
        ]
        for at in gaps:
            minutes[at + 1 :] -= 24 * 60
        if gaps:
            self._warn("29 February is left out, so a leap year counts as 365 days.")
        return {starts[at].year for at in gaps}

    def _check_steps(self, minutes: Ints, ranks: Ints, step: int) -> None:
        """Raise `InputError` for repeated timestamps, and for gaps that may not be filled in."""
        problems = []
        for at in _breaks(minutes, step, self._max_missing_h * 60 // step):
            before, after = self._moments[ranks[at]], self._moments[ranks[at + 1]]
            remedy = "Give each step once"
            if minutes[at + 1] > minutes[at]:
                remedy += f", or {FILL_REMEDY}"
            if after.month in CLOCK_CHANGE_MONTHS:
                remedy += ". If the clocks change here, check time_zone under [reading]"
            found = f"{after} follows {before}, but the step is {step} minutes"
            problems.append(self._table.problem(self._rows[ranks[at + 1]], self._column, found, remedy))
        if problems:
            raise InputError(problems)

    def _to_whole_days(self, order: Ints, start: datetime, step: int) -> tuple[Ints, datetime]:
        """Return the order and the start, padded to whole days if the steps missing at the ends are few enough."""
        lacking = -len(order) % (24 * 60 // step)
        if not lacking or lacking + np.sum(order < 0) > self._max_missing_h * 60 // step:
            return order, start
        first = min((start.hour * 60 + start.minute) // step, lacking)
        return np.pad(order, (first, lacking - first), constant_values=-1), start - timedelta(
            minutes=first * step
        )
