"""The laws in time that sequential simulation needs beyond `Outages`."""

import math
from collections.abc import Mapping, Sequence
from hashlib import blake2b

import numpy as np
from scipy.optimize import brentq

from gridrisk.core.arrays import Floats
from gridrisk.core.errors import InputError, Problem
from gridrisk.core.units import HOURS_PER_YEAR
from gridrisk.equipment.base import Condition
from gridrisk.fleet.asset import Asset
from gridrisk.grid.outages import Outages, process_start, up_probability
from gridrisk.settings.simulation import WeatherSettings
from gridrisk.simulation.sequential.timeline import (
    EXPONENTIAL,
    FIXED,
    LOGNORMAL,
    NO_WEATHER,
    WEIBULL,
    Processes,
    Weather,
)

_LAWS = {
    None: EXPONENTIAL,
    "exponential": EXPONENTIAL,
    "lognormal": LOGNORMAL,
    "weibull": WEIBULL,
    "fixed": FIXED,
}


def processes_of(
    outages: Outages,
    assets: Sequence[Asset],
    today: Sequence[Condition],
    next_year: Sequence[Condition],
    weather: WeatherSettings | None,
    rate_factors: Mapping[str, Floats],
) -> Processes:
    """Rates go from today's to next year's along an exponential. `rate_factors` are by row, with a mean of 1."""
    start = process_start(outages.process)
    first = start[:-1]
    owners = [assets[position] for position in outages.asset[first]]
    problems = [problem for asset in assets for problem in _law_problems(asset)]
    if problems:
        raise InputError(problems)
    planned_h = [asset.equipment.maintenance_start_h for asset in owners]
    growth = np.zeros(len(outages.incidents))
    for number, (position, mode, stuck) in enumerate(outages.incidents):
        ratio = _ratio(_rate(next_year[position], mode), _rate(today[position], mode))
        ratio *= math.prod(_ratio(next_year[b].stuck_probability, today[b].stuck_probability) for b in stuck)
        growth[number] = math.log(ratio) / HOURS_PER_YEAR
    up = up_probability(outages.process, outages.probability)[outages.process]
    return Processes(
        start=start,
        key=np.array([_key(outages.keys[outage][:2]) for outage in first], dtype=np.uint64),
        exposed=np.array(
            [weather is not None and asset.element in weather.elements for asset in owners], bool
        ),
        repair_law=np.array([_LAWS[asset.equipment.repair_distribution] for asset in owners], np.int64),
        repair_shape=np.array([_shape(asset) for asset in owners], float),
        planned_start_h=np.where(outages.is_planned[first], np.array(planned_h, float), -1.0),
        rate_series=np.array([rate_series_of(asset, list(rate_factors)) for asset in owners], np.int64),
        probability=outages.probability,
        duration_h=outages.duration_h,
        next=outages.next.astype(np.int64),
        rate_per_h=outages.is_entry * outages.probability / outages.duration_h / up,
        growth_per_h=growth[outages.incident],
        rate_reach=np.array([np.append(0, np.cumsum(row)) for row in rate_factors.values()] or [np.zeros(1)]),
    )


def rate_series_of(asset: Asset, names: list[str]) -> int:
    """The place of the name that fits the asset most closely, or -1."""
    fitting = (asset.id, asset.equipment.type, asset.element, "all")
    return next((names.index(name) for name in fitting if name in names), -1)


def weather_of(settings: WeatherSettings | None) -> Weather:
    """Each asset keeps its yearly rate; weather only moves failures together."""
    if settings is None:
        return NO_WEATHER
    adverse = settings.periods_per_year * settings.duration_h / HOURS_PER_YEAR
    if adverse >= 1:
        raise InputError(Problem("[weather] is adverse all year", "Lower periods_per_year or duration_h"))
    normal_factor = 1 / (1 - adverse + adverse * settings.rate_factor)
    normal_h = settings.duration_h * (1 - adverse) / adverse
    return Weather(normal_h, settings.duration_h, normal_factor, normal_factor * settings.rate_factor)


def _rate(condition: Condition, mode: str) -> float:
    return sum(found.rate_per_year for found in condition.modes if found.name == mode)


def _ratio(later: float, now: float) -> float:
    return later / now if later > 0 and now > 0 else 1.0


def _key(name: tuple) -> int:
    return int.from_bytes(
        blake2b(repr(name).encode(errors="backslashreplace"), digest_size=8).digest(), "little"
    )


def _law_problems(asset: Asset) -> list[Problem]:
    law, cv = asset.equipment.repair_distribution, asset.equipment.repair_cv
    if (law in ("lognormal", "weibull")) == (cv is not None):
        return []
    message = f"repair_cv goes with a lognormal or Weibull repair time, and each needs the other (asset {asset.id!r})"
    return [Problem(message, "Give both, or neither", asset.file, asset.row, "repair_cv")]


def _shape(asset: Asset) -> float:
    cv = asset.equipment.repair_cv
    if cv is None:
        return 1.0
    if asset.equipment.repair_distribution == "lognormal":
        return math.sqrt(math.log1p(cv**2))
    return brentq(lambda k: math.lgamma(1 + 2 / k) - 2 * math.lgamma(1 + 1 / k) - math.log1p(cv**2), 0.1, 1e7)
