"""Parts whose sum exceeds the whole, because a negative one was raised to zero."""

import numpy as np
import pytest

from gridrisk.simulation.engine.estimates import normal_estimate
from gridrisk.tables.indices import adding_up

WEIGHTS = np.array([0.5, 0.3, 0.2])


def test_a_precise_part_does_not_pay_for_a_rough_one():
    parts = normal_estimate(np.array([0.6, 0.5, 0.0]), np.array([0.0004, 0.03, 0.05]))
    found = adding_up(parts, WEIGHTS, 0.446)
    assert WEIGHTS @ found.value == pytest.approx(0.446)
    assert np.all(np.abs(found.value - parts.value) <= parts.std_error) and found.value[2] == 0


def test_an_excess_beyond_the_errors_widens_them():
    parts = normal_estimate(np.array([0.6, 0.5, 0.0]), np.array([0.0, 0.001, 0.5]))
    found = adding_up(parts, WEIGHTS, 0.4)
    assert WEIGHTS @ found.value == pytest.approx(0.4)
    assert np.all(np.abs(found.value - parts.value) <= 1.5 * found.std_error)
    assert np.all((found.low <= found.value) & (parts.value <= found.high))
