"""`gridrisk fleet`: the condition of every asset, with no network."""

import sys
from collections.abc import Callable
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from gridrisk.cli.console import echo, note, plain, say, warn
from gridrisk.cli.ending import computing
from gridrisk.cli.outcome import Answer
from gridrisk.core.errors import InputError, Problem, some_of
from gridrisk.files.spreadsheet_text import escape_cell

if TYPE_CHECKING:
    import pandas as pd

_NUMBERS = {
    "wear": ("wear", "{:.3f}"),
    "failure_rate_per_year": ("failures/year", "{:.3g}"),
    "failure_probability": ("probability", "{:.3g}"),
    "stuck_probability": ("stuck", "{:.3g}"),
    "survival": ("survival", "{:.4g}"),
}


@computing()
def fleet(
    source: Annotated[str, typer.Argument(metavar="FLEET", help="A fleet table, a study or a scenario.")],
    as_of: Annotated[
        datetime | None,
        typer.Option(
            formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help="The day that it describes; else today."
        ),
    ] = None,
    horizon_years: Annotated[float, typer.Option(help="The time that the probability covers.")] = 1.0,
    csv: Annotated[bool, typer.Option("--csv", help="Print every column as CSV, in full precision.")] = False,
    explain: Annotated[
        str | None, typer.Option(metavar="ID", help="Show how one asset's rate arises.")
    ] = None,
    sheet: Annotated[str | None, typer.Option(help="The workbook's sheet.")] = None,
    encoding: Annotated[str | None, typer.Option(help="The table's encoding, if in doubt.")] = None,
    decimal: Annotated[str | None, typer.Option(help="Its decimal mark, if in doubt.")] = None,
    date_order: Annotated[str | None, typer.Option(help="dmy or mdy, if its dates are in doubt.")] = None,
) -> Answer:
    """List each asset's wear, failure rate and failure probability, worst first."""
    from gridrisk.studies.fleet_listing import fleet_condition
    from gridrisk.tables.plain_words import plain_but_for

    if csv and explain is not None:
        raise InputError(Problem("an explanation has no CSV form", "Give --csv or --explain"))
    options = {"sheet": sheet, "encoding": encoding, "decimal": decimal, "date_order": date_order}
    reading = {name: value for name, value in options.items() if value is not None}
    found = fleet_condition(source, as_of.date() if as_of else None, reading)
    table, summary = found.table(horizon_years), "" if explain is None else found.explain(explain)
    worded = plain_but_for(table["id"])
    if explain is not None:
        say(worded(summary))
    elif csv:
        _print_csv(table)
    else:
        say(
            f"Assets on {found.as_of}, with the probability of a failure within {horizon_years:g} year(s)",
            "bold",
        )
        _print_table(table, worded)
        if assumed := dict.fromkeys(" ".join(table["assumed"].unique()).split()):
            note(f"Columns that are assumed for some assets: {some_of(assumed)}. See --explain ID, or --csv.")
    warn(found.warnings)
    return Answer(
        source,
        summary,
        {"assets": table},
        {"as_of": found.as_of, "horizon_years": horizon_years},
        found.warnings,
    )


def _print_csv(table: "pd.DataFrame") -> None:
    """Print a table as CSV, with an apostrophe before any text that a spreadsheet could run as a formula."""
    texts = {name: table[name].map(escape_cell) for name in table.select_dtypes(exclude="number")}
    # With this line ending a carriage return within a cell is quoted too, and cannot start a row.
    text = table.assign(**texts).rename(columns=escape_cell).to_csv(index=False, lineterminator="\r\n")
    if sys.stdout.isatty():
        echo(plain(text.replace("\r\n", "\n")))
    else:
        echo(text.encode("utf-8"))


def _print_table(table: "pd.DataFrame", worded: Callable[[str], str]) -> None:
    """Print the assets in columns, aligned here since a rich table takes minutes over a large register.

    Ids stay as they must be typed.
    """
    kinds = [worded(kind).replace(" ", "-") for kind in table["kind"]]  # so that scripts can split at spaces
    columns = [_aligned(cells, right=False) for cells in (["id", *table["id"]], ["kind", *kinds])]
    for name, (title, form) in _NUMBERS.items():
        if name in table:
            cells = table[name].map(form.format, na_action="ignore").fillna("")
            columns.append(_aligned([title, *map(worded, cells)], right=True))
    columns.append(["reason", *(plain(worded(text)) for text in table["reason"])])
    echo("".join("  ".join(row).rstrip() + "\n" for row in zip(*columns, strict=True)))


def _aligned(cells: list[str], right: bool) -> list[str]:
    """Return a column's cells, each on one line and padded to the same width."""
    shown = [plain(cell).replace("\n", "\\n") for cell in cells]
    width = max(map(len, shown))
    return [cell.rjust(width) if right else cell.ljust(width) for cell in shown]
