"""`gridrisk run`: the main job."""

import os
from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridrisk.cli import options
from gridrisk.cli.console import note
from gridrisk.cli.ending import computing
from gridrisk.cli.progress import progress_bar
from gridrisk.cli.summary import print_result
from gridrisk.core.errors import InputError

if TYPE_CHECKING:
    from gridrisk.results.result import Result

_CHECKPOINT = "checkpoint.npz"


@computing(saves_itself=True)
def run(
    study: options.StudyArgument,
    out: options.Out = options.DEFAULT_OUT,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the checkpoint in the result folder.")
    ] = False,
    verbose: options.Verbose = False,
    **run_options: Any,
) -> "Result":
    """Compute a study's risk indices, and write the result folder with its report."""
    from gridrisk.inputs.gather import gather
    from gridrisk.simulation.engine.execution import Execution
    from gridrisk.studies.assessment import Interrupted, assessed

    with ExitStack() as until_saved:
        try:
            with progress_bar() as progress:
                inputs = gather(study, **run_options)
                execution = Execution(jobs, scheduler, resume=resume, progress=progress)
                result = until_saved.enter_context(assessed(inputs, execution, out / _CHECKPOINT))
        except Interrupted as interrupted:
            result = interrupted.result
        print_result(result)
        try:
            result.save(out)
        except (OSError, InputError) as error:
            if os.path.exists(out / _CHECKPOINT):  # noqa: PTH110 - Path.exists can raise, for a folder that is barred
                error.add_note(
                    "The run is kept in its checkpoint: mend the cause, and repeat the command with --resume."
                )
            raise
    if result.partial:
        note("The same command with --resume goes on from here.")
    return result
