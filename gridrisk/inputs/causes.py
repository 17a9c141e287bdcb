"""The change from one report's inputs to the next one's, split into steps that each apply one cause of it."""

import copy
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

import pandas as pd

from gridrisk.core.profiles import Profiles
from gridrisk.equipment.base import Condition, Equipment
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.conditions import conditions_of
from gridrisk.fleet.dependence import with_parallel_share
from gridrisk.fleet.places import UNITS
from gridrisk.fleet.service_life import is_absent
from gridrisk.inputs.gather import Inputs
from gridrisk.inputs.matching import places_of, renumbered
from gridrisk.inputs.net_edits import Numbers
from gridrisk.tables.causes import Cause

_DEMANDS = {"load": "bus", "asymmetric_load": "bus", "motor": "bus", "load_dc": "bus_dc"}
# Spent life and counters never fall by themselves.
_SPENT = ("wear", "mechanical_wear", "switching_wear", "operations", "interruptions", "cycles")
# These two trade works that are missed against edits that are taken for works. Chosen by judgement.
_MIN_RESTORED = 0.1  # a smaller fall in spent life is taken for the scatter of readings
_REGISTER_LAG_YEARS = 1  # a work may be entered late, or by its year alone


@dataclass(frozen=True)
class Step:
    """The inputs with this cause and those before it applied, and the ids of the assets that it changed.

    The inputs lack conditions until they are `completed`, which may fail for a mixture of two studies.
    """

    cause: Cause
    inputs: Inputs
    ids: tuple[str, ...]


def with_ids(inputs: Inputs, ids: Mapping[str, str]) -> Inputs:
    """Return the inputs with their assets renamed by `ids`, which maps every asset's old id to its new one.

    Joint assets and rate profiles follow. Variants share an asset's random numbers by its id.
    """
    assets = tuple(
        replace(asset, id=ids[asset.id], joint_of=tuple(ids.get(name, name) for name in asset.joint_of))
        for asset in inputs.assets
    )
    profiles = inputs.profiles
    if profiles is not None:
        profiles = replace(
            profiles,
            rates={ids.get(name, name): own for name, own in profiles.rates.items()},
            outage_rates={ids.get(name, name): own for name, own in profiles.outage_rates.items()},
        )
    return replace(inputs, assets=assets, profiles=profiles)


def steps_between(old: Inputs, new: Inputs, numbers: Numbers) -> list[Step]:
    """Return a step for each `Cause` from `AGEING` to `SETTINGS`, in that order. The last has the new inputs.

    `numbers` has the new index of each old element. An asset must have the same id in both.
    """
    numbers = _with_spare_numbers(numbers, old.net, new.net)
    fleets: dict[Cause, list[Asset]] = defaultdict(list)
    ids: dict[Cause, list[str]] = defaultdict(list)
    for name, asset, changes, own_causes in _asset_histories(old, new, numbers):
        for cause in Cause:
            asset = changes.get(cause, asset)
            fleets[cause] += [asset] if asset else []
            ids[cause] += [name] * (cause in own_causes)
    aged = old.study.model_copy(update={"as_of": new.study.as_of})
    # Limits on energy name their units, and must go with the network if that has other units or numbers.
    has_same_units = all(
        old.net[table].index.equals(new.net[table].index)
        and all(numbers.get((table, index)) == index for index in old.net[table].index)
        for table in UNITS
    )
    rebuilt = aged if has_same_units else aged.model_copy(update={"energy_limit": new.study.energy_limit})
    loaded = rebuilt.model_copy(update={"load": new.study.load})
    was = _renumbered_profiles(old.profiles, numbers)
    sites = {
        Cause.AGEING: (aged, old.net, old.profiles),
        Cause.NETWORK: (rebuilt, _with_demands(new.net, old.net, numbers), _mixed(new.profiles, was, was)),
        **dict.fromkeys(
            (Cause.LOAD, Cause.READINGS, Cause.WORKS),
            (loaded, new.net, _mixed(new.profiles, new.profiles, was)),
        ),
        Cause.RATES: (loaded, new.net, new.profiles),
    }
    steps = [
        Step(
            cause,
            replace(old, study=study, net=net, profiles=profiles, assets=tuple(fleets[cause]), conditions=()),
            tuple(ids[cause]),
        )
        for cause, (study, net, profiles) in sites.items()
    ]
    return [*steps, Step(Cause.SETTINGS, new, tuple(ids[Cause.SETTINGS]))]


def completed(inputs: Inputs) -> Inputs:
    """Return the inputs with their conditions, and with the joint outages that follow from these rates."""
    study, assets = inputs.study, _own_assets(inputs)

    def conditions() -> list[Condition]:
        return conditions_of(assets, inputs.net, _day(inputs), switching_h=study.grid.switching_h)

    if study.dependence is not None and study.records is None:
        assets, _ = with_parallel_share(inputs.net, assets, conditions(), study.dependence, _day(inputs))
    return replace(inputs, assets=tuple(assets), conditions=tuple(conditions()))


def _day(inputs: Inputs) -> date:
    """Return the date of the study."""
    assert inputs.study.as_of is not None
    return inputs.study.as_of


def _own_assets(inputs: Inputs) -> list[Asset]:
    """Return the assets without the common modes and lowered rates of [dependence]; unchanged if there is a log."""
    if inputs.study.records is not None:
        return list(inputs.assets)
    return [replace(asset, update={}) for asset in inputs.assets if not asset.joint_of]


def _asset_histories(
    old: Inputs, new: Inputs, numbers: Numbers
) -> Iterator[tuple[str, Asset | None, dict[Cause, Asset | None], set[Cause]]]:
    """Yield for each asset of either study: its id, its old form, its form by cause, and the causes that changed it.

    A form is None where the asset does not exist. A cause with no entry leaves the asset as the step before did.
    """
    ours, theirs = ({asset.id: asset for asset in _own_assets(each)} for each in (old, new))
    kept = {(table, n) for (table, _), n in numbers.items()}
    had, has = (
        {asset.id: condition for asset, condition in zip(each.assets, each.conditions, strict=True)}
        for each in (old, new)
    )
    renewed = _renewed_positions(old, new, numbers)

    def listing_cause(asset: Asset) -> Cause:
        """Return why an element that both nets have gains or loses this asset."""
        if asset.joint_of:
            return Cause.READINGS
        if _position(asset) in renewed:
            return Cause.WORKS
        return Cause.SETTINGS if asset.generic and old.study.defaults != new.study.defaults else Cause.RATES

    for was in ours.values():
        aged = replace(was, equipment=_aged(was.equipment, _day(old), _day(new)))
        moved, now = renumbered(aged, numbers), theirs.get(was.id)
        changes: dict[Cause, Asset | None]
        if now is None:
            is_unloaded = (
                moved and moved.element in _DEMANDS and moved.index not in new.net[moved.element].index
            )
            changes = {Cause.LOAD if is_unloaded else listing_cause(moved) if moved else Cause.NETWORK: None}
        elif is_absent(had[was.id]) != is_absent(has[now.id]):
            changes = {Cause.WORKS if _position(now) in renewed else Cause.NETWORK: now}
        elif aged.element != now.element or (
            now.equipment.places() and not (moved and set(places_of(moved)) == set(places_of(now)))
        ):
            changes = {Cause.NETWORK: now}
        else:
            is_in_place = moved and (now.equipment.places() or _position(moved) == _position(now))
            moved = replace(moved or aged, index=now.index, side=now.side)
            if hasattr(moved.equipment, "members") and (members := vars(now.equipment).get("members")):
                moved = replace(moved, equipment=moved.equipment.model_copy(update={"members": members}))
            changes = {} if is_in_place else {Cause.NETWORK: moved}
            if _is_worked_on(moved.equipment, now.equipment, had[was.id], has[now.id], _day(old)):
                changes[Cause.WORKS] = now
            else:
                revised = had[was.id].assumed if old.study.catalogue != new.study.catalogue else ()
                changes |= dict(_edits(moved, now, revised))
        yield was.id, was, {Cause.AGEING: aged, Cause.NETWORK: moved} | changes, set(changes)
    for asset in (asset for name, asset in theirs.items() if name not in ours):
        is_on_new = any(place not in kept for place in places_of(asset))
        cause = (
            (Cause.LOAD if asset.element in _DEMANDS else Cause.NETWORK)
            if is_on_new
            else listing_cause(asset)
        )
        yield asset.id, None, {cause: asset}, {cause}


def _position(asset: Asset) -> tuple[Any, ...]:
    """Return an asset's position: its element, index and side, and its kind of plant."""
    return asset.element, asset.index, asset.side, asset.plant


def _renewed_positions(old: Inputs, new: Inputs, numbers: Numbers) -> set[tuple[Any, ...]]:
    """Return the positions in which an asset has left service, and a newly built one has taken over."""
    then, now = (
        {
            a.id: a
            for a, c in zip(each.assets, each.conditions, strict=True)
            if not (is_absent(c) or a.generic)
        }
        for each in (old, new)
    )
    left = (renumbered(asset, numbers) for name, asset in then.items() if name not in now)
    built = (asset for name, asset in now.items() if name not in then and _is_new(asset.equipment, _day(old)))
    return {_position(asset) for asset in left if asset} & set(map(_position, built))


def _is_new(device: Equipment, then: date) -> bool:
    """Return whether the device was commissioned since `then`, allowing for a register that lags."""
    return (device.commissioned or date.min).year >= then.year - _REGISTER_LAG_YEARS


def _aged(device: Equipment, then: date, now: date) -> Equipment:
    """Return the device for the ageing step, with undated readings dated `then`.

    Commissioning or retirement between the two days is held back, since that counts as a change of the network.
    """
    dates: dict[str, date | None] = {}
    if getattr(device, "inspected", True) is None and any(_readings(device).values()):
        dates["inspected"] = then
    if device.retired and then < device.retired <= now:
        dates["retired"] = None
    if device.commissioned and then < device.commissioned <= now:
        dates["commissioned"] = now + timedelta(1)
    return device.model_copy(update=dates) if dates else device


def _readings(device: Equipment) -> dict[str, bool]:
    """Return, for each field that an inspection fills in, whether it is filled in."""
    names = (*device.readings, *_SPENT, "measurements", "inspected")
    return {name: vars(device)[name] not in (None, {}) for name in names if name in vars(device)}


def _edits(was: Asset, now: Asset, revised: Sequence[str]) -> Iterator[tuple[Cause, Asset]]:
    """Yield the asset after each cause that edits it. `revised` are the fields that the catalogue's edition sets."""
    old, new = was.equipment, now.equipment
    if type(old) is not type(new):
        yield Cause.RATES, now
    elif was.extra.get("pole") != now.extra.get("pole"):  # another pole has become the worst
        yield Cause.READINGS, now
    else:
        differing, read = [name for name in vars(new) if vars(new)[name] != vars(old)[name]], _readings(new)
        causes = {
            name: Cause.READINGS if name in read else Cause.SETTINGS if name in revised else Cause.RATES
            for name in differing
        }
        # What an outage log or its peers say of an asset is relative to its own figures, so it goes with the last.
        is_told = was.update != now.update or old.__pydantic_private__ != new.__pydantic_private__
        due = [cause for cause in Cause if cause in causes.values()] or [Cause.READINGS] * is_told
        for cause in due:
            old = old.model_copy(update={name: vars(new)[name] for name in causes if causes[name] == cause})
            yield cause, now if cause == due[-1] else replace(was, equipment=old)


def _is_worked_on(old: Equipment, new: Equipment, had: Condition, has: Condition, then: date) -> bool:
    """Return whether the device was replaced since `then`, or a counter or wear reading fell and wear did not rise."""
    if _is_new(new, then) and (new.commissioned or date.min) > (old.commissioned or date.min):
        return True
    spent = ((vars(old).get(name), vars(new).get(name)) for name in _SPENT)
    return (has.wear or 0.0) <= (had.wear or 0.0) and any(
        isinstance(was, float) and isinstance(now, float) and now < (1 - _MIN_RESTORED) * was
        for was, now in spent
    )


def _with_spare_numbers(numbers: Numbers, old: Any, new: Any) -> Numbers:
    """Return `numbers` plus unused indices for demands that are gone from a bus that stays.

    Such demands then outlast the network's step, and go in the load's.
    """
    return {
        (table, index): int(max(new[table].index, default=0)) + 1 + index
        for table, bus in _DEMANDS.items()
        if table in old and table in new
        for index, at in old[table][bus].items()
        if (bus, at) in numbers
    } | dict(numbers)


def _with_demands(net: Any, earlier: Any, numbers: Numbers) -> Any:
    """Return the net with the earlier one's demands. Moving one to another bus is a change of the network."""
    mixed = copy.copy(net)
    for table, bus in _DEMANDS.items():
        if table in net and table in earlier and len(net[table]) + len(earlier[table]):
            rows = earlier[table].loc[[index for index in earlier[table].index if (table, index) in numbers]]
            rows = rows.set_axis(pd.Index([numbers[table, index] for index in rows.index], dtype="int64"))
            rows = rows.iloc[net[table].index.get_indexer(rows.index).argsort(kind="stable")]
            buses = [net[table][bus].get(index, numbers.get((bus, at))) for index, at in rows[bus].items()]
            mixed[table] = rows.assign(**{bus: pd.Series(buses, rows.index, rows[bus].dtype)})
    return mixed


def _renumbered_profiles(profiles: Profiles | None, numbers: Numbers) -> Profiles | None:
    """Return the profiles with the later net's indices, less the series of elements that are gone."""
    if profiles is None:
        return None
    by_place: dict[str, Any] = {
        name: {(key[0], numbers[key]): own for key, own in getattr(profiles, name).items() if key in numbers}
        for name in ("factors", "powers_mw", "ratings")
    }
    return replace(profiles, **by_place)


def _mixed(network: Profiles | None, load: Profiles | None, rates: Profiles | None) -> Profiles | None:
    """Return the series of units and ratings from the first, of demands from the second, of failures from the third.

    Series of different calendars cannot be mixed, and all go with the load.
    """
    given = [each for each in (load, network, rates) if each is not None]
    if not given or len({(each.hours, *(year.hours for year in each.years)) for each in given}) > 1:
        return load
    supply, demand, failures = (each or Profiles(0) for each in (network, load, rates))

    def joined(name: str) -> dict[tuple[str, int], Any]:
        of_units = {key: own for key, own in getattr(supply, name).items() if key[0] not in _DEMANDS}
        return of_units | {key: own for key, own in getattr(demand, name).items() if key[0] in _DEMANDS}

    series: dict[str, Any] = {name: joined(name) for name in ("factors", "powers_mw", "ratings")}
    series |= {"rates": failures.rates, "outage_rates": failures.outage_rates}
    if load is None and not any(series.values()):
        return None
    return replace(given[0], factor=demand.factor, **series)
