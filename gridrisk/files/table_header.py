"""Finding a table's header, and telling which of its names are ours."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from difflib import SequenceMatcher
from typing import Any

from gridrisk.core.errors import Problem
from gridrisk.core.notes import Code, Note

# More rows allow longer titles above a table, and take longer to search. Chosen by judgement.
HEADER_SEARCH_ROWS = 100
_UNIT_ENDING = re.compile(
    r"(?:time|duration)?(?:in)?"
    r"(?:h|hrs?|hours?|s|sec|ms|min|mins|minutes|d|days?|weeks?|months?|years?|yrs?|pu|percent|pct|mw|kw|ka|date)?"
)
# The likeness of two names, 0 to 1, from which an unknown column is an error or a warning. Lower values catch more
# misspellings, and stop more of users' own columns. Chosen by judgement.
_SURELY_MEANT, _PERHAPS_MEANT = 0.85, 0.75


def key_of(name: object) -> str:
    """Return what is left of a name when case, spacing and punctuation are set aside."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(name).replace("/", "per")).casefold())


def loose_name(name: str) -> str:
    """Return a name without regard to case, spacing or Unicode form. Punctuation stays, since L1.1 is not L11."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def find_header(rows: Sequence[Sequence[Any]], is_known: Callable[[str], bool]) -> tuple[int, int]:
    """Return the position of the header row, and how many of its names are known.

    That is the row with most known names, or else the first with most distinct texts. A number can name a load, but is
    far more often data, so it counts only where no word is known.
    """
    names = [{text_of(cell) for cell in row if cell is not None} - {""} for row in rows]
    known = [[name for name in row if is_known(name)] for row in names]
    scores = [sum(not key_of(name).isdecimal() for name in row) for row in known]
    if not any(scores):
        scores = [bool(row) for row in known] if any(known) else [len(row) for row in names]
    position = scores.index(max(scores)) if scores else 0
    return position, len(known[position]) if known else 0


def text_of(cell: object) -> str:
    """Return a cell as trimmed text, and a whole number without decimals: a spreadsheet holds the name 7 as 7.0."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell).strip()


def near_misses(
    others: Iterable[str], absent: Sequence[str], file: str, row: int | None
) -> tuple[list[Problem], list[Note]]:
    """Return problems for the columns in `others` that surely misspell an `absent` one, and warnings where they may."""
    problems, warnings = [], []
    for other in others:
        likeness, meant = max(((_likeness(other, name), name) for name in absent), default=(0.0, ""))
        keep = f'add "{other}" = "{other}" under [reading.columns] in the study file'
        if likeness >= _SURELY_MEANT:
            remedy = (
                f"Did you mean {meant!r}? Rename it, minding the unit; or, if it is something else, {keep}"
            )
            problems.append(Problem("this column is not known", remedy, file, row, other))
        elif likeness >= _PERHAPS_MEANT:
            warnings.append(
                Note(
                    Code.COLUMN_UNUSED,
                    f"{file}: the column {other!r} is not used. If it means {meant!r}, rename it; if not, {keep}.",
                )
            )
    return problems, warnings


def _likeness(other: str, name: str) -> float:
    """Return from 0 to 1 how like one of our names a user's header is. Ours with another unit scores 1."""
    theirs, ours = key_of(other), key_of(name)
    stem = key_of(re.sub(r"_(h|s|pu|ka|mw|mva|mohm|years|per_year)$", "", name))
    if len(stem) > 3 and theirs.startswith(stem) and _UNIT_ENDING.fullmatch(theirs[len(stem) :]):
        return 1.0 if stem != ours else _PERHAPS_MEANT
    if not 0.5 < len(theirs) / len(ours) < 2:
        return 0.0
    likeness = SequenceMatcher(None, theirs, ours).ratio()
    if likeness < _SURELY_MEANT and theirs[0] != ours[0]:
        return 0.0
    return likeness if len(ours) > 6 else min(likeness, _PERHAPS_MEANT)  # short words resemble by chance
