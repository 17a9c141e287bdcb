import math
from dataclasses import asdict

import numpy as np
import pytest
from scipy import optimize, stats

from gridrisk.core.errors import InputError
from gridrisk.lifetime.data import LifeData
from gridrisk.lifetime.fitting import family_of, fit_law, fit_on_paper, paper_points
from gridrisk.lifetime.laws import Lognormal, Weibull
from tests.support.lives import field_records, rig_log, stopped_test

LAWS = [Weibull(2.5, 40), Lognormal(0.5, 35)]
SCIPY = {"weibull": stats.weibull_min, "lognormal": stats.lognorm}
PLANS = {
    "stopped": lambda law, size, rng: stopped_test(law, size, 30, rng),
    "late entry": lambda law, size, rng: field_records(law, 2 * size, rng),
    "replacement": lambda law, size, rng: LifeData.with_replacement(rig_log(law, 20, size // 3, rng), 20),
}


@pytest.mark.parametrize("law", LAWS)
def test_a_censored_fit_equals_scipy(law):
    data, oracle = stopped_test(law, 60, 35, np.random.default_rng(1)), SCIPY[family_of(law)]
    shape, _, scale = oracle.fit(stats.CensoredData.right_censored(data.life, ~data.failed), floc=0)
    fit = fit_law(data, family_of(law))
    assert list(asdict(fit.law).values()) == pytest.approx([shape, scale], rel=1e-4)
    terms = np.where(
        data.failed, oracle.logpdf(data.life, shape, 0, scale), oracle.logsf(data.life, shape, 0, scale)
    )
    assert fit.log_likelihood == pytest.approx(terms.sum(), abs=1e-5)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("plan", PLANS)
def test_known_parameters_are_recovered(law, plan):
    fit = fit_law(PLANS[plan](law, 6000, np.random.default_rng(2)), family_of(law))
    for name, true in asdict(law).items():
        std_error = np.diff(fit.ci95[name])[0] / (2 * 1.96)
        assert std_error < 0.025 * true
        assert getattr(fit.law, name) == pytest.approx(true, abs=3.5 * std_error)


def test_intervals_cover_the_truth():
    law, rng, runs = LAWS[0], np.random.default_rng(3), 60
    truth = asdict(law) | {"b10": law.quantile(0.1)}
    fits = [fit_law(field_records(law, 150, rng)) for _ in range(runs)]
    for name, true in truth.items():
        covered = np.mean([fit.ci95[name][0] < true < fit.ci95[name][1] for fit in fits])
        assert covered > 0.95 - 3 * math.sqrt(0.95 * 0.05 / runs), name


def test_the_lognormal_sigma_interval_against_its_closed_form():
    data = stopped_test(LAWS[1], 12, np.inf, np.random.default_rng(4))
    sigma = np.log(data.life).std()

    def drop(ratio):
        return 12 * (math.log(ratio) + (ratio**-2 - 1) / 2) - stats.chi2.ppf(0.95, 1) / 2

    expected = [sigma * optimize.brentq(drop, *side) for side in ((0.1, 1), (1, 10))]
    assert fit_law(data, "lognormal").ci95["sigma"] == pytest.approx(expected, rel=1e-5)


def test_a_rig_log_becomes_lives():
    data = LifeData.with_replacement([("A", 30), ("B", 20), ("A", 10)], positions=3, stop=50)
    assert sorted(data.life[data.failed]) == [10, 20, 20]
    assert sorted(data.life[~data.failed]) == [20, 30, 50]


def test_paper_points_are_failures_over_units():
    lives, cumulative = paper_points(LifeData([1, 2, 2, 5, 5], [1, 1, 1, 0, 0]), LAWS[0])
    assert list(lives) == [1, 2]
    assert -np.expm1(-cumulative) == pytest.approx([1 / 5, 3 / 5])


@pytest.mark.parametrize("law", LAWS)
def test_points_on_a_line_give_that_line(law):
    lives = [*law.quantile(np.arange(1, 8) / 10), 500, 500, 500]
    line = fit_on_paper(LifeData(lives, np.arange(10) < 7), type(law)(1, 1))
    assert asdict(line) == pytest.approx(asdict(law))


def test_late_entry_points_follow_the_law():
    lives, cumulative = paper_points(field_records(LAWS[0], 20_000, np.random.default_rng(5)), LAWS[0])
    assert np.interp([25, 45], lives, cumulative) == pytest.approx(
        LAWS[0].cumulative_hazard([25, 45]), rel=0.08
    )


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"life": [5, 5, 9], "failed": [1, 1, 0]}, "two different"),
        ({"life": [0, 2, 3]}, "above 0"),
        ({"life": [1, 2, np.nan]}, "finite"),
        ({"life": [1, 2], "entry": [0, 3]}, "entry"),
        ({"life": [1, 2], "failed": [1, 2]}, "true or false"),
        ({"life": [1, 2], "entry": [1, 2]}, "do not determine"),
    ],
)
def test_unusable_data_are_refused(fields, words):
    with pytest.raises(InputError, match=words):
        fit_law(LifeData(**fields))
