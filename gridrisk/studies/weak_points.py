"""The tables that are worked out beside a run: the N-1 list, and the ratings that limit supply."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gridrisk.consequence.evaluate import Consequences
from gridrisk.core.notes import Code, Note
from gridrisk.preparation.model import Prepared
from gridrisk.simulation.engine.execution import Execution
from gridrisk.simulation.engine.simulated import Simulated
from gridrisk.simulation.sampling.contingencies import single_effects
from gridrisk.simulation.sampling.limiting_ratings import FEWEST_STATES, SOLVES_TO_EXAMINE, saved_by_ratings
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
_SEQUENTIAL = Note(Code.METHOD, 'The ratings that limit supply are ranked only by method = "sampling".')
_STORES = Note(
    Code.METHOD,
    "The N-1 list has each outage twice: with stores and units of limited energy giving nothing, and with them never "
    "running out. `gridrisk outage` follows their energy through one.",
)


def weak_points(
    prepared: Prepared, simulated: Simulated, execution: Execution
) -> tuple[dict[str, pd.DataFrame], list[Note]]:
    """Return the tables "contingencies" and, if affordable, "limiting_ratings", with notes on what they lack.

    They use the time that the run has left, unless `all_contingencies` is set. An interrupted run gets none.
    """
    consequences, design = simulated.consequences, simulated.design
    settings = prepared.inputs.study.simulation
    if consequences is None or simulated.report.stop == "interrupted":
        return {}, []
    grid, outages, budget = consequences.model.grid, consequences.model.outages, design.budget
    execution = execution.untimed() if settings.all_contingencies else execution
    work_us = np.inf if settings.all_contingencies else budget.work_us("tables")
    allowance = execution.allowance("listing single outages", np.inf)
    is_sequential = settings.method == "sequential"
    singles = single_effects(
        consequences, design.exact.patterns, settings.seed, work_us / budget.state_us, allowance
    )
    with_stores = None
    if is_sequential and len(grid.stores) and singles is not None:
        full = replace(
            consequences.model, grid=grid.with_capacities(grid.stores.source, grid.stores.discharge_mw)
        )
        with_stores = single_effects(
            Consequences(full), None, settings.seed, work_us / budget.state_us, allowance
        )
    assets = prepared.fleet.assets
    tables = {"contingencies": contingencies_table(outages, assets, singles, grid.time.year_h, with_stores)}
    notes = [_TOO_LONG] * (singles is None)
    if is_sequential:
        return tables, [*notes, *[_STORES] * bool(len(grid.stores)), _SEQUENTIAL]
    if not np.isfinite(np.concatenate([grid.branches.rating_mw, grid.links.forward_mw])).any():
        return tables, notes
    savings = None
    if FEWEST_STATES * SOLVES_TO_EXAMINE * budget.dc_state_us <= work_us:
        savings = saved_by_ratings(
            design, singles, settings.seed, execution.allowance("ranking ratings", np.inf)
        )
    if savings is None:
        return tables, [*notes, _NO_RATINGS]
    return tables | {"limiting_ratings": ratings_table(grid, prepared.inputs.net, savings)}, notes
