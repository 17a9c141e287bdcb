"""DC links and converters, as controllable transfers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridrisk.core.arrays import Floats
from gridrisk.core.notes import Code, Note
from gridrisk.grid.dc_circuits import CONVERTERS, Conductor, DcCircuits, Element, is_earth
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
    "scheme": np.int64,
    "pole": np.int64,
    "station": np.int64,
    "needs": object,
}


def compile_links(tables: NetTables, nodes: Nodes) -> Links:
    """Return the net's DC links and converters that are in service, as controllable transfers."""
    parts = [_dclines(tables), *_dc_grids(tables, nodes)]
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


def _dclines(tables: NetTables) -> dict[str, Any]:
    """Return the columns of `Links` for the table `dcline`."""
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
    # The fixed loss is spread over the rating, which is exact at full load, where it decides.
    fixed = tables.numbers("dcline", "loss_mw", 0) / np.where(rating > 0, rating, np.inf)
    own = -1 - np.arange(len(rating))  # each is a scheme, a pole and a station by itself
    return dict.fromkeys(("scheme", "pole", "station"), own) | {
        "table": "dcline",
        "index": tables.table("dcline").index.to_numpy(),
        "from_node": tables.nodes("dcline", "from_bus"),
        "to_node": tables.nodes("dcline", "to_bus"),
        "forward_mw": rating,
        "backward_mw": np.clip(-tables.numbers("dcline", "min_p_mw", -rating), 0, None),
        "efficiency": np.clip(1 - tables.numbers("dcline", "loss_percent", 0) / 100 - fixed, 0, 1),
        "needs": None,
        "keep": tables.in_service("dcline"),
    }


def _dc_grids(tables: NetTables, nodes: Nodes) -> list[dict[str, Any]]:
    """Return columns of `Links` for each pole's DC line, and for each converter from its AC bus to its poles."""
    if not any(len(tables.table(table)) for table in ("line_dc", *CONVERTERS)):
        return []
    circuits = DcCircuits(tables, nodes)
    rating_ka = tables.required("line_dc", "max_i_ka") * tables.numbers("line_dc", "df", 1)
    rating_ka *= (
        tables.numbers("line_dc", "parallel", 1) * tables.numbers("line_dc", "max_loading_percent", 100) / 100
    )
    limit_ka = {line.element: ka for line, ka in zip(circuits.lines, rating_ka, strict=True)}
    paths, parts = circuits.return_paths(), []

    def add(own: Conductor, start: int, pole: int, rating_mw: float, returns: Sequence[Element] = ()) -> None:
        needs = np.empty(1, object)
        needs[0] = (*map(circuits.bus, dict.fromkeys((*own.ends, pole))), *returns)
        parts.append(
            {
                "table": own.element[0],
                "index": own.element[1],
                "from_node": np.array([start]),
                "to_node": np.array([pole]),
                "forward_mw": rating_mw,
                "backward_mw": rating_mw,
                "efficiency": 1.0,
                "scheme": circuits.scheme[pole],
                "pole": circuits.conductor[pole],
                "station": circuits.station[pole],
                "needs": needs,
                "keep": np.array([own.in_service]),
            }
        )

    for line in (line for line in circuits.lines if not circuits.is_neutral[line.ends[0]]):
        add(line, line.ends[0], line.ends[1], limit_ka[line.element] * abs(nodes.vn_kv[line.ends[0]]))
    ratings_mw = np.concatenate([_converter_mw(tables, table) for table in CONVERTERS])
    buses = np.concatenate([tables.nodes(table, "bus") for table in CONVERTERS])
    for converter, bus, rating_mw in zip(circuits.converters, buses, ratings_mw, strict=True):
        returns, poles = paths[converter.element], circuits.poles_of(converter)
        return_ka = min((limit_ka.get(path, np.inf) for path in returns), default=np.inf)
        for pole in poles:
            add(
                converter, bus, pole, min(rating_mw / len(poles), return_ka * abs(nodes.vn_kv[pole])), returns
            )
    _say_how_read(tables, circuits, {path for own in paths.values() for path in own})
    return parts


def _converter_mw(tables: NetTables, table: str) -> Floats:
    """Return each converter's rating in MW; infinite, with a warning, where it has none."""
    rating_mw = tables.numbers(table, "max_p_mw", np.inf)
    unrated = np.isinf(rating_mw) & tables.in_service(table)
    tables.warn(table, unrated, Note(Code.LIMIT_MISSING, "no max_p_mw column, so not limited."))
    return rating_mw


def _say_how_read(tables: NetTables, circuits: DcCircuits, needed: set[Element]) -> None:
    """Record the assumptions made about neutral returns and earthing."""
    spare = [
        line.in_service and circuits.is_neutral[line.ends[0]] and line.element not in needed
        for line in circuits.lines
    ]
    text = (
        "a neutral return, which carries no power of its own and is not needed while all else works. Its outages are "
        "left out, though one that meets a pole's outage would stop the other pole too."
    )
    tables.assume("line_dc", np.array(spare, bool), Note(Code.ELEMENT_SIMPLIFIED, text))
    earthed = set(circuits.scheme[tables.nodes("source_dc", "bus_dc", "bus_dc")[is_earth(tables)]].tolist())
    texts = {
        "between two poles, and taken as earthed in its middle, so that either pole carries half alone. For a "
        "symmetric monopole, draw a vsc at each end of one line.": lambda own: (
            len(circuits.poles_of(own)) == 2
        ),
        "no earth is drawn, so its neutral is taken to be earthed wherever no return reaches it.": lambda own: (
            circuits.is_neutral[list(own.ends)].any() and circuits.scheme[own.ends[0]] not in earthed
        ),
    }
    for table in CONVERTERS[1:]:
        own = [converter for converter in circuits.converters if converter.element[0] == table]
        for text, applies in texts.items():
            chosen = np.array([each.in_service and applies(each) for each in own], bool)
            tables.assume(table, chosen, Note(Code.METHOD, text))
