"""A result in the terminal."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from gridrisk.cli.console import say, show_table, warn
from gridrisk.cli.decisions import cell
from gridrisk.core.indices import index_named
from gridrisk.tables.wording import range_of, rounded_like, with_error

if TYPE_CHECKING:
    import pandas as pd

    from gridrisk.results.result import Result

# Rows of each ranking in the terminal: completeness against brevity. Chosen by judgement.
_ROWS = 5
_EENS = "eens_mwh_per_year"


def print_result(result: "Result", leads: Sequence[str] = ()) -> None:
    """Print the answer, then the warnings that could change it, then the tables. `leads` are sentences to put first."""
    from gridrisk.report.answer import answer, main_sentence
    from gridrisk.report.summary import ordered_warnings
    from gridrisk.tables.names import namer
    from gridrisk.tables.plain_words import plain_words

    named = plain_words(result, namer(result))
    say(result.name, "bold")
    for sentence in filter(None, [*leads, main_sentence(result)]):
        say(named(sentence), "bold")
    for heading, text in answer(result).items():
        say(f"{heading}: {named(text)}")
    if stopped := result.diagnostics.get("stopped"):
        say(stopped)
    warn(ordered_warnings(result))
    print_indices(result.indices, 3 if range_of(result, _EENS) else 5)
    _print_worst_loads(result.loads)
    _print_worst_assets(result.assets, named)
    if _EENS in result.events and len(result.events):
        rows = [(row["outages"], cell(row, _EENS)) for _, row in result.events.head(_ROWS).iterrows()]
        show_table("Outages that matter most", ("outages", "EENS, MWh/yr"), rows)


def print_indices(indices: "pd.DataFrame", most_digits: int = 5) -> None:
    """Print each index with its unit, standard error and 95 % interval."""
    rows = []
    for name, (value, error, low, high, unit) in indices.iterrows():
        interval = (
            " to ".join(rounded_like(end, value, error, most_digits) for end in (low, high))
            if math.isfinite(value)
            else ""
        )
        index = index_named(str(name))
        rows.append((index.label, index.meaning, unit, with_error(value, error, high, most_digits), interval))
    show_table("Indices", ("index", "", "unit", "value ± std. error", "95 % interval"), rows, text_columns=3)


def _worst(table: "pd.DataFrame") -> list["pd.Series"]:
    """Return the few rows with the largest EENS above zero."""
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
            *(cell(row, name) for name in columns),
        )
        for row in _worst(loads)
    ]
    if rows:
        show_table("Loads most at risk", ("load", "bus", "EENS, MWh/yr", "LOLE, h/yr", "LOLF, /yr"), rows)


def _print_worst_assets(assets: "pd.DataFrame", named: Callable[[str], str]) -> None:
    rows = [
        (named(row["id"]), row["kind"], cell(row, _EENS), cell(row, "eens_saved_mwh_per_year"))
        for row in _worst(assets)
    ]
    if rows:
        header = ("asset", "kind", "share, MWh/yr", "saved if it never failed")
        show_table("Assets that carry most risk", header, rows, text_columns=2)
