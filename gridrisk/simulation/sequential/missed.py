"""What a run of years has probably not met yet."""

from dataclasses import dataclass

import numpy as np

from gridrisk.arrays import Floats
from gridrisk.consequence.evaluate import Consequences
from gridrisk.simulation.enumeration import single_states

_MOST_WORK = 2**28


@dataclass(frozen=True)
class RareSingles:
    """Single outages that lose load at the mean hour: how often each occurs, and what it adds to each index.

    Years with a loss that never varies, as from maintenance, would otherwise end a run with no error at all.
    """

    per_year: Floats
    adds: dict[str, Floats]

    @classmethod
    def of(cls, consequences: Consequences) -> "RareSingles":
        grid, outages = consequences.model.grid, consequences.model.outages
        if len(outages) * consequences.work > _MOST_WORK:
            return cls(np.zeros(0), {})
        states = single_states(outages.process, outages.probability)[0]
        lost_mw = consequences.evaluate(states, np.full(len(states), grid.mean_hour)).lost_mw.sum(axis=1)
        extra_mw = np.maximum(lost_mw[:-1] - lost_mw[-1], 0)
        hours = outages.probability * grid.hours_per_year * (extra_mw > 0)
        per_year = hours / outages.duration_h
        return cls(per_year, {"eens": hours * extra_mw, "lole": hours, "lolf": per_year * outages.is_entry})

    def missed(self, years: int) -> dict[str, float]:
        """The expected part of each index that lies in outages which have not occurred once."""
        return {
            name: float(np.sum(adds * np.exp(-self.per_year * years))) for name, adds in self.adds.items()
        }
