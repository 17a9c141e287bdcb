"""The main job: risk indices for a study."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gridrisk.consequence.dc.solver import FAILED
from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note
from gridrisk.inputs.gather import Inputs, gather
from gridrisk.inputs.limits import check_limits
from gridrisk.preparation.model import Prepared, prepare
from gridrisk.preparation.sequential import sequential_job, sequential_notes
from gridrisk.results.result import Result
from gridrisk.simulation.engine.checkpoint import Checkpoint
from gridrisk.simulation.engine.runner import Execution
from gridrisk.simulation.engine.simulated import Simulated
from gridrisk.simulation.sampling.sampler import sample
from gridrisk.simulation.sequential.job import simulate
from gridrisk.tables.assets import assets_table, described_assets, events_table
from gridrisk.tables.indices import convergence_table, estimated_indices, indices_table, loads_table
from gridrisk.tables.network import network_tables
from gridrisk.tables.provenance import settings_of, versions
from gridrisk.tables.trust import trust_in
from gridrisk.tables.violations import violations_table
from gridrisk.tables.wording import stop_sentence
from gridrisk.tables.years import yearly_indices, yearly_tables
from gridrisk.transient.risk import machine_table
from gridrisk.transient.study import with_instability


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run. `result` has the estimates so far, marked as partial."""

    def __init__(self, result: Result) -> None:
        super().__init__()
        self.result = result


def assess(
    source: Any,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    attribution: bool = True,
    progress: Callable[[int, int, float], None] | None = None,
    **settings: Any,
) -> Result:
    """The risk of a net, a `Study`, a study file, a network file or a shipped scenario. Changes no input.

    `settings` override the study's: `fleet`, `profile`, its top-level keys, the keys of [grid],
    [simulation] and [cost] by their own names (`seed`, `rel_error`, `flow`, ...), and any section as
    a dictionary. `jobs` is the number of processes (-1: all cores), and `scheduler` the address of a
    Dask cluster; neither changes the numbers. A long run keeps its state in the file `checkpoint`, from
    which it can `resume`. Without `attribution`, assets get no risk and events are not listed.
    `progress` is called with the samples so far, those expected in all, and the relative error.
    """
    inputs = gather(source, **settings)
    saved = None if checkpoint is None else Checkpoint(Path(checkpoint), _fingerprint(inputs, attribution))
    result = assess_in_full(checked(inputs), Execution(jobs, scheduler, saved, resume, progress), attribution)
    if saved is not None:
        saved.remove()
    return result


def checked(inputs: Inputs) -> Prepared:
    """Prepares the study, refusing now whatever would stop it later."""
    check_limits(inputs)
    if inputs.study.stability.machines is not None or inputs.study.stability.cost_per_event is not None:
        machine_table(inputs)
    prepared = prepare(inputs)
    if inputs.study.simulation.method == "sequential":
        sequential_job(prepared, attributes=False)
    return prepared


def assess_in_full(prepared: Prepared, execution: Execution, attribution: bool = True) -> Result:
    """With the risk of instability, if the study puts a cost on it."""
    result = assess_prepared(prepared, execution, attribution)
    if result.partial:
        raise Interrupted(result)
    if prepared.inputs.study.stability.cost_per_event is None:
        return result
    return with_instability(result, prepared.inputs, execution)


def assess_prepared(prepared: Prepared, execution: Execution, attribution: bool = True) -> Result:
    study = prepared.inputs.study
    if study.simulation.method == "sequential":
        return result_of(
            prepared, simulate(sequential_job(prepared, attribution), study.simulation, execution)
        )
    return result_of(prepared, sample(prepared.model, study.simulation, execution, attribution))


def _fingerprint(inputs: Inputs, attribution: bool) -> dict[str, str]:
    settings: dict[str, str] = {}
    for name, value in settings_of(inputs.study).items():
        keys = (
            {f"{name}.{key}": inner for key, inner in value.items()}
            if isinstance(value, dict)
            else {name: value}
        )
        settings |= {key: json.dumps(inner) for key, inner in keys.items()}
    return (
        settings
        | {f"the contents of {name}": digest for name, digest in inputs.hashes.items()}
        | versions()
        | {"attribution": str(attribution)}
    )


def result_of(prepared: Prepared, simulated: Simulated) -> Result:
    inputs, model, estimator = prepared.inputs, prepared.model, simulated.estimator
    study, assets = inputs.study, inputs.assets
    assert study.as_of is not None
    estimates = estimated_indices(simulated, model)
    eens = estimates["eens_mwh_per_year"]
    by_solver = estimator.sampled.sums["by_solver"] + estimator.exact.sums.get("by_solver", 0)
    unsolved_mwh = float(estimator.of("unsolved").value[0])
    rel_error = float(eens.std_error[0] / eens.value[0]) if eens.value[0] else None
    target = study.simulation.rel_error
    stopped = stop_sentence(simulated.stop, simulated.samples, study.simulation.method, rel_error, target)
    warnings = list(prepared.warnings)
    if simulated.stop in ("max_samples", "interrupted"):
        warnings.append(
            Note(Code.INTERRUPTED if simulated.stop == "interrupted" else Code.SAMPLE_CAP, stopped)
        )
    trust = trust_in(simulated, model, target)
    warnings += trust.warnings
    if eens.value[0] == 0 and eens.high[0] > 0:
        warnings.append(
            Note(
                Code.NOTHING_SEEN,
                "No loss of load was seen. Each index is therefore known only by its upper bound.",
            )
        )
    if by_solver[FAILED]:
        warnings.append(
            Note(
                Code.STATES_UNSOLVED,
                f"No solver could settle {by_solver[FAILED]:.0f} states, even on retrying. All their load counts "
                f"as lost, which makes up {unsolved_mwh:.3g} MWh a year of EENS. Check phase shifts and very "
                "small reactances.",
            )
        )
    if simulated.diagnostics.get("neighbours_subsampled"):
        warnings.append(
            Note(
                Code.SHARES_ROUGH,
                "The network is so large that only some outages of each sample were examined: the assets' savings "
                "are unbiased, but their shares and the list of events are rough.",
            )
        )
    spent = int(simulated.diagnostics.get("tuning_samples") or 0)
    described = described_assets(assets, prepared.fleet.conditions, study.as_of)
    most_mwh = float(model.grid.total_demand_mw.max() * simulated.bounds.longest_loss_h)
    tables = {"convergence": convergence_table(estimator, spent)} | network_tables(inputs.net)
    loads, assumptions = loads_table(simulated, model), [*prepared.assumptions, *trust.assumptions]
    if len(unseen := loads[(loads["eens_mwh_per_year"] == 0) & (loads["eens_mwh_per_year_ci95_high"] > 0)]):
        names = some_of(unseen["element"] + ":" + unseen["index"].astype(str))
        assumptions.append(
            Note(
                Code.LOADS_UNSEEN,
                f"No sample showed a loss at {names}: the indices count none, and `loads` has upper bounds.",
            )
        )
    if study.simulation.method == "sequential":
        estimates |= yearly_indices(estimator, study.simulation.risk_level)
        tables |= yearly_tables(estimator, model.outages, assets)
        assumptions += sequential_notes(prepared)
    if "flags" in estimator:
        tables["violations"], ac_warnings = violations_table(estimator, model)
        warnings += ac_warnings
    return Result(
        name=inputs.name,
        indices=indices_table(estimates, study.cost.currency),
        loads=loads,
        assets=assets_table(estimator, model.outages, assets, described, most_mwh),
        events=events_table(estimator, model.outages, assets),
        samples=simulated.samples,
        converged=bool(trust.is_converged and unsolved_mwh <= target * eens.value[0]),
        stop=simulated.stop,
        warnings=tuple(warnings),
        assumptions=tuple(assumptions),
        settings=settings_of(study),
        versions=versions(),
        hashes=inputs.hashes,
        diagnostics={
            "stopped": stopped,
            "rel_error": rel_error,
            "protection": prepared.protection.mode,
            "hours_per_year": model.grid.time.year_h,
            "peak_demand_mw": float(model.grid.total_demand_mw.max()),
            "demand_mwh_per_year": model.grid.time.mean(model.grid.total_demand_mw) * model.grid.time.year_h,
            "states_solved_by": {name: int(by_solver[solver]) for solver, name in model.flow.solvers.items()},
            **simulated.diagnostics,
            **trust.diagnostics,
        },
        tables=tables,
    )
