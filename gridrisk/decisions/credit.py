"""Capacity credit: what a set of sources or stores is worth in load, and in firm capacity."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from gridrisk.consequence.evaluate import RiskModel
from gridrisk.core.arrays import Floats
from gridrisk.core.compiled import working_clock_s
from gridrisk.core.errors import InputError, Problem
from gridrisk.core.notes import Code, Note
from gridrisk.core.units import Z_95
from gridrisk.decisions.credit_trials import WITH, WITHOUT, Systems, Trials, Variant
from gridrisk.decisions.findings import Findings
from gridrisk.files.quiet import warning_filters_kept
from gridrisk.fleet.references import elements_named, labels_of
from gridrisk.inputs.gather import Inputs, gather
from gridrisk.preparation.methods import by_method
from gridrisk.preparation.model import Prepared
from gridrisk.preparation.sequential import sequential_job, sequential_notes
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.simulation.engine.estimates import normal_estimate
from gridrisk.simulation.engine.execution import Execution, Progress
from gridrisk.simulation.engine.report import RunReport
from gridrisk.simulation.engine.runner import Stop, Watched
from gridrisk.studies.assessment import checked
from gridrisk.tables.trust import trust_in
from gridrisk.tables.wording import with_error

_TABLES = ("gen", "sgen", "storage", "ext_grid")
# These trade the precision of a credit against the solves that it takes: the step for the slope of EENS, the tolerance
# of the root, and how often the range of added load may double. Chosen by judgement.
_SLOPE_STEP = 0.01  # of the capacity
_RESOLUTION = 0.05  # of the capacity times rel_error
_MAX_DOUBLINGS = 4
_NEAR_ENOUGH = 0.1  # of the standard error of a gap in EENS: a smaller gap counts as the root
# Of the time that is left: finding both credits solves the trials some fifteen times more.
_DRAWING_TIME_SHARE = 0.06
_FEW_EVENTS = 0.2  # the relative error of EENS below which the credit's own error can be trusted
_METHOD = Note(
    Code.METHOD,
    "ELCC is the load, equal in every hour and shared among the loads by their energy, that the elements let the "
    "system add at unchanged EENS. EFC is the capacity that never fails, at their own buses, that gives the same EENS "
    "in their place.",
)
_NO_ERROR = Note(
    Code.NOTHING_SEEN,
    "Too little load was lost with the elements to pin the credit down, so a figure has no error.",
)


@dataclass(frozen=True, eq=False, repr=False)
class CapacityCredit(Findings):
    """The worth of some sources or stores.

    Attributes:
        elcc_mw: Effective load-carrying capability.
        elcc_mw_std_error: Its standard error.
        efc_mw: Equivalent firm capacity.
        efc_mw_std_error: Its standard error.
        capacity_mw: The most that the elements can give.
        table: Both credits, and the EENS with and without the elements, each with its error.
    """

    elcc_mw: float
    elcc_mw_std_error: float
    efc_mw: float
    efc_mw_std_error: float
    capacity_mw: float
    table: pd.DataFrame

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"capacity_credit": self.table.reset_index()}


class _Figure(NamedTuple):
    """A value with its standard error."""

    value: float
    std_error: float


@warning_filters_kept()
def capacity_credit(
    source: Any,
    elements: str | Iterable[str],
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> CapacityCredit:
    """Return the ELCC and EFC of some sources or stores, on common random numbers.

    Args:
        source: What `assess` takes.
        elements: In service in the study, by name or as "sgen:0".
        jobs: As for `assess`, like the next two.
        scheduler: The address of a Dask cluster.
        progress: Is told how the run goes.
        **settings: As for `assess`. A study with stores or limits on energy is sequential unless it sets `method`.

    Returns:
        Both credits with their errors, within `rel_error` of the credit or of half the capacity.

    Raises:
        InputError: If an element is unknown or gives nothing, the flow is AC, or no load is lost without them.
    """
    execution = Execution(jobs, scheduler, progress=progress)
    inputs = _with_fitting_method(gather(source, **settings))
    simulation = inputs.study.simulation
    timed, prepared = execution.started(simulation.max_minutes), checked(inputs)
    if inputs.study.grid.flow != "dc":
        raise InputError(Problem("capacity credit is measured under DC flow", 'Set flow = "dc"'))
    places = elements_named(inputs.net, elements, _TABLES)
    job = sequential_job(prepared, attributes=False) if simulation.method == "sequential" else None
    systems = _systems(prepared, job.model if job else prepared.model, places)
    figures, report = _converged(
        Trials(systems, job, simulation, timed), systems.capacity_mw, simulation, timed
    )
    table = pd.DataFrame(figures.values(), pd.Index(list(figures), name="name"))
    table = table.assign(
        ci95_low=(table.value - Z_95 * table.std_error).clip(lower=0),
        ci95_high=table.value + Z_95 * table.std_error,
    )
    elcc, efc, names = figures["elcc_mw"], figures["efc_mw"], labels_of(inputs.net, places)
    summary = (
        f"With {names}, of {systems.capacity_mw:,.4g} MW, the system can carry {with_error(*elcc)} MW more load "
        f"(ELCC, {100 * elcc.value / systems.capacity_mw:.0f} %). Firm capacity of {with_error(*efc)} MW would do "
        "as well (EFC)."
    )
    trust = trust_in(report, simulation)
    has_no_error = any(math.isnan(each.std_error) for each in figures.values())
    return CapacityCredit(
        inputs.name,
        summary,
        {"elements": names, "method": simulation.method, **trust.diagnostics},
        (*prepared.warnings, *trust.warnings, *[_NO_ERROR] * has_no_error),
        (_METHOD, *trust.assumptions, *prepared.assumptions, *(sequential_notes(prepared) if job else ())),
        *elcc,
        *efc,
        systems.capacity_mw,
        table,
        _today=prepared,
        _execution=execution,
    )


def _with_fitting_method(inputs: Inputs) -> Inputs:
    """Return the inputs, made sequential if they have stores or energy limits and name no method."""
    study = inputs.study
    has_memory = study.energy_limit or inputs.net.storage.in_service.any()
    if not has_memory or "method" in study.simulation.model_fields_set:
        return inputs
    simulation = study.simulation.model_copy(update={"method": "sequential"})
    note = Note(Code.METHOD, "Whole years are simulated, since the study has stores or limits on energy.")
    return replace(
        by_method(inputs, "sequential"),
        study=study.model_copy(update={"simulation": simulation}),
        assumptions=(note, *inputs.assumptions),
    )


def _systems(prepared: Prepared, model: RiskModel, places: list[tuple[str, int]]) -> Systems:
    """Return the variants of the model for these elements. Refuse an element with no finite, positive capacity."""
    grid = model.grid
    capacity_mw = grid.sources.capacity_mw.copy()
    if prepared.inputs.study.simulation.method == "sequential":
        capacity_mw[grid.stores.source] = grid.stores.discharge_mw
    rows = [grid.sources.rows_of.get(place, [-1])[0] for place in places]
    problems = [
        Problem(
            f"{table}:{index} is out of service, gives nothing or has no limit",
            "Put it in service, with its capacity",
        )
        for (table, index), row in zip(places, rows, strict=True)
        if row < 0 or not 0 < capacity_mw[row] < np.inf
    ]
    if problems:
        raise InputError(problems)
    return Systems(model, np.array(rows), capacity_mw[rows])


def _converged(
    trials: Trials, capacity_mw: float, settings: SimulationSettings, execution: Execution
) -> tuple[dict[str, _Figure], RunReport]:
    """Return both credits and both EENS by name, and the run's report. Trials are added until they are precise."""
    wanted, most_added_mw, guesses = trials.first, 1.05 * capacity_mw, (0.0, 0.0)
    is_pilot = settings.method == "sampling"  # years are drawn in one way, whatever the credit
    while True:
        started_s = working_clock_s()
        trials.draw(wanted, most_added_mw, execution.part(_DRAWING_TIME_SHARE))
        count, ens_mwh = trials.count, cache(trials.ens_mwh)
        is_late = count < wanted and not trials.is_full
        is_last = is_late or trials.is_full or count >= trials.most
        if not ens_mwh(WITHOUT).mean() > 0:
            if is_last:
                found = f"no load was lost in {count:,} samples even without these elements, so they have no credit"
                remedy = (
                    "Raise max_minutes"
                    if is_late
                    else "Raise the load until the system just meets its standard"
                )
                raise InputError(Problem(found, remedy))
            wanted = min(4 * count, trials.most)
            continue
        figures = _figures(trials, ens_mwh, guesses, capacity_mw, most_added_mw, settings.rel_error)
        if figures is None:
            if most_added_mw > 2**_MAX_DOUBLINGS * capacity_mw:
                raise InputError(
                    Problem("more load hardly adds to the risk, so ELCC has no bound", "Check the network")
                )
            most_added_mw *= 2
            continue
        is_late |= execution.left_s < 2 * (working_clock_s() - started_s)  # a further round would not fit
        is_last |= is_late
        elcc, efc, without = figures["elcc_mw"], figures["efc_mw"], figures["eens_without_mwh_per_year"]
        errors = [
            np.nan_to_num(each.std_error / max(each.value, capacity_mw / 2), nan=2 * settings.rel_error)
            for each in (elcc, efc)
        ]
        rel_error = max(*errors, settings.rel_error * without.std_error / without.value / _FEW_EVENTS)
        is_precise = rel_error <= settings.rel_error and not settings.samples and not is_pilot
        wanted = settings.samples or min(
            int(count * np.clip(1.2 * (rel_error / settings.rel_error) ** 2, 1.3, 30)), trials.most
        )
        if execution.progress:
            execution.progress(count, count if is_precise or is_last else wanted, rel_error)
        if is_precise or is_last:
            stop: Stop = (
                "rel_error"
                if is_precise
                else "samples"
                if count == settings.samples
                else "max_minutes"
                if is_late
                else "max_samples"
            )
            unsampled = (trials.unsampled_mwh(WITHOUT) / without.std_error) ** 2 if without.std_error else 0.0
            watched = Watched(normal_estimate(1.0, rel_error))
            return figures, RunReport(
                stop,
                count,
                watched,
                execution.logbook,
                trials.solver_counts,
                trials.searches,
                unsampled,
                is_weighted=settings.method == "sampling" and settings.variance_reduction == "auto",
            )
        if is_pilot:
            trials.aim_at(elcc.value)
        guesses, is_pilot = (elcc.value, float(np.nan_to_num(efc.value))), False


def _figures(
    trials: Trials,
    ens_mwh: Callable[[Variant], Floats],
    guesses: tuple[float, float],
    capacity_mw: float,
    most_added_mw: float,
    rel_error: float,
) -> dict[str, _Figure] | None:
    """Return both credits, and the EENS without and with the elements; None if the ELCC is above `most_added_mw`."""
    resolution_mw = _RESOLUTION * rel_error * capacity_mw
    unsampled_mwh = [trials.unsampled_mwh(v) for v in (WITHOUT, WITH)]
    # As in any comparison, the elements are taken to save the same part of the unsampled risk as of the rest.
    saved_part = abs(1 - ens_mwh(WITH).mean() / ens_mwh(WITHOUT).mean())
    elcc_mwh, efc_mwh = (saved_part * each for each in unsampled_mwh)
    elcc = _crossing(ens_mwh, True, guesses[0], capacity_mw, most_added_mw, resolution_mw, elcc_mwh)
    if elcc is None:
        return None
    efc = _crossing(
        ens_mwh,
        False,
        guesses[1] or min(elcc.value, capacity_mw),
        capacity_mw,
        2 * capacity_mw,
        resolution_mw,
        efc_mwh,
    )
    return {
        "elcc_mw": elcc,
        "efc_mw": efc or _Figure(math.nan, math.nan),
        "eens_without_mwh_per_year": _mean(ens_mwh(WITHOUT), unsampled_mwh[0]),
        "eens_with_mwh_per_year": _mean(ens_mwh(WITH), unsampled_mwh[1]),
    }


def _mean(by_trial: Floats, unsampled: float) -> _Figure:
    """Return the mean over the trials and its standard error, which includes the error `unsampled` for rare events."""
    spread = by_trial.std(ddof=1) / math.sqrt(len(by_trial))
    return _Figure(max(float(by_trial.mean()), 0.0), math.hypot(spread, unsampled))


def _crossing(
    ens_mwh: Callable[[Variant], Floats],
    adds_load: bool,
    guess_mw: float,
    capacity_mw: float,
    most_mw: float,
    resolution_mw: float,
    unsampled_mwh: float,
) -> _Figure | None:
    """Return the ELCC if `adds_load`, and else the EFC, in MW with its error; None if it is above `most_mw`.

    The ELCC is the added load at which EENS is as without the elements. The EFC is the firm capacity at which EENS is
    as with them.
    """
    target, sign = ens_mwh(WITHOUT if adds_load else WITH), 1 if adds_load else -1
    floor_mwh = 1e-9 * ens_mwh(WITHOUT).mean()

    def gap(mw: float) -> float:
        """Return the log ratio of the two EENS, signed to rise with `mw`. It is nearly a straight line."""
        by_trial = ens_mwh(Variant(adds_load, mw))
        if mw and abs(np.mean(by_trial - target)) < _NEAR_ENOUGH * _mean(by_trial - target, 0).std_error:
            return 0.0
        found = max(by_trial.mean(), 0)  # a sum less its corrections may be below
        return sign * math.log((found + floor_mwh) / (max(target.mean(), 0) * (1 + 1e-9) + 1.001 * floor_mwh))

    bracket = _bracket(gap, guess_mw or capacity_mw / 2, most_mw)
    if bracket is None:
        return None
    mw = brentq(gap, *bracket, xtol=resolution_mw) if bracket[0] < bracket[1] else 0.0
    at, step_mw = ens_mwh(Variant(adds_load, mw)), _SLOPE_STEP * capacity_mw
    beside_mw = mw + step_mw if adds_load or mw < step_mw else mw - step_mw
    slope = abs(ens_mwh(Variant(adds_load, beside_mw)).mean() - at.mean()) / step_mw
    spread = _mean(at - target, unsampled_mwh).std_error
    if not target.any():  # then nothing says how much less would do
        return _Figure(mw, math.nan)
    return _Figure(mw, math.hypot(spread / slope if slope else math.nan if spread else 0, resolution_mw / 2))


def _bracket(rising: Callable[[float], float], guess: float, most: float) -> tuple[float, float] | None:
    """Return an interval around the root of `rising`; None if it has none up to `most`.

    Both ends are zero if it is positive from zero on. Each step goes a little beyond the secant's root.
    """
    low, high = 0.0, min(guess, most)
    if rising(low) > 0:
        return 0.0, 0.0
    while rising(high) < 0:
        if high == most:
            return None
        rise = rising(high) - rising(low)
        step = -rising(high) / rise * (high - low) if rise > 0 else most
        low, high = high, min(high + 1.02 * step + _SLOPE_STEP * most, most)
    return low, high
