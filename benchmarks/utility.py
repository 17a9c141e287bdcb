"""Random feeders at four sizes, against a first-order calculation; and two grids against the first release.

Run from the repository's root: python -m benchmarks.utility
"""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandapower.networks as pn

import gridrisk as gr
from benchmarks.common import timed, with_peak_mb
from benchmarks.release import CHECKOUT, FIRST_RELEASE, Study, release, run_by
from tests.support.feeders import Utility

SIZES = 1000, 10_000, 50_000, 100_000


def study_of(utility: Utility) -> Study:
    return utility.net, {"fleet": utility.fleet, "defaults": False}


def assess(utility: Utility) -> gr.Result:
    net, settings = study_of(utility)
    return gr.assess(net, **settings)


def measured(buses: int) -> tuple[float, float, str]:
    """Seconds and MB, from the net and the fleet table to the result, and the largest deviations."""
    assess(Utility(100))
    utility = Utility(buses)
    (result, seconds), peak_mb = with_peak_mb(lambda: timed(lambda: assess(utility)))
    shares = result.assets.set_index("id").eens_mwh_per_year[utility.fleet["id"]]
    found = result.loads.lolf_per_year, result.loads.lole_h_per_year, shares
    worst = [
        np.max(np.abs(own.to_numpy() / plain - 1))
        for own, plain in zip(found, utility.first_order(), strict=True)
    ]
    return (
        seconds,
        peak_mb,
        "converged: {}; frequencies {:.2%}, hours {:.2%}, shares {:.2%}".format(result.converged, *worst),
    )


def main() -> None:
    found = {}
    for buses in SIZES:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            found[buses] = seconds, peak_mb, worst = pool.submit(measured, buses).result()
        print(f"{buses:,} buses: {seconds:.1f} s, {peak_mb:,.0f} MB; {worst}", flush=True)
        if smaller := found.get(buses // 10):
            print(
                f"  {seconds / smaller[0]:.1f} x the time and {peak_mb / smaller[1]:.1f} x the memory of a tenth"
            )
    oberrhein: Study = pn.mv_oberrhein(), {}
    for name, study, warm_up in (
        ("50,000 buses", study_of(Utility(50_000)), study_of(Utility(100))),
        ("mv_oberrhein", oberrhein, oberrhein),
    ):
        then, now = (run_by(tree, study, warm_up) for tree in (release(FIRST_RELEASE), CHECKOUT))
        print(
            f"{name}: {then.seconds / now.seconds:.1f} x as fast, in 1/{then.peak_mb / now.peak_mb:.1f} of the memory"
        )
        print(f"  first release: {then}\n  now: {now}", flush=True)


if __name__ == "__main__":
    main()
