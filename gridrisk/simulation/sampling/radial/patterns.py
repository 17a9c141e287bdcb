"""What each effect cuts off by itself."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridrisk.consequence.evaluate import Consequences
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.grid.groupings import LOADS, SYSTEM
from gridrisk.grid.outages import UP
from gridrisk.simulation.measures.interruptions import lost_fraction, with_data

_LIGHT_LOAD = 1e-3  # of the peak: what is lost even then is cut off


@dataclass(frozen=True)
class Patterns:
    """Parts of each demand, by effect, beyond what the intact grid loses. A last, empty row is for no effect.

    Attributes:
        always: Lost in every hour.
        at_worst: Lost besides, with each demand at its highest and each source at its lowest.
        is_whole: By effect, whether `always` says all that it does alone.
        intact: By demand, whether the intact grid loses some of it in every hour.
        intact_may_lose: Whether it does in any hour.
    """

    always: sparse.csr_array
    at_worst: sparse.csr_array
    is_whole: Bools
    intact: Bools
    intact_may_lose: bool
    by_solver: Floats


def patterns_of(consequences: Consequences) -> Patterns:
    model, grid = consequences.model, consequences.model.grid
    states = np.append(some_outage(model.outages.effect, model.outages.effects), UP).astype(np.int32)[:, None]
    if grid.time.is_constant:
        best = worst = _alone(consequences, states)
    else:
        highest = grid.series.max(axis=0)
        held = grid.held_at(_LIGHT_LOAD * highest, highest), grid.at_its_worst()
        best, worst = (_alone(Consequences(replace(model, grid=each)), states) for each in held)
    at_worst = _positive(worst.added - best.added)
    varies = (np.diff(at_worst.indptr) > 0) | best.relieves | worst.relieves
    is_steady = grid.series.min(axis=0)[grid.demands.series] > 0
    for grouping in model.groupings:
        # A group's hours of loss depend on the time if it is at times short anyway, or what is cut off is idle.
        if grouping.prefix != SYSTEM:
            at_times = np.bincount(grouping.group, worst.intact & ~best.intact, grouping.groups)
            varies |= grouping.summed(best.added) @ at_times > 0
        if grouping.prefix != LOADS and not is_steady.all():
            steady = grouping.summed(with_data(best.added, 1.0 * is_steady[best.added.indices]))
            varies |= with_data(steady, 1.0 * (steady.data == 0)).sum(axis=1) > 0
    return Patterns(best.added, at_worst, ~varies[:-1], best.intact, bool(worst.intact.any()), best.by_solver)


def some_outage(effect: Ints, effects: int) -> Ints:
    """One for each effect."""
    outage = np.zeros(effects, np.int64)
    outage[effect] = np.arange(len(effect))
    return outage


class _Alone(NamedTuple):
    """`relieves` marks the effects under which some demand loses less than in the intact grid."""

    added: sparse.csr_array
    relieves: Bools
    intact: Bools
    by_solver: Floats


def _alone(consequences: Consequences, states: Ints) -> _Alone:
    hours = np.zeros(len(states), np.int64)
    outcomes = consequences.evaluate(states, hours, may_recur=False)
    lost = with_data(outcomes.lost_mw, lost_fraction(consequences.model.grid, outcomes.lost_mw, hours))
    intact = lost[[len(states) - 1]].toarray()[0]
    relieves = with_data(lost, np.minimum(lost.data, intact[lost.indices])).sum(axis=1) < intact.sum() - 1e-7
    return _Alone(
        _positive(with_data(lost, lost.data - intact[lost.indices])), relieves, intact > 0, outcomes.by_solver
    )


def _positive(matrix: sparse.csr_array) -> sparse.csr_array:
    kept = sparse.csr_array(
        (matrix.data * (matrix.data > 1e-9), matrix.indices, matrix.indptr), matrix.shape, copy=True
    )
    kept.eliminate_zeros()
    return kept
