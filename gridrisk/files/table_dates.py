"""Dates and timestamps as people write them. The order of day and month is told from the whole table."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from numbers import Real

from gridrisk.core.errors import InputError, Problem

# A wider range of years accepts more dates, and more numbers that are none. Chosen by judgement.
_FIRST_YEAR, _LAST_YEAR = 1800, 2200
EXCEL_EPOCH = datetime(1899, 12, 30)
TYPED_YEARS = range(1900, 2101)  # in a date cell, these show as days of 1905
_DAYS_TO_1904 = 1462  # between the two epochs of workbooks
# Day numbers that are taken as dates, 1927 to 2119; a smaller one is more likely a mistyped year. Chosen by
# judgement.
_EXCEL_DAYS = (10_000, 80_000)
_MONTH_STEMS = (  # English, German, French, Spanish, Ukrainian, Russian
    "jan|jän|ene|січ|янв",
    "feb|fév|fev|лют|фев",
    "mar|mär|mrz|бер|мар",
    "apr|avr|abr|кві|апр",
    "may|mai|тра|ма[йя]",
    "jun|juin|чер|июн",
    "jul|juil|лип|июл",
    "aug|aoû|aou|ago|сер|авг",
    "sep|вер|сен",
    "oct|okt|жов|окт",
    "nov|лис|ноя",
    "dec|dez|déc|dic|гру|дек",
)
_CLOCK = re.compile(
    r"(?:^|[\sT,]+)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*(?:([ap])\.?m\.?)?\s*(Z|UTC|[-+]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE,
)
_NOISE = re.compile(r"(?<=\d)(?:st|nd|rd|th)\b|^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|\b(?:of|de|р|г)\b")
_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?")
_ORDERS = ("dmy", "mdy", "ymd")
# Characters; a longer text is no date, which bounds the time for matching. Chosen by judgement.
_LONGEST = 64


class NumberIn1904Book(float):
    """A number in a workbook that counts its days from 1904. It matters only if the number stands for a date."""


def typed_year(day: date) -> int | None:
    """Return the year that a spreadsheet would show as this day of 1905, if typed into a date cell; else None."""
    number = (day - EXCEL_EPOCH.date()).days
    return number if number in TYPED_YEARS else None


def split_clock(text: str) -> tuple[str, timedelta, str]:
    """Return the text before a time of day, that time, and its offset from UTC. With no time: the text, zero and ""."""
    found = _CLOCK.search(text[:_LONGEST])
    if not found:
        return text, timedelta(), ""
    hours, minutes, seconds = (int(part or 0) for part in found.groups()[:3])
    if hours > 24 or minutes > 59 or seconds > 59:
        return text, timedelta(), ""
    if found[4]:
        hours = hours % 12 + (12 if found[4].lower() == "p" else 0)
    offset = (found[5] or "").upper().replace("UTC", "Z")
    return text[: found.start()], timedelta(hours=hours, minutes=minutes, seconds=seconds), offset


def _day(year: str, month: str | int, day: str) -> datetime | None:
    """Return the date with these parts, or None if there is none in the range of years."""
    number = int(year)
    if len(year) == 2:  # the latest such year that is not beyond the next
        latest = date.today().year + 1
        number = latest - (latest - number) % 100
    with suppress(ValueError, OverflowError):
        if _FIRST_YEAR <= number <= _LAST_YEAR and len(day) <= 2:
            return datetime(number, int(month), int(day))
    return None


def _by_order(text: str) -> dict[str, datetime]:
    """Return the dates that a text such as 03/04/20 can mean, by order: "dmy", "mdy" or "ymd"."""
    found = _NUMERIC.fullmatch(text)
    if not found or len(found[1]) == 4:
        return {}
    a, b, c = found[1], found[3], found[4]
    days = zip(_ORDERS, (_day(c, b, a), _day(c, a, b), _day(a, b, c)), strict=True)
    return {order: day for order, day in days if day}


def _from_number(number: float) -> datetime | None:
    """Return the date that a number stands for as a year, a spreadsheet's day or YYYYMMDD; else None."""
    if _FIRST_YEAR <= number <= _LAST_YEAR and number == int(number):
        return datetime(int(number), 1, 1)
    if _EXCEL_DAYS[0] <= number <= _EXCEL_DAYS[1]:
        days = number + _DAYS_TO_1904 * isinstance(number, NumberIn1904Book)
        return EXCEL_EPOCH + timedelta(minutes=round(days * 1440))
    if 1e7 <= number < 1e8 and number == int(number):
        digits = str(int(number))
        return _day(digits[:4], digits[4:6], digits[6:])
    return None


def _from_words(text: str) -> datetime | None:
    """Return a date whose parts cannot be confused, as the year comes first or the month is a word; else None."""
    text = _NOISE.sub(" ", text.casefold())
    numbers, words = re.findall(r"\d+", text), re.findall(r"[^\W\d]+", text)
    if not words and len(numbers) == 2:
        numbers.sort(key=len, reverse=True)
    if not words and len(numbers) in (2, 3) and len(numbers[0]) == 4:
        return _day(*[*numbers, "1"][:3])
    months = [n for n, stems in enumerate(_MONTH_STEMS, 1) if len(words) == 1 and re.match(stems, words[0])]
    if months and len(numbers) == 1 and len(numbers[0]) == 4:
        return _day(numbers[0], months[0], "1")
    if months and len(numbers) == 2:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        return _day(year, months[0], day)
    return None


class DateReader:
    """The converter of one table's cells to dates. `cells` are all of the table's date cells; they are searched only
    if one could be read in two ways."""

    def __init__(self, stated: str | None, cells: Iterable[object]) -> None:
        self._stated, self._cells = stated, cells
        self._fitting: set[str] | None = None

    def __call__(self, cell: object) -> datetime:
        """Return a cell as a date and time, or raise `InputError` if it is none."""
        if isinstance(cell, datetime):
            return cell
        if isinstance(cell, date):
            return datetime.combine(cell, time())
        number = cell if isinstance(cell, float) else float(cell) if isinstance(cell, Real) else None
        moment = self._from_text(str(cell)) if number is None else _from_number(number)
        if moment is None:
            raise InputError(
                Problem(f"{str(cell)[:80]!r} is not a date", "Write it as 2020-04-23, or as a year")
            )
        return moment

    def _from_text(self, text: str) -> datetime | None:
        """Return the date and time that a text spells, with its offset from UTC if it has one; else None."""
        if len(text) > _LONGEST:
            return None
        if re.fullmatch(r"\d{5}[.,]\d+|\d+(?:[.,]0+)?", text):
            return _from_number(float(text.replace(",", ".")))
        text, clock, offset = split_clock(text)
        readings = _by_order(text)
        day = self._choose(text, readings) if readings else _from_words(text)
        if day is None or not offset:
            return day and day + clock
        with suppress(ValueError):
            return (day + clock).replace(tzinfo=time.fromisoformat(f"00:00{offset}").tzinfo)
        return None

    def _choose(self, text: str, readings: dict[str, datetime]) -> datetime:
        """Return the one reading of a date that the settings or the other cells allow, or raise."""
        orders = {self._stated} if self._stated else self._orders_fitting() or set(_ORDERS)
        if "." in text and "dmy" in orders and "dmy" in readings:
            return readings["dmy"]  # no country puts the month first between dots
        days = sorted({day for order, day in readings.items() if order in orders})
        if len(days) == 1:
            return days[0]
        if not days:
            remedy = "Correct the cell, or `date_order` under [reading]"
            raise InputError(Problem(f"{text!r} does not fit the date order {self._stated!r}", remedy))
        choices = " or ".join(f'"{order}"' for order in readings)
        found = f"{text!r} is ambiguous: it could be " + " or ".join(f"{day:%Y-%m-%d}" for day in days)
        raise InputError(Problem(found, f"Set date_order = {choices} under [reading] in the study file"))

    def _orders_fitting(self) -> set[str]:
        """Return the orders of day, month and year that fit all of the table's dates."""
        if self._fitting is None:
            self._fitting = set(_ORDERS)
            for text in {split_clock(cell)[0] for cell in self._cells if isinstance(cell, str)}:
                self._fitting &= set(_by_order(text) or _ORDERS)
        return self._fitting
