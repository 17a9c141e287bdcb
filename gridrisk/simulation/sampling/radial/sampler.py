"""A run that samples only what the sums of single outages leave."""

from dataclasses import dataclass

import numpy as np

from gridrisk.consequence.evaluate import Consequences
from gridrisk.consequence.states import distinct
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.simulation.engine.estimates import Estimator
from gridrisk.simulation.engine.runner import Execution, run
from gridrisk.simulation.engine.simulated import Bounds, Simulated, Workings, headline
from gridrisk.simulation.engine.tally import Tally
from gridrisk.simulation.engine.workers import Batch
from gridrisk.simulation.sampling.budgets import SAMPLING_STREAM, radial_schedule
from gridrisk.simulation.sampling.proposal import Proposal
from gridrisk.simulation.sampling.radial.mixture import Mixture, Placement
from gridrisk.simulation.sampling.radial.residuals import Residuals
from gridrisk.simulation.sampling.radial.summed import Summed
from gridrisk.simulation.sampling.radial.survey import RadialSurvey, mixture_of
from gridrisk.simulation.sampling.tuning import covering


@dataclass(frozen=True)
class RadialJob:
    residuals: Residuals
    proposal: Mixture
    seed: int
    attributes: bool

    def workspace(self) -> Consequences:
        return Consequences(self.residuals.singles.model)

    def run(self, consequences: Consequences, batch: Batch) -> Tally:
        states, hours = self.proposal.draw(
            np.random.default_rng([self.seed, SAMPLING_STREAM, batch.number]), batch.samples
        )
        first, number = distinct(states, hours)
        states, hours, count = states[first], hours[first], np.bincount(number).astype(float)
        weight = self.proposal.weights(states, hours)
        tally = self.residuals.tally(consequences, states, hours, weight, count, self.attributes)
        tally.add("weights", np.array([np.sum(count * weight), np.sum(count * weight**2)]))
        tally.samples = batch.samples
        return tally


def sample_radially(
    consequences: Consequences, settings: SimulationSettings, execution: Execution, attributes: bool
) -> Simulated:
    model, summed = consequences.model, Summed(consequences, attributes)
    outages, survey, bounds = (
        model.outages,
        RadialSurvey(consequences, summed, settings),
        Bounds.of_states(model),
    )
    plain = Proposal.plain(outages.process, outages.probability, model.grid.time)
    parts = survey.parts(Placement(plain, outages, np.arange(len(outages))))
    proposal = mixture_of(plain, covering(outages.asset, outages.probability), parts)
    exact, probability = summed.tally(attributes), summed.probability(outages.probability)

    def estimator(sampled: Tally) -> Estimator:
        return Estimator(
            exact, sampled, 1 - probability, proposal.largest_weight(False), survey.unmet, is_residual=True
        )

    sampled, stop = run(
        RadialJob(summed.residuals, proposal, settings.seed, attributes),
        radial_schedule(settings, survey.least_samples, summed.batch),
        lambda tally: headline(estimator(tally), model, bounds),
        execution,
        consequences,
    )
    weights, squares = sampled.sums["weights"]
    diagnostics: dict[str, float | str | None] = {
        "sampler": "radial: single outages are summed load by load, and overlaps and congestion sampled",
        "neighbours_subsampled": False,
        "tuning_samples": 0,
        "enumerated_outages": int(summed.is_whole.sum()),
        "sampled_outages": int(np.sum(~summed.is_whole)),
        "enumerated_probability": probability,
        "effective_sample_size": float(weights**2 / squares),
        "plain_samples_worth": None,
    }
    may_congest = not summed.is_whole.all() or summed.patterns.intact_may_lose or outages.switching.any()
    workings = Workings(consequences, proposal if may_congest else None, summed.patterns)
    return Simulated(estimator(sampled), sampled.samples, stop, bounds, diagnostics, survey.search, workings)
