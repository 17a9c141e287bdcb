"""The time of each row of a profile, from the columns in which people give it."""

import re
from collections.abc import Sequence
from datetime import datetime, time, timedelta
from typing import Any

from gridrisk.core.errors import InputError
from gridrisk.files.table import Column, Table
from gridrisk.files.table_dates import split_clock
from gridrisk.files.table_header import key_of, text_of

_HOUR_NAMES = (
    "hour",
    "hourending",
    "hourbeginning",
    "he",
    "hr",
    "h",
    "period",
    "settlementperiod",
    "time",
    "stunde",
    "година",
    "час",
)
_TIME_NAMES = {
    *("timestamp", "datetime", "date", "timeutc", "utctimestamp", "localtime", "start", "unnamed0", "mtu"),
    *(
        "interval",
        "hourofyear",
        "t",
        "step",
        "timestep",
        "index",
        "dstflag",
        "settlementdate",
    ),
    *("year", "weatheryear", "month", "week", "day", "weekday", "minute", "datum", "zeit", "дата", "время"),
    *_HOUR_NAMES,
}
_END_OF_INTERVAL = re.compile(
    r"(?<=:\d\d)(Z|[-+]\d\d:\d\d)?(?:\s+(?:-|–|—|to|bis)\s+|–|/|-(?=\d\d?:\d\d$))\d.*"
)
# What marks a repeated hour, or names the zone. The order of the rows tells the two hours apart.
_MARKS = re.compile(
    r"(?<=\d)[ABX](?=:|$)|\s*(?:\*|\(.*\)|\b(?:DST|[CEMP][DS]T|[CEW]ES?T|MES?Z|[AB]))$", re.IGNORECASE
)
_ZONES = {"utc": "UTC", "cet/cest": "Europe/Berlin", "eet/eest": "Europe/Athens", "wet/west": "Europe/Lisbon"}
# The step in minutes, by the most periods that a day can have: that of 25 hours, when the clocks go back.
_STEPS_MINUTES = {25: 60, 50: 30, 100: 15, 150: 10, 300: 5}


def is_time_column(name: str) -> bool:
    """Return whether a column's name is one that tells time. A time zone may follow in brackets."""
    return key_of(name) in _TIME_NAMES or key_of(re.sub(r"[(\[].*", "", name)) in _TIME_NAMES


def zone_named_in(names: Sequence[str]) -> str | None:
    """Return the zone that the only column of time names, as "Time (CET/CEST)" and "utc_timestamp" do."""
    found = re.search(rf"(?<![a-z])({'|'.join(_ZONES)})(?![a-z]|\s*[-+]\s*\d)", names[0].casefold())
    return _ZONES[found[1]] if found and len(names) == 1 else None


def column_named(names: Sequence[str], *keys: str) -> str | None:
    """Return the first column whose simplified name is one of the keys, in their order; None if there is none."""
    return next((name for key in keys for name in names if key_of(name) == key), None)


def whole_numbers(cells: Sequence[Any]) -> list[int] | None:
    """Return the cells as whole numbers, also if written as "HE 1" or "1.0"; None if any is something else."""
    texts = [re.sub(r"(?i)^he? ?|,|\.0+$", "", text_of(cell)) for cell in cells]
    return (
        [int(text) for text in texts] if all(text.isdecimal() and len(text) < 16 for text in texts) else None
    )


def row_times(
    table: Table, names: Sequence[str]
) -> tuple[str, list[datetime], list[timedelta] | None] | None:
    """Return the date column's name, each row's datetime, and each row's time of day; None if there are no dates.

    The times of day are None unless they have a column of their own. A date column is converted in `table`.
    """
    cells = {name: [_unmarked(cell) for cell in table.others[name]] for name in names}
    firsts = {name: next((cell for cell in cells[name] if cell is not None), None) for name in names}
    if dated := next((name for name, cell in firsts.items() if _is_moment(name, cell)), None):
        table.others[dated] = cells[dated]
        table.adopt([Column(dated, "timestamp", required=True)])
        if None in (moments := table[dated]):
            raise InputError([])  # the table has the problems
    elif (dated := column_named(names, "day")) and (days := _days(table, names)):
        moments = days
    else:
        return None
    if any(moment.time() != time() for moment in moments):
        return dated, moments, None
    return dated, moments, _times_of_day(table, {name: cells[name] for name in names if name != dated})


def _unmarked(cell: Any) -> Any:
    """Return a timestamp without marks such as "*", "2A" or a zone's name; of an interval, its start alone."""
    if not isinstance(cell, str):
        return cell
    return (
        _END_OF_INTERVAL.sub(lambda found: found[1] or "", _MARKS.sub("", cell))
        if cell[:1].isalnum()
        else cell
    )


def _is_moment(name: str, cell: Any) -> bool:
    """Return whether a cell seems to hold a date, and not only a time of day or a counter."""
    if isinstance(cell, time | timedelta) or cell is None or _time_of_day(cell) is not None:
        return False
    try:
        return float(str(cell).replace(",", ".")) > 20_000 and key_of(name).startswith(("time", "date"))
    except ValueError:
        return sum(map(str.isdigit, str(cell))) >= 4


def _time_of_day(cell: Any) -> timedelta | None:
    """Return the time since midnight if a cell holds only a time of day; else None."""
    if isinstance(cell, timedelta):
        return cell
    before, clock, _ = split_clock(str(cell))
    return None if before else clock


def _days(table: Table, names: Sequence[str]) -> list[datetime] | None:
    """Return each row's date from columns of year, month and day, or None.

    With no calendar year, it is a leap year if a row has 29 February.
    """
    year, month, day = (
        whole_numbers(table.others[name]) if (name := column_named(names, *keys)) else None
        for keys in (("year", "weatheryear"), ("month",), ("day",))
    )
    if not month or not day:
        return None
    if not year or min(year) < 1800:
        if year and len(set(year)) > 1:
            return None
        year = [2000 if (2, 29) in zip(month, day, strict=True) else 2001] * len(day)
    days = []
    for position, parts in enumerate(zip(year, month, day, strict=True)):
        try:
            days.append(datetime(*parts))
        except (ValueError, OverflowError):
            found = "{}-{}-{} is not a date".format(*parts)
            raise InputError(
                table.problem(position, column_named(names, "day"), found, "Correct it")
            ) from None
    return days


def _times_of_day(table: Table, columns: dict[str, list[Any]]) -> list[timedelta] | None:
    """Return each row's time of day, from clock times or from hours or periods that count from 0 or 1; or None."""
    for name, cells in columns.items():
        if _time_of_day(next((cell for cell in cells if cell is not None), None)) is not None:
            return _all_known(table, name, [_time_of_day(cell) for cell in cells])
    if (counter := column_named(list(columns), *_HOUR_NAMES)) is None:
        return None
    counts = _all_known(
        table, counter, [next(iter(whole_numbers([cell]) or ()), None) for cell in columns[counter]]
    )
    step = next((step for most, step in _STEPS_MINUTES.items() if max(counts) <= most), None)
    if step is None:
        return None  # it counts through the year
    minute, first = column_named(list(columns), "minute"), min(min(counts), 1)
    minutes = (whole_numbers(columns[minute]) if minute else None) or [0] * len(counts)
    return [
        timedelta(minutes=(count - first) * step + more) for count, more in zip(counts, minutes, strict=True)
    ]


def _all_known(table: Table, column: str, values: list[Any]) -> list[Any]:
    """Return the times of day, or raise `InputError` at the first row that has none."""
    if None in values:
        raise InputError(table.problem(values.index(None), column, "this is not a time of day", "Correct it"))
    return values
