"""The failure rate that a breaker's wear adds. docs/breakers.md has the derivation."""

import numpy as np

from gridrisk.equipment.breaker.catalogue import kind_figures
from gridrisk.equipment.fuzzy.system import Floats

_MAX_EXCESS = 0.8  # the worst centroid, 0.9, less a new breaker's


def wear_rate_per_year(kind: str, excess: Floats, pressure_pu: Floats | float = 1.0) -> Floats:
    """Return the failures a year that a wear of `excess` above a new breaker's adds.

    The excess is read as the cumulative hazard (t / life)² at an effective age t, whose slope is the rate. Gas below
    the lockout pressure raises it to the worst, whatever the other readings are.
    """
    figures = kind_figures(kind)
    lost = (figures["lockout_pressure_pu"] - pressure_pu) / figures["lockout_range_pu"]
    return 2 / figures["wear_life_years"] * np.sqrt(np.maximum(excess, _MAX_EXCESS * np.clip(lost, 0, 1)))
