"""State sampling: the grid at random moments of its steady state."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gridrisk.consequence.evaluate import Consequences, RiskModel
from gridrisk.consequence.states import distinct
from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.interrupts import plain_interrupts
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.simulation.engine.estimates import Estimator
from gridrisk.simulation.engine.runner import Execution, run
from gridrisk.simulation.engine.simulated import Bounds, Simulated, Workings, headline
from gridrisk.simulation.engine.tally import SUM, Tally
from gridrisk.simulation.engine.unmet import Unmet
from gridrisk.simulation.engine.workers import Batch
from gridrisk.simulation.sampling.budgets import (
    SAMPLING_STREAM,
    batch_size,
    pilot_size,
    schedule_for,
    search_budget,
)
from gridrisk.simulation.sampling.enumeration import Enumerated, enumerate_singles
from gridrisk.simulation.sampling.first_look import FirstLook
from gridrisk.simulation.sampling.kept_states import MOST_KEPT
from gridrisk.simulation.sampling.proposal import Proposal
from gridrisk.simulation.sampling.radial.sampler import sample_radially
from gridrisk.simulation.sampling.radial.summed import suits_radial_sampling
from gridrisk.simulation.sampling.search import Budget, search_cuts
from gridrisk.simulation.sampling.states_tally import count_as_bounded, maybe_losing, tally_states
from gridrisk.simulation.sampling.tuning import SEARCH_STREAM, Tuned, tune, untuned


def draw_distinct(
    proposal: Proposal, enumerated: Enumerated, seed: int, batch: Batch
) -> tuple[Ints, Ints, Floats, np.random.Generator]:
    """The batch's distinct states and hours, less the enumerated ones, and how often each was drawn."""
    rng = np.random.default_rng([seed, SAMPLING_STREAM, batch.number])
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
    most_kept: int = 0  # states, from the first batch; later ones keep fewer, by their part in the run so far

    def workspace(self) -> Consequences:
        return Consequences(self.model)

    def run(self, consequences: Consequences, batch: Batch) -> Tally:
        states, hours, count, rng = draw_distinct(self.proposal, self.enumerated, self.seed, batch)
        weight = self.proposal.weights(states, hours)
        kept = maybe_losing(consequences, states)
        most_kept = -(-self.most_kept * batch.samples // (batch.first_sample + batch.samples))
        tally = tally_states(
            consequences,
            states[kept],
            hours[kept],
            weight[kept],
            count[kept],
            self.attributes,
            rng,
            most_kept,
        )[0]
        count_as_bounded(tally, int(np.sum(~kept)))
        tally.add("weights", np.array([np.sum(count * weight), np.sum(count * weight**2)]))
        tally.samples = batch.samples
        return tally


def plainly(consequences: Consequences, settings: SimulationSettings, budget: Budget | None = None) -> Tuned:
    """No variance reduction. A short search still looks for rare cuts, so that the errors can allow for them."""
    outages = consequences.model.outages
    proposal = Proposal.plain(outages.process, outages.probability, consequences.model.grid.time)
    if not len(outages):
        return Tuned(proposal, "plain sampling")
    rng = np.random.default_rng([settings.seed, SEARCH_STREAM])
    found = search_cuts(consequences, proposal, budget or search_budget(consequences, settings), rng)
    unmet = Unmet(found.risks.probability, found.risks.adds), *(finds.unmet for finds in found.last_finds)
    return Tuned(proposal, "plain sampling", found, unmet)


def sample(
    model: RiskModel,
    settings: SimulationSettings,
    execution: Execution,
    attributes: bool = True,
    keeps_states: bool = False,
) -> Simulated:
    """With `keeps_states`, those that lose load can be weighed again under other rates."""
    consequences = Consequences(model)
    if suits_radial_sampling(consequences, settings):
        return sample_radially(consequences, settings, execution, attributes)
    first_look = FirstLook(consequences, settings.seed, execution, attributes)
    try:
        with plain_interrupts():
            return _sample_generally(
                consequences,
                settings,
                execution,
                attributes,
                first_look.keeps_searching,
                MOST_KEPT * keeps_states,
            )
    except KeyboardInterrupt:
        if not len(model.outages):
            raise
        if execution.checkpoint and not execution.resume:
            execution.checkpoint.save(0, Tally())
        return first_look.simulated("interrupted")


def _sample_generally(
    consequences: Consequences,
    settings: SimulationSettings,
    execution: Execution,
    attributes: bool,
    goes_on: Callable[[float], bool],
    most_kept: int,
) -> Simulated:
    model, outages = consequences.model, consequences.model.outages
    budget = replace(search_budget(consequences, settings), goes_on=goes_on)
    batch, bounds = batch_size(consequences), Bounds.of_states(model)
    enumerated, exact = Enumerated.nothing(len(outages)), Tally()
    if settings.variance_reduction == "auto":
        enumerated, exact = enumerate_singles(consequences, batch, attributes, goes_on, most_kept)
    known_mwh, to_resolve = exact.sums["eens"][SUM, 0] if exact.sums else 0.0, len(outages)
    if settings.variance_reduction == "none" or not len(outages):
        tuned = plainly(consequences, settings, budget)
    elif enumerated.probability >= 1:
        note = "not tuned, since all risk is summed exactly"
        tuned, to_resolve = Tuned(untuned(model).with_cuts(None), note), 0
    else:
        tuned = tune(
            consequences,
            enumerated,
            settings.seed,
            budget,
            pilot_size(consequences, settings),
        )
    largest_weight = tuned.proposal.largest_weight(bool(enumerated.singles.all()))

    def estimator(sampled: Tally) -> Estimator:
        return Estimator(exact, sampled, max(1 - enumerated.probability, 0.0), largest_weight, tuned.unmet)

    # Fixed before any sample that counts is drawn, so that a run cannot end because it has been lucky.
    foreseen = (
        tuned.variance / (settings.rel_error * (known_mwh + tuned.eens_mwh)) ** 2 if tuned.variance else 0
    )
    sampled, stop = run(
        SamplingJob(model, tuned.proposal, enumerated, settings.seed, attributes, most_kept),
        schedule_for(consequences, settings, to_resolve, tuned.samples, foreseen),
        lambda tally: headline(estimator(tally), model, bounds),
        execution,
        consequences,
    )
    weights, squares = sampled.sums["weights"]
    diagnostics: dict[str, float | str | None] = {
        "sampler": tuned.note,
        "neighbours_subsampled": consequences.compares_few,
        "tuning_samples": tuned.samples,
        "enumerated_outages": int(enumerated.singles[:-1].sum()),
        "sampled_outages": int(np.sum(~enumerated.singles[:-1]))
        if settings.variance_reduction == "auto"
        else None,
        "enumerated_probability": enumerated.probability,
        "effective_sample_size": float(weights**2 / squares) if squares else 0.0,
        "plain_samples_worth": estimator(sampled).plain_samples_worth("eens"),
    }
    return Simulated(
        estimator(sampled),
        sampled.samples + tuned.samples,
        stop,
        bounds,
        diagnostics,
        tuned.search,
        Workings(consequences, tuned.proposal),
    )
