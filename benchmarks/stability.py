"""Fault simulations per second on 39 buses, against ANDES with the same model and simulated time.

Run from the repository's root: python -m benchmarks.stability [--andes PYTHON]

Every fault is stable, and gridrisk's early exit is off, so both tools simulate the whole time. ANDES has its
own default step, and is timed without its setting up; gridrisk's time includes reducing the network.
"""

import argparse
import time

import numpy as np
import pandapower.networks as pn

import gridrisk as gr
from gridrisk.inputs.gather import gather
from gridrisk.transient.dynamics.simulator import Simulator, trials_of
from gridrisk.transient.dynamics.swing import STABLE
from gridrisk.transient.machine_table import read_machines
from gridrisk.transient.risk import InstabilityRisk
from scripts.compare_andes import add_andes_option, ask_andes, faults_of, machines_of
from tests.support.stability import LINE

CASE = "case39"
CLEARING_S = 0.05
TRIALS_PER_FAULT = 500
TARGET = 500


def our_seconds_per_simulation() -> float:
    net = pn.case39()
    for index in faults_of(CASE)["index"]:
        gr.attach(net, "line", index, LINE)
    inputs = gather(net, samples=2)
    risk = InstabilityRisk(inputs, machines=read_machines(machines_of(CASE), net, inputs.study.reading))
    trials = trials_of(0.0, 1.0, CLEARING_S * np.linspace(0.9, 1.1, TRIALS_PER_FAULT), 0.0)
    start = time.process_time()
    simulator = Simulator(risk.simulator.model, risk.settings)
    verdicts = np.array([simulator.verdicts(fault, 0, trials) for fault in risk.cases.disturbances])
    seconds = time.process_time() - start
    if np.any(verdicts != STABLE):
        raise SystemExit("Some faults are unstable, and so were not simulated to the end.")
    return seconds / verdicts.size


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_andes_option(parser)
    answer = ask_andes(parser.parse_args().andes, CASE, "cpu_seconds", clearing_s=CLEARING_S)
    theirs, ours = float(np.median(answer["values"])), our_seconds_per_simulation()
    print(f"ANDES {answer['version']}: {1 / theirs:.2f} simulations per CPU second")
    print(f"gridrisk: {1 / ours:,.0f}")
    print(f"ratio: {theirs / ours:,.0f} (target {TARGET})")
    raise SystemExit(theirs / ours < TARGET)


if __name__ == "__main__":
    main()
