"""The sections of the report. Each module here is one, and is found automatically.

A module has `ORDER`, its place on the page, and `build(result)`, which returns a `Section`, or None if the
result has nothing for it. Any index, table or column may be absent, and any table empty.

    from gridrisk.report import charts
    from gridrisk.report.blocks import Chart, Section, table

    ORDER = 25

    def build(result: ResultData) -> Section | None:
        faults = result.tables.get("faults")
        if faults is None:
            return None
        figure = charts.bars(faults["name"], faults["cct_s"], title="s")
        return Section(
            "Faults",
            [
                "A string is a paragraph.",
                Chart(figure, "A caption."),
                table(faults, {"name": "Fault", "cct_s": "Critical clearing time, s"}),
            ],
            lead="A sentence for the top of the page, if this section holds the answer.",
        )

Blocks (report/blocks.py) are plain text, which the page escapes, and in which it spells out names such as
`air_breaker` (tables/plain_words.py, which lists the columns that hold users' own names). Inside a figure,
pass users' text through `charts.label`; `charts.bars` and `charts.add_band` do so themselves. Start other figures
from `charts.figure`.

Some orders in use: 10 to 13 decisions and periods, 15 trend, 20 indices, 30 network, 40 assets, 50 loads, 60 events,
70 violations, 80 convergence, 90 assumptions. Leads go before the standard sentences, in that order.
"""

from importlib import import_module
from pkgutil import iter_modules

from gridrisk.report.blocks import Section
from gridrisk.tables.data import ResultData


def build_sections(result: ResultData) -> dict[str, Section]:
    """Return the sections that apply to a result, by the name of their module, in the order of the page."""
    modules = {found.name: import_module(f"{__name__}.{found.name}") for found in iter_modules(__path__)}
    built = {
        name: modules[name].build(result) for name in sorted(modules, key=lambda name: modules[name].ORDER)
    }
    return {name: section for name, section in built.items() if section is not None}
