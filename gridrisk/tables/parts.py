"""The part of a result that one kind of risk contributes, and the sum of independent kinds."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.indices import Risk
from gridrisk.core.notes import Code, Note
from gridrisk.simulation.engine.estimates import Estimate

_IN_WORDS = {Risk.LOST_LOAD: "lost load", Risk.INSTABILITY: "losses of synchronism"}
_DIAGNOSTICS_KEY = {Risk.INSTABILITY: "stability"}


@dataclass(frozen=True)
class RiskPart:
    """The outcome of simulating one kind of risk.

    Attributes:
        estimates: By the key of the index.
        assets: A row for each, with its description and the `asset_columns`.
        asset_columns: For each column of figures in `assets`, the index that it is a part of.
        tables: All others; "loads" and "events" among them, if the risk has such.
    """

    risks: tuple[Risk, ...]
    estimates: dict[str, Estimate]
    assets: pd.DataFrame
    asset_columns: dict[str, str]
    tables: dict[str, pd.DataFrame]
    samples: int
    stop: str
    converged: bool
    warnings: tuple[Note, ...]
    assumptions: tuple[Note, ...]
    diagnostics: dict[str, Any]

    def __add__(self, other: "RiskPart") -> "RiskPart":
        """Return both kinds of risk together.

        An index that both have, such as cost, is their sum. The first part's run speaks for the whole.
        """
        estimates = self.estimates | {
            key: self.estimates[key] + estimate if key in self.estimates else estimate
            for key, estimate in other.estimates.items()
        }
        priced = [part.risks[0] for part in (self, other) if "cost_per_year" in part.estimates]
        whose = " and ".join(_IN_WORDS[risk] for risk in priced) + (" alone" if len(priced) == 1 else "")
        costs = [Note(Code.METHOD, f"Costs are those of {whose}.")] if priced else []
        return replace(
            self,
            risks=self.risks + other.risks,
            estimates=estimates,
            assets=self._assets_with(other),
            asset_columns=self.asset_columns | other.asset_columns,
            tables=self._tables_beside(other)
            | {name: table for name, table in other.tables.items() if name not in self.tables},
            converged=self.converged and other.converged,
            warnings=tuple(dict.fromkeys(self.warnings + other.warnings)),
            assumptions=tuple(dict.fromkeys([*self.assumptions, *other.assumptions, *costs])),
            diagnostics=self.diagnostics | {_DIAGNOSTICS_KEY[other.risks[0]]: other.diagnostics},
        )

    def _tables_beside(self, other: "RiskPart") -> dict[str, pd.DataFrame]:
        """Return this part's tables, without the range of any index that the other adds to: that is no longer known."""
        ranges = self.tables.get("uncertainty")
        return (
            self.tables
            if ranges is None
            else self.tables
            | {"uncertainty": ranges[~ranges["index"].isin(other.estimates)].reset_index(drop=True)}
        )

    def _assets_with(self, other: "RiskPart") -> pd.DataFrame:
        """Return the assets' table with the other part's shares and savings added. Errors add in quadrature."""
        assets, theirs = self.assets.copy(), other.assets.set_index("id").reindex(self.assets["id"])
        for column, key in other.asset_columns.items():
            if key in self.estimates and column not in self.asset_columns:
                continue  # this part was not attributed, so the column would hold only some of that index
            add = np.hypot if column.endswith("_std_error") else np.add
            assets[column] = add(assets.get(column, 0.0), theirs[column].fillna(0).to_numpy())
        return assets
