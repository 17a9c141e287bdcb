"""Default assets for the elements that a fleet leaves out, and what the user should know of their coverage."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.elements import GENERATION_TABLES
from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note
from gridrisk.equipment.base import Equipment
from gridrisk.equipment.component import ASSUMED_REPAIR_H
from gridrisk.equipment.defaults import DefaultRate, default_rate, default_rates
from gridrisk.files.formats.read_net import FILES_OWN
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.conditions import voltages_kv
from gridrisk.fleet.places import ELEMENTS, stands_for_element
from gridrisk.fleet.reference_units import is_unit, lacks_lengths
from gridrisk.fleet.service_life import is_dated, with_dates

_OF_LINKS = ("dcline", "line_dc", "vsc", "vsc_stacked", "vsc_bipolar", "bus_dc", "source_dc")
# Each of these two lies between the usual values of the cases that it tells apart. Chosen by judgement.
_CABLE_NF_PER_KM = 50  # overhead lines have about 10, and cables well over 100
_MIN_TURNS_RATIO = 1.2  # 380 and 400 kV, or 220 and 225 kV, are one level, and lines join them
_component = cache(DefaultRate.component)
_MAX_PER_UNIT = 1.5  # up to this, the breaker itself asks whether per unit was meant
# Beyond these, a figure is queried as being in the wrong unit. Tighter ones catch more slips, and query more true
# figures. Chosen by judgement.
_MIN_USUAL_MOHM, _MAX_USUAL_PER_KM_YEAR = 100, 0.5


def with_defaults(net: Any, assets: Sequence[Asset], as_of: date) -> tuple[list[Asset], list[Note]]:
    """Return the listed assets, then one with a generic rate for each element that they leave out; and warnings.

    A blank row of the fleet gives its id and dates to its element's generic asset. If there is none, the row stays only
    for dates that lie after `as_of`, and never fails.
    """
    listed = [asset for asset in assets if not asset.generic]
    blank = defaultdict(list)
    for asset in (asset for asset in assets if asset.generic):
        blank[asset.element, asset.index].append(asset)
    taken = {asset.id for asset in assets}
    per_circuit, unmeasured = lacks_lengths(net), set(net.line.index[_lacks_length(net)])
    added = []
    for element, index, entry, units in _unlisted(net, listed):
        equipment = _component(entry, units, element == "line" and index in unmeasured)
        for row in blank.get((element, index), ()):
            own = with_dates(equipment, row.equipment.commissioned, row.equipment.retired)
            added.append(replace(row, equipment=own, side=None))
        if (element, index) not in blank:
            id = f"{element}:{index}"
            added.append(
                Asset(f"{id} (default)" if id in taken else id, equipment, element, index, generic=True)
            )
    lent = {asset.id for asset in added}
    idle = _counts(asset.element for asset in assets if asset.generic and asset.id not in lent)
    warnings = (
        [Note(Code.NEVER_FAILS, f"Some blank rows take no generic rate, and add no failures ({idle}).")]
        if idle
        else []
    )
    dated = [a for a in assets if a.generic and a.id not in lent and is_dated(a.equipment, as_of)]
    if not added:
        return listed + dated, warnings
    counts = _counts(asset.element for asset in added)
    opening = "Some failure rates are generic" if listed else "All failure rates are generic"
    warnings[:0] = [
        Note(
            Code.GENERIC_RATES,
            f"{opening}: catalogue defaults stand in for your own data ({counts}). Unless listed, external "
            "grids that are not units, buses, switches, loads, storage and uncontrollable sgens never fail.",
        )
    ]
    if per_circuit and any(asset.element == "line" for asset in added):
        warnings.append(
            Note(
                Code.GENERIC_RATES,
                "Every line is 1 km long, as in networks converted from MATPOWER, so lines take a generic rate "
                "per circuit instead of one per km.",
            )
        )
    if others := [
        f"{asset.element}:{asset.index}"
        for asset in added
        if asset.element in ("line", "impedance")
        and "trafo" in default_rates()[asset.equipment.type or ""].elements
    ]:
        text = f"{some_of(others)}: a transformer, by its voltages or by its file, so it takes a transformer's rate."
        warnings.append(Note(Code.GENERIC_RATES, text))
    return listed + added + dated, warnings


def unless_listed(attached: Sequence[Asset], listed: Sequence[Asset]) -> list[Asset]:
    """Return the attached assets, less those that came from the network file where the fleet lists their element."""
    covered = {
        (asset.element, asset.index)
        for asset in listed
        if not asset.generic and stands_for_element(type(asset.equipment))
    }
    return [a for a in attached if a.equipment.type != FILES_OWN or (a.element, a.index) not in covered]


def never_failing(net: Any, assets: Sequence[Asset]) -> list[Note]:
    """Return a warning that counts the elements which could take a generic rate, and have no rate."""
    counts = _counts(element for element, *_ in _unlisted(net, assets))
    advice = "Set defaults = true to give them generic rates, or defaults = false if this is meant."
    return (
        [
            Note(
                Code.NEVER_FAILS,
                f"Elements with no failure rate of their own never fail ({counts}). {advice}",
            )
        ]
        if counts
        else []
    )


def _number(equipment: object, name: str) -> float:
    """Return a device's field if it holds a float, and else zero."""
    value = vars(equipment).get(name)
    return value if isinstance(value, float) else 0.0


def doubtful_assets(net: Any, assets: Sequence[Asset], as_of: date) -> list[Note]:
    """Return warnings for rows that are valid, but may not mean what the user thinks."""
    parallel = {table: _units(net[table]).to_dict() for table in ELEMENTS if "parallel" in net.get(table, ())}
    unmeasured = set(net.line.index[_lacks_length(net)])
    no_lengths = (
        "every line of the network is 1 km long" if lacks_lengths(net) else "their line's length is not known"
    )
    doubts: dict[str, list[str]] = defaultdict(list)
    seen: dict[tuple, list[Equipment]] = defaultdict(list)
    for asset in assets:
        equipment = asset.equipment
        if (equipment.commissioned or as_of) > as_of:
            doubts["They are commissioned after the study's date, and count only from then on"].append(
                asset.id
            )
        if _MAX_PER_UNIT < _number(equipment, "insulation_mohm") < _MIN_USUAL_MOHM:
            doubts[f"Their insulation is below {_MIN_USUAL_MOHM} MΩ, as if given in GΩ"].append(asset.id)
        if _number(equipment, "failure_rate_per_km_year") > _MAX_USUAL_PER_KM_YEAR:
            doubts[
                f"They fail more than {_MAX_USUAL_PER_KM_YEAR} times per km and year, as if given per 100 km"
            ].append(asset.id)
        if getattr(equipment, "repair_is_assumed", False):
            doubts[
                f"They give no repair_h, and {ASSUMED_REPAIR_H:g} h is assumed. Lost energy and hours do not depend on "
                "it, unless there are stores; the frequency, duration and cost of interruptions do"
            ].append(asset.id)
        if (
            equipment.lost_transfer_per_mwh is not None
            and asset.element not in _OF_LINKS
            and not equipment.places()
        ):
            doubts["They are on no DC link, so their lost_transfer_per_mwh has no effect"].append(asset.id)
        if asset.generic or equipment.kind not in ("component", "health_index"):
            continue
        if (
            parallel.get(asset.element or "", {}).get(asset.index, 1) > 1
            and "units" not in equipment.model_fields_set
        ):
            doubts[
                "Their element has parallel > 1 and they give no `units`, so all its circuits fail as one"
            ].append(asset.id)
        if (
            asset.element == "line"
            and asset.index in unmeasured
            and getattr(equipment, "failure_rate_per_km_year", None)
        ):
            doubts[f"They have a rate per km, but {no_lengths}"].append(asset.id)
        if equipment in (others := seen[asset.element, asset.index]):
            doubts["They repeat another asset on the same element, and both count"].append(asset.id)
        others.append(equipment)
    return [
        Note(Code.ASSET_DATA, f"Check the assets {some_of(ids)}. {doubt}.") for doubt, ids in doubts.items()
    ]


def _unlisted(net: Any, assets: Sequence[Asset]) -> Iterator[tuple[str, int, DefaultRate, int]]:
    """Yield the table, index, generic rate and units of each element that can fail, and has no asset of its own."""
    covered = {(asset.element, asset.index) for asset in assets if stands_for_element(type(asset.equipment))}
    with_entries = {element for entry in default_rates().values() for element in entry.elements}
    for element in ELEMENTS:
        table = net.get(element)
        if element not in with_entries or table is None or table.empty:
            continue
        fails = table.in_service.astype(bool)
        if element == "ext_grid":
            fails &= is_unit(net)
        elif "is_unit" in table:
            fails &= ~table.is_unit.isin([False])
        if element == "sgen":
            fails &= table.controllable.isin([True]) if "controllable" in table else False
        sizes = _capacities_mw(table) if element in GENERATION_TABLES else voltages_kv(net, element)
        cables = is_cable(net) if element == "line" else np.zeros(len(table), bool)
        turns_kv = _transformer_kv(net, element)
        for index, can_fail, size, cable, kv, units in zip(
            table.index, fails, sizes, cables, turns_kv, _units(table), strict=True
        ):
            if (
                can_fail
                and (element, index) not in covered
                and (
                    entry := default_rate("trafo", kv) if kv > 0 else default_rate(element, size, bool(cable))
                )
            ):
                yield element, int(index), entry, int(units)


def _transformer_kv(net: Any, element: str) -> Any:
    """Return, by row of the table, the higher kV of a line or impedance that stands for a transformer; else 0."""
    if element not in ("line", "impedance"):
        return np.zeros(len(net[element]))
    own = net[element].reindex(columns=["is_transformer", "origin_class"])
    low, high = np.sort([voltages_kv(net, element, side).to_numpy(float) for side in ("from", "to")], axis=0)
    by_voltage = (high > _MIN_TURNS_RATIO * low) & ~own.origin_class.isin(
        ["ACLineSegment", "SeriesCompensator"]
    )
    return np.where(
        own.is_transformer.isin([True]) | (by_voltage & ~own.is_transformer.isin([False])), high, 0
    )


def _lacks_length(net: Any) -> Any:
    """Return a mask of the lines whose length is not known."""
    return net.line.reindex(columns=["has_length"]).has_length.isin([False]) | lacks_lengths(net)


def _units(table: pd.DataFrame) -> pd.Series:
    """Return the number of parallel units of each element, from 1 to 1,000."""
    return (
        table.parallel.astype(float).fillna(1).clip(1, 1000)
        if "parallel" in table
        else pd.Series(1, table.index)
    )


def _capacities_mw(table: pd.DataFrame) -> pd.Series:
    """Return each unit's `max_p_mw`, or its `p_mw` where that is missing."""
    limits = table.reindex(columns=["max_p_mw", "p_mw"]).astype(float)
    return limits.max_p_mw.fillna(limits.p_mw)


def is_cable(net: Any) -> Any:
    """Return a mask of the lines that are cables.

    It goes by the line's `type` or, where that is empty, its capacitance. Converted networks give neither truly.
    """
    lines = net.line
    types = lines["type"].astype(str) if "type" in lines else pd.Series("", lines.index)
    charged = (lines.c_nf_per_km > _CABLE_NF_PER_KM) & ~_lacks_length(net)
    return (types == "cs") | ((types != "ol") & charged)


def _counts(elements: Iterator[str | None]) -> str:
    """Return how many elements of each table there are, as text such as "3 line, 1 trafo"."""
    return ", ".join(f"{count} {element}" for element, count in Counter(elements).items())
