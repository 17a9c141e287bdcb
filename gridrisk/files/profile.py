"""A profile table to hourly series. A column's name, or a setting, says whether it holds factors or power."""

import os
import re
from collections import defaultdict
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.errors import InputError, Problem, some_of, suggest
from gridrisk.core.notes import Code, Note
from gridrisk.core.profiles import Profiles
from gridrisk.files.profile_clock import Clock, is_time_column, table_clock
from gridrisk.files.table import Column, Table, in_row_order, read_table
from gridrisk.files.table_header import key_of, text_of
from gridrisk.settings.load import LoadSettings
from gridrisk.settings.reading import ReadingSettings

PROFILED = ("load", "sgen", "gen")
_ODD_SCALE = 30
_FACTOR = Column("factor", aliases=("load_factor", "factor_pu"))
_UNIT = re.compile(r"(.+?)(?:[ _]p)?[ _(\[]+(mw|kw|pu|factor)[)\]]?", re.IGNORECASE)
_MW_PER_UNIT = {"mw": 1.0, "kw": 0.001}
_LARGEST_LIKELY_FACTOR = 3.0
_MOST_PROBLEMS_SHOWN = 20
_SAY_UNIT = 'End its name in _mw, _kw or _factor, or set unit = "mw", "kw" or "factor" under [load]'


@dataclass(frozen=True)
class _Series:
    column: str
    place: tuple[str, int]
    unit: str | None


def read_profile(
    source: Any, net: Any, load: LoadSettings | None = None, reading: ReadingSettings | None = None
) -> tuple[Profiles, list[Note]]:
    """`source` is a path or a DataFrame, or a Series or array of factors. Returns warnings too."""
    load, reading = load or LoadSettings(), reading or ReadingSettings()
    names = _Names(net)
    table = read_table(
        _as_table(source),
        [_FACTOR],
        reading,
        label="the profile",
        partial=True,
        also_known=lambda name: is_time_column(name) or bool(names.match(name)[0]),
    )
    timed = [name for name in table.others if is_time_column(name) and not names.match(name)[0]]
    series = _element_columns(table, names, [name for name in table.others if name not in timed])
    table.adopt([Column(one.column, required=True) for one in series])
    _check_values(table, series, load, net)
    try:
        clock = table_clock(table, timed, reading.time_zone, load.step_minutes)
    except InputError as error:
        raise InputError(in_row_order([*table.problems, *error.problems])) from None
    if table.problems:
        raise InputError(in_row_order(table.problems))
    profiles = _profiles(table, series, clock, load)
    warnings = table.warnings + clock.warnings + constant_loads(net, profiles) + _out_of_scale(net, profiles)
    if unstated := [one.column for one in series if not (one.unit or load.unit)]:
        warnings.append(
            Note(
                Code.PROFILE_UNIT,
                f"{table.file}: the columns {some_of(unstated)} give no unit, and are read as factors on each "
                'element\'s p_mw. Set unit = "factor" or unit = "mw" under [load] to say which is meant.',
            )
        )
    return profiles, warnings


def _out_of_scale(net: Any, profiles: Profiles) -> list[Note]:
    """A slip of unit makes a series hundreds of times too large or too small."""
    peaks = {f"{table}:{index}": np.max(factors) for (table, index), factors in profiles.factors.items()}
    for (table, index), powers_mw in profiles.powers_mw.items():
        if "p_mw" in net[table] and (own_mw := abs(net[table].at[index, "p_mw"])) > 0:
            peaks[f"{table}:{index}"] = np.max(np.abs(powers_mw)) / own_mw
    if profiles.factor is not None:
        peaks["`factor`"] = np.max(profiles.factor)
    odd = [
        f"{name} ({peak:.2g} times)"
        for name, peak in peaks.items()
        if peak > _ODD_SCALE or 0 < peak < 1 / _ODD_SCALE
    ]
    return (
        [
            Note(
                Code.PROFILE_UNIT,
                f"The profile's peak is far from the net's own p_mw for {some_of(odd)}. Check its unit.",
            )
        ]
        if odd
        else []
    )


def constant_loads(net: Any, profiles: Profiles) -> list[Note]:
    if profiles.factor is not None:
        return []
    shaped = {*profiles.factors, *profiles.powers_mw}
    rest = [
        index for index in net.load.index[net.load.in_service.astype(bool)] if ("load", index) not in shaped
    ]
    return (
        [
            Note(
                Code.PROFILE_MISSING,
                f"These loads have no profile, and keep their p_mw all year: {some_of(f'load:{i}' for i in rest)}.",
            )
        ]
        if rest
        else []
    )


def _as_table(source: Any) -> Any:
    if isinstance(source, str | os.PathLike | pd.DataFrame):
        return source
    if np.ndim(source) != 1:
        raise InputError(
            Problem("the profile is not a table or a list of factors", "Give a path or a DataFrame")
        )
    return pd.Series(source).to_frame("factor")


class _Names:
    """The ways in which a column can name an element."""

    def __init__(self, net: Any) -> None:
        self._places: dict[str, list[tuple[str, int]]] = defaultdict(list)
        self.shown: list[str] = []
        for table in PROFILED if net is not None else ():
            for index, name in net[table].name.items():
                labels = [f"{table}{mark}{index}" for mark in (":", "_")] + [str(index)] * (table == "load")
                if not pd.isna(name) and text_of(name):
                    labels += [text_of(name), f"{table}:{text_of(name)}"]
                    self.shown.append(text_of(name))
                for label in {_tidy(label) for label in labels}:
                    self._places[label].append((table, int(index)))
                self.shown.append(f"{table}:{index}")
                self._places[f"{table}:{index}"] = [(table, int(index))]  # this form always means the index

    def match(self, column: str) -> tuple[list[tuple[str, int]], str | None]:
        """The elements that fit, and the unit that the name gives."""
        if _tidy(column) not in self._places and (found := _UNIT.fullmatch(column)):
            return self._places.get(_tidy(found[1]), []), found[2].lower().replace("pu", "factor")
        return self._places.get(_tidy(column), []), None


def _tidy(label: str) -> str:
    return re.sub(" ?: ?", ":", " ".join(label.casefold().split()))


def _element_columns(table: Table, names: _Names, columns: list[str]) -> list[_Series]:
    series: dict[tuple[str, int], _Series] = {}
    for column in columns:
        places, unit = names.match(column)
        if len(places) == 1 and places[0] not in series:
            series[places[0]] = _Series(column, places[0], unit)
            continue
        labels = some_of(f"{element}:{index}" for element, index in places)
        if len(places) > 1:
            found, remedy = f"the name is ambiguous: it fits {labels}", "Name the column as one of those"
        elif places:
            found, remedy = f"{labels} already has the column {series[places[0]].column!r}", "Remove one"
        elif len(table.problems) > _MOST_PROBLEMS_SHOWN:
            found, remedy = "no load, sgen or gen has this name", "Rename or remove it"
        elif "factor" in table and not _may_mean_element(column, names):
            table.warnings.append(
                Note(
                    Code.COLUMN_UNUSED,
                    f"{table.file}: the column {column!r} names no element, and is not used.",
                )
            )
            continue
        else:
            found, remedy = "no load, sgen or gen has this name", suggest(column, ["factor", *names.shown])
        table.problems.append(Problem(found, remedy, table.file, table.header_row, column))
    if not series and "factor" not in table:
        remedy = "Add a header row, with a column `factor` or a column for each load"
        table.problems.append(Problem("the profile has no column of load", remedy, table.file))
    return list(series.values())


def _may_mean_element(column: str, names: _Names) -> bool:
    return bool(
        re.fullmatch(r"(load|s?gen)?\d+\w*", key_of(column)) or get_close_matches(column, names.shown, 1, 0.7)
    )


def _check_values(table: Table, series: list[_Series], load: LoadSettings, net: Any) -> None:
    units = {one.column: one.unit or load.unit for one in series}
    if "factor" in table:
        units["factor"] = "factor" if load.unit == "factor" else None
        empty = [
            at for at, cell in enumerate(table["factor"]) if cell is None and at not in table.bad_positions
        ]
        table.problems += [table.problem(at, "factor", "the value is missing", "Fill it in") for at in empty]
    peaks = {}
    for column, unit in units.items():
        values = np.nan_to_num(np.array(table[column], dtype=float))
        peaks[column] = values.max(initial=0)
        table.problems += [
            table.problem(
                at, column, f"{values[at]:g} is negative", "Give zero or more; put generation on an sgen"
            )
            for at in np.flatnonzero(values < 0)[:_MOST_PROBLEMS_SHOWN]
        ]
        if unit is None and peaks[column] > _LARGEST_LIKELY_FACTOR:
            remedy = 'Write 0.85 or 85%, not 85; if it is meant, set unit = "factor" under [load]'
            found = f"{peaks[column]:g} is too large for a factor on p_mw"
            table.problems.append(
                table.problem(
                    int(values.argmax()), column, found, remedy if column == "factor" else _SAY_UNIT
                )
            )
    unstated = [one for one in series if units[one.column] is None]
    powers_mw = [net[one.place[0]].p_mw.at[one.place[1]] for one in unstated]
    if unstated and sum(peaks[one.column] for one in unstated) < min(2 * sum(powers_mw), 0.5 * len(unstated)):
        found = f"the columns {some_of(one.column for one in unstated)} could be factors or MW"
        table.problems.append(Problem(found, _SAY_UNIT.replace("its name", "their names"), table.file))


def _profiles(table: Table, series: list[_Series], clock: Clock, load: LoadSettings) -> Profiles:
    factors, powers_mw = {}, {}
    for one in series:
        unit, values = one.unit or load.unit or "factor", clock.hourly(table[one.column])
        if unit == "factor":
            factors[one.place] = values
        else:
            powers_mw[one.place] = values * _MW_PER_UNIT[unit]
    return Profiles(
        clock.hours, clock.hourly(table["factor"]) if "factor" in table else None, factors, powers_mw
    )
