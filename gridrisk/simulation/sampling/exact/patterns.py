"""The load that each contingency loses by itself: the table that the exact sums and the N-1 list rest on."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gridrisk.consequence.dc.solver import FAILED
from gridrisk.consequence.dc_flow import DcFlow
from gridrisk.consequence.evaluate import Consequences, RiskModel
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.sparse_matrices import with_data
from gridrisk.grid.groupings import LOADS, SYSTEM
from gridrisk.grid.outages import UP, Outages
from gridrisk.simulation.engine.allowance import Allowance
from gridrisk.simulation.measures.interruptions import lost_fraction

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# The part of the peak at which any loss counts as a disconnection. Lower is surer, and nearer the solver's rounding.
_LIGHT_LOAD = 1e-3


@dataclass(frozen=True)
class Patterns:
    """The parts of each demand that each contingency loses beyond what the intact grid does.

    A last row is for no contingency.

    Attributes:
        always: The fraction that is lost in every hour, by contingency and demand.
        at_worst: The further fraction lost with each demand at its highest and each source at its lowest.
        is_solved: By contingency, whether the allowance reached it. If not, its rows are empty.
        is_whole: By contingency, whether `always` is its whole loss when nothing else is down.
        intact: By demand, whether the intact grid loses some of it in every hour.
        intact_may_lose: Whether it loses load, or breaks a limit, in any hour.
        by_solver: The number of states solved, by `Outcomes.solved_by`.
    """

    always: sparse.csr_array
    at_worst: sparse.csr_array
    is_solved: Bools
    is_whole: Bools
    intact: Bools
    intact_may_lose: bool
    by_solver: Floats

    def whole_outages(self, outages: Outages) -> Bools:
        """Return a mask of the outages that are `is_whole`, along with their later stages and milder versions."""
        is_whole = np.append(self.is_whole[outages.effect], True)
        outage = np.repeat(np.arange(len(outages)), np.diff(outages.causes.start))
        by_causes = np.bincount(outage, ~is_whole[outages.causes.otherwise], len(outages)) == 0
        return is_whole[:-1] & is_whole[outages.next] & is_whole[outages.outlasting] & by_causes


def at_extreme_loads(model: RiskModel) -> list[Consequences]:
    """Return the model under DC flow at a very light load, at which any loss is a disconnection, and at its worst."""
    grid, highest = model.grid, model.grid.series.max(axis=0)
    held = grid.held_at(_LIGHT_LOAD * highest, highest), grid.at_its_worst()
    return [Consequences(replace(model, grid=each, flow=DcFlow())) for each in held]


def patterns_of(consequences: Consequences, order: Ints, allowance: Allowance) -> Patterns:
    """Return the loss of each contingency alone, solved in this `order` as far as the allowance goes."""
    model, grid = consequences.model, consequences.model.grid
    if grid.time.is_constant:
        extremes = [_AtOneLoad(consequences)]
    else:
        extremes = [_AtOneLoad(each) for each in at_extreme_loads(model)]
    best, worst = extremes[0], extremes[-1]
    outage, is_solved = some_outage(model.outages), np.zeros(model.outages.effects, dtype=bool)
    for part in allowance.slices(len(order)):
        for extreme in extremes:
            extreme.solve(order[part], outage[order[part], None])
        is_solved[order[part]] = True
    always = best.added()
    at_worst = _positive(worst.added() - always)
    varies = (np.diff(at_worst.indptr) > 0) | _events_vary(model, always, worst.intact * (best.intact == 0))
    is_plain = model.flow == DcFlow() and model.law is None
    is_whole = is_solved & ~varies[:-1] & ~best.is_irregular & ~worst.is_irregular & is_plain
    may_lose = bool(worst.intact.any()) or model.flow != DcFlow()
    return Patterns(always, at_worst, is_solved, is_whole, best.intact > 0, may_lose, best.by_solver)


def some_outage(outages: Outages) -> Ints:
    """Return one outage of each contingency."""
    outage = np.zeros(outages.effects, np.int32)
    outage[outages.effect] = np.arange(len(outages))
    return outage


def _events_vary(model: RiskModel, always: sparse.csr_array, is_short_at_times: Floats) -> Bools:
    """Return a mask of the contingencies whose added hours of loss vary, as loads are at times shed anyway or zero."""
    varies = np.zeros(always.shape[0], dtype=bool)
    is_steady = model.grid.series.min(axis=0)[model.grid.demands.series] > 0
    for grouping in model.groupings:
        if grouping.prefix != SYSTEM:
            varies |= (
                grouping.summed(always) @ np.bincount(grouping.group, is_short_at_times, grouping.groups) > 0
            )
        if grouping.prefix != LOADS and not is_steady.all():
            steady = grouping.summed(with_data(always, 1.0 * is_steady[always.indices]))
            varies |= with_data(steady, 1.0 * (steady.data == 0)).sum(axis=1) > 0
    return varies


class _AtOneLoad:
    """The losses of single contingencies at one constant load.

    Attributes:
        intact: By demand, the part that the intact grid loses.
        is_irregular: By contingency, whether no solver settles it, or some demand loses less than in the intact grid.
    """

    def __init__(self, consequences: Consequences) -> None:
        self._consequences = consequences
        self.is_irregular = np.zeros(consequences.model.outages.effects, bool)
        self.by_solver: Floats = np.zeros(1)
        self.intact = self._lost(np.full((1, 1), UP, np.int32))[0].toarray()[0]
        self._effects: list[Ints] = [np.zeros(0, np.int64)]
        self._added = [sparse.csr_array((1, len(self.intact)))]

    def _lost(self, states: Ints) -> tuple[sparse.csr_array, Bools]:
        """Return the part of each demand that these states lose, and which of them no solver settles."""
        hours = np.zeros(len(states), np.int64)
        outcomes = self._consequences.evaluate(states, hours, may_recur=False)
        self.by_solver = self.by_solver + outcomes.by_solver
        fraction = lost_fraction(self._consequences.model.grid, outcomes.lost_mw, hours)
        return with_data(outcomes.lost_mw, fraction), outcomes.solved_by == FAILED

    def solve(self, effects: Ints, states: Ints) -> None:
        """Solve these contingencies, one state each, and store their losses for `added`.

        One that no solver settles is marked irregular, and so is left to sampling.
        """
        lost, failed = self._lost(states)
        intact = self.intact[lost.indices]
        relieves = with_data(lost, np.minimum(lost.data, intact)).sum(axis=1) < self.intact.sum() - 1e-7
        self.is_irregular[effects] = relieves | failed
        self._effects.append(effects)
        self._added.append(
            _positive(with_data(lost, (lost.data - intact) * np.repeat(~failed, np.diff(lost.indptr))))
        )

    def added(self) -> sparse.csr_array:
        """Return, by contingency and demand, the fraction lost beyond the intact grid's. A last row has zeros."""
        solved, row = np.concatenate(self._effects), np.zeros(len(self.is_irregular) + 1, np.int64)
        row[solved] = 1 + np.arange(len(solved))
        return sparse.vstack(self._added, format="csr")[row]


def _positive(matrix: sparse.csr_array) -> sparse.csr_array:
    """Return a copy of the matrix with only the entries that are positive beyond rounding."""
    kept = sparse.csr_array(
        (matrix.data * (matrix.data > 1e-9), matrix.indices, matrix.indptr), matrix.shape, copy=True
    )
    kept.eliminate_zeros()
    return kept
