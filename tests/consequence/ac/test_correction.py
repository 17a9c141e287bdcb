"""What a state loses, against closed forms and pandapower. On a 10 kV feeder, 1 ohm is 0.01 pu of 1 MVA."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from pandapower.control import DiscreteTapControl

from gridrisk.consequence.ac.operating_limits import Limits
from tests.support.ac import Study, feeder, runpp

SERVED_AT_LOWEST_MW = 0.9 * np.sqrt(1 - 0.9**2) / 0.1  # through 10 ohm of reactance: V sin(angle) / X


@pytest.mark.parametrize(("p_mw", "collapses"), [(4.5, False), (8.0, True)])
def test_undervoltage_sheds_down_to_the_limit(p_mw, collapses):
    study = Study(feeder(p_mw, 0, 0, 10))
    outcome = study.check()
    assert outcome.lost_mw.sum() == pytest.approx(p_mw - SERVED_AT_LOWEST_MW, abs=1e-3)
    assert outcome.converged and ("not_converged" in outcome.system_kinds) == collapses
    assert outcome.vm_pu[1] == pytest.approx(0.9, abs=1e-4)
    assert study.warnings[0].startswith("The intact network")


def test_a_derated_line_has_part_of_its_rating():
    study = Study(feeder(8, 6, 0, 0.001, max_i_ka=12 / np.sqrt(300)))
    available = study.available()
    assert not study.checker.check(available, 0).findings
    available[0] = 0.5
    outcome = study.checker.check(available, 0)
    assert outcome.lost_mw.sum() == pytest.approx(8 - 6 * 0.8, abs=1e-3)
    assert outcome.findings[0] == "Found overload: line:0 at 166.7 % of its rating."


def test_an_island_pays_for_its_losses():
    outcome = Study(feeder(5, 0, 1, 1e-6, gen_mw=5)).check()
    assert outcome.state.dc.lost_mw.sum() == 0
    assert outcome.lost_mw.sum() == pytest.approx(5**2 * 0.01, rel=1e-5)


def test_a_generator_gives_no_more_reactive_power_than_it_has():
    net = feeder(4, 3, 0, 0.001, gen_mw=10)
    net.gen["max_q_mvar"] = 1.5
    assert Study(net).check().lost_mw.sum() == pytest.approx(2, abs=1e-3)


def test_an_island_that_cannot_take_its_charging_is_lost():
    net = feeder(1, 0, 0.1, 0.1, gen_mw=10)
    net.gen["min_q_mvar"] = -0.1
    pp.create_shunt(net, 1, -2)
    assert Study(net).check().lost_mw.sum() == 1


def test_a_set_point_is_raised_before_load_is_shed():
    outcome = Study(feeder(4.5, 0, 0, 10, gen_mw=10)).check()
    assert outcome.violations[0].kind == "undervoltage" and not outcome.lost_mw.any()
    assert outcome.findings[-1] == "Corrected by moving voltage set-points or reactive power."


def test_the_load_of_higher_priority_is_kept():
    net = feeder(3, 0, 0, 10)
    pp.create_load(net, 1, 1.5, 0.1)
    net.load["priority"] = 1, 2
    lost_mw = Study(net).check().lost_mw
    assert lost_mw[0] > 0.5 and lost_mw[1] == 0


def test_no_load_is_shed_for_an_overvoltage_that_stays():
    net = feeder(1, -0.5, 0.1, 2)
    net.ext_grid["vm_pu"] = 1.12
    outcome = Study(net).check()
    assert not outcome.lost_mw.any() and "not_correctable" in outcome.system_kinds


def test_a_bus_that_cannot_be_held_up_loses_only_its_own_load():
    """Without its cable, the reactor at RTS bus 6 pulls the voltage down even at no load."""
    net = pn.case24_ieee_rts()
    study = Study(net)
    outcome = study.check(("line", 8))
    assert outcome.lost_mw == pytest.approx(np.where(study.grid.demands.node == 5, 136, 0))
    assert [(left.kind, left.index) for left in outcome.remaining] == [("undervoltage", 5)]


def test_a_link_makes_good_the_losses_of_the_island_that_it_feeds():
    net = feeder(5, 0, 1, 1e-6)
    net.ext_grid["bus"] = far = pp.create_bus(net, 10)
    pp.create_dcline(net, far, 0, 1, 2, 0, 1, 1, max_p_mw=6)
    assert not Study(net).check().lost_mw.any()
    net.dcline["max_p_mw"] = 5 / 0.98
    assert Study(net).check().lost_mw.sum() == pytest.approx(5**2 * 0.01 / 1.1**2, rel=1e-2)


def test_pandapower_confirms_a_corrected_state():
    net, out = pn.case39(), [("line", 33), ("line", 1), ("gen", 1)]
    study = Study(net)
    outcome, sources = study.check(*out), study.grid.sources
    assert outcome.shed_for_limits_mw > 100
    net.load["scaling"] = 1 - outcome.lost_mw / net.load.p_mw
    net.gen["p_mw"] = outcome.final.power[: len(sources)][sources.table == "gen"]
    net.gen["vm_pu"] = outcome.vm_pu[net.gen.bus]
    solved = runpp(net, *out, enforce_q_lims=False)
    np.testing.assert_allclose(outcome.vm_pu, solved.res_bus.vm_pu, atol=1e-6)
    assert solved.res_bus.vm_pu.between(0.9399, 1.0601).all()
    assert max(solved.res_line.loading_percent.max(), solved.res_trafo.loading_percent.max()) < 100.01
    assert (solved.res_gen.q_mvar <= net.gen.max_q_mvar + 0.1).all()
    assert solved.res_ext_grid.p_mw[0] <= net.ext_grid.max_p_mw[0] + 0.1


def test_slopes_are_those_of_the_power_flow():
    net = pn.example_multivoltage()
    net.load["const_z_p_percent"] = net.load["const_i_q_percent"] = 40.0
    DiscreteTapControl(net, 0, 0.5, 1.5, side="mv", element="trafo3w")
    study = Study(net)
    state = study.checker.state(study.available(), 0)
    state.balancing_source[:] = -1  # so that the reference's power shows as lacking
    limits, flow = Limits(state), state.as_scheduled()
    flow.taps[0] += 0.5  # at a whole position, the admittances have a kink
    assert state.solve_again(flow)
    values = limits.values(flow)
    is_loaded = np.arange(len(values)) >= limits.loading.start
    rows = np.flatnonzero(limits.dependent(flow) & np.isfinite(limits.high) & (~is_loaded | (values > 0.01)))
    moves = [("power", n) for n in range(len(flow.power))]
    moves += [("vm" if holds else "q", bus) for bus, holds in enumerate(flow.holds_voltage)] + [("taps", 0)]
    for (name, place), slopes in zip(moves, limits.slopes(flow, rows).T, strict=True):
        change = np.zeros(len(rows))
        for step in (-1e-4, 1e-4):
            moved = flow.copy()
            getattr(moved, name)[place] += step
            moved.vm[~flow.holds_voltage] += 1e-3  # so that Newton's method runs to full precision
            assert state.solve_again(moved)
            change += limits.values(moved)[rows] / (2 * step)
        np.testing.assert_allclose(slopes, change, rtol=0, atol=1e-3 * max(np.abs(change).max(), 1e-2))
