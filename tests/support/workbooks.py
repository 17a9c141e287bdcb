"""The same sheets as .xlsx, .xls and .ods."""

import zipfile
from datetime import datetime, timedelta
from typing import NamedTuple
from xml.sax.saxutils import escape

import xlsxwriter
import xlwt

ENDINGS = ("xlsx", "xls", "ods")
_SPACES = " ".join(
    f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text")
)


class Styled(NamedTuple):
    number: float
    code: str  # "0%" or "dd.mm.yyyy"


class Tall(NamedTuple):
    """A cell that is merged with the one below it."""

    value: object


def write_workbook(path, sheets, from_1904=False):
    """Text that starts with = is a formula that nothing has computed, and #REF! is that error."""
    {".xlsx": _xlsx, ".xls": _xls, ".ods": _ods}[path.suffix](path, sheets, from_1904)
    return path


def write_ods(path, tables):
    with zipfile.ZipFile(path, "w") as book:
        body = f"<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body>"
        book.writestr("content.xml", f"<office:document-content {_SPACES}>{body}</office:document-content>")
    return path


def _cells(rows):
    return [(r, c, cell) for r, row in enumerate(rows) for c, cell in enumerate(row) if cell is not None]


def _xlsx(path, sheets, from_1904):
    with xlsxwriter.Workbook(path, {"date_1904": from_1904}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for row, column, cell in _cells(rows):
                if isinstance(cell, Styled):
                    sheet.write(row, column, cell.number, book.add_format({"num_format": cell.code}))
                elif isinstance(cell, Tall):
                    sheet.merge_range(row, column, row + 1, column, cell.value)
                elif cell == "#REF!":
                    sheet.write_formula(row, column, "=#REF!", None, cell)
                else:
                    sheet.write(row, column, cell)


def _xls(path, sheets, from_1904):
    book = xlwt.Workbook()
    book.dates_1904 = from_1904
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for row, column, cell in _cells(rows):
            if isinstance(cell, Styled):
                sheet.write(row, column, cell.number, xlwt.easyxf(num_format_str=cell.code))
            elif isinstance(cell, Tall):
                sheet.write_merge(row, row + 1, column, column, cell.value)
            elif cell == "#REF!":
                sheet.row(row).set_cell_error(column, cell)
            else:
                sheet.write(row, column, xlwt.Formula(cell[1:]) if str(cell).startswith("=") else cell)
    book.save(path)


def _ods(path, sheets, from_1904):
    epoch = datetime(1904, 1, 1) if from_1904 else datetime(1899, 12, 30)

    def content(cell):
        if isinstance(cell, Tall):
            return 'table:number-rows-spanned="2" ' + content(cell.value)
        if isinstance(cell, Styled) and "%" in cell.code:
            return f'office:value-type="percentage" office:value="{cell.number}">'
        if isinstance(cell, Styled):
            return f'office:value-type="date" office:date-value="{(epoch + timedelta(cell.number)).isoformat()}">'
        if isinstance(cell, bool):
            return f'office:value-type="boolean" office:boolean-value="{str(cell).lower()}">'
        if isinstance(cell, int | float):
            return f'office:value-type="float" office:value="{cell}">'
        if cell == "#REF!":
            return 'table:formula="of:=[.#REF!]" office:value-type="string"><text:p>#REF!</text:p>'
        if str(cell).startswith("="):
            return f'table:formula="of:{cell}">'
        return ">" if cell is None else f'office:value-type="string"><text:p>{escape(cell)}</text:p>'

    tables = f'<table:null-date table:date-value="{epoch.date()}"/>'
    for name, rows in sheets.items():
        lines = (
            "".join(f"<table:table-cell {content(cell)}</table:table-cell>" for cell in row) for row in rows
        )
        tables += f'<table:table table:name="{name}">'
        tables += "".join(f"<table:table-row>{line}</table:table-row>" for line in lines) + "</table:table>"
    write_ods(path, tables)
