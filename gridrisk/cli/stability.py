"""`gridrisk stability`: the risk of losing synchronism."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridrisk.cli import options
from gridrisk.cli.console import show_table
from gridrisk.cli.ending import computing
from gridrisk.cli.progress import progress_bar
from gridrisk.cli.summary import print_result
from gridrisk.tables.wording import with_error

if TYPE_CHECKING:
    import pandas as pd

    from gridrisk.results.result import Result

# Rows of each ranking in the terminal: completeness against brevity. Chosen by judgement.
_ROWS = 5
_EVENTS = "instability_per_year"
_SAVED = "instability_saved_per_year"


@computing(without=("ratings", "max_minutes"))
def stability(
    study: options.StudyArgument,
    machines: Annotated[Path | None, typer.Option(help="A machine table, in place of the study's.")] = None,
    out: options.Out = options.DEFAULT_OUT,
    verbose: options.Verbose = False,
    **run_options: Any,
) -> "Result":
    """Compute how often faults and stuck breakers cost synchronism, and critical clearing times."""
    from gridrisk.report.sections import stability as stability_section
    from gridrisk.transient import study as stability_study

    with progress_bar() as progress:
        result = stability_study.stability(study, machines=machines, progress=progress, **run_options)
    section = stability_section.build(result)
    print_result(result, [section.lead] if section else [])
    _print_tables(result)
    return result


def _print_tables(result: "Result") -> None:
    """Print the losses of synchronism by kind and by asset, and the faults with least margin."""
    if (kinds := result.tables.get("instability_by_kind")) is not None:
        names = (_EVENTS, "stuck_per_year", "internal_fault_per_year")
        rows = [(row["kind"], row["breakers"], *_cells(row, names)) for _, row in kinds.iterrows()]
        show_table(
            "Events a year, by what failed", ("kind", "breakers", "in all", "stuck", "own fault"), rows
        )
    worst = result.assets[result.assets[_EVENTS] > 0].head(_ROWS)
    if rows := [(row["id"], row["kind"], *_cells(row, (_EVENTS, _SAVED))) for _, row in worst.iterrows()]:
        header = ("asset", "kind", "share, /yr", "saved if it never failed")
        show_table("Assets that carry most risk", header, rows, text_columns=2)
    times = ("cct_s", "margin_s", "backup_margin_s")
    if rows := [
        (f"{row['element']}:{row['index']} {row['side']}", *(_milliseconds(row[name]) for name in times))
        for _, row in result.tables["faults"].head(_ROWS).iterrows()
    ]:
        header = ("three-phase fault at", "critical time, ms", "margin", "margin if a breaker sticks")
        show_table("Faults with least margin", header, rows)


def _cells(row: "pd.Series", names: tuple[str, ...]) -> list[str]:
    """Return a row's values in these columns with their standard errors, as text."""
    return [with_error(row[name], row[f"{name}_std_error"], row.get(f"{name}_ci95_high")) for name in names]


def _milliseconds(time_s: float) -> str:
    """Return a time as whole ms in text; empty if it is unknown, and "none found" if it is infinite."""
    return "" if math.isnan(time_s) else "none found" if math.isinf(time_s) else f"{1000 * time_s:.0f}"
