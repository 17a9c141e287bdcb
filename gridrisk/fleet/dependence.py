"""Common modes that the study makes, and the beta-factor model, which makes one for each group of parallel circuits."""

from collections.abc import Container, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note
from gridrisk.equipment.base import Condition
from gridrisk.equipment.common_mode import CommonMode
from gridrisk.fleet.asset import Asset, Update
from gridrisk.fleet.circuits import Circuits, Group, place_of
from gridrisk.fleet.conditions import conditions_of
from gridrisk.fleet.outage_classes import FULL, Figures, OutageClass, figures_of
from gridrisk.fleet.service_life import is_absent, service_span_years
from gridrisk.settings.dependence import DependenceSettings


def circuit_figures(group: Group, circuits: Circuits, conditions: Sequence[Condition]) -> list[Figures]:
    """Return the yearly rate and hours of full outages of one circuit, for each element of `sorted(group)`."""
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

    The new common modes come last. A circuit that is not yet built counts as it will be when it enters service.
    """
    circuits, found, made = Circuits(net, assets, conditions), list(assets), []
    taken, capped = {asset.id for asset in assets}, []
    groups = circuits.without_common_mode(settings.elements)
    conditions = _on_entering_service(
        net, assets, conditions, [circuits.at[p] for g in groups for p in g], as_of
    )
    for group in groups:
        own = circuit_figures(group, circuits, conditions)
        joint = joint_figures(own, settings.parallel_share)
        members = [assets[position] for position in circuits.positions(group)]
        if joint.rate_per_year < (1 - 1e-9) * settings.parallel_share * np.mean(own, axis=0)[0]:
            capped.append(" and ".join(asset.id for asset in members))
        if not joint.rate_per_year:
            continue
        bill = joint_bill(group, circuits, assets, conditions)
        made.append(common_mode_of(members, joint, bill, parallel_pool(members), taken))
        for place, figures in zip(sorted(group), own, strict=True):
            for position in circuits.at[place]:
                part = joint.rate_per_year / figures.rate_per_year
                found[position] = _lowered(assets[position], conditions[position], part)
    text = (
        f"Of each parallel circuit's outages, {100 * settings.parallel_share:g} % are joint with its twin, and its "
        f"total rate stays. That makes {len(made):,} common modes of the elements {some_of(settings.elements)}"
    )
    text += f" ({some_of((asset.id for asset in made), 4)})." if made else "."
    if declared := sum(min(group)[0] in settings.elements for group in circuits.parallel) - len(groups):
        text += f" {declared:,} groups keep the common modes that the fleet gives them."
    if capped:
        text += f" The share is lower for {some_of(capped, 4)}, since one of them fails too rarely."
    return found + made, [Note(Code.METHOD, text)]


def _on_entering_service(
    net: Any, assets: Sequence[Asset], conditions: Sequence[Condition], elements: list[list[int]], as_of: date
) -> list[Condition]:
    """Return the conditions, with those of an element that is not yet built as on its first day.

    `elements` has the positions of each element's assets.
    """
    found = list(conditions)
    for own in (own for own in elements if all(is_absent(conditions[n]) for n in own)):
        starts = [service_span_years(assets[n].equipment, as_of)[0] for n in own]
        first_years = min(filter(None, starts), default=0.0)
        for n in own:
            (found[n],) = conditions_of([assets[n]], net, as_of, years_ahead=first_years)
    return found


def _lowered(asset: Asset, condition: Condition, part: float) -> Asset:
    """Return the asset with that part of today's rate taken off. Neither age nor work changes what is taken."""
    rates = {each: figures_of(condition, each).rate_per_year / condition.units for each in FULL}
    return replace(
        asset, update={each: Update(joint_per_year=part * rate) for each, rate in rates.items() if rate}
    )
