"""Terminal output: results to standard output, all else to standard error, users' text as text."""

import os
import re
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_PIPED_WIDTH = 160


def plain(value: object) -> str:
    """Shows control characters instead of sending them to the terminal."""
    return _CONTROL.sub(lambda match: repr(match.group())[1:-1], str(value))


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """A reader that has seen enough, such as `head`, must not stop the results from being saved."""
        os.dup2(os.open(os.devnull, os.O_WRONLY), self.file.fileno())


def console(stderr: bool = False) -> Console:
    made = _Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not made.is_terminal:
        made.width = _PIPED_WIDTH
    return made


def say(text: str = "", style: str = "") -> None:
    console().print(Text(plain(text), style), soft_wrap=True)


def note(text: str, style: str = "") -> None:
    console(stderr=True).print(Text(plain(text), style), soft_wrap=True)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        note(f"Warning: {warning}", "yellow")


def show_notes(assumptions: Sequence[str], verbose: bool) -> None:
    for assumption in assumptions if verbose else ():
        note(f"Note: {assumption}", "dim")
    if assumptions and not verbose:
        note(f"\n--verbose shows the notes on method and defaults ({len(assumptions)}).", "dim")


def show_table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1
) -> None:
    """The first `text_columns` columns are set left, the others right."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position, name in enumerate(header):
        table.add_column(
            Text(plain(name)), justify="left" if position < text_columns else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(plain(cell)) for cell in row))
    if title:
        say(f"\n{title}", "bold")
    console().print(table)
