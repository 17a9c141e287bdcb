"""Pausing Python's collector of cycles."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collection_paused() -> Iterator[None]:
    """Pause the garbage collector, which would otherwise rescan a growing heap of objects that are all kept."""
    was_enabled = gc.isenabled()
    if was_enabled:  # or a race with another thread could leave it disabled for good
        gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
