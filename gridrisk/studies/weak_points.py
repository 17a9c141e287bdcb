"""What is worked out beside a run: the N-1 list, and the ratings that limit supply."""

import numpy as np
import pandas as pd

from gridrisk.core.notes import Code, Note
from gridrisk.preparation.model import Prepared
from gridrisk.simulation.engine.simulated import Simulated
from gridrisk.simulation.sampling.contingencies import single_effects
from gridrisk.simulation.sampling.limiting_ratings import saved_by_ratings
from gridrisk.tables.contingencies import contingencies_table, ratings_table

_TOO_LONG = Note(
    Code.CONTINGENCIES_UNSOLVED,
    "The N-1 list has rates only, since solving each outage would take long. To have it all, set "
    "all_contingencies = true under [simulation].",
)
_NO_RATINGS = Note(
    Code.CONTINGENCIES_UNSOLVED,
    "The ratings that limit supply are not ranked, since that would take long. To have them, set "
    "all_contingencies = true under [simulation].",
)
_SEQUENTIAL = Note(
    Code.METHOD,
    "The N-1 list takes stores and units with limited energy to give nothing. The ratings that limit supply are "
    'ranked only by method = "sampling".',
)


def weak_points(prepared: Prepared, simulated: Simulated) -> tuple[dict[str, pd.DataFrame], list[Note]]:
    """Tables, and what must be said of them."""
    workings, settings = simulated.workings, prepared.inputs.study.simulation
    if workings is None or simulated.stop == "interrupted":
        return {}, []
    consequences, grid, singles = workings.consequences, workings.consequences.model.grid, None
    if simulated.stop != "max_minutes" or settings.all_contingencies:
        singles = single_effects(consequences, workings.patterns, settings.seed, settings.all_contingencies)
    outages, notes = consequences.model.outages, [_TOO_LONG] * (singles is None)
    tables = {"contingencies": contingencies_table(outages, prepared.fleet.assets, singles, grid.time.year_h)}
    if settings.method == "sequential":
        return tables, [*notes, _SEQUENTIAL]
    if np.isfinite(grid.branches.rating_mw).any() and (singles or workings.proposal):
        is_slow = not consequences.is_radial and consequences.compares_one
        if (is_slow or simulated.stop == "max_minutes") and not settings.all_contingencies:
            return tables, [*notes, _NO_RATINGS]
        saved = saved_by_ratings(consequences, workings.proposal, singles, settings.seed)
        tables["limiting_ratings"] = ratings_table(grid, prepared.inputs.net, *saved)
    return tables, notes
