"""Where states are drawn from, and the weights that make that unbiased.

The proposal is a mixture. Its parts draw processes with their true or with tilted probabilities, and
then force zero to three further outages, or a set that is known to be harmful.
The plain part keeps every weight bounded, and the forced
parts reach every outage, however rare, whether or not the tuning ever saw it.
"""

from dataclasses import dataclass
from math import factorial

import numpy as np

from gridrisk.arrays import Bools, Floats, Ints
from gridrisk.compiled import compiled
from gridrisk.consequence.states import looked_up, stacked_states
from gridrisk.grid.outages import UP, process_start, up_probability
from gridrisk.simulation.harmful_cuts import HarmfulCuts
from gridrisk.simulation.harmful_pairs import HarmfulPairs

# tilted?, outages forced
PARTS = ((False, 0), (False, 1), (False, 2), (False, 3), (True, 0), (True, 1), (False, 2), (False, 3))
PLAIN, FORCED_PAIR, HARMFUL_PAIR, HARMFUL_CUT = 0, 2, 6, 7


@dataclass(frozen=True)
class Proposal:
    process: Ints
    probability: Floats
    tilted: Floats
    forcing: Floats  # by outage; sums to 1
    hour_probability: Floats  # in all parts but the plain one
    shares: Floats  # of PARTS
    pairs: HarmfulPairs | None = None  # without these, their parts force outages at random
    cuts: HarmfulCuts | None = None

    @classmethod
    def plain(cls, process: Ints, probability: Floats, hours: int) -> "Proposal":
        return cls(
            process,
            probability,
            probability,
            probability,
            np.full(hours, 1 / hours),
            np.eye(len(PARTS))[PLAIN],
        )

    @property
    def is_plain(self) -> bool:
        return bool(self.shares[PLAIN] == 1)

    def draw(self, rng: np.random.Generator, samples: int) -> tuple[Ints, Ints]:
        """States and hours. Draws that force one process twice are worth nothing, and are left out."""
        states, hours, hour_count = [], [], len(self.hour_probability)
        for part, count in enumerate(rng.multinomial(samples, self.shares)):
            if count == 0:
                continue
            tilted, forced = PARTS[part]
            drawn = _independent_states(rng, count, self.process, self.tilted if tilted else self.probability)
            if part == HARMFUL_PAIR and self.pairs is not None:
                drawn = self._force(drawn, self.pairs.draw(rng, count))
            elif part == HARMFUL_CUT and self.cuts is not None:
                drawn = self._force(drawn, self.cuts.draw(rng, count))
            elif forced:
                drawn = self._force(drawn, rng.choice(len(self.forcing), (count, forced), p=self.forcing))
            states.append(drawn)
            evenly = part == PLAIN or hour_count == 1
            size = len(states[-1])
            hours.append(
                rng.integers(hour_count, size=size)
                if evenly
                else rng.choice(hour_count, size, p=self.hour_probability)
            )
        return (states[0], hours[0]) if len(states) == 1 else (stacked_states(states), np.concatenate(hours))

    def _force(self, states: Ints, forced: Ints) -> Ints:
        process, forced_process = looked_up(self.process, states, -1), looked_up(self.process, forced, -1)
        for column in range(forced.shape[1]):
            states[process == forced_process[:, [column]]] = UP
        ordered = np.sort(forced_process, axis=1)
        apart = np.all((np.diff(ordered, axis=1) > 0) | (ordered[:, 1:] < 0), axis=1)
        return np.hstack([states, forced], dtype=np.int32)[apart]

    def densities(self, states: Ints, hours: Ints) -> Floats:
        """For each part, how much more often than plain sampling it draws each state."""
        tilt = np.exp(np.minimum(log_ratio(self.process, self.tilted, self.probability, states), 600))
        by_hour = self.hour_probability[hours] * len(self.hour_probability)
        # A forced outage replaces its process's draw, so k of them give k! times the k-th symmetric sum.
        symmetric = [np.ones(len(states))] + [np.zeros(len(states)) for _ in range(3)]
        for odds in looked_up(self.forcing / self.probability, states).T:
            for order in (3, 2, 1):
                symmetric[order] += symmetric[order - 1] * odds
        tilted_once = looked_up(self.forcing / self.tilted, states).sum(axis=1)
        columns = [
            tilt * (tilted_once if forced else 1) if tilted else factorial(forced) * symmetric[forced]
            for tilted, forced in PARTS
        ]
        if self.pairs is not None:
            columns[HARMFUL_PAIR] = self.pairs.density(states, self.probability)
        if self.cuts is not None:
            columns[HARMFUL_CUT] = self.cuts.density(states, self.probability)
        return np.column_stack([c if part == PLAIN else c * by_hour for part, c in enumerate(columns)])

    def weights(self, states: Ints, hours: Ints) -> Floats:
        if self.is_plain:
            return np.ones(len(states))
        return 1 / np.sum(self.densities(states, hours) * self.shares, axis=1)

    def largest_weight(self, only_multiple_outages: bool) -> float:
        least_density = self.shares[PLAIN]
        if only_multiple_outages and not self.is_plain:
            by_hour = self.hour_probability.min() * len(self.hour_probability)
            least_density += (
                self.shares[FORCED_PAIR] * 2 * np.min(self.forcing / self.probability) ** 2 * by_hour
            )
        return 1 / least_density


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
