"""The units of a file that holds one moment, as they count over a year.

Readers mark the units that are switched off as `is_idle`, and wind and solar units as `follows_weather`.
"""

from typing import Any

import networkx
import numpy as np
import pandas as pd

from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note
from gridrisk.core.profiles import Profiles
from gridrisk.files.formats.exchange import BRANCH_ENDS, CONSUMERS, joined_by_switches

_UNITS = ("gen", "sgen")


def units_for_a_year(net: Any, profiles: Profiles | None, counts_idle: bool) -> list[Note]:
    """Change `net` for a year's study, and return notes on what was done.

    Idle units are switched on if `counts_idle`. Wind and solar units with no profile are capped at their `p_mw`.
    """
    texts = _switch_on(net, counts_idle) + _hold_to_output(net, profiles)
    return [Note(Code.SNAPSHOT_UNITS, f"{_listed(units)}: {text}") for units, text in texts if len(units)]


def _marked(net: Any, column: str) -> pd.DataFrame:
    """Return the gens and sgens that have this flag set, by table and index."""
    columns = ["name", "bus", "in_service", "p_mw", "max_p_mw", column]
    tables = {table: net[table].reindex(columns=columns).astype(object) for table in _UNITS}
    units = pd.concat({name: own for name, own in tables.items() if len(own)} or tables)
    return units[units[column].isin([True])]


def _listed(units: pd.DataFrame) -> str:
    """Return the names of the first few units for a message, with the capacity of all in MW."""
    names = (f"{table}:{index} ({name})" for (table, index), name in units["name"].items())
    return f"{some_of(names, most=5)}, of {units.max_p_mw.astype(float).sum():,.5g} MW in all"


def _switch_on(net: Any, counts_idle: bool) -> list[tuple[pd.DataFrame, str]]:
    """Switch on the idle units that can reach the grid, if they count. Return groups of units, each with its note."""
    if not len(idle := _marked(net, "is_idle")):
        return []
    if not counts_idle:
        return [(idle, "switched off in the file, and so left out for the whole year.")]
    ways = _ways_to_grid(net)
    reaches = idle.bus.isin(list(ways))
    for (table, index), bus in idle.bus[reaches].items():
        if not net[table].at[index, "in_service"] or ways[bus]:
            net[table].loc[index, ["in_service", "p_mw"]] = True, 0.0
        net.switch.loc[ways[bus], "closed"] = True
    return [
        (
            idle[reaches],
            "switched off in the file, as reserve units are, and counted as available all year. If they are retired "
            "or not yet built, set count_idle_units = false under [grid].",
        ),
        (
            idle[~reaches],
            "switched off in the file, together with the way to the grid, and so left out for the whole year. If they "
            "are reserve, export the file with their transformers on.",
        ),
    ]


def _ways_to_grid(net: Any) -> dict[int, list[int]]:
    """Return, by bus index, the indices of the fewest open switches that would join it to a part with load in service.

    No path leads through a dead bus that has a branch or a load. A bus with no path has no entry.
    """
    yard = pd.Series(joined_by_switches(net), net.bus.index)
    whole, taken = networkx.Graph(), set()
    whole.add_nodes_from(yard)
    for table, ends in BRANCH_ENDS.items():
        yards = np.column_stack([yard[net[table][end]] for end in ends])
        taken |= set(yards.ravel().tolist())
        whole.add_edges_from(
            (own[0], other) for own in yards[net[table].in_service.astype(bool)] for other in own[1:]
        )
    loaded = {own for table in CONSUMERS for own in yard[net[table].bus[net[table].in_service.astype(bool)]]}
    live = {own for part in networkx.connected_components(whole) if part & loaded for own in part}
    taken |= {own for table in CONSUMERS for own in yard[net[table].bus]}
    opened = net.switch[(net.switch.et == "b") & ~net.switch.closed.astype(bool)]
    graph = networkx.Graph()
    graph.add_edges_from((-1, own) for own in live)
    for index, first, second in zip(opened.index, yard[opened.bus], yard[opened.element], strict=True):
        if not {first, second} & (taken - live):
            graph.add_edge(first, second, switch=index)
    ways: dict[int, list[int]] = {-1: []}
    for above, below in networkx.bfs_edges(graph, -1) if live else ():
        ways[below] = [*ways[above], graph.edges[above, below]["switch"]] if above >= 0 else []
    return {bus: ways[own] for bus, own in yard.items() if own in ways}


def _hold_to_output(net: Any, profiles: Profiles | None) -> list[tuple[pd.DataFrame, str]]:
    """Cap wind and solar units that have no profile at their present output, and return them with a note."""
    units = _marked(net, "follows_weather")
    shaped = [*profiles.factors, *profiles.powers_mw] if profiles else []
    units = units[units.in_service.astype(bool) & ~units.index.isin(shaped)]
    for (table, index), p_mw in units.p_mw.astype(float).clip(lower=0).items():
        net[table].loc[index, ["min_p_mw", "max_p_mw"]] = 0.0, p_mw
    text = (
        f"wind or solar, so not firm. They give the file's {units.p_mw.astype(float).clip(lower=0).sum():,.5g} MW all "
        "year, which misses calm and dark hours. Give each a series in the profile."
    )
    return [(units, text)]
