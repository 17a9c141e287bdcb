"""Assets stored on a net, as a plain DataFrame with the fleet table's columns.

Each row notes the keys of its elements, by which it follows them when their indices change.
"""

import copy
from collections.abc import Sequence
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from gridrisk.core.errors import InputError, Problem, some_of
from gridrisk.core.notes import Code, Note
from gridrisk.equipment.base import KINDS, Equipment
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.columns import MEASUREMENTS, file_fields, fleet_columns
from gridrisk.fleet.following import LABEL, PLACE, TABLE, Followed, follow, rows_of, spelt
from gridrisk.fleet.keys import KEY, MIN_RANDOM_KEY, give_keys, keyed_tables, keys_of
from gridrisk.fleet.places import members_of
from gridrisk.fleet.register import Register, read_register
from gridrisk.settings.reading import ReadingSettings

FORMAT = 2  # 1 has breakers whose rate is the paper's, without saying so
_FORMAT_COLUMN = "gridrisk_format"
_OTHER_PLACES = "gridrisk_other_keys"  # of the places that a kind names in fields of its own


def stored_frame(net: Any) -> pd.DataFrame:
    """Return the net's table of assets, or an empty one. A table in a newer format is refused."""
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


def followed(net: Any) -> Followed:
    """Return the net's stored table, with each asset on its element of today."""
    found = follow(net, stored_frame(net))
    if TABLE not in net and keyed_tables(net):
        text = (
            f"Assets were attached to this net, but {LABEL} is gone, as after pandapower's select_subnet, so their "
            "data are not used. gr.reattach(subnet, whole_net) brings them back; if they are meant to go, "
            "gr.reattach(net) ends this warning."
        )
        found.warnings.append(Note(Code.FLEET_LOST, text))
    return found


def read_stored(net: Any, frame: pd.DataFrame) -> Register:
    """Return the assets in `frame`, which is the net's stored table."""
    return read_followed(net, follow(net, frame))


def read_followed(net: Any, found: Followed) -> Register:
    """Return the assets whose elements were found, and a problem for each of the others."""
    register = Register([], found.warnings, [*found.unclear.values(), *found.gone.values()])
    if (frame := found.placed).empty:
        return register
    frame, notes = _migrated(frame)
    # The columns were checked on attaching.
    as_named = ReadingSettings(columns={str(name): str(name) for name in frame})
    register += read_register(
        frame.drop(columns=["name", "cim_id"], errors="ignore"), as_named, net, label=LABEL
    )
    register.warnings += notes
    labels = {name: frame[name].dropna().to_dict() for name in ("name", "cim_id") if name in frame}
    for asset in register.assets:
        extra: Any = asset.extra  # a name was matched when it was attached; the element may be renamed since
        extra.update({name: texts[asset.row] for name, texts in labels.items() if asset.row in texts})
    register.problems += _left_behind(net, frame, register.assets)
    return register


def _left_behind(net: Any, frame: pd.DataFrame, assets: Sequence[Asset]) -> list[Problem]:
    """Return a problem for each asset that names re-indexed elements in fields that only its kind can read."""
    noted = frame[_OTHER_PLACES].dropna().to_dict() if _OTHER_PLACES in frame else {}
    remedy = f"Correct the row if need be, and empty its {_OTHER_PLACES}"
    return [
        Problem(
            f"an element that {asset.id!r} takes out was re-indexed or replaced", remedy, LABEL, asset.row
        )
        for asset in assets
        if noted.get(asset.row) and noted[asset.row] != _other_keys(net, asset)
    ]


def _other_keys(net: Any, asset: Asset) -> str | None:
    """Return the keys of the elements that a kind names in fields other than `members`, or None if there are none."""
    places = [] if hasattr(asset.equipment, "members") else members_of(asset.equipment)
    return " ".join(f"{table}={keys_of(net, table).get(index)}" for table, index in places) or None


def without_keys(net: Any, found: Followed) -> Any:
    """Return a shallow copy of the net without its random keys, for hashing; the net itself if it has none."""
    tables = keyed_tables(net)
    if not any(max(keys_of(net, table).values()) >= MIN_RANDOM_KEY for table in tables):
        return net
    plain = copy.copy(net)
    for table in tables:
        plain[table] = net[table].drop(columns=KEY)
    plain[TABLE] = found.frame.drop(columns=[KEY, PLACE, _OTHER_PLACES], errors="ignore")
    return plain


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


def store(net: Any, earlier: Followed, assets: Sequence[Asset] = (), afresh: bool = False) -> None:
    """Write `net.gridrisk_assets` anew: the earlier rows where they are now, then these already checked assets.

    Elements that lack a key get one; with `afresh`, all do.
    """
    frame, others = earlier.frame, list[Asset]()
    if _OTHER_PLACES in frame:
        before = read_followed(net, earlier)
        wrong = {problem.row for problem in before.problems}
        others = [asset for asset in before.assets if asset.row not in wrong]
    if (give_keys(net, afresh) or not earlier.is_as_noted) and len(frame):
        frame = _with_notes(net, frame, earlier.placed, others)
    rows = [
        {"id": asset.id, "kind": asset.equipment.kind, "element": asset.element, "index": asset.index}
        | {"side": asset.side, **equipment_cells(asset.equipment)}
        | {name: _plain(value) for name, value in asset.extra.items()}
        | {_FORMAT_COLUMN: FORMAT}
        | ({_OTHER_PLACES: keys} if (keys := _other_keys(net, asset)) else {})
        for asset in assets
    ]
    if rows:
        added = pd.DataFrame(rows, dtype=object)
        added = _with_notes(net, added, added)
        frame = pd.concat([frame.astype(object), added], ignore_index=True) if len(frame) else added
    net[TABLE] = _mergeable(frame)


def _with_notes(
    net: Any, frame: pd.DataFrame, part: pd.DataFrame, others: Sequence[Asset] = ()
) -> pd.DataFrame:
    """Return the table with today's keys and places in the rows of `part`."""
    keys = cache(lambda table: keys_of(net, table))
    names = [KEY, PLACE, _OTHER_PLACES] if others else [KEY, PLACE]
    notes = {name: cells.to_dict() for name, cells in frame.reindex(columns=names).items()}
    for row in rows_of(part):
        if all(index in keys(table) for table, index in row.places):
            notes[KEY][row.label] = " ".join(str(keys(table)[index]) for table, index in row.places)
            notes[PLACE][row.label] = spelt(row.places)
    for asset in others:
        notes[_OTHER_PLACES][asset.row] = _other_keys(net, asset)
    return frame.assign(**{str(name): pd.Series(cells, dtype=object) for name, cells in notes.items()})


def _mergeable(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the table with types that any other net's cells fit: `merge_nets` casts those to the first net's."""
    numbers = _number_columns(tuple(KINDS.values()))
    columns = {}
    for name, cells in frame.items():
        is_typed = name in numbers or name in ("index", _FORMAT_COLUMN)
        column = cells.infer_objects() if is_typed else cells.astype(object)
        columns[name] = column.astype(float) if name in numbers and column.dtype.kind == "i" else column
    return pd.DataFrame(columns, frame.index)


@cache
def _number_columns(kinds: tuple[type[Equipment], ...]) -> list[str]:
    """Return the names of these kinds' fleet columns that take only numbers."""
    return [column.name for column in fleet_columns(kinds) if column.type == "number" and not column.words]


def equipment_cells(equipment: Equipment) -> dict[str, Any]:
    """Return the fields that were given, as values that JSON can hold."""
    cells = equipment.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    for name in file_fields(type(equipment)):
        if isinstance(path := getattr(equipment, name), Path):
            cells[name] = str(path.absolute())
    measurements = cells.pop(MEASUREMENTS, {})
    return cells | measurements


def _plain(value: Any) -> Any:
    """Return a cell as text or a number, with a date in ISO form."""
    if isinstance(value, date):
        return value.isoformat()
    return value if isinstance(value, str | int | float) else str(value)
