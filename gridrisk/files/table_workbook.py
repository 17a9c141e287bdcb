"""The cells of a workbook's sheet."""

import re
import zipfile
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from gridrisk.core.errors import InputError, some_of
from gridrisk.files.header_rows import header_of
from gridrisk.files.size_limits import MEGABYTE, check_shape, refusal
from gridrisk.files.table_cells import Cells, row_cells
from gridrisk.files.table_header import HEADER_SEARCH_ROWS, key_of
from gridrisk.files.table_numbers import ShownAsPercent

_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_PREFIX = re.compile(rb"<(/?)[\w.-]+:")
_PLACE_LATER = re.compile(rb"""<(c|row)(?! r=")(\s[^>]*?)??\sr\s*=\s*["'](\w+)["']""")
_WIDE_CELL = re.compile(rb'<c r="([A-Z]{2,3})\d+"[^>/]*>')
_ROW = re.compile(rb'<row r="(\d+)"[^>/]*>')
_ERROR_CELL = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]* t="e"[^>/]*>(?:<f[^>]*>(?:[^<]*</f>)?)?<v>([^<]*)')
_UNCOMPUTED_CELL = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?: s="\d+")?(?: t="n")?><f>([^<]*)</f>(?:<v ?/>|<v></v>)?</c>'
)


def is_workbook(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in _SIGNATURES


def workbook_cells(path: Path, wanted: str | tuple[str, ...], is_known: Callable[[str], bool]) -> Cells:
    """Reads the sheet named in `wanted`, or else the one whose header has most known names."""
    try:
        unread = scan_sheets(path)
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        names = _candidates(book, path, [wanted] if isinstance(wanted, str) else list(wanted))
        sheets = {name: book.get_sheet_by_name(name) for name in names}
        tops = {name: sheet.to_python(False, HEADER_SEARCH_ROWS) for name, sheet in sheets.items()}
        headers = {name: header_of(top, is_known) for name, top in tops.items()}
        chosen = _choose(path, {name: known for name, (*_, known) in headers.items()})
        rows = sheets[chosen].to_python(skip_empty_area=False)
    except InputError:
        raise
    except (CalamineError, zipfile.BadZipFile, ElementTree.ParseError, KeyError, ValueError) as error:
        remedy = "Save it again as .xlsx, without a password, or as CSV"
        raise refusal(path, f"the workbook cannot be read ({error})", remedy) from None
    for row, column, cell in unread.get(chosen, ()):
        if row < len(rows) and column < len(rows[row]):
            rows[row][column] = cell
    label = str(path) if len(book.sheet_names) == 1 else f"{path}, sheet {chosen}"
    position, header, _ = headers[chosen]
    _fill_merged(rows, sheets[chosen].merged_cell_ranges or (), position, header)
    return row_cells(label, enumerate(rows, 1), position, header)


def _fill_merged(rows: list[list[Any]], ranges: Any, header_position: int, header: list[str]) -> None:
    """Below the header, a merged cell counts in each row and each named column that it covers."""
    for (top, left), (bottom, right) in ranges:
        if not header_position < top < len(rows) or left >= len(rows[top]):
            continue
        value = rows[top][left]
        if not str(value).startswith("# "):
            columns = [
                left,
                *(column for column, name in enumerate(header) if name and left < column <= right),
            ]
            for row, column in product(rows[top : bottom + 1], columns):
                row[column] = value


def _candidates(book: CalamineWorkbook, path: Path, wanted: list[str]) -> list[str]:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    named = [sheet.name for sheet in sheets if key_of(sheet.name) in map(key_of, wanted)]
    if wanted and not named and len(sheets) > 1:
        remedy = f"Set `sheet` under [reading] to one of: {some_of(book.sheet_names)}"
        raise refusal(path, f"there is no sheet {some_of(map(repr, wanted))}", remedy)
    return named or [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]


def _choose(path: Path, known: dict[str, int]) -> str:
    most = max(known.values())
    # A second sheet with a few of the columns may be the rest of the register, so it is never passed over.
    fitting = [name for name, count in known.items() if count >= min(most, 4)]
    if most and len(fitting) > 1:
        remedy = f'Put all rows on one sheet, or set sheet = "{fitting[0]}" under [reading] in the study file'
        raise refusal(path, f"several sheets could be the table: {some_of(fitting)}", remedy)
    return fitting[0]


def scan_sheets(path: Path) -> dict[str, list[tuple[int, int, Any]]]:
    """Checks the extent of each sheet of an .xlsx file, before memory is taken for all of its cells.

    Returns the cells that the workbook library would not give as the user sees them: errors and formulas
    never computed, which it leaves empty, and percentages.
    """
    if not zipfile.is_zipfile(path):
        return {}
    unread: dict[str, list[tuple[int, int, Any]]] = {}
    with zipfile.ZipFile(path) as archive:
        percent_cell = _percent_cell(archive)
        for name, member in _sheet_members(archive).items():
            found = unread[name] = []
            height, width = 0, 26
            for xml in _whole_rows(archive, member):
                height = max([height, *map(int, _ROW.findall(xml))])
                width = max([width, *(_column(letters) + 1 for letters in set(_WIDE_CELL.findall(xml)))])
                check_shape(str(path), height, width)
                for pattern, sign, prefix in ((_ERROR_CELL, b't="e"', ""), (_UNCOMPUTED_CELL, b"<f>", "=")):
                    for letters, row, text in pattern.findall(xml) if sign in xml else ():
                        found.append((int(row) - 1, _column(letters), prefix + text.decode(errors="replace")))

                for letters, row, number in percent_cell.findall(xml) if percent_cell else ():
                    found.append((int(row) - 1, _column(letters), ShownAsPercent(number)))
    return unread


def _percent_cell(archive: zipfile.ZipFile) -> re.Pattern[bytes] | None:
    if "xl/styles.xml" not in archive.namelist():
        return None
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    codes = {form.get("numFmtId"): form.get("formatCode", "") for form in styles.iterfind(".//{*}numFmt")}
    formats = {"9", "10"} | {id for id, code in codes.items() if "%" in re.sub(r'"[^"]*"|\\.', "", code)}
    numbers = [
        str(n) for n, style in enumerate(styles.iterfind("{*}cellXfs/*")) if style.get("numFmtId") in formats
    ]
    cell = (
        rf'<c r="([A-Z]+)(\d+)" s="(?:{"|".join(numbers)})"(?: t="n")?>(?:<f[^>]*>(?:[^<]*</f>)?)?<v>([^<]+)'
    )
    return re.compile(cell.encode()) if numbers else None


def _sheet_members(archive: zipfile.ZipFile) -> dict[str, str]:
    if "xl/workbook.xml" not in archive.namelist():
        return {}
    links: Any = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "").removeprefix("/xl/") for link in links}
    return {
        sheet.get("name", ""): "xl/" + targets[link]
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        for attribute, link in sheet.items()
        if attribute.endswith("}id") and link in targets
    }


def _whole_rows(archive: zipfile.ZipFile, member: str) -> Iterator[bytes]:
    with archive.open(member) as stream:
        whole = rest = b""
        while block := stream.read(4 * MEGABYTE):
            tags, mark, rest = (rest + block).rpartition(b"<")
            rows, end, later = (whole + _plainly_written(tags)).rpartition(b"</row>")
            yield rows + end
            whole, rest = later[-4 * MEGABYTE :], (mark + rest)[-4 * MEGABYTE :]
            if len(later) > 4 * MEGABYTE:
                yield later
        yield whole


def _plainly_written(xml: bytes) -> bytes:
    """With no namespace prefix, and with the place of each row and cell first, in double quotes."""
    xml = _PREFIX.sub(rb"<\1", xml) if _PREFIX.search(xml) else xml
    return _PLACE_LATER.sub(rb'<\1 r="\3"\2', xml)


def _column(letters: bytes) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number - 1
