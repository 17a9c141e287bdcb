"""Running batches on a Dask cluster, whose workers may come and go."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any, TypeVar

from gridrisk.core.errors import InputError, Problem
from gridrisk.files.quiet import quiet_pandapower

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
MAX_RESTARTS = 3  # of a batch whose workers die; more only repeat a want of memory
# A longer wait suits a slow scheduler, and delays the error for a wrong address.
_CONNECT_TIMEOUT_S = 15
_POLL_S = 0.5  # how soon new workers are given batches, and the clock is noticed
_QUIET_S, _PATIENCE_S = 10, 900  # the seconds with no worker before a warning, and before the run fails

Item = TypeVar("Item")


def on_cluster(
    scheduler: str,
    function: Callable[[Any, Item], Any],
    shared: Any,
    items: Iterable[Item],
    gives_up: Callable[[], bool],
) -> Iterator[Any]:
    """Yield `function(shared, item)` for each item, in any order, until they end or `gives_up` says not to wait."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            Problem("a scheduler needs Dask", "Install gridrisk with its extra `cluster`")
        ) from None
    try:
        client = Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        message = f"no Dask scheduler answers at {scheduler} ({error})"
        raise InputError(Problem(message, "Start one, and give its address as tcp://HOST:PORT")) from None
    with client:
        yield from _Queue(client, function, shared, iter(items)).results(gives_up)


def _same(value: Any) -> Any:
    """Return the value as it is, so that data can be sent as a task."""
    return value


class _Queue:
    """The queue that keeps one more item under way than the cluster has threads."""

    def __init__(self, client: Any, function: Callable[..., Any], shared: Any, items: Iterator[Any]) -> None:
        self._client, self._function, self._shared, self._items = client, function, shared, items
        self._under_way: dict[Any, tuple[Any, int]] = {}  # by future: its item, and how often that has failed
        self._sent = self._send()

    def _send(self) -> Any:
        """Send the shared data as a task. The scheduler keeps that, while scattered data die with the workers."""
        with quiet_pandapower():  # Dask advises against large tasks
            return self._client.submit(_same, self._shared, pure=False)

    def _submit(self, item: Any, failures: int) -> None:
        """Send an item to the cluster, and note how often it has failed before."""
        self._under_way[self._client.submit(self._function, self._sent, item, pure=False)] = item, failures

    def results(self, gives_up: Callable[[], bool]) -> Iterator[Any]:
        """Yield results as they come, and send an item again if Dask has given up on it."""
        from distributed import KilledWorker, wait

        staffed_at_s, is_logged = time.monotonic(), False
        while not gives_up():
            threads = sum(self._client.nthreads().values())
            while len(self._under_way) <= threads and (item := next(self._items, None)) is not None:
                self._submit(item, 0)
            if not self._under_way:
                return
            staffed_at_s = time.monotonic() if threads else staffed_at_s
            if time.monotonic() - staffed_at_s > _PATIENCE_S:
                raise OSError(
                    f"the Dask cluster has had no worker for {_PATIENCE_S // 60} minutes: start some"
                )
            if time.monotonic() - staffed_at_s > _QUIET_S and not is_logged:
                logging.getLogger("gridrisk").warning("The Dask cluster has no worker. Waiting for one.")
                is_logged = True
            with suppress(TimeoutError), self._client.as_current():
                wait(list(self._under_way), _POLL_S, "FIRST_COMPLETED")
            for future in [future for future in self._under_way if future.done()]:
                item, failures = self._under_way.pop(future)
                if future.cancelled():
                    raise OSError("the Dask scheduler has gone, or has cancelled the workers' batches")
                if not isinstance(future.exception(), KilledWorker):
                    yield future.result()
                    continue
                if failures >= MAX_RESTARTS:
                    raise OSError("the cluster's workers keep dying, probably for want of memory")
                self._sent = self._send() if self._sent.status == "error" else self._sent
                self._submit(item, failures + 1)
