"""The failure and repair processes in time, which sequential simulation needs beyond `Outages`."""

import math
from collections.abc import Iterable, Mapping, Sequence
from hashlib import blake2b

import numpy as np

from gridrisk.consequence.evaluate import RiskModel
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.errors import InputError
from gridrisk.core.units import HOURS_PER_YEAR
from gridrisk.equipment.base import Condition
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.outage_rates import follows_outage_rate
from gridrisk.grid.outages import process_start, up_probability
from gridrisk.grid.repair_laws import law_problems, repair_shape
from gridrisk.grid.spare_pools import pools_of
from gridrisk.grid.storm_histories import Climate
from gridrisk.grid.weather import storms_of
from gridrisk.simulation.sequential.spells import Weather
from gridrisk.simulation.sequential.timeline import (
    EXPONENTIAL,
    FIXED,
    LOGNORMAL,
    WEIBULL,
    Processes,
    Spares,
)

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# The run-in before a year, in mean repairs, and its cap. Longer takes time; six leave 0.25 % of the start's effect.
_REPAIRS_TO_FORGET, _LONGEST_RUN_IN_H = 6, 100 * HOURS_PER_YEAR
_LAWS = {
    None: EXPONENTIAL,
    "exponential": EXPONENTIAL,
    "lognormal": LOGNORMAL,
    "weibull": WEIBULL,
    "fixed": FIXED,
}


def processes_of(
    model: RiskModel,
    assets: Sequence[Asset],
    today: Sequence[Condition],
    next_year: Sequence[Condition],
    rate_factors: Mapping[str, Floats],
    odds_factors: Mapping[str, Floats],
) -> Processes:
    """Return the failure and repair processes of a model's components, as arrays for the compiled simulation.

    Rates go from today's to next year's along an exponential. `rate_factors` are by row, with a mean of 1.
    `odds_factors` are by hour and a unit's id, and move only what its forced outage rate stands for.
    """
    outages = model.outages
    start, spares = process_start(outages.process), _spares_of(model)
    waiting = outages.probability * (spares.wait_row > 0)
    first = start[:-1]
    owners = [assets[position] for position in outages.asset[first]]
    problems = [problem for asset in assets for problem in law_problems(asset)]
    if problems:
        raise InputError(problems)
    planned_h = [asset.equipment.maintenance_start_h for asset in owners]
    growth = np.zeros(len(outages.incidents))
    for number, (position, mode, stuck) in enumerate(outages.incidents):
        ratio = _ratio(_rate(next_year[position], mode), _rate(today[position], mode))
        ratio *= math.prod(_ratio(next_year[b].stuck_probability, today[b].stuck_probability) for b in stuck)
        growth[number] = math.log(ratio) / HOURS_PER_YEAR
    up = up_probability(outages.process, outages.probability)[outages.process]
    delay_h = {turn.process: turn.delay_h for turn in outages.turns}
    rate_per_h, weather = outages.probability / outages.duration_h / up, np.zeros(len(outages), np.int64)
    for _, storms in storms_of(model.dependence):
        rate_per_h[storms.rows], weather[storms.rows] = storms.rate_per_h, 2**storms.weather // 2
    exposed = np.bitwise_or.reduceat(weather, first) if len(first) else weather
    rate_factors = {
        **rate_factors,
        **{id: np.resize(each, model.grid.time.rows) for id, each in odds_factors.items()},
    }
    keeps_rate = [
        assets[position].id in odds_factors and not follows_outage_rate(assets[position], mode)
        for position, mode, _ in outages.incidents
    ]
    rate_series = rate_series_of(assets, list(rate_factors))[outages.asset[first]]
    is_slower = np.bincount(outages.process, spares.slower_h) > 0
    return Processes(
        start=start,
        key=np.array([_key(outages.keys[outage][:2]) for outage in first], dtype=np.uint64),
        exposed=exposed,
        repair_law=np.array([_LAWS[asset.equipment.repair_distribution] for asset in owners], np.int64),
        repair_shape=np.array(
            [
                repair_shape(asset.equipment.repair_distribution, asset.equipment.repair_cv)
                for asset in owners
            ],
            float,
        ),
        planned_start_h=np.where(outages.is_planned[first], np.array(planned_h, float), -1.0),
        planned_delay_h=np.array([delay_h.get(process, 0) for process in range(len(first))], float),
        run_in_h=_run_in_h(model, (exposed > 0) | (rate_series >= 0) | is_slower),
        rate_series=rate_series,
        probability=(outages.probability - waiting)
        / up_probability(outages.process, waiting)[outages.process],
        duration_h=outages.duration_h,
        next=outages.next.astype(np.int64),
        rate_per_h=outages.is_entry * rate_per_h,
        keeps_rate=np.array(keeps_rate, bool)[outages.incident],
        weather=weather,
        growth_per_h=growth[outages.incident],
        rate_reach=np.array([np.append(0, np.cumsum(row)) for row in rate_factors.values()] or [np.zeros(1)]),
        spares=spares,
    )


def _run_in_h(model: RiskModel, is_unsteady: Bools) -> Floats:
    """Return, by component, the hours to simulate before the year to reach steady state; zero if it starts in it."""
    outages, pools = model.outages, pools_of(model.dependence)
    length_h, longest_h = outages.elapsed_h + outages.duration_h, np.zeros(outages.processes)
    for pool in pools:
        length_h[pool.rows] = outages.elapsed_h[pool.rows] + pool.lead_h
    np.maximum.at(longest_h, outages.process, length_h * is_unsteady[outages.process])
    for pool in pools:
        longest_h[pool.process] = longest_h[pool.process].max()
    return np.minimum(_REPAIRS_TO_FORGET * longest_h, _LONGEST_RUN_IN_H)


def _spares_of(model: RiskModel) -> Spares:
    """Return the model's pools of spares as arrays."""
    outages, pools = model.outages, pools_of(model.dependence)
    cases, most = max((len(p.weight) for p in pools), default=1), max((p.stock for p in pools), default=0)
    pool, wait_for = np.full(outages.processes, -1), np.full(len(outages), -1)
    waits, wait_row = np.concatenate([pool[:0], *(p.rows for p in pools)]), np.zeros(len(outages), np.int64)
    wait_for[outages.next[waits]], wait_row[waits] = waits, 1 + np.arange(len(waits))
    slower_h = np.zeros(len(outages))
    for number, each in enumerate(pools):
        pool[each.process], fitting_h = number, outages.elapsed_h[each.rows]
        slower_h[each.rows] = np.round(fitting_h - fitting_h.min(), 6)  # sums of stages round differently

    def table(rows: Iterable[Floats], width: int) -> Floats:
        return np.array([np.pad(row, (0, width - len(row))) for row in rows], float).reshape(-1, width)

    return Spares(
        np.array([_key(("spares", p.name)) for p in pools], np.uint64),
        np.array([p.stock for p in pools], np.int64),
        np.array([p.lead_h for p in pools], float),
        table((p.weight for p in pools), cases),
        table((p.on_order for p in pools), most + 1),
        pool,
        wait_for,
        slower_h,
        wait_row,
        table([np.zeros(1), *(row for p in pools for row in p.chance)], cases),
    )


def rate_series_of(assets: Sequence[Asset], names: list[str]) -> Ints:
    """Return by asset the position in `names` of its id, else of its type, its element's table or "all"; or -1.

    Joint trips that the study has made go by their members' ids and types too.
    """
    types, found = {asset.id: asset.equipment.type for asset in assets}, []
    for asset in assets:
        ids = asset.id, *asset.joint_of
        fitting = (*ids, *map(types.get, ids), asset.element, "all")
        found.append(next((names.index(name) for name in fitting if name in names), -1))
    return np.array(found, np.int64)


def weather_of(climates: Mapping[str, Climate]) -> Weather:
    """Return these kinds of weather. Each has its own random numbers, by its name."""
    return Weather(
        np.array([_key(("weather", name)) for name in climates], np.uint64),
        np.array([each.normal_h for each in climates.values()], float),
        np.array([each.adverse_h for each in climates.values()], float),
    )


def _rate(condition: Condition, mode: str) -> float:
    """Return the failures a year of a condition's modes with this name."""
    return sum(found.rate_per_year for found in condition.modes if found.name == mode)


def _ratio(later: float, now: float) -> float:
    """Return a later rate over the present one, or 1 if either is zero."""
    return later / now if later > 0 and now > 0 else 1.0


def _key(name: tuple) -> int:
    """Return a 64-bit hash of a name, which picks its random stream on any machine."""
    return int.from_bytes(
        blake2b(repr(name).encode(errors="backslashreplace"), digest_size=8).digest(), "little"
    )
