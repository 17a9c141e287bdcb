"""One batch of states, weighed and solved for every variant."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridrisk.consequence.dc.solver import FAILED
from gridrisk.consequence.evaluate import Consequences
from gridrisk.consequence.model import SOLVED_BY
from gridrisk.consequence.states import distinct, looked_up
from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.outages import UP
from gridrisk.simulation.engine.joint import sums_and_products
from gridrisk.simulation.engine.tally import Tally, record_of
from gridrisk.simulation.engine.workers import Batch
from gridrisk.simulation.measures.interruptions import costs, without_rounding
from gridrisk.simulation.measures.measure import Subsampling, measure
from gridrisk.simulation.paired.variants import Union
from gridrisk.simulation.sampling.budgets import Neighbours, subsampling
from gridrisk.simulation.sampling.draws.mixture import Mixture
from gridrisk.simulation.sampling.exact.control import ControlVariate
from gridrisk.simulation.sampling.exact.states_tally import maybe_losing


def _state_values(
    consequences: Consequences,
    states: Ints,
    hours: Ints,
    quantities: tuple[str, ...],
    tally: Tally,
    examined: Subsampling | None = None,
) -> Floats:
    """Return the system's figures by state and quantity, or zero for one it lacks. `tally` counts the solvers."""
    values = np.zeros((len(states), len(quantities)))
    rows = np.flatnonzero(maybe_losing(consequences, states))
    outcomes = consequences.evaluate(states[rows], hours[rows])
    tally.add("by_solver", outcomes.by_solver)
    prices, year_h = consequences.model.prices, consequences.model.grid.time.year_h
    if set(quantities) <= {"eens", "cost"} and not (prices and prices.depends_on_duration):
        # Neither needs the neighbouring states, which are most of the work.
        lost_mw, model = outcomes.lost_mw, consequences.model
        found = {"eens": lost_mw.sum(axis=1) * year_h} | (costs(model, lost_mw, year_h) if prices else {})
        for column, name in enumerate(quantities):
            values[rows, column] = found.get(name, 0.0)
        return values
    for part in measure(consequences, states[rows], hours[rows], outcomes, False, examined):
        tally.add("by_solver", part.failed_neighbours * np.eye(SOLVED_BY)[FAILED])
        for column, name in enumerate(quantities):
            values[rows[part.rows], column] = part.values.get(name, 0.0)
    return values


@dataclass(frozen=True)
class PairedJob:
    """Draws a batch of states for all variants, and tallies "sums", "hits" and "products", by variant and quantity.

    For the `stored` variants it records each state that adds to the first quantity: "losses.V" has its
    sample, how often that was drawn, its weighted value and its hour; "outages.V" pairs samples with outages.
    """

    union: Union
    proposal: Mixture
    controls: dict[int, ControlVariate]  # by host
    neighbours: Neighbours
    quantities: tuple[str, ...]
    stream: tuple[int, int]
    stored: tuple[int, ...]
    strata: Ints  # by variant: a sample is drawn for one stratum, and counts for its variants alone

    def workspace(self) -> dict[int, Consequences]:
        return {host: Consequences(model) for host, model in self.union.hosts.items()}

    def run(self, workspace: dict[int, Consequences], batch: Batch) -> Tally:
        rng = np.random.default_rng([*self.stream, batch.number])
        states, hours, stratum, count = self._draw(rng, batch.samples)
        weight = self.proposal.weights(states, hours) * (self.strata.max() + 1)
        chance = rng.random(states.shape)
        variants, tally = self.union.variants, Tally(batch.samples)
        worth = np.zeros((len(states), len(variants), len(self.quantities)))
        groups: dict[tuple[int, int], list[int]] = {}
        for number, variant in enumerate(variants):
            groups.setdefault((variant.host, self.strata[number]), []).append(number)
        for (host, own_stratum), sharing in groups.items():
            drawn = np.flatnonzero(stratum == own_stratum)
            block = states[drawn]
            thinned = [
                np.where(chance[drawn] < looked_up(variants[n].kept, block), block, UP) for n in sharing
            ]
            own_row, row_weight = self.union.hosts[host].grid.time.rows_for(self.union.time)
            own_hours, in_year = own_row[hours[drawn]], row_weight[hours[drawn]]
            values, places = self._solved(host, workspace[host], thinned, own_hours, tally, rng)
            telling = np.count_nonzero(values, axis=1)
            for number, own_states, place in zip(sharing, thinned, places, strict=True):
                rows = np.flatnonzero(telling[place])
                at, own_states = drawn[rows], own_states[rows]
                factor = weight[at] * in_year[rows] * variants[number].likelihood(own_states)
                worth[at, number] = values[place[rows]] * factor[:, None]
                if number in self.stored:
                    losing = worth[at, number, 0] != 0
                    columns = {
                        "sample": batch.first_sample + at,
                        "count": count[at],
                        "value": worth[at, number, 0],
                        "hour": own_hours[rows],
                    }
                    row, column = np.nonzero((own_states != UP) & losing[:, None])
                    outage = variants[number].own[own_states[row, column]]
                    tally.records[f"losses.{number}"] = record_of(**columns)[losing]
                    tally.records[f"outages.{number}"] = record_of(
                        sample=columns["sample"][row], outage=outage
                    )
        rows = np.flatnonzero(worth.any(axis=(1, 2)))
        flat = worth[rows].reshape(len(rows), len(variants) * len(self.quantities))
        sums, products = sums_and_products(flat, count[rows])
        tally.add("sums", sums)
        tally.add("hits", np.sum((flat != 0) * count[rows, None], axis=0))
        tally.add("products", products)
        return tally

    def _draw(self, rng: np.random.Generator, samples: int) -> tuple[Ints, Ints, Ints, Floats]:
        """States, hours, strata and counts. Equal draws are merged, unless thinning will tell them apart."""
        states, hours = self.proposal.draw(rng, samples)
        states = np.sort(states, axis=1)
        states = states[:, -max(int(np.sum(states != UP, axis=1).max(initial=0)), 1) :]
        by_chance = np.any([(v.kept > 0) & (v.kept < 1) for v in self.union.variants], axis=0)
        apart = looked_up(by_chance, states, False).any(axis=1) * np.arange(1, len(states) + 1)
        strata = self.strata.max() + 1
        stratum = rng.integers(strata, size=len(states))
        first, number = distinct(states, hours + self.union.time.rows * (stratum + strata * apart))
        return states[first], hours[first], stratum[first], np.bincount(number).astype(float)

    def _solved(
        self,
        host: int,
        consequences: Consequences,
        thinned: list[Ints],
        hours: Ints,
        tally: Tally,
        rng: np.random.Generator,
    ) -> tuple[Floats, Ints]:
        """Return the values of the distinct states among a host's variants, and each sample's row by variant."""
        differing = [np.flatnonzero(np.any(states != thinned[0], axis=1)) for states in thinned]
        differing[0] = np.arange(len(hours))
        stack = np.vstack([states[rows] for states, rows in zip(thinned, differing, strict=True)])
        stack_hours = hours[np.concatenate(differing)]
        first, number = distinct(stack, stack_hours)
        on_host, at = looked_up(self.union.variants[host].own, stack[first], UP), stack_hours[first]
        left, values = self.controls[host].leaves(on_host), np.zeros((len(first), len(self.quantities)))
        values[left] = self._residuals(self.controls[host], consequences, on_host[left], at[left], tally, rng)
        places = np.tile(number[: len(hours)], (len(thinned), 1))
        parts = np.split(number, np.cumsum([len(rows) for rows in differing]))
        for place, rows, part in zip(places, differing, parts, strict=False):
            place[rows] = part
        return values, places

    def _residuals(
        self,
        control: ControlVariate,
        consequences: Consequences,
        states: Ints,
        hours: Ints,
        tally: Tally,
        rng: np.random.Generator,
    ) -> Floats:
        """Return what these states add to the control variate, by state and quantity."""
        values = _state_values(
            consequences, states, hours, self.quantities, tally, subsampling(self.neighbours, rng)
        )
        if control.model.law is not None:
            values *= control.model.law.likelihood(states, hours)[:, None]
        if control.first_order is None and not control.with_intact:
            return values
        known = np.zeros(values.shape)
        if control.first_order is not None:
            by_name = control.first_order.system_values(states, hours)
            known += np.column_stack([by_name.get(name, np.zeros(len(states))) for name in self.quantities])
        if control.with_intact:
            hours, number = np.unique(hours, return_inverse=True)
            known += _state_values(consequences, np.full((len(hours), 1), UP), hours, self.quantities, tally)[
                number
            ]
        return without_rounding(sparse.csr_array(values), sparse.csr_array(known)).toarray()
