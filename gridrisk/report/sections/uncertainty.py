"""The range that follows from uncertain rates and repair times, and those of them that widen it most."""

from typing import Any

import pandas as pd

from gridrisk.core.indices import index_named
from gridrisk.report import charts
from gridrisk.report.blocks import Block, Chart, Column, Section, Table, percent, table
from gridrisk.tables.data import ResultData
from gridrisk.tables.wording import in_range, range_of

ORDER = 18
# More bars show lesser drivers too, in a taller chart. Chosen by judgement.
_SHOWN = 8


def build(result: ResultData) -> Section | None:
    """Return the section, if EENS has a range from uncertain rates."""
    drivers = result.tables.get("uncertainty_drivers")
    if drivers is None or not range_of(result, "eens_mwh_per_year"):
        return None
    rows = result.tables["uncertainty"].dropna().to_dict("records")
    columns = [
        Column("Index", [index_named(row["index"]).label for row in rows]),
        Column("Unit", [str(result.indices.at[row["index"], "unit"]) for row in rows]),
        *(
            Column(
                header,
                [in_range(row[name], row["p05"], row["p95"]) for row in rows],
                [row[name] for row in rows],
            )
            for name, header in (
                ("p05", "Low (5 %)"),
                ("p50", "Median"),
                ("p95", "High (95 %)"),
                ("value", "At the rates as given"),
            )
        ),
    ]
    blocks: list[Block] = [
        Table(
            columns,
            "What follows from how well rates and repair times are known. Sampling error is apart from it.",
        )
    ]
    if len(drivers):
        headers = {
            "figure": "Figure",
            "source": "Its spread is",
            "error_factor": "Error factor",
            "share": "Share of the variance",
        }
        sources = {"assumed": "assumed", "fleet": "from the fleet", "records": "from the records"}
        shown = drivers.assign(
            share=drivers["share_of_variance"].map(percent), source=drivers["source"].replace(sources)
        )
        caption = (
            "Energy not served with one figure at its 5th and 95th percentile. "
            "Better data on the first would narrow the range most."
        )
        blocks += [Chart(_tornado(drivers.head(_SHOWN)), caption), table(shown, headers, shown=5)]
    return Section("How sure", blocks)


def _tornado(drivers: pd.DataFrame) -> Any:
    """Return a chart of bars that span EENS as each uncertain input goes from its 5th to its 95th percentile."""
    low, high = drivers["eens_if_low_mwh_per_year"], drivers["eens_if_high_mwh_per_year"]
    chart = charts.bars(drivers["figure"], high - low, title="EENS, MWh a year")
    return chart.update_traces(
        base=list(low), hovertemplate="%{hovertext}: %{base:,.3~r} to %{x:,.3~r}<extra></extra>"
    )
