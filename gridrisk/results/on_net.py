"""A result as `net.res_*` tables."""

from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.errors import InputError, Problem, some_of
from gridrisk.fleet.places import ELEMENTS
from gridrisk.tables.data import ResultData

_PLACE = ["element", "index"]
_SHARES = {
    "eens_mwh_per_year": "eens_share_mwh_per_year",
    "cost_per_year": "cost_share_per_year",
    "instability_per_year": "instability_share_per_year",
}


def write_tables(result: ResultData, net: Any) -> None:
    """Each element's table has a row for every element. Tables of an earlier result go."""
    by_element = _by_element(result)
    tables = {"res_risk": result.indices.copy(), "res_asset_risk": result.assets.copy()}
    problems = []
    for element, rows in by_element.groupby(level="element"):
        rows = rows.droplevel("element").dropna(axis="columns", how="all")
        known = net[element].index if element in net else pd.Index([])
        if len(missing := rows.index.difference(known)):
            found = f"the result has {element} {some_of(missing)}, which the net lacks"
            problems.append(Problem(found, "Pass the net that was assessed"))
        tables[f"res_{element}_risk"] = rows.reindex(known)
    if problems:
        raise InputError(problems)
    for element in ELEMENTS:
        net.pop(f"res_{element}_risk", None)
    net.update(tables)


def _by_element(result: ResultData) -> pd.DataFrame:
    """What each load loses, and the summed shares of each element's assets.

    The shares' errors are summed too, which bounds the error of the sum whatever their correlation.
    """
    names = {old + end: new + end for old, new in _SHARES.items() for end in ("", "_std_error")}
    shares = result.assets.filter([*_PLACE, *names]).rename(columns=names)
    parts = [
        table.dropna(subset="index")
        .astype({"index": np.int64})
        .groupby(_PLACE)
        .sum(min_count=1, numeric_only=True)
        for table in (result.loads.drop(columns="bus", errors="ignore"), shares)
        if set(_PLACE) < set(table) and len(table)
    ]
    return pd.concat(parts, axis="columns") if parts else pd.DataFrame(columns=_PLACE).set_index(_PLACE)
