"""Transient stability: what causes loss of synchronism, the clearing margins, the outlook, and swing curves."""

from typing import Any

import pandas as pd
from plotly.colors import qualitative

from gridrisk.report import charts
from gridrisk.report.blocks import Block, Bullets, Chart, Section, number, once_in_years, percent, table
from gridrisk.report.summary import value_of
from gridrisk.tables.data import ResultData

ORDER = 25
_EVENTS = "instability_per_year"
_SPLIT = {
    _EVENTS: "Events a year",
    "stuck_per_year": "When stuck",
    "internal_fault_per_year": "By its own fault",
    "instability_saved_per_year": "Saved if it never failed",
}
_LIMITS = (
    "Machines are classical: a constant voltage behind the transient reactance, and constant mechanical power. "
    "There are no exciters, stabilisers or governors, so swings after the first are only indicative.",
    "Loads, converters and inverter-based plant are constant impedances.",
    "An unbalanced fault is an equivalent shunt, and all three poles open. Nothing recloses.",
    "Only rotor angles are judged, each island on its own: not voltage, frequency, or the machines that trip.",
)


def build(result: ResultData) -> Section | None:
    """Return the section, if the result has the risk of instability."""
    if _EVENTS not in result.indices.index:
        return None
    settings, tables = result.settings["stability"], result.tables
    blocks: list[Block] = [Bullets(_LIMITS, "Limits of the model")]
    if (kinds := tables.get("instability_by_kind")) is not None:
        caption = "Each event counts once: for the breaker that stuck, or else for the one that faulted."
        blocks.append(table(kinds, {"kind": "What failed", "breakers": "Breakers", **_SPLIT}, caption))
        headers = {"id": "Breaker", "stuck_probability": "Fails to open", **_SPLIT}
        blocks.append(table(tables["instability_by_breaker"], headers, "The same by breaker.", shown=5))
    if len(faults := tables["faults"]):
        blocks.append(_faults(faults, settings))
    if len(outlook := tables["instability_outlook"]) > 1 and outlook[_EVENTS].any():
        chart = charts.figure("", "Losses of synchronism a year", 260)
        low, high = (outlook[f"{_EVENTS}_ci95_{end}"] for end in ("low", "high"))
        charts.add_band(chart, outlook["year"], outlook[_EVENTS], low, high)
        chart.update_layout(
            xaxis={"tickformat": "d", "dtick": 1 + len(outlook) // 12},
            yaxis={"rangemode": "tozero", "exponentformat": "none"},
        )
        blocks.append(Chart(chart, "The outlook if nothing is replaced, with its 95 % interval."))
    if len(cases := tables["instability_cases"]):
        headers = {
            "case": "Case",
            "rate_per_year": "Happens, /yr",
            "probability_unstable": "Probability of instability",
            _EVENTS: "Events a year",
        }
        blocks.append(table(cases, headers, "The cases that add most to the risk.", shown=5))
    curves = tables["swing_curves"]
    names = list(dict.fromkeys(curves["machine"]))
    if names:
        blocks.append("Each curve is a rotor angle's change, against the centre of inertia of its island.")
    for case, points in curves.groupby("case", sort=False):
        caption = f"Swing curves of the {case}: {points['fault'].iloc[0]}. Shaded: fault on."
        blocks.append(Chart(_swing_chart(points, names), caption))
    return Section("Transient stability", blocks, _lead(result, settings["horizon_years"]))


def _lead(result: ResultData, horizon_years: float) -> str:
    """Return the sentences on how often synchronism is lost, and on the breakers' part in that."""
    events = value_of(result, _EVENTS)
    if events == 0:
        bound = number(result.indices.at[_EVENTS, "ci95_high"])
        return f"No loss of synchronism was seen: there are fewer than {bound} a year, with 95 % confidence."
    often = f"{events:.2g} times a year" if events > 0.5 else once_in_years(events)
    span = "a year" if horizon_years == 1 else f"{horizon_years:g} years"
    lead = (
        f"Synchronism is lost about {often}; the probability within {span} is "
        f"{percent(value_of(result, 'instability_probability'))}."
    )
    if (kinds := result.tables.get("instability_by_kind")) is not None:
        stuck, faulted = (
            kinds[name].sum() / events for name in ("stuck_per_year", "internal_fault_per_year")
        )
        lead += f" A breaker sticks in {percent(stuck)} of these events, and is itself the fault in {percent(faulted)}."
    return lead


def _faults(faults: pd.DataFrame, settings: dict[str, Any]) -> Block:
    """Return the table of critical clearing times and margins, in ms."""
    places = faults[["element", "index", "side"]].fillna("").itertuples(index=False)
    times = ["cct_s", "margin_s", "backup_cct_s", "backup_margin_s"]
    shown = faults.assign(
        place=[f"{element}:{index} {side}".strip() for element, index, side in places],
        **{name: (1000 * faults[name].astype(float)).round() for name in times},
    )
    headers = {
        "place": "Fault at",
        "bus": "Bus",
        "cct_s": "Critical time, ms",
        "margin_s": "Margin, ms",
        "backup_cct_s": "With a breaker stuck, ms",
        "backup_margin_s": "Its margin, ms",
        "note": "Note",
    }
    caption = (
        "Three-phase faults at the highest load level. Margins are over the mean clearing times, "
        f"{1000 * settings['clearing_s']:g} and {1000 * settings['backup_clearing_s']:g} ms. ∞ is stable up to "
        f"{settings['longest_clearing_s']:g} s."
    )
    return table(shown, headers, caption)


def _swing_chart(points: pd.DataFrame, names: list[str]) -> Any:
    """Return the chart of each machine's rotor angle against time, with the fault's duration shaded."""
    chart = charts.figure("Time, s", "Rotor angle moved, °", 340)
    for machine, curve in points.groupby("machine", sort=False):
        chart.add_scatter(
            x=curve["time_s"].round(3).tolist(),
            y=curve["angle_degrees"].round(1).tolist(),
            mode="lines",
            name=charts.label(machine),
            line={"color": qualitative.D3[names.index(machine) % len(qualitative.D3)], "width": 1.6},
        )
    chart.add_vrect(0, points["cleared_s"].iloc[0], fillcolor=charts.GREY, opacity=0.25, line_width=0)
    return chart.update_layout(showlegend=True)
