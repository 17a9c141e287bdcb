"""The one reader for every table that a user brings."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, cast

from gridrisk.core.errors import InputError, Problem, some_of, suggest
from gridrisk.core.notes import Code, Note
from gridrisk.files.encoding import with_code_page
from gridrisk.files.size_limits import check_file
from gridrisk.files.table_cells import Cells, frame_cells, text_cells
from gridrisk.files.table_dates import DateReader, typed_year
from gridrisk.files.table_header import key_of, near_misses, text_of
from gridrisk.files.table_numbers import NumberReader, Unreadable
from gridrisk.files.table_workbook import is_workbook, workbook_cells
from gridrisk.settings.reading import ReadingSettings

if TYPE_CHECKING:
    import pandas as pd

TableSource: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"
ColumnType = Literal["text", "word", "number", "integer", "boolean", "date", "timestamp", "any"]

UNNAMED = "Unnamed: "  # and the position, as pandas calls a column without a header
_NO_VALUE = frozenset({"-", "--", "–", "—", "na", "n/a", "n.a.", "nan", "nat", "null", "none", "\\n", "н/д"})
_TRUTH = dict.fromkeys(("1", "true", "yes", "y", "x", "ja", "wahr", "так", "да"), True) | dict.fromkeys(
    ("0", "false", "no", "n", "nein", "falsch", "ні", "нет"), False
)
_MAX_PROBLEMS_PER_COLUMN = 200  # completeness against the length of the error. Chosen by judgement.
_OUTER_READING: ContextVar[ReadingSettings | None] = ContextVar("outer_reading", default=None)


@dataclass(frozen=True)
class Column:
    """A column that the caller knows. Its header may have any case, spacing and punctuation.

    `text` is kept exactly ("007", "NA"). A `word` is one of `words`, in any case; a `number` column may
    allow `words` too. A `date` may be a year. `any` leaves the cell as it is. Except in `text` and `any`,
    a dash or "n/a" is an empty cell. A `required` column must be there, and filled in every row.
    """

    name: str
    type: ColumnType = "number"
    required: bool = False
    words: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()


class Table:
    """Typed columns of equal length, in which None is an empty cell.

    `table[name]` is a column, all None if the file lacks it; `name in table` says whether it has it.
    `rows` are the row numbers that the user sees, `others` the columns that were not asked for, as they
    came, and `warnings` must be passed on to the user.
    """

    def __init__(
        self,
        cells: Cells,
        columns: Sequence[Column],
        reading: ReadingSettings,
        is_known: Callable[[str], bool],
    ) -> None:
        self.file, self.rows, self.header_row = cells.file, cells.rows, cells.header_row
        self.problems, self.warnings = cells.problems, cells.warnings
        self.others: dict[str, list[Any]] = {}
        self.bad_positions: set[int] = set()
        self._values: dict[str, list[Any]] = {}
        self._headers: dict[str, str] = {}  # our name for a column -> the user's
        self._renamed = {key_of(theirs): ours for theirs, ours in reading.columns.items()}
        self._is_known = is_known
        self._numeric: list[list[Any]] = []
        self._dated: list[list[Any]] = []
        self._number = NumberReader(reading.decimal, cells.usual_decimal, _distinct(self._numeric))
        self._moment = DateReader(reading.date_order, _distinct(self._dated))
        for position, (header, values) in enumerate(zip(cells.header, cells.columns, strict=True)):
            if header or any(cell is not None for cell in values):
                name = self._renamed.get(key_of(header), header) or f"{UNNAMED}{position}"
                if name in self.others:
                    raise InputError(self._repeated(name, header))
                self.others[name], self._headers[name] = values, header or name
        self.claim(columns)

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return name in self._values

    def __getitem__(self, name: str) -> list[Any]:
        return self._values[name] if name in self._values else [None] * len(self)

    def records(self) -> Iterator[dict[str, Any]]:
        """Yield the filled cells of each row, by column name."""
        for position in range(len(self)):
            yield {
                name: cell for name, cells in self._values.items() if (cell := cells[position]) is not None
            }

    def problem(self, position: int, column: str | None, message: str, remedy: str = "") -> Problem:
        """Return a problem in the row at `position`, with the column under the user's own name for it."""
        return Problem(
            message, remedy, self.file, self.rows[position], self._headers.get(column or "", column)
        )

    def header_of(self, column: str) -> str:
        """Return the user's own header for a column."""
        return self._headers[column]

    def error(self) -> InputError:
        """Return an `InputError` with all problems so far, in the order of their rows."""
        return InputError(with_code_page(in_row_order(self.problems), self.warnings))

    def claim(self, columns: Sequence[Column]) -> None:
        """Convert further columns of `others`, found by name or alias. Raise if a required one is missing."""
        names, wrong = _names(columns), []
        found: dict[str, str] = {}
        for other in self.others:
            if (name := names.get(key_of(other))) and found.setdefault(name, other) != other:
                wrong.append(self._repeated(name, self._headers[other]))
        absent = [column for column in columns if column.name not in found]
        remedy = (
            f"Add it, or map yours to it under [reading.columns]. Found: {some_of(self._headers.values())}"
        )
        wrong += [
            Problem("the column is missing", remedy, self.file, self.header_row, column.name)
            for column in absent
            if column.required
        ]
        misses, doubts = near_misses(
            [
                other
                for other in self.others
                if key_of(other) not in names and not self._is_known(self._headers[other])
            ],
            [column.name for column in absent],
            self.file,
            self.header_row,
        )
        if wrong:
            raise InputError(with_code_page([*wrong, *misses], self.warnings))
        self.problems += misses
        self.warnings += doubts
        for name, other in found.items():
            self.others[name], self._headers[name] = self.others.pop(other), self._headers[other]
        self.adopt([column for column in columns if column.name in found])

    def adopt(self, columns: Sequence[Column]) -> None:
        """Convert the columns of `others` that have exactly these names to their types."""
        raw = [self.others.pop(column.name) for column in columns]
        for column, cells in zip(columns, raw, strict=True):
            if column.type in ("number", "integer", "date", "timestamp"):
                (self._numeric if column.type in ("number", "integer") else self._dated).append(cells)
        for column, cells in zip(columns, raw, strict=True):
            self._values[column.name] = self._typed(column, cells)
            if column.type == "date":
                self._name_typed_years(column.name)

    def _name_typed_years(self, column: str) -> None:
        """Warn of dates in 1905, which is how a spreadsheet shows a year that was typed into a date cell."""
        days = {row: day for row, day in zip(self.rows, self[column], strict=True) if day and typed_year(day)}
        if days:
            first = next(iter(days.values()))
            text = (
                f"{self.file}, column {self._headers[column]}, row {some_of(days)}: {first} is how a spreadsheet shows "
                f"the year {typed_year(first)}, typed into a date cell. It is read as 1905: correct it if wrong."
            )
            self.warnings.append(Note(Code.ASSET_DATA, text))

    def rename(self, other: str, column: Column) -> None:
        """Convert the column `other` of `others`, and keep it under this column's name."""
        self.others[column.name], self._headers[column.name] = self.others.pop(other), self._headers[other]
        self.adopt([column])

    def is_mapped(self, other: str) -> bool:
        """Return whether the user has said, under [reading.columns], what one of `others` is."""
        return key_of(self._headers[other]) in self._renamed

    def number_or_word(self, column: str, cell: Any) -> float | str:
        """Return a cell of `others` as a number or, if it has no digit, as a word."""
        if isinstance(cell, str) and not any(map(str.isdigit, cell)) and not isinstance(cell, Unreadable):
            return cell.casefold()
        try:
            return self._number(cell)
        except InputError as error:
            raise InputError(replace(error.problems[0], column=column)) from None

    def _repeated(self, name: str, header: str) -> Problem:
        """Return the problem that a column is there twice."""
        found = f"the column {name!r} is there twice"
        return Problem(found, "Remove or rename one", self.file, self.header_row, header)

    def _typed(self, column: Column, cells: list[Any]) -> list[Any]:
        """Return a column's values, with None and a problem for each bad cell."""
        if column.required and len(cells) > 1 and all(cell is None for cell in cells):
            self.bad_positions.update(range(len(cells)))
            header = self._headers[column.name]
            self.problems.append(
                Problem("the column is empty", "Fill it in", self.file, self.header_row, header)
            )
            return cells
        convert, plain = self._converter(column), {"number": float, "integer": int}.get(column.type)
        done: dict[str, Any] = {}
        values: list[Any] = [None] * len(cells)
        failures = 0
        for position, cell in enumerate(cells):
            if cell is None:
                value = None
            elif type(cell) is plain and abs(cast(float, cell)) < 1e15:
                value = cell
            elif isinstance(cell, Unreadable):
                value = cell.problem()
            elif not isinstance(cell, str):
                value = convert(cell)
            elif (value := done.get(cell)) is None:
                value = done[cell] = convert(cell)
            if value is None and column.required:
                value = Problem("the value is missing", "Fill it in")
            if isinstance(value, Problem):
                failures += 1
                self.bad_positions.add(position)
                if failures <= _MAX_PROBLEMS_PER_COLUMN:
                    self.problems.append(self.problem(position, column.name, value.message, value.remedy))
            else:
                values[position] = value
        if failures > _MAX_PROBLEMS_PER_COLUMN:
            found = f"{failures:,} cells are wrong, and only the first are listed"
            self.problems.append(Problem(found, "", self.file, self.header_row, self._headers[column.name]))
        return values

    def _converter(self, column: Column) -> Callable[[Any], Any]:
        """Return the function that gives a cell's value, or the `Problem` with it."""
        if column.type in ("text", "any"):
            return text_of if column.type == "text" else lambda cell: cell
        words = {key_of(word): word for word in column.words}

        def convert(cell: Any) -> Any:
            if words and key_of(cell) in words:
                return words[key_of(cell)]
            if isinstance(cell, str) and cell.casefold() in _NO_VALUE:
                return None
            try:
                return self._parse(column, cell)
            except InputError as error:
                problem = error.problems[0]
                if words and problem.message.endswith("not a number"):
                    return replace(problem, remedy=f"Give a number, or one of: {', '.join(column.words)}")
                return problem

        return convert

    def _parse(self, column: Column, cell: Any) -> Any:
        """Return a cell's value in its column's type. A bad cell gives a `Problem`, or raises `InputError`."""
        if column.type == "word":
            return Problem(f"{text_of(cell)!r} is not known", suggest(text_of(cell), column.words))
        if column.type == "boolean":
            return _TRUTH.get(
                re.sub(r"[.,]0+$", "", text_of(cell).casefold()),
                Problem(f"{cell!r} is not known", "Write yes or no"),
            )
        if column.type in ("date", "timestamp"):
            return self._moment(cell).date() if column.type == "date" else self._moment(cell)
        number = self._number(cell, in_percent="percent" in column.name)
        if column.type == "number":
            return number
        return (
            int(number) if number.is_integer() else Problem(f"{cell!r} is not a whole number", "Correct it")
        )


def read_table(
    source: TableSource,
    columns: Sequence[Column],
    reading: ReadingSettings | None = None,
    *,
    label: str = "the DataFrame",
    partial: bool = False,
    also_known: Callable[[str], bool] | None = None,
) -> Table:
    """Return the table in a CSV or TSV file, a workbook or a DataFrame, or raise one InputError with every problem.

        table = read_table(path, [Column("unit", "text", required=True), Column("h_s")], reading)
        for position, record in enumerate(table.records()):
            if record.get("h_s", 1) <= 0:
                problems.append(table.problem(position, "h_s", "it is not positive", "Correct it"))

    `label` names a DataFrame in messages. With `partial`, bad cells do not raise: they are None, their rows
    are in `table.bad_positions`, and the caller adds its own findings to `table.problems` and raises them.
    `also_known` helps to find the header of a table whose column names are not known beforehand.
    """
    reading = reading or outer_reading()
    known = {*_names(columns), *map(key_of, reading.columns)}

    def is_known(name: str) -> bool:
        return key_of(name) in known or bool(also_known and also_known(name))

    if isinstance(source, str | os.PathLike):
        path = Path(source)
        check_file(path)
        if is_workbook(path):
            cells = workbook_cells(path, reading.sheet, is_known)
        else:
            cells = text_cells(path, reading.encoding, is_known)
    elif hasattr(source, "columns"):
        cells = frame_cells(source, label)
    else:
        raise InputError(Problem(f"a {type(source).__name__} is not a table", "Give a path or a DataFrame"))
    table = Table(cells, columns, reading, is_known)
    if table.problems and not partial:
        raise table.error()
    return table


@contextmanager
def reading_as(reading: ReadingSettings) -> Iterator[None]:
    """Make `reading` the default of `read_table` in this block, for tables that a kind of equipment reads itself."""
    token = _OUTER_READING.set(reading)
    try:
        yield
    finally:
        _OUTER_READING.reset(token)


def outer_reading() -> ReadingSettings:
    """Return the settings that `reading_as` has put in force, or else the defaults."""
    return _OUTER_READING.get() or ReadingSettings()


def in_row_order(problems: Sequence[Problem]) -> list[Problem]:
    """Return the problems sorted by row, with those that have no row number first."""
    return sorted(problems, key=lambda problem: problem.row if isinstance(problem.row, int) else -1)


def _names(columns: Sequence[Column]) -> dict[str, str]:
    """Return each column's name by the key of that name, and of each alias."""
    aliases = {key_of(alias): column.name for column in columns for alias in column.aliases}
    return aliases | {key_of(column.name): column.name for column in columns}


def _distinct(columns: list[list[Any]]) -> Iterator[str]:
    """Yield each column's distinct texts. The columns are read only when this is iterated."""
    for cells in columns:
        yield from {cell for cell in cells if isinstance(cell, str)}
