"""`gridrisk outage`: what one outage costs."""

import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from gridrisk.cli import options
from gridrisk.cli.console import note, say, tell, warn
from gridrisk.cli.ending import computing
from gridrisk.cli.outcome import Answer
from gridrisk.core.errors import some_of

if TYPE_CHECKING:
    from gridrisk.studies.outage_story import Interval

# Names in one line of the terminal: completeness against brevity. Chosen by judgement.
_MAX_NAMES = 12


@computing()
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
) -> Answer:
    """Tell what an outage does, stage by stage: what opens, who loses supply, what is switched, who waits."""
    import pandas as pd

    from gridrisk.studies.outage import outage_timeline

    timeline = outage_timeline(study, elements, stuck or (), hour, fleet=fleet, ratings=ratings)
    warn(timeline.warnings)
    note(f"Note: {timeline.protection}", "dim")
    lead = ""
    if timeline.ens_mwh is not None:
        until = (
            f"in the {timeline.counted_h:g} h whose course is known"
            if timeline.intervals[-1].end_h > timeline.counted_h + 1e-6
            else "until all is repaired"
        )
        lead = f"As the load follows the profile, {timeline.ens_mwh:,.6g} MWh is not served {until}."
        say(lead, "bold")
    say(f"Outage of {', '.join(elements)}, at a demand of {timeline.demand_mw:,.6g} MW throughout", "bold")
    if timeline.intact_lost_mw:
        say(f"The figures include {timeline.intact_lost_mw:,.6g} MW that the intact network sheds.")
    earlier: dict[str, float] = {}
    for interval in timeline.intervals:
        _print_interval(interval, earlier)
        earlier = interval.lost_mw
    losing = [(sum(c.lost_mw.values()), c.end_h - c.start_h) for c in timeline.intervals if c.lost_mw]
    known_mwh = sum(mw * span_h for mw, span_h in losing if math.isfinite(span_h))
    rest = "".join(
        f", and {mw:,.6g} MWh for each further hour of repair" for mw, span_h in losing if math.isinf(span_h)
    )
    summary = f"Energy not served: {known_mwh:,.6g} MWh{rest}" + ", if that demand held" * bool(lead)
    say(f"\n{summary}", "bold")
    figures = {
        "demand_mw": timeline.demand_mw,
        "intact_lost_mw": timeline.intact_lost_mw,
        "ens_mwh": known_mwh,
        "ens_over_profile_mwh": timeline.ens_mwh,
        "open_ended_lost_mw": sum(mw for mw, span_h in losing if math.isinf(span_h)),
    }
    tables = {"intervals": pd.DataFrame(map(asdict, timeline.intervals))}
    return Answer(
        study, f"{lead} {summary}".lstrip(), tables, figures, timeline.warnings, [timeline.protection]
    )


def _print_interval(interval: "Interval", earlier: dict[str, float]) -> None:
    """Print what is open, out and lost in one interval of an outage. `earlier` has the MW lost in the one before."""
    end = f"{interval.end_h:g} h" if math.isfinite(interval.end_h) else "the end of repair (no time is given)"
    stages = "; ".join(f"{name} {stage}" for name, stage in interval.stages.items())
    tell(f"\nFrom {interval.start_h:g} h to {end}: {stages}", "bold")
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
            tell(f"  {label}: {some_of(names, _MAX_NAMES)}")
    for finding in interval.findings:
        tell(f"  {finding}")
    say(f"  Load curtailed: {sum(interval.lost_mw.values()):,.6g} MW")
