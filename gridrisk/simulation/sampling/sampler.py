"""State sampling: the grid at random moments of its steady state."""

from dataclasses import dataclass, replace

import numpy as np

from gridrisk.consequence.evaluate import Consequences, RiskModel
from gridrisk.consequence.states import distinct
from gridrisk.core.interrupts import plain_interrupts
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.simulation.engine.estimates import Estimator
from gridrisk.simulation.engine.execution import Execution
from gridrisk.simulation.engine.pilot import piloted_schedule
from gridrisk.simulation.engine.runner import Watched, run
from gridrisk.simulation.engine.simulated import Bounds, Simulated, headline, report_on
from gridrisk.simulation.engine.tally import Tally
from gridrisk.simulation.engine.workers import Batch
from gridrisk.simulation.sampling.budgets import Neighbours, subsampling
from gridrisk.simulation.sampling.design import design_for
from gridrisk.simulation.sampling.draws.mixture import Mixture
from gridrisk.simulation.sampling.exact.control import ControlVariate
from gridrisk.simulation.sampling.exact.states_tally import Recording, StateTally
from gridrisk.simulation.sampling.kept_states import MAX_KEPT

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# The share of max_minutes for all that precedes sampling. More gives a better design, and fewer samples.
DESIGN_TIME_SHARE = 0.55
_AFTER_CTRL_C_MINUTES = 3 / 60  # for a rough estimate, if the run had none yet
_STREAM = 0


@dataclass(frozen=True)
class SamplingJob:
    """The job that draws a batch of states, and sums what they add to the exact part."""

    control: ControlVariate
    proposal: Mixture
    seed: int
    recording: Recording
    neighbours: Neighbours

    def workspace(self) -> Consequences:
        """Return the solver and caches of one worker."""
        return Consequences(self.control.model)

    def run(self, consequences: Consequences, batch: Batch) -> Tally:
        """Return the batch's sums. Later batches keep fewer states, by their part in the run so far."""
        rng = np.random.default_rng([self.seed, _STREAM, batch.number])
        states, hours = self.proposal.draw(rng, batch.samples)
        first, number = distinct(states, hours)
        left = self.control.leaves(states[first])
        states, hours = states[first[left]], hours[first[left]]
        count = np.bincount(number)[left].astype(float)
        weight = self.proposal.weights(states, hours, self.control.model.dependence)
        most_kept = -(-self.recording.most_kept * batch.samples // (batch.first_sample + batch.samples))
        found = StateTally(consequences, self.control, self.recording._replace(most_kept=most_kept))
        found.add(states, hours, weight, count, subsampling(self.neighbours, rng))
        found.tally.add("weights", np.array([np.sum(count * weight), np.sum(count * weight**2)]))
        return replace(found.tally, samples=batch.samples)


def sample(
    model: RiskModel,
    settings: SimulationSettings,
    execution: Execution,
    attributes: bool = True,
    keeps_states: bool = False,
) -> Simulated:
    """Return a model's risk, estimated by state sampling.

    `attributes` splits it among the assets. `keeps_states` stores states that lose load, for reweighting.
    """
    consequences, execution = Consequences(model), execution.started(settings.max_minutes)
    recording = Recording(attributes, MAX_KEPT * keeps_states)
    try:
        with plain_interrupts():
            return _sample(consequences, settings, execution, recording)
    except KeyboardInterrupt:
        if execution.checkpoint and not execution.resume:
            execution.checkpoint.save(0, Tally(), execution.logbook)
        rough = _sample(
            consequences.afresh(), settings, Execution().started(_AFTER_CTRL_C_MINUTES), recording
        )
        return replace(rough, report=replace(rough.report, stop="interrupted"))


def _sample(
    consequences: Consequences, settings: SimulationSettings, execution: Execution, recording: Recording
) -> Simulated:
    """Design a run, sample until it is precise enough or reaches a cap, and return its estimates."""
    design = design_for(consequences, settings, execution.part(DESIGN_TIME_SHARE), recording)
    model, exact, bounds = design.model, design.exact, Bounds.of_states(design.model)
    settled = exact.settled_probability(model.outages.probability)
    largest_weight = design.proposal.largest_weight(bool(exact.is_settled.all()))
    is_vouched_for = all(search.is_judged for search in design.searches)

    def estimator(sampled: Tally) -> Estimator:
        return Estimator(
            exact.tally, sampled, max(1 - settled, 0.0), largest_weight, design.unsampled, is_vouched_for
        )

    def watched(sampled: Tally) -> Watched:
        return headline(estimator(sampled), model, bounds)

    job = SamplingJob(exact.control, design.proposal, settings.seed, recording, design.budget.neighbours)
    schedule, pilot = piloted_schedule(
        job, consequences, watched, settings, execution, design.budget.sample_us, design.least_samples
    )
    sampled, stop = run(job, schedule, watched, execution, consequences.afresh())
    weights, squares = sampled.sums["weights"]
    is_aimed = settings.variance_reduction == "auto"
    diagnostics: dict[str, float | str | None] = {
        "sampler": "single outages summed, and the rest drawn from a tuned mixture"
        if is_aimed
        else "plain sampling",
        "neighbours_subsampled": design.budget.neighbours != "all",
        "tuning_samples": pilot,
        "enumerated_outages": int(exact.is_settled[:-1].sum()),
        "sampled_outages": int(np.sum(~exact.is_settled[:-1])) if is_aimed else None,
        "enumerated_probability": settled,
        "effective_sample_size": float(weights**2 / squares) if squares else 0.0,
        "plain_samples_worth": estimator(sampled).plain_samples_worth("eens"),
    }
    report = report_on(estimator(sampled), watched(sampled), stop, execution.logbook, design.searches)
    return Simulated(estimator(sampled), bounds, report, diagnostics, consequences, design)
