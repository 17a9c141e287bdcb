"""Silencing the logs and warnings of libraries, without changing those of the calling program.

Logging, the filters of warnings and standard error belong to the whole process. Saving and restoring them in each
thread would restore another thread's changes, so the first thread to enter makes a change and the last undoes it.
"""

import logging
import os
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from contextvars import ContextVar
from typing import Any

_is_quiet = ContextVar("is_quiet", default=False)


class _Shared:
    """A context that stays entered for as long as any thread is in it."""

    def __init__(self, context: Callable[[], AbstractContextManager[None]]) -> None:
        self._context, self._lock, self._stack, self._users = context, threading.Lock(), ExitStack(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._stack.enter_context(self._context())
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._stack.close()


class _InQuietThread:
    """A filter that drops the log records and warnings of threads in `quiet_pandapower`.

    In `warnings.filters` it takes the place of the message's regular expression, and so has `match`.
    """

    def filter(self, _: logging.LogRecord) -> bool:
        """Return whether a log record may pass, which it may unless this thread is quiet."""
        return not _is_quiet.get()

    def match(self, _: str) -> bool:
        """Return whether a warning is to be ignored, which it is if this thread is quiet."""
        return _is_quiet.get()


@_Shared
@contextmanager
def _filtered() -> Iterator[None]:
    """Install the filter of quiet threads on warnings and on all log handlers, for a while."""
    picker = _InQuietThread()
    loggers = [logging.root, *logging.root.manager.loggerDict.copy().values()]
    handlers = {handler for logger in loggers for handler in getattr(logger, "handlers", ())}
    handlers |= {logging.lastResort} - {None}
    filters: Any = warnings.filters
    filters.insert(0, entry := ("ignore", picker, Warning, None, 0))
    for handler in handlers:  # pandapower's modules set their own levels, so no one logger will do
        handler.filters = [picker, *handler.filters]
    try:
        yield
    finally:
        for handler in handlers:
            handler.filters = [own for own in handler.filters if own is not picker]
        lists: Any = filters, warnings.filters
        for own in lists:
            with suppress(ValueError):
                own.remove(entry)


@_Shared
@contextmanager
def _same_filters() -> Iterator[None]:
    """Put the same list of warning filters back afterwards."""
    filters = warnings.filters
    try:
        yield
    finally:
        warnings.filters = filters


@_Shared
@contextmanager
def _no_standard_error() -> Iterator[None]:
    """Send what the whole process writes to standard error to the null device, for a while."""
    with ExitStack() as stack:
        with suppress(OSError):  # a program without a console has none
            kept = os.dup(2)
            stack.callback(os.close, kept)
            stack.callback(os.dup2, kept, 2)
            nowhere = os.open(os.devnull, os.O_WRONLY)
            os.dup2(nowhere, 2)
            os.close(nowhere)
        yield


@contextmanager
def warning_filters_kept() -> Iterator[None]:
    """Give the program its own filters of warnings back. Each public function that computes is decorated with this.

    pandas, scipy and numba swap the list of filters for a copy and back. Two threads that do so at once leave a copy
    in place, often one that ignores everything.
    """
    with _same_filters:
        yield


@contextmanager
def quiet_pandapower() -> Iterator[None]:
    """Drop the log records and warnings of this thread, and of no other."""
    token = _is_quiet.set(True)
    try:
        with _same_filters, _filtered:
            yield
    finally:
        _is_quiet.reset(token)


@contextmanager
def quiet_native_code() -> Iterator[None]:
    """Drop what is written straight to standard error, as Java's notices are when pypowsybl loads its solver."""
    with _no_standard_error:
        yield
