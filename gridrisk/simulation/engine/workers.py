"""Running batches here, in worker processes, or on a Dask cluster."""

import os
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from itertools import takewhile
from typing import Any, Protocol

import cloudpickle
from joblib import Parallel, delayed, parallel_config
from joblib.parallel import LokyBackend

from gridrisk.simulation.engine.cluster import MAX_RESTARTS, on_cluster
from gridrisk.simulation.engine.execution import Execution
from gridrisk.simulation.engine.tally import Tally

_local = threading.local()
# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
_WATCH_S = 1.0  # how long a worker may outlive its program


@dataclass(frozen=True)
class Batch:
    """A run of consecutive samples. Its `number` picks its random stream."""

    number: int
    first_sample: int
    samples: int


class Job(Protocol):
    """A simulation that can be run in batches. It must pickle, and a batch's result depends on it and the batch
    alone.
    """

    def workspace(self) -> Any:
        """Return whatever is costly to set up, such as solvers. Each worker makes it once."""

    def run(self, workspace: Any, batch: Batch) -> Tally:
        """Return the sums of one batch of samples."""


@dataclass(frozen=True)
class _Parcel:
    """A job, pickled beforehand: pools pickle in a thread of their own, while this one fills the job's caches."""

    job: bytes
    token: str


def _run_batch(parcel: _Parcel, batch: Batch) -> tuple[Batch, Tally]:
    """Run a batch in a worker, which unpacks the job only if it has not seen it before."""
    if getattr(_local, "token", None) != parcel.token:
        job = cloudpickle.loads(parcel.job)
        _local.job, _local.workspace, _local.token = job, job.workspace(), parcel.token
    return batch, _local.job.run(_local.workspace, batch)


def _end_with(parent: int) -> None:
    """Start a thread that exits this worker once its parent process has gone, as when that was killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_S)
        os._exit(1)

    if os.getppid() == parent:  # on Windows, a launcher may stand between them
        threading.Thread(target=watch, daemon=True).start()


class _KeepingBackend(LokyBackend):
    """A joblib backend that keeps finished results when a worker dies, where joblib's own drops them."""

    def __init__(self, kept: dict[int, tuple[Batch, Tally]]) -> None:
        super().__init__(inner_max_num_threads=1, initializer=_end_with, initargs=(os.getpid(),))
        self._kept = kept

    def retrieve_result_callback(self, future: Any) -> Any:
        results = super().retrieve_result_callback(future)
        self._kept.update({batch.number: (batch, tally) for batch, tally in results})
        return results


def finished_batches(
    job: Job,
    wanted: Callable[[], Iterable[Batch]],
    execution: Execution,
    workspace: Any = None,
    gives_up: Callable[[], bool] = lambda: False,
) -> Iterator[tuple[Batch, Tally]]:
    """Yield each batch with its sums as it ends, in any order.

    If a worker process dies, `wanted` is asked again for those that are still missing. `workspace` serves if the
    batches run in this process. A cluster is no longer waited for once `gives_up` says so.
    """
    if execution.jobs == 1 and execution.scheduler is None:
        workspace = job.workspace() if workspace is None else workspace
        return ((batch, job.run(workspace, batch)) for batch in wanted())
    parcel = _Parcel(cloudpickle.dumps(job), uuid.uuid4().hex)
    if execution.scheduler is None:
        return _in_processes(parcel, wanted, execution.jobs)
    return on_cluster(execution.scheduler, _run_batch, parcel, wanted(), gives_up)


def _in_processes(
    parcel: _Parcel, wanted: Callable[[], Iterable[Batch]], jobs: int
) -> Iterator[tuple[Batch, Tally]]:
    """Yield batches as local worker processes finish them, restarting the pool if a worker dies."""
    restarts, kept = 0, dict[int, tuple[Batch, Tally]]()
    with parallel_config(_KeepingBackend(kept), n_jobs=jobs):
        while True:
            parallel = Parallel(
                return_as="generator_unordered", batch_size=1, pre_dispatch="n_jobs+1", max_nbytes=None
            )
            try:
                for finished in parallel(delayed(_run_batch)(parcel, batch) for batch in wanted()):
                    restarts = 0
                    kept.pop(finished[0].number, None)
                    yield finished
                return
            except BrokenExecutor as error:
                restarts = 1 if kept else restarts + 1
                while kept:
                    yield kept.popitem()[1]
                if restarts > MAX_RESTARTS:
                    raise OSError(
                        "workers keep dying, probably for want of memory: use fewer jobs"
                    ) from error


def batches_in_order(
    job: Job, batches: Sequence[Batch], execution: Execution, workspace: Any = None
) -> list[Tally]:
    """Return the tallies of these batches. If time runs out, only the first few, which have at least two samples."""
    found: dict[int, Tally] = {}

    def prefix() -> list[Tally]:
        return [found[batch.number] for batch in takewhile(lambda batch: batch.number in found, batches)]

    def is_over() -> bool:
        return execution.is_late and sum(tally.samples for tally in prefix()) > 1

    def wanted() -> Iterator[Batch]:
        return (batch for batch in takewhile(lambda _: not is_over(), batches) if batch.number not in found)

    for batch, tally in finished_batches(job, wanted, execution, workspace, is_over):
        found[batch.number] = tally
    return prefix()
