"""A fleet workbook with a row for each element of a net, ready to fill in."""

import io
from collections.abc import Iterator
from typing import Any

import pandas as pd
import xlsxwriter

from gridrisk.equipment.kinds import known_kinds
from gridrisk.files.table_header import text_of
from gridrisk.fleet.columns import MEASUREMENTS
from gridrisk.fleet.conditions import voltages_kv
from gridrisk.fleet.places import ELEMENTS, stands_for_element
from gridrisk.fleet.stored import followed

_HEADER = (
    *("id", "kind", "element", "index", "name", "voltage_kv", "length_km", "units"),
    *("failure_rate_per_year", "failure_rate_per_km_year", "repair_h", "switching_h"),
    *("side", "commissioned", "cost"),
)
_DEMANDS = ("load", "motor", "ward", "xward")


def fleet_workbook(net: Any) -> bytes:
    """Return the bytes of the workbook. The sheet `Fleet` has the rows, and `Columns` says what each kind takes."""
    content = io.BytesIO()
    as_typed = {"strings_to_formulas": False, "strings_to_urls": False, "in_memory": True}
    with xlsxwriter.Workbook(content, as_typed) as book:
        bold, text = book.add_format({"bold": True, "bottom": 1}), book.add_format({"num_format": "@"})
        sheet = book.add_worksheet("Fleet")
        for column, name in enumerate(_HEADER):
            is_label = name in ("id", "name")
            sheet.set_column(
                column, column, 20 if is_label else max(12, len(name) + 4), text if is_label else None
            )
        sheet.write_row(0, 0, _HEADER, bold)
        rows = list(_element_rows(net))
        for number, row in enumerate(rows, 1):
            for column, cell in enumerate(row):
                if isinstance(cell, str):
                    sheet.write_string(number, column, cell)
                elif not pd.isna(cell):
                    sheet.write_number(number, column, cell)
        sheet.freeze_panes(1, 1)
        sheet.autofilter(0, 0, len(rows), len(_HEADER) - 1)
        guide = book.add_worksheet("Columns")
        guide.write_row(0, 0, ("For the kind", "Add the column", "Meaning"), bold)
        guide.set_column(0, 1, 30)
        guide.set_column(2, 2, 80)
        guide.freeze_panes(1, 0)
        for number, line in enumerate(_column_guide(), 1):
            guide.write_row(number, 0, line)
    return content.getvalue()


def _element_rows(net: Any) -> Iterator[tuple[Any, ...]]:
    """Yield the first cells of a row for each element but the demands, with buses and switches last.

    An element is left out if an attached asset gives its rate, or is a switch with any asset.
    """
    attached = followed(net).placed
    whole = [name for name, kind in known_kinds().items() if stands_for_element(kind)]
    attached = attached[attached["kind"].isin(whole) | attached["element"].eq("switch")]
    taken = set(zip(attached["element"], attached["index"], strict=True))
    for element in sorted(ELEMENTS, key=lambda table: table in ("switch", "bus", "bus_dc")):
        table = net.get(element)
        if element in _DEMANDS or table is None or table.empty:
            continue
        known = table.reindex(columns=["name", "type", "length_km", "parallel"]).assign(
            kv=voltages_kv(net, element)
        )
        for index, name, type_, length_km, parallel, kv in known.itertuples():
            if (element, index) not in taken:
                kind = "breaker" if element == "switch" and str(type_) == "CB" else "component"
                label, units = None if pd.isna(name) else text_of(name), parallel if parallel > 1 else None
                yield f"{element}:{index}", kind, element, index, label, kv, length_km, units


def _column_guide() -> Iterator[tuple[str, str, str]]:
    """Yield the kind, the name and the description of each fleet column."""
    for name, kind in known_kinds().items():
        for column, field in kind.model_fields.items():
            if column != MEASUREMENTS:
                yield name, column, field.description or ""
