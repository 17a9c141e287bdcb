"""Running a job until it is precise enough.

Batches have sizes and random streams that depend on their number alone, and are added up in order,
so neither the number of workers nor an interruption changes a digit.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from gridrisk.core.compiled import working_clock_s
from gridrisk.core.errors import InputError, Problem
from gridrisk.core.interrupts import plain_interrupts
from gridrisk.simulation.engine.checkpoint import Checkpoint
from gridrisk.simulation.engine.estimates import Estimate
from gridrisk.simulation.engine.tally import Tally, record_of
from gridrisk.simulation.engine.workers import Batch, Job, finished_batches

Stop = Literal["rel_error", "samples", "max_samples", "max_minutes", "interrupted"]
CHECKPOINT_EVERY_S = 20.0
OTHERS_MARGIN = 3
_CONVERGENCE_STEP = 1.03  # the record of convergence keeps points at least this factor apart


@dataclass(frozen=True)
class Execution:
    """How a run is carried out. None of it changes the numbers, except that `max_minutes` may end it early.

    `progress` is told the samples so far, the samples expected in all, and the relative error. If it has a method
    `stage`, that is told what the run is doing, and the seconds that this may still take.
    """

    jobs: int = 1
    scheduler: str | None = None
    checkpoint: Checkpoint | None = None
    resume: bool = False
    progress: Callable[[int, int, float], None] | None = None
    max_minutes: float | None = None
    started_s: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.jobs, int | np.integer) or self.jobs == 0:
            raise InputError(
                Problem(f"jobs = {self.jobs!r} is not allowed", "Give a count, or -1 for all cores")
            )

    def within(self, max_minutes: float | None) -> "Execution":
        """The time counts from now, unless it is already running."""
        if self.max_minutes is not None:
            return self
        return replace(self, max_minutes=max_minutes, started_s=working_clock_s())

    def is_late(self, part: float = 1.0) -> bool:
        """Whether this part of `max_minutes` has passed."""
        return (
            self.max_minutes is not None and working_clock_s() - self.started_s > 60 * self.max_minutes * part
        )

    def tell(self, doing: str, left_s: float) -> None:
        if self.max_minutes is not None:
            left_s = min(left_s, max(self.started_s + 60 * self.max_minutes - working_clock_s(), 0))
        if stage := getattr(self.progress, "stage", None):
            stage(doing, left_s)


@dataclass(frozen=True)
class Schedule:
    """With `rel_error`, the run stops once it is reached after `least` samples; else it does `most`."""

    least: int
    most: int
    largest_batch: int
    rel_error: float | None
    first_batch: int | None = None  # by default half of `least`

    def batches(self) -> Iterator[Batch]:
        number = done = 0
        while done < self.most:
            # Batches grow with the run, so that it overshoots its target by a quarter at most.
            first = self.least // 2 if self.first_batch is None else self.first_batch
            wanted = max(first, done // 4, 1) if self.rel_error else max(-(-self.most // 8), first)
            size = min(wanted, self.largest_batch, self.most - done)
            yield Batch(number, done, size)
            number, done = number + 1, done + size


class Watched(NamedTuple):
    """`main` must reach `rel_error`, and the `others` three times that."""

    main: Estimate
    others: tuple[Estimate, ...] = ()

    @property
    def rel_error(self) -> float:
        return max(self.main.rel_error, *(other.rel_error / OTHERS_MARGIN for other in self.others), 0.0)


def run(
    job: Job,
    schedule: Schedule,
    watched: Callable[[Tally], Watched],
    execution: Execution,
    workspace: Any = None,
) -> tuple[Tally, Stop]:
    """`watched` has the estimates whose errors end the run. The main one's course is the record "convergence"."""
    checkpoint = execution.checkpoint
    state = checkpoint.load() if checkpoint and execution.resume else (0, Tally())
    waiting: dict[int, Tally] = {}
    saved_at, stop, start = time.monotonic(), None, (working_clock_s(), state[1].samples)

    def wanted() -> Iterator[Batch]:
        for batch in schedule.batches():
            if stop:
                return
            if batch.number >= state[0] and batch.number not in waiting:
                yield batch

    try:
        with plain_interrupts():
            stop = _reason_to_stop(schedule, state[1], watched(state[1])) if state[0] else None
            for batch, tally in finished_batches(job, wanted, execution.jobs, execution.scheduler, workspace):
                waiting[batch.number] = tally
                while not stop and state[0] in waiting:
                    total = state[1] + waiting[state[0]]
                    now = watched(total)
                    record_convergence(total, now.main)
                    state = state[0] + 1, total  # in one step, so that Ctrl-C finds the two in agreement
                    del waiting[state[0] - 1]
                    stop = _reason_to_stop(schedule, total, now)
                    stop = stop or ("max_minutes" if execution.is_late() and total.samples > 1 else None)
                    if execution.progress:
                        expected = _expected_samples(schedule, total, now)
                        per_sample_s = (working_clock_s() - start[0]) / (total.samples - start[1])
                        execution.tell("sampling", (expected - total.samples) * per_sample_s)
                        execution.progress(total.samples, expected, now.main.rel_error)
                if checkpoint and not stop and time.monotonic() - saved_at >= CHECKPOINT_EVERY_S:
                    checkpoint.save(*state)
                    saved_at = time.monotonic()
    except KeyboardInterrupt:
        if state[1].samples < 2:
            raise
        if checkpoint:
            checkpoint.save(*state)
        return state[1], "interrupted"
    assert stop is not None
    if checkpoint and checkpoint.outlasts_run:
        checkpoint.save(*state)
    return state[1], stop


def _reason_to_stop(schedule: Schedule, tally: Tally, watched: Watched) -> Stop | None:
    if schedule.rel_error and tally.samples >= schedule.least and watched.rel_error <= schedule.rel_error:
        return "rel_error"
    if tally.samples >= schedule.most:
        return "max_samples" if schedule.rel_error else "samples"
    return None


def _expected_samples(schedule: Schedule, tally: Tally, watched: Watched) -> int:
    if not schedule.rel_error:
        return schedule.most
    needed = tally.samples * (watched.rel_error / schedule.rel_error) ** 2
    return int(min(max(needed, schedule.least, tally.samples), schedule.most))


def record_convergence(tally: Tally, estimate: Estimate) -> None:
    point = record_of(
        samples=np.array([tally.samples]),
        value=estimate.value[:1],
        std_error=estimate.std_error[:1],
        ci95_low=estimate.low[:1],
        ci95_high=estimate.high[:1],
    )
    points = tally.records.get("convergence", point[:0])
    if len(points) > 1 and points["samples"][-1] < _CONVERGENCE_STEP * points["samples"][-2]:
        points = points[:-1]
    tally.records["convergence"] = np.concatenate([points, point])
