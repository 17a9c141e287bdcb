"""The AC check of one state, or of many. An answer depends on nothing but the state and the hour."""

from collections import OrderedDict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gridrisk.consequence.ac.flags import FlagColumns
from gridrisk.consequence.ac.limit_relaxation import correct, in_failed_island
from gridrisk.consequence.ac.model import AcModel
from gridrisk.consequence.ac.newton import Flow
from gridrisk.consequence.ac.operating_limits import Limits
from gridrisk.consequence.ac.outcome import AcOutcome, violations_of
from gridrisk.consequence.ac.state import State, flow_us
from gridrisk.consequence.dc.solver import BY_BOUND, BY_HIGHS, FAILED, DcSolver, availability
from gridrisk.consequence.model import Answer, Outcomes, rows_of_ones
from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.work import count_work
from gridrisk.grid.outages import Losses

# The cache of answers trades memory against repeated power flows. Chosen by judgement.
_CACHED_BYTES = 64 << 20
_ENTRY_BYTES = 600  # an estimate of Python's overhead for each cached answer
# Fractions of the load from which a collapsed state is restarted. More of them rescue more states, for a power flow
# each. Chosen by judgement.
_RELIEVED_PARTS = (1.0, 0.6, 0.3, 0.05)
# The severity of 1 pu of voltage violation, and of a collapse, where an overload of 100 % counts 1. They rank voltage
# against loading: full load drops the voltage by about a tenth. Chosen by judgement.
_PER_PU, _COLLAPSE = 10.0, 100.0
_ROUNDING = 1e-8  # of the demand

_Key = tuple[int, bytes, bytes, bytes]


class _Cached(NamedTuple):
    """A cached answer: the demands that lose load with their MW, the flags that are set, and the solver.

    `cut_off_mw` is the part of each loss that is disconnected, and `still_broken` counts the limits that stay broken.
    Undervoltage is not among those, since a bus that keeps it loses its load.
    """

    demands: Ints
    lost_mw: Floats
    cut_off_mw: Floats
    still_broken: int
    flags: Ints
    solved_by: int


class AcChecker:
    """The AC power flow and correction of one grid's states, with a cache of answers."""

    def __init__(self, model: AcModel, solver: DcSolver) -> None:
        self._model, self._solver, self._grid = model, solver, solver.grid
        self._columns = FlagColumns(self._grid)
        # Hours with the same loads and capacities share their answers.
        self._like_hour = np.unique(self._grid.series, axis=0, return_inverse=True)[1].ravel()
        self._answers: OrderedDict[_Key, _Cached] = OrderedDict()
        self._cached_bytes = 0

    def state(self, available: Floats, hour: int, most_lost_mw: Floats | None = None) -> State:
        """Return a state laid out for the AC power flow, with its DC solution."""
        count_work(flow_us(self._grid))
        return State(
            self._model, self._grid, available, hour, self._solver.solve(available, hour), most_lost_mw
        )

    def check(self, available: Floats, hour: int, most_lost_mw: Floats | None = None) -> AcOutcome:
        """Return a state's violations, and its lost load after correction. `available` is the part of each resource
        that is in service, and `most_lost_mw` is as for a `State`."""
        state = self.state(available, hour, most_lost_mw)
        limits, found = Limits(state), _as_found(state)
        if found is None:
            return self._corrected(state, limits, None)
        values = limits.values(found)
        is_short = len(self._grid.links) and _sheds(state, found)
        if is_short or limits.broken(values).any():
            return self._corrected(state, limits, found)
        return AcOutcome(state, found, found, self._lost_mw(state, state.shed_mw(found)), [], [])

    def severity_index(self, available: Floats, hour: int) -> float:
        """Return a severity index in MW: the DC shedding, plus the worst overload and voltage violation times the
        demand."""
        state = self.state(available, hour)
        limits, found = Limits(state), _as_found(state)
        excess = _COLLAPSE
        if found is not None:
            values = limits.values(found)
            beyond = np.where(limits.broken(values), np.maximum(limits.low - values, values - limits.high), 0)
            excess = _PER_PU * beyond[limits.voltage].max() + beyond[limits.loading].max(initial=0)
        return float(state.dc.lost_mw.sum() + excess * limits.total_mw)

    def _corrected(self, state: State, limits: Limits, found: Flow | None) -> AcOutcome:
        """Return the outcome of a state that needs correcting. All load is lost if no start leads to a solution."""
        violations = [] if found is None else violations_of(state, limits, limits.values(found))
        # Links may make good what an island lacks, so with them nothing is a shortage in advance.
        shortage_mw = 0.0 if found is None or len(self._grid.links) else float(state.shed_mw(found).sum())
        attempts = (correct(state, start, shortage_mw) for start in _starts(state, found))
        corrected = next(filter(None, attempts), None)
        if corrected is None:
            return AcOutcome(
                state, found, None, state.wanted_mw * ~self._grid.demands.is_loss, violations, []
            )
        remaining = violations_of(state, limits, limits.values(corrected.flow))
        final = corrected.flow.copy()
        final.power[state.demands] *= ~in_failed_island(state, limits, corrected)
        lost_mw = self._lost_mw(state, state.shed_mw(final))
        for_limits_mw = 0.0
        if violations or found is None:
            before_mw = state.dc.cut_off_mw if found is None else self._lost_mw(state, state.shed_mw(found))
            for_limits_mw = float(lost_mw.sum() - before_mw.sum())
        is_real = for_limits_mw > 10 * _ROUNDING * limits.total_mw
        return AcOutcome(state, found, final, lost_mw, violations, remaining, for_limits_mw * is_real)

    def _lost_mw(self, state: State, shed_mw: Floats) -> Floats:
        """Return the MW by demand that are disconnected or shed, without rounding residue and shunts' losses."""
        shed_mw = np.where(shed_mw > _ROUNDING * state.connected_mw, shed_mw, 0.0)
        if shed_mw.sum() <= _ROUNDING * state.connected_mw.sum():
            shed_mw[:] = 0.0
        return (state.wanted_mw - state.connected_mw + shed_mw) * ~self._grid.demands.is_loss

    def check_many(self, losses: Losses, states: Ints, hours: Ints) -> Outcomes:
        """Return the outcomes of many states, each in its own hour."""
        answers = [
            self._remembered(availability(losses, state), hour)
            for state, hour in zip(states, hours.tolist(), strict=True)
        ]
        lost_mw = rows_of_ones([a.demands for a in answers], len(self._grid.demands))
        lost_mw.data[:] = np.concatenate([np.zeros(0), *(a.lost_mw for a in answers)])
        flags = rows_of_ones([a.flags for a in answers], len(self._columns))
        return Outcomes(lost_mw, np.array([a.solved_by for a in answers], np.int8), flags)

    def answer(self, available: Floats, hour: int, claims: Sequence[Floats] = ()) -> Answer:
        """Return the outcome of one state, in which no connected demand loses more MW than any of the `claims` allows.

        Claims are bounds in the correction. One that cannot be met within the limits is dropped, the last first.
        """
        found = free = self._remembered(available, hour)
        most_mw = None
        for count in range(len(claims), 0, -1):
            claimed_mw = np.minimum.reduce(claims[:count])
            claimed_mw[free.demands] = np.maximum(claimed_mw[free.demands], free.cut_off_mw)
            if _keeps_to(free, claimed_mw):
                break
            bounded = self._remembered(available, hour, claimed_mw)
            if _keeps_to(bounded, claimed_mw) and bounded.still_broken <= free.still_broken:
                found, most_mw = bounded, claimed_mw
                break
        lost_mw = np.bincount(found.demands, found.lost_mw, len(self._grid.demands)).astype(float)
        return Answer(lost_mw, found.solved_by, 0.0, found.flags, available, most_mw)

    def _remembered(self, available: Floats, hour: int, most_lost_mw: Floats | None = None) -> _Cached:
        """Return a state's answer through the cache, which drops the least recently used."""
        changed = np.flatnonzero(available != self._grid.intact)
        bounds = b"" if most_lost_mw is None else most_lost_mw.tobytes()
        key = int(self._like_hour[hour]), changed.tobytes(), available[changed].tobytes(), bounds
        if key in self._answers:
            self._answers.move_to_end(key)
            return self._answers[key]
        answer = self._answers[key] = self._solved(self.check(available, hour, most_lost_mw))
        self._cached_bytes += _size(key, answer)
        while self._cached_bytes > _CACHED_BYTES:
            self._cached_bytes -= _size(*self._answers.popitem(last=False))
        return answer

    def _solved(self, outcome: AcOutcome) -> _Cached:
        """Return an outcome in the compact form that the cache keeps."""
        flags = {self._columns.of(kind) for kind in outcome.system_kinds}
        flags.update(self._columns.of(v.kind, v.element, v.index) for v in outcome.violations)
        demands = np.flatnonzero(outcome.lost_mw)
        solved_by = (
            FAILED if outcome.final is None else BY_BOUND if outcome.final is outcome.found else BY_HIGHS
        )
        cut_off_mw = (outcome.state.wanted_mw - outcome.state.connected_mw)[demands]
        return _Cached(
            demands,
            outcome.lost_mw[demands],
            cut_off_mw,
            sum(each.kind != "undervoltage" for each in outcome.remaining),
            np.array(sorted(flags), np.int64),
            solved_by,
        )


def _keeps_to(answer: _Cached, most_lost_mw: Floats) -> bool:
    """Return whether no demand loses more than this, beyond rounding."""
    return bool(np.all(answer.lost_mw <= most_lost_mw[answer.demands] * (1 + 10 * _ROUNDING)))


def _size(key: _Key, answer: _Cached) -> int:
    """Return the approximate bytes of a cache entry."""
    return _ENTRY_BYTES + sum(map(len, key[1:])) + 3 * answer.demands.nbytes + answer.flags.nbytes


def _sheds(state: State, flow: Flow) -> bool:
    """Return whether an operating point leaves any connected load unserved, beyond rounding."""
    return bool(state.shed_mw(flow).sum() > _ROUNDING * state.connected_mw.sum())


def _as_found(state: State) -> Flow | None:
    """Return the power flow before any correction, or None if it diverges. Links keep to their schedule, unless that
    leaves an island short."""
    flow = state.as_scheduled()
    if len(state.grid.links) and (flow is None or _sheds(state, flow)):
        return state.as_scheduled(links_too=False)
    return flow


def _starts(state: State, found: Flow | None) -> Iterator[Flow]:
    """Yield starting points for a correction: the uncorrected flow, and then flows with less and less load."""
    if found is not None:
        yield found
    for part in _RELIEVED_PARTS:
        if (flow := state.relieved(part)) is not None:
            yield flow
