"""What planned work takes out of service, and the study with that work as one more asset."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gridrisk.consequence.evaluate import RiskModel
from gridrisk.core.errors import InputError, Problem, some_of
from gridrisk.core.units import HOURS_PER_YEAR
from gridrisk.equipment.base import Condition
from gridrisk.equipment.component import Component
from gridrisk.equipment.modes import PLANNED_MODE, Effect, FailureMode, Stage
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.places import ELEMENTS
from gridrisk.fleet.references import element_named, labels_of
from gridrisk.preparation.changes import SetConditions, changed
from gridrisk.preparation.model import Prepared
from gridrisk.preparation.period_events import TargetFinder
from gridrisk.simulation.sampling.planned_outage import Work

_WORK = "(planned work)"


class Scope(NamedTuple):
    """What planned work takes out: its elements, the positions of assets that cannot fail meanwhile, and a label."""

    places: list[tuple[str, int]]
    idle: set[int]
    names: str


def scope_of(prepared: Prepared, elements: str | Iterable[str]) -> Scope:
    """Return what work on these elements takes out. Names are as in a period's `out`, but elements precede ids."""
    net, finder = prepared.inputs.net, TargetFinder(prepared)
    places, idle, labels = list[tuple[str, int]](), set[int](), []
    for name in [elements] if isinstance(elements, str) else elements:
        try:
            table, index = element_named(net, name, ELEMENTS)
            target, label = finder.target(f"{table}:{index}"), labels_of(net, [(table, index)])
        except InputError:
            try:
                target, label = finder.target(str(name)), name
            except InputError as error:
                raise InputError(
                    Problem(f"{name!r}: {p.message}", p.remedy) for p in error.problems
                ) from None
        site = target.site
        assert site.element is not None and site.index is not None
        if site.side and site.element != "switch":
            found = f"{name!r} is a breaker without a switch of its own"
            raise InputError(Problem(found, f"Name its branch, {site.element}:{site.index}"))
        places += [(site.element, site.index), *target.also]
        idle |= {*target.idle}
        labels.append(label)
    if not places:
        raise InputError(Problem("no element is named", 'Name at least one, as "line:0"'))
    return Scope(list(dict.fromkeys(places)), idle, some_of(dict.fromkeys(labels)))


def with_work(prepared: Prepared, places: list[tuple[str, int]], duration_h: float) -> Prepared:
    """Return the study with one more asset, the last, whose only outage takes out these places for `duration_h`."""
    assets, stage = prepared.fleet.assets, Stage(duration_h, Effect.OUT)
    mode = FailureMode(PLANNED_MODE, HOURS_PER_YEAR / duration_h, (stage,), also=tuple(places[1:]))
    work = Asset(_WORK, Component(failure_rate_per_year=0, repair_h=duration_h), *places[0])
    during = changed(
        prepared, [SetConditions((*prepared.fleet.conditions, Condition((mode,))), (*assets, work))]
    )
    if not np.any(during.model.outages.asset == len(assets)):
        raise InputError(
            Problem("these elements are out of service already, or carry nothing", "Name others")
        )
    return during


def work_in(model: RiskModel, during: Prepared, scope: Scope) -> Work:
    """Return the `Work` for this model, with masks of the work's own outages and of those that it rules out."""
    owner = model.outages.asset
    return Work(model, owner == len(during.fleet.assets) - 1, np.isin(owner, list(scope.idle)))
