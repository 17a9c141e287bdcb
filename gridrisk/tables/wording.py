"""Numbers as people read them."""

import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gridrisk.tables.data import ResultData

CREDIT_LABELS = {
    "elcc_mw": "Effective load-carrying capability (ELCC), MW",
    "efc_mw": "Equivalent firm capacity (EFC), MW",
    "eens_without_mwh_per_year": "EENS without the elements, MWh/yr",
    "eens_with_mwh_per_year": "EENS with them, MWh/yr",
}


def _decimals(value: float, std_error: float, most_digits: int = 5) -> int:
    """Two digits of the error, but no more than so many of the value, or two of its distance from 1."""
    size, digits = (1 - value, 2) if 0.999 < value < 1 else (abs(value) or std_error, most_digits)
    if size == 0:
        return 0
    most = digits - 1 - math.floor(math.log10(size))
    return min(most, 1 - math.floor(math.log10(std_error))) if std_error > 0 else most


def rounded_like(number: float, value: float, std_error: float, most_digits: int = 5) -> str:
    """`number`, to the digits that an estimate with this value and error deserves."""
    if not (math.isfinite(number) and math.isfinite(value) and math.isfinite(std_error)):
        return "n/a"
    decimals = _decimals(value, std_error, most_digits)
    if decimals > 7 and value < 0.99:
        return f"{number:.2e}" if number else "0"
    return f"{round(number, decimals) + 0.0:,.{max(decimals, 0)}f}"


def with_error(value: float, std_error: float, upper: float | None = None, most_digits: int = 5) -> str:
    """Such as "1,299 ± 13". Where nothing was seen, the upper bound."""
    if value == 0 and upper:
        return f"< {upper:.2g}" if upper < 100 else f"< {upper:,.0f}"
    text = rounded_like(value, value, std_error, most_digits)
    if not std_error > 0:
        return text
    error = rounded_like(std_error, value, std_error, most_digits)
    if not error.strip("0."):  # smaller than the last digit shown: round it up to that
        error = rounded_like(10.0 ** -_decimals(value, std_error, most_digits), value, std_error, most_digits)
    return f"{text} ± {error}"


def range_of(result: "ResultData", index: str) -> tuple[float, float] | None:
    """The 5th and 95th percentile that follow from uncertain rates; None if there is no such range."""
    table = result.tables.get("uncertainty")
    rows = [] if table is None else table.loc[table["index"] == index, ["p05", "p95"]].to_numpy().tolist()
    return (rows[0][0], rows[0][1]) if rows and rows[0][1] > rows[0][0] * 1.001 > 0 else None


def in_range(number: float, low: float, high: float) -> str:
    """To two digits, and more only if the range is too narrow to show with those."""
    digits = max(2, min(4, math.ceil(math.log10(high / (high - low)) + 0.7))) if high > low else 3
    rounded = float(f"{number:.{digits}g}")
    return f"{rounded:,.0f}" if rounded >= 10 ** (digits - 1) else f"{rounded:#.{digits}g}"


def two_digit_percent(fraction: float) -> str:
    return f"{float(f'{100 * fraction:.2g}'):g} %"


def stop_sentence(stop: str, samples: int, method: str, rel_error: float | None, target: float) -> str:
    """Why the run ended, and with what precision."""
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


def reading_in_words(column: str) -> str:
    """Return the name of a fleet column as a planner says it, such as "pressure" for `pressure_pu`."""
    return column.removesuffix("_pu").replace("_", " ")
