"""The shape of the network, kept with a result so that it can be drawn without the net."""

import json
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.elements import SWITCH_TYPES
from gridrisk.files.table_header import text_of

_BRANCH_ENDS = (
    *((element, "from_bus", "to_bus") for element in ("line", "impedance", "tcsc", "dcline")),
    ("trafo", "hv_bus", "lv_bus"),
    ("trafo3w", "hv_bus", "mv_bus"),
    ("trafo3w", "hv_bus", "lv_bus"),
    ("line_dc", "from_bus_dc", "to_bus_dc"),
    ("vsc", "bus", "bus_dc"),
    *(
        (element, "bus", f"bus_dc_{pole}")
        for element in ("vsc_stacked", "vsc_bipolar")
        for pole in ("plus", "minus")
    ),
)
_AT_A_BUS = ("gen", "sgen", "ext_grid", "storage", "load", "motor", "ward", "xward", "switch", "source_dc")


def network_tables(net: Any) -> dict[str, pd.DataFrame]:
    """Return the tables for drawing: "buses", "branches" with bus couplers, and "connections" at a single bus.

    Other switches are connections, and an open one marks its branch as out of service. DC buses are numbered last.
    """
    first_dc = int(net.bus.index.max()) + 1

    def buses_in(table: pd.DataFrame, column: str) -> Any:
        return table[column].to_numpy(np.int64) + first_dc * ("bus_dc" in column)

    def present(element: str) -> bool:
        return element in net and len(net[element]) > 0

    buses = []
    for element in filter(present, ("bus", "bus_dc")):
        table = net[element]
        x, y = np.array([_point(geo) for geo in table.get("geo", [None] * len(table))]).T
        number = table.index.to_numpy(np.int64) + first_dc * (element == "bus_dc")
        buses.append(_rows(element, table, bus=number, vn_kv=table["vn_kv"].to_numpy(float), x=x, y=y))
    switches = net.switch
    couplers, opened = switches[switches["et"] == "b"], switches[~switches["closed"].astype(bool)]
    branches = [
        _rows("switch", couplers, from_bus=buses_in(couplers, "bus"), to_bus=buses_in(couplers, "element"))
    ]
    for element, start, end in _BRANCH_ENDS:
        if present(element) and end in (table := net[element]):
            rows = _rows(element, table, from_bus=buses_in(table, start), to_bus=buses_in(table, end))
            cut = opened[opened["et"] == SWITCH_TYPES.get(element, "")]
            for bus in ("from_bus", "to_bus"):
                ends = pd.MultiIndex.from_frame(rows[["index", bus]])
                rows["in_service"] &= ~ends.isin(list(zip(cut["element"], cut["bus"], strict=True)))
            branches.append(rows)
    connections = []
    for element in _AT_A_BUS:
        if element == "switch" or present(element):
            table = switches[switches["et"] != "b"] if element == "switch" else net[element]
            connections.append(
                _rows(element, table, bus=buses_in(table, "bus" if "bus" in table else "bus_dc"))
            )
    parts = {"buses": buses, "branches": branches, "connections": connections}
    return {name: pd.concat(frames, ignore_index=True) for name, frames in parts.items()}


def _rows(element: str, table: pd.DataFrame, **columns: Any) -> pd.DataFrame:
    """Return a row for each element of one table, with its index, name, these columns and its service state."""
    given = table["name"] if "name" in table else pd.Series(None, table.index, object)
    names = [
        "" if is_empty else text_of(name)
        for name, is_empty in zip(given.tolist(), given.isna().tolist(), strict=True)
    ]
    return pd.DataFrame(
        {
            "element": pd.Series([element] * len(table), dtype=object),
            "index": table.index.to_numpy(np.int64),
            "name": pd.Series(names, dtype=object),
            **columns,
            "in_service": table["closed" if element == "switch" else "in_service"].to_numpy(bool),
        }
    )


def _point(geo: Any) -> tuple[float, float]:
    """Return the x and y of a GeoJSON point; NaN if it cannot be read."""
    if geo is None:
        return np.nan, np.nan
    try:
        x, y = map(float, (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2])
    except (TypeError, ValueError, LookupError):
        return np.nan, np.nan
    return x, y
