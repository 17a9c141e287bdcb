"""`gridrisk windows`: when planned work adds least to the risk."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridrisk.cli import decisions, options
from gridrisk.cli.console import show_table
from gridrisk.cli.ending import computing
from gridrisk.cli.progress import progress_bar

if TYPE_CHECKING:
    from gridrisk.decisions.findings import Findings


@computing()
def windows(
    study: options.StudyArgument,
    elements: Annotated[
        list[str], typer.Argument(help="What the work takes out, by name, id, line:3 or substation:BUS.")
    ],
    hours: Annotated[float, typer.Option(help="How long the work takes.")] = 168,
    step_hours: Annotated[
        int | None, typer.Option(help="Time between starts; by default a day, or an hour for short work.")
    ] = None,
    out: decisions.Out = None,
    verbose: options.Verbose = False,
    **run_options: Any,
) -> "Findings":
    """Show the risk that planned work adds by its start, and the failures that would hurt meanwhile."""
    from gridrisk.decisions.windows import outage_windows
    from gridrisk.report.sections.windows import known_start_caveat

    with progress_bar() as progress:
        found = outage_windows(study, elements, hours, step_h=step_hours, progress=progress, **run_options)
    decisions.print_head(found)
    rows = [
        (row["start"], decisions.cell(row, "known_start_mwh"), decisions.cell(row, "added_eens_mwh"))
        for _, row in found.best.iterrows()
    ]
    added = "added MWh" + known_start_caveat(found.diagnostics)
    show_table("Best windows", ("start, month-day", added, "if begun in any state"), rows)
    rows = [
        (row["outage"], decisions.cell(row, "known_start_mwh"), decisions.cell(row, "mean_window_mwh"))
        for _, row in found.threats.head(5).iterrows()
    ]
    if rows:
        show_table(
            "Failures that would hurt meanwhile",
            ("outage", "MWh in a mean window", "if begun in any state"),
            rows,
        )
    return found
