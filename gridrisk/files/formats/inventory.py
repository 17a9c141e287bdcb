"""The account of what a reader does with each kind of data that a file can hold."""

from collections.abc import Mapping
from typing import NamedTuple

from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note


class Ledger(NamedTuple):
    """The names of the tables, columns or classes that a reader uses, and of those that cannot change the risk."""

    used: frozenset[str]
    without_effect: frozenset[str] = frozenset()

    def unaccounted(
        self, subject: str, found: Mapping[str, int], code: Code = Code.TABLE_UNUSED
    ) -> list[Note]:
        """Return a warning, if any name in `found` is in neither set. `found` counts the entries with data, by name."""
        others = [
            f"{name} ({count:,})"
            for name, count in found.items()
            if count and name not in self.used and name not in self.without_effect
        ]
        text = f"{subject} {some_of(others, most=40)}: not used. Whatever they hold is left out of the study."
        return [Note(code, text)] if others else []


def words(text: str) -> frozenset[str]:
    """Return the set of the words in a text."""
    return frozenset(text.split())
