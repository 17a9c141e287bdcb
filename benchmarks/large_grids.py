"""Speed on case3120sp against one linprog per state, and memory on case9241pegase and over a longer run.

Run from the repository's root: python -m benchmarks.large_grids
"""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np

from benchmarks.common import linprog_per_state, prepared, random_states, timed_run, with_peak_mb
from gridrisk.consequence.evaluate import Consequences

PLAIN = {"variance_reduction": "none"}


def speed() -> None:
    timed_run(prepared("rts79", samples=1000))
    study = prepared("pandapower:case3120sp", samples=4000, **PLAIN)
    states = random_states(study, 100)
    expected_mw, linprog_s = linprog_per_state(study, states)
    found_mw = Consequences(study.model).evaluate(states, np.zeros(len(states), int)).lost_mw.sum(axis=1)
    print(f"case3120sp: linprog {1 / linprog_s:.1f} states/s")
    print(
        f"  {np.sum(expected_mw > 1e-6)} of 100 states shed; "
        f"largest difference {np.abs(found_mw - expected_mw).max():.1e} MW"
    )
    for attribution in (True, False):
        result, seconds = timed_run(study, attribution)
        rate = result.samples / seconds
        print(
            f"  {'with' if attribution else 'without'} attribution: {rate:,.0f} states/s, "
            f"{rate * linprog_s:.0f} x linprog"
        )


def _peak_memory(source: str, settings: dict[str, Any]) -> tuple[float, float]:
    (_, seconds), peak_mb = with_peak_mb(lambda: timed_run(prepared(source, **settings)))
    return peak_mb, seconds


def memory(source: str, **settings: Any) -> float:
    """Peak MB of a fresh process that reads the study and does all the work, which is more than a worker does."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        peak_mb, seconds = pool.submit(_peak_memory, source, settings).result()
    print(f"{source} {settings}: {peak_mb:,.0f} MB, {seconds:.0f} s", flush=True)
    return peak_mb


def main() -> None:
    speed()
    memory("pandapower:case9241pegase", samples=16, **PLAIN)
    memory("pandapower:case9241pegase", samples=30, ratings="relax", **PLAIN)
    short, long = (memory("rts79", samples=samples, **PLAIN) for samples in (5_000_000, 50_000_000))
    print(f"ten times the samples: {long / short:.2f} x the memory")


if __name__ == "__main__":
    main()
