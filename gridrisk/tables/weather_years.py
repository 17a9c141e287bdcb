"""The main indices for each weather year."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gridrisk.consequence.evaluate import RiskModel
from gridrisk.core.arrays import Floats
from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note
from gridrisk.grid.time_base import TimeBase
from gridrisk.simulation.engine.estimates import Estimator
from gridrisk.simulation.engine.simulated import Simulated
from gridrisk.simulation.engine.unsampled import hidden_error
from gridrisk.simulation.measures.calendar import YEARS

_KEYS = {"eens": "eens_mwh_per_year", "lole": "lole_h_per_year", "lolf": "lolf_per_year"}


def weather_year_tables(simulated: Simulated, model: RiskModel) -> dict[str, pd.DataFrame]:
    """Return "weather_years", with EENS, LOLE and LOLF of each weather year that was sampled; nothing for just one."""
    grid, time = model.grid, model.grid.time
    if len(time.names) == 1:
        return {}
    weight, peak_mw = np.bincount(time.name_of, time.weights).astype(float), np.zeros(len(time.names))
    np.maximum.at(peak_mw, time.name_of, np.maximum.reduceat(grid.total_demand_mw, time.first_row))
    table = pd.DataFrame(
        {"year": pd.Series(time.names, dtype=object), "weight": weight, "peak_demand_mw": peak_mw}
    )
    for quantity, key in _KEYS.items():
        value, error = _by_year(simulated, model, quantity, len(weight))
        rare = _rare_event_errors(simulated.estimator, quantity, value, weight)
        table[key], table[f"{key}_std_error"] = value, np.hypot(error, rare)
    return {"weather_years": table.dropna(subset=_KEYS["eens"]).reset_index(drop=True)}


def unmet_weather_years(tables: Mapping[str, pd.DataFrame], time: TimeBase) -> list[Note]:
    """Return a warning if a short sequential run left out weather years."""
    if (table := tables.get("weather_years")) is None or len(table) == len(time.names):
        return []
    unmet = some_of(name for name in time.names if name not in set(table["year"]))
    text = (
        f"No simulated year had the weather of {unmet}, which has {100 * (1 - table['weight'].sum()):.2g} % of the "
        "weight. It is in no figure, and has no row in weather_years."
    )
    return [Note(Code.RARE_EVENTS_UNMET, text, "Simulate more years, or use sampling.")]


def _by_year(simulated: Simulated, model: RiskModel, quantity: str, years: int) -> tuple[Floats, Floats]:
    """Return a quantity's mean and standard error in each weather year."""
    estimator = simulated.estimator
    if "weather_years" not in estimator.sampled.records:
        found = estimator.of(YEARS + quantity)
        # A year in which nothing was seen is known no better than the mean of all.
        unseen = estimator.of(quantity, simulated.bounds.most(model, quantity)).std_error * (found.value == 0)
        return found.value, np.maximum(found.std_error, unseen)
    records = estimator.sampled.records
    by_year = pd.Series(records["years"][quantity])
    grouped = by_year.groupby(records["weather_years"]["name"])
    value, error = (figure.reindex(range(years)).to_numpy() for figure in (grouped.mean(), grouped.sem()))
    # One simulated year shows no spread of its own, so it takes that of all.
    return value, np.where(np.isnan(error), by_year.std(), error)


def _rare_event_errors(estimator: Estimator, quantity: str, value: Floats, weight: Floats) -> Floats:
    """Return, by weather year, the standard error to add for rare events that its part of the samples may have missed.

    A year with more than the mean risk is taken to miss more in proportion.
    """
    samples = np.maximum(estimator.sampled.samples * weight, 1).astype(int).tolist()
    errors = np.hstack([hidden_error(estimator.unsampled, quantity, own) for own in samples])
    return errors * np.fmax(value / (estimator.of(quantity).value[0] or np.inf), 1)
