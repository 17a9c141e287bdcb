"""What the commands for decisions share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridrisk.cli.console import say, tell, warn
from gridrisk.core.notes import known_code
from gridrisk.tables.wording import with_error

if TYPE_CHECKING:
    from gridrisk.decisions.findings import Findings

Objective = Annotated[
    str | None, typer.Option(help="value or risk; by default risk with a budget, and else value.")
]
Discount = Annotated[float | None, typer.Option(help="Discount rate in % a year; by default 5.")]
Out = Annotated[
    Path | None, typer.Option(help="Write a result folder, with the report, here. This also runs the study.")
]


def print_head(findings: "Findings") -> None:
    """Print a decision's name, its summary, and its warnings with the gravest first."""
    say(findings.name, "bold")
    tell(findings.summary)
    warn(sorted(findings.warnings, key=lambda text: known_code(text).severity))


def cell(row: Any, column: str, most_digits: int = 3) -> str:
    """Return a row's value in this column with its standard error, as text."""
    return with_error(row[column], row[f"{column}_std_error"], most_digits=most_digits)


def amount(number: float) -> str:
    """Return a number as text: whole from 1,000 up, and else to four digits."""
    return f"{number:,.0f}" if number >= 1000 else f"{number:.4g}"
