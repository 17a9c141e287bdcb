"""What comparisons, outlooks and plans have in common."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any

import pandas as pd

from gridrisk.core.notes import Note
from gridrisk.preparation.model import Prepared
from gridrisk.preparation.over_time import stability_over_time
from gridrisk.results.result import Result
from gridrisk.simulation.engine.execution import Execution
from gridrisk.studies.assessment import Interrupted, assess_prepared


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """`summary` is the answer in words, and `diagnostics` has its figures."""

    name: str
    summary: str
    diagnostics: dict[str, Any]
    warnings: tuple[Note, ...]
    assumptions: tuple[Note, ...]
    _today: Prepared = field(kw_only=True)
    _execution: Execution = field(kw_only=True)

    def _tables(self) -> dict[str, pd.DataFrame]:
        """The first is the main one, and gives its name to the diagnostics."""
        raise NotImplementedError

    @cached_property
    def result(self) -> Result:
        """The study as it stands today, with these findings among its tables. It is run on first use."""
        try:
            today = assess_prepared(self._today, self._execution)
        except Interrupted:
            raise KeyboardInterrupt from None  # a partial result without the findings is not what was asked for
        tables = self._tables()
        return replace(
            today,
            tables=today.tables | tables,
            diagnostics=today.diagnostics
            | {next(iter(tables)): self.diagnostics | {"summary": self.summary}},
            warnings=tuple(dict.fromkeys(self.warnings + today.warnings)),
            assumptions=tuple(dict.fromkeys(self.assumptions + today.assumptions)),
        )

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Writes the result folder of `result`, with its report and workbook."""
        self.result.save(folder)

    def __repr__(self) -> str:
        return f"{type(self).__name__} for {self.name!r}: {self.summary}"


def dates_after(as_of: date | None, years: Iterable[int]) -> list[str]:
    assert as_of is not None
    return [(pd.Timestamp(as_of) + pd.DateOffset(years=int(year))).date().isoformat() for year in years]


def warnings_over_time(years: Sequence[Prepared]) -> tuple[Note, ...]:
    first = years[0].warnings
    last = (text.after("In the last year: ") for text in years[-1].warnings if text not in first)
    return (*first, *last, *stability_over_time(years[0].inputs))
