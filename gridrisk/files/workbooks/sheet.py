"""A sheet's cells, and what each means whatever the format of the workbook."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any, Literal, NamedTuple

from openpyxl.styles.numbers import is_date_format
from openpyxl.utils import get_column_letter

from gridrisk.files.size_limits import check_density, check_shape
from gridrisk.files.table_dates import EXCEL_EPOCH, TYPED_YEARS, NumberIn1904Book
from gridrisk.files.table_numbers import ShownAsPercent, Unreadable

Shown = Literal["number", "percent", "date"]
_LAST_DAY = 2_958_000  # of the year 9999, nearly


def shown_as(format_code: str) -> Shown:
    """Return whether a cell format shows a number as a "date", a "percent" or a plain "number"."""
    if is_date_format(format_code):
        return "date"
    return "percent" if "%" in re.sub(r'"[^"]*"|[\\_*].', "", format_code) else "number"


def number_cell(number: float, shown: Shown, epoch: datetime = EXCEL_EPOCH) -> Any:
    """Return a numeric cell as a float or, if shown as a date, a datetime; or as a timedelta, up to one day.

    A year that was typed into a date cell stays a number.
    """
    if shown == "percent":
        return ShownAsPercent(number)
    if (
        shown == "number"
        or not 0 <= number < _LAST_DAY
        or (number.is_integer() and int(number) in TYPED_YEARS)
    ):
        return NumberIn1904Book(number) if epoch.year == 1904 else number
    elapsed = timedelta(seconds=round(number * 86_400))
    return elapsed if number <= 1 else epoch + elapsed


def uncomputed(formula: str) -> Unreadable:
    """Return the cell that stands for a formula with no stored result."""
    return Unreadable("=" + formula.removeprefix("of:").removeprefix("="))


def cell_name(row: int, column: int) -> str:
    """Return a name such as B3, for positions that count from 0."""
    return f"{get_column_letter(min(column, 18_277) + 1)}{row + 1}"


@dataclass
class Sheet:
    """The filled rows by their position, each up to its last filled cell. Positions count from 0.

    Attributes:
        merged: The first and last row and the first and last column of each merged cell.
        doubtful: The names of cells that may be formulas never computed, and are read as empty.
    """

    file: str
    rows: dict[int, list[Any]] = field(default_factory=dict)
    merged: list[tuple[int, int, int, int]] = field(default_factory=list)
    doubtful: list[str] = field(default_factory=list)
    width: int = 0
    written: int = 0
    _farthest: str = ""

    def add(self, row: int, cells: dict[int, Any], copies: int = 1, written: int | None = None) -> None:
        """Store a row's cells, given by column, in `copies` rows from `row` on. Raise if that passes a size limit."""
        cells = {at: cell for at, cell in cells.items() if not isinstance(cell, str) or cell.strip()}
        if not cells:
            return
        if (length := max(cells) + 1) > self.width:
            self.width, self._farthest = length, cell_name(row, length - 1)
        self.written += len(cells) if written is None else written
        check_shape(self.file, len(self.rows) + copies, self.width)
        check_density(self.file, (len(self.rows) + copies) * self.width, self.written, self._farthest)
        values = list(map(cells.get, range(length)))
        self.rows.update((row + copy, values[:]) for copy in range(copies))

    def top(self, count: int) -> list[list[Any]]:
        """Return the first `count` rows, with an empty list for each empty one."""
        return [self.rows.get(row, []) for row in range(min(count, max(self.rows, default=-1) + 1))]

    def fill_merged(self, header_row: int, header: list[Any]) -> None:
        """Below the header, give a merged cell's value to each filled row and each named column that it covers."""
        last_row, covered = max(self.rows, default=0), 0
        for top, bottom, left, right in self.merged:
            first = self.rows.get(top, [])
            if top <= header_row or left >= len(first) or str(first[left]).startswith("# "):
                continue
            rows, beside = range(top, min(bottom, last_row) + 1), range(left + 1, min(right + 1, len(header)))
            covered += len(rows) * (1 + len(beside))
            check_density(self.file, covered, self.written, cell_name(top, left))
            columns = [left, *(column for column in beside if header[column])]
            for row in filter(None, map(self.rows.get, rows)):
                row += [None] * (columns[-1] + 1 - len(row))
                for column in columns:
                    row[column] = first[left]


class Workbook(NamedTuple):
    """An open workbook: whether each sheet is visible, and a function that reads one, or at least its first rows."""

    is_visible: dict[str, bool]
    read: Callable[[str, int | None], Sheet]
