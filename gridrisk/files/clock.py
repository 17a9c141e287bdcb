"""The time axis of a profile: the order of its rows, and the hours and years that they make."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import accumulate
from typing import Any

import numpy as np

from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.notes import Code, Note
from gridrisk.core.profiles import YEAR_HOURS, WeatherYear, stand_in_day
from gridrisk.files.size_limits import refusal

# The gaps that an error lists: completeness against its length. Chosen by judgement.
_MAX_GAPS_SHOWN = 20
FILL_REMEDY = "set fill_missing_hours under [load] to have a few filled in"


@dataclass(frozen=True)
class Clock:
    """The place in time of each row of a profile.

    `order` has the position of the row for each step of time, or -1 where there is none. `moments` has the start of
    each row's step, by its position, if the rows are dated.
    """

    order: Ints
    rows_per_hour: int
    years: tuple[WeatherYear, ...]
    warnings: list[Note] = field(default_factory=list)
    moments: dict[int, datetime] = field(default_factory=dict)

    @property
    def hours(self) -> int:
        """The number of hours that the rows cover."""
        return len(self.order) // self.rows_per_hour

    @property
    def starts(self) -> tuple[datetime | None, ...]:
        """The first instant of each year."""
        return tuple(map(self._moment_of, accumulate((year.hours for year in self.years[:-1]), initial=0)))

    def _moment_of(self, hour: int) -> datetime | None:
        """Return the instant at which an hour of the profile begins; None if the rows have no dates."""
        later = self.order[hour * self.rows_per_hour :]
        missing = int(np.argmax(later >= 0))
        moment = self.moments.get(int(later[missing]))
        return moment and moment - timedelta(hours=missing / self.rows_per_hour)

    def name_of(self, hour: int, rows: Sequence[Any]) -> str:
        """Return an hour's timestamp or number, with its row, for a message. `rows` has the file's row numbers."""
        moment, position = self._moment_of(hour), int(self.order[hour * self.rows_per_hour])
        return (f"{moment:%Y-%m-%d %H:%M}" if moment else f"hour {hour}") + f" (row {rows[position]})" * (
            position >= 0
        )

    def by_step(self, values: Any) -> Floats:
        """Return a column's values in the order of time, with NaN where a row or its value is missing."""
        return np.append(np.asarray(values, dtype=float), np.nan)[self.order]

    def hourly(self, values: Any, fills: bool = False) -> Floats:
        """Return a column's mean in each hour. If it `fills`, gaps are interpolated first."""
        steps = self.by_step(values)
        if fills and (missing := np.isnan(steps)).any():
            steps[missing] = np.interp(np.flatnonzero(missing), np.flatnonzero(~missing), steps[~missing])
        return steps.reshape(-1, self.rows_per_hour).mean(axis=1)


def counted_clock(
    file: str, rows: int, step_minutes: int | None, order: Ints | None = None, may_be_short: bool = False
) -> Clock:
    """Return the clock of rows that have no dates. Several years need `step_minutes`, and must be equally long."""
    per_hour = 60 // step_minutes if step_minutes else 4 if rows / 4 in YEAR_HOURS else 1
    year_h = next((h for h in (8760, *YEAR_HOURS) if rows and rows % (h * per_hour) == 0), None)
    if may_be_short and 0 < rows < min(YEAR_HOURS) * per_hour and rows % per_hour == 0:
        year_h = rows // per_hour
    if year_h is None or (rows > year_h * per_hour and not step_minutes):
        remedy = "Give whole years: 8736, 8760 or 8784 hours each"
        if not step_minutes:
            remedy += (
                ". For several, or for steps under an hour, add timestamps, or set step_minutes under [load]"
            )
        raise refusal(file, f"the profile has {rows} rows, which make {rows / per_hour:g} hours", remedy)
    years = tuple(WeatherYear(str(number + 1), year_h) for number in range(rows // (year_h * per_hour)))
    warnings = averaging_notes(file, per_hour)
    if warnings and not step_minutes:
        more = " If they are four years of hours, set step_minutes = 60 under [load], or add a column year."
        warnings = [Note(Code.PROFILE_CLOCK, warnings[0] + more)]
    return Clock(np.arange(rows) if order is None else order, per_hour, years, warnings)


def averaging_notes(file: str, per_hour: int) -> list[Note]:
    """Return the note that rows shorter than an hour are averaged; nothing if they are hourly."""
    text = f"{file}: its rows are taken as {60 // per_hour}-minute steps, and averaged to hours."
    return [Note(Code.PROFILE_CLOCK, text)] if per_hour > 1 else []


def step_breaks(times: Ints, step: int, most_missing: int) -> Ints:
    """Return the first few positions after which sorted times do not advance by `step`.

    Gaps of whole steps are allowed, if they lack at most `most_missing` steps in all.
    """
    jumps = np.diff(times)
    is_wrong = (jumps == 0) | (jumps % step != 0)
    if np.sum(jumps[~is_wrong] // step - 1) > most_missing:
        is_wrong |= jumps != step
    return np.flatnonzero(is_wrong)[:_MAX_GAPS_SHOWN]


def rows_by_step(rows: Ints, slots: Ints) -> Ints:
    """Return the row at each time step, with -1 where there is none. `slots` has each row's step."""
    order = np.full(slots[-1] + 1, -1)
    order[slots] = rows
    return order


def years_of(
    file: str, start: datetime, hours: float, without_leap_day: set[int], may_be_short: bool
) -> tuple[WeatherYear, ...]:
    """Return the years that these hours make, each from the day on which the first one starts.

    `without_leap_day` are the calendar years whose 29 February the file leaves out.
    """

    def year_of(number: int, length_h: float) -> WeatherYear:
        day = stand_in_day(start, length_h)
        return WeatherYear(str(number), int(length_h), first_day=day, first_hour=start.hour)

    if hours in YEAR_HOURS:
        return (year_of(start.year, hours),)
    years: list[WeatherYear] = []
    while sum(year.hours for year in years) < hours:
        number = start.year + len(years)
        february = number + (start.month > 2)
        is_long = (
            datetime(february, 3, 1) - datetime(february, 2, 28)
        ).days == 2 and february not in without_leap_day
        years.append(year_of(number, 8784 if is_long else 8760))
    if sum(year.hours for year in years) != hours:
        if may_be_short and not hours % 1:
            return (year_of(start.year, hours),)
        remedy = "Give whole years: 8736, 8760 or 8784 hours each"
        raise refusal(file, f"the profile's rows make {hours:g} hours, from {start:%d %B %Y}", remedy)
    return tuple(years)
