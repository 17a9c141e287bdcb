"""Markov chains that end in one failed state.

All transition rates are multiples of one hazard, so the chain runs on that hazard's integral, the
`exposure` H: P(H) = P(0) expm(Q H). It is solved by uniformization, which adds only positive terms and so
keeps the relative precision of the very small failure rates of young, redundant devices.
"""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.csgraph import breadth_first_order
from scipy.special import gammaln, xlogy

from gridrisk.core.errors import InputError, Problem, some_of
from gridrisk.lifetime.laws import Floats, LifeLaw

Transition = tuple[str, str, float]

# Smaller probabilities follow the chain further into old age, for more jumps. A chain that needs more work than the
# limit is refused. All four were chosen by judgement.
_MIN_SURVIVAL = 1e-30  # beyond it, the rate of failing is held at its last value
_NEGLIGIBLE = 1e-42
_MAX_WORK = 2e9  # multiplications: a few seconds
_WORK_PER_JUMP = 10_000  # the interpreter's overhead, in the same unit


class MarkovChain:
    """A Markov chain, given by (from, to, rate) transitions. It starts in the first one's `from`, and has failed in
    the one state that has no way out."""

    def __init__(self, transitions: Iterable[Transition]) -> None:
        self.transitions = tuple(transitions)
        sources, targets, rates = _checked(self.transitions)
        working = dict.fromkeys(sources)
        self.states = (*working, *dict.fromkeys(name for name in targets if name not in working))
        number = {name: position for position, name in enumerate(self.states)}
        size = len(self.states)
        flows = sparse.csr_array(
            (rates, ([number[name] for name in sources], [number[name] for name in targets])), (size, size)
        )
        _check_graph(flows, self.states, len(working))
        leaving = flows.sum(axis=1)[:-1]
        self._pace = float(leaving.max())
        self._to_failed = flows[:-1, [-1]].toarray().ravel()
        self._jump = (flows[:-1, :-1].T / self._pace + sparse.diags_array(1 - leaving / self._pace)).tocsr()
        self._most_jumps = int(_MAX_WORK / (self._jump.nnz + _WORK_PER_JUMP))
        if -math.log(_NEGLIGIBLE) * self._pace / leaving.min() > self._most_jumps:
            raise _too_stiff()
        by_jump = [(state.sum(), state @ self._to_failed) for state in self._jumps()]
        self._working_and_failing = np.array(by_jump)
        self._log_factorials = gammaln(np.arange(len(by_jump)) + 1)

    def _jumps(self) -> Iterator[Floats]:
        """Yield the probabilities of the working states after 0, 1, 2, ... jumps, until nothing is left in them."""
        state = np.zeros(len(self.states) - 1)
        state[0] = 1
        for _ in range(2 * self._most_jumps):
            yield state
            state = self._jump @ state
            if state.sum() < _NEGLIGIBLE:
                return
        raise _too_stiff()

    def _jump_weights(self, exposure: float) -> Floats:
        """Return the Poisson probability of 0, 1, 2, ... jumps of the uniformized chain at this exposure."""
        mean = self._pace * exposure
        return np.exp(xlogy(np.arange(len(self._log_factorials)), mean) - mean - self._log_factorials)

    def _at(self, exposure: float) -> Floats:
        """Return the probability of working, and the density of failing, at this exposure."""
        return self._jump_weights(exposure) @ self._working_and_failing

    @cached_property
    def _last_exposure(self) -> float:
        """The exposure at which the probability of working falls to `_MIN_SURVIVAL`."""
        beyond = 2 * (len(self._log_factorials) + 200) / self._pace
        return float(brentq(lambda exposure: self._at(exposure)[0] - _MIN_SURVIVAL, 0, beyond, rtol=1e-6))

    def survival_and_hazard(self, exposure: float) -> tuple[float, float]:
        """Return the probability of working, and the failures per unit of exposure given that it works."""
        solved = min(exposure, self._last_exposure)
        working, failing = map(float, self._at(solved))
        return min(1.0, working) * math.exp(-failing / working * (exposure - solved)), failing / working

    def probabilities(self, exposures: ArrayLike) -> Floats:
        """Return the probabilities by exposure and by each of `states`; the failed state is last."""
        solved = np.minimum(np.atleast_1d(np.asarray(exposures, float)), self._last_exposure)
        weights = np.array([self._jump_weights(exposure) for exposure in solved])
        working = np.zeros((len(solved), len(self.states) - 1))
        for weight, state in zip(weights.T, self._jumps(), strict=True):
            working += np.outer(weight, state)
        return np.column_stack([working, np.maximum(1 - working.sum(axis=1), 0)])

    @cached_property
    def _on_log_grid(self) -> tuple[Floats, Floats]:
        """A geometric grid of exposures, with the probability of working and the density of failing at each."""
        exposures = self._last_exposure * np.geomspace(1e-16, 1, 1200)
        return exposures, np.array([self._at(exposure) for exposure in exposures]).T

    def mean_life(self, law: LifeLaw, copies: int = 1) -> float:
        """Return the mean life of `copies` independent chains in series, driven by the hazard of `law`."""
        exposures, (working, failing) = self._on_log_grid
        density = copies * failing * working ** (copies - 1)
        return float(np.trapezoid(law.life_at(exposures) * density * exposures, np.log(exposures)))


def _too_stiff() -> InputError:
    """Return the error for a chain that would take too much work to solve."""
    remedy = "Use fewer spares or smaller load factors, or merge the states that are left at once"
    return InputError(Problem("the chain is too large to solve: its rates differ too widely", remedy))


def _checked(
    transitions: tuple[Transition, ...],
) -> tuple[tuple[str, ...], tuple[str, ...], tuple[float, ...]]:
    """Return the transitions' sources, targets and rates, or raise if any is invalid."""
    problems = [] if transitions else [Problem("there are no transitions", "Give from, to and rate")]
    for source, target, rate in transitions:
        if not 0 < rate < math.inf:
            problems.append(
                Problem(f"the rate from {source!r} to {target!r} is {rate}", "It must be above 0")
            )
        if source == target:
            problems.append(Problem(f"state {source!r} leads to itself", "Remove that transition"))
    if problems:
        raise InputError(problems)
    sources, targets, rates = zip(*transitions, strict=True)
    return sources, targets, rates


def _check_graph(flows: sparse.csr_array, states: tuple[str, ...], working: int) -> None:
    """Raise unless every state lies on a way from the first to the one failed state. A mistyped name shows as a
    second dead end, or as a state that is cut off."""
    if len(states) != working + 1:
        ends = some_of(map(repr, states[working:])) or "none"
        remedy = "Check the names, and merge all failed states into one"
        raise InputError(
            Problem(f"exactly one state, the failed one, must have no way out; found {ends}", remedy)
        )
    for graph, origin, fault in (
        (flows, 0, f"cannot be reached from the first state, {states[0]!r}"),
        (flows.T.tocsr(), working, f"never leads to the failed state, {states[-1]!r}"),
    ):
        reached = set(breadth_first_order(graph, origin, return_predecessors=False))
        missed = [repr(name) for position, name in enumerate(states) if position not in reached]
        if missed:
            raise InputError(
                Problem(f"state {some_of(missed)} {fault}", "Check the names and the directions")
            )
