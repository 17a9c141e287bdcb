"""Outage windows: when planned work adds least to the risk."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.errors import InputError, Problem
from gridrisk.core.notes import Code, Note
from gridrisk.core.units import HOURS_PER_YEAR, Z_95
from gridrisk.decisions.findings import Findings
from gridrisk.equipment.base import Condition
from gridrisk.equipment.component import Component
from gridrisk.equipment.modes import Effect, FailureMode, Stage
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.places import ELEMENTS
from gridrisk.fleet.references import elements_named, labels_of
from gridrisk.grid.time_base import TimeBase
from gridrisk.inputs.gather import Inputs, gather
from gridrisk.preparation.changes import SetConditions, changed
from gridrisk.preparation.methods import by_method
from gridrisk.preparation.model import Prepared
from gridrisk.preparation.notes import sequential_only
from gridrisk.report.sections.windows import ADDED, windows_chart
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.simulation.engine.estimates import normal_estimate
from gridrisk.simulation.engine.execution import Execution, Progress
from gridrisk.simulation.engine.pilot import piloted_schedule, sizes_for
from gridrisk.simulation.engine.report import RunReport
from gridrisk.simulation.engine.runner import Watched, run
from gridrisk.simulation.engine.tally import Tally
from gridrisk.simulation.sampling.planned_outage import PlannedOutage, Work
from gridrisk.simulation.sampling.sampler import DESIGN_TIME_SHARE
from gridrisk.studies.assessment import checked
from gridrisk.tables.assets import incident_name
from gridrisk.tables.trust import Trust, trust_in
from gridrisk.tables.wording import with_error

_WORK = "(planned work)"
# The second is the default cap where no cut set has the work in it.
_LEAST_SAMPLES, _CAP_IF_HARMLESS = 10_000, 200_000
_MARGIN = 5  # on rel_error, for a single window
_SMALL = 0.1  # of the mean window: one that adds less is judged as if it added that
_BEST, _THREATS = 5, 20
_METHOD = Note(
    Code.METHOD,
    "The work is isolated and switched around as a repair would be, and is never called off. All else fails as its "
    "condition says, and may already be out when the work starts.",
)


@dataclass(frozen=True, eq=False, repr=False)
class OutageWindows(Findings):
    """The risk that planned work adds.

    Attributes:
        table: A row for each start, with `added_eens_mwh` and `added_lole_h` and their errors.
        best: The rows that add least, and do not overlap.
        threats: The failures that would hurt meanwhile, with the energy that turns on each.
    """

    table: pd.DataFrame
    best: pd.DataFrame
    threats: pd.DataFrame

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"outage_windows": self.table, "best_windows": self.best, "window_threats": self.threats}

    def plot(self) -> Any:
        """The added risk by start, as a plotly figure."""
        return windows_chart(self.table, self.best)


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
    """The risk that taking some elements out adds, for each start in the year.

    Args:
        source: What `assess` takes.
        elements: By name, or as "line:3". They are out together.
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
    windows = _Windows.of(time, duration_h, step_h)
    places = elements_named(prepared.inputs.net, elements, ELEMENTS)
    during, is_work, is_idle = _with_work(prepared, places, duration_h)
    outage = PlannedOutage(Work(during.model, is_work, is_idle), simulation, timed.part(DESIGN_TIME_SHARE))
    # A single window is held to a looser target than the year.
    simulation = simulation.model_copy(
        update={"rel_error": simulation.rel_error * (_MARGIN if time.is_hourly else 1)}
    )
    tally, report = _sample(outage, windows, simulation, timed.part(0.8))
    table = windows.table(outage, tally)
    best, names = windows.best(table), labels_of(prepared.inputs.net, places)
    threats = _threats(outage, tally, during, windows, table, best.iloc[0], timed)
    trust = trust_in(report, simulation)
    return OutageWindows(
        prepared.inputs.name,
        _summary(names, duration_h, table, best, time),
        {"elements": names, "duration_h": duration_h, **trust.diagnostics},
        (*_without_remedy(prepared), *_warnings(outage, table, trust, time)),
        (_METHOD, *trust.assumptions, *prepared.assumptions),
        table,
        best,
        threats,
        _today=today,
        _execution=execution,
    )


def _sampled(inputs: Inputs) -> Inputs:
    """Return the inputs for state sampling, without the study's limits."""
    inputs = by_method(inputs, "sampling")
    simulation = inputs.study.simulation.model_copy(update={"samples": None, "max_samples": None})
    changes = {"simulation": simulation, "limits": type(inputs.study.limits)()}
    return replace(inputs, study=inputs.study.model_copy(update=changes))


def _with_work(
    prepared: Prepared, places: list[tuple[str, int]], duration_h: float
) -> tuple[Prepared, Bools, Bools]:
    """With the outages that are the work, and those of the elements that it leaves dead."""
    assets, stage = prepared.fleet.assets, Stage(duration_h, Effect.OUT)
    mode = FailureMode("planned", HOURS_PER_YEAR / duration_h, (stage,), also=tuple(places[1:]))
    work = Asset(_WORK, Component(failure_rate_per_year=0, repair_h=duration_h), *places[0])
    during = changed(
        prepared, [SetConditions((*prepared.fleet.conditions, Condition((mode,))), (*assets, work))]
    )
    owner = during.model.outages.asset
    if not np.any(owner == len(assets)):
        raise InputError(
            Problem("these elements are out of service already, or carry nothing", "Name others")
        )
    is_dead = [(a.element, a.index) in places and not a.side and not a.equipment.places() for a in assets]
    return during, owner == len(assets), np.array([*is_dead, False])[owner]


@dataclass(frozen=True)
class _Windows:
    """The year repeats, so a late window runs into its start. Weather years count by their weights."""

    time: TimeBase
    duration_h: float
    start_h: Ints

    @classmethod
    def of(cls, time: TimeBase, duration_h: float, step_h: int | None) -> "_Windows":
        year_h = int(time.lengths_h.min())
        if not 0.25 <= duration_h <= year_h:
            raise InputError(
                Problem(f"duration_h = {duration_h!r} is not allowed", f"Give 0.25 to {year_h} hours")
            )
        step_h = (24 if duration_h >= 24 else 1) if step_h is None else step_h
        if not isinstance(step_h, int | np.integer) or step_h < 1:
            raise InputError(Problem(f"step_h = {step_h!r} is not allowed", "Give a whole number of hours"))
        return cls(time, duration_h, np.arange(0, max(year_h - step_h, 0) + 1, step_h))

    def summed(self, by_row: Floats, power: int = 1) -> Floats:
        """By start: the sum over its hours; with a `power` of 2, of the variances."""
        time, (whole_h, part_h) = self.time, divmod(self.duration_h, 1)
        if not time.is_hourly:
            return np.full(len(self.start_h), by_row @ (time.weights * self.duration_h) ** power)
        total = np.zeros(len(self.start_h))
        for first, rows, weight in zip(time.first_row, time.year_rows, time.weights, strict=True):
            hourly = np.tile(by_row[first : first + rows], 2)
            reach, end = np.append(0, np.cumsum(hourly)), self.start_h + int(whole_h)
            total += weight**power * (reach[end] - reach[self.start_h] + part_h**power * hourly[end])
        return total

    def hours_in(self, start_h: int) -> Floats:
        """By row, how long it lasts in that window."""
        time = self.time
        if not time.is_hourly:
            return time.weights * self.duration_h
        since_h = (np.arange(time.rows) - time.first_row[time.year_of] - start_h) % time.year_rows[
            time.year_of
        ]
        return np.clip(self.duration_h - since_h, 0, 1) * time.weights[time.year_of]

    def estimate(self, outage: PlannedOutage, tally: Tally, quantity: int) -> tuple[Floats, Floats]:
        """Return what each window adds, and the error: to the energy, or as `quantity` 1 to the hours of loss."""
        mean = self.summed(tally.sums["added"][quantity]) / tally.samples
        squares = self.summed(tally.sums["squares"][quantity], 2) / tally.samples
        value, variance = self.summed(outage.exact[quantity]) + mean, np.maximum(squares - mean**2, 0)
        # Rare losses are taken to fall in the windows as the known ones do.
        shape = np.abs(value) / np.abs(value).mean() if value.any() else 1.0
        unsampled = outage.unsampled_mw(tally.samples) * self.duration_h * shape * (quantity == 0)
        # A short window meets few samples, so its own spread is taken to be no less than is usual for its risk.
        variance = np.maximum(variance, variance.mean() * shape**2 / np.mean(shape**2))
        return value, np.sqrt(variance / max(tally.samples - 1, 1) + unsampled**2)

    def table(self, outage: PlannedOutage, tally: Tally) -> pd.DataFrame:
        """Return a row for each start."""
        first = pd.Timestamp(2000 if self.time.lengths_h.min() > HOURS_PER_YEAR else 2001, 1, 1)
        moments = first + pd.to_timedelta(24 * self.time.years[0].first_day + self.start_h, unit="h")
        table = pd.DataFrame(
            {"start_h": self.start_h, "start": moments.strftime("%m-%d %H:%M").astype(object)}
        )
        for quantity, name in enumerate((ADDED, "added_lole_h")):
            value, error = self.estimate(outage, tally, quantity)
            # A window in which little or nothing was seen is known no better than a quiet one in which more was.
            seen = error[error > _SMALL * error.mean()]
            table[name] = value
            table[f"{name}_std_error"] = np.maximum(error, seen.min(initial=error.max()))
        return table

    def best(self, table: pd.DataFrame) -> pd.DataFrame:
        """By the upper end of their intervals, so that luck does not choose them."""
        chosen: list[int] = []
        year_h = self.time.lengths_h.min()
        for row in np.argsort((table[ADDED] + Z_95 * table[f"{ADDED}_std_error"]).to_numpy(), kind="stable"):
            apart_h = np.abs(self.start_h[chosen] - self.start_h[row])
            if len(chosen) < _BEST and np.all(np.minimum(apart_h, year_h - apart_h) >= self.duration_h):
                chosen.append(row)
        return table.iloc[chosen].reset_index(drop=True)


def _sample(
    outage: PlannedOutage, windows: _Windows, settings: SimulationSettings, execution: Execution
) -> tuple[Tally, RunReport]:
    """Run until the median window is precise enough."""

    def watched(tally: Tally) -> Watched:
        value, error = windows.estimate(outage, tally, 0)
        size = np.maximum(np.abs(value), _SMALL * np.abs(value).mean())
        return Watched(
            normal_estimate(1.0, float(np.median(error / size))) if size.any() else normal_estimate(0.0, 1.0)
        )

    job, design, sizes = outage.job(), outage.designs[0], sizes_for(settings)._replace(usual=_LEAST_SAMPLES)
    schedule, _ = piloted_schedule(
        job, outage.consequences, watched, settings, execution, 2 * design.budget.state_us, sizes=sizes
    )
    if not (
        settings.samples or settings.max_samples or outage.exact.any() or (design.cuts and design.cuts.mwh)
    ):
        schedule = replace(schedule, most=min(schedule.most, _CAP_IF_HARMLESS))
    tally, stop = run(job, schedule, watched, execution, outage.consequences.afresh())
    if stop == "interrupted":
        raise KeyboardInterrupt
    error_mwh = windows.estimate(outage, tally, 0)[1].mean()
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


def _threats(
    outage: PlannedOutage,
    tally: Tally,
    during: Prepared,
    windows: _Windows,
    starts: pd.DataFrame,
    best: pd.Series,
    execution: Execution,
) -> pd.DataFrame:
    """Return the failures that would hurt most meanwhile; none if the clock ends that."""
    mean_h = windows.time.probability * windows.duration_h
    allowance = execution.allowance("ranking threats", np.inf)
    names = [incident_name(incident, during.fleet.assets) for incident in during.model.outages.incidents]
    table = pd.DataFrame({"outage": pd.Series(names, dtype=object)})
    for name, hours_h in (
        ("mean_window_mwh", mean_h),
        ("best_window_mwh", windows.hours_in(int(best["start_h"]))),
    ):
        mwh, error_mwh = outage.by_incident(tally, hours_h, allowance)
        table[name], table[f"{name}_std_error"] = np.where(
            np.abs(mwh) > 1e-9 * np.abs(mwh).max(), [mwh, error_mwh], 0
        )
    # A threat that no sample met in the best window may have as large a part in it as in the mean one.
    scale = (abs(best[ADDED]) + best[f"{ADDED}_std_error"]) / (starts[ADDED].abs().mean() or 1)
    table.loc[table["best_window_mwh"] == 0, "best_window_mwh_std_error"] = table["mean_window_mwh"] * scale
    is_threat = (table["mean_window_mwh"] > 0) & (not allowance.is_cut_short)
    return table[is_threat].nlargest(_THREATS, "mean_window_mwh").reset_index(drop=True)


def _without_remedy(prepared: Prepared) -> list[Note]:
    """Windows are always sampled, so it would not help to advise a sequential study."""
    left_out = sequential_only(prepared.inputs, prepared.model.grid, "Outage windows are always sampled.")
    return [note for note in prepared.warnings if note.code != Code.NEEDS_SEQUENTIAL] + left_out


def _summary(names: str, duration_h: float, table: pd.DataFrame, best: pd.DataFrame, time: TimeBase) -> str:
    def added(row: Any) -> str:
        return f"{with_error(row[ADDED], row[f'{ADDED}_std_error'])} MWh"

    work, least = f"Taking {names} out for {duration_h:g} hours", best.iloc[0]
    worst = table.loc[table[ADDED].idxmax()]
    if not time.is_hourly or math.isclose(least[ADDED], worst[ADDED]):
        return f"{work} adds {added(least)} not served, whenever it starts."
    errors = np.hypot(table[f"{ADDED}_std_error"], least[f"{ADDED}_std_error"])
    others = int(np.sum(table[ADDED] - least[ADDED] <= Z_95 * errors)) - 1
    alike = f" {others} of the other {len(table) - 1} starts are as safe, within sampling error." * (
        others > 0
    )
    return (
        f"{work} is safest from {least['start']} (month-day), when it adds {added(least)} not served. At worst, from "
        f"{worst['start']}, it adds {added(worst)}.{alike}"
    )


def _warnings(outage: PlannedOutage, table: pd.DataFrame, trust: Trust, time: TimeBase) -> list[Note]:
    warnings = []
    if not time.is_hourly:
        warnings.append(
            Note(Code.PROFILE_MISSING, "The study has no load profile, so all windows are alike.")
        )
    if (alone_mw := outage.shed_alone_mw()).max() > 0:
        share = f"in {100 * time.share_of(np.flatnonzero(alone_mw > 0)):.3g} % of all hours"
        when = "at the peak" if outage.alone is None else share
        text = f"The work itself sheds up to {alone_mw.max():.3g} MW with nothing else failed, {when}."
        warnings.append(Note(Code.WORK_SHEDS_LOAD, text))
    if table[ADDED].any():
        return [*warnings, *trust.warnings]
    text = f"The work added no loss in {trust.diagnostics['samples']:,} samples. Rarer ones may."
    return [
        *warnings,
        Note(Code.NOTHING_SEEN, text),
        *(note for note in trust.warnings if note.code != Code.SAMPLE_CAP),
    ]
