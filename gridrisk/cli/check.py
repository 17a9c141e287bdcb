"""`gridrisk check`: validate a study without running it."""

from gridrisk.cli import options
from gridrisk.cli.console import note, say, warn


def check(study: options.StudyArgument, fleet: options.Fleet = None, ratings: options.Ratings = None) -> None:
    """Validate a study, list every problem, and say what was read."""
    from gridrisk.inputs.gather import gather
    from gridrisk.studies.assessment import checked
    from gridrisk.studies.inventory import inventory

    prepared = checked(gather(study, fleet=fleet, ratings=ratings))
    say(f"{prepared.inputs.name}: the study is valid.", "bold")
    for subject, facts in inventory(prepared).items():
        say(f"{subject}: {facts}")
    warn(prepared.warnings)
    for assumption in prepared.assumptions:
        note(f"Note: {assumption}", "dim")
