"""The simulator, against equal areas and against a plain integration of the whole network."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import gridrisk as gr
from gridrisk.core.profiles import Profiles
from gridrisk.grid.compile import compile_grid
from gridrisk.inputs.gather import gather
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.settings.stability import StabilitySettings
from gridrisk.simulation.engine.execution import Execution
from gridrisk.transient.dynamics.levels import Level, load_levels, net_at
from gridrisk.transient.dynamics.simulator import Simulator, severities, trials_of
from gridrisk.transient.dynamics.swing import STABLE
from gridrisk.transient.machine_table import read_machines
from gridrisk.transient.risk import InstabilityRisk
from gridrisk.transient.sampling import sample_cases
from tests.support.stability import LINE, breaker, equal_area_s, machine_rows, one_machine


def risk_of(net, machines, **settings):
    inputs = gather(net, samples=2, variance_reduction="none", stability=settings)
    return InstabilityRisk(inputs, machines=read_machines(machines, inputs.net, inputs.study.reading))


@pytest.mark.parametrize(
    ("kind", "shunt_ratio", "fraction"), [(0, 0, 0.4), (1, 0.12, 0.1), (2, 0.2, 0.9), (3, 0.5, 0)]
)
def test_faults_of_each_type_along_the_line(kind, shunt_ratio, fraction):
    net = one_machine(p_mw=100)
    risk = risk_of(net, machine_rows(), negative_sequence_ratio=0.2, zero_sequence_ratio=0.3)
    times_s = equal_area_s(50, 1.0, fraction, shunt_ratio) * np.array([0.995, 1.005])
    trials = trials_of(fraction, severities(risk.settings)[kind], times_s, 0.0)
    assert (risk.simulator.verdicts(risk.cases.disturbances[0], 0, trials) == STABLE).tolist() == [
        True,
        False,
    ]


def test_a_stuck_breaker_follows_a_plain_integration():
    """Line 4 (bus 5 to 6) faults at 30 %. Its from end opens; its to end sticks, so bus 6 is lost later."""
    net = pn.case9()
    net.line.loc[[4, 5], "c_nf_per_km"] = 0.0
    gr.attach(net, "line", 4, LINE)
    gr.attach(net, "line", 4, breaker(0.1), side="to")
    h_s, x_pu, damping = np.array([23.64, 6.4, 3.01]), np.array([0.0608, 0.1198, 0.1813]), 2.0
    table = {"element": ["ext_grid", "gen", "gen"], "index": [0, 0, 1], "sn_mva": 100, "damping_pu": damping}
    risk = risk_of(net, pd.DataFrame(table | {"h_s": h_s, "xd_transient_pu": x_pu}))
    times_s, moved = risk.simulator.trace(risk.cases.disturbances[1], 0, trials_of(0.3, 1.0, 0.08, 0.1))

    pp.runpp(net, numba=False)
    voltage = (net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))).to_numpy()
    taken = (net.res_bus.p_mw + 1j * net.res_bus.q_mvar).to_numpy() / 100
    emf = voltage[:3] - 1j * x_pu * np.conj(taken[:3] / voltage[:3])
    z = ((net.line.r_ohm_per_km + 1j * net.line.x_ohm_per_km) * 100 / 345**2).to_numpy()
    charging = 1j * np.pi * 60e-9 * net.line.c_nf_per_km.to_numpy() * 345**2 / 100

    def impedances(without, earthed):
        y = np.diag(np.concatenate([1 / (1j * x_pu), taken[3:].conj() / abs(voltage[3:]) ** 2]))
        for n, ends in enumerate(net.line[["from_bus", "to_bus"]].to_numpy()):
            if n not in without:
                y[np.ix_(ends, ends)] += np.array([[1, -1], [-1, 1]]) / z[n] + np.eye(2) * charging[n]
        for bus, part in earthed:
            y[bus, bus] += 1 / (part * z[4])
        return np.linalg.inv(y)[:3, :3]

    def swing(_, state, impedance):
        internal = emf * np.exp(1j * state[:3])
        current = (internal - impedance @ (internal / (1j * x_pu))) / (1j * x_pu)
        power = -taken[:3].real - (internal * current.conj()).real - damping * state[3:]
        return [*(120 * np.pi * state[3:]), *(power / (2 * h_s))]

    state = np.zeros(6)
    for span_s, network in (
        (0.08, impedances({4}, [(5, 0.3), (6, 0.7)])),
        (0.1, impedances({4}, [(6, 0.7)])),
        (1.0, impedances({4, 5}, [])),
    ):
        state = solve_ivp(swing, (0, span_s), state, args=(network,), rtol=1e-9, atol=1e-10).y[:, -1]
    order = [risk.simulator.model.machines.names.index(name) for name in ("ext_grid:0", "gen:0", "gen:1")]
    assert [np.interp(1.18, times_s, moved[:, n]) for n in order] == pytest.approx(state[:3], abs=0.005)


def test_every_kind_of_element_starts_at_the_power_flow():
    net = pn.example_multivoltage()
    net.switch.loc[net.switch.index[net.switch.et == "b"][3], "z_ohm"] = 0.5
    gr.attach(net, "trafo3w", 0, LINE)
    rows = machine_rows(base_mva=150, indices=(0,), h_s=4.0, xd_transient_pu=0.2)
    risk = risk_of(net, rows, load_factors=[0.8, 1.0])
    pp.runpp(net, numba=False, calculate_voltage_angles=True)
    assert risk.simulator.rotors[1].power_mw[0] == pytest.approx(net.res_gen.p_mw[0], rel=1e-6)
    assert [site.share for site in risk.cases.sites] == pytest.approx([1 / 3] * 3)


def test_a_fault_at_a_transformers_terminal_is_one_at_its_bus():
    net = pn.case39()
    net.trafo.loc[3, "shift_degree"] = 5.0
    for place in (("trafo", 3), ("bus", 11), ("bus", 10)):
        gr.attach(net, *place, LINE)
    risk = risk_of(net, machine_rows(base_mva=1000, h_s=4.0, xd_transient_pu=0.3))
    ends = []
    for disturbance in risk.cases.disturbances:
        trial = trials_of(disturbance.spot.span[0], 0.7, 0.1, 0.0)
        times_s, moved = risk.simulator.trace(disturbance, 0, trial)
        ends.append(moved[np.argmin(abs(times_s - 0.1))])
    assert np.array(ends[:2]) == pytest.approx(np.array(ends[2:]), abs=1e-4)
    assert np.abs(ends[0] - ends[1]).max() > 0.01


def test_a_loss_of_step_after_a_calm_start_is_caught_by_the_audit():
    """With negative damping, every swing looks calm and then grows."""
    risk = risk_of(one_machine(p_mw=30), machine_rows(), simulated_s=12, clearing_cv=0, clearing_s=0.05)
    model = risk.simulator.model
    growing = replace(model, machines=replace(model.machines, damping_per_s=np.array([-1.5, 0.0])))
    sampled = sample_cases(
        Simulator(growing, risk.settings),
        tuple(risk.cases.disturbances),
        np.ones(1),
        SimulationSettings(samples=4000),
        Execution(),
    )
    events = sampled.estimate(np.ones(1))
    assert 0 < sampled.tally.sums["late"][0] < 1000
    assert abs(events.value[0] - 1) < 4 * events.std_error[0] < 0.4


def test_levels_keep_the_peak_and_generators_their_limits():
    net, factor = pn.case9(), np.concatenate([np.full(8000, 0.5), np.full(750, 0.8), np.full(10, 1.5)])
    net.gen["max_p_mw"] = [200.0, 300.0]
    profiles = Profiles(8760, factor)
    grid = compile_grid(net, profiles).grid
    levels = load_levels(grid, StabilitySettings())
    assert [(round(level.probability * 8760, 6), factor[level.hour]) for level in levels] == [
        (8000, 0.5),
        (750, 0.8),
        (10, 1.5),
    ]
    peak, load_factor = net_at(net, grid, profiles, levels[-1])
    assert load_factor == pytest.approx(1.5)
    assert peak.gen.p_mw.tolist() == pytest.approx([200, 1.5 * (163 + 85) - 200])


def test_controllable_static_generators_are_dispatched():
    net = pn.case24_ieee_rts()
    halved, _ = net_at(net, compile_grid(net).grid, None, Level(1.0, 0.5))
    assert halved.sgen.p_mw.tolist() == pytest.approx((net.sgen.p_mw / 2).tolist())
    assert halved.gen.p_mw.tolist() == pytest.approx((net.gen.p_mw / 2).tolist())


def test_a_motor_counts_with_the_power_that_it_draws():
    net = pn.case9()  # 315 MW of load
    pp.create_motor(net, 4, 100, 0.9, efficiency_percent=80, loading_percent=40)
    profiles = Profiles(8760, np.ones(8760), {("motor", 0): np.full(8760, 2.0)})
    _, load_factor = net_at(net, compile_grid(net, profiles).grid, profiles, Level(1.0, hour=0))
    assert load_factor == pytest.approx((315 + 100) / (315 + 50))


def test_own_profiles_move_loads_and_static_generators():
    net = pn.case9()
    pp.create_sgen(net, 4, 0.0)
    hours = np.ones(8760)
    profiles = Profiles(8760, 0.5 * hours, {("load", 0): 2 * hours}, {("sgen", 0): 30 * hours})
    changed, _ = net_at(net, compile_grid(net, profiles).grid, profiles, Level(1.0, hour=0))
    assert (changed.load.p_mw * changed.load.scaling).tolist() == [180, 50, 62.5]
    assert (changed.sgen.p_mw * changed.sgen.scaling).tolist() == [30]
    assert changed.gen.p_mw.sum() == pytest.approx(248 * (292.5 - 30) / 315)
