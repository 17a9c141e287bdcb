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
from gridrisk.core.errors import InputError, Problem
from gridrisk.core.notes import Code, Note
from gridrisk.core.units import Z_95
from gridrisk.decisions.credit_trials import WITH, WITHOUT, StateTrials, Systems, Trials, Variant, YearTrials
from gridrisk.decisions.findings import Findings
from gridrisk.fleet.references import elements_named, labels_of
from gridrisk.inputs.gather import Inputs, gather
from gridrisk.preparation.model import Prepared
from gridrisk.preparation.sequential import sequential_job, sequential_notes
from gridrisk.simulation.engine.runner import Execution, Stop
from gridrisk.studies.assessment import checked
from gridrisk.tables.notes import search_warnings
from gridrisk.tables.wording import with_error

_TABLES = ("gen", "sgen", "storage", "ext_grid")
_SLOPE_STEP = 0.01  # of the capacity
_RESOLUTION = 0.05  # of the capacity times rel_error
_MOST_DOUBLINGS = 4
_FEW_EVENTS = 0.2  # the relative error of EENS below which the credit's own error can be trusted
_METHOD = Note(
    Code.METHOD,
    "ELCC is the load, equal in every hour and shared among the loads by their energy, that the elements let the "
    "system add at unchanged EENS. EFC is the capacity that never fails, at their own buses, that gives the same EENS "
    "in their place.",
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
    value: float
    std_error: float


def capacity_credit(source: Any, elements: str | Iterable[str], **settings: Any) -> CapacityCredit:
    """The ELCC and EFC of some sources or stores, on common random numbers.

    Args:
        source: What `assess` takes.
        elements: In service in the study, by name or as "sgen:0".
        **settings: As for `assess`. A study with stores or limits on energy is sequential unless it sets `method`.

    Returns:
        Both credits with their errors, within `rel_error` of the credit or of half the capacity.

    Raises:
        InputError: If an element is unknown or gives nothing, the flow is AC, or no load is lost without them.
    """
    prepared = checked(_with_fitting_method(gather(source, **settings)))
    inputs, simulation = prepared.inputs, prepared.inputs.study.simulation
    if inputs.study.grid.flow != "dc":
        raise InputError(Problem("capacity credit is measured under DC flow", 'Set flow = "dc"'))
    places = elements_named(inputs.net, elements, _TABLES)
    job = sequential_job(prepared, attributes=False) if simulation.method == "sequential" else None
    systems = _systems(prepared, job.model if job else prepared.model, places)
    trials: Trials = YearTrials(systems, job, simulation) if job else StateTrials(systems, simulation)
    figures, samples, stop = _converged(trials, systems.capacity_mw, prepared)
    table = pd.DataFrame(figures.values(), pd.Index(list(figures), name="name"))
    table = table.assign(
        ci95_low=(table.value - Z_95 * table.std_error).clip(lower=0),
        ci95_high=table.value + Z_95 * table.std_error,
    )
    elcc, efc, names = (
        figures["elcc_mw"],
        figures["efc_mw"],
        labels_of(inputs.net, places),
    )
    summary = (
        f"With {names}, of {systems.capacity_mw:,.4g} MW, the system can carry {with_error(*elcc)} MW more load "
        f"(ELCC, {100 * elcc.value / systems.capacity_mw:.0f} %). Firm capacity of {with_error(*efc)} MW would do "
        "as well (EFC)."
    )
    searches = dict.fromkeys(warning for search in trials.searches for warning in search_warnings(search))
    return CapacityCredit(
        inputs.name,
        summary,
        {"elements": names, "samples": samples, "stop": stop, "method": simulation.method},
        (*prepared.warnings, *searches, *_warnings(figures, samples, stop)),
        (_METHOD, *prepared.assumptions, *(sequential_notes(prepared) if job else ())),
        *elcc,
        *efc,
        systems.capacity_mw,
        table,
        _today=prepared,
        _execution=Execution(),
    )


def _with_fitting_method(inputs: Inputs) -> Inputs:
    study = inputs.study
    has_memory = study.energy_limit or inputs.net.storage.in_service.any()
    if not has_memory or "method" in study.simulation.model_fields_set:
        return inputs
    simulation = study.simulation.model_copy(update={"method": "sequential"})
    note = Note(Code.METHOD, "Whole years are simulated, since the study has stores or limits on energy.")
    return replace(
        inputs,
        study=study.model_copy(update={"simulation": simulation}),
        assumptions=(note, *inputs.assumptions),
    )


def _systems(prepared: Prepared, model: RiskModel, places: list[tuple[str, int]]) -> Systems:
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
    is_own = np.array(
        [(a.element, a.index) in places and not a.equipment.places() for a in prepared.fleet.assets], bool
    )
    return Systems(model, np.array(rows), capacity_mw[rows], is_own[model.outages.asset])


def _converged(
    trials: Trials, capacity_mw: float, prepared: Prepared
) -> tuple[dict[str, _Figure], int, Stop]:
    settings = prepared.inputs.study.simulation
    clock = Execution().within(settings.max_minutes)
    wanted, most_added_mw, guesses = min(trials.first, trials.most), 1.05 * capacity_mw, (0.0, 0.0)
    is_pilot = isinstance(trials, StateTrials)  # years are drawn in one way, whatever the credit
    resolution_mw = _RESOLUTION * settings.rel_error * capacity_mw
    while True:
        count = trials.draw(wanted, guesses[0], most_added_mw)
        ens_mwh = cache(trials.ens_mwh)
        is_last = count < wanted or count >= trials.most or clock.is_late()
        if not ens_mwh(WITHOUT).any():
            if is_last:
                found = f"no load was lost in {count:,} samples even without these elements, so they have no credit"
                raise InputError(Problem(found, "Raise the load until the system just meets its standard"))
            wanted = min(4 * count, trials.most)
            continue
        elcc = _crossing(ens_mwh, True, guesses[0], capacity_mw, most_added_mw, resolution_mw)
        if elcc is None:
            if most_added_mw > 2**_MOST_DOUBLINGS * capacity_mw:
                raise InputError(
                    Problem("more load hardly adds to the risk, so ELCC has no bound", "Check the network")
                )
            most_added_mw *= 2
            continue
        efc = _crossing(
            ens_mwh, False, guesses[1] or elcc.value, capacity_mw, 2 * capacity_mw, resolution_mw
        ) or _Figure(math.nan, math.nan)
        figures = {"elcc_mw": elcc, "efc_mw": efc}
        figures |= {
            f"eens_{name}_mwh_per_year": _mean(ens_mwh(v))
            for name, v in (("without", WITHOUT), ("with", WITH))
        }
        excess = max(
            figures["eens_without_mwh_per_year"].std_error
            / figures["eens_without_mwh_per_year"].value
            / _FEW_EVENTS,
            *(
                np.nan_to_num(each.std_error / max(each.value, capacity_mw / 2) / settings.rel_error, nan=2)
                for each in (elcc, efc)
            ),
        )
        if excess <= 1 and not settings.samples and not is_pilot:
            return figures, count, "rel_error"
        if is_last:
            return (
                figures,
                count,
                "max_minutes" if clock.is_late() else "samples" if settings.samples else "max_samples",
            )
        wanted = settings.samples or min(int(count * np.clip(1.2 * excess**2, 1.3, 30)), trials.most)
        guesses, is_pilot = (elcc.value, float(np.nan_to_num(efc.value))), False


def _mean(by_trial: Floats) -> _Figure:
    return _Figure(float(by_trial.mean()), float(by_trial.std(ddof=1) / math.sqrt(len(by_trial))))


def _crossing(
    ens_mwh: Callable[[Variant], Floats],
    adds_load: bool,
    guess_mw: float,
    capacity_mw: float,
    most_mw: float,
    resolution_mw: float,
) -> _Figure | None:
    """The MW at which a variant has the EENS of the other system. None if there is none up to `most_mw`."""
    target, sign = ens_mwh(WITHOUT if adds_load else WITH), 1 if adds_load else -1
    floor_mwh = 1e-9 * ens_mwh(WITHOUT).mean()

    def gap(mw: float) -> float:
        """Rises with `mw`, nearly in a straight line."""
        found = ens_mwh(Variant(adds_load, mw)).mean()
        return sign * math.log((found + floor_mwh) / (target.mean() * (1 + 1e-9) + 1.001 * floor_mwh))

    bracket = _bracket(gap, guess_mw, 0.03 * capacity_mw if guess_mw else most_mw / 4, most_mw)
    if bracket is None:
        return None
    mw = brentq(gap, *bracket, xtol=resolution_mw) if bracket[0] < bracket[1] else 0.0
    at, step_mw = ens_mwh(Variant(adds_load, mw)), _SLOPE_STEP * capacity_mw
    beside_mw = mw + step_mw if adds_load or mw < step_mw else mw - step_mw
    slope = abs(ens_mwh(Variant(adds_load, beside_mw)).mean() - at.mean()) / step_mw
    spread = _mean(at - target).std_error
    if not target.any():  # then nothing says how much less would do
        return _Figure(mw, math.nan)
    return _Figure(mw, math.hypot(spread / slope if slope else math.nan if spread else 0, resolution_mw / 2))


def _bracket(
    rising: Callable[[float], float], guess: float, step: float, most: float
) -> tuple[float, float] | None:
    """Both ends are zero if it is positive from there on."""
    low = high = min(guess, most)
    while rising(low) > 0:
        if low == 0:
            return 0.0, 0.0
        low, high, step = max(low - step, 0.0), low, 3 * step
    while rising(high) <= 0:
        if high == most:
            return None
        low, high, step = high, min(high + step, most), 3 * step
    return low, high


def _warnings(figures: dict[str, _Figure], samples: int, stop: Stop) -> list[Note]:
    warnings = []
    if stop in ("max_samples", "max_minutes"):
        code = Code.SAMPLE_CAP if stop == "max_samples" else Code.TIME_CAP
        warnings.append(
            Note(code, f"Stopped at {stop}, after {samples:,} samples. The errors shown are those reached.")
        )
    if any(math.isnan(figure.std_error) for figure in figures.values()):
        text = "Too little load was lost with the elements to pin the credit down, so a figure has no error."
        warnings.append(Note(Code.NOTHING_SEEN, text))
    return warnings
