"""Where to draw what the sums leave: overlaps, congestion, and the cuts of the core."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from gridrisk.consequence.evaluate import Consequences
from gridrisk.consequence.radial.core import core_of
from gridrisk.core.arrays import Floats
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.simulation.engine.simulated import SearchReport
from gridrisk.simulation.engine.unmet import HiddenError
from gridrisk.simulation.sampling.budgets import least_radial_samples
from gridrisk.simulation.sampling.proposal import Proposal
from gridrisk.simulation.sampling.radial.areas import areas_of
from gridrisk.simulation.sampling.radial.blocking import BlockingSurvey
from gridrisk.simulation.sampling.radial.congestion import CongestionSurvey
from gridrisk.simulation.sampling.radial.core_cuts import CoreSurvey
from gridrisk.simulation.sampling.radial.mixture import Mixture, Part, Placement
from gridrisk.simulation.sampling.radial.overlaps import OverlapSurvey
from gridrisk.simulation.sampling.radial.summed import Summed
from gridrisk.simulation.sampling.radial.unseen import unseen_overlaps

_GENERAL_SHARE = 0.15
_GENERAL_PARTS = np.array(
    [0.55, 0.25, 0.15, 0.05, 0, 0, 0]
)  # plain, or with one to three outages forced anywhere
_LEAST_SHARE = 0.1  # of any part, before they are scaled to their sum
_OVERLAPS_THAT_MATTER = 0.05  # about this part of the most that they could cost
_BLOCKING_SHARE = 0.65  # of the draws for overlaps, if all blocking pairs are known


class RadialSurvey:
    def __init__(self, consequences: Consequences, summed: Summed, settings: SimulationSettings) -> None:
        self._model = model = consequences.model
        areas, core = areas_of(model, summed.patterns), core_of(model.grid)
        self._singles, self._areas, self._overlaps = (
            summed.singles,
            areas,
            OverlapSurvey(summed.singles, areas),
        )
        self._congestion = None if summed.is_whole.all() else CongestionSurvey(consequences, summed, areas)
        self._core = None
        if core is not None and len(core.grid.demands) and core.touched_by(model.outages).any():
            self._core = CoreSurvey(model, core, summed.is_whole, settings)
        self._blocking = BlockingSurvey(consequences, summed.patterns, areas)
        others = self._congestion, self._core
        # Each part's error goes with its risk; the root keeps a rough figure from starving the others.
        attention = np.sqrt(
            [_OVERLAPS_THAT_MATTER * self._overlaps.most_mwh, *(o.mwh if o else 0 for o in others)]
        )
        attention = np.maximum(attention / (attention.sum() or 1), _LEAST_SHARE) * [True, *map(bool, others)]
        overlaps, congestion, cuts = (1 - _GENERAL_SHARE) * attention / attention.sum()
        blocking = _BLOCKING_SHARE * self._blocking.probed * self._blocking.matters * overlaps
        self._shares = overlaps - blocking, blocking, congestion, cuts
        congested = self._congestion.congested if self._congestion else 0
        self.least_samples = least_radial_samples(
            self._overlaps.areas, congested, len(self._core.chosen) if self._core else 0
        )

    @property
    def search(self) -> SearchReport | None:
        return self._core.tuned.search if self._core else None

    @cached_property
    def unmet(self) -> tuple[HiddenError, ...]:
        overlaps, blocking, congestion, core = self._shares
        by_effect = overlaps * self._overlaps.by_effect() + blocking * self._blocking.by_effect()
        return (
            unseen_overlaps(
                self._singles,
                self._areas,
                overlaps * self._overlaps.by_area(),
                by_effect,
                self._blocking.probed,
            ),
            *([self._congestion.unmet(congestion)] if self._congestion else []),
            *(self._core.unmet(core) if self._core else []),
        )

    def parts(self, placement: Placement) -> list[tuple[Part, float]]:
        """With their shares. Those that draw hours of their own need the model's calendar."""
        same_time = placement.plain.time == self._model.grid.time
        surveys = (
            self._overlaps,
            self._blocking,
            *((self._congestion, self._core) if same_time else (None, None)),
        )
        return [
            (survey.part(placement), share)
            for survey, share in zip(surveys, self._shares, strict=True)
            if survey and share
        ]


def mixture_of(plain: Proposal, forcing: Floats, parts: list[tuple[Part, float]]) -> Mixture:
    general = replace(plain, forcing=forcing, shares=_GENERAL_PARTS)
    return Mixture(general, tuple(part for part, _ in parts), tuple(float(share) for _, share in parts))
