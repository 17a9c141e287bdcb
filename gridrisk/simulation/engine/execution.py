"""How a study is carried out: its workers, checkpoint, progress report and clock."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from gridrisk.core.compiled import working_clock_s
from gridrisk.core.errors import InputError, Problem
from gridrisk.simulation.engine.allowance import Allowance, Logbook
from gridrisk.simulation.engine.checkpoint import Checkpoint

Progress = Callable[[int, int, float], None]


@dataclass(frozen=True)
class Execution:
    """The workers, checkpoint and clock of a study. Only the clock can change its numbers, by ending a phase early.

    Attributes:
        progress: Is told the samples so far, the samples expected in all, and the relative error. If it has a method
            `stage`, that is told what the run is doing, and the seconds that this may still take.
        deadline_s: When time is up, by `working_clock_s`; None until the clock is started.
    """

    jobs: int = 1
    scheduler: str | None = None
    checkpoint: Checkpoint | None = None
    resume: bool = False
    progress: Progress | None = None
    deadline_s: float | None = None
    logbook: Logbook = field(default_factory=Logbook)

    def __post_init__(self) -> None:
        if not isinstance(self.jobs, int | np.integer) or self.jobs == 0:
            raise InputError(
                Problem(f"jobs = {self.jobs!r} is not allowed", "Give a count, or -1 for all cores")
            )

    def started(self, max_minutes: float | None) -> "Execution":
        """Return a copy whose time limit starts now, with a new logbook; or itself, if its clock already runs.

        To resume, it reads the checkpoint. If the time limit cut that run's design short and there is more time now,
        the run starts afresh, since a complete design is worth more than the few stored samples.
        """
        if self.deadline_s is not None:
            return self
        minutes = math.inf if max_minutes is None else max_minutes
        stored = self.checkpoint.load() if self.checkpoint and self.resume else None
        if stored and (not stored.batches or (stored.cut_short and minutes > stored.max_minutes)):
            stored = None
        logbook = Logbook(stored.max_minutes, replayed=stored.cut_short) if stored else Logbook(minutes)
        return replace(
            self, resume=stored is not None, deadline_s=working_clock_s() + 60 * minutes, logbook=logbook
        )

    def part(self, share: float) -> "Execution":
        """Return a copy whose deadline comes after this share of the time left. Unused time stays for later phases."""
        left_s = self.left_s
        return self if math.isinf(left_s) else replace(self, deadline_s=working_clock_s() + share * left_s)

    def untimed(self) -> "Execution":
        """Return this with no time limit, for work that is worth nothing unless it is finished."""
        return replace(self, deadline_s=math.inf)

    @property
    def left_s(self) -> float:
        """The seconds until time is up; infinite if there is no limit."""
        has_limit = self.deadline_s is not None and math.isfinite(self.deadline_s)
        return max((self.deadline_s or 0.0) - working_clock_s(), 0.0) if has_limit else math.inf

    @property
    def is_late(self) -> bool:
        """Whether time is up."""
        return self.left_s == 0

    def allowance(self, phase: str, work_us: float, time_share: float = 1.0) -> Allowance:
        """Begin a phase, and return its budget: `work_us` of work, within a share of the time that is left."""
        logbook, clock, name = self.logbook, self.part(time_share), self.logbook.unused_name(phase)

        def is_late(allowance: Allowance) -> bool:
            clock.tell(phase, max(allowance.work_us - allowance.spent_us, 0) / 1e6)
            if logbook.replayed is None:
                return clock.is_late
            return logbook.replayed.get(name) == allowance.steps

        logbook.phases[name] = Allowance(work_us, is_late)
        return logbook.phases[name]

    def tell(self, doing: str, left_s: float) -> None:
        """Tell the progress report what the run is doing, and the seconds that this may still take."""
        if stage := getattr(self.progress, "stage", None):
            stage(doing, min(left_s, self.left_s))
