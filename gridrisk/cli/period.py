"""`gridrisk period`: the risk over the coming hours, from a known start."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridrisk.cli import decisions, options
from gridrisk.cli.console import say, show_table, warn
from gridrisk.cli.ending import computing
from gridrisk.cli.progress import progress_bar
from gridrisk.core.errors import InputError, Problem

if TYPE_CHECKING:
    from gridrisk.results.result import Result

# Rows in the terminal: completeness against an answer that fits a screen. Chosen by judgement.
_SHOWN_ASSETS, _SHOWN_REPAIRS = 5, 20


@computing()
def period(
    study: options.StudyArgument,
    hours: Annotated[float, typer.Option(help="The length of the period.")] = 168,
    start: Annotated[str | None, typer.Option(help="An hour of the profile, from 0, or a timestamp.")] = None,
    outage: Annotated[
        list[str] | None,
        typer.Option(metavar="ID[=FROM:TO]", help="Planned work, in hours from the start; else throughout."),
    ] = None,
    damage: Annotated[
        list[str] | None,
        typer.Option(metavar="ID[=PROBABILITY]", help="What may be broken at the start; else for certain."),
    ] = None,
    crews: Annotated[int | None, typer.Option(help="How many damaged assets are repaired at once.")] = None,
    profile: Annotated[Path | None, typer.Option(help="A forecast, in place of the study's profile.")] = None,
    out: Annotated[Path | None, typer.Option(help="Write a result folder, with the report, here.")] = None,
    verbose: options.Verbose = False,
    **run_options: Any,
) -> "Result":
    """Give the risk over a period that begins with everything in service, except what is named."""
    from gridrisk.studies.period import assess_period

    if out is not None and re.search(r"=[\d.]+:[\d.]+$", str(out)):
        raise InputError(
            Problem("--out names the result's folder", f"For planned work, write --outage {out}")
        )
    works: dict[str, list[list[float]]] = {}
    for name, span_h in (
        _name_and_numbers(text, "--outage", "ID=FROM:TO", [0, hours]) for text in outage or ()
    ):
        works.setdefault(name, []).append(span_h)
    damage_events: dict[str, list[float]] = {}
    for name, probability in (
        _name_and_numbers(text, "--damage", "ID=PROBABILITY", [1.0]) for text in damage or ()
    ):
        if damage_events.setdefault(name, probability) != probability:
            raise InputError(Problem(f"--damage gives {name!r} two probabilities", "Give one"))
    with progress_bar() as progress:
        result = assess_period(
            study,
            hours,
            start=start,
            out=works,
            damage={name: probability for name, (probability,) in damage_events.items()},
            crews=crews,
            profile=profile,
            progress=progress,
            **run_options,
        )
    _print_period(result)
    return result


def _name_and_numbers(text: str, option: str, form: str, default: list[float]) -> tuple[str, list[float]]:
    """Return the name and the numbers of a text such as "ID=2:10". With no "=", the numbers are `default`."""
    name, equals, given = text.rpartition("=")
    if not equals:
        return text, default
    try:
        numbers = [float(number) for number in given.split(":")]
    except ValueError:
        numbers = []
    if len(numbers) != len(default):
        raise InputError(Problem(f"{option} {text!r} is not understood", f"Write {form}"))
    return name.strip(), numbers


def _print_period(result: "Result") -> None:
    """Print a period's summary, the assets that put most at risk, and the order of repair."""
    say(result.name, "bold")
    say(result.diagnostics["period"]["summary"])
    warn(result.warnings)
    risky = result.assets[result.assets["ens_mwh"] > 0].nlargest(_SHOWN_ASSETS, "ens_mwh")
    rows = [
        (row["id"], decisions.cell(row, "ens_mwh"), decisions.cell(row, "ens_saved_mwh"))
        for _, row in risky.iterrows()
    ]
    if rows:
        show_table("What puts most at risk", ("asset", "share, MWh", "saved if it held, MWh"), rows)
    if (repairs := result.tables.get("repairs")) is not None:
        rows = [
            (row["id"], f"{row['turn']:.3g}", decisions.cell(row, "back_h"))
            for _, row in repairs.dropna(subset="turn").head(_SHOWN_REPAIRS).iterrows()
        ]
        show_table("Order of repair", ("asset", "turn", "back after, h"), rows)
