"""Learning cuts from states: every loss that no known cut explains is pared down, and becomes a cut."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from gridrisk.consequence.evaluate import LARGE_GRID, Consequences, measured_work
from gridrisk.consequence.states import compacted, distinct, looked_up
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.grid.outages import UP
from gridrisk.simulation.sampling.cuts.cut_sets import CutModel, Space
from gridrisk.simulation.sampling.cuts.effects import Effects
from gridrisk.simulation.sampling.cuts.hour_groups import HourGroups
from gridrisk.simulation.sampling.cuts.linearise import WHOLE, Lineariser
from gridrisk.simulation.sampling.cuts.risks import Known

_EXPLAINED = 1.6  # a load's loss is explained if it is at most this many times what a cut predicts
_NEGLIGIBLE = 1e-5  # of what is known for the system, the load and each effect: such a cut is not kept
_LEAST_FRACTION = 1e-4  # of a demand: less is taken for no loss
# Learnt from at once: more as knowledge grows, since fewer then find the same thing.
_FIRST_PROBES, _MOST_PROBES = 128, 4096
LEAST_STATE_WORK = 2000  # below that, handling a state takes longer than solving it
_WORK_BY_SOLVER = np.array([1, 6, 1, 500, 500, 1, 500])  # by `Outcomes.solved_by`
_WORK_AT_ONCE = 2**29  # a few seconds
_ALL_WORK = 1e15  # ends every budget
_SWITCHING_WORK = 15  # choosing ties, in states
_LOADS_PER_PROBE = 3
_ENOUGH_UNITS = 4  # once so many are needed, a pocket is only just short, and the others need not be tried


class Learner:
    """`model` has the cuts so far. They took `solved` states, which is `work` in the units of `Consequences.work`.

    `goes_on` is told that work after every few states, and can end the search.
    """

    def __init__(
        self,
        dc: Consequences,
        effects: Effects,
        hours: HourGroups,
        rng: np.random.Generator,
        goes_on: Callable[[float], bool],
    ) -> None:
        self._dc, self._effects, self._rng, self._goes_on = dc, effects, rng, goes_on
        self._grid, outages = effects.grid, effects.outages
        series = self._grid.series[:-1].astype(np.float32).T
        grouped = np.ascontiguousarray(series[:, hours.row])
        self._lineariser = Lineariser(dc, effects, grouped, hours.row)
        space = Space(
            outages.process,
            outages.probability,
            effects.of_outage,
            effects.chance,
            np.ascontiguousarray(series),
            hours,
            grouped,
        )
        none = np.zeros(0, np.int64)
        no_loss = sparse.csr_array((0, len(self._grid.demands)))
        self.model = CutModel(self._lineariser.cuts(none[:, None], none, no_loss, none, none > 0), space)
        self.solved, self.work = 0, 0.0
        solving = max(self._grid.size, LEAST_STATE_WORK) * _WORK_BY_SOLVER
        self._state_work = solving + _SWITCHING_WORK * solving[0] * outages.switching.any()

    @property
    def mean_state_work(self) -> float:
        return self.work / self.solved if self.solved else self._state_work[0]

    def learn(
        self, consequences: Consequences, states: Ints, hours: Ints, known: Known, most_work: float
    ) -> float:
        """Returns the part of the states that it came to before `work` reached `most_work`."""
        first, start = 0, self.work
        while first < len(states) and self.work < most_work:
            work_per_probe = (
                (self.work - start) / first if first else max(self._state_work.max(), consequences.work)
            )
            size = int(
                min(
                    (most_work - self.work) / (2 * work_per_probe) + 1,
                    max(first, _FIRST_PROBES),
                    _MOST_PROBES,
                    _WORK_AT_ONCE / work_per_probe + 1,
                )
            )
            self._learn(
                consequences, compacted(states[first : first + size]), hours[first : first + size], known
            )
            first += size
        return min(first / len(states), 1) if len(states) else 1

    def _learn(self, consequences: Consequences, states: Ints, hours: Ints, known: Known) -> None:
        lost = sparse.coo_array(self._lost_mw(consequences, states, hours))
        row, load, lost_mw = lost.row, lost.col, lost.data
        for _ in range(_LOADS_PER_PROBE):
            left = self._is_unexplained(consequences, states, hours, row, load, lost_mw)
            row, load, lost_mw = row[left], load[left], lost_mw[left]
            order = np.lexsort((self._rng.standard_exponential(len(row)) / np.sqrt(lost_mw), row))
            chosen = order[np.diff(row[order], prepend=-1) > 0]
            if not len(chosen):
                return
            rows = row[chosen]
            pared = self._pared(consequences, states[rows], hours[rows], load[chosen])
            matters = self._matters(pared, load[chosen], lost_mw[chosen], known)
            self._add(consequences, pared[matters], hours[rows][matters], load[chosen][matters])
            left = np.isin(row, rows[matters])
            left[chosen] = False
            row, load, lost_mw = row[left], load[left], lost_mw[left]

    def _lost_mw(self, consequences: Consequences, states: Ints, hours: Ints) -> sparse.csr_array:
        first, number = distinct(states, hours)
        self.solved += len(first)
        pivoted = 0 if consequences.is_radial else consequences.solver.pivoted
        outcomes = consequences.evaluate(states[first], hours[first], may_recur=False)
        is_dc = consequences is self._dc
        usual = self._state_work[outcomes.solved_by].sum() if is_dc else len(first) * consequences.work
        pivoted = 0 if consequences.is_radial else consequences.solver.pivoted - pivoted
        self.work += usual + (self._grid.size > LARGE_GRID) * measured_work(pivoted, outcomes)
        if not self._goes_on(self.work):
            self.work += _ALL_WORK
        return outcomes.lost_mw[number]

    def wanted_mw(self, hours: Ints, load: Ints) -> Floats:
        demands = self._grid.demands
        return demands.p_mw[load] * self._grid.series[hours, demands.series[load]]

    def _is_unexplained(
        self, consequences: Consequences, states: Ints, hours: Ints, row: Ints, load: Ints, lost_mw: Floats
    ) -> Bools:
        wanted_mw = self.wanted_mw(hours[row], load)
        predicted_mw, _ = self.model.predicted_mw(
            states, hours, row, load, wanted_mw, consequences is not self._dc
        )
        return lost_mw > _EXPLAINED * predicted_mw + _LEAST_FRACTION * wanted_mw

    def _pared(self, consequences: Consequences, states: Ints, hours: Ints, load: Ints) -> Ints:
        """Takes outages away, in runs that grow while that works, as long as the load's loss stays unexplained."""
        rng, effects, count = self._rng, self._effects, len(states)
        # Half of them lose their least likely outages first, and so end at likely cuts; the others, at any.
        rarity = np.log(looked_up(effects.outages.probability, states, 1)) * rng.integers(2, size=(count, 1))
        states = np.take_along_axis(
            states, np.argsort(rarity + rng.normal(0, 1.5, states.shape), axis=1), axis=1
        )
        untried, is_unit = states >= 0, looked_up(effects.is_unit, states, False)
        run, is_whole = np.maximum(untried.sum(axis=1) // 3, 1), np.zeros(count, dtype=bool)
        while len(rows := np.flatnonzero(untried.any(axis=1))):
            taken = untried[rows] & (np.cumsum(untried[rows], axis=1) <= run[rows, None])
            trial, each = np.where(taken, UP, states[rows]), np.arange(len(rows))
            lost_mw = _entries(self._lost_mw(consequences, trial, hours[rows]), load[rows])
            works = self._is_unexplained(consequences, trial, hours[rows], each, load[rows], lost_mw)
            states[rows[works]] = trial[works]
            is_whole[rows[works]] = (lost_mw >= WHOLE * self.wanted_mw(hours[rows], load[rows]))[works]
            size = taken.sum(axis=1)
            untried[rows] &= ~(taken & (works | (size == 1))[:, None])
            run[rows] = np.maximum(np.where(works, size + (size + 1) // 2, size // 2), 1)
            needed = np.sum(is_unit & ~untried & (states >= 0), axis=1)
            untried &= ~(is_unit & ((needed >= _ENOUGH_UNITS) & ~is_whole)[:, None])
        return compacted(states)

    def _matters(self, states: Ints, load: Ints, lost_mw: Floats, known: Known) -> Bools:
        effects = self._effects
        effect = np.where(looked_up(effects.is_unit, states, True), UP, looked_up(effects.of_outage, states))
        probability = looked_up(effects.probability, effect, 1).prod(axis=1)
        least = np.minimum(known.by_demand[load], looked_up(known.by_effect, effect, np.inf).min(axis=1))
        return probability >= _NEGLIGIBLE * np.minimum(least, known.lost_mw / lost_mw)

    def _add(self, consequences: Consequences, states: Ints, hours: Ints, load: Ints) -> None:
        first = distinct(states, hours + self._grid.time.rows * load.astype(np.int64))[0]
        states, hours, load = states[first], hours[first], load[first]
        lost_mw = self._lost_mw(consequences, states, hours)
        by_dc = np.ones(len(states), dtype=bool)
        if consequences is not self._dc:
            dc_mw = self._dc.evaluate(states, hours, may_recur=False).lost_mw
            by_dc = _EXPLAINED * _entries(dc_mw, load) >= _entries(lost_mw, load)
        cuts = self._lineariser.cuts(states, hours, lost_mw, load, by_dc)
        self.model = CutModel(self.model.cuts + cuts, self.model.space)


def _entries(matrix: sparse.csr_array, column: Ints) -> Floats:
    """One from each row."""
    row = np.repeat(np.arange(len(column)), np.diff(matrix.indptr))
    return np.bincount(row, matrix.data * (matrix.indices == column[row]), len(column)).astype(float)
