"""Hourly factors on the net's own powers, for one weather year or for several."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from gridrisk.core.arrays import Floats

YEAR_HOURS = (8736, 8760, 8784)  # of 52 weeks, a common year and a leap year
RATED_TABLES = ("line", "trafo", "trafo3w")


def stand_in_january(year_hours: float) -> datetime:
    """Return 1 January of the calendar year that stands for a weather year of this length."""
    return datetime(2000 if year_hours == max(YEAR_HOURS) else 2001, 1, 1)


def stand_in_day(instant: datetime, year_hours: float) -> int:
    """Return the day, from 0, of this month and day in the calendar year that stands for one of this length."""
    january = stand_in_january(year_hours)
    return (january.replace(month=instant.month) - january).days + instant.day - 1


@dataclass(frozen=True)
class WeatherYear:
    """One weather year of the profiles, with its length in hours and its weight.

    It starts at the `first_hour` of its `first_day`, from 0. That counts in a leap year only if it has 8,784 hours. The
    part of a year that is cut out for a period also has the instant at which it `begins`, from which budgets count.
    """

    name: str
    hours: int
    weight: float = 1.0
    first_day: int = 0
    # These are not in the repr, which is a part of the profiles' hash.
    first_hour: int = field(default=0, repr=False)
    begins: datetime | None = field(default=None, repr=False)

    @property
    def start_h(self) -> int:
        """The hour of the calendar year at which it starts, from 0."""
        return 24 * self.first_day + self.first_hour

    def instant_at(self, offset_h: int) -> datetime:
        """Return the instant of one of its hours, in the calendar year that stands for it."""
        of_year_h = (self.start_h + offset_h) % max(self.hours, 8760)
        return stand_in_january(self.hours) + timedelta(hours=of_year_h)


@dataclass(frozen=True)
class Profiles:
    """Hourly series of load, generation, ratings and failure rates. Each series has `hours` values: 8736, 8760 or
    8784, or those of all `years`, one after the other.

    `factor` scales every demand that has no series of its own. `factors` scale one element's power, and `powers_mw`
    replace it; both are keyed by (table, index). For a source, the power is the most that it can give in that hour.
    `rates` shape failure rates, and are keyed by an asset's id, a type, an element's table or "all". `ratings` are
    factors on the rating of a line or a transformer, keyed by (table, index). `outage_rates` are the forced outage
    rates of units, keyed by an asset's id.
    """

    hours: int
    factor: Floats | None = None
    factors: Mapping[tuple[str, int], Floats] = field(default_factory=dict)
    powers_mw: Mapping[tuple[str, int], Floats] = field(default_factory=dict)
    years: tuple[WeatherYear, ...] = ()
    rates: Mapping[str, Floats] = field(default_factory=dict)
    ratings: Mapping[tuple[str, int], Floats] = field(default_factory=dict)
    outage_rates: Mapping[str, Floats] = field(default_factory=dict)
