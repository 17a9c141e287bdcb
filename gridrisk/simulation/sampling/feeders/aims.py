"""The draws that are aimed at feeders and stations, and the errors for what they may miss."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridrisk.consequence.evaluate import Consequences
from gridrisk.core.arrays import Bools
from gridrisk.simulation.engine.execution import Execution
from gridrisk.simulation.engine.unsampled import HiddenError
from gridrisk.simulation.sampling.budgets import Budget
from gridrisk.simulation.sampling.draws.aim import Aim, Emphasis
from gridrisk.simulation.sampling.draws.mixture import Shared
from gridrisk.simulation.sampling.draws.placement import Placement
from gridrisk.simulation.sampling.exact.part import ExactPart
from gridrisk.simulation.sampling.feeders.affected import feeders_of
from gridrisk.simulation.sampling.feeders.blocking import BlockingScreening
from gridrisk.simulation.sampling.feeders.congestion import CongestionScreening
from gridrisk.simulation.sampling.feeders.overlaps import OverlapScreening
from gridrisk.simulation.sampling.feeders.unseen import unseen_overlaps

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# The part of their greatest possible cost that overlaps have on random feeders. Higher gives them more draws.
_OVERLAPS_THAT_MATTER = 0.05
_BLOCKING_SHARE = 0.65  # of the draws for overlaps, if all blocking pairs are known
_SAMPLES_PER_FEEDER, _SAMPLES_PER_CONGESTED = 22, 60  # fewer are quicker, but loads' intervals miss too often


def feeder_aims(
    consequences: Consequences, exact: ExactPart, is_searched: Bools, budget: Budget, execution: Execution
) -> list[Aim]:
    """Return the aims at overlaps and congestion in feeders, which neither the sums nor the cut sets cover."""
    model, patterns, aims = consequences.model, exact.patterns, list[Aim]()
    allowance = execution.allowance("surveying feeders", budget.work_us("feeders"), 0.3)
    if patterns is None or (is_searched.all() and not patterns.always.nnz):
        return aims
    feeders, outages = feeders_of(model, patterns, is_searched), model.outages
    is_open = np.bincount(outages.effect, ~exact.is_settled[:-1], outages.effects) > 0
    if len(effects := np.flatnonzero(is_open & ~patterns.is_whole & ~is_searched)):
        screening = CongestionScreening(consequences, exact.control, patterns, feeders, effects, allowance)
        aims.append(_CongestionAim(screening, screening.mwh, _SAMPLES_PER_CONGESTED * screening.congested))
    if (overlaps := OverlapScreening(model, patterns, feeders)).feeders:
        blocking = BlockingScreening(consequences, feeders, allowance, budget.work_us("blocking"))
        to_blocking = _BLOCKING_SHARE * blocking.solved * blocking.matters

        def unsampled(share: float) -> HiddenError:
            by_effect = (1 - to_blocking) * overlaps.by_effect() + to_blocking * blocking.by_effect()
            by_feeder = share * (1 - to_blocking) * overlaps.by_feeder()
            return unseen_overlaps(model, patterns, feeders, by_feeder, share * by_effect, blocking.solved)

        mwh, least = _OVERLAPS_THAT_MATTER * overlaps.most_mwh, _SAMPLES_PER_FEEDER * overlaps.feeders
        aims.append(_OverlapAim(overlaps, blocking, to_blocking, unsampled, mwh, least))
    return aims


@dataclass(frozen=True)
class _OverlapAim:
    """The `Aim` at pairs of outages in a feeder. The share `to_blocking` goes to pairs that block restoration."""

    overlaps: OverlapScreening
    blocking: BlockingScreening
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
    """The `Aim` at single outages whose loss depends on the hour."""

    screening: CongestionScreening
    mwh: float
    least_samples: int

    def parts(self, placement: Placement, emphasis: Emphasis | None) -> list[Shared]:
        return [] if (part := self.screening.part(placement)) is None else [(part, 1.0)]

    def unsampled(self, share: float, plain_share: float) -> list[HiddenError]:
        return [self.screening.unsampled(share)]
