"""The conditions of assets: each device's model is evaluated for its site on the net, and for the time wanted."""

import copy
import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import cached_property, partial
from itertools import cycle
from typing import Any, NamedTuple

import pandas as pd

from gridrisk.core.errors import InputError, Problem, some_of
from gridrisk.core.notes import Code, Note
from gridrisk.equipment.ageing import work_is_done
from gridrisk.equipment.base import Condition, Equipment, Service
from gridrisk.equipment.component import Component
from gridrisk.equipment.defaults import default_rates
from gridrisk.equipment.spares import with_spare
from gridrisk.files.quiet import quiet_pandapower
from gridrisk.fleet.adjustments import adjusted
from gridrisk.fleet.asset import Asset, with_joint_share_after
from gridrisk.fleet.costs import with_upkeep
from gridrisk.fleet.service_life import absence, is_dated, service_span_years

_BUS_COLUMNS = ("bus", "hv_bus", "from_bus", "bus_dc", "from_bus_dc")
# The search for bad devices ends here. More gives a fuller list of errors, and takes longer. Chosen by judgement.
_MAX_PROBLEMS = 1000
_BY_LIFE_LAW = ("component", "breaker", "common_mode")
_NEW_AND_PERFECT = (
    "it is new, so its life law gives a rate of zero, which holds for this day only. An outlook or an appraisal "
    "follows it as it ages"
)
_NO_WORK, _RENEWED = (0.0, 0.0), (1.0, 0.0)
# The columns that describe a breaker as a whole, and not one of its poles: those kept beside the device, and its own.
_WHOLE_PRICES = ("cost", "overhaul_cost")
_WHOLE_FIELDS = (
    "failure_cost",
    "running_cost_per_year",
    "new_running_cost_per_year",
    "sf6_kg",
    "sf6_leak_kg_per_year",
    "external_rate_per_year",
    "require_work",
    "forbid_work",
    "work_year",
)

Restorations = Mapping[str, tuple[float, float]]


class Moment(NamedTuple):
    """A time at which conditions are wanted, with the work done by then.

    Attributes:
        restorations: By id, the part of its spent life that work gives back, and the years until that work.
    """

    years_ahead: float = 0.0
    restorations: Restorations | None = None


def conditions_of(
    assets: Sequence[Asset],
    net: Any,
    as_of: date,
    *,
    switching_h: float = 1.0,
    years_ahead: float = 0.0,
    restorations: Restorations | None = None,
) -> list[Condition]:
    """Return the condition of each asset, `years_ahead` after `as_of`. `net` may be None."""
    return conditions_over(assets, net, as_of, [Moment(years_ahead, restorations)], switching_h)[0]


def conditions_over(
    assets: Sequence[Asset], net: Any, as_of: date, moments: Sequence[Moment], switching_h: float
) -> list[list[Condition]]:
    """Return the conditions by moment and asset. Whatever does not depend on the moment is worked out once."""
    today = services_of(assets, net, as_of, switching_h)
    # Only a plain component is known to ask for no more of its site than a length.
    keys = [
        (id(device), service.length_km if device.needs_length else service.length_km is None)
        if type(device := asset.equipment) is Component
        else position
        for position, (asset, service) in enumerate(zip(assets, today, strict=True))
    ]
    cases: dict[tuple, int] = {}  # each device in each distinct service, by its number
    users: list[list[Asset]] = []
    services: list[Service] = []
    numbers: list[int] = []
    dated = {n: asset.equipment for n, asset in enumerate(assets) if is_dated(asset.equipment, as_of)}
    absent: dict[int, Condition] = {}  # by the place in `numbers`
    for since_years, restorations in moments:
        for position, (asset, key, service) in enumerate(zip(assets, keys, today, strict=True)):
            if position in dated and (gone := absence(dated[position], as_of, since_years)):
                absent[len(numbers)] = gone
                numbers.append(-1)
                continue
            years_ahead = max(since_years - wait, 0.0) if (wait := asset.built_after_years) else since_years
            work = restorations.get(asset.id, _NO_WORK) if restorations else _NO_WORK
            work = _RENEWED if asset.is_renewed else work
            numbers.append(number := cases.setdefault((key, years_ahead, work), len(cases)))
            if number == len(users):
                users.append([])
                later = _later(service, years_ahead, work) if years_ahead or work[0] else service
                services.append(_from_commissioning(asset.equipment, later) if position in dated else later)
            users[number].append(asset)
    found = _evaluated(users, services)
    finished = [
        absent[at] if n < 0 else _finished(asset, found[n], services[n], moments[at // len(assets)][0])
        for at, (asset, n) in enumerate(zip(cycle(assets), numbers, strict=False))
    ]
    return [finished[n * len(assets) : (n + 1) * len(assets)] for n in range(len(moments))]


def _later(service: Service, years_ahead: float, work: tuple[float, float]) -> Service:
    """Return the same site at another time, and after this work."""
    site = service.switching_h, service.length_km, service.vn_kv, service.fault_current_ka, service.element
    return Service(service.as_of, years_ahead, work[0], work[1], *site)


def _from_commissioning(device: Equipment, service: Service) -> Service:
    """Return the service counted from the day on which the device is built, if that is to come. No work precedes it."""
    wait_years, _ = service_span_years(device, service.as_of)
    if not wait_years or device.commissioned is None:
        return service
    return replace(
        service,
        as_of=device.commissioned,
        years_ahead=max(service.years_ahead - wait_years, 0.0),
        restored=service.restored * (service.restored_after_years >= wait_years),
        restored_after_years=max(service.restored_after_years - wait_years, 0.0),
    )


def services_of(assets: Sequence[Asset], net: Any, as_of: date, switching_h: float) -> list[Service]:
    """Return each asset's `Service` on `as_of`, with its site's data. Plain components of one length share one."""
    sites = None if net is None else _Sites(net)
    plain: dict[float | None, Service] = {}
    services = []
    for asset in assets:
        length_km, vn_kv = sites.of(asset) if sites and asset.index is not None else (None, None)
        if type(asset.equipment) is Component:
            if length_km not in plain:
                plain[length_km] = Service(as_of, switching_h=switching_h, length_km=length_km)
            services.append(plain[length_km])
        else:
            current_ka = partial(sites.fault_current_ka, asset) if sites and asset.index is not None else None
            services.append(
                Service(as_of, 0.0, 0.0, 0.0, switching_h, length_km, vn_kv, current_ka, asset.element)
            )
    return services


def in_their_fleet(assets: Sequence[Asset], as_of: date) -> list[Asset]:
    """Return the assets, with empty cells filled from a breaker's other poles, and with `in_fleet` applied by kind."""
    assets = _with_whole_breakers(assets)
    by_kind: dict[type[Equipment], list[int]] = defaultdict(list)
    for position, asset in enumerate(assets):
        by_kind[type(asset.equipment)].append(position)
    found = list(assets)
    for kind, positions in by_kind.items():
        devices = kind.in_fleet([assets[position].equipment for position in positions], as_of)
        for position, device in zip(positions, devices, strict=True):
            if device is not assets[position].equipment:
                found[position] = replace(assets[position], equipment=device)
    return found


def _whole_cells(assets: Sequence[Asset]) -> dict[str, dict[str, list[Any]]]:
    """Return, by the id of each breaker with poles and by column, the distinct values given for it as a whole."""
    rows, cells = Counter(asset.id for asset in assets), defaultdict[str, dict[str, list[Any]]](dict)
    for asset in (asset for asset in assets if rows[asset.id] > 1):
        own = {name: asset.extra.get(name) for name in _WHOLE_PRICES}
        own |= {name: getattr(asset.equipment, name) for name in _WHOLE_FIELDS}
        for name, value in own.items():
            if value is not None and value not in cells[asset.id].setdefault(name, []):
                cells[asset.id][name].append(value)
    return cells


def _with_whole_breakers(assets: Sequence[Asset]) -> list[Asset]:
    """Return the assets. A column for a whole breaker that one pole leaves empty takes the first pole's value."""
    cells = _whole_cells(assets)

    def filled(asset: Asset) -> Asset:
        first, device = {name: values[0] for name, values in cells[asset.id].items()}, asset.equipment
        fields = {n: first[n] for n in _WHOLE_FIELDS if n in first and getattr(device, n) is None}
        prices = {n: first[n] for n in _WHOLE_PRICES if n in first and asset.extra.get(n) is None}
        return replace(asset, equipment=device.model_copy(update=fields), extra={**asset.extra, **prices})

    return [filled(asset) if asset.id in cells else asset for asset in assets]


def _evaluated(users: Sequence[Sequence[Asset]], services: Sequence[Service]) -> dict[int, Condition]:
    """Return the condition of each case, by its number: the device that `users[n]` share, in `services[n]`.

    Raise `InputError` with the problems of every asset whose model fails.
    """
    by_kind: dict[type[Equipment], list[int]] = defaultdict(list)
    for number, assets in enumerate(users):
        by_kind[type(assets[0].equipment)].append(number)
    found: dict[int, Condition] = {}
    problems: list[Problem] = []

    def evaluate(kind: type[Equipment], numbers: list[int]) -> None:
        """Find the conditions of one kind's devices.

        A kind's error does not say which device it is about, so a failing batch is halved.
        """
        try:
            devices = [users[number][0].equipment for number in numbers]
            conditions = kind.conditions(devices, [services[number] for number in numbers])
            found.update(zip(numbers, conditions, strict=True))
        except ValueError as error:
            if len(numbers) == 1:
                problems.extend(p for asset in users[numbers[0]] for p in _problems_of_asset(asset, error))
            elif len(problems) < _MAX_PROBLEMS:
                evaluate(kind, numbers[: len(numbers) // 2])
                evaluate(kind, numbers[len(numbers) // 2 :])

    for kind, numbers in by_kind.items():
        evaluate(kind, numbers)
    if problems or len(found) < len(services):
        raise InputError(dict.fromkeys(problems))
    return found


def _finished(asset: Asset, condition: Condition, service: Service, years_ahead: float) -> Condition:
    """Return a kind's condition with what any asset may add: a spare, external failures, a log's update and upkeep."""
    device, condition = (
        asset.equipment,
        with_spare(_with_catalogue_source(asset, condition), asset.equipment.spare_h),
    )
    if asset.update or device.external_rate_per_year:
        asset = with_joint_share_after(asset, years_ahead)
        try:
            condition = adjusted(asset, condition, service.restored >= 1 and work_is_done(service))
        except ValueError as error:
            raise InputError(_problems_of_asset(asset, error)) from None
    return with_upkeep(device, condition, service)


def worst_poles(
    assets: Sequence[Asset], conditions: Sequence[Condition]
) -> tuple[list[Asset], list[Condition]]:
    """Return one asset for each id, in the order of first rows, and their conditions. Of poles, the worst is kept."""
    worst: dict[str, tuple[Asset, Condition]] = {}
    for asset, condition in zip(assets, conditions, strict=True):
        if asset.id not in worst or _severity(condition) > _severity(worst[asset.id][1]):
            worst[asset.id] = asset, condition
    return [asset for asset, _ in worst.values()], [condition for _, condition in worst.values()]


def condition_warnings(assets: Sequence[Asset], conditions: Sequence[Condition]) -> list[Note]:
    """Return each warning once, with the assets that it is about."""
    ids: dict[str, dict[str, None]] = defaultdict(dict)
    for asset, condition in zip(assets, conditions, strict=True):
        for warning in condition.warnings:
            ids[warning][asset.id] = None
        if (
            condition.wear == 0
            and asset.equipment.kind in _BY_LIFE_LAW
            and not condition.failure_rate_per_year
        ):
            ids[_NEW_AND_PERFECT][asset.id] = None
    for name, cells in _whole_cells(assets).items():
        if differing := ", ".join(column for column, values in cells.items() if len(values) > 1):
            warning = (
                f"the poles differ in {differing}, and only the worst pole's cell counts. Give the whole breaker's, "
                "once"
            )
            ids[warning][name] = None
    return [Note(Code.ASSET_DATA, f"{some_of(about)}: {warning}") for warning, about in ids.items()]


def voltages_kv(net: Any, element: str, side: str | None = None) -> pd.Series:
    """Return the rated kV of each element's bus, by pandapower index: the bus on `side`, or else its first."""
    if element in ("bus", "bus_dc"):
        return net[element].vn_kv
    column = _bus_column(net[element], side)
    return net[element][column].map(net["bus_dc" if column.endswith("_dc") else "bus"].vn_kv)


def _bus_column(table: pd.DataFrame, side: str | None) -> str:
    """Return the name of the column with an element's bus: that on `side`, or else its first."""
    return next(column for column in (f"{side}_bus", *_BUS_COLUMNS) if column in table)


def _severity(condition: Condition) -> tuple[float, float, float]:
    """Return the key by which poles are ranked: failure rate, then wear, then the chance of sticking."""
    return condition.failure_rate_per_year, condition.wear or 0.0, condition.stuck_probability


def _problems_of_asset(asset: Asset, error: ValueError) -> list[Problem]:
    """Return an error's problems, each with the asset's id, file and row."""
    problems = error.problems if isinstance(error, InputError) else [Problem(str(error), "Check its figures")]
    return [
        p
        if p.file
        else replace(p, message=f"{p.message} (asset {asset.id!r})", file=asset.file, row=asset.row)
        for p in problems
    ]


def _with_catalogue_source(asset: Asset, condition: Condition) -> Condition:
    """Return the condition, with the catalogue's source and assumed figures if the asset is generic."""
    entry = default_rates().get(asset.equipment.type or "") if asset.generic else None
    if entry is None:
        return condition
    per_km = asset.equipment.needs_length
    assumed = tuple(name for name in entry.assumed if not (per_km and name == "circuit_km"))
    return replace(condition, reason=f"generic rate ({entry.source})", assumed=assumed)


class _Sites:
    """The length, voltage and fault level at each asset's place, looked up a table at a time."""

    def __init__(self, net: Any) -> None:
        self._net = net
        self._tables: dict[tuple[Any, str | None], tuple[dict[Any, float], dict[Any, float]]] = {}

    def of(self, asset: Asset) -> tuple[float | None, float | None]:
        """Return the asset's length in km and its rated voltage in kV; None for one that is not known."""
        key: Any = asset.element, asset.side
        if key not in self._tables:
            table = self._net[asset.element]
            lengths = table.length_km.dropna().to_dict() if "length_km" in table else {}
            self._tables[key] = lengths, voltages_kv(self._net, *key).dropna().to_dict()
        lengths, voltages = self._tables[key]
        return lengths.get(asset.index), voltages.get(asset.index)

    def fault_current_ka(self, asset: Asset) -> float:
        """Return the three-phase fault current at the asset's bus. Raise `InputError` if it cannot be calculated."""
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
        """The largest three-phase current at each bus, or why there is none."""
        from pandapower.shortcircuit import calc_sc

        net = copy.deepcopy(self._net)
        try:
            with quiet_pandapower():
                calc_sc(net, fault="3ph", case="max")
        except Exception as error:  # pandapower reports missing data with errors of any class
            return " ".join(str(error).split())[:200]
        return net.res_bus_sc.ikss_ka.to_dict()
