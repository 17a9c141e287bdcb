"""Assets to conditions: each device is told where and when it serves."""

import copy
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import cached_property, partial
from typing import Any

import pandas as pd

from gridrisk.core.errors import InputError, Problem, some_of
from gridrisk.core.notes import Code, Note
from gridrisk.equipment.ageing import work_is_done
from gridrisk.equipment.base import Condition, Service
from gridrisk.equipment.component import Component
from gridrisk.equipment.defaults import default_rates
from gridrisk.files.quiet import quiet_pandapower
from gridrisk.fleet.adjustments import adjusted
from gridrisk.fleet.asset import Asset

_BUS_COLUMNS = ("bus", "hv_bus", "from_bus", "bus_dc", "from_bus_dc")
_MOST_PROBLEMS = 1000


def conditions_of(
    assets: Sequence[Asset],
    net: Any,
    as_of: date,
    *,
    switching_h: float = 1.0,
    years_ahead: float = 0.0,
    restorations: Mapping[str, tuple[float, float]] | None = None,
) -> list[Condition]:
    """The condition of each asset, `years_ahead` after `as_of`. `net` may be None.

    `restorations` maps an id to the part of its spent life that work gives back, and the years until then.
    """
    sites = None if net is None else _Sites(net)
    by_kind: dict[type, list[int]] = defaultdict(list)
    services: dict[int, Service] = {}
    firsts: dict[tuple, int] = {}
    like = []  # the first asset that has the same device in the same service
    for position, asset in enumerate(assets):
        restored, after_years = (restorations or {}).get(asset.id, (0.0, 0.0))
        length_km, vn_kv = sites.of(asset) if sites and asset.index is not None else (None, None)
        # Only a plain component is known to ask for no more of its site.
        key = (
            id(asset.equipment),
            restored,
            after_years,
            length_km if asset.equipment.needs_length else length_km is None,
        )
        like.append(firsts.setdefault(key, position) if type(asset.equipment) is Component else position)
        if like[-1] == position:
            by_kind[type(asset.equipment)].append(position)
            current_ka = partial(sites.fault_current_ka, asset) if sites and asset.index is not None else None
            services[position] = Service(
                as_of,
                years_ahead,
                restored,
                after_years,
                switching_h,
                length_km,
                vn_kv,
                current_ka,
                asset.element,
            )
    found: dict[int, Condition] = {}
    problems: list[Problem] = []

    twins: dict[int, list[int]] = defaultdict(list)
    for position, first_position in enumerate(like):
        twins[first_position].append(position)

    def evaluate(positions: list[int]) -> None:
        """A kind's error does not say which device it is about, so a failing batch is halved."""
        first = assets[positions[0]]
        try:
            devices = [assets[position].equipment for position in positions]
            conditions = type(first.equipment).conditions(
                devices, [services[position] for position in positions]
            )
            found.update(zip(positions, conditions, strict=True))
        except ValueError as error:
            if len(positions) == 1:
                problems.extend(p for twin in twins[positions[0]] for p in _placed(assets[twin], error))
            elif len(problems) < _MOST_PROBLEMS:
                evaluate(positions[: len(positions) // 2])
                evaluate(positions[len(positions) // 2 :])

    for positions in by_kind.values():
        evaluate(positions)
    if problems or len(found) < len(services):
        raise InputError(dict.fromkeys(problems))
    conditions = []
    for position, asset in zip(like, assets, strict=True):
        condition = _credited(asset, found[position])
        if asset.update or asset.equipment.external_rate_per_year:
            try:
                condition = adjusted(
                    asset, condition, services[position].restored >= 1 and work_is_done(services[position])
                )
            except ValueError as error:
                raise InputError(_placed(asset, error)) from None
        conditions.append(condition)
    return conditions


def worst_poles(
    assets: Sequence[Asset], conditions: Sequence[Condition]
) -> tuple[list[Asset], list[Condition]]:
    """One asset for each id, in the order of first rows: of a breaker's poles, the worst."""
    worst: dict[str, tuple[Asset, Condition]] = {}
    for asset, condition in zip(assets, conditions, strict=True):
        if asset.id not in worst or _badness(condition) > _badness(worst[asset.id][1]):
            worst[asset.id] = asset, condition
    return [asset for asset, _ in worst.values()], [condition for _, condition in worst.values()]


def condition_warnings(assets: Sequence[Asset], conditions: Sequence[Condition]) -> list[Note]:
    """Each warning once, with the assets that it is about."""
    ids: dict[str, dict[str, None]] = defaultdict(dict)
    for asset, condition in zip(assets, conditions, strict=True):
        for warning in condition.warnings:
            ids[warning][asset.id] = None
    return [Note(Code.ASSET_DATA, f"{some_of(about)}: {warning}") for warning, about in ids.items()]


def voltages_kv(net: Any, element: str, side: str | None = None) -> pd.Series:
    """Rated voltage of each element's bus: that on `side`, or else its first."""
    if element in ("bus", "bus_dc"):
        return net[element].vn_kv
    column = _bus_column(net[element], side)
    return net[element][column].map(net["bus_dc" if column.endswith("_dc") else "bus"].vn_kv)


def _bus_column(table: pd.DataFrame, side: str | None) -> str:
    return next(column for column in (f"{side}_bus", *_BUS_COLUMNS) if column in table)


def _badness(condition: Condition) -> tuple[float, float, float]:
    return condition.wear or 0.0, condition.failure_rate_per_year, condition.stuck_probability


def _placed(asset: Asset, error: ValueError) -> list[Problem]:
    problems = error.problems if isinstance(error, InputError) else [Problem(str(error), "Check its figures")]
    return [
        p
        if p.file
        else replace(p, message=f"{p.message} (asset {asset.id!r})", file=asset.file, row=asset.row)
        for p in problems
    ]


def _credited(asset: Asset, condition: Condition) -> Condition:
    entry = default_rates().get(asset.equipment.type or "") if asset.generic else None
    if entry is None:
        return condition
    per_km = asset.equipment.needs_length
    assumed = tuple(name for name in entry.assumed if not (per_km and name == "circuit_km"))
    return replace(condition, reason=f"generic rate ({entry.source})", assumed=assumed)


class _Sites:
    """What the net knows of each place, looked up a table at a time."""

    def __init__(self, net: Any) -> None:
        self._net = net
        self._tables: dict[tuple[Any, str | None], tuple[dict[Any, float], dict[Any, float]]] = {}

    def of(self, asset: Asset) -> tuple[float | None, float | None]:
        """Its length and its voltage."""
        key: Any = asset.element, asset.side
        if key not in self._tables:
            table = self._net[asset.element]
            lengths = table.length_km.dropna().to_dict() if "length_km" in table else {}
            self._tables[key] = lengths, voltages_kv(self._net, *key).dropna().to_dict()
        lengths, voltages = self._tables[key]
        return lengths.get(asset.index), voltages.get(asset.index)

    def fault_current_ka(self, asset: Asset) -> float:
        table = self._net[asset.element]
        bus: Any = (
            asset.index if asset.element == "bus" else table.at[asset.index, _bus_column(table, asset.side)]
        )
        levels = self._fault_levels_ka
        current = math.nan if isinstance(levels, str) else levels.get(bus, math.nan)
        if not 0 < current < math.inf:
            cause = levels if isinstance(levels, str) else f"bus {bus} has no supply, or a source lacks data"
            remedy = (
                "Give the network short-circuit data (ext_grid: s_sc_max_mva, rx_max; gen: vn_kv, sn_mva, "
                "xdss_pu, rdss_ohm, cos_phi; sgen: sn_mva, k), or give the asset's wear or currents yourself"
            )
            raise InputError(Problem(f"the fault current cannot be calculated: {cause}", remedy))
        return float(current)

    @cached_property
    def _fault_levels_ka(self) -> dict[int, float] | str:
        """Largest three-phase current at each bus, or why there is none."""
        from pandapower.shortcircuit import calc_sc

        net = copy.deepcopy(self._net)
        try:
            with quiet_pandapower():
                calc_sc(net, fault="3ph", case="max")
        except Exception as error:  # pandapower reports missing data with errors of any class
            return " ".join(str(error).split())[:200]
        return net.res_bus_sc.ikss_ka.to_dict()
