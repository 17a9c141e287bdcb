"""The runs that sample outage windows, and the failures that they show would hurt."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from gridrisk.core.arrays import Floats
from gridrisk.decisions.window_estimates import SMALL_WINDOW, KnownStart, Windows
from gridrisk.preparation.model import Prepared
from gridrisk.preparation.period_model import failure_laws, independent_model
from gridrisk.preparation.spares import with_empty_pools
from gridrisk.preparation.weather import MeanWeather
from gridrisk.preparation.work_scope import Scope, work_in
from gridrisk.report.sections.windows import ADDED, KNOWN
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.simulation.engine.estimates import normal_estimate
from gridrisk.simulation.engine.execution import Execution
from gridrisk.simulation.engine.pilot import Sizes, piloted_schedule, sizes_for
from gridrisk.simulation.engine.report import RunReport
from gridrisk.simulation.engine.runner import Watched, run
from gridrisk.simulation.engine.tally import Tally
from gridrisk.simulation.period.transient import Transient, transient_of
from gridrisk.simulation.period.windows import StartsJob
from gridrisk.simulation.sampling.planned_outage import PlannedOutage, WorkJob
from gridrisk.simulation.sampling.sampler import DESIGN_TIME_SHARE
from gridrisk.tables.assets import incident_name

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# The fewest samples, and the default cap where no cut set has the work in it. More meet rarer losses, and take longer.
_MIN_SAMPLES, _CAP_IF_HARMLESS = 10_000, 200_000
# The failures that are listed: completeness against brevity.
_THREATS = 20
# Fewer samples suffice from a known start, since each is solved in every window.
_STARTS = Sizes(fewest=30, usual=2000, pilot=500, batch=2**19, cap=2**23)


def run_from_known_start(
    during: Prepared,
    scope: Scope,
    windows: Windows,
    settings: SimulationSettings,
    loose: SimulationSettings,
    execution: Execution,
) -> KnownStart:
    """Sample every window with all else in service at its start.

    The sampling design is made with `settings`, and the run stops at the precision of the `loose` ones.
    """
    assets, duration_h = during.fleet.assets, windows.duration_h
    conditions = with_empty_pools(during.inputs.study.spares, assets, during.fleet.conditions)
    conditions = MeanWeather(during.inputs).applied(assets, conditions)
    work = work_in(independent_model(during, assets, conditions), during, scope)
    outages = work.model.outages
    laws = failure_laws(work.model, assets, conditions, duration_h, {}, {}, duration_h)
    transient = transient_of(laws, int(np.sum(~work.is_work)))
    probability = np.append(transient.mean(0, duration_h), outages.probability[work.is_work])
    model = replace(work.model, outages=replace(outages, probability=probability))
    outage = PlannedOutage(replace(work, model=model), settings, execution.part(DESIGN_TIME_SHARE))
    job = StartsJob.of(outage, transient, windows.start_h, duration_h, settings.seed)
    estimate = partial(windows.from_known_start, outage)
    return KnownStart(outage, *sample_windows(job, outage, estimate, windows, loose, execution))


def run_in_any_state(
    outage: PlannedOutage, windows: Windows, settings: SimulationSettings, execution: Execution
) -> KnownStart:
    """Sample every window as it begins in any state, with the same failures in all, so that they can be ranked."""
    steady = Transient.none(math.ceil(windows.duration_h))
    job = StartsJob.of(outage, steady, windows.start_h, windows.duration_h, settings.seed)
    estimate = partial(windows.from_known_start, outage)
    return KnownStart(outage, *sample_windows(job, outage, estimate, windows, settings, execution))


def sample_windows(
    job: StartsJob | WorkJob,
    outage: PlannedOutage,
    estimate: Callable[[Tally], tuple[Floats, Floats]],
    windows: Windows,
    settings: SimulationSettings,
    execution: Execution,
) -> tuple[Tally, RunReport]:
    """Sample until the median relative error of the windows meets the target. Return the tally and the report."""

    def watched(tally: Tally) -> Watched:
        value, error = estimate(tally)
        size = np.maximum(np.abs(value), SMALL_WINDOW * np.abs(value).mean())
        return Watched(
            normal_estimate(1.0, float(np.median(error / size))) if size.any() else normal_estimate(0.0, 1.0)
        )

    design, sizes, solves = outage.designs[0], sizes_for(settings)._replace(usual=_MIN_SAMPLES), 2
    if isinstance(job, StartsJob) and windows.time.is_hourly:
        sizes, solves = _STARTS, 2 * job.repeats
    schedule, _ = piloted_schedule(
        job, outage.consequences, watched, settings, execution, solves * design.budget.state_us, sizes=sizes
    )
    if not (
        settings.samples or settings.max_samples or outage.exact.any() or (design.cuts and design.cuts.mwh)
    ):
        schedule = replace(schedule, most=min(schedule.most, _CAP_IF_HARMLESS))
    tally, stop = run(job, schedule, watched, execution, outage.consequences.afresh())
    if stop == "interrupted":
        raise KeyboardInterrupt
    error_mwh = estimate(tally)[1].mean()
    return tally, RunReport(
        stop,
        tally.samples,
        watched(tally),
        execution.logbook,
        (tally + outage.solved).sums["by_solver"],
        tuple(search for each in outage.designs for search in each.searches),
        min(outage.unsampled_mw(tally.samples) * windows.duration_h / error_mwh, 1) ** 2
        if error_mwh
        else 0.0,
        is_weighted=bool(job.proposal.parts),
    )


def threat_table(
    known: KnownStart,
    outage: PlannedOutage,
    tally: Tally,
    during: Prepared,
    windows: Windows,
    starts: pd.DataFrame,
    best: pd.Series,
    execution: Execution,
) -> pd.DataFrame:
    """Return the failures that would lose most energy during the work, in MWh; no rows if time runs out first."""
    mean_h = windows.time.probability * windows.duration_h
    allowance = execution.allowance("ranking threats", np.inf)
    names = [incident_name(incident, during.fleet.assets) for incident in during.model.outages.incidents]
    table = pd.DataFrame({"outage": pd.Series(names, dtype=object)})
    for name, work, sums, hours_h in (
        (KNOWN, known.outage, known.tally, mean_h),
        ("mean_window_mwh", outage, tally, mean_h),
        ("best_window_mwh", outage, tally, windows.hours_in(int(best["start_h"]))),
    ):
        mwh, error_mwh = work.by_incident(sums, hours_h, allowance)
        table[name], table[f"{name}_std_error"] = np.where(
            np.abs(mwh) > 1e-9 * np.abs(mwh).max(), [mwh, error_mwh], 0
        )
    # A threat that no sample met in the best window may have as large a part in it as in the mean one.
    scale = (abs(best[ADDED]) + best[f"{ADDED}_std_error"]) / (starts[ADDED].abs().mean() or 1)
    table.loc[table["best_window_mwh"] == 0, "best_window_mwh_std_error"] = table["mean_window_mwh"] * scale
    is_threat = ((table[KNOWN] > 0) | (table["mean_window_mwh"] > 0)) & (not allowance.is_cut_short)
    return table[is_threat].nlargest(_THREATS, [KNOWN, "mean_window_mwh"]).reset_index(drop=True)
