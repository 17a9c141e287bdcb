"""The load points that lose most."""

from dataclasses import replace
from typing import Any

import pandas as pd

from gridrisk.report import charts
from gridrisk.report.blocks import Section, Table, table
from gridrisk.report.summary import EENS, currency, load_labels
from gridrisk.tables.data import ResultData

ORDER = 50
# More explain more, on a longer page. Chosen by judgement.
_EXPLAINED = 10  # worst-served loads whose causes are shown; the table `load_causes` has all


def build(result: ResultData) -> Section | None:
    """Return the section, if the result has EENS by load."""
    if EENS not in result.loads or result.loads.empty:
        return None
    headers = {
        "label": "Load",
        "peak_mw": "Peak, MW",
        "customers": "Customers",
        EENS: "EENS, MWh/yr",
        "lole_h_per_year": "Hours a year",
        "lolf_per_year": "Events a year",
        "cost_per_year": f"Cost, {currency(result)}/yr",
    }
    caption = "Where several loads could be shed, the split follows the rule stated under Assumptions."
    loads, buses = _worst_first(result.loads), result.tables.get("buses")
    names = {} if buses is None else dict(zip(buses["bus"], buses["name"], strict=True))
    places = [
        f"at {names[bus]} (bus:{bus})" if names.get(bus) else f"at bus:{bus}" for bus in loads.get("bus", ())
    ]
    return Section(
        "Load points", [replace(table(loads, headers, caption), notes=places), *_causes(result, loads)]
    )


def _causes(result: ResultData, loads: pd.DataFrame) -> list[Table]:
    """Return a table of the causes of lost supply at the first few of these loads; none if the result has none."""
    worst = loads[loads[EENS] > 0].head(_EXPLAINED)
    if "load_causes" not in result.tables or worst.empty:
        return []
    rows = worst[["element", "index", "label", EENS]].merge(
        result.tables["load_causes"], on=["element", "index"], suffixes=("_of_load", "")
    )
    rows = rows[(rows[EENS] > 0) | (rows["lolf_per_year"] > 0)]
    headers = {
        "label": "Load",
        "id": "Cause",
        "percent": "Share of its EENS, %",
        EENS: "EENS, MWh/yr",
        "lolf_per_year": "Events a year",
    }
    caption = "Why the worst-served loads go dark. Assets that cut off a load only together share the loss."
    return [
        table(rows.assign(percent=(100 * rows[EENS] / rows[f"{EENS}_of_load"]).round(1)), headers, caption)
    ]


def load_chart(result: ResultData, top: int) -> Any | None:
    """Return bars of the loads with the largest EENS; None if the result has no EENS by load."""
    if EENS not in result.loads or result.loads.empty:
        return None
    worst = _worst_first(result.loads).head(top)
    return charts.bars(
        worst["label"], worst[EENS], worst.get(f"{EENS}_std_error"), "Energy not served, MWh a year"
    )


def _worst_first(loads: pd.DataFrame) -> pd.DataFrame:
    """Return the loads by falling EENS, with a column `label`."""
    return loads.assign(label=load_labels(loads)).sort_values(EENS, ascending=False, kind="stable")
