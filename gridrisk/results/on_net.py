"""A result as `net.res_*` tables."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.errors import InputError, Problem, some_of
from gridrisk.core.notes import Code, Note
from gridrisk.fleet.places import ELEMENTS
from gridrisk.results.tracing import traced
from gridrisk.tables.data import ResultData

_PLACE = ["element", "index"]
_SHARES = {
    "eens_mwh_per_year": "eens_share_mwh_per_year",
    "cost_per_year": "cost_share_per_year",
    "instability_per_year": "instability_share_per_year",
}


class _IndexName(str):
    """A row label of `res_risk`: text that can also be compared with numbers, and added to them.

    pandapower's `merge_nets` takes every table's labels for numbers, and counts on from the highest.
    """

    def __add__(self, other: Any) -> Any:
        return str(self) + other if isinstance(other, str) else 0

    def __lt__(self, other: Any) -> bool:
        return str(self) < other if isinstance(other, str) else other >= 0

    def __gt__(self, other: Any) -> bool:
        return isinstance(other, str) and str(self) > other

    def __le__(self, other: Any) -> bool:
        return not self > other

    def __ge__(self, other: Any) -> bool:
        return not self < other

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return str, (str(self),)  # so that a pickled net opens without gridrisk


def write_tables(result: ResultData, keys: Mapping[str, str], net: Any) -> None:
    """Write `res_risk`, `res_asset_risk` and each `res_<element>_risk` to the net, in place of an earlier result's.

    The last have a row for every element. `keys` is what `element_keys` gave for the net that was assessed.
    """
    index_now, doubtful = traced(result, keys, net)
    labels = pd.Index(map(_IndexName, result.indices.index), dtype=object, name=result.indices.index.name)
    tables, problems = {"res_risk": result.indices.set_axis(labels).copy()}, []
    figures = _by_element(result)
    for element, rows in figures.groupby(level="element"):
        rows = rows.droplevel("element").dropna(axis="columns", how="all")
        now = {index: index_now(str(element), index) for index in rows.index}
        if missing := [index for index in now if now[index] is None]:
            found = f"the result has {element} {some_of(missing)}, which the net lacks, or has more than once"
            problems.append(Problem(found, "Pass the net that was assessed, or assess this one"))
        else:
            tables[f"res_{element}_risk"] = rows.rename(index=now).reindex(net[element].index)
    if problems:
        raise InputError(problems)
    if unsure := [f"{element}:{index}" for element, index in figures.index if (element, index) in doubtful]:
        text = (
            f"The figures of {some_of(unsure)} may be on other elements: the net has changed since it was assessed, "
            "and nothing tells which elements those are now. Assess it again, or give its elements names beforehand."
        )
        warnings.warn(Note(Code.ASSET_DATA, text), stacklevel=3)
    for element in ELEMENTS:
        net.pop(f"res_{element}_risk", None)
    net.update(tables | {"res_asset_risk": _at_todays_indices(result.assets, index_now)})


def _at_todays_indices(assets: pd.DataFrame, index_now: Callable[[str, int], int | None]) -> pd.DataFrame:
    """Return a copy of the asset table with the indices that its elements have now."""
    if not set(_PLACE) <= set(assets):
        return assets.copy()
    places = zip(assets["element"], assets["index"], strict=True)
    now = [None if pd.isna(index) else index_now(element, int(index)) for element, index in places]
    return assets.assign(index=pd.array(now, dtype="Int64"))


def _by_element(result: ResultData) -> pd.DataFrame:
    """Return each load's indices, and the summed shares of each element's assets, indexed by table and index.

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
