"""The base classes and helpers that comparisons, outlooks and plans share."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any

import pandas as pd

from gridrisk.core.notes import Code, Note
from gridrisk.files.quiet import warning_filters_kept
from gridrisk.preparation.model import Prepared
from gridrisk.preparation.over_time import left_out_of_stability, logged_joint_trips_over_time
from gridrisk.results.result import Result
from gridrisk.simulation.engine.execution import Execution
from gridrisk.studies.assessment import Interrupted, assess_prepared
from gridrisk.tables.file_names import without_folders


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """The base of every decision's result. `summary` is the answer in words, and `diagnostics` has its figures."""

    name: str
    summary: str
    diagnostics: dict[str, Any]
    warnings: tuple[Note, ...]
    assumptions: tuple[Note, ...]
    _today: Prepared = field(kw_only=True)
    _execution: Execution = field(kw_only=True)

    def __post_init__(self) -> None:
        for name in ("warnings", "assumptions"):  # options have files of their own
            object.__setattr__(self, name, without_folders(getattr(self, name), self._today.inputs.study))

    def _tables(self) -> dict[str, pd.DataFrame]:
        """Return the tables by name. The first is the main one, and gives its name to the diagnostics."""
        raise NotImplementedError

    @cached_property
    @warning_filters_kept()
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
        """Write the result folder of `result`, with its report and workbook."""
        self.result.save(folder)

    def __repr__(self) -> str:
        return f"{type(self).__name__} for {self.name!r}: {self.summary}"


@dataclass(frozen=True, eq=False, repr=False)
class FindingsByArea(Findings):
    """Findings that also have each area's indices in `areas`, which is empty unless the loads are in several."""

    areas: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)

    def _with_areas(self, tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
        """Return the tables with that of the areas, which is named after the first."""
        return tables | ({f"{next(iter(tables))}_areas": self.areas} if len(self.areas) else {})


def dates_after(as_of: date | None, years: Iterable[int]) -> list[str]:
    """Return the ISO dates that lie these numbers of years after `as_of`."""
    assert as_of is not None
    return [(pd.Timestamp(as_of) + pd.DateOffset(years=int(year))).date().isoformat() for year in years]


def warnings_over_time(years: Sequence[Prepared]) -> tuple[Note, ...]:
    """Return the first year's warnings, those new in the last, and those on what any year leaves out."""
    first = years[0].warnings
    last = [text.after("In the last year: ") for text in years[-1].warnings if text not in first]
    between = dict.fromkeys(
        text for year in years for text in year.warnings if text.code == Code.NEEDS_SEQUENTIAL
    )
    last += [text.after("In some years: ") for text in between if text not in (*first, *years[-1].warnings)]
    last += logged_joint_trips_over_time(years[0].inputs)
    is_priced = years[0].inputs.study.stability.cost_per_event is not None
    return (*first, *last, *left_out_of_stability(years[0].inputs, True) * is_priced)
