"""The course of the estimate, and why the run stopped."""

from typing import Any

from gridrisk.core.indices import Risk
from gridrisk.report import charts
from gridrisk.report.blocks import Block, Chart, Section
from gridrisk.tables.data import ResultData

ORDER = 80
# A lower number also charts runs that end within their first batches, and have no course to show. Chosen by judgement.
_MIN_POINTS = 5


def build(result: ResultData) -> Section:
    """Return the section on why the run stopped, and with what precision."""
    notes = result.diagnostics
    sentences = [notes.get("stopped") or f"The run drew {result.samples:,} samples."]
    if not result.converged:
        sentences.append("The precision that the study asks for was not reached.")
    if notes.get("enumerated_outages"):
        sentences.append(
            f"{notes['enumerated_outages']:,} single outages were summed exactly, and only the rest sampled."
        )
    if notes.get("effective_sample_size"):
        sentences.append(f"The effective sample size is {notes['effective_sample_size']:,.0f}.")
    blocks: list[Block] = [" ".join(sentences)]
    if len(result.tables.get("convergence", ())) >= _MIN_POINTS:
        blocks.append(
            Chart(convergence_chart(result), "The estimate and its 95 % interval as the run went on.")
        )
    return Section("Convergence", blocks)


def convergence_chart(result: ResultData) -> Any | None:
    """Return the chart of the estimate and its 95 % interval against the samples; None if it was not recorded."""
    course = result.tables.get("convergence")
    if course is None or course.empty:
        return None
    sequential = "years" in result.tables
    chart = charts.figure(
        "Simulated years" if sequential else "Samples",
        "EENS, MWh a year" if Risk.LOST_LOAD in result.risks else "Estimate",
        260,
    )
    charts.add_band(chart, course["samples"], course["value"], course["ci95_low"], course["ci95_high"])
    if len(course) == 1:  # one point has no band
        reach = {
            "array": course["ci95_high"] - course["value"],
            "arrayminus": course["value"] - course["ci95_low"],
        }
        chart.data[-1].error_y = reach
        chart.update_xaxes(tickvals=course["samples"])
    return chart.update_layout(xaxis={"tickformat": ","}, yaxis={"exponentformat": "none"}, margin={"t": 10})
