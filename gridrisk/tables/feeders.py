"""Indices by feeder, each with its worst-served load."""

from typing import Any

import numpy as np
import pandas as pd

from gridrisk.consequence.evaluate import RiskModel
from gridrisk.files.table_header import text_of
from gridrisk.grid.groupings import FEEDERS
from gridrisk.grid.model import Grid
from gridrisk.simulation.engine.simulated import Simulated
from gridrisk.tables.indices import group_columns

NO_FEEDER = "(no feeder)"


def feeder_tables(
    simulated: Simulated, model: RiskModel, net: Any, loads: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    """Return "feeders", with the most energy lost first, and "loads" with a column `feeder`.

    Nothing is returned if there are no feeders.
    """
    grouping = next((each for each in model.groupings if each.prefix == FEEDERS), None)
    if grouping is None:
        return {}
    grid, demands = model.grid, model.grid.demands
    names, group = _names(grid, net)[np.unique(grid.feeder[demands.node])], grouping.group[~demands.is_loss]
    loads = loads.copy()
    loads.insert(loads.columns.get_indexer(["bus"])[0] + 1, "feeder", names[group])
    feeders = pd.DataFrame({"feeder": names, "loads": np.bincount(group, minlength=len(names))})
    for column in ("customers", "peak_mw"):
        if column in loads:
            feeders[column] = np.bincount(group, loads[column], len(names))
    customers = feeders["customers"].to_numpy() if "customers" in feeders else None
    feeders = feeders.assign(**group_columns(simulated, model, FEEDERS, customers))
    hours, events = (
        ("saidi_h_per_year", "saifi_per_year")
        if customers is not None
        else ("lole_h_per_year", "lolf_per_year")
    )
    worst = (
        loads.assign(group=group).sort_values(hours, ascending=False, kind="stable").drop_duplicates("group")
    )
    worst = worst.set_index("group")
    feeders["worst_load"] = worst["name"].where(
        worst["name"] != "", worst["element"] + ":" + worst["index"].astype(str)
    )
    for name, column in (("worst_load_h_per_year", hours), ("worst_load_interruptions_per_year", events)):
        feeders[name], feeders[f"{name}_std_error"] = worst[column], worst[f"{column}_std_error"]
    feeders = feeders[feeders["loads"] > 0].sort_values("eens_mwh_per_year", ascending=False, kind="stable")
    return {"loads": loads, "feeders": feeders.reset_index(drop=True)}


def _names(grid: Grid, net: Any) -> np.ndarray:
    """Return the names by feeder number: its first branch's name if that is unique, or else a label such as "line:3".

    The last name is for loads on no feeder.
    """
    branches = grid.branches
    start, end = grid.feeder[branches.from_node], grid.feeder[branches.to_node]
    heads = np.flatnonzero(branches.closed & ((start < 0) != (end < 0)))
    heads = heads[np.unique(np.maximum(start, end)[heads], return_index=True)[1]]
    own = [net[branches.table[head]].get("name", {}).get(branches.index[head]) for head in heads]
    names = pd.Series(["" if pd.isna(name) else text_of(name) for name in own], dtype=object)
    labels = pd.Series([branches.label(head) for head in heads], dtype=object)
    return np.array(
        [*names.where((names != "") & ~names.duplicated(keep=False), labels), NO_FEEDER], dtype=object
    )
