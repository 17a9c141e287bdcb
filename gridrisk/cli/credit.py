"""`gridrisk credit`: the capacity credit of some sources or stores."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridrisk.cli import decisions, options
from gridrisk.cli.console import show_table
from gridrisk.cli.ending import computing
from gridrisk.cli.progress import progress_bar
from gridrisk.tables.wording import CREDIT_LABELS, with_error

if TYPE_CHECKING:
    from gridrisk.decisions.findings import Findings


@computing()
def credit(
    study: options.StudyArgument,
    elements: Annotated[list[str], typer.Argument(help="Sources or stores, by name or as sgen:0.")],
    out: decisions.Out = None,
    verbose: options.Verbose = False,
    **run_options: Any,
) -> "Findings":
    """Show the load that some sources or stores can carry (ELCC), and their equal in firm capacity (EFC)."""
    from gridrisk.decisions.credit import capacity_credit

    with progress_bar() as progress:
        found = capacity_credit(study, elements, progress=progress, **run_options)
    decisions.print_head(found)
    rows = [
        (CREDIT_LABELS[str(name)], with_error(row["value"], row["std_error"]))
        for name, row in found.table.iterrows()
    ]
    show_table("Capacity credit", ("", "value ± std. error"), rows)
    return found
