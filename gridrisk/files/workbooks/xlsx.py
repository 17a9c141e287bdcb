"""Excel's .xlsx. Libraries either hide percentages and errors, or build every style and empty cell in memory."""

import posixpath
import zipfile
from datetime import datetime, time
from functools import cached_property
from pathlib import Path
from typing import Any

from openpyxl.styles.numbers import BUILTIN_FORMATS
from openpyxl.utils import column_index_from_string, range_boundaries
from openpyxl.utils.escape import unescape

from gridrisk.files.size_limits import MAX_STYLES, refusal
from gridrisk.files.table_dates import EXCEL_EPOCH
from gridrisk.files.table_numbers import Unreadable
from gridrisk.files.workbooks.sheet import Sheet, Shown, Workbook, number_cell, shown_as, uncomputed
from gridrisk.files.workbooks.xml_parts import Attributes, EnoughReadError, LocalNames, stream

_YES = ("1", "true")
_ASIAN_DATES = (*range(27, 37), *range(50, 59))  # built-in formats that openpyxl does not list


def open_xlsx(path: Path) -> Workbook:
    """Return an .xlsx workbook, whose sheets are read on demand."""
    book = _Book(path)
    return Workbook(book.is_visible, lambda name, rows: _SheetReader(book, rows).read(book.members[name]))


class _Book:
    """The parts that all sheets share."""

    def __init__(self, path: Path) -> None:
        self.path, self.epoch, self.awaits_calculation = path, EXCEL_EPOCH, False
        self.is_visible: dict[str, bool] = {}
        self.members: dict[str, str] = {}
        self._links: dict[str, tuple[str, str]] = {}  # the type and the member, by id
        with zipfile.ZipFile(path) as archive:
            stream(archive, "xl/_rels/workbook.xml.rels", self._link)
            stream(archive, "xl/workbook.xml", self._entry)

    def _link(self, _: str, link: Attributes) -> None:
        """Note which member of the archive a relationship points to."""
        if "Target" in link:
            member = posixpath.normpath(posixpath.join("/xl", link["Target"]))[1:]
            self._links[link["Id"]] = link["Type"].rpartition("/")[2], member

    def _entry(self, tag: str, entry: Attributes) -> None:
        """Note a sheet, the epoch or a request to calculate, from a tag of workbook.xml."""
        name = tag.rpartition(":")[2]
        if name == "sheet":
            kind, member = self._links.get(
                next((entry[key] for key in entry if key.endswith(":id")), ""), ("", "")
            )
            if kind == "worksheet":
                self.members[entry["name"]] = member
                self.is_visible[entry["name"]] = entry.get("state", "visible") == "visible"
        elif name == "workbookPr" and entry.get("date1904") in _YES:
            self.epoch = datetime(1904, 1, 1)
        elif name == "calcPr":
            self.awaits_calculation = entry.get("fullCalcOnLoad") in _YES

    def _read(self, kind: str, *handlers: Any) -> None:
        """Stream each member of the archive that has this type of relationship through the handlers."""
        with zipfile.ZipFile(self.path) as archive:
            for member in {member for own, member in self._links.values() if own == kind} & set(
                archive.namelist()
            ):
                stream(archive, member, *handlers)

    @cached_property
    def strings(self) -> list[str]:
        """The shared strings, to which text cells refer by number."""
        found: list[str] = []
        pieces: list[str] = []
        texts: list[str] = []
        local = LocalNames()

        def end(tag: str) -> None:
            if (name := local[tag]) == "t":
                texts.append("".join(pieces))
            elif name == "rPh" and texts:  # a guide to pronunciation
                texts.pop()
            elif name == "si":
                found.append(unescape("".join(texts)))
                texts.clear()

        self._read("sharedStrings", lambda *_: pieces.clear(), end, pieces.append)
        return found

    @cached_property
    def shown(self) -> dict[str, Shown]:
        """The meaning of a number in each cell style."""
        codes = BUILTIN_FORMATS | dict.fromkeys(_ASIAN_DATES, "yyyy")
        kinds = {str(number): shown_as(code) for number, code in codes.items()}
        styles: list[Shown] = []
        local, entries, in_cell_styles = LocalNames(), 0, False

        def start(tag: str, entry: Attributes) -> None:
            nonlocal entries, in_cell_styles
            name = local[tag]
            entries += name in ("numFmt", "font", "fill", "border", "xf")
            if entries > MAX_STYLES:
                remedy = "Copy its values into a new workbook, or save it as CSV"
                raise refusal(
                    self.path, f"the workbook has more styles than the limit of {MAX_STYLES:,}", remedy
                )
            if name == "numFmt":
                kinds[entry["numFmtId"]] = shown_as(entry.get("formatCode", "")[:255])
            elif name == "xf" and in_cell_styles:
                styles.append(kinds.get(entry.get("numFmtId", "0"), "number"))
            in_cell_styles |= name == "cellXfs"

        def end(tag: str) -> None:
            if local[tag] == "cellXfs":
                raise EnoughReadError

        self._read("styles", start, end)
        return {str(number): kind for number, kind in enumerate(styles)}


class _SheetReader:
    """The handlers that build one sheet from the stream of its XML."""

    def __init__(self, book: _Book, most_rows: int | None) -> None:
        self._book, self._most_rows, self._sheet = book, most_rows, Sheet(str(book.path))
        self._local, self._row, self._column = LocalNames(), -1, -1
        self._cells: dict[int, Any] = {}
        self._cell: Attributes = {}
        self._pieces: list[str] = []
        self._texts: list[str] = []
        self._formula: str | None = None

    def read(self, member: str) -> Sheet:
        """Return the sheet in this member of the archive."""
        with zipfile.ZipFile(self._book.path) as archive:
            stream(archive, member, self._start, self._end, self._pieces.append)
        return self._sheet

    def _start(self, tag: str, entry: Attributes) -> None:
        """Handle the opening tag of a cell, a row or a merged range."""
        self._pieces.clear()
        if (name := self._local[tag]) == "c":
            letters = entry.get("r", "").rstrip("0123456789")
            self._column = column_index_from_string(letters) - 1 if letters else self._column + 1
            self._cell, self._texts, self._formula = entry, [], None
        elif name == "row":
            self._row, self._column, self._cells = int(entry.get("r", self._row + 2)) - 1, -1, {}
            if self._most_rows is not None and self._row >= self._most_rows:
                raise EnoughReadError
        elif name == "mergeCell":
            left, top, right, bottom = range_boundaries(entry["ref"])
            if left and top and right and bottom:
                self._sheet.merged.append((top - 1, bottom - 1, left - 1, right - 1))

    def _end(self, tag: str) -> None:
        """Handle a closing tag, and store the cell or the row that it completes."""
        if (name := self._local[tag]) == "v" or name == "t":
            self._texts.append("".join(self._pieces))
        elif name == "c":
            if self._texts or self._formula is not None:
                self._cells[self._column] = self._value("".join(self._texts), self._cell.get("t", "n"))
        elif name == "row":
            self._sheet.add(self._row, self._cells)
        elif name == "f":
            self._formula = "".join(self._pieces)
        elif name == "rPh" and self._texts:
            self._texts.pop()

    def _value(self, text: str, kind: str) -> Any:
        """Return a cell's value by its type; an error or a formula never computed is `Unreadable`."""
        book = self._book
        if self._formula is not None:
            # Programs store nothing beside a formula, or a zero with a request to calculate on opening.
            is_empty = not text and (kind != "str" or not self._texts)
            if is_empty or (book.awaits_calculation and text in ("", "0")):
                return uncomputed(self._formula)
        if not text:
            return ""
        if kind == "n":
            return number_cell(float(text), book.shown.get(self._cell.get("s", "0"), "number"), book.epoch)
        if kind == "s":
            return book.strings[int(text)]
        if kind == "b":
            return text in _YES
        if kind == "d":
            return (datetime if "-" in text[:5] else time).fromisoformat(text.removesuffix("Z"))
        return Unreadable(text) if kind == "e" else unescape(text)
