"""State sampling: the grid at random moments of its steady state."""

from dataclasses import dataclass, field

import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk.consequence.evaluate import Consequences, RiskModel
from gridrisk.consequence.states import distinct
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.simulation.enumeration import Enumerated, enumerate_singles
from gridrisk.simulation.estimates import Estimator
from gridrisk.simulation.proposal import Proposal
from gridrisk.simulation.runner import Execution, Schedule, Stop, run
from gridrisk.simulation.states_tally import count_as_bounded, maybe_losing, tally_states
from gridrisk.simulation.tally import SUM, Tally
from gridrisk.simulation.tuning import CUT_ROUNDS, PAIR_ROUNDS, ROUNDS, Tuned, tune, untuned
from gridrisk.simulation.workers import Batch

_WORK_PER_BATCH = 2**26
_LARGEST_BATCH = 2**19
_SAMPLES_PER_OUTAGE = 60  # the least that lets attribution see each one in some company
_SAMPLING_STREAM = 0


@dataclass(frozen=True)
class Simulated:
    """A finished run. No sample can lose load for more than `longest_loss_h`, or more often than `most_events`."""

    estimator: Estimator
    samples: int
    stop: Stop
    longest_loss_h: float
    most_events: float
    diagnostics: dict[str, float | str | None] = field(default_factory=dict)


def draw_distinct(
    proposal: Proposal, enumerated: Enumerated, seed: int, batch: Batch
) -> tuple[Ints, Ints, Floats, np.random.Generator]:
    """The batch's distinct states and hours, less the enumerated ones, and how often each was drawn."""
    rng = np.random.default_rng([seed, _SAMPLING_STREAM, batch.number])
    states, hours = proposal.draw(rng, batch.samples)
    first, number = distinct(states, hours)
    states, hours, count = states[first], hours[first], np.bincount(number).astype(float)
    left = ~enumerated.covers(states) if enumerated.probability else slice(None)
    return states[left], hours[left], count[left], rng


@dataclass(frozen=True)
class SamplingJob:
    model: RiskModel
    proposal: Proposal
    enumerated: Enumerated
    seed: int
    attributes: bool

    def workspace(self) -> Consequences:
        return Consequences(self.model)

    def run(self, consequences: Consequences, batch: Batch) -> Tally:
        states, hours, count, rng = draw_distinct(self.proposal, self.enumerated, self.seed, batch)
        weight = self.proposal.weights(states, hours)
        kept = maybe_losing(consequences, states)
        tally = tally_states(
            consequences, states[kept], hours[kept], weight[kept], count[kept], self.attributes, rng
        )[0]
        count_as_bounded(tally, int(np.sum(~kept)))
        tally.add("weights", np.array([np.sum(count * weight), np.sum(count * weight**2)]))
        tally.samples = batch.samples
        return tally


def batch_size(consequences: Consequences) -> int:
    return int(np.clip(_WORK_PER_BATCH / consequences.work, 8, _LARGEST_BATCH))


def tuning_round_size(settings: SimulationSettings, batch: int) -> int:
    allowed = settings.samples or settings.max_samples
    size = min(4000, batch // 2, allowed // (3 * (ROUNDS + PAIR_ROUNDS + CUT_ROUNDS)) if allowed else batch)
    return size if size >= 200 else 0


def schedule_for(settings: SimulationSettings, outages: int, batch: int, spent: int) -> Schedule:
    """`spent` samples have gone into tuning, and count towards the study's total."""
    least = min(max(4096, _SAMPLES_PER_OUTAGE * outages), 2 * batch)
    if settings.samples:
        return Schedule(least, settings.samples - spent, batch, None)
    most = settings.max_samples or batch * (128 if settings.variance_reduction == "none" else 16)
    return Schedule(least, most - spent, batch, settings.rel_error)


def sample(
    model: RiskModel, settings: SimulationSettings, execution: Execution, attributes: bool = True
) -> Simulated:
    grid, outages = model.grid, model.outages
    consequences = Consequences(model)
    batch = batch_size(consequences)
    enumerated, exact = Enumerated.nothing(len(outages)), Tally()
    tuned = Tuned(Proposal.plain(outages.process, outages.probability, grid.hours), 0, "plain sampling")
    most_mwh, to_resolve = grid.total_demand_mw.max() * grid.hours_per_year, len(outages)
    if settings.variance_reduction == "auto":
        enumerated, exact = enumerate_singles(consequences, batch, attributes)
        known_mwh = exact.sums["eens"][SUM, 0] if exact.sums else 0.0
        if len(outages) and (1 - enumerated.probability) * most_mwh < settings.rel_error * known_mwh:
            tuned, to_resolve = (
                Tuned(untuned(model), 0, "not tuned, since nearly all risk is summed exactly"),
                0,
            )
        elif len(outages):
            tuned = tune(consequences, enumerated, settings.seed, tuning_round_size(settings, batch))

    def estimator(sampled: Tally) -> Estimator:
        largest_weight = tuned.proposal.largest_weight(bool(enumerated.singles.all()))
        return Estimator(exact, sampled, max(1 - enumerated.probability, 0.0), largest_weight)

    sampled, stop = run(
        SamplingJob(model, tuned.proposal, enumerated, settings.seed, attributes),
        schedule_for(settings, to_resolve, batch, tuned.samples),
        lambda tally: estimator(tally).of("eens", most_mwh),
        execution,
        consequences,
    )
    weights, squares = sampled.sums["weights"]
    diagnostics: dict[str, float | str | None] = {
        "sampler": tuned.note,
        "neighbours_subsampled": consequences.compares_few,
        "tuning_samples": tuned.samples,
        "enumerated_outages": int(enumerated.singles[:-1].sum()),
        "enumerated_probability": enumerated.probability,
        "effective_sample_size": float(weights**2 / squares) if squares else 0.0,
        "plain_samples_worth": estimator(sampled).plain_samples_worth("eens"),
    }
    shortest_h = np.full(outages.processes, np.inf)
    np.minimum.at(shortest_h, outages.process, outages.duration_h)
    most_events = (np.sum(1 / shortest_h) + (grid.hours > 1)) * grid.hours_per_year
    return Simulated(
        estimator(sampled),
        sampled.samples + tuned.samples,
        stop,
        grid.hours_per_year,
        most_events,
        diagnostics,
    )
