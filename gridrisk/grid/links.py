"""DC links and converters, as controllable transfers."""

from typing import Any

import numpy as np

from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.notes import Code, Note
from gridrisk.grid.model import Links, Nodes
from gridrisk.grid.net_tables import NetTables, stacked

_COLUMNS: dict[str, type] = {
    "table": str,
    "index": np.int64,
    "from_node": np.int64,
    "to_node": np.int64,
    "forward_mw": float,
    "backward_mw": float,
    "efficiency": float,
}
_CONVERTER_POLES = {
    "vsc": ("bus_dc",),
    "vsc_stacked": ("bus_dc_plus", "bus_dc_minus"),
    "vsc_bipolar": ("bus_dc_plus", "bus_dc_minus"),
}


def compile_links(tables: NetTables, nodes: Nodes) -> Links:
    parts = [_dclines(tables), _dc_lines(tables, nodes), *_converters(tables)]
    for part in parts:
        part["keep"] = part["keep"] & nodes.in_service[part["from_node"]] & nodes.in_service[part["to_node"]]
    links = Links(**stacked(parts, _COLUMNS))
    if len(links):
        tables.assumptions.append(
            Note(
                Code.METHOD,
                "A DC link carries any power up to its rating, either way, and can energise the area that it feeds.",
            )
        )
    return links


def _transfer(tables: NetTables, table: str, ends: tuple[Ints, Ints], rating_mw: Floats) -> dict[str, Any]:
    return {
        "table": table,
        "index": tables.table(table).index.to_numpy(),
        "from_node": ends[0],
        "to_node": ends[1],
        "forward_mw": rating_mw,
        "backward_mw": rating_mw,
        "efficiency": 1.0,
        "keep": tables.in_service(table),
    }


def _dclines(tables: NetTables) -> dict[str, Any]:
    given = np.abs(tables.numbers("dcline", "max_p_mw"))
    unrated = np.isnan(given)
    tables.warn(
        "dcline",
        unrated & tables.in_service("dcline"),
        Note(Code.LIMIT_MISSING, "no max_p_mw, so limited to p_mw."),
    )
    rating = np.where(unrated, np.abs(tables.required("dcline", "p_mw")), given)
    text = "its max_p_mw is zero, so it carries nothing."
    tables.warn("dcline", (given == 0) & tables.in_service("dcline"), Note(Code.LIMIT_DOUBTFUL, text))
    part = _transfer(
        tables, "dcline", (tables.nodes("dcline", "from_bus"), tables.nodes("dcline", "to_bus")), rating
    )
    part["backward_mw"] = np.clip(-tables.numbers("dcline", "min_p_mw", -rating), 0, None)
    # The fixed loss is spread over the rating, which is exact at full load, where it decides.
    fixed = tables.numbers("dcline", "loss_mw", 0) / np.where(rating > 0, rating, np.inf)
    part["efficiency"] = np.clip(1 - tables.numbers("dcline", "loss_percent", 0) / 100 - fixed, 0, 1)
    return part


def _dc_lines(tables: NetTables, nodes: Nodes) -> dict[str, Any]:
    ends = tables.nodes("line_dc", "from_bus_dc", "bus_dc"), tables.nodes("line_dc", "to_bus_dc", "bus_dc")
    rating = tables.required("line_dc", "max_i_ka") * np.abs(nodes.vn_kv[ends[0]])
    rating = rating * tables.numbers("line_dc", "df", 1) * tables.numbers("line_dc", "parallel", 1)
    return _transfer(
        tables, "line_dc", ends, rating * tables.numbers("line_dc", "max_loading_percent", 100) / 100
    )


def _converters(tables: NetTables) -> list[dict[str, Any]]:
    parts = []
    for table, poles in _CONVERTER_POLES.items():
        rating = tables.numbers(table, "max_p_mw", np.inf)
        tables.warn(
            table,
            np.isinf(rating) & tables.in_service(table),
            Note(Code.LIMIT_MISSING, "no max_p_mw column, so not limited."),
        )
        for pole in poles:
            ends = tables.nodes(table, "bus"), tables.nodes(table, pole, "bus_dc")
            parts.append(_transfer(tables, table, ends, rating / len(poles)))
    return parts
