"""The verdict on a run of any study: whether it has converged and can vouch for its errors, in words."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridrisk.consequence.dc.solver import FAILED
from gridrisk.consequence.model import SWITCHING_UNPROVEN
from gridrisk.core.notes import Code, Note
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.simulation.engine.report import RunReport
from gridrisk.simulation.engine.runner import OTHERS_MARGIN
from gridrisk.tables import notes
from gridrisk.tables.wording import stop_sentence

_STOP_CODES = {"max_samples": Code.SAMPLE_CAP, "max_minutes": Code.TIME_CAP, "interrupted": Code.INTERRUPTED}


@dataclass(frozen=True)
class Trust:
    """The verdict on whether a run has converged, with its notes, and diagnostics such as its relative error."""

    is_converged: bool
    warnings: tuple[Note, ...]
    assumptions: tuple[Note, ...]
    diagnostics: dict[str, Any]


def trust_in(report: RunReport, settings: SimulationSettings) -> Trust:
    """Return the verdict on a run, with its warnings.

    It has converged if it reached `rel_error`, unsolved states make no more than that share of EENS, and every search
    for cut sets ran long enough to estimate what it missed.
    """
    main, target, counts = report.watched.main, settings.rel_error, report.solver_counts
    rel_error = float(main.std_error[0] / main.value[0]) if main.value[0] else None
    stopped = stop_sentence(report.stop, report.samples, settings.method, rel_error, target)
    warnings = [Note(_STOP_CODES[report.stop], stopped)] if report.stop in _STOP_CODES else []
    if (cut_short := report.logbook.cut_short()) and report.stop != "interrupted":
        warnings.append(notes.phases_cut_short(list(cut_short)))
    for search in report.searches:
        warnings += notes.search_warnings(search)
    if main.rel_error > target and report.unsampled_share > 1 / 2:
        warnings.append(notes.rare_events_unmet(report.unsampled_share, report.is_weighted))
    for label, other in report.watched.others.items() if report.stop == "max_samples" else ():
        if OTHERS_MARGIN * target < other.rel_error < np.inf:
            warnings.append(notes.imprecise(label, other.rel_error))
    if counts[FAILED]:
        warnings.append(notes.unsolved_states(counts[FAILED], report.unsolved_share))
    if counts[SWITCHING_UNPROVEN]:
        warnings.append(notes.switching_unproven(counts[SWITCHING_UNPROVEN]))
    is_sound = (report.unsolved_share or 0.0) <= target and all(
        search.is_judged for search in report.searches
    )
    is_converged = bool(report.watched.rel_error <= target and is_sound)
    return Trust(
        is_converged,
        tuple(dict.fromkeys(warnings)),
        tuple(dict.fromkeys(note for search in report.searches for note in notes.search_reach(search))),
        {
            "samples": report.samples,
            "stop": report.stop,
            "stopped": stopped,
            "converged": is_converged,
            "rel_error": rel_error,
            "steps_by_phase": report.logbook.steps(),
            "phases_cut_short": list(cut_short),
        },
    )
