"""Resampling of weighted states."""

import numpy as np

from gridrisk.simulation.sampling.thinning import thinned


def test_thinning_keeps_the_sum():
    rng = np.random.default_rng(1)
    size, value = rng.lognormal(0, 3, 500), rng.random(500)
    sums = [
        np.sum((size * value)[rows] / chance) for rows, chance in (thinned(rng, size, 40) for _ in range(400))
    ]
    assert abs(np.mean(sums) - size @ value) < 4 * np.std(sums) / 20
