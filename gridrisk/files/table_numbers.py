"""Numbers as people write them. The decimal mark is told from the whole table, never guessed."""

import math
import re
from collections.abc import Iterable
from numbers import Real

import numpy as np

from gridrisk.core.errors import InputError, Problem

_GAPS = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
_CURRENCY = re.compile(r"^[$€£¥₴₽₹]\s*|\s*[$€£¥₴₽₹]$")
_EXPONENT = r"(?:[eE][-+]?\d{1,3})?"
_FORMS = {
    ".": re.compile(rf"[-+]?(?:(?:\d+\.?\d*|\.\d+){_EXPONENT}|[1-9]\d{{0,2}}(?:,\d{{3}})+(?:\.\d*)?)"),
    ",": re.compile(rf"[-+]?(?:(?:\d+,?\d*|,\d+){_EXPONENT}|[1-9]\d{{0,2}}(?:\.\d{{3}})+(?:,\d*)?)"),
}
# Characters; a longer text is no number, which bounds the time for matching. Chosen by judgement.
_LONGEST = 64


class ShownAsPercent(float):
    """A number that a workbook shows as a percentage. A workbook stores 5 % as 0.05, and a column that counts in
    percent needs the 5."""

    @property
    def percent(self) -> float:
        """The number as it is shown, in percent."""
        return float(f"{100 * self:.15g}")  # 100 * 1.1 is not quite 110


class Unreadable(str):
    """A workbook's error value, or its formula that was never computed. It must not pass for text or for empty."""

    def problem(self) -> Problem:
        """Return what is wrong with the cell, and its remedy."""
        if self.startswith("="):
            remedy = "Open the workbook in a spreadsheet, let it calculate, and save it; or give the value"
            return Problem(f"the formula {self[:80]} was never computed", remedy)
        return Problem(f"the cell holds the error {self}", "Correct it, or empty it")


def _readings(text: str) -> dict[str, str]:
    """Return the number as text that `float` reads, by each decimal mark under which it is valid."""
    if len(text) > _LONGEST:
        return {}
    bare = _GAPS.sub("", _CURRENCY.sub("", text.removesuffix("%").rstrip())).replace("−", "-")
    return {
        mark: bare.replace("," if mark == "." else ".", "").replace(",", ".")
        for mark, form in _FORMS.items()
        if form.fullmatch(bare)
    }


class NumberReader:
    """The converter of one table's cells to numbers. `cells` are all of the table's numeric cells; they are searched
    only if one could be read in two ways.

    `usual` is the mark to take as decimal when no cell says otherwise: the point, in a comma-separated file.
    """

    def __init__(self, stated: str | None, usual: str | None, cells: Iterable[object]) -> None:
        self._stated, self._usual, self._cells = stated, usual, cells
        self._seen: set[str] | None = None

    def __call__(self, cell: object, in_percent: bool = False) -> float:
        """Return a cell as a finite number, or raise. "5%" is 0.05, or 5 if the column is `in_percent`."""
        if isinstance(cell, Unreadable):
            raise InputError(cell.problem())
        if isinstance(cell, Real) and not isinstance(cell, bool | np.bool_):
            value = cell.percent if in_percent and isinstance(cell, ShownAsPercent) else float(cell)
        else:
            text = str(cell)
            spelling = self._spelling(text)
            if text.endswith("%") and not in_percent:
                digits, _, exponent = spelling.lower().partition("e")
                spelling = f"{digits}e{int(exponent or 0) - 2}"  # 3.9 / 100 is not quite 0.039
            value = float(spelling)
        if not math.isfinite(value):
            raise InputError(Problem(f"{cell!r} is not a finite number", "Give a number"))
        return value

    def _spelling(self, text: str) -> str:
        """Return a number in Python's spelling, or raise if it is none or its decimal mark is ambiguous."""
        readings = _readings(text)
        if not readings:
            raise InputError(Problem(f"{text[:80]!r} is not a number", "Give a plain number, with no unit"))
        if self._stated:
            if self._stated in readings:
                return readings[self._stated]
            remedy = "Correct the cell, or `decimal` under [reading]"
            raise InputError(Problem(f"{text!r} does not fit the decimal mark {self._stated!r}", remedy))
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        marks = self._marks_seen()
        if len(marks) == 1:
            return readings[next(iter(marks))]
        if not marks and self._usual and self._usual in text:
            return readings[self._usual]
        small, large = sorted(readings.values(), key=lambda spelling: abs(float(spelling)))
        remedy = 'Set decimal = "." or decimal = "," under [reading] in the study file'
        raise InputError(Problem(f"{text!r} is ambiguous: it could be {small} or {large}", remedy))

    def _marks_seen(self) -> set[str]:
        """Return the decimal marks of the table's cells that fit only one."""
        if self._seen is None:
            fitting = (_readings(cell) for cell in self._cells if isinstance(cell, str))
            self._seen = {mark for marks in fitting if len(marks) == 1 for mark in marks}
        return self._seen
