"""A finished run, and the figures that decide when one is finished."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridrisk.consequence.evaluate import Consequences, RiskModel
from gridrisk.core.arrays import Floats
from gridrisk.core.indices import FORMULAS, INDICES
from gridrisk.simulation.engine.allowance import Logbook
from gridrisk.simulation.engine.estimates import Estimator
from gridrisk.simulation.engine.report import RunReport, SearchReport
from gridrisk.simulation.engine.runner import Stop, Watched

HOLDING_RUN = {FORMULAS[key].quantity: index.label for key, index in INDICES.items() if index.holds_run}


@dataclass(frozen=True)
class Bounds:
    """The most that one sample can give in a year: `longest_loss_h` hours of loss, and `most_events` events."""

    longest_loss_h: float
    most_events: float

    @classmethod
    def of_states(cls, model: RiskModel) -> "Bounds":
        """Return the bounds under state sampling: a loss that lasts all year, and an event at every change of state."""
        grid, outages = model.grid, model.outages
        shortest_h = np.full(outages.processes, np.inf)
        np.minimum.at(shortest_h, outages.process, outages.duration_h)
        return cls(
            grid.time.year_h, (np.sum(1 / shortest_h) + (not grid.time.is_constant)) * grid.time.year_h
        )

    def most(self, model: RiskModel, name: str) -> Floats | float:
        """Return the largest value that one sample can give a quantity, such as "eens" or "load.cost"."""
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
class Simulated:
    """The estimates of one model, with the report on their run. Its solver and sampling design are kept for reuse."""

    estimator: Estimator
    bounds: Bounds
    report: RunReport
    diagnostics: dict[str, float | str | None] = field(default_factory=dict)
    consequences: Consequences | None = None
    design: Any = None


def headline(estimator: Estimator, model: RiskModel, bounds: Bounds) -> Watched:
    """Return the estimates that decide when a run stops: EENS, and those in `HOLDING_RUN` that are not zero."""
    others = {
        label: estimator.of(name, bounds.most(model, name))
        for name, label in HOLDING_RUN.items()
        if name in estimator
    }
    return Watched(
        estimator.of("eens", bounds.most(model, "eens")),
        {label: found for label, found in others.items() if found.value[0]},
    )


def report_on(
    estimator: Estimator, watched: Watched, stop: Stop, logbook: Logbook, searches: tuple[SearchReport, ...]
) -> RunReport:
    """Return the report on a run of one model, whose main estimate is EENS."""
    eens_mwh, error_mwh = float(watched.main.value[0]), float(watched.main.std_error[0])
    return RunReport(
        stop,
        estimator.sampled.samples,
        watched,
        logbook,
        estimator.sampled.sums["by_solver"] + estimator.exact.sums.get("by_solver", 0),
        searches,
        (float(np.max(estimator.hidden_error("eens"))) / error_mwh) ** 2 if error_mwh else 0.0,
        float(estimator.of("unsolved").value[0]) / eens_mwh if eens_mwh else 0.0,
        estimator.largest_weight != 1,
    )
