"""The figures that a paired run measures in each state, as columns: the system's quantities, then the areas'."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridrisk.consequence.dc.solver import FAILED
from gridrisk.consequence.evaluate import Consequences
from gridrisk.consequence.model import SOLVED_BY
from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.sparse_matrices import with_data
from gridrisk.grid.groupings import AREAS
from gridrisk.grid.outages import UP
from gridrisk.simulation.engine.tally import Tally, Values
from gridrisk.simulation.measures.interruptions import costs, lost_fraction, without_rounding
from gridrisk.simulation.measures.measure import Subsampling, measure
from gridrisk.simulation.sampling.exact.control import ControlVariate
from gridrisk.simulation.sampling.exact.part import alone_probability
from gridrisk.simulation.sampling.exact.states_tally import maybe_losing

# These need no neighbouring states, which are most of the work.
WITHOUT_NEIGHBOURS = ("eens", "cost", "saidi")


@dataclass(frozen=True)
class Columns:
    """A column for each of the system's `quantities`; then, quantity by quantity, one for each of so many `areas`."""

    quantities: tuple[str, ...]
    areas: int = 0

    def __len__(self) -> int:
        return len(self.quantities) * (1 + self.areas)

    def of_area(self, quantity: str) -> slice:
        """Return the areas' columns of a quantity."""
        first = len(self.quantities) + self.quantities.index(quantity) * self.areas
        return slice(first, first + self.areas)

    def filled(self, by_name: Mapping[str, Values], rows: int) -> Floats:
        """Return an array by row and column from quantities named as in `measure`, with zeros for missing ones."""
        found = np.zeros((rows, len(self)))
        for column, name in enumerate(self.quantities):
            if name in by_name:
                found[:, column] = by_name[name].sum(axis=1) if by_name[name].ndim > 1 else by_name[name]
            if self.areas and AREAS + name in by_name:
                found[:, self.of_area(name)] = sparse.csr_array(by_name[AREAS + name]).toarray()
        return found

    def measured(
        self,
        consequences: Consequences,
        states: Ints,
        hours: Ints,
        tally: Tally,
        examined: Subsampling | None = None,
    ) -> Floats:
        """Solve these states, and return their yearly quantities by state and column. `tally` counts the solves."""
        values, model = np.zeros((len(states), len(self))), consequences.model
        rows = np.flatnonzero(maybe_losing(consequences, states))
        states, hours = states[rows], hours[rows]
        outcomes = consequences.evaluate(states, hours)
        tally.add("by_solver", outcomes.by_solver)
        needs_durations = model.prices is not None and model.prices.depends_on_duration
        if self.areas or needs_durations or not set(self.quantities) <= set(WITHOUT_NEIGHBOURS):
            for part in measure(consequences, states, hours, outcomes, False, examined):
                tally.add("by_solver", part.failed_neighbours * np.eye(SOLVED_BY)[FAILED])
                values[rows[part.rows]] = self.filled(part.values, len(part.rows))
            return values
        lost_mw, year_h, share = outcomes.lost_mw, model.grid.time.year_h, model.groupings[0].customer_share
        found = {"eens": lost_mw.sum(axis=1) * year_h} | (
            costs(model, lost_mw, year_h) if model.prices else {}
        )
        if share is not None and "saidi" in self.quantities:
            sustained_mw = consequences.sustained_mw(states, hours, lost_mw)
            found["saidi"] = (
                with_data(sustained_mw, lost_fraction(model.grid, sustained_mw, hours)) @ share * year_h
            )
        values[rows] = self.filled(found, len(rows))
        return values

    def residuals(
        self,
        control: ControlVariate,
        consequences: Consequences,
        states: Ints,
        hours: Ints,
        tally: Tally,
        examined: Subsampling | None = None,
    ) -> Floats:
        """Return the states' yearly quantities less the control variate's, by state and column."""
        values, first_order = self.measured(consequences, states, hours, tally, examined), control.first_order
        likelihood = control.model.hourly_likelihood(states, hours)[:, None]
        if (first_order is None and not control.with_intact) or not len(states):
            return values * likelihood
        known = np.zeros(values.shape)
        if first_order is not None:
            terms = (
                first_order.values(states, hours, False)
                if self.areas
                else first_order.system_values(states, hours)
            )
            known += self.filled(terms, len(states))
        if control.with_intact:
            hours, number = np.unique(hours, return_inverse=True)
            known += self.measured(consequences, np.full((len(hours), 1), UP), hours, tally)[number]
        return without_rounding(sparse.csr_array(values), sparse.csr_array(known)).toarray() * likelihood

    def exact(self, control: ControlVariate, consequences: Consequences, probabilities: Floats) -> Floats:
        """Return the exactly summed part of each column, for each row of probabilities of the outages.

        The design has summed the system's figures alone, so its few enumerated states are solved again.
        """
        time, outages, unused = control.model.grid.time, control.model.outages, Tally()
        found, hours = np.zeros((len(probabilities), len(self))), np.arange(time.rows)
        if control.with_intact:
            intact = self.measured(consequences, np.full((time.rows, 1), UP), hours, unused)
            found += np.sum(intact * time.probability[:, None], axis=0)
        chosen = np.flatnonzero(control.enumerated) if control.enumerated is not None else hours[:0]
        states = np.repeat(chosen, time.rows)[:, None].astype(np.int32)
        alone = self.residuals(control, consequences, states, np.tile(hours, len(chosen)), unused)
        alone = np.sum(alone.reshape(len(chosen), time.rows, len(self)) * time.probability[:, None], axis=1)
        for row, probability in zip(found, probabilities, strict=True):
            row += np.sum(alone * alone_probability(outages.process, probability)[chosen, None], axis=0)
            if control.first_order is not None:
                row += self.filled(control.first_order.means(False, probability), 1)[0]
        return found
