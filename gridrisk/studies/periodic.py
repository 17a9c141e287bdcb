"""The periodic fleet report: a run, set beside the runs before it."""

import json
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from gridrisk.core.errors import InputError, Problem
from gridrisk.core.indices import INDICES
from gridrisk.core.interrupts import interrupts_held
from gridrisk.core.notes import Code, Note
from gridrisk.files.folder_swap import together_with
from gridrisk.files.history import History, Run, open_history, storable
from gridrisk.files.quiet import warning_filters_kept
from gridrisk.files.result_folder import check_folder
from gridrisk.fleet.columns import file_fields
from gridrisk.fleet.stored import equipment_cells
from gridrisk.inputs.gather import Inputs, gather
from gridrisk.inputs.stored_inputs import stored_parts
from gridrisk.results.result import Result
from gridrisk.results.storage import at_stake
from gridrisk.simulation.engine.execution import Execution
from gridrisk.studies.assessment import Interrupted
from gridrisk.studies.dated_readings import with_dated_readings
from gridrisk.studies.risk_change import Split, place_cells, split_change, watched_figures
from gridrisk.studies.unsaved_report import UnsavedReport, digest_of
from gridrisk.tables.causes import cause_sentences
from gridrisk.tables.changes import (
    READINGS_DATE,
    as_numbered_now,
    asset_changes,
    change_sentences,
    stale_register_warnings,
)
from gridrisk.tables.data import NO_ASSETS

# The least time for splitting the change in risk by cause. Chosen by judgement.
_MIN_TIME_TO_SPLIT = 0.25  # of max_minutes: more overruns it further, and less blurs the causes


@warning_filters_kept()
def periodic_report(
    source: Any,
    history: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    jobs: int = 1,
    progress: Callable[[int, int, float], None] | None = None,
    **settings: Any,
) -> Result:
    """Run a study, enter it in a history under its date, and save it with what has changed.

    A run that fails or is interrupted changes neither the history nor the folder. What it has simulated is kept
    beside the history, and the same call goes on from there.

    Args:
        source: What `assess` takes.
        history: A SQLite file, which is made if it is absent.
        out: The result folder.
        jobs: As for `assess`, like all that follow.
        progress: Is told how the run goes.
        **settings: Override the study's.

    Returns:
        The result, with the tables "history", "changes" and "risk_change", and sentences on them in
        `diagnostics["trend"]`.

    Raises:
        InputError: If an input is bad, or the history is another study's or of a newer version.
        OSError: If the history or the folder cannot be written, or the history stays locked.
        Interrupted: On Ctrl-C.
    """
    path, inputs = Path(history), gather(source, **settings)
    as_of = str(inputs.study.as_of)
    check_folder(out)
    with open_history(path, keep=False) as past:  # no long run is spent on a history that cannot take it
        _check_same_study(past, inputs, path)
        inputs, dated = with_dated_readings(inputs, past)
        parts, unstored = stored_parts(inputs)
        _rehearse(past, as_of, parts)
        before, earlier_parts = earlier_run(past, as_of)
    execution, max_minutes = Execution(jobs=jobs, progress=progress), inputs.study.simulation.max_minutes
    clock = execution.started(max_minutes)
    with UnsavedReport(path, Path(out), as_of, parts) as unsaved:
        result = unsaved.simulate(inputs, execution)
        now = _as_run(result, inputs, dated)
        while True:
            if (against := _fingerprint(before, earlier_parts)) not in unsaved.splits:
                minutes = max_minutes and max(clock.left_s / 60, _MIN_TIME_TO_SPLIT * max_minutes)
                try:
                    split = split_change(before, earlier_parts, now, parts, execution.started(minutes))
                except KeyboardInterrupt:
                    raise Interrupted(result) from None
                unsaved.splits = {against: split}
            with at_stake(result), open_history(path) as past:
                _check_same_study(past, inputs, path)
                before, earlier_parts = earlier_run(past, as_of)
                if _fingerprint(before, earlier_parts) != against:
                    continue  # another run has come in meanwhile
                warnings = unstored + _date_warnings(as_of, past.dates(), settings.get("as_of") is not None)
                past.put(now)
                past.put_inputs(as_of, parts)
                report = with_trend(result, past, unsaved.splits[against], warnings)
                with interrupts_held(), together_with(past.commit):
                    report.save(out)
                    unsaved.forget()
            return report


def _fingerprint(run: Run | None, parts: Mapping[str, bytes]) -> str:
    """Return a hash of an earlier run and its stored inputs, to notice if it is replaced; empty for no run."""
    return (
        "" if run is None else digest_of({"indices": f"{run.as_of} {run.indices.to_csv()}".encode(), **parts})
    )


def earlier_run(past: History, as_of: str) -> tuple[Run | None, dict[str, bytes]]:
    """Return the run that a report of this date is compared with, and its stored inputs."""
    before = past.before(as_of)
    return before, past.inputs(before.as_of) if before else {}


def with_trend(result: Result, past: History, split: Split, warnings: list[Note]) -> Result:
    """Return the result with the history up to its date, what has changed, and these further warnings."""
    as_of = result.settings["as_of"]
    before, now = as_numbered_now(past.before(as_of), split.aged), past.run(as_of)
    changes, causes = asset_changes(before, now, split.aged), cause_sentences(split.table)
    return replace(
        result,
        tables=result.tables
        | {"history": past.trend(as_of), "changes": changes, "risk_change": split.table}
        | ({"area_history": past.area_trend(as_of)} if len(now.areas) else {}),
        diagnostics=result.diagnostics
        | {"trend": change_sentences(before, now, changes, causes), "causes": causes},
        warnings=(*result.warnings, *stale_register_warnings(before, now), *split.warnings, *warnings),
    )


def _rehearse(past: History, as_of: str, parts: Mapping[str, bytes]) -> None:
    """Write a dummy run to the history and read it, to fail early if it is unusable. The caller must not commit."""
    indices = pd.DataFrame(columns=["value", "std_error", "ci95_low", "ci95_high"])
    past.put(Run(as_of, "", {}, {}, {}, indices, pd.DataFrame()))
    past.put_inputs(as_of, {"study": parts["study"]})
    past.trend(as_of)


def _as_run(result: Result, inputs: Inputs, dated: dict[str, str]) -> Run:
    """Return the result as the history holds it, with each asset's row, so that the next run can name what changed."""
    data = {}
    for asset in inputs.assets:
        cells = equipment_cells(asset.equipment)
        if asset.id in dated:
            cells[READINGS_DATE] = cells.pop("inspected")
        files = {name: Path(cells[name]).name for name in file_fields(type(asset.equipment)) if name in cells}
        data[asset.id] = json.dumps({"kind": asset.equipment.kind} | place_cells(asset) | cells | files)
    assets = result.assets[~result.assets["id"].isin(NO_ASSETS)]
    hours = watched_figures(inputs)["outage_h_per_year"]
    return Run(
        str(inputs.study.as_of),
        result.name,
        result.settings,
        result.hashes,
        result.versions,
        result.indices,
        assets.assign(data=assets["id"].map(data), outage_h_per_year=assets["id"].map(hours)),
        _by_area(result),
    )


def _by_area(result: Result) -> pd.DataFrame:
    """Return a row for each area and index, with its value and standard error."""
    areas = result.tables.get("areas", pd.DataFrame()).to_dict("records")
    rows = [
        (row["area"], key, row[key], row[f"{key}_std_error"])
        for row in areas
        for key in INDICES
        if key in row
    ]
    return pd.DataFrame(rows, columns=["area", "name", "value", "std_error"])


def _check_same_study(past: History, inputs: Inputs, path: Path) -> None:
    """Refuse a history that is another study's.

    A study may be renamed, or its network change, but not both at once; and it never displaces another.
    """
    dates, as_of = past.dates(), str(inputs.study.as_of)
    if not dates:
        return
    other = past.run(max((day for day in dates if day <= as_of), default=dates[0]))
    if other.name != storable(inputs.name) and (
        other.as_of == as_of or other.hashes["network"] != inputs.hashes["network"]
    ):
        found = f"the run of {other.as_of} is of the study {other.name!r}, and this is {inputs.name!r}"
        remedy = (
            "Give each study its own history; if they are the same, set `name` in the study file as it was"
        )
        raise InputError(Problem(found, remedy, str(path)))


def _date_warnings(as_of: str, dates: list[str], overridden: bool) -> list[Note]:
    """Return warnings if a fixed date keeps the history from growing, or the history goes beyond this date."""
    warnings = []
    if as_of in dates and not overridden and as_of != str(date.today()):
        warnings.append(
            Note(
                Code.HISTORY_DATE,
                f"The study fixes as_of at {as_of}, so this run replaced that date's entry and the history does "
                "not grow. Remove as_of from the study, or pass --as-of.",
            )
        )
    if dates and dates[-1] > as_of:
        warnings.append(
            Note(
                Code.HISTORY_DATE,
                f"The history goes on to {dates[-1]}. This report leaves out the runs after {as_of}.",
            )
        )
    return warnings
