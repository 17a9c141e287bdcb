"""The progress bar."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gridrisk.cli.console import console
from gridrisk.tables.wording import two_digit_percent


class ProgressBar:
    """A progress bar in the terminal, to be passed as the `progress` argument of `assess`."""

    def __init__(self, bar: Any) -> None:
        self._bar, self._task = bar, bar.add_task("reading the study", total=None)
        self._doing, self._reached, self._left_s = "", "", math.inf

    def __call__(self, samples: int, expected: int, rel_error: float) -> None:
        error = f"error {two_digit_percent(rel_error)}" if math.isfinite(rel_error) else "no event yet"
        self._reached = f"{samples:,} done, {error}"
        self._show()

    def stage(self, doing: str, left_s: float) -> None:
        """Show what the run is doing, and the seconds that it expects to need."""
        self._doing, self._left_s = doing, left_s
        self._show()

    def _show(self) -> None:
        """Redraw the bar. It shows time and not samples, so that it also moves during the search for cut sets."""
        is_known = self._left_s < _LONGEST_S
        left = (
            f"{'about' if self._doing == 'sampling' else 'at most'} {_duration_text(self._left_s)} left"
            if is_known
            else ""
        )
        elapsed_s = self._bar.tasks[0].elapsed or 0.0
        self._bar.update(
            self._task,
            description="; ".join(filter(None, (self._doing, self._reached, left))),
            completed=elapsed_s,
            total=elapsed_s + self._left_s + 1e-3 if is_known else None,
        )


# A longer time left is not shown. A higher limit shows an estimate sooner, when it means less. Chosen by judgement.
_LONGEST_S = 30 * 86_400


def _duration_text(seconds: float) -> str:
    """Return a duration, rounded up to whole seconds, minutes or hours."""
    size, unit = (1, "s") if seconds < 100 else (60, "min") if seconds < 6000 else (3600, "h")
    return f"{math.ceil(seconds / size)} {unit}"


@contextmanager
def progress_bar() -> Iterator[ProgressBar | None]:
    """Yield a progress bar, or None if standard error is not a terminal."""
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    errors = console(stderr=True)
    if not errors.is_terminal:
        yield None
        return
    columns = SpinnerColumn(), BarColumn(20), TimeElapsedColumn(), TextColumn("{task.description}")
    with Progress(*columns, console=errors, transient=True) as bar:
        yield ProgressBar(bar)
