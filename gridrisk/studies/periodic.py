"""The periodic fleet report: a run, set beside the runs before it."""

import json
import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from gridrisk.core.errors import InputError, Problem
from gridrisk.core.indices import INDICES
from gridrisk.core.interrupts import interrupts_held
from gridrisk.core.notes import Code, Note
from gridrisk.files.history import History, Run, open_history
from gridrisk.files.result_folder import check_folder
from gridrisk.fleet.columns import file_fields
from gridrisk.fleet.stored import equipment_cells
from gridrisk.inputs.gather import Inputs, gather
from gridrisk.preparation.model import Prepared
from gridrisk.results.result import Result
from gridrisk.simulation.engine.execution import Execution
from gridrisk.studies.assessment import assess_prepared, checked
from gridrisk.studies.dated_readings import with_dated_readings
from gridrisk.tables.changes import READINGS_DATE, asset_changes, change_sentences, stale_register_warnings
from gridrisk.tables.data import NO_ASSETS


def periodic_report(
    source: Any,
    history: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    jobs: int = 1,
    progress: Callable[[int, int, float], None] | None = None,
    **settings: Any,
) -> Result:
    """Runs a study, enters it in a history under its date, and saves it with what has changed.

    A run that fails or is interrupted changes neither the history nor the folder.

    Args:
        source: What `assess` takes.
        history: A SQLite file, which is made if it is absent.
        out: The result folder.
        jobs: As for `assess`, like all that follow.
        progress: Is told how the run goes.
        **settings: Override the study's.

    Returns:
        The result, with the tables "history" and "changes", and sentences on them in `diagnostics["trend"]`.

    Raises:
        InputError: If an input is bad, or the history is another study's or of a newer version.
        Interrupted: On Ctrl-C.
    """
    path, inputs = Path(history), gather(source, **settings)
    as_of = str(inputs.study.as_of)
    check_folder(out)
    prepared = checked(inputs)
    with open_history(path) as past:  # now, so that a long run is not spent on a history that refuses it
        _check_same_study(past, inputs, path)
        inputs, dated = with_dated_readings(inputs, past)
    prepared = checked(inputs) if dated else prepared
    result = assess_prepared(prepared, Execution(jobs=jobs, progress=progress))
    assets = result.assets[~result.assets["id"].isin(NO_ASSETS)].assign(**_recorded(prepared, result, dated))
    with ExitStack() as until_committed, open_history(path) as past:
        _check_same_study(past, inputs, path)
        dates = past.dates()
        past.put(
            Run(
                as_of,
                result.name,
                result.settings,
                result.hashes,
                result.versions,
                result.indices,
                assets,
                _by_area(result),
            )
        )
        earlier = [day for day in dates if day < as_of]
        before, now = past.run(earlier[-1]) if earlier else None, past.run(as_of)
        changes = asset_changes(before, now)
        result = replace(
            result,
            tables=result.tables
            | {"history": past.trend(as_of), "changes": changes}
            | ({"area_history": past.area_trend(as_of)} if len(now.areas) else {}),
            diagnostics=result.diagnostics | {"trend": change_sentences(before, now, changes)},
            warnings=(
                *result.warnings,
                *stale_register_warnings(before, now, changes),
                *_date_warnings(as_of, dates, settings.get("as_of") is not None),
            ),
        )
        until_committed.enter_context(interrupts_held())  # the folder and the history change together
        result.save(out)
    return result


def _recorded(prepared: Prepared, result: Result, dated: dict[str, str]) -> dict[str, pd.Series]:
    """All that an asset's risk turns on, so that the next run can name what has changed."""
    data, hours = {}, {}
    for asset, condition in zip(prepared.fleet.assets, prepared.fleet.conditions, strict=True):
        place = f"{asset.element}:{asset.index} {asset.side or ''}".strip()
        cells = equipment_cells(asset.equipment)
        if asset.id in dated:
            cells[READINGS_DATE] = cells.pop("inspected")
        files = {name: Path(cells[name]).name for name in file_fields(type(asset.equipment)) if name in cells}
        data[asset.id] = json.dumps({"kind": asset.equipment.kind, "place": place} | cells | files)
        hours[asset.id] = condition.outage_h_per_year + (asset.equipment.maintenance_h_per_year or 0)
    return {"data": result.assets["id"].map(data), "outage_h_per_year": result.assets["id"].map(hours)}


def _by_area(result: Result) -> pd.DataFrame:
    areas = result.tables.get("areas", pd.DataFrame()).to_dict("records")
    rows = [
        (row["area"], key, row[key], row[f"{key}_std_error"])
        for row in areas
        for key in INDICES
        if key in row
    ]
    return pd.DataFrame(rows, columns=["area", "name", "value", "std_error"])


def _check_same_study(past: History, inputs: Inputs, path: Path) -> None:
    """A study may be renamed, or its network change, but not both at once; and it never displaces another."""
    dates, as_of = past.dates(), str(inputs.study.as_of)
    if not dates:
        return
    other = past.run(max((day for day in dates if day <= as_of), default=dates[0]))
    if other.name != inputs.name and (
        other.as_of == as_of or other.hashes["network"] != inputs.hashes["network"]
    ):
        found = f"the run of {other.as_of} is of the study {other.name!r}, and this is {inputs.name!r}"
        remedy = (
            "Give each study its own history; if they are the same, set `name` in the study file as it was"
        )
        raise InputError(Problem(found, remedy, str(path)))


def _date_warnings(as_of: str, dates: list[str], overridden: bool) -> list[Note]:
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
