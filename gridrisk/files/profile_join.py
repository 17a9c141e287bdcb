"""Joining profile files by the instants that they name: side by side, or year after year."""

from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np

from gridrisk.core.errors import InputError, Problem, some_of
from gridrisk.core.notes import Code, Note
from gridrisk.core.profiles import WeatherYear
from gridrisk.files.profile_columns import LOADS, Place, label_of
from gridrisk.files.profile_spread import Hourly

_WIDEST_OFFSET_H = 26  # between any two time zones
_HOUR = timedelta(hours=1)


@dataclass(frozen=True)
class ProfileFile:
    """The series of one file, or of several in a row. `starts` has each year's first instant, if rows are dated."""

    name: str
    years: tuple[WeatherYear, ...]
    starts: tuple[datetime | None, ...]
    series: dict[Place, Hourly]

    @property
    def is_named(self) -> bool:
        """Whether its years have names of their own. The others are numbered from 1, and fit any."""
        return self.years[0].name != "1"


def joined(files: list[ProfileFile]) -> tuple[ProfileFile, list[Note]]:
    """Return one `ProfileFile` with all files' series, and warnings.

    Its time axis is that of a file with named years if there is one, and preferably of one with load.
    """
    holders: dict[Place, list[int]] = defaultdict(list)
    for number, file in enumerate(files):
        for place in file.series:
            holders[place].append(number)
    places: dict[tuple[int, ...], list[Place]] = defaultdict(list)
    for place, numbers in holders.items():
        places[tuple(numbers)].append(place)
    parts = [_in_a_row([files[number] for number in numbers], own) for numbers, own in places.items()]
    leader = max(parts, key=lambda part: (part.is_named, any(place[0] in LOADS for place in part.series)))
    series, warnings = dict[Place, Hourly](), list[Note]()
    for part in parts:
        series |= _shifted(part, _lags_h(part, leader, warnings))
    return replace(leader, series=series), warnings


def _in_a_row(files: list[ProfileFile], places: list[Place]) -> ProfileFile:
    """Return the series for `places`, joined end to end from files that hold different years. Refuse overlaps."""
    files = sorted(files, key=lambda file: file.years[0].name)
    for earlier, later in pairwise(files):
        names = {year.name for year in earlier.years} & {year.name for year in later.years}
        end, start = earlier.starts[-1], later.starts[0]
        overlaps = end and start and hours_between(end, start) < earlier.years[-1].hours - _WIDEST_OFFSET_H
        if names or overlaps or not (earlier.is_named and later.is_named):
            found = f"{label_of(places[0])} already has a series in {earlier.name}"
            remedy = "Remove one; or, if they are different years, give each its timestamps or a column year"
            raise InputError(Problem(found, remedy, later.name))
        if mixed := [place for place in places if earlier.series[place].is_mw != later.series[place].is_mw]:
            found = f"{label_of(mixed[0])} is a factor in one of this and {earlier.name}, and a power in the other"
            raise InputError(Problem(found, "Give every year in the same way", later.name))
    return ProfileFile(
        some_of(dict.fromkeys(file.name for file in files), most=3),
        tuple(year for file in files for year in file.years),
        tuple(start for file in files for start in file.starts),
        {
            place: Hourly(
                np.concatenate([f.series[place].values for f in files]), files[0].series[place].is_mw
            )
            for place in places
        },
    )


def hours_between(first: datetime, second: datetime) -> float:
    """Return the hours between two instants; by their clocks, if either has no zone."""
    if first.tzinfo and second.tzinfo:
        return (second.timestamp() - first.timestamp()) / 3600
    return (second.replace(tzinfo=None) - first.replace(tzinfo=None)) / _HOUR


def _lags_h(part: ProfileFile, leader: ProfileFile, warnings: list[Note]) -> list[int]:
    """Return the whole hours by which each year of `part` starts after that of `leader`, and add to `warnings`."""
    spans = [some_of(f"{year.name} ({year.hours} h)" for year in own.years) for own in (part, leader)]
    label = label_of(next(iter(part.series)))
    found = f"the years of {label} are {spans[0]}, and those of {leader.name} are {spans[1]}"
    unequal = InputError(Problem(found, "Give every series the same hours", part.name))
    if [year.hours for year in part.years] != [year.hours for year in leader.years]:
        raise unequal
    pairs = [(first, own) for first, own in zip(leader.starts, part.starts, strict=True) if first and own]
    if len(pairs) == len(part.years):
        lags = [hours_between(*pair) for pair in pairs]
        differs = max(map(abs, lags)) > _WIDEST_OFFSET_H
    else:
        lags, pairs = [0.0] * len(part.years), []
        differs = part.is_named and [year.name for year in part.years] != [year.name for year in leader.years]
    if differs and len(part.years) > 1:
        raise unequal
    if differs and pairs:
        first, own = pairs[0]
        same_day = own.replace(day=28) if (own.month, own.day) == (2, 29) else own
        lags = [
            min((hours_between(first, same_day.replace(year=first.year + n)) for n in (-1, 0, 1)), key=abs)
        ]
        if abs(lags[0]) > _WIDEST_OFFSET_H:
            raise InputError(Problem(f"it starts on another day than {leader.name}", "Align them", part.name))
    texts = []
    if differs:
        texts.append(
            f"its year {part.years[0].name} is joined to the year {leader.years[0].name} of {leader.name}, hour by "
            "hour. Any link between the two, as between cold and calm, is lost."
        )
    if not pairs and part.years[0].first_day != leader.years[0].first_day:
        texts.append(
            f"it is joined to {leader.name} row by row, though one of the two has no dates and the other does not "
            "start on 1 January. If they start on different days, their seasons do not match: give both timestamps."
        )
    if any(bool(first.tzinfo) != bool(own.tzinfo) for first, own in pairs):
        texts.append(
            f"it is taken to keep the clock of {leader.name}, since only one of the two gives its offset from UTC. If "
            "they differ, set time_zone under [reading]."
        )
    if lag := max(lags, key=abs):
        texts.append(
            f"it starts {abs(lag):g} h {'after' if lag > 0 else 'before'} {leader.name}, and is joined by instant, "
            "to the nearest hour. The hours that it lacks at one end are taken from its other end."
        )
    warnings += [Note(Code.PROFILE_CLOCK, f"{part.name}: {text}") for text in texts]
    return [round(lag) for lag in lags]


def _shifted(part: ProfileFile, lags_h: list[int]) -> dict[Place, Hourly]:
    """Return the series, delayed by each year's lag. Consecutive years rotate as one; any other within itself."""
    if not any(lags_h):
        return part.series
    lengths = [year.hours for year in part.years]
    follow = zip(pairwise(part.starts), lengths, strict=False)
    if len(set(lags_h)) == 1 and all(a and b and hours_between(a, b) == hours for (a, b), hours in follow):
        lengths = [sum(lengths)]
    spans = np.split(np.arange(sum(lengths)), np.cumsum(lengths)[:-1])
    order = np.concatenate([np.roll(span, lag) for span, lag in zip(spans, lags_h, strict=False)])
    return {place: Hourly(hourly.values[order], hourly.is_mw) for place, hourly in part.series.items()}
