"""The calendar of a grid's series: the hour and the weather year of each row."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.profiles import WeatherYear
from gridrisk.core.units import HOURS_PER_YEAR

_MONTH_DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_LEAP_YEAR_H = 8784
# Steps of this size, modulo 1, cover the unit interval evenly.
_GOLDEN_RATIO = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class TimeBase:
    """A sequence of years, each of which repeats, with a row for each hour, or one for a load that never changes.

    A year comes as often as its weight says. Those with one name are one weather year, at different levels of load.
    Samplers draw and step through time by these methods alone.
    """

    years: tuple[WeatherYear, ...]

    @cached_property
    def year_rows(self) -> Ints:
        """The number of rows in each year."""
        return np.array([year.hours for year in self.years], np.int64)

    @cached_property
    def first_row(self) -> Ints:
        """The first row of each year."""
        return np.cumsum(self.year_rows) - self.year_rows

    @cached_property
    def lengths_h(self) -> Floats:
        """The length of each year, in hours."""
        return np.where(self.year_rows == 1, HOURS_PER_YEAR, self.year_rows).astype(float)

    @cached_property
    def weights(self) -> Floats:
        """The probability of each year."""
        weights = np.array([year.weight for year in self.years])
        return weights / weights.sum()

    @cached_property
    def rows(self) -> int:
        """The number of rows in all years together."""
        return int(self.year_rows.sum())

    @cached_property
    def year_of(self) -> Ints:
        """The number of the year that each row lies in."""
        return np.repeat(np.arange(len(self.years)), self.year_rows)

    @cached_property
    def names(self) -> list[str]:
        """The distinct names of the weather years, in order."""
        return list(dict.fromkeys(year.name for year in self.years))

    @cached_property
    def name_of(self) -> Ints:
        """The position in `names` of each year's name."""
        return np.array([self.names.index(year.name) for year in self.years])

    @property
    def is_constant(self) -> bool:
        """Whether there is only one row, so that the load never changes."""
        return self.rows == 1

    @property
    def is_hourly(self) -> bool:
        """Whether a year has a row for each hour."""
        return self.years[0].hours > 1

    @property
    def mean_row(self) -> int:
        """The number of the extra row, after the last, that holds the means of the series."""
        return self.rows

    @cached_property
    def year_h(self) -> float:
        """The mean length of a year, in hours."""
        return float(self.lengths_h[0] + self.weights @ (self.lengths_h - self.lengths_h[0]))

    @cached_property
    def probability(self) -> Floats:
        """The share of all time that each row stands for."""
        return (self.weights * (self.lengths_h / self.year_h) / self.year_rows)[self.year_of]

    @cached_property
    def _is_even(self) -> bool:
        """Whether all years are equally likely."""
        return bool(np.all(self.weights == self.weights[0]))

    def means(self, by_row: Floats) -> Floats:
        """Return the mean over time of each column of an array that has a row for each row of time."""
        return np.mean(by_row, axis=0) if self._is_even else np.einsum("r,r...", self.probability, by_row)

    def mean(self, by_row: Floats) -> float:
        """Return the mean over time of one series."""
        return float(self.means(by_row))

    def share_of(self, rows: Ints) -> float:
        """Return the share of all time that these distinct rows stand for."""
        return float(self.probability[rows].sum())

    def draw(self, rng: np.random.Generator, count: int, probability: Floats | None = None) -> Ints:
        """Return `count` random rows, drawn as often as they occur, or else with this `probability`."""
        if (probability is None and self._is_even) or self.is_constant:
            return rng.integers(self.rows, size=count)
        return rng.choice(self.rows, count, p=self.probability if probability is None else probability)

    def density(self, probability: Floats) -> Floats:
        """Return the ratio of each row's `probability` of being drawn to its true probability."""
        return probability / self.probability

    def steps_into(self, rows: Ints) -> np.ndarray:
        """Return a mask of these rows that begin with a change of load: all hourly ones, but not the row of means."""
        return (rows != self.mean_row) & self.is_hourly

    def before(self, rows: Ints) -> Ints:
        """Return the row before each of these. A year's last row comes before its first."""
        year = self.year_of[rows]
        return self.row_at(rows - self.first_row[year] - 1, year)

    def years_of(self, simulated_years: Ints, offset: float) -> Ints:
        """Return the year of this time base that each simulated year uses.

        Any run of simulated years has them nearly in their true proportions. A random `offset` removes all bias.
        """
        place = (offset + simulated_years * _GOLDEN_RATIO) % 1
        return np.searchsorted(np.cumsum(self.weights)[:-1], place, side="right")

    def row_at(self, time_h: Floats | Ints, year: Ints) -> Ints:
        """Return the row at each time, in hours from the start of its year. Negative times count back from its end."""
        return self.first_row[year] + np.floor(time_h).astype(np.int64) % self.year_rows[year]

    def month_and_hour(self, time_h: Floats | Ints, year: Ints) -> tuple[Ints, Ints]:
        """Return the month and the hour of the day at each time in its year, both counted from zero."""
        first_h = np.array([each.start_h for each in self.years])[year]
        day, hour = np.divmod(np.maximum(time_h, 0).astype(np.int64) + first_h, 24)
        is_leap = self.lengths_h[year] == _LEAP_YEAR_H
        day %= 365 + is_leap
        ends = np.cumsum(_MONTH_DAYS)
        return np.searchsorted(ends, day - (is_leap & (day >= ends[1])), side="right"), hour

    def rows_for(self, longer: "TimeBase") -> tuple[Ints, Floats]:
        """Return the row here for each row of a time base that is at least as long, and a weight for each.

        A weight is the row's probability here, over the total probability in `longer` of the rows that map to it.
        """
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
    """Return a time base of a single year with so many rows."""
    return TimeBase((WeatherYear("1", rows),))
