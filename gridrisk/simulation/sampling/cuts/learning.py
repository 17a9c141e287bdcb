"""Finding cut sets in trial states: each loss that no known one explains is reduced to a minimal cut set."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridrisk.consequence.evaluate import Consequences
from gridrisk.consequence.states import compacted, distinct, looked_up
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.sparse_matrices import with_data
from gridrisk.grid.outages import UP
from gridrisk.simulation.engine.allowance import Allowance
from gridrisk.simulation.sampling.cuts.critical_hours import CriticalHours
from gridrisk.simulation.sampling.cuts.cut_sets import CutModel, RowSet, Space
from gridrisk.simulation.sampling.cuts.effects import Effects
from gridrisk.simulation.sampling.cuts.hour_groups import HourGroups
from gridrisk.simulation.sampling.cuts.linearise import WHOLE, Lineariser
from gridrisk.simulation.sampling.cuts.risks import Known

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# A loss is explained if it is at most this many times a cut set's prediction. Nearer one, many more are kept.
_EXPLAINED = 1.6
# A cut set below this part of the known risk of the system, its load and each contingency is dropped, to save time.
_NEGLIGIBLE = 1e-5
_MIN_FRACTION = 1e-4  # of a demand: less is taken for no loss
# The trial states that are examined at once. More would mostly find the same cut sets.
_MAX_TRIALS = 4096
# The most losses that are traced to a cut set in one trial state. More find more, and take more solves.
_LOSSES_PER_TRIAL = 3
_ENOUGH_UNITS = 4  # once a partial loss needs so many unit outages, the other units are not tried for removal
# About the most solves that reducing one trial state to a minimal cut set takes. It sizes the first step.
_STATES_PER_TRIAL = 40


@dataclass(frozen=True)
class _Losses(RowSet):
    """States with their hours, the `load` whose loss is traced in each, and the MW lost by state and demand."""

    states: Ints
    hours: Ints
    load: Ints
    lost_mw: sparse.csr_array


class Learner:
    """The finder of cut sets in trial states. `model` has those so far, and `solved` counts the states solved."""

    def __init__(
        self, dc: Consequences, effects: Effects, hours: CriticalHours, rng: np.random.Generator
    ) -> None:
        self._dc, self._effects, self._rng = dc, effects, rng
        self._grid, sources, outages = effects.grid, effects.grid.sources, effects.outages
        time, series = self._grid.time, np.ascontiguousarray(self._grid.series[:-1].T, np.float32)
        self._lineariser = Lineariser(dc, effects, hours)
        space = Space(
            outages.process,
            outages.probability,
            effects.of_outage,
            effects.chance,
            series,
            HourGroups(np.arange(time.rows), time.probability),
            effects.variable_mw,
            sources.series,
            effects.variable_capacity_mw,
            self._grid.series[time.mean_row, sources.series],
        )
        self.model, self.solved = CutModel(self._lineariser.shortages(), space), 0

    def learn(
        self,
        consequences: Consequences,
        states: Ints,
        hours: Ints,
        known: Known,
        allowance: Allowance,
        until_us: float,
        state_us: float,
    ) -> int:
        """Add the cut sets that these states reveal, and return how many states were examined before `until_us`."""
        done = 0
        for part in allowance.slices(len(states), _MAX_TRIALS, until_us, _STATES_PER_TRIAL * state_us):
            self._learn(consequences, compacted(states[part]), hours[part], known, allowance)
            done = part.stop
        return done

    def _learn(
        self, consequences: Consequences, states: Ints, hours: Ints, known: Known, allowance: Allowance
    ) -> None:
        """Reduce the trials' losses that no known cut set explains to minimal cut sets, and add those that matter."""
        by_state = self._lost_mw(consequences, states, hours)
        left = np.arange(by_state.nnz)  # the losses that are still to be traced
        row, load = np.repeat(np.arange(len(states)), np.diff(by_state.indptr)), by_state.indices
        for _ in range(_LOSSES_PER_TRIAL):
            if not len(left := left[self._is_unexplained(consequences, states, hours, by_state)[left]]):
                return
            luck = self._rng.standard_exponential(len(left)) / np.sqrt(by_state.data[left])
            order = left[np.lexsort((luck, row[left]))]
            chosen = order[np.diff(row[order], prepend=-1) > 0]
            rows, lost_mw = row[chosen], by_state.data[chosen]
            trials = _Losses(states[rows], hours[rows], load[chosen], by_state[rows])
            least = self._least_probability(trials, lost_mw, known)
            if (minimal := self._minimal_cut_sets(consequences, trials, least, allowance)) is None:
                return
            matters = self._probability(minimal.states) >= self._least_probability(minimal, lost_mw, known)
            self._add(consequences, minimal[np.flatnonzero(matters)])
            # A smaller cut set may explain only a part of the loss, and the rest of the state then holds another.
            was_minimal = np.sum(minimal.states >= 0, axis=1) == np.sum(trials.states >= 0, axis=1)
            left = left[np.isin(row[left], rows[matters]) & ~np.isin(left, chosen[was_minimal])]

    def _lost_mw(self, consequences: Consequences, states: Ints, hours: Ints) -> sparse.csr_array:
        """Return the MW lost by state and demand, and count the distinct states as solved."""
        first, number = distinct(states, hours)
        self.solved += len(first)
        lost_mw = consequences.evaluate(states[first], hours[first], may_recur=False).lost_mw
        return lost_mw if len(first) == len(number) else lost_mw[number]

    def wanted_mw(self, hours: Ints, load: Ints) -> Floats:
        """Return the demand of each of these loads in its hour, in MW."""
        demands = self._grid.demands
        return demands.p_mw[load] * self._grid.series[hours, demands.series[load]]

    def _is_unexplained(
        self, consequences: Consequences, states: Ints, hours: Ints, lost_mw: sparse.csr_array
    ) -> Bools:
        """Return a mask of the entries of `lost_mw` that are far above what the known cut sets predict."""
        wanted_mw = self.wanted_mw(np.repeat(hours, np.diff(lost_mw.indptr)), lost_mw.indices)
        least_mw, is_ac = with_data(lost_mw, lost_mw.data / _EXPLAINED), consequences is not self._dc
        predicted_mw, _ = self.model.predicted_mw(states, hours, least_mw, wanted_mw, is_ac)
        return lost_mw.data > _EXPLAINED * predicted_mw + _MIN_FRACTION * wanted_mw

    def _minimal_cut_sets(
        self, consequences: Consequences, trials: _Losses, least: Floats, allowance: Allowance
    ) -> _Losses | None:
        """Return the trials reduced to minimal cut sets for their `load`, or None if the allowance ends first.

        Outages are removed, several at a time while that works, as long as no known cut set explains the load's loss.
        A trial is given up once the outages that it needs have less than its `least` probability.
        """
        rng, effects, count = self._rng, self._effects, len(trials)
        states, hours, load = trials.states, trials.hours, trials.load
        solved, latest = [trials.lost_mw], np.arange(count)
        # Half of them lose their least likely outages first, and so end at likely cut sets; the others, at any.
        rarity = np.log(looked_up(effects.outages.probability, states, 1)) * rng.integers(2, size=(count, 1))
        states = np.take_along_axis(
            states, np.argsort(rarity + rng.normal(0, 1.5, states.shape), axis=1), axis=1
        )
        untried, is_unit = states >= 0, looked_up(effects.is_unit, states, False)
        run, is_whole = np.maximum(untried.sum(axis=1) // 3, 1), np.zeros(count, dtype=bool)
        while len(rows := np.flatnonzero(untried.any(axis=1))):
            if not allowance.goes_on():
                return None
            taken = untried[rows] & (np.cumsum(untried[rows], axis=1) <= run[rows, None])
            trial, each = np.where(taken, UP, states[rows]), np.arange(len(rows))
            by_state = self._lost_mw(consequences, trial, hours[rows])
            is_unexplained = self._is_unexplained(consequences, trial, hours[rows], by_state)
            lost_mw = _entries(by_state, load[rows], is_unexplained)
            works = lost_mw > 0
            states[rows[works]] = trial[works]
            latest[rows[works]] = sum(step.shape[0] for step in solved) + each[works]
            solved.append(by_state)
            is_whole[rows[works]] = (lost_mw >= WHOLE * self.wanted_mw(hours[rows], load[rows]))[works]
            size = taken.sum(axis=1)
            untried[rows] &= ~(taken & (works | (size == 1))[:, None])
            run[rows] = np.maximum(np.where(works, size + (size + 1) // 2, size // 2), 1)
            needed = np.sum(is_unit & ~untried & (states >= 0), axis=1)
            untried &= ~(is_unit & ((needed >= _ENOUGH_UNITS) & ~is_whole)[:, None])
            untried[self._probability(np.where(untried, UP, states)) < least] = False
        return _Losses(compacted(states), hours, load, sparse.vstack(solved, "csr")[latest])

    def _network_effects(self, states: Ints) -> Ints:
        """Return the contingency of each network outage in the states, and padding in place of the others."""
        effects = self._effects
        return np.where(looked_up(effects.is_unit, states, True), UP, looked_up(effects.of_outage, states))

    def _probability(self, states: Ints) -> Floats:
        """Return the probability that all of each state's network contingencies are present."""
        return looked_up(self._effects.probability, self._network_effects(states), 1).prod(axis=1)

    def _least_probability(self, losses: _Losses, lost_mw: Floats, known: Known) -> Floats:
        """Return the probability below which a cut set within each state is negligible beside the known risk."""
        by_effect = looked_up(known.by_effect, self._network_effects(losses.states), np.inf).min(axis=1)
        return _NEGLIGIBLE * np.min(
            [known.by_demand[losses.load], by_effect, known.lost_mw / lost_mw], axis=0
        )

    def _add(self, consequences: Consequences, found: _Losses) -> None:
        """Linearise these minimal cut sets, and add them to `model`."""
        found = found[
            distinct(found.states, found.hours + self._grid.time.rows * found.load.astype(np.int64))[0]
        ]
        states, hours, load, lost_mw = found.states, found.hours, found.load, found.lost_mw
        by_dc = np.ones(len(states), dtype=bool)
        if consequences is not self._dc:
            dc_mw = self._dc.evaluate(states, hours, may_recur=False).lost_mw
            by_dc = _EXPLAINED * _entries(dc_mw, load) >= _entries(lost_mw, load)
        cuts = self._lineariser.cuts(states, hours, lost_mw, load, by_dc)
        self.model = CutModel(self.model.cuts + cuts, self.model.space)


def _entries(matrix: sparse.csr_array, column: Ints, counts: Bools | bool = True) -> Floats:
    """Return one entry from each row of the matrix, in the given column; zero unless that entry `counts`."""
    row = np.repeat(np.arange(len(column)), np.diff(matrix.indptr))
    return np.bincount(row, matrix.data * counts * (matrix.indices == column[row]), len(column)).astype(float)
