"""A period as arrays: what may fail in it, the work that is planned, and the damage that it begins with."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridrisk.consequence.evaluate import RiskModel
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.simulation.period.laws import FailureLaws
from gridrisk.simulation.period.transient import NEVER, Transient

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
_CERTAIN = 1 - 1e-9  # so that the odds stay finite
# The highest probability of work or damage in the search for cut sets. A lower one sees more of the grid without them,
# and less with them.
_MAX_SEARCHED_PROBABILITY = 0.9


class Works(NamedTuple):
    """Planned outages, each with its start and end in hours from the period's start."""

    outage: Ints
    from_h: Floats
    to_h: Floats

    def at(self, time_h: Floats) -> Ints:
        """Return, by time and planned outage, the outage's number while it lasts, and else -1."""
        is_on = (self.from_h <= time_h[:, None]) & (time_h[:, None] < self.to_h)
        return np.where(is_on, self.outage, -1).astype(np.int32)


@dataclass(frozen=True)
class Damage:
    """The damage at the start: independent damage events, and the units that they break (*parts*).

    Attributes:
        label: By damage event, an outage that stands for it in drawn states, at any time of the period.
        breaks: By damage event and part.
        holds: By damage event, whether its label's process is really down, until the first of its parts is back.
        process: By part.
        part_of: By process of ordinary failures, the part that is the same unit, or -1.
        crews: How many repairs can go on at once; None for all.
    """

    label: Ints
    probability: Floats
    breaks: Bools
    holds: Bools
    process: Ints
    part_of: Ints
    crews: int | None


@dataclass(frozen=True)
class Period:
    """A period's model. Its outages are those of the `transient`, then works, damage events' labels and parts, in turn.

    Attributes:
        drawn: The model without the parts, over whose outages states are drawn.
        row_of: By asset of `model`, its row in the assets' table; and last, the row for losses with nothing failed.
    """

    hours: float
    model: RiskModel
    drawn: RiskModel
    laws: FailureLaws
    transient: Transient
    works: Works
    damage: Damage
    row_of: Ints
    runs_stores: bool

    @property
    def is_chronological(self) -> bool:
        """Whether a moment's loss depends on what went before, so that only whole histories can show it."""
        return self.runs_stores or bool(len(self.damage.label))

    @property
    def whole_hours(self) -> int:
        """The number of hours that the period touches."""
        return int(np.ceil(self.hours))

    @cached_property
    def edges_h(self) -> Floats:
        """The ends of its *phases*, in each of which the work is the same, and the chances of outages are alike."""
        edges_h = self.transient.phase_edges_h(self.hours), self.works.from_h, self.works.to_h
        return np.unique(np.concatenate(edges_h).clip(0, self.hours))

    def probability(self, from_h: float, to_h: float) -> Floats:
        """Return the mean probability of each outage of `drawn` in a span."""
        works, probability = self.works, np.full(len(self.drawn.outages), NEVER)
        probability[: len(self.transient)] = self.transient.mean(from_h, to_h)
        probability[works.outage] = (works.to_h.clip(from_h, to_h) - works.from_h.clip(from_h, to_h)) / (
            to_h - from_h
        )
        probability[self.damage.label] = self.damage.probability
        return probability.clip(NEVER, _CERTAIN)

    def searched(self) -> list[RiskModel]:
        """Return the steady-state models to search for cut sets: one, or two with the stores empty and full."""
        probability, labels = self.probability(0, self.hours), self.damage.label
        # Much damage is met by plain histories, and would only swamp the search.
        probability[labels] /= max(probability[labels].sum(), 1)
        probability[len(self.transient) :] = probability[len(self.transient) :].clip(
            0, _MAX_SEARCHED_PROBABILITY
        )
        model = replace(self.drawn, outages=replace(self.drawn.outages, probability=probability))
        if not self.runs_stores:
            return [model]
        stores = model.grid.stores
        return [model, replace(model, grid=model.grid.with_capacities(stores.source, stores.discharge_mw))]

    @property
    def chance_of_any_failure(self) -> float:
        """An upper bound on the chance that anything fails or is damaged."""
        return min(float(-np.expm1(-self.transient.failures) + self.damage.probability.sum()), 1.0)
