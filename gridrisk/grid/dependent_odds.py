"""How much more likely states of dependent outages become under other rates."""

from typing import NamedTuple

import numpy as np

from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.dependence import Coupling, Dependence


class Reweighed(NamedTuple):
    """The joint distribution of outages after their odds have changed.

    Attributes:
        weight: By state, its new probability over its old one.
        probability: The new probability of each outage.
        layers: The new `Dependence.layers`.
        by_case: For each layer and case, new over old probability of that case with nothing down, scaled to at most 1.
    """

    weight: Floats
    probability: Floats
    layers: list[Coupling]
    by_case: list[Floats]


class DependentOdds:
    """The reweighting of fixed states under other failure rates, where outages depend on each other.

    It keeps the probability of each case given each state. Other rates then only shift those probabilities.
    """

    def __init__(self, dependence: Dependence, states: Ints) -> None:
        self._dependence, self._states, self._cases = dependence, states, list[tuple[Floats, Ints]]()
        for number, coupling in enumerate(dependence.couplings):
            distinct, pattern = dependence.patterns(number, states)
            chances = np.empty((len(distinct), len(coupling.weight)))
            for part in dependence.in_parts(number, len(distinct)):
                chances[part] = dependence.cases(number, distinct[part])[0]
            self._cases.append((chances, pattern))
        self._cases.append((np.ones((1, 1)), np.zeros(len(states), np.int64)))

    @property
    def entries(self) -> int:
        """The number of array entries that one call of `under` works through, as a measure of its cost."""
        return sum(chances.size for chances, _ in self._cases) + sum(
            each.chance.size for each in self._dependence.layers
        )

    def under(self, odds: Floats) -> Reweighed:
        """Return the distribution with each outage's odds times its factor in `odds`, and the states' new weights.

        For a wait for a spare, the factor is on the demand for spares.
        """
        process, by_outage = self._dependence.process, np.log(odds)
        probability, logarithm = np.zeros(len(odds)), np.zeros(len(self._states))
        layers, by_case = [], []
        for old, (chances, pattern) in zip(self._dependence.layers, self._cases, strict=True):
            new, rises = old.with_odds(odds[old.rows]), np.zeros(process.max() + 1)
            log_up = np.log(new.up / old.up)
            shift = log_up.sum(axis=0) + np.log(
                np.maximum(new.weight, 1e-300) / np.maximum(old.weight, 1e-300)
            )
            by_case.append(np.exp(np.maximum(shift - shift.max(), -300)))
            logarithm += np.log(chances @ by_case[-1])[pattern] + shift.max()
            # A process that an earlier layer has down is not up in this one.
            rises[old.members[0]] = log_up @ old.weight
            by_outage -= (probability > 0) * rises[process]
            probability[new.rows] = (
                new.chance @ new.weight * (1 - np.bincount(process, probability))[new.process]
            )
            layers.append(new)
        logarithm += np.append(by_outage, 0)[self._states].sum(axis=1)
        return Reweighed(np.exp(np.minimum(logarithm, 40)), probability, layers, by_case)

    def slopes(self, law: Reweighed, terms: Floats, per_probability: Floats) -> Floats:
        """Return, by outage, the derivative of a risk with respect to the logarithm of its odds, under this `law`.

        The risk is the sum of these `terms` of the states, and of `per_probability` times each outage's probability.
        """
        process, size, states = self._dependence.process, len(per_probability), self._states
        within = np.bincount(states.ravel() + 1, np.repeat(terms, states.shape[1]), size + 1)[1:]
        slopes, is_earlier = within.astype(float), np.zeros(size, dtype=bool)
        for layer, shift, (chances, pattern) in zip(law.layers, law.by_case, self._cases, strict=True):
            rows, chance = layer.rows, layer.chance
            by_case = shift * (np.bincount(pattern, terms, len(chances)) / (chances @ shift) @ chances)
            taken, gone = (
                np.bincount(process, is_earlier * v)[layer.process] for v in (within, law.probability)
            )
            is_earlier[rows] = True
            left = 1 - np.bincount(process, is_earlier * law.probability)
            displaced = np.bincount(process, ~is_earlier * law.probability * per_probability) / left
            summed = ((per_probability[rows] - displaced[layer.process]) * (1 - gone))[:, None] * chance
            own = summed - chance * layer.by_member(summed)[layer.members[1]]
            slopes[rows] += (own + taken[:, None] * chance) @ layer.weight - chance @ by_case
            slopes[rows] += layer.weight_slopes(by_case + layer.weight * summed.sum(axis=0))
        return slopes
