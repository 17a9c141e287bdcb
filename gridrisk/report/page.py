"""report.html, and its short form for a notebook."""

import json
import re
from collections.abc import Callable
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, pass_context
from jinja2.runtime import Context
from markupsafe import Markup
from plotly.io import to_json
from plotly.offline import get_plotlyjs

from gridrisk.core.indices import HEADLINES, INDICES
from gridrisk.core.notes import Code, Note, Severity, known_code
from gridrisk.report.answer import about, answer, main_sentence
from gridrisk.report.blocks import Chart, Section, Table
from gridrisk.report.sections import assets, build_sections, indices
from gridrisk.report.summary import ordered_warnings
from gridrisk.tables.data import ResultData
from gridrisk.tables.names import namer
from gridrisk.tables.plain_words import plain_words
from gridrisk.tables.verdicts import sentences, verdicts
from gridrisk.tables.wording import in_range, range_of

# More warnings on the first screen are seen sooner, and push the answer down. Chosen by judgement.
_WARNINGS_ON_TOP = 3  # unless more are grave
_FIGURE_TEXTS = ("text", "ticktext", "hovertext", "name", "x", "y", "labels", "customdata")


def report_page(result: ResultData, sections: dict[str, Section] | None = None) -> str:
    """Return the report as one HTML page. Its sections are built here unless they are given."""
    sections = sections or build_sections(result)
    blocks = [block for section in sections.values() for block in (*section.blocks, section.lead_chart)]
    return _render(
        "page.html",
        result,
        sections,
        headlines=[_headline(result, name) for name in HEADLINES if name in result.indices.index][:4],
        plotly_js=Markup(get_plotlyjs()) if any(isinstance(block, Chart) for block in blocks) else "",
    )


def notebook_summary(result: ResultData) -> str:
    """Return the indices and the top assets as HTML. It has no scripts, so that it shows in any notebook."""
    tables = {"Indices": indices.indices_table(result), "Assets": assets.ranking(result, shown=5)}
    return _render("notebook.html", result, {}, tables=tables)


def _render(template: str, result: ResultData, sections: dict[str, Section], **more: Any) -> str:
    """Return a filled template, with the answer on top and the warnings placed by their severity."""
    warnings, limits = ordered_warnings(result), verdicts(result)
    alerts = [
        (known_code(text).heading, text)
        for text in warnings
        if known_code(text).severity == Severity.DECISIVE
    ]
    others = [text for text in warnings if known_code(text).severity != Severity.DECISIVE]
    if result.partial:
        alerts.append(
            ("Partial result", "The run was interrupted, so the figures are less precise than was asked.")
        )
    elif not result.converged and (stopped := result.diagnostics.get("stopped")) and stopped not in others:
        others.append(
            Note(Code.SAMPLE_CAP, f"The result is less precise than the study's rel_error. {stopped}")
        )
    alerts += [("Limit exceeded", text) for text in sentences(limits, "exceeded")]
    found, main = [section.lead for section in sections.values() if section.lead], main_sentence(result)
    leads = " ".join(found) or main
    on_top = _on_first_screen(others)
    return (
        _environment()
        .get_template(template)
        .render(
            result=result,
            named=plain_words(result, namer(result)),
            worded=plain_words(result),
            sections=sections,
            alerts=alerts,
            lead=re.split(r"(?<=\.) (?=[A-Z])", leads, maxsplit=1) if leads else [],
            standing=f"As things stand, {main[0].lower()}{main[1:]}" if found and main else "",
            answer=answer(result),
            cautions=sentences(limits, "doubtful") + on_top,
            further_cautions=[text for text in others if text not in on_top],
            **more,
        )
    )


def _on_first_screen(warnings: list[str]) -> list[str]:
    """Return the warnings for the top of the page: the first of each grave code, then moderate ones if few."""
    first_of_code = {known_code(text): text for text in reversed(warnings)}
    ranked = sorted(
        (text for text in dict.fromkeys(warnings) if text in first_of_code.values()),
        key=lambda text: known_code(text).severity,
    )
    return [
        text
        for place, text in enumerate(ranked)
        if known_code(text).severity <= (Severity.MODERATE if place < _WARNINGS_ON_TOP else Severity.GRAVE)
    ]


def _headline(result: ResultData, name: str) -> dict[str, str]:
    """Return the texts of an index at the top of the report: its meaning, value, unit and interval."""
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
    """Return JSON in a form that cannot end the script element that holds it."""
    return Markup(text.replace("<", "\\u003c"))


@pass_context
def _with_names(context: Context, value: Any) -> Any:
    """Return a value that a template prints; if it is text, in plain words and with elements under their names."""
    return context["named"](value) if isinstance(value, str) and not isinstance(value, Markup) else value


@pass_context
def _table_data(context: Context, table: Table) -> Markup:
    """Return a table's texts, sorting keys and notes as JSON for the page's script."""
    named = context["named"]
    columns = [{"texts": list(map(named, column.texts)), "keys": column.keys} for column in table.columns]
    return _script_data(
        json.dumps(
            {"columns": columns, "notes": list(map(named, table.notes))},
            separators=(",", ":"),
            allow_nan=False,
        )
    )


@pass_context
def _figure_data(context: Context, figure: Any) -> Markup:
    """Return a plotly figure as JSON for the page's script, with its texts in plain words."""
    data = json.loads(to_json(figure, validate=False, engine="json"))
    return _script_data(json.dumps(_worded(data, context["worded"]), separators=(",", ":")))


def _worded(data: Any, worded: Callable[[str], str], is_text: bool = False) -> Any:
    """Return a figure's data with the texts that it shows in plain words."""
    if isinstance(data, dict):
        return {key: _worded(value, worded, key in _FIGURE_TEXTS) for key, value in data.items()}
    if isinstance(data, list):
        return [_worded(item, worded, is_text) for item in data]
    return worded(data) if is_text and isinstance(data, str) else data


@cache
def _environment() -> Environment:
    """Return the Jinja environment of the report's templates, which escapes all text."""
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
        figure_data=_figure_data,
    )
    return environment
