"""`gridrisk plan`: what to replace or overhaul, and when."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridrisk.cli import decisions, options
from gridrisk.cli.console import say, show_table, tell
from gridrisk.cli.ending import computing
from gridrisk.cli.progress import progress_bar
from gridrisk.tables.wording import name_in_words

if TYPE_CHECKING:
    from gridrisk.decisions.findings import Findings
    from gridrisk.decisions.planning import Plan

# Rows in the terminal: completeness against an answer that fits a screen. Chosen by judgement.
_MAX_WORKS, _MAX_REASONS, _MAX_READINGS = 30, 3, 5


@computing()
def plan(
    study: options.StudyArgument,
    budget: Annotated[
        list[float] | None, typer.Option(help="Money for each year of spending. Repeat it for unequal years.")
    ] = None,
    objective: decisions.Objective = None,
    years: Annotated[
        int | None, typer.Option(help="Years of spending; by default one for each --budget.")
    ] = None,
    horizon_years: Annotated[
        int | None, typer.Option(help="Years whose risk counts; by default until ten after the last work.")
    ] = None,
    discount: decisions.Discount = None,
    out: decisions.Out = None,
    verbose: options.Verbose = False,
    **run_options: Any,
) -> "Findings":
    """Choose the replacements and overhauls that pay, or that remove most risk within yearly budgets."""
    from gridrisk.decisions import planning

    with progress_bar() as progress:
        found = planning.plan(
            study,
            budget or None,
            objective=objective,
            years=years,
            horizon_years=horizon_years,
            discount_percent_per_year=discount,
            progress=progress,
            **run_options,
        )
    decisions.print_head(found)
    _print_works(found)
    _print_reasons(found, verbose)
    _print_curve(found)
    _print_inspections(found)
    return found


def _titled(text: str, found: "Plan") -> str:
    """Return a heading with the plan's unit of risk after it, if it has one."""
    return f"{text}, {found.diagnostics['unit']}".removesuffix(", ")


def _print_works(found: "Plan") -> None:
    """Print the table of a plan's works, and the risk that they remove together."""
    if found.works.empty:
        return
    in_money, figures = "net_benefit" in found.works, found.diagnostics
    rows = [
        (
            *(row[name] for name in ("date", "action", "id")),
            decisions.amount(row["cost"]) + " (assumed)" * row["cost_is_assumed"],
            decisions.cell(row, "risk_removed_in_plan"),
            *(
                (decisions.cell(row, "net_benefit"), f"{min(100 * row['chance_of_paying'], 99):.0f} %")
                if in_money
                else ()
            ),
        )
        for _, row in found.works.head(_MAX_WORKS).iterrows()
    ]
    header = (
        "from",
        "work",
        "asset",
        "cost",
        _titled("risk removed", found),
        *("net benefit", "chance it pays") * in_money,
    )
    show_table(
        "Works" if len(rows) == len(found.works) else f"The first {len(rows)} of {len(found.works):,} works",
        header,
        rows,
        text_columns=3,
    )
    say(
        f"One by one, the works add up to {decisions.cell(figures, 'risk_removed_additive')}. Simulated together, "
        f"on {figures['samples']:,} fresh samples, they remove {decisions.cell(figures, 'risk_removed')}."
    )


def _print_reasons(found: "Plan", verbose: bool) -> None:
    shown = found.works if verbose else found.works.head(_MAX_REASONS)
    for name, reason in zip(shown["id"], shown["reason"], strict=True):
        tell(f"\nWhy {name}? {reason}")
    if len(shown) < len(found.works):
        say("\n--verbose gives the reason for every work, as the report does.")


def _print_inspections(found: "Plan") -> None:
    """Print the missing readings that are worth most to the plan."""
    figures, useful = found.diagnostics, found.inspections[found.inspections["value"] > 0]
    rows = [
        (row["id"], name_in_words(row["reading"]), decisions.cell(row, "value"))
        for _, row in useful.head(_MAX_READINGS).iterrows()
    ]
    if rows:
        worth = f"worth, {figures['currency' if figures['objective'] == 'value' else 'unit']}".removesuffix(
            ", "
        )
        show_table("Readings to take before deciding", ("asset", "reading", worth), rows, text_columns=2)


def _print_curve(found: "Plan") -> None:
    """Print the risk that each strategy removes at each budget."""
    rows = [
        (
            decisions.amount(points["budget"].iloc[0]),
            *(decisions.cell(row, "risk_removed") for _, row in points.iterrows()),
        )
        for budget, points in found.curve.groupby("budget")
        if budget
    ]
    if rows:
        header = ("budget in all", *found.curve["strategy"].unique())
        without = decisions.cell(found.diagnostics, "risk_without")
        show_table(_titled(f"Discounted risk removed, of {without}", found), header, rows, text_columns=0)
