"""The building blocks of a section of the report. All text is plain: the page escapes it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from gridrisk.tables.wording import rounded_like, significant, with_error


@dataclass(frozen=True)
class Chart:
    """A plotly figure."""

    figure: Any
    caption: str = ""


@dataclass(frozen=True)
class Column:
    """A column of a table. One of numbers sorts by its `keys`, and is aligned right. One of text has no keys."""

    header: str
    texts: list[str]
    keys: list[float | None] | None = None


@dataclass(frozen=True)
class Table:
    """A table of the report.

    The page shows `shown` rows at first, and sorts and searches all of them. A note goes under its row.
    """

    columns: Sequence[Column]
    caption: str = ""
    shown: int = 10
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Bullets:
    """A list of sentences, with an optional heading."""

    items: Sequence[str]
    heading: str = ""


Block = str | Chart | Table | Bullets


@dataclass(frozen=True)
class Section:
    """A part of the page. Its `lead` and `lead_chart` go on the first screen."""

    title: str
    blocks: Sequence[Block]
    lead: str = ""
    lead_chart: Chart | None = None


def number(value: float) -> str:
    """Return a number as text: to three digits, or whole from 1,000 on."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else "∞" if value > 0 else "-∞"
    return f"{value:,.0f}" if abs(value) >= 999.5 else f"{value + 0.0:.3g}"


def percent(fraction: float) -> str:
    """Return a fraction as a percentage, which rounding never makes 0 % or 100 %."""
    if 0 < fraction < 0.001:
        return "under 0.1 %"
    if 0.99 < fraction < 1 - 1e-9:
        return "over 99 %"
    return f"{100 * fraction:.{1 if 0 < abs(fraction) < 0.0995 else 0}f} %"


def estimate(value: float, std_error: float, upper: float | None = None) -> str:
    """Return an estimate as text: "value ± error" if it was sampled, and "< upper" if it is zero and has a bound."""
    if math.isnan(value):
        return ""
    if not std_error > 0 and not (value == 0 and upper):
        return rounded_like(value, value, abs(value) / 100)
    return with_error(value, max(std_error, 0.0), upper, most_digits=3)


def column(frame: pd.DataFrame, name: str, header: str) -> Column:
    """Return a column of a frame as text.

    Numbers take their error from NAME_std_error, and an upper bound from NAME_ci95_high.
    """
    values = frame[name]
    if pd.api.types.is_bool_dtype(values):
        return Column(header, ["yes" if value else "no" for value in values.fillna(False)])
    if not pd.api.types.is_numeric_dtype(values):
        return Column(header, ["" if pd.isna(value) is True else str(value) for value in values])
    numbers = values.astype(float).tolist()
    if f"{name}_std_error" in frame:
        uppers = frame[f"{name}_ci95_high"].fillna(0) if f"{name}_ci95_high" in frame else [None] * len(frame)
        texts = list(map(estimate, numbers, frame[f"{name}_std_error"], uppers))
    elif pd.api.types.is_integer_dtype(values):
        texts = ["" if pd.isna(value) else str(value) for value in values]
    else:
        texts = list(map(number, numbers))
    return Column(
        header, texts, [float(f"{value:.9g}") if math.isfinite(value) else None for value in numbers]
    )


def table(frame: pd.DataFrame, headers: Mapping[str, str], caption: str = "", shown: int = 10) -> Table:
    """Return a `Table` of the columns that `headers` maps to titles. Absent or wholly empty ones are left out."""
    columns = (column(frame, name, header) for name, header in headers.items() if name in frame)
    return Table([found for found in columns if any(found.texts)], caption, shown)


def two_digits(value: float) -> str:
    """Return a number as text, to two significant digits."""
    return number(significant(value, 2))


def once_in_years(per_year: float) -> str:
    """Return a frequency as its return period, such as "once in 40 years"."""
    return f"once in {two_digits(1 / per_year)} years"
