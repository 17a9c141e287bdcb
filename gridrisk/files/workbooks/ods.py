"""OpenDocument's .ods. Libraries expand its repeated rows and cells before any limit can be checked."""

import re
import zipfile
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from gridrisk.files.size_limits import check_density, check_shape
from gridrisk.files.table_dates import EXCEL_EPOCH
from gridrisk.files.table_numbers import Unreadable
from gridrisk.files.workbooks.sheet import Sheet, Workbook, cell_name, number_cell, uncomputed
from gridrisk.files.workbooks.xml_parts import Attributes, LocalNames, stream

_CELLS = ("table-cell", "covered-table-cell")
_ERROR = re.compile(r"#[A-Z/0]+[!?]?|Err:\d+")
_DURATION = re.compile(r"P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")


def open_ods(path: Path) -> Workbook:
    """Return an .ods workbook, with all its sheets read."""
    reader = _Reader(path)
    with zipfile.ZipFile(path) as archive:
        stream(archive, "content.xml", reader.start, reader.end, reader.text)
    return Workbook(reader.is_visible, lambda name, _: reader.sheets[name])


class _Reader:
    """The handlers that build sheets from the stream of a workbook's XML."""

    def __init__(self, path: Path) -> None:
        self.sheets: dict[str, Sheet] = {}
        self.is_visible: dict[str, bool] = {}
        self._sheet, self._local, self._epoch = Sheet(str(path)), LocalNames(), EXCEL_EPOCH
        self._style, self._hidden_styles = "", set[str]()
        self._row = self._column = self._copies = self._written = self._inside_drawing = 0
        self._area = self._all_written = 0  # of the sheets before this one
        self._cells: dict[int, Any] = {}
        self._cell: Attributes = {}
        self._pieces: list[str] = []
        self._in_paragraph = False

    def start(self, tag: str, given: Attributes) -> None:
        """Handle an opening tag."""
        name = self._local[tag]
        if self._inside_drawing or name in ("annotation", "frame", "custom-shape", "shapes"):
            self._inside_drawing += 1
            return
        entry = {self._local[key]: value for key, value in given.items()}
        if name in _CELLS:
            self._cell, self._pieces = entry, []
        elif name == "p":
            self._in_paragraph = True
            self._pieces += ["\n"] * bool(self._pieces)
        elif name in ("s", "tab", "line-break"):
            self._pieces.append(" " * min(int(entry.get("c", 1)), 100))
        elif name == "table-row":
            self._column, self._written, self._cells = 0, 0, {}
            self._copies = max(int(entry.get("number-rows-repeated", 1)), 1)
        elif name == "table":
            self._area += len(self._sheet.rows) * self._sheet.width
            self._all_written += self._sheet.written
            check_density(self._sheet.file, self._area, self._all_written, "")
            self._sheet = self.sheets[entry["name"]] = Sheet(self._sheet.file)
            self._row, self.is_visible[entry["name"]] = 0, entry.get("style-name") not in self._hidden_styles
        elif name == "style":
            self._style = entry.get("name", "")
        elif name == "table-properties" and entry.get("display") == "false":
            self._hidden_styles.add(self._style)
        elif name == "null-date" and "date-value" in entry:
            self._epoch = datetime.fromisoformat(entry["date-value"])

    def text(self, piece: str) -> None:
        """Collect a piece of a cell's text."""
        if self._in_paragraph and not self._inside_drawing:
            self._pieces.append(piece)

    def end(self, tag: str) -> None:
        """Handle a closing tag."""
        if self._inside_drawing:
            self._inside_drawing -= 1
        elif (name := self._local[tag]) == "p":
            self._in_paragraph = False
        elif name in _CELLS:
            self._end_cell(is_covered=name != "table-cell")
        elif name == "table-row":
            self._sheet.add(self._row, self._cells, self._copies, self._written)
            self._row += self._copies

    def _end_cell(self, is_covered: bool) -> None:
        """Store the cell that has just closed in each column that repeats it, and note what it merges."""
        cell, first = self._cell, self._column
        self._column += max(int(cell.get("number-columns-repeated", 1)), 1)
        value = "" if is_covered else self._value(cell, "".join(self._pieces))
        if isinstance(value, str) and not value.strip():
            return
        check_shape(f"{self._sheet.file}, cell {cell_name(self._row, first)}", 1, self._column)
        self._cells |= dict.fromkeys(range(first, self._column), value)
        self._written += 1
        rows, columns = (int(cell.get(f"number-{way}-spanned", 1)) for way in ("rows", "columns"))
        if rows * columns > 1:
            self._sheet.merged.append((self._row, self._row + rows - 1, first, first + columns - 1))

    def _value(self, cell: Attributes, text: str) -> Any:
        """Return a cell's value by its type; an error or a formula never computed is `Unreadable`."""
        kind = cell.get("value-type", "string")
        if kind == "error" or ("formula" in cell and _ERROR.fullmatch(text)):
            return Unreadable(text or "#N/A")
        # A spreadsheet stores the text that it shows, and a program has none to store.
        is_shown = bool(text) or "string-value" in cell
        if (
            "formula" in cell
            and not is_shown
            and not any(v.strip("0.") for k, v in cell.items() if k.endswith("value"))
        ):
            return "" if cell.get("value-type") == "string" else uncomputed(cell["formula"])
        if "formula" in cell and cell.get("value") == "0" and text.lstrip("of:").startswith("="):
            return uncomputed(cell["formula"])
        if kind in ("float", "currency", "percentage") and "value" in cell:
            return number_cell(
                float(cell["value"]), "percent" if kind == "percentage" else "number", self._epoch
            )
        if kind == "date":
            moment = datetime.fromisoformat(cell["date-value"]).replace(tzinfo=None)
            value = number_cell((moment - self._epoch) / timedelta(days=1), "date", self._epoch)
            return moment if moment <= self._epoch + timedelta(days=1) else value
        if kind == "time" and (found := _DURATION.fullmatch(cell["time-value"])):
            days, hours, minutes, seconds = (float(part or 0) for part in found.groups())
            return number_cell(days + (hours + minutes / 60 + seconds / 3600) / 24, "date", self._epoch)
        return cell["boolean-value"] == "true" if kind == "boolean" else cell.get("string-value") or text
