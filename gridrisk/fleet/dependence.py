"""Common modes that the study makes, and the beta-factor model, which makes one for each group of parallel circuits."""

from collections.abc import Container, Sequence
from dataclasses import replace
from datetime import date
from itertools import pairwise
from typing import Any

import numpy as np

from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note
from gridrisk.equipment.base import Condition, Equipment, years_between
from gridrisk.equipment.common_mode import CommonMode
from gridrisk.fleet.asset import Asset, Update
from gridrisk.fleet.circuits import Circuits, Group, Place, place_of
from gridrisk.fleet.conditions import conditions_of
from gridrisk.fleet.outage_classes import FULL, Figures, OutageClass, figures_of
from gridrisk.fleet.service_life import is_absent, with_dates
from gridrisk.settings.dependence import DependenceSettings


def circuit_figures(group: Group, circuits: Circuits, conditions: Sequence[Condition]) -> list[Figures]:
    """Return one circuit's full outages a year and its hours out a year, for each element of `sorted(group)`."""
    return [
        Figures(
            *np.sum(
                [
                    np.divide(figures_of(conditions[n], *FULL), conditions[n].units)
                    for n in circuits.at[place]
                ],
                0,
            )
        )
        for place in sorted(group)
    ]


def joint_figures(members: Sequence[Figures], share: float) -> Figures:
    """Return the yearly rate and hours of joint outages: `share` of the members' mean, up to their lowest rate."""
    mean = Figures(*np.mean(members, axis=0).tolist())
    rate = float(min(share * mean.rate_per_year, *(member.rate_per_year for member in members)))
    return Figures(rate, rate * mean.repair_h) if rate else Figures()


def joint_bill(
    group: Group, circuits: Circuits, assets: Sequence[Asset], conditions: Sequence[Condition]
) -> float | None:
    """Return the `failure_cost` of all circuits of a group; None if none has one.

    The assets of one element count by their shares of its failures.
    """
    if all(assets[n].equipment.failure_cost is None for n in circuits.positions(group)):
        return None
    bill = 0.0
    for own in (circuits.at[place] for place in sorted(group)):
        rates = [figures_of(conditions[n], *FULL).rate_per_year / conditions[n].units for n in own]
        bills = [(assets[n].equipment.failure_cost or 0.0) * conditions[n].units for n in own]
        bill += float(np.average(bills, weights=rates if any(rates) else None))
    return bill


def common_mode_of(
    members: Sequence[Asset], figures: Figures, bill: float | None, pool: str, taken_ids: Container[str]
) -> Asset:
    """Return a new common-mode asset that takes out these members, with `bill` as its `failure_cost`.

    Its id is made of theirs, so variants of a study agree on it.
    """
    ids, first = tuple(asset.id for asset in members), members[0].equipment
    name = "joint:" + "+".join(ids)
    while name in taken_ids:
        name += "'"
    switching_h = [hours for asset in members if (hours := asset.equipment.own_switching_h) is not None]
    equipment = CommonMode(
        members=[f"{table}:{index}" for table, index in map(place_of, members)],
        failure_rate_per_year=figures.rate_per_year,
        repair_h=figures.repair_h,
        switching_h=max(switching_h, default=None),
        repair_distribution=first.repair_distribution,
        repair_cv=first.repair_cv,
        rate_group=pool,
        failure_cost=bill,
    )
    return Asset(name, equipment, *place_of(members[0]), update={OutageClass.JOINT: Update()}, joint_of=ids)


def parallel_pool(members: Sequence[Asset]) -> str:
    """Return the name of the pool in which these parallel circuits' joint trips count with those of like groups."""
    return f"joint trips of parallel {' and '.join(sorted({asset.pool for asset in members}))}"


def with_parallel_share(
    net: Any,
    assets: Sequence[Asset],
    conditions: Sequence[Condition],
    settings: DependenceSettings,
    as_of: date,
) -> tuple[list[Asset], list[Note]]:
    """Return the assets with a share of each parallel group's outages moved to a new common mode, and a note.

    The new common modes come last. A group whose assets come and go has one for each span between their dates.
    """
    circuits = Circuits(net, assets, conditions)
    sharing = _Sharing(net, assets, conditions, circuits, settings.parallel_share, as_of)
    groups = circuits.without_common_mode(settings.elements)
    for group in groups:
        sharing.add(group)
    made, capped = sharing.made, sharing.capped
    text = (
        f"Of each parallel circuit's outages, {100 * settings.parallel_share:g} % are joint with its twin, and its "
        f"total rate stays. That makes {len(made):,} common modes of the elements {some_of(settings.elements)}"
    )
    text += f" ({some_of((asset.id for asset in made), 4)})." if made else "."
    if declared := sum(min(group)[0] in settings.elements for group in circuits.parallel) - len(groups):
        text += f" {declared:,} groups keep the common modes that the fleet gives them."
    if capped:
        text += f" The share is lower for {some_of(capped, 4)}, since one of them fails too rarely."
    return sharing.lowered + made, [Note(Code.METHOD, text)]


class _Sharing:
    """The joint outages of parallel groups, as they are added one by one.

    Attributes:
        lowered: The assets, less the outages that have moved to the common modes in `made`.
        capped: The groups, in words, that have less than the share.
    """

    def __init__(
        self,
        net: Any,
        assets: Sequence[Asset],
        conditions: Sequence[Condition],
        circuits: Circuits,
        share: float,
        as_of: date,
    ) -> None:
        self._net, self._assets, self._circuits, self._share, self._as_of = (
            net,
            assets,
            circuits,
            share,
            as_of,
        )
        self._conditions, self._taken_ids = list(conditions), {asset.id for asset in assets}
        self.lowered, self.made, self.capped = list(assets), list[Asset](), list[str]()

    def add(self, group: Group) -> None:
        """Add a group's common mode for each span in which the same assets serve."""
        positions = self._circuits.positions(group)
        assets, updates = (
            [self._assets[n] for n in positions],
            {n: dict[OutageClass, Update]() for n in positions},
        )
        for start, end in _spans([asset.equipment for asset in assets], self._as_of):
            years = years_between(self._as_of, start) if start else 0.0
            if start:
                later = conditions_of(assets, self._net, self._as_of, years_ahead=years)
                for position, condition in zip(positions, later, strict=True):
                    if is_absent(condition) or is_absent(self._conditions[position]):  # age changes no share
                        self._conditions[position] = condition
            serving = [n for n in positions if not is_absent(self._conditions[n])]
            parts = self._add_mode(serving, start, end)
            for n in serving:
                _lower(updates[n], self._conditions[n], parts.get(place_of(self._assets[n]), 0.0), years)
        for n in filter(updates.get, positions):
            self.lowered[n] = replace(self._assets[n], update=updates[n])

    def _add_mode(self, serving: list[int], start: date | None, end: date | None) -> dict[Place, float]:
        """Add any common mode of the assets at these positions. Return the part of each element's rate in it."""
        members, conditions = [self._assets[n] for n in serving], self._conditions
        group = frozenset(map(place_of, members))
        if len(group) < 2 and all(conditions[n].units == 1 for n in serving):
            return {}
        own = circuit_figures(group, self._circuits, conditions)
        joint = joint_figures(own, self._share)
        if joint.rate_per_year < (1 - 1e-9) * self._share * np.mean(own, axis=0)[0]:
            self.capped.append(" and ".join(asset.id for asset in members))
        if not joint.rate_per_year:
            return {}
        bill = joint_bill(group, self._circuits, self._assets, conditions)
        mode = common_mode_of(members, joint, bill, parallel_pool(members), self._taken_ids)
        self.made.append(replace(mode, equipment=with_dates(mode.equipment, start, end)))
        return {
            place: joint.rate_per_year / each.rate_per_year
            for place, each in zip(sorted(group), own, strict=True)
        }


def _spans(devices: Sequence[Equipment], as_of: date) -> list[tuple[date | None, date | None]]:
    """Return the spans of time in which the same devices serve. The first has no start, and the last no end."""
    days = {day for each in devices for day in (each.commissioned, each.retired) if day and day > as_of}
    return list(pairwise([None, *sorted(days), None]))


def _lower(updates: dict[OutageClass, Update], condition: Condition, part: float, years: float) -> None:
    """Take this part of the condition's rates off, from so many years on. Age and work do not change what is taken."""
    for each in FULL:
        rate = part * figures_of(condition, each).rate_per_year / condition.units
        if rate or each in updates:
            update = updates.get(each, Update())
            later = (*update.joint_later, (years, rate))
            updates[each] = update._replace(joint_later=later) if years else Update(joint_per_year=rate)
