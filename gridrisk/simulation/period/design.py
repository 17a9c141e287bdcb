"""The designs that a period draws from, and their errors for what its samples seldom meet."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridrisk.consequence.evaluate import Consequences
from gridrisk.core.arrays import Floats
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.simulation.engine.execution import Execution
from gridrisk.simulation.engine.unsampled import HiddenError, hidden_error
from gridrisk.simulation.period.model import Period
from gridrisk.simulation.sampling.design import SamplingDesign, design_for
from gridrisk.simulation.sampling.exact.states_tally import Recording
from gridrisk.simulation.sampling.feeders.aims import feeder_aims

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# Damage as likely as this is met by plain histories. A lower value aims fewer draws at damage, and more at failures.
_COMMON = 0.05
_SET_ASIDE = 1e-9  # the probability that such damage has in the screening of feeders
# What an aimed sample here is worth, against one of the design's own, for meeting rare events. A lower value states a
# larger error for them, and so takes more samples.
_AS_AIMED = 0.5
_YEARLY = {"eens": "eens", "loses": "lolf"}


def designs_of(period: Period, settings: SimulationSettings, execution: Execution) -> list[SamplingDesign]:
    """Return a sampling design for each model of `Period.searched`."""
    models, designs = period.searched(), []
    for number, model in enumerate(models):
        own = execution.part(1 / (len(models) - number))
        design = design_for(Consequences(model), settings, own.part(0.9), Recording(False), for_items=False)
        designs.append(_with_feeders_screened_again(period, design, own))
    return designs


def _with_feeders_screened_again(
    period: Period, design: SamplingDesign, execution: Execution
) -> SamplingDesign:
    """Return the design with its feeders screened again, for overlaps of failures alone.

    Overlaps with work and with likely damage are not rare. A screening that counted them would aim at little else.
    """
    common = np.append(period.works.outage, period.damage.label[period.damage.probability >= _COMMON])
    if not len(common) or all(aim is design.cuts for aim, _ in design.aims):
        return design
    outages, calm = design.model.outages, design.consequences.afresh()
    probability = outages.probability.copy()
    probability[common] = _SET_ASIDE
    calm.model = replace(design.model, outages=replace(outages, probability=probability))
    is_searched = design.cuts.reduction.is_searched if design.cuts else np.zeros(outages.effects, dtype=bool)
    again = {type(aim): aim for aim in feeder_aims(calm, design.exact, is_searched, design.budget, execution)}
    return replace(design, aims=tuple((again.get(type(aim), aim), share) for aim, share in design.aims))


@dataclass(frozen=True)
class UnsampledEvents:
    """The standard errors for events that samples seldom meet. `years` is the period's length, which scales them."""

    parts: tuple[HiddenError, ...]
    years: float

    @classmethod
    def of(
        cls, period: Period, designs: Sequence[SamplingDesign], plain_share: float = 0.0
    ) -> "UnsampledEvents":
        """Return the errors of a run in which this share of the samples is plain, beside the designs' own."""
        drawn = (1 - plain_share) * _AS_AIMED
        parts = (
            part
            for design in designs
            for aim, share in design.aims
            for part in aim.unsampled(drawn * share / len(designs), plain_share + drawn * design.plain_share)
        )
        return cls(tuple(parts), period.hours / period.model.grid.time.year_h)

    def error(self, name: str, samples: int) -> Floats | float:
        """Return the standard error of the energy, or of the chance of a loss."""
        return (
            float(np.max(hidden_error(self.parts, _YEARLY[name], samples))) * self.years
            if name in _YEARLY
            else 0.0
        )
