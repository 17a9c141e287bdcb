"""Outage windows: the risk that planned work adds, by its start."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from gridrisk.core.units import Z_95
from gridrisk.report import charts
from gridrisk.report.blocks import Block, Chart, Section, table
from gridrisk.tables.data import ResultData

ORDER = 11
KNOWN, ADDED = "known_start_mwh", "added_eens_mwh"


def build(result: ResultData) -> Section | None:
    """Return the section, if the result has outage windows."""
    if "outage_windows" not in result.tables or "outage_windows" not in result.diagnostics:
        return None
    windows, best, threats = (
        result.tables[name] for name in ("outage_windows", "best_windows", "window_threats")
    )
    diagnostics = result.diagnostics["outage_windows"]
    headers = {
        "start": "Best starts, month-day",
        KNOWN: "Added energy not served, MWh" + known_start_caveat(diagnostics),
        ADDED: "If begun in any state, MWh",
        "added_lole_h": "Added hours of loss then",
    }
    blocks: list[Block] = [
        Chart(
            windows_chart(windows, best, diagnostics),
            "The risk that the work adds, with its 95 % interval. Dots mark the best starts.",
        ),
        table(best, headers),
    ]
    if len(threats):
        headers = {
            "outage": "Failures that would hurt meanwhile",
            KNOWN: "In a mean window, MWh",
            "mean_window_mwh": "If begun in any state, MWh",
            "best_window_mwh": "In the best window then, MWh",
        }
        blocks.append(
            table(threats, headers, "What the work would not add if that failure never occurred.", 5)
        )
    return Section("Outage windows", blocks, diagnostics["summary"])


def known_start_caveat(diagnostics: Mapping[str, Any]) -> str:
    """Return the words to add to the heading of the figure from a known start, if it ignores hourly outage rates."""
    return ", at mean outage rates" * (diagnostics.get("ranked_by") == ADDED)


def windows_chart(windows: pd.DataFrame, best: pd.DataFrame, diagnostics: Mapping[str, Any]) -> Any:
    """Return the chart of the added energy by start, with the best starts marked."""
    chart = charts.figure("Start of the work", "Added energy not served, MWh", 320)
    # Results of earlier releases do not name the column, and may have only the second.
    column = diagnostics.get("ranked_by", KNOWN if KNOWN in windows else ADDED)
    value, reach = windows[column], Z_95 * windows[f"{column}_std_error"]
    charts.add_band(
        chart, windows["start_h"], value, (value - reach).clip(lower=min(value.min(), 0)), value + reach
    )
    hover = "%{text}: %{y:,.3~r} MWh<extra></extra>"
    chart.data[-1].update(text=windows["start"], hovertemplate=hover)
    marker = {"color": charts.GREEN, "size": 10}
    chart.add_scatter(
        x=best["start_h"],
        y=best[column],
        text=best["start"],
        mode="markers",
        marker=marker,
        hovertemplate=hover,
        showlegend=False,
    )
    firsts = windows[~windows["start"].str[:2].duplicated()]
    ticks = {
        "tickvals": firsts["start_h"],
        "ticktext": [charts.MONTHS[int(start[:2]) - 1] for start in firsts["start"]],
    }
    return chart.update_layout(xaxis=ticks, yaxis={"rangemode": "tozero"}, margin={"t": 10})
