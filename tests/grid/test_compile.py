import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import gridrisk as gr
from gridrisk.consequence.dc.solver import DcSolver
from gridrisk.grid.compile import compile_grid
from tests.support.studies import empty_net, line

RESULT_COLUMNS = {"line": "p_from_mw", "trafo": "p_hv_mw", "impedance": "p_from_mw"}


def every_element():
    """With scattered indices, taps, a phase shifter, parallel circuits, and open and resistive switches."""
    net = pn.example_multivoltage()
    net.line.loc[0, "parallel"] = 2
    net.trafo.loc[0, "tap_pos"] = 3
    net.trafo3w.loc[0, "tap_pos"] = -2
    net.load.loc[1, "scaling"] = 0.5
    net.shunt.loc[0, ["p_mw", "step"]] = 0.3, 2
    net.switch.loc[net.switch.index[net.switch.et == "b"][0], "z_ohm"] = 0.5
    high = net.bus.index[net.bus.vn_kv == 110]
    pp.create_transformer_from_parameters(
        net, high[-1], high[-3], 40, 110, 110, 0.3, 12, 10, 0.1, shift_degree=4
    )
    pp.create_motor(net, high[-1], 2, 0.9, efficiency_percent=80, loading_percent=90, scaling=0.7)
    pp.create_ward(net, high[-2], 1.5, 0, 0.5, 0)
    pp.create_storage(net, high[-2], -3, 10)
    pp.create_load(net, high[-2], 99, in_service=False)
    line(net, high[-1], high[-2], in_service=False)
    pp.toolbox.reindex_buses(net, {bus: 1000 - 7 * bus for bus in net.bus.index})
    pp.toolbox.reindex_elements(net, "line", 500 - 3 * net.line.index)
    return net


@pytest.mark.parametrize(
    "build",
    [
        every_element,
        pn.case24_ieee_rts,
        pn.case118,
        pn.case300,
        pn.case89pegase,
        pn.mv_oberrhein,
        pn.example_simple,
    ],
)
def test_flows_equal_rundcpp(build):
    net = build()
    pp.rundcpp(net)
    slack_mw = net.res_ext_grid.p_mw.copy()
    net.ext_grid["in_service"] = False
    for index, p_mw in slack_mw.items():  # with no capacity to spare, pandapower's dispatch is the only one
        pp.create_gen(net, net.ext_grid.bus[index], p_mw)
    net.gen["max_p_mw"], net.sgen["controllable"] = net.gen.p_mw * net.gen.scaling, False
    grid = compile_grid(net).grid
    point = DcSolver(grid.with_ratings(np.full(len(grid.branches), np.inf))).intact
    assert point.lost_mw.sum() == 0
    compared = 0
    for (table, index), rows in grid.branches.rows_of.items():
        if table in RESULT_COLUMNS:
            expected = [net[f"res_{table}"].at[index, RESULT_COLUMNS[table]]]
        elif table == "trafo3w":
            expected = net.res_trafo3w.loc[index, ["p_hv_mw", "p_mv_mw", "p_lv_mw"]].to_numpy(float) * [
                1,
                -1,
                -1,
            ]
        else:
            continue
        assert point.flow_mw[rows] == pytest.approx(np.nan_to_num(expected), abs=1e-5), (table, index)
        compared += 1
    assert compared >= net.line.in_service.sum()


def lost_mw(net):
    return DcSolver(compile_grid(net).grid).intact.lost_mw


def test_a_rating_follows_parallel_df_and_max_loading():
    net = empty_net(2)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, 100)
    line(net, 0, 1, mw=50, parallel=2, df=0.9, max_loading_percent=80)
    assert lost_mw(net) == pytest.approx([100 - 50 * 2 * 0.9 * 0.8])


def test_each_winding_has_its_own_rating():
    net = empty_net()
    high, medium, low = (pp.create_bus(net, kv) for kv in (110, 20, 10))
    pp.create_ext_grid(net, high)
    pp.create_transformer3w(net, high, medium, low, "63/25/38 MVA 110/20/10 kV")
    pp.create_loads(net, [medium, low], [30, 30])
    assert lost_mw(net) == pytest.approx([5, 0])


@pytest.mark.parametrize(
    ("controllable", "with_unit", "lost"), [(False, False, 50), (False, True, 20), (True, False, 0)]
)
def test_an_sgen_that_is_not_controllable_gives_its_power_and_holds_up_nothing(controllable, with_unit, lost):
    net = empty_net(1)
    pp.create_load(net, 0, 50)
    pp.create_sgen(net, 0, 40, scaling=0.5, max_p_mw=60, controllable=controllable)
    pp.create_gen(net, 0, 0, max_p_mw=10, in_service=with_unit)
    assert lost_mw(net) == pytest.approx([lost])


def test_load_equal_to_capacity_is_served():
    net = empty_net(2)
    pp.create_gens(net, [0, 0, 0], 0, max_p_mw=[0.1, 0.7, 0.1])
    pp.create_loads(net, [1] * 3, 0.3)
    line(net, 0, 1, mw=0.9)
    assert not lost_mw(net).any()
    net.load.loc[0, "p_mw"] += 1e-5
    assert lost_mw(net).sum() == pytest.approx(1e-5, rel=1e-2)


def test_a_shunt_takes_power_but_is_not_lost_load():
    net = empty_net(2)
    pp.create_gen(net, 0, 0, max_p_mw=105)
    pp.create_load(net, 0, 100)
    pp.create_shunts(net, [0, 1], 0, p_mw=10)
    assert lost_mw(net) == pytest.approx([5, 0, 0])


def test_a_dcline_carries_its_rating_less_losses():
    net = empty_net(2)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, 100)
    pp.create_dcline(net, 0, 1, 10, 2, 1, 1, 1, max_p_mw=50)
    assert lost_mw(net) == pytest.approx([100 - (50 * 0.98 - 1)])


def test_converters_and_a_dc_line_are_a_controllable_transfer():
    net = empty_net(2)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, 100)
    ends = [pp.create_bus_dc(net, 150) for _ in range(2)]
    pp.create_line_dc_from_parameters(net, *ends, 10, 0.1, 0.4)
    for bus, end in enumerate(ends):
        pp.create_vsc(net, bus, end, 0.1, 5, 0.1)
    assert lost_mw(net) == pytest.approx([100 - 150 * 0.4])


def test_what_is_not_modelled_is_named():
    net = empty_net(1)
    pp.create_svc(net, 0, 1, -10, 1, 90, index=4)
    pp.create_gen(net, 0, 5, index=2)
    warnings = " ".join(compile_grid(net).warnings)
    assert "svc 4: not modelled" in warnings
    assert "gen 2: no max_p_mw" in warnings


def test_all_flaws_of_a_net_are_listed():
    net = empty_net(2)
    pp.create_loads(net, [0, 1], [np.nan, 5])
    net.load.loc[1, "bus"] = 9
    with pytest.raises(gr.InputError) as caught:
        compile_grid(net)
    assert {(p.file, p.row, p.column) for p in caught.value.problems} == {
        ("net.load", "0", "p_mw"),
        ("net.load", "1", "bus"),
    }
