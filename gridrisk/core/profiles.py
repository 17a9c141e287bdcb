"""Hourly factors on the net's own powers, for one weather year or for several."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

from gridrisk.core.arrays import Floats

YEAR_HOURS = (8736, 8760, 8784)  # of 52 weeks, a common year and a leap year
RATED_TABLES = ("line", "trafo", "trafo3w")


@dataclass(frozen=True)
class WeatherYear:
    """One weather year of the profiles, with its length in hours and its weight.

    `first_day` is the day of the calendar year on which it starts, from 0. The part of a year that is cut out for a
    period also has the instant at which it `begins`, from which energy budgets count their days and months.
    """

    name: str
    hours: int
    weight: float = 1.0
    first_day: int = 0
    begins: datetime | None = field(default=None, repr=False)  # the repr is hashed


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
