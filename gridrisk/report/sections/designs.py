"""The designs of an asset, and the curve of their whole-life cost."""

import pandas as pd
from plotly.colors import sample_colorscale

from gridrisk.report import charts
from gridrisk.report.blocks import Block, Chart, Section, table
from gridrisk.tables.data import ResultData

ORDER = 10
_COST = "whole_life_cost"
# Both limits trade a complete chart against a legible one. Chosen by judgement.
_MAX_CURVES = 6  # the cheapest are drawn; more cannot be told apart
# The top of the first view, as a multiple of the least cost, so that dear designs do not flatten the others.
_MAX_COST_RATIO = 2


def build(result: ResultData) -> Section | None:
    """Return the section, if the result holds an appraisal of designs."""
    designs, figures = result.tables.get("designs"), result.diagnostics.get("appraisal")
    if designs is None or figures is None:
        return None
    money, unit = (f", {figures[name]}".removesuffix(", ") for name in ("currency", "unit"))
    headers = {
        "option": "Design",
        "chosen": "Chosen",
        "price": f"Price{money}",
        "failures": "Failures",
        "asset_cost": f"Own cost{money}",
        "risk": f"Lost load{unit}",
        _COST: f"Whole-life cost{money}",
        "net_present_value": f"Net present value{money}",
    }
    terms = (
        f"over {figures['horizon_years']} years. All but failures is discounted at "
        f"{figures['discount_percent_per_year']:g} %. Own cost is that of repairs, upkeep and lost transfer; lost "
        "load is the whole system's."
    )
    blocks: list[Block] = []
    for asset, own in designs.groupby("asset", sort=False):
        if _COST in own:
            curves = own.groupby("along", sort=False) if "along" in own else ()
            blocks += [_chart(points, own, str(along), money) for along, points in curves]
        ranked = own.sort_values(_COST if _COST in own else "risk", kind="stable")
        blocks.append(table(ranked, headers, f"{asset}, {terms}", shown=8))
    return Section("Designs", blocks)


def _chart(points: pd.DataFrame, every: pd.DataFrame, along: str, money: str) -> Chart:
    """Return the chart of whole-life cost against the varied fleet column `along`, for the designs in `points`.

    `every` has all the asset's designs, and first the asset as it is.
    """
    chart = charts.figure(along, f"Whole-life cost{money}", 380)
    least = points.groupby("curve", sort=False)[_COST].min()
    drawn = least.index[least.rank(method="first") <= _MAX_CURVES]
    colours = sample_colorscale("Viridis", [0.85 * n / max(len(drawn) - 1, 1) for n in range(len(drawn))])
    for name, colour in zip(drawn, colours, strict=True):
        own = points[points["curve"] == name].sort_values("at")
        chart.add_scatter(
            x=own["at"].tolist(),
            y=own[_COST].tolist(),
            error_y=charts.whiskers(own[_COST], own["net_present_value_std_error"]),
            name=charts.label(name),
            mode="lines+markers",
            line={"color": colour},
        )
    best, low = points[points["best"].astype(bool)], every[_COST].min()
    marker = {"symbol": "circle-open", "size": 16, "color": charts.RED, "line": {"width": 2}}
    chart.add_scatter(
        x=best["at"].tolist(), y=best[_COST].tolist(), name="Least", mode="markers", marker=marker
    )
    chart.add_hline(
        every[_COST].iloc[0], line={"color": charts.GREY, "dash": "dot"}, annotation_text="As it is"
    )
    chart.update_layout(xaxis={"tickvals": sorted(set(points["at"]))}, yaxis={"exponentformat": "none"})
    caption = "Whiskers are 95 % intervals of the difference from the asset as it is."
    if 0 < _MAX_COST_RATIO * low < points[_COST].max() and points[_COST].min() < _MAX_COST_RATIO * low:
        chart.update_layout(yaxis={"range": [0.95 * low, _MAX_COST_RATIO * low]})
        caption += " Dearer designs lie above the chart."
    if len(drawn) < len(least):
        caption += f" The cheapest {len(drawn)} of {len(least)} curves are drawn."
    return Chart(chart, caption)
