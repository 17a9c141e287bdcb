"""What the rows of a grid's series stand for in time."""

from dataclasses import dataclass

import numpy as np

from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.units import HOURS_PER_YEAR

_MONTH_ENDS_DAYS = np.cumsum([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 32])
_LEAP_YEAR_H = 8784


@dataclass(frozen=True)
class TimeBase:
    """One year from 1 January, which repeats: a row for each hour, or one row for a load that never changes.

    Samplers draw and step through time by these methods alone.
    """

    rows: int

    @property
    def is_constant(self) -> bool:
        return self.rows == 1

    @property
    def mean_row(self) -> int:
        """One more row, which holds the yearly means."""
        return self.rows

    @property
    def year_h(self) -> float:
        return HOURS_PER_YEAR if self.is_constant else float(self.rows)

    @property
    def probability(self) -> Floats:
        """By row, the part of the year that it stands for."""
        return np.full(self.rows, 1 / self.rows)

    def mean(self, by_row: Floats) -> float:
        return float(np.mean(by_row))

    def share_of(self, rows: Ints) -> float:
        """The part of the year that these distinct rows stand for."""
        return len(rows) / self.rows

    def draw(self, rng: np.random.Generator, count: int, probability: Floats | None = None) -> Ints:
        """Rows as often as they occur, or else with this `probability`."""
        if probability is None or self.is_constant:
            return rng.integers(self.rows, size=count)
        return rng.choice(self.rows, count, p=probability)

    def density(self, probability: Floats) -> Floats:
        """By row, how much more often than they occur rows are drawn with this `probability`."""
        return probability * self.rows

    def steps_into(self, rows: Ints) -> np.ndarray:
        """Which of these rows begin with a change of load."""
        return (rows != self.mean_row) & (not self.is_constant)

    def before(self, rows: Ints) -> Ints:
        return (rows - 1) % self.rows

    def row_at(self, time_h: Floats) -> Ints:
        """Hours count from the start of a simulated year. Negative ones borrow from its end."""
        return np.floor(time_h).astype(np.int64) % self.rows

    def month_and_hour(self, time_h: Floats) -> tuple[Ints, Ints]:
        """Both from zero."""
        day, hour = np.divmod(np.maximum(time_h, 0).astype(np.int64), 24)
        ends = _MONTH_ENDS_DAYS + (np.arange(12) > 0) * (self.year_h == _LEAP_YEAR_H)
        return np.searchsorted(ends, day, side="right"), hour

    def rows_for(self, longer: "TimeBase") -> tuple[Ints, Floats]:
        """For each row of a time base that is at least as long: the row here, and the weight that makes them a year."""
        rows = np.arange(longer.rows)
        if self.is_constant:
            return np.zeros_like(rows), np.ones(len(rows))
        return np.minimum(rows, self.rows - 1), np.where(rows < self.rows, longer.rows / self.rows, 0.0)
