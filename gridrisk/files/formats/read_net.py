"""A net as it was read, with what must be said about the reading."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note
from gridrisk.files.formats.inventory import Ledger
from gridrisk.files.size_limits import refusal

FILES_OWN = "network file"  # the type of the assets whose rates a network file gives


@dataclass(frozen=True)
class ReferenceFlow:
    """Another program's reading of the same file. Everything goes by the id of its element.

    Attributes:
        branches: The size of the DC flow, `mw`, and `rating_mva`; NaN where they are not known.
        taken_mw: What each load, unit and store takes in that flow.
        load_mw: The loads as the file gives them.
        capacity_mw: The limits of units and DC links.
    """

    branches: pd.DataFrame
    taken_mw: pd.Series
    load_mw: pd.Series
    capacity_mw: pd.Series


@dataclass
class ReadNet:
    """A pandapower net as it was read, with the reader's notes and perhaps another program's flow for checking."""

    net: Any
    warnings: list[Note] = field(default_factory=list)
    assumptions: list[Note] = field(default_factory=list)
    reference: ReferenceFlow | None = None

    def warn(self, table: str, concerned: Any, code: Code, text: str) -> None:
        """Add a warning that names the rows of a net's table where the mask `concerned` is true, if there are any."""
        self.warnings += self._about(table, concerned, code, text)

    def assume(self, table: str, concerned: Any, code: Code, text: str) -> None:
        """Add an assumption that names the rows of a net's table where the mask `concerned` is true, if any."""
        self.assumptions += self._about(table, concerned, code, text)

    def account(self, subject: str, found: Mapping[str, int], ledger: Ledger) -> None:
        """Warn of all that was found in the file, and is neither used nor known not to matter."""
        self.warnings += ledger.unaccounted(subject, found)

    def _about(self, table: str, concerned: Any, code: Code, text: str) -> list[Note]:
        """Return a note that names the `concerned` rows of a table; nothing if there are none."""
        rows = self.net[table].index[np.asarray(concerned, dtype=bool)]
        return [Note(code, f"{table} {some_of(rows)}: {text}")] if len(rows) else []


def empty_net(**values: Any) -> Any:
    """Return a net with no elements. A copy is many times quicker than a new one."""
    net = copy.deepcopy(_empty_net())
    net.update(values)
    return net


@cache
def _empty_net() -> Any:
    import pandapower

    return pandapower.create_empty_network()


def need(source: object, module: str, extra: str = "converters") -> None:
    """Raise, naming the extra to install, if an optional package is missing."""
    if find_spec(module) is None:
        remedy = f'Install it with: pip install "gridrisk[{extra}]"'
        raise refusal(source, f"this needs the package {module}", remedy)


def cause_of(error: Exception) -> str:
    """Return an error's class and message as one short line."""
    return " ".join(f"{type(error).__name__}: {error}".split())[:300]
