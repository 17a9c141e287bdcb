import pytest

from gridrisk.core.errors import InputError
from gridrisk.equipment.breaker import SF6Breaker
from tests.support.breakers import condition

MIDDLING = {
    "mechanical_wear": "medium",
    "switching_wear": "medium",
    "pressure_pu": 0.78,
    "insulation_pu": "medium",
}
MOISTURE = """
[extra_inputs.moisture_ppm]
weight = 0.2
terms = { dry = [0, 0, 300, 450], wet = [150, 300, 1000, 1000] }
shift = { wet = 1 }
"""


@pytest.fixture
def breaker(tmp_path):
    def make(text, **fields):
        path = tmp_path / "rules.toml"
        path.write_text(text, encoding="utf-8-sig")
        return SF6Breaker(rule_file=path, **MIDDLING | fields)

    return make


@pytest.mark.parametrize(
    ("text", "wear"),
    [
        ("", 0.5),
        ('rules = ["medium * * * -> high"]', 0.7),
        (
            "[inputs.pressure]\nlow = [0, 0, 0.8, 0.85]\nmedium = [0.8, 0.85, 0.9, 0.95]\nhigh = [0.9, 0.95, 1, 1]",
            0.7,
        ),
        ('rules = ["* * * * -> bad"]\n[output]\ngood = [0, 0, 0.5, 0.6]\nbad = [0.6, 0.8, 0.8, 1]', 0.8),
    ],
)
def test_rules_and_terms_can_be_replaced(breaker, text, wear):
    assert condition(breaker(text)).wear == pytest.approx(wear)


def test_an_extra_input_shifts_the_conclusion(breaker):
    dry, wet, unknown = (
        breaker(MOISTURE, measurements=m) for m in ({"moisture_ppm": 50}, {"moisture_ppm": "wet"}, {})
    )
    assert SF6Breaker.extra_inputs({"rule_file": wet.rule_file}) == ("moisture_ppm",)
    assert (condition(dry).wear, condition(wet).wear) == pytest.approx((0.5, 0.7))
    assert (condition(unknown).details["wear_low"], condition(unknown).wear) == pytest.approx((0.5, 0.7))
    assert sum(finding.weight for finding in wet.explain().inputs) == pytest.approx(1)
    with pytest.raises(InputError, match="column moisture_ppm: 5000 is out of range"):
        breaker(MOISTURE, measurements={"moisture_ppm": 5000})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("rules = [", "not TOML"),
        ("rule = []", "rule is not valid"),
        ('rules = ["low low -> low"]', "cannot be read"),
        ('rules = ["lwo * * * -> low"]', "Did you mean 'low'"),
        ("[inputs.presure]\nlow = [0, 0, 1, 1]", "Did you mean 'pressure'"),
        ("[inputs.pressure]\nlow = [0, 0, 0.2, 0.3]\nhigh = [0.3, 0.5, 1, 1]", "no term covers"),
        ("[inputs.pressure]\nlow = [0, 0, 0.5, 0.3]\nhigh = [0.2, 0.5, 1, 1]", "no trapezoid"),
        ("[inputs.pressure]\nlow = [0, 0, 0.2, 0.5]\nhigh = [0.3, 0.5, 1, 1]", "there is no rule for"),
        ("[output]\ngood = [0, 0, 0.6, 0.7]\nbad = [0.3, 0.5, 1, 1]", "overlap too far"),
        (MOISTURE.replace("shift", "# shift"), "no rule depends on"),
        (MOISTURE.replace("moisture_ppm", "wear"), "name of a fleet column"),
    ],
)
def test_a_bad_rule_file_is_refused(breaker, text, words):
    with pytest.raises(InputError, match=f"column rule_file.*{words}"):
        breaker(text)
