"""What is connected to what."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridrisk.arrays import Ints


def components(count: int, first: Ints, second: Ints) -> Ints:
    """A label for each of `count` things, equal for those that these pairs join."""
    graph = sparse.csr_array((np.ones(len(first)), (first, second)), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)
