"""Mamdani inference on arrays. The last axis of every array runs over devices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Trapezoid = tuple[float, float, float, float]
Inference = Literal["mamdani", "weighted_min", "weighted_sum"]

# Rules times devices: fewer keep the work in the processor's cache, and take more calls. Chosen by judgement.
_STRENGTHS_AT_ONCE = 100_000


@dataclass(frozen=True)
class Variable:
    """A fuzzy variable: named trapezoids from left to right. Beyond its ends a variable keeps the end's grades."""

    name: str
    terms: Mapping[str, Trapezoid]

    @cached_property
    def corners(self) -> Floats:
        """The four corners of each term, a row for each."""
        return np.array(list(self.terms.values()), dtype=float)

    @property
    def span(self) -> tuple[float, float]:
        """The lowest and the highest value of its range."""
        return float(self.corners[0, 0]), float(self.corners[-1, 3])

    def grades(self, values: Floats) -> Floats:
        """Return the membership of each value in each term, as (terms, values)."""
        from skfuzzy import trapmf

        inside = np.clip(np.asarray(values, dtype=float), *self.span)
        return np.array([trapmf(inside, corners) for corners in self.corners])


@dataclass(frozen=True, eq=False)
class FuzzySystem:
    """A rule base that turns readings into wear. `conclusions` has an axis per input, and holds each rule's position
    among the output terms."""

    inputs: tuple[Variable, ...]
    output: Variable
    conclusions: NDArray[np.int_]

    @cached_property
    def _rules_by_conclusion(self) -> list[NDArray[np.intp]]:
        return [np.flatnonzero(self.conclusions == term) for term in range(len(self.output.terms))]

    @cached_property
    def healthiest_terms(self) -> list[int]:
        """The position of each input's term whose rules conclude the least wear."""
        by_term = (np.moveaxis(self.conclusions, axis, 0) for axis in range(len(self.inputs)))
        return [int(rules.reshape(len(rules), -1).mean(axis=1).argmin()) for rules in by_term]

    @cached_property
    def least_wear(self) -> float:
        """The centroid of the lowest output term alone, which is what perfect readings give."""
        return float(self.centroid(np.eye(len(self.output.terms))[:, :1])[0])

    def strengths(self, grades: Sequence[Floats], weights: Floats, inference: Inference) -> Floats:
        """Return how strongly each rule fires, as (rules, devices). `weights` is (inputs, devices)."""
        if inference == "mamdani":
            return _over_rules(np.minimum, grades)
        weighted = [grade * weight for grade, weight in zip(grades, weights, strict=True)]
        if inference == "weighted_min":
            return _over_rules(np.minimum, weighted)
        # Ungated, the sum would fire every rule that shares a single term with the device.
        return _over_rules(np.add, weighted) * _over_rules(np.minimum, grades)

    def wear(self, grades: Sequence[Floats], weights: Floats, inference: Inference) -> Floats:
        """Return each device's wear from 0 to 1, given the inputs' membership grades and weights."""
        count = weights.shape[1]
        heights = np.empty((len(self.output.terms), count))
        step = max(1, _STRENGTHS_AT_ONCE // self.conclusions.size)
        for start in range(0, count, step):
            part = slice(start, start + step)
            fired = self.strengths([grade[:, part] for grade in grades], weights[:, part], inference)
            for term, rules in enumerate(self._rules_by_conclusion):
                heights[term, part] = fired[rules].max(axis=0, initial=0.0)
        return self.centroid(heights)

    def centroid(self, heights: Floats) -> Floats:
        """Return the exact centre of the union of the output terms, each cut off at its height.

        Only neighbours overlap, so the union is the sum of the terms less those overlaps. An
        overlap rises with the right-hand term and falls with the left-hand one.
        """
        corners = self.output.corners
        overlaps = np.hstack([corners[1:, :2], corners[:-1, 2:]])
        width = overlaps[:, 3] - overlaps[:, 0]
        narrowing = width + overlaps[:, 1] - overlaps[:, 2]
        apex = np.divide(width, narrowing, out=np.zeros_like(width), where=width > 0)
        area, moment = _area_and_moment(corners, heights)
        shared = np.minimum(np.minimum(heights[1:], heights[:-1]), apex[:, None])
        shared_area, shared_moment = _area_and_moment(overlaps, shared)
        return (moment - shared_moment) / (area - shared_area)


def _over_rules(combine: np.ufunc, grades: Sequence[Floats]) -> Floats:
    """Return each rule's grades of its premise, joined by `combine`, as (rules, devices)."""
    return reduce(lambda rules, grade: combine(rules[:, None], grade).reshape(-1, grade.shape[1]), grades)


def _area_and_moment(corners: Floats, heights: Floats) -> tuple[Floats, Floats]:
    """Return by device the total area and first moment of trapezoids that are cut off at `heights`."""
    a, b, c, d = corners.T[:, :, None]
    rise, fall = b - a, d - c
    area = heights * (d - a - heights * (rise + fall) / 2)
    moment = heights * (d**2 - a**2 - heights * (d * fall + a * rise - heights * (fall**2 - rise**2) / 3)) / 2
    return area.sum(axis=0), moment.sum(axis=0)
