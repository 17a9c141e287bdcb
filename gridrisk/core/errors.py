"""Errors that a user can mend, each with its place and remedy."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from difflib import get_close_matches

# The problems that a message lists, and the repeats from which one is told once with its rows. Both trade detail
# against length. Chosen by judgement.
_MAX_PROBLEMS_SHOWN = 200
_MIN_REPEATS = 4
_AS_LATIN = str.maketrans("АВЕІКМНОРСТХаеіорсух", "ABEIKMHOPCTXaeiopcyx")


@dataclass(frozen=True)
class Problem:
    """One thing wrong with the input. `row` is the line or spreadsheet row as the user sees it."""

    message: str
    remedy: str = ""
    file: str | None = None
    row: int | str | None = None
    column: str | None = None

    def __str__(self) -> str:
        place = [
            self.file,
            None if self.row is None else f"row {self.row}",
            None if self.column is None else f"column {self.column}",
        ]
        where = ", ".join(part for part in place if part)
        text = " ".join(part.rstrip(".") + ("" if part.endswith("?") else ".") for part in self._sentences())
        return f"{where}: {text}" if where else text

    def _sentences(self) -> list[str]:
        return [self.message, self.remedy] if self.remedy else [self.message]


class InputError(ValueError):
    """Bad input. `problems` holds everything that was found, not only the first."""

    def __init__(self, problems: str | Problem | Iterable[Problem]) -> None:
        if isinstance(problems, str):
            problems = Problem(problems)
        self.problems: tuple[Problem, ...] = (problems,) if isinstance(problems, Problem) else tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return str(self.problems[0])
        shown = _repeats_joined(self.problems)
        lines = [f"{len(self.problems)} problems in the input:"]
        lines += [f"  - {problem}" for problem in shown[:_MAX_PROBLEMS_SHOWN]]
        if len(shown) > _MAX_PROBLEMS_SHOWN:
            lines.append(f"  ... and {len(shown) - _MAX_PROBLEMS_SHOWN} more.")
        return "\n".join(lines)


def _repeats_joined(problems: tuple[Problem, ...]) -> list[Problem]:
    """Return the problems, with each one that recurs in many rows merged into one that lists those rows."""
    rows: dict[Problem, list[int | str | None]] = {}
    for problem in problems:
        rows.setdefault(replace(problem, row=None), []).append(problem.row)
    joined = []
    for problem in problems:
        same = rows[replace(problem, row=None)]
        if len(same) < _MIN_REPEATS or problem.row is None:
            joined.append(problem)
        elif problem.row == same[0]:
            joined.append(replace(problem, row=some_of(same, most=20)))
    return joined


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a remedy for a word that is not among `choices`: the nearest ones, or else the choices."""
    known = list(choices)
    if twins := [
        name for name in known if name.translate(_AS_LATIN) == word.translate(_AS_LATIN) and name != word
    ]:
        return f"Did you mean {twins[0]!r}? It looks the same, but one has Cyrillic letters for Latin ones"
    nearest = get_close_matches(word, known, n=3, cutoff=0.6)
    if nearest:
        return "Did you mean " + " or ".join(repr(name) for name in nearest) + "?"
    return "Use one of: " + some_of(known, most=25)


def some_of(names: Iterable[object], most: int = 8) -> str:
    """Return names for a message: the first few, then a count of the rest."""
    listed = [str(name) for name in names]
    rest = len(listed) - most
    return ", ".join(listed[:most]) + (f" and {rest} more" if rest > 0 else "")
