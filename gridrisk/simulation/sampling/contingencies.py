"""The N-1 list: the load that each contingency loses with all else in service."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridrisk.consequence.evaluate import Consequences
from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.model import Grid
from gridrisk.grid.outages import UP, Outages
from gridrisk.simulation.engine.allowance import Allowance
from gridrisk.simulation.sampling.cuts.critical_hours import CriticalHours, stress_bands
from gridrisk.simulation.sampling.draws.plain import drawn_within
from gridrisk.simulation.sampling.exact.patterns import Patterns, some_outage

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
_USUAL_STATES = 40_000  # more hours would add little to the list's precision
# Limits on the bands of hours, and on the critical hours, that are solved. More are more precise, and slower.
_MIN_BANDS, _MAX_BANDS, _MAX_CRITICAL_HOURS = 4, 100, 200
_STREAM = 13


@dataclass(frozen=True)
class Hours:
    """The hours in which each contingency is solved, with their weights.

    They are all hours; or two from each of `bands` bands of system stress, and then critical hours with no weight.
    """

    row: Ints
    weight: Floats
    bands: int = 0


@dataclass(frozen=True)
class SingleEffects:
    """The load in MW that each contingency loses beyond what the intact grid does.

    Attributes:
        mean_mw: Over the year, with each hour as likely as the contingency is in it, and with its `std_error_mw`.
        worst_mw: In the worst of the hours that were solved.
        solved: The contingencies that were solved in `hours`, and last the intact grid, as contingency -1.
        lost_mw: The whole loss, the intact grid's included, by entry of `solved` and of `hours`.
    """

    mean_mw: Floats
    std_error_mw: Floats
    worst_mw: Floats
    hours: Hours
    solved: Ints
    lost_mw: Floats


def single_effects(
    consequences: Consequences, patterns: Patterns | None, seed: int, affordable: float, allowance: Allowance
) -> SingleEffects | None:
    """Return the N-1 results; None if they need more than `affordable` states, or more than the allowance.

    Contingencies that the `patterns` cover in full are not solved again.
    """
    grid, outages = consequences.model.grid, consequences.model.outages
    mean_mw, error_mw, worst_mw = np.zeros((3, outages.effects))
    states = np.append(some_outage(outages), UP).astype(np.int32)[:, None]
    is_open = np.ones(outages.effects + 1, bool)
    # In a mesh with several series, an hour can overload a branch that the sum of all peaks does not.
    is_doubtful = not (grid.time.is_constant or grid.follows_one_factor or consequences.is_radial)
    if patterns is not None and not (
        is_doubtful and _hours(grid, min(affordable, _USUAL_STATES) // len(states), seed)
    ):
        is_open[:-1] = ~patterns.is_whole
        mean_mw[:], worst_mw[:] = _cut_off_mw(grid, patterns, outages.effects)
    if is_open.sum() > affordable:
        return None
    if patterns is None and consequences.is_convex_in_load and not grid.time.is_constant:
        for part in allowance.slices(outages.effects):
            is_open[part] = ~consequences.safe_all_year(states[part])
    solved = np.flatnonzero(is_open)
    wanted = max(_USUAL_STATES, np.isinf(affordable) * 64 * len(solved))
    if (hours := _hours(grid, min(affordable, wanted) // len(solved), seed)) is None:
        return None
    state, hour = np.repeat(solved, len(hours.row)), np.tile(hours.row, len(solved))
    lost_mw = np.zeros(len(state))
    for part in allowance.slices(len(state)):
        lost_mw[part] = consequences.evaluate(states[state[part]], hour[part], False).lost_mw.sum(axis=1)
    if allowance.is_cut_short:
        return None
    by_state_mw = lost_mw.reshape(len(solved), -1)
    added_mw, own, pairs = by_state_mw[:-1] - by_state_mw[-1], solved[:-1], 2 * hours.bands
    added_mw[np.abs(added_mw) < 1e-9 * by_state_mw[-1]] = 0
    worth_mw = added_mw * hours.weight
    if (law := consequences.model.law) is not None:
        worth_mw *= hourly_means(outages, own, hours.row, law.factor_on)
    mean_mw[own], worst_mw[own] = worth_mw.sum(axis=1), added_mw.max(axis=1)
    error_mw[own] = np.sqrt(np.sum((worth_mw[:, 0:pairs:2] - worth_mw[:, 1:pairs:2]) ** 2, axis=1))
    # A loss that only the critical hours showed may fill the narrowest band.
    unseen = own[(mean_mw[own] == 0) & (worst_mw[own] > 0) & (pairs > 0)]
    error_mw[unseen] = worst_mw[unseen] * hours.weight[0]
    return SingleEffects(mean_mw, error_mw, worst_mw, hours, np.append(own, UP), by_state_mw)


def hourly_means(
    outages: Outages, effects: Ints, rows: Ints, factor: Callable[[Ints, Ints], Floats]
) -> Floats:
    """Return by contingency and hour the mean `factor` of its outages, by their probabilities.

    `factor` takes outages and an hour for each.
    """
    own = np.flatnonzero(np.isin(outages.effect, effects))
    weights = sparse.csr_array(
        (outages.probability[own], (outages.effect[own], np.arange(len(own)))), (outages.effects, len(own))
    )[effects]
    by_outage = factor(np.repeat(own, len(rows)), np.tile(rows, len(own))).reshape(len(own), len(rows))
    return weights @ by_outage / np.maximum(weights.sum(axis=1), 1e-300)[:, None]


def _cut_off_mw(grid: Grid, patterns: Patterns, effects: int) -> tuple[Floats, Floats]:
    """Return the MW that each contingency cuts off: at mean load, and in the worst of the critical hours."""
    always = patterns.always[:effects]
    hours = CriticalHours(grid).hours[:_MAX_CRITICAL_HOURS] if grid.time.rows > 1 else [0]
    return always @ grid.demand_mw(grid.time.mean_row), np.max(
        [always @ grid.demand_mw(hour) for hour in hours], axis=0
    )


def _hours(grid: Grid, most: float, seed: int) -> Hours | None:
    """Return at most `most` hours that represent the year; None if so few cannot."""
    time, affordable = grid.time, int(most)
    if time.rows <= affordable:
        return Hours(np.arange(time.rows), time.probability)
    if affordable <= 2 * _MIN_BANDS:
        return None
    critical = CriticalHours(grid).hours[: min(max(affordable // 4, 1), _MAX_CRITICAL_HOURS)]
    band = stress_bands(grid, min((affordable - len(critical)) // 2, _MAX_BANDS))
    drawn = np.repeat(np.unique(band), 2)
    rows = drawn_within(np.random.default_rng([seed, _STREAM]), band, time.probability, drawn)
    weight = np.bincount(band, time.probability)[drawn] / 2
    return Hours(np.append(rows, critical), np.append(weight, np.zeros(len(critical))), len(drawn) // 2)
