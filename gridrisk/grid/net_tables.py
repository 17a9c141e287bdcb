"""Reading a net's tables, and noting what is wrong or assumed on the way."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.errors import Problem, some_of
from gridrisk.core.notes import Note

_YES = ("true", "1", "1.0", "yes")
_NO = ("false", "0", "0.0", "no")


@dataclass
class NetTables:
    """Typed access to a net's columns, which collects problems, warnings and assumptions."""

    net: Any
    problems: list[Problem] = field(default_factory=list)
    warnings: list[Note] = field(default_factory=list)
    assumptions: list[Note] = field(default_factory=list)

    def table(self, name: str) -> pd.DataFrame:
        """Return one of the net's tables, or an empty one if the net lacks it."""
        found = self.net.get(name)
        return found if isinstance(found, pd.DataFrame) else pd.DataFrame(index=pd.Index([], dtype=int))

    def refuse(self, table: str, wrong: Bools, column: str | None, message: str, remedy: str) -> None:
        """Add a problem that names the `wrong` rows, if there are any. The caller raises it later."""
        if np.any(wrong):
            rows = some_of(self.table(table).index[wrong])
            self.problems.append(Problem(message, remedy, f"net.{table}", rows, column))

    def warn(self, table: str, concerned: Bools, message: Note) -> None:
        """Add a warning that names the `concerned` rows, if there are any."""
        self.warnings += self._about(table, concerned, message)

    def assume(self, table: str, concerned: Bools, message: Note) -> None:
        """Add an assumption that names the `concerned` rows, if there are any."""
        self.assumptions += self._about(table, concerned, message)

    def _about(self, table: str, concerned: Bools, message: Note) -> list[Note]:
        """Return the note with the concerned rows of a table named in front; nothing if no row is concerned."""
        rows = self.table(table).index[concerned] if np.any(concerned) else ()
        return [message.after(f"{table} {some_of(rows)}: ")] if len(rows) else []

    def numbers(self, table: str, column: str, default: float | Floats = np.nan) -> Floats:
        """Return the column as floats, with `default` where it is empty or absent."""
        frame = self.table(table)
        if column not in frame:
            return np.broadcast_to(default, len(frame)).astype(float)
        values = pd.to_numeric(frame[column], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        is_text = np.isnan(values) & frame[column].notna().to_numpy()
        self.refuse(table, is_text, column, "not a number", "Give a number, or leave it empty")
        return np.where(np.isnan(values), default, values)

    def required(self, table: str, column: str) -> Floats:
        """Return the column as floats, with zero where it is not finite. That is a problem in a row in service."""
        values = self.numbers(table, column)
        missing = ~np.isfinite(values)
        self.refuse(table, missing & self.in_service(table), column, "no finite value", "Give one")
        return np.where(missing, 0.0, values)

    def flags(self, table: str, column: str, default: bool) -> Bools:
        """Return the column as booleans, with `default` where it is empty or absent."""
        frame = self.table(table)
        if column not in frame:
            return np.full(len(frame), default)
        if frame[column].dtype == bool:
            return frame[column].to_numpy()
        empty = frame[column].isna().to_numpy()
        words = frame[column].astype(str).str.strip().str.lower()
        self.refuse(
            table, ~empty & ~words.isin(_YES + _NO).to_numpy(), column, "not true or false", "Give either"
        )
        return np.where(empty, default, words.isin(_YES).to_numpy())

    def texts(self, table: str, column: str) -> list[str]:
        """Return the column as texts, which are empty where it is empty or absent."""
        frame = self.table(table)
        if column not in frame:
            return [""] * len(frame)
        cells = zip(frame[column].tolist(), frame[column].isna().tolist(), strict=True)
        return ["" if is_empty else str(cell) for cell, is_empty in cells]

    def in_service(self, table: str) -> Bools:
        """Return a mask of the rows that are in service."""
        return self.flags(table, "in_service", True)

    def nodes(self, table: str, column: str, buses: str = "bus") -> Ints:
        """Return the grid's node for each row's bus in this column. An unknown bus is added to the problems."""
        frame = self.table(table)
        if frame.empty:
            return np.zeros(0, dtype=np.int64)
        found = self.table(buses).index.get_indexer(frame[column])
        self.refuse(table, found < 0, column, f"net.{buses} has no such bus", "Reconnect or drop the element")
        first = 0 if buses == "bus" else len(self.table("bus")) + len(self.table("trafo3w"))
        return np.maximum(found, 0).astype(np.int64) + first


def stacked(parts: list[dict[str, Any]], dtypes: dict[str, type]) -> dict[str, Any]:
    """Return the kept rows of all parts, as one array for each column in `dtypes`. Each part is a dict of equally
    long columns (or scalars), with a boolean column `keep`."""
    return {
        name: np.concatenate(
            [np.zeros(0, dtype)]
            + [
                np.broadcast_to(np.asarray(part[name], dtype), len(part["keep"]))[part["keep"]]
                for part in parts
            ]
        )
        for name, dtype in dtypes.items()
    }
