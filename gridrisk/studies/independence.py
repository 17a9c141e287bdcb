"""The risk that joint trips of parallel circuits would add to a study that takes them to fail independently."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridrisk.consequence.states import padded
from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note
from gridrisk.core.units import HOURS_PER_YEAR
from gridrisk.fleet.dependence import circuit_figures, joint_figures
from gridrisk.grid.model import Grid
from gridrisk.grid.outages import Outages
from gridrisk.preparation.model import Prepared
from gridrisk.preparation.twins import independent_twins
from gridrisk.settings.dependence import TYPICAL_PARALLEL_SHARE
from gridrisk.simulation.engine.execution import Execution
from gridrisk.simulation.engine.simulated import Simulated
from gridrisk.simulation.sampling.draws.plain import drawn_within
from gridrisk.tables.wording import with_error

# A lower threshold warns more often, of less. Chosen by judgement.
_MATTERS = 0.1  # of EENS
# More bands of hours give a surer figure, for two solves each in every state. Chosen by judgement. The stream keeps
# these random numbers apart from others of the same seed.
_BANDS, _STREAM = 12, 19


class _JointStage(NamedTuple):
    """The state in which all circuits of a group are in one stage of a joint outage."""

    group: str
    state: list[int]
    probability: float


def independence_warning(
    prepared: Prepared, simulated: Simulated, execution: Execution, eens_mwh: float
) -> list[Note]:
    """Return a warning, if a typical share of joint trips would add a tenth or more to this EENS.

    Each group is solved with all else in service, the likeliest first, for as long as the allowance lasts.
    """
    consequences = simulated.consequences
    if (
        consequences is None
        or simulated.report.stop == "interrupted"
        or not (stages := _joint_stages(prepared))
    ):
        return []
    grid, budget = consequences.model.grid, simulated.design.budget
    hours, weight = _hours(grid, prepared.inputs.study.simulation.seed)
    rows = [[], *(stage.state for stage in stages)]
    states = padded(np.array(list(map(len, rows))), np.array([n for row in rows for n in row], np.int32))
    allowance = execution.allowance("solving parallel circuits", budget.work_us("tables"))
    lost_mw, solved = np.zeros((len(states), len(hours))), 0
    for part in allowance.slices(len(states), item_us=budget.state_us * len(hours)):
        some, solved = states[part], part.stop
        found = consequences.evaluate(np.repeat(some, len(hours), axis=0), np.tile(hours, len(some)), False)
        lost_mw[part] = found.lost_mw.sum(axis=1).reshape(len(some), -1)
    chance = np.array([stage.probability for stage in stages])[:, None]
    mwh = np.maximum(lost_mw[1:] - lost_mw[0], 0) * chance * weight * grid.time.year_h
    added_mwh, by_hour = float(mwh.sum()), mwh.sum(axis=0)
    if added_mwh <= max(_MATTERS * eens_mwh, 1e-9):
        return []
    error_mwh = float(np.linalg.norm(by_hour[::2] - by_hour[1::2])) if len(hours) < grid.time.rows else 0.0
    worst = [stages[n].group for n in np.argsort(-mwh.sum(axis=1), kind="stable") if mwh[n].sum() > 0]
    text = (
        f"Parallel circuits are assumed to fail independently ({some_of(dict.fromkeys(worst), 3)}). If a typical "
        f"{100 * TYPICAL_PARALLEL_SHARE:g} % of their outages were joint (an assumed share), that would add "
        f"{'about' if solved == len(states) else 'at least'} {with_error(added_mwh, error_mwh, most_digits=3)} MWh a "
        "year to EENS. Give an outage log, a common_mode, or parallel_share under [dependence], which may be 0."
    )
    return [Note(Code.INDEPENDENCE_ASSUMED, text)]


def _joint_stages(prepared: Prepared) -> list[_JointStage]:
    """Return the states of the joint outages, the likeliest first, made of the circuits' own outages."""
    fleet, outages, stages = prepared.fleet, prepared.model.outages, []
    circuits, groups = independent_twins(prepared.inputs, fleet.assets, fleet.conditions)
    for group in groups:
        joint = joint_figures(circuit_figures(group, circuits, fleet.conditions), TYPICAL_PARALLEL_SHARE)
        faults = [fault for place in sorted(group) for fault in _faults(outages, circuits.at[place][0])]
        if len(faults) < 2 or not joint.rate_per_year:
            continue
        name, left_h = " + ".join(fleet.assets[n].id for n in circuits.positions(group)), joint.repair_h
        for step in range(steps := max(map(len, faults))):
            state = [fault[min(step, len(fault) - 1)] for fault in faults]
            duration_h = left_h if step + 1 == steps else min(left_h, outages.duration_h[state].min())
            stages.append(_JointStage(name, sorted(state), joint.rate_per_year * duration_h / HOURS_PER_YEAR))
            left_h -= duration_h
    return sorted(stages, key=lambda stage: -stage.probability)


def _faults(outages: Outages, asset: int) -> list[Sequence[int]]:
    """Return, for each unit of an asset, the stages of the failure that keeps it out longest."""
    first, end = np.searchsorted(outages.asset, [asset, asset + 1])
    longest: dict[int, list[int]] = {}
    for entry in first + np.flatnonzero(outages.is_entry[first:end] & ~outages.is_planned[first:end]):
        fault = [int(entry)]
        while (following := int(outages.next[fault[-1]])) >= 0:
            fault.append(following)
        best = longest.setdefault(process := int(outages.process[entry]), fault)
        if _hours_out(outages, fault) > _hours_out(outages, best):
            longest[process] = fault
    return list(longest.values())


def _hours_out(outages: Outages, fault: list[int]) -> float:
    """Return the fraction of the time spent in a failure: its hourly frequency, times the length of its stages."""
    return outages.probability[fault[0]] / outages.duration_h[fault[0]] * outages.duration_h[fault].sum()


def _hours(grid: Grid, seed: int) -> tuple[Ints, Floats]:
    """Return the hours to solve and their probabilities: all, or two at random from each band of system stress."""
    time = grid.time
    if time.rows <= 2 * _BANDS:
        return np.arange(time.rows), time.probability
    band = np.empty(time.rows, np.int64)
    band[np.argsort(-grid.stress_mw, kind="stable")] = np.sqrt(np.arange(time.rows) / time.rows) * _BANDS
    drawn = np.repeat(np.unique(band), 2)
    hours = drawn_within(np.random.default_rng([seed, _STREAM]), band, time.probability, drawn)
    return hours, np.bincount(band, time.probability)[drawn] / 2
