"""A result's tables as an Excel workbook."""

import io
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xlsxwriter

from gridrisk.files.typed_csv import flattened
from gridrisk.report.answer import answer, main_sentence
from gridrisk.report.summary import flat_settings, ordered_warnings
from gridrisk.tables.data import ResultData
from gridrisk.tables.plain_words import plain_words
from gridrisk.tables.verdicts import verdicts

# Excel's limit on the rows of a sheet, less the header.
_MAX_ROWS = 1_048_575
_FOR_DRAWING_ONLY = ("buses", "branches", "connections")
_TITLES = {"history": "Past runs"}  # Excel reserves the name History


def result_workbook(result: ResultData, tables: Mapping[str, pd.DataFrame], leads: list[str]) -> bytes:
    """Return the bytes of an .xlsx file with a summary, the indices and these tables.

    `leads` are the sentences that sections put at the top of the report.
    """
    sheets = {
        "summary": pd.DataFrame(_summary(result, leads), columns=["topic", "text"]),
        "indices": result.indices,
    }
    sheets |= {name: table for name, table in tables.items() if name not in _FOR_DRAWING_ONLY}
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        head = book.add_format({"bold": True, "bottom": 1, "text_wrap": True, "valign": "top"})
        for name, table in sheets.items():
            title = _TITLES.get(name.lower(), name.replace("_", " ").capitalize()[:28])
            taken = any(sheet.name == title for sheet in book.worksheets())
            _fill(
                book.add_worksheet(f"{title} {len(book.worksheets())}" if taken else title),
                flattened(table),
                head,
            )
        book.worksheets()[0].set_column(1, 1, 130, book.add_format({"text_wrap": True, "valign": "top"}))
    return content.getvalue()


def _summary(result: ResultData, leads: list[str]) -> Iterator[tuple[str, str]]:
    """Yield the topic and the text of each row of the summary sheet."""
    worded = plain_words(result)
    yield "Study", result.name
    for topic, lines in (
        (
            "Partial result" if result.partial else "Result",
            [*leads, *filter(None, [main_sentence(result)]), *answer(result).values()],
        ),
        ("Limit", [verdict.sentence for verdict in verdicts(result)]),
        ("Warning", ordered_warnings(result)),
        ("Assumption", result.assumptions),
    ):
        yield from ((topic, worded(line)) for line in lines)
    yield from flat_settings(result)


def _fill(sheet: Any, table: pd.DataFrame, head: Any) -> None:
    """Write a table to a sheet, with `head` as the format of its header."""
    for column, (name, values) in enumerate(table.items()):
        cells = values.iloc[:_MAX_ROWS].tolist()
        widest = max((len(cell) for cell in cells[:200] if isinstance(cell, str)), default=0)
        sheet.set_column(column, column, min(max(widest + 2, min(len(str(name)) + 4, 24), 12), 60))
        _write_text(sheet, 0, column, str(name), head)
        for row, cell in enumerate(cells, 1):
            if isinstance(cell, bool | np.bool_):
                sheet.write_boolean(row, column, bool(cell))
            elif isinstance(cell, float | int | np.number) and math.isfinite(cell):
                sheet.write_number(row, column, cell)
            elif pd.isna(cell) is not True and str(cell):
                _write_text(sheet, row, column, str(cell))
    if len(table) > _MAX_ROWS:
        sheet.write_string(0, table.shape[1], f"The first {_MAX_ROWS:,} rows; the CSV file has all.", head)
    if table.size:
        sheet.freeze_panes(1, 0)
        sheet.autofilter(0, 0, min(len(table), _MAX_ROWS), table.shape[1] - 1)


def _write_text(sheet: Any, row: int, column: int, text: str, *style: Any) -> None:
    """Write a cell as text, never as a formula or as markup."""
    text = text.encode(errors="replace").decode()
    if text.startswith("<r>") and text.endswith("</r>"):  # xlsxwriter would take this for its own XML
        sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:], *style)
    else:
        sheet.write_string(row, column, text, *style)
