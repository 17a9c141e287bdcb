"""Changes to a prepared study, as values. Comparisons, plans and `gridrisk outage` make their variants by these."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note
from gridrisk.equipment.base import Condition
from gridrisk.fleet.asset import Asset
from gridrisk.inputs.gather import Inputs
from gridrisk.preparation.model import (
    RENEWED_FOR_YEARS,
    Fleet,
    Network,
    Prepared,
    as_present,
    assembled,
    conditions_at,
)

NO_BETTER_REMEDY = (
    "An asset may be as good as new; a plain rate improves only with new_failure_rate_per_year, or with an age and "
    "an ageing rate."
)


class Change(Protocol):
    """A change to a prepared study, such as replacing some assets."""

    def apply(self, inputs: Inputs, network: Network, fleet: Fleet) -> tuple[Network, Fleet]:
        """Return the network and the fleet as they are after the change."""


def changed(prepared: Prepared, changes: Iterable[Change]) -> Prepared:
    """Return the study with these changes made in order. Faults still spread by the original protection mode."""
    network, fleet = prepared.network, prepared.fleet
    for change in changes:
        network, fleet = change.apply(prepared.inputs, network, fleet)
    return assembled(prepared.inputs, network, fleet, like=prepared.protection)


@dataclass(frozen=True)
class Replace:
    """The change that makes these assets new today. They are judged in the middle of their first year."""

    ids: Sequence[str]

    def apply(self, inputs: Inputs, network: Network, fleet: Fleet) -> tuple[Network, Fleet]:
        return network, _restored(
            inputs, fleet, self.ids, "replaced", 1.0, (RENEWED_FOR_YEARS, RENEWED_FOR_YEARS)
        )


@dataclass(frozen=True)
class Overhaul:
    """The change that gives these assets `overhaul_restores` of their spent life back today."""

    ids: Sequence[str]

    def apply(self, inputs: Inputs, network: Network, fleet: Fleet) -> tuple[Network, Fleet]:
        part = inputs.study.plan.overhaul_restores
        return network, _restored(inputs, fleet, self.ids, "overhauled", part, (0.0, 1.0))


@dataclass(frozen=True)
class NeverFail:
    """The change that stops these assets from failing or sticking. Their upkeep stays."""

    ids: Sequence[str]

    def apply(self, inputs: Inputs, network: Network, fleet: Fleet) -> tuple[Network, Fleet]:
        perfect = {
            place: Condition(
                (),
                reason="never fails",
                running_cost_per_year=fleet.conditions[place].running_cost_per_year,
                sf6_leak_kg_per_year=fleet.conditions[place].sf6_leak_kg_per_year,
            )
            for place in _positions(fleet, self.ids)
        }
        ids = set(self.ids)
        if joint := [asset.id for asset in fleet.assets if ids & set(asset.joint_of) and asset.id not in ids]:
            text = (
                f"Joint trips still take out what is to never fail. To end those too, add {some_of(joint)}."
            )
            fleet = replace(fleet, warnings=(*fleet.warnings, Note(Code.WORK_WITHOUT_EFFECT, text)))
        return network, _with_conditions(fleet, perfect, perfect)


@dataclass(frozen=True)
class SetConditions:
    """The change that holds every asset in a given condition. `assets` may add some to the end of the fleet."""

    conditions: Sequence[Condition]
    assets: Sequence[Asset] | None = None

    def apply(self, inputs: Inputs, network: Network, fleet: Fleet) -> tuple[Network, Fleet]:
        given = tuple(self.conditions)
        later = given if fleet.next_conditions else ()
        return network, Fleet(tuple(self.assets or fleet.assets), given, given, later, fleet.warnings)


def is_better(after: Condition, before: Condition, least_part: float = 1e-9) -> bool:
    """Return whether the failures, the outage time, the sticking or the upkeep have fallen by more than this part."""
    return after is not before and any(
        new < old * (1 - least_part) for new, old in zip(_burdens(after), _burdens(before), strict=True)
    )


def _burdens(condition: Condition) -> tuple[float, ...]:
    """Return a condition's yearly failures and outage hours, its stuck probability, running cost and SF6 leak."""
    down_h = sum(m.rate_per_year * stage.duration_h for m in condition.modes for stage in m.stages)
    upkeep = condition.running_cost_per_year, condition.sf6_leak_kg_per_year
    return condition.all_failures_per_year, down_h, condition.stuck_probability, *upkeep


def _positions(fleet: Fleet, ids: Sequence[str]) -> list[int]:
    """Return where the assets with these ids stand in the fleet."""
    position = {asset.id: number for number, asset in enumerate(fleet.assets)}
    return [position[name] for name in ids]


def _restored(
    inputs: Inputs, fleet: Fleet, ids: Sequence[str], how: str, part: float, years_ahead: tuple[float, float]
) -> Fleet:
    """Return the fleet with `part` of these assets' spent life given back, and a warning if some gain nothing.

    `how` names the work in that warning. `years_ahead` has the times at which `conditions` and `next_conditions` are
    taken.
    """
    works = dict.fromkeys(ids, (part, 0.0))
    now, later = (as_present(fleet.conditions, conditions_at(inputs, years, works)) for years in years_ahead)
    untouched, places = (
        as_present(fleet.conditions, conditions_at(inputs, years_ahead[0])),
        _positions(fleet, ids),
    )
    better = [place for place in places if is_better(now[place], untouched[place])]
    if idle := [fleet.assets[place].id for place in places if place not in better]:
        warning = Note(
            Code.WORK_WITHOUT_EFFECT, f"{some_of(idle)}: no better for being {how}. {NO_BETTER_REMEDY}"
        )
        fleet = replace(fleet, warnings=(*fleet.warnings, warning))
    return _with_conditions(
        fleet, {place: now[place] for place in better}, {place: later[place] for place in better}
    )


def _with_conditions(fleet: Fleet, now: Mapping[int, Condition], later: Mapping[int, Condition]) -> Fleet:
    """Return the fleet with other conditions, now and a year later, at some positions."""
    return replace(
        fleet,
        conditions=tuple(now.get(place, own) for place, own in enumerate(fleet.conditions)),
        next_conditions=tuple(later.get(place, own) for place, own in enumerate(fleet.next_conditions)),
    )
