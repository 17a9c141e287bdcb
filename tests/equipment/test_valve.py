import pytest

from gridrisk.core.errors import InputError
from gridrisk.equipment.base import Service
from gridrisk.equipment.modes import Effect, Stage
from gridrisk.equipment.valve import HVDCValve

PER_UNIT_YEAR = 12 * 8760e-6
NEW, OLD = 6.4335 * PER_UNIT_YEAR, (6.4335 - 0.16 + 22.831) * PER_UNIT_YEAR


def rate(service=None, **row):
    return HVDCValve(**row).condition(service or Service()).failure_rate_per_year


def test_losing_one_of_four_units_derates_the_link():
    condition = HVDCValve(units=4).condition(Service())
    assert condition.units == 4
    assert condition.modes[0].stages == (Stage(3.5, Effect.DERATE, 0.25),)
    assert condition.failure_rate_per_year == pytest.approx(4 * NEW, rel=1e-5)
    assert condition.assumed == ()


def test_the_contribution_of_each_part():
    printed = {
        "valve": 3.04254,
        "cooling": 2.29576,
        "other": 0.7,
        "fire": 0.2,
        "leaks": 0.16,
        "reactor": 0.0352,
    }
    found = HVDCValve().contributions()
    assert list(found) == list(printed)
    assert found == pytest.approx({name: value * PER_UNIT_YEAR for name, value in printed.items()}, rel=2e-5)


def test_old_blocks_leak():
    condition = HVDCValve(type="vyborg_old").condition(Service())
    assert condition.failure_rate_per_year == pytest.approx(OLD, rel=1e-5)
    assert condition.reason.endswith("main cause: leaks (78%)")
    assert "repair_h" in condition.assumed


@pytest.mark.parametrize(
    ("service", "expected"),
    [
        (Service(restored=1), NEW),
        (Service(restored=0.25), OLD - 0.25 * (OLD - NEW)),
        (Service(restored=1, restored_after_years=3, years_ahead=2), OLD),
    ],
)
def test_replacing_old_blocks_gives_new_ones(service, expected):
    assert rate(service, type="vyborg_old") == pytest.approx(expected, rel=1e-5)


def test_a_replacement_is_never_worse():
    assert rate(Service(restored=1), leak_rate_per_million_h=0) == rate(leak_rate_per_million_h=0)


def test_a_design_of_ones_own():
    valve = 0.5 / (1 / 9 + 1 / 10)
    expected = 6 * 8760e-6 * (2 * valve + 3.39096)
    assert rate(cells=10, spare_cells=1, blocks=6, cell_rate_per_million_h=0.5) == pytest.approx(expected)


def test_rarer_maintenance_tends_to_none():
    rates = [rate(method="exact", maintenance_interval_years=years) for years in (1, 60, 120, 1000, None)]
    assert rates[0] < rates[1] < rates[2] < rates[3] == pytest.approx(rates[4])


@pytest.mark.parametrize(
    ("row", "column"), [({"cells": 6}, "spare_cells"), ({"type": "vyborg_olld"}, "type")]
)
def test_impossible_rows_are_refused(row, column):
    with pytest.raises(InputError) as caught:
        HVDCValve(**row)
    assert caught.value.problems[0].column == column
