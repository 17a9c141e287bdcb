"""A period with a known start: its hours, its assets, and the repair of its damage."""

from typing import Any

import pandas as pd

from gridrisk.core.units import Z_95
from gridrisk.report import charts
from gridrisk.report.blocks import Block, Bullets, Chart, Section, percent, table
from gridrisk.tables.data import ResultData

ORDER = 10
# The planned outages and damage that are listed: completeness against brevity. Chosen by judgement.
_MAX_LISTED = 12


def build(result: ResultData) -> Section | None:
    """Return the section, if the result is a period's."""
    if "hours" not in result.tables or "period" not in result.diagnostics:
        return None
    about, hours, repairs = result.diagnostics["period"], result.tables["hours"], result.tables.get("repairs")
    caption = "The expected load without supply, with its 95 % interval."
    if "unserved_p95_mw" in hours:
        caption = (
            "The restoration curve: the expected load without supply. Nine in ten outcomes lie in the band."
        )
    restored_h = result.indices["value"].get("restoration_h")
    blocks: list[Block] = [Bullets(_given(about), "What is given")]
    if repairs is not None:
        headers = {
            "id": "Order of repair",
            "turn": "Turn",
            "damage_probability": "Chance of damage",
            "repair_h": "Repair, h",
            "back_h": "Back after, h",
        }
        blocks.append(
            table(repairs, headers, "Turns and times are means over the cases in which it is damaged.", 20)
        )
    headers = {
        "id": "Asset",
        "ens_mwh": "Share of the energy, MWh",
        "ens_saved_mwh": "Saved if it held, MWh",
        "failure_rate_per_year": "Failures a year",
        "stuck_probability": "Chance of sticking",
    }
    if len(risky := result.assets[result.assets["ens_mwh"] > 0]):
        note = "Shares add up to the total. Savings do not, since preventing either of two failures saves their loss."
        blocks.append(table(risky, headers, note))
    return Section("The period", blocks, about["summary"], Chart(hours_chart(hours, restored_h), caption))


def _given(about: dict[str, Any]) -> list[str]:
    """Return sentences on what the period was given: its planned outages, damage and crews."""

    def spans(ends_h: list[float]) -> str:
        return " and ".join(
            f"from hour {a:g} to {b:g}" for a, b in zip(ends_h[::2], ends_h[1::2], strict=True)
        )

    lines = [f"{name} is out {spans(ends_h)}." for name, ends_h in about["out"].items()]
    lines += [
        f"{name} is damaged, with a chance of {percent(chance)}." for name, chance in about["damage"].items()
    ]
    if len(lines) > _MAX_LISTED:
        lines[_MAX_LISTED:] = [f"There are {len(lines) - _MAX_LISTED:,} more such."]
    if crews := about["crews"]:
        lines.append("One crew repairs the damage." if crews == 1 else f"{crews} crews repair the damage.")
    return [*lines, f"{'All else' if lines else 'Everything'} is in service at the start."]


def hours_chart(hours: pd.DataFrame, restored_h: float | None) -> Any:
    """Return the chart of expected MW not served by hour, with a line at `restored_h` if that is given.

    The band runs from the 5th to the 95th percentile if there is damage, and is otherwise the 95 % interval.
    """
    chart, value = charts.figure("Hours from the start", "Load without supply, MW", 320), hours["unserved_mw"]
    reach = Z_95 * hours["unserved_mw_std_error"]
    low, high = (
        hours.get("unserved_p05_mw", (value - reach).clip(lower=0)),
        hours.get("unserved_p95_mw", value + reach),
    )
    charts.add_band(chart, hours["hour"] + 0.5, value, low, high)
    if restored_h is not None:
        line = {"color": charts.GREEN, "dash": "dot"}
        chart.add_vline(restored_h, line=line, annotation_text="95 % back, on average")
    return chart.update_layout(yaxis={"rangemode": "tozero"}, margin={"t": 10})
