from functools import reduce

import numpy as np
import pytest

from gridrisk.decisions.candidates import Candidates, chosen
from gridrisk.decisions.knapsack import Knapsack


@pytest.mark.parametrize("seed", range(20))
def test_the_choice_and_its_bound_against_enumeration(seed):
    rng, year = np.random.default_rng(seed), np.array([0, 0, 0, 1, 1])
    cost = rng.integers(5, 40, (5, 7)) * (np.arange(5) > 0)[:, None].astype(float)
    gains, allowed = cost * rng.normal(1, 0.1 + seed % 2, cost.shape), rng.random(cost.shape) < 0.85
    candidates = Candidates(cost, year, allowed, np.zeros(7, bool), rng.uniform(20, 70, 2))
    every = reduce(np.add.outer, np.where(candidates.open, gains, -np.inf).T)
    for number, budget in enumerate(candidates.budgets):
        every[reduce(np.add.outer, (cost * (year == number)[:, None]).T) > budget] = -np.inf
    knapsack = Knapsack(candidates, gains)
    prices, rounded = knapsack.relaxed()
    choice, bound = knapsack.improved(rounded, prices)
    assert candidates.admits(choice)
    assert 0.99 * every.max() <= chosen(gains, choice).sum() <= every.max() + 1e-9 <= bound + 2e-9
