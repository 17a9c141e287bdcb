import itertools
import math

import numpy as np
import pytest

from gridrisk.core.errors import InputError
from gridrisk.lifetime.blocks import Part, k_of_n, parallel, series

A, B, C, D = Part("a", 1.0), Part("b", 0.03), Part("c", 7.0), Part("d", 0.4)


@pytest.mark.parametrize("needed", [1, 2, 3, 4, 5])
def test_unequal_parts_against_enumeration(needed):
    parts = [A, B, C, D, A]
    alive = np.exp([-0.3 * part.rate for part in parts])
    patterns = [up for up in itertools.product([0, 1], repeat=5) if sum(up) >= needed]
    expected = sum(np.where(up, alive, 1 - alive).prod() for up in patterns)
    assert k_of_n("group", needed, parts).survival(0.3) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(("needed", "count"), [(1, 2), (42, 48), (900, 1000)])
def test_mean_life_of_hot_spares(needed, count):
    expected = sum(1 / alive for alive in range(needed, count + 1)) / B.rate
    assert k_of_n("group", needed, [B] * count).mean_life() == pytest.approx(expected, rel=1e-7)


def test_equivalent_rates_differ_from_the_exact_life():
    diagram = series("all", [parallel("pair", [A, A]), D])
    assert diagram.equivalent().mean_rate() == pytest.approx(2 / 3 + 0.4)
    assert diagram.mean_life() == pytest.approx(2 / 1.4 - 1 / 2.4)


@pytest.mark.parametrize("interval", [1e-3, 0.5, 30])
def test_periodic_renewal_of_a_pair(interval):
    uptime = -2 * math.expm1(-interval) + math.expm1(-2 * interval) / 2
    assert parallel("pair", [A, A]).mean_rate(interval) == pytest.approx(math.expm1(-interval) ** 2 / uptime)


def test_contributions_are_the_shares_of_last_failures():
    diagram = series("all", [parallel("pair", [A, D]), B, B])
    causes = diagram.contributions()
    assert causes["b"] == pytest.approx(2 * B.rate)
    assert sum(causes.values()) == pytest.approx(diagram.mean_rate())
    last = diagram.find("pair").contributions()
    assert last["d"] / last["a"] == pytest.approx(A.rate / D.rate)


def test_a_perfect_spare_never_fails():
    assert parallel("pair", [A, Part("perfect", 0)]).mean_life() == math.inf


def test_impossible_diagrams_are_refused():
    with pytest.raises(InputError, match="3 of 2"):
        k_of_n("group", 3, [A, B])
    with pytest.raises(InputError, match="no block 'x'"):
        series("all", [A]).find("x")
