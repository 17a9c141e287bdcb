"""Large meshed grids against lightsim2grid's N-1 scan, and other studies against the latest release.

Run from the repository's root, after `pip install lightsim2grid python-calamine` (the release needs the latter):

    python -m benchmarks.national_grids [--meshed STUDY ...] [--polish CASE] [--gmlc STUDY] [--radial]
                                        [--limit NETWORK ...]

A meshed STUDY is a folder with a study file and one MATPOWER case, and CASE is PGLib's case2383wp_k.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks.common import timed
from benchmarks.release import CHECKOUT, LATEST_RELEASE, Study, release, run_by
from benchmarks.utility import study_of
from tests.support.feeders import Utility

_LIMIT_S = 20
_WARM_UP: Study = "rts79", {"samples": 500}


def peer_s(case: Path) -> float:
    """Return the seconds of a DC scan of all single branch outages, with flows. Reading the case is not counted."""
    from lightsim2grid.algorithm import AlgorithmType
    from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
    from lightsim2grid.network import init_from_matpower

    grid = init_from_matpower(str(case))

    def scan() -> None:
        analysis = ContingencyAnalysisCPP(grid)
        analysis.change_algorithm(AlgorithmType.DC_KLU)
        analysis.add_all_n1()
        analysis.compute(np.ones(len(grid.get_bus_vn_kv()), complex), 10, 1e-8)
        analysis.compute_power_flows()

    return timed(scan)[1]


def against_the_peer(folder: Path) -> None:
    """Print a study's time over the peer's, which runs just before and after it."""
    (case,) = folder.glob("*.m")
    with ProcessPoolExecutor(
        1, get_context("spawn")
    ) as pool:  # or the peer's memory would count as the study's
        before_s = pool.submit(peer_s, case).result()
        found = run_by(CHECKOUT, (folder, {}), (folder, {"max_minutes": 0.1}))
        mean_s = (before_s + pool.submit(peer_s, case).result()) / 2
    print(f"{folder.name}: {found.seconds / mean_s:.1f} x the peer's {mean_s:.2f} s ({found})", flush=True)


def against_the_release(name: str, study: Study, warm_up: Study) -> None:
    """Print a study's time over that of the latest release."""
    then, now = (run_by(tree, study, warm_up) for tree in (release(LATEST_RELEASE), CHECKOUT))
    print(f"{name}: {now.seconds / then.seconds:.2f} x the release\n  then: {then}\n  now: {now}", flush=True)


def main() -> None:
    """Run the parts that the arguments ask for, and hourly RTS-79."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--meshed", nargs="*", default=[], type=Path)
    parser.add_argument("--polish", type=Path)
    parser.add_argument("--gmlc", type=Path)
    parser.add_argument("--radial", action="store_true", help="100,000 radial buses")
    parser.add_argument("--limit", nargs="*", default=[], help=f"networks to run for {_LIMIT_S} s")
    given = parser.parse_args()
    for seed in range(1, 6):  # a run is so short that its seed and the machine's load move it by a tenth
        against_the_release(f"rts79, seed {seed}", ("rts79", {"seed": seed}), ("rts79", {}))
    for folder in given.meshed:
        against_the_peer(folder.resolve())
    if given.polish:
        against_the_release(given.polish.name, (given.polish.resolve(), {"rel_error": 0.05}), _WARM_UP)
    if given.gmlc:
        against_the_release(given.gmlc.name, (given.gmlc.resolve(), {}), _WARM_UP)
    if given.radial:
        against_the_release("100,000 radial buses", study_of(Utility(100_000)), study_of(Utility(100)))
    for network in given.limit:
        found = run_by(CHECKOUT, (network, {"max_minutes": _LIMIT_S / 60}), _WARM_UP)
        print(f"{network} with a limit of {_LIMIT_S} s: {found}", flush=True)


if __name__ == "__main__":
    main()
