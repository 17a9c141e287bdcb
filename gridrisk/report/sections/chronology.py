"""The findings of a sequential run: good and bad years, the time of losses, and single interruptions."""

from typing import Any

import numpy as np

from gridrisk.report import charts
from gridrisk.report.blocks import Block, Chart, Section, number, percent, table
from gridrisk.report.summary import EENS, value_of
from gridrisk.tables.data import ResultData

ORDER = 65
# More bins show finer detail, with noisier counts. Chosen by judgement.
_BINS = 50


def build(result: ResultData) -> Section | None:
    """Return the section, if the result has simulated years that lose load."""
    blocks: list[Block] = []
    if (figure := years_chart(result)) is not None:
        energy = result.tables["years"]["ens_mwh"]
        blocks += [
            f"Of {len(energy):,} simulated years, {percent((energy == 0).mean())} lose no load. The median year "
            f"loses {number(energy.median())} MWh, and the worst {number(energy.max())} MWh.",
            Chart(figure, "The distribution of yearly energy not served. Counts are on a logarithmic scale."),
        ]
    if (figure := heat_map(result)) is not None:
        blocks.append(Chart(figure, "Energy not served by month and hour of the day, in MWh a year."))
    records = result.tables.get("interruptions")
    if records is not None and len(records):
        headers = {
            "outages": "Largest simulated interruptions",
            "year": "Year",
            "start_h": "Start, hour of year",
            "duration_h": "Duration, h",
            "peak_mw": "Peak, MW",
            "ens_mwh": "Energy, MWh",
        }
        blocks.append(table(records.sort_values("ens_mwh", ascending=False), headers))
    return Section("Years and seasons", blocks) if blocks else None


def years_chart(result: ResultData) -> Any | None:
    """Return the histogram of yearly energy not served; None if no simulated year has any."""
    years = result.tables.get("years")
    if years is None or not (years["ens_mwh"] > 0).any():
        return None
    counts, edges = np.histogram(years["ens_mwh"], _BINS, (0, years["ens_mwh"].max()))
    chart = charts.figure("Energy not served in a year, MWh", "Years")
    chart.add_bar(
        x=(edges[:-1] + edges[1:]) / 2,
        y=counts,
        hovertemplate="about %{x:,.3~r} MWh: %{y:,} years<extra></extra>",
    )
    for height, (index, name) in enumerate(
        ((EENS, "mean"), ("ens_var_mwh", "VaR"), ("ens_cvar_mwh", "CVaR"))
    ):
        if (value := value_of(result, index)) > 0:
            chart.add_shape(
                type="line",
                x0=value,
                x1=value,
                y0=0,
                y1=1,
                yref="paper",
                line={"color": charts.RED, "width": 1},
            )
            chart.add_annotation(
                x=value,
                y=1 - 0.08 * height,
                yref="paper",
                text=f"{name} {number(value)}",
                showarrow=False,
                xanchor="left",
                bgcolor="white",
                xshift=2,
            )
    y_axis = {"type": "log", "dtick": 1, "range": [-0.3, np.log10(counts.max()) + 0.3], "tickformat": ","}
    return chart.update_layout(yaxis=y_axis, xaxis={"tickformat": ",~r"}, bargap=0.08)


def heat_map(result: ResultData) -> Any | None:
    """Return the chart of energy not served by month and hour of the day; None if there is none."""
    cells = result.tables.get("heat_map")
    if cells is None or not (cells[EENS] > 0).any():
        return None
    values, errors = (
        cells.pivot(index="month", columns="hour", values=name)
        .reindex(index=range(1, 13), columns=range(24))
        .fillna(0)
        for name in (EENS, f"{EENS}_std_error")
    )
    chart = charts.figure("Hour of the day")
    chart.add_heatmap(
        z=values.to_numpy().tolist(),
        y=charts.MONTHS,
        zmin=0,
        customdata=errors.to_numpy().tolist(),
        hovertemplate="%{y}, %{x}:00: %{z:.3~r} ± %{customdata:.2~r} MWh a year<extra></extra>",
        colorscale=["#f3f6f9", *charts.RISK_SCALE],
        colorbar={"thickness": 12, "outlinewidth": 0},
        xgap=1,
        ygap=1,
    )
    plain = {"showgrid": False, "ticks": ""}
    return chart.update_layout(
        xaxis=plain | {"dtick": 2}, yaxis=plain | {"autorange": "reversed"}, margin={"t": 10}
    )
