"""The explanation of a breaker's wear: its inputs, the rules that fired, and the main driver."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridrisk.equipment.base import Condition
from gridrisk.equipment.fuzzy.assessment import Assessment, Reading
from gridrisk.equipment.fuzzy.definition import premise
from gridrisk.equipment.fuzzy.system import Floats, FuzzySystem, Inference

# A lower threshold names a driver more often, even a trivial one. Chosen by judgement.
MIN_RELIEF = 0.01  # less wear than this names no driver
_PHRASES = {  # for a number, and for a word
    "mechanical_wear": ("{:.0%} of the mechanical life is spent", "{} mechanical wear"),
    "switching_wear": ("{:.0%} of the switching life is spent", "{} switching wear"),
    "pressure_pu": ("pressure at {:.0%} of rated", "{} pressure"),
    "insulation_pu": ("insulation at {:.2g} per unit", "{} insulation"),
}


@dataclass(frozen=True)
class InputFinding:
    """One input's reading and its part in the wear.

    `relief` is the wear that would go if this input alone were at its best.
    """

    column: str
    reading: Reading
    grades: dict[str, float]
    weight: float
    relief: float


@dataclass(frozen=True)
class FiredRule:
    """A fuzzy rule that applies to a breaker's readings, with its strength."""

    premise: tuple[str, ...]  # a term for each input
    conclusion: str
    strength: float


@dataclass(frozen=True)
class Explanation:
    """The account of a breaker's wear.

    `inputs` and `rules` are empty where the wear was given. The strongest rule comes first.
    """

    condition: Condition
    age_years: float | None
    inference: Inference | None = None
    inputs: tuple[InputFinding, ...] = ()
    rules: tuple[FiredRule, ...] = ()

    @property
    def driver(self) -> str | None:
        """The column of the input whose mending would remove the most wear."""
        first = max(self.inputs, key=lambda finding: finding.relief, default=None)
        return first.column if first and first.relief >= MIN_RELIEF else None

    def __str__(self) -> str:
        age = "unknown" if self.age_years is None else f"{self.age_years:.1f} years"
        lines = [condition_in_words(self.condition), f"Age: {age}"]
        if self.inputs:
            rows = [("input", "reading", "weight", "wear it adds", "grades")]
            rows += [_input_row(finding) for finding in self.inputs]
            lines += ["", *_aligned(rows), "", f"Rules that fired ({self.inference}):"]
            fired = [("strength", *(finding.column for finding in self.inputs), "wear")]
            fired += [(f"{rule.strength:.3f}", *rule.premise, rule.conclusion) for rule in self.rules]
            lines += _aligned(fired)
        return "\n".join(lines)


def condition_in_words(condition: Condition) -> str:
    """Return the condition of a device of any kind as lines of text."""
    lines = [] if condition.wear is None else [f"Wear: {condition.wear:.3f}"]
    lines += [f"Reason: {condition.reason}"] if condition.reason else []
    lines += [f"Failures per year: {condition.failure_rate_per_year:.4g}"]
    for mode in condition.modes:
        stages = ", then ".join(f"{stage.effect} {stage.duration_h:.4g} h" for stage in mode.stages)
        lines.append(f"  {mode.name}: {condition.units * mode.rate_per_year:.4g} ({stages})")
    if condition.hidden_rate_per_year:
        lines.append(f"  hidden until a test or a demand: {condition.hidden_rate_per_year:.4g}")
    if condition.stuck_probability:
        lines.append(f"Probability of failing to open on demand: {condition.stuck_probability:.4g}")
    if condition.assumed:
        lines.append(f"Assumed: {', '.join(condition.assumed)}")
    return "\n".join(lines)


def driver_in_words(column: str, reading: Reading, relief: float) -> str:
    """Return the phrase for the reading that drives the wear, such as "pressure at 80% of rated"."""
    if relief < MIN_RELIEF or reading is None:
        return "no single input drives the wear"
    if column not in _PHRASES:
        return f"{column} is {_shown(reading)}"
    return _PHRASES[column][isinstance(reading, str)].format(reading)


def input_findings(
    system: FuzzySystem,
    columns: Sequence[str],
    readings: Sequence[Reading],
    weights: Floats,
    found: Assessment,
) -> tuple[InputFinding, ...]:
    """Return a finding for each input of the first device in an assessment."""
    return tuple(
        InputFinding(
            columns[axis],
            readings[axis],
            dict(zip(variable.terms, found.grades[axis][:, 0].tolist(), strict=True)),
            float(weights[axis, 0]),
            max(0.0, float(found.relief[axis, 0])),
        )
        for axis, variable in enumerate(system.inputs)
    )


def fired_rules(
    system: FuzzySystem, grades: Sequence[Floats], weights: Floats, inference: Inference
) -> tuple[FiredRule, ...]:
    """Return the rules that fire for the first device, the strongest first."""
    strengths = system.strengths(grades, weights, inference)[:, 0].reshape(system.conclusions.shape)
    outputs = list(system.output.terms)
    rules = [
        FiredRule(
            tuple(premise(system.inputs, place)),
            outputs[system.conclusions[*place]],
            float(strengths[*place]),
        )
        for place in np.argwhere(strengths > 0)
    ]
    return tuple(sorted(rules, key=lambda rule: -rule.strength))


def _input_row(finding: InputFinding) -> tuple[str, str, str, str, str]:
    grades = ", ".join(f"{term} {grade:.2f}" for term, grade in finding.grades.items() if grade)
    return finding.column, _shown(finding.reading), f"{finding.weight:.2f}", f"{finding.relief:.3f}", grades


def _shown(reading: Reading) -> str:
    if reading is None:
        return "missing: worst case"
    return reading if isinstance(reading, str) else f"{reading:.4g}"


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return the rows of a table as lines of text, with the columns aligned."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
