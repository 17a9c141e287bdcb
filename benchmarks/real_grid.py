"""A study that is not shipped, to 1 % error with 20 seeds, in times hourly RTS-79.

Run from the repository's root: python -m benchmarks.real_grid STUDY
"""

import sys

import numpy as np

from benchmarks.common import prepared, timed_run
from tests.support.studies import with_seed

SEEDS = 20


def main() -> None:
    unit, study = prepared("rts79"), prepared(sys.argv[1])
    timed_run(unit)
    runs, unit_s = [], [timed_run(unit)[1]]
    for seed in range(1, SEEDS + 1):
        runs.append(timed_run(with_seed(study, seed)))
        unit_s.append(timed_run(with_seed(unit, seed))[1])
    # Against the runs just before and after, since the machine's speed drifts.
    ratios = np.array([seconds for _, seconds in runs]) / np.convolve(unit_s, [0.5, 0.5], "valid")
    print(f"{sum(result.converged for result, _ in runs)} of {SEEDS} converge")
    print(
        f"time: {ratios.mean():.1f} x rts79 ({np.mean(unit_s):.2f} s) on average, at most {ratios.max():.1f} x"
    )
    worth = np.mean([result.diagnostics["plain_samples_worth"] for result, _ in runs])
    print(f"{np.mean([result.samples for result, _ in runs]):,.0f} samples, worth {worth:,.0f} plain ones")
    for name in ("eens_mwh_per_year", "lole_h_per_year"):
        value, error = np.array([r.indices.loc[name, ["value", "std_error"]] for r, _ in runs], float).T
        worst = np.max(np.abs(value - value.mean()) / error)
        print(
            f"{name}: {value.mean():.4g} ± {value.std(ddof=1) / SEEDS**0.5:.2g}, from {value.min():.4g} to "
            f"{value.max():.4g}; at most {worst:.1f} standard errors from the mean"
        )


if __name__ == "__main__":
    main()
