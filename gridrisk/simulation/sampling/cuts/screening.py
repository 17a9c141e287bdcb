"""Pairs of outages that distribution factors mark as dangerous together, without solving a state.

Two branches matter to each other if one takes over much of the other's flow, or if both push flow onto a third that has
too little room for it. A unit matters to a branch outage if it is what holds down the flow on such a third branch.
"""

from itertools import combinations

import numpy as np
from scipy import sparse

from gridrisk.consequence.dc.solver import DcSolver
from gridrisk.consequence.states import distinct, stacked_states
from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.work import count_work
from gridrisk.grid.outages import UP
from gridrisk.simulation.engine.allowance import Allowance
from gridrisk.simulation.sampling.cuts.effects import Effects

# Prices for `core.work` were fitted. Other values were chosen by judgement, unless a comment gives a measurement.
# On ACTIVSg2000, what these leave out is about 1 % of the pairs' risk.
_PARTNERS, _MIN_MOVED = 8, 0.1  # the branches paired with each, and the least part of its flow they take
# How many outages that load a branch most are paired, and the least part of its rating that each must add.
_PUSHERS, _MIN_PUSH = 6, 0.04
_TIGHT = 0.85  # the loading that counts as an overload; below 1, since other dispatches load a branch more
_RELIEVING_UNITS = 4  # the units that are taken out with a branch: those that most relieve the overloaded one
_ENTRIES_AT_ONCE, _ENTRY_US = 1_000_000, 0.03  # the second is a price for `core.work`


def screened_states(effects: Effects, solver: DcSolver, allowance: Allowance, until_us: float) -> Ints:
    """Return trial states of two branches, or of one with a few units, the most dangerous first."""
    grid, branches = effects.grid, effects.grid.branches
    probability, outage = _likeliest(effects.lost[:, : len(branches)], effects.outages.probability)
    unit_probability, unit = _likeliest(
        effects.supply_lost[:, grid.first_source : grid.first_link], effects.outages.probability
    )
    unit_mw = (
        np.minimum(grid.capacity_mw(grid.peak_hour), grid.total_demand_mw.max()) * unit_probability**0.25
    )
    flow_mw = solver.intact.flow_mw * np.isfinite(branches.susceptance_mw)
    failing = np.argsort(-probability * np.abs(flow_mw), kind="stable")[
        : np.count_nonzero(probability * flow_mw)
    ]
    loading = np.abs(flow_mw) / grid.lowest_rating_mw
    push: Floats = np.zeros((len(branches), _PUSHERS))
    pusher = np.zeros(push.shape, np.int64)
    relieving, states, risks = np.full((len(branches), _RELIEVING_UNITS), UP), [], []
    for part in allowance.slices(len(failing), _ENTRIES_AT_ONCE // grid.size + 1, until_us):
        out = failing[part]
        moved, by_source = solver.distribution_factors(out)
        count_work(moved.size * _ENTRY_US)
        share, partner = _largest(np.abs(moved) * (probability > 0), _PARTNERS)
        row, column = np.nonzero(share > _MIN_MOVED)
        states.append(np.column_stack([outage[out[row]], outage[partner[row, column]]]))
        risks.append(
            (probability * np.abs(flow_mw))[out[row]]
            * probability[partner[row, column]]
            * share[row, column] ** 2
        )
        added = moved * flow_mw[out, None] * (np.sign(flow_mw) / grid.lowest_rating_mw)
        push, place = _largest(np.hstack([push, added.T]), _PUSHERS)
        pusher = np.where(
            place < _PUSHERS, np.take_along_axis(pusher, place % _PUSHERS, 1), out[(place - _PUSHERS).clip(0)]
        )
        relief_mw, source = _largest(-by_source * np.sign(flow_mw[out, None]) * unit_mw, _RELIEVING_UNITS)
        relieving[out, : source.shape[1]] = np.where(relief_mw > 0, unit[source], UP)
    stake_mw = np.where(np.isfinite(branches.rating_mw), branches.rating_mw, 0)
    for one, other in combinations(range(_PUSHERS), 2):
        excess = loading + push[:, one] + push[:, other] - _TIGHT
        tight = np.flatnonzero((excess > 0) & (np.minimum(push[:, one], push[:, other]) > _MIN_PUSH))
        states.append(outage[pusher[tight][:, [one, other]]])
        risks.append(probability[pusher[tight][:, [one, other]]].prod(axis=1) * (excess * stake_mw)[tight])
    tight, place = np.nonzero((loading[:, None] + push > _TIGHT) & (push > _MIN_PUSH))
    states.append(np.column_stack([outage[pusher[tight, place]], relieving[tight]]))
    risks.append(
        probability[pusher[tight, place]]
        * unit_probability.max(initial=0) ** 2
        * push[tight, place]
        * stake_mw[tight]
    )
    ordered = stacked_states(states)[np.argsort(-np.concatenate(risks), kind="stable")]
    return ordered[distinct(ordered)[0]]


def _likeliest(lost: sparse.csr_array, probability: Floats) -> tuple[Floats, Ints]:
    """Return, for each resource of `lost`, the probability of losing it and the likeliest outage that does."""
    by_resource = sparse.csr_array(lost.T * probability)
    return by_resource.sum(axis=1), by_resource.argmax(axis=1) if lost.shape[1] else np.zeros(0, np.int64)


def _largest(values: Floats, count: int) -> tuple[Floats, Ints]:
    """Return up to so many of each row's largest values, in no order, and their columns."""
    first = max(values.shape[1] - count, 0)
    columns = (
        np.argpartition(values, first, axis=1)[:, first:] if values.size else np.zeros(values.shape, np.int64)
    )
    return np.take_along_axis(values, columns, axis=1), columns
