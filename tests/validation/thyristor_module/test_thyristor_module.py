import tomllib
from pathlib import Path

import pytest

from gridrisk.equipment.base import Service
from gridrisk.equipment.oltc import ThyristorOLTC

CASE = tomllib.loads(Path(__file__).with_name("case.toml").read_text(encoding="utf-8"))


@pytest.mark.parametrize("expected", CASE["expected"])
def test_check_values(expected):
    row, tolerance = CASE["input"] | expected["design"], CASE["tolerance"]
    module = ThyristorOLTC(**row)
    assert module.state_probabilities([0]).shape == (1, expected["working_states"] + 1)
    assert module.mean_life_cycles() == pytest.approx(expected["mean_cycles"], abs=tolerance["mean_cycles"])
    for cycles, survival in expected["survival"].items():
        listed = ThyristorOLTC(**row, cycles=int(cycles)).condition(Service()).details["survival"]
        assert listed == pytest.approx(survival, abs=tolerance["survival"])
