import math

import numpy as np
import pytest
from scipy import stats

from gridrisk.lifetime.data import LifeData
from gridrisk.lifetime.fitting import fit_law
from gridrisk.lifetime.goodness import TESTS, goodness_of_fit, statistics
from gridrisk.lifetime.laws import Lognormal, Weibull
from tests.support.lives import field_records, stopped_test

LAW = Weibull(2.5, 40)


def p_values(data, family="weibull", **options):
    return {test.test: test.p_value for test in goodness_of_fit(data, fit_law(data, family).law, **options)}


def test_statistics_against_scipy_and_their_definitions():
    u = np.sort(np.random.default_rng(1).beta(1.2, 1, 57))
    known = {"loc": 0, "scale": 1}
    grid = (np.arange(400_000) + 0.5) / 400_000
    gap = np.searchsorted(u, grid) / 57 - grid
    expected = [
        stats.kstest(u, "uniform").statistic,
        stats.cramervonmises(u, "uniform").statistic,
        stats.goodness_of_fit(stats.uniform, u, known_params=known, n_mc_samples=1).statistic,
        sum(stats.kstest(u, "uniform", alternative=side).statistic for side in ("less", "greater")),
        57 * gap.var(),
        max(
            (i - 0.5) * math.log((i - 0.5) / (57 * x)) + (57.5 - i) * math.log((57.5 - i) / (57 * (1 - x)))
            for i, x in enumerate(u, 1)
        ),
        stats.chisquare(np.histogram(u, 10, (0, 1))[0]).statistic,
    ]
    assert statistics(u) == pytest.approx(expected, rel=1e-4)


def test_the_bootstrap_agrees_with_scipy_on_a_complete_sample():
    data = stopped_test(Lognormal(0.5, 30), 40, np.inf, np.random.default_rng(2))
    logs = np.log(data.life)
    expected = stats.goodness_of_fit(stats.gumbel_l, logs, n_mc_samples=299, rng=1).pvalue
    std_error = math.sqrt(2 * expected * (1 - expected) / 299)
    assert p_values(data, replicates=299)["Anderson-Darling"] == pytest.approx(expected, abs=3.5 * std_error)


@pytest.mark.parametrize(
    "draw", [lambda rng: stopped_test(LAW, 60, 35, rng), lambda rng: field_records(LAW, 150, rng)]
)
@pytest.mark.sweep
def test_p_values_are_uniform_under_the_true_law(draw):
    rng, runs = np.random.default_rng(3), 40
    found = [list(p_values(draw(rng), replicates=19, seed=seed).values())[:6] for seed in range(runs)]
    assert np.mean(found, axis=0) == pytest.approx(0.525, abs=3 * math.sqrt(1 / 12 / runs))


def test_all_seven_reject_the_wrong_law_in_censored_data():
    data = stopped_test(LAW, 1500, 50, np.random.default_rng(4))
    wrong = p_values(data, "lognormal", replicates=39)
    assert tuple(wrong) == TESTS
    assert max(wrong.values()) < 0.05
    assert min(p_values(data, replicates=39).values()) > 0.05


def test_chi_square_needs_fifty_failures_and_a_seed_repeats():
    data = LifeData(LAW.quantile(np.random.default_rng(5).random(49)))
    assert tuple(p_values(data, replicates=19)) == TESTS[:6]
    assert p_values(data, replicates=19, seed=7) == p_values(data, replicates=19, seed=7)
