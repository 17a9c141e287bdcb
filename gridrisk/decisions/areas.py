"""Each area's indices over the years, without and with what a plan or an appraisal chooses."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from gridrisk.core.notes import Code, Note
from gridrisk.grid.groupings import area_names
from gridrisk.preparation.model import Prepared
from gridrisk.simulation.engine.execution import Execution
from gridrisk.simulation.paired.sampler import Designs
from gridrisk.studies.side_by_side import has_areas, side_by_side

# Both trade detail on the areas against time for the choice itself. Chosen by judgement.
_TIME_SHARE = 0.25  # of max_minutes, where there are areas
_GAP_YEARS = 5  # between the years that are given; each costs about one run
AREAS_DIFFER = Note(
    Code.METHOD, "There are no indices by area, since the variants have loads in different areas."
)


def before_areas(execution: Execution, today: Prepared) -> Execution:
    """Return the execution with a deadline that leaves time for `areas_over_horizon`, if the study has areas."""
    return execution.part(1 - _TIME_SHARE) if has_areas([today]) else execution


def areas_differ(variants: Sequence[Prepared]) -> tuple[Note, ...]:
    """Return a note if these variants have areas, and not the same."""
    counts = [len(area_names(variant.model.groupings)) for variant in variants]
    return (AREAS_DIFFER,) * (max(counts) > 1 and not has_areas(variants))


def areas_over_horizon(
    today: Prepared,
    pair_in: Callable[[int], tuple[Prepared, Prepared]],
    horizon_years: int,
    execution: Execution,
    designs: Designs | None = None,
) -> tuple[pd.DataFrame, tuple[Note, ...], tuple[Note, ...]]:
    """Return the areas' indices in the first year, every fifth and the last, with warnings and assumptions.

    `pair_in` gives the study in a year, from 0, without and with the choice. `designs` are those of earlier runs.
    """
    if not has_areas([today]):
        return pd.DataFrame(), (), ()
    years = np.unique([0, *range(_GAP_YEARS - 1, horizon_years, _GAP_YEARS), horizon_years - 1])
    by_year = [pair_in(year) for year in years.tolist()]
    if notes := areas_differ([variant for pair in by_year for variant in pair]):
        return pd.DataFrame(), (), notes
    # Years in which nothing has changed are run once.
    pairs = {(id(without), id(done)): (without, done) for without, done in by_year}
    variants = [variant for pair in pairs.values() for variant in pair]
    found = side_by_side(
        variants,
        execution,
        slice(-2, -1),
        designs=designs,
        area_baseline=[n // 2 * 2 for n in range(len(variants))],
    )
    number = [list(pairs).index((id(without), id(done))) for without, done in by_year]
    rows = [found.areas[found.areas["variant"] // 2 == own] for own in number]
    table, year = pd.concat(rows, ignore_index=True), np.repeat(np.arange(len(years)), len(rows[0]))
    is_chosen = table.pop("variant") % 2
    table.insert(0, "with_choice", is_chosen > 0)
    table.insert(0, "year", years[year] + 1)
    return table, tuple(text.after("For the areas: ") for text in found.trust.warnings), ()
