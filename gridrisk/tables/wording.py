"""Numbers as people read them."""

import math
from decimal import Decimal
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gridrisk.tables.data import ResultData

CREDIT_LABELS = {
    "elcc_mw": "Effective load-carrying capability (ELCC), MW",
    "efc_mw": "Equivalent firm capacity (EFC), MW",
    "eens_without_mwh_per_year": "EENS without the elements, MWh/yr",
    "eens_with_mwh_per_year": "EENS with them, MWh/yr",
}
_MIN_FIGURE, _NEARLY_ZERO = 1e-10, "≈ 0"  # anything smaller is rounding, or of no interest
# Names that taking out the underscores does not explain.
_NAMES = {
    "share_internal_fault": "share of internal faults",
    "share_spurious_opening": "share of spurious openings",
    "share_stuck": "share of failures to open",
    "stuck_probability": "chance of sticking",
    "spurious_h": "time to close after a spurious opening",
    "spare_h": "time to fit a spare",
    "mttf_h": "mean time to failure",
    "w_mechanical": "weight of the drive",
    "w_switching": "weight of the interrupter",
    "w_pressure": "weight of the gas or air system",
    "w_insulation": "weight of the insulation",
    "ext_grid": "external grid",
    "trafo3w": "three-winding transformer",
    "gen": "generator",
    "sgen": "static generator",
    "dcline": "DC link",
    "is_unit": "mark as a unit",
    "rel_error": "target error",
    "as_of": "date",
    "max_i_ka": "rated current",
    "sn_mva": "rated power",
    "voll_per_mwh": "value of lost load",
}
_CAPITALS = (
    "SF6 HVDC AC DC LV MV HV EHV MW MWh MVA Mvar kV kA kW EENS LOLE LOLF SAIDI SAIFI RBTS CIGRE Weibull"
)
_WORDS = {word.lower(): word for word in _CAPITALS.split()} | {
    "max": "maximum",
    "min": "minimum",
    "vm": "voltage",
    "p": "power",
    "h": "hours",
    "trafo": "transformer",
    "oltc": "tap changer",
}
# By a name's ending: the word that takes its place, and the unit of the name's values.
_UNITS = {
    "h": ("time", "h"),
    "s": ("time", "s"),
    "years": ("", "years"),
    "pu": ("", "pu"),
    "mohm": ("", "MΩ"),
    "mw": ("", "MW"),
    "ka": ("", "kA"),
}


def in_digits(figure: str) -> str:
    """Return a number such as "2.5e-07" without its exponent, or "≈ 0" if it is too small to mean anything."""
    value = Decimal(figure)
    return "0" if not value else _NEARLY_ZERO if abs(float(value)) < _MIN_FIGURE else f"{value:,f}"


def name_in_words(name: str) -> str:
    """Return the name of a column, a kind or a setting as a planner says it, such as "pressure" for `pressure_pu`."""
    *words, last = name.split("_")
    # A size of generating unit in the catalogue.
    if words[:1] == ["unit"] and words[-1].isdecimal() and last == "mw":
        return f"{words[-1]} MW units"
    words.append(_UNITS[last][0] if unit_of(name) else last)
    return _NAMES.get(name) or " ".join(filter(None, (_WORDS.get(word, word) for word in words)))


def unit_of(name: str) -> str:
    """Return the unit that `name_in_words` leaves out of this name; empty if it leaves out none."""
    *words, last = name.split("_")
    return _UNITS[last][1] if last in _UNITS and words and words[-1] != "per" else ""


def _decimals(value: float, std_error: float, most_digits: int = 5) -> int:
    """Return the number of decimals to show of a value with this standard error.

    They give two digits of the error, but no more than `most_digits` of the value, or two of its distance from 1.
    """
    size, digits = (1 - value, 2) if 0.999 < value < 1 else (abs(value) or std_error, most_digits)
    if size == 0:
        return 0
    most = digits - 1 - math.floor(math.log10(size))
    return min(most, 1 - math.floor(math.log10(std_error))) if std_error > 0 else most


def rounded_like(number: float, value: float, std_error: float, most_digits: int = 5) -> str:
    """Return `number` as text, with the decimals that suit an estimate of this value and standard error."""
    if not (math.isfinite(number) and math.isfinite(value) and math.isfinite(std_error)):
        return "n/a"
    decimals = _decimals(value, std_error, most_digits)
    if decimals > 7 and value < 0.99:
        return in_digits(f"{number:.2e}")
    return f"{round(number, decimals) + 0.0:,.{max(decimals, 0)}f}"


def with_error(value: float, std_error: float, upper: float | None = None, most_digits: int = 5) -> str:
    """Return a value with its error, such as "1,299 ± 13"; or its upper bound, where nothing was seen."""
    if value == 0 and upper:
        return f"< {in_digits(f'{max(upper, _MIN_FIGURE):.2g}')}" if upper < 100 else f"< {upper:,.0f}"
    text = rounded_like(value, value, std_error, most_digits)
    if not std_error > 0 or text == _NEARLY_ZERO:
        return text
    error = rounded_like(std_error, value, std_error, most_digits)
    if not error.strip("0."):  # smaller than the last digit shown: round it up to that
        error = rounded_like(10.0 ** -_decimals(value, std_error, most_digits), value, std_error, most_digits)
    return f"{text} ± {error}"


def range_of(result: "ResultData", index: str) -> tuple[float, float] | None:
    """Return an index's 5th and 95th percentile that follow from uncertain rates; None if it has no such range."""
    table = result.tables.get("uncertainty")
    rows = [] if table is None else table.loc[table["index"] == index, ["p05", "p95"]].to_numpy().tolist()
    return (rows[0][0], rows[0][1]) if rows and rows[0][1] > rows[0][0] * 1.001 > 0 else None


def in_range(number: float, low: float, high: float) -> str:
    """Return a number as text, to two digits, or up to four if `low` and `high` would otherwise look alike."""
    digits = max(2, min(4, math.ceil(math.log10(high / (high - low)) + 0.7))) if high > low else 3
    rounded = float(f"{number:.{digits}g}")
    return f"{rounded:,.0f}" if rounded >= 10 ** (digits - 1) else f"{rounded:#.{digits}g}"


def two_digit_percent(fraction: float) -> str:
    """Return a fraction as a percentage with two significant digits."""
    return f"{float(f'{100 * fraction:.2g}'):g} %"


def stop_sentence(stop: str, samples: int, method: str, rel_error: float | None, target: float) -> str:
    """Return the sentence on why the run ended, and with what precision."""
    done = f"{samples:,} {'simulated years' if method == 'sequential' else 'samples'}"
    reached = (
        "no event was seen" if rel_error is None else f"the relative error is {two_digit_percent(rel_error)}"
    )
    return {
        "rel_error": f"Stopped at rel_error ({100 * target:g} %) after {done}: {reached}.",
        "samples": f"Ran the {done} asked for: {reached}.",
        "max_samples": f"Stopped at the sample cap, {done}, short of rel_error ({100 * target:g} %): {reached}.",
        "max_minutes": f"Stopped at max_minutes, after {done}: {reached}.",
        "interrupted": f"Partial result, interrupted after {done}: {reached}.",
    }[stop]


def significant(value: float, digits: int) -> float:
    """Return the value, rounded to so many significant digits."""
    return float(f"{value:.{digits}g}")
