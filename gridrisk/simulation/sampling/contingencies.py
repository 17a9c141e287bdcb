"""Each single outage by itself, with all else in service: the N-1 list."""

from dataclasses import dataclass

import numpy as np

from gridrisk.consequence.evaluate import Consequences
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.grid.model import Grid
from gridrisk.grid.outages import UP
from gridrisk.simulation.sampling.budgets import side_batch_size
from gridrisk.simulation.sampling.cuts.cut_sets import drawn_within
from gridrisk.simulation.sampling.cuts.hard_hours import HardHours
from gridrisk.simulation.sampling.radial.patterns import Patterns, some_outage

_USUAL_STATES, _MOST_BATCHES = 40_000, 2
_LEAST_BANDS, _MOST_BANDS, _MOST_HARD_HOURS = 4, 100, 200
_STREAM = 13


@dataclass(frozen=True)
class Hours:
    """All of them; or two from each band of stress, one after the other, and then hard ones with no `weight`."""

    row: Ints
    weight: Floats
    bands: int = 0


@dataclass(frozen=True)
class SingleEffects:
    """By effect, the load that it adds to what the intact grid loses.

    Attributes:
        mean_mw: Over the year, with its `std_error_mw`.
        worst_mw: In the worst of the hours that were solved.
        solved: The effects that were solved in `hours`, and last the intact grid, as effect -1.
        lost_mw: By those, and hour.
    """

    mean_mw: Floats
    std_error_mw: Floats
    worst_mw: Floats
    hours: Hours
    solved: Ints
    lost_mw: Floats


def single_effects(
    consequences: Consequences, patterns: Patterns | None, seed: int, at_any_cost: bool
) -> SingleEffects | None:
    """None if that would take longer than a few batches. `patterns` are known under radial sampling."""
    grid, outages = consequences.model.grid, consequences.model.outages
    mean_mw, error_mw, worst_mw = np.zeros((3, outages.effects))
    states = np.append(some_outage(outages.effect, outages.effects), UP).astype(np.int32)[:, None]
    is_open, batch = np.ones(outages.effects + 1, dtype=bool), side_batch_size(consequences)
    affordable = np.inf if at_any_cost else _USUAL_STATES if patterns else _MOST_BATCHES * batch
    if patterns is not None:
        is_open[:-1] = ~patterns.is_whole[: outages.effects]
        mean_mw[:], worst_mw[:] = _cut_off_mw(grid, patterns, outages.effects)
    if is_open.sum() > affordable:
        return None
    if consequences.is_convex_in_load and not grid.time.is_constant:
        is_open[is_open] = ~_in_batches(consequences, states[is_open], batch)
        is_open[-1] = True
    solved = np.flatnonzero(is_open)
    hours = _hours(
        grid, int(min(affordable, max(_USUAL_STATES, at_any_cost * 64 * len(solved))) // len(solved)), seed
    )
    if hours is None:
        return None
    state, hour = np.repeat(solved, len(hours.row)), np.tile(hours.row, len(solved))
    at_once = max(batch, 256)
    lost_mw = np.concatenate(
        [
            consequences.evaluate(states[state[n : n + at_once]], hour[n : n + at_once], False).lost_mw.sum(
                axis=1
            )
            for n in range(0, len(state), at_once)
        ]
    ).reshape(len(solved), -1)
    added_mw, own, pairs = lost_mw[:-1] - lost_mw[-1], solved[:-1], 2 * hours.bands
    added_mw[np.abs(added_mw) < 1e-9 * lost_mw[-1]] = 0
    worth_mw = added_mw * hours.weight
    mean_mw[own], worst_mw[own] = worth_mw.sum(axis=1), added_mw.max(axis=1)
    error_mw[own] = np.sqrt(np.sum((worth_mw[:, 0:pairs:2] - worth_mw[:, 1:pairs:2]) ** 2, axis=1))
    # A loss that only the hardest hours showed may fill the narrowest band.
    unseen = own[(mean_mw[own] == 0) & (worst_mw[own] > 0) & (pairs > 0)]
    error_mw[unseen] = worst_mw[unseen] * hours.weight[0]
    return SingleEffects(mean_mw, error_mw, worst_mw, hours, np.append(own, UP), lost_mw)


def _in_batches(consequences: Consequences, states: Ints, batch: int) -> Bools:
    return np.concatenate(
        [consequences.safe_all_year(states[n : n + batch]) for n in range(0, len(states), batch)]
    )


def _cut_off_mw(grid: Grid, patterns: Patterns, effects: int) -> tuple[Floats, Floats]:
    """By effect, the mean and the peak of the load that it cuts off."""
    always, hours = (
        patterns.always[:effects],
        HardHours(grid).hours[:_MOST_HARD_HOURS] if grid.time.rows > 1 else [0],
    )
    return always @ grid.demand_mw(grid.time.mean_row), np.max(
        [always @ grid.demand_mw(hour) for hour in hours], axis=0
    )


def _hours(grid: Grid, affordable: int, seed: int) -> Hours | None:
    time = grid.time
    if time.rows <= affordable:
        return Hours(np.arange(time.rows), time.probability)
    if affordable <= 2 * _LEAST_BANDS:
        return None
    hard = HardHours(grid).hours[: min(max(affordable // 4, 1), _MOST_HARD_HOURS)]
    band = np.empty(time.rows, np.int64)
    band[np.argsort(-grid.stress_mw, kind="stable")] = np.cbrt(np.arange(time.rows) / time.rows) * min(
        (affordable - len(hard)) // 2, _MOST_BANDS
    )
    drawn = np.repeat(np.unique(band), 2)
    rows = drawn_within(np.random.default_rng([seed, _STREAM]), band, time.probability, drawn)
    weight = np.bincount(band, time.probability)[drawn] / 2
    return Hours(np.append(rows, hard), np.append(weight, np.zeros(len(hard))), len(drawn) // 2)
