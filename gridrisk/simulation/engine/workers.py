"""Running batches here, in worker processes, or on a Dask cluster."""

import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Protocol

from joblib import Parallel, delayed, parallel_config
from joblib.parallel import LokyBackend

from gridrisk.core.errors import InputError, Problem
from gridrisk.simulation.engine.tally import Tally

_MOST_RESTARTS = 3  # in a row, with no batch finished in between
_CONNECT_TIMEOUT_S = 15
_local = threading.local()


@dataclass(frozen=True)
class Batch:
    number: int
    first_sample: int
    samples: int


class Job(Protocol):
    """Picklable data. A batch's result must depend on the job and the batch alone."""

    def workspace(self) -> Any:
        """Whatever is costly to set up; made once in each worker."""

    def run(self, workspace: Any, batch: Batch) -> Tally: ...


@dataclass
class _Parcel:
    job: Job
    token: str = field(default_factory=lambda: uuid.uuid4().hex)


def _run_batch(parcel: _Parcel, batch: Batch) -> tuple[Batch, Tally]:
    if getattr(_local, "token", None) != parcel.token:
        _local.workspace, _local.token = parcel.job.workspace(), parcel.token
    return batch, parcel.job.run(_local.workspace, batch)


class _KeepingBackend(LokyBackend):
    """When a worker dies, joblib drops the results that it has not handed over yet. This keeps them."""

    def __init__(self, kept: dict[int, tuple[Batch, Tally]]) -> None:
        super().__init__(inner_max_num_threads=1)
        self._kept = kept

    def retrieve_result_callback(self, future: Any) -> Any:
        results = super().retrieve_result_callback(future)
        self._kept.update({batch.number: (batch, tally) for batch, tally in results})
        return results


def finished_batches(
    job: Job, wanted: Callable[[], Iterable[Batch]], jobs: int, scheduler: str | None, workspace: Any = None
) -> Iterator[tuple[Batch, Tally]]:
    """Batches as they end. If a worker dies, `wanted` is asked again for those that are still missing."""
    if jobs == 1 and scheduler is None:
        workspace = job.workspace() if workspace is None else workspace
        yield from ((batch, job.run(workspace, batch)) for batch in wanted())
        return
    parcel, restarts = _Parcel(job), 0
    kept: dict[int, tuple[Batch, Tally]] = {}
    with (
        parallel_config(_KeepingBackend(kept), n_jobs=jobs)
        if scheduler is None
        else _cluster(parcel, scheduler)
    ):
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
                if restarts > _MOST_RESTARTS:
                    raise OSError(
                        "workers keep dying, probably for want of memory: use fewer jobs"
                    ) from error


@contextmanager
def _cluster(parcel: _Parcel, scheduler: str) -> Iterator[None]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            Problem("a scheduler needs Dask", "Install gridrisk with its extra `cluster`")
        ) from None
    try:
        client = Client(scheduler, timeout=_CONNECT_TIMEOUT_S)
    except (OSError, ValueError) as error:
        message = f"no Dask scheduler answers at {scheduler} ({error})"
        raise InputError(Problem(message, "Start one, and give its address as tcp://HOST:PORT")) from None
    # Scattered, the compiled grid travels to each worker once instead of with every batch.
    with client, parallel_config("dask", n_jobs=-1, client=client, scatter=[parcel]):
        yield
