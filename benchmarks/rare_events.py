"""Hourly RTS-79 to 1 % error in EENS with and without variance reduction, and the coverage of its intervals.

Run from the repository's root: python -m benchmarks.rare_events
"""

import numpy as np

from benchmarks.common import prepared, timed_run
from tests.support.studies import with_seed

SEEDS = 200
REFERENCE_MWH = 1298.8  # ± 2.8; see tests/validation/rts79


def main() -> None:
    tuned = prepared("rts79")
    timed_run(tuned)
    plain, plain_s = timed_run(prepared("rts79", variance_reduction="none"))
    runs = [timed_run(with_seed(tuned, seed)) for seed in range(1, SEEDS + 1)]
    samples, seconds = np.array([result.samples for result, _ in runs]), np.mean([s for _, s in runs])
    value, low, high = np.array(
        [r.indices.loc["eens_mwh_per_year", ["value", "ci95_low", "ci95_high"]] for r, _ in runs], float
    ).T
    print(f"plain: {plain.samples:,} samples, {plain_s:.1f} s")
    print(
        f"auto: {samples.mean():,.0f} samples on average, at most {samples.max():,}, tuning included; {seconds:.2f} s"
    )
    print(f"simulation time: {plain_s / seconds:.1f} x less")
    print(f"mean over {SEEDS} seeds: {value.mean():.1f} ± {value.std(ddof=1) / SEEDS**0.5:.1f} MWh")
    print(
        f"intervals that cover {REFERENCE_MWH}: {np.mean((low <= REFERENCE_MWH) & (high >= REFERENCE_MWH)):.1%}"
    )


if __name__ == "__main__":
    main()
