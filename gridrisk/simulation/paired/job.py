"""One batch of states, weighed and solved for every variant."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridrisk.consequence.evaluate import Consequences
from gridrisk.consequence.states import distinct, looked_up
from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.groupings import AREAS
from gridrisk.grid.outages import UP
from gridrisk.simulation.engine.joint import sums_and_products
from gridrisk.simulation.engine.tally import Tally, record_of
from gridrisk.simulation.engine.workers import Batch
from gridrisk.simulation.paired.values import Columns
from gridrisk.simulation.paired.variants import Union
from gridrisk.simulation.sampling.budgets import Neighbours, subsampling
from gridrisk.simulation.sampling.draws.mixture import Mixture
from gridrisk.simulation.sampling.exact.control import ControlVariate

EENS_CHANGE = AREAS + "eens_change"  # each area's, against the baseline of its variant


@dataclass(frozen=True)
class PairedJob:
    """The job that draws states for all variants, and tallies "sums", "hits" and "products" by variant and quantity.

    For the `stored` variants it records each state that adds to the first quantity: "losses.V" has its
    sample, how often that was drawn, its weighted value and its hour; "outages.V" pairs samples with outages.
    The areas' sums are named as in `measure`, and have their items by variant and area.
    """

    union: Union
    proposal: Mixture
    controls: dict[int, ControlVariate]  # by base case
    neighbours: Neighbours
    columns: Columns
    stream: tuple[int, int]
    stored: tuple[int, ...]
    strata: Ints  # by variant: a sample is drawn for one stratum, and counts for its variants alone
    baseline: Ints  # by variant, the one that its areas are compared with

    def workspace(self) -> dict[int, Consequences]:
        """Return an evaluator for each base case."""
        return {base: Consequences(model) for base, model in self.union.bases.items()}

    def run(self, workspace: dict[int, Consequences], batch: Batch) -> Tally:
        """Return the sums of one batch, with each state solved and weighted for every variant."""
        rng = np.random.default_rng([*self.stream, batch.number])
        states, hours, stratum, count = self._draw(rng, batch.samples)
        log_weight = self.proposal.log_weights(states, hours) + np.log(self.strata.max() + 1)
        chance = rng.random(states.shape)
        variants, tally = self.union.variants, Tally(batch.samples)
        worth = np.zeros((len(states), len(variants), len(self.columns)))
        groups: dict[tuple[int, int], list[int]] = {}
        for number, variant in enumerate(variants):
            groups.setdefault((variant.base, self.strata[number]), []).append(number)
        for (base, own_stratum), sharing in groups.items():
            drawn = np.flatnonzero(stratum == own_stratum)
            block = states[drawn]
            resampled = [
                np.where(chance[drawn] < looked_up(variants[n].kept, block), block, UP) for n in sharing
            ]
            own_row, row_weight = self.union.bases[base].grid.time.rows_for(self.union.time)
            own_hours, in_year = own_row[hours[drawn]], row_weight[hours[drawn]]
            values, places = self._solved(base, workspace[base], resampled, own_hours, tally, rng)
            telling = np.count_nonzero(values, axis=1)
            for number, own_states, place in zip(sharing, resampled, places, strict=True):
                rows = np.flatnonzero(telling[place])
                at, own_states = drawn[rows], own_states[rows]
                factor = in_year[rows] * np.exp(log_weight[at] + variants[number].log_likelihood(own_states))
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
        worth, quantities = worth[rows], self.columns.quantities
        if self.columns.areas:
            by_area = {AREAS + name: worth[..., self.columns.of_area(name)] for name in quantities}
            by_area[EENS_CHANGE] = by_area[AREAS + "eens"] - by_area[AREAS + "eens"][:, self.baseline]
            shape = len(rows), len(variants) * self.columns.areas
            items = {name: sparse.csr_array(each.reshape(shape)) for name, each in by_area.items()}
            tally.observe(items, np.ones(len(rows)), count[rows])
        flat = worth[..., : len(quantities)].reshape(len(rows), len(variants) * len(quantities))
        sums, products = sums_and_products(flat, count[rows])
        tally.add("sums", sums)
        tally.add("hits", np.sum((flat != 0) * count[rows, None], axis=0))
        tally.add("products", products)
        return tally

    def _draw(self, rng: np.random.Generator, samples: int) -> tuple[Ints, Ints, Ints, Floats]:
        """Return states, hours, strata and counts. Equal draws are merged, unless resampling will tell them apart."""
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
        base: int,
        consequences: Consequences,
        resampled: list[Ints],
        hours: Ints,
        tally: Tally,
        rng: np.random.Generator,
    ) -> tuple[Floats, Ints]:
        """Return the residuals by distinct state and column, and an array by variant and sample of rows in them."""
        differing = [np.flatnonzero(np.any(states != resampled[0], axis=1)) for states in resampled]
        differing[0] = np.arange(len(hours))
        stack = np.vstack([states[rows] for states, rows in zip(resampled, differing, strict=True)])
        stack_hours = hours[np.concatenate(differing)]
        first, number = distinct(stack, stack_hours)
        on_base, at = looked_up(self.union.variants[base].own, stack[first], UP), stack_hours[first]
        left, values = self.controls[base].leaves(on_base), np.zeros((len(first), len(self.columns)))
        values[left] = self.columns.residuals(
            self.controls[base],
            consequences,
            on_base[left],
            at[left],
            tally,
            subsampling(self.neighbours, rng),
        )
        places = np.tile(number[: len(hours)], (len(resampled), 1))
        parts = np.split(number, np.cumsum([len(rows) for rows in differing]))
        for place, rows, part in zip(places, differing, parts, strict=False):
            place[rows] = part
        return values, places
