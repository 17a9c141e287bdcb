"""`gridrisk run`: the main job."""

from typing import Annotated

import typer

from gridrisk.cli import options
from gridrisk.cli.console import note, say
from gridrisk.cli.summary import end_by_limits, print_result, progress_bar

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
) -> None:
    """Compute a study's risk indices, and write the result folder with its report."""
    from gridrisk.files.result_folder import check_folder
    from gridrisk.studies.assessment import Interrupted, assess

    check_folder(out)
    try:
        with progress_bar() as progress:
            result = assess(
                study,
                fleet=fleet,
                seed=seed,
                samples=samples,
                rel_error=rel_error,
                as_of=as_of,
                ratings=ratings,
                jobs=jobs,
                scheduler=scheduler,
                checkpoint=out / _CHECKPOINT,
                resume=resume,
                progress=progress,
            )
    except Interrupted as interrupted:
        result = interrupted.result
    print_result(result)
    result.save(out)
    say(f"\nResults are in {out}; open {out / 'report.html'}")
    if result.partial:
        note("Interrupted. The same command with --resume goes on from here.")
        raise typer.Exit(1)
    end_by_limits(result)
