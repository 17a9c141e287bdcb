"""A module's chain as the user drew it: a table of transitions, or the same in one cell."""

import re
from functools import lru_cache
from pathlib import Path

from gridrisk.core.errors import InputError, Problem, some_of
from gridrisk.files.table import Column, read_table
from gridrisk.lifetime.markov import MarkovChain

_TRANSITION = re.compile(
    r"\s*([^>:;]*[^>:;\s])\s*>\s*([^>:;]*[^>:;\s])\s*:\s*(\d*\.?\d+(?:[eE][-+]?\d+)?)\s*"
)
_COLUMNS = (
    Column("from", "text", required=True),
    Column("to", "text", required=True),
    Column("rate", required=True),
)


@lru_cache(maxsize=128)
def chain_of_text(text: str) -> MarkovChain:
    """Return the chain of a text such as "new>worn:4; worn>failed:2". Rates are multiples of one thyristor's hazard."""
    matches = [(item, _TRANSITION.fullmatch(item)) for item in text.split(";") if item.strip()]
    try:
        if unclear := [repr(item.strip()) for item, match in matches if not match]:
            remedy = 'Write, for example, "new>worn:4; worn>failed:2.5"'
            raise InputError(Problem(f"{some_of(unclear)} is not of the form from>to:rate", remedy))
        return MarkovChain((match[1], match[2], float(match[3])) for _, match in matches if match)
    except InputError as error:
        raise InputError(Problem(p.message, p.remedy, column="transitions") for p in error.problems) from None


def text_of_file(path: Path) -> str:
    """Return a file's transitions as "from>to:rate; ...", so that a saved net does not depend on the file."""
    try:
        table = read_table(path, _COLUMNS)
        problems = [
            table.problem(position, column, f"the name {name!r} has one of > : ;", "Rename the state")
            for column in ("from", "to")
            for position, name in enumerate(table[column])
            if set(name) & set(">:;")
        ]
        problems += [
            table.problem(position, "rate", f"{rate:g} is not above 0", "Correct it, or remove the row")
            for position, rate in enumerate(table["rate"])
            if rate <= 0
        ]
        if problems:
            raise InputError(problems)
        text = "; ".join(f"{row['from']}>{row['to']}:{row['rate']!r}" for row in table.records())
        chain_of_text(text)
    except InputError as error:
        raise InputError(
            Problem(
                str(p) if p.file else f"{path.name}: {p.message}",
                "" if p.file else p.remedy,
                column="transitions_file",
            )
            for p in error.problems
        ) from None
    return text
