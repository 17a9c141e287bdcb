"""The likely values of a missing reading, given a breaker's age and similar breakers in the fleet.

The answer is a few outcomes with fixed probabilities. Each is a mean of two opinions on the same quantile, the
catalogue's and the fleet's, so it never improves with age, with the date, or when another breaker reads worse.
"""

import math
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from gridrisk.equipment.breaker.catalogue import kind_figures
from gridrisk.equipment.breaker.rule_base import INPUTS
from gridrisk.equipment.fuzzy.system import Floats

# From the best outcome to the worst. They are finer at the bad end, which is where decisions turn. More outcomes
# resolve a reading better, and each takes an assessment. Chosen by judgement.
PROBABILITIES = np.array([0.25, 0.25, 0.2, 0.12, 0.08, 0.05, 0.03, 0.02])
_EDGES = np.append(0, np.cumsum(PROBABILITIES)).round(12)
_PRESSURE = INPUTS.index("pressure")  # gas is topped up, so its loss does not add up over the years
_REFERENCE_YEAR = 2000  # any year would do: readings are brought to it, and back


class PeerReadings(NamedTuple):
    """The readings of one input among similar breakers.

    Attributes:
        weight: How many of them have the reading, with other types counting less.
        deteriorations: By outcome, for a breaker that was commissioned in the reference year.
    """

    weight: float
    deteriorations: tuple[float, ...]


NO_PEERS = PeerReadings(0.0, (0.0,) * len(PROBABILITIES))


def vintage_factor(kind: str, axis: int, commissioned: date | None) -> float:
    """Return the factor on the deterioration of input `axis`, against a breaker built in the reference year."""
    if commissioned is None or axis == _PRESSURE:
        return 1.0
    return math.exp((_REFERENCE_YEAR - commissioned.year) / kind_figures(kind)["vintage_years"])


def peer_readings(deteriorations: Sequence[float], weights: Sequence[float]) -> PeerReadings:
    """Return the distribution of similar breakers' deteriorations, which must be scaled to the reference year.

    They are sorted and cut into slices with the weights of `PROBABILITIES`. Each slice's mean is one outcome.
    """
    if not deteriorations:
        return NO_PEERS
    order = np.argsort(deteriorations)
    shares = np.array(weights)[order] / sum(weights)
    reached, summed = (np.append(0, np.cumsum(x)) for x in (shares, shares * np.array(deteriorations)[order]))
    means = np.diff(np.interp(_EDGES, reached, summed)) / PROBABILITIES
    return PeerReadings(sum(weights), tuple(means.tolist()))


def likely_deteriorations(
    kind: str, axis: int, age_years: float, commissioned: date | None, peers: PeerReadings
) -> Floats:
    """Return a missing reading's deterioration in each outcome. In its first year a breaker is taken to be new."""
    figures = kind_figures(kind)
    # The means within the outcomes' shares of a lognormal law whose own mean is one.
    spread = np.diff(ndtr(ndtri(_EDGES) - figures["deterioration_sigma"])) / PROBABILITIES
    years = figures["settled_age_years"] if axis == _PRESSURE else age_years
    by_age = figures["deterioration_per_year"][axis] * years * spread
    by_peers = np.array(peers.deteriorations) * vintage_factor(kind, axis, commissioned)
    trust = peers.weight / (peers.weight + figures["catalogue_worth_readings"])
    settled = min(max((age_years - 1) / (figures["settled_age_years"] - 1), 0.0), 1.0)
    return np.clip(settled * (trust * by_peers + (1 - trust) * by_age), 0.0, 1.0)
