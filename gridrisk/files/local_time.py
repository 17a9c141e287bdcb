"""Local times, and the hours that they skip and repeat when the clocks change."""

from datetime import UTC, datetime, timedelta, timezone
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from gridrisk.core.arrays import Bools, Ints

CLOCK_CHANGE_MONTHS = (3, 4, 9, 10, 11)


def after_midnight(day: datetime, elapsed: timedelta, zone: ZoneInfo) -> datetime:
    """Return the local time at which so much has elapsed since a day's midnight, clock changes included."""
    local = (day.replace(tzinfo=zone).astimezone(UTC) + elapsed).astimezone(zone)
    return local.replace(tzinfo=timezone(local.utcoffset() or timedelta()))


def is_skipped_hour(moments: list[datetime], is_empty: Bools, zone: str | None) -> Bools:
    """Return a mask of the rows that are empty, and lie in the hour that the clocks skip in spring.

    With no zone, that is told from the European and North American dates, and only if some timestamp comes twice.
    """
    skipped = np.zeros(len(moments), bool)
    has_repeats = is_empty.any() and len(set(moments)) < len(moments)
    for at in np.flatnonzero(is_empty):
        if (moment := moments[at]).tzinfo is None and zone:
            local = moment.replace(tzinfo=ZoneInfo(zone))
            skipped[at] = local.astimezone(UTC).astimezone(local.tzinfo).replace(tzinfo=None) != moment
        elif moment.tzinfo is None and has_repeats:
            is_last_sunday = (
                (moment.month, moment.weekday()) == (3, 6) and moment.day > 24 and 1 <= moment.hour <= 3
            )
            is_second_sunday = (moment.month, moment.weekday(), moment.hour) == (
                3,
                6,
                2,
            ) and 7 < moment.day < 15
            skipped[at] = is_last_sunday or is_second_sunday
    return skipped


def epoch_minutes(moments: list[datetime], zone: Any) -> Ints:
    """Return the moments as minutes since 1970 UTC. A local time that comes twice in autumn is an hour later then."""
    seen: set[datetime] = set()
    seconds = []
    for moment in moments:
        local = moment if moment.tzinfo else datetime.combine(moment.date(), moment.time(), zone)
        seconds.append((local.replace(fold=1) if moment in seen else local).timestamp())
        seen.add(moment)
    return np.round(np.array(seconds) / 60).astype(np.int64)


def undo_clock_changes(minutes: Ints, moments: list[datetime], step: int) -> bool:
    """Take daylight saving's jumps of an hour out of `minutes`, in place, and return whether there were any.

    Jumps count only if they alternate, cancel out, and fall on weekend nights of spring or autumn. `step` is in
    minutes.
    """
    jumps = np.diff(minutes) - step
    at = [
        position
        for position in np.flatnonzero(np.abs(jumps) == 60)
        if (after := moments[position + 1]).month in CLOCK_CHANGE_MONTHS
        and ((after.weekday() >= 4 and not 5 < after.hour < 23) or (after.weekday(), after.hour) == (0, 0))
    ]
    if not at or jumps[at].sum() or not np.diff(jumps[at]).all():
        return False
    minutes[1:] -= np.cumsum(np.bincount(at, jumps[at], len(jumps))).astype(np.int64)
    return True
