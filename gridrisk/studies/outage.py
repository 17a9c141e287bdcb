"""What one outage does, stage by stage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridrisk.consequence.evaluate import Consequences, RiskModel
from gridrisk.core.errors import InputError, Problem, suggest
from gridrisk.core.notes import Code, Note
from gridrisk.equipment.base import Condition, Service
from gridrisk.equipment.component import Component
from gridrisk.equipment.modes import Effect
from gridrisk.files.profile_period import is_forecast, stretch_of
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.service_life import is_absent
from gridrisk.grid.outages import UP
from gridrisk.grid.stages import NONE_STUCK, FaultSequencer, GridStage
from gridrisk.inputs.gather import gather
from gridrisk.preparation.changes import SetConditions, changed
from gridrisk.preparation.energy_limits import with_energy_limits
from gridrisk.preparation.model import Prepared, prepare
from gridrisk.preparation.period_events import takes_out
from gridrisk.simulation.period.failures import Stays, spans_of
from gridrisk.simulation.period.histories import followed
from gridrisk.studies.outage_story import UNKNOWN_REPAIR_H, Interval, StoryTeller


@dataclass(frozen=True)
class OutageTimeline:
    """An outage at the load of one hour. `ens_mwh` is its energy as the load follows the profile from that hour.

    That counts the first `counted_h` hours: up to the end of the last repair whose time is known, or of a forecast.
    It is None if there is no hourly profile.
    """

    demand_mw: float
    intact_lost_mw: float
    intervals: list[Interval]
    warnings: tuple[Note, ...]
    protection: str
    ens_mwh: float | None = None
    counted_h: float = 0.0


def outage_timeline(
    source: Any, failed: Sequence[str], stuck: Sequence[str] = (), hour: int | None = None, **settings: Any
) -> OutageTimeline:
    """Return the course of an outage. `failed` and `stuck` have asset ids or ELEMENT:INDEX.

    All fail at once, by default at the peak, and each stage takes its mean time. The load has no uncertainty.
    """
    inputs, forecast_h = gather(source, None, True, **settings), None
    if inputs.profiles is not None and is_forecast(inputs.profiles):
        forecast_h = min(year.hours for year in inputs.profiles.years or (inputs.profiles,))
        stretch_of(inputs.profiles, hour, 1)  # refuses an hour that the forecast lacks
        inputs = replace(inputs, profiles=stretch_of(inputs.profiles, 0, forecast_h).profiles)
    as_forecast = inputs.study.load.model_copy(update={"uncertainty_percent": 0.0})  # the story has one load
    prepared = prepare(replace(inputs, study=inputs.study.model_copy(update={"load": as_forecast})))
    grid, study = prepared.model.grid, prepared.inputs.study
    if hour is not None and not 0 <= hour < grid.time.rows:
        raise InputError(Problem(f"the study has no hour {hour}", f"Give one from 0 to {grid.time.rows - 1}"))
    hour = grid.peak_hour if hour is None else hour
    assets, conditions, positions = _assets_as_named(prepared, failed, stuck)
    failing = changed(prepared, [SetConditions(conditions, assets)])
    protection, outages = failing.protection, failing.model.outages
    sequencer = FaultSequencer(protection, study.grid)
    timelines: dict[str, list[tuple[GridStage, int]]] = {}
    reached: set[int] = set()
    for position in positions:
        sequence = sequencer.sequence(assets[position], conditions[position].modes[0])
        case = max(sequence.probability, key=lambda stuck: sequence.probability[stuck])
        reached |= case
        breakers = tuple(protection.breaker_at[device] for device in sorted(case))
        entries = np.flatnonzero(
            outages.is_entry & ~outages.is_planned & (outages.asset == position)
        ).tolist()
        entries.sort(key=lambda entry: len(outages.keys[entry]))  # first those in which no tie fails
        outage = next((o for o in entries if outages.incidents[outages.incident[o]].stuck == breakers), UP)
        if outage == UP:
            raise InputError(
                Problem(f"{assets[position].id} is out of service, or carries nothing", "Name another")
            )
        for stage in sequence.clearing.get(case, sequence.clearing[NONE_STUCK]) + sequence.later:
            timelines.setdefault(assets[position].id, []).append((stage, outage))
            outage = outages.next[outage]
    runs_stores = study.simulation.method == "sequential"
    model = (
        replace(failing.model, grid=with_energy_limits(prepared.inputs, grid))
        if runs_stores
        else failing.model
    )
    teller = StoryTeller(prepared.inputs.net, protection, assets, Consequences(model), hour, runs_stores)
    unmet = (
        [Note(Code.BREAKER_NOT_CALLED, "No stuck breaker is called on to open for this fault.")]
        if stuck and not reached
        else []
    )
    warnings, counted_h = (*prepared.warnings, *unmet), _known_h(timelines)
    if forecast_h and counted_h > (left_h := forecast_h - hour % int(grid.time.year_rows[0])):
        text = f"The profile ends {left_h} h into the outage. The energy that follows it counts only up to there."
        warnings, counted_h = (*warnings, Note(Code.RISK_LEFT_OUT, text)), left_h
    return OutageTimeline(
        float(grid.total_demand_mw[hour]),
        teller.intact_lost_mw(),
        teller.intervals(timelines),
        warnings,
        prepared.protection.choice,
        _energy_over_profile(model, timelines, hour, counted_h, runs_stores) if grid.time.is_hourly else None,
        counted_h,
    )


def _known_h(timelines: dict[str, list[tuple[GridStage, int]]]) -> float:
    """Return the hours until the last stage of known length ends, or the last of unknown length begins, if later."""
    stages = [stage for line in timelines.values() for stage, _ in line]
    ends_h = (stage.elapsed_h + stage.duration_h for stage in stages)
    return max([*(stage.elapsed_h for stage in stages), *(h for h in ends_h if h < UNKNOWN_REPAIR_H / 2)])


def _energy_over_profile(
    model: RiskModel,
    timelines: dict[str, list[tuple[GridStage, int]]],
    hour: int,
    known_h: float,
    runs_stores: bool,
) -> float:
    """Return the MWh lost in the first `known_h` hours of these stages, as the load follows its profile from `hour`."""
    stages, outages = zip(*(each for line in timelines.values() for each in line), strict=True)
    start_h = np.array([stage.elapsed_h for stage in stages])
    end_h = start_h + [stage.duration_h for stage in stages]
    if not known_h:
        return 0.0
    year = model.grid.time.year_of[[hour]]
    first_h = float(hour - model.grid.time.first_row[year[0]])
    stays = Stays(np.zeros(len(stages), np.int64), np.array(outages), first_h + start_h, first_h + end_h)
    spans = spans_of(stays, first_h + np.array([0, known_h]), year)
    consequences = Consequences(RiskModel(model.grid, model.outages, None, model.flow))
    losing = followed(consequences, spans, runs_stores and len(model.grid.stores) > 0, are_full=True)[0]
    return float(losing.lost_mw.sum(axis=1) @ (losing.intervals.end_h - losing.intervals.start_h))


def _assets_as_named(
    prepared: Prepared, failed: Sequence[str], stuck: Sequence[str]
) -> tuple[list[Asset], list[Condition], list[int]]:
    """Return the assets, conditions in which only what is named fails or sticks, and the failing ones' positions.

    An asset is appended for a named element that has none. An unknown name raises `InputError`.
    """
    from gridrisk.equipment.breaker import Breaker

    assets, given = list(prepared.inputs.assets), list(prepared.fleet.conditions)
    problems: list[Problem] = []

    def position_of(name: str, breaker: bool) -> int | None:
        by_id = [n for n, asset in enumerate(assets) if asset.id == name]
        table, _, index = _by_element_name(prepared, name).partition(":")
        if by_id and is_absent(given[by_id[0]]):
            found = f"{name!r} is out of service, by its `commissioned` or `retired`"
            problems.append(Problem(found, "Leave it out, or set as_of to a date on which it serves"))
            return None
        if by_id and (assets[by_id[0]].equipment.is_breaker or not breaker):
            return by_id[0]
        tables = ("switch",) if breaker else _tables(prepared)
        if table not in tables or not index.isdecimal() or int(index) not in prepared.inputs.net[table].index:
            problems.append(_unknown(prepared, name, tables, breaker))
            return None
        here = [n for n, a in enumerate(assets) if (a.element, a.index) == (table, int(index)) and not a.side]
        whole = [n for n in here if assets[n].equipment.is_breaker >= breaker and takes_out(given[n])]
        if whole:
            return whole[0]
        device = (Breaker if breaker else Component)(failure_rate_per_year=1, repair_h=UNKNOWN_REPAIR_H)
        assets.append(Asset(name, device, table, int(index)))
        given.append(device.condition(Service(switching_h=prepared.inputs.study.grid.switching_h)))
        return len(assets) - 1

    failing, sticking = (
        [position_of(name, False) for name in failed],
        [position_of(name, True) for name in stuck],
    )
    if problems:
        raise InputError(problems)
    positions = list(dict.fromkeys(position for position in failing if position is not None))
    conditions = [
        Condition((), stuck_probability=float(position in sticking)) for position in range(len(assets))
    ]
    for position in positions:
        mode = max(given[position].modes, key=lambda mode: mode.stages[0].effect == Effect.TRIP)
        conditions[position] = Condition((replace(mode, rate_per_year=1.0),))
    return assets, conditions, positions


def _by_element_name(prepared: Prepared, name: str) -> str:
    """Return ELEMENT:INDEX of the one element that has this name; else the name itself."""
    frames = {table: prepared.inputs.net[table] for table in _tables(prepared)}
    found = [
        f"{table}:{index}" for table, frame in frames.items() for index in frame.index[frame["name"] == name]
    ]
    return found[0] if len(found) == 1 and ":" not in name else name


def _tables(prepared: Prepared) -> tuple[str, ...]:
    """Return the net's tables whose elements can fail."""
    grid = prepared.model.grid
    rows = grid.nodes, grid.branches, grid.sources, grid.links, grid.demands, grid.switches
    return tuple(sorted({str(table) for block in rows for table in np.unique(block.table)}))


def _unknown(prepared: Prepared, name: str, tables: tuple[str, ...], breaker: bool) -> Problem:
    """Return the problem with a name that fits no element or breaker."""
    table, colon, index = name.partition(":")
    if colon and table in tables:
        return Problem(f"the network has no {table} with index {index}", f"Give an index of net.{table}")
    if colon:
        return Problem(
            f"{name!r} names no {'breaker' if breaker else 'element'} of this network", suggest(table, tables)
        )
    ids = [asset.id for asset in prepared.inputs.assets if asset.equipment.is_breaker >= breaker]
    return Problem(
        f"{name!r} is neither ELEMENT:INDEX, such as line:3, nor an asset's id",
        suggest(name, ids) if ids else "",
    )
