"""`gridrisk outage`: what one outage costs."""

import math
from typing import TYPE_CHECKING, Annotated

import typer

from gridrisk.cli import options
from gridrisk.cli.console import note, say, warn
from gridrisk.core.errors import some_of

if TYPE_CHECKING:
    from gridrisk.studies.outage_story import Interval

_MOST_NAMES = 12


def outage(
    study: options.StudyArgument,
    elements: Annotated[
        list[str],
        typer.Argument(metavar="ELEMENT:INDEX...", help="What fails, such as line:3; or an asset's id."),
    ],
    fleet: options.Fleet = None,
    stuck: Annotated[
        list[str] | None,
        typer.Option(metavar="BREAKER", help="A breaker that fails to open: its id, or switch:INDEX."),
    ] = None,
    hour: Annotated[int | None, typer.Option(help="The hour of the profile, from 0; else the peak.")] = None,
    ratings: options.Ratings = None,
) -> None:
    """Tell what an outage does, stage by stage: what opens, who loses supply, what is switched, who waits."""
    from gridrisk.studies.outage import outage_timeline

    timeline = outage_timeline(study, elements, stuck or (), hour, fleet=fleet, ratings=ratings)
    warn(timeline.warnings)
    note(f"Note: {timeline.protection}", "dim")
    say(f"Outage of {', '.join(elements)}, at a demand of {timeline.demand_mw:,.6g} MW throughout", "bold")
    if timeline.intact_lost_mw:
        say(f"The figures include {timeline.intact_lost_mw:,.6g} MW that the intact network sheds.")
    earlier: dict[str, float] = {}
    for interval in timeline.intervals:
        _print_chapter(interval, earlier)
        earlier = interval.lost_mw
    losing = [(sum(c.lost_mw.values()), c.end_h - c.start_h) for c in timeline.intervals if c.lost_mw]
    known_mwh = sum(mw * span_h for mw, span_h in losing if math.isfinite(span_h))
    rest = "".join(
        f", and {mw:,.6g} MWh for each further hour of repair" for mw, span_h in losing if math.isinf(span_h)
    )
    say(f"\nEnergy not served: {known_mwh:,.6g} MWh{rest}", "bold")


def _print_chapter(interval: "Interval", earlier: dict[str, float]) -> None:
    end = f"{interval.end_h:g} h" if math.isfinite(interval.end_h) else "the end of repair (no time is given)"
    stages = "; ".join(f"{name} {stage}" for name, stage in interval.stages.items())
    say(f"\nFrom {interval.start_h:g} h to {end}: {stages}", "bold")
    losses = [
        f"{name} ({mw:,.4g} MW)" for name, mw in sorted(interval.lost_mw.items(), key=lambda item: -item[1])
    ]
    for label, names in (
        ("Open", interval.opened),
        ("Out", interval.out),
        ("Ties closed", interval.closed),
        ("Supply restored", [name for name in earlier if name not in interval.lost_mw]),
        ("Still waiting" if earlier else "Losing supply", losses),
    ):
        if names:
            say(f"  {label}: {some_of(names, _MOST_NAMES)}")
    for finding in interval.findings:
        say(f"  {finding}")
    say(f"  Load curtailed: {sum(interval.lost_mw.values()):,.6g} MW")
