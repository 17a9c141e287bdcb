from itertools import product

import numpy as np
import pytest
from skfuzzy import defuzz, trapmf

from gridrisk.equipment.base import Service
from gridrisk.equipment.breaker import AirBreaker, SF6Breaker
from gridrisk.equipment.breaker.measured import COLUMNS
from gridrisk.equipment.breaker.rule_base import rule_base
from gridrisk.equipment.fuzzy.definition import output_variable
from gridrisk.equipment.fuzzy.system import FuzzySystem
from tests.support.breakers import AS_OF, WORN, condition, control_api

KINDS = ["sf6_breaker", "air_breaker"]
WORSE = np.array([1, 1, -1, -1])  # the direction in which each input worsens


def system_of(kind, rules="monotone"):
    return rule_base(kind, rules, None).system


def wear_of(system, values, weights, inference="weighted_sum"):
    grades = [variable.grades(column) for variable, column in zip(system.inputs, values, strict=True)]
    return system.wear(grades, weights, inference)


def sampled_centroid(corners, heights):
    x = np.arange(4001) / 4000
    union = np.max(
        [np.minimum(trapmf(x, shape), h) for shape, h in zip(corners, heights, strict=True)], axis=0
    )
    return defuzz(x, union, "centroid")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_mamdani_equals_the_control_api_of_scikit_fuzzy():
    oracle = control_api(system_of("air_breaker"))
    for values in np.random.default_rng(1).uniform([0, 0, 0.55, 0], 1, (10, 4)):
        breaker = AirBreaker(inference="mamdani", **dict(zip(COLUMNS, values, strict=True)))
        assert condition(breaker).wear == pytest.approx(oracle(values), abs=1e-5)


@pytest.mark.parametrize(
    ("inference", "strength"),
    [("weighted_min", lambda mu, w: min(mu * w)), ("weighted_sum", lambda mu, w: sum(mu * w) * min(mu))],
)
def test_weighted_methods_equal_a_loop_over_the_rules(inference, strength):
    system, random = system_of("sf6_breaker"), np.random.default_rng(2)
    values, weights = random.uniform([0, 0, 0.55, 0], 1, (10, 4)), random.dirichlet([3] * 4, 10)
    for row, w, found in zip(values, weights, wear_of(system, values.T, weights.T, inference), strict=True):
        heights = np.zeros(5)
        for place in product(range(3), repeat=4):
            shapes = (variable.corners[term] for variable, term in zip(system.inputs, place, strict=True))
            mu = np.array([trapmf(np.array([x]), shape)[0] for x, shape in zip(row, shapes, strict=True)])
            heights[system.conclusions[place]] = max(heights[system.conclusions[place]], strength(mu, w))
        assert found == pytest.approx(sampled_centroid(system.output.corners, heights), abs=1e-5)


def test_centroid_is_exact_for_uneven_output_terms():
    terms = {
        "a": (0, 0, 0, 0.5),
        "b": (0.1, 0.3, 0.35, 0.6),
        "c": (0.5, 0.7, 0.7, 0.8),
        "d": (0.85, 0.9, 1, 1),
    }
    system = FuzzySystem((), output_variable(terms), np.array(0))
    heights = np.random.default_rng(3).random((4, 10))
    expected = [sampled_centroid(system.output.corners, column) for column in heights.T]
    np.testing.assert_allclose(system.centroid(heights), expected, atol=1e-5)


def test_the_default_table_is_monotone_and_differs_from_the_printed_one_in_two_rules():
    default, printed = (system_of("sf6_breaker", rules).conclusions for rules in ("monotone", "printed"))
    assert all((np.diff(default, axis=axis) * WORSE[axis] >= 0).all() for axis in range(4))
    assert np.argwhere(default != printed).tolist() == [[2, 1, 1, 2], [2, 2, 2, 2]]
    words = dict.fromkeys(COLUMNS, "high")
    assert condition(SF6Breaker(**words)).wear == pytest.approx(0.5)
    assert condition(SF6Breaker(rules="printed", **words)).wear == pytest.approx(0.7)


def largest_reversal(system, lines=1500, steps=61):
    """Over any distance along random lines, with weights from even to very uneven."""
    random, largest = np.random.default_rng(4), 0.0
    for axis in range(4):
        values = np.repeat(random.uniform([0, 0, 0.55, 0], 1, (lines, 4)).T, steps, axis=1)
        values[axis] = np.tile(np.linspace(0, 1, steps)[:: WORSE[axis]], lines)
        weights = np.repeat(random.dirichlet([0.7] * 4, lines).T, steps, axis=1)
        wear = wear_of(system, values, weights).reshape(lines, steps)
        largest = max(largest, (np.maximum.accumulate(wear, axis=1) - wear).max())
    return largest


@pytest.mark.parametrize("kind", KINDS)
def test_a_worse_input_never_lowers_wear_by_more_than_the_limit(kind):
    assert largest_reversal(system_of(kind)) < 0.03


def test_the_printed_rules_do_reverse():
    assert largest_reversal(system_of("sf6_breaker", "printed"), lines=200) > 0.1


def test_a_mixed_fleet_equals_its_breakers_one_by_one():
    changes = [{}, {"inference": "mamdani"}, {"pressure_pu": None}, {"wear": 0.2}, {"pressure_pu": "low"}]
    fleet = [
        AirBreaker(**WORN | change) for change in [*changes, {"insulation_pu": None}, {"rules": "printed"}]
    ]
    services = [Service(AS_OF, years_ahead=years) for years in range(len(fleet))]
    for found, device, service in zip(AirBreaker.conditions(fleet, services), fleet, services, strict=True):
        alone = device.condition(service)
        assert found.failure_rate_per_year == pytest.approx(alone.failure_rate_per_year, rel=1e-12)
        assert (found.reason, found.warnings) == (alone.reason, alone.warnings)


@pytest.mark.parametrize("missing", [COLUMNS[:1], COLUMNS[2:3], COLUMNS[1:3], COLUMNS[1:], COLUMNS])
def test_missing_measurements_give_a_range_that_holds_every_value(missing):
    found = condition(AirBreaker(**WORN | dict.fromkeys(missing), rate_model="paper"))
    tried = np.random.default_rng(5).random((300, len(missing)))
    fleet = [AirBreaker(**WORN | dict(zip(missing, row, strict=True))) for row in tried]
    wear = [each.wear for each in AirBreaker.conditions(fleet, [Service(AS_OF)] * len(fleet))]
    assert found.details["wear_low"] - 0.002 <= min(wear) <= found.details["wear_low"] + 0.15
    assert found.wear - 0.05 <= max(wear) <= found.wear + 0.002
    assert found.wear == found.details["wear_high"]
    assert found.failure_rate_per_year == found.wear / 30
    assert any(missing[0] in warning and "worst end" in warning for warning in found.warnings)


def test_explanation_names_the_rules_and_the_driver():
    breaker = SF6Breaker(mechanical_wear=0.0, switching_wear=0.95, pressure_pu=1.0, insulation_mohm="High")
    explanation = breaker.explain()
    (rule,) = explanation.rules
    assert (rule.premise, rule.conclusion) == (("low", "high", "high", "high"), "low")
    assert rule.strength == pytest.approx(1)
    assert explanation.driver == "switching_wear"
    # From the centre of "low" to that of "very low", a trapezoid of area 0.2 and moment 0.0204.
    assert explanation.inputs[1].relief == pytest.approx(0.3 - (0.15**2 / 2 + 0.05 * (0.15 + 0.1 / 3)) / 0.2)
    assert "95% of the switching life is spent" in str(explanation)
