"""A net in a workbook, as pandapower.to_excel lays it out. Its cells mean what they do in any other table."""

from pathlib import Path
from typing import Any

import pandas as pd
from pandas.io.parsers import TextParser

from gridrisk.core.errors import InputError, Problem
from gridrisk.files.formats.read_net import ReadNet
from gridrisk.files.formats.vetting import vet_cell
from gridrisk.files.table_numbers import ShownAsPercent, Unreadable

_LABELS = ("id", "name")


def read_net_workbook(path: Path) -> ReadNet:
    """Return the net in a workbook. The net is None if there is no sheet `bus`."""
    import pandapower
    from pandapower.file_io import _from_excel_old
    from pandapower.io_utils import from_dict_of_dfs

    from gridrisk.files.workbooks.opening import doubts_of, opened_workbook

    with opened_workbook(path) as book:
        if "bus" not in book.is_visible:
            return ReadNet(None)
        sheets = {name: book.read(name, None) for name in book.is_visible}
    frames, problems = {}, list[Problem]()
    for name, sheet in sheets.items():
        header = sheet.rows.get(0, [])
        sheet.fill_merged(0, header)
        header = [*header, *[None] * (sheet.width - len(header))]
        found = [] if name.startswith("res_") else problems  # results are not read
        rows = [
            _values(header, sheet.rows[row], f"{path}, sheet {name}", row, found)
            for row in sorted(sheet.rows)
        ]
        frames[name] = _frame(rows)
    if problems:
        raise InputError(problems)
    is_old = "parameter" in frames.get("parameters", ())
    pandapower.convert_format(net := (_from_excel_old if is_old else from_dict_of_dfs)(frames))
    for name, sheet in sheets.items():  # pandapower reads the name "007" as 7, and "NA" as empty
        header, *rows = [sheet.rows[row] for row in sorted(sheet.rows)] or [[]]
        for at in (at for at, column in enumerate(header) if at and column in _LABELS):
            if isinstance(net.get(name), pd.DataFrame) and len(net[name]) == len(rows):
                net[name][header[at]] = [_whole(row[at]) if at < len(row) else None for row in rows]
    return ReadNet(
        net, [note for name, sheet in sheets.items() for note in doubts_of(sheet, f"{path}, sheet {name}")]
    )


def _values(header: list[Any], cells: list[Any], label: str, row: int, problems: list[Problem]) -> list[Any]:
    """Return a row's values as pandas would give them. Error cells and uncomputed formulas are added to `problems`."""
    values: list[Any] = [""] * len(header)
    for at, (column, cell) in enumerate(zip(header, cells, strict=False)):
        vet_cell(cell)
        if isinstance(cell, Unreadable):
            problems.append(Problem(cell.problem().message, cell.problem().remedy, label, row + 1, column))
        elif cell is not None:
            in_percent = isinstance(cell, ShownAsPercent) and "percent" in str(column)
            values[at] = _whole(cell.percent if in_percent else cell)
    return values


def _whole(cell: Any) -> Any:
    """Return a whole float as an int, and any other cell as it is."""
    if not isinstance(cell, float):
        return cell
    return int(cell) if cell.is_integer() and abs(cell) < 2**53 else float(cell)


def _frame(rows: list[list[Any]]) -> pd.DataFrame:
    """Return a sheet's rows as a table, with the first row as its header and the first column as its index."""
    return TextParser(rows, header=0, index_col=0).read() if rows else pd.DataFrame()
