"""Finding the pairs of outages that together lose more load than apart.

In a grid built to survive any one failure they hold nearly all the risk, and they are too few among
all pairs to be met by chance. So each pair of distinct effects is solved once, at the peak.
"""

from dataclasses import dataclass

import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk.consequence.evaluate import Consequences
from gridrisk.consequence.states import looked_up
from gridrisk.grid.outages import UP

_MOST_OUTAGES = 700  # the table of pairs grows with the square of this


@dataclass(frozen=True)
class HarmfulPairs:
    """`chance[i, j]`, for i < j, is the probability of drawing `outages[i]` and `outages[j]`."""

    outages: Ints
    chance: Floats

    def draw(self, rng: np.random.Generator, count: int) -> Ints:
        drawn = rng.choice(self.chance.size, count, p=self.chance.ravel())
        return self.outages[np.column_stack(np.divmod(drawn, len(self.outages)))].astype(np.int32)

    def density(self, states: Ints, probability: Floats) -> Floats:
        """How much more often than plain sampling these states come from forcing a drawn pair."""
        place = np.full(len(probability), -1)
        place[self.outages] = np.arange(len(self.outages))
        odds = np.pad(self.chance / np.outer(probability[self.outages], probability[self.outages]), (0, 1))
        places = np.sort(looked_up(place, states, -1), axis=1)
        places = places[:, np.any(places >= 0, axis=0)]
        density = np.zeros(len(states))
        for column in range(1, places.shape[1]):
            density += odds[places[:, :column], places[:, [column]]].sum(axis=1)
        return density


def screen_pairs(consequences: Consequences, most_states: int) -> tuple[HarmfulPairs | None, int]:
    """Also returns how many states it solved. If not all pairs can be afforded, the likeliest are taken."""
    grid, outages = consequences.model.grid, consequences.model.outages
    likeliest = np.argsort(-outages.probability, kind="stable")[:_MOST_OUTAGES]
    effect_probability = np.bincount(outages.effect[likeliest], outages.probability[likeliest])
    affordable = max(int(np.sqrt(2 * most_states)) - 1, 0)
    effects = np.argsort(-effect_probability, kind="stable")[
        : min(affordable, np.count_nonzero(effect_probability))
    ]
    if len(effects) == 0:
        return None, 0
    members = np.append(effects, UP)
    first, second = np.triu_indices(len(members), 1)
    states = np.vstack([np.column_stack([members[first], members[second]]), [UP, UP]])
    lost_mw = consequences.evaluate(states, np.full(len(states), grid.peak_hour)).lost_mw.sum(axis=1)
    table = np.zeros((len(members), len(members)))
    table[first, second] = table[second, first] = lost_mw[:-1] - lost_mw[-1]
    extra_mw = table[:-1, :-1] - table[:-1, [-1]] - table[[-1], :-1]

    place = np.full(len(outages), -1)
    place[effects] = np.arange(len(effects))
    chosen = np.sort(likeliest[place[outages.effect[likeliest]] >= 0])
    effect, process, probability = (
        place[outages.effect[chosen]],
        outages.process[chosen],
        outages.probability[chosen],
    )
    harmful = (extra_mw[np.ix_(effect, effect)] > 1e-6) & (process[:, None] < process)
    risk = np.where(harmful, extra_mw[np.ix_(effect, effect)], 0) * np.outer(probability, probability)
    if not risk.any():
        return None, len(states)
    # The square root gives the pairs of rarely failing assets enough draws for their own attribution.
    return HarmfulPairs(chosen, (risk / risk.sum() + np.sqrt(risk) / np.sqrt(risk).sum()) / 2), len(states)
