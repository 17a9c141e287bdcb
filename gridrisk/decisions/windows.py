"""Outage windows: when planned work adds least to the risk."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from gridrisk.decisions.findings import Findings
from gridrisk.decisions.window_estimates import Windows
from gridrisk.decisions.window_runs import (
    run_from_known_start,
    run_in_any_state,
    sample_windows,
    threat_table,
)
from gridrisk.decisions.window_words import METHOD, study_warnings, summary_of, work_warnings
from gridrisk.files.quiet import warning_filters_kept
from gridrisk.inputs.gather import Inputs, gather
from gridrisk.preparation.methods import by_method
from gridrisk.preparation.period_notes import closed_tie_notes
from gridrisk.preparation.work_scope import scope_of, with_work, work_in
from gridrisk.report.sections.windows import KNOWN, windows_chart
from gridrisk.simulation.engine.execution import Execution, Progress
from gridrisk.simulation.sampling.planned_outage import PlannedOutage
from gridrisk.simulation.sampling.sampler import DESIGN_TIME_SHARE
from gridrisk.studies.assessment import checked
from gridrisk.tables.trust import trust_in

# The factor on rel_error for a single window. Lower sharpens each window, and takes longer. Chosen by judgement.
_MARGIN = 5


@dataclass(frozen=True, eq=False, repr=False)
class OutageWindows(Findings):
    """The risk that planned work adds.

    Attributes:
        table: A row for each start. `known_start_mwh` is what the work adds if all else is in service as it begins,
            and `is_as_safe` whether that is the least, within sampling error. `added_eens_mwh` and `added_lole_h` are
            what it adds if it begins in any state.
        best: The rows that add least from a known start, and do not overlap. With hourly forced outage rates, these
            and `is_as_safe` go by `added_eens_mwh`; `diagnostics["ranked_by"]` names the column.
        threats: The failures that would hurt meanwhile, with the energy that turns on each.
    """

    table: pd.DataFrame
    best: pd.DataFrame
    threats: pd.DataFrame

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"outage_windows": self.table, "best_windows": self.best, "window_threats": self.threats}

    def plot(self) -> Any:
        """Return the added risk by start, as a plotly figure."""
        return windows_chart(self.table, self.best, self.diagnostics)


@warning_filters_kept()
def outage_windows(
    source: Any,
    elements: str | Iterable[str],
    duration_h: float = 168,
    *,
    step_h: int | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> OutageWindows:
    """Return the risk that taking some elements out adds, for each start in the year.

    Args:
        source: What `assess` takes.
        elements: By an element's name, an asset's id, as "line:3" or as "substation:BUS". They are out together.
        duration_h: How long the work takes.
        step_h: The time between starts: by default a day, or an hour for work of less than a day.
        jobs: As for `assess`, like the next two.
        scheduler: The address of a Dask cluster.
        progress: Is told how the run goes.
        **settings: As for `assess`. States are sampled, whatever the study's `method`.

    Returns:
        Every window, the best ones, and the failures that would hurt meanwhile.

    Raises:
        InputError: If an element is unknown or already out of service, or the work takes more than a year.
    """
    execution, inputs = Execution(jobs, scheduler, progress=progress), gather(source, **settings)
    timed, today = execution.started(inputs.study.simulation.max_minutes), checked(inputs)
    prepared = (
        today if today.inputs.study.simulation.method == "sampling" else checked(_sampled(today.inputs))
    )
    time, simulation = prepared.model.grid.time, prepared.inputs.study.simulation
    windows = Windows.of(prepared.model, duration_h, step_h)
    scope = scope_of(prepared, elements)
    during = with_work(prepared, scope.places, duration_h)
    # A single window is held to a looser target than the year.
    loose = simulation.model_copy(
        update={"rel_error": simulation.rel_error * (_MARGIN if time.is_hourly else 1)}
    )
    known = run_from_known_start(during, scope, windows, simulation, loose, timed.part(0.5))
    outage = PlannedOutage(work_in(during.model, during, scope), simulation, timed.part(DESIGN_TIME_SHARE))
    ranking = (
        known if windows.ranked_by == KNOWN else run_in_any_state(outage, windows, loose, timed.part(0.4))
    )
    tally, report = sample_windows(
        outage.job(),
        outage,
        lambda sums: windows.in_any_state(outage, sums, 0),
        windows,
        loose,
        timed.part(0.8),
    )
    table, are_alike = windows.table(known, ranking, outage, tally)
    best, names = windows.best(table), scope.names
    threats = threat_table(known, outage, tally, during, windows, table, best.iloc[0], timed)
    trusts = tuple(
        trust_in(each, loose) for each in (known.report, report, *[ranking.report] * (ranking is not known))
    )
    converged = {"converged": all(each.is_converged for each in trusts), "any_state_samples": report.samples}
    warnings = [*study_warnings(prepared), *work_warnings(outage, table, trusts, time)]
    return OutageWindows(
        prepared.inputs.name,
        summary_of(names, windows, table, best, are_alike),
        {
            "elements": names,
            "duration_h": duration_h,
            "ranked_by": windows.ranked_by,
            **trusts[0].diagnostics,
            **converged,
        },
        tuple(dict.fromkeys(warnings)),
        tuple(
            dict.fromkeys(
                (
                    METHOD,
                    *closed_tie_notes(prepared.protection),
                    *(note for each in trusts for note in each.assumptions),
                    *prepared.assumptions,
                )
            )
        ),
        table,
        best,
        threats,
        _today=today,
        _execution=execution,
    )


def _sampled(inputs: Inputs) -> Inputs:
    """Return the inputs for state sampling, without the study's limits."""
    inputs = by_method(inputs, "sampling")
    return replace(inputs, study=inputs.study.model_copy(update={"limits": type(inputs.study.limits)()}))
