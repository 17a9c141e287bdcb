"""A result in the terminal."""

import math
from typing import TYPE_CHECKING

import typer

from gridrisk.cli.console import note, say, show_table, warn
from gridrisk.core.indices import index_named
from gridrisk.tables.wording import rounded_like, with_error

if TYPE_CHECKING:
    import pandas as pd

    from gridrisk.results.result import Result

_ROWS = 5
_EENS = "eens_mwh_per_year"


def print_result(result: "Result") -> None:
    """Warnings come first, so that nobody reads the numbers without them."""
    warn(result.warnings)
    for assumption in result.assumptions:
        note(f"Note: {assumption}", "dim")
    say(result.name, "bold")
    if stopped := result.diagnostics.get("stopped"):
        say(stopped)
    print_indices(result.indices)
    _print_worst_loads(result.loads)
    _print_worst_assets(result.assets)
    if _EENS in result.events and len(result.events):
        rows = [(row["outages"], _cell(row, _EENS)) for _, row in result.events.head(_ROWS).iterrows()]
        show_table("Outages that matter most", ("outages", "EENS, MWh/yr"), rows)


def end_by_limits(result: "Result") -> None:
    """Exits with status 3 if a limit of the study is exceeded."""
    from gridrisk.tables.verdicts import doubtful_limits, exceeded_limits

    warn(doubtful_limits(result))
    if exceeded := exceeded_limits(result):
        say("\n".join(exceeded), "red")
        raise typer.Exit(3)


def print_indices(indices: "pd.DataFrame") -> None:
    rows = []
    for name, (value, error, low, high, unit) in indices.iterrows():
        interval = (
            " to ".join(rounded_like(end, value, error) for end in (low, high))
            if math.isfinite(value)
            else ""
        )
        index = index_named(str(name))
        rows.append((index.label, index.meaning, unit, with_error(value, error, high), interval))
    show_table("Indices", ("index", "", "unit", "value ± std. error", "95 % interval"), rows, text_columns=3)


def _cell(row: "pd.Series", column: str) -> str:
    return with_error(row[column], row[f"{column}_std_error"])


def _worst(table: "pd.DataFrame") -> list["pd.Series"]:
    return (
        [row for _, row in table[table[_EENS] > 0].nlargest(_ROWS, _EENS).iterrows()]
        if _EENS in table
        else []
    )


def _print_worst_loads(loads: "pd.DataFrame") -> None:
    columns = (_EENS, "lole_h_per_year", "lolf_per_year")
    rows = [
        (
            f"{row['element']}:{row['index']} {row['name']}",
            row["bus"],
            *(_cell(row, name) for name in columns),
        )
        for row in _worst(loads)
    ]
    if rows:
        show_table("Loads most at risk", ("load", "bus", "EENS, MWh/yr", "LOLE, h/yr", "LOLF, /yr"), rows)


def _print_worst_assets(assets: "pd.DataFrame") -> None:
    rows = [
        (row["id"], row["kind"], _cell(row, _EENS), _cell(row, "eens_saved_mwh_per_year"))
        for row in _worst(assets)
    ]
    if rows:
        header = ("asset", "kind", "share, MWh/yr", "saved if it never failed")
        show_table("Assets that carry most risk", header, rows, text_columns=2)
