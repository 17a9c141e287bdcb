"""Orders of repair on random trees, against all orders."""

from itertools import permutations

import numpy as np
import pytest

from gridrisk.simulation.period.crews import best_order, greedy_order

TREES, SIZE = 60, 6
RNG = np.random.default_rng(3)
LOAD_MW, LENGTH_H = RNG.lognormal(0, 1, (2, TREES, SIZE))
FEEDS = np.tile(np.eye(SIZE), (TREES, 1, 1))  # by tree, line and load
for load in range(1, SIZE):
    parent = RNG.integers(-1, load, TREES)
    FEEDS[:, :, load] += FEEDS[np.arange(TREES), :, parent] * (parent >= 0)[:, None]


def loss(is_down):
    return np.sum((is_down @ FEEDS > 0) * LOAD_MW[:, None, :], axis=2)


def energy_mwh(order, crews):
    """Each load waits for the last of its lines."""
    trees, free_h, back_h = np.arange(TREES), np.zeros((TREES, crews)), np.zeros((TREES, SIZE))
    for part in order.T:
        crew = free_h.argmin(axis=1)
        back_h[trees, part] = free_h[trees, crew] = free_h[trees, crew] + LENGTH_H[trees, part]
    return np.sum(np.max(FEEDS * back_h[:, :, None], axis=1) * LOAD_MW, axis=1)


@pytest.mark.parametrize(
    ("crews", "tabulated", "greedy"), [(1, 1e-9, 0.01), (2, 0.005, 0.1), (3, 0.005, 0.1)]
)
def test_orders_are_the_best_or_near_it(crews, tabulated, greedy):
    least = np.min(
        [energy_mwh(np.tile(each, (TREES, 1)), crews) for each in permutations(range(SIZE))], axis=0
    )
    for order, most in (
        (best_order(loss, LENGTH_H, crews), tabulated),
        (greedy_order(loss, LENGTH_H), greedy),
    ):
        excess = energy_mwh(order, crews) / least - 1
        assert excess.min() > -1e-9 and excess.mean() < most
