"""What the commands for decisions share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridrisk.cli.console import say, show_notes, warn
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


def check_folder(out: Path | None) -> None:
    """Before the work, so that none is lost."""
    from gridrisk.files import result_folder

    if out is not None:
        result_folder.check_folder(out)


def print_head(findings: "Findings") -> None:
    say(findings.name, "bold")
    say(findings.summary)
    warn(findings.warnings)


def cell(row: Any, column: str, most_digits: int = 3) -> str:
    return with_error(row[column], row[f"{column}_std_error"], most_digits=most_digits)


def finish(findings: "Findings", out: Path | None, verbose: bool) -> None:
    show_notes(findings.assumptions, verbose)
    if out is not None:
        findings.save(out)
        say(f"\nResults are in {out}; open {out / 'report.html'}")


def amount(number: float) -> str:
    return f"{number:,.0f}" if number >= 1000 else f"{number:.4g}"
