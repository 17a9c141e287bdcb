"""Voltages and loadings, before correction, against pandapower on the same states."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from pandapower.control import ContinuousTapControl, DiscreteTapControl

from gridrisk.files.network import load_network
from tests.support.ac import Study, runpp

TOLERANCE_PU = 1e-7


def assert_same_voltages(study, *out, tolerance=TOLERANCE_PU, **options):
    solved, outcome = runpp(study.net, *out, **options), study.check(*out)
    found = outcome.found_vm_pu[: len(solved.bus)]
    np.testing.assert_allclose(found, solved.res_bus.vm_pu[solved.bus.index], rtol=0, atol=tolerance)
    return solved, outcome


@pytest.mark.parametrize(
    ("name", "outages"),
    [
        ("case39", [("line", 5), ("trafo", 3), ("gen", 0)]),
        ("case118", [("line", 30), ("trafo", 0), ("gen", 4)]),
        ("case24_ieee_rts", [("line", 20), ("gen", 0), ("sgen", 3)]),
        ("shipped:mv_oberrhein", [("line", 62), ("trafo", 114)]),
        ("example_simple", [("gen", 0), ("line", 1)]),
        ("example_multivoltage", [("line", 0), ("trafo3w", 0), ("impedance", 0), ("switch", 30)]),
    ],
)
def test_example_networks(name, outages):
    net = load_network(name if ":" in name else f"pandapower:{name}")
    net.ext_grid[["min_p_mw", "max_p_mw"]] = np.nan  # as runpp takes it
    study = Study(net)
    assert_same_voltages(study)
    for element in outages:
        assert_same_voltages(study, element)


def test_reactive_limits_bind():
    study = Study(pn.case118())
    limited = assert_same_voltages(study)[0]
    assert np.abs(limited.res_bus.vm_pu - runpp(study.net, enforce_q_lims=False).res_bus.vm_pu).max() > 1e-3


def test_overloads_are_those_of_pandapower():
    net = pn.example_multivoltage()
    net.trafo3w[["sn_hv_mva", "sn_mv_mva", "sn_lv_mva"]] /= 5
    net.trafo.loc[1, "vn_lv_kv"] = 0.42
    solved, outcome = assert_same_voltages(Study(net))
    expected = {
        (table, index): percent / 100
        for table in ("line", "trafo", "trafo3w")
        for index, percent in solved[f"res_{table}"].loading_percent.items()
        if percent > 100
    }
    found = {(v.element, v.index): v.value for v in sorted(outcome.violations) if v.kind == "overload"}
    assert {table for table, _ in expected} == {"line", "trafo", "trafo3w"}
    assert found == pytest.approx(expected, rel=1e-6)


def test_other_elements():
    net = pn.create_cigre_network_mv()
    net.load = net.load.drop_duplicates("bus")  # pandapower averages the shares of a bus's loads
    net.load.loc[net.load.bus < 6, ["const_z_p_percent", "const_i_p_percent", "const_z_q_percent"]] = (
        30,
        20,
        70,
    )
    pp.create_motor(net, 7, 0.3, 0.85, efficiency_percent=90, loading_percent=80)
    pp.create_ward(net, 8, 0.1, 0.05, 0.2, -0.1)
    pp.create_ward(net, 8, 0, 0.05, 0, 0.1)
    pp.create_shunt(net, 9, -0.3, p_mw=0.01, vn_kv=21, step=2, max_step=2)
    pp.create_storage(net, 10, -0.2, 1, q_mvar=0.1)
    pp.create_sgen(net, 11, 0, q_mvar=0.2)
    pp.create_load(net, 13, -0.4, 0.1)
    pp.create_asymmetric_load(net, 14, 0.1, 0.2, 0, 0.05, 0, 0.02)
    pp.create_switch(net, 14, far := pp.create_bus(net, 20), "b", z_ohm=3)
    pp.create_load(net, far, 0.5, 0.2)
    limits = {
        f"{end}_q_{side}_mvar": mvar for end, mvar in (("min", -0.2), ("max", 0.2)) for side in ("from", "to")
    }
    pp.create_dcline(net, 13, 9, 0.5, 2, 0, 1.0, 1.0, max_p_mw=2, **limits)
    study = Study(net)
    assert_same_voltages(study, tolerance_mva=1e-10, max_iteration=100)
    assert_same_voltages(study, ("dcline", 0), tolerance_mva=1e-10, max_iteration=100)


def test_two_external_grids_share_an_island():
    net = load_network("shipped:mv_oberrhein")
    net.switch["closed"] = True
    net.ext_grid["va_degree"] = 0, 2
    assert_same_voltages(Study(net))


@pytest.mark.parametrize("stepless", [False, True])
def test_tap_control(stepless):
    net = load_network("shipped:mv_oberrhein")
    net.trafo["tap_pos"] = 3.0
    net.trafo.loc[142, "tap_side"] = "lv"
    for index in net.trafo.index:
        if stepless:
            ContinuousTapControl(net, index, 1.02, tol=1e-6)
        else:
            DiscreteTapControl(net, index, 1.01, 1.03)
    study = Study(net)
    for out in ([], [("line", 62)], [("line", 162)]):
        solved, _ = assert_same_voltages(study, *out, run_control=True, tolerance=5e-5 if stepless else 1e-7)
        assert solved.trafo.tap_pos[114] < 0


def test_tap_control_of_three_windings():
    net = pn.example_multivoltage()
    DiscreteTapControl(net, 0, 1.04, 1.06, side="mv", element="trafo3w")
    solved, _ = assert_same_voltages(Study(net), run_control=True)
    assert solved.trafo3w.tap_pos[0] != net.trafo3w.tap_pos[0]
