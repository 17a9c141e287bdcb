"""Probability papers: axes on which a Weibull or a lognormal law is a straight line."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from html import escape

import numpy as np
import plotly.graph_objects as go

from gridrisk.lifetime.data import LifeData
from gridrisk.lifetime.fitting import Family, Fit, fit_on_paper, paper_ordinate, paper_points
from gridrisk.tables.wording import in_digits

_PERCENTS = np.array([0.001, 0.01, 0.1, 0.5, 1, 2, 5, 10, 20, 30, 50, 70, 90, 99, 99.9])
# More plotted failures show finer detail, and make the page larger and slower. Chosen by judgement.
_MAX_POINTS = 2000
_STYLE = (
    "body{font:15px system-ui,sans-serif;color:#1f2933;max-width:1240px;margin:24px auto;padding:0 16px}"
    "@media(min-width:900px){main{display:grid;grid-template-columns:repeat(2,minmax(0,1fr));gap:24px}}"
    "h1{font-size:22px;overflow-wrap:anywhere}h2{font-size:17px;margin-bottom:4px}p{margin:4px 0}"
)


def probability_paper_page(data: LifeData, fits: Mapping[Family, Fit], unit: str, name: str) -> str:
    """Return an HTML page that opens offline, with the data on the probability paper of each fitted law."""
    sections = []
    for position, (family, fit) in enumerate(fits.items()):
        figures = "; ".join(
            f"{parameter} {_number(value)} ({_number(fit.ci95[parameter][0])} to {_number(fit.ci95[parameter][1])})"
            for parameter, value in asdict(fit.law).items()
        )
        chart = _paper(data, family, fit, unit).to_html(
            full_html=False, include_plotlyjs=position == 0, div_id=family, config={"displayModeBar": False}
        )
        sections.append(
            f"<section><h2>{family.capitalize()} paper</h2><p>{figures}</p>"
            f"<p>log-likelihood {fit.log_likelihood:.2f}</p>{chart}</section>"
        )
    title = f"Life data: {escape(name)}"
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f'<title>{title}</title><link rel="icon" href="data:,"><style>{_STYLE}</style><h1>{title}</h1>'
        f"<p>{data.failures:,} failures among {len(data):,} units, as observed. A law fits where the points lie "
        f"along its line. Brackets are 95 % intervals.</p><main>{''.join(sections)}</main></html>"
    )


def _number(value: float) -> str:
    """Return a number as text: whole from 1,000 up, else to three digits, and "no bound" if it is infinite."""
    return "no bound" if math.isinf(value) else f"{value:,.0f}" if value >= 1e3 else in_digits(f"{value:.3g}")


def _paper(data: LifeData, family: Family, fit: Fit, unit: str) -> go.Figure:
    """Return the chart of the observed lives and the fitted law, on that law's probability paper."""
    lives, cumulative_hazard = paper_points(data, fit.law)
    shown = np.unique(np.linspace(0, len(lives) - 1, _MAX_POINTS).round().astype(int))
    figure = go.Figure()
    figure.add_scatter(
        x=lives[shown],
        y=paper_ordinate(family, cumulative_hazard[shown]),
        customdata=-np.expm1(-cumulative_hazard[shown]),
        hovertemplate=f"%{{customdata:.1%}} failed by %{{x:,.4r}} {unit}<extra></extra>",
        mode="markers",
        marker={"color": "#1f2933", "size": 6},
        name="failures" if len(shown) == len(lives) else f"failures ({len(shown):,} shown)",
    )
    failures = data.life[data.failed]
    span = np.array([failures.min() / 1.1, failures.max() * 1.1])
    for law, label, line in (
        (fit.law, "maximum likelihood", {"color": "#0b6fb8"}),
        (fit_on_paper(data, fit.law), "line through the points", {"color": "#d9730d", "dash": "dash"}),
    ):
        if law:
            ordinates = paper_ordinate(family, law.cumulative_hazard(span))
            figure.add_scatter(x=span, y=ordinates, mode="lines", name=label, line=line, hoverinfo="skip")
    figure.update_xaxes(type="log", title=f"life, {unit}", minorloglabels="complete")
    figure.update_yaxes(
        title="failed, %",
        tickvals=paper_ordinate(family, -np.log1p(-_PERCENTS / 100)),
        ticktext=[f"{percent:g}" for percent in _PERCENTS],
        zeroline=False,
    )
    margin = {"l": 60, "r": 10, "t": 40, "b": 50}
    return figure.update_layout(
        template="plotly_white", height=520, margin=margin, legend={"orientation": "h", "y": 1.08}
    )
