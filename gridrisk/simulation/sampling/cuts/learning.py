"""Finding cut sets in trial states: each loss that no known one explains is reduced to a minimal cut set."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridrisk.consequence.evaluate import Consequences
from gridrisk.consequence.states import compacted, distinct, looked_up
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.grid.outages import UP
from gridrisk.simulation.engine.allowance import Allowance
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
        self, dc: Consequences, effects: Effects, hours: HourGroups, rng: np.random.Generator
    ) -> None:
        self._dc, self._effects, self._rng = dc, effects, rng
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
        lost = sparse.coo_array(by_state)
        row, load, lost_mw = lost.row, lost.col, lost.data
        for _ in range(_LOSSES_PER_TRIAL):
            left = self._is_unexplained(consequences, states, hours, by_state, row, load)
            row, load, lost_mw = row[left], load[left], lost_mw[left]
            order = np.lexsort((self._rng.standard_exponential(len(row)) / np.sqrt(lost_mw), row))
            chosen = order[np.diff(row[order], prepend=-1) > 0]
            rows = row[chosen]
            trials = _Losses(states[rows], hours[rows], load[chosen], by_state[rows])
            if not len(rows) or (minimal := self._minimal_cut_sets(consequences, trials, allowance)) is None:
                return
            matters = self._matters(minimal.states, load[chosen], lost_mw[chosen], known)
            self._add(consequences, minimal[np.flatnonzero(matters)])
            left = np.isin(row, rows[matters])
            # A smaller cut set may explain only a part of the loss, and the rest of the state then holds another.
            left[chosen] &= np.sum(minimal.states >= 0, axis=1) < np.sum(trials.states >= 0, axis=1)
            row, load, lost_mw = row[left], load[left], lost_mw[left]

    def _lost_mw(self, consequences: Consequences, states: Ints, hours: Ints) -> sparse.csr_array:
        """Return the MW lost by state and demand, and count the distinct states as solved."""
        first, number = distinct(states, hours)
        self.solved += len(first)
        return consequences.evaluate(states[first], hours[first], may_recur=False).lost_mw[number]

    def wanted_mw(self, hours: Ints, load: Ints) -> Floats:
        """Return the demand of each of these loads in its hour, in MW."""
        demands = self._grid.demands
        return demands.p_mw[load] * self._grid.series[hours, demands.series[load]]

    def _is_unexplained(
        self,
        consequences: Consequences,
        states: Ints,
        hours: Ints,
        lost_mw: sparse.csr_array,
        row: Ints,
        load: Ints,
    ) -> Bools:
        """Return a mask over the pairs (`row`, `load`): whether the loss is far above what known cut sets predict."""
        own_mw = lost_mw[row, load] if len(row) else np.zeros(0)
        is_unexplained = np.zeros(len(row), dtype=bool)
        if len(losing := np.flatnonzero(own_mw)):
            rows, row = np.unique(row[losing], return_inverse=True)
            wanted_mw, is_ac = self.wanted_mw(hours[rows[row]], load[losing]), consequences is not self._dc
            predicted_mw, _ = self.model.predicted_mw(
                states[rows], hours[rows], row, load[losing], wanted_mw, is_ac, lost_mw[rows] / _EXPLAINED
            )
            is_unexplained[losing] = own_mw[losing] > _EXPLAINED * predicted_mw + _MIN_FRACTION * wanted_mw
        return is_unexplained

    def _minimal_cut_sets(
        self, consequences: Consequences, trials: _Losses, allowance: Allowance
    ) -> _Losses | None:
        """Return the trials reduced to minimal cut sets for their `load`, or None if the allowance ends first.

        Outages are removed, several at a time while that works, as long as no known cut set explains the load's loss.
        """
        rng, effects, count = self._rng, self._effects, len(trials)
        states, hours, load, solved, latest = (
            trials.states,
            trials.hours,
            trials.load,
            [trials.lost_mw],
            np.arange(count),
        )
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
            works = self._is_unexplained(consequences, trial, hours[rows], by_state, each, load[rows])
            lost_mw = _entries(by_state, load[rows])
            states[rows[works]] = trial[works]
            latest[rows[works]] = sum(step.shape[0] for step in solved) + each[works]
            solved.append(by_state)
            is_whole[rows[works]] = (lost_mw >= WHOLE * self.wanted_mw(hours[rows], load[rows]))[works]
            size = taken.sum(axis=1)
            untried[rows] &= ~(taken & (works | (size == 1))[:, None])
            run[rows] = np.maximum(np.where(works, size + (size + 1) // 2, size // 2), 1)
            needed = np.sum(is_unit & ~untried & (states >= 0), axis=1)
            untried &= ~(is_unit & ((needed >= _ENOUGH_UNITS) & ~is_whole)[:, None])
        return _Losses(compacted(states), hours, load, sparse.vstack(solved, "csr")[latest])

    def _matters(self, states: Ints, load: Ints, lost_mw: Floats, known: Known) -> Bools:
        """Return which minimal cut sets are likely enough to keep, beside the risk that is already known."""
        effects = self._effects
        effect = np.where(looked_up(effects.is_unit, states, True), UP, looked_up(effects.of_outage, states))
        probability = looked_up(effects.probability, effect, 1).prod(axis=1)
        least = np.minimum(known.by_demand[load], looked_up(known.by_effect, effect, np.inf).min(axis=1))
        return probability >= _NEGLIGIBLE * np.minimum(least, known.lost_mw / lost_mw)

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


def _entries(matrix: sparse.csr_array, column: Ints) -> Floats:
    """Return one entry from each row of the matrix, in the given column."""
    row = np.repeat(np.arange(len(column)), np.diff(matrix.indptr))
    return np.bincount(row, matrix.data * (matrix.indices == column[row]), len(column)).astype(float)
