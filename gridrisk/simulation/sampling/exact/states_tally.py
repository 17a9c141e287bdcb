"""Solving weighted states and adding them up."""

from typing import NamedTuple

import numpy as np

from gridrisk.consequence.dc.solver import BY_BOUND, FAILED
from gridrisk.consequence.evaluate import Consequences
from gridrisk.consequence.model import SOLVED_BY
from gridrisk.consequence.states import distinct, looked_up, stacked_states
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.indices import QUANTITIES
from gridrisk.grid.outages import UP
from gridrisk.simulation.engine.tally import Tally
from gridrisk.simulation.measures.attribution import tally_combinations
from gridrisk.simulation.measures.calendar import calendar_values
from gridrisk.simulation.measures.measure import Measured, Subsampling
from gridrisk.simulation.sampling.exact.control import ControlVariate, by_slot
from gridrisk.simulation.sampling.kept_states import kept_records


class Recording(NamedTuple):
    """The extras that a run records: whether it attributes risk to assets, and how many states it keeps for ranges."""

    attributes: bool
    most_kept: int = 0


def maybe_losing(consequences: Consequences, states: Ints) -> Bools:
    """Return a mask of the states that must be solved. The others and their neighbours lose nothing in any hour."""
    if consequences.model.grid.time.is_constant or not consequences.is_convex_in_load:
        return np.ones(len(states), dtype=bool)
    first, number = distinct(states)
    common = np.flatnonzero(np.bincount(number, minlength=len(first)) > 2)
    relaxes = np.append(consequences.model.outages.repair_never_harms, True)
    common = common[relaxes[states[first[common]]].all(axis=1)]
    suspect = np.ones(len(first), dtype=bool)
    suspect[common] = ~consequences.safe_all_year(states[first[common]])
    return suspect[number]


class StateTally:
    """The weighted sums of states' values less the control variate. `Tally.samples` is left to the caller.

    `system_values` has the system's quantities for each of the states that were added last.
    """

    def __init__(self, consequences: Consequences, control: ControlVariate, recording: Recording) -> None:
        self._consequences, self._control, self._recording = consequences, control, recording
        self.tally, self.system_values = Tally(), dict[str, Floats]()

    def add(
        self,
        states: Ints,
        hours: Ints,
        weight: Floats,
        count: Floats | None = None,
        subsampling: Subsampling | None = None,
    ) -> None:
        """Solve these distinct states, each of which was met `count` times, and add them with their `weight`.

        The weights are for steady rates. The control variate's law of hourly rates is applied here.
        """
        consequences, model = self._consequences, self._consequences.model
        (attributes, most_kept) = self._recording
        count = np.ones(len(states)) if count is None else count
        weight = weight * self._control.model.hourly_likelihood(states, hours)
        kept = np.flatnonzero(maybe_losing(consequences, states) | self._control.is_nonzero(states))
        outcomes, self.system_values = consequences.evaluate(states[kept], hours[kept]), {}
        by_solver = outcomes.by_solver + (len(states) - len(kept)) * np.eye(SOLVED_BY)[BY_BOUND]
        for part, alone_mwh, load_causes in self._control.residuals(
            consequences, states[kept], hours[kept], outcomes, attributes, subsampling
        ):
            rows, values = kept[part.rows], part.values
            self.tally.observe(
                values | calendar_values(model.grid, values, hours[rows]), weight[rows], count[rows]
            )
            by_solver[FAILED] += part.failed_neighbours
            for name in (name for name in QUANTITIES if name in values):
                self.system_values.setdefault(name, np.zeros(len(states)))[rows] = values[name]
            if most_kept and len(rows):
                self.tally += kept_records(
                    model.outages,
                    states[rows],
                    model.first_alike(hours[rows]),
                    values,
                    weight[rows],
                    count[rows],
                    most_kept,
                )
            if load_causes is not None:
                self.tally += load_causes.tally(model.outages.assets, weight[rows], count[rows])
            if attributes:
                self._add_combinations(part, alone_mwh, states[rows], weight[rows], count[rows])
        self.tally.add("by_solver", by_solver)

    def _add_combinations(
        self, part: Measured, alone_mwh: Floats, states: Ints, weight: Floats, count: Floats
    ) -> None:
        """Add each state's energy to `tally.combinations`, under the set of failure events that decides its loss.

        Their first-order energy is taken off their entries as single outages, except where one adds just what it loses
        alone. Such an outage does not interact with the others, and is not named in the set.
        """
        assert part.combinations is not None
        model = self._consequences.model
        is_apart = (alone_mwh > 0) & (by_slot(part.values["outage.saved"], states) == 0)
        taken_mwh, named = alone_mwh * ~is_apart, np.where(is_apart, UP, part.combinations)
        mwh = np.asarray(part.values["eens"]) + taken_mwh.sum(axis=1)
        is_real = (named >= 0).any(axis=1) | ~self._control.is_nonzero(states)
        losing, (row, column) = np.flatnonzero((mwh != 0) & is_real), np.nonzero(taken_mwh)
        singles = looked_up(model.outages.incident, states[row, column], UP)[:, None]
        sample, sign = np.append(losing, row), np.append(np.ones(len(losing)), -np.ones(len(row)))
        worth_mwh = np.append(mwh[losing], -taken_mwh[row, column]) * weight[sample]
        hours_h = sign * model.grid.time.year_h * weight[sample]
        self.tally.add_combinations(
            tally_combinations(stacked_states([named[losing], singles]), sample, worth_mwh, hours_h, count)
        )
