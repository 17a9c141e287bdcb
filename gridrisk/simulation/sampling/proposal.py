"""Where states are drawn from, and the weights that make that unbiased.

The proposal is a mixture. Most of it draws from the cuts that the search found. The other parts need no knowledge:
they draw processes with their true or with tilted probabilities, and may force one to three further outages.
The plain part keeps every weight bounded, and the forced parts reach every outage, however rare.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import factorial

import numpy as np

from gridrisk.consequence.states import compacted, looked_up, stacked_states
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.compiled import compiled
from gridrisk.grid.outages import UP, process_start, up_probability
from gridrisk.grid.time_base import TimeBase
from gridrisk.simulation.sampling.cuts.cut_sets import CutSampler

# The parts of the mixture. The first four force as many outages as their number. The last is the one before it
# with about one more outage anywhere, which shows what other assets add to a known loss.
PLAIN, FORCED_ONE, FORCED_PAIR, FORCED_THREE, TILTED, CUT, CUT_AND_MORE = PARTS = range(7)
_MOST_DOWN = 0.8


@dataclass(frozen=True)
class Proposal:
    process: Ints
    probability: Floats
    time: TimeBase
    tilted: Floats
    forcing: Floats  # by outage; sums to 1
    hour_probability: Floats  # in the forced and tilted parts
    shares: Floats  # of PARTS
    cuts: tuple[CutSampler, ...] = ()  # which share their parts equally

    @classmethod
    def plain(cls, process: Ints, probability: Floats, time: TimeBase) -> "Proposal":
        return cls(
            process,
            probability,
            time,
            probability,
            probability,
            time.probability,
            np.eye(len(PARTS))[PLAIN],
        )

    @property
    def is_plain(self) -> bool:
        return bool(self.shares[PLAIN] == 1)

    def with_cuts(self, sampler: CutSampler | None, plainly: bool = False) -> "Proposal":
        """Without a sampler, the other parts share its draws. `plainly` leaves out the part with more outages."""
        shares = self.shares.copy()
        shares[CUT if sampler is None else CUT_AND_MORE if plainly else len(PARTS) :] = 0
        return replace(
            self,
            cuts=() if sampler is None else (sampler.without_negligible(),),
            shares=shares / shares.sum(),
        )

    @cached_property
    def _cut_parts(self) -> dict[int, list[CutSampler]]:
        more = capped(self.process, self.probability, self.probability + self.forcing)
        with_more = (sampler.under(more) for sampler in self.cuts)
        return {
            CUT: list(self.cuts),
            CUT_AND_MORE: [sampler for sampler in with_more if sampler] if self.shares[CUT_AND_MORE] else [],
        }

    def draw(self, rng: np.random.Generator, samples: int) -> tuple[Ints, Ints]:
        """States and hours. Draws that force one process twice are worth nothing, and are left out."""
        drawn: list[tuple[Ints, Ints]] = []
        for part, count in enumerate(rng.multinomial(samples, self.shares)):
            if count and part < CUT:
                drawn.append(self._draw_generally(rng, part, count))
            elif count and (samplers := self._cut_parts[part]):
                counts = rng.multinomial(count, np.full(len(samplers), 1 / len(samplers)))
                drawn += [self._draw_cuts(rng, *pair) for pair in zip(samplers, counts, strict=True)]
        if len(drawn) == 1:
            return drawn[0]
        return compacted(stacked_states([states for states, _ in drawn])), np.concatenate(
            [h for _, h in drawn]
        )

    def _draw_generally(self, rng: np.random.Generator, part: int, count: int) -> tuple[Ints, Ints]:
        states = _independent_states(
            rng, count, self.process, self.tilted if part == TILTED else self.probability
        )
        if PLAIN < part < TILTED:
            states = forced_on(
                self.process, states, rng.choice(len(self.forcing), (count, part), p=self.forcing)
            )[0]
        return states, self.time.draw(rng, len(states), None if part == PLAIN else self.hour_probability)

    def _draw_cuts(self, rng: np.random.Generator, sampler: CutSampler, count: int) -> tuple[Ints, Ints]:
        plain = _independent_states(rng, count, self.process, sampler.model.space.probability)
        states, forced, hours = sampler.draw(rng, plain)
        states, possible = forced_on(self.process, states, forced)
        return states, hours[possible]

    def densities(self, states: Ints, hours: Ints) -> Floats:
        """For each part, how much more often than plain sampling it draws each state."""

        def ratio(probability: Floats) -> Floats:
            return np.exp(np.minimum(log_ratio(self.process, probability, self.probability, states), 600))

        density = np.zeros((len(states), len(PARTS)))
        density[:, PLAIN] = 1
        # A forced outage replaces its process's draw, so k of them give k! times the k-th symmetric sum.
        for odds in looked_up(self.forcing / self.probability, states).T:
            for order in (FORCED_THREE, FORCED_PAIR, FORCED_ONE):
                density[:, order] += density[:, order - 1] * odds
        density[:, :TILTED] *= [factorial(order) for order in range(TILTED)]
        density[:, TILTED] = ratio(self.tilted)
        density[:, FORCED_ONE:CUT] *= self.time.density(self.hour_probability)[hours, None]
        for part, samplers in self._cut_parts.items():
            for sampler in samplers:
                by_law = ratio(sampler.model.space.probability) if part == CUT_AND_MORE else 1
                density[:, part] += by_law * sampler.density(states, hours) / len(samplers)
        return density

    def weights(self, states: Ints, hours: Ints) -> Floats:
        if self.is_plain:
            return np.ones(len(states))
        return 1 / np.sum(self.densities(states, hours) * self.shares, axis=1)

    def largest_weight(self, only_multiple_outages: bool) -> float:
        least_density = self.shares[PLAIN]
        if only_multiple_outages and not self.is_plain:
            by_hour = self.time.density(self.hour_probability).min()
            least_density += (
                self.shares[FORCED_PAIR] * 2 * np.min(self.forcing / self.probability) ** 2 * by_hour
            )
        return 1 / least_density


def forced_on(process: Ints, states: Ints, forced: Ints) -> tuple[Ints, Bools]:
    """The states with these outages in place of their processes' own, where no process is forced twice; and which."""
    drawn_process, forced_process = looked_up(process, states, -1), looked_up(process, forced, -1)
    for column in range(forced.shape[1]):
        states[drawn_process == forced_process[:, [column]]] = UP
    ordered = np.sort(forced_process, axis=1)
    apart = np.all((np.diff(ordered, axis=1) > 0) | (ordered[:, 1:] < 0), axis=1)
    return np.hstack([states, forced], dtype=np.int32)[apart], apart


def capped(process: Ints, probability: Floats, tilted: Floats) -> Floats:
    """Leaves every process some chance of being up."""
    down, least = (np.bincount(process, p)[process] for p in (tilted, probability))
    return tilted * np.minimum(1, np.maximum(_MOST_DOWN, least) / down)


def log_ratio(process: Ints, probability: Floats, reference: Floats, states: Ints) -> Floats:
    """The logarithm of each state's probability under one set of outage probabilities over that under another."""
    if not len(process):
        return np.zeros(len(states))
    up = np.log(up_probability(process, probability) / up_probability(process, reference))
    with np.errstate(divide="ignore"):
        return up.sum() + looked_up(np.log(probability / reference) - up[process], states).sum(axis=1)


def _independent_states(rng: np.random.Generator, samples: int, process: Ints, probability: Floats) -> Ints:
    expected = probability.sum()
    width = int(expected + 6 * np.sqrt(expected)) + 4
    start = rng.bit_generator.state
    while True:
        rng.bit_generator.state = start  # a fresh draw would lose the very states that did not fit
        states, filled = np.full((samples, width), UP, np.int32), np.zeros(samples, np.int32)
        if _scatter(rng, process_start(process), probability, states, filled):
            return states
        width *= 2


@compiled
def _scatter(rng: np.random.Generator, start: Ints, probability: Floats, states: Ints, filled: Ints) -> bool:
    """Skips from one sample in which a process is down to the next, so the work is that of the failures alone."""
    for process in range(len(start) - 1):
        first, last = start[process], start[process + 1] - 1
        down = probability[first : last + 1].sum()
        if down <= 0:
            continue
        mean_gap = -1 / np.log1p(-down)
        sample = rng.standard_exponential() * mean_gap
        while sample < len(states):
            row, outage = int(sample), first
            if last > first:
                left = rng.random() * down - probability[first]
                while left > 0 and outage < last:
                    outage += 1
                    left -= probability[outage]
            if filled[row] == states.shape[1]:
                return False
            states[row, filled[row]] = outage
            filled[row] += 1
            sample = row + 1 + rng.standard_exponential() * mean_gap
    return True


def is_among(states: Ints, singles: Bools, intact: bool) -> Bools:
    """Which states are the intact one (if `intact`) or consist of one of the outages marked in `singles`."""
    size = np.sum(states >= 0, axis=1)
    return ((size == 0) & intact) | ((size == 1) & looked_up(singles, states, False).any(axis=1))
