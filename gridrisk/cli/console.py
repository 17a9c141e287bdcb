"""Terminal output: results to standard output, all else to standard error, users' text as text."""

import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
# Characters in a line of a pipe or a file: folded cells against long lines. Chosen by judgement.
_PIPED_WIDTH = 160
output_errors: list[OSError] = []  # why standard output is not whole


def plain(value: object) -> str:
    """Return the value as text, with its control characters spelt out so that the terminal does not act on them."""
    return _CONTROL.sub(lambda match: repr(match.group())[1:-1], str(value))


class _Stream:
    """A stream whose failure does not stop the results from being saved. What follows the failure is dropped."""

    def __init__(self, stream: Any, is_output: bool) -> None:
        self._stream, self._is_output = stream, is_output

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str | bytes) -> None:
        if self._stream is None:  # it was closed before the program began
            return
        try:
            (self._stream if isinstance(text, str) else self._stream.buffer).write(text)
            self._stream.flush()
        except OSError as error:
            if self._is_output and not isinstance(error, BrokenPipeError):  # `head` has merely seen enough
                output_errors.append(error)
            with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())

    def flush(self) -> None:
        self.write("")


def _stream(stderr: bool) -> Any:
    """Return standard output or standard error, wrapped so that a failed write does not end the run."""
    return _Stream(sys.stderr if stderr else sys.stdout, not stderr and sys.stdout is not sys.stderr)


def echo(text: str | bytes) -> None:
    """Write to standard output as it is."""
    _stream(stderr=False).write(text)


@contextmanager
def output_to_errors() -> Iterator[None]:
    """Send to standard error all that is written to standard output, by libraries and workers too."""
    with ExitStack() as stack:
        with suppress(OSError):
            kept = os.dup(1)
            stack.callback(os.close, kept)
            stack.callback(os.dup2, kept, 1)
            os.dup2(2, 1)
        stack.enter_context(redirect_stdout(sys.stderr))
        yield


def console(stderr: bool = False) -> Console:
    """Return a console for standard output or standard error that takes no text for markup."""
    made = Console(file=_stream(stderr), markup=False, highlight=False, emoji=False)
    if not made.is_terminal:
        made.width = _PIPED_WIDTH
    return made


def say(text: str = "", style: str = "") -> None:
    """Print a line to standard output."""
    console().print(Text(plain(text), style), soft_wrap=True)


def note(text: str, style: str = "") -> None:
    """Print a line to standard error."""
    console(stderr=True).print(Text(plain(text), style), soft_wrap=True)


def _readable(value: object) -> str:
    """Return a text with kinds of equipment in words. The keys that a remedy names stay, since they are to be typed."""
    from gridrisk.tables.plain_words import kinds_in_words

    return kinds_in_words(str(value))


def tell(text: str, style: str = "") -> None:
    """Print a sentence of the answer, with kinds of equipment in words."""
    say(_readable(text), style)


def warn(warnings: Iterable[str]) -> None:
    """Print each warning to standard error."""
    for warning in warnings:
        note(f"Warning: {_readable(warning)}", "yellow")


def show_notes(assumptions: Sequence[str], verbose: bool) -> None:
    """Print the assumptions to standard error if `verbose`, and else only their number."""
    for assumption in assumptions if verbose else ():
        note(f"Note: {_readable(assumption)}", "dim")
    if assumptions and not verbose:
        note(f"\n--verbose shows the notes on method and defaults ({len(assumptions)}).", "dim")


def show_table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1
) -> None:
    """Print a table under its title. The first `text_columns` columns are aligned left, the others right."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position, name in enumerate(header):
        table.add_column(
            Text(plain(name)), justify="left" if position < text_columns else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(plain(_readable(cell))) for cell in row))
    if title:
        say(f"\n{title}", "bold")
    console().print(table)
