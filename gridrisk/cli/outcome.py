"""What a command has found, and how it has ended."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from gridrisk.core.errors import InputError, Problem

if TYPE_CHECKING:
    import pandas as pd

    from gridrisk.results.result import Result


class Status(IntEnum):
    """The exit status of a command."""

    DONE = 0
    FAILED = 1
    BAD_INPUT = 2
    LIMIT_EXCEEDED = 3
    WARNED = 4
    INTERRUPTED = 130


@dataclass(frozen=True)
class Answer:
    """The findings of a command that are not a `Result`. `diagnostics` has the values that are in no table."""

    name: str
    summary: str = ""
    tables: Mapping[str, "pd.DataFrame"] = field(default_factory=dict)
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    assumptions: Sequence[str] = ()


@dataclass
class Ending:
    """The state of a command as it ends. A decision has an `answer`, and a `result` too if it is saved."""

    command: str
    answer: Answer | None = None
    result: "Result | None" = None
    folder: Path | None = None
    status: int = Status.FAILED
    problems: Sequence[Problem] = ()

    def notes(self, kind: str) -> list[str]:
        """Return the "warnings" or the "assumptions" of all that was found."""
        return list(
            dict.fromkeys(text for part in (self.answer, self.result) for text in getattr(part, kind, ()))
        )


def status_of(error: BaseException) -> int:
    """Return the exit status that goes with an error."""
    if isinstance(error, typer.Exit):
        return error.exit_code
    if isinstance(error, KeyboardInterrupt):
        return Status.INTERRUPTED
    return Status.BAD_INPUT if isinstance(error, InputError) else Status.FAILED
