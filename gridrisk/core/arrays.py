"""Names for array types."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.integer]
Bools = NDArray[np.bool_]
Texts = NDArray[np.str_]


def ranges(first: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """Return `owner` and `value`: the integers of each `range(first[i], first[i] + counts[i])`, each with its i."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (first - np.cumsum(counts) + counts)[owner]
