"""What `compare`, `outlook` and `plan` share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridrisk.cli.console import note, say, warn
from gridrisk.tables.wording import with_error

if TYPE_CHECKING:
    from gridrisk.decisions.findings import Findings

Out = Annotated[
    Path | None, typer.Option(help="Write a result folder, with the report, here. This also runs the study.")
]


def check_folder(out: Path | None) -> None:
    """Before the work, so that none is lost."""
    from gridrisk.files import result_folder

    if out is not None:
        result_folder.check_folder(out)


def print_head(findings: "Findings") -> None:
    warn(findings.warnings)
    for assumption in findings.assumptions:
        note(f"Note: {assumption}", "dim")
    say(findings.name, "bold")
    say(findings.summary)


def cell(row: Any, column: str) -> str:
    return with_error(row[column], row[f"{column}_std_error"])


def save(findings: "Findings", out: Path | None) -> None:
    if out is not None:
        findings.save(out)
        say(f"\nResults are in {out}; open {out / 'report.html'}")


def amount(number: float) -> str:
    return f"{number:,.0f}" if number >= 1000 else f"{number:.4g}"
