"""Running sums by cause and load, of which only a bounded number are kept for each load.

Each figure is a complex number, with energy as its real part and interruptions as its imaginary part. One sparse matrix
then holds both, and is added to another without sorting.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridrisk.core.arrays import Floats
from gridrisk.core.sparse_matrices import only_entries, with_data

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# A cause with a 64th of its load's energy or events is never dropped. Keeping more takes more memory.
_KEPT_PER_LOAD = 64
_FEW_ENTRIES = 2**17  # take 6 MB, and are not worth thinning


@dataclass(frozen=True)
class CauseSums:
    """The `sums` and their `squares` by cause and load, with the variance that thinning has added (`thinned`)."""

    sums: sparse.csr_array
    squares: sparse.csr_array
    thinned: sparse.csr_array

    def __add__(self, other: "CauseSums") -> "CauseSums":
        sums, squares = self.sums + other.sums, self.squares + other.squares
        return CauseSums(sums, squares, self.thinned + other.thinned).bounded()

    def bounded(self) -> "CauseSums":
        """Return the sums; if they are many, small ones are dropped at random and the rest scaled to avoid bias."""
        sums = self.sums
        if self.squares.nnz <= max(_FEW_ENTRIES, 4 * _KEPT_PER_LOAD * sums.shape[1]):
            return self
        load, sizes = sums.indices, (np.abs(sums.data.real), np.abs(sums.data.imag))
        share = sum(size / np.maximum(np.bincount(load, size), 1e-300)[load] for size in sizes)
        chance = np.minimum(_KEPT_PER_LOAD * share, 1)
        stays = np.flatnonzero(np.random.default_rng(sums.nnz).random(sums.nnz) < chance)
        kept, chance = only_entries(sums, stays), chance[stays]
        kept.data /= chance
        scale, added = (
            with_data(kept.copy(), each) for each in (1 / chance, squared(kept.data) * (1 - chance))
        )
        return CauseSums(kept, self.squares * scale, self.thinned * scale + added)


def as_pairs(figures: np.ndarray) -> Floats:
    """Return complex figures as rows of two numbers: the energy, and the interruptions."""
    return np.ascontiguousarray(figures, complex).view(float).reshape(-1, 2)


def squared(figures: np.ndarray) -> np.ndarray:
    """Return complex figures with the energy and the interruptions each squared by itself."""
    return np.square(as_pairs(figures)).view(complex)[:, 0]
