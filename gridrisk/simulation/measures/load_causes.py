"""Each load's energy and interruptions, split among the assets that cause them.

A *cause* is an asset's number; after those come the intact network, and planned maintenance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridrisk.core.arrays import Floats, Ints
from gridrisk.simulation.engine.cause_sums import CAUSES, cause_sums
from gridrisk.simulation.engine.tally import Tally


class LoadCauses(NamedTuple):
    """Parts of samples' figures. Each row of `values` is one `cause`'s part in one `sample`.

    The columns are the loads' energy, and then their interruptions, as `energy_and_events` puts them.
    """

    sample: Ints
    cause: Ints
    values: sparse.csr_array

    def tally(self, weight: Floats, count: Floats) -> Tally:
        """Return a tally with the sums by load and cause. `weight` and `count` are by sample."""
        keys, number = np.unique(self.sample.astype(np.int64) << 32 | self.cause, return_inverse=True)
        joined = sparse.csr_array(
            (np.ones(len(number)), (number, np.arange(len(number)))), (len(keys), len(number))
        )
        sample = keys >> 32
        sums = cause_sums(keys & 0xFFFFFFFF, joined @ self.values, weight[sample], count[sample])
        return Tally(records={CAUSES: sums})


def energy_and_events(energy: sparse.csr_array, events: sparse.csr_array) -> sparse.csr_array:
    """Return one matrix with the loads' energy, and then their interruptions."""
    return sparse.hstack([energy, events], format="csr")


def stacked_causes(parts: Sequence[LoadCauses]) -> LoadCauses:
    """Return these `LoadCauses` joined into one."""
    samples, causes, values = zip(*parts, strict=True)
    return LoadCauses(np.concatenate(samples), np.concatenate(causes), sparse.vstack(values, format="csr"))
