"""report.html, and its short form for a notebook."""

import json
import re
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, pass_context
from jinja2.runtime import Context
from markupsafe import Markup
from plotly.io import to_json
from plotly.offline import get_plotlyjs

from gridrisk.core.indices import HEADLINES, INDICES
from gridrisk.core.notes import Code, code_of
from gridrisk.report.answer import about, answer, main_sentence
from gridrisk.report.blocks import Chart, Section, Table
from gridrisk.report.sections import assets, build_sections, indices
from gridrisk.report.summary import ordered_warnings
from gridrisk.tables.data import ResultData
from gridrisk.tables.names import namer
from gridrisk.tables.verdicts import sentences, verdicts
from gridrisk.tables.wording import in_range, range_of

_ALERTS = {
    Code.INTACT_NETWORK_SHEDS: "Check the network first",
    Code.STALE_REGISTER: "The register is out of date",
}
_WARNINGS_ON_TOP = 3


def report_page(result: ResultData, sections: dict[str, Section] | None = None) -> str:
    sections = sections or build_sections(result)
    blocks = [block for section in sections.values() for block in section.blocks]
    return _render(
        "page.html",
        result,
        sections,
        headlines=[_headline(result, name) for name in HEADLINES if name in result.indices.index][:4],
        plotly_js=Markup(get_plotlyjs()) if any(isinstance(block, Chart) for block in blocks) else "",
    )


def notebook_summary(result: ResultData) -> str:
    """Without scripts, so that it shows in any notebook."""
    tables = {"Indices": indices.indices_table(result), "Assets": assets.ranking(result, shown=5)}
    return _render("notebook.html", result, {}, tables=tables)


def _render(template: str, result: ResultData, sections: dict[str, Section], **more: Any) -> str:
    warnings, limits = ordered_warnings(result), verdicts(result)
    alerts = [(title, text) for code, title in _ALERTS.items() for text in warnings if code_of(text) == code]
    others = [text for text in warnings if text not in [alert for _, alert in alerts]]
    if result.partial:
        alerts.append(
            ("Partial result", "The run was interrupted, so the figures are less precise than was asked.")
        )
    elif not result.converged and (stopped := result.diagnostics.get("stopped")) and stopped not in others:
        others.insert(0, f"The result is less precise than the study's rel_error. {stopped}")
    alerts += [("Limit exceeded", text) for text in sentences(limits, "exceeded")]
    found, main = [section.lead for section in sections.values() if section.lead], main_sentence(result)
    leads = " ".join(
        [*found, f"As things stand, {main[0].lower()}{main[1:]}" if found and main else main]
    ).strip()
    return (
        _environment()
        .get_template(template)
        .render(
            result=result,
            named=namer(result),
            sections=sections,
            alerts=alerts,
            lead=re.split(r"(?<=\.) (?=[A-Z])", leads, maxsplit=1) if leads else [],
            answer=answer(result),
            cautions=sentences(limits, "doubtful") + others,
            most_cautions=_WARNINGS_ON_TOP,
            **more,
        )
    )


def _headline(result: ResultData, name: str) -> dict[str, str]:
    row = result.indices.loc[name]
    value, low, high = (about(result, name, end) for end in ("value", "ci95_low", "ci95_high"))
    if row["value"] == 0 and row["ci95_high"] > 0:
        value = f"< {high}"
    index = INDICES[name]
    interval = "" if low == high else f"95 %: {low} to {high}"
    if ends := range_of(result, name):
        interval = "Range: " + " to ".join(in_range(end, *ends) for end in ends)
    return {
        "meaning": f"{index.meaning} ({index.label})" if index.label.isupper() else index.meaning,
        "value": value,
        "unit": row["unit"],
        "interval": interval,
    }


def _script_data(text: str) -> Markup:
    """JSON that cannot end the script element that holds it."""
    return Markup(text.replace("<", "\\u003c"))


@pass_context
def _with_names(context: Context, value: Any) -> Any:
    """Return what the page prints, with elements under their names if it is plain text."""
    return context["named"](value) if isinstance(value, str) and not isinstance(value, Markup) else value


@pass_context
def _table_data(context: Context, table: Table) -> Markup:
    named = context["named"]
    columns = [{"texts": list(map(named, column.texts)), "keys": column.keys} for column in table.columns]
    return _script_data(
        json.dumps(
            {"columns": columns, "notes": list(map(named, table.notes))},
            separators=(",", ":"),
            allow_nan=False,
        )
    )


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("gridrisk.report"),
        autoescape=True,
        finalize=_with_names,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        kind=lambda block: type(block).__name__,
        table_data=_table_data,
        figure_data=lambda figure: _script_data(to_json(figure, validate=False, engine="json")),
    )
    return environment
