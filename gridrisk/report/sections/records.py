"""The findings from the outage log: its failures against those expected, the joint trips, and the updated rates."""

from typing import Any

import pandas as pd

from gridrisk.report import charts
from gridrisk.report.blocks import Block, Chart, Section, number, table
from gridrisk.tables.data import ResultData

ORDER = 41
# More rows can be searched on the page, and make it larger. Chosen by judgement.
_MAX_ROWS = 200
_AGREES = ("as expected", "too few to tell", "not in the log")
_TESTED = {
    "failures": "Failures",
    "expected_failures": "Expected",
    "outage_h": "Hours out",
    "expected_outage_h": "Expected",
    "verdict": "Verdict",
}
_BY_WEAR = {
    "kind": "Kind",
    "wear": "Wear",
    "assets": "Assets",
    "failures": "Failures",
    "expected_failures": "Expected",
    "p_value": "p",
    "plausible": "Plausible",
}
_RANGE = {"rate_p05_per_year": "Low (5 %)", "rate_p95_per_year": "High (95 %)"}
_JOINT = {
    "members": "Fail together",
    "source": "From",
    "trips": "Trips",
    "rate_per_year": "Rate, /yr",
    **_RANGE,
    "repair_h": "Repair, h",
}
_BY_CAUSE = {
    "cause": "Cause",
    "taken_as": "Taken as",
    "counted": "Counted",
    "rows": "Rows",
    "outage_h": "Hours",
}
_BY_ASSET = {
    "id": "Asset",
    "failures": "Failures",
    "rate_before_per_year": "Rate before, /yr",
    "rate_after_per_year": "After",
    **_RANGE,
    "joint_rate_per_year": "Joint, besides",
    "repair_before_h": "Repair before, h",
    "repair_after_h": "After",
}


def build(result: ResultData) -> Section | None:
    """Return the section, if the study had a log. Results of earlier releases have only two of its tables."""
    check, updates = result.tables.get("model_check"), result.tables.get("rate_updates")
    if check is None or updates is None:
        return None
    back_test, joint, causes = (
        result.tables.get(name) for name in ("back_test", "joint_trips", "log_causes")
    )
    blocks = [] if back_test is None else _back_test(back_test, joint)
    if back_test is None or (check["wear"] != "all").any():
        caption = "The failures in the log, against those that the rates before the update would give."
        blocks.append(table(check, _BY_WEAR, caption))
    if joint is not None:
        caption = "The common modes that the log has made or updated."
        blocks.append(table(joint.head(_MAX_ROWS), _JOINT, caption, 5))
    else:
        updates = updates.drop(columns="joint_rate_per_year", errors="ignore")
    if causes is not None and len(causes):
        caption = "How the log's rows were counted. The setting causes under [records] overrules each."
        blocks.append(table(causes.head(_MAX_ROWS), _BY_CAUSE, caption, 5))
    blocks.append(
        table(updates.nlargest(_MAX_ROWS, "failures"), _BY_ASSET, "rate_updates.csv has every asset.", 5)
    )
    return Section("Outage records", blocks)


def _back_test(back_test: pd.DataFrame, joint: pd.DataFrame | None) -> list[Block]:
    """Return the blocks that set the failures in the log against those that the model expected."""
    is_period, is_total = back_test["year"] == "all", back_test["kind"] == "all"
    by_kind, by_year = back_test[is_period & ~is_total], back_test[~is_period & is_total]
    if not is_total.any():
        return ["Back-test: the log has no failure of any asset, so it cannot test the model."]
    caption = "Back-test by kind of plant. What is expected follows from the rates before the update."
    added_joint_trips = 0.0 if joint is None else joint["trips"][joint["source"] == "log"].sum()
    blocks: list[Block] = [
        _verdict(back_test[is_period & is_total].iloc[0], by_kind, by_year, added_joint_trips),
        table(by_kind, {"kind": "Plant", "assets": "Assets", **_TESTED}, caption),
    ]
    if len(by_year) > 1:
        caption = "Back-test by year, of all plant in the log. back_test.csv has each kind in each year."
        blocks += [
            Chart(_by_year(by_year, "failures", "Failures"), "Failures in each year, seen and expected."),
            Chart(
                _by_year(by_year, "outage_h", "Hours out"),
                "Hours out, in the year in which each outage began.",
            ),
            table(by_year, {"year": "Year", **_TESTED}, caption, 5),
        ]
    return blocks


def _verdict(total: Any, by_kind: pd.DataFrame, by_year: pd.DataFrame, added_joint_trips: float) -> str:
    """Return sentences that compare the log's failures and hours out with those expected. `total` has their sums."""
    text = (
        f"The log has {total['failures']:,} failures and {number(total['outage_h'])} hours out, where the rates before "
        f"the update expected {number(total['expected_failures'])} and {number(total['expected_outage_h'])}."
    )
    wrong = [f"{row.verdict} for {row.kind}" for row in by_kind.itertuples() if row.verdict not in _AGREES]
    if wrong or total["verdict"] not in _AGREES:
        opening = "the log contradicts the model"
        text += f" It shows {'; '.join(wrong) or total['verdict']}, beyond chance. The results use the updated rates."
    elif total["verdict"] == "as expected":
        opening = "the log bears the model out"
    else:
        opening = "the log is too short to test the model"
    if len(by_year) > 1 and len(odd := by_year["year"][~by_year["verdict"].isin(_AGREES)]):
        text += f" Years that differ beyond chance: {', '.join(odd)}."
    if added_joint_trips:
        opening += ", but for joint trips" * (not wrong and total["verdict"] == "as expected")
        text += f" Joint trips that the model lacked, and now has: {added_joint_trips:,.0f}."
    return f"Back-test: {opening}. {text}"


def _by_year(by_year: pd.DataFrame, column: str, title: str) -> Any:
    """Return the chart of failures or hours out by year, as the log shows them and as the model expects them."""
    chart, years = charts.figure("", title, height=220), list(by_year["year"])
    hover = "%{x}: %{y:,.4~r}<extra></extra>"
    chart.add_bar(
        x=years, y=list(by_year[column]), name="Seen", marker={"color": charts.BLUE}, hovertemplate=hover
    )
    chart.add_scatter(
        x=years,
        y=list(by_year[f"expected_{column}"]),
        name="Expected",
        mode="lines+markers",
        line={"color": charts.ORANGE},
        hovertemplate=hover,
    )
    return chart.update_layout(xaxis={"type": "category"})
