"""The network, coloured by the risk that its equipment carries."""

from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.arrays import Floats
from gridrisk.core.errors import some_of
from gridrisk.report import charts
from gridrisk.report.blocks import number, percent
from gridrisk.report.layout import positions
from gridrisk.report.summary import EENS, real_assets, shared_index
from gridrisk.tables.data import ResultData

_PLACE = ["element", "index"]
# Up to this, buses are labelled. More labels tell more, and cover the network. Chosen by judgement.
_MAX_NAMED_BUSES = 40
_LETTERS = "ABCDEF"
# The lower bounds of the colours' classes, as shares of the risk: 1 and 3 times each power of ten.
_STEPS = np.array([factor * 10.0**power for power in range(-7, 0) for factor in (1, 3)])


def network_diagram(result: ResultData) -> tuple[Any, bool] | None:
    """Return the figure, and whether it uses the net's own coordinates; None if the result has no network tables."""
    buses, branches = result.tables.get("buses"), result.tables.get("branches")
    if buses is None or branches is None or buses.empty:
        return None
    buses = buses.set_index("bus")
    start, end = (buses.index.get_indexer(branches[side]) for side in ("from_bus", "to_bus"))
    points, own = positions(buses[["x", "y"]].to_numpy(float), start, end)
    buses = buses.assign(x=points[:, 0], y=points[:, 1], title=_titles(buses))
    paths = _paths(points, start, end)
    small = len(buses) <= 300
    chart = charts.figure(height=340 if len(buses) < 6 else 560 if small else 720)
    for live, style in ((True, "solid"), (False, "dot")):
        if (chosen := branches["in_service"].to_numpy() == live).any():
            line = {"color": "#b6bfc9", "width": 1.3 if small else 0.6, "dash": style}
            _add_lines(chart, paths[chosen], line, name="open or out of service", showlegend=not live)
    _add_lost_load(chart, buses, result.loads, small)
    named = len(buses) <= _MAX_NAMED_BUSES
    chart.add_scatter(
        x=buses["x"],
        y=buses["y"],
        mode="markers+text" if named else "markers",
        text=[
            f"  {charts.label(name[:16] or index)}"
            for name, index in zip(buses["name"], buses["index"], strict=True)
        ]
        if named
        else None,
        textposition="bottom right",
        textfont={"size": 10, "color": "#5c6773"},
        marker={"size": 5 if small else 1.5, "color": "#5c6773" if small else charts.GREY},
        hovertext=buses["title"].tolist(),
        hoverinfo="text",
        showlegend=False,
    )
    _add_risk(chart, result, buses, branches, paths, small)
    hidden = {"visible": False}
    legend = {
        "orientation": "v",
        "x": 1,
        "y": 1,
        "yanchor": "top",
        "font": {"size": 11},
        "itemsizing": "constant",
        "tracegroupgap": 0,
    }
    margin = {"l": 10, "r": 235, "t": 25, "b": 10}
    chart.update_layout(
        xaxis=hidden, yaxis=hidden | {"scaleanchor": "x"}, legend=legend, margin=margin, showlegend=True
    )
    return chart, own


def _titles(table: pd.DataFrame) -> list[str]:
    """Return a label for each element, with its table, index and name."""
    rows = zip(table["element"], table["index"], table["name"], strict=True)
    return [charts.label(f"{element}:{index} {name}".strip()) for element, index, name in rows]


def _paths(points: Floats, start: Any, end: Any) -> Floats:
    """Return x and y of each branch's start, middle and end, in the shape (branches, 3, 2). Parallel ones bow apart."""
    low, high = np.minimum(start, end), np.maximum(start, end)
    pairs = pd.Series(low).groupby([low, high])
    shift = (pairs.cumcount() - (pairs.transform("size") - 1) / 2).to_numpy()
    along = points[high] - points[low]
    middle = points[low] + along / 2 + 0.1 * shift[:, None] * along[:, ::-1] * [1, -1]
    return np.stack([points[start], middle, points[end]], axis=1)


def _add_lines(chart: Any, paths: Floats, line: dict[str, Any], **options: Any) -> None:
    """Draw these paths as one trace, with a gap between each and the next."""
    joined = np.concatenate([paths, np.full((len(paths), 1, 2), np.nan)], axis=1).reshape(-1, 2)
    chart.add_scatter(x=joined[:, 0], y=joined[:, 1], mode="lines", line=line, hoverinfo="skip", **options)


def _add_lost_load(chart: Any, buses: pd.DataFrame, loads: pd.DataFrame, small: bool) -> None:
    """Draw a circle at each bus that loses load, with an area in proportion to EENS, and add that to its `title`."""
    if EENS not in loads or "bus" not in loads or not (loads[EENS] > 0).any():
        return
    lost = buses.join(loads[loads[EENS] > 0].groupby("bus")[EENS].sum(), how="inner")
    chart.add_scatter(
        x=lost["x"],
        y=lost["y"],
        mode="markers",
        marker={
            "size": np.sqrt(lost[EENS] / lost[EENS].max()) * (42 if len(lost) <= 60 else 26),
            "color": "rgba(31, 111, 178, 0.18)",
            "line": {"color": "rgba(31, 111, 178, 0.6)", "width": 0.8 if small else 0.4},
        },
        hovertext=[
            f"{title}<br>about {number(mwh)} MWh a year not served"
            for title, mwh in zip(lost["title"], lost[EENS], strict=True)
        ],
        hoverinfo="text",
        name=f"energy not served<br>(largest {number(lost[EENS].max())} MWh/yr)",
    )
    buses.loc[lost.index, "title"] = chart.data[-1].hovertext


def _places(
    result: ResultData, index: str, buses: pd.DataFrame, branches: pd.DataFrame, paths: Floats
) -> pd.DataFrame:
    """Return a row for each branch and each bus whose assets carry risk, with `x`, `y`, their `ids` and `share`.

    `share` is a fraction of the system's `index`. `branch` is a position in `branches`, or -1 at a bus.
    """
    assets = real_assets(result)
    assets = assets.loc[assets[index] > 0, ["id", *_PLACE, index]].dropna().astype({"index": np.int64})
    assets = assets.assign(share=assets[index] / result.indices.at[index, "value"])
    assets = assets.sort_values("share", ascending=False)
    at_buses = pd.concat([buses.reset_index(), result.tables.get("connections")])[[*_PLACE, "bus"]]
    at_buses = at_buses.join(buses[["x", "y"]], on="bus").assign(branch=-1)
    on_branches = branches[_PLACE].assign(
        branch=range(len(branches)), bus=-1, x=paths[:, 1, 0], y=paths[:, 1, 1]
    )
    placed = assets.merge(pd.concat([at_buses, on_branches]), on=_PLACE)
    return placed.groupby(["branch", "bus"], as_index=False).agg(
        share=("share", "sum"), x=("x", "first"), y=("y", "first"), ids=("id", list)
    )


def _add_risk(
    chart: Any, result: ResultData, buses: pd.DataFrame, branches: pd.DataFrame, paths: Floats, small: bool
) -> None:
    """Colour the branches and buses by the share of the risk that their assets carry."""
    index = shared_index(result)
    if index is None or not set(_PLACE) <= set(result.assets):
        return
    places = _places(result, index, buses, branches, paths)
    floors = _STEPS[places["share"].max() >= _STEPS][-len(charts.RISK_SCALE) :]
    grades = np.searchsorted(floors, places["share"].to_numpy(float), side="right") - 1
    used = np.unique(grades[grades >= 0])[::-1]
    shades = np.linspace(len(charts.RISK_SCALE) - 1, 0 if len(used) > 3 else 1, len(used)).round().astype(int)
    for grade, shade in zip(used[::-1], shades[::-1], strict=True):
        floor, colour = floors[grade], charts.RISK_SCALE[shade]
        group = places[grades == grade]
        on_branch = group["branch"].to_numpy() >= 0
        line = {"color": colour, "width": (2.2 if small else 1.4) + 0.7 * shade}
        _add_lines(chart, paths[group["branch"][on_branch]], line, showlegend=False, legendgroup=colour)
        size = (8 if small else 5) + 1.5 * shade
        chart.add_scatter(
            x=group["x"],
            y=group["y"],
            mode="markers",
            marker={
                "color": colour,
                "size": np.where(on_branch, size * 0.7, size),
                "symbol": np.where(on_branch, "circle", "square").tolist(),
                "opacity": 1,
                "line": {"color": "white", "width": 0.6},
            },
            hovertext=[
                f"{charts.label(some_of(ids, 4))}<br>{percent(share)} of the risk"
                for ids, share in zip(group["ids"], group["share"], strict=True)
            ],
            hoverinfo="text",
            name=f"from {100 * floor:g} % of the risk",
            legendgroup=colour,
            legendrank=100 - int(grade),
        )
    _add_key(chart, places.nlargest(len(_LETTERS), "share"))


def _add_key(chart: Any, worst: pd.DataFrame) -> None:
    """Mark the worst places with letters and list them, since names would cover the network."""
    notes, lines = [], ["<b>Largest shares</b>"]
    for letter, place in zip(_LETTERS, worst.itertuples(), strict=False):
        others = f" +{len(place.ids) - 1}" * (len(place.ids) > 1)
        name = charts.label(charts.shortened(place.ids[0], 20) + others)
        lines.append(f"<b>{letter}</b>  {name}: {percent(place.share)}")
        pointer = {
            "ax": -15,
            "ay": -15,
            "standoff": 4,
            "arrowwidth": 0.8,
            "arrowhead": 0,
            "arrowcolor": charts.INK,
        }
        badge = {"font": {"size": 10, "color": "white"}, "bgcolor": charts.INK, "width": 11, "borderpad": 0.5}
        notes.append({"x": place.x, "y": place.y, "text": letter} | pointer | badge)
    if notes:
        corner = {"x": 1, "y": 1, "xref": "paper", "yref": "paper", "xanchor": "left", "yanchor": "top"}
        style = {"xshift": 12, "yshift": -185, "align": "left", "showarrow": False, "font": {"size": 11}}
        chart.update_layout(annotations=[*notes, {"text": "<br>".join(lines)} | corner | style])
