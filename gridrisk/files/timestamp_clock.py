"""The clock of a profile whose rows each have a timestamp, with its gaps, leap days and changes of the clocks."""

from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from gridrisk.core.arrays import Ints
from gridrisk.core.errors import InputError, Problem
from gridrisk.core.notes import Code, Note
from gridrisk.core.profiles import YEAR_HOURS
from gridrisk.files.clock import FILL_REMEDY, Clock, averaging_notes, rows_by_step, step_breaks, years_of
from gridrisk.files.local_time import (
    CLOCK_CHANGE_MONTHS,
    epoch_minutes,
    undo_clock_changes,
)
from gridrisk.files.table import Table
from gridrisk.settings.load import LoadSettings


class TimestampReader:
    """The reader of the clock of rows that each have a timestamp."""

    def __init__(
        self,
        table: Table,
        column: str,
        rows: Ints,
        moments: list[datetime],
        zone: str | None,
        load: LoadSettings,
    ) -> None:
        if moments[0].replace(tzinfo=None) > moments[-1].replace(tzinfo=None):
            rows, moments = rows[::-1], moments[::-1]  # newest first
        self._table, self._column, self._rows, self._moments = table, column, rows, moments
        self._zone, self._max_missing_h = zone, load.fill_missing_hours
        self._warnings: list[Note] = []

    def clock(self, may_be_short: bool) -> Clock:
        """Return the rows' clock, or refuse gaps and repeats that no change of the clocks explains."""
        step = self._step_minutes()
        shift = timedelta(minutes=step * self._are_endings(step))
        starts = [moment - shift for moment in self._moments]
        minutes = epoch_minutes(starts, ZoneInfo(self._zone) if self._zone else UTC)
        if not self._zone and starts[0].tzinfo is None and undo_clock_changes(minutes, starts, step):
            self._warn("its timestamps are taken as local time, with daylight saving.")
        ranks = np.argsort(minutes, kind="stable")
        minutes, starts = minutes[ranks], [starts[rank] for rank in ranks]
        without_leap_day = self._close_leap_days(minutes, starts, step)
        self._check_steps(minutes, ranks, step)
        order, start = rows_by_step(self._rows[ranks], (minutes - minutes[0]) // step), starts[0]
        if not may_be_short or len(order) * step / 60 + self._max_missing_h >= min(YEAR_HOURS):
            order, start = self._to_whole_days(order, start, step)
        elif shift:
            self._warn(
                f"its timestamps run from {min(self._moments):%H:%M} to midnight, and are taken as the ends of their "
                "steps. If they are the starts, add a row at the end."
            )
        years = years_of(self._table.file, start, len(order) * step / 60, without_leap_day, may_be_short)
        if self._zone and starts[0].tzinfo is None:
            starts = [moment.replace(tzinfo=ZoneInfo(self._zone)) for moment in starts]
        moments = dict(zip(self._rows[ranks].tolist(), starts, strict=True))
        return Clock(
            order, 60 // step, years, averaging_notes(self._table.file, 60 // step) + self._warnings, moments
        )

    def _warn(self, text: str) -> None:
        self._warnings.append(Note(Code.PROFILE_CLOCK, f"{self._table.file}: {text}"))

    def _step_minutes(self) -> int:
        """Return the median time between rows, and refuse one that does not divide an hour."""
        steps = sorted(np.diff(np.sort(epoch_minutes(self._moments, UTC))).tolist()) or [60]
        step = steps[len(steps) // 2]
        if not 0 < step <= 60 or 60 % step:
            remedy = "Give a row for each hour, or for each part of one"
            raise InputError(
                Problem(f"the rows are {step} minutes apart", remedy, self._table.file, column=self._column)
            )
        return step

    def _are_endings(self, step: int) -> bool:
        """Return whether the timestamps mark the ends of their steps, as from 01:00 to a last midnight."""
        local = [moment.replace(tzinfo=None) for moment in self._moments]
        return (min(local) - timedelta(minutes=step)).time() == time() == max(local).time()

    def _close_leap_days(self, minutes: Ints, starts: list[datetime], step: int) -> set[int]:
        """Close each gap in `minutes` that a missing 29 February leaves, and return those calendar years."""
        days = np.flatnonzero(np.diff(minutes) == step + 24 * 60)
        gaps = [
            at for at in days if (starts[at] + timedelta(minutes=step)).strftime("%m%d%H%M") == "02290000"
        ]
        for at in gaps:
            minutes[at + 1 :] -= 24 * 60
        if gaps:
            self._warn("29 February is left out, so a leap year counts as 365 days.")
        return {starts[at].year for at in gaps}

    def _check_steps(self, minutes: Ints, ranks: Ints, step: int) -> None:
        """Raise `InputError` for repeated timestamps, and for gaps that may not be filled in."""
        problems = []
        for at in step_breaks(minutes, step, self._max_missing_h * 60 // step):
            before, after = self._moments[ranks[at]], self._moments[ranks[at + 1]]
            remedy = "Give each step once"
            if minutes[at + 1] > minutes[at]:
                remedy += f", or {FILL_REMEDY}"
            if after.month in CLOCK_CHANGE_MONTHS:
                remedy += ". If the clocks change here, check time_zone under [reading]"
            found = f"{after} follows {before}, but the step is {step} minutes"
            problems.append(self._table.problem(self._rows[ranks[at + 1]], self._column, found, remedy))
        if problems:
            raise InputError(problems)

    def _to_whole_days(self, order: Ints, start: datetime, step: int) -> tuple[Ints, datetime]:
        """Return the order and the start, padded to whole days if the steps missing at the ends are few enough."""
        lacking = -len(order) % (24 * 60 // step)
        if not lacking or lacking + np.sum(order < 0) > self._max_missing_h * 60 // step:
            return order, start
        first = min((start.hour * 60 + start.minute) // step, lacking)
        return np.pad(order, (first, lacking - first), constant_values=-1), start - timedelta(
            minutes=first * step
        )
