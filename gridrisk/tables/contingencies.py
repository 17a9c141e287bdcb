"""The N-1 list, and the ratings that limit supply."""

from collections.abc import Mapping, Sequence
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
from gridrisk.simulation.sampling.limiting_ratings import Limits, Saving

_SAVED = "eens_saved_mwh_per_year_per_mw"


def contingencies_table(
    outages: Outages,
    assets: Sequence[Asset],
    singles: SingleEffects | None,
    year_h: float,
    with_stores: SingleEffects | None = None,
) -> pd.DataFrame:
    """Return the N-1 list: a row for each failure mode, with every breaker working, the greatest EENS first.

    A row has the rate a year, the mean duration in hours, the worst loss in MW and EENS; the last two are NaN without
    `singles`. `with_stores` has the same outages with stores that never run out, where they are otherwise empty.
    """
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

    def losses(found: SingleEffects | None, case: str) -> dict[str, Floats]:
        mwh, error_mwh, worst_mw = np.full((3, len(faults)), np.nan)
        if found is not None:
            mwh, error_mwh = (
                summed(outages.probability * mw[effect] * year_h)
                for mw in (found.mean_mw, found.std_error_mw)
            )
            np.fmax.at(worst_mw, fault, found.worst_mw[effect])
        energy = f"eens{case}_mwh_per_year"
        return {f"worst_lost{case}_mw": worst_mw, energy: mwh, f"{energy}_std_error": error_mwh}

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
            **losses(singles, ""),
            **(losses(with_stores, "_with_stores") if with_stores else {}),
        }
    )
    return table[occurs].sort_values(
        ["eens_mwh_per_year", "worst_lost_mw"], ascending=False, kind="stable", ignore_index=True
    )


def ratings_table(grid: Grid, net: Any, savings: Mapping[Limits, Saving]) -> pd.DataFrame:
    """Return the MWh a year that one more MW of rating would save, by branch, link or corridor, the greatest first.

    A corridor goes by its first element, and has the names and the summed rating of all.
    """
    branches, links, rows = grid.branches, grid.links, []
    for limits, saving in sorted(savings.items(), key=lambda item: -item[1].mwh):
        parts = [
            (branches.table[n], branches.index[n], branches.rating_mw[n])
            if n < grid.first_link
            else (
                links.table[link := n - grid.first_link],
                links.index[link],
                max(links.forward_mw[link], links.backward_mw[link]),
            )
            for n in limits
        ]
        names = [net[table].get("name", {}).get(index) for table, index, _ in parts]
        texts = [
            ("" if len(parts) == 1 else f"{table}:{index}") if pd.isna(name) else text_of(name)
            for name, (table, index, _) in zip(names, parts, strict=True)
        ]
        rows.append(
            (
                str(parts[0][0]),
                parts[0][1],
                " + ".join(texts),
                sum(mw for *_, mw in parts),
                *saving,
                len(parts),
            )
        )
    kinds = {"element": object, "index": np.int64, "name": object, "rating_mw": float, _SAVED: float}
    kinds |= {f"{_SAVED}_std_error": float, "circuits": np.int64}
    return pd.DataFrame(rows, columns=list(kinds)).astype(kinds)
