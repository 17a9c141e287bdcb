"""The breakers that may fail to open when a zone trips."""

from collections.abc import Collection
from itertools import combinations
from math import prod

from gridrisk.grid.zones import Reach, Zones

# A second stuck breaker is followed only if a fault meets it this often. Rarer cases are not lost:
# their probability goes to the cases with one stuck breaker.
# The threshold trades the number of cases against their accuracy. Chosen by judgement.
MIN_DOUBLE_PROBABILITY = 1e-3
_ALMOST_CERTAIN = 1 - 1e-9  # so that the case with no stuck breaker, which attribution compares with, exists

Stuck = frozenset[int]


def stuck_cases(zones: Zones, sections: Collection[int]) -> dict[Stuck, float]:
    """Return the sets of switching devices that stay closed on a fault in `sections`, with probabilities that sum to
    1."""
    cases: dict[Stuck, float] = {}

    def follow(stuck: Stuck, opened: Stuck, probability: float) -> None:
        """Add the cases that follow from these stuck and opened breakers, one ring of backup protection further out."""
        border = [g for g in zones.border(zones.zone(sections, Reach.PROTECTION, stuck)) if g not in opened]
        chance = {g: min(float(zones.devices.stuck_probability[g]), _ALMOST_CERTAIN) for g in border}
        least = MIN_DOUBLE_PROBABILITY / probability if stuck else 0.0
        chance = {device: p for device, p in chance.items() if p > least}
        for more, share in _ring_cases(chance, probability).items():
            if more:
                follow(stuck | more, opened | (frozenset(border) - more), probability * share)
            else:
                cases[stuck] = probability * share

    follow(frozenset(), frozenset(), 1.0)
    return cases


def _ring_cases(chance: dict[int, float], reached: float) -> dict[Stuck, float]:
    """Return the probability of each set of stuck breakers among those that must open at one step of backup.

    `chance` has each one's probability of sticking, and `reached` is the probability that this step is needed.
    """
    odds = {device: p / (1 - p) for device, p in chance.items()}
    all_open = prod(1 - chance[device] for device in odds)
    cases: dict[Stuck, float] = {frozenset(): all_open}
    most = max(odds.values(), default=0.0)
    for size in range(2, len(odds) + 1):
        likely = [
            g for g in odds if reached * all_open * odds[g] * most ** (size - 1) >= MIN_DOUBLE_PROBABILITY
        ]
        if not likely and most <= 1:
            break
        for switching_devices in combinations(likely, size):
            share = all_open * prod(odds[device] for device in switching_devices)
            if share * reached >= MIN_DOUBLE_PROBABILITY:
                cases[frozenset(switching_devices)] = share
    rest, all_odds = max(1 - sum(cases.values()), 1e-300), sum(odds.values())
    return cases | {frozenset([device]): rest * odds[device] / all_odds for device in odds}
