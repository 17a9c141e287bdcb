"""The formulas and tables of CNAIM 2.1."""

import math
import tomllib
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

from gridrisk.core.shipped import shipped_folder

# The scores, curve constants, bands and weights here are CNAIM 2.1's own.
NEW, WORN, WORST_TODAY, WORST_EVER = 0.5, 5.5, 10.0, 15.0
_CURVATURE, _HEALTHY = 1.087, 4.0
_BAND_STARTS = (3.0, 5.5, 6.5, 8.0)
GASES = {"hydrogen_ppm": 50, "methane_ppm": 30, "ethylene_ppm": 30, "ethane_ppm": 30, "acetylene_ppm": 120}
_OIL_TESTS = {"moisture_ppm": 80, "acidity_mg_koh_g": 125, "breakdown_kv": 80}


@dataclass(frozen=True)
class AssetClass:
    """An entry of equipment/cnaim.toml. `most_factors` is for the observed and the measured inputs."""

    name: str
    family: str
    level: str
    kv: list[float]
    k_per_year: float
    outage_share: float
    repair_h: float
    most_factors: list[int]
    lives_years: dict[str, float]
    indoors: bool = False
    assumed: Sequence[str] = ()

    @property
    def is_per_km(self) -> bool:
        """Whether the class's failure rate is per km."""
        return self.family in ("cable", "conductor")

    @property
    def has_tap_changer(self) -> bool:
        """Whether the method scores a tap changer beside the main unit."""
        return self.family == "transformer" and self.level != "hv"


class Modifier(NamedTuple):
    """The effect of one source of evidence on a score: a factor, and a collar, which is a lower limit."""

    name: str
    factor: float
    collar: float = NEW


class Score(NamedTuple):
    """A health score, with the score by age alone and its main cause.

    `growth_per_year` is the yearly rise of the score's logarithm from now on.
    """

    value: float
    by_age: float
    growth_per_year: float
    cause: str

    def after(self, years: float) -> float:
        """Return the score so many years later, up to the method's cap."""
        return min(WORST_EVER, self.value * math.exp(min(self.growth_per_year * years, 10)))


@cache
def _tables() -> dict[str, Any]:
    """Return the parsed contents of equipment/cnaim.toml."""
    return tomllib.loads((shipped_folder("equipment") / "cnaim.toml").read_text(encoding="utf-8"))


@cache
def classes() -> dict[str, AssetClass]:
    """Return the asset classes by name."""
    return {name: AssetClass(name, **entry) for name, entry in _tables()["classes"].items()}


def banded(table: str, value: float | None, unknown: float = 1.0) -> float:
    """Return the entry of one of the method's tables for the band that holds `value`; `unknown` if that is None."""
    if value is None:
        return unknown
    bands = _tables()["bands"][table]
    return bands["value"][bisect_left(bands["up_to"], value)]


def combined(factors: Sequence[float], most: int, divider: float = 1.5) -> float:
    """Return one factor from at most `most` of these, by the method's "maximum and multiple increment"."""
    ordered = sorted(factors)
    if len(ordered) < 2:
        return ordered[0] if ordered else 1.0
    if ordered[-1] <= 1:
        return ordered[0] + (ordered[1] - 1) / divider
    return ordered[-1] + sum(factor - 1 for factor in ordered[-most:-1] if factor > 1) / divider


def location_factor(
    family: str, indoors: bool, coast_km: float | None, altitude_m: float | None, corrosion: float | None
) -> float:
    """Return the factor by which the site shortens the expected life."""
    if family == "cable":
        return 1.0
    factors = (
        banded(f"{family} coast_km", coast_km),
        banded(f"{family} altitude_m", altitude_m),
        banded(f"{family} corrosion_index", corrosion),
    )
    harsh, increment = sum(factor > 1 for factor in factors), 0.0 if family == "conductor" else 0.05
    outdoors = max(factors) + (harsh - 1) * increment if harsh else min(factors)
    return 0.9 + 0.25 * (outdoors - 0.9) if indoors and increment else outdoors


def oil_modifier(level: str, readings: Sequence[float | None]) -> Modifier:
    """Return the modifier for moisture, acidity and breakdown voltage.

    A test that lacks one of them earns no credit.
    """
    score = sum(
        weight * banded(f"{level} {name}", value, 0)
        for (name, weight), value in zip(_OIL_TESTS.items(), readings, strict=True)
    )
    factor = banded(f"{level} oil_score", score)
    return Modifier(
        "the oil test", max(factor, 1.0) if None in readings else factor, banded("oil_score collar", score)
    )


def gas_score(readings: Sequence[float | None]) -> float:
    """Return CNAIM's dissolved-gas score for readings in ppm, in the order of `GASES`. A missing one adds nothing."""
    return sum(
        weight * banded(name, value, 0) for (name, weight), value in zip(GASES.items(), readings, strict=True)
    )


def gas_modifier(level: str, score: float, previous: float | None) -> Modifier:
    """Return the modifier for dissolved gas: a factor from the score's trend, and a collar from its level."""
    factor = 1.0
    if previous is not None and level != "hv" and score != previous:
        factor = banded(f"{level} dga_change_percent", 100 * (score / previous - 1) if previous else math.inf)
    return Modifier("dissolved gas", factor, min(max(score / 220, NEW), WORST_TODAY))


def furfural_modifier(ppm: float) -> Modifier:
    """Return the modifier for furfural in the oil, which shows how far the paper has aged."""
    return Modifier("furfural", banded("furfural_ppm", ppm), min(max(2.33 * ppm**0.68, NEW), WORST_TODAY))


def first_ageing_rate(life_years: float) -> float:
    """Return the yearly growth of the score's logarithm that takes a new asset to `WORN` in its expected life."""
    return math.log(WORN / NEW) / life_years


def scored(
    age_years: float,
    life_years: float,
    modifiers: Sequence[Modifier],
    most: int,
    reliability: float = 1.0,
    cap: float = WORST_TODAY,
) -> Score:
    """Return the health score from age and evidence. `life_years` is the expected life at this site and duty.

    At most `most` of the modifiers' factors are combined. `reliability` is the factor for the make. The highest collar
    overrules `cap`.
    """
    by_age = min(WORN, NEW * math.exp(min(first_ageing_rate(life_years) * age_years, 10)))
    value = min(by_age * combined([each.factor for each in modifiers], most) * reliability, cap)
    collar, worst = max(modifiers, key=lambda each: each.collar), max(modifiers, key=lambda each: each.factor)
    cause = collar.name if collar.collar > max(value, NEW) else worst.name if worst.factor > 1 else "age"
    return with_forecast(max(value, collar.collar), by_age, age_years, life_years, cause)


def with_forecast(
    value: float, by_age: float, age_years: float | None, life_years: float, cause: str
) -> Score:
    """Return a score of this value, with the ageing rate that the method forecasts for it."""
    first = first_ageing_rate(life_years)
    growth = min(math.log(value / NEW) / age_years, 2 * first) if age_years and value > NEW else first
    return Score(value, by_age, growth / min(max(1 + (value - 2) / 7, 1), 1.5), cause)


def failure_rate(k_per_year: float, score: float) -> float:
    """Return the failures a year at a score, incipient ones included.

    The method calls it the probability of failure.
    """
    x = _CURVATURE * max(score, _HEALTHY)
    return k_per_year * (1 + x + x**2 / 2 + x**3 / 6)


def band_of(score: float) -> str:
    """Return the health index band of a score, from "HI1" to "HI5"."""
    return f"HI{bisect_right(_BAND_STARTS, score) + 1}"
