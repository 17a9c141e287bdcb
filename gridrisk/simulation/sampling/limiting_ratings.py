"""What a little more rating on each branch, link or corridor would save per MW, by solving states again."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridrisk.consequence.dc_flow import DcFlow
from gridrisk.consequence.evaluate import Consequences
from gridrisk.consequence.states import stacked_states
from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.sparse_matrices import with_data
from gridrisk.grid.outages import UP
from gridrisk.simulation.engine.allowance import Allowance
from gridrisk.simulation.sampling.contingencies import SingleEffects, hourly_means
from gridrisk.simulation.sampling.design import SamplingDesign
from gridrisk.simulation.sampling.draws.mixture import Mixture
from gridrisk.simulation.sampling.draws.plain import Forced
from gridrisk.simulation.sampling.exact.part import alone_probability
from gridrisk.simulation.sampling.exact.patterns import some_outage
from gridrisk.simulation.sampling.thinning import thinned

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# Ratings are raised by this part. A whole MW would be more than most losses on a feeder, and understate the slope.
_STEP = 0.005
_MIN_SAVING = 1e-6  # of a state's loss: less is the solver's rounding
# The most states that are examined limit by limit, without and with switching; and the fewest.
_EXAMINED, _EXAMINED_IF_SWITCHED, FEWEST_STATES = 200, 40, 8
_DRAWN_PER_EXAMINED = 20  # more would hardly lower an error that the few examined states decide
# The rough number of solves that examining one state takes, by which the work is budgeted.
SOLVES_TO_EXAMINE = 10
_STREAM = 14

Limits = tuple[int, ...]  # resources: a branch or a link, or several that bind together
_Losing = tuple[np.ndarray, ...]  # states, hours, weights, MW lost, and whether a weight is exact


class Saving(NamedTuple):
    """The yearly energy that more rating would save per MW, with its standard error."""

    mwh: float
    std_error_mwh: float


def saved_by_ratings(
    design: SamplingDesign, singles: SingleEffects | None, seed: int, allowance: Allowance
) -> dict[Limits, Saving] | None:
    """Return the MWh a year saved per MW of added rating, by limit, under DC flow; None if time runs out.

    A key is a tuple of resources: one branch or link, or a corridor's circuits, which are raised by equal fractions.
    """
    consequences, rng = design.consequences, np.random.default_rng([seed, _STREAM])
    if consequences.model.flow != DcFlow():
        consequences = Consequences(replace(consequences.model, flow=DcFlow()))
    model, affordable = consequences.model, design.budget.work_us("tables") / design.budget.dc_state_us
    most = _EXAMINED_IF_SWITCHED if model.outages.switching.any() else _EXAMINED
    drawn = int(np.clip(affordable / 4, FEWEST_STATES, _DRAWN_PER_EXAMINED * most))
    parts = [_losing_draws(consequences, design, singles is not None, drawn, rng, allowance)]
    parts += [] if singles is None else [_losing_singles(design, singles)]
    states = stacked_states([part[0] for part in parts])
    hours, weight, lost_mw, is_exact = (np.concatenate([part[n] for part in parts]) for n in range(1, 5))
    limits_mw = np.concatenate([model.grid.branches.rating_mw, model.grid.links.forward_mw])
    usual_step_mw = _STEP * np.median(limits_mw[np.isfinite(limits_mw)])
    rows, chance = thinned(rng, weight * np.minimum(lost_mw, usual_step_mw + 1e-9), drawn)
    relief_mw = _relief_mw(consequences, states[rows], hours[rows], lost_mw[rows], allowance)
    examined = int(np.clip(affordable / 2 / SOLVES_TO_EXAMINE, FEWEST_STATES, most))
    kept, again = thinned(rng, weight[rows] / chance * np.minimum(relief_mw, usual_step_mw + 1e-9), examined)
    sums: dict[Limits, Floats] = defaultdict(lambda: np.zeros(2))
    for row, share in zip(rows[kept], chance[kept] * again, strict=True):
        for limits, saved_mw in _saved_mw(consequences, states[row], hours[row], allowance).items():
            worth = saved_mw * weight[row] / share * model.grid.time.year_h
            sums[limits] += worth, (1 - is_exact[row] * share) * worth**2
    return (
        None if allowance.is_cut_short else {limits: Saving(s[0], s[1] ** 0.5) for limits, s in sums.items()}
    )


def _relief_mw(
    consequences: Consequences, states: Ints, hours: Ints, lost_mw: Floats, allowance: Allowance
) -> Floats:
    """Return the MW of lost load that each state saves if all branch and link ratings rise by `_STEP`."""
    grid, relief_mw = consequences.model.grid, np.zeros(len(states))
    if not len(states) or not allowance.goes_on():
        return relief_mw
    forward_mw, backward_mw = (mw * (1 + _STEP) for mw in (grid.links.forward_mw, grid.links.backward_mw))
    grid = replace(grid, links=replace(grid.links, forward_mw=forward_mw, backward_mw=backward_mw))
    eased = Consequences(
        replace(consequences.model, grid=grid.with_ratings(grid.branches.rating_mw * (1 + _STEP)))
    )
    for part in allowance.slices(len(states)):
        relief_mw[part] = lost_mw[part] - eased.evaluate(states[part], hours[part], False).lost_mw.sum(axis=1)
    return np.where(relief_mw > _MIN_SAVING * lost_mw, relief_mw, 0)


def _sheds_in_part(design: SamplingDesign) -> Ints:
    """Return the contingencies that are summed in full and shed a part of some load, as a limit that binds does."""
    if (patterns := design.exact.patterns) is None:
        return np.zeros(0, np.int64)
    is_partial = with_data(patterns.always, 1.0 * (patterns.always.data < 1 - 1e-9)).sum(axis=1)[:-1] > 0
    return np.flatnonzero((is_partial | patterns.intact.any()) & patterns.is_whole)


def _losing_singles(design: SamplingDesign, singles: SingleEffects) -> _Losing:
    """Return the N-1 and intact states that lose load, as `_Losing`, with their probabilities as weights."""
    outages, time = design.model.outages, design.model.grid.time
    probability = alone_probability(outages.process, outages.probability)
    if (dependence := design.model.dependence) is not None:
        probability *= np.exp(dependence.log_likelihood(np.append(np.arange(len(outages)), UP)[:, None]))
    by_effect = np.append(np.bincount(outages.effect, probability[:-1], outages.effects), probability[-1])
    solved, hour = np.nonzero(singles.lost_mw * singles.hours.weight)
    summed = np.setdiff1d(_sheds_in_part(design), singles.solved) if time.is_constant else solved[:0]
    effect, hour = np.append(singles.solved[solved], summed), np.append(hour, 0 * summed)
    weight, rows = by_effect[effect] * singles.hours.weight[hour], singles.hours.row
    if (law := design.model.law) is not None:
        alone = hourly_means(
            outages, singles.solved[:-1], rows, lambda own, at: law.likelihood(own[:, None], at)
        )
        weight *= np.vstack([alone, law.likelihood(np.full((len(rows), 1), UP), rows)])[solved, hour]
    return (
        np.append(some_outage(outages), UP).astype(np.int32)[effect, None],
        rows[hour],
        weight,
        np.append(
            singles.lost_mw[solved, hour[: len(solved)]], singles.mean_mw[summed] + singles.lost_mw[-1, 0]
        ),
        np.full(len(hour), not singles.hours.bands),
    )


def _losing_draws(
    consequences: Consequences,
    design: SamplingDesign,
    only_overlaps: bool,
    count: int,
    rng: np.random.Generator,
    allowance: Allowance,
) -> _Losing:
    """Return those of `count` drawn states that lose load, as `_Losing`. `only_overlaps` drops N-1 and intact ones.

    The design aims at no summed outage, so a third of the draws force those that shed part of a load.
    """
    proposal, outages = design.proposal, design.model.outages
    if (summed := outages.probability * np.isin(outages.effect, _sheds_in_part(design))).any():
        forced = Forced(proposal.plain, summed / summed.sum(), (1.0,), proposal.plain.time.probability)
        proposal = Mixture.blend([proposal, proposal, Mixture(proposal.plain, ((forced, 1.0),))])
    states, hours = proposal.draw(rng, count)
    left = np.sum(states >= 0, axis=1) >= 2 * only_overlaps
    states, hours, lost_mw = states[left], hours[left], np.zeros(left.sum())
    for part in allowance.slices(len(states)):
        lost_mw[part] = consequences.evaluate(states[part], hours[part], False).lost_mw.sum(axis=1)
    states, hours, lost_mw = states[lost_mw > 0], hours[lost_mw > 0], lost_mw[lost_mw > 0]
    weight = proposal.weights(states, hours, design.model.dependence)
    weight *= design.model.hourly_likelihood(states, hours)
    return states, hours, weight / count, lost_mw, np.zeros(len(hours), dtype=bool)


def _saved_mw(
    consequences: Consequences, state: Ints, hour: int, allowance: Allowance
) -> dict[Limits, float]:
    """Return, by limit, the MW of lost load saved per MW of added rating in a state, with its switching unchanged.

    Limits that save nothing alone, such as equal circuits side by side, are reduced to minimal sets that do together.
    """
    if not allowance.goes_on():
        return {}
    solver, grid, links = consequences.solver, consequences.model.grid, consequences.model.grid.links
    available = consequences.available(state, consequences.plan(state, hour))
    point = solver.solve(available, hour)

    link_mw = np.where(point.sent_mw > 0, links.forward_mw, links.backward_mw)
    limit_mw = np.concatenate([grid.branches.rating_mw, np.zeros(len(grid.sources)), link_mw])
    most_mw = link_mw * available[grid.first_link : grid.first_demand]

    def saved_mw(limits: list[int]) -> float:
        raised = np.array(limits, np.int64)
        if not limits or not allowance.goes_on():
            return 0.0
        with solver.limits_raised(
            raised[raised < grid.first_link], raised[raised >= grid.first_link] - grid.first_link, 1 + _STEP
        ):
            found_mw = point.lost_mw.sum() - solver.solve(available, hour).lost_mw.sum()
        is_real = found_mw > _MIN_SAVING * point.lost_mw.sum()
        return found_mw / (_STEP * limit_mw[raised].sum()) if is_real else 0.0

    is_full = (np.abs(point.sent_mw) >= most_mw * (1 - 1e-6)) & (most_mw > 0)
    binding = [*np.flatnonzero(point.binding).tolist(), *(grid.first_link + np.flatnonzero(is_full)).tolist()]
    found: dict[Limits, float] = {(limit,): mw for limit in binding if (mw := saved_mw([limit]))}
    rest = [limit for limit in binding if (limit,) not in found]
    while len(rest) > 1 and saved_mw(rest):
        corridor = list(rest)
        for limit in rest:
            others = [each for each in corridor if each != limit]
            corridor = others if saved_mw(others) else corridor
        found[tuple(corridor)] = saved_mw(corridor)
        rest = [limit for limit in rest if limit not in corridor]
    return found
