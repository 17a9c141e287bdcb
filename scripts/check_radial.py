"""Whether the intervals on small feeders hold the sum over all states of up to three outages.

Run from the repository's root: python -m scripts.check_radial [GRIDS_OF_EACH_KIND]
The exit status is 1 if fewer than 92 % do, or if a figure of the system is 4.5 standard errors off.
"""

import sys

import pandas as pd

from tests.support.exact.radial import KINDS, errors_of


def main() -> int:
    rows = [
        (kind, name.partition(".")[0] if "." in name else "system", abs(error))
        for kind in KINDS
        for seed in range(int(sys.argv[1]) if len(sys.argv) > 1 else 25)
        for name, errors in errors_of(kind, 1000 + seed).items()
        for error in errors
    ]
    found = pd.DataFrame(rows, columns=["kind", "of", "off"]).assign(holds=lambda rows: rows["off"] <= 1.96)
    print(found.pivot_table("holds", "kind", "of", margins=True).round(3))
    print(found.pivot_table("off", "kind", "of", "max", margins=True).round(1))
    is_covered = found.groupby("of")["holds"].mean().min() >= 0.92
    return int(not is_covered or found.loc[found["of"] == "system", "off"].max() > 4.5)


if __name__ == "__main__":
    sys.exit(main())
