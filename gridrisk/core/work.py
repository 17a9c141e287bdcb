"""A meter of the work that the solvers do, which every limit on a run is counted against.

Work is in *work microseconds*: counts of states, pivots and entries, each priced at about the time that it takes on one
core. Unlike time, it is the same on every machine and in every run, so a limit on it leaves the seed to decide the
digits. The prices were fitted to grids of 24 to 10,000 buses, and are right within a factor of about three.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

SECOND_US = 1_000_000
_meter = threading.local()


def work_done_us() -> int:
    """Return this thread's meter reading. Only differences between readings mean anything."""
    return getattr(_meter, "work_us", 0)


def count_work(work_us: float) -> None:
    """Add work to this thread's meter, in whole units so that no difference depends on earlier rounding."""
    _meter.work_us = work_done_us() + int(work_us)


@contextmanager
def uncounted_work() -> Iterator[None]:
    """Leave out set-up that is done once, on first use, and so at different points of otherwise equal runs."""
    before_us = work_done_us()
    try:
        yield
    finally:
        _meter.work_us = before_us
