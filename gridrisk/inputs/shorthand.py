"""The usual changes to a net, from the few lines that an [[option]] gives them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from gridrisk.core.errors import InputError, Problem, suggest
from gridrisk.core.units import HOURS_PER_YEAR
from gridrisk.equipment.base import Equipment
from gridrisk.files.formats.net_columns import tables_with_own_column
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.places import ELEMENTS
from gridrisk.fleet.references import element_named
from gridrisk.inputs.net_edits import TWIN_COLUMN, with_cell
from gridrisk.settings.option import OptionSettings

_SWITCH_TYPE = {"line": "l", "trafo": "t"}
_MAKERS = {"line": "line", "tie": "line", "trafo": "transformer"} | {
    name: name for name in ("bus", "switch", "gen", "sgen", "storage", "ext_grid", "dcline", "load")
}


def written_out(option: OptionSettings, net: Any, assets: Sequence[Asset]) -> tuple[Any, list[Asset]]:
    """Apply the option's `double`, `add` and `set` to the net in place. Return it, and the assets of the twins."""
    twins = [twin for reference in option.double for twin in _doubled(net, reference, assets, option.name)]
    for arguments in option.add:
        _add(net, dict(arguments))
    for reference, cells in option.set.items():
        table, index = element_named(net, reference, ELEMENTS)
        for column, value in cells.items():
            _check_column(net, table, column)
            net[table] = with_cell(net[table], index, column, value)
    return net, twins


def _check_column(net: Any, table: str, column: str) -> None:
    """Refuse a column that the table lacks, unless it is one that gridrisk itself reads there."""
    if column not in net[table] and table not in tables_with_own_column(column):
        raise InputError(
            Problem(f"net.{table} has no column {column!r}", suggest(column, net[table].columns))
        )


def _doubled(net: Any, reference: str, assets: Sequence[Asset], name: str) -> list[Asset]:
    """Add to the net a parallel copy of a branch and of its switches. Return as-new copies of their listed assets."""
    table, index = element_named(net, reference, tuple(_SWITCH_TYPE))
    twins = {(table, index): _copy_row(net, table, index, parallel=1, **{TWIN_COLUMN: index})}
    for switch in net.switch.index[(net.switch.et == _SWITCH_TYPE[table]) & (net.switch.element == index)]:
        twins["switch", switch] = _copy_row(net, "switch", switch, element=twins[table, index])
    circuits = int(net[table].at[index, "parallel"])
    return [
        replace(
            asset,
            id=f"{asset.id} ({name})",
            equipment=_twin_of(asset.equipment, circuits),
            index=twins[place],
            update={},
            is_renewed=True,
        )
        for asset in assets
        if (place := (str(asset.element), asset.index or 0)) in twins
        and not (asset.generic or asset.equipment.places())
    ]


def _twin_of(device: Equipment, circuits: int) -> Equipment:
    """Return the device for one added circuit: it has no retirement date, and is maintained right after the first."""
    cells: dict[str, Any] = {"retired": None}
    if units := vars(device).get("units"):
        cells["units"] = max(units // circuits, 1)
    if device.maintenance_start_h is not None:
        cells["maintenance_start_h"] = (
            device.maintenance_start_h + device.planned_h_per_year
        ) % HOURS_PER_YEAR
    return device.model_copy(update=cells)


def _copy_row(net: Any, table: str, index: int, **cells: Any) -> int:
    """Append a copy of an element with these cells changed, and return its index."""
    row, new = net[table].loc[[index]], int(net[table].index.max()) + 1
    name = row["name"].iloc[0]
    named = {"name": f"{name} (twin)"} if isinstance(name, str) and name else {}
    row = row.drop(columns=["gridrisk_key", "origin_id"], errors="ignore").assign(**named, **cells)
    net[table] = pd.concat([net[table], row.set_axis([new])])
    return new


def _add(net: Any, arguments: dict[str, Any]) -> None:
    """Create one element with pandapower. A tie is a line with a switch at each end, of which the first is open."""
    import pandapower as pp

    element = arguments.pop("element", None)
    if element not in _MAKERS:
        raise InputError(Problem(f"`add` has the element {element!r}", suggest(str(element), _MAKERS)))
    for key in [key for key in arguments if key == "bus" or key.endswith("_bus")]:
        bus = arguments[key]
        arguments[key] = element_named(net, bus if isinstance(bus, str) else f"bus:{bus}", ("bus",))[1]
    is_remote = element == "tie" and arguments.pop("remote", False)
    by_figures = _MAKERS[element] in ("line", "transformer") and "std_type" not in arguments
    maker = getattr(pp, f"create_{_MAKERS[element]}{'_from_parameters' * by_figures}")
    table = "line" if element == "tie" else element
    for key in arguments.keys() - maker.__code__.co_varnames:
        _check_column(net, table, key)
    try:
        index = maker(net, **_usual(element, arguments) | arguments)
    except Exception as error:  # pandapower reports bad arguments with errors of any class
        remedy = f"Give the arguments of pandapower.{maker.__name__}"
        raise InputError(Problem(f"the {element} cannot be added: {error}", remedy)) from None
    for end in ("from_bus", "to_bus") if element == "tie" else ():
        pp.create_switch(
            net, arguments[end], index, "l", closed=end == "to_bus", type="LBS", remote=is_remote
        )


def _usual(element: str, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments that make a new unit or store one that is dispatched, up to its `max_p_mw`."""
    if element not in ("gen", "sgen", "storage") or "max_p_mw" not in arguments:
        return {}
    usual = {"p_mw": 0.0, "controllable": True}
    return (
        usual | {"min_p_mw": -arguments["max_p_mw"], "soc_percent": 100.0} if element == "storage" else usual
    )
