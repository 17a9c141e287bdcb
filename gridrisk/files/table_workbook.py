"""The table in a workbook: which sheet it is on, and its cells."""

from collections.abc import Callable
from itertools import chain
from pathlib import Path

from gridrisk.core.errors import some_of
from gridrisk.files.header_rows import header_of
from gridrisk.files.size_limits import refusal
from gridrisk.files.table_cells import Cells, row_cells
from gridrisk.files.table_header import HEADER_SEARCH_ROWS, key_of

_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def is_workbook(path: Path) -> bool:
    """Return whether a file begins as a zip archive or an .xls file does."""
    with path.open("rb") as file:
        return file.read(4) in _SIGNATURES


def workbook_cells(path: Path, wanted: str | tuple[str, ...], is_known: Callable[[str], bool]) -> Cells:
    """Return the cells of the sheet named in `wanted`, or else the one whose header has most known names."""
    # Its libraries are slow to import.
    from gridrisk.files.workbooks.opening import doubts_of, opened_workbook

    with opened_workbook(path) as book:
        names = _candidates(book.is_visible, path, [wanted] if isinstance(wanted, str) else list(wanted))
        tops = {name: book.read(name, HEADER_SEARCH_ROWS).top(HEADER_SEARCH_ROWS) for name in names}
        headers = {name: header_of(top, is_known) for name, top in tops.items()}
        chosen = _choose(path, {name: known for name, (*_, known) in headers.items()})
        sheet = book.read(chosen, None)
    label = str(path) if len(book.is_visible) == 1 else f"{path}, sheet {chosen}"
    position, header, _ = headers[chosen]
    header += [""] * (sheet.width - len(header))
    sheet.fill_merged(position, header)
    below = ((row + 1, sheet.rows.pop(row)) for row in sorted(sheet.rows) if row > position)
    cells = row_cells(label, chain([(position + 1, sheet.rows.get(position, []))], below), 0, header)
    cells.warnings += doubts_of(sheet, label)
    return cells


def _candidates(is_visible: dict[str, bool], path: Path, wanted: list[str]) -> list[str]:
    """Return the sheets that are named in `wanted`, or else all visible ones."""
    named = [name for name in is_visible if key_of(name) in map(key_of, wanted)]
    if wanted and not named and len(is_visible) > 1:
        remedy = f"Set `sheet` under [reading] to one of: {some_of(is_visible)}"
        raise refusal(path, f"there is no sheet {some_of(map(repr, wanted))}", remedy)
    return named or [name for name, visible in is_visible.items() if visible]


def _choose(path: Path, known: dict[str, int]) -> str:
    """Return the sheet that holds the table, or raise if several could. `known` counts each sheet's known names."""
    most = max(known.values())
    # A second sheet with a few of the columns may be the rest of the register, so it is never passed over.
    fitting = [name for name, count in known.items() if count >= min(most, 4)]
    if most and len(fitting) > 1:
        remedy = f'Put all rows on one sheet, or set sheet = "{fitting[0]}" under [reading] in the study file'
        raise refusal(path, f"several sheets could be the table: {some_of(fitting)}", remedy)
    return fitting[0]
