"""Tap changers, valves, common modes and ageing components, from a fleet row through `to_json` and back."""

from datetime import date

import pandapower as pp
import pandapower.networks as pn
import pytest

from gridrisk.core.errors import InputError
from gridrisk.equipment.base import Service
from gridrisk.equipment.common_mode import CommonMode
from gridrisk.equipment.component import Component
from gridrisk.equipment.oltc import ThyristorOLTC
from gridrisk.equipment.valve import HVDCValve
from gridrisk.fleet.attach import attach, attach_fleet
from gridrisk.fleet.register import read_fleet
from tests.support.registers import assets_on

SERVICE = Service(as_of=date(2026, 1, 1), length_km=2)


@pytest.fixture
def net():
    net = pn.example_simple()
    pp.create_dcline(net, 0, 6, 1, 0, 0, 1, 1)
    return net


def reloaded(net):
    return [asset.equipment for asset in assets_on(pp.from_json_string(pp.to_json(net)))]


def test_each_kind_survives_json(net):
    devices = [
        ("trafo", ThyristorOLTC(type="zhorniak_2024", cycles=4e5, antiparallel=False, burn_in_cycles=100)),
        (
            "trafo",
            ThyristorOLTC(transitions="1>2:4; 2>3:1e-1", lognormal_sigma=1, lognormal_median_cycles=1e6),
        ),
        ("trafo", Component(type="cigre_transformer", ageing_percent_per_year=3)),
        ("trafo", Component(weibull_shape=3, weibull_scale_years=60, commissioned=1980, repair_h=100)),
        ("dcline", HVDCValve(type="vyborg_old", units=4, method="exact", maintenance_interval_years=2)),
        ("line", CommonMode(type="rbts_line", members="line:1 substation:3")),
    ]
    for element, device in devices:
        attach(net, element, 0, device)
    for (_, device), stored in zip(devices, reloaded(net), strict=True):
        assert stored.condition(SERVICE) == device.condition(SERVICE)


def test_a_transition_table_lies_beside_the_fleet_and_is_kept_on_the_net(net, tmp_path):
    (tmp_path / "chain.csv").write_text("From;To;Rate\n1;2;2,5\n", encoding="utf-8")
    (tmp_path / "fleet.csv").write_text(
        "id,kind,element,index,modules,cycles,transitions_file\nT,thyristor_oltc,trafo,0,1,1000000,chain.csv\n",
        encoding="utf-8",
    )
    attach_fleet(net, tmp_path / "fleet.csv")
    (tmp_path / "chain.csv").unlink()
    assert reloaded(net)[0].survival(1e6) == pytest.approx(0.535261)  # exp(-2.5 / 4)


def test_impossible_designs_are_refused_with_row_and_column(tmp_path):
    (tmp_path / "fleet.csv").write_text(
        "id,kind,branches,spare_branches,cells,spare_cells\nT,thyristor_oltc,2,2,,\nV,hvdc_valve,,,6,6\n",
        encoding="utf-8",
    )
    with pytest.raises(InputError) as caught:
        read_fleet(tmp_path / "fleet.csv")
    assert [(p.row, p.column) for p in caught.value.problems] == [(2, "spare_branches"), (3, "spare_cells")]
