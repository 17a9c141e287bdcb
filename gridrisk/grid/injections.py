"""Everything that gives or takes power at one bus, as sources and demands with their hourly series."""

from dataclasses import dataclass
from hashlib import blake2b
from typing import Any

import numpy as np

from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.notes import Code, Note
from gridrisk.core.profiles import Profiles
from gridrisk.grid.dc_circuits import is_earth
from gridrisk.grid.model import COMMON_FACTOR, CONSTANT, Demands, Nodes, Sources, Stores
from gridrisk.grid.net_tables import NetTables, stacked
from gridrisk.grid.time_base import TimeBase, one_year

_PLACE: dict[str, type] = {"table": str, "index": np.int64, "node": np.int64, "series": np.int64}
_SOURCE_COLUMNS = _PLACE | {
    "capacity_mw": float,
    "scheduled_mw": float,
    "forms_grid": bool,
    "is_dispatched": bool,
}
_DEMAND_COLUMNS = _PLACE | {
    "name": object,
    "p_mw": float,
    "is_loss": bool,
    "shed_weight": float,
    "customers": float,
    "voll_per_mwh": float,
    "sector": str,
}
# Hours of the series that are transposed at once: the processor's cache against calls. Chosen by judgement.
_ROWS_AT_ONCE = 2048
# A unit with at least this fraction of all demand is not embedded. A lower value makes more units infeeds, and leaves
# fewer nodes to the fast radial path. Chosen by judgement.
_LARGE_UNIT = 0.05
_STAND_IN_MW = 9999  # as PSS/E and UCTE write for a limit that is not given
_CONSUMERS = ("load", "asymmetric_load", "motor", "ward", "xward", "load_dc")


@dataclass
class _Powers:
    """The active powers of one table's elements. Positive is consumption for a consumer, and else capacity."""

    table: str
    p_mw: Floats
    scheduled_mw: Floats | None = None
    forms_grid: Bools | bool = False
    is_dispatched: Bools | bool = False


class Injections:
    """The sources, demands and hourly series, collected from the net's tables."""

    def __init__(self, tables: NetTables, nodes: Nodes, profiles: Profiles | None) -> None:
        self._tables, self._nodes = tables, nodes
        self._profiles = profiles or Profiles(1)
        self.time = TimeBase(self._profiles.years) if self._profiles.years else one_year(self._profiles.hours)
        ones = np.ones(self._profiles.hours)
        self._series: list[Floats] = [ones, ones if self._profiles.factor is None else self._profiles.factor]
        self._known: dict[bytes, int] = {}
        self._sources: list[dict[str, Any]] = []
        self._demands: list[dict[str, Any]] = []
        for powers in _consumers(tables) + _producers(tables):
            if len(powers.p_mw):
                self._add(powers)

    def series(self) -> Floats:
        """Return the factors by hour and series, with a last row of yearly means."""
        series = np.empty((self.time.rows + 1, len(self._series)))
        for first in range(0, self.time.rows, _ROWS_AT_ONCE):
            rows = slice(first, min(first + _ROWS_AT_ONCE, self.time.rows))
            series[rows] = np.array([column[rows] for column in self._series]).T
        series[-1] = self.time.means(series[:-1])
        return series

    def sources(self) -> Sources:
        """Return the table of all that can give power."""
        columns = stacked(self._sources, _SOURCE_COLUMNS)
        return Sources(**columns, is_large=columns["capacity_mw"] >= _LARGE_UNIT * self.demands().p_mw.sum())

    def demands(self) -> Demands:
        """Return the table of all that takes power, with raw priorities as `shed_weight`."""
        return Demands(**stacked(self._demands, _DEMAND_COLUMNS))

    def _add(self, powers: _Powers) -> None:
        """Add one table's elements. An element whose power can have either sign becomes a source and a demand."""
        tables, table = self._tables, powers.table
        consumes = table in _CONSUMERS or table == "shunt"
        node = (
            tables.nodes(table, "bus_dc", "bus_dc") if table.endswith("_dc") else tables.nodes(table, "bus")
        )
        active = tables.in_service(table) & self._nodes.in_service[node]
        if table in _CONSUMERS:
            cut_off = tables.in_service(table) & ~active
            tables.warn(
                table,
                cut_off,
                Note(Code.ELEMENT_SIMPLIFIED, "at a bus that is out of service, so left out of the study."),
            )
        place = {"table": table, "index": tables.table(table).index.to_numpy(), "node": node}
        given_mw, given_series = self._signed_part(powers, -1 if consumes else 1, CONSTANT)
        taken_default = COMMON_FACTOR if table in _CONSUMERS else CONSTANT
        taken_mw, taken_series = self._signed_part(powers, 1 if consumes else -1, taken_default)
        if consumes:
            tables.warn(
                table,
                active & (given_mw > 0),
                Note(
                    Code.ELEMENT_REINTERPRETED, "negative demand, taken as generation that can be curtailed."
                ),
            )
        else:
            tables.warn(
                table,
                active & (taken_mw > 0),
                Note(Code.ELEMENT_REINTERPRETED, "negative generation, taken as demand."),
            )
        self._sources.append(
            place
            | {
                "capacity_mw": given_mw,
                "series": given_series,
                "scheduled_mw": given_mw if powers.scheduled_mw is None else powers.scheduled_mw,
                "forms_grid": powers.forms_grid,
                "is_dispatched": powers.is_dispatched | powers.forms_grid,
                "keep": active & ((given_mw > 0) | (not consumes)),
            }
        )
        self._demands.append(
            place
            | {
                "name": np.array(tables.texts(table, "name"), dtype=object),
                "p_mw": taken_mw,
                "series": taken_series,
                "is_loss": table == "shunt",
                "shed_weight": tables.numbers(table, "priority"),
                "customers": self._not_negative(table, "customers"),
                "voll_per_mwh": self._not_negative(table, "voll_per_mwh"),
                "sector": tables.texts(table, "sector"),
                "keep": active & ((taken_mw > 0) | (table == "load")),
            }
        )

    def _not_negative(self, table: str, column: str) -> Floats:
        """Return a column's numbers, and refuse any that is negative."""
        values = self._tables.numbers(table, column)
        self._tables.refuse(table, values < 0, column, "negative", "Give zero or more")
        return values

    def _signed_part(self, powers: _Powers, sign: int, default_series: int) -> tuple[Floats, Ints]:
        """Return, by element, the peak MW of the part of its power with this sign, and the number of its series."""
        size_mw = np.clip(sign * powers.p_mw, 0, None)
        series = np.full(len(size_mw), default_series)
        profiles = self._profiles
        if not (profiles.factors or profiles.powers_mw):
            return size_mw, series
        shapes: dict[tuple[int, float], tuple[float, int]] = {}  # thousands of loads may share one array
        for row, index in enumerate(self._tables.table(powers.table).index.tolist()):
            key = (powers.table, index)
            if key in profiles.powers_mw:
                hourly, scale = profiles.powers_mw[key], float(sign)
            elif key in profiles.factors and np.isfinite(powers.p_mw[row]):
                hourly, scale = profiles.factors[key], sign * powers.p_mw[row]
            else:
                if key in profiles.factors and sign > 0:
                    unlimited = np.arange(len(size_mw)) == row
                    self._tables.refuse(
                        powers.table, unlimited, "max_p_mw", "a factor needs a limit", "Give one"
                    )
                continue
            shape = id(hourly), float(np.sign(scale))
            if shape not in shapes:
                shapes[shape] = self._peak_and_series(np.clip(shape[1] * hourly, 0, None))
            peak, number = shapes[shape]
            size_mw[row], series[row] = peak * abs(scale), number if peak else default_series
        return size_mw, series

    def _peak_and_series(self, hourly: Floats) -> tuple[float, int]:
        """Return the peak of hourly values, and the number of the series with their shape. Equal shapes share a
        series."""
        if not (peak := float(hourly.max())):
            return 0.0, CONSTANT
        shape = hourly / peak
        number = self._known.setdefault(blake2b(shape.tobytes()).digest(), len(self._series))
        if number == len(self._series):
            self._series.append(shape)
        return peak, number


def _scaled(tables: NetTables, table: str, *columns: str) -> Floats:
    """Return the sum of these columns, times the table's `scaling`."""
    return np.sum([tables.required(table, column) for column in columns], axis=0) * tables.numbers(
        table, "scaling", 1
    )


def _consumers(tables: NetTables) -> list[_Powers]:
    """Return the active powers of each table whose elements consume, such as loads and motors."""
    efficiency = tables.numbers("motor", "efficiency_percent", 100)
    tables.refuse("motor", efficiency <= 0, "efficiency_percent", "not positive", "Correct it")
    motor_mw = _scaled(tables, "motor", "pn_mech_mw") * tables.numbers("motor", "loading_percent", 100)
    return [
        _Powers("load", _scaled(tables, "load", "p_mw")),
        _Powers("asymmetric_load", _scaled(tables, "asymmetric_load", "p_a_mw", "p_b_mw", "p_c_mw")),
        _Powers("motor", motor_mw / np.where(efficiency > 0, efficiency, 100)),
        _Powers("ward", _scaled(tables, "ward", "ps_mw", "pz_mw")),
        _Powers("xward", _scaled(tables, "xward", "ps_mw", "pz_mw")),
        _Powers("load_dc", _scaled(tables, "load_dc", "p_dc_mw")),
        _Powers("shunt", _shunt_mw(tables)),
    ]


def _shunt_mw(tables: NetTables) -> Floats:
    """Return the MW that each shunt takes at its bus's nominal voltage."""
    tables.warn(
        "shunt",
        tables.flags("shunt", "step_dependency_table", False),
        Note(Code.ELEMENT_SIMPLIFIED, "its step table is not used."),
    )
    bus_kv = tables.numbers("bus", "vn_kv")[tables.nodes("shunt", "bus")]
    ratio = bus_kv / tables.numbers("shunt", "vn_kv", bus_kv)
    return tables.numbers("shunt", "p_mw", 0) * tables.numbers("shunt", "step", 1) * ratio**2


def _producers(tables: NetTables) -> list[_Powers]:
    """Return the powers of each table whose elements can supply load."""
    import_mw, earths = np.clip(tables.numbers("ext_grid", "max_p_mw", np.inf), 0, None), is_earth(tables)
    tables.warn(
        "ext_grid",
        (import_mw == 0) & tables.in_service("ext_grid"),
        Note(
            Code.LIMIT_DOUBTFUL,
            "its max_p_mw is zero or less, so it supplies nothing. For no limit, leave it empty.",
        ),
    )
    return [
        _units(tables, "gen", np.ones(len(tables.table("gen")), dtype=bool)),
        _units(tables, "sgen", tables.flags("sgen", "controllable", False)),
        _Powers("ext_grid", import_mw, np.zeros(len(import_mw)), True),
        _Powers("asymmetric_sgen", _scaled(tables, "asymmetric_sgen", "p_a_mw", "p_b_mw", "p_c_mw")),
        _Powers(
            "source_dc", np.where(earths, 0, tables.numbers("source_dc", "max_p_mw", np.inf)), None, ~earths
        ),
        _storage(tables),
    ]


def _units(tables: NetTables, table: str, redispatched: Bools) -> _Powers:
    """Return the powers of gens or sgens: max_p_mw for those that are `redispatched`, and else their schedule."""
    scheduled_mw, limit_mw = _scaled(tables, table, "p_mw"), tables.numbers(table, "max_p_mw")
    without_limit = redispatched & np.isnan(limit_mw) & tables.in_service(table)
    slack = tables.flags(table, "slack", False)
    tables.warn(
        table, without_limit & ~slack, Note(Code.LIMIT_MISSING, "no max_p_mw, so it gives at most its p_mw.")
    )
    tables.warn(
        table,
        without_limit & slack,
        Note(Code.LIMIT_MISSING, "a slack with no max_p_mw, so it is unlimited."),
    )
    _name_doubtful_limits(tables, table, redispatched & ~np.isnan(limit_mw) & tables.in_service(table))
    limit_mw = np.where(without_limit & slack, np.inf, limit_mw)
    return _Powers(
        table,
        np.where(redispatched & ~np.isnan(limit_mw), limit_mw, scheduled_mw),
        scheduled_mw,
        np.where(
            redispatched,
            tables.flags(table, "grid_forming", True),
            tables.flags(table, "grid_forming", False),
        ),
        redispatched,
    )


def _name_doubtful_limits(tables: NetTables, table: str, limited: Bools) -> None:
    """Warn of units whose max_p_mw may not be the limit that the net's author meant."""
    limit_mw = tables.numbers(table, "max_p_mw")
    is_fixed = ~tables.flags(table, "controllable", True) & (limit_mw > _scaled(tables, table, "p_mw"))
    for column, ignored in (
        ("controllable = False", is_fixed),
        ("scaling", tables.numbers(table, "scaling", 1) != 1),
    ):
        text = (
            f"{column} is ignored, and it gives up to max_p_mw when needed. To hold it lower, lower max_p_mw."
        )
        tables.warn(table, limited & ignored, Note(Code.COLUMN_IGNORED, text))
    text = (
        "its max_p_mw looks like a stand-in for no limit. It is taken as it stands, which hides any shortage of "
        "generation: give the unit's real capacity."
    )
    tables.warn(
        table,
        limited & (limit_mw >= _STAND_IN_MW) & tables.flags(table, "is_unit", True),
        Note(Code.LIMIT_DOUBTFUL, text),
    )


def _storage(tables: NetTables) -> _Powers:
    """Return the power that stores give when states are sampled. Charging yields to load, so it is never a demand."""
    scheduled_mw = np.clip(-_scaled(tables, "storage", "p_mw"), 0, None)
    controllable = tables.flags("storage", "controllable", False)
    limit_mw = np.clip(-tables.numbers("storage", "min_p_mw", -scheduled_mw), 0, None)
    forms_grid = tables.flags("storage", "grid_forming", False)
    return _Powers("storage", np.where(controllable, limit_mw, scheduled_mw), scheduled_mw, forms_grid)


def compile_stores(tables: NetTables, sources: Sources) -> Stores:
    """Return the `Stores` for the net's storage. Power ratings are min_p_mw and max_p_mw, else sn_mva, else |p_mw|."""
    source = np.flatnonzero(sources.table == "storage")
    row = tables.table("storage").index.get_indexer(sources.index[source])
    rated_mw = tables.numbers("storage", "sn_mva", np.abs(_scaled(tables, "storage", "p_mw")))
    discharge_mw = np.clip(-tables.numbers("storage", "min_p_mw", -rated_mw), 0, None)
    charge_mw = np.clip(tables.numbers("storage", "max_p_mw", discharge_mw), 0, None)
    lowest_mwh, highest_mwh = (
        tables.numbers("storage", "min_e_mwh", 0),
        tables.numbers("storage", "max_e_mwh"),
    )
    initial_mwh = highest_mwh * tables.numbers("storage", "soc_percent", 100) / 100 - lowest_mwh
    efficiency = tables.numbers("storage", "round_trip_efficiency_percent", 100) / 100
    wrong = (efficiency <= 0) | (efficiency > 1)
    tables.refuse("storage", wrong, "round_trip_efficiency_percent", "out of range", "Give 1 to 100")
    return Stores(
        sources.table[source],
        sources.index[source],
        source,
        discharge_mw[row],
        charge_mw[row],
        (highest_mwh - lowest_mwh)[row],
        np.clip(initial_mwh, 0, highest_mwh - lowest_mwh)[row],
        efficiency[row],
        inflow_mw=np.zeros(len(row)),
        inflow_series=np.full(len(row), CONSTANT),
        period=np.full(len(row), ""),
        has_budget=np.zeros(len(row), dtype=bool),
        budget_mwh=np.zeros((len(row), 12)),
        call_h=np.full(len(row), np.inf),
    )
