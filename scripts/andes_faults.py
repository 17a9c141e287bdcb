"""Fault simulations in ANDES. It runs in ANDES's own environment: see scripts/compare_andes.py.

Reads a request as JSON from the first argument's file, and writes the answer to the second's.
"""

import json
import sys
import time
from pathlib import Path

import andes
import numpy as np

FAULT_AT_S = 0.01
FAULT_REACTANCE_PU = 2e-5  # ANDES needs some
SCAN_STEP_S = 0.04
HALVINGS = 7


def build(request, fault, clearing_s):
    system = andes.System(default_config=True, no_output=True)
    system.config.freq = request["f_hz"]
    for model, devices in request["devices"].items():
        for device in devices:
            system.add(model, dict(device))
    cleared_s = FAULT_AT_S + clearing_s
    system.add("Fault", {"bus": fault["bus"], "tf": FAULT_AT_S, "tc": cleared_s, "xf": FAULT_REACTANCE_PU})
    system.add("Toggle", {"model": "Line", "dev": fault["line"], "t": cleared_s})
    system.setup()
    if not system.PFlow.run():
        raise RuntimeError("the power flow does not converge")
    config = system.TDS.config
    config.tf, config.no_tqdm, config.criteria = cleared_s + request["simulated_s"], 1, 0
    config.tstep = request.get("step_s", config.tstep)
    system.TDS.init()
    guess_voltages_on_clearing(system)
    return system


def guess_voltages_on_clearing(system):
    """From the fault's voltages, Newton's method fails, or finds the false solution with a dead bus."""
    buses, machines = system.Bus, system.GENCLS
    sizes, angles, rotors = buses.v.v.copy(), buses.a.v.copy(), machines.delta.v.copy()
    lines = system.Line
    laplacian = np.zeros((buses.n, buses.n))
    for start, end, x in zip(lines.bus1.v, lines.bus2.v, lines.x.v, strict=True):
        laplacian[np.ix_([start, end], [start, end])] += np.array([[1, -1], [-1, 1]]) / x
    pull = np.zeros((buses.n, machines.n))
    pull[machines.bus.v, np.arange(machines.n)] = 1 / machines.xd1.v
    follows = np.linalg.solve(laplacian + np.diag(pull.sum(axis=1)), pull)

    def clear(is_time):
        cleared = system.Fault.clear_fault(is_time)
        if cleared:
            moved = machines.delta.v - rotors
            turned = follows @ np.exp(1j * (moved - moved.mean()))
            system.dae.y[buses.v.a] = sizes * np.abs(turned)
            system.dae.y[buses.a.a] = angles + moved.mean() + np.angle(turned)
        return cleared

    system.Fault.tc.callback = clear


def is_unstable(request, fault, clearing_s):
    system = build(request, fault, clearing_s)
    end_s = system.TDS.config.tf
    before = system.GENCLS.delta.v.copy()
    for until_s in (end_s - 0.6 * request["simulated_s"], end_s):
        system.TDS.config.tf = until_s
        finished = system.TDS.run()
        moved = system.dae.ts.x[:, system.GENCLS.delta.a] - before
        if np.degrees(np.ptp(moved, axis=1).max()) > request["limit_degrees"]:
            return True
        if not finished:
            raise RuntimeError(f"ANDES stops at {system.dae.t} s for {fault}, cleared after {clearing_s} s")
    return False


def critical_time_s(request, fault):
    high = 2 * SCAN_STEP_S
    while not is_unstable(request, fault, high):
        high += SCAN_STEP_S
    low = high - SCAN_STEP_S if high > 2 * SCAN_STEP_S else 0.0
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        low, high = (low, middle) if is_unstable(request, fault, middle) else (middle, high)
    print(fault, (low + high) / 2, file=sys.stderr, flush=True)
    return (low + high) / 2


def cpu_seconds(request, fault):
    """Of the integration alone."""
    system = build(request, fault, request["clearing_s"])
    start = time.process_time()
    if not system.TDS.run():
        raise RuntimeError(f"ANDES stops at {system.dae.t} s for {fault}")
    return time.process_time() - start


if __name__ == "__main__":
    andes.config_logger(stream_level=50)
    asked = json.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))
    task = {"critical_time_s": critical_time_s, "cpu_seconds": cpu_seconds}[asked["task"]]
    answer = {"version": andes.__version__, "values": [task(asked, fault) for fault in asked["faults"]]}
    Path(sys.argv[2]).write_text(json.dumps(answer), encoding="utf-8")
