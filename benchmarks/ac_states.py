"""AC states per second, against a `runpp` loop with reactive limits, on distinct outages of one or two lines.

Run from the repository's root: python -m benchmarks.ac_states
"Found" is the work that `runpp` does too. "Corrected" adds redispatch and shedding where a limit is broken.
"""

import contextlib
import warnings
from typing import Any

import numpy as np
import pandapower as pp
import pandapower.networks as pn

from benchmarks.common import timed
from gridrisk.consequence.ac.operating_limits import Limits
from tests.support.ac import Study

NETWORKS = ("mv_oberrhein", "create_cigre_network_mv", "case118", "case39", "case24_ieee_rts")
STATES = 100
TARGET = 20


def by_runpp(net: Any, lines: np.ndarray) -> None:
    net.line.loc[lines, "in_service"] = False
    with contextlib.suppress(pp.LoadflowNotConverged):
        pp.runpp(net, enforce_q_lims=True)
    net.line.loc[lines, "in_service"] = True


def measure(name: str) -> None:
    net, rng = getattr(pn, name)(), np.random.default_rng(1)
    study = Study(net)
    outages = [rng.choice(net.line.index, 1 + number % 2, replace=False) for number in range(STATES)]
    states = [study.available([("line", line) for line in lines]) for lines in outages]

    def is_violated(available: np.ndarray) -> bool:
        state = study.checker.state(available, 0)
        limits, flow = Limits(state), state.as_scheduled()
        return flow is None or limits.broken(limits.values(flow)).any()

    by_runpp(net, outages[0])
    reference = timed(lambda: [by_runpp(net, lines) for lines in outages])[1]
    violated, found = timed(lambda: sum(map(is_violated, states)))
    study.checker.check(max(states, key=is_violated), 0)
    corrected = timed(lambda: [study.checker.check(available, 0).converged for available in states])[1]
    print(
        f"{name}: runpp {STATES / reference:,.0f}/s; found {STATES / found:,.0f}/s, {reference / found:.0f} times "
        f"(target {TARGET}); with {violated} of {STATES} corrected, {reference / corrected:.1f} times"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for network in NETWORKS:
        measure(network)
