"""Edits to a study's net, fleet and settings, and the variant that any set of them makes of its inputs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from gridrisk.core.errors import InputError, Problem, some_of
from gridrisk.core.notes import Note
from gridrisk.core.profiles import Profiles
from gridrisk.equipment.base import Condition
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.circuits import place_of
from gridrisk.fleet.conditions import condition_warnings, conditions_of, in_their_fleet, worst_poles
from gridrisk.fleet.dependence import with_parallel_share
from gridrisk.fleet.generic import doubtful_assets, with_defaults
from gridrisk.fleet.outage_rates import with_mean_outage_rates
from gridrisk.fleet.places import clashes, members_of
from gridrisk.fleet.revisions import revised
from gridrisk.inputs.assumptions import keep_guesses
from gridrisk.inputs.gather import Inputs
from gridrisk.inputs.net_edits import TWIN_COLUMN, NetEdits, Numbers, edited_net
from gridrisk.inputs.study_file import overridden
from gridrisk.settings.energy import EnergyLimit


@dataclass(frozen=True)
class Edits:
    """One change to a study.

    Attributes:
        assets: New ones, and those that take the place of the study's with the same id; a row for each pole.
        dropped_ids: Assets that go, though their elements stay.
        energy_limits: On top of the study's. One for a unit that has a limit takes its place.
        settings: As keywords of `assess`.
    """

    net: NetEdits = field(default_factory=NetEdits)
    assets: tuple[Asset, ...] = ()
    dropped_ids: frozenset[str] = frozenset()
    energy_limits: tuple[EnergyLimit, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)

    def __bool__(self) -> bool:
        net = self.net
        return any(
            (
                net.added,
                net.cells,
                net.dropped,
                self.assets,
                self.dropped_ids,
                self.energy_limits,
                self.settings,
            )
        )

    def clashes_with(self, other: "Edits") -> bool:
        """Return whether both change the same thing, in different ways."""
        ours, theirs = self._claims(), other._claims()
        return self.net.clashes_with(other.net) or any(
            ours[key] != theirs[key] for key in ours.keys() & theirs.keys()
        )

    def _claims(self) -> dict[tuple, Any]:
        """Return the new value of each asset, breaker position, energy limit and setting that this edit changes."""
        claims: dict[tuple, Any] = {("asset", name): None for name in self.dropped_ids}
        claims |= {("asset", a.id): (a.equipment, a.element, a.index) for a in self.assets}
        claims |= {("seat", a.element, a.index, a.side): a.id for a in self.assets if a.equipment.is_breaker}
        claims |= {("limit", limit.unit): limit for limit in self.energy_limits}
        for key, value in self.settings.items():
            claims |= (
                {(key, inner): own for inner, own in value.items()}
                if isinstance(value, Mapping)
                else {(key,): value}
            )
        return claims

    def renumbered(self, numbers: Numbers, net: Any) -> "Edits":
        """Return a copy with these indices for the elements that it adds to `net`."""

        def moved(reference: str) -> str:
            table, _, index = reference.partition(":")
            return f"{table}:{numbers.get(('bus' if table == 'substation' else table, int(index)), index)}"

        def seated(asset: Asset) -> Asset:
            device, members = asset.equipment, getattr(asset.equipment, "members", None)
            device = (
                device.model_copy(update={"members": " ".join(map(moved, members.split()))})
                if members
                else device
            )
            return replace(
                asset,
                equipment=device,
                index=numbers.get((str(asset.element), asset.index or 0), asset.index),
            )

        limits = tuple(limit.model_copy(update={"unit": moved(limit.unit)}) for limit in self.energy_limits)
        return replace(
            self,
            net=self.net.renumbered(numbers, net),
            assets=tuple(map(seated, self.assets)),
            energy_limits=limits,
        )


def variant(base: Inputs, edits: Sequence[Edits]) -> Inputs:
    """Return the inputs with these edits, and conditions to match. Guesses and a log's updates on the rest stay."""
    if not edits:
        return base
    study, net = base.study, edited_net(base.net, [each.net for each in edits])
    net.line, net.ext_grid = net.line.copy(), net.ext_grid.copy()
    keep_guesses(net, base.net)
    for each in edits:
        limits = {limit.unit: limit for limit in (*study.energy_limit, *each.energy_limits)}
        study, problems = overridden(study, {**each.settings, "energy_limit": list(limits.values())})
        if problems:
            raise InputError(problems)
    edited = replace(base, study=study, net=net, profiles=_with_twins_series(base, edits))
    assets, warnings = _assets(edited, edits)
    assets = with_mean_outage_rates(assets, base.profiles)
    conditions = _conditions(edited, assets)
    if study.dependence is not None and study.records is None:
        assert study.as_of is not None
        assets, _ = with_parallel_share(net, assets, conditions, study.dependence, study.as_of)
        conditions = _conditions(edited, assets)
    warnings = [*base.warnings, *(text for text in warnings if text not in base.warnings)]
    return replace(edited, assets=tuple(assets), conditions=tuple(conditions), warnings=tuple(warnings))


def _with_twins_series(base: Inputs, edits: Sequence[Edits]) -> Profiles | None:
    """Return the profiles, with each branch's hourly rating and rates given also to a twin that these edits add."""
    originals = {
        (table, int(index)): (table, int(original))
        for each in edits
        for table, rows in each.net.added.items()
        if TWIN_COLUMN in rows
        for index, original in zip(rows.index, rows[TWIN_COLUMN], strict=True)
        if pd.notna(original)
    }
    if (profiles := base.profiles) is None or not originals:
        return profiles
    ratings = {twin: profiles.ratings[own] for twin, own in originals.items() if own in profiles.ratings}
    rates_at = {
        place_of(asset): profiles.rates[asset.id] for asset in base.assets if asset.id in profiles.rates
    }
    twins = [(asset.id, originals.get(place_of(asset))) for each in edits for asset in each.assets]
    rates = {name: rates_at[own] for name, own in twins if own in rates_at}
    return replace(profiles, ratings={**profiles.ratings, **ratings}, rates={**profiles.rates, **rates})


def _conditions(inputs: Inputs, assets: Sequence[Asset]) -> list[Condition]:
    assert inputs.study.as_of is not None
    return conditions_of(assets, inputs.net, inputs.study.as_of, switching_h=inputs.study.grid.switching_h)


def _assets(inputs: Inputs, edits: Sequence[Edits]) -> tuple[list[Asset], list[Note]]:
    """Return the assets of the edited net, with warnings on those that the edits bear on."""
    study, net = inputs.study, inputs.net
    assert study.as_of is not None
    put = list(
        {(a.id, a.extra.get("pole"), n): a for each in edits for n, a in _by_pole(each.assets)}.values()
    )
    gone = {asset.id for asset in put}.union(*(each.dropped_ids for each in edits))
    dropped = set[Any]().union(*(each.net.dropped for each in edits))
    kept = [
        asset
        if study.records
        else replace(asset, update={})  # the share of joint outages is worked out afresh
        for asset in inputs.assets
        if asset.id not in gone and (study.records or not asset.joint_of)
        if not dropped & {(asset.element, asset.index), *members_of(asset.equipment)}
    ]
    if problems := clashes([*kept, *put]):
        raise InputError(problems)
    put = in_their_fleet([*kept, *put], study.as_of)[len(kept) :] if put else []
    assets = [*kept, *worst_poles(put, _conditions(inputs, put))[0]]
    changed = set[Any]().union(*(each.net.changed_places for each in edits))
    old = {
        asset.id: asset for asset in kept if not (asset.generic and (asset.element, asset.index) in changed)
    }
    if study.defaults:
        assets = [old.get(asset.id, asset) for asset in with_defaults(net, assets, study.as_of)[0]]
    fresh = [asset for asset in assets if asset.id not in old]
    conditions = _conditions(inputs, fresh)
    warnings = condition_warnings(fresh, conditions)
    warnings += doubtful_assets(
        net, [a for a in assets if a.id not in old or (a.element, a.index) in changed], study.as_of
    )
    revisions = {asset.id: asset for asset in revised(fresh, conditions)[0]} if study.catalogue > 1 else {}
    return [revisions.get(asset.id, asset) for asset in assets], warnings


def _by_pole(assets: Iterable[Asset]) -> Iterable[tuple[int, Asset]]:
    """Yield each asset with its number among those of its id."""
    seen: dict[str, int] = {}
    for asset in assets:
        seen[asset.id] = seen.get(asset.id, -1) + 1
        yield seen[asset.id], asset


def check_settings(settings: Iterable[str], allowed: Iterable[str]) -> None:
    """Raise `InputError` for settings that an edit cannot change, since they decide how a study is read or run."""
    if refused := sorted(set(settings) - set(allowed)):
        remedy = f"Use compare for that. An option may set {some_of(sorted(allowed), 30)}"
        raise InputError(Problem(f"an option cannot change the setting {some_of(refused)}", remedy))
