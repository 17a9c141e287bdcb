"""The outages and failure laws of a period, with its planned work and its damage as further assets."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gridrisk.consequence.evaluate import RiskModel
from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.errors import InputError, Problem
from gridrisk.core.units import HOURS_PER_YEAR
from gridrisk.equipment.base import Condition
from gridrisk.equipment.modes import PLANNED_MODE, Effect, FailureMode, Stage
from gridrisk.fleet.asset import Asset
from gridrisk.grid.compile_outages import compile_outages
from gridrisk.grid.outages import Outages, process_start
from gridrisk.grid.stages import FaultSequencer
from gridrisk.preparation.model import Prepared
from gridrisk.preparation.period_events import Target, lasting_mode
from gridrisk.preparation.spares import with_empty_pools
from gridrisk.preparation.weather import MeanWeather
from gridrisk.simulation.period.laws import FailureLaws, steps_per_hour
from gridrisk.simulation.period.model import Damage, Period, Works
from gridrisk.simulation.period.transient import transient_of
from gridrisk.simulation.sequential.processes import processes_of, rate_series_of


def independent_model(
    prepared: Prepared, assets: Sequence[Asset], conditions: Sequence[Condition]
) -> RiskModel:
    """Return the model in which these assets fail independently, at steady rates, and have no maintenance."""
    outages = compile_outages(prepared.protection, assets, conditions, conditions, prepared.inputs.study.grid)
    return RiskModel(prepared.model.grid, outages, None, prepared.model.flow)


def failure_laws(
    model: RiskModel,
    assets: Sequence[Asset],
    conditions: Sequence[Condition],
    hours: float,
    factors: Mapping[str, Floats],
    idle_h: Mapping[int, Sequence[tuple[float, float]]],
    shortest_h: float,
) -> FailureLaws:
    """Return each component's failure rate through the period, and its distribution of repair times.

    `factors` has hourly factors on rates, by name. `idle_h` has the spans in which an asset cannot fail, by its
    position. `shortest_h` is the earliest end of a work or of the period, and bounds the time step.
    """
    outages = model.outages
    rates_vary = any(np.ptp(each) > 0 for each in factors.values())
    per_hour = steps_per_hour(hours, shortest_h, rates_vary, outages)
    steps, names = np.arange(np.ceil(hours * per_hour), dtype=np.int64), list(factors)
    by_step = [*(each[steps // per_hour] for each in factors.values()), np.ones(len(steps))]
    kinds: dict[tuple[int, tuple[tuple[float, float], ...]], int] = {(-1, ()): 0}
    rate_series = rate_series_of(assets, names)
    series = [
        kinds.setdefault((int(rate_series[position]), tuple(idle_h.get(position, ()))), len(kinds))
        for position in outages.asset[process_start(outages.process)[:-1]].tolist()
    ]
    rows = np.array([by_step[number] for number, _ in kinds])
    for row, (_, spans_h) in zip(rows, kinds, strict=True):
        for from_h, to_h in spans_h:
            row *= 1 - (np.minimum(steps + 1, to_h * per_hour) - np.maximum(steps, from_h * per_hour)).clip(0)
    processes = processes_of(model, assets, conditions, conditions, {}, {})
    repairs = processes.repair_law, processes.repair_shape
    return FailureLaws(outages, *repairs, np.array(series, np.int64), rows, 1 / per_hour)


def has_own_row(target: Target, prepared: Prepared) -> bool:
    """Return whether damage to a target gets its own row in the table of assets, since no asset stands for it."""
    return target.is_whole and not any(target.site is asset for asset in prepared.fleet.assets)


def period_of(
    prepared: Prepared,
    weather: MeanWeather,
    hours: float,
    factors: Mapping[str, Floats],
    works: Sequence[tuple[Target, float, float]],
    damage_events: Sequence[tuple[Target, float]],
    crews: int | None,
    runs_stores: bool,
) -> tuple[Period, Ints]:
    """Return the period's model, and the fleet position of each unit that damage can break.

    The model's assets are the fleet's, then one for each joint work, each damage event and each breakable asset.
    """
    fleet, joint = prepared.fleet, _joint_works(works)
    usual = with_empty_pools(prepared.inputs.study.spares, fleet.assets, fleet.conditions)
    targets = [work[0] for work in works] + [damage_event[0] for damage_event in damage_events]
    sites = [(target.site, target.also) for target in targets]
    _check_in_service(prepared, [target.name for target in targets], sites)
    sites = [(site, also) for site, also, _ in joint] + sites[len(works) :]
    assets, conditions = (
        [*fleet.assets, *(site for site, _ in sites)],
        [*weather.applied(fleet.assets, usual), *_isolated(sites)],
    )
    model = drawn = independent_model(prepared, assets, conditions)
    standing_for = [_standing_for(drawn.outages, len(fleet.assets) + number) for number in range(len(sites))]
    broken, first_part = (
        list(dict.fromkeys(part for target, _ in damage_events for part in target.parts)),
        len(assets),
    )
    for position in broken:
        mode = lasting_mode(usual[position])
        assert mode is not None
        assets.append(fleet.assets[position])
        conditions.append(Condition((replace(mode, rate_per_year=1.0),), fleet.conditions[position].units))
    model = independent_model(prepared, assets, conditions) if broken else model

    outages, idle_h = model.outages, dict[int, list[tuple[float, float]]]()
    for target, from_h, to_h in works:
        for position in target.idle:
            idle_h.setdefault(position, []).append((from_h, to_h))
    shortest_h = min([hours, *(to_h for *_, to_h in works)])
    laws = failure_laws(model, assets, conditions, hours, factors, idle_h, shortest_h)
    owner = outages.asset[process_start(outages.process)[:-1]]
    process = np.flatnonzero(owner >= first_part)
    parts = np.array(broken, np.int64)[owner[process] - first_part]
    breaks = np.array([np.isin(parts, target.parts) for target, _ in damage_events], bool).reshape(
        len(damage_events), len(parts)
    )
    damage = Damage(
        np.array(standing_for[len(joint) :], np.int64),
        np.array([probability for _, probability in damage_events]),
        breaks,
        np.array([target.is_whole for target, _ in damage_events], bool),
        process,
        _parts_by_process(owner, parts),
        crews,
    )
    spans_h = np.array([span_h for *_, span_h in joint], float).reshape(-1, 2)
    rows, own = len(fleet.assets), {id(asset): position for position, asset in enumerate(fleet.assets)}
    of_damage_events = []
    for target, _ in damage_events:
        of_damage_events.append(own.get(id(target.site), rows if target.is_whole else 0))
        rows += has_own_row(target, prepared)
    row_of = np.array(
        [*range(len(fleet.assets)), *[rows] * len(joint), *of_damage_events, *broken, rows], np.int64
    )
    transient = transient_of(laws, int(np.sum(outages.asset < len(fleet.assets))))
    planned = Works(np.array(standing_for[: len(joint)], np.int64), *spans_h.T)
    return Period(hours, model, drawn, laws, transient, planned, damage, row_of, runs_stores), parts


def _parts_by_process(owner: Ints, parts: Ints) -> Ints:
    """Return, by component, the position in `parts` of the same unit, or -1. Both arguments hold assets' positions."""
    part_of = np.full(len(owner), -1)
    for asset in np.unique(parts):
        own, units = np.flatnonzero(owner == asset), np.flatnonzero(parts == asset)
        part_of[own] = units[np.arange(len(own)) * len(units) // max(len(own), 1)]
    return part_of


def _joint_works(
    works: Sequence[tuple[Target, float, float]],
) -> list[tuple[Asset, tuple[tuple[str, int], ...], tuple[float, float]]]:
    """Return the works as (site, further places, span in hours). Those with the same span are merged into one.

    The search for cut sets then meets them together.
    """
    joint: dict[Any, tuple[Asset, tuple[tuple[str, int], ...], tuple[float, float]]] = {}
    for number, (target, from_h, to_h) in enumerate(works):
        site = target.site
        assert site.element is not None and site.index is not None
        key = number if site.side else (from_h, to_h)
        first, also, span_h = joint.setdefault(key, (site, target.also, (from_h, to_h)))
        if first is not site:
            joint[key] = first, (*also, (site.element, site.index), *target.also), span_h
    return list(joint.values())


def _isolated(sites: Sequence[tuple[Asset, tuple[tuple[str, int], ...]]]) -> list[Condition]:
    """Return, for each site, a condition whose one mode takes it out without a fault."""
    stages = (Stage(HOURS_PER_YEAR, Effect.OUT),)
    return [Condition((FailureMode(PLANNED_MODE, 1.0, stages, also),)) for _, also in sites]


def _check_in_service(
    prepared: Prepared, names: Sequence[str], sites: Sequence[tuple[Asset, tuple[tuple[str, int], ...]]]
) -> None:
    """Raise `InputError` for each named site whose loss would change nothing."""
    if not sites:
        return
    sequencer = FaultSequencer(prepared.protection, prepared.inputs.study.grid)
    idle = dict.fromkeys(
        name
        for name, (site, _), condition in zip(names, sites, _isolated(sites), strict=True)
        if not len(sequencer.sequence(site, condition.modes[0]).later[0].lost.resources)
    )
    if idle:
        raise InputError(
            Problem(f"{name!r} is out of service, or carries nothing", "Leave it out") for name in idle
        )


def _standing_for(outages: Outages, asset: int) -> int:
    """Return the number of an asset's outage in which no tie fails, since planned work waits for such a day."""
    own = np.flatnonzero(outages.asset == asset).tolist()
    return max(own, key=lambda outage: not outages.tie_cases[outages.effect[outage]].failed)
