"""Risk year by year, as equipment ages and load grows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import pandas as pd

from gridrisk.core.errors import InputError, Problem, some_of
from gridrisk.core.notes import Code, Note
from gridrisk.decisions.areas import areas_differ
from gridrisk.decisions.findings import FindingsByArea, dates_after, warnings_over_time
from gridrisk.decisions.plan_words import counted
from gridrisk.files.quiet import warning_filters_kept
from gridrisk.inputs.gather import gather
from gridrisk.preparation.model import Prepared, prepare
from gridrisk.preparation.over_time import growth_in_words, wear_held
from gridrisk.settings.plan import MAX_YEARS
from gridrisk.simulation.engine.estimates import Estimate, normal_estimate
from gridrisk.simulation.engine.execution import Execution
from gridrisk.studies.side_by_side import side_by_side
from gridrisk.tables.wording import with_error
from gridrisk.transient.risk import InstabilityRisk

Estimates = dict[str, Estimate]
_EENS, _COST, _EVENTS = "eens_mwh_per_year", "cost_per_year", "instability_per_year"


@dataclass(frozen=True, eq=False, repr=False)
class Outlook(FindingsByArea):
    """The risk in the coming years.

    `table` has a row for today and for each year after it, with every index and its error.

    EENS and cost also have their rise since today, which is known better than the two errors suggest.
    """

    table: pd.DataFrame

    def _tables(self) -> dict[str, pd.DataFrame]:
        return self._with_areas({"outlook": self.table})


@warning_filters_kept()
def outlook(
    source: Any,
    years: int = 10,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Callable[[int, int, float], None] | None = None,
    **settings: Any,
) -> Outlook:
    """Return the indices today and in each later year, as equipment ages and load grows, if nothing is replaced.

    Args:
        source: What `assess` takes.
        years: How far to look ahead.
        jobs: As for `assess`, like all that follow.
        scheduler: The address of a Dask cluster.
        progress: Is told how the run goes.
        **settings: Override the study's.

    Returns:
        A row for each year.

    Raises:
        InputError: If an input is bad.

    Example:
        >>> gr.outlook("hvdc_link", 5, load={"growth_percent_per_year": 2}).table
    """
    if not isinstance(years, Integral) or not 1 <= years <= MAX_YEARS:
        raise InputError(
            Problem(f"years = {years!r} is not allowed", f"Give a whole number from 1 to {MAX_YEARS}")
        )
    execution = Execution(jobs, scheduler, progress=progress)
    inputs = gather(source, **settings)
    timed = execution.started(inputs.study.simulation.max_minutes)
    variants = [prepare(inputs, float(year)) for year in range(years + 1)]
    has_instability = inputs.study.stability.cost_per_event is not None
    found = side_by_side(
        variants, timed.part(0.5 if has_instability else 1), area_baseline=[0] * len(variants)
    )
    levels = [dict(estimates) for estimates in found.estimates]
    rises = [
        {key: found.difference(key, 0, year) for key in (_EENS, _COST) if key in levels[0]}
        for year in range(years + 1)
    ]
    if has_instability:
        _add_instability(levels, rises, variants, InstabilityRisk(inputs, timed))
    table = _table(variants, levels, rises)
    return Outlook(
        inputs.name,
        _summary(table),
        {"years": int(years), **found.trust.diagnostics},
        found.trust.warnings + warnings_over_time(variants),
        (
            Note(
                Code.METHOD,
                f"In the outlook, load grows {growth_in_words(inputs)}, only the fleet's dates build or retire "
                "anything, and a repair leaves an asset as old as it was.",
            ),
            *(
                [Note(Code.METHOD, "The outlook's cost includes losses of synchronism.")]
                if _EVENTS in table
                else []
            ),
            *_not_ageing(variants),
            *wear_held(inputs),
            *areas_differ(variants),
            *found.trust.assumptions,
            *variants[0].assumptions,
        ),
        table,
        areas=found.areas.rename(columns={"variant": "years_ahead"}),
        _today=variants[0],
        _execution=execution,
    )


def _table(variants: Sequence[Prepared], levels: list[Estimates], rises: list[Estimates]) -> pd.DataFrame:
    """Return a row for each year, with its peak demand in MW, its indices and their rise from today."""
    dates = dates_after(variants[0].inputs.study.as_of, range(len(variants)))
    rows = []
    for year, (variant, level, rise) in enumerate(zip(variants, levels, rises, strict=True)):
        peak_mw = float(variant.model.grid.total_demand_mw.max())
        row: dict[str, Any] = {"years_ahead": year, "date": dates[year], "peak_demand_mw": peak_mw}
        for key, estimate in level.items():
            row |= estimate.columns(key)
            if key in (_EENS, _COST):
                row |= {f"{key}_ci95_low": estimate.low[0], f"{key}_ci95_high": estimate.high[0]}
            if key in rise:
                row |= rise[key].columns(f"{key}_rise")
        rows.append(row)
    return pd.DataFrame(rows)


def _add_instability(
    levels: list[Estimates], rises: list[Estimates], variants: Sequence[Prepared], risk: InstabilityRisk
) -> None:
    """Add losses of synchronism to the estimates. Their cost joins that of lost load, and is sampled independently."""
    rates = [risk.rates(variant.fleet.conditions) for variant in variants]
    for year, (level, rise) in enumerate(zip(levels, rises, strict=True)):
        level[_EVENTS] = risk.estimate({year: rates[year]})
        rise[_EVENTS] = (
            risk.estimate({0: -rates[0], year: rates[year]}, signed=True) if year else normal_estimate(0, 0)
        )
        for estimates in (level, rise):
            cost = estimates[_EVENTS] * (risk.settings.cost_per_event or 0.0)
            estimates[_COST] = estimates[_COST] + cost if _COST in estimates else cost


def _not_ageing(variants: Sequence[Prepared]) -> list[Note]:
    """Return a note that names the assets whose failure rates are the same in the last year as today."""
    assets = variants[0].inputs.assets
    constant = [
        asset.id
        for asset, today, later in zip(
            assets, variants[0].fleet.conditions, variants[-1].fleet.conditions, strict=True
        )
        if (today.modes, today.stuck_probability) == (later.modes, later.stuck_probability)
    ]
    if not constant:
        return []
    return [
        Note(
            Code.METHOD,
            f"{len(constant)} of {counted(len(assets), 'asset')} keep today's failure rate: {some_of(constant)}.",
        )
    ]


def _summary(table: pd.DataFrame) -> str:
    """Return the sentence on how EENS changes from today to the last year."""
    today, last = table.iloc[0], table.iloc[-1]
    before, after = (
        with_error(row[_EENS], row[f"{_EENS}_std_error"], row[f"{_EENS}_ci95_high"]) for row in (today, last)
    )
    rise = with_error(last[f"{_EENS}_rise"], last[f"{_EENS}_rise_std_error"])
    return (
        f"If nothing is replaced, EENS goes from {before} MWh a year today to {after} in "
        f"{counted(len(table) - 1, 'year')}: a change of {rise}."
    )
