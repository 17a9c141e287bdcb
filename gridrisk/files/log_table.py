"""The rows of an outage log that the study keeps, each with its asset, start, end and cause."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta
from typing import Any, NamedTuple

from gridrisk.core.errors import InputError, Problem, some_of, suggest
from gridrisk.core.notes import Code, Note
from gridrisk.files.log_causes import marks_planned
from gridrisk.files.table import UNNAMED, Column, Table, read_table
from gridrisk.files.table_dates import split_clock
from gridrisk.files.table_header import key_of, loose_name, text_of
from gridrisk.settings.reading import ReadingSettings
from gridrisk.settings.records import RecordSettings

# A column that has our name, or is mapped to it, goes before these, which are tried in their order.
_OTHER_NAMES = {
    "asset": ("asset_id", "id"),
    "start": ("start_date", "start_time"),
    "end": ("end_date", "end_time"),
    "cause": ("reason",),
}
_DURATIONS = {"duration_h": timedelta(hours=1), "duration_minutes": timedelta(minutes=1)}
_COLUMNS = (*_OTHER_NAMES, "start_time", "end_time", *_DURATIONS)
_STILL_OUT = re.compile(r"still out|open|ongoing|not yet|.*\b(?:9999|2999)-\d\d-.*|.*[./](?:9999|2999)\b.*")
_MIDNIGHT = time()
_TIME_HEADER = re.compile(r"time|zeit|heure|hora|час|врем", re.IGNORECASE)
_BARE_CLOCK = re.compile(r"([01]?\d|2[0-3])[.h]?([0-5]\d)")  # 2215, 22.15 or 22h15


@dataclass(frozen=True)
class LogRow:
    """One row of the log. `end` is None if it was not logged, and `datetime.max` if the asset is still out.

    Attributes:
        position: Its place in the table, for messages.
        has_dates_only: Its length is known only in whole days.
    """

    position: int
    asset: str
    start: datetime
    end: datetime | None
    cause: str
    has_dates_only: bool


class LogTable(NamedTuple):
    """The table, with its problems and warnings, and its sound rows.

    Attributes:
        are_forced: The log marks its planned outages, and `where` has left those out.
    """

    table: Table
    rows: list[LogRow]
    are_forced: bool


def read_log_rows(settings: RecordSettings, reading: ReadingSettings) -> LogTable:
    """Return the log's table, and its valid rows that the setting `where` keeps. Other rows are not checked."""
    names = [*_COLUMNS, *(name for others in _OTHER_NAMES.values() for name in others), *settings.where]
    known = set(map(key_of, names))
    table = read_table(
        settings.outage_log, (), reading, partial=True, also_known=lambda name: key_of(name) in known
    )
    used, are_forced = _keep_matching(table, settings.where)
    found = _own_columns(table)
    starts, ends = (table.others.get(found.get(name, ""), [None] * len(table)) for name in ("start", "end"))
    still_out = [_is_still_out(cell) for cell in ends]
    ends[:] = [None if is_out else cell for cell, is_out in zip(ends, still_out, strict=True)]
    start_is_timed, end_is_timed = _are_timed(starts, ends)
    if "start_time" not in found and any(start_is_timed) and not any(map(_time_of_day, starts)):
        text = f"{table.file}: only the ends have times, so every outage is taken to begin at midnight."
        table.warnings.append(Note(Code.RECORDS_MENDED, f"{text} If they began later, repairs are too long."))
    table.claim([_column(name, found.get(name)) for name in dict.fromkeys([*_OTHER_NAMES, *found])])
    _report_others(table, used, any(map(_time_of_day, starts)), any(map(_time_of_day, ends)))
    rows = []
    for position, record in enumerate(table.records()):
        if position in table.bad_positions:
            continue
        start, end = (_moment(table, position, record, name) for name in ("start", "end"))
        assert start is not None
        is_timed = (start_is_timed[position] or "start_time" in record) and (
            end_is_timed[position] or "end_time" in record
        )
        has_dates_only = end is not None and not is_timed
        if end and has_dates_only:
            end = datetime.combine(end.date(), start.time())
        for name in _DURATIONS.keys() & record.keys():
            end = start + min(max(record[name], -1), 1e7) * _DURATIONS[name]
        end = datetime.max if still_out[position] else end
        rows.append(LogRow(position, record["asset"], start, end, record.get("cause", ""), has_dates_only))
    return LogTable(table, rows, are_forced)


def without_log_columns(reading: ReadingSettings) -> ReadingSettings:
    """Return the reading settings without the mappings to the log's columns, for reading a fleet table.

    A mapping such as "Name" = "asset" would otherwise rename the fleet's `name` too.
    """
    columns = {
        theirs: ours for theirs, ours in reading.columns.items() if ours not in _COLUMNS or ours == theirs
    }
    return reading.model_copy(update={"columns": columns})


def _keep_matching(table: Table, where: dict[str, tuple[str, ...]]) -> tuple[set[str], bool]:
    """Drop the rows that `where` does not keep. Return the columns that it names, and whether it drops planned work."""
    used, drops_planned = set(), False
    for column, values in where.items():
        by_header = {key_of(table.header_of(name)): name for name in table.others}
        name = ({key_of(name): name for name in table.others} | by_header).get(key_of(column))
        if name is None:
            remedy = suggest(column, map(table.header_of, table.others))
            raise InputError(
                Problem(f"`where` names the column {column!r}, which is missing", remedy, table.file)
            )
        texts = ["" if cell is None else text_of(cell) for cell in table.others[name]]
        wanted, spelled = set(map(_comparable, values)), {text: _comparable(text) for text in texts}
        kept = [position for position, text in enumerate(texts) if spelled[text] in wanted]
        if absent := [value for value in values if _comparable(value) not in spelled.values()]:
            found, remedy = f"no row has {absent[0]!r}, which `where` asks for", suggest(absent[0], spelled)
            problem = Problem(found, remedy, table.file, column=table.header_of(name))
            if not kept:
                raise InputError(problem)
            table.warnings.append(Note(Code.RECORDS_LEFT_OUT, str(problem)))
        table.rows = [table.rows[position] for position in kept]
        table.others = {other: [cells[n] for n in kept] for other, cells in table.others.items()}
        used.add(name)
        drops_planned |= any(map(marks_planned, spelled)) and not any(map(marks_planned, values))
    return used, drops_planned


def _comparable(text: str) -> str:
    """Return a text without regard to case or spacing, and a whole number without its decimal zeros."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", loose_name(text))


def _own_columns(table: Table) -> dict[str, str]:
    """Return, by our name for it, the table's name of each column that is used."""
    free, found = {key_of(name): name for name in table.others}, dict[str, str]()
    for name in _COLUMNS:
        key = next((key for key in map(key_of, (name, *_OTHER_NAMES.get(name, ()))) if key in free), None)
        if key and not (name in _DURATIONS and found.keys() & {"end", *_DURATIONS}):
            found[name] = free.pop(key)
    return found


def _column(name: str, theirs: str | None) -> Column:
    """Return the definition of one column of the log, with the user's own name for it as an alias."""
    aliases = (theirs,) if theirs else ()
    if name in ("start", "end"):
        return Column(name, "timestamp", name == "start", aliases=aliases)
    if name in ("asset", "cause"):
        return Column(name, "text", name == "asset", aliases=aliases)
    return Column(name, "number" if name in _DURATIONS else "any")


def _is_still_out(cell: Any) -> bool:
    """Return whether an end says that the outage goes on: by a word, or by a date from the year 2999 on."""
    if isinstance(cell, datetime):
        return cell.year >= 2999
    return isinstance(cell, str) and bool(_STILL_OUT.fullmatch(cell.casefold()[:64]))


def _are_timed(starts: Sequence[Any], ends: Sequence[Any]) -> tuple[list[bool], list[bool]]:
    """Return two masks by row: whether the start gives a time of day, and whether the end does.

    Exports write a bare date as midnight. So rows from midnight to midnight have no times, if they outnumber the
    starts, and the ends, at any other time of day. They also write midnight as a bare date, which is how the starts are
    read if only the ends have times.
    """
    clocks = [list(map(_time_of_day, cells)) for cells in (starts, ends)]
    if any(clocks[1]) and not any(clocks[0]):
        return [True] * len(starts), [clock is not None for clock in clocks[1]]
    commonest = max((count for own in clocks for count in Counter(filter(None, own)).values()), default=0)
    at_midnight = [not (first or last) for first, last in zip(*clocks, strict=True)]
    are_dates = sum(end is not None and at for end, at in zip(ends, at_midnight, strict=True)) > commonest

    def is_timed(cell: Any, is_at_midnight: bool) -> bool:
        is_bare = cell is None or (isinstance(cell, str) and _is_bare_date(cell))
        return not (is_bare or (is_at_midnight and are_dates))

    return list(map(is_timed, starts, at_midnight)), list(map(is_timed, ends, at_midnight))


def _is_bare_date(text: str) -> bool:
    """Return whether a text has no time of day, either written out or as the fraction of a day number."""
    return split_clock(text)[0] == text and not re.fullmatch(r"\d{5}[.,]\d+", text)


def _time_of_day(cell: Any) -> timedelta | None:
    """Return the time since midnight that a cell gives, alone or after a date; None if it gives none."""
    if isinstance(cell, datetime | time):
        return timedelta(hours=cell.hour, minutes=cell.minute, seconds=cell.second)
    if isinstance(cell, timedelta):
        return cell
    if isinstance(cell, str) and re.fullmatch(r"(?:0|\d{5})[.,]\d{3,}", cell):
        cell = float(cell.replace(",", "."))
    is_in_days = isinstance(cell, int | float) and (0 <= cell < 1 or 10_000 <= cell < 80_000)
    if is_in_days:  # as spreadsheets count time
        return timedelta(seconds=round(cell % 1 * 86_400))
    return split_clock(cell)[1] if isinstance(cell, str) and not _is_bare_date(cell) else None


def _bare_clock(cell: Any) -> timedelta | None:
    """Return a time of day that is written with no colon; None if the cell is no such time."""
    found = _BARE_CLOCK.fullmatch(text_of(cell))
    return timedelta(hours=int(found[1]), minutes=int(found[2])) if found else None


def _is_clock(cell: Any, header: str) -> bool:
    """Return whether a cell holds only a time of day."""
    if _TIME_HEADER.search(header) and _bare_clock(cell) is not None:
        return True
    return isinstance(cell, time) or (isinstance(cell, str) and not split_clock(cell)[0])


def _moment(table: Table, position: int, record: dict[str, Any], name: str) -> datetime | None:
    """Return a row's "start" or "end", with any separate time of day added. One with an offset becomes naive UTC."""
    moment, cell = record.get(name), record.get(column := f"{name}_time")
    if cell is not None:
        clock = _bare_clock(cell) if _time_of_day(cell) is None else _time_of_day(cell)
        if moment is None:
            found, remedy = "there is a time, but no date", f"Fill in the date under {name}"
        elif clock is None:
            found, remedy = f"{text_of(cell)[:80]!r} is not a time of day", "Write it as 22:15"
        elif moment.time() != _MIDNIGHT and _time_of_day(moment) != clock:
            found, remedy = f"the {name} has a time of its own, which differs", "Keep only one"
        else:
            moment, found = datetime.combine(moment.date(), _MIDNIGHT, moment.tzinfo) + clock, ""
        if found:
            table.problems.append(table.problem(position, column, found, remedy))
    return moment.astimezone(UTC).replace(tzinfo=None) if moment and moment.tzinfo else moment


def _report_others(table: Table, used: set[str], start_has_times: bool, end_has_times: bool) -> None:
    """Name the columns that are not used, and refuse one that holds the times which the dates lack."""
    lacks_times = not (start_has_times or "start_time" in table) or (
        "end" in table and not (end_has_times or "end_time" in table)
    )
    unused = []
    for name, cells in table.others.items():
        header, filled = table.header_of(name), [cell for cell in cells if cell is not None]
        if name in used or key_of(name) == "id" or (table.is_mapped(name) and key_of(name) == key_of(header)):
            continue
        if lacks_times and 2 * sum(_is_clock(cell, header) for cell in filled) > len(filled):
            remedy = (
                'Map it to "start_time" or "end_time" under [reading.columns]; or to itself, if it is neither'
            )
            found = "the column holds times of day, and the dates have none"
            table.problems.append(Problem(found, remedy, table.file, table.header_row, header))
        elif not name.startswith(UNNAMED) and not any(repr(name) in note for note in table.warnings):
            unused.append(repr(header))
            if marks := sorted(filter(marks_planned, set(map(text_of, filled)))):
                text = f"{table.file}: some rows have {marks[0]!r} under {header!r}, but only causes are read for that."
                table.warnings.append(
                    Note(Code.RECORDS_MENDED, f"{text} `where` under [records] can leave them out.")
                )
    if unused:
        lacking = [name for name in ("end", "cause") if name not in table]
        text = f"{table.file}: the columns {some_of(unused, 20)} are not used"
        text += f", and there is no {' and no '.join(lacking)}" * bool(lacking)
        table.warnings.append(Note(Code.COLUMN_UNUSED, f"{text}. [reading.columns] can map them."))
