"""Outages that cut off a part of what a larger one does, such as a lateral within its feeder."""

import numpy as np
from scipy import sparse

from gridrisk.consequence.evaluate import RiskModel
from gridrisk.core.sparse_matrices import entries_at, with_data


class Nesting:
    """The correction that moves an outage's share to a larger outage which cuts off the same loads meanwhile.

    As a control variate, that rids small assets of noise.

    `always` is by contingency and demand: the part that is lost.
    """

    def __init__(self, model: RiskModel, always: sparse.csr_array) -> None:
        outages, lost_mw = model.outages, always @ model.grid.peak_demand_mw
        count, losing = len(outages), np.flatnonzero(np.diff(always.indptr))
        outer, inner = always[:, always.indices[always.indptr[losing]]].nonzero()
        is_larger = lost_mw[outer] > lost_mw[losing[inner]] * (1 + 1e-9)
        places = losing[inner[is_larger]], outer[is_larger]
        self._within = sparse.csr_array((np.ones(is_larger.sum()), places), (len(lost_mw),) * 2)
        self._effect = sparse.csr_array(
            (np.ones(count), outages.effect, np.arange(count + 1)), (count, len(lost_mw))
        )
        process = sparse.csr_array((np.ones(count), outages.process, np.arange(count + 1)))
        stages = sparse.coo_array(process @ process.T)  # of one component, which never overlap
        is_within = entries_at(self._within, outages.effect[stages.row], outages.effect[stages.col])
        self._apart = sparse.csr_array((is_within, (stages.row, stages.col)), stages.shape)

    def moved(self, added: sparse.csr_array, down: sparse.csr_array) -> sparse.csr_array:
        """Return `added` with each outage's value passed on to any larger outage that is down and cuts off its load.

        `added` and `down` are by row and outage, with the same stored entries.
        """
        row, outage = np.repeat(np.arange(down.shape[0]), np.diff(down.indptr)), down.indices
        effect = self._effect.indices[outage]
        around = entries_at(down @ self._effect @ self._within.T, row, effect)
        around -= entries_at(down @ self._apart.T, row, outage)
        inside = entries_at(added @ self._effect @ self._within, row, effect)
        inside -= entries_at(added @ self._apart, row, outage)
        return with_data(down, added.data * (1 - around) + down.data * inside)
