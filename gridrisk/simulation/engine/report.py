"""What every run says about itself, whatever the study. `tables/trust.py` alone puts it into words."""

from dataclasses import dataclass, field

import numpy as np

from gridrisk.consequence.model import SOLVED_BY
from gridrisk.core.arrays import Floats
from gridrisk.simulation.engine.allowance import Logbook
from gridrisk.simulation.engine.runner import Stop, Watched


@dataclass(frozen=True)
class SearchReport:
    """A record of how far the search for cut sets got.

    Attributes:
        solved: The number of states that it solved.
        is_saturated: Whether the last round added next to nothing to the system's indices.
        is_judged: Whether it made its fixed trials, and enough rounds for the last to say what is missing.
        changed_items: The part of the loads, or of the assets, whose risk the last round still changed.
        pair_passes: How often an average pair of network outages was tried at random; infinite if none could matter.
        triple_passes: The same for three network outages; infinite if no pair could matter.
        ac_pair_passes: The same for pairs under AC flow.
    """

    cuts: int
    solved: int
    is_saturated: bool
    is_judged: bool
    changed_items: float
    pair_passes: float
    triple_passes: float
    ac_pair_passes: float | None = None


@dataclass(frozen=True)
class RunReport:
    """Why a run ended, how precise it is, and what its figures rest on.

    Attributes:
        watched: The estimates whose errors could end it.
        logbook: The phases of the study that it belongs to.
        solver_counts: The number of states solved, by `Outcomes.solved_by`.
        unsampled_share: The part of the main estimate's variance that is for events which were seldom or never drawn.
        unsolved_share: The part of EENS that is from states which no solver could settle; None if not measured.
        is_weighted: Whether its draws were aimed at rare events.
    """

    stop: Stop
    samples: int
    watched: Watched
    logbook: Logbook
    solver_counts: Floats = field(default_factory=lambda: np.zeros(SOLVED_BY))
    searches: tuple[SearchReport, ...] = ()
    unsampled_share: float = 0.0
    unsolved_share: float | None = None
    is_weighted: bool = False
