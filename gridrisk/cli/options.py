"""Arguments and options that several commands share."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

DEFAULT_OUT = Path("gridrisk-results")

StudyArgument = Annotated[
    str, typer.Argument(metavar="STUDY", help="A study file, a network file, or a shipped scenario.")
]
Fleet = Annotated[Path | None, typer.Option(help="A fleet table, in place of the study's.")]
Out = Annotated[Path, typer.Option(help="The result folder.")]
Seed = Annotated[int | None, typer.Option(help="The same seed gives the same numbers.")]
Jobs = Annotated[int, typer.Option(help="Worker processes; -1 for all cores. Changes no number.")]
Samples = Annotated[int | None, typer.Option(help="Run exactly this many samples, or years.")]
RelError = Annotated[float | None, typer.Option(help="Stop at this relative standard error.")]
MaxMinutes = Annotated[float | None, typer.Option(help="Stop after so many minutes, and say so.")]
Verbose = Annotated[
    bool, typer.Option("--verbose", "-v", help="Also print the notes on method and defaults.")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Ratings = Annotated[
    str | None, typer.Option(help="enforce; relax those that the intact network exceeds; or ignore.")
]
AsOf = Annotated[
    datetime | None,
    typer.Option(formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help="The day that the fleet table describes."),
]

# The options of a command that simulates, each with its type and default. The names are the library's keywords.
RUN_OPTIONS = {
    "fleet": (Fleet, None),
    "as_of": (AsOf, None),
    "ratings": (Ratings, None),
    "seed": (Seed, None),
    "samples": (Samples, None),
    "rel_error": (RelError, None),
    "jobs": (Jobs, 1),
    "scheduler": (Scheduler, None),
    "max_minutes": (MaxMinutes, None),
}
