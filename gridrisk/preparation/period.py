"""From inputs to a period that is ready to simulate: its stretch of the profile, its rates and its stores."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from gridrisk.core.arrays import Ints
from gridrisk.core.errors import InputError, some_of
from gridrisk.core.notes import Code, Note
from gridrisk.files.profile_period import Stretch, is_forecast, stretch_of
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.outage_rates import follows_outage_rate, odds_factors, unknown_rate_names
from gridrisk.grid.model import CONSTANT
from gridrisk.grid.time_base import TimeBase
from gridrisk.inputs.gather import Inputs
from gridrisk.preparation.energy_limits import with_energy_limits
from gridrisk.preparation.methods import by_method
from gridrisk.preparation.model import Prepared, prepare
from gridrisk.preparation.period_events import events_of
from gridrisk.preparation.period_model import has_own_row, period_of
from gridrisk.preparation.period_notes import left_out_of_periods, period_notes
from gridrisk.preparation.spares import spare_assumptions
from gridrisk.preparation.weather import MeanWeather, exposure_of
from gridrisk.simulation.period.model import Period


@dataclass(frozen=True)
class PreparedPeriod:
    """A period that is ready to simulate.

    Attributes:
        sites: Stand-in assets for damaged places, such as substations. Their result rows follow the fleet's.
        parts: For each unit that damage can break, its asset's position in the fleet.
    """

    prepared: Prepared
    period: Period
    start: datetime | None
    sites: tuple[Asset, ...]
    parts: Ints
    warnings: tuple[Note, ...]
    assumptions: tuple[Note, ...]


def prepare_period(
    inputs: Inputs, hours: float, start: Any, out: Any, damage: Any, crews: int | None
) -> PreparedPeriod:
    """Return the period, ready to simulate. Raises `InputError` if `start`, `out` or `damage` is not understood."""
    scaled, rate_notes = _with_rates_as_factors(inputs)
    stretch = stretch_of(scaled.profiles, start, int(np.ceil(hours)))
    profiles, factors = stretch.profiles, {}
    if profiles is not None:
        time = TimeBase(profiles.years)
        by_year = {name: each.reshape(len(time.years), -1) for name, each in profiles.rates.items()}
        factors = {name: time.weights @ each for name, each in by_year.items()}
        if varied := [name for name, each in by_year.items() if np.ptp(each, axis=0).any()]:
            text = f"{some_of(varied)}: a period takes the mean of their hourly rates over the weather years."
            rate_notes.append(
                Note(Code.RISK_LEFT_OUT, f"{text} That understates what fails together in one.")
            )
        profiles = replace(profiles, rates={}, outage_rates={})
    calm = inputs.study.model_copy(update={"weather": None})
    prepared, runs_stores, store_notes = _with_stores(replace(inputs, study=calm, profiles=profiles), stretch)
    works, damage_events = events_of(prepared, hours, out, damage)
    period, parts = period_of(
        prepared, MeanWeather(inputs), hours, factors, works, damage_events, crews, runs_stores
    )
    notes = [
        *left_out_of_periods(inputs, stretch.start and (stretch.start + timedelta(hours=hours)).date()),
        *rate_notes,
        *store_notes,
        *period_notes(works, damage_events, crews, inputs, prepared.protection),
    ]
    if stretch.where:
        notes.insert(0, Note(Code.METHOD, f"The period begins at {stretch.where}."))
    of_pools = spare_assumptions(prepared.fleet.assets, prepared.fleet.conditions, prepared.model)
    # Without its weather, the study would call each weather_factor idle.
    untrue = exposure_of(prepared.inputs, prepared.fleet.assets).warnings if inputs.study.weather else []
    return PreparedPeriod(
        prepared,
        period,
        stretch.start,
        tuple(
            replace(target.site, id=target.name)
            for target, _ in damage_events
            if has_own_row(target, prepared)
        ),
        parts,
        (
            *(
                note
                for note in prepared.warnings
                if note.code != Code.NEEDS_SEQUENTIAL and note not in untrue
            ),
            *(note for note in notes if note.code != Code.METHOD),
        ),
        (
            *(note for note in notes if note.code == Code.METHOD),
            *(note for note in prepared.assumptions if note not in of_pools),
        ),
    )


def _with_rates_as_factors(inputs: Inputs) -> tuple[Inputs, list[Note]]:
    """Return the inputs with all hourly rates as factors on the assets' own rates, and notes on their scaling."""
    if (profiles := inputs.profiles) is None:
        return inputs, []
    if problems := unknown_rate_names(profiles.rates, inputs.assets):
        raise InputError(problems)
    rates, notes = {name: np.asarray(each, float).clip(0) for name, each in profiles.rates.items()}, []
    names = some_of(f"rate:{name}" for name in rates)
    if rates and is_forecast(profiles):
        notes.append(Note(Code.METHOD, f"{names}: the factors of a forecast count as given."))
    elif rates:
        mean = TimeBase(profiles.years).mean if profiles.years else np.mean
        rates = {name: each / (mean(each) or 1) for name, each in rates.items()}
        text = f"{names}: scaled to a mean of 1 over the profile's whole years, as in a yearly run."
        notes.append(Note(Code.METHOD, f"{text} In a shorter profile they count as given."))
    hourly = odds_factors(inputs.assets, profiles)
    if others := [
        asset.id
        for asset, condition in zip(inputs.assets, inputs.conditions, strict=True)
        if np.ptp(hourly.get(asset.id, 1)) > 0
        and not all(follows_outage_rate(asset, mode.name) for mode in condition.modes)
    ]:
        text = (
            f"{some_of(others)}: in a period, their deratings and added external failures follow the hourly forced "
            "outage rate too. That overstates the risk where it is high, and understates it elsewhere."
        )
        notes.append(Note(Code.RISK_LEFT_OUT, text))
    rates |= hourly
    return replace(inputs, profiles=replace(profiles, rates=rates)), notes


def _with_stores(inputs: Inputs, stretch: Stretch) -> tuple[Prepared, bool, list[Note]]:
    """Return the study, whether its stores are stepped through time, and the notes on them."""
    if not (inputs.study.energy_limit or inputs.net.storage.in_service.any()):
        return prepare(inputs), False, []
    try:
        prepared = prepare(by_method(inputs, "sequential"))
        grid = with_energy_limits(prepared.inputs, prepared.model.grid)
    except InputError as error:
        if inputs.study.simulation.method == "sequential":
            raise
        text = f"Stores and limited units are taken never to run out, since {error.problems[0].message}."
        return (
            prepare(inputs),
            False,
            [Note(Code.RISK_LEFT_OUT, f"{text} That can understate the risk by far.")],
        )
    begins = {year.name: year.begins for year in stretch.years}  # a constant load does not carry it along
    grid = replace(grid, time=TimeBase(tuple(replace(y, begins=begins[y.name]) for y in grid.time.years)))
    text = "Stores begin with their initial charge, are held in reserve, and recharge as soon as they can."
    notes = [Note(Code.METHOD, text)] * bool(len(grid.stores))
    if (renewed := grid.stores.period != "").any():
        text = (
            f"{grid.stores.some(renewed)}: each budget of energy or hours is whole at the start, and its days and "
            "weeks count from there. If some is spent already, or must be kept for later, give what is left."
        )
        if np.any(grid.stores.has_budget & (grid.stores.inflow_series != CONSTANT)):
            text += " A budget's inflow before and after the period is taken to be like that within it."
        notes.append(Note(Code.LIMIT_DOUBTFUL, text))
    return replace(prepared, model=replace(prepared.model, grid=grid)), bool(len(grid.stores)), notes
