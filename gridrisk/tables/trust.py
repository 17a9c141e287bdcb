"""Whether a run has converged, and can vouch for its errors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridrisk.consequence.dc.solver import FAILED
from gridrisk.consequence.evaluate import RiskModel
from gridrisk.consequence.model import SWITCHING_UNPROVEN
from gridrisk.core.notes import Code, Note
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.simulation.engine.runner import OTHERS_MARGIN
from gridrisk.simulation.engine.simulated import HOLDING_RUN, Simulated, headline
from gridrisk.tables import notes
from gridrisk.tables.wording import stop_sentence

_STOP_CODES = {"max_samples": Code.SAMPLE_CAP, "max_minutes": Code.TIME_CAP, "interrupted": Code.INTERRUPTED}


@dataclass(frozen=True)
class Trust:
    is_converged: bool
    warnings: list[Note]
    assumptions: list[Note]
    diagnostics: dict[str, Any]


def trust_in(simulated: Simulated, model: RiskModel, settings: SimulationSettings) -> Trust:
    estimator, search, target = simulated.estimator, simulated.search, settings.rel_error
    watched = headline(estimator, model, simulated.bounds)
    eens, is_weighted = watched.main, estimator.largest_weight > 1
    rel_error = float(eens.std_error[0] / eens.value[0]) if eens.value[0] else None
    stopped = stop_sentence(simulated.stop, simulated.samples, settings.method, rel_error, target)
    by_solver = estimator.sampled.sums["by_solver"] + estimator.exact.sums.get("by_solver", 0)
    unsolved_mwh, unmet_mwh = (
        float(estimator.of("unsolved").value[0]),
        float(np.max(estimator.hidden_error("eens"))),
    )

    warnings = [Note(_STOP_CODES[simulated.stop], stopped)] if simulated.stop in _STOP_CODES else []
    warnings += notes.search_warnings(search) if search else []
    if eens.rel_error > target and unmet_mwh > eens.std_error[0] / 2**0.5:
        warnings.append(notes.rare_events_unmet(unmet_mwh, is_weighted))
    for name, label in HOLDING_RUN.items():
        if name in estimator and simulated.stop == "max_samples":
            error = estimator.of(name, simulated.bounds.most(model, name)).rel_error
            warnings += [notes.imprecise(label, error)] if OTHERS_MARGIN * target < error < np.inf else []
    warnings += notes.unsettled_items(search) if search and is_weighted else []
    warnings += [notes.NOTHING_SEEN] if eens.value[0] == 0 and eens.high[0] > 0 else []
    warnings += [notes.unsolved_states(by_solver[FAILED], unsolved_mwh)] if by_solver[FAILED] else []
    warnings += (
        [notes.switching_unproven(by_solver[SWITCHING_UNPROVEN])] if by_solver[SWITCHING_UNPROVEN] else []
    )
    warnings += [notes.SHARES_ROUGH] if simulated.diagnostics.get("neighbours_subsampled") else []

    diagnostics: dict[str, Any] = {
        "stopped": stopped,
        "rel_error": rel_error,
        "states_solved_by": {name: int(by_solver[solver]) for solver, name in model.flow.solvers.items()},
    }
    if search:
        diagnostics |= {
            "cuts": search.cuts,
            "search_states": search.solved,
            "search_saturated": search.is_saturated,
            "unmet_eens_mwh_per_year": unmet_mwh,
        }
    is_sound = unsolved_mwh <= target * eens.value[0] and (search is None or search.is_judged)
    reach = notes.search_reach(search) if search else []
    if left := simulated.diagnostics.get("sampled_outages"):
        reach.append(notes.singles_sampled(int(left), len(model.outages)))
    return Trust(bool(watched.rel_error <= target and is_sound), warnings, reach, diagnostics)
