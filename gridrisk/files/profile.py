"""Profile tables to hourly series."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.arrays import Bools, Floats
from gridrisk.core.errors import InputError, Problem, some_of, suggest
from gridrisk.core.notes import Code, Note
from gridrisk.core.profiles import Profiles, WeatherYear
from gridrisk.files.areas import bus_areas
from gridrisk.files.clock import FILL_REMEDY, Clock
from gridrisk.files.profile_clock import table_clock
from gridrisk.files.profile_columns import (
    MAX_PROBLEMS_SHOWN,
    OUTAGE_RATE,
    RATING,
    SYSTEM,
    Names,
    Series,
    series_of,
    unit_in,
)
from gridrisk.files.profile_join import ProfileFile, joined
from gridrisk.files.profile_period import DatedProfiles
from gridrisk.files.profile_spikes import spike_warnings
from gridrisk.files.profile_spread import Hourly, own_mw, spread_over_elements
from gridrisk.files.profile_stamps import is_time_column
from gridrisk.files.table import Column, Table, read_table
from gridrisk.settings.load import LoadSettings
from gridrisk.settings.reading import ReadingSettings

_FACTOR = Column("factor", aliases=("load_factor", "factor_pu"))
_MW_PER_UNIT = {"mw": 1.0, "kw": 0.001}
# Larger factors on p_mw (if no unit is stated) or on a rating are refused as slips of unit. Lower limits catch more
# slips, and refuse more true series. Chosen by judgement.
_LARGEST_LIKELY_FACTOR = 3.0
_LARGEST_RATING_FACTOR = 10.0  # wind and cold seldom double a rating
_SAY_UNIT = 'End its name in _mw, _kw or _factor, or set unit = "mw", "kw" or "factor" under [load]'


def read_profile(
    source: Any,
    net: Any,
    load: LoadSettings | None = None,
    reading: ReadingSettings | None = None,
    area_column: str | None = None,
    may_be_short: bool = False,
) -> tuple[Profiles, list[Note]]:
    """Return the hourly series, and warnings, of a path or a DataFrame, several of those, or an array of factors.

    If it `may_be_short`, as for a period, any whole number of hours will do.
    """
    load, reading, areas = load or LoadSettings(), reading or ReadingSettings(), bus_areas(net, area_column)
    names, files, problems = Names(net, areas), [], list[Problem]()
    parts, warnings = _as_tables(source), list[Note]()
    for number, part in enumerate(parts, 1):
        try:
            label = "the profile" if len(parts) == 1 else f"profile {number}"
            files.append(_read_file(part, label, net, names, load, reading, warnings, may_be_short))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(problems)
    whole, of_joining = joined(files)
    years = _weighted(whole.years, load.year_weights)
    profiles, of_spreading = spread_over_elements(net, areas, years, whole.series)
    return DatedProfiles(**vars(profiles), starts=whole.starts), warnings + of_joining + of_spreading


def _as_tables(source: Any) -> Sequence[Any]:
    """Return a profile's source as a list of paths or DataFrames. A list of factors becomes one table."""
    tables = str | os.PathLike | pd.DataFrame
    if isinstance(source, tables):
        return [source]
    if isinstance(source, list | tuple) and source and all(isinstance(part, tables) for part in source):
        return source
    if np.ndim(source) != 1:
        raise InputError(
            Problem("the profile is not a table or a list of factors", "Give a path or a DataFrame")
        )
    return [pd.Series(source).to_frame("factor")]


def _weighted(years: tuple[WeatherYear, ...], weights: dict[str, float]) -> tuple[WeatherYear, ...]:
    """Return the weather years with the weights of `year_weights`, which must name all of them or none."""
    names = [year.name for year in years]
    problems = [
        Problem(f"[load] year_weights has the year {name!r}, and the profile does not", suggest(name, names))
        for name in weights
        if name not in names
    ]
    if weights and (lacking := [name for name in names if name not in weights]):
        problems.append(Problem(f"[load] year_weights lacks {some_of(lacking)}", "Give every year a weight"))
    if problems:
        raise InputError(problems)
    return tuple(replace(year, weight=weights.get(year.name, 1.0)) for year in years)


def _read_file(
    source: Any,
    label: str,
    net: Any,
    names: Names,
    load: LoadSettings,
    reading: ReadingSettings,
    warnings: list[Note],
    may_be_short: bool,
) -> ProfileFile:
    """Return one table's series, and add its warnings to `warnings`."""
    table = read_table(
        source,
        [_FACTOR],
        reading,
        label=label,
        partial=True,
        also_known=lambda name: is_time_column(name) or bool(names.match(name)[0]),
    )
    timed = [name for name in table.others if is_time_column(name) and not names.match(name)[0]]
    series = series_of(table, names, [name for name in table.others if name not in timed])
    table.adopt([Column(one.column) for one in series])
    series = [replace(one, unit=one.unit or load.unit) for one in series] + _common_factor(
        table, series, load
    )
    is_empty = np.ones(len(table), bool)
    for one in series:
        is_empty &= np.isnan(np.array(table[one.column], dtype=float))
    try:
        clock = table_clock(table, timed, reading.time_zone, load, is_empty, may_be_short)
    except InputError as error:
        _check_values(table, series, net, load.fill_missing_hours, is_empty)
        table.problems += error.problems
        raise table.error() from None
    _check_values(table, series, net, load.fill_missing_hours, ~np.isin(np.arange(len(table)), clock.order))
    warnings += table.warnings + clock.warnings + _check_gaps(table, series, clock, load.fill_missing_hours)
    if table.problems:
        raise table.error()
    if unstated := [one.column for one in series if not one.unit and one.column != "factor"]:
        text = (
            f"{table.file}: the columns {some_of(unstated)} give no unit, and are read as factors on each "
            'element\'s p_mw. Set unit = "factor" or unit = "mw" under [load] to say which is meant.'
        )
        warnings.append(Note(Code.PROFILE_UNIT, text))
    hourly = {
        one.place: Hourly(
            clock.hourly(table[one.column], fills=True) * _MW_PER_UNIT.get(one.unit or "", 1),
            one.unit in _MW_PER_UNIT,
        )
        for one in series
    }
    warnings += spike_warnings(table.file, hourly, net, lambda hour: clock.name_of(hour, table.rows))
    return ProfileFile(table.file, clock.years, clock.starts, hourly)


def _common_factor(table: Table, others: list[Series], load: LoadSettings) -> list[Series]:
    """Return the series of the column `factor`, if any. It is a problem if its name or unit says that it is power."""
    if "factor" not in table:
        return []
    is_for_it = table.is_mapped("factor") or all(one.unit for one in others)
    if unit_in(table.header_of("factor")) in _MW_PER_UNIT or (load.unit in _MW_PER_UNIT and is_for_it):
        found = "it is given as a factor, but its name or `unit` under [load] says that it holds power"
        remedy = "For the whole system's load, name it or map it to load_mw or load_kw"
        table.problems.append(Problem(found, remedy, table.file, table.header_row, table.header_of("factor")))
    return [Series("factor", SYSTEM, "factor" if load.unit == "factor" else None)]


def _check_values(table: Table, series: list[Series], net: Any, fills: int, is_excused: Bools) -> None:
    """Add what is wrong with the values to the table's problems.

    Cells may be empty in the rows that `is_excused` marks, and anywhere if `fills`, the hours to fill in, is above 0.
    """
    peaks: dict[str, float] = {}
    for one in series:
        values: Floats = np.array(table[one.column], dtype=float)
        empty = [
            at
            for at in np.flatnonzero(np.isnan(values) & ~is_excused).tolist()
            if at not in table.bad_positions
        ]
        if np.isnan(values).all() and not empty and not table.bad_positions:
            empty = list(range(len(values)))
        if not fills or np.isnan(values).all():
            table.problems += [
                table.problem(at, one.column, "the value is missing", f"Fill it in, or {FILL_REMEDY}")
                for at in empty[:MAX_PROBLEMS_SHOWN]
            ]
        if one.place[0] == RATING and len(
            wrong := np.flatnonzero((values <= 0) | (values > _LARGEST_RATING_FACTOR))
        ):
            found = f"{values[wrong[0]]:g} is not a factor on a rating"
            remedy = f"Give one above 0 and up to {_LARGEST_RATING_FACTOR:g}, such as 0.85; not amperes or MW"
            table.problems.append(table.problem(int(wrong[0]), one.column, found, remedy))
            continue
        if one.place[0] == OUTAGE_RATE and len(wrong := np.flatnonzero((values < 0) | (values >= 1))):
            found, remedy = (
                f"{values[wrong[0]]:g} is not a forced outage rate",
                "Give 0 to below 1, as 0.05 or 5%",
            )
            table.problems.append(table.problem(int(wrong[0]), one.column, found, remedy))
            continue
        values = np.nan_to_num(values)
        peaks[one.column] = peak = values.max(initial=0)
        if values.min(initial=0) < -max(2 * peak, 1e-9) and one.place[0] != "load":
            remedy = "Give load and generation as positive numbers, and leave a missing value empty"
            table.problems.append(
                table.problem(int(values.argmin()), one.column, f"{values.min():g} is negative", remedy)
            )
        if one.unit is None and peak > _LARGEST_LIKELY_FACTOR:
            remedy = 'Write 0.85 or 85%, not 85; if it is meant, set unit = "factor" under [load]'
            found = f"{peak:g} is too large for a factor on p_mw"
            remedy = remedy if one.column == "factor" else _SAY_UNIT
            table.problems.append(table.problem(int(values.argmax()), one.column, found, remedy))
    unstated = [one for one in series if one.unit is None and one.place[0] not in ("system", "area")]
    powers_mw = [own_mw(net, one.place) for one in unstated]
    if unstated and sum(peaks[one.column] for one in unstated) < min(2 * sum(powers_mw), 0.5 * len(unstated)):
        found = f"the columns {some_of(one.column for one in unstated)} could be factors or MW"
        table.problems.append(Problem(found, _SAY_UNIT.replace("its name", "their names"), table.file))


def _check_gaps(table: Table, series: list[Series], clock: Clock, most_h: int) -> list[Note]:
    """Add a problem for each series with too many missing hours, and return a warning on the gaps."""
    if table.problems or not most_h:
        return []
    missing_h = {
        one.column: np.isnan(clock.by_step(table[one.column])).sum() / clock.rows_per_hour for one in series
    }
    for column, hours in missing_h.items():
        if hours > most_h:
            found = f"{hours:g} hours are missing, and fill_missing_hours allows {most_h}"
            table.problems.append(Problem(found, "Fill them in", table.file, column=table.header_of(column)))
    filled = some_of(f"{hours:g} h of {column}" for column, hours in missing_h.items() if hours)
    text = f"{table.file}: missing values are filled in along a straight line ({filled}). A peak there is not seen."
    return [Note(Code.PROFILE_CHANGED, text)] if filled else []
