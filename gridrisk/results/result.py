"""The outcome of a study."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

INTACT_ID = "(intact network)"  # the row of `assets` for load that is shed with nothing failed


@dataclass(frozen=True, eq=False)
class Result:
    """Indices for the system, the loads and the assets, each with its standard error.

    `indices` is indexed by name, with the columns value, std_error, ci95_low, ci95_high and unit. In the
    other tables a column `x` has its error in `x_std_error`. `tables` holds whatever else the method
    gives. `stop` is "rel_error", "samples", "max_samples" or "interrupted".
    """

    name: str
    indices: pd.DataFrame
    loads: pd.DataFrame
    assets: pd.DataFrame
    events: pd.DataFrame
    samples: int
    converged: bool
    stop: str
    warnings: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    hashes: dict[str, str] = field(default_factory=dict)
    diagnostics: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def partial(self) -> bool:
        """True if the run was interrupted. The estimates are then unbiased, but less precise than asked."""
        return self.stop == "interrupted"

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Writes result.json, the tables as CSV, report.html and result.xlsx: all of them, or none."""
        from gridrisk.results.storage import save

        save(self, Path(folder))


def load_result(folder: str | os.PathLike[str]) -> Result:
    """The result that was saved in `folder`."""
    from gridrisk.results.storage import load

    return load(Path(folder))
