"""What paired sampling works out once for each model that it solves on, and the proposal made of that."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from gridrisk.consequence.evaluate import Consequences, RiskModel
from gridrisk.consequence.states import looked_up
from gridrisk.core.arrays import Bools, Floats
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.simulation.engine.tally import Tally
from gridrisk.simulation.paired.job import state_values
from gridrisk.simulation.paired.variants import Union
from gridrisk.simulation.sampling.budgets import batch_size, pilot_size, search_budget
from gridrisk.simulation.sampling.cuts.cut_sets import CutModel, CutSampler, Space, sampler_of
from gridrisk.simulation.sampling.enumeration import Enumerated, enumerable, single_states, state_hours
from gridrisk.simulation.sampling.proposal import CUT, Proposal, capped
from gridrisk.simulation.sampling.radial.mixture import Mixture, Placement
from gridrisk.simulation.sampling.radial.summed import Summed, suits_radial_sampling
from gridrisk.simulation.sampling.radial.survey import RadialSurvey, mixture_of
from gridrisk.simulation.sampling.sampler import plainly
from gridrisk.simulation.sampling.tuning import Tuned, covering, left_to_sampling, tune

_FORCING_SHARES = 0.55, 0.15, 0.3  # for the outages that carry the risk, for all, and for those that differ
_DIFFERENCE_SHARE = 0.5  # of the draws from cuts, beside those that a single study would make


class SharedModel:
    def __init__(self, model: RiskModel, settings: SimulationSettings, quantities: tuple[str, ...]) -> None:
        self.model, self._settings, self._quantities = model, settings, quantities
        self.consequences = Consequences(model)
        self.notes, self.is_radial = Tally(), suits_radial_sampling(self.consequences, settings)

    @cached_property
    def summed(self) -> Summed:
        return Summed(self.consequences, attributes=False)

    @cached_property
    def survey(self) -> RadialSurvey:
        return RadialSurvey(self.consequences, self.summed, self._settings)

    @cached_property
    def batch(self) -> int:
        return batch_size(self.consequences)

    @cached_property
    def _enumerable(self) -> tuple[Bools, Bools]:
        none = np.zeros(len(self.model.outages) + 1, dtype=bool)
        is_plain = self._settings.variance_reduction == "none"
        return (none, none) if is_plain else enumerable(self.consequences, self.batch)

    @property
    def singles(self) -> Bools:
        return np.logical_or(*self._enumerable)

    @cached_property
    def single_values(self) -> Floats:
        """Of each outage alone and then of the intact state, over the year; zero where not in `singles`."""
        outages = self.model.outages
        states, _ = single_states(outages.process, outages.probability)
        rows, hours, share = state_hours(*self._enumerable, self.model.grid.time)
        values = np.zeros((len(states), len(self._quantities)))
        for first in range(0, len(rows), self.batch):
            part = slice(first, first + self.batch)
            found = state_values(
                self.consequences, states[rows[part]], hours[part], self._quantities, self.notes
            )
            np.add.at(values, rows[part], found * share[part, None])
        return values

    @cached_property
    def tuned(self) -> Tuned:
        consequences, settings = self.consequences, self._settings
        if settings.variance_reduction == "none":
            return plainly(consequences, settings)
        budget, pilot = search_budget(consequences, settings), pilot_size(consequences, settings)
        return tune(consequences, Enumerated(self.singles, 0.0), settings.seed, budget, pilot)


def shared_proposal(
    union: Union, anchors: Sequence[tuple[int, SharedModel]], contrast: Floats, singles: Bools
) -> Proposal:
    """Blends the proposals that suit the `anchors`, and forces the outages on which `contrast` turns.

    An anchor is the number of a variant, and its host. `singles` marks the outages that are summed exactly.
    """
    tilts, forcings, hours = [union.probability], [], []
    for number, host in anchors:
        own, tuned = union.variants[union.variants[number].host].own, host.tuned.proposal
        tilts.append(looked_up(tuned.tilted, own))
        forcings.append(looked_up(tuned.forcing, own))
        if union.time.is_constant or not tuned.time.is_constant:
            density = tuned.time.density(tuned.hour_probability)[tuned.time.rows_for(union.time)[0]]
            hours.append(density * union.time.probability)
    by_hour = np.sum(hours, axis=0) if hours else union.time.probability
    risky, evenly = np.mean(forcings, axis=0), covering(union.asset, union.probability)
    change = np.abs(np.sum(contrast[:, None] * union.probabilities(), axis=0)) / union.probability
    differing = np.where(change > 1e-9, change, 0.0) * (risky + evenly)
    parts = risky, evenly, differing if differing.any() else risky
    samplers = (_cut_sampler(union, number, host, change, singles) for number, host in anchors)
    cuts = tuple(sampler.without_negligible() for sampler in samplers if sampler)
    shares = np.mean([host.tuned.proposal.shares for _, host in anchors], axis=0)
    shares[CUT:] *= bool(cuts)
    return replace(
        Proposal.plain(union.process, union.probability, union.time),
        tilted=capped(union.process, union.probability, np.max(tilts, axis=0)),
        forcing=np.sum(
            [share * p / p.sum() for share, p in zip(_FORCING_SHARES, parts, strict=True)], axis=0
        ),
        hour_probability=by_hour / by_hour.sum(),
        shares=shares / shares.sum(),
        cuts=cuts,
    )


def radial_proposal(union: Union, anchors: Sequence[tuple[int, SharedModel]]) -> Mixture:
    """What the variants differ in is nearly all in their exact sums, so no draws are aimed at it."""
    plain, parts = Proposal.plain(union.process, union.probability, union.time), []
    hosts = {union.variants[number].host: host for number, host in anchors}
    for number, host in hosts.items():
        placement = Placement(plain, host.model.outages, union.variants[number].own)
        parts += [(part, share / len(hosts)) for part, share in host.survey.parts(placement)]
    return mixture_of(plain, covering(union.asset, union.probability), parts)


def _cut_sampler(
    union: Union, number: int, host: SharedModel, change: Floats, singles: Bools
) -> CutSampler | None:
    """The host's cuts among the union's outages, drawn by their risk in this variant, and by how far it changes."""
    assert host.tuned.found is not None
    risks, variant = host.tuned.found.risks, union.variants[number]
    effects, cuts, space = risks.effects, risks.model.cuts, risks.model.space
    in_union, own = union.variants[variant.host].in_union, union.variants[variant.host].own
    by_effect = np.bincount(effects.of_outage, looked_up(variant.probability, variant.own[in_union]))
    risks = replace(risks, present=cuts.probability(by_effect.astype(float)))
    sampled = left_to_sampling(risks, Enumerated(singles[np.append(in_union, -1)], 0.0))
    changed = cuts.members @ np.bincount(effects.of_outage, (change[in_union] > 1e-9) * effects.chance)
    differing = risks.adds["eens"].toarray().ravel() * np.sqrt(sampled) * changed.clip(0, 1)
    weight = risks.attention(sampled) + _DIFFERENCE_SHARE * differing / (differing.sum() or 1)

    # A process is listed with all its outages, and in the union it may have more.
    moved = sparse.coo_array(cuts.unit_mw)
    places = moved.row, in_union[moved.col]
    listed = sparse.csr_array(
        (np.ones(moved.nnz), (moved.row, union.process[places[1]])),
        shape=(len(cuts), union.process.max() + 1),
    )
    row, outage = listed[:, union.process].nonzero()
    unit_mw = sparse.csr_array(
        (
            np.append(moved.data, np.zeros(len(row))),
            (np.append(places[0], row), np.append(places[1], outage)),
        ),
        shape=(len(cuts), len(union.process)),
    )
    hours = effects.grid.time.rows_for(union.time)[0]
    shared = Space(
        union.process,
        union.probability,
        looked_up(space.effect, own, -1),
        looked_up(space.chance, own),
        space.series if effects.grid.time == union.time else np.ascontiguousarray(space.series[:, hours]),
        space.hours.seen_from(hours, union.time.probability),
        space.grouped_series,
    )
    return sampler_of(CutModel(replace(cuts, unit_mw=unit_mw), shared), weight)
