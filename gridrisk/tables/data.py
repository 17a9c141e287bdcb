"""The plain data of a result, which the report reads."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from gridrisk.core.indices import Risk

INTACT_ID = "(intact network)"  # the row of `assets` for load that is shed with nothing failed
REST_ID = "(all other causes)"  # the row of `load_causes` for causes too small to list
PLANNED_ID = "(planned maintenance)"  # the row of `assets` for load that is lost through maintenance
NO_ASSETS = (INTACT_ID, PLANNED_ID)


@dataclass(frozen=True, eq=False, repr=False)
class ResultData:
    """The tables and notes of a result. `gridrisk.Result` describes the fields."""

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
    risks: tuple[str, ...] = (Risk.LOST_LOAD,)

    @property
    def partial(self) -> bool:
        """Whether the run was interrupted. The estimates are then unbiased, but less precise than asked."""
        return self.stop == "interrupted"
