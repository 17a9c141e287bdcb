"""Errors that a user can mend, each with its place and remedy."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches

_MOST_PROBLEMS_SHOWN = 200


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
        lines = [f"{len(self.problems)} problems in the input:"]
        lines += [f"  - {problem}" for problem in self.problems[:_MOST_PROBLEMS_SHOWN]]
        if len(self.problems) > _MOST_PROBLEMS_SHOWN:
            lines.append(f"  ... and {len(self.problems) - _MOST_PROBLEMS_SHOWN} more.")
        return "\n".join(lines)


def suggest(word: str, choices: Iterable[str]) -> str:
    """A remedy for a word that is not among `choices`: the nearest ones, or else the choices."""
    known = list(choices)
    nearest = get_close_matches(word, known, n=3, cutoff=0.6)
    if nearest:
        return "Did you mean " + " or ".join(repr(name) for name in nearest) + "?"
    return "Use one of: " + ", ".join(known[:20]) + (", ..." if len(known) > 20 else "")


def some_of(names: Iterable[object], most: int = 8) -> str:
    """Names for a message: the first few, then a count of the rest."""
    listed = [str(name) for name in names]
    rest = len(listed) - most
    return ", ".join(listed[:most]) + (f" and {rest} more" if rest > 0 else "")
