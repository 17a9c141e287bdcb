"""The history of a periodic report, and what changed since the run before."""

from typing import Any

import pandas as pd

from gridrisk.report import charts
from gridrisk.report.blocks import Block, Chart, Section, table
from gridrisk.report.summary import EENS, currency
from gridrisk.tables.data import ResultData

ORDER = 15
_CAPTION = (
    "Energy not served at each run, with 95 % intervals. A change is said to exceed sampling error only if the two "
    "intervals do not overlap. That is cautious: runs with one seed are correlated, so a smaller change may be real."
)


def build(result: ResultData) -> Section | None:
    history, changes = result.tables.get("history"), result.tables.get("changes")
    if history is None or changes is None:
        return None
    first, *rest = result.diagnostics["trend"]
    if len(history) < 2:
        return Section("Trend", [first])
    runs = {
        "as_of": "Date",
        EENS: "EENS, MWh/yr",
        "lole_h_per_year": "LOLE, h/yr",
        "lolf_per_year": "LOLF, /yr",
        "saidi_h_per_year": "SAIDI, h/yr",
        "cost_per_year": f"Cost, {currency(result)}/yr",
        "assets": "Assets",
    }
    blocks: list[Block] = [
        " ".join(rest),
        Chart(_chart(history), _CAPTION),
        table(
            changes,
            {"id": "Asset", "change": "Change", "detail": "Detail", EENS: "Share of EENS now, MWh/yr"},
        ),
        table(history.iloc[::-1], runs, shown=6),
    ]
    if (areas := result.tables.get("area_history")) is not None and areas["area"].nunique() > 1:
        newest_first = areas.sort_values("as_of", ascending=False, kind="stable")
        blocks.append(table(newest_first, {"as_of": "Date", "area": "Area"} | runs, shown=6))
    return Section("Trend", blocks, lead=first)


def _chart(history: pd.DataFrame) -> Any:
    chart = charts.figure("", "EENS, MWh a year", 260)
    charts.add_band(
        chart, history["as_of"], *(history[EENS + end] for end in ("", "_ci95_low", "_ci95_high"))
    )
    dates = {
        "type": "date",
        "tickformat": "%Y-%m-%d",
        "tickvals": history["as_of"] if len(history) <= 8 else None,
    }
    return chart.update_layout(xaxis=dates, yaxis={"rangemode": "tozero"}, margin={"t": 10})
