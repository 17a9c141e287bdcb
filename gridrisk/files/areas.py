"""The areas of a net."""

from typing import Any

import pandas as pd

from gridrisk.core.errors import InputError, Problem, suggest
from gridrisk.files.table_header import text_of


def bus_areas(net: Any, column: str | None) -> pd.Series:
    """Return the name of each bus's area, or None, by bus index. With no `column`, use `area` or else `zone`."""
    if column is not None and column not in net.bus:
        remedy = suggest(column, map(str, net.bus.columns))
        raise InputError(
            Problem(f"[grid] areas names the column {column!r}, which is not there", remedy, "net.bus")
        )
    column = column or ("area" if "area" in net.bus and net.bus["area"].notna().any() else "zone")
    names = net.bus.reindex(columns=[column])[column]
    return names.map({name: text_of(name) or None for name in names.dropna().unique()})
