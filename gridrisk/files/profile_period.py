"""The part of a profile that a period covers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from numbers import Real
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.errors import InputError, Problem, some_of
from gridrisk.core.profiles import YEAR_HOURS, Profiles, WeatherYear, stand_in_day, stand_in_january
from gridrisk.files.profile_join import hours_between

_GIVE_START = 'Give a whole hour of the profile, from 0, or a timestamp such as "2026-03-02 06:00"'


@dataclass(frozen=True)
class DatedProfiles(Profiles):
    """Profiles that were read from tables. `starts` has each year's first instant, if its rows are dated."""

    starts: tuple[datetime | None, ...] = field(default=(), compare=False)


class Stretch(NamedTuple):
    """The profiles of a period, the instant at which it starts if that is known, and where it lies, in words.

    `years` are the weather years as cut for it; with no profiles, one year of constant load.
    """

    profiles: Profiles | None
    start: datetime | None
    where: str
    years: tuple[WeatherYear, ...]


def is_forecast(profiles: Profiles) -> bool:
    """Return whether the profiles are not whole years."""
    return any(year.hours not in YEAR_HOURS for year in _years_of(profiles))


def stretch_of(profiles: Profiles | None, start: Any, hours: int) -> Stretch:
    """Return the part of the profiles that lasts `hours` from `start`, which is an hour's number or a timestamp.

    A profile of whole years wraps round; a forecast must cover the period. The result is padded to whole days, which a
    grid's calendar counts in, by repeating its first hours.
    """
    start = _checked(0 if start is None else start)
    instant = start if isinstance(start, datetime) else None
    given = instant and instant.replace(tzinfo=None)
    if profiles is None:
        begins = given or stand_in_january(8760) + timedelta(hours=cast(int, start))
        return Stretch(None, instant, "", (WeatherYear("1", 1, begins=begins),))
    years = _years_of(profiles)
    starts = getattr(profiles, "starts", ()) or (None,) * len(years)
    offsets = _by_hour(start, years) if isinstance(start, int) else _by_instant(start, profiles, starts)
    first_rows, rows, parts = np.cumsum([0, *(year.hours for year in years)]), [], []
    for number, offset in offsets.items():
        year, own, first = years[number], offset + np.arange(hours), starts[number]
        following = starts[number + 1] if len(offsets) == 1 and number + 1 < len(years) else None
        goes_on = first and following and hours_between(first, following) == year.hours
        if own[-1] >= year.hours and year.hours not in YEAR_HOURS:
            found = f"the profile has {year.hours} hours, and the period needs hours {offset} to {own[-1]}"
            raise InputError(Problem(found, "Lengthen the profile, or shorten the period"))
        own = (first_rows[number] + (own if goes_on else own % year.hours)) % profiles.hours
        rows.append(np.resize(own, -(-hours // 24) * 24))
        first_day, begins = (year.first_day + offset // 24) % 365, given or _instant_in(year, first, offset)
        parts.append(replace(year, hours=len(rows[-1]), first_day=first_day, begins=begins))
    number, offset = next(iter(offsets.items()))
    if instant is None and (len(offsets) == 1 or len(set(starts)) == 1) and (first := starts[number]):
        instant = (pd.Timestamp(first) + timedelta(hours=offset)).to_pydatetime()
    names = some_of(years[number].name for number in offsets)
    where = f"hour {offset} of the profile" + f"'s year{'s' * (len(offsets) > 1)} {names}" * (len(years) > 1)
    return Stretch(_rows_of(profiles, np.concatenate(rows), tuple(parts)), instant, where, tuple(parts))


def _instant_in(year: WeatherYear, first: datetime | None, offset_h: int) -> datetime:
    """Return the instant of an hour of this weather year: by a forecast's `first` instant, or in a stand-in year."""
    if first and year.hours not in YEAR_HOURS:
        return first.replace(tzinfo=None) + timedelta(hours=offset_h)
    return year.instant_at(offset_h)


def _years_of(profiles: Profiles) -> tuple[WeatherYear, ...]:
    """Return the profiles' weather years; one that covers all hours if they have none."""
    return profiles.years or (WeatherYear("1", profiles.hours),)


def _checked(start: Any) -> int | datetime:
    """Return a period's start as an hour's number or an instant, and refuse anything else."""
    if (
        isinstance(start, Real)
        and not isinstance(start, bool)
        and float(start).is_integer()
        and not start < 0
    ):
        return int(float(start))
    if isinstance(start, str) and start.strip().isdecimal():
        return int(start)
    try:
        instant = pd.Timestamp(start) if isinstance(start, str | date | np.datetime64) else pd.NaT
    except ValueError:
        instant = pd.NaT
    if not isinstance(instant, pd.Timestamp) or instant.year < 1000:
        raise InputError(Problem(f"start = {start!r} is not understood", _GIVE_START))
    return instant.to_pydatetime()


def _by_hour(start: int, years: tuple[WeatherYear, ...]) -> dict[int, int]:
    """Return the hour at which the period starts, by the position of each weather year that is used.

    All years are used, unless `start` lies beyond the shortest. It then counts on through the years, and picks one.
    """
    if start < min(year.hours for year in years):
        return dict.fromkeys(range(len(years)), start)
    is_whole = all(year.hours in YEAR_HOURS for year in years)
    ends = np.cumsum([year.hours for year in years] if is_whole else [min(year.hours for year in years)])
    if start >= ends[-1]:
        raise InputError(Problem(f"the profile has no hour {start}", f"Give one from 0 to {ends[-1] - 1}"))
    number = int(np.searchsorted(ends, start, side="right"))
    return {number: int(start - ends[number] + years[number].hours)}


def _by_instant(start: datetime, profiles: Profiles, starts: tuple[datetime | None, ...]) -> dict[int, int]:
    """Return the hour at which the period starts, by the position of each weather year that contains `start`.

    If none does, all years are used, each from the same day and time of the year.
    """
    years, offsets = _years_of(profiles), dict[int, float]()
    for number, first in enumerate(starts):
        local = start.replace(tzinfo=first.tzinfo) if first and not start.tzinfo else start
        if first and 0 <= (offset := hours_between(first, local)) < years[number].hours:
            offsets[number] = offset
    if not offsets and is_forecast(profiles):
        has = (
            f"begins at {starts[0]:%Y-%m-%d %H:%M}, for {years[0].hours} hours"
            if starts[0]
            else "has no dates"
        )
        found = f"the start {start:%Y-%m-%d %H:%M} is not in the profile, which {has}"
        raise InputError(Problem(found, "Give a start within it, or its hour from 0"))
    for number, year in enumerate(years) if not offsets else ():
        day = stand_in_day(start, year.hours) - year.first_day
        hour = start.hour + start.minute / 60 - getattr(starts[number], "hour", 0)
        offsets[number] = (24 * day + hour) % max(year.hours, 8760) % year.hours
    if any(offset % 1 for offset in offsets.values()):
        raise InputError(Problem(f"the start {start:%H:%M} lies within an hour of the profile", _GIVE_START))
    return {number: int(offset) for number, offset in offsets.items()}


def _rows_of(profiles: Profiles, rows: Ints, years: tuple[WeatherYear, ...]) -> Profiles:
    """Return the profiles with only these rows of every series, as these weather years."""

    def cut(series: Mapping[Any, Floats]) -> dict[Any, Floats]:
        return {key: np.asarray(values, float)[rows] for key, values in series.items()}

    factor = None if profiles.factor is None else np.asarray(profiles.factor, float)[rows]
    own = (cut(each) for each in (profiles.rates, profiles.ratings, profiles.outage_rates))
    return Profiles(len(rows), factor, cut(profiles.factors), cut(profiles.powers_mw), years, *own)
