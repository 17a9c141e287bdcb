"""The draws that are aimed at feeders and stations, and the errors for what they may miss."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridrisk.consequence.evaluate import Consequences
from gridrisk.core.arrays import Bools
from gridrisk.simulation.engine.allowance import Allowance
from gridrisk.simulation.engine.unsampled import HiddenError
from gridrisk.simulation.sampling.draws.aim import Aim, Emphasis
from gridrisk.simulation.sampling.draws.mixture import Shared
from gridrisk.simulation.sampling.draws.placement import Placement
from gridrisk.simulation.sampling.exact.part import ExactPart
from gridrisk.simulation.sampling.feeders.areas import areas_of
from gridrisk.simulation.sampling.feeders.blocking import BlockingSurvey
from gridrisk.simulation.sampling.feeders.congestion import CongestionSurvey
from gridrisk.simulation.sampling.feeders.overlaps import OverlapSurvey
from gridrisk.simulation.sampling.feeders.unseen import unseen_overlaps

_OVERLAPS_THAT_MATTER = 0.05  # of the most that they could cost, on random feeders
_BLOCKING_SHARE = 0.65  # of the draws for overlaps, if all blocking pairs are known
_SAMPLES_PER_AREA, _SAMPLES_PER_CONGESTED = 22, 60  # the fewest with which the loads' intervals cover


def feeder_aims(
    consequences: Consequences, exact: ExactPart, is_searched: Bools, allowance: Allowance
) -> list[Aim]:
    """Return the aims for what the sums leave of each effect, unless the search for cut sets sees all that it does."""
    model, patterns, aims = consequences.model, exact.patterns, list[Aim]()
    if patterns is None or (is_searched.all() and not patterns.always.nnz):
        return aims
    areas, outages = areas_of(model, patterns, is_searched), model.outages
    is_open = np.bincount(outages.effect, ~exact.is_settled[:-1], outages.effects) > 0
    if len(effects := np.flatnonzero(is_open & ~patterns.is_whole & ~is_searched)):
        survey = CongestionSurvey(consequences, exact.control, patterns, areas, effects, allowance)
        aims.append(_CongestionAim(survey, survey.mwh, _SAMPLES_PER_CONGESTED * survey.congested))
    if (overlaps := OverlapSurvey(model, patterns, areas)).areas:
        blocking = BlockingSurvey(consequences, areas, allowance)
        to_blocking = _BLOCKING_SHARE * blocking.solved * blocking.matters

        def unsampled(share: float) -> HiddenError:
            by_effect = (1 - to_blocking) * overlaps.by_effect() + to_blocking * blocking.by_effect()
            by_area = share * (1 - to_blocking) * overlaps.by_area()
            return unseen_overlaps(model, patterns, areas, by_area, share * by_effect, blocking.solved)

        mwh, least = _OVERLAPS_THAT_MATTER * overlaps.most_mwh, _SAMPLES_PER_AREA * overlaps.areas
        aims.append(_OverlapAim(overlaps, blocking, to_blocking, unsampled, mwh, least))
    return aims


@dataclass(frozen=True)
class _OverlapAim:
    overlaps: OverlapSurvey
    blocking: BlockingSurvey
    to_blocking: float
    error_with: Callable[[float], HiddenError]
    mwh: float
    least_samples: int

    def parts(self, placement: Placement, emphasis: Emphasis | None) -> list[Shared]:
        blocking: list[Shared] = (
            [(self.blocking.part(placement), self.to_blocking)] if self.to_blocking else []
        )
        return [(self.overlaps.part(placement), 1 - self.to_blocking), *blocking]

    def unsampled(self, share: float, plain_share: float) -> list[HiddenError]:
        return [self.error_with(share)]


@dataclass(frozen=True)
class _CongestionAim:
    survey: CongestionSurvey
    mwh: float
    least_samples: int

    def parts(self, placement: Placement, emphasis: Emphasis | None) -> list[Shared]:
        return [] if (part := self.survey.part(placement)) is None else [(part, 1.0)]

    def unsampled(self, share: float, plain_share: float) -> list[HiddenError]:
        return [self.survey.unsampled(share)]
