"""What `out` and `damage` name: assets, elements and whole substations."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from gridrisk.core.errors import InputError, Problem, suggest
from gridrisk.equipment.base import Condition
from gridrisk.equipment.component import Component
from gridrisk.equipment.modes import Effect, FailureMode
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.places import ELEMENTS, SIDES
from gridrisk.fleet.references import element_named
from gridrisk.preparation.model import Prepared

_SUBSTATION = "substation"
_IN_A_SUBSTATION = {"bus": None, "trafo": "hv_bus", "trafo3w": "hv_bus", "switch": "bus"}
_STAND_IN = Component(failure_rate_per_year=0, repair_h=1)


class Target(NamedTuple):
    """An asset, an element or a substation that is named in `out` or `damage`.

    Attributes:
        site: The asset there, or a stand-in. `also` has further (table, index) places that go out with it.
        parts: The positions of the assets that damage to it breaks.
        idle: The positions of those that cannot fail while it is out.
        is_whole: Whether damage takes out all of it, and not only those parts.
    """

    name: str
    site: Asset
    also: tuple[tuple[str, int], ...]
    parts: tuple[int, ...]
    idle: tuple[int, ...]
    is_whole: bool


def lasting_mode(condition: Condition) -> FailureMode | None:
    """Return the permanent failure mode that stands for damage, or None if there is none.

    Modes that take out the whole element come first, then those that begin with a trip, then the most frequent.
    """

    def gravity(mode: FailureMode) -> tuple[bool, bool, float]:
        takes_out = mode.stages[-1].effect in (Effect.TRIP, Effect.OUT, Effect.OPEN)
        return takes_out, mode.stages[0].effect == Effect.TRIP, mode.rate_per_year

    lasting = [mode for mode in condition.modes if mode.stages[0].effect != Effect.TEMPORARY]
    return max(lasting, key=gravity, default=None)


def takes_out(condition: Condition) -> bool:
    """Return whether the condition has a failure mode that ends with its element out, and names no other element."""
    return any(
        mode.stages[-1].effect in (Effect.TRIP, Effect.OUT) and not mode.also for mode in condition.modes
    )


def events_of(
    prepared: Prepared, hours: float, out: Any, damage: Any
) -> tuple[list[tuple[Target, float, float]], list[tuple[Target, float]]]:
    """Return the planned works as (target, from_h, to_h), and the damage events as (target, probability).

    Raises one `InputError` with all that is wrong in `out` and `damage`.
    """
    problems, works, damage_events, finder = list[Problem](), [], [], TargetFinder(prepared)
    for key, given, form in (("out", out, "[FROM_H, TO_H]"), ("damage", damage, "PROBABILITY")):
        if given is not None and not isinstance(given, Mapping):
            problems.append(Problem(f"{key} is not a dictionary", f"Write {key} = {{ID: {form}}}"))
            continue
        for name, value in (given or {}).items():
            try:
                target = finder.target(str(name))
                if key == "out":
                    works += [(target, *span_h) for span_h in _spans_h(value, hours)]
                elif not (_is_number(value) and 0 <= value <= 1):
                    raise InputError(Problem(f"{value!r} is not a probability", "Give one from 0 to 1"))
                elif value:
                    damage_events.append((target, float(value)))
            except InputError as error:
                problems += [Problem(f"{key}, {name!r}: {p.message}", p.remedy) for p in error.problems]
    if problems:
        raise InputError(problems)
    return works, damage_events


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not math.isnan(value)


def _spans_h(given: Any, hours: float) -> list[tuple[float, float]]:
    """Return the given span or spans as sorted (from_h, to_h), cut off at the period's end, with overlaps joined."""
    lists = list | tuple | np.ndarray
    spans = given if isinstance(given, lists) and len(given) and isinstance(given[0], lists) else [given]
    remedy = f"Give [FROM_H, TO_H] in hours from the period's start, beginning before {hours:g}"
    for span in spans:
        is_pair = isinstance(span, lists) and len(span) == 2 and all(map(_is_number, span))
        if not (is_pair and 0 <= span[0] < min(span[1], hours)):
            raise InputError(Problem(f"{span!r} is not a span within the period", remedy))
    joined: list[tuple[float, float]] = []
    for from_h, to_h in sorted((float(from_h), float(min(to_h, hours))) for from_h, to_h in spans):
        if joined and from_h <= joined[-1][1]:
            from_h, to_h = joined[-1][0], max(to_h, joined.pop()[1])
        joined.append((from_h, to_h))
    return joined


class TargetFinder:
    """The lookup of what a name in `out` or `damage` means. An asset's id goes before an element's name."""

    def __init__(self, prepared: Prepared) -> None:
        self._net, self._grid = prepared.inputs.net, prepared.model.grid
        self._assets, self._conditions = prepared.fleet.assets, prepared.fleet.conditions
        self._by_id = {asset.id: position for position, asset in enumerate(self._assets)}
        self._on: dict[tuple[str | None, int | None], list[int]] = {}
        for position, asset in enumerate(self._assets):
            if not asset.side and not asset.equipment.places():
                self._on.setdefault((asset.element, asset.index), []).append(position)

    def target(self, name: str) -> Target:
        """Return what a name means, or raise `InputError`."""
        if (position := self._by_id.get(name)) is not None:
            asset = self._assets[position]
            also, parts = tuple(asset.equipment.places()), self._repaired([position])
            places = () if asset.side else ((asset.element, asset.index), *also)
            return Target(name, asset, also, parts, tuple({position, *self._on_any(places)}), not parts)
        table, _, bus = name.partition(":")
        if table.strip() == _SUBSTATION and bus:
            reference = f"bus:{bus}" if bus.strip().isdecimal() else bus.strip()
            return self._substation(name, element_named(self._net, reference, ("bus",))[1])
        try:
            place = element_named(self._net, name, ELEMENTS)
        except InputError as error:
            if "is none of" not in error.problems[0].message:
                raise
            names = [
                str(text) for each in ELEMENTS for text in self._net.get(each, {}).get("name", ()) if text
            ]
            found = "no asset or element has this name, and it is not ELEMENT:INDEX or substation:BUS"
            raise InputError(
                Problem(found, suggest(name, list(dict.fromkeys([*self._by_id, *names]))))
            ) from None
        here = self._on.get(place, [])
        parts = self._repaired([n for n in here if takes_out(self._conditions[n])] or here)[:1]
        site = self._assets[parts[0]] if parts else Asset(name, _STAND_IN, *place)
        is_whole = not parts or not takes_out(self._conditions[parts[0]])
        return Target(name, site, (), parts, tuple(here), is_whole)

    def _on_any(self, places: Sequence[tuple[Any, Any]]) -> list[int]:
        """Return the positions of the assets on these elements."""
        return [position for place in places for position in self._on.get(place, ())]

    def _repaired(self, positions: Sequence[int]) -> tuple[int, ...]:
        """Return the positions, among these, of the assets that have a lasting fault to repair."""
        return tuple(position for position in positions if lasting_mode(self._conditions[position]))

    def _substation(self, name: str, bus: int) -> Target:
        """Return the target for a bus's substation. If no asset in it can take the damage, a common mode on it does."""
        nodes, station = self._grid.nodes, self._grid.station
        buses = nodes.index[(station == station[nodes.rows_of["bus", bus][0]]) & (nodes.table == "bus")]
        places = [
            (table, index)
            for table, column in _IN_A_SUBSTATION.items()
            for index in (self._net[table].index[self._net[table][column].isin(buses)] if column else buses)
        ]
        inside = self._on_any(places) + [
            position
            for position, asset in enumerate(self._assets)
            if asset.side in SIDES.get(asset.element or "", ())
            and self._net[asset.element].at[asset.index, f"{asset.side}_bus"] in buses
        ]
        joint = [
            position
            for position, asset in enumerate(self._assets)
            if any(table == _SUBSTATION and index in buses for table, index in asset.equipment.places())
        ]
        parts = self._repaired([n for n in inside if takes_out(self._conditions[n])] or joint[:1])
        site = Asset(name, _STAND_IN, "bus", bus)
        return Target(name, site, ((_SUBSTATION, bus),), parts, (*inside, *joint), True)
