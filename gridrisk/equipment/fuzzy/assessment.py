"""Wear of a fleet from readings as people have them: numbers, words and gaps."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from gridrisk.equipment.fuzzy.system import Floats, FuzzySystem, Inference, Variable

Reading = float | str | None

# Trial values from one term's plateau to the next, by the number of missing readings; with more of those, 1. More
# steps find the range of wear more exactly, and multiply the trials. Chosen by judgement.
_STEPS_BY_UNKNOWNS = {1: 8, 2: 3}
_TRIALS_AT_ONCE = 200_000  # memory against calls. Chosen by judgement.


@dataclass(frozen=True)
class Assessment:
    """The wear of a fleet, as arrays over devices. With a missing reading, `wear` and `grades` are those of the
    worst case."""

    wear: Floats
    least_wear: Floats
    grades: list[Floats]
    relief: Floats  # (inputs, devices): the wear that would go if that input alone were at its best


def assess_wear(
    system: FuzzySystem, readings: Sequence[Sequence[Reading]], weights: Floats, inference: Inference
) -> Assessment:
    """Return each device's wear from 0 to 1, with its range where readings are missing. `readings` and `weights` are
    (inputs, devices). A word belongs fully to its term and to no other."""
    grades = [_grades(variable, column) for variable, column in zip(system.inputs, readings, strict=True)]
    unknown = np.array([~grade.any(axis=0) for grade in grades])
    patterns = (1 << np.arange(len(grades))) @ unknown
    least = np.full(len(patterns), np.inf)
    for pattern in np.unique(patterns[patterns > 0]):
        devices = np.flatnonzero(patterns == pattern)
        trials = _trials(system, np.flatnonzero(unknown[:, devices[0]]))
        step = max(1, _TRIALS_AT_ONCE // _trial_count(trials))
        for part in np.split(devices, range(step, len(devices), step)):
            wear = _wear_in_trials(system, grades, weights, inference, part, trials)
            least[part] = wear.min(axis=1)
            for axis, trial in trials.items():
                grades[axis][:, part] = trial[:, wear.argmax(axis=1)]
    wear = system.wear(grades, weights, inference)
    at_best = [system.wear(_at_best(system, grades, axis), weights, inference) for axis in range(len(grades))]
    return Assessment(wear, np.minimum(least, wear), grades, wear - np.array(at_best))


def _grades(variable: Variable, column: Sequence[Reading]) -> Floats:
    """Return the membership grades by term and device, which are all zero where the reading is missing."""
    numbers = np.array([value if isinstance(value, float) else np.nan for value in column])
    known = ~np.isnan(numbers)
    grades = np.zeros((len(variable.terms), len(column)))
    grades[:, known] = variable.grades(numbers[known])
    for device in np.flatnonzero(~known).tolist():
        grades[:, device] = [term == column[device] for term in variable.terms]
    return grades


def _trials(system: FuzzySystem, axes: NDArray[np.intp]) -> dict[int, Floats]:
    """Return trial grades by missing input, as (terms, trials). The trials cover a grid over all those inputs."""
    steps = _STEPS_BY_UNKNOWNS.get(len(axes), 1)
    grids = []
    for axis in axes:
        variable = system.inputs[axis]
        low, high = variable.span
        centres = [low, *variable.corners[1:-1, 1:3].mean(axis=1), high]
        knots = np.unique([*centres, *variable.corners.ravel()]) if len(axes) == 1 else centres
        values = np.unique([np.linspace(left, right, steps + 1) for left, right in pairwise(knots)])
        # A word can be more extreme than any number, and the range must hold for either.
        grids.append(np.unique(np.hstack([variable.grades(values), np.eye(len(variable.terms))]), axis=1))
    choices = np.indices([grid.shape[1] for grid in grids]).reshape(len(grids), -1)
    return {int(axis): grid[:, choice] for axis, grid, choice in zip(axes, grids, choices, strict=True)}


def _trial_count(trials: dict[int, Floats]) -> int:
    return next(iter(trials.values())).shape[1]


def _wear_in_trials(
    system: FuzzySystem,
    grades: list[Floats],
    weights: Floats,
    inference: Inference,
    devices: NDArray[np.intp],
    trials: dict[int, Floats],
) -> Floats:
    """Return the wear by device and trial, with the trials' grades in place of the missing readings."""
    repeated = np.repeat(devices, _trial_count(trials))
    tried = [
        np.tile(trials[axis], len(devices)) if axis in trials else grade[:, repeated]
        for axis, grade in enumerate(grades)
    ]
    return system.wear(tried, weights[:, repeated], inference).reshape(len(devices), -1)


def _at_best(system: FuzzySystem, grades: list[Floats], axis: int) -> list[Floats]:
    """Return the grades with one input moved wholly to its healthiest term."""
    best = np.zeros_like(grades[axis])
    best[system.healthiest_terms[axis]] = 1.0
    return [*grades[:axis], best, *grades[axis + 1 :]]
