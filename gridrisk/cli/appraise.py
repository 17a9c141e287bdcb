"""`gridrisk appraise`: which options to build."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridrisk.cli import decisions, options
from gridrisk.cli.console import show_table
from gridrisk.cli.ending import computing
from gridrisk.cli.progress import progress_bar

if TYPE_CHECKING:
    from gridrisk.decisions.findings import Findings

# Rows in the terminal: completeness against a table that fits a screen. Chosen by judgement.
_MAX_OPTIONS = 30
_COLUMNS = {
    "eens_saved_mwh_per_year": "saves alone, MWh/yr",
    "saidi_change_h_per_year": "SAIDI change, h/yr",
    "net_present_value": "NPV alone",
    "risk_removed_in_set": "risk removed in the set",
}


@computing(without=("fleet", "ratings"))
def appraise(
    study: options.StudyArgument,
    budget: Annotated[float | None, typer.Option(help="The money for all options together.")] = None,
    remote_switch_cost: Annotated[
        float | None, typer.Option(help="With this price, making a switch remote-controlled is an option.")
    ] = None,
    objective: decisions.Objective = None,
    horizon_years: Annotated[int | None, typer.Option(help="Years whose risk counts; by default 20.")] = None,
    discount: decisions.Discount = None,
    out: decisions.Out = None,
    as_of: options.AsOf = None,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    verbose: options.Verbose = False,
    **run_options: Any,
) -> "Findings":
    """Value the study's options, and choose the best set of them."""
    from gridrisk.decisions import appraisal

    terms = {"objective": objective, "horizon_years": horizon_years, "discount_percent_per_year": discount}
    with progress_bar() as progress:
        found = appraisal.appraise(
            study,
            budget=budget,
            remote_switch_cost=remote_switch_cost,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
            as_of=as_of,
            plan={key: value for key, value in terms.items() if value is not None},
            **run_options,
        )
    decisions.print_head(found)
    shown = {name: header for name, header in _COLUMNS.items() if name in found.table}
    goal = "net_present_value" if found.diagnostics["objective"] == "value" else "risk_removed"
    best = found.table.sort_values(["chosen", goal], ascending=False, kind="stable").head(_MAX_OPTIONS)
    rows = [
        (
            row["name"],
            "yes" * row["chosen"],
            decisions.amount(row["cost"]),
            *(decisions.cell(row, name) for name in shown),
        )
        for _, row in best.iterrows()
    ]
    title = (
        "Options"
        if len(best) == len(found.table)
        else f"The best {len(best)} of {len(found.table):,} options"
    )
    show_table(f"{title}, ± std. error", ("option", "chosen", "cost", *shown.values()), rows, text_columns=2)
    return found
