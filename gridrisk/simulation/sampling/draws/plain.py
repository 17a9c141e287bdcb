"""Draws that need no knowledge of the grid: plain ones, and those with a few more outages forced anywhere."""

from dataclasses import dataclass
from math import factorial

import numpy as np
from scipy import sparse

from gridrisk.consequence.states import looked_up, padded, stacked_states
from gridrisk.core.arrays import Bools, Floats, Ints, ranges
from gridrisk.grid.outages import UP, process_start, up_probability
from gridrisk.grid.time_base import TimeBase

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# The cap on a component's raised probability of being down. Nearer one, states with it up get large weights.
_MAX_DOWN = 0.8


@dataclass(frozen=True)
class Plain:
    """Plain Monte Carlo: states and hours as often as they occur. Other components' densities are relative to this."""

    process: Ints
    probability: Floats
    time: TimeBase

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Ints, Ints]:
        """Return so many states, and their hours."""
        return independent_states(rng, count, self.process, self.probability), self.time.draw(rng, count)

    def density(self, states: Ints, hours: Ints) -> Floats:
        """Return ones, since densities are relative to plain sampling."""
        return np.ones(len(states))

    def ratio(self, probability: Floats, states: Ints) -> Floats:
        """Return how much more likely each state is if outages have this other `probability`, short of overflow."""
        return np.exp(np.minimum(log_ratio(self.process, probability, self.probability, states), 600))


@dataclass(frozen=True)
class Forced:
    """Plain states with further outages forced on them, which reach every outage however rare it is.

    Attributes:
        chance: By outage, how often it is the one that is forced.
        by_count: The shares of the draws that force one outage, two, and so on.
        hour_chance: By hour, how often it is drawn.
    """

    plain: Plain
    chance: Floats
    by_count: tuple[float, ...]
    hour_chance: Floats

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Ints, Ints]:
        """Return states and hours. Draws that force one component twice are worth nothing, and are left out."""
        plain, parts = self.plain, []
        for forced, many in enumerate(rng.multinomial(count, self.by_count), 1):
            outages = rng.choice(len(self.chance), (many, forced), p=self.chance)
            parts.append(forced_on(plain.process, plain.draw(rng, many)[0], outages)[0])
        states = stacked_states(parts)
        return states, plain.time.draw(rng, len(states), self.hour_chance)

    def density(self, states: Ints, hours: Ints) -> Floats:
        """Return how much more often than plain sampling it draws each state."""
        # A forced outage replaces its component's draw, so k of them give k! times the k-th symmetric sum.
        sums = np.zeros((len(self.by_count) + 1, len(states)))
        sums[0] = 1
        for odds in looked_up(self.chance / self.plain.probability, states).T:
            sums[1:] += sums[:-1] * odds
        by_states = sum(share * factorial(k) * sums[k] for k, share in enumerate(self.by_count, 1))
        return by_states * self.plain.time.density(self.hour_chance)[hours]

    @property
    def least_density_of_overlaps(self) -> float:
        """A lower bound on `density` for states of two or more outages."""
        least_odds = np.min(self.chance / self.plain.probability)
        by_hour = self.plain.time.density(self.hour_chance).min()
        return float(2 * sum(self.by_count[1:2]) * least_odds**2 * by_hour)


def even_by_asset(asset: Ints, probability: Floats) -> Floats:
    """Return each outage's probability of being the one forced: mostly equal by asset, partly by its probability."""
    root = np.sqrt(probability)
    evenly = root / np.bincount(asset, root)[asset]
    return 0.7 * evenly / evenly.sum() + 0.3 * probability / probability.sum()


def drawn_within(rng: np.random.Generator, group: Ints, weight: Floats, groups: Ints) -> Ints:
    """Return a random position in `group` for each label in `groups`, drawn by `weight` among those with that label."""
    order = np.argsort(group, kind="stable")
    reach = np.append(0, np.cumsum(weight[order]))
    first, end = np.searchsorted(group[order], groups, "left"), np.searchsorted(group[order], groups, "right")
    wanted = reach[first] + rng.random(len(groups)) * (reach[end] - reach[first])
    return order[np.clip(np.searchsorted(reach, wanted, "right") - 1, first, end - 1)]


def forced_on(process: Ints, states: Ints, forced: Ints) -> tuple[Ints, Bools]:
    """Return the states with the `forced` outages in place of their components' own, and a mask of the rows kept.

    Rows that force one component twice are dropped. The replaced outages are also cleared in `states` itself.
    """
    drawn_process, forced_process = looked_up(process, states, -1), looked_up(process, forced, -1)
    for column in range(forced.shape[1]):
        states[drawn_process == forced_process[:, [column]]] = UP
    ordered = np.sort(forced_process, axis=1)
    apart = np.all((np.diff(ordered, axis=1) > 0) | (ordered[:, 1:] < 0), axis=1)
    return np.hstack([states, forced], dtype=np.int32)[apart], apart


def capped(process: Ints, probability: Floats, tilted: Floats) -> Floats:
    """Return the raised probabilities `tilted`, scaled so that every component keeps some chance of being up."""
    down, least = (np.bincount(process, p)[process] for p in (tilted, probability))
    return tilted * np.minimum(1, np.maximum(_MAX_DOWN, least) / down)


def log_ratio(process: Ints, probability: Floats, reference: Floats, states: Ints) -> Floats:
    """Return the logarithm of each state's probability under one set of outage probabilities over another."""
    if not len(process):
        return np.zeros(len(states))
    up = np.log(up_probability(process, probability) / up_probability(process, reference))
    with np.errstate(divide="ignore"):
        return up.sum() + looked_up(np.log(probability / reference) - up[process], states).sum(axis=1)


def independent_states(rng: np.random.Generator, samples: int, process: Ints, probability: Floats) -> Ints:
    """Return states in which each component is down independently. The work is that of the failures alone."""
    down = np.bincount(process, probability)
    owners, rows, last_row = [process[:0]], [process[:0]], np.full(len(down), -1)
    unfinished = np.flatnonzero(down > 0)
    while len(unfinished):  # each component skips from one sample in which it is down to the next
        expected = (samples - 1 - last_row[unfinished]) * down[unfinished]
        counts = (expected + np.sqrt(expected)).astype(np.int64) + 1
        owner, ends = unfinished[ranges(0 * counts, counts)[0]], np.cumsum(counts) - 1
        gaps = rng.standard_exponential(len(owner)) / -np.log1p(-down)[owner]
        reach = np.cumsum(np.minimum(gaps, samples).astype(np.int64) + 1)
        row = reach + np.repeat(last_row[unfinished] - np.append(0, reach[ends[:-1]]), counts)
        owners.append(owner[row < samples])
        rows.append(row[row < samples])
        last_row[unfinished] = row[ends]
        unfinished = unfinished[row[ends] < samples - 1]
    owner, row, start = np.concatenate(owners), np.concatenate(rows), process_start(process)
    outage, staged = start[owner], np.flatnonzero(np.diff(start)[owner] > 1)
    outage[staged] = drawn_within(rng, process, probability / down[process].clip(1e-300), owner[staged])
    by_row = sparse.csr_array((np.ones(len(row), np.int8), (row, outage)), (samples, len(process)))
    return padded(np.diff(by_row.indptr), by_row.indices)
