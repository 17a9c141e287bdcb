"""Random feeders at three sizes, against a first-order calculation; and mv_oberrhein, against the general engine.

Run from the repository's root: python -m benchmarks.utility
"""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from unittest.mock import patch

import numpy as np
import pandapower.networks as pn

import gridrisk as gr
from benchmarks.common import timed, with_peak_mb
from gridrisk.consequence import evaluate
from tests.support.feeders import Utility

SIZES = 1000, 10_000, 50_000, 100_000


def assess(utility: Utility) -> gr.Result:
    return gr.assess(utility.net, fleet=utility.fleet, defaults=False)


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
    net = pn.mv_oberrhein()
    gr.assess(net)
    fast, fast_s = timed(lambda: gr.assess(net))
    with patch.object(evaluate, "is_largely_radial", lambda _: False):
        general, general_s = timed(lambda: gr.assess(net))
    print(f"mv_oberrhein: {fast_s:.2f} s, {general_s / fast_s:.0f} x the general engine")
    for result in (fast, general):
        print(
            "  EENS {:.2f} ± {:.2f}".format(*result.indices.loc["eens_mwh_per_year", ["value", "std_error"]])
        )


if __name__ == "__main__":
    main()
