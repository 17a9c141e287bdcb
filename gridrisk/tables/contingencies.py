"""The N-1 list, and the ratings that limit supply."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.arrays import Floats
from gridrisk.core.units import HOURS_PER_YEAR
from gridrisk.files.table_header import text_of
from gridrisk.fleet.asset import Asset
from gridrisk.grid.model import Grid
from gridrisk.grid.outages import Outages, up_probability
from gridrisk.simulation.sampling.contingencies import SingleEffects

_SAVED = "eens_saved_mwh_per_year_per_mw"


def contingencies_table(
    outages: Outages, assets: Sequence[Asset], singles: SingleEffects | None, year_h: float
) -> pd.DataFrame:
    """A row for each way in which an asset fails, with every breaker working. The greatest risk comes first."""
    faults: dict[tuple[int, str], int] = {}
    fault = np.array([faults.setdefault(each[:2], len(faults)) for each in outages.incidents], np.int64)[
        outages.incident
    ]
    as_cleared = np.arange(len(outages))
    while (is_stuck := np.diff(outages.causes.start)[as_cleared] > 1).any():
        as_cleared[is_stuck] = outages.causes.otherwise[outages.causes.start[as_cleared[is_stuck]] + 1]
    effect, per_h = outages.effect[as_cleared], outages.is_entry * outages.probability / outages.duration_h

    def summed(by_outage: Floats) -> Floats:
        return np.bincount(fault, by_outage, len(faults)).astype(float)

    mwh, error_mwh, worst_mw = np.full((3, len(faults)), np.nan)
    if singles is not None:
        mwh, error_mwh = (
            summed(outages.probability * mw[effect] * year_h)
            for mw in (singles.mean_mw, singles.std_error_mw)
        )
        np.fmax.at(worst_mw, fault, singles.worst_mw[effect])
    owners, occurs = [assets[position] for position, _ in faults], summed(per_h) > 0
    table = pd.DataFrame(
        {
            "id": pd.Series([asset.id for asset in owners], dtype=object),
            "mode": pd.Series([mode for _, mode in faults], dtype=object),
            "element": pd.Series([asset.element for asset in owners], dtype=object),
            "index": np.array([asset.index for asset in owners], np.int64),
            "rate_per_year": HOURS_PER_YEAR
            * summed(per_h / up_probability(outages.process, outages.probability)[outages.process]),
            "duration_h": summed(outages.probability) / np.where(occurs, summed(per_h), 1),
            "worst_lost_mw": worst_mw,
            "eens_mwh_per_year": mwh,
            "eens_mwh_per_year_std_error": error_mwh,
        }
    )
    return table[occurs].sort_values(
        ["eens_mwh_per_year", "worst_lost_mw"], ascending=False, kind="stable", ignore_index=True
    )


def ratings_table(grid: Grid, net: Any, saved_mwh: Floats, std_error_mwh: Floats) -> pd.DataFrame:
    """Only branches on which a saving was seen, the greatest first."""
    rows, branches = np.argsort(-saved_mwh, kind="stable")[: np.count_nonzero(saved_mwh)], grid.branches
    names = (net[branches.table[row]].get("name", {}).get(branches.index[row]) for row in rows)
    return pd.DataFrame(
        {
            "element": pd.Series(branches.table[rows].tolist(), dtype=object),
            "index": branches.index[rows],
            "name": pd.Series(["" if pd.isna(name) else text_of(name) for name in names], dtype=object),
            "rating_mw": branches.rating_mw[rows],
            _SAVED: saved_mwh[rows],
            f"{_SAVED}_std_error": std_error_mwh[rows],
        }
    )
