"""A fuzzy system's wear, made monotone.

A centroid can move back a little when a reading worsens. The envelope is the most wear that the same readings, or any
better ones, give. It is tabulated at the corners of the terms and interpolated linearly, which keeps it monotone.

A reading's *deterioration* is its distance from the healthy end of its range, so it grows as the reading worsens.
"""

from functools import lru_cache

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from gridrisk.equipment.fuzzy.assessment import Reading
from gridrisk.equipment.fuzzy.system import Floats, FuzzySystem, Inference

_DECIMALS = 12  # so that rounding neither makes a plateau uneven nor gives a perfect device some wear


def deterioration(system: FuzzySystem, axis: int, reading: Reading) -> float:
    """Return a reading's deterioration. A word stands for the middle of its term, and no reading for the worst."""
    variable, is_rising = system.inputs[axis], system.healthiest_terms[axis] == 0
    low, high = variable.span
    if reading is None:
        return high - low
    if isinstance(reading, str):
        values = (low, *variable.corners[1:-1, 1:3].mean(axis=1), high)
        reading = float(values[list(variable.terms).index(reading)])
    return min(max(reading - low if is_rising else high - reading, 0.0), high - low)


def reading_at(system: FuzzySystem, axis: int, deteriorations: Floats) -> Floats:
    """Return the readings of one input that have these deteriorations."""
    low, high = system.inputs[axis].span
    return low + deteriorations if system.healthiest_terms[axis] == 0 else high - deteriorations


class WearEnvelope:
    """The monotone wear for one set of weights. `new_wear` is that of perfect readings, and is above zero."""

    def __init__(self, system: FuzzySystem, weights: tuple[float, ...], inference: Inference) -> None:
        knots = [
            np.unique([deterioration(system, axis, corner) for corner in variable.corners.ravel().tolist()])
            for axis, variable in enumerate(system.inputs)
        ]
        shape = [len(own) for own in knots]
        grades = [
            system.inputs[axis].grades(reading_at(system, axis, knots[axis]))[:, places.ravel()]
            for axis, places in enumerate(np.indices(shape))
        ]
        wear = system.wear(grades, np.outer(weights, np.ones(np.prod(shape))), inference).reshape(shape)
        for axis in range(len(shape)):
            wear = np.maximum.accumulate(wear, axis=axis)
        self.new_wear = float(wear.flat[0])
        self._excess = RegularGridInterpolator(knots, wear - self.new_wear)

    def excess(self, deteriorations: Floats) -> Floats:
        """Return the wear above a new device's, for deteriorations by device and input."""
        return np.round(self._excess(deteriorations), _DECIMALS)


@lru_cache(maxsize=1024)
def envelope_of(system: FuzzySystem, weights: tuple[float, ...], inference: Inference) -> WearEnvelope:
    """Return the envelope, which takes some milliseconds to tabulate the first time."""
    return WearEnvelope(system, weights, inference)
