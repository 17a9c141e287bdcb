"""Wear of 100,000 breakers, against scikit-fuzzy's control API on a sample of the same breakers.

Run from the repository's root: python -m benchmarks.breakers
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from gridrisk.equipment.base import Service
from gridrisk.equipment.breaker import SF6Breaker
from gridrisk.equipment.breaker.measured import COLUMNS
from gridrisk.equipment.breaker.rule_base import rule_base
from tests.support.breakers import control_api

FLEET = 100_000
SAMPLE = 30
TARGET = 1000


def cpu_seconds(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def main() -> None:
    system = rule_base("sf6_breaker", "monotone", None).system
    values = np.random.default_rng(1).uniform([0, 0, 0.5, 0], 1, (FLEET, 4))
    weights = np.full((4, FLEET), 0.25)
    oracle = control_api(system)
    oracle(values[0])
    seconds, expected = cpu_seconds(lambda: [oracle(row) for row in values[:SAMPLE]])
    reference = seconds / SAMPLE
    print(f"scikit-fuzzy control API: {reference * 1e3:.1f} ms per breaker")

    def report(label: str, seconds: float) -> None:
        each = seconds / FLEET
        print(
            f"{label}: {seconds:.2f} s, {each * 1e6:.1f} us each, {reference / each:,.0f} times (target {TARGET})"
        )

    def infer(inference: str) -> np.ndarray:
        grades = [variable.grades(column) for variable, column in zip(system.inputs, values.T, strict=True)]
        return system.wear(grades, weights, inference)

    seconds, wear = cpu_seconds(lambda: infer("mamdani"))
    report("wear, mamdani", seconds)
    print(f"  largest difference from scikit-fuzzy: {np.abs(wear[:SAMPLE] - expected).max():.1e}")
    report("wear, weighted_sum", cpu_seconds(lambda: infer("weighted_sum"))[0])

    fleet = [SF6Breaker(commissioned=2000, **dict(zip(COLUMNS, row, strict=True))) for row in values.tolist()]
    seconds, _ = cpu_seconds(lambda: SF6Breaker.conditions(fleet, [Service()] * FLEET))
    report("whole conditions, with drivers and failure modes", seconds)


if __name__ == "__main__":
    main()
