"""A year of hourly factors on the net's own powers."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Profiles:
    """Each series has `hours` values: 8736, 8760 or 8784.

    `factor` scales every demand that has no series of its own. `factors` scale one element's power,
    and `powers_mw` replace it; both are keyed by (table, index). For a source, the power is the most
    that it can give in that hour.
    """

    hours: int
    factor: NDArray[np.float64] | None = None
    factors: Mapping[tuple[str, int], NDArray[np.float64]] = field(default_factory=dict)
    powers_mw: Mapping[tuple[str, int], NDArray[np.float64]] = field(default_factory=dict)
