"""`gridrisk run`: the main job."""

from contextlib import ExitStack
from typing import Annotated

import typer

from gridrisk.cli import options
from gridrisk.cli.console import note, say, show_notes
from gridrisk.cli.progress import progress_bar
from gridrisk.cli.summary import end_by_limits, print_result

_CHECKPOINT = "checkpoint.npz"


def run(
    study: options.StudyArgument,
    fleet: options.Fleet = None,
    out: options.Out = options.DEFAULT_OUT,
    seed: options.Seed = None,
    jobs: options.Jobs = 1,
    samples: options.Samples = None,
    rel_error: options.RelError = None,
    as_of: options.AsOf = None,
    ratings: options.Ratings = None,
    scheduler: options.Scheduler = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the checkpoint in the result folder.")
    ] = False,
    max_minutes: options.MaxMinutes = None,
    verbose: options.Verbose = False,
) -> None:
    """Compute a study's risk indices, and write the result folder with its report."""
    from gridrisk.files.result_folder import check_folder
    from gridrisk.inputs.gather import gather
    from gridrisk.simulation.engine.execution import Execution
    from gridrisk.studies.assessment import Interrupted, assessed

    check_folder(out)
    settings = {"fleet": fleet, "seed": seed, "samples": samples, "rel_error": rel_error, "as_of": as_of}
    with ExitStack() as until_saved:
        try:
            with progress_bar() as progress:
                inputs = gather(study, **settings, ratings=ratings, max_minutes=max_minutes)
                execution = Execution(jobs, scheduler, resume=resume, progress=progress)
                result = until_saved.enter_context(assessed(inputs, execution, out / _CHECKPOINT))
        except Interrupted as interrupted:
            result = interrupted.result
        print_result(result)
        try:
            result.save(out)
        except OSError:
            if (out / _CHECKPOINT).exists():
                note(
                    "The run is kept in its checkpoint: mend the cause, and repeat the command with --resume."
                )
            raise
    show_notes(result.assumptions, verbose)
    say(f"\nResults are in {out}; open {out / 'report.html'}")
    if result.partial:
        note("Interrupted. The same command with --resume goes on from here.")
        raise typer.Exit(1)
    end_by_limits(result)
