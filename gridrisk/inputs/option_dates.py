"""When an option is built, and what that means for the dates of its assets and of those that it follows."""

import math
from collections.abc import Iterable
from dataclasses import replace
from datetime import date
from numbers import Integral

from gridrisk.core.errors import InputError, Problem
from gridrisk.equipment.base import years_between
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.places import stands_for_element
from gridrisk.fleet.service_life import RETIRED, absence, service_span_years
from gridrisk.inputs.gather import Inputs


def years_until_built(year: int | None, inputs: Inputs) -> int:
    """Return the year of the horizon, from 0, in which an option built in this calendar year first counts."""
    assert inputs.study.as_of is not None
    first = inputs.study.as_of.year
    if year is not None and not (isinstance(year, Integral) and year >= first):
        raise InputError(Problem(f"year = {year!r} is not allowed", f"Give a calendar year, from {first} on"))
    start = date(min(int(year or first), date.max.year), 1, 1)
    return first_year_from(years_between(inputs.study.as_of, start))


def first_year_from(years_ahead: float) -> int:
    """Return the first year of a horizon, from 0, whose middle is not before this time."""
    return max(math.ceil(years_ahead - 0.5), 0)


def as_installed(
    assets: Iterable[Asset], inputs: Inputs, wait_years: int, year: int | None
) -> tuple[Asset, ...]:
    """Return an option's assets. New units age from when it is built, and a link keeps its price of lost transfer."""
    as_of, old, found = inputs.study.as_of, {asset.id: asset.equipment for asset in inputs.assets}, []
    assert as_of is not None
    for asset in assets:
        device, before = asset.equipment, old.get(asset.id)
        if before and before.lost_transfer_per_mwh is not None and device.lost_transfer_per_mwh is None:
            device = device.model_copy(update={"lost_transfer_per_mwh": before.lost_transfer_per_mwh})
        begins = device.commissioned
        if begins and begins > as_of and not (before and before.commissioned == begins):
            # It comes with the option, and so also if that stood today.
            if begins.year <= (year or as_of.year):
                device = device.model_copy(update={"commissioned": (begins := as_of)})
            elif before and begins > (before.commissioned or as_of):
                text = f"{asset.id!r} would be missing from when the option is built until it is commissioned"
                raise InputError(Problem(text, f"Give the option year = {begins.year}"))
        if begins is None:
            is_new = before is None or vars(device).get("cycles") == 0
        else:
            is_new = begins <= as_of and (asset.is_renewed or begins.year == as_of.year)
        found.append(replace(asset, equipment=device, built_after_years=float(wait_years * is_new)))
    return tuple(found)


def serving_in(inputs: Inputs, year: int | None) -> list[Asset]:
    """Return the assets in service as this year begins, or today; and where none is, those nearest in time."""
    as_of = inputs.study.as_of
    assert as_of is not None
    years = max(years_between(as_of, date(min(year or as_of.year, date.max.year), 1, 1)), 0.0)
    spans = (service_span_years(asset.equipment, as_of) for asset in inputs.assets)
    gaps = [(not start <= years < end, max(start - years, years - end, 0)) for start, end in spans]
    seats = [(asset.element, asset.index, asset.side, asset.equipment.is_breaker) for asset in inputs.assets]
    least = dict(sorted(zip(seats, gaps, strict=True), key=lambda pair: pair[1], reverse=True))
    return [asset for asset, seat, gap in zip(inputs.assets, seats, gaps, strict=True) if gap == least[seat]]


def succeeded_by(assets: Iterable[Asset], inputs: Inputs, wait_years: int) -> set[str]:
    """Return the ids of the assets whose elements these take over, and which are retired once the option stands."""
    as_of, places = (
        inputs.study.as_of,
        {(a.element, a.index) for a in assets if stands_for_element(type(a.equipment))},
    )
    assert as_of is not None
    return {
        old.id
        for old in inputs.assets
        if (old.element, old.index) in places
        and stands_for_element(type(old.equipment))
        and absence(old.equipment, as_of, wait_years + 0.5) is RETIRED
    }
