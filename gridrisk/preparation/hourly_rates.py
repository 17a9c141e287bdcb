"""What a sampled run must say about units whose forced outage rates vary by the hour."""

from collections.abc import Sequence

import numpy as np

from gridrisk.consequence.evaluate import RiskModel
from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note
from gridrisk.fleet.asset import Asset
from gridrisk.grid.hourly_outages import HourlyOutages
from gridrisk.preparation.spares import SEQUENTIAL_HAS_IT

_SPELLS_UNAIMED = Note(
    Code.RARE_EVENTS_UNMET,
    "The hourly outage rates have more separate spells of high rates than draws can be aimed at. Losses in the others "
    "are seldom sampled, so figures may be low beyond their errors, above all the savings of those units.",
    "Compare with a sequential run, or give units that share a cause the same spells.",
)


def hourly_rate_warnings(model: RiskModel, assets: Sequence[Asset]) -> list[Note]:
    """Return the warnings on spells that draws may miss, and on hourly rates of units with weather or a spare pool."""
    if not isinstance(law := model.law, HourlyOutages):
        return []
    warnings = [_SPELLS_UNAIMED] * law.regimes.has_lost_spells
    if model.dependence is not None and (both := law.forced[:-1] & model.dependence.is_coupled).any():
        ids = some_of(assets[number].id for number in np.unique(model.outages.asset[both]).tolist())
        text = (
            f"{ids}: sampling works out their storm damage and their waits for spares at their mean forced outage "
            "rate, and only then scales those by the hour. The risk can be several times too high or too low."
        )
        warnings.append(Note(Code.NEEDS_SEQUENTIAL, text, SEQUENTIAL_HAS_IT))
    return warnings
