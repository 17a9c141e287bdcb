"""The designs of an asset: every combination of some values of its columns, each with its price."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from gridrisk.core.arrays import Floats
from gridrisk.core.errors import InputError, Problem, some_of, suggest
from gridrisk.equipment.base import Equipment, Service
from gridrisk.equipment.kinds import known_kinds
from gridrisk.equipment.oltc.common import duty
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.conditions import conditions_of
from gridrisk.fleet.places import check_seat
from gridrisk.fleet.service_life import is_dated, service_span_years
from gridrisk.fleet.stored import equipment_cells
from gridrisk.inputs.edits import Edits
from gridrisk.inputs.gather import Inputs

# A higher cap allows finer sweeps, in proportionally more time. Chosen by judgement.
_MAX_DESIGNS = 500  # of one option. Each is a study of its own, and more are surely a slip
_OF_ONE_KIND = ("type", "fixed_cost", "maintenance_cost", "rate_group", "weibull_shape")
_UNITS = {"_years": " years", "_h": " h", "_per_year": " a year", "_cycles": " cycles"}


@dataclass(frozen=True)
class Design:
    """Some assets, built or run in one way.

    Attributes:
        values: Those of the columns that vary, in the order given.
        price: What it costs whole.
        price_saved: That of the study's own design, if this one is bought in its place.
        is_assumed: Whether the price rests on the catalogue's figures.
    """

    family: str
    values: Mapping[str, Any]
    assets: tuple[Asset, ...]
    price: float
    price_saved: float
    is_assumed: bool

    @property
    def name(self) -> str:
        """The family with the values that vary, such as "Valves: spare cells 3, maintenance interval 2 years"."""
        return f"{self.family}: {in_words(self.values)}".removesuffix(": ")


def in_words(values: Mapping[str, Any]) -> str:
    """Return fleet cells as text, such as "spare cells 3, maintenance interval 2 years"."""
    texts = []
    for column, value in values.items():
        name, unit = name_and_unit(column)
        shown = f"{value:,.10g}" if isinstance(value, float) else str(value).replace("_", " ")
        texts.append(f"{name} {shown}{unit.removesuffix('s' * (value == 1))}")
    return ", ".join(texts)


def name_and_unit(column: str) -> tuple[str, str]:
    """Return a column's name in words, and its unit with a space before it."""
    end = next((end for end in _UNITS if column.endswith(end)), "")
    return column.removesuffix(end).replace("_", " "), _UNITS.get(end, "")


def designs_of(inputs: Inputs, family: str, ids: Any, vary: Any, is_new_unit: bool) -> list[Design]:
    """Return a design of these assets for each combination of the values in `vary`."""
    assets, choices = _assets_named(inputs, ids), _choices(vary)
    before = _catalogue_prices(inputs, assets)
    own = np.array(
        [asset.extra.get("cost", price) for asset, price in zip(assets, before, strict=True)], float
    )
    found, problems = [], list[Problem]()
    for values in product(*choices.values()):
        changes = dict(zip(choices, values, strict=True))
        varied = {name: value for name, value in changes.items() if len(choices[name]) > 1}
        try:
            built = tuple(_redesigned(inputs, asset, changes, is_new_unit) for asset in assets)
            after = _catalogue_prices(inputs, built)
        except InputError as error:
            problems += error.problems
            continue
        # A price that the fleet gives holds for its own kind, and moves as the catalogue's does.
        is_alike = np.array(
            [new.equipment.kind == old.equipment.kind for new, old in zip(built, assets, strict=True)]
        )
        price = np.where(is_alike, own + np.nan_to_num(after - before), after)
        saved = 0.0 if is_new_unit else float(np.nansum(own))
        is_assumed = any(_has_assumed_price(asset.equipment) for asset in built) and np.nansum(price) != saved
        found.append(Design(family, varied, built, float(np.nansum(price)), saved, bool(is_assumed)))
    if problems:
        raise InputError(dict.fromkeys(problems))
    return found


def _assets_named(inputs: Inputs, ids: Any) -> list[Asset]:
    """Return the assets with these ids, each once. No id, or an unknown one, is refused."""
    known = {asset.id: asset for asset in inputs.assets}
    names = (
        [str(name) for name in ids] if isinstance(ids, list | tuple) else [] if ids is None else [str(ids)]
    )
    if not names:
        raise InputError(Problem("`vary` and `new_unit` need an asset", "Give its id as `asset`"))
    if unknown := [name for name in names if name not in known]:
        raise InputError(Problem(f"there is no asset {name!r}", suggest(name, known)) for name in unknown)
    return [known[name] for name in dict.fromkeys(names)]


def _choices(vary: Any) -> dict[str, list[Any]]:
    """Return the distinct values to try, by column. Refuse any that are not plain, or too many combinations."""
    if not isinstance(vary, Mapping):
        raise InputError(
            Problem("`vary` is not a table of columns", "Write it as { spare_cells = [2, 4, 6] }")
        )
    choices = {}
    for column, given in vary.items():
        values = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        plain = [value.item() if isinstance(value, np.generic) else value for value in values]
        if not plain or not all(isinstance(value, str | int | float) for value in plain):
            raise InputError(Problem(f"`vary` has no plain values for {column}", "Give numbers or words"))
        choices[str(column)] = list(dict.fromkeys(plain))
    if (count := math.prod(map(len, choices.values()))) > _MAX_DESIGNS:
        raise InputError(Problem(f"`vary` gives {count:,} designs", f"Try at most {_MAX_DESIGNS} at a time"))
    return choices


def _redesigned(inputs: Inputs, asset: Asset, changes: Mapping[str, Any], is_new_unit: bool) -> Asset:
    """Return the asset with these cells. Another kind keeps those columns that mean the same to it."""
    old, kinds, as_of = asset.equipment, known_kinds(), inputs.study.as_of
    changes = {key: int(x) if isinstance(x, float) and x.is_integer() else x for key, x in changes.items()}
    assert as_of is not None
    if (name := changes.pop("kind", old.kind)) not in kinds:
        raise InputError(Problem(f"the kind {name!r} is not known", suggest(str(name), kinds), column="kind"))
    kind, cells = kinds[name], equipment_cells(old)
    check_seat(kind, str(asset.element), asset.side)
    if old.regulates_voltage and getattr(old, "cycles", None) and "cycles_per_year" not in cells:
        done, per_year = duty(old, vars(old) | {"cycles_per_year": 0.0}, Service(as_of))
        cells |= {"cycles_per_year": per_year} if done and per_year else {}  # the site's duty stays
    if kind is not type(old):
        cells = {
            key: cell for key, cell in cells.items() if key in kind.model_fields and key not in _OF_ONE_KIND
        }
    if is_new_unit:
        if not (kind.regulates_voltage or kind.kind == "hvdc_valve"):
            remedy = "Write the new unit as a row in the option's fleet, or use a plan"
            raise InputError(
                Problem(f"new_unit is for tap changers and valves, and not for a {name}", remedy)
            )
        cells = {key: cell for key, cell in cells.items() if key not in ("cycles", "contact_wear", "retired")}
        cells |= {"commissioned": as_of} | ({"cycles": 0} if kind.regulates_voltage else {})
        if old.new_running_cost_per_year is not None:
            cells["running_cost_per_year"] = old.new_running_cost_per_year
    if "type" in changes:  # it comes first, as the others may build on its figures
        cells["type"] = changes.pop("type")
    base = kind(**cells) if kind is type(old) or kind.regulates_voltage else None
    if base and is_new_unit and kind.kind == "hvdc_valve" and cells.get("type") == old.type:
        cells = equipment_cells(base := base._replacement())  # type: ignore[attr-defined]
    cells |= base._redesigned(changes) if base else changes
    device = kind(**{key: cell for key, cell in cells.items() if cell is not None})
    keeps_record = inputs.study.records is not None and not is_new_unit and kind is type(old)
    return replace(asset, equipment=device, generic=False, update=asset.update if keeps_record else {})


def _catalogue_prices(inputs: Inputs, assets: Sequence[Asset]) -> Floats:
    """Return the prices of these assets when they are first in service; not a number for a kind that has none."""
    as_of, prices = inputs.study.as_of, []
    assert as_of is not None
    for asset in assets:
        start, _ = service_span_years(asset.equipment, as_of)
        (condition,) = conditions_of([asset], inputs.net, as_of, years_ahead=start)
        prices.append(condition.details.get("catalogue_cost", np.nan))
    return np.array(prices, float)


def _has_assumed_price(device: Equipment) -> bool:
    """Return whether the device leaves one of its prices to the catalogue."""
    cells = vars(device)
    return any(cells.get(name, 0) is None for name in ("cell_cost", "thyristor_cost", "fixed_cost"))


def used_assets(design: Design, inputs: Inputs) -> str:
    """Return, as text, the ids of a design's assets that have served, if it is priced as if not yet bought; else ""."""
    assert inputs.study.as_of is not None
    used = [
        asset.id
        for asset in design.assets
        if (asset.equipment.age_years(inputs.study.as_of) or 0) >= 1 or vars(asset.equipment).get("cycles")
    ]
    return some_of(used) if used and design.price_saved and design.price != design.price_saved else ""


def only_replaces(edits: Edits, inputs: Inputs) -> bool:
    """Return whether these edits do nothing but put assets in the place of others."""
    known = {asset.id for asset in inputs.assets}
    return all(asset.id in known for asset in edits.assets) and not replace(edits, assets=())


def keeps_network(edits: Edits, inputs: Inputs) -> bool:
    """Return whether the study's compiled network, its tap regulation included, serves with these edits too."""
    as_of, old = inputs.study.as_of, {asset.id: asset for asset in inputs.assets}
    assert as_of is not None

    def bearing(asset: Asset) -> tuple:
        device = asset.equipment
        return asset.element, asset.index, device.regulates_voltage, device.places()

    return only_replaces(edits, inputs) and all(
        bearing(new) == bearing(old[new.id])
        and not (is_dated(new.equipment, as_of) or is_dated(old[new.id].equipment, as_of))
        for new in edits.assets
    )
