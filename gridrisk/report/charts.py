"""The parts that all charts share: their look, safe labels, and the common kinds."""

import html
from collections.abc import Iterable
from typing import Any

import numpy as np
import plotly.graph_objects as go

from gridrisk.core.units import Z_95

INK, GREY, RULE = "#1f2933", "#9aa5b1", "#e4e7eb"
BLUE, ORANGE, RED, GREEN = "#1f6fb2", "#d9730d", "#b3261e", "#2f7d4f"
RISK_SCALE = ("#f7dc8c", "#f4a340", "#dd5a26", "#b3261e", "#650b1c")
# Characters in a bar's label. Longer ones show more of a name, and leave less room for the bars. Chosen by judgement.
_LONGEST_TICK = 42
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


def label(text: object) -> str:
    """Return text that is safe inside a chart, and shows as typed.

    Plotly reads tags, and a notebook reads $...$ as mathematics.
    """
    return html.escape(str(text), quote=False).replace("$", "&#36;").replace("%{", "%&#123;")


def shortened(text: str, most: int) -> str:
    """Return the text, cut with an ellipsis to at most `most` characters."""
    return text if len(text) <= most else text[: most - 1] + "…"


def figure(x_title: str = "", y_title: str = "", height: int = 340) -> Any:
    """Return an empty figure in the report's style."""
    axis = {
        "gridcolor": RULE,
        "zeroline": False,
        "automargin": True,
        "exponentformat": "power",
        "separatethousands": True,
    }
    return go.Figure(
        layout={
            "template": "none",
            "height": height,
            "font": {
                "family": "system-ui, 'Segoe UI', Helvetica, Arial, sans-serif",
                "size": 12,
                "color": INK,
            },
            "colorway": [BLUE, ORANGE, GREEN, RED, GREY],
            "margin": {"l": 60, "r": 20, "t": 30, "b": 45},
            "xaxis": axis | {"title": {"text": label(x_title), "standoff": 8}},
            "yaxis": axis | {"title": {"text": label(y_title), "standoff": 8}},
            "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
            "hoverlabel": {"bgcolor": "white", "align": "left", "font": {"color": INK}},
            "hovermode": "closest",
        }
    )


def bars(
    names: Iterable[object], values: Any, std_errors: Any = None, title: str = "", colour: Any = BLUE
) -> Any:
    """Return a figure of horizontal bars, the first on top, with 95 % intervals. Names may repeat."""
    texts = [str(name) for name in names]
    rows, lengths = list(range(len(texts))), np.asarray(values, float)
    chart = figure(title, height=80 + 24 * len(rows))
    chart.add_bar(
        x=lengths,
        y=rows,
        orientation="h",
        marker={"color": colour},
        hovertext=[label(text) for text in texts],
        hovertemplate="%{hovertext}: %{x:,.4~r}<extra></extra>",
        error_x=None if std_errors is None else whiskers(lengths, std_errors),
        showlegend=False,
    )
    ticks = [label(shortened(text, _LONGEST_TICK)) for text in texts]
    y_axis = {
        "tickvals": rows,
        "ticktext": ticks,
        "range": [len(rows) - 0.4, -0.6],
        "showgrid": False,
        "ticklabelstandoff": 6,
    }
    return chart.update_layout(yaxis=y_axis, margin={"t": 10}, bargap=0.3)


def whiskers(values: Any, std_errors: Any) -> dict[str, Any]:
    """Return plotly's settings for 95 % error bars. They stop at zero if no value is negative."""
    values, reach = np.asarray(values, float), Z_95 * np.asarray(std_errors, float)
    below = reach if (values < 0).any() else np.minimum(reach, values)
    return {
        "array": reach,
        "arrayminus": below,
        "color": INK,
        "thickness": 1,
        "width": 3,
        "visible": bool((reach > 0.003 * np.abs(values).max(initial=0)).any()),
    }


def add_band(chart: Any, x: Any, value: Any, low: Any, high: Any, name: str = "", colour: str = BLUE) -> Any:
    """Add a line with its interval shaded, and return the chart. `colour` is #rrggbb."""
    x, shade = list(x), "rgba({}, {}, {}, 0.16)".format(*bytes.fromhex(colour[1:]))
    chart.add_scatter(
        x=x + x[::-1],
        y=list(high) + list(low)[::-1],
        mode="lines",
        fill="toself",
        fillcolor=shade,
        line={"width": 0},
        hoverinfo="skip",
        showlegend=False,
    )
    return chart.add_scatter(
        x=x,
        y=list(value),
        mode="lines+markers" if len(x) <= 40 else "lines",
        line={"color": colour},
        name=label(name),
        showlegend=bool(name),
        hovertemplate="%{x}: %{y:,.4~r}<extra></extra>",
    )
