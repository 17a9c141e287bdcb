"""`gridrisk check`: validate a study without running it."""

from collections import Counter

from gridrisk.cli import options
from gridrisk.cli.console import note, say, warn


def check(study: options.StudyArgument, fleet: options.Fleet = None, ratings: options.Ratings = None) -> None:
    """Validate a study, and list every problem."""
    from gridrisk.inputs.gather import gather
    from gridrisk.studies.assessment import checked

    prepared = checked(gather(study, fleet=fleet, ratings=ratings))
    inputs, grid = prepared.inputs, prepared.model.grid
    warn(prepared.warnings)
    for assumption in prepared.assumptions:
        note(f"Note: {assumption}", "dim")
    kinds = Counter(asset.equipment.kind + " (generic rate)" * asset.generic for asset in inputs.assets)
    hours = "constant" if grid.time.is_constant else f"{grid.time.rows:,} hours"
    say(f"{inputs.name}: the study is valid.", "bold")
    say(
        f"Network: {len(inputs.net.bus):,} buses, {len(grid.branches):,} branches, {len(grid.sources):,} sources"
    )
    say(f"Load: {grid.total_demand_mw.max():,.5g} MW at the peak, {hours}")
    say("Assets: " + ", ".join(f"{count:,} {kind}" for kind, count in kinds.most_common()))
