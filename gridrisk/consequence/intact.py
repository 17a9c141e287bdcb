"""Load that is shed with nothing failed: a flaw of the data far more often than of the grid."""

import numpy as np
import pandas as pd

from gridrisk.consequence.dc.network import Limits
from gridrisk.consequence.dc.solver import FAILED, DcSolver, OperatingPoint
from gridrisk.consequence.radial.forest import serves_by_structure
from gridrisk.consequence.spare_solver import keep_spare
from gridrisk.consequence.stores import StoreSimulator
from gridrisk.core.arrays import Bools
from gridrisk.core.errors import InputError, Problem
from gridrisk.core.notes import Code, Note
from gridrisk.grid.model import Grid
from gridrisk.grid.outages import UP, losses_of
from gridrisk.settings.grid import GridSettings

# Grid size times the hours that are checked: set-up time against missing the worst hour. Chosen by judgement.
_MAX_STATE_HOURS = 2_000_000
_ROUNDING_MW = 1e-6  # a smaller loss is rounding


def with_chosen_ratings(
    grid: Grid, settings: GridSettings, runs_stores: bool = False
) -> tuple[Grid, list[Note]]:
    """Return the grid with its ratings scaled, ignored or relaxed as set, and warnings if it sheds load when intact.

    If it `runs_stores`, they are stepped through each intact year, and only what is lost in spite of them counts.
    """
    unlimited = grid.with_ratings(np.full(len(grid.branches), np.inf))
    grid = (
        unlimited
        if settings.ratings == "ignore"
        else grid.with_ratings(grid.branches.rating_mw * settings.rating_factor)
    )
    if serves_by_structure(grid):
        return grid, []
    relaxed = np.zeros(len(grid.branches), dtype=bool)
    while True:
        solver = DcSolver(grid)
        hour, point = _worst_hour(solver, unlimited if settings.ratings == "relax" else None)
        limits = Limits()
        if runs_stores and point.lost_mw.any():
            hour, limits = _worst_step(solver)
            point = solver.solve(grid.intact, hour, limits=limits)
        keep_spare(solver)
        if point.solved_by != FAILED and not point.lost_mw.any():
            return grid, _relaxed_note(grid, relaxed)
        unhindered = DcSolver(unlimited).solve(grid.intact, hour, limits=limits)
        by_ratings_mw = point.lost_mw.sum() - unhindered.lost_mw.sum()
        # Without a solution, as when phase shifts alone overload a loop, nothing binds: see what is overloaded.
        overloaded = np.abs(unhindered.flow_mw) > grid.rating_mw(hour)
        binding = (overloaded if point.solved_by == FAILED else point.binding) & (
            by_ratings_mw > _ROUNDING_MW
        )
        if settings.ratings == "relax" and binding.any():
            if solver.is_congested:  # lifting a few hundred ratings a handful at a time would take minutes
                binding |= overloaded
            relaxed |= binding
            grid = grid.with_ratings(np.where(binding, np.inf, grid.branches.rating_mw))
        elif point.solved_by == FAILED:
            message = f"no dispatch keeps the intact network within the ratings of {_names(grid, binding)}"
            raise InputError(
                Problem(message, 'Check phase shifts and ratings, or set ratings = "relax"', "net")
            )
        else:
            return grid, [
                _shedding_warning(grid, point, by_ratings_mw, binding, runs_stores),
                *_relaxed_note(grid, relaxed),
            ]


def _worst_hour(solver: DcSolver, unlimited: Grid | None) -> tuple[int, OperatingPoint]:
    """Return the hour in which the intact grid loses most, among those tried, and its solution.

    Given the `unlimited` grid, which has no ratings, hours are ranked by the loss that ratings cause, if there is any.
    """
    grid = solver.grid
    keys = [-grid.stress_mw]
    keys += [
        -grid.total_demand_mw / grid.series[:-1, n]
        for n in np.unique(grid.branches.rating_series[grid.hourly_rated])
    ]
    hours = np.argsort(keys, axis=1, kind="stable").T.ravel()
    if grid.follows_one_factor:
        hours = hours[[0, -1]]
    elif solver.intact.lost_mw.any() and (solver.is_congested or len(keys) == 1):
        hours = hours[: len(keys)]
    hours = pd.unique(hours)[: _MAX_STATE_HOURS // grid.size + len(keys)]
    if len(hours) > 1:
        intact = losses_of(grid, [], False), np.full((len(hours), 1), UP), hours
        lost_mw = solver.solve_many(*intact)[0].sum(axis=1)
        if unlimited is not None and lost_mw.any():
            by_ratings_mw = lost_mw - DcSolver(unlimited).solve_many(*intact)[0].sum(axis=1)
            lost_mw = by_ratings_mw if by_ratings_mw.max() > _ROUNDING_MW else lost_mw
        hours = hours[[lost_mw.argmax()]]
    return int(hours[0]), solver.solve(grid.intact, hours[0])


def _worst_step(solver: DcSolver) -> tuple[int, Limits]:
    """Return the hour in which the intact grid loses most despite its stores, and the MW that they can give then.

    If nothing is lost, that is the peak hour, with the stores at full power.
    """
    grid, steps = solver.grid, StoreSimulator(solver).intact_steps()
    if not len(steps.span):
        return grid.peak_hour, Limits.of_stores(grid.stores.discharge_mw)
    worst = steps.lost_mw.sum(axis=1).argmax(keepdims=True)
    return int(grid.time.row_at(steps.start_h[worst], steps.span[worst])[0]), Limits(steps.store_mw[worst])


def _names(grid: Grid, branches: Bools) -> str:
    """Return the labels of these branches as text, shortened if they are many."""
    return grid.branches.some(branches, most=20)


def _relaxed_note(grid: Grid, relaxed: Bools) -> list[Note]:
    """Return the warning that names the branches whose ratings are lifted, if there are any."""
    if not relaxed.any():
        return []
    return [
        Note(
            Code.RATINGS_RELAXED,
            f"The ratings of {_names(grid, relaxed)} are lifted, because the intact network could not keep to them.",
        )
    ]


def _shedding_warning(
    grid: Grid, point: OperatingPoint, by_ratings_mw: float, binding: Bools, runs_stores: bool
) -> Note:
    """Return the warning that the intact grid sheds load, split into ratings, disconnection and shortage."""
    lost_mw, cut_off_mw = point.lost_mw.sum(), point.cut_off_mw.sum()
    despite = " in spite of its stores" if runs_stores else ""
    parts = [
        f"The intact network already sheds {lost_mw:,.6g} MW of load{despite}, and the indices include it."
    ]
    if binding.any():
        parts.append(
            f"Branch ratings cause {by_ratings_mw:,.6g} MW; binding are {_names(grid, binding)}. Correct them, or "
            'relax them with ratings = "relax" under [grid] (--ratings relax).'
        )
    if cut_off_mw > 0:
        names = grid.demands.some(point.cut_off_mw > 0)
        parts.append(f"No source that can hold up an island reaches {names} ({cut_off_mw:,.6g} MW).")
    if (short_mw := lost_mw - cut_off_mw - by_ratings_mw) > _ROUNDING_MW:
        parts.append(
            f"Sources and links are {short_mw:,.6g} MW short: check their max_p_mw{' and energy' * runs_stores}."
        )
    return Note(Code.INTACT_NETWORK_SHEDS, " ".join(parts))
