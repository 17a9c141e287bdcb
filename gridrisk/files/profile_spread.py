"""From the series of a profile to those of the net's elements, and what must be said about the fit."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridrisk.core.arrays import Floats
from gridrisk.core.errors import InputError, Problem, some_of
from gridrisk.core.notes import Code, Note
from gridrisk.core.profiles import Profiles, WeatherYear
from gridrisk.files.profile_columns import OUTAGE_RATE, RATE, RATING, SYSTEM, Place

# A peak that is this many times above or below the net's p_mw is queried. A lower value catches more slips of unit, and
# queries more true series. Chosen by judgement.
_ODD_SCALE = 30
_ROUNDING = 1.001  # a series may exceed max_p_mw by this factor without a warning
_POWER_COLUMNS = {
    "load": ["p_mw"],
    "asymmetric_load": ["p_a_mw", "p_b_mw", "p_c_mw"],
    "motor": ["pn_mech_mw"],
    **{table: ["ps_mw", "pz_mw"] for table in ("ward", "xward")},
}


class Hourly(NamedTuple):
    """A value for each hour, in MW or else as a factor."""

    values: Floats
    is_mw: bool


def own_mw(net: Any, place: Place) -> float:
    """Return the power in MW that the net gives an element; for an infeed, its limit."""
    return float(
        net[place[0]].get("max_p_mw" if place[0] == "ext_grid" else "p_mw", {}).get(place[1], np.nan)
    )


def spread_over_elements(
    net: Any, areas: pd.Series, years: tuple[WeatherYear, ...], series: dict[Place, Hourly]
) -> tuple[Profiles, list[Note]]:
    """Return the profiles by element, and warnings.

    An area's series, and then the system's, is shared among its loads that have no series yet, in proportion to p_mw.
    """
    rates, ratings, outage_rates = (
        {name: hourly.values for (table, name), hourly in series.items() if table == kind}
        for kind in (RATE, RATING, OUTAGE_RATE)
    )
    series = {
        place: hourly for place, hourly in series.items() if place[0] not in (RATE, RATING, OUTAGE_RATE)
    }
    own = {place: hourly for place, hourly in series.items() if place[0] not in ("area", "system")}
    warnings = _out_of_scale(net, own)
    if negative := [place for place, (values, _) in own.items() if place[0] != "load" and values.min() < 0]:
        own |= {place: Hourly(np.maximum(own[place].values, 0), own[place].is_mw) for place in negative}
        text = f"Negative values in the profiles of {_named(negative)} are taken as zero."
        warnings.append(Note(Code.PROFILE_CHANGED, text))
    if below_zero := [f"rate:{name}" for name, factors in rates.items() if factors.min() < 0]:
        text = f"Negative factors in {some_of(below_zero)} are taken as zero."
        warnings.append(Note(Code.PROFILE_CHANGED, text))
        rates = {name: np.maximum(factors, 0) for name, factors in rates.items()}
    common, demands = None, _demands(net, areas)
    for place in sorted(series.keys() - own.keys(), key=str):  # areas come before the system
        members = demands if place == SYSTEM else demands[demands.area == place[1]]
        rest = members[[member not in own for member in members.index]]
        factor = _factor_on(rest, members, own, place, series[place])
        warnings += _odd_peaks({"`factor`" if place == SYSTEM else _named([place]): factor.max()})
        if place == SYSTEM and factor.min() >= 0:
            common = factor
        else:
            own |= dict.fromkeys(rest.index, Hourly(factor, False))
    factors, powers_mw = (
        {place: values for place, (values, is_mw) in own.items() if is_mw == mw} for mw in (0, 1)
    )
    profiles = Profiles(
        sum(year.hours for year in years), common, factors, powers_mw, years, rates, ratings, outage_rates
    )
    return profiles, warnings + ([] if SYSTEM in series or not series else constant_loads(net, profiles))


def _demands(net: Any, areas: pd.Series) -> pd.DataFrame:
    """Return `p_mw` and `area` of each load, motor and ward that is in service and takes power, by table and index."""
    parts = {}
    for name, columns in _POWER_COLUMNS.items():
        if name not in net:
            continue
        table = net[name]
        shares = table.reindex(columns=["scaling", "loading_percent", "efficiency_percent"]).apply(
            pd.to_numeric
        )
        p_mw = table[columns].astype(float).sum(axis=1) * shares.scaling.fillna(1)
        p_mw *= shares.loading_percent.fillna(100) / shares.efficiency_percent.fillna(100)
        is_on = table.in_service.astype(bool) & table.bus.map(net.bus.in_service).astype(bool)
        parts[name] = pd.DataFrame({"p_mw": p_mw, "area": table.bus.map(areas)})[is_on & (p_mw > 0)]
    return pd.concat(parts)


def _factor_on(
    rest: pd.DataFrame, members: pd.DataFrame, own: dict[Place, Hourly], place: Place, total: Hourly
) -> Floats:
    """Return the hourly factor on p_mw of the loads in `rest`, so that all `members` add up to `total`.

    The other members have their series in `own`. A `total` that is a factor is returned as it is.
    """
    if not total.is_mw:
        return total.values
    if rest.empty:
        found = f"the profile gives the load of {_named([place])}, which has none without a series of its own"
        raise InputError(Problem(found, "Remove that column, or give its loads a p_mw to share it by"))
    given = [(own[member], p_mw) for member, p_mw in members.p_mw.items() if member in own]
    return (
        total.values - sum(values * (1 if is_mw else p_mw) for (values, is_mw), p_mw in given)
    ) / rest.p_mw.sum()


def _named(places: Any) -> str:
    """Return some places for a message, as "load:3" or "the system"."""
    return some_of("the system" if place == SYSTEM else f"{place[0]}:{place[1]}" for place in places)


def _out_of_scale(net: Any, own: dict[Place, Hourly]) -> list[Note]:
    """Return a warning for series whose peak is far from their element's own power."""
    sizes_mw = {place: abs(own_mw(net, place)) if is_mw else 1.0 for place, (_, is_mw) in own.items()}
    return _odd_peaks(
        {_named([at]): np.abs(own[at].values).max() / mw for at, mw in sizes_mw.items() if mw > 0}
    )


def _odd_peaks(peaks: dict[str, float]) -> list[Note]:
    """Return a warning for series whose peak, as a multiple of the net's p_mw, suggests a wrong unit."""
    odd = [
        f"{name} ({peak:.2g} times)"
        for name, peak in peaks.items()
        if peak > _ODD_SCALE or 0 < peak < 1 / _ODD_SCALE
    ]
    text = f"The profile's peak is far from the net's own p_mw for {some_of(odd)}. Check its unit."
    return [Note(Code.PROFILE_UNIT, text)] if odd else []


def constant_loads(net: Any, profiles: Profiles) -> list[Note]:
    """Return a warning that names the loads which have no series of their own."""
    shaped, loads = {*profiles.factors, *profiles.powers_mw}, net.load[net.load.in_service.astype(bool)]
    rest = [("load", index) for index in loads.index[loads.p_mw != 0] if ("load", index) not in shaped]
    text = f"These loads have no profile, and keep their p_mw all year: {_named(rest)}."
    return [Note(Code.PROFILE_MISSING, text)] if rest else []


def idle_with_series(net: Any, profiles: Profiles, switches_on: bool) -> list[Note]:
    """Return a note on elements that have a series and are out of service. `switches_on` puts them in service."""
    places = [*profiles.factors, *profiles.powers_mw]
    idle = {
        table: set(net[table].index[~net[table].in_service.astype(bool)])
        for table in {place[0] for place in places}
    }
    places = [(table, index) for table, index in places if index in idle[table]]
    if not places:
        return []
    if switches_on:
        for table, index in places:
            net[table].loc[index, "in_service"] = True
        return [Note(Code.PROFILE_CHANGED, f"{_named(places)}: put in service, since each has a series.")]
    text = "out of service, so the series is not used. To put all such in service, set switch_on_profiled under [load]."
    return [Note(Code.PROFILE_UNUSED, f"{_named(places)}: {text}")]


def within_limits(
    net: Any, profiles: Profiles, caps: bool, inflows: Collection[Place]
) -> tuple[Profiles, list[Note]]:
    """Return the profiles, and a warning on units whose series exceeds max_p_mw; `caps` cuts it off there.

    Units in `inflows` are skipped, since their series is an inflow of energy, and not their output.
    """
    above = {}
    for (table, index), values in profiles.powers_mw.items():
        if table in ("gen", "sgen") and (table, index) not in inflows and "max_p_mw" in net[table]:
            most_mw = pd.to_numeric(net[table].at[index, "max_p_mw"], errors="coerce")
            if 0 < most_mw * _ROUNDING < values.max():
                above[table, index] = np.minimum(values, most_mw)
    if not above:
        return profiles, []
    if caps:
        text = f"{_named(above)}: the series is capped at max_p_mw."
        return replace(profiles, powers_mw={**profiles.powers_mw, **above}), [
            Note(Code.PROFILE_CHANGED, text)
        ]
    text = (
        f"{_named(above)}: the series exceeds max_p_mw, and the unit is taken to give all of it. If it cannot, set "
        "cap_at_max_p_mw under [load]."
    )
    return profiles, [Note(Code.LIMIT_DOUBTFUL, text)]
