"""Small systems with machines, and the equal-area answer for one of them."""

import numpy as np
import pandapower as pp
import pandas as pd
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import gridrisk as gr
from gridrisk.transient.study import stability

KV = 220.0
LINE_PU, STEP_UP_PU, MACHINE_PU, H_S = 0.5, 0.1, 0.25, 5.0  # on 100 MVA
LINE = gr.Component(failure_rate_per_year=1.0, repair_h=10)
THREE_PHASE = {
    "share_three_phase": 1,
    "share_two_phase_earth": 0,
    "share_two_phase": 0,
    "share_single_phase": 0,
}


def add_line(net, start, end, x_pu):
    return pp.create_line_from_parameters(net, start, end, 1.0, 0.0, x_pu * KV**2 / 100, 0.0, 1.0)


def add_one_machine(net, p_mw=80.0, shift_degree=0.0):
    """A machine, its transformer, two lines and an infinite bus, all without losses."""
    terminal, station, far = (pp.create_bus(net, kv) for kv in (20.0, KV, KV))
    pp.create_gen(net, terminal, p_mw, 1.0)
    pp.create_ext_grid(net, far, 1.0)
    pp.create_transformer_from_parameters(
        net, station, terminal, 100, KV, 20, 0.0, 100 * STEP_UP_PU, 0.0, 0.0, shift_degree=shift_degree
    )
    for _ in range(2):
        add_line(net, station, far, LINE_PU)
    return net


def one_machine(f_hz=50.0, sn_mva=100.0, **more):
    net = add_one_machine(pp.create_empty_network(f_hz=f_hz, sn_mva=sn_mva), **more)
    gr.attach(net, "line", 0, LINE)
    return net


def machine_rows(base_mva=100.0, indices=(0,), **changes):
    row = {"sn_mva": base_mva, "h_s": H_S * 100 / base_mva, "xd_transient_pu": MACHINE_PU * base_mva / 100}
    return pd.DataFrame([{"element": "gen", "index": n, **row, "damping_pu": 0.0} | changes for n in indices])


def transfer_pu(fraction, shunt_ratio=0.0):
    """The transfer reactance with a fault on one line, whose shunt is this many Thevenin reactances."""
    y = np.zeros((4, 4))  # machine, infinite bus, station, fault
    for a, b, x in (
        (0, 2, MACHINE_PU + STEP_UP_PU),
        (2, 1, LINE_PU),
        (2, 3, max(fraction, 1e-7) * LINE_PU),
        (3, 1, max(1 - fraction, 1e-7) * LINE_PU),
    ):
        y[np.ix_([a, b], [a, b])] += np.array([[1, -1], [-1, 1]]) / x
    y[3, 3] += 1 / max(shunt_ratio * np.linalg.inv(y[2:, 2:])[1, 1], 1e-14)
    return 1 / (y[0, 2:] @ np.linalg.solve(y[2:, 2:], y[2:, 1]))


def internal_voltage(p_pu):
    outer = STEP_UP_PU + LINE_PU / 2
    terminal = np.exp(1j * np.arcsin(p_pu * outer))
    return terminal + MACHINE_PU * (terminal - 1) / outer


def equal_area_s(f_hz=50.0, p_pu=0.8, fraction=0.0, shunt_ratio=0.0):
    emf = internal_voltage(p_pu)
    start, during = np.angle(emf), abs(emf) / transfer_pu(fraction, shunt_ratio)
    after = abs(emf) / (MACHINE_PU + STEP_UP_PU + LINE_PU)
    last = np.pi - np.arcsin(p_pu / after)

    def surplus(angle):
        taken = during * (np.cos(start) - np.cos(angle)) + after * (np.cos(angle) - np.cos(last))
        return p_pu * (last - start) - taken

    critical = brentq(surplus, start, last)
    swing = solve_ivp(
        lambda _, y: [y[1], np.pi * f_hz / H_S * (p_pu - during * np.sin(y[0]))],
        (0, 2),
        [start, 0],
        events=lambda _, y: y[0] - critical,
        rtol=1e-9,
    )
    return swing.t_events[0][0]


def critical_times(net, machines, faults):
    """For the ends of lines that `faults` lists by index and side."""
    for index in set(faults["index"]):
        gr.attach(net, "line", index, LINE)
    found = stability(net, machines=machines, samples=2, outlook_years=0).tables["faults"]
    return faults[["index", "side"]].merge(found, how="left")["cct_s"].to_numpy()


def breaker(stuck_probability, **more):
    return gr.Breaker(
        **{"failure_rate_per_year": 0.0, "repair_h": 10, "stuck_probability": stuck_probability} | more
    )
