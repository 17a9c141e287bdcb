"""Dating undated condition readings from the history of reports, since some models age an asset from that day."""

import json
import math
import tempfile
from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

from gridrisk.core.errors import InputError, some_of
from gridrisk.core.notes import Code, Note
from gridrisk.equipment.base import Condition
from gridrisk.files.history import History
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.stored import equipment_cells
from gridrisk.inputs.gather import Inputs
from gridrisk.inputs.matching import has_made_id, later_ids, matched_elements
from gridrisk.inputs.stored_inputs import kept_keys, restored_inputs, stored_parts
from gridrisk.preparation.model import conditions_at
from gridrisk.tables.changes import READINGS_DATE


def with_dated_readings(inputs: Inputs, past: History) -> tuple[Inputs, dict[str, str]]:
    """Return the inputs with undated readings dated from the history, and those dates by id.

    The date is that of the earliest run since which the readings have not changed.
    """
    undated = {
        asset.id: (asset, condition)
        for asset, condition in zip(inputs.assets, inputs.conditions, strict=True)
        if getattr(asset.equipment, "inspected", True) is None
        and _readings(equipment_cells(asset.equipment), asset)
    }
    dates: dict[str, str] = {}
    days = [day for day in past.dates() if day < str(inputs.study.as_of)] if undated else []
    made = [name for name, (asset, _) in undated.items() if has_made_id(asset)]
    was_called = _earlier_ids(made, inputs, past.inputs(days[-1])) if made and days else {}
    for day in reversed(days):
        earlier = past.run(day).assets.set_index("id").to_dict("index")
        for name, (asset, condition) in list(undated.items()):
            if (was := earlier.get(was_called.get(name, name))) and _is_same(asset, condition, was, day):
                dates[name] = json.loads(was["data"] or "{}").get(READINGS_DATE, day)
            if dates.get(name) != day:
                del undated[name]
        if not undated:
            break
    if not dates:
        return inputs, dates
    assets = tuple(
        replace(a, equipment=a.equipment.model_copy(update={"inspected": date.fromisoformat(dates[a.id])}))
        if a.id in dates
        else a
        for a in inputs.assets
    )
    text = (
        f"{some_of(dates, 3)}: the readings have not changed since {min(dates.values())} or later, so they are "
        "dated from the history and aged from then. If they were taken again, give the date in the column `inspected`."
    )
    inputs = replace(
        inputs, assets=assets, assumptions=(*inputs.assumptions, Note(Code.READINGS_DATED, text))
    )
    return replace(inputs, conditions=tuple(conditions_at(inputs, 0.0))), dates


def _earlier_ids(ids: list[str], inputs: Inputs, parts: dict[str, bytes]) -> dict[str, str]:
    """Return the id that each of these assets had in the stored inputs, or ""; empty if those cannot be read."""
    # If the earlier inputs cannot be read, the split of the change says so.
    with (
        tempfile.TemporaryDirectory() as scratch,
        suppress(InputError),
    ):
        old = restored_inputs(parts, Path(scratch))
        numbers = matched_elements(old, inputs, kept_keys(parts, stored_parts(inputs)[0]))
        earlier = {now: was for was, now in later_ids(old.assets, inputs.assets, numbers).items()}
        return {name: earlier.get(name, "") for name in ids}
    return {}


def _readings(cells: dict[str, Any], asset: Asset) -> dict[str, Any]:
    """Return those cells of an asset's row that are readings or measurements of its condition."""
    return {
        name: cells[name]
        for name in (*asset.equipment.readings, *getattr(asset.equipment, "measurements", ()))
        if name in cells
    }


def _is_same(asset: Asset, condition: Condition, earlier: dict[Any, Any], day: str) -> bool:
    """Return whether an earlier run had the same readings for this asset.

    A history of version 1 has only the wear that the readings gave.
    """
    if earlier["kind"] != asset.equipment.kind or str(asset.equipment.commissioned or "") > day:
        return False
    if earlier["data"] is None:
        return condition.wear is not None and math.isclose(earlier["wear"], condition.wear, rel_tol=1e-9)
    return _readings(json.loads(earlier["data"]), asset) == _readings(equipment_cells(asset.equipment), asset)
