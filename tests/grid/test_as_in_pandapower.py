"""What a net says counts as it does in pandapower."""

import inspect
import re

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl, DiscreteTapControl
from pandapower.timeseries import DFData

from gridrisk.files.profile_net import net_profiles
from gridrisk.grid import flow_options
from gridrisk.grid.compile import compile_grid
from tests.support.ac import Study, runpp
from tests.support.studies import empty_net, line


def station():
    """110/20 kV, with a warm line, a switch with impedance, and two cables of which one is open at its far end."""
    net = empty_net(1)
    pp.create_buses(net, 5, 20)
    pp.create_ext_grid(net, 0)
    pp.create_transformer_from_parameters(net, 0, 1, 25, 110, 20, 0.3, 12, 100, 5)
    pp.create_line_from_parameters(net, 1, 2, 5, 0.4, 0.3, 10, 1, alpha=0.004, temperature_degree_celsius=80)
    pp.create_switch(net, 2, 3, "b", z_ohm=0.5)
    for far in (4, 5):
        pp.create_line_from_parameters(
            net, 3, far, 20, 0.1, 0.1, 300, 1, alpha=0.004, temperature_degree_celsius=20
        )
    pp.create_switch(net, 4, 1, "l", closed=False)
    pp.create_load(net, 3, 5, 2, const_z_p_percent=50)
    return net


def assert_voltages_equal_runpp(net, **options):
    study = Study(net, min_vm_pu=0.5, max_vm_pu=1.5)
    found = study.check().found_vm_pu[3]
    assert found == pytest.approx(runpp(net, **options).res_bus.vm_pu[3], abs=1e-7)
    return study


@pytest.mark.parametrize(
    "option",
    [
        {"consider_line_temperature": True},
        {"trafo_model": "pi"},
        {"switch_rx_ratio": 0.5},
        {"voltage_depend_loads": False},
        {"neglect_open_switch_branches": True},
    ],
)
def test_the_nets_options_are_followed(option):
    pp.set_user_pf_options(net := station(), **option)
    assert_voltages_equal_runpp(net, **option)


def test_every_option_of_pandapower_is_followed_harmless_or_named():
    listed = re.search(r"(?s)standard_parameters = \[(.*?)\]", inspect.getsource(pp.set_user_pf_options))[1]
    known = {*flow_options.FlowOptions._fields, *flow_options.WITHOUT_EFFECT, *flow_options.FIXED}
    assert set(re.findall(r"\w+", listed)) <= known
    pp.set_user_pf_options(net := station(), distributed_slack=True, new_option=1, algorithm="bfsw")
    assert any("distributed_slack = True, new_option = 1, which" in w for w in Study(net).warnings)


def test_a_line_to_a_bus_out_of_service_is_charged():
    net = station()
    net.bus.loc[5, "in_service"] = False
    assert_voltages_equal_runpp(net)


def test_a_tabular_tap_changer_regulates():
    net, steps = station(), np.arange(-4, 5)
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"step": steps, "voltage_ratio": 1 + 0.02 * steps}
    ).assign(id_characteristic=0, angle_deg=0.0, vk_percent=12.0, vkr_percent=0.3)
    taps = {"tap_side": "hv", "tap_min": -4, "tap_max": 4, "tap_pos": 0.0, "tap_changer_type": "Tabular"}
    net.trafo = net.trafo.assign(**taps, tap_neutral=0, tap_dependency_table=True, id_characteristic_table=0)
    DiscreteTapControl(net, 0, 1.03, 1.055, tap_step_percent=2)
    study = Study(net)
    assert 1.03 < study.check().found_vm_pu[1] < 1.055


@pytest.mark.parametrize("side", ["hv", "mv"])
def test_an_ideal_shifter_at_a_star_point_shifts_as_at_its_terminal(side):
    net = pp.create_empty_network()
    buses = pp.create_buses(net, 3, [400, 230, 20])
    taps = {
        "tap_side": side,
        "tap_neutral": 0,
        "tap_pos": 2,
        "tap_step_degree": 1.5,
        "tap_changer_type": "Ideal",
    }
    pp.create_transformer3w_from_parameters(
        net,
        *buses,
        400,
        230,
        20,
        300,
        300,
        60,
        14,
        9,
        11,
        0.3,
        0.3,
        0.3,
        0,
        0,
        tap_at_star_point=True,
        **taps,
    )
    expected = [3, 0, 0] if side == "hv" else [0, -3, 0]
    assert np.degrees(compile_grid(net).grid.branches.shift_rad) == pytest.approx(expected)


def test_an_open_switch_off_its_line_opens_it():
    net = empty_net(3)
    line(net, 0, 1), line(net, 0, 2)
    pp.create_switch(net, 2, 1, "l", closed=False)
    net.line.loc[1, "to_bus"] = 1
    compiled = compile_grid(net)
    assert compiled.grid.branches.closed.tolist() == [True, False]
    assert compiled.warnings[0].startswith("switch 0: its bus is not an end")


def test_a_per_unit_base_is_no_rating_unless_said():
    net = empty_net(2)
    net.sn_mva = 100
    for sn_mva, percent in ((100, np.nan), (250, np.nan), (100, 80)):
        pp.create_impedance(net, 0, 1, 0, 0.1, sn_mva, max_loading_percent=percent)
    compiled = compile_grid(net)
    assert compiled.grid.branches.rating_mw.tolist() == [np.inf, 250, 80]
    assert [w[:12] for w in compiled.warnings if "sn_mva" in w] == ["impedance 0:", "impedance 1:"]


def test_a_vast_bus_index_takes_no_memory():
    net = empty_net(1)
    line(net, 0, pp.create_bus(net, 110, index=4_000_000_000), x_ohm=10)
    assert compile_grid(net).grid.branches.susceptance_mw == pytest.approx([110**2 / 10])


def test_controllers_on_one_load_multiply_and_the_last_of_a_column_counts():
    net = empty_net(1)
    pp.create_load(net, 0, 5)
    for variable, values, order in (("p_mw", [10, 5], 1), ("scaling", [1.2, 1], 0), ("p_mw", [1, 1], 0)):
        series = DFData(pd.DataFrame({"own": np.tile(values, 4380)}))
        ConstControl(net, "load", variable, [0], profile_name=["own"], data_source=series, order=order)
    profiles, warnings = net_profiles(net)
    assert profiles.powers_mw["load", 0][:2].tolist() == [12, 5] and "runs last" in warnings[0]
