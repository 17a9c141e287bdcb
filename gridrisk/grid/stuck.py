"""Which breakers fail to open when a zone trips."""

from itertools import combinations
from math import prod

from gridrisk.grid.zones import Reach, Zones

# A second stuck breaker is followed only if a fault meets it this often. Rarer cases are not lost:
# their probability goes to the cases with one stuck breaker.
LEAST_DOUBLE_PROBABILITY = 1e-3
_ALMOST_CERTAIN = 1 - 1e-9  # so that the case with no stuck breaker, which attribution compares with, exists

Stuck = frozenset[int]


def stuck_cases(zones: Zones, pieces: set[int]) -> dict[Stuck, float]:
    """Sets of gates that stay closed on a fault in `pieces`, with probabilities that sum to 1."""
    cases: dict[Stuck, float] = {}

    def follow(stuck: Stuck, opened: Stuck, probability: float) -> None:
        border = [g for g in zones.border(zones.zone(pieces, Reach.PROTECTION, stuck)) if g not in opened]
        chance = {gate: min(zones.gates[gate].stuck_probability, _ALMOST_CERTAIN) for gate in border}
        least = LEAST_DOUBLE_PROBABILITY / probability if stuck else 0.0
        chance = {gate: p for gate, p in chance.items() if p > least}
        for more, share in _ring_cases(chance, probability).items():
            if more:
                follow(stuck | more, opened | (frozenset(border) - more), probability * share)
            else:
                cases[stuck] = probability * share

    follow(frozenset(), frozenset(), 1.0)
    return cases


def _ring_cases(chance: dict[int, float], reached: float) -> dict[Stuck, float]:
    """The outcomes at one ring of breakers, which is reached with probability `reached`."""
    odds = {gate: p / (1 - p) for gate, p in chance.items()}
    all_open = prod(1 - chance[gate] for gate in odds)
    cases: dict[Stuck, float] = {frozenset(): all_open}
    for size in range(2, len(odds) + 1):
        likely = [
            g
            for g in odds
            if reached * all_open * odds[g] * max(odds.values()) ** (size - 1) >= LEAST_DOUBLE_PROBABILITY
        ]
        for gates in combinations(likely, size):
            share = all_open * prod(odds[gate] for gate in gates)
            if share * reached >= LEAST_DOUBLE_PROBABILITY:
                cases[frozenset(gates)] = share
    rest = max(1 - sum(cases.values()), 1e-300)
    return cases | {frozenset([gate]): rest * odds[gate] / sum(odds.values()) for gate in odds}
