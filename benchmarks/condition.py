"""What the range costs, and a register of health indices against one of breakers.

Run from the repository's root: python -m benchmarks.condition
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import gridrisk as gr
from benchmarks.common import prepared, timed, timed_run

ROWS = 100_000
EXACT = dict.fromkeys(("catalogue_rate_factor", "catalogue_repair_factor", "breaker_share_factor"), 1)


def ranges() -> None:
    for source in ("mixed_fleet", "pandapower:case24_ieee_rts", "pandapower:mv_oberrhein"):
        studies = prepared(source), prepared(source, uncertainty=EXACT)
        with_s, without_s = np.min([[timed_run(study)[1] for study in studies] for _ in range(7)], axis=0)
        print(f"{source}: {with_s:.2f} s with the range, {with_s / without_s:.2f} x without")


def registers() -> None:
    rng = np.random.default_rng(1)
    common = pd.DataFrame({"id": range(ROWS), "commissioned": rng.integers(1965, 2020, ROWS)})
    breakers = common.assign(kind="sf6_breaker", wear=rng.random(ROWS))
    readings = ("moisture_ppm", "breakdown_kv", "hydrogen_ppm", "methane_ppm", "utilisation_percent")
    transformers = common.assign(
        kind="health_index",
        type="132kV Transformer (GM)",
        furfural_ppm=rng.uniform(0, 4, ROWS),
        **{name: rng.uniform(5, 70, ROWS) for name in readings},
    )
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        for table in (breakers[:100], breakers, transformers):
            table.round(4).to_csv(path := Path(folder, "fleet.csv"), index=False)
            seconds.append(timed(lambda path=path: gr.list_fleet(path))[1])
    print(f"{ROWS:,} transformers: {seconds[2]:.1f} s, {seconds[2] / seconds[1]:.2f} x as many breakers")


if __name__ == "__main__":
    ranges()
    registers()
