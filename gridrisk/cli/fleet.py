"""`gridrisk fleet`: the condition of every asset, with no network."""

import sys
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from gridrisk.cli.console import note, plain, say, warn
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
) -> None:
    """List each asset's wear, failure rate and failure probability, worst first."""
    from gridrisk.studies.fleet_listing import fleet_condition

    if csv and explain is not None:
        raise InputError(Problem("an explanation has no CSV form", "Give --csv or --explain"))
    options = {"sheet": sheet, "encoding": encoding, "decimal": decimal, "date_order": date_order}
    reading = {name: value for name, value in options.items() if value is not None}
    found = fleet_condition(source, as_of.date() if as_of else None, reading)
    if explain is not None:
        say(found.explain(explain))
    elif csv:
        _print_csv(found.table(horizon_years))
    else:
        table = found.table(horizon_years)
        say(
            f"Assets on {found.as_of}, with the probability of a failure within {horizon_years:g} year(s)",
            "bold",
        )
        _print_table(table)
        if assumed := dict.fromkeys(" ".join(table["assumed"].unique()).split()):
            note(f"Assumed for some assets: {some_of(assumed)}. See --explain ID, or --csv.")
    warn(found.warnings)


def _print_csv(table: "pd.DataFrame") -> None:
    texts = {name: table[name].map(escape_cell) for name in table.select_dtypes(exclude="number")}
    # With this line ending a carriage return within a cell is quoted too, and cannot start a row.
    text = table.assign(**texts).rename(columns=escape_cell).to_csv(index=False, lineterminator="\r\n")
    if sys.stdout.isatty():
        typer.echo(plain(text.replace("\r\n", "\n")), nl=False)
    else:
        typer.echo(text.encode("utf-8"), nl=False)


def _print_table(table: "pd.DataFrame") -> None:
    """Aligned here, since a rich table takes minutes over a large register."""
    columns = [_aligned([name, *table[name]], right=False) for name in ("id", "kind")]
    for name, (title, form) in _NUMBERS.items():
        if name in table:
            cells = table[name].map(form.format, na_action="ignore").fillna("")
            columns.append(_aligned([title, *cells], right=True))
    columns.append(["reason", *map(plain, table["reason"])])
    typer.echo("\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True)))


def _aligned(cells: list[str], right: bool) -> list[str]:
    shown = [plain(cell).replace("\n", "\\n") for cell in cells]
    width = max(map(len, shown))
    return [cell.rjust(width) if right else cell.ljust(width) for cell in shown]
