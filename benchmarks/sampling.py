"""Plain sampling of RTS-79 at its peak, against one linprog per state, a rundcopp loop, and itself on two jobs.

Run from the repository's root: python -m benchmarks.sampling
"""

import copy
import logging
import time

import pandapower as pp

from benchmarks.common import linprog_per_state, prepared, random_states, timed, timed_run
from gridrisk.preparation.model import Prepared
from gridrisk.simulation.engine.execution import Execution
from gridrisk.studies.assessment import assess_prepared

SAMPLES, LONG_RUN = 20_000_000, 300_000_000


def rundcopp_per_state(study: Prepared, count: int) -> float:
    """Loads are made sheddable. A state on which it fails to converge still counts as done."""
    net, outages = copy.deepcopy(study.inputs.net), study.model.outages
    net.load[["controllable", "min_p_mw", "min_q_mvar", "max_q_mvar"]] = True, 0.0, 0.0, 0.0
    net.load["max_p_mw"] = net.load.p_mw
    for table in ("gen", "sgen", "ext_grid"):
        net[table]["min_p_mw"] = 0.0
    net.poly_cost = net.poly_cost.iloc[:0]
    pp.create_poly_costs(net, net.load.index, "load", cp1_eur_per_mw=-1000)
    logging.disable(logging.CRITICAL)

    def loop() -> None:
        for state in random_states(study, count):
            assets = [study.inputs.assets[position] for position in outages.asset[state[state >= 0]]]
            for in_service in (False, True):
                for asset in assets:
                    net[asset.element].at[asset.index, "in_service"] = in_service
                try:
                    if not in_service:
                        pp.rundcopp(net)
                except (pp.OPFNotConverged, UserWarning):
                    pass

    return timed(loop)[1] / count


def main() -> None:
    def study(samples: int) -> Prepared:
        return prepared("rts79", peak=True, variance_reduction="none", samples=samples)

    timed_run(study(1000))
    plain = study(SAMPLES)
    linprog_s = linprog_per_state(plain, random_states(plain, 1000))[1]
    rundcopp_s = rundcopp_per_state(plain, 50)
    print(f"linprog: {1 / linprog_s:,.0f} states/s; rundcopp: {1 / rundcopp_s:,.1f} states/s")
    for attribution in (True, False):
        result, seconds = timed_run(plain, attribution)
        rate = SAMPLES / seconds
        print(
            f"gridrisk {'with' if attribution else 'without'} attribution: {rate:,.0f} states/s, "
            f"{rate * linprog_s:,.0f} x linprog, {rate * rundcopp_s:,.0f} x rundcopp; "
            f"LOLP {result.indices.value['lolp']:.5f}"
        )
    long = study(LONG_RUN)
    runs = [
        timed(lambda jobs=jobs: assess_prepared(long, Execution(jobs)), time.perf_counter) for jobs in (1, 2)
    ]
    (one, one_s), (two, two_s) = runs
    print(
        f"two jobs: {one_s / two_s:.2f} x one ({one_s:.0f} s, {two_s:.0f} s by the clock, with worker start-up)"
    )
    print(f"identical indices: {one.indices.equals(two.indices)}")


if __name__ == "__main__":
    main()
