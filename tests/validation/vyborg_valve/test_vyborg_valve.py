import tomllib
from pathlib import Path

import pytest

from gridrisk.equipment.base import Service
from gridrisk.equipment.valve import HVDCValve

CASE = tomllib.loads(Path(__file__).with_name("case.toml").read_text(encoding="utf-8"))


def assert_figures(expected, **fields):
    unit = HVDCValve(**fields)
    valve, condition = unit.diagram().find("valve"), unit.condition(Service())
    if unit.method == "equivalent":
        valve = valve.equivalent()
    found = {
        **condition.details,
        "valve_mttf_h": valve.mean_life(),
        "valve_survival_25_years": valve.survival(25 * 8760),
        "unit_rate_per_million_h": condition.failure_rate_per_year / 8760e-6,
    }
    for name, (value, tolerance) in expected.items():
        assert found[name] == pytest.approx(value, abs=tolerance), name


@pytest.mark.parametrize(("name", "expected"), CASE["published"]["rate_per_million_h"].items())
def test_equivalent_rate_of_each_level(name, expected):
    rate = HVDCValve().diagram().find(name).equivalent().mean_rate()
    assert rate * 1e6 == pytest.approx(expected[0], abs=expected[1])


def test_published_figures():
    assert_figures(CASE["published"]["figures"])


def test_exact_figures():
    assert_figures(CASE["exact"], method="exact")


@pytest.mark.parametrize("method", ["equivalent", "exact"])
def test_yearly_replacement_of_failed_cells(method):
    assert_figures(CASE["yearly_maintenance"], method=method, maintenance_interval_years=1)
