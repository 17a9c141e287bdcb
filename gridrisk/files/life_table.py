"""Life data from a table: a test log, or a utility's failure records."""

import re
from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np

from gridrisk.core.errors import InputError, Problem, some_of
from gridrisk.core.notes import Code, Note
from gridrisk.core.units import DAYS_PER_YEAR
from gridrisk.files.table import Column, Table, TableSource, read_table
from gridrisk.files.table_header import key_of
from gridrisk.lifetime.data import LifeData
from gridrisk.settings.reading import ReadingSettings

Unit = Literal["cycles", "years"]

_FAILED = ("failed", "failure", "f")
_WORKING = ("censored", "suspended", "survived", "working", "running", "removed", "s")
_COLUMNS = (
    Column("cycles", aliases=("life_cycles", "cycles_to_failure")),
    Column("years", aliases=("age_years", "life_years")),
    Column("failed", "boolean", words=_FAILED + _WORKING, aliases=("status", "event")),
    Column("censored", "boolean", aliases=("suspended",)),
    Column("entry_cycles"),
    Column("entry_years", aliases=("entry_age_years",)),
    Column("count", "integer"),
    Column("position", "text"),
    Column("commissioned", "date"),
    Column("failed_on", "date"),
    Column("removed_on", "date"),
    Column("id", "text"),
)
_GENERAL = ("time", "entry")  # as survival analysis calls them, with no unit
_SUMMARY = re.compile(
    r"(grand|sub)?(totals?|sum|summe|gesamt|average|avg|mean|median|mittelwert|всього|разом|итого|всего)",
    re.IGNORECASE,
)
# A row of totals is looked for only among more rows than this: among fewer, a life may equal the sum of the rest by
# chance. Chosen by judgement.
_MIN_ROWS_SUMMED = 5
# Each unit takes memory, so this guards against a mistyped count while allowing real fleets. Chosen by judgement.
_MAX_UNITS = 2_000_000


@dataclass(frozen=True)
class LifeTable:
    """Life data as read from a file, with their unit and the reader's warnings."""

    data: LifeData
    unit: Unit
    file: str
    warnings: tuple[Note, ...]


def read_lives(
    source: TableSource,
    reading: ReadingSettings | None = None,
    *,
    positions: int | None = None,
    stop: float | None = None,
    observed_from: date | None = None,
    as_of: date | None = None,
) -> LifeTable:
    """Return the life data in a table, which has one of three forms.

    It is a test rig's log of failures if `positions` is given, with `stop` as the rig's last count. Otherwise it has
    each unit's life in cycles or years, or else dates of commissioning and failure, seen from `observed_from` to
    `as_of`.
    """
    table = read_table(
        source, _COLUMNS, reading, partial=True, also_known=lambda name: key_of(name) in _GENERAL
    )
    _take_general_names(table)
    _refuse_summaries(table)
    units: list[Unit] = [unit for unit in ("cycles", "years") if unit in table]
    if len(units) > 1 or not (units or "commissioned" in table):
        found = "there are lives both in cycles and in years" if units else "there is no column of lives"
        remedy = (
            "Give one column cycles or years, or map yours to it with --column; or commissioned and failed_on"
        )
        raise InputError([*table.problems, Problem(found, remedy, table.file, table.header_row)])
    if positions is None and stop is not None:
        raise InputError(Problem("stop is for a test with replacement", "Give the number of positions too"))
    if units and (observed_from or as_of):
        remedy = f"Leave them out; give late entry in a column entry_{units[0]}"
        raise InputError(Problem("observed_from and as_of are for dated records", remedy, table.file))
    unit = units[0] if units else "years"
    if positions is not None:
        data, used = _rig_log(table, unit, positions, stop), {unit, "position"}
    elif units:
        data, used = _by_unit(table, unit), {unit, f"entry_{unit}", "failed", "censored", "count"}
    else:
        data, used = _dated(table, observed_from, as_of), {"commissioned", "failed_on", "removed_on", "count"}
    unused = [column.name for column in _COLUMNS if column.name in table and column.name not in {*used, "id"}]
    if unused or table.others:
        table.warnings.append(
            Note(Code.COLUMN_UNUSED, f"{table.file}: columns not used: {some_of([*unused, *table.others])}.")
        )
    return LifeTable(data, unit, table.file, tuple(table.warnings))


def _take_general_names(table: Table) -> None:
    """Take columns called `time` and `entry` as the life and the age at entry."""
    general = {key_of(name): name for name in table.others if key_of(name) in _GENERAL}
    if "time" in general and not any(name in table for name in ("cycles", "years", "commissioned")):
        table.rename(general["time"], Column("years"))
        text = f"{table.file}: the column {general['time']!r} is taken as years. If it counts cycles, map it to cycles."
        table.warnings.append(Note(Code.LIFE_DATA, text))
    for unit in ("cycles", "years"):
        if "entry" in general and unit in table and f"entry_{unit}" not in table:
            table.rename(general.pop("entry"), Column(f"entry_{unit}"))


def _refuse_summaries(table: Table) -> None:
    """Add a problem for each row of totals. A row of totals looks like one very long life. It is known by its label,
    or by being the sum of the rest."""
    labels = [table["id"], table["position"], *table.others.values()]
    summaries = {
        position
        for column in labels
        for position, cell in enumerate(column)
        if isinstance(cell, str) and _SUMMARY.fullmatch(key_of(cell))
    }
    for unit in ("cycles", "years"):
        lives = np.nan_to_num(np.array(table[unit], dtype=float))
        if len(lives) > _MIN_ROWS_SUMMED and lives.any():
            summaries |= {at for at in (0, len(lives) - 1) if np.isclose(2 * lives[at], lives.sum(), 1e-4, 0)}
    table.problems += [
        table.problem(at, None, "this row sums up the others", "Remove it") for at in sorted(summaries)
    ]


def _require(table: Table, name: str) -> None:
    """Add a problem to the table if this column is missing, and one for each of its empty cells."""
    if name not in table:
        table.problems.append(Problem("the column is missing", "Add it", table.file, table.header_row, name))
        return
    for position, cell in enumerate(table[name]):
        if cell is None and position not in table.bad_positions:
            table.problems.append(table.problem(position, name, "the value is missing", "Fill it in"))


def _raise_problems(table: Table) -> None:
    if table.problems:
        raise table.error()


def _failures(table: Table) -> list[bool]:
    """Return whether each row is a failure, from the column `failed` or `censored`."""
    marks = [name for name in ("failed", "censored") if name in table]
    if len(marks) > 1:
        table.problems.append(
            Problem("failed and censored say the same", "Keep one", table.file, table.header_row)
        )
    if not marks:
        table.warnings.append(
            Note(
                Code.LIFE_DATA,
                f"{table.file}: there is no column failed, so every row is taken for a failure. "
                "If survivors are left out, the fitted life is too short.",
            )
        )
        return [True] * len(table)
    _require(table, marks[0])
    return [cell in (True, *_FAILED) if marks[0] == "failed" else not cell for cell in table[marks[0]]]


def _by_unit(table: Table, unit: Unit) -> LifeData:
    """Return the life data of a table that gives each row's life."""
    _require(table, unit)
    failed, entry_name = _failures(table), f"entry_{unit}"
    if "position" in table and not ("failed" in table or "censored" in table):
        remedy = "Give the number of positions on the rig; or add a column failed, if these are lives"
        table.problems.append(
            Problem("this looks like the log of a test with replacement", remedy, table.file)
        )
    entries = [entry or 0.0 for entry in table[entry_name]]
    for position, (life, entry) in enumerate(zip(table[unit], entries, strict=True)):
        if life is None:
            continue
        if life < 0 or (life == 0 and failed[position]):
            remedy = "A life must be above 0; leave out units that never worked"
            table.problems.append(table.problem(position, unit, f"{life:g} is not allowed", remedy))
        elif not 0 <= entry <= life:
            found = f"{entry:g} is not between 0 and the life, {life:g}"
            table.problems.append(table.problem(position, entry_name, found, "Give the age at entry"))
    return _counted(table, table[unit], failed, entries, [1] * len(table))


def _counted(
    table: Table, life: list[float], failed: list[bool], entry: list[float], kept: list[int]
) -> LifeData:
    """Return the life data with each `kept` row repeated by its count, or raise the table's problems."""
    counts = [1 if count is None else count for count in table["count"]]
    for position, count in enumerate(counts):
        if count < 0:
            table.problems.append(
                table.problem(position, "count", f"{count} is not allowed", "Give 0 or more")
            )
    if sum(counts) > _MAX_UNITS:
        table.problems.append(
            Problem(f"there are more than {_MAX_UNITS:,} units", "Check the counts", table.file)
        )
    _raise_problems(table)
    repeats = np.array(counts, int) * np.array(kept, int)
    return LifeData(np.repeat(life, repeats), np.repeat(failed, repeats), np.repeat(entry, repeats))


def _rig_log(table: Table, unit: Unit, positions: int, stop: float | None) -> LifeData:
    """Return the life data of a test in which failed units are replaced."""
    _require(table, "position")
    _require(table, unit)
    if "failed" in table or "censored" in table or "count" in table:
        remedy = "List each failure once, and no survivors; or leave out positions, if these are lives"
        table.problems.append(
            Problem("a rig's log has no column failed, censored or count", remedy, table.file)
        )
    failures, seen = list(zip(table["position"], table[unit], strict=True)), set()
    for position, (place, counter) in enumerate(failures):
        if counter is not None and (counter <= 0 or (place, counter) in seen):
            remedy = "Give the rig's counter at each failure, once"
            table.problems.append(
                table.problem(position, unit, f"{counter:g} leaves the unit no life", remedy)
            )
        seen.add((place, counter))
    if positions > _MAX_UNITS:
        table.problems.append(Problem(f"there are more than {_MAX_UNITS:,} positions", "Check their number"))
    _raise_problems(table)
    return LifeData.with_replacement(failures, positions, stop)


def _dated(table: Table, observed_from: date | None, as_of: date | None) -> LifeData:
    """Return lives in years from the dates of commissioning, failure and removal. Only the time between
    `observed_from` and `as_of` counts: units that left before it are not all known."""
    _require(table, "commissioned")
    if "failed_on" not in table:
        _require(table, "failed_on")
    _raise_problems(table)
    first, last = observed_from or date.min, as_of or date.today()
    life, failed, entry, kept = [], [], [], []
    for position, row in enumerate(table.records()):
        start = row["commissioned"]
        for name in ("failed_on", "removed_on"):
            if name in row and row[name] <= start:
                found = f"{row[name]} is not after commissioning, on {start}"
                table.problems.append(table.problem(position, name, found, "Correct it, or give full dates"))
        if row.get("removed_on", date.max) < row.get("failed_on", date.min):
            table.problems.append(
                table.problem(position, "removed_on", "it is before the failure", "Correct one")
            )
        end = min(row.get("failed_on", last), row.get("removed_on", last), last)
        life.append((end - start).days / DAYS_PER_YEAR)
        failed.append(row.get("failed_on") == end)
        entry.append(max(0, (first - start).days) / DAYS_PER_YEAR)
        kept.append(int(end >= max(first, start)))
    if not all(kept):
        table.warnings.append(
            Note(
                Code.LIFE_DATA,
                f"{table.file}: {kept.count(0)} rows lie outside the period observed, and are left out.",
            )
        )
    if as_of is None:
        table.warnings.append(
            Note(
                Code.LIFE_DATA,
                f"The records are taken to be complete up to today, {last}; if not, give as_of.",
            )
        )
    if observed_from is None:
        table.warnings.append(
            Note(
                Code.LIFE_DATA,
                "The records are taken to hold every failure since the first unit was commissioned. "
                "If they begin later, give observed_from, or the fitted life is too long.",
            )
        )
    return _counted(table, life, failed, entry, kept)
