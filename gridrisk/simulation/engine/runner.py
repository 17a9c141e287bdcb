"""Running a job until it is precise enough.

Batches have sizes and random streams that depend on their number alone, and are added up in order,
so neither the number of workers nor an interruption changes a digit.
"""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from math import ceil
from typing import Any, Literal

import numpy as np

from gridrisk.core.interrupts import interrupts_held, plain_interrupts
from gridrisk.simulation.engine.estimates import Estimate
from gridrisk.simulation.engine.execution import Execution
from gridrisk.simulation.engine.tally import Tally, record_of
from gridrisk.simulation.engine.workers import Batch, Job, finished_batches

Stop = Literal["rel_error", "samples", "max_samples", "max_minutes", "interrupted"]
# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
CHECKPOINT_EVERY_S = 20.0  # at most this much work is lost in a crash
OTHERS_MARGIN = 3  # times rel_error: the target for the other watched indices; a lower one lengthens runs
_CONVERGENCE_STEP = 1.03  # the record of convergence keeps points at least this factor apart


@dataclass(frozen=True)
class Schedule:
    """The sizes of a run's batches. It ends at `rel_error` once it has `least` samples, or else after `most`."""

    least: int
    most: int
    largest_batch: int
    rel_error: float | None

    def batches(self) -> Iterator[Batch]:
        """Yield equal batches up to `least`, then growing ones, which overshoot the target by a quarter at most."""
        number, done, first = 0, 0, ceil(self.least / max(ceil(self.least / self.largest_batch), 2))
        while done < self.most:
            more = done // 4 * (done >= self.least) if self.rel_error else ceil(self.most / 8)
            wanted = max(first, more, 1)
            size = min(wanted, self.largest_batch, self.most - done)
            yield Batch(number, done, size)
            number, done = number + 1, done + size


@dataclass(frozen=True)
class Watched:
    """The estimates that decide when a run stops.

    `main` must reach `rel_error`, and the `others`, by label, three times that. A run that `is_fruitless` has found no
    loss for so long that it ends as at its cap.
    """

    main: Estimate
    others: Mapping[str, Estimate] = field(default_factory=dict)
    is_fruitless: bool = False

    @property
    def rel_error(self) -> float:
        """The relative error that is compared with the target."""
        others = (other.rel_error / OTHERS_MARGIN for other in self.others.values())
        return max(self.main.rel_error, *others, 0.0)


def run(
    job: Job,
    schedule: Schedule,
    watched: Callable[[Tally], Watched],
    execution: Execution,
    workspace: Any = None,
) -> tuple[Tally, Stop]:
    """Run a job's batches until the schedule, the clock or Ctrl-C ends them, and return their sums and that reason.

    It resumes from and saves to the checkpoint, if any. `records["convergence"]` traces the main estimate.
    """
    checkpoint = execution.checkpoint
    state = checkpoint.load()[:2] if checkpoint and execution.resume else (0, Tally())
    execution.logbook.replayed = None  # the design is made, so what follows answers to the clock again
    waiting: dict[int, Tally] = {}
    stop: Stop | None = None
    saved_at_s = started_s = time.monotonic()
    resumed_samples = state[1].samples

    def wanted() -> Iterator[Batch]:
        for batch in schedule.batches():
            if stop:
                return
            if batch.number >= state[0] and batch.number not in waiting:
                yield batch

    def is_over() -> bool:
        return bool(stop) or (execution.is_late and state[1].samples > 1)

    try:
        with plain_interrupts():
            stop = _reason_to_stop(schedule, state[1], watched(state[1])) if state[0] else None
            for batch, tally in finished_batches(job, wanted, execution, workspace, is_over):
                waiting[batch.number] = tally
                while not stop and state[0] in waiting:
                    total = state[1] + waiting[state[0]]
                    now = watched(total)
                    _record_convergence(total, now.main)
                    state = state[0] + 1, total  # in one step, so that Ctrl-C finds the two in agreement
                    del waiting[state[0] - 1]
                    stop = _reason_to_stop(schedule, total, now)
                    stop = stop or ("max_minutes" if is_over() else None)
                    if execution.progress:
                        expected = _expected_samples(schedule, total, now)
                        per_sample_s = (time.monotonic() - started_s) / (total.samples - resumed_samples)
                        execution.tell("sampling", (expected - total.samples) * per_sample_s)
                        execution.progress(total.samples, expected, now.main.rel_error)
                if checkpoint and not stop and time.monotonic() - saved_at_s >= CHECKPOINT_EVERY_S:
                    checkpoint.save(*state, execution.logbook)
                    saved_at_s = time.monotonic()
    except KeyboardInterrupt:
        if state[1].samples < 2:
            raise
        if checkpoint:
            with suppress(KeyboardInterrupt), interrupts_held():  # the run is stopping already
                checkpoint.save(*state, execution.logbook)
        return state[1], "interrupted"
    if checkpoint and checkpoint.outlasts_run:
        checkpoint.save(*state, execution.logbook)
    return state[1], stop or "max_minutes"  # a cluster was still waited for when time ran out


def _reason_to_stop(schedule: Schedule, tally: Tally, watched: Watched) -> Stop | None:
    """Return why a run should end with these samples, or None if it should go on."""
    if schedule.rel_error and tally.samples >= schedule.least and watched.rel_error <= schedule.rel_error:
        return "rel_error"
    if tally.samples >= schedule.most or (schedule.rel_error and watched.is_fruitless):
        return "max_samples" if schedule.rel_error else "samples"
    return None


def _expected_samples(schedule: Schedule, tally: Tally, watched: Watched) -> int:
    """Return the number of samples that the run is expected to end with, for the progress report."""
    if not schedule.rel_error:
        return schedule.most
    needed = tally.samples * (watched.rel_error / schedule.rel_error) ** 2
    return int(min(max(needed, schedule.least, tally.samples), schedule.most))


def _record_convergence(tally: Tally, estimate: Estimate) -> None:
    """Append the estimate to `tally.records["convergence"]`, in place of a last point that adds too little."""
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
