"""A comparison, an outlook or a replacement plan."""

from dataclasses import replace
from typing import Any

import pandas as pd

from gridrisk.core.indices import ASSET_COST, index_named
from gridrisk.core.units import Z_95
from gridrisk.report import charts
from gridrisk.report.blocks import Block, Chart, Column, Section, Table, column, estimate, percent, table
from gridrisk.report.summary import EENS, currency
from gridrisk.tables.data import ResultData
from gridrisk.tables.wording import name_in_words, rounded_like, with_error

ORDER = 10
_REMOVED = [
    f"risk_removed{how}" for how in ("", "_additive", "_by_oldest_first", "_by_worst_condition_first")
]
_COLOURS = charts.BLUE, charts.ORANGE, charts.GREEN


def build(result: ResultData) -> Section | None:
    """Return the section for a plan, an outlook or a comparison, if the result holds one."""
    for name, title, blocks in (
        ("plan", "Replacement plan", _plan),
        ("outlook", "Outlook", _outlook),
        ("comparison", "Comparison", _comparison),
    ):
        if name in result.tables and name in result.diagnostics:
            return Section(title, blocks(result), result.diagnostics[name]["summary"])
    return None


def _with_unit(title: str, unit: str) -> str:
    """Return a title with its unit after it, if it has one."""
    return f"{title}, {unit}" if unit else title


def _band(chart: Any, x: pd.Series, frame: pd.DataFrame, name: str, label: str, colour: str) -> None:
    """Add a column to the chart as a line with its 95 % interval, which stops at zero."""
    value, reach = frame[name], Z_95 * frame[f"{name}_std_error"]
    charts.add_band(chart, x, value, (value - reach).clip(lower=0), value + reach, label, colour)


def _from_zero(chart: Any, **x_axis: Any) -> Any:
    """Return the chart with its y axis starting at zero, and these settings on its x axis."""
    return chart.update_layout(xaxis=x_axis, yaxis={"rangemode": "tozero", "exponentformat": "none"})


def _by_year(chart: Any, years: int) -> Any:
    """Return the chart with whole years on its x axis, and its y axis starting at zero."""
    return _from_zero(chart, tickformat="d", dtick=1 + years // 12, separatethousands=False)


def _calendar_years(frame: pd.DataFrame) -> pd.Series:
    return frame["date"].str[:4].astype(int)


def _plan(result: ResultData) -> list[Block]:
    """Return the text, tables and charts of a replacement plan."""
    figures, tables, money = result.diagnostics["plan"], result.tables, currency(result)
    unit, works, curve, years = figures["unit"], tables["plan"], tables["budget_curve"], tables["plan_years"]
    blocks: list[Block] = []
    if len(works):
        together, apart, oldest, worst = (
            f"{estimate(figures[name], figures[f'{name}_std_error'])} {unit}".strip() for name in _REMOVED
        )
        blocks.append(
            f"The plan removes {together}. With the same money and kinds of work, taking the oldest first would "
            f"remove {oldest}, and those in the worst condition first, {worst}."
        )
        headers = {
            "id": "Asset",
            "action": "Work",
            "from": "Year",
            "cost": _with_unit("Cost", money),
            **({"cost_is_assumed": "Cost assumed"} if works["cost_is_assumed"].any() else {}),
            "risk_removed_in_plan": _with_unit("Risk removed", unit),
            **(
                {"removed_per_cost": "Removed / cost"}
                if figures["measure"] == "cost" and "net_benefit" not in works
                else {}
            ),
            "net_benefit": _with_unit("Net benefit", money),
            "pays": "Chance that it pays",
            **({"best": "Best year"} if figures.get("has_budget", True) else {}),
        }
        caption = (
            f"Risk is summed over {figures['horizon_years']} years, discounted at "
            f"{figures['discount_percent_per_year']:g} % a year. Each row has what the plan would lose without that "
            f"work. Each done alone, the works add up to {apart}; simulated together, they remove {together}."
        )
        works = works.assign(**{"from": _calendar_years(works)})
        if "net_benefit" in works:
            caption += (
                " Net benefit adds repairs and upkeep saved and the life left at the end, less the price."
            )
            works = works.assign(
                pays=works["chance_of_paying"].clip(upper=0.999).map(percent),
                best=works["from"] - works["year"] + works["best_year"],
            )
        blocks.append(
            replace(table(works, headers, caption, shown=12), notes=works["reason"].fillna("").tolist())
        )
    if curve["budget"].any() and figures.get("has_budget", True):
        chart = charts.figure(
            _with_unit("Budget, all years together", money), _with_unit("Discounted risk left", unit), 320
        )
        for (strategy, points), colour in zip(curve.groupby("strategy", sort=False), _COLOURS, strict=True):
            _band(chart, points["budget"], points, "risk", str(strategy).capitalize(), colour)
        chart.add_vline(sum(figures["budgets"]), line={"color": charts.GREY, "dash": "dot", "width": 1.5})
        caption = (
            "Risk against budget, with 95 % intervals; the dotted line is this plan's budget. The simple rules "
            "ignore the network, so more money can buy them less."
        )
        blocks.append(Chart(_from_zero(chart, exponentformat="none"), caption))
    if len(years) > 1 and len(works):
        chart = charts.figure("", _with_unit("Risk in the year", unit), 280)
        _band(chart, _calendar_years(years), years, "risk_without", "If nothing is done", charts.RED)
        _band(chart, _calendar_years(years), years, "risk_with", "With the plan", charts.BLUE)
        blocks.append(Chart(_by_year(chart, len(years)), "Risk year by year, not discounted."))
    if len(left_out := tables["plan_left_out"]):
        headers = {"id": "Left out of the plan", "kind": "Kind", "why": "Why"}
        found = table(left_out, headers, "Every asset that has no work, the nearest misses first.", shown=5)
        blocks.append(
            replace(found, notes=left_out["detail"].fillna("").tolist()) if "detail" in left_out else found
        )
    return blocks + _inspections(result)


def _inspections(result: ResultData) -> list[Block]:
    """Return the blocks on which missing condition readings are worth taking before the plan is settled."""
    readings, figures = result.tables.get("plan_inspections"), result.diagnostics["plan"]
    if readings is None or readings.empty:
        return []
    if (useful := readings[readings["value"] > 0]).empty:
        return ["No missing reading was found to change the plan."]
    headers = {
        "id": "Inspect next",
        "words": "Reading",
        "value": _with_unit("Worth", figures["currency" if figures["objective"] == "value" else "unit"]),
        "changes": "Chance that it changes the plan",
    }
    useful = useful.assign(
        words=useful["reading"].map(name_in_words), changes=useful["chance_of_change"].map(percent)
    )
    caption = (
        "The expected gain from knowing one missing reading before deciding, discounted over the horizon. Take it if "
        "that costs less. Values do not add up."
    )
    return [table(useful, headers, caption, shown=5)]


def _outlook(result: ResultData) -> list[Block]:
    """Return the chart and the table of the risk in the coming years."""
    outlook = result.tables["outlook"]
    chart = charts.figure("", "EENS, MWh a year", 280)
    ends = (outlook[EENS + end] for end in ("", "_ci95_low", "_ci95_high"))
    charts.add_band(chart, _calendar_years(outlook), *ends)
    headers = {
        "date": "Date",
        "peak_demand_mw": "Peak, MW",
        EENS: "EENS, MWh/yr",
        f"{EENS}_rise": "Its rise",
        "lole_h_per_year": "LOLE, h/yr",
        "lolf_per_year": "LOLF, /yr",
        "instability_per_year": "Instability, /yr",
        "cost_per_year": f"Cost, {currency(result)}/yr",
        ASSET_COST: f"Asset cost, {currency(result)}/yr",
    }
    return [
        Chart(
            _by_year(chart, len(outlook)), "Energy not served if nothing is replaced, with its 95 % interval."
        ),
        table(outlook, headers, shown=11),
    ]


def _comparison(result: ResultData) -> list[Block]:
    """Return the table of the indices on both sides of a comparison, and their differences."""
    rows, about = result.tables["comparison"], result.diagnostics["comparison"]
    intervals = [
        " to ".join(rounded_like(end, value, error) for end in ends) if pd.notna(value) else ""
        for value, error, *ends in rows.filter(like="difference").itertuples(index=False)
    ]
    columns = [
        Column("Index", [index_named(name).label for name in rows["name"]]),
        column(rows, "unit", "Unit"),
        *(
            replace(
                column(rows, name, header),
                texts=[with_error(*cell) for cell in rows[[name, f"{name}_std_error"]].to_numpy()],
            )
            for name, header in (("a", "A"), ("b", "B"), ("difference", "B − A"))
        ),
        Column("Its 95 % interval", intervals, column(rows, "difference", "").keys),
    ]
    caption = (
        f"A is {about['a']}, which the rest of this page describes, from a run of its own. B is: {about['b']}. Both "
        f"met the same {about['samples']:,} samples, so their difference is known better than either."
    )
    return [Table(columns, caption, shown=len(rows))]
