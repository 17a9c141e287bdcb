"""The part of a variant that is summed exactly."""

from dataclasses import dataclass

import numpy as np

from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.simulation.paired.shared_model import SharedModel
from gridrisk.simulation.paired.variants import Union, Variant
from gridrisk.simulation.sampling.enumeration import single_states


@dataclass(frozen=True)
class Known:
    """`total` is by quantity, and `probability` that of the states which it covers.

    Of the first quantity, some `states` have this `worth`; the rest of it is `by_outage`, or needs no outage at all.
    """

    total: Floats
    probability: float
    states: Ints
    worth: Floats
    by_outage: Floats

    @property
    def of_intact(self) -> float:
        return float(self.total[0] - self.worth.sum() - self.by_outage.sum())


def enumerated_part(variant: Variant, union: Union, host: SharedModel, singles: Bools) -> Known:
    states, probability = single_states(variant.process, variant.probability)
    covered = singles[np.append(variant.in_union, -1)]
    on_host = np.append(union.variants[variant.host].own[variant.in_union], -1)
    worth = host.single_values[on_host] * (probability * covered)[:, None]
    is_complete, losing = covered.all() and variant.process.max(initial=0) == 0, worth[:, 0] != 0
    share = 1.0 if is_complete else float(probability[covered].sum())
    return Known(worth.sum(axis=0), share, states[losing], worth[losing, 0], np.zeros(len(variant.process)))


def radial_part(variant: Variant, union: Union, host: SharedModel, quantities: tuple[str, ...]) -> Known:
    on_host, summed = union.variants[variant.host].own[variant.in_union], host.summed
    probability = np.bincount(on_host, variant.probability, len(host.model.outages)).astype(float)
    sums = summed.singles.sums(probability, quantities)
    total = [sums.by_name.get(name, np.zeros(1))[0] + summed.intact_sum(name) for name in quantities]
    by_outage = sums.by_outage.get(quantities[0], np.zeros(len(probability)))[on_host]
    return Known(
        np.array(total), summed.probability(probability), np.zeros((0, 1), np.int32), np.zeros(0), by_outage
    )
