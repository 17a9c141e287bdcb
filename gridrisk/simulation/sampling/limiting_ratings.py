"""What one more MW on each branch would save, by solving congested states again."""

from dataclasses import replace

import numpy as np

from gridrisk.consequence.dc_flow import DcFlow
from gridrisk.consequence.evaluate import LARGE_GRID, Consequences, RiskModel
from gridrisk.consequence.states import stacked_states
from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.outages import UP
from gridrisk.simulation.engine.simulated import StateSource
from gridrisk.simulation.sampling.budgets import side_batch_size
from gridrisk.simulation.sampling.contingencies import SingleEffects
from gridrisk.simulation.sampling.enumeration import single_states
from gridrisk.simulation.sampling.radial.patterns import some_outage
from gridrisk.simulation.sampling.thinning import thinned

MORE_MW = 1.0
_DRAWN, _SOLVED_AGAIN, _SWITCHED_AGAIN, _LEAST = 4000, 200, 40, 8
_STREAM = 14

Losing = tuple[np.ndarray, ...]  # states, hours, weights, MW lost, and whether a weight is exact


def saved_by_ratings(
    consequences: Consequences, proposal: StateSource | None, singles: SingleEffects | None, seed: int
) -> tuple[Floats, Floats]:
    """By branch, MWh a year under DC flow, with the standard errors. `proposal` draws what `singles` leaves."""
    if consequences.model.flow != DcFlow():
        consequences = Consequences(replace(consequences.model, flow=DcFlow()))
    model, rng, batch = (
        consequences.model,
        np.random.default_rng([seed, _STREAM]),
        side_batch_size(consequences),
    )
    grid = model.grid
    parts = [] if singles is None else [_losing_singles(consequences, singles)]
    if proposal is not None:
        parts.append(
            _losing_draws(
                consequences, proposal, singles is not None, int(np.clip(batch // 8, _LEAST, _DRAWN)), rng
            )
        )
    states = stacked_states([part[0] for part in parts])
    hours, weight, lost_mw, is_exact = (np.concatenate([part[n] for part in parts]) for n in range(1, 5))
    rows, chance = thinned(
        rng, weight * np.minimum(lost_mw, MORE_MW), int(np.clip(batch // 8, _LEAST, _DRAWN))
    )
    if not len(rows):
        return np.zeros(len(grid.branches)), np.zeros(len(grid.branches))
    every = np.arange(len(grid.branches))
    relief_mw = _relief_mw(model, every, states[rows], hours[rows], lost_mw[rows])
    is_quick = consequences.is_radial and grid.size <= LARGE_GRID
    most = _SWITCHED_AGAIN if model.outages.switching.any() else _SOLVED_AGAIN
    kept, again = thinned(rng, weight[rows] / chance * relief_mw, int(np.clip(batch // 200, _LEAST, most)))
    rows, chance = rows[kept], chance[kept] * again
    saved_mw = (
        _by_halving(model, every, states[rows], hours[rows], lost_mw[rows])
        if is_quick
        else np.array([_saved_mw(consequences, states[row], hours[row]) for row in rows]).reshape(
            len(rows), len(every)
        )
    )
    worth = saved_mw * (weight[rows] / chance * grid.time.year_h)[:, None]
    return worth.sum(axis=0), np.sqrt((1 - is_exact[rows] * chance) @ worth**2)


def _relief_mw(model: RiskModel, branches: Ints, states: Ints, hours: Ints, lost_mw: Floats) -> Floats:
    """By state, with more on all these branches."""
    rating_mw = model.grid.branches.rating_mw.copy()
    rating_mw[branches] += MORE_MW
    eased = Consequences(replace(model, grid=model.grid.with_ratings(rating_mw)))
    relief_mw = lost_mw - eased.evaluate(states, hours, False).lost_mw.sum(axis=1)
    return np.where(relief_mw > 1e-6 * MORE_MW, relief_mw, 0)


def _by_halving(model: RiskModel, branches: Ints, states: Ints, hours: Ints, lost_mw: Floats) -> Floats:
    """By state and branch, with ties chosen afresh. Where many branches together save nothing, none of them does."""
    saved_mw = np.zeros((len(states), len(branches)))
    for half in filter(len, np.array_split(np.arange(len(branches)), 2) if len(states) else ()):
        relief_mw = _relief_mw(model, branches[half], states, hours, lost_mw)
        rows = np.flatnonzero(relief_mw)
        saved_mw[np.ix_(rows, half)] = (
            relief_mw[rows, None]
            if len(half) == 1
            else _by_halving(model, branches[half], states[rows], hours[rows], lost_mw[rows])
        )
    return saved_mw


def _losing_singles(consequences: Consequences, singles: SingleEffects) -> Losing:
    outages = consequences.model.outages
    probability = single_states(outages.process, outages.probability)[1]
    by_effect = np.append(np.bincount(outages.effect, probability[:-1], outages.effects), probability[-1])
    solved, hour = np.nonzero(singles.lost_mw * singles.hours.weight)
    effect = singles.solved[solved]
    return (
        np.append(some_outage(outages.effect, outages.effects), UP).astype(np.int32)[effect, None],
        singles.hours.row[hour],
        by_effect[effect] * singles.hours.weight[hour],
        singles.lost_mw[solved, hour],
        np.full(len(hour), not singles.hours.bands),
    )


def _losing_draws(
    consequences: Consequences,
    proposal: StateSource,
    only_overlaps: bool,
    count: int,
    rng: np.random.Generator,
) -> Losing:
    states, hours = proposal.draw(rng, count)
    left = np.sum(states >= 0, axis=1) >= 2 * only_overlaps
    states, hours = states[left], hours[left]
    lost_mw = consequences.evaluate(states, hours, False).lost_mw.sum(axis=1)
    states, hours, lost_mw = states[lost_mw > 0], hours[lost_mw > 0], lost_mw[lost_mw > 0]
    return states, hours, proposal.weights(states, hours) / count, lost_mw, np.zeros(len(hours), dtype=bool)


def _saved_mw(consequences: Consequences, state: Ints, hour: int) -> Floats:
    """By branch, with the ties as operators have set them."""
    solver, operators, effects = (
        consequences.solver,
        consequences.operators,
        consequences.model.outages.effects_in(state),
    )
    available = operators.available(effects, operators.operated(effects, hour))
    point, saved_mw = solver.solve(available, hour), np.zeros(len(solver.grid.branches))
    for branch in np.flatnonzero(point.binding).tolist():
        with solver.rating_raised(branch, MORE_MW):
            saved_mw[branch] = point.lost_mw.sum() - solver.solve(available, hour).lost_mw.sum()
    return np.where(saved_mw > 1e-6 * MORE_MW, saved_mw, 0)
