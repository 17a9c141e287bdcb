"""Fitting the proposal to the grid, by the cross-entropy method.

The best tilt gives each outage the probability that it has in lost energy. That is its own
probability plus (1 - it) x (what is saved without it) / EENS, and paired comparison measures the
saving with little noise, so outages that do not matter stay untilted. The tuning's samples are spent
on this alone; no estimate uses them.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from gridrisk.arrays import Floats, Ints
from gridrisk.consequence.evaluate import LARGE_GRID, Consequences, RiskModel
from gridrisk.grid.model import Grid
from gridrisk.grid.outages import up_probability
from gridrisk.simulation.enumeration import LEAST_PROBABILITY, Enumerated, single_states
from gridrisk.simulation.harmful_cuts import search_cuts
from gridrisk.simulation.harmful_pairs import screen_pairs
from gridrisk.simulation.proposal import PLAIN, Proposal
from gridrisk.simulation.states_tally import tally_states
from gridrisk.simulation.tally import SUM

ROUNDS = 3
# Screening pairs and searching for larger cuts may take the work of so many rounds.
PAIR_ROUNDS, CUT_ROUNDS = 3, 2
_FIRST_SHARES = np.array([0.12, 0.2, 0.15, 0.05, 0.15, 0.15, 0.1, 0.08])
_LEAST_SHARES = np.array([0.05, 0.08, 0.05, 0.02, 0.02, 0.08, 0.1, 0.03])
_LEAST_EFFECTIVE_EVENTS = 8
_MOST_DOWN = 0.8
_HOUR_BANDS = 20
_TUNING_STREAM, _SEARCH_STREAM = 1, 11


@dataclass(frozen=True)
class Tuned:
    proposal: Proposal
    samples: int
    note: str


def untuned(model: RiskModel) -> Proposal:
    """Reaches every asset, and leans to the hours and unit outages that use up the reserve."""
    grid, outages = model.grid, model.outages
    band = _hour_bands(grid)
    return Proposal(
        outages.process,
        outages.probability,
        _tilted_to_reserve(model),
        covering(outages.asset, outages.probability),
        _hour_probability(band, np.ones(band.max() + 1)),
        _FIRST_SHARES,
    )


def tune(consequences: Consequences, enumerated: Enumerated, seed: int, samples_per_round: int) -> Tuned:
    model = consequences.model
    outages, band = model.outages, _hour_bands(model.grid)
    first = _aimed_at_singles(untuned(model), consequences, enumerated)
    if consequences.solver.intact.lost_mw.any() and not enumerated.singles[-1]:
        # Every sample then loses load, and uneven weights would only add noise to that.
        first = replace(first, shares=0.15 * first.shares + 0.85 * np.eye(len(first.shares))[PLAIN])
    if samples_per_round == 0:
        return Tuned(first, 0, "not tuned, since the run is too short")
    pairs, screened = screen_pairs(consequences, PAIR_ROUNDS * samples_per_round)
    cuts, searched = search_cuts(
        consequences, CUT_ROUNDS * samples_per_round, np.random.default_rng([seed, _SEARCH_STREAM])
    )
    proposal = first = replace(first, pairs=pairs, cuts=cuts)
    saved, by_band = np.zeros(len(outages)), np.zeros(band.max() + 1)
    pilots: list[tuple[Ints, Ints, Floats, Floats]] = []
    for number in range(ROUNDS):
        rng = np.random.default_rng([seed, _TUNING_STREAM, number])
        states, hours = proposal.draw(rng, samples_per_round)
        left = ~enumerated.covers(states)
        states, hours = states[left], hours[left]
        weight = proposal.weights(states, hours)
        tally, outcomes = tally_states(consequences, states, hours, weight, np.ones(len(states)), True, rng)
        mwh = outcomes.lost_mw.sum(axis=1) * model.grid.hours_per_year
        saved += tally.sums["outage.saved"][SUM]
        by_band += np.bincount(band[hours], weight * mwh, len(by_band))
        pilots.append((states[mwh > 0], hours[mwh > 0], mwh[mwh > 0], weight[mwh > 0]))
        if by_band.any():
            proposal = _fitted(first, np.clip(saved / by_band.sum(), 0, 1), _hour_probability(band, by_band))
    worth = np.concatenate([mwh * weight for _, _, mwh, weight in pilots])
    spent = screened + searched + ROUNDS * samples_per_round
    if worth.sum() ** 2 <= _LEAST_EFFECTIVE_EVENTS * np.sum(worth**2):
        return Tuned(
            first, spent, "not tuned, since the tuning met too few losses of load to trust its weights"
        )
    return Tuned(replace(proposal, shares=_best_shares(proposal, pilots)), spent, "tuned by cross-entropy")


def _aimed_at_singles(proposal: Proposal, consequences: Consequences, enumerated: Enumerated) -> Proposal:
    """Single outages that lose load but were not summed exactly get half the forcing, and all hours their due."""
    grid, outages = consequences.model.grid, consequences.model.outages
    states, probability = single_states(outages.process, outages.probability)
    if enumerated.singles.all() or probability.sum() < LEAST_PROBABILITY or grid.size > LARGE_GRID:
        return proposal
    lost_mw = consequences.evaluate(states, np.full(len(states), grid.peak_hour)).lost_mw.sum(axis=1)
    risk = (probability * np.maximum(lost_mw - lost_mw[-1], 0) * ~enumerated.singles)[:-1]
    if not risk.any():
        return proposal
    forcing, by_hour = (
        (proposal.forcing + risk / risk.sum()) / 2,
        (proposal.hour_probability + 2 / grid.hours) / 3,
    )
    return replace(proposal, forcing=forcing, hour_probability=by_hour)


def covering(asset: Ints, probability: Floats) -> Floats:
    """Forcing probabilities that give every asset the same attention, and likely outages a little more."""
    root = np.sqrt(probability)
    evenly = root / np.bincount(asset, root)[asset]
    return 0.7 * evenly / evenly.sum() + 0.3 * probability / probability.sum()


def _fitted(first: Proposal, criticality: Floats, hour_probability: Floats) -> Proposal:
    tilted = capped(
        first.process, first.probability, first.probability + 0.9 * (1 - first.probability) * criticality
    )
    forcing = (
        first.forcing if not criticality.any() else (first.forcing + criticality / criticality.sum()) / 2
    )
    return replace(first, tilted=tilted, forcing=forcing, hour_probability=hour_probability)


def capped(process: Ints, probability: Floats, tilted: Floats) -> Floats:
    """Leaves every process some chance of being up."""
    down, least = (np.bincount(process, p)[process] for p in (tilted, probability))
    return tilted * np.minimum(1, np.maximum(_MOST_DOWN, least) / down)


def _best_shares(proposal: Proposal, pilots: list[tuple[Ints, Ints, Floats, Floats]]) -> Floats:
    """The mixture with the least variance on the tuning's samples, above floors that keep it safe."""
    density = np.vstack([proposal.densities(states, hours) for states, hours, _, _ in pilots])
    squares = np.concatenate([weight * mwh**2 for _, _, mwh, weight in pilots])
    free = np.full(len(_LEAST_SHARES), 1 / len(_LEAST_SHARES))
    for _ in range(60):
        shares = _LEAST_SHARES + (1 - _LEAST_SHARES.sum()) * free
        mixed = np.sum(density * shares, axis=1)
        free = free * np.sqrt(np.sum((squares / mixed)[:, None] * (density / mixed[:, None]), axis=0))
        free /= free.sum()
    return shares


def _hour_bands(grid: Grid) -> Ints:
    """Hours by stress, in bands that are narrow at the peak."""
    rank = np.argsort(np.argsort(-grid.stress_mw, kind="stable"))
    return np.unique((np.cbrt(rank / grid.hours) * _HOUR_BANDS).astype(np.int64), return_inverse=True)[1]


def _hour_probability(band: Ints, by_band: Floats) -> Floats:
    per_hour = by_band / np.bincount(band)
    around = np.pad(per_hour, 1, mode="edge")
    smoothed = ((around[:-2] + 4 * per_hour + around[2:]) / 6)[band]
    return 0.9 * smoothed / smoothed.sum() + 0.1 / len(band)


def _tilted_to_reserve(model: RiskModel) -> Floats:
    """An exponential tilt under which the capacity that is down equals, on average, the reserve at the peak."""
    grid, outages = model.grid, model.outages
    if grid.size > LARGE_GRID:
        # There the network binds long before, and such states take a hundred times longer.
        return outages.probability
    capacity_mw = grid.capacity_mw(grid.peak_hour)
    by_resource = np.zeros(len(grid.intact))
    by_resource[grid.first_source : grid.first_link] = np.where(np.isfinite(capacity_mw), capacity_mw, 0)
    losses = outages.losses
    outage = np.repeat(np.arange(len(losses.start) - 1), np.diff(losses.start))
    lost_mw = np.bincount(outage, by_resource[losses.resource] * losses.amount.clip(0, 1), len(outages))[
        : len(outages)
    ]
    reserve_mw = capacity_mw.sum() - grid.total_demand_mw[grid.peak_hour]
    up = up_probability(outages.process, outages.probability)

    def tilted(strength: float) -> Floats:
        odds = outages.probability * np.exp(strength * lost_mw / max(lost_mw.max(), 1e-300))
        return odds / (up + np.bincount(outages.process, odds))[outages.process]

    def excess_mw(strength: float) -> float:
        return float(np.sum(tilted(strength) * lost_mw) - reserve_mw)

    strength = brentq(excess_mw, 0, 12) if excess_mw(0) < 0 < excess_mw(12) else 0.0
    return capped(outages.process, outages.probability, tilted(strength))
