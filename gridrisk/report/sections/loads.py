"""The load points that lose most."""

from dataclasses import replace
from typing import Any

import pandas as pd

from gridrisk.report import charts
from gridrisk.report.blocks import Section, table
from gridrisk.report.summary import EENS, currency, load_labels
from gridrisk.tables.data import ResultData

ORDER = 50


def build(result: ResultData) -> Section | None:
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
    return Section("Load points", [replace(table(loads, headers, caption), notes=places)])


def load_chart(result: ResultData, top: int) -> Any | None:
    if EENS not in result.loads or result.loads.empty:
        return None
    worst = _worst_first(result.loads).head(top)
    return charts.bars(
        worst["label"], worst[EENS], worst.get(f"{EENS}_std_error"), "Energy not served, MWh a year"
    )


def _worst_first(loads: pd.DataFrame) -> pd.DataFrame:
    return loads.assign(label=load_labels(loads)).sort_values(EENS, ascending=False, kind="stable")
