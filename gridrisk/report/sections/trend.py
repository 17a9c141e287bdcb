"""The history of a periodic report, and what changed since the run before."""

from typing import Any

import numpy as np
import pandas as pd

from gridrisk.report import charts
from gridrisk.report.blocks import Block, Chart, Section, table
from gridrisk.report.summary import EENS, currency
from gridrisk.tables.causes import SAMPLING, causes_table, signed
from gridrisk.tables.data import ResultData

ORDER = 15
_CAPTION = (
    "Energy not served at each run, with 95 % intervals. A change is said to exceed sampling error only if the two "
    "intervals do not overlap. That is cautious: runs with one seed are correlated, so a smaller change may be real."
)
_WHY = "Why energy not served changed. Each cause is valued with those to its left already in place."
_RULE = (
    "The causes are taken in one at a time, in this order, on the same random numbers. What two of them do only "
    "together counts with the later one. The parts add up to the change."
)


def build(result: ResultData) -> Section | None:
    """Return the section, if the result is of a periodic report."""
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
    causes, said = result.tables.get("risk_change", causes_table([])), result.diagnostics.get("causes", [])
    blocks: list[Block] = [
        " ".join(text for text in rest if text not in said),
        table(
            causes[(causes[EENS] != 0) | (causes["detail"] != "")],
            {"label": "Cause", EENS: "Change in EENS, MWh/yr", "detail": "What changed"},
            _RULE,
        ),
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
    has_parts = len(causes) > 1 and causes[EENS].iloc[:-1].any()
    why = Chart(_waterfall(causes, history), _WHY) if has_parts else None
    return Section("Trend", blocks, " ".join([first, *said]), why)


def _waterfall(causes: pd.DataFrame, history: pd.DataFrame) -> Any:
    """Return a waterfall chart of the change in EENS by cause. It starts at zero, so that small parts show."""
    before, now = history[EENS].iloc[-2:]
    error = float(np.hypot(*history[f"{EENS}_std_error"].iloc[-2:]))
    shown = causes[causes[EENS] != 0]
    parts, errors = shown[EENS].tolist(), shown[f"{EENS}_std_error"].tolist()
    chart = charts.figure("", "MWh a year", 190)
    chart.add_waterfall(
        x=[*map(charts.label, shown["label"]), "Whole change"],
        y=[*parts, 0],
        measure=["relative"] * len(parts) + ["total"],
        text=[*map(signed, parts, errors), signed(now - before, error)],
        textposition="outside",
        cliponaxis=False,
        constraintext="none",
        hoverinfo="x+text",
        width=0.55,
        increasing={"marker": {"color": charts.RED}},
        decreasing={"marker": {"color": charts.GREEN}},
        totals={"marker": {"color": charts.INK}},
        connector={"line": {"color": charts.GREY, "width": 1}},
    )
    levels = np.cumsum([0, *parts])
    if shown["label"].iloc[-1] == SAMPLING:  # which is neither good nor bad
        grey = {"marker": {"color": charts.GREY, "line": {"color": charts.GREY, "width": 2}}}
        chart.add_bar(x=[SAMPLING], y=parts[-1:], base=[levels[-2]], width=0.55, hoverinfo="skip", **grey)
    room = 0.2 * np.ptp(levels)
    y_axis = {
        "range": [levels.min() - room, levels.max() + room],
        "zeroline": True,
        "zerolinecolor": charts.GREY,
    }
    return chart.update_layout(
        yaxis=y_axis, xaxis={"showgrid": False}, margin={"t": 5, "b": 25}, showlegend=False, barmode="overlay"
    )


def _chart(history: pd.DataFrame) -> Any:
    """Return the chart of EENS and its 95 % interval against the dates of the reports."""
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
