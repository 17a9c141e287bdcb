"""Quantities that depend on when load is lost: at a day's peak, or in one of several weather years."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.sparse_matrices import scaled
from gridrisk.grid.groupings import AREAS, SYSTEM
from gridrisk.grid.model import Grid
from gridrisk.simulation.engine.tally import Values

YEARS = "weather_year."
BY_YEAR = ("eens", "lole", "lolf")


def at_daily_peaks(grid: Grid, values: Mapping[str, Values], hours: Ints) -> dict[str, Values]:
    """Return "peak_days" by row, for the system and the areas: the "lole" of rows that lie in a day's peak hour."""
    if not grid.time.is_hourly:
        return {}
    counts = np.append(grid.is_daily_peak, 1 / 24)[hours]
    return {
        prefix + "peak_days": _scaled(values[prefix + "lole"], counts)
        for prefix in (SYSTEM, AREAS)
        if prefix + "lole" in values
    }


def by_weather_year(
    grid: Grid, values: Mapping[str, Values], hours: Ints, mwh_by_demand: Values
) -> dict[str, Values]:
    """Return EENS, LOLE and LOLF by row and weather year, each scaled as if that year were certain.

    Rows at the mean hour count in every year. With only one weather year, the result is empty.
    """
    time = grid.time
    if len(time.names) == 1:
        return {}
    weight = np.bincount(time.name_of, time.weights)
    length = np.bincount(time.name_of, time.weights * time.lengths_h) / weight / time.year_h
    hourly, means = np.flatnonzero(hours != time.mean_row), np.flatnonzero(hours == time.mean_row)
    year = time.name_of[time.year_of[hours[hourly]]]
    found: dict[str, Values] = {}
    for name in BY_YEAR:
        whole = values[name]
        total = whole if isinstance(whole, np.ndarray) else whole.toarray()[:, 0]
        spread = np.outer(total[means], length)
        if name == "eens" and len(means):
            spread = mwh_by_demand[means] @ _demand_by_year(grid) * length
        row, column = np.nonzero(spread)
        found[YEARS + name] = sparse.csr_array(
            (
                np.append(total[hourly] / weight[year], spread[row, column]),
                (np.append(hourly, means[row]), np.append(year, column)),
            ),
            shape=(len(hours), len(weight)),
        )
    return found


def calendar_values(grid: Grid, values: Mapping[str, Values], hours: Ints) -> dict[str, Values]:
    """Return the quantities at daily peaks and by weather year, for rows of values in these hours."""
    return at_daily_peaks(grid, values, hours) | by_weather_year(grid, values, hours, values["load.eens"])


def _scaled(values: Values, by_row: Floats) -> Values:
    """Return the values with each row times its factor."""
    if isinstance(values, np.ndarray):
        return values * by_row
    return scaled(values, by_row).copy()  # with index arrays of its own


def _demand_by_year(grid: Grid) -> Floats:
    """Return, by demand and weather year, its mean load as a ratio to that of all years."""
    time = grid.time
    places = time.name_of[time.year_of], np.arange(time.rows)
    within = sparse.csr_array(
        (time.probability / np.bincount(places[0], time.probability)[places[0]], places)
    )
    overall = grid.series[time.mean_row]
    return (within @ grid.series[:-1] / np.where(overall > 0, overall, 1)).T[grid.demands.series]
