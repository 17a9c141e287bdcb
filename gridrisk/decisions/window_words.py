"""The answer of a study of outage windows in words, and its warnings."""

from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note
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
    if inputs.profiles is not None and inputs.profiles.outage_rates:
        text = (
            f"{some_of(inputs.profiles.outage_rates)}: from a known start, every window has their mean forced outage "
            "rate, and not that of its own hours. Check the chosen start as a period."
        )
        warnings.append(Note(Code.RISK_LEFT_OUT, text))
    return warnings + left_out_of_periods(inputs)


def summary_of(
    names: str, duration_h: float, table: pd.DataFrame, best: pd.DataFrame, are_alike: bool
) -> str:
    """Return the answer in words."""

    def added(row: Any, column: str = KNOWN) -> str:
        return f"{with_error(row[column], row[f'{column}_std_error'])} MWh"

    work, least = (
        f"Taking {names} out for {duration_h:g} hours, with all else in service at the start,",
        best.iloc[0],
    )
    anyhow = "Begun in any state, even with other equipment out, it adds"
    if are_alike:
        mean = table.mean(numeric_only=True)
        noise = ": the starts differ only by sampling error" * bool(
            np.ptp(table[KNOWN]) > 1e-9 * abs(mean[KNOWN])
        )
        return (
            f"{work} adds {added(mean)} not served, whenever it starts{noise}. {anyhow} {added(mean, ADDED)}."
        )
    worst, others = table.loc[table[KNOWN].idxmax()], int(table["is_as_safe"].sum()) - 1
    alike = f" {others} of the other {len(table) - 1} starts are alike, within sampling error." * (others > 0)
    return (
        f"{work} is safest from {least['start']} (month-day), when it adds {added(least)} not served.{alike} At worst, "
        f"from {worst['start']}, it adds {added(worst)}. {anyhow} {added(least, ADDED)} and {added(worst, ADDED)}."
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
