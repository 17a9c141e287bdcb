"""The main job: risk indices for a study."""

import json
import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from gridrisk.files.quiet import warning_filters_kept
from gridrisk.inputs.gather import Inputs, gather
from gridrisk.inputs.limits import check_limits
from gridrisk.preparation.model import Prepared, prepare
from gridrisk.preparation.sequential import sequential_job
from gridrisk.results.building import build_result
from gridrisk.results.result import Result
from gridrisk.simulation.engine.checkpoint import Checkpoint
from gridrisk.simulation.engine.execution import Execution
from gridrisk.studies.lost_load import lost_load_part
from gridrisk.tables.provenance import settings_of, versions
from gridrisk.transient.risk import InstabilityRisk, machine_table
from gridrisk.transient.study import instability_part


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run. `result` has the estimates so far, marked as partial."""

    def __init__(self, result: Result) -> None:
        super().__init__()
        self.result = result


@warning_filters_kept()
def assess(
    source: Any,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    attribution: bool = True,
    progress: Callable[[int, int, float], None] | None = None,
    **settings: Any,
) -> Result:
    """Return the risk of a network, with each load's and each asset's part in it. Changes no input.

    Args:
        source: A pandapower net, a `Study`, a study file, a network file, or the name of a shipped scenario.
        jobs: The number of processes; -1 for all cores. It changes no number.
        scheduler: The address of a Dask cluster to run on.
        checkpoint: A file in which a long run keeps its state.
        resume: Go on from that file.
        attribution: If false, assets get no risk, and there are no events, N-1 list or ranges.
        progress: Is called with the samples so far, those expected in all, and the relative error.
        **settings: Override the study's: `fleet`, `profile`, its top-level keys, the keys of [grid], [simulation]
            and [cost] by their own names (`seed`, `rel_error`, `flow`, ...), and any section as a dictionary.

    Returns:
        The indices and tables, each figure with its error. Read its `warnings`: none is raised.

    Raises:
        InputError: If any input is bad. It lists every problem that was found.
        Interrupted: On Ctrl-C, with the result so far.

    Example:
        >>> gr.assess("rts79", rel_error=0.02).indices
    """
    if resume and checkpoint is None:
        logging.getLogger("gridrisk").warning(
            "The run starts afresh: to resume one, give its file as `checkpoint`."
        )
    execution = Execution(jobs, scheduler, None, resume, progress)
    with assessed(gather(source, **settings), execution, checkpoint, attribution) as result:
        return result


@contextmanager
def assessed(
    inputs: Inputs, execution: Execution, checkpoint: str | os.PathLike[str] | None, attribution: bool = True
) -> Iterator[Result]:
    """Run the study, and yield its result.

    The checkpoint is removed only when the block has ended well, so a result that cannot be saved is not lost.
    """
    saved = (
        None if checkpoint is None else Checkpoint(Path(checkpoint), _fingerprint(inputs, attribution), True)
    )
    if saved is not None and not execution.resume:
        saved.check_free()
    timed = replace(execution, checkpoint=saved).started(inputs.study.simulation.max_minutes)
    result = assess_prepared(checked(inputs), timed, attribution)
    yield result
    if saved is not None and result.stop != "max_minutes":
        saved.remove()


def checked(inputs: Inputs) -> Prepared:
    """Return the prepared study, refusing now whatever would stop it later."""
    check_limits(inputs)
    if inputs.study.stability.machines is not None or inputs.study.stability.cost_per_event is not None:
        machine_table(inputs)
    prepared = prepare(inputs)
    if inputs.study.simulation.method == "sequential":
        sequential_job(prepared, attributes=False)
    return prepared


def assess_prepared(prepared: Prepared, execution: Execution, attribution: bool = True) -> Result:
    """Return the risk of lost load, and of instability if the study prices it. Raise `Interrupted` on Ctrl-C."""
    inputs, execution = prepared.inputs, execution.started(prepared.inputs.study.simulation.max_minutes)
    has_instability = inputs.study.stability.cost_per_event is not None
    part = lost_load_part(prepared, execution.part(0.5 if has_instability else 1), attribution)
    if part.stop != "interrupted" and has_instability:
        part += instability_part(InstabilityRisk(inputs, execution))
    result = build_result(part, inputs.name, inputs.study, inputs.net, inputs.hashes)
    if result.partial:
        raise Interrupted(result)
    return result


def _fingerprint(inputs: Inputs, attribution: bool) -> dict[str, str]:
    """Return the settings, hashes and versions that must be unchanged for a checkpoint to be resumed."""
    settings: dict[str, str] = {}
    for name, value in settings_of(inputs.study).items():
        keys = (
            {f"{name}.{key}": inner for key, inner in value.items()}
            if isinstance(value, dict)
            else {name: value}
        )
        settings |= {key: json.dumps(inner) for key, inner in keys.items() if key != "simulation.max_minutes"}
    return (
        settings
        | {f"the contents of {name}": digest for name, digest in inputs.hashes.items()}
        | versions()
        | {"attribution": str(attribution)}
    )
