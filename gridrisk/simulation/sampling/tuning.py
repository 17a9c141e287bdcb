"""Fitting the proposal to the grid: a search for its cuts, and then a pilot run.

The pilot sets the mixture's shares, the least length of the run, and a tilt by the cross-entropy method. The best
tilt gives each outage the probability that it has in lost energy: its own, plus (1 - it) x (what is saved without
it) / EENS. The pilot's samples are spent on this alone; no estimate uses them.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from gridrisk.consequence.dc_flow import DcFlow
from gridrisk.consequence.evaluate import LARGE_GRID, Consequences, RiskModel
from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.model import Grid
from gridrisk.grid.outages import up_probability
from gridrisk.simulation.engine.simulated import SearchReport
from gridrisk.simulation.engine.tally import SUM
from gridrisk.simulation.engine.unmet import HiddenError, Resolution, Unmet
from gridrisk.simulation.sampling.cuts.cut_sets import sampler_of
from gridrisk.simulation.sampling.cuts.risks import CutRisks
from gridrisk.simulation.sampling.enumeration import Enumerated
from gridrisk.simulation.sampling.proposal import CUT, CUT_AND_MORE, FORCED_PAIR, PLAIN, Proposal, capped
from gridrisk.simulation.sampling.search import Budget, Found, search_cuts
from gridrisk.simulation.sampling.states_tally import tally_states

_FIRST_SHARES = np.array([0.08, 0.06, 0.1, 0.03, 0.08, 0.47, 0.18])
_LEAST_SHARES = np.array([0.05, 0.03, 0.05, 0.02, 0.03, 0.35, 0.15])
_LEAST_EFFECTIVE_EVENTS = 8
_HOUR_BANDS = 20
_TUNING_STREAM, SEARCH_STREAM = 1, 11


@dataclass(frozen=True)
class Tuned:
    """`samples` went into the pilot, in which one sample's EENS had this `variance`."""

    proposal: Proposal
    note: str
    found: Found | None = None
    unmet: tuple[HiddenError, ...] = ()
    samples: int = 0
    eens_mwh: float = 0.0
    variance: float = 0.0

    @property
    def search(self) -> SearchReport | None:
        return None if self.found is None else self.found.report


def untuned(model: RiskModel) -> Proposal:
    """Reaches every asset, and leans to the hours and unit outages that use up the reserve. It has no cuts yet."""
    grid, outages = model.grid, model.outages
    band = _hour_bands(grid)
    return Proposal(
        outages.process,
        outages.probability,
        grid.time,
        _tilted_to_reserve(model),
        covering(outages.asset, outages.probability),
        _hour_probability(grid, band, np.ones(band.max() + 1)),
        _FIRST_SHARES,
    )


def tune(consequences: Consequences, enumerated: Enumerated, seed: int, budget: Budget, pilot: int) -> Tuned:
    general = untuned(consequences.model)
    found = search_cuts(consequences, general, budget, np.random.default_rng([seed, SEARCH_STREAM]))
    sampled = left_to_sampling(found.risks, enumerated)
    sampler = sampler_of(found.risks.model, found.risks.attention(sampled))
    proposal = general.with_cuts(sampler)
    if consequences.loses_often or (consequences.solver.intact.lost_mw.any() and not enumerated.singles[-1]):
        # Plain samples then lose load all the time, and uneven weights would only add noise to that.
        proposal = replace(proposal, shares=0.4 * proposal.shares + 0.6 * np.eye(len(proposal.shares))[PLAIN])
    tuned = Tuned(proposal, "no pilot, since the run is too short")
    if pilot:
        # DC flow shows well enough which outages and hours matter, in a hundredth of the time.
        is_dc = consequences.model.flow == DcFlow()
        quick = consequences if is_dc else Consequences(replace(consequences.model, flow=DcFlow()))
        tuned = _after_pilot(
            quick, enumerated, proposal, pilot, np.random.default_rng([seed, _TUNING_STREAM])
        )
    shares, risks = tuned.proposal.shares, replace(found.risks, present=found.risks.present * sampled)
    chance = shares[PLAIN] * risks.probability
    if sampler is not None:
        chance += sampler.chance * (shares[CUT] * sampled + shares[CUT_AND_MORE] * np.maximum(sampled, 0.5))
    unmet = Unmet(chance, risks.adds), *(finds.unmet for finds in found.last_finds)
    return replace(tuned, found=found, unmet=(*unmet, _resolution(found.risks, tuned.proposal)))


def _resolution(risks: CutRisks, proposal: Proposal) -> Resolution:
    outages = risks.effects.outages
    causes, shares = outages.causes, proposal.shares
    outage = np.repeat(np.arange(len(outages)), np.diff(causes.start))
    drawn = outages.probability + (shares[CUT_AND_MORE] + shares[FORCED_PAIR]) * proposal.forcing
    down, drawn_down = (
        np.bincount(causes.asset, by_outage[outage], outages.assets + 1)
        for by_outage in (outages.probability, drawn)
    )
    weight, gain = down / np.where(down > 0, drawn_down, 1), np.zeros(len(down))
    np.maximum.at(gain, causes.asset, np.abs(causes.renewal_gain))
    return Resolution(
        {
            f"asset.{name}.{kind}": risks.adds[name].sum() * weight * factor
            for name in ("eens", "cost")
            if name in risks.adds
            for kind, factor in (("share", 1), ("saved", 1), ("renewed", gain))
        }
    )


def left_to_sampling(risks: CutRisks, enumerated: Enumerated) -> Floats:
    """By cut, the part of its risk that is not summed exactly: for a single outage, that with another one down."""
    cuts, effects = risks.model.cuts, risks.effects
    outages, order = effects.outages, np.diff(cuts.members.indptr)
    is_summed = np.bincount(effects.of_outage, ~enumerated.singles[:-1]) == 0
    summed = (
        enumerated.singles[-1] & (order <= 1) & (cuts.members @ is_summed == order) & (cuts.range_mw == 0)
    )
    log_up = np.log(up_probability(outages.process, outages.probability))
    others_down = -np.expm1(log_up.sum() - cuts.members @ (effects.by_process @ log_up))
    return np.where(summed, others_down.clip(0, 1), 1.0)


def _after_pilot(
    consequences: Consequences,
    enumerated: Enumerated,
    first: Proposal,
    samples: int,
    rng: np.random.Generator,
) -> Tuned:
    grid = consequences.model.grid
    states, hours = first.draw(rng, samples)
    left = ~enumerated.covers(states)
    states, hours, band = states[left], hours[left], _hour_bands(grid)
    weight = first.weights(states, hours)
    tally, outcomes = tally_states(consequences, states, hours, weight, np.ones(len(states)), True, rng)
    mwh = outcomes.lost_mw.sum(axis=1) * grid.time.year_h
    worth = weight * mwh
    if worth.sum() ** 2 <= _LEAST_EFFECTIVE_EVENTS * np.sum(worth**2):
        return Tuned(first, "not tuned, since the pilot met too few losses of load to trust", samples=samples)
    criticality = np.clip(tally.sums["outage.saved"][SUM] / worth.sum(), 0, 1)
    proposal = _fitted(
        first,
        criticality,
        _hour_probability(grid, band, np.bincount(band[hours], worth, band.max() + 1).astype(float)),
    )
    density, squares = proposal.densities(states[mwh > 0], hours[mwh > 0]), (worth * mwh)[mwh > 0]
    shares = _best_shares(density, squares, _LEAST_SHARES * (first.shares > 0))
    mean = worth.sum() / samples
    variance = np.sum(squares / np.sum(density * shares, axis=1)) / samples - mean**2
    note = "tuned by its cuts and a pilot run"
    return Tuned(
        replace(proposal, shares=shares), note, samples=samples, eens_mwh=mean, variance=max(variance, 0)
    )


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


def _best_shares(density: Floats, squares: Floats, least: Floats) -> Floats:
    """The mixture with the least variance on the pilot's samples, above floors that keep it safe."""
    free = (least > 0) / np.count_nonzero(least)
    for _ in range(60):
        shares = least + (1 - least.sum()) * free
        mixed = np.sum(density * shares, axis=1)
        free = free * np.sqrt(np.sum((squares / mixed)[:, None] * (density / mixed[:, None]), axis=0))
        free /= free.sum()
    return shares


def _hour_bands(grid: Grid) -> Ints:
    """Hours by stress, in bands that are narrow at the peak."""
    rank = np.empty(grid.time.rows)
    rank[np.argsort(-grid.stress_mw, kind="stable")] = np.arange(grid.time.rows)
    return np.unique((np.cbrt(rank / grid.time.rows) * _HOUR_BANDS).astype(np.int64), return_inverse=True)[1]


def _hour_probability(grid: Grid, band: Ints, by_band: Floats) -> Floats:
    probability = grid.time.probability
    density = by_band / np.bincount(band, probability)
    around = np.pad(density, 1, mode="edge")
    smoothed = ((around[:-2] + 4 * density + around[2:]) / 6)[band] * probability
    return 0.9 * smoothed / smoothed.sum() + 0.1 * probability


def _tilted_to_reserve(model: RiskModel) -> Floats:
    """An exponential tilt under which the capacity that is down equals, on average, the reserve at the peak."""
    grid, outages = model.grid, model.outages
    if grid.size > LARGE_GRID:
        # There the network binds long before, and such states take a hundred times longer.
        return outages.probability
    capacity_mw = grid.capacity_mw(grid.peak_hour)
    by_resource = np.zeros(len(grid.intact))
    by_resource[grid.first_source : grid.first_link] = np.where(np.isfinite(capacity_mw), capacity_mw, 0)
    lost_mw = (outages.lost @ by_resource)[outages.effect]
    reserve_mw = capacity_mw.sum() - grid.total_demand_mw[grid.peak_hour]
    up = up_probability(outages.process, outages.probability)

    def tilted(strength: float) -> Floats:
        odds = outages.probability * np.exp(strength * lost_mw / max(lost_mw.max(), 1e-300))
        return odds / (up + np.bincount(outages.process, odds))[outages.process]

    def excess_mw(strength: float) -> float:
        return float(np.sum(tilted(strength) * lost_mw) - reserve_mw)

    strength = brentq(excess_mw, 0, 12) if excess_mw(0) < 0 < excess_mw(12) else 0.0
    return capped(outages.process, outages.probability, tilted(strength))
