"""What one more MW on each branch would save, by solving congested states again."""

from dataclasses import replace

import numpy as np

from gridrisk.consequence.dc_flow import DcFlow
from gridrisk.consequence.evaluate import Consequences
from gridrisk.consequence.states import stacked_states
from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.outages import UP
from gridrisk.simulation.engine.simulated import StateSource
from gridrisk.simulation.sampling.budgets import batch_size
from gridrisk.simulation.sampling.contingencies import SingleEffects
from gridrisk.simulation.sampling.enumeration import single_states
from gridrisk.simulation.sampling.radial.patterns import some_outage
from gridrisk.simulation.sampling.thinning import thinned

MORE_MW = 1.0
_DRAWN, _SOLVED_AGAIN, _LEAST = 4000, 200, 8
_STREAM = 14

Losing = tuple[np.ndarray, ...]  # states, hours, weights, MW lost, and whether a weight is exact


def saved_by_ratings(
    consequences: Consequences, proposal: StateSource | None, singles: SingleEffects | None, seed: int
) -> tuple[Floats, Floats]:
    """By branch, MWh a year under DC flow, with the standard errors. `proposal` draws what `singles` leaves."""
    if consequences.model.flow != DcFlow():
        consequences = Consequences(replace(consequences.model, flow=DcFlow()))
    model, rng, batch = consequences.model, np.random.default_rng([seed, _STREAM]), batch_size(consequences)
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
    saved, squares = np.zeros((2, len(grid.branches)))
    rows, chance = thinned(
        rng, weight * np.minimum(lost_mw, MORE_MW), int(np.clip(batch // 8, _LEAST, _DRAWN))
    )
    if not len(rows):
        return saved, squares
    eased = Consequences(replace(model, grid=grid.with_ratings(grid.branches.rating_mw + MORE_MW)))
    relief_mw = lost_mw[rows] - eased.evaluate(states[rows], hours[rows], False).lost_mw.sum(axis=1)
    relief_mw[relief_mw < 1e-6 * MORE_MW] = 0
    kept, again = thinned(
        rng, weight[rows] / chance * relief_mw, int(np.clip(batch // 200, _LEAST, _SOLVED_AGAIN))
    )
    for row, probability in zip(rows[kept], chance[kept] * again, strict=True):
        worth = (
            _saved_mw(consequences, states[row], hours[row]) * weight[row] / probability * grid.time.year_h
        )
        saved += worth
        squares += worth**2 * (1 - is_exact[row] * probability)
    return saved, np.sqrt(squares)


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
