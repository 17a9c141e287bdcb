"""The load levels of a year, and the net as it is dispatched at each."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq

from gridrisk.core.arrays import Bools, Floats
from gridrisk.core.profiles import Profiles
from gridrisk.grid.model import CONSTANT, Grid
from gridrisk.grid.net_tables import NetTables
from gridrisk.settings.stability import StabilitySettings

_WARD = ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar")
_SCALED_COLUMNS = {
    **dict.fromkeys(("load", "asymmetric_load", "motor", "load_dc"), ("scaling",)),
    **dict.fromkeys(("ward", "xward"), _WARD),
}
_FOLLOWING = ("sgen", "asymmetric_sgen", "storage")
_ACTIVE_COLUMNS = {
    **dict.fromkeys(("load", "gen", "sgen", "storage"), ("p_mw",)),
    **dict.fromkeys(("asymmetric_load", "asymmetric_sgen"), ("p_a_mw", "p_b_mw", "p_c_mw")),
    **dict.fromkeys(("ward", "xward"), ("ps_mw", "pz_mw")),
    "motor": ("pn_mech_mw",),
    "load_dc": ("p_dc_mw",),
}
_UNITS = ("gen", "sgen")
# Bounds the search for the factor on the units' output; the slack takes any rest. Chosen by judgement.
_LARGEST_RISE = 100.0


@dataclass(frozen=True)
class Level:
    """A load level: the profile's `hour`, if there is one, with all demand times `factor`."""

    probability: float
    factor: float = 1.0
    hour: int | None = None


def load_levels(grid: Grid, settings: StabilitySettings) -> list[Level]:
    """Return the load levels that stand for the year: the given `load_factors`, or an hour for each band of net load.

    Bands are equally wide, so that the few hours of the peak, where the risk is, have one of their own.
    """
    if settings.load_factors:
        return [Level(1 / len(settings.load_factors), factor) for factor in sorted(settings.load_factors)]
    if grid.time.is_constant:
        return [Level(1.0)]
    stress = grid.stress_mw
    band = np.digitize(stress, np.linspace(stress.min(), stress.max(), settings.load_levels + 1)[1:-1])
    bands = [np.flatnonzero(band == number) for number in np.unique(band)]
    return [
        Level(
            grid.time.share_of(hours),
            hour=int(hours[np.argmin(np.abs(stress[hours] - stress[hours].mean()))]),
        )
        for hours in bands
    ]


def net_at(net: Any, grid: Grid, profiles: Profiles | None, level: Level) -> tuple[Any, float]:
    """Return a copy of the net at this level, and its demand over that of the net as given."""
    changed = copy.deepcopy(net)
    for table in (*_SCALED_COLUMNS, *_FOLLOWING):
        if len(NetTables(net).table(table)):
            _follow(changed, table, profiles, level)
    before, after = _demand_mw(net), _demand_mw(changed)
    left_before, left_after = before - _fixed_infeed_mw(net), after - _fixed_infeed_mw(changed)
    _redispatch(changed, grid, level, max(left_after, 0) / left_before if left_before > 0 else 1.0)
    return changed, after / before if before else level.factor


def _active_mw(net: Any, table: str) -> Floats:
    """Return the active power of each element of a table, with its scaling; zero if it is out of service."""
    tables = NetTables(net)
    total = np.sum([tables.numbers(table, column, 0) for column in _ACTIVE_COLUMNS[table]], axis=0)
    if table == "motor":  # from its rated power at the shaft
        total *= tables.numbers(table, "loading_percent", 100) / tables.numbers(
            table, "efficiency_percent", 100
        )
    return total * tables.numbers(table, "scaling", 1) * tables.in_service(table)


def _demand_mw(net: Any) -> float:
    return float(sum(_active_mw(net, table).sum() for table in _SCALED_COLUMNS))


def _dispatched(net: Any, table: str) -> Bools:
    """Return a mask of the units that follow demand: gens that are no slack, and controllable sgens."""
    tables = NetTables(net)
    if table == "gen":
        return ~tables.flags(table, "slack", False)
    return tables.flags(table, "controllable", False) & (table == "sgen")


def _fixed_infeed_mw(net: Any) -> float:
    """Return the MW of the sgens and stores that do not follow demand."""
    return float(
        sum(
            _active_mw(net, t)[~_dispatched(net, t)].sum() * (-1 if t == "storage" else 1) for t in _FOLLOWING
        )
    )


def _follow(net: Any, table: str, profiles: Profiles | None, level: Level) -> None:
    """Scale a table's powers to the load level. Reactive power keeps its ratio to active power."""
    frame, consumes = net[table], table in _SCALED_COLUMNS
    factor, given_mw = np.ones(len(frame)), _active_mw(net, table)
    if profiles is not None and level.hour is not None:
        if consumes and profiles.factor is not None:
            factor[:] = profiles.factor[level.hour]
        for row in np.flatnonzero(~_dispatched(net, table)):
            index = frame.index[row]
            if (table, index) in profiles.factors:
                factor[row] = profiles.factors[table, index][level.hour]
            elif (table, index) in profiles.powers_mw:
                wanted_mw = profiles.powers_mw[table, index][level.hour] * (-1 if table == "storage" else 1)
                if given_mw[row]:
                    factor[row] = wanted_mw / given_mw[row]
                else:
                    factor[row] = 1.0
                    frame.loc[index, _ACTIVE_COLUMNS[table][0]] = wanted_mw
                    frame.loc[index, "scaling"] = 1.0
    for column in _SCALED_COLUMNS.get(table, ("scaling",)):
        frame[column] = NetTables(net).numbers(table, column, 1) * factor * (level.factor if consumes else 1)


def _limits_mw(net: Any, table: str, grid: Grid, level: Level) -> Floats:
    """Return each unit's highest output at this level, in MW."""
    sources = grid.sources
    limit_mw = np.maximum(NetTables(net).numbers(table, "max_p_mw", np.inf), _active_mw(net, table))
    if level.hour is not None:
        varying = (sources.table == table) & (sources.series != CONSTANT)
        limit_mw[net[table].index.get_indexer(sources.index[varying])] = grid.capacity_mw(level.hour)[varying]
    return limit_mw


def _redispatch(net: Any, grid: Grid, level: Level, ratio: float) -> None:
    """Scale gens and controllable sgens by `ratio` in all, in proportion and each up to its limit. The slack takes
    the rest."""
    moves = {table: _dispatched(net, table) & (_active_mw(net, table) > 0) for table in _UNITS}
    given_mw = np.concatenate([_active_mw(net, table)[rows] for table, rows in moves.items()])
    limit_mw = np.concatenate([_limits_mw(net, table, grid, level)[rows] for table, rows in moves.items()])

    def surplus_mw(scale: float) -> float:
        return float(np.minimum(scale * given_mw, limit_mw).sum() - ratio * given_mw.sum())

    scale = ratio
    if surplus_mw(ratio) < -1e-6:
        scale = brentq(surplus_mw, ratio, _LARGEST_RISE) if surplus_mw(_LARGEST_RISE) > 0 else _LARGEST_RISE
    parts = np.split(np.minimum(scale * given_mw, limit_mw), [moves["gen"].sum()])
    for (table, rows), p_mw in zip(moves.items(), parts, strict=True):
        net[table].loc[rows, "p_mw"] = p_mw
        net[table].loc[rows, "scaling"] = 1.0
