"""CGMES, RAW and UCTE: small models by hand, and pypowsybl's own networks as it exports them."""

import zipfile

import numpy as np
import pandapower as pp
import pandas as pd
import pypowsybl
import pytest

from gridrisk.consequence.dc.solver import DcSolver
from gridrisk.files.network import load_network, read_network
from gridrisk.fleet.attach import attach_fleet
from gridrisk.grid.compile import compile_grid
from gridrisk.inputs.gather import gather
from gridrisk.preparation.model import prepare
from gridrisk.studies.inventory import inventory
from tests.support import oracles
from tests.support.cgmes import EQUIPMENT, LEVEL, LINE, write_cgmes
from tests.support.exchange import UCTE
from tests.support.registers import assets_on, component_row, message_of, written


def shed_mw(path):
    return DcSolver(compile_grid(load_network(path)).grid).intact.lost_mw.sum()


@pytest.mark.parametrize("version", [2, 3])
def test_an_infeed_without_voltage_control_supplies_and_never_fails(tmp_path, version):
    path = write_cgmes(tmp_path / "model.zip", version=version)
    assert shed_mw(path) == 0
    assert [asset.element for asset in gather(path).assets] == ["line"]
    attach_fleet(net := load_network(path), pd.DataFrame([component_row(index=None, mRID="line")]))
    assert net.line.length_km[assets_on(net)[0].index] == 12


def test_a_unit_without_voltage_control_is_dispatched_and_fails(tmp_path):
    kind, bus, _, state = EQUIPMENT["grid"]
    path = write_cgmes(
        tmp_path / "model.zip",
        grid=(kind, bus, {"ExternalNetworkInjection.maxP": 10}, state),
        unit=("ThermalGeneratingUnit", "", {"GeneratingUnit.maxOperatingP": 7}, None),
        machine=(
            "SynchronousMachine",
            "b",
            {"RotatingMachine.GeneratingUnit": "#_unit"},
            {"RotatingMachine.p": -1},
        ),
    )
    assert shed_mw(path) == pytest.approx(20 - 10 - 7)
    assert [asset.element for asset in gather(path).assets] == ["line", "sgen"]


def test_a_motor_is_load_behind_a_fuse_and_an_unrated_compensator(tmp_path):
    path = write_cgmes(
        tmp_path / "model.zip",
        buses="abcd",
        bank=("SeriesCompensator", "bc", LEVEL | {"SeriesCompensator.r": 0, "SeriesCompensator.x": -1}, None),
        fuse=("Fuse", "cd", {}, {"Switch.open": "false"}),
        motor=("AsynchronousMachine", "d", {}, {"RotatingMachine.p": 9, "RotatingMachine.q": 0}),
    )
    grid = compile_grid(load_network(path)).grid
    assert (grid.demands.p_mw.tolist(), grid.switches.is_fuse.tolist(), shed_mw(path)) == ([20, 9], [True], 0)


def test_a_line_with_no_length_keeps_its_reactance_and_its_sign(tmp_path):
    path = write_cgmes(
        tmp_path / "model.zip", more=("ACLineSegment", "ab", LINE | LEVEL | {"ACLineSegment.x": -8}, None)
    )
    read = read_network(path)
    assert compile_grid(read.net).grid.branches.susceptance_mw == pytest.approx([110**2 / 4, -(110**2) / 8])
    assert "line 1: no length" in read.warnings[0]


def test_a_load_behind_its_open_breaker_is_named_and_not_lost(tmp_path):
    path = write_cgmes(
        tmp_path / "model.zip",
        buses="abc",
        breaker=("Breaker", "bc", {}, {"Switch.open": "true"}),
        spare=("EnergyConsumer", "c", {}, {"EnergyConsumer.p": 3, "EnergyConsumer.q": 0}),
    )
    assert shed_mw(path) == 0
    assert "load 1: switched off" in read_network(path).warnings[0]


def test_what_a_model_lacks_is_named(tmp_path):
    tied = write_cgmes(tmp_path / "tied.zip", tie=("ACLineSegment", "bx", LINE | LEVEL, None))
    assert "boundary set is missing" in message_of(load_network, tied)
    with zipfile.ZipFile(write_cgmes(tmp_path / "model.zip")) as archive:
        archive.extractall(tmp_path / "parts", ["model_EQ.xml", "model_TP.xml"])
    assert "(SSH) profile is missing" in message_of(load_network, tmp_path / "parts")


def test_a_coupler_in_a_bus_branch_model_does_not_make_one_zone_of_it(tmp_path):
    prepared = prepare(gather(written(tmp_path / "grid.uct", UCTE)))
    facts, outages = inventory(prepared), prepared.model.outages
    assert (facts["Capacity"], facts["Switches"][:10]) == ("250 MW in 1 units", "1 breakers")
    of_lines = np.flatnonzero([prepared.inputs.assets[asset].element == "line" for asset in outages.asset])
    assert len(of_lines) >= 2
    assert outages.lost[outages.effect[of_lines]].sum(axis=1).max() == 1


BUILT_IN = ["ieee14", "ieee300", "metrix_tutorial_six_buses_network", "four_substations_node_breaker_network"]
EXPORTS = {
    "2.zip": ("CGMES", {"iidm.export.cgmes.cim-version": "16"}),
    "3.zip": ("CGMES", {"iidm.export.cgmes.cim-version": "100"}),
    ".raw": ("PSS/E", {}),
    ".xiidm": ("XIIDM", {}),
}


@pytest.mark.parametrize("ending", EXPORTS)
@pytest.mark.parametrize("name", BUILT_IN)
def test_what_pypowsybl_exports_is_read_as_it_reads_it(tmp_path, name, ending):
    network, path = getattr(pypowsybl.network, f"create_{name}")(), tmp_path / f"model{ending}"
    network.save(path, *EXPORTS[ending])
    net, network = load_network(path), oracles.powsybl_network(path)
    found = oracles.differences_from_powsybl(net, network)
    assert [found[figure] for figure in ("load", "capacity", "breakers")] == pytest.approx(
        [0, 0, 0], abs=1e-9
    )
    assert not oracles.flow_difference_from_powsybl(net, network) > 0.01
    assert found["shed_mw"] < 1e-6 or oracles.cause_of_shedding(network)


def test_three_windings_from_pypowsybl_keep_their_impedances(tmp_path):
    network = pypowsybl.network.create_micro_grid_be_network()
    network.save(path := tmp_path / "model.xiidm", "XIIDM")
    made = load_network(path).trafo3w.iloc[0]
    given = network.get_3_windings_transformers(all_attributes=True).iloc[0]
    pair_ohm = sum(complex(given[f"r{n}_at_current_tap"], given[f"x{n}_at_current_tap"]) for n in (1, 2))
    base_ohm = given.rated_u0**2 / min(made.sn_hv_mva, made.sn_mv_mva)
    assert made.vk_hv_percent == pytest.approx(100 * abs(pair_ohm) / base_ohm)


def test_ucte_as_pypowsybl_exports_it(tmp_path):
    pypowsybl.network.load(written(tmp_path / "own.uct", UCTE)).save(path := tmp_path / "again.uct", "UCTE")
    found = oracles.differences_from_powsybl(load_network(path), oracles.powsybl_network(path))
    assert list(found.values()) == pytest.approx([0, 0, 0, 0])


@pytest.mark.parametrize("name", ["ieee14", "ieee57", "eurostag_tutorial_example1_network"])
def test_ac_voltages_equal_pypowsybls(tmp_path, name):
    network = getattr(pypowsybl.network, f"create_{name}")()
    settings = pypowsybl.loadflow.Parameters(use_reactive_limits=False, distributed_slack=True)
    pypowsybl.loadflow.run_ac(network, settings)
    network.update_generators(
        target_p=(-network.get_generators().p).tolist(), id=network.get_generators().index.tolist()
    )
    network.save(path := tmp_path / "model.xiidm", "XIIDM")
    pp.runpp(net := load_network(path), trafo_model="pi", numba=False)
    expected_kv = network.get_bus_breaker_view_buses().v_mag[net.bus.origin_id]
    assert (net.res_bus.vm_pu * net.bus.vn_kv).to_numpy() == pytest.approx(expected_kv.to_numpy(), rel=1e-3)


def test_a_loose_load_in_a_drawn_substation_is_off_and_a_vast_shunt_is_named(tmp_path):
    """As in ENTSO-E's FullGrid of version 3.0."""
    network = pypowsybl.network.create_four_substations_node_breaker_network()
    ends = {"voltage_level_id": "S1VL1", "node1": 0, "node2": 99}
    network.create_switches(id="loose", kind="BREAKER", open=True, fictitious=True, **ends)
    network.create_loads(id="off", voltage_level_id="S1VL1", node=99, p0=200, q0=0)
    network.save(path := tmp_path / "drawn.xiidm")
    net = load_network(path)
    assert net.load.origin_id[~net.load.in_service].tolist() == ["off"] and shed_mw(path) == 0
    net.shunt["p_mw"] = 50_000.0
    assert any("shunt 0: its p_mw exceeds all the load" in warning for warning in gather(net).warnings)
