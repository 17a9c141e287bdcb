import tomllib
from pathlib import Path

import pytest

from gridrisk.lifetime import accelerated

CASE = tomllib.loads(Path(__file__).with_name("case.toml").read_text(encoding="utf-8"))


def test_check_values():
    rig = CASE["input"]
    current_a = accelerated.forced_current_a(**rig)
    found = {
        "forced_current_a": current_a,
        "loss_w": accelerated.conduction_loss_w(current_a, rig["threshold_v"], rig["slope_ohm"]),
        "cycles_at_85_k": accelerated.cycles_to_failure(85, rig["ambient_c"]),
        "cycles_at_40_k": accelerated.cycles_to_failure(40, rig["ambient_c"]),
        "acceleration": accelerated.acceleration_factor(85, 40),
    }
    for name, (value, tolerance) in CASE["expected"].items():
        assert found[name] == pytest.approx(value, abs=tolerance), name
