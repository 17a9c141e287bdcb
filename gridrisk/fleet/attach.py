"""Putting assets on a net, and getting them back."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from itertools import count
from typing import Any

import pandas as pd

from gridrisk.core.errors import InputError, Problem
from gridrisk.equipment.base import Equipment
from gridrisk.equipment.kinds import known_kinds
from gridrisk.files.table import TableSource
from gridrisk.fleet.following import TABLE, Followed, follow
from gridrisk.fleet.keys import KEY, keyed_tables
from gridrisk.fleet.places import clashes
from gridrisk.fleet.register import Register, read_register
from gridrisk.fleet.stored import equipment_cells, followed, read_followed, store, stored_frame
from gridrisk.settings.reading import ReadingSettings
from gridrisk.settings.validation import section_from


def attach(
    net: Any,
    element: str,
    index: int,
    equipment: Equipment,
    *,
    id: str | None = None,
    side: str | None = None,
    **extra: Any,
) -> str:
    """Put one asset on an element of the net.

    Args:
        net: A pandapower net. The asset becomes a row of `net.gridrisk_assets`.
        element: The element's table, such as "line".
        index: Its index there.
        equipment: How it fails, such as a `Component`.
        id: Unique among the assets; by default it is made from the place.
        side: For a breaker on a branch: "from", "to", "hv", "mv" or "lv".
        **extra: Further columns, such as `cost`.

    Returns:
        The asset's id.

    Raises:
        InputError: If there is no such element, the kind cannot sit on it, or the id or place is taken.

    Example:
        >>> gr.attach(net, "line", 3, gr.Component(failure_rate_per_year=0.39, repair_h=10))
    """
    _check_kind(equipment, extra)
    earlier = followed(net)
    if id is None:
        id = _free_id(earlier.frame, equipment, element, index, side, shared="pole" in extra)
    row = {"id": id, "kind": equipment.kind, "element": element, "index": index, "side": side}
    register = read_register(pd.DataFrame([row | equipment_cells(equipment) | extra]), None, net)
    register.problems = [replace(problem, file=f"asset {id!r}", row=None) for problem in register.problems]
    register.assets = [replace(asset, file=f"asset {id!r}", row=None) for asset in register.assets]
    placed = earlier.placed
    near = placed["id"].eq(str(id))
    if equipment.is_breaker and not register.problems:
        near |= placed["element"].eq(element) & placed["index"].eq(index)
    _add(net, earlier, placed[near], register)
    return register.assets[0].id


def attach_fleet(
    net: Any, fleet: TableSource, *, reading: ReadingSettings | Mapping[str, Any] | None = None
) -> None:
    """Put every row of a fleet table on the net or, if any row is wrong, none.

    Args:
        net: A pandapower net.
        fleet: A file or a DataFrame.
        reading: The keys of the study file's [reading] section.

    Raises:
        InputError: With the row, column and remedy of each problem.
    """
    register = read_register(fleet, section_from(ReadingSettings, reading, "reading"), net)
    earlier = followed(net)
    _add(net, earlier, earlier.placed, register)


def reattach(net: Any, source: Any = None) -> list[str]:
    """Bring `net.gridrisk_assets` up to date with a net that was cut or edited, and tie each row to its element.

    Rows get the indices of today, and those whose elements are gone are dropped. All elements get new keys, so the
    net can then be merged with any other, even with a copy of itself that has other assets.

    Args:
        net: A pandapower net.
        source: The net that it was cut from, as by `select_subnet`. Its assets are added, if their elements are here.

    Returns:
        The ids of the assets that were left out, since their elements are gone.

    Raises:
        InputError: If it is not clear which element an asset is on. The net is then as it was.

    Example:
        >>> gr.reattach(subnet := select_subnet(net, buses), net)
    """
    frame = stored_frame(net)
    if source is not None:
        theirs = stored_frame(source)
        theirs = theirs[~theirs["id"].isin(frame["id"])]
        frame = (
            pd.concat([frame.astype(object), theirs.astype(object)], ignore_index=True)
            if len(frame)
            else theirs
        )
    found = follow(net, frame, lenient=True)
    if found.unclear:
        raise InputError(found.unclear.values())
    for warning in found.warnings:
        if "gr.reattach" not in warning:
            warnings.warn(warning, stacklevel=2)
    if len(found.placed):
        store(net, Followed(found.placed, is_as_noted=False), afresh=True)
    else:
        net.pop(TABLE, None)
        for table in keyed_tables(net):
            net[table] = net[table].drop(columns=KEY)
    return list(dict.fromkeys(found.frame.loc[list(found.gone), "id"].astype(str)))


def _add(net: Any, earlier: Followed, near: pd.DataFrame, register: Register) -> None:
    """Store the register's assets on the net, and issue its warnings.

    Raise `InputError` if it has problems, or if an asset's id or place is taken by one of the stored rows in `near`.
    """
    neighbours = read_followed(net, Followed(near)).assets
    if problems := [*earlier.unclear.values(), *register.problems, *clashes([*neighbours, *register.assets])]:
        raise InputError(problems)
    for warning in (*earlier.warnings, *register.warnings):
        warnings.warn(warning, stacklevel=3)
    if register.assets:
        store(net, earlier, register.assets)


def _check_kind(equipment: object, extra: Mapping[str, Any]) -> None:
    """Refuse what is not equipment of a known kind, and further columns that belong to the equipment."""
    name = type(equipment).__name__
    if not isinstance(equipment, Equipment):
        remedy = "Pass, for example, Component(failure_rate_per_year=0.1, repair_h=10)"
        raise InputError(Problem(f"a {name} is not equipment", remedy))
    if known_kinds().get(getattr(equipment, "kind", "")) is not type(equipment):
        remedy = 'Give the class a name of its own for fleet tables, as kind = "my_device"'
        raise InputError(Problem(f"{name} could not be read back from the net", remedy))
    if misplaced := [key for key in extra if key == "kind" or key in type(equipment).model_fields]:
        raise InputError(
            Problem(f"{key!r} belongs to the equipment", f"Pass it to {name}") for key in misplaced
        )


def _free_id(
    earlier: pd.DataFrame, equipment: Equipment, element: str, index: int, side: str | None, shared: bool
) -> str:
    """Return an unused id: "line:3" for a component, and "breaker:line:3:from" for others.

    With `shared` it may be in use, since the poles of a breaker share one.
    """
    parts = (None if equipment.kind == "component" else equipment.kind, element, index, side)
    stem = ":".join(str(part) for part in parts if part is not None)
    taken = set() if shared else set(earlier["id"])
    return next(id for n in count(1) if (id := stem if n == 1 else f"{stem}#{n}") not in taken)
