"""Drawing from several proposals at once, for questions that no single one suits."""

from dataclasses import dataclass, replace

import numpy as np

from gridrisk.consequence.evaluate import Consequences
from gridrisk.consequence.states import stacked_states
from gridrisk.core.arrays import Floats, Ints
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.simulation.sampling.budgets import pilot_size, search_budget
from gridrisk.simulation.sampling.enumeration import Enumerated
from gridrisk.simulation.sampling.proposal import Proposal
from gridrisk.simulation.sampling.sampler import plainly
from gridrisk.simulation.sampling.tuning import Tuned, tune


@dataclass(frozen=True)
class Blend:
    """Equal shares of proposals over the same outages and rows. Weights are for the first one's time base."""

    proposals: tuple[Proposal, ...]

    def draw(self, rng: np.random.Generator, samples: int) -> tuple[Ints, Ints]:
        counts = rng.multinomial(samples, np.full(len(self.proposals), 1 / len(self.proposals)))
        drawn = [each.draw(rng, count) for each, count in zip(self.proposals, counts, strict=True) if count]
        return stacked_states([states for states, _ in drawn]), np.concatenate([hours for _, hours in drawn])

    def weights(self, states: Ints, hours: Ints) -> Floats:
        densities = [each.time.probability[hours] / each.weights(states, hours) for each in self.proposals]
        return self.proposals[0].time.probability[hours] / np.mean(densities, axis=0)


def tuned_for_the_system(consequences: Consequences, settings: SimulationSettings) -> Tuned:
    """With no search for what matters only to single loads and assets."""
    outages = len(consequences.model.outages)
    if settings.variance_reduction == "none" or not outages:
        return plainly(consequences, settings)
    budget = replace(search_budget(consequences, settings), item_work=0)
    return tune(
        consequences, Enumerated.nothing(outages), settings.seed, budget, pilot_size(consequences, settings)
    )
