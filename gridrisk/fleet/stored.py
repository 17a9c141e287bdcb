"""Assets stored on a net, as a plain DataFrame with the fleet table's columns.

An element that carries assets gets a number in its own table's column `gridrisk_key`, and each asset notes
the numbers of its elements. Indices can change and names need not be unique, but this number stays with
the element, so an asset can never slip onto another one unnoticed.
"""

import math
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from gridrisk.core.errors import InputError, Problem, some_of
from gridrisk.core.notes import Code, Note
from gridrisk.equipment.base import KINDS, Equipment
from gridrisk.files.table_header import text_of
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.columns import MEASUREMENTS, file_fields
from gridrisk.fleet.places import members_of
from gridrisk.fleet.register import Register, read_register
from gridrisk.settings.reading import ReadingSettings

TABLE = "gridrisk_assets"
LABEL = f"net.{TABLE}"
FORMAT = 2  # 1 has breakers whose rate is the paper's, without saying so
_FORMAT_COLUMN = "gridrisk_format"
_KEY = "gridrisk_key"


def stored_frame(net: Any) -> pd.DataFrame:
    frame = net.get(TABLE)
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        return pd.DataFrame(columns=["id", "kind", "element", "index"])
    if "index" not in frame and "level_0" in frame:  # pandapower's SQLite loader swaps it with the row labels
        frame = frame.assign(index=frame.index).set_index("level_0").rename_axis(None)
    newest = (
        pd.to_numeric(frame[_FORMAT_COLUMN], errors="coerce").max() if _FORMAT_COLUMN in frame else FORMAT
    )
    if newest > FORMAT:
        found = f"the assets are in format {newest:g}, which is newer than this gridrisk's format {FORMAT}"
        raise InputError(Problem(found, "Upgrade gridrisk", LABEL))
    return frame


def is_first_format(net: Any) -> bool:
    """Return whether the net has stored assets, and all of them are in format 1."""
    formats = stored_frame(net).get(_FORMAT_COLUMN)
    return formats is not None and bool((pd.to_numeric(formats, errors="coerce") == 1).all())


def read_stored(net: Any, frame: pd.DataFrame) -> Register:
    """The assets in `frame`, which is the net's stored table or a part of it."""
    if frame.empty:
        return Register()
    frame = frame.rename_axis(None) if frame.index.is_unique else frame.reset_index(drop=True)
    frame, notes = _migrated(frame)
    as_named = ReadingSettings(
        columns={str(name): str(name) for name in frame}
    )  # they were checked on attaching
    register = read_register(
        frame.drop(columns=["name", "cim_id"], errors="ignore"), as_named, net, label=LABEL
    )
    register.warnings += notes
    noted = dict(zip(frame.index, frame.get(_KEY, ()), strict=False))
    labels = {name: frame[name].dropna().to_dict() for name in ("name", "cim_id") if name in frame}
    keys: dict[str, dict[int, float]] = {}
    register.problems = [_explained(problem) for problem in register.problems]
    for asset in register.assets:
        extra: Any = asset.extra  # a name was matched when it was attached; the element may be renamed since
        extra.update({name: texts[asset.row] for name, texts in labels.items() if asset.row in texts})
        if asset.index is None or pd.isna(noted.get(asset.row)):
            continue  # it is reported already, or was added to the table by hand
        for (table, index), key in zip(_places(asset), text_of(noted[asset.row]).split(), strict=False):
            if table not in keys:
                keys[table] = net[table][_KEY].dropna().to_dict() if _KEY in net[table] else {}
            if text_of(keys[table].get(index)) != key:
                register.problems.append(_moved(asset, table, index, key, keys[table]))
    return register


def _migrated(frame: pd.DataFrame) -> tuple[pd.DataFrame, list[Note]]:
    """Return the table with the rate model that breakers had in format 1, and a note on how to switch."""
    cells = frame.reindex(columns=["kind", _FORMAT_COLUMN, "rate_model"]).astype(object)
    kinds = [name for name, kind in KINDS.items() if "rate_model" in kind.model_fields]
    is_unsaid = cells["rate_model"].isna() | (cells["rate_model"] == "")
    is_old = (
        cells["kind"].isin(kinds) & (pd.to_numeric(cells[_FORMAT_COLUMN], errors="coerce") == 1) & is_unsaid
    )
    if not is_old.any():
        return frame, []
    text = (
        f'{some_of(frame["id"][is_old].astype(str).unique())}: stored by an earlier release, so rate_model is "paper", '
        "under which a rate falls with age and a plan may replace the wrong breaker. To switch, run "
        f'{LABEL}["{_FORMAT_COLUMN}"] = {FORMAT}, and save the net.'
    )
    return frame.assign(rate_model=cells["rate_model"].mask(is_old, "paper")), [
        Note(Code.PAPER_RATE_MODEL, text)
    ]


def store(net: Any, assets: Sequence[Asset]) -> None:
    """Adds assets that have been checked."""
    if not assets:
        return
    earlier = stored_frame(net)
    keys = _mark(net, {place for asset in assets for place in _places(asset)}, earlier)
    rows = [
        {"id": asset.id, "kind": asset.equipment.kind, "element": asset.element, "index": asset.index}
        | {"side": asset.side, **equipment_cells(asset.equipment)}
        | {name: _plain(value) for name, value in asset.extra.items()}
        | {_KEY: " ".join(str(keys[place]) for place in _places(asset)), _FORMAT_COLUMN: FORMAT}
        for asset in assets
    ]
    added = pd.DataFrame(rows, dtype=object)
    joined = pd.concat([earlier.astype(object), added], ignore_index=True) if len(earlier) else added
    net[TABLE] = joined.infer_objects()


def equipment_cells(equipment: Equipment) -> dict[str, Any]:
    """The fields that were given, as values that JSON can hold."""
    cells = equipment.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    for name in file_fields(type(equipment)):
        if isinstance(path := getattr(equipment, name), Path):
            cells[name] = str(path.absolute())
    measurements = cells.pop(MEASUREMENTS, {})
    return cells | measurements


def _plain(value: Any) -> Any:
    if isinstance(value, date):
        return value.isoformat()
    return value if isinstance(value, str | int | float) else str(value)


def _places(asset: Asset) -> list[tuple[Any, Any]]:
    return [(asset.element, asset.index), *members_of(asset.equipment)]


def _mark(net: Any, places: set[tuple[str, int]], earlier: pd.DataFrame) -> dict[tuple[str, int], int]:
    """The key of each element, given now if it has none. A dropped element's key is not given again."""
    noted = " ".join(map(text_of, earlier[_KEY].dropna())).split() if _KEY in earlier else []
    last = max((int(key) for key in noted if key.isdecimal()), default=0)
    keys = {}
    for table in sorted({table for table, _ in places}):
        elements = net[table]
        marks = elements[_KEY].astype(float).tolist() if _KEY in elements else [math.nan] * len(elements)
        last = max([last, *(int(mark) for mark in marks if not math.isnan(mark))])
        for position, index in enumerate(elements.index):
            if (table, index) in places:
                if math.isnan(marks[position]):
                    marks[position] = last = last + 1
                keys[table, index] = int(marks[position])
        elements[_KEY] = pd.Series(marks, elements.index, dtype=float)
    return keys


def _moved(asset: Asset, table: str, index: int, key: str, keys: dict[int, float]) -> Problem:
    now = [other for other, mark in keys.items() if text_of(mark) == key]
    if now:
        fate, remedy = (
            f"was re-indexed, and is now {table} {now[0]}",
            f"Change {index} to {now[0]} in that row",
        )
    else:
        fate, remedy = (
            "was dropped or replaced",
            "Drop that row, and attach the asset again if it still exists",
        )
    found = f"{asset.id!r} was attached to {table} {index}, which {fate}"
    return Problem(found, remedy, LABEL, asset.row, "index")


def _explained(problem: Problem) -> Problem:
    if not problem.message.startswith("the network has no"):
        return problem
    found = f"{problem.message}: it was dropped or re-indexed since the asset was attached"
    return Problem(found, "Drop that row, or correct it", problem.file, problem.row, problem.column)
