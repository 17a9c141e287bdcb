"""The risk under any choice of works, without solving a state again.

Work changes how likely outages are, and not what they cost. So the stored loss states of the untouched
grid, each reweighted by how much less likely it has become, give the risk of any plan, redundancy included.
"""

from collections.abc import Sequence

import numpy as np

from gridrisk.consequence.states import distinct, looked_up
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.units import HOURS_PER_YEAR
from gridrisk.decisions.works import Works
from gridrisk.equipment.base import Condition
from gridrisk.grid.outages import UP, Outages, up_probability
from gridrisk.simulation.engine.estimates import mean_and_error
from gridrisk.simulation.paired.sampler import LossStates
from gridrisk.simulation.sampling.proposal import log_ratio

_LEAST_RATIO = 1e-7  # slopes divide by it


def _entries(condition: Condition, mode: str) -> float:
    """How often a unit enters the mode, given that it cannot while it is down."""
    down_h = sum(m.rate_per_year * stage.duration_h for m in condition.modes for stage in m.stages)
    return sum(m.rate_per_year for m in condition.modes if m.name == mode) / (1 + down_h / HOURS_PER_YEAR)


def _cause_ratios(outages: Outages, conditions: list[list[Condition]], possible: Bools) -> Floats:
    """By option and cause: the part of that cause's probability that the option leaves."""
    causes = outages.causes
    kinds: dict[tuple[int, str | None], int] = {}
    modes: list[str | None] = [None] * len(causes.asset)
    for cause, incident in zip(causes.start.tolist(), outages.incident.tolist(), strict=False):
        modes[cause] = outages.incidents[incident].mode
    kind = [kinds.setdefault(pair, len(kinds)) for pair in zip(causes.asset.tolist(), modes, strict=True)]
    ratios = np.ones((len(conditions), len(kinds)))
    for number, (asset, mode) in enumerate(kinds):
        for option in np.flatnonzero(possible[:, asset]):
            after, before = conditions[option][asset], conditions[0][asset]
            ratios[option, number] = (
                after.stuck_probability / before.stuck_probability
                if mode is None
                else _entries(after, mode) / _entries(before, mode)
            )
    return np.maximum(ratios, _LEAST_RATIO)[:, kind]


class _Year:
    """A fault whose breaker no longer sticks is still a fault: its probability moves to the milder outage."""

    def __init__(self, outages: Outages, losses: LossStates, ratios: Floats) -> None:
        causes = outages.causes
        self.outages, self.losses, self.ratios = outages, losses, ratios
        self._own = causes.start[:-1]
        outage = np.repeat(np.arange(len(outages)), np.diff(causes.start))
        self._stuck = np.setdiff1d(np.arange(len(outage)), self._own)
        self._outage, self._milder = outage[self._stuck], causes.otherwise[self._stuck]
        self._cleared = np.arange(len(outages))  # the same stage with no breaker stuck
        self._cleared[self._outage] = self._milder
        while np.any(self._cleared[self._cleared] != self._cleared):
            self._cleared = self._cleared[self._cleared]
        # Outages that no work touches are struck out, after which most states are alike.
        touched = np.bincount(outages.process[outage], np.any(ratios != 1, axis=0), outages.processes) > 0
        states = np.where(looked_up(touched[outages.process], losses.states, False), losses.states, UP)
        first, self.number = distinct(states)
        states = np.sort(states[first], axis=1)
        self._states = states[:, np.any(states != UP, axis=0)]
        self.value = np.bincount(self.number, losses.count * losses.value, len(first))

    def _shifted(self, choice: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        """The ratios of the causes, the new probabilities, and the parts of each outage that stay and move."""
        outages, size = self.outages, len(self.outages)
        ratio = self.ratios[choice[outages.causes.asset], np.arange(self.ratios.shape[1])]
        faults = outages.probability * ratio[self._own]
        stays = np.exp(np.bincount(self._outage, np.log(ratio[self._stuck]), size))
        moves = stays[self._outage] * (1 / ratio[self._stuck] - 1)
        rest = 1 - stays - np.bincount(self._outage, moves, size)
        probability = faults * stays + np.bincount(self._milder, faults[self._outage] * moves, size)
        probability += np.bincount(self._cleared, faults * rest, size)
        return ratio, np.maximum(probability, outages.probability * _LEAST_RATIO**4), stays, moves

    def _weights(self, probability: Floats) -> Floats:
        return np.exp(log_ratio(self.outages.process, probability, self.outages.probability, self._states))

    def weights(self, choice: Ints) -> Floats:
        return self._weights(self._shifted(choice)[1])

    def slopes(self, choice: Ints) -> Floats:
        """By cause, how the risk moves with its ratio."""
        process, size = self.outages.process, len(self.outages)
        ratio, probability, stays, moves = self._shifted(choice)
        terms = self.value * self._weights(probability)
        within = np.bincount(self._states.ravel() + 1, np.repeat(terms, self._states.shape[1]), size + 1)[1:]
        while_up = (terms.sum() - np.bincount(process, within)) / up_probability(process, probability)
        added = within / probability - while_up[process]
        beyond = added - added[self._cleared]
        by_sticking = stays * beyond + np.bincount(self._outage, moves * beyond[self._milder], size)
        slopes = np.empty(len(ratio))
        slopes[self._own] = self.outages.probability * (added[self._cleared] + by_sticking)
        stuck, faults = ratio[self._stuck], self.outages.probability * ratio[self._own]
        slopes[self._stuck] = (faults[self._outage] / stuck) * (
            by_sticking[self._outage] - stays[self._outage] * beyond[self._milder] / stuck
        )
        return slopes


class Surrogate:
    """Risk here is summed over the horizon, each year times its `discount`."""

    def __init__(
        self, works: Works, outages: Sequence[Outages], losses: Sequence[LossStates], discount: Floats
    ) -> None:
        self._shape, self._samples = works.cost.shape, losses[0].samples
        self._years = [
            (factor, _Year(of_year, stored, _cause_ratios(of_year, conditions, works.possible)))
            for factor, of_year, stored, conditions in zip(
                discount, outages, losses, works.conditions, strict=True
            )
        ]

    def risk(self, choice: Ints) -> float:
        return float(sum(factor * np.sum(year.value * year.weights(choice)) for factor, year in self._years))

    def gains(self, choice: Ints) -> Floats:
        """By option and asset: the risk removed, against no work on that asset, with all others as chosen."""
        gains = np.zeros(self._shape)
        for factor, year in self._years:
            for option, by_cause in enumerate((1 - year.ratios) * year.slopes(choice)):
                gains[option] += factor * np.bincount(year.outages.causes.asset, by_cause, self._shape[1])
        return gains

    def estimate(self, terms: Sequence[tuple[float, Ints]]) -> tuple[float, float]:
        """The sum of the risks of some choices, each times its factor, and the standard error of that sum."""
        exact, sampled, count = 0.0, np.zeros(self._samples), np.zeros(self._samples)
        for discount, year in self._years:
            losses = year.losses
            weights = np.sum([factor * year.weights(choice) for factor, choice in terms], axis=0)
            worth, drawn = discount * losses.value * weights[year.number], losses.sample >= 0
            exact += worth[~drawn].sum()
            sampled[losses.sample[drawn]] += worth[drawn] * self._samples
            count[losses.sample[drawn]] = losses.count[drawn]
        total, squares = (np.array([np.sum(count * sampled**power)]) for power in (1, 2))
        mean, error = mean_and_error(total, squares, self._samples)
        return float(exact + mean[0]), float(error[0])
