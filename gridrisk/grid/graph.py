"""What is connected to what."""

import numpy as np

from gridrisk.core.arrays import Ints
from gridrisk.core.compiled import compiled


def components(count: int, first: Ints, second: Ints) -> Ints:
    """A label for each of `count` things, equal for those that these pairs join. Labels go by first member."""
    return _labels(int(count), np.array(first, np.int64), np.array(second, np.int64))


@compiled
def _labels(count: int, first: Ints, second: Ints) -> Ints:
    """Union-find. On the small graphs that come thousands of times, scipy spends far longer on checking its input."""
    root = np.arange(count)
    for pair in range(len(first)):
        one, other = first[pair], second[pair]
        while root[one] != one:
            root[one] = one = root[root[one]]
        while root[other] != other:
            root[other] = other = root[root[other]]
        root[max(one, other)] = min(one, other)
    label, found = np.empty(count, np.int64), 0
    for thing in range(count):
        label[thing] = found if root[thing] == thing else label[root[thing]]
        found += root[thing] == thing
    return label
