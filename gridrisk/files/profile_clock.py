"""The time axis of a profile: putting its rows in order, and making hours of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, time, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from gridrisk.core.errors import InputError, Problem
from gridrisk.core.notes import Code, Note
from gridrisk.files.size_limits import refusal
from gridrisk.files.table import Column, Table
from gridrisk.files.table_dates import split_clock
from gridrisk.files.table_header import key_of, text_of

YEAR_HOURS = (8736, 8760, 8784)
_TIME_NAMES = {
    *("time", "timestamp", "datetime", "date", "timeutc", "utctimestamp", "localtime", "start", "unnamed0"),
    *("hour", "hourofyear", "hourending", "h", "t", "step", "timestep", "period", "index"),
    *("year", "month", "week", "day", "weekday", "minute", "datum", "zeit", "дата", "час", "время"),
}
_CLOCK_CHANGE_MONTHS = (3, 4, 9, 10, 11)
_MOST_GAPS_SHOWN = 20


def is_time_column(name: str) -> bool:
    return key_of(name) in _TIME_NAMES


@dataclass(frozen=True)
class Clock:
    """Row positions in order of time, and the number of rows in an hour."""

    order: NDArray[np.intp]
    rows_per_hour: int
    warnings: list[Note] = field(default_factory=list)

    @property
    def hours(self) -> int:
        return len(self.order) // self.rows_per_hour

    def hourly(self, values: Any) -> NDArray[np.float64]:
        return np.asarray(values, dtype=float)[self.order].reshape(-1, self.rows_per_hour).mean(axis=1)


def counted_clock(file: str, rows: int, step_minutes: int | None, order: Any = None) -> Clock:
    """For rows that have no timestamps, or whose step is known."""
    per_hour = 60 // step_minutes if step_minutes else 4 if rows / 4 in YEAR_HOURS else 1
    if rows / per_hour not in YEAR_HOURS:
        remedy = "Give one whole year: 8736, 8760 or 8784 hours"
        if not step_minutes:
            remedy += ". For steps under an hour, add timestamps, or set step_minutes under [load]"
        raise refusal(file, f"the profile has {rows} rows, which make {rows / per_hour:g} hours", remedy)
    averaged = Note(
        Code.PROFILE_CLOCK,
        f"{file}: its rows are taken as {60 // per_hour}-minute steps, and averaged to hours.",
    )
    return Clock(np.arange(rows) if order is None else order, per_hour, [averaged] if per_hour > 1 else [])


def table_clock(table: Table, names: Sequence[str], time_zone: str | None, step_minutes: int | None) -> Clock:
    """`names` are the table's columns that tell time: timestamps, a date and an hour, or a counter."""
    firsts = {name: next((cell for cell in table.others[name] if cell is not None), None) for name in names}
    dated = next((name for name, cell in firsts.items() if _is_moment(name, cell)), None)
    if dated is None:
        return counted_clock(table.file, len(table), step_minutes, _counter_order(table, names))
    table.adopt([Column(dated, "timestamp", required=True)])
    moments = table[dated]
    if None in moments:
        raise InputError([])  # the table has the problems
    if all(moment.time() == time() for moment in moments):
        clocks = [name for name in names if name != dated and _time_of_day(firsts[name]) is not None]
        if clocks:
            offsets = [_time_of_day(cell) or timedelta() for cell in table.others[clocks[0]]]
            moments = [moment + offset for moment, offset in zip(moments, offsets, strict=True)]
        else:
            return _daily_clock(table, dated, moments, step_minutes)
    return _stamped_clock(table, dated, moments, time_zone)


def _is_moment(name: str, cell: Any) -> bool:
    if isinstance(cell, time | timedelta) or cell is None or _time_of_day(cell) is not None:
        return False
    try:
        return float(str(cell).replace(",", ".")) > 20_000 and key_of(name).startswith(("time", "date"))
    except ValueError:
        return sum(map(str.isdigit, str(cell))) >= 4


def _time_of_day(cell: Any) -> timedelta | None:
    if isinstance(cell, timedelta):
        return cell
    before, clock, _ = split_clock(str(cell))
    return None if before else clock


def _counter_order(table: Table, names: Sequence[str]) -> NDArray[np.intp] | None:
    """Rows are put in the order of a column that counts them, which must then have no gap."""
    for name in names:
        texts = [text_of(cell).replace(",", "") for cell in table.others[name]]
        if not all(text.isdecimal() and len(text) < 16 for text in texts) or 2 * len(set(texts)) <= len(
            texts
        ):
            continue
        counts = np.array(texts, dtype=np.int64)
        order = np.argsort(counts, kind="stable")
        steps = np.diff(counts[order])
        breaks = np.flatnonzero(steps != np.sort(steps)[len(steps) // 2 :][:1])
        if len(breaks):
            raise InputError(
                table.problem(
                    order[at + 1],
                    name,
                    f"{texts[order[at + 1]]} follows {texts[order[at]]}",
                    "Give each step once",
                )
                for at in breaks[:_MOST_GAPS_SHOWN]
            )
        return order
    return None


def _daily_clock(table: Table, column: str, days: list[datetime], step_minutes: int | None) -> Clock:
    """Rows that give only the day are taken in their order within it."""
    order = np.argsort([day.toordinal() for day in days], kind="stable")
    span_days = (max(days) - min(days)).days + 1
    clock = counted_clock(table.file, len(days), step_minutes, order)
    if len(set(days)) != span_days or abs(span_days - clock.hours / 24) > 1:
        found = f"the rows make {clock.hours} hours, but cover {len(set(days))} of {span_days} days"
        raise InputError(Problem(found, "Give one whole year", table.file, column=column))
    return clock


def _stamped_clock(table: Table, column: str, moments: list[datetime], time_zone: str | None) -> Clock:
    positions = np.arange(len(moments))
    if moments[0].replace(tzinfo=None) > moments[-1].replace(tzinfo=None):
        positions, moments = positions[::-1], moments[::-1]  # newest first
    minutes = _minutes(moments, ZoneInfo(time_zone) if time_zone else UTC)
    steps = sorted(np.diff(np.sort(minutes)).tolist()) or [60]
    step = steps[len(steps) // 2]
    if not 0 < step <= 60 or 60 % step:
        found = f"the rows are {step} minutes apart"
        raise InputError(
            Problem(found, "Give a row for each hour, or for each part of one", table.file, column=column)
        )
    warnings = []
    if not time_zone and moments[0].tzinfo is None and _undo_clock_changes(minutes, moments, step):
        warnings.append(
            Note(
                Code.PROFILE_CLOCK,
                f"{table.file}: its timestamps are taken as local time, with daylight saving.",
            )
        )
    ranks = np.argsort(minutes, kind="stable")
    breaks = np.flatnonzero(np.diff(minutes[ranks]) != step)
    if len(breaks):
        remedy = "Give each step once; if the clocks change here, check time_zone under [reading]"
        raise InputError(
            table.problem(
                positions[ranks[at + 1]],
                column,
                f"{moments[ranks[at + 1]]} follows {moments[ranks[at]]}, but the step is {step} minutes",
                remedy,
            )
            for at in breaks[:_MOST_GAPS_SHOWN]
        )
    clock = counted_clock(table.file, len(moments), step, positions[ranks])
    start = moments[ranks[0]]
    if 8 < start.timetuple().tm_yday < 359:
        warnings.append(
            Note(
                Code.PROFILE_CLOCK,
                f"{table.file} starts on {start:%d %B}; hours and months in the results count from there.",
            )
        )
    return Clock(clock.order, clock.rows_per_hour, clock.warnings + warnings)


def _minutes(moments: list[datetime], zone: Any) -> NDArray[np.int64]:
    """On one scale. Of two equal local times, the second is the one after the clocks went back."""
    seen: set[datetime] = set()
    seconds = []
    for moment in moments:
        local = moment if moment.tzinfo else datetime.combine(moment.date(), moment.time(), zone)
        seconds.append((local.replace(fold=1) if moment in seen else local).timestamp())
        seen.add(moment)
    return np.round(np.array(seconds) / 60).astype(np.int64)


def _undo_clock_changes(minutes: NDArray[np.int64], moments: list[datetime], step: int) -> bool:
    """Closes one skipped and one repeated hour, if both fall on weekend nights of spring or autumn."""
    jumps = np.diff(minutes) - step
    at = np.flatnonzero(jumps)
    after = [moments[position + 1] for position in at[:3]]
    plausible = all(
        m.month in _CLOCK_CHANGE_MONTHS and m.weekday() >= 4 and not 5 < m.hour < 23 for m in after
    )
    if sorted(jumps[at]) != [-60, 60] or not plausible:
        return False
    minutes[1:] -= np.cumsum(jumps)
    return True
