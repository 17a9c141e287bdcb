"""`gridrisk compare`: two studies, or a what-if."""

import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridrisk.cli import decisions, options
from gridrisk.cli.console import show_table
from gridrisk.cli.ending import computing
from gridrisk.cli.progress import progress_bar
from gridrisk.core.errors import InputError, Problem
from gridrisk.core.indices import index_named
from gridrisk.tables.wording import rounded_like

if TYPE_CHECKING:
    from gridrisk.decisions.findings import Findings


def _ids(text: str) -> Any:
    """Return a repeatable option that names assets, with this text in its help."""
    return typer.Option(metavar="ID", help=f"In B, this asset {text}. May be repeated.")


@computing()
def compare(
    study: options.StudyArgument,
    other: Annotated[
        str | None, typer.Argument(metavar="[OTHER]", help="Study B; by default STUDY again.")
    ] = None,
    replace: Annotated[list[str] | None, _ids("is new")] = None,
    overhaul: Annotated[list[str] | None, _ids("is overhauled")] = None,
    never_fail: Annotated[list[str] | None, _ids("never fails")] = None,
    change: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUE", help="In B, set this, as in grid.switching_h=0.5 or fleet=new.csv."
        ),
    ] = None,
    out: decisions.Out = None,
    verbose: options.Verbose = False,
    **run_options: Any,
) -> "Findings":
    """Compare two studies, or a study with a what-if, on common random numbers."""
    from gridrisk.decisions import comparison

    with progress_bar() as progress:
        found = comparison.compare(
            study,
            other,
            replace=replace or (),
            overhaul=overhaul or (),
            never_fail=never_fail or (),
            changes=_changes(change or []),
            progress=progress,
            **run_options,
        )
    decisions.print_head(found)
    rows = []
    for name, row in found.table.iterrows():
        ends = (row[f"difference_ci95_{end}"] for end in ("low", "high"))
        interval = " to ".join(
            rounded_like(end, row["difference"], row["difference_std_error"]) for end in ends
        )
        cells = (decisions.cell(row, column, 5) for column in ("a", "b", "difference"))
        rows.append((index_named(str(name)).label, row["unit"], *cells, interval.replace("n/a to n/a", "")))
    title = f"Indices ± std. error, from {found.diagnostics['samples']:,} paired samples"
    show_table(title, ("index", "unit", "A", "B", "B - A", "its 95 % interval"), rows, text_columns=2)
    return found


def _changes(texts: list[str]) -> dict[str, Any]:
    """Return the settings of `--change KEY=VALUE`. A value is read as in the study file, and failing that as text."""
    changes: dict[str, Any] = {}
    for text in texts:
        key, _, written = (part.strip() for part in text.partition("="))
        if not key or not written:
            raise InputError(Problem(f"--change {text!r} is not understood", "Write KEY=VALUE"))
        try:
            value = tomllib.loads(f"value = {written}")["value"]
        except ValueError:
            value = written
        name = key.rpartition(".")[2]
        if name in ("fleet", "profile"):
            key, value = name, Path(value if isinstance(value, str) else written)
        changes[key] = value
    return changes
