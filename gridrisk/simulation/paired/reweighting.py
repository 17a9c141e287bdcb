"""The risk under other failure rates, without solving a state again."""

import numpy as np

from gridrisk.consequence.evaluate import RiskModel
from gridrisk.consequence.states import distinct, looked_up
from gridrisk.core.arrays import Bools, Floats
from gridrisk.grid.outages import UP, up_probability
from gridrisk.simulation.paired.sampler import LossStates
from gridrisk.simulation.sampling.draws.plain import log_ratio

# The floor on a ratio of probabilities. Slopes divide by it, so it only has to be near zero without being zero.
MIN_RATIO = 1e-7


class Reweighted:
    """Stored loss states, under a `ratio` on the probability of each cause. Only those `touched` may differ from 1.

    A fault whose breaker no longer sticks is still a fault: its probability moves to the milder outage.
    """

    def __init__(self, model: RiskModel, losses: LossStates, touched: Bools) -> None:
        outages, causes, hours = model.outages, model.outages.causes, model.first_alike(losses.hours)
        self.outages, self.losses = outages, losses
        self._own = causes.start[:-1]
        outage = np.repeat(np.arange(len(outages)), np.diff(causes.start))
        self._stuck = np.setdiff1d(np.arange(len(outage)), self._own)
        self._outage, self._milder = outage[self._stuck], causes.otherwise[self._stuck]
        self._cleared = np.arange(len(outages))  # the same stage with no breaker stuck
        self._cleared[self._outage] = self._milder
        while np.any(self._cleared[self._cleared] != self._cleared):
            self._cleared = self._cleared[self._cleared]
        # Outages that nothing touches are struck out, after which most states are alike.
        touched = np.bincount(outages.process[outage], touched, outages.processes) > 0
        states = np.where(looked_up(touched[outages.process], losses.states, False), losses.states, UP)
        first, self.number = distinct(states, hours)
        self._hourly = model.hourly_odds(hours[first])
        states = np.sort(states[first], axis=1)
        self._states = states[:, np.any(states != UP, axis=0)]
        self.value = np.bincount(self.number, losses.count * losses.value, len(first))

    @property
    def entries(self) -> int:
        """The size of the table of distinct states, which the work of weighing them follows."""
        return self._states.size + (self._hourly.entries if self._hourly else 0)

    def _shifted(self, ratio: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the outages' probabilities under these ratios, and two arrays on stuck breakers.

        By outage, the fraction in which all its breakers still stick. By stuck breaker, that in which it alone opens.
        """
        outages, size = self.outages, len(self.outages)
        faults = outages.probability * ratio[self._own]
        stays = np.exp(np.bincount(self._outage, np.log(ratio[self._stuck]), size))
        moves = stays[self._outage] * (1 / ratio[self._stuck] - 1)
        rest = 1 - stays - np.bincount(self._outage, moves, size)
        probability = faults * stays + np.bincount(self._milder, faults[self._outage] * moves, size)
        probability += np.bincount(self._cleared, faults * rest, size)
        return np.maximum(probability, outages.probability * MIN_RATIO**4), stays, moves

    def _weights(self, probability: Floats) -> Floats:
        """Return each distinct state's probability under these outage probabilities, over its original one."""
        weights = self._steady_weights(probability)
        return weights if self._hourly is None else weights * self._hourly.under(probability)

    def _steady_weights(self, probability: Floats) -> Floats:
        """Return what `_weights` does if no rate follows the hour."""
        return np.exp(log_ratio(self.outages.process, probability, self.outages.probability, self._states))

    def weights(self, ratio: Floats) -> Floats:
        """Return each distinct state's probability under these ratios, over its original one."""
        return self._weights(self._shifted(ratio)[0])

    def summed(self, ratio: Floats) -> float:
        """Return the exactly summed risk under these ratios: the intact grid's, plus the first-order terms."""
        losses = self.losses
        if not losses.by_outage.any():
            return losses.of_intact
        return losses.of_intact + float(
            np.sum(losses.by_outage * self._shifted(ratio)[0] / self.outages.probability)
        )

    def _added(self, probability: Floats, terms: Floats) -> Floats:
        """Return the derivative of the risk by each outage's probability, at steady rates. `terms` are the states'."""
        process, size = self.outages.process, len(self.outages)
        within = np.bincount(self._states.ravel() + 1, np.repeat(terms, self._states.shape[1]), size + 1)[1:]
        while_up = (terms.sum() - np.bincount(process, within)) / up_probability(process, probability)
        return within / probability - while_up[process] + self.losses.by_outage / self.outages.probability

    def slopes(self, ratio: Floats) -> Floats:
        """Return the derivative of the risk with respect to each cause's ratio."""
        probability, stays, moves = self._shifted(ratio)
        terms, size = self.value * self._weights(probability), len(self.outages)
        added = self._added(probability, terms)
        if self._hourly is not None:
            added += self._hourly.slopes(probability, terms)
        beyond = added - added[self._cleared]
        by_sticking = stays * beyond + np.bincount(self._outage, moves * beyond[self._milder], size)
        slopes = np.empty(len(ratio))
        slopes[self._own] = self.outages.probability * (added[self._cleared] + by_sticking)
        stuck, faults = ratio[self._stuck], self.outages.probability * ratio[self._own]
        slopes[self._stuck] = (faults[self._outage] / stuck) * (
            by_sticking[self._outage] - stays[self._outage] * beyond[self._milder] / stuck
        )
        return slopes
