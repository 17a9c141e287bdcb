"""Lists of currents as one cell of text, and as a log file."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from gridrisk.core.errors import InputError, Problem, suggest
from gridrisk.files.table import Column, in_row_order, outer_reading, read_table

Pairs = tuple[tuple[float, float], ...]  # (current in kA, number of interruptions)

# The largest current that is accepted. A lower one catches more currents given in A, but might refuse a true one.
# Chosen by judgement.
MAX_KA = 300.0
IN_KA = f"Give currents in kA, from 0 to {MAX_KA:g}"
_FORM = 'Write kA:number with semicolons between, as in "4:2000; 40:18"'
_TOTAL = re.compile(r"\s*(total|sum|summe|gesamt|разом|всього|усього|итого|всего)\b", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d{1,2}\b)")


def as_text(value: Any) -> str:
    """Return currents as "4:2000; 40:18", from text, a number, a mapping of kA to counts, or a list."""
    if isinstance(value, Mapping):
        value = list(value.items())
    if isinstance(value, str) or not isinstance(value, Iterable):
        pairs = parse_pairs(str(value))
    else:
        items = (item if isinstance(item, tuple | list) else [item] for item in value)
        pairs = parse_pairs(";".join(":".join(map(str, item)) for item in items) or "0:0")
    return "; ".join(f"{current:.12g}:{count:.12g}" for current, count in pairs)


@lru_cache(maxsize=4096)
def parse_pairs(text: str) -> Pairs:
    """Return the (kA, count) pairs of a text such as "4:2000; 40:18".

    A current without a number stands for one interruption.
    """
    if ";" in text or ":" in text:  # alone, "12,31" could as well be two currents
        text = _DECIMAL_COMMA.sub(".", text)
    pairs = []
    for item in filter(str.strip, re.split("[;\n]", text)):
        left, colon, right = item.partition(":")
        try:
            current, count = float(left), float(right) if colon else 1.0
        except ValueError:
            raise InputError(Problem(f"{item.strip()!r} cannot be read", _FORM)) from None
        if not 0 <= current <= MAX_KA:
            raise InputError(Problem(f"{current:g} kA is out of range", IN_KA))
        if not 0 <= count < math.inf:
            raise InputError(Problem(f"{count:g} is no number of interruptions", _FORM))
        pairs.append((current, count))
    if not pairs:
        raise InputError(Problem(f"{text!r} holds no current", _FORM))
    return tuple(pairs)


def logged_currents(path: Path, log_id: str | None) -> list[tuple[float, float]]:
    """Return one breaker's (kA, count) pairs, from a log of its own or from one with an `id` column."""
    try:
        status = path.stat()
        by_breaker = _read_log(path, (status.st_mtime_ns, status.st_size, repr(outer_reading())))
    except OSError as error:
        found = f"{path} cannot be opened ({error.strerror})"
        raise InputError(Problem(found, "Check the path", column="interruption_log")) from None
    if isinstance(by_breaker, InputError):
        # The place within the log goes into the message, as the fleet's row takes the problem's own.
        raise InputError(
            Problem(
                str(replace(problem, remedy="")),
                problem.remedy,
                column="interruption_log",
            )
            for problem in by_breaker.problems
        )
    if log_id is None:
        if None in by_breaker:
            return by_breaker[None]
        remedy = "Give this breaker's id in the log"
        raise InputError(Problem(f"{path} lists its breakers by id", remedy, column="log_id"))
    if None in by_breaker:
        raise InputError(Problem(f"{path} has no ids", "Name that column of the log id", column="log_id"))
    if log_id not in by_breaker:
        remedy = suggest(log_id, map(str, by_breaker)).rstrip(".")
        remedy += " (for a breaker that never interrupted, give interruptions = 0 and no log)"
        raise InputError(Problem(f"{log_id!r} is not in {path}", remedy, column="log_id"))
    return by_breaker[log_id]


@lru_cache(maxsize=16)
def _read_log(
    path: Path, _version: tuple[int, int, str]
) -> dict[str | None, list[tuple[float, float]]] | InputError:
    """Return the log's (kA, count) pairs by breaker id.

    An error is returned and not raised, so that a bad log too is read only once for a whole fleet.
    """
    columns = [
        Column("current_ka", required=True, aliases=("interrupted_ka", "i_ka")),
        Column("count", "integer", aliases=("interruptions",)),
        Column("id", "text", aliases=("breaker", "breaker_id", "asset", "asset_id", "log_id")),
    ]
    try:
        table = read_table(path, columns, partial=True)
    except InputError as error:
        return error
    problems = list(table.problems)
    # A model cannot keep a warning, so one that bears on the sum is an error. A wrongly guessed
    # encoding can only spoil an id, which is then not found.
    doubts = (doubt for doubt in table.warnings if any(repr(column.name) in doubt for column in columns))
    problems += [Problem(doubt) for doubt in doubts]
    by_breaker: dict[str | None, list[tuple[float, float]]] = {}
    for position, row in enumerate(table.records()):
        current, count = row.get("current_ka", 0.0), row.get("count", 1)
        if not 0 <= current <= MAX_KA:
            problems.append(table.problem(position, "current_ka", f"{current:g} is out of range", IN_KA))
        if count < 0:
            problems.append(table.problem(position, "count", f"{count} is negative", "Correct it"))
        if "id" in table and "id" not in row:
            problems.append(table.problem(position, "id", "the value is missing", "Fill it in"))
        by_breaker.setdefault(row.get("id"), []).append((current, count))
    if _ends_in_total(table.others.values(), by_breaker.get(None, [])):
        problems.append(table.problem(len(table) - 1, "current_ka", "this row is a total", "Remove it"))
    return InputError(in_row_order(problems)) if problems else by_breaker or {None: []}


def _ends_in_total(other_columns: Iterable[list[Any]], rows: list[tuple[float, float]]) -> bool:
    """Return whether a log's last row is a total.

    That shows by its label, or by figures that are the sums of too many above to be so by chance.
    """
    if len(rows) < 2:
        return False
    currents, counts = zip(*rows, strict=True)
    adds_up = math.isclose(currents[-1], sum(currents[:-1]))
    labelled = any(_TOTAL.match(str(cells[-1])) for cells in other_columns)
    return labelled or (adds_up and (len(rows) > 5 or counts[-1] == sum(counts[:-1]) > 1))
