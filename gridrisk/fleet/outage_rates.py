"""Units whose forced outage rate is given hour by hour, in the profile.

A sampled state is down with the hour's probability. In simulated years, the failure rate follows the hour's odds, since
a unit's rate times its repair time gives the odds that it is down.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from gridrisk.core.arrays import Floats
from gridrisk.core.errors import InputError, Problem, suggest
from gridrisk.core.profiles import Profiles, WeatherYear
from gridrisk.equipment.component import STAND_IN_REPAIR_H, Component, with_forced_outage_rate
from gridrisk.fleet.adjustments import EXTERNAL
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.places import UNITS


def with_mean_outage_rates(assets: Sequence[Asset], profiles: Profiles | None) -> list[Asset]:
    """Return the assets, with the mean of its series as the forced outage rate of each that has one."""
    if profiles is None or not profiles.outage_rates:
        return list(assets)
    units = [asset.id for asset in assets if asset.element in UNITS and type(asset.equipment) is Component]
    problems = [
        Problem(
            f"forced_outage_rate:{id} reaches 1, or has a rate:{id} beside it", "Give one series, below 1"
        )
        for id, rates in profiles.outage_rates.items()
        if np.max(rates) >= 1 or id in profiles.rates
    ]
    problems += [
        Problem(
            f"{asset.id!r} has a forced outage rate in the profile, but a rate of 0 and no repair time in the fleet",
            "Give it its repair_h, or any forced_outage_rate above 0",
            asset.file,
            asset.row,
        )
        for asset in assets
        if asset.id in profiles.outage_rates and isinstance(unit := asset.equipment, Component)
        if (unit.failure_rate_per_year, unit.repair_h) == (0, STAND_IN_REPAIR_H)
    ]
    if problems := problems + [
        Problem(
            f"the profile has forced_outage_rate:{id}, but no component on a unit has that id",
            suggest(id, units),
        )
        for id in profiles.outage_rates
        if id not in units
    ]:
        raise InputError(problems)

    return [
        replace(asset, equipment=with_forced_outage_rate(asset.equipment, _mean(profiles, asset.id)))
        if asset.id in profiles.outage_rates and isinstance(asset.equipment, Component)
        else asset
        for asset in assets
    ]


def odds_factors(assets: Sequence[Asset], profiles: Profiles | None) -> dict[str, Floats]:
    """Return, by id, each hour's odds of a forced outage over the unit's mean odds. One never down has none.

    It is the factor on the unit's failure rate in every method. The `assets` have their mean forced outage rates.
    """
    series, found = profiles.outage_rates if profiles else {}, {}
    for asset in (asset for asset in assets if asset.id in series and np.any(series[asset.id])):
        rates, unit = np.asarray(series[asset.id], float), asset.equipment
        assert isinstance(unit, Component) and unit.forced_outage_rate
        found[asset.id] = rates / (1 - rates) * (1 / unit.forced_outage_rate - 1)
    return found


def follows_outage_rate(asset: Asset, mode: str) -> bool:
    """Return whether a unit's failure mode is among those that its forced outage rate stands for.

    External failures are, if a log has only split them off. Those with a rate of their own are added, as are deratings.
    """
    return mode == "fault" or (mode == EXTERNAL and asset.equipment.external_rate_per_year is None)


def _mean(profiles: Profiles, id: str) -> float:
    """Return the mean of a unit's hourly forced outage rate, with each weather year at its weight."""
    years = profiles.years or (WeatherYear("1", profiles.hours),)
    weights = np.repeat([year.weight for year in years], [year.hours for year in years])
    return float(np.average(profiles.outage_rates[id], weights=weights))


def unknown_rate_names(names: Iterable[str], assets: Iterable[Asset]) -> list[Problem]:
    """Return a problem for each profile column `rate:NAME` that names no asset's id, type or element."""
    known = {"all"} | {name for a in assets for name in (a.id, a.equipment.type, a.element) if name}
    return [
        Problem(
            f"the profile has rate:{name}, but no asset has that id, type or element",
            suggest(name, sorted(known)),
        )
        for name in names
        if name not in known
    ]
