"""The cells of a table, untyped: from delimited text, from rows of a sheet, or from a DataFrame."""

import csv
import re
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridrisk.core.errors import InputError, Problem
from gridrisk.core.notes import Note
from gridrisk.files.encoding import read_text
from gridrisk.files.header_rows import header_of
from gridrisk.files.size_limits import check_density, check_shape, refusal
from gridrisk.files.table_header import HEADER_SEARCH_ROWS, find_header, text_of
from gridrisk.files.table_numbers import Unreadable

if TYPE_CHECKING:
    import pandas as pd

_SEPARATORS = ";\t,|"  # on a tie the comma loses, so that a lone column may hold decimal commas
_LINE = re.compile(r"[^\r\n]*(?:\r*\n|\r)|[^\r\n]+")
_CHUNK_ROWS = 512  # rows that are turned into columns at once: memory against overhead. Chosen by judgement.
# Distinct texts of a column that are stored once: memory saved against the size of the look-up. Chosen by judgement.
_MAX_SHARED_CELLS = 4096


@dataclass
class Cells:
    """A table's untyped cells, as `columns` under `header`. An empty cell is None, and text is trimmed.

    `rows` has each row's number as the user sees it. `usual_decimal` is the decimal mark to take if no cell shows it.
    """

    file: str
    header: list[str]
    header_row: int | None
    rows: Sequence[Any]
    columns: list[list[Any]]
    usual_decimal: str | None = None
    problems: list[Problem] = field(default_factory=list)
    warnings: list[Note] = field(default_factory=list)


def frame_cells(frame: "pd.DataFrame", label: str) -> Cells:
    """Return the cells of a DataFrame. Rows are known by their index labels; an index that has a name, or holds
    times, is a column too."""
    check_shape(label, *frame.shape)
    if frame.columns.nlevels > 1:
        frame = frame.set_axis([_last_name(names) for names in frame.columns], axis=1)
    rows = [row if isinstance(row, int) else str(row) for row in frame.index.tolist()]
    if frame.index.dtype.kind == "M" and frame.index.name is None:
        frame = frame.rename_axis("time")
    if all(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    columns = [
        column.tolist()
        if column.dtype.kind in "if" and not column.hasnans
        else [
            None if gap else _trimmed(cell)
            for cell, gap in zip(column.tolist(), column.isna().tolist(), strict=True)
        ]
        for _, column in frame.items()
    ]
    return Cells(label, [text_of(name) for name in frame.columns], None, rows, columns, ".")


def _last_name(names: tuple[Any, ...]) -> Any:
    """Return the lowest filled name of a header of several rows. pandas calls the empty half of a header of two rows
    "Unnamed"."""
    return next(
        (name for name in reversed(names) if name != "" and not str(name).startswith("Unnamed: ")), ""
    )


def text_cells(path: Path, encoding: str | None, is_known: Callable[[str], bool]) -> Cells:
    """Return the cells of a delimited text file, split by the separator that gives the best header."""
    text, warnings = read_text(path, encoding)
    file = str(path)
    check_shape(file, max(text.count("\n"), text.count("\r")), 1)

    def fit(separator: str) -> tuple[int, int, int]:
        """Return a separator's score: most known names, then the earliest header, then most cells."""
        try:
            top = [row for _, row in islice(_records(text, separator, file, False), HEADER_SEARCH_ROWS)]
        except InputError:
            return -1, 0, 0
        check_shape(file, 1, max(map(len, top), default=0))
        position, known = find_header(top, is_known)
        return known, -position if known else 0, len(top[position]) if top else 0

    separator = max(_SEPARATORS, key=fit)
    top = [row for _, row in islice(_records(text, separator, file, False), HEADER_SEARCH_ROWS)]
    position, header, _ = header_of(top, is_known)
    cells = row_cells(file, _records(text, separator, file, True), position, header, separator)
    cells.usual_decimal = "." if separator == "," or len(cells.header) == 1 else None
    cells.warnings += warnings
    return cells


def _records(text: str, separator: str, file: str, strict: bool) -> Iterator[tuple[int, list[str]]]:
    """Yield each record with the line on which it starts."""
    lines = (line.group() for line in _LINE.finditer(text))
    if strict:  # strict reading finds a quote left open, but would also refuse padding after a closed one
        padding = re.compile(rf'("(?:[^"]|"")*+")(?: +(?={re.escape(separator)}|\r|$))?')
        lines = (padding.sub(r"\1", line) if '" ' in line else line for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for record in reader:
            yield line, record
            line = reader.line_num + 1
    except csv.Error as error:
        found = f"the row cannot be split into cells ({error})"
        raise InputError(Problem(found, "Look for a quotation mark that is not closed", file, line)) from None


def row_cells(
    file: str,
    rows: Iterable[tuple[int, Sequence[Any]]],
    header_position: int,
    header: list[str],
    separator: str = "",
) -> Cells:
    """Return numbered rows as columns, leaving out titles, empty rows, comments and repeated headers."""
    below = islice(rows, header_position, None)
    header_row, names = next(below, (0, ()))
    if not any(header):
        raise refusal(file, "the table is empty", "Give a header row, and a row for each entry")
    width = len(header)
    numbers, padded, written = array("q"), [], 0
    cells = Cells(file, header, header_row, numbers, [[] for _ in header])
    shared: list[dict[str, str]] = [{} for _ in header]
    while chunk := list(islice(below, _CHUNK_ROWS)):
        kept = []
        for number, raw in chunk:
            row = [_trimmed(cell) for cell in raw]
            if raw == names or _is_blank(row):
                continue
            if any(cell is not None for cell in row[width:]):
                cells.problems.append(_too_long(file, number, len(row), width))
                continue
            if len(row) > width:
                padded.append((number, len(row)))
            numbers.append(number)
            written += len(row)
            kept.append(row[:width] + [None] * (width - len(row)))
        check_shape(file, len(numbers), width)
        check_density(file, len(numbers) * width, written, "")
        for column, seen, new in zip(cells.columns, shared, zip(*kept, strict=True), strict=False):
            if len(seen) < _MAX_SHARED_CELLS:  # a word that fills a column is stored once
                column += [seen.setdefault(cell, cell) if type(cell) is str else cell for cell in new]
            else:
                column += new
    if separator == "," and (len(padded) < len(numbers) or len({size for _, size in padded}) > 1):
        # An unquoted decimal comma shifts cells into an empty last column; a comma that ends every row does not.
        cells.problems += [_too_long(file, number, size, width) for number, size in padded]
    return cells


def _trimmed(cell: Any) -> Any:
    """Return a text without the spaces and invisible marks around it, or None if nothing is left."""
    is_text = isinstance(cell, str) and not isinstance(cell, Unreadable)
    return (cell.strip().strip("\u200b\ufeff") or None) if is_text else cell


def _is_blank(row: list[Any]) -> bool:
    """Return whether a row is empty, or holds only a comment or a code fence."""
    empty = row.count(None)
    return empty == len(row) or (empty == len(row) - 1 and str(row[0]).startswith(("# ", "```")))


def _too_long(file: str, row: int, size: int, width: int) -> Problem:
    remedy = "Put quotation marks around a cell that holds the separator, such as a decimal comma"
    return Problem(f"the row has {size} cells, and the header {width}", remedy, file, row)
