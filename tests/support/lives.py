"""Synthetic life data from known laws."""

import numpy as np

from gridrisk.lifetime.data import LifeData


def stopped_test(law, units, stop, rng):
    life = law.quantile(rng.random(units))
    return LifeData(np.minimum(life, stop), life <= stop)


def field_records(law, units, rng, window=10.0):
    """Units of all ages, watched for `window` years; those that failed earlier are unknown."""
    entry, life = rng.uniform(0, 45, units), law.quantile(rng.random(units))
    entry, life = entry[life > entry], life[life > entry]
    return LifeData(np.minimum(life, entry + window), life <= entry + window, entry)


def rig_log(law, positions, failures, rng):
    """(position, counter) of the first `failures` failures, each failed unit being replaced."""
    counters = law.quantile(rng.random((positions, failures))).cumsum(axis=1)
    first = np.argsort(counters, axis=None)[:failures]
    return [(int(place // failures), float(counters.flat[place])) for place in first]
