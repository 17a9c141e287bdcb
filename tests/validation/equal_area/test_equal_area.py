import tomllib
from pathlib import Path

import pandapower as pp
import pytest

from gridrisk.transient.study import stability
from tests.support.stability import equal_area_s, machine_rows, one_machine

CASE = tomllib.loads(Path(__file__).with_name("case.toml").read_text(encoding="utf-8"))


def critical_times(net, machines):
    faults = stability(net, machines=machines, samples=2, outlook_years=0).tables["faults"]
    return dict(zip(faults["side"], faults["cct_s"], strict=True))


@pytest.mark.parametrize("case", CASE["cases"])
def test_critical_times_are_those_of_equal_areas(case):
    by_areas = {"from": equal_area_s(case["f_hz"]), "to": equal_area_s(case["f_hz"], fraction=1)}
    assert by_areas == pytest.approx(case["cct_s"], rel=1e-5)
    found = critical_times(one_machine(case["f_hz"]), machine_rows())
    assert found == pytest.approx(case["cct_s"], rel=CASE["tolerance"]["relative"])


def test_bases_and_vector_groups_change_nothing():
    found = critical_times(one_machine(sn_mva=1, shift_degree=150), machine_rows(base_mva=250))
    assert found == pytest.approx(CASE["cases"][0]["cct_s"], rel=CASE["tolerance"]["relative"])


def test_drawn_breakers_clear_like_implied_ones():
    net = one_machine()
    for line in net.line.index:
        for side, bus in (("from_bus", 1), ("to_bus", 2)):
            net.line.loc[line, side] = bay = pp.create_bus(net, 220)
            pp.create_switch(net, bus, bay, "b", type="CB")
    found = critical_times(net, machine_rows())
    assert found == pytest.approx(CASE["cases"][0]["cct_s"], rel=CASE["tolerance"]["relative"])
