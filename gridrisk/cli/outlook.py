"""`gridrisk outlook`: risk year by year."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridrisk.cli import decisions, options
from gridrisk.cli.console import show_table
from gridrisk.cli.ending import computing
from gridrisk.cli.progress import progress_bar

if TYPE_CHECKING:
    from gridrisk.decisions.findings import Findings

_COLUMNS = {
    "eens_mwh_per_year": "EENS, MWh/yr",
    "eens_mwh_per_year_rise": "its rise",
    "lole_h_per_year": "LOLE, h/yr",
    "lolf_per_year": "LOLF, /yr",
    "instability_per_year": "instability, /yr",
    "cost_per_year": "cost, /yr",
}


@computing()
def outlook(
    study: options.StudyArgument,
    years: Annotated[int, typer.Option(help="How far to look ahead.")] = 10,
    growth: Annotated[
        float | None, typer.Option(help="Load growth in % a year, in place of the study's.")
    ] = None,
    out: decisions.Out = None,
    verbose: options.Verbose = False,
    **run_options: Any,
) -> "Findings":
    """Show the risk year by year, as equipment ages and load grows."""
    from gridrisk.decisions import forecast

    with progress_bar() as progress:
        found = forecast.outlook(
            study, years, load={"growth_percent_per_year": growth}, progress=progress, **run_options
        )
    decisions.print_head(found)
    shown = {name: header for name, header in _COLUMNS.items() if name in found.table}
    rows = [
        (row["date"], decisions.amount(row["peak_demand_mw"]), *(decisions.cell(row, name) for name in shown))
        for _, row in found.table.iterrows()
    ]
    show_table("Outlook, ± std. error", ("date", "peak, MW", *shown.values()), rows)
    return found
