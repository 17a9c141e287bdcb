"""The failures that assets can expect over some years, as they age."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from itertools import pairwise
from typing import Any

import numpy as np

from gridrisk.core.arrays import Floats
from gridrisk.core.errors import InputError
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.conditions import Moment, conditions_over
from gridrisk.fleet.service_life import service_span_years

# Gauss points in a unit's first year, which may have a rate of its own, and in all later years. More are more exact,
# and each is a pass over the fleet. Chosen by judgement.
_POINTS = 2, 8


def expected_failures(assets: Sequence[Asset], net: Any, as_of: date, horizon_years: float) -> Floats:
    """Return each asset's expected number of failures while it is in service within the horizon.

    It is infinite for one that by then fails more than once an hour. A rate by the breaker paper's model is held, as
    the paper does: wear / age would fall with time.
    """
    alike = defaultdict(list)
    for position, asset in enumerate(assets):
        start, end = service_span_years(asset.equipment, as_of)
        is_held = getattr(asset.equipment, "rate_model", None) == "paper"
        alike[max(start, asset.built_after_years), min(end, horizon_years), is_held].append(position)
    found = np.zeros(len(assets))
    for (start, end, is_held), positions in alike.items():
        if end > start:
            years, weights = (np.array([start]), np.array([end - start])) if is_held else _points(start, end)
            found[positions] = _summed(
                [assets[position] for position in positions], net, as_of, years, weights
            )
    return found


def _points(start: float, end: float) -> tuple[Floats, Floats]:
    """Return the Gauss points from `start` to `end`, in years ahead, and their weights."""
    years, weights = [], []
    for (early, late), count in zip(pairwise((start, min(start + 1, end), end)), _POINTS, strict=True):
        if late > early:
            nodes, own = np.polynomial.legendre.leggauss(count)
            years.append(early + (late - early) * (1 + nodes) / 2)
            weights.append((late - early) * own / 2)
    return np.concatenate(years), np.concatenate(weights)


def _summed(assets: Sequence[Asset], net: Any, as_of: date, years: Floats, weights: Floats) -> Floats:
    """Return by asset the weighted sum of its failure rates at these years ahead; infinite if its model fails there."""
    try:
        by_year = conditions_over(assets, net, as_of, [Moment(year) for year in years.tolist()], 1.0)
    except InputError:  # today's figures are sound, so some asset has outlived its model
        if len(assets) == 1:
            return np.array([np.inf])
        halves = assets[: len(assets) // 2], assets[len(assets) // 2 :]
        return np.concatenate([_summed(half, net, as_of, years, weights) for half in halves])
    return weights @ np.array([[each.failure_rate_per_year for each in own] for own in by_year])
