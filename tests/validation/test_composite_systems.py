import tomllib
from pathlib import Path

import pytest

import gridrisk as gr
from tests.support.studies import assert_near, at_peak

SYSTEMS = {
    name: tomllib.loads((Path(__file__).parent / name / "case.toml").read_text(encoding="utf-8"))
    for name in ("rts79", "rbts")
}


@pytest.mark.parametrize(
    ("system", "name"), [(s, name) for s, file in SYSTEMS.items() for name in file["cases"]]
)
def test_known_indices(system, name):
    case = SYSTEMS[system]["cases"][name]
    result = gr.assess(at_peak(system) if case.get("peak") else system, **case["settings"])
    assert not result.warnings
    for index, (expected, error) in case["expected"].items():
        assert_near(result, index, expected, SYSTEMS[system]["std_errors"], error)


def test_hourly_rts79_reaches_one_percent_within_170_000_samples():
    result = gr.assess("rts79")
    assert result.converged
    assert result.diagnostics["tuning_samples"] < result.samples <= 170_000
