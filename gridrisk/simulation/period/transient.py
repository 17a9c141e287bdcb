"""The probability of each outage, step by step, from a start with everything in service.

A process is up with probability u(t) = 1 − ∫ λ(x) u(x) S(t − x) dx, where S is the chance that a failure lasts so
long. That renewal equation holds for any law of repair, and for rates that follow a forecast.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, sparse

from gridrisk.consequence.states import looked_up
from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.outages import up_probability
from gridrisk.simulation.period.laws import Durations, FailureLaws

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
NEVER = 1e-30  # stands for a probability of zero, where one is divided by
# Processes whose chances of being down agree to this share one solution. Finer takes longer on a large fleet.
_LIKE_CHANCES = 1e-5
ACCURACY = 1e-4  # the relative error that is stated for an exact sum, since time steps are finite
_ROUNDING = 1e-10  # of its peak: less of a stage is the noise of the transforms
_MIN_UP = 1e-12  # keeps the logarithm of the probability of being up finite
# How far probabilities may drift in a phase, by Hellinger's distance, and the most phases. Wider ones make weights
# uneven, while each further phase needs the tables of all cut sets anew.
_PHASE_WIDTH, _MAX_PHASES = 2.0, 24


@dataclass(frozen=True)
class Transient:
    """The probabilities of a model's first outages by step: each one's rate times its `column` of `present_h`.

    Attributes:
        present_h: By column and step, the mean probability for a rate of one an hour.
        log_odds: Its logarithm, over the probability of the process being up.
        log_all_up: By step, the logarithm of the probability that every component is up.
        failures: How many are expected in all, at most.
    """

    process: Ints
    rate_per_h: Floats
    column: Ints
    present_h: Floats
    log_odds: Floats
    log_all_up: Floats
    step_h: float
    failures: float

    @classmethod
    def none(cls, steps: int, step_h: float = 1.0) -> "Transient":
        """Return the transient of no outages, with which all keep their steady probabilities."""
        nobody, nothing = np.zeros(0, np.int64), np.zeros((0, steps))
        return cls(nobody, np.zeros(0), nobody, nothing, nothing, np.zeros(steps), step_h, 0.0)

    def __len__(self) -> int:
        return len(self.process)

    def hours_present(self, edges_h: Floats) -> Floats:
        """Return the integral of each column between each two of these times."""
        place = np.minimum(edges_h / self.step_h, self.present_h.shape[1])
        step = np.minimum(place.astype(np.int64), self.present_h.shape[1] - 1)
        reach = self._cumulative_h[:, step] + self.present_h[:, step] * (place - step)
        return np.maximum(np.diff(reach, axis=1), 0) * self.step_h

    @cached_property
    def _cumulative_h(self) -> Floats:
        """The running sum of `present_h` over the steps, from zero, by column."""
        return np.pad(np.cumsum(self.present_h, axis=1), ((0, 0), (1, 0)))

    def mean(self, from_h: float, to_h: float) -> Floats:
        """Return each outage's mean probability over the steps that a span touches."""
        edges_h = np.array([np.floor(from_h / self.step_h), np.ceil(to_h / self.step_h)]) * self.step_h
        mean = self.rate_per_h * self.hours_present(edges_h)[self.column, 0] / np.diff(edges_h)[0]
        down = np.bincount(self.process, mean)[self.process]
        return np.maximum(mean / np.maximum(down * (1 + 1e-9), 1), NEVER)

    def over(self, reference: Floats) -> "Likelihood":
        """Return the `Likelihood` against the steady probabilities `reference`, which may list further outages."""
        log_up = np.log(up_probability(self.process, reference[: len(self)]))
        log_odds = np.log(self.rate_per_h / reference[: len(self)]) + log_up[self.process]
        return Likelihood(self, log_odds, float(log_up.sum()))

    def phase_edges_h(self, hours: float) -> Floats:
        """Return the ends of spans within which one set of probabilities can stand for all steps."""
        roots = np.sqrt(self.present_h.T * np.bincount(self.column, self.rate_per_h, len(self.present_h)))
        width = _PHASE_WIDTH
        while True:
            firsts = [0]
            for step in range(1, len(roots)):
                if 2 * np.linalg.norm(roots[step] - roots[firsts[-1]]) > width:
                    firsts.append(step)
            if len(firsts) <= _MAX_PHASES:
                return np.append(np.array(firsts) * self.step_h, hours)
            width *= 1.5

    @cached_property
    def activity(self) -> Floats:
        """By step, the outages' probability relative to its mean over the period, averaged over the columns."""
        usual = self.present_h.mean(axis=1, keepdims=True)
        return np.sum(self.present_h / np.maximum(usual, NEVER), axis=0) / max(np.count_nonzero(usual), 1)


@dataclass(frozen=True)
class Likelihood:
    """The ratio of states' probabilities in a step to steady ones. Only the transient's outages count."""

    transient: Transient
    log_odds: Floats
    log_all_up: float

    def log_ratio(self, states: Ints, steps: Ints) -> Floats:
        """Return the logarithm of each state's probability in its step over its steady probability."""
        transient = self.transient
        states = np.where(states < len(transient), states, -1)
        row, slot = np.nonzero(states >= 0)
        by_step = transient.log_odds[transient.column[states[row, slot]], steps[row]]
        own = np.bincount(row, by_step, len(states)) + looked_up(self.log_odds, states).sum(axis=1)
        return own + transient.log_all_up[steps] - self.log_all_up

    def log_ratios(self, states: Ints) -> Floats:
        """Return `log_ratio` with a row for each state and a column for every step."""
        transient = self.transient
        row, slot = np.nonzero((states >= 0) & (states < len(transient)))
        outage, shape = states[row, slot], (len(states), len(transient.log_odds))
        counts = sparse.csr_array((np.ones(len(row)), (row, transient.column[outage])), shape)
        own = np.bincount(row, self.log_odds[outage], len(states))
        return counts @ transient.log_odds + own[:, None] + (transient.log_all_up - self.log_all_up)


def transient_of(laws: FailureLaws, count: int) -> Transient:
    """Return the transient of the first `count` outages, which make up whole processes."""
    process, rate_per_h, step_h = laws.outages.process[:count], laws.rate_per_h[:count], laws.step_h
    if not count:
        return Transient.none(laws.steps, step_h)
    described = np.column_stack([laws.offset_h, *laws.durations])[:count]
    stages, stage = np.unique(described, axis=0, return_inverse=True)
    stage, processes = stage.ravel(), int(process[-1]) + 1
    ages_h = np.arange(-1, laws.steps + 1) * step_h - stages[:, :1]
    summed = Durations(stages[:, 1], stages[:, 2].astype(np.int64), stages[:, 3]).twice_summed_survival(
        ages_h
    )
    kernel_h = _without_rounding(np.diff(summed, 2, axis=1) / step_h)

    rates = sparse.csr_array((rate_per_h, (process, stage)), (processes, len(stages)))
    series, owner = laws.series[:processes], np.repeat(np.arange(processes), np.diff(rates.indptr))
    most_down = rates.data * kernel_h.sum(axis=1)[rates.indices] * laws.factors.max(axis=1)[series[owner]]
    mixing = np.random.default_rng(0).random(len(stages)) + 1
    key = np.bincount(owner, np.round(most_down / _LIKE_CHANCES) * mixing[rates.indices], processes)
    _, first, like = np.unique(np.column_stack([series, key]), axis=0, return_index=True, return_inverse=True)
    like, factors = like.ravel(), laws.factors[series[first]]
    up = _up_probability(rates[first] @ kernel_h, factors)

    pairs, column = np.unique(like[process] * len(stages) + stage, return_inverse=True)
    own, own_stage = np.divmod(pairs, len(stages))
    size = fft.next_fast_len(2 * laws.steps, real=True)
    spectrum = fft.rfft(factors * up, size)[own] * fft.rfft(kernel_h, size)[own_stage]
    present_h = _without_rounding(fft.irfft(spectrum, size)[:, : laws.steps])
    # The first order is summed with each process's own rates, and only the rest with those of its like.
    log_all_up = np.bincount(like) @ (np.log(up) + 1 - up) - np.bincount(column, rate_per_h) @ present_h
    log_odds = np.log(np.maximum(present_h, NEVER)) - np.log(up)[own]
    failures = float(laws.process_rate_per_h[:processes] @ laws.reach_h[series, -1])
    return Transient(process, rate_per_h, column, present_h, log_odds, log_all_up, step_h, failures)


def _without_rounding(rows: Floats) -> Floats:
    """Return the rows with zero for each value that is only rounding noise beside its row's peak."""
    return np.where(rows > _ROUNDING * np.abs(rows).max(axis=1, keepdims=True), rows, 0.0)


def _up_probability(kernel: Floats, factors: Floats) -> Floats:
    """Return the probability of being up, by row and step, from the renewal equation.

    `kernel` has what one step's failures add to the chance of being down, by lag. `factors` scale the rate by step.
    """
    up, failing = np.ones(factors.shape), np.zeros(factors.shape)
    longest = int(np.flatnonzero(kernel.any(axis=0)).max(initial=0))
    backwards = np.ascontiguousarray(kernel[:, longest:0:-1])
    for step in range(factors.shape[1]):
        lags = min(step, longest)
        down = np.einsum("pl,pl->p", failing[:, step - lags : step], backwards[:, longest - lags :])
        up[:, step] = np.clip((1 - down) / (1 + factors[:, step] * kernel[:, 0]), _MIN_UP, 1)
        failing[:, step] = factors[:, step] * up[:, step]
    return up
