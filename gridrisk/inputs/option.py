"""Options: changes with a price, from Python or from the study file, read as edits that combine."""

import copy
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from typing import Any

import pandas as pd

from gridrisk.core.elements import GENERATION_TABLES
from gridrisk.core.errors import InputError, Problem, some_of, suggest
from gridrisk.core.notes import Note
from gridrisk.files.formats.checks import check_network
from gridrisk.files.formats.read_net import ReadNet
from gridrisk.files.formats.snapshot import units_for_a_year
from gridrisk.files.log_table import without_log_columns
from gridrisk.files.network import read_network
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.keys import check_same_indices
from gridrisk.fleet.references import element_named
from gridrisk.fleet.register import Register, read_register
from gridrisk.fleet.stored import read_stored, stored_frame
from gridrisk.grid.compile import compile_grid
from gridrisk.inputs.designs import Design, designs_of
from gridrisk.inputs.edits import Edits, check_settings
from gridrisk.inputs.gather import Inputs
from gridrisk.inputs.net_edits import TABLES, NetEdits, edits_between
from gridrisk.inputs.option_dates import as_installed, serving_in, succeeded_by, years_until_built
from gridrisk.inputs.shorthand import written_out
from gridrisk.settings.energy import EnergyLimit
from gridrisk.settings.grid import GridSettings
from gridrisk.settings.listed import listed

_SETTINGS = ("grid", "energy_limit", "weather", "spares", *GridSettings.model_fields)


@dataclass(frozen=True, eq=False)
class Option:
    """A change to a study, with its price, for `appraise`.

    Attributes:
        name: How the tables call it.
        net: A changed copy of the study's net, or its file; None if the net stays as it is. Assets that are attached
            to it count.
        cost: The price, in the study's currency.
        fleet: A fleet table of new assets. A row with the `id` of an existing asset replaces that one.
        settings: Keys of [grid], `energy_limit`, `weather` or `spares` that it changes, as for `assess`.
        year: The calendar year at whose start it is built; by default at once.
        asset: The id of an asset, or several. The option then stands for designs of it, which exclude each other, and
            `cost` comes on top of their prices.
        vary: By fleet column, its value or the values to try. Each combination is a design.
        new_unit: Whether a design replaces the asset, at its whole price. If not, it is the same asset built or run
            otherwise, and costs the difference.
    """

    name: str
    net: Any
    cost: float
    _: KW_ONLY
    fleet: Any = None
    settings: Mapping[str, Any] | None = None
    year: int | None = None
    asset: str | Sequence[str] | None = None
    vary: Mapping[str, Any] | None = None
    new_unit: bool = False


@dataclass(frozen=True)
class PricedEdits:
    """An option as edits whose new elements have indices of their own. It is built after `wait_years`.

    A design that is cheaper than the one that it is bought in place of has no `cost`, and the difference as `refund`.
    """

    name: str
    cost: float
    wait_years: int
    edits: Edits
    warnings: tuple[Note, ...] = ()
    refund: float = 0.0
    design: Design | None = None
    remote_switch: int | None = None  # its index, if all that the option does is to make it remote-controlled
    year: int | None = None  # of the calendar, if one was given


def study_options(inputs: Inputs) -> list[Option]:
    """Return the options of the study file."""
    found = []
    for own in inputs.study.option:
        try:
            net, twins = written_out(
                own, _read_net(own.network or inputs.net, inputs), serving_in(inputs, own.year)
            )
        except InputError as error:
            raise _naming_option(error, own.name) from None
        option = Option(
            own.name, net, own.cost, fleet=[Register(twins), own.fleet], settings=own.settings, year=own.year
        )
        if own.asset is not None and not (own.network or own.double or own.add or own.set or own.fleet):
            option = replace(option, net=None, fleet=None)
        found.append(replace(option, asset=own.asset, vary=own.vary, new_unit=own.new_unit))
    return found


def remote_switch_options(inputs: Inputs, cost: float) -> list[PricedEdits]:
    """Return an option for each switch that is worked by hand and could be remote-controlled."""
    _check_cost(cost, "remote_switch_cost")
    switches = compile_grid(inputs.net).grid.switches
    moves = switches.remote | (switches.interrupts & switches.closed & ~switches.by_hand)
    return [
        PricedEdits(
            f"remote:switch:{index}",
            float(cost),
            0,
            Edits(NetEdits(cells={("switch", index, "remote"): True})),
            remote_switch=index,
        )
        for index in switches.index[~moves & ~switches.is_fuse].tolist()
    ]


def priced_edits(inputs: Inputs, options: Sequence[Option]) -> list[PricedEdits]:
    """Read the options against the study. Raises `InputError` with the problems of all of them."""
    found, problems = list[PricedEdits](), list[Problem]()
    last = {table: int(max(inputs.net[table].index, default=-1)) for table in TABLES if table in inputs.net}
    own_ids, taken = {asset.id for asset in inputs.assets}, set[str]()
    for option in options:
        if not isinstance(option, Option):
            raise InputError(
                Problem(f"a {type(option).__name__} is not an option", "Pass a list of gridrisk.Option")
            )
        try:
            _check_cost(option.cost, "the cost")
            wait_years = years_until_built(option.year, inputs)
            if option.asset is not None or option.vary or option.new_unit:
                found += _designs(option, inputs, wait_years)
                continue
            net = inputs.net if option.net is None else _read_net(option.net, inputs)
            edits, register = _edits_of(option, net, inputs)
            numbers = {}
            for table, index in edits.net.new_places:
                numbers[table, index] = last[table] = last[table] + 1
            # Options that were written apart may give their new assets one id.
            assets = (replace(a, id=f"{a.id} ({option.name})") if a.id in taken else a for a in edits.assets)
            edits = replace(edits, assets=as_installed(assets, inputs, wait_years, option.year)).renumbered(
                numbers, net
            )
            ids = {asset.id for asset in edits.assets}
            # Valued as if it stood today, the option must not have both a unit and its successor.
            edits = replace(
                edits, dropped_ids=edits.dropped_ids | (succeeded_by(edits.assets, inputs, wait_years) - ids)
            )
            taken |= ids - own_ids
            found.append(
                PricedEdits(
                    str(option.name),
                    float(option.cost),
                    wait_years,
                    edits,
                    tuple(register.warnings),
                    year=option.year,
                )
            )
        except InputError as error:
            problems += _naming_option(error, option.name).problems
    if problems:
        raise InputError(problems)
    return found


def _designs(option: Option, inputs: Inputs, wait_years: int) -> Iterator[PricedEdits]:
    """Yield each design of an option's assets as priced edits."""
    if option.asset is not None and (option.net is not None or option.fleet is not None or option.settings):
        remedy = "Write the change to the net, the fleet or the settings as an option of its own"
        raise InputError(Problem("designs of an asset can change nothing else", remedy))
    if not (option.vary or option.new_unit):
        raise InputError(Problem("it changes nothing", "Give `vary`, or set `new_unit`"))
    for design in designs_of(inputs, str(option.name), option.asset, option.vary or {}, option.new_unit):
        extra = option.cost + design.price - design.price_saved
        edits = Edits(assets=as_installed(design.assets, inputs, wait_years * option.new_unit, option.year))
        yield PricedEdits(
            design.name, max(extra, 0.0), wait_years, edits, (), max(-extra, 0.0), design, year=option.year
        )


def _naming_option(error: InputError, name: str) -> InputError:
    """Return the error with the option's name in each of its problems."""
    return InputError(
        replace(problem, message=f"{problem.message} (option {name!r})") for problem in error.problems
    )


def _check_cost(cost: Any, what: str) -> None:
    """Refuse a cost that is not a finite number of zero or more."""
    if not isinstance(cost, Real) or not 0 <= float(cost) < math.inf:
        raise InputError(Problem(f"{what}, {cost!r}, is not allowed", "Give an amount of zero or more"))


def _read_net(source: Any, inputs: Inputs) -> Any:
    """Return a copy of the net, read as the study's own was."""
    if isinstance(source, str | os.PathLike):
        net = read_network(os.fspath(source)).net
    elif isinstance(source, dict):
        check_network(read := ReadNet(copy.deepcopy(source)), "the net")
        net = read.net
    else:
        raise InputError(
            Problem(f"a {type(source).__name__} is not a net", "Pass a pandapower net, a file or None")
        )
    units_for_a_year(net, inputs.profiles, inputs.study.grid.count_idle_units)
    return net


def _edits_of(option: Option, net: Any, inputs: Inputs) -> tuple[Edits, Register]:
    """Return an option's edits, with the indices of its own net, and the register read from its fleet tables."""
    check_same_indices(inputs.net, net)
    before, after = (read_stored(each, stored_frame(each)) for each in (inputs.net, net))
    ours, theirs = _by_id(before.assets), _by_id(after.assets)
    register = Register(problems=after.problems)
    for table in option.fleet if isinstance(option.fleet, list) else [option.fleet]:
        if isinstance(table, Register):
            register += table
        elif table is not None and (not isinstance(table, pd.DataFrame) or len(table)):
            register += read_register(
                _with_replaced_elements(table, inputs), without_log_columns(inputs.study.reading), net
            )
    if register.problems:
        raise InputError(register.problems)
    in_table = {asset.id for asset in register.assets}
    attached = [a for a in after.assets if theirs[a.id] != ours.get(a.id) and a.id not in in_table]
    settings = dict(option.settings or {})
    check_settings(settings, _SETTINGS)
    if isinstance(grid := settings.get("grid"), Mapping):  # one spelling, so that a clash is seen
        settings = dict(grid) | {key: value for key, value in settings.items() if key != "grid"}
        check_settings(settings, _SETTINGS)
    edits = Edits(
        edits_between(inputs.net, net),
        (*attached, *register.assets),
        # A net with no assets at all says nothing of them.
        frozenset(ours.keys() - theirs.keys() if theirs else ()),
        _energy_limits(settings.pop("energy_limit", ()), net, inputs),
        settings,
    )
    others = (
        name for name, table in net.items() if isinstance(table, pd.DataFrame) and "in_service" in table
    )
    if unread := [
        name for name in others if name not in TABLES and len(net[name]) != len(inputs.net.get(name, ()))
    ]:
        raise InputError(
            Problem(f"rows of net.{some_of(unread)} cannot be added or dropped", "Use compare for that")
        )
    if not edits:
        raise InputError(
            Problem("it changes nothing", "Give it a changed copy of the net, a fleet or settings")
        )
    return edits, register


def _by_id(assets: Iterable[Asset]) -> dict[str, list[tuple]]:
    """Return the fields and the place of each row of an asset, by its id, in a form that can be compared."""
    found: dict[str, list[tuple]] = {}
    for asset in assets:
        found.setdefault(asset.id, []).append(
            (asset.equipment.model_dump(), asset.element, asset.index, asset.side)
        )
    return found


def _with_replaced_elements(table: Any, inputs: Inputs) -> Any:
    """Return a fleet table whose rows take the element and kind of the assets that they replace.

    Only a DataFrame that names no elements is changed.
    """
    if not isinstance(table, pd.DataFrame) or "id" not in table or {"element", "members"} & set(table):
        return table
    known, reading = {asset.id for asset in inputs.assets}, inputs.study.reading
    if not (reading.element or reading.columns) and (
        new := [id for id in table["id"].astype(str) if id not in known]
    ):
        raise InputError(
            Problem(f"there is no asset {id!r} to replace, and its row names no element", suggest(id, known))
            for id in new
        )
    places = pd.DataFrame(
        [(a.id, a.element, a.index, a.side, a.equipment.kind) for a in inputs.assets],
        columns=["id", "element", "index", "side", "kind"],
    ).drop(columns=["kind"] * bool(reading.kind or "kind" in reading.columns.values()))
    own = places.set_index("id").reindex(table["id"].astype(str)).set_axis(table.index)
    return table.combine_first(own.dropna(axis=1, how="all"))


def _energy_limits(entries: Any, net: Any, inputs: Inputs) -> tuple[EnergyLimit, ...]:
    """Return the limits that the study lacks, each with its unit as "table:index"."""
    try:
        limits = listed(EnergyLimit, entries)
    except ValueError as error:
        raise InputError(Problem("energy_limit is not allowed", str(error))) from None
    own = by_place(inputs.study.energy_limit, inputs.net)
    return tuple(limit for limit in by_place(limits, net) if limit not in own)


def by_place(limits: Iterable[EnergyLimit], net: Any) -> tuple[EnergyLimit, ...]:
    """Return the limits with their units as "table:index", however they were named."""
    return tuple(
        each.model_copy(update={"unit": "{}:{}".format(*element_named(net, each.unit, GENERATION_TABLES))})
        for each in limits
    )
