import math

import pytest

from gridrisk.core.errors import InputError
from gridrisk.equipment.breaker import AirBreaker, SF6Breaker
from tests.support.breakers import WORN, condition

LTV = "LTV-420E2-40/4000"
UNSWITCHED = WORN | {"switching_wear": None}


def switching_wear(service=None, **fields):
    return condition(SF6Breaker(**UNSWITCHED | fields), **service or {}).details["switching_wear"]


def test_counters_megohms_and_failure_counts_equal_their_per_unit_forms():
    weights = {"w_mechanical": 0.1, "w_switching": 0.2, "w_pressure": 0.3, "w_insulation": 0.4}
    counts = {name.replace("w_", "failures_"): 50 * weight for name, weight in weights.items()}
    raw = WORN | {"mechanical_wear": None, "operations": 600, "insulation_pu": None, "insulation_mohm": 3000}
    expected = condition(AirBreaker(**WORN, **weights)).wear
    assert condition(AirBreaker(type="вв-330б-15/2000", **raw, **counts)).wear == pytest.approx(expected)
    assert condition(AirBreaker(**WORN)).wear != pytest.approx(expected)


def test_switching_life_is_the_sum_over_interruptions():
    assert switching_wear(type=LTV, interrupted_ka="40:3; 4; 0,5:99") == pytest.approx(3 / 18 + 100 / 2000)
    assert switching_wear(type=LTV, interrupted_ka=[40, 40]) == pytest.approx(2 / 18)
    assert switching_wear(type=LTV, interrupted_ka=[]) == 0
    assert switching_wear(type=LTV, interrupted_ka=50) == pytest.approx((50 / 40) ** 2 / 18)


@pytest.mark.parametrize(
    ("family", "law"),
    [
        ("exponential", lambda i: 3000 * math.exp(-0.12 * i)),
        ("hyperbolic", lambda i: 30_000 / i**2),
        ("spline", lambda i: 30_000 / i**2),
        ("polynomial3", lambda i: math.exp(9 - math.log(i) - 0.05 * math.log(i) ** 3)),
        ("polynomial4", lambda i: math.exp(9 - math.log(i) - 0.01 * math.log(i) ** 4)),
    ],
)
def test_each_curve_family_recovers_a_law_of_its_own_form(family, law):
    points = {current: law(current) for current in (2, 5, 10, 20, 30, 40)}
    assert switching_wear(endurance=points, endurance_curve=family, interrupted_ka=14) == pytest.approx(
        1 / law(14)
    )


def test_the_spline_passes_through_the_makers_points():
    assert switching_wear(endurance="2:3000; 12:60; 24:34; 40:17", interrupted_ka=12) == pytest.approx(1 / 60)


def test_without_a_log_the_fault_level_is_used_and_only_then_asked_for():
    def refuse():
        raise AssertionError("no short-circuit study is needed")

    assert switching_wear({"fault_current_ka": lambda: 40.0}, type=LTV, interruptions=9) == pytest.approx(0.5)
    own = {"type": LTV, "interruptions": 100, "fault_current_ka": 4}
    assert switching_wear({"fault_current_ka": refuse}, **own) == pytest.approx(0.05)
    assert "wear_low" in condition(SF6Breaker(**UNSWITCHED, type=LTV, interruptions=9)).details


def test_a_log_is_kept_as_values(tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("Breaker;date;current_kA\nQ1;2020-01-05;40,0\nQ2;2020-02-05;12,5\nQ1;2021-03-01;4\n")
    breaker = SF6Breaker(**UNSWITCHED, type=LTV, interruption_log=log, log_id="Q1")
    assert (breaker.interrupted_ka, breaker.interruption_log) == ("40:1; 4:1", None)
    for log_id in (None, "Q3"):
        with pytest.raises(InputError, match="column log_id"):
            SF6Breaker(type=LTV, interruption_log=log, log_id=log_id)


@pytest.mark.parametrize("last", ["Total,30,1", ",30,5"])
def test_a_total_is_not_taken_for_an_interruption(tmp_path, last):
    log = tmp_path / "log.csv"
    log.write_text(f"date,current_ka,count\n2020-01-05,10,2\n2020-02-05,20,3\n{last}\n")
    with pytest.raises(InputError, match=r"row 4.*a total"):
        SF6Breaker(type=LTV, interruption_log=log)


def test_a_bad_log_names_each_bad_row(tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("current_ka,count\n12,1\n25000,1\nlots,1\n")
    with pytest.raises(InputError, match=r"(?s)log.csv, row 3, column current_ka.*log.csv, row 4"):
        SF6Breaker(type=LTV, interruption_log=log)


@pytest.mark.parametrize(
    ("fields", "column"),
    [
        ({"mechanical_wear": 7.4}, "mechanical_wear"),
        ({"switching_wear": -0.1}, "switching_wear"),
        ({"pressure_pu": math.nan}, "pressure_pu"),
        ({"pressure_pu": "hgih"}, "pressure_pu"),
        ({"insulation_pu": 9680}, "insulation_pu"),
        ({"insulation_pu": 0.3, "insulation_mohm": 9000}, "insulation_mohm"),
        ({"wear": 1.2}, "wear"),
        ({"operations": 500}, "rated_operations"),
        ({"operations": 500, "type": "LTV-420"}, "type"),
        ({"operations": 500, "type": "VV-330B-15/2000"}, "type"),
        ({"interruptions": 5}, "endurance"),
        ({"type": LTV, "interrupted_ka": "12,31"}, "interrupted_ka"),
        ({"type": LTV, "interrupted_ka": 250}, "interrupted_ka"),
        ({"type": LTV, "interrupted_ka": 5, "endurance_curve": "polynomial3"}, "endurance"),
        ({"endurance": "4:18; 40:2000", "interrupted_ka": 5}, "endurance"),
        ({"interruption_log": "absent.csv"}, "interruption_log"),
        ({"w_mechanical": 0.4, "w_switching": 0.3, "w_pressure": 0.3}, "w_insulation"),
        ({"w_mechanical": 0.4, "w_switching": 0.9, "w_pressure": 0.3, "w_insulation": 0.1}, "w_mechanical"),
        (
            {
                "w_mechanical": 0.5,
                "w_switching": 0.5,
                "w_pressure": 0,
                "w_insulation": 0.01,
                "inference": "weighted_min",
            },
            "w_pressure",
        ),
        ({"failures_pressure": 3}, "failures_mechanical"),
        ({"measurements": {"moisture_ppm": 3}}, "moisture_ppm"),
    ],
)
def test_bad_input_is_refused_with_its_column(fields, column):
    with pytest.raises(InputError) as caught:
        SF6Breaker(**fields)
    assert [problem.column for problem in caught.value.problems] == [column]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"type": "XY-1"}, "not in the catalogue"),
        ({"wear": 0.5}, "measurements are not used"),
        ({"operations": 10}, "operations is not used"),
        ({"interruptions": 1}, "interruptions are not used"),
        ({"mechanical_wear": None, "operations": 1200, "rated_operations": 1000}, "life is exceeded"),
        ({"pressure_pu": 0.5}, "tripping may be blocked"),
        ({"commissioned": None}, "commissioned is missing"),
    ],
)
def test_what_is_unused_or_doubtful_is_said(fields, words):
    assert not condition(SF6Breaker(**WORN)).warnings
    (warning,) = condition(SF6Breaker(**WORN | fields)).warnings
    assert words in warning
