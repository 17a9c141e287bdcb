"""The risk matrix: probability of failure against consequence."""

from itertools import pairwise
from typing import Any

import numpy as np

from gridrisk.core.errors import some_of
from gridrisk.report import charts
from gridrisk.report.blocks import number, percent
from gridrisk.report.summary import EENS, real_assets, value_of
from gridrisk.tables.data import ResultData

_SAVED = "eens_saved_mwh_per_year"
# More bands tell assets apart better, in smaller cells. Chosen by judgement.
_PROBABILITY_EDGES = (0.001, 0.01, 0.1, 0.5)
_PROBABILITY_BANDS = ("under 0.1 %", "0.1 to 1 %", "1 to 10 %", "10 to 50 %", "over 50 %")


def risk_matrix(result: ResultData) -> Any | None:
    """Return a heat map of the assets by failure probability and consequence; None if the result lacks those.

    Consequence is the MWh a year saved if the asset never failed, divided by its failure rate.
    """
    assets, total = real_assets(result), value_of(result, EENS)
    if not {EENS, _SAVED, "failure_rate_per_year", "failure_probability"} <= set(assets):
        return None
    assets = assets[assets["failure_rate_per_year"] > 0]
    per_failure = (assets[_SAVED] / assets["failure_rate_per_year"]).to_numpy()
    if not (total > 0 and (per_failure > 0).any()):
        return None
    edges = 10.0 ** (np.floor(np.log10(np.nanmax(per_failure))) + np.arange(-3, 1))
    bands = [
        "none seen",
        f"under {number(edges[0])}",
        *(f"{number(low)} to {number(high)}" for low, high in pairwise(edges)),
        f"{number(edges[-1])} or more",
    ]
    columns = np.where(per_failure > 0, np.searchsorted(edges, per_failure, side="right") + 1, 0)
    rows = np.searchsorted(_PROBABILITY_EDGES, assets["failure_probability"], side="right")
    shares = np.zeros((len(_PROBABILITY_BANDS), len(bands)))
    texts, hovers = np.full(shares.shape, "", object), np.full(shares.shape, "", object)
    for cell, group in assets.groupby([rows, columns]):
        shares[cell] = group[EENS].sum() / total
        share = f"<br>{percent(shares[cell])}" if shares[cell] > 0 else ""
        texts[cell] = f"<b>{len(group):,} asset{'s' * (len(group) > 1)}</b>{share}"
        hovers[cell] = charts.label(some_of(group["id"], 5))
    chart = charts.figure("Energy not served per failure, MWh", "Probability of failure within a year", 350)
    chart.add_heatmap(
        z=np.sqrt(shares).tolist(),
        zmin=0,
        text=texts.tolist(),
        texttemplate="%{text}",
        textfont={"size": 11},
        hovertext=hovers.tolist(),
        hovertemplate="%{hovertext}<extra></extra>",
        colorscale=["#f3f6f9", *charts.RISK_SCALE[:-1]],
        showscale=False,
        xgap=3,
        ygap=3,
    )
    return chart.update_layout(
        xaxis=_band_axis(bands), yaxis=_band_axis(_PROBABILITY_BANDS), margin={"t": 10}
    )


def _band_axis(bands: Any) -> dict[str, Any]:
    """Return the settings of an axis with one labelled tick for each band."""
    return {
        "tickvals": list(range(len(bands))),
        "ticktext": bands,
        "showgrid": False,
        "ticks": "",
        "fixedrange": True,
    }
