"""`gridrisk report`: the periodic fleet report."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridrisk.cli import options
from gridrisk.cli.console import note, show_table
from gridrisk.cli.ending import computing
from gridrisk.cli.progress import progress_bar
from gridrisk.cli.summary import print_result

if TYPE_CHECKING:
    from gridrisk.results.result import Result

# Rows in the terminal for each kind of change: completeness against brevity. Chosen by judgement.
_ROWS = 10


@computing(saves_itself=True, without=("ratings", "scheduler"))
def report(
    study: options.StudyArgument,
    history: Annotated[Path, typer.Option(help="The SQLite history. It is made if it is absent.")],
    out: options.Out = options.DEFAULT_OUT,
    verbose: options.Verbose = False,
    **run_options: Any,
) -> "Result":
    """Run a study, add it to a history, and report what changed. Made for a scheduler."""
    from gridrisk.studies.assessment import Interrupted
    from gridrisk.studies.periodic import periodic_report
    from gridrisk.tables.plain_words import plain_words

    try:
        with progress_bar() as progress:
            result = periodic_report(study, history, out, progress=progress, **run_options)
    except Interrupted:
        note("Interrupted. The history and the last report are as they were.")
        raise typer.Exit(1) from None
    print_result(result, result.diagnostics["trend"])
    changes = result.tables["changes"][["id", "change", "detail"]]
    if len(changes):
        shown = changes.groupby("change").head(_ROWS)
        title = "Changes" + f" ({len(shown)} of {len(changes):,}; changes.csv has all)" * (
            len(shown) < len(changes)
        )
        worded = plain_words(result)
        rows = [(name, change, worded(detail)) for name, change, detail in shown.to_numpy()]
        show_table(title, ("asset", "change", "detail"), rows, text_columns=3)
    return result
