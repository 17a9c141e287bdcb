"""Setting up a sequential study."""

from dataclasses import replace

import numpy as np

from gridrisk.core.arrays import Floats
from gridrisk.core.errors import InputError, Problem, some_of
from gridrisk.core.notes import Code, Note
from gridrisk.fleet.outage_rates import odds_factors, unknown_rate_names
from gridrisk.preparation.energy_limits import with_energy_limits
from gridrisk.preparation.model import Prepared
from gridrisk.preparation.weather import climate_of
from gridrisk.settings.simulation import weather_kinds
from gridrisk.simulation.sequential.job import SequentialJob
from gridrisk.simulation.sequential.processes import processes_of, weather_of

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
_MAX_ENTRIES_PER_YEAR = 10**8  # 400 MB of states, of which a batch holds a few copies


def sequential_job(prepared: Prepared, attributes: bool) -> SequentialJob:
    """Return the job that simulates a study's years, and if it `attributes`, shares the risk among the assets.

    Raises `InputError` if a year would not fit in memory.
    """
    model, inputs = prepared.model, prepared.inputs
    study = inputs.study
    processes = processes_of(
        model,
        inputs.assets,
        prepared.fleet.conditions,
        prepared.fleet.next_conditions,
        _rate_factors(prepared),
        odds_factors(inputs.assets, inputs.profiles),
    )
    model = replace(model, grid=with_energy_limits(inputs, model.grid))
    weather = weather_of({kind.name: climate_of(kind) for kind in weather_kinds(study.weather)})
    job = SequentialJob(model, processes, weather, study.simulation.seed, attributes)
    if job.entries_per_year > _MAX_ENTRIES_PER_YEAR:
        changes = np.bincount(model.outages.asset, job.changes_per_year)
        asset = prepared.fleet.assets[changes.argmax()]
        found = f"a year has {changes.sum() / 2:,.0f} outages, too many to hold in memory; {asset.id!r} has the most"
        raise InputError(
            Problem(found, 'Check its rate and units, or set method = "sampling"', asset.file, asset.row)
        )
    return job


def sequential_notes(prepared: Prepared) -> list[Note]:
    """Return the assumptions that a sequential study adds, on its calendar, its rates and its storage."""
    inputs, first_day = prepared.inputs, prepared.model.grid.time.years[0].first_day
    begins = "where the profile does" if first_day else "on 1 January"
    notes = [Note(Code.METHOD, f"The simulated year begins {begins}, and failure rates age through it.")]
    if inputs.profiles is not None and inputs.profiles.rates:
        names = some_of(f"rate:{name}" for name in inputs.profiles.rates)
        notes.append(
            Note(Code.METHOD, f"{names}: scaled to a mean of 1, so that each asset keeps its yearly rate.")
        )
    if inputs.profiles is not None and inputs.profiles.outage_rates:
        text = "Hourly forced outage rates set how often a unit fails, so its outages lag them by about repair_h."
        notes.append(Note(Code.METHOD, text))
    if inputs.profiles is not None and (inputs.profiles.rates or inputs.profiles.outage_rates):
        text = "The N-1 list and the limiting ratings take mean rates, so they miss how failures fall in hard hours."
        notes.append(Note(Code.METHOD, text))
    time = prepared.model.grid.time
    month, _ = time.month_and_hour(np.array([0, time.lengths_h[0] - 1]), np.zeros(2, np.int64))
    if month[0] == month[1] and any(one.hours and one.period == "month" for one in inputs.study.energy_limit):
        text = "The year begins within a month, and each of its two parts has a whole month's `hours`."
        notes.append(Note(Code.METHOD, f"{text} That understates the risk a little."))
    if inputs.study.energy_limit:
        text = (
            "Units with an energy limit are held in reserve. Energy that would spill or lapse goes first, and may "
            "charge batteries; then what is refilled daily; then reservoirs; and last those with limited hours. "
            "Running them for the market leaves less."
        )
        notes.append(Note(Code.METHOD, text))
    if len(prepared.model.grid.stores):
        notes.append(
            Note(
                Code.METHOD,
                "Storage is held in reserve: it discharges only to avert curtailment, and recharges as soon as it can. "
                "It loses no energy unless it has a round_trip_efficiency_percent, "
                "and holds up an island only if grid_forming.",
            )
        )
    return notes


def _rate_factors(prepared: Prepared) -> dict[str, Floats]:
    """Return the hourly factors on failure rates by name, with a mean of 1 so that yearly rates are kept."""
    inputs, time = prepared.inputs, prepared.model.grid.time
    rates = {} if inputs.profiles is None else inputs.profiles.rates
    problems = unknown_rate_names(rates, inputs.assets)
    problems += [
        Problem(f"the profile's rate:{name} is negative, or never above zero", "Give factors of zero or more")
        for name, factors in rates.items()
        if not np.max(factors) > 0 or np.min(factors) < 0
    ]
    if problems:
        raise InputError(problems)
    by_row = {name: np.resize(factors, time.rows) for name, factors in rates.items()}
    return {name: factors / time.mean(factors) for name, factors in by_row.items()}
