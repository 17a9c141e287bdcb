"""Whether a run can vouch for its errors, and what to say if it cannot."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridrisk.consequence.evaluate import RiskModel
from gridrisk.core.notes import Code, Note
from gridrisk.simulation.engine.runner import OTHERS_MARGIN
from gridrisk.simulation.engine.simulated import HOLDING_RUN, Simulated, headline
from gridrisk.simulation.sampling.cuts.search import PAIR_PASSES, Found

_MANY_ITEMS = 0.1
_MORE_WORK = "A larger max_samples, or samples, lets the search go on longer."


@dataclass(frozen=True)
class Trust:
    is_converged: bool
    warnings: tuple[Note, ...]
    assumptions: tuple[Note, ...]
    diagnostics: dict[str, Any]


def search_warnings(found: Found) -> list[Note]:
    if not found.is_judged:
        return [
            Note(
                Code.SEARCH_CUT_SHORT,
                f"The search for rare combinations of outages ended after {found.solved:,} states, too soon to tell "
                "what it has missed. The errors may be too small, so the run does not count as converged. "
                f"{_MORE_WORK}",
            )
        ]
    if not found.is_saturated:
        return [
            Note(
                Code.SEARCH_UNSATURATED,
                f"The search for rare combinations of outages was still finding some that matter when it ended, after "
                f"{found.solved:,} states. The errors include an estimate of what it has missed. {_MORE_WORK}",
            )
        ]
    return []


def trust_in(simulated: Simulated, model: RiskModel, target: float) -> Trust:
    estimator, found = simulated.estimator, simulated.search
    watched = headline(estimator, model, simulated.bounds)
    warnings = [] if found is None else search_warnings(found)
    hidden_mwh = float(np.max(estimator.hidden_error("eens")))
    if watched.main.rel_error > target and hidden_mwh > watched.main.std_error[0] / 2**0.5:
        remedy = (
            'Use method = "sampling" with variance_reduction = "auto", which aims at them, or run longer.'
        )
        warnings.append(
            Note(
                Code.RARE_EVENTS_UNMET,
                f"Most of the error in EENS, {hidden_mwh:.3g} MWh a year, is for rare combinations of outages that "
                f"so short a run seldom meets. {remedy if estimator.largest_weight == 1 else _MORE_WORK}",
            )
        )
    if simulated.stop == "max_samples":
        errors = {
            label: estimator.of(name, simulated.bounds.most(model, name)).rel_error
            for name, label in HOLDING_RUN.items()
            if name in estimator
        }
        warnings += [
            Note(
                Code.SAMPLE_CAP,
                f"The relative error of {label} is {100 * error:.2g} %, more than {OTHERS_MARGIN} times rel_error. "
                "Raise max_samples.",
            )
            for label, error in errors.items()
            if OTHERS_MARGIN * target < error < np.inf
        ]
    if found is None:
        return Trust(watched.rel_error <= target, tuple(warnings), (), {})
    if found.changed_items > _MANY_ITEMS and found.is_saturated and estimator.largest_weight > 1:
        warnings.append(
            Note(
                Code.SEARCH_UNSATURATED,
                "The search for rare combinations of outages settled the system's indices, but its last round "
                f"still added to {100 * found.changed_items:.0f} % of the loads or assets. Their figures may be "
                "low, beyond their errors. A smaller rel_error lets it go on longer.",
            )
        )
    diagnostics = {
        "cuts": len(found.risks.own),
        "search_states": found.solved,
        "search_saturated": found.is_saturated,
        "unmet_eens_mwh_per_year": hidden_mwh,
    }
    return Trust(watched.rel_error <= target and found.is_judged, tuple(warnings), _reach(found), diagnostics)


def _reach(found: Found) -> tuple[Note, ...]:
    """What the search has not tried."""
    notes = []
    if found.pair_passes < PAIR_PASSES / 2:
        notes.append(
            Note(
                Code.SEARCH_REACH,
                "Besides the outages that border each part of the grid, the search for rare combinations tried "
                f"{_tried(found.pair_passes)} of all pairs of network outages. The errors allow for the rest.",
            )
        )
    if found.ac_pair_passes is not None and found.ac_pair_passes < PAIR_PASSES / 2:
        notes.append(
            Note(
                Code.SEARCH_REACH,
                "Rare combinations of outages were sought under DC flow. Under AC flow "
                f"{_tried(found.ac_pair_passes)} of all pairs were tried, so a rare pair that breaks only a limit "
                "of voltage may be missing from the indices and their errors.",
            )
        )
    return tuple(notes)


def _tried(passes: float) -> str:
    return f"about {-100 * np.expm1(-passes):.2g} %"
