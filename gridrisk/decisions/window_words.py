"""The answer of a study of outage windows in words, and its warnings."""

from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note
from gridrisk.decisions.window_estimates import Windows
from gridrisk.grid.time_base import TimeBase
from gridrisk.preparation.model import Prepared
from gridrisk.preparation.period_notes import left_out_of_periods
from gridrisk.report.sections.windows import ADDED, KNOWN
from gridrisk.simulation.sampling.planned_outage import PlannedOutage
from gridrisk.tables.trust import Trust
from gridrisk.tables.wording import with_error

METHOD = Note(
    Code.METHOD,
    "The work is isolated and switched around as a repair would be, and is never called off. All else is in service "
    "when it starts, and fails as its condition says. The figures for any state also let it start while other "
    "equipment is out, as often as that is.",
)


def study_warnings(prepared: Prepared) -> list[Note]:
    """Return the study's warnings, less the advice to simulate years, and those on what windows leave out."""
    inputs = prepared.inputs
    warnings = [
        note.with_remedy("Outage windows are always sampled.") if note.code == Code.NEEDS_SEQUENTIAL else note
        for note in prepared.warnings
    ]
    if inputs.profiles is not None and prepared.model.law is not None:
        text = (
            f"{some_of(inputs.profiles.outage_rates)}: from a known start, every window has their mean forced outage "
            "rate, and not that of its own hours. So starts are ranked by the risk in any state, which follows the "
            "hours. Check the chosen start as a period."
        )
        warnings.append(Note(Code.RISK_LEFT_OUT, text))
    return warnings + left_out_of_periods(inputs)


def summary_of(names: str, windows: Windows, table: pd.DataFrame, best: pd.DataFrame, are_alike: bool) -> str:
    """Return the answer in words."""
    ranked_by, least = windows.ranked_by, best.iloc[0]

    def added(row: Any, column: str = ranked_by) -> str:
        return f"{with_error(row[column], row[f'{column}_std_error'])} MWh"

    def in_any_state(*rows: Any) -> str:
        figures = " and ".join(added(row, ADDED) for row in rows)
        return f" Begun in any state, even with other equipment out, it adds {figures}." * (
            ranked_by == KNOWN
        )

    state = "with all else in service at the start" if ranked_by == KNOWN else "begun in any state"
    work = f"Taking {names} out for {windows.duration_h:g} hours, {state},"
    if are_alike:
        mean = table.mean(numeric_only=True)
        differ = np.ptp(table[ranked_by]) > 1e-9 * abs(mean[ranked_by])
        noise = ": the starts differ only by sampling error" * bool(differ)
        return f"{work} adds {added(mean)} not served, whenever it starts{noise}.{in_any_state(mean)}"
    worst, others = table.loc[table[ranked_by].idxmax()], int(table["is_as_safe"].sum()) - 1
    alike = f" {others} of the other {len(table) - 1} starts are alike, within sampling error." * (others > 0)
    return (
        f"{work} is safest from {least['start']} (month-day), when it adds {added(least)} not served.{alike} At worst, "
        f"from {worst['start']}, it adds {added(worst)}.{in_any_state(least, worst)}"
    )


def work_warnings(
    outage: PlannedOutage, table: pd.DataFrame, trusts: tuple[Trust, ...], time: TimeBase
) -> list[Note]:
    """Return the warnings on the work itself and on its two runs."""
    of_runs = [note for trust in trusts for note in trust.warnings]
    warnings = []
    if not time.is_hourly:
        warnings.append(
            Note(Code.PROFILE_MISSING, "The study has no load profile, so all windows are alike.")
        )
    if (alone_mw := outage.shed_alone_mw()).max() > 0:
        share = f"in {100 * time.share_of(np.flatnonzero(alone_mw > 0)):.3g} % of all hours"
        when = "at the peak" if outage.alone is None else share
        text = f"The work itself sheds up to {alone_mw.max():.3g} MW with nothing else failed, {when}."
        warnings.append(Note(Code.WORK_SHEDS_LOAD, text))
    if table[KNOWN].any() or table[ADDED].any():
        return [*warnings, *of_runs]
    text = f"The work added no loss in {sum(each.diagnostics['samples'] for each in trusts):,} samples. Rarer ones may."
    return [
        *warnings,
        Note(Code.NOTHING_SEEN, text),
        *(note for note in of_runs if note.code != Code.SAMPLE_CAP),
    ]
