"""The part of a largely radial grid's risk that is summed exactly."""

import numpy as np
from scipy import sparse

from gridrisk.consequence.evaluate import Consequences
from gridrisk.consequence.radial.core import core_of
from gridrisk.consequence.radial.forest import needed_sources
from gridrisk.core.arrays import Floats
from gridrisk.grid.model import Grid
from gridrisk.grid.outages import UP, Outages, up_probability
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.simulation.engine.tally import MOST_COMBINATIONS, SUM, Tally
from gridrisk.simulation.measures.calendar import calendar_values
from gridrisk.simulation.sampling import budgets
from gridrisk.simulation.sampling.radial.patterns import patterns_of
from gridrisk.simulation.sampling.radial.residuals import Residuals
from gridrisk.simulation.sampling.radial.singles import SingleOutages
from gridrisk.simulation.sampling.states_tally import tally_states

_HOURS_AT_ONCE = 512


def suits_radial_sampling(consequences: Consequences, settings: SimulationSettings) -> bool:
    """Otherwise the general sampler is as quick, or the trees are not where the failures are."""
    grid, outages = consequences.model.grid, consequences.model.outages
    if (
        not consequences.is_radial
        or settings.variance_reduction == "none"
        or outages.processes < budgets.LEAST_IN_TREES
    ):
        return False
    if _lives_on_own_units(grid, outages):
        return False
    core = core_of(grid)
    if core is None:
        return True
    touches = core.touched_by(outages)
    in_trees = len(np.unique(outages.process[~touches[outages.effect]]))
    is_enough = 2 * in_trees > outages.processes or in_trees >= budgets.MANY_IN_TREES
    return is_enough and int(touches.sum()) * grid.size <= budgets.CORE_SINGLES_WORK


def _lives_on_own_units(grid: Grid, outages: Outages) -> bool:
    """Then the risk lies in several units at once, which only the search for cuts finds quickly."""
    is_needed = np.zeros(len(grid.intact))
    is_needed[needed_sources(grid)] = 1
    units = len(np.unique(outages.process[(outages.lost @ is_needed)[outages.effect] > 0]))
    is_large = len(grid.nodes) > budgets.MOST_NODES_FOR_CUTS
    return units > max(1, is_large * budgets.PART_IN_NEEDED_UNITS * outages.processes)


class Summed:
    """Single outages, and the `intact` grid in all its hours. `is_whole` marks the outages that are summed in full."""

    def __init__(self, consequences: Consequences, attributes: bool) -> None:
        self.model, self.patterns = consequences.model, patterns_of(consequences)
        self.singles, self.intact = SingleOutages(self.model, self.patterns), Tally()
        self.is_whole = self.patterns.is_whole[self.model.outages.effect]
        time = self.model.grid.time
        for first in range(0, time.rows if self.patterns.intact_may_lose else 0, _HOURS_AT_ONCE):
            hours = np.arange(first, min(first + _HOURS_AT_ONCE, time.rows))
            states, count = np.full((len(hours), 1), UP, np.int32), np.ones(len(hours))
            self.intact += tally_states(
                consequences, states, hours, time.probability[hours], count, attributes
            )[0]
        self.residuals = Residuals(self.singles, with_intact=bool(self.intact_sum("eens")))
        self.batch = budgets.radial_batch_size(self.model.outages, np.diff(self.patterns.always.indptr))

    def intact_sum(self, quantity: str) -> float:
        return float(self.intact.sums[quantity][SUM, 0]) if quantity in self.intact.sums else 0.0

    def probability(self, of_outage: Floats) -> float:
        """Of the states that leave nothing to be sampled for certain."""
        process = self.model.outages.process
        up = up_probability(process, of_outage)
        return float(np.prod(up) * (1 + np.sum(self.is_whole * of_outage / up[process])))

    def tally(self, attributes: bool) -> Tally:
        outages = self.model.outages
        sums = self.singles.sums(outages.probability)
        rows = {name: sparse.csr_array(values[None]) for name, values in sums.by_name.items()}
        dated = calendar_values(self.model.grid, rows, np.array([self.model.grid.time.mean_row]))
        by_name = sums.by_name | {name: sparse.csr_array(row).toarray()[0] for name, row in dated.items()}
        tally = Tally(sums={name: np.outer(np.eye(4)[SUM], values) for name, values in by_name.items()})
        tally.add("by_solver", self.patterns.by_solver)
        losing = np.diff(self.patterns.always.indptr)[outages.effect] > 0
        mwh = np.bincount(outages.incident, sums.by_outage["eens"] * attributes)
        hours_h = np.bincount(outages.incident, outages.probability * losing) * self.model.grid.time.year_h
        for incident in np.argsort(-mwh, kind="stable")[
            : min(MOST_COMBINATIONS, np.count_nonzero(mwh))
        ].tolist():
            tally.combinations[incident,] = np.array([mwh[incident], 0, hours_h[incident], 0])
        return tally + self.intact
