"""Each load's energy and interruptions, split among the assets that cause them.

A *cause* is an asset's number; after those come the intact network, and planned maintenance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.sparse_matrices import with_data
from gridrisk.simulation.engine.cause_sums import CauseSums, squared
from gridrisk.simulation.engine.tally import Tally


class LoadCauses(NamedTuple):
    """Parts of samples' figures. Each row of `values` is one `cause`'s part in one `sample`.

    It has a column for each load, with the energy and the interruptions as `energy_and_events` joins them.
    """

    sample: Ints
    cause: Ints
    values: sparse.csr_array

    def tally(self, assets: int, weight: Floats, count: Floats) -> Tally:
        """Return a tally with the sums by load and cause. `weight` and `count` are by sample."""
        keys, number = np.unique(self.sample.astype(np.int64) << 32 | self.cause, return_inverse=True)
        joined = sparse.csr_array(
            (np.ones(len(number)), (number, np.arange(len(number)))), (len(keys), len(number))
        )
        sample, values = keys >> 32, joined @ self.values

        def summed(factor: Floats, matrix: sparse.csr_array) -> sparse.csr_array:
            places = keys & 0xFFFFFFFF, np.arange(len(keys))
            return sparse.csr_array(((factor * count)[sample], places), (assets + 2, len(keys))) @ matrix

        sums, squares = summed(weight, values), summed(weight**2, with_data(values, squared(values.data)))
        return Tally(causes=CauseSums(sums, squares, sparse.csr_array(sums.shape, dtype=complex)))


def energy_and_events(energy: sparse.csr_array, events: sparse.csr_array) -> sparse.csr_array:
    """Return one matrix with the energy as its real part, and the interruptions as its imaginary part."""
    return sparse.csr_array(energy + with_data(events, 1j * events.data))


def stacked_causes(parts: Sequence[LoadCauses]) -> LoadCauses:
    """Return these `LoadCauses` joined into one."""
    samples, causes, values = zip(*parts, strict=True)
    return LoadCauses(np.concatenate(samples), np.concatenate(causes), sparse.vstack(values, format="csr"))
