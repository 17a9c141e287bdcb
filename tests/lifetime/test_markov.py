import numpy as np
import pytest
from scipy.linalg import expm

from gridrisk.core.errors import InputError
from gridrisk.lifetime.laws import Lognormal, Weibull
from gridrisk.lifetime.markov import MarkovChain

PAIR = MarkovChain([("both", "one", 2), ("one", "failed", 1)])


def test_a_chain_with_a_loop_against_the_matrix_exponential():
    chain = MarkovChain([("a", "b", 1), ("b", "a", 5), ("b", "x", 0.5), ("a", "x", 0.1), ("a", "b", 2)])
    generator = np.array([[-3.1, 3, 0.1], [5, -5.5, 0.5], [0, 0, 0]])
    expected = [expm(generator * exposure)[0] for exposure in (0, 0.2, 9)]
    assert chain.probabilities([0, 0.2, 9]) == pytest.approx(np.array(expected), abs=1e-12)


@pytest.mark.parametrize("exposure", [1e-15, 0.3, 50, 1e9])
def test_the_hazard_is_precise_at_both_ends_of_life(exposure):
    lost = -np.expm1(-exposure)
    survival, hazard = PAIR.survival_and_hazard(exposure)
    assert survival == pytest.approx(np.exp(-exposure) * (1 + lost), rel=1e-9, abs=0)
    assert hazard == pytest.approx(2 * lost / (1 + lost), rel=1e-9, abs=0)


@pytest.mark.parametrize("law", [Weibull(0.3, 10), Weibull(8, 10), Lognormal(1.5, 10)])
def test_one_step_has_the_mean_life_of_its_law(law):
    assert MarkovChain([("up", "down", 1)]).mean_life(law) == pytest.approx(law.mean, rel=1e-8)


def test_mean_life_of_copies_in_series():
    assert PAIR.mean_life(Weibull(1, 1), copies=2) == pytest.approx(4 / 2 - 4 / 3 + 1 / 4)


@pytest.mark.parametrize(
    ("transitions", "words"),
    [
        ([], "no transitions"),
        ([("a", "b", -1)], "above 0"),
        ([("a", "a", 1), ("a", "x", 1)], "itself"),
        ([("a", "wron", 1), ("worn", "x", 1)], "'wron', 'x'"),
        ([("a", "b", 1), ("b", "a", 1)], "found none"),
        ([("a", "x", 1), ("b", "x", 1)], "'b' cannot be reached"),
        ([("a", "x", 1), ("a", "b", 1), ("b", "c", 1), ("c", "b", 1)], "never leads"),
        ([("a", "b", 1e9), ("b", "x", 1)], "too large"),
    ],
)
def test_faulty_graphs_are_refused(transitions, words):
    with pytest.raises(InputError, match=words):
        MarkovChain(transitions)
