"""What the rows of a grid's series stand for in time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.profiles import WeatherYear
from gridrisk.core.units import HOURS_PER_YEAR

_MONTH_DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_LEAP_YEAR_H = 8784
_GOLDEN_RATIO = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class TimeBase:
    """Years, one after the other, each of which repeats: a row for each hour, or one for a load that never changes.

    A year comes as often as its weight says. Those with one name are one weather year, at different levels of load.
    Samplers draw and step through time by these methods alone.
    """

    years: tuple[WeatherYear, ...]

    @cached_property
    def year_rows(self) -> Ints:
        return np.array([year.hours for year in self.years], np.int64)

    @cached_property
    def first_row(self) -> Ints:
        return np.cumsum(self.year_rows) - self.year_rows

    @cached_property
    def lengths_h(self) -> Floats:
        return np.where(self.year_rows == 1, HOURS_PER_YEAR, self.year_rows).astype(float)

    @cached_property
    def weights(self) -> Floats:
        weights = np.array([year.weight for year in self.years])
        return weights / weights.sum()

    @cached_property
    def rows(self) -> int:
        return int(self.year_rows.sum())

    @cached_property
    def year_of(self) -> Ints:
        """By row."""
        return np.repeat(np.arange(len(self.years)), self.year_rows)

    @cached_property
    def names(self) -> list[str]:
        return list(dict.fromkeys(year.name for year in self.years))

    @cached_property
    def name_of(self) -> Ints:
        """By year, its place in `names`."""
        return np.array([self.names.index(year.name) for year in self.years])

    @property
    def is_constant(self) -> bool:
        return self.rows == 1

    @property
    def is_hourly(self) -> bool:
        return self.years[0].hours > 1

    @property
    def mean_row(self) -> int:
        """One more row, which holds the means."""
        return self.rows

    @cached_property
    def year_h(self) -> float:
        """Of an average year."""
        return float(self.lengths_h[0] + self.weights @ (self.lengths_h - self.lengths_h[0]))

    @cached_property
    def probability(self) -> Floats:
        """By row, the part of all time that it stands for."""
        return (self.weights * (self.lengths_h / self.year_h) / self.year_rows)[self.year_of]

    @cached_property
    def _is_even(self) -> bool:
        return bool(np.all(self.weights == self.weights[0]))

    def means(self, by_row: Floats) -> Floats:
        return np.mean(by_row, axis=0) if self._is_even else np.einsum("r,r...", self.probability, by_row)

    def mean(self, by_row: Floats) -> float:
        return float(self.means(by_row))

    def share_of(self, rows: Ints) -> float:
        """The part of all time that these distinct rows stand for."""
        return float(self.probability[rows].sum())

    def draw(self, rng: np.random.Generator, count: int, probability: Floats | None = None) -> Ints:
        """Rows as often as they occur, or else with this `probability`."""
        if (probability is None and self._is_even) or self.is_constant:
            return rng.integers(self.rows, size=count)
        return rng.choice(self.rows, count, p=self.probability if probability is None else probability)

    def density(self, probability: Floats) -> Floats:
        """By row, how much more often than they occur rows are drawn with this `probability`."""
        return probability / self.probability

    def steps_into(self, rows: Ints) -> np.ndarray:
        """Which of these rows begin with a change of load."""
        return (rows != self.mean_row) & self.is_hourly

    def before(self, rows: Ints) -> Ints:
        year = self.year_of[rows]
        return self.row_at(rows - self.first_row[year] - 1, year)

    def years_of(self, simulated_years: Ints, offset: float) -> Ints:
        """Any run of simulated years has them nearly in their true proportions. A random `offset` removes all bias."""
        place = (offset + simulated_years * _GOLDEN_RATIO) % 1
        return np.searchsorted(np.cumsum(self.weights)[:-1], place, side="right")

    def row_at(self, time_h: Floats | Ints, year: Ints) -> Ints:
        """Hours count from the start of that year. Negative ones borrow from its end."""
        return self.first_row[year] + np.floor(time_h).astype(np.int64) % self.year_rows[year]

    def month_and_hour(self, time_h: Floats | Ints, year: Ints) -> tuple[Ints, Ints]:
        """Both from zero."""
        day, hour = np.divmod(np.maximum(time_h, 0).astype(np.int64), 24)
        is_leap = self.lengths_h[year] == _LEAP_YEAR_H
        day = (day + np.array([each.first_day for each in self.years])[year]) % (365 + is_leap)
        ends = np.cumsum(_MONTH_DAYS)
        return np.searchsorted(ends, day - (is_leap & (day >= ends[1])), side="right"), hour

    def rows_for(self, longer: "TimeBase") -> tuple[Ints, Floats]:
        """For each row of a time base that is at least as long: the row here, and the weight that makes them a year."""
        rows, year = np.arange(longer.rows), longer.year_of % len(self.years)
        own = self.first_row[year] + np.minimum(
            rows - longer.first_row[longer.year_of], self.year_rows[year] - 1
        )
        if self == longer or self.is_constant:
            return own, np.ones(len(rows))
        if not np.bincount(own, minlength=self.rows).all():
            own = rows % self.rows
        return own, (self.probability / np.bincount(own, longer.probability))[own]


def one_year(rows: int) -> TimeBase:
    return TimeBase((WeatherYear("1", rows),))
