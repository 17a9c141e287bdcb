"""Units whose forced outage rate is given hour by hour, in the profile."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridrisk.core.arrays import Floats
from gridrisk.core.errors import InputError, Problem, suggest
from gridrisk.core.profiles import Profiles, WeatherYear
from gridrisk.equipment.component import Component, with_forced_outage_rate
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.places import UNITS


def with_mean_outage_rates(assets: Sequence[Asset], profiles: Profiles | None) -> list[Asset]:
    """Return the assets, with the mean of its series as the forced outage rate of each that has one."""
    if profiles is None or not profiles.outage_rates:
        return list(assets)
    units = [asset.id for asset in assets if asset.element in UNITS and type(asset.equipment) is Component]
    if problems := [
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


def outage_rate_factors(profiles: Profiles | None) -> dict[str, Floats]:
    """Return, by id, each hour's forced outage rate over its mean. A unit that is never down has none."""
    if profiles is None:
        return {}
    return {id: rates / _mean(profiles, id) for id, rates in profiles.outage_rates.items() if np.any(rates)}


def _mean(profiles: Profiles, id: str) -> float:
    years = profiles.years or (WeatherYear("1", profiles.hours),)
    weights = np.repeat([year.weight for year in years], [year.hours for year in years])
    return float(np.average(profiles.outage_rates[id], weights=weights))
