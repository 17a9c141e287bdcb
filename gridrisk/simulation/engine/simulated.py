"""A finished run, and the figures that decide when one is finished."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from gridrisk.consequence.evaluate import Consequences, RiskModel
from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.indices import FORMULAS, INDICES
from gridrisk.simulation.engine.estimates import Estimator
from gridrisk.simulation.engine.runner import Stop, Watched

HOLDING_RUN = {FORMULAS[key].quantity: index.label for key, index in INDICES.items() if index.holds_run}


@dataclass(frozen=True)
class Bounds:
    """No sample can lose load for more than `longest_loss_h`, or more often than `most_events`."""

    longest_loss_h: float
    most_events: float

    @classmethod
    def of_states(cls, model: RiskModel) -> "Bounds":
        grid, outages = model.grid, model.outages
        shortest_h = np.full(outages.processes, np.inf)
        np.minimum.at(shortest_h, outages.process, outages.duration_h)
        return cls(
            grid.time.year_h, (np.sum(1 / shortest_h) + (not grid.time.is_constant)) * grid.time.year_h
        )

    def most(self, model: RiskModel, name: str) -> Floats | float:
        """The largest value that one sample can give a quantity, such as "eens" or "load.cost"."""
        quantity = name.rpartition(".")[2]
        if quantity == "days":
            return self.longest_loss_h / 24 + 1
        if quantity == "maifi":  # whatever else is down, it takes a fault with a momentary stage
            outages = model.outages
            brief = outages.outlasting != np.arange(len(outages))
            per_year = np.sum((outages.probability / outages.duration_h)[brief]) * model.grid.time.year_h
            return min(float(per_year), self.most_events)
        if quantity not in ("eens", "cost"):
            return self.most_events if quantity in ("lolf", "saifi") else self.longest_loss_h
        most = model.grid.peak_demand_mw * self.longest_loss_h
        if quantity == "cost" and model.prices is not None:
            most = most * model.prices.first_hour_per_mwh()
        grouping = next(each for each in model.groupings if each.prefix + quantity == name)
        return float(most.sum()) if grouping.groups == 1 else np.bincount(grouping.group, most).astype(float)


@dataclass(frozen=True)
class SearchReport:
    """How far the search for cuts got.

    Attributes:
        solved: The states that it took.
        is_saturated: Whether the last round added next to nothing to the system's indices.
        is_judged: Whether it had enough rounds for the last to say what is missing.
        changed_items: The part of the loads, or of the assets, whose risk the last round still changed.
        pair_passes: How often an average pair of network outages was tried at random; infinite if none could matter.
        ac_pair_passes: The same under AC flow.
    """

    cuts: int
    solved: int
    is_saturated: bool
    is_judged: bool
    changed_items: float
    pair_passes: float
    ac_pair_passes: float | None = None


class StateSource(Protocol):
    def draw(self, rng: np.random.Generator, samples: int) -> tuple[Ints, Ints]: ...

    def weights(self, states: Ints, hours: Ints) -> Floats: ...


@dataclass(frozen=True)
class Workings:
    """What a run has set up, for further questions. `patterns` are those of radial sampling."""

    consequences: Consequences
    proposal: StateSource | None = None
    patterns: Any = None


@dataclass(frozen=True)
class Simulated:
    """`search` is None where none was needed."""

    estimator: Estimator
    samples: int
    stop: Stop
    bounds: Bounds
    diagnostics: dict[str, float | str | None] = field(default_factory=dict)
    search: SearchReport | None = None
    workings: Workings | None = None


def headline(estimator: Estimator, model: RiskModel, bounds: Bounds) -> Watched:
    """A figure that is zero though load is lost, as when those loads have no customers, cannot hold a run up."""
    others = (estimator.of(name, bounds.most(model, name)) for name in HOLDING_RUN if name in estimator)
    return Watched(
        estimator.of("eens", bounds.most(model, "eens")), tuple(found for found in others if found.value[0])
    )
